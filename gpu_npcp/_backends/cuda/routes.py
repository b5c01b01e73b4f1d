"""Which kernels make the replicates of each kind of statistic.

A route decides the rounding. So it depends on neither the batch nor the number of replicates.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array, BackendArray, to_host, upload
from gpu_npcp._backends.base import (
    PEAK,
    RANGE,
    SIGNED,
    SQUARES,
    HatPlan,
    Plan,
    Process,
    Ranked,
    Reductions,
    ScorePlan,
    working_dtype,
)
from gpu_npcp._backends.cuda.episodes import MOST_FLOAT32_ROWS, EpisodeScan
from gpu_npcp._backends.cuda.hat import HatProducts
from gpu_npcp._backends.cuda.pairs import PairSums
from gpu_npcp._backends.cuda.programs import WARP
from gpu_npcp._backends.cuda.quadratic import QuadraticForm
from gpu_npcp._backends.cuda.regression import ResidualSweep
from gpu_npcp._backends.cuda.resample import Profiles, Resampling, padded
from gpu_npcp._backends.cuda.scores import ScoreSweep
from gpu_npcp._backends.cuda.sweep import Sweep
from gpu_npcp._maths.features.stretches import gap_factors
from gpu_npcp._maths.null_model.banded_scores import Banded, dense
from gpu_npcp._progress import Progress

MOST_FACTORED_ROWS = 5000
"""A Gram matrix that is a product takes n^3 steps, which beyond this few replicates repay."""


def has_quadratic_form(process: Process, dtype: np.dtype[Any], continuous: bool) -> bool:
    """Other multipliers than normal ones can tie with the statistic, and in float32 the quadratic
    form rounds too coarsely to tell."""
    return process == "check" and (continuous or dtype.itemsize == 8)


def repays_quadratic_form(n: int, factored: bool) -> bool:
    return n >= WARP and not (factored and n > MOST_FACTORED_ROWS)


def score_dtype(n: int, dtype: np.dtype[Any], of_episodes: bool, subtracts: bool) -> np.dtype[Any]:
    """A replicate can be a small difference, of which float32 keeps too little to tell a tie.

    That is so with few rows, and where squares are subtracted.
    """
    is_too_long = of_episodes and n > MOST_FLOAT32_ROWS
    return np.dtype(np.float64) if n < WARP or is_too_long or subtracts else dtype


def of_indicators(
    n: int,
    m: int,
    joint: bool,
    process: Process,
    dtype: np.dtype[Any],
    wanted: Reductions,
    quadratic: bool,
) -> list[Sweep | QuadraticForm]:
    """With `quadratic`, that form gives the squares, and a sweep gives only the peaks."""
    real = working_dtype(process, n, dtype)
    if not (quadratic and wanted.squares):
        return [Sweep(n, m, joint, process, real, wanted)]
    form = QuadraticForm(n, real, padded(n), False, m) if joint else QuadraticForm(n, real, m, True)
    peaks = Sweep(n, m, joint, process, real, Reductions(squares=False, peaks=True))
    return [form, peaks] if wanted.peaks else [form]


def of_scores(
    n: int,
    count: int,
    regressed: int,
    columns: int,
    has_loadings: bool,
    process: Process,
    real: np.dtype[Any],
    lengths: int = 0,
) -> ScoreSweep | ResidualSweep | EpisodeScan:
    """A thread has the registers for several scores with one column, or for one with many."""
    if lengths:
        return EpisodeScan(n, count, columns, lengths, real)
    if columns > 1 or has_loadings:
        return ResidualSweep(n, count, columns, process, real)
    return ScoreSweep(n, count, regressed, process, real)


def indicators_take_form(ranked: Ranked, plan: Plan) -> bool:
    possible = has_quadratic_form(plan.process, plan.dtype, plan.draws.is_normal)
    return possible and repays_quadratic_form(ranked.ranks.shape[2], ranked.joint)


def scores_take_form(scores: Array | Banded, plan: ScorePlan) -> bool:
    """It takes as many scores as rows, which is the copula's case."""
    _, n, count = scores.shape
    plain = plan.form == SQUARES and plan.basis is None and not plan.floors.any()
    possible = plain and has_quadratic_form(plan.process, plan.dtype, plan.draws.is_normal)
    return possible and count >= n and repays_quadratic_form(n, factored=True)


def resample_indicators(ranked: Ranked, plan: Plan, quadratic: bool) -> Resampling:
    batch, m, n = ranked.ranks.shape
    routes = of_indicators(n, m, ranked.joint, plan.process, plan.dtype, plan.reductions, quadratic)
    efforts = [route.effort(padded(plan.n_resamples)) for route in routes]
    edges = np.cumsum([0] + [sum(step.instructions for step in each) for each in efforts]).tolist()

    def profiles(samples: slice, drawn: BackendArray, progress: Progress) -> Profiles:
        found = [
            route.profiles(ranked.part(samples), drawn, progress.part(start, stop, edges[-1]))
            for route, start, stop in zip(routes, edges, edges[1:], strict=False)
        ]
        return Profiles(found[0].squares, found[-1].peaks)

    steps = [step for each in efforts for step in each]
    return Resampling(batch, plan, plan.working_dtype, steps, profiles)


def _summary(plan: ScorePlan | HatPlan, n: int, slots: list[int]) -> Plan:
    """Return the plan for profiles that are already weighted. See `Plan.slots`."""
    process = plan.process if isinstance(plan, ScorePlan) else "hat"
    weights = np.ones((2, n - 1))
    return Plan(process, plan.draws, plan.n_resamples, plan.dtype, weights, np.array(slots))


def resample_scores(scores: Array | Banded, plan: ScorePlan, quadratic: bool) -> Resampling:
    """The replicates are the sums of its slots."""
    batch, n, count = scores.shape
    width = padded(plan.n_resamples)
    real = score_dtype(n, plan.dtype, plan.episodes is not None, plan.subtracts)
    slots = [-1] * 4
    slots[2 * (plan.form == PEAK) + plan.averages] = 0
    summary = _summary(plan, n, [0, -1, 1, -1] if plan.form == RANGE else slots)
    if plan.form == RANGE:  # the largest of the sums, plus the largest of their negatives
        summary.weights[1] = -1
    if quadratic:
        form = QuadraticForm(n, real, count, of_rankings=False)
        effort = form.effort(width)

        def profiles(samples: slice, drawn: BackendArray, share: Progress) -> Profiles:
            own = to_host(dense(scores[samples]))
            return form.profiles_of_scores(own, plan.weights[samples, 1], drawn, share)

    else:
        has_loadings = plan.loadings is not None
        lengths = 0 if plan.episodes is None else len(plan.episodes.lengths)
        sweep = of_scores(
            n, count, plan.regressed, plan.columns, has_loadings, plan.process, real, lengths
        )
        effort = sweep.effort(width)
        # The sweeps make the same profile for both, and the slots keep only its largest value.
        is_signed = plan.form == SIGNED and not lengths
        run = sweep.prepare(scores, replace(plan, form=RANGE) if is_signed else plan)

        def profiles(samples: slice, drawn: BackendArray, share: Progress) -> Profiles:
            found = run(samples, drawn, share)
            return Profiles(found, found)  # the slots say which is read

    return Resampling(batch, summary, real, effort, profiles)


def shuffled_replicates(rows: Array, plan: HatPlan, progress: Progress) -> Array:
    batch, n, d = rows.shape
    route = PairSums(plan.feature, n, d, plan.dtype)
    summary = replace(_summary(plan, n, [0, -1, -1, -1]), process="permutation")
    loaded = upload(rows, np.float64)
    factors = upload(gap_factors(plan.weights))

    def profiles(samples: slice, orders: BackendArray, _: Progress) -> Profiles:
        return Profiles(squares=route.profiles(loaded[samples], orders, factors))

    effort = route.effort(padded(plan.n_resamples))
    return Resampling(batch, summary, plan.dtype, effort, profiles).replicates(progress)[0]


def hat_replicates(rows: Array, plan: HatPlan, progress: Progress) -> Array:
    batch, n, d = rows.shape
    route = HatProducts(plan.feature, n, d, plan.dtype)
    summary = _summary(plan, n, [0, -1, -1, -1])
    effort = route.effort(padded(plan.n_resamples))
    profiles = route.prepare(rows, plan.weights)
    return Resampling(batch, summary, plan.dtype, effort, profiles).replicates(progress)[0]
