"""Cuts the work into jobs for the threads."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._backends import numpy_scores
from gpu_npcp._backends.base import (
    Draws,
    PathPlan,
    Plan,
    Process,
    Ranked,
    Reductions,
    ScorePlan,
    Weighing,
)
from gpu_npcp._backends.host import HostBackend
from gpu_npcp._backends.numba_cpu import bands, evidence, paths, ranking, routes, screen, steps
from gpu_npcp._backends.numba_cpu.episodes import scan_episodes
from gpu_npcp._backends.numba_cpu.job import ObservedWorker, ReplicateWorker
from gpu_npcp._backends.numba_cpu.outlines import NumbaLoops
from gpu_npcp._backends.numba_cpu.routes import (
    Route,
    choose_route,
    path_seconds,
    score_seconds,
    screening_seconds,
)
from gpu_npcp._backends.numba_cpu.scores import WIDE, count_wide, in_blocks, sweep_scores
from gpu_npcp._backends.numba_cpu.scratch import Scratch
from gpu_npcp._backends.numba_cpu.sizes import size_sums
from gpu_npcp._backends.numba_cpu.summary import summarise
from gpu_npcp._backends.numba_cpu.supply import Supply
from gpu_npcp._backends.numba_cpu.vector import LANES
from gpu_npcp._backends.threads import even_slices, run_jobs, threads_for
from gpu_npcp._maths.evidence import Permuting
from gpu_npcp._maths.null_model.banded_scores import Banded, dense
from gpu_npcp._maths.outline_loops import Loops
from gpu_npcp._maths.pvalues import exceeding
from gpu_npcp._progress import Progress

_JOB_SECONDS = 2e-3
"""Small samples share a job until it takes this long, which hides the cost of calling a kernel."""
_CACHED_DRAWS = 1 << 15
"""Rows times replicates of one sample in a job: its arrays then fit the second-level cache."""
_JOB_DRAWS = 1 << 18


class NumbaBackend(HostBackend):
    name = "numba"

    def describe(self) -> str:
        return f"Numba {numba.__version__}, {32 * LANES}-bit vectors"

    def probe(self) -> None:
        """Raise unless a kernel compiles, runs and is right."""
        profile = np.full((1, 1, 2, LANES), 3.0)
        out = np.zeros((2, 1, 1), np.float32)
        summarise(profile, np.array([1.0, 2.0]), np.array([0, 1]), 0, 0, out)
        if out.ravel().tolist() != [6, 9]:
            raise RuntimeError("a compiled kernel gave a wrong answer")

    def _rank_all(
        self, columns: Array, directions: Array | None, progress: Progress
    ) -> tuple[Array, Array]:
        if ranking.suits(columns, directions):
            return ranking.rank_all(columns, directions, progress)
        return super()._rank_all(columns, directions, progress)

    def autocorrelations(self, ranked: Ranked, lags: int) -> Array:
        if not ranking.repays_compiling(ranked.ranks.size):
            return super().autocorrelations(ranked, lags)
        batch, m, n = ranked.ranks.shape
        out = np.empty((batch * m, 1 + lags))
        ranking.fill_autocorrelations(ranked.ranks.reshape(-1, n), np.empty(n), out)
        return out.reshape(batch, m, -1)

    def outline_loops(self, values: int) -> Loops | None:
        return NumbaLoops() if values >= routes.OUTLINE_KERNELS else None

    def step_fits(self, samples: Array, splits: Array) -> Array | None:
        suits = samples.shape[1] >= 5 and ranking.repays_compiling(samples.size)
        return steps.step_fits(samples, splits) if suits else None

    def size_sums(self, samples: Array, splits: Array, effects: Array) -> Array | None:
        suits = samples.size >= routes.SIZE_KERNEL
        return size_sums(samples, splits, effects) if suits else None

    def profiles(
        self, ranked: Ranked, wanted: Reductions, progress: Progress, stay: bool = False
    ) -> Array:
        batch, _, n = ranked.ranks.shape
        out = np.zeros((2, batch, n - 1))
        route = choose_route(n, ranked.rankings, ranked.joint, "observed", wanted)

        def start_worker(signal: Array) -> Callable[[slice], None]:
            worker = ObservedWorker(ranked, route, signal)
            return lambda samples: worker.run(samples, *out[:, samples])

        jobs = even_slices(batch, min(int(_JOB_SECONDS / route.seconds), _JOB_DRAWS // n))
        run_jobs(jobs, start_worker, progress, seconds=batch * route.seconds, worker_bytes=100 * n)
        return out

    def replicates(self, ranked: Ranked, plan: Plan, progress: Progress) -> Array:
        return self._replicates(ranked, plan, None, progress)

    def exceedances(
        self, ranked: Ranked, plan: Plan, thresholds: Array, progress: Progress
    ) -> Array:
        return exceeding(thresholds, self._replicates(ranked, plan, thresholds, progress))

    def _replicates(
        self, ranked: Ranked, plan: Plan, thresholds: Array | None, progress: Progress
    ) -> Array:
        """Given thresholds, a replicate that is far from its own may be less exact."""
        batch, _, n = ranked.ranks.shape
        out = plan.allocate(batch)
        route = choose_route(n, ranked.rankings, ranked.joint, plan.process, plan.reductions)
        # Groups share the work on the indicators, so these algorithms take several at once.
        fewest = 8 if route.is_dense or route.squares == "gram" else 0
        seconds = route.seconds
        limits = None
        if thresholds is not None and _repays_screening(ranked, plan, route):
            seconds = screening_seconds(n, ranked.rankings)
            fewest = 32
            limits = thresholds.copy()
            if plan.slots[1] >= 0:  # that of a sum, before it is divided
                limits[plan.slots[1]] *= n

        def start_worker(signal: Array) -> Callable[[slice, slice], None]:
            worker = ReplicateWorker(ranked, route, signal, plan)
            if limits is not None:
                return lambda samples, groups: worker.screen(samples, groups, limits, out)
            return lambda samples, groups: worker.run(samples, groups, out)

        seconds += _drawing_seconds(plan.draws, n)
        has_arrays = limits is None or not plan.draws.shared
        _run_groups(batch, n, plan.n_resamples, seconds, fewest, start_worker, progress, has_arrays)
        return plan.divide_sums(out)

    def score_profiles(self, scores: Banded, weighing: Weighing) -> Array:
        if ranking.repays_compiling(scores.cells.size):
            return bands.profiles(scores, weighing)
        return numpy_scores.score_profiles(scores, weighing)

    def score_replicates(
        self, scores: Array | Banded, plan: ScorePlan, progress: Progress
    ) -> Array:
        batch, n, count = scores.shape
        if isinstance(scores, Banded) and ranking.repays_compiling(scores.cells.size):
            scores = bands.dense(scores)
        made = np.ascontiguousarray(dense(scores))
        if plan.episodes is not None:
            return _episode_replicates(made, plan, progress)
        channels = plan.channel_of_each_score
        repeats = plan.repeats(made)
        wide = count_wide(plan)
        blocks = in_blocks(made, wide)
        out = np.empty((batch, plan.n_resamples), plan.dtype)

        def start_worker(signal: Array) -> Callable[[slice, slice], None]:
            buffer = Scratch().get
            supply = Supply(plan.draws, n, plan.process, plan.dtype, buffer, signal)
            sums = buffer("sums", float, 2 + max(plan.columns, 1), count, LANES)
            columns = plan.columns if plan.columns > 1 else None
            fixed = (
                columns,
                plan.regressed,
                channels,
                repeats,
                plan.floors,
                plan.leak,
                plan.form,
                plan.averages,
                sums,
                wide,
                buffer("totals", float, n, LANES) if wide else None,
                buffer("of basis", float, n if wide else 1),
                buffer("aligned", float, n if wide else 1, WIDE),
            )

            def run(samples: slice, groups: slice) -> None:
                supply.fill(samples, groups)
                shaping = (
                    None if each is None else np.require(each[samples], requirements=["C", "W"])
                    for each in (plan.weights, plan.basis, plan.loadings)
                )
                own = supply.xi, supply.alpha, supply.rows, *shaping
                sweep_scores(
                    made[samples], blocks[samples], *own, *fixed, groups.start, out[samples], signal
                )

            return run

        seconds = score_seconds(n, count, plan.columns) + _drawing_seconds(plan.draws, n)
        _run_groups(batch, n, plan.n_resamples, seconds, 0, start_worker, progress)
        return out

    def evidence_peaks(self, plan: Permuting, orders: Array) -> Array:
        if plan.series * orders.size < evidence.FEWEST_VALUES:
            return super().evidence_peaks(plan, orders)
        return evidence.evidence_peaks(plan, orders)

    def null_paths(self, plan: PathPlan, progress: Progress) -> Array:
        size = plan.size
        weights = plan.weight_table
        step_of_row = plan.steps
        groups = -(-plan.n_resamples // LANES)
        n = size.n
        m = size.learning
        out = np.zeros((groups, step_of_row[-1] + 1, LANES))
        below, shares, gram = plan.learned or (None, None, None)

        def start_worker(signal: Array) -> Callable[[slice, slice], None]:
            buffer = Scratch().get
            supply = Supply(plan.draws, n, size.process, plan.dtype, buffer, signal)

            def walk(xi: Array | None, ranks: Array | None, largest: Array) -> None:
                if size.peaks:
                    means = buffer("means", plan.dtype, n - m + 1, LANES)
                    paths.walk_peaks(
                        xi, below, shares, ranks, weights, step_of_row, m, size.splits,
                        means, largest, signal,
                    )  # fmt: skip
                    return
                sums = buffer("sums", float, size.splits, 2, LANES)
                points_above = buffer("points above", np.int32, n, LANES)
                points_above.fill(0)
                paths.walk_squares(
                    xi, below, shares, gram, ranks, weights, step_of_row, m, size.splits,
                    plan.detector.adds_splits, sums, points_above, largest, signal,
                )  # fmt: skip

            def run(samples: slice, part: slice) -> None:
                supply.fill(samples, part)
                for at, largest in enumerate(out[part]):
                    drawn = supply.xi, supply.rows
                    xi, ranks = (None if each is None else each[0, at] for each in drawn)
                    walk(xi, ranks, largest)

            return run

        _run_groups(1, n, plan.n_resamples, path_seconds(size), 0, start_worker, progress)
        by_step = out.swapaxes(0, 1).reshape(out.shape[1], -1)
        return by_step[:, : plan.n_resamples].astype(plan.dtype)

    def draw(
        self, draws: Draws, sample: int, part: slice, n: int, dtype: np.dtype[Any] | None
    ) -> Array:
        process: Process = "permutation" if dtype is None else "check"
        supply = Supply(draws, n, process, np.dtype(dtype), Scratch().get, np.zeros(16))
        supply.fill(slice(sample, sample + 1), slice(part.start // LANES, -(-part.stop // LANES)))
        drawn = supply.rows if dtype is None else supply.xi
        assert drawn is not None
        return drawn[0].swapaxes(0, 1).copy().reshape(n, -1)[:, : part.stop - part.start]


def _episode_replicates(scores: Array, plan: ScorePlan, progress: Progress) -> Array:
    episodes = plan.episodes
    assert episodes is not None
    batch, n, count = scores.shape
    basis = np.empty((batch, n, 0)) if plan.basis is None else plan.basis
    out = np.empty((batch, plan.n_resamples), plan.dtype)

    def start_worker(signal: Array) -> Callable[[slice, slice], None]:
        buffer = Scratch().get
        supply = Supply(plan.draws, n, plan.process, plan.dtype, buffer, signal)
        sums = buffer("sums", float, count, n + 1, LANES)
        fixed = plan.regressed, plan.floors, plan.leak, plan.form, *episodes, sums

        def run(samples: slice, groups: slice) -> None:
            supply.fill(samples, groups)
            own = scores[samples], supply.rows, np.require(basis[samples], requirements=["C", "W"])
            scan_episodes(*own, *fixed, groups.start, out[samples], signal)

        return run

    seconds = score_seconds(n, count, plan.columns, len(episodes.lengths))
    _run_groups(batch, n, plan.n_resamples, seconds, 0, start_worker, progress)
    return out


def _repays_screening(ranked: Ranked, plan: Plan, route: Route) -> bool:
    """Multipliers that are not normal often tie with the statistic, and would be in doubt."""
    n = ranked.ranks.shape[2]
    is_form = plan.process == "check" and not (ranked.joint or route.peaks)
    is_rough = plan.dtype == np.float32 and plan.draws.is_normal
    is_short = routes.SCREENED[0] <= n <= routes.SCREENED[1]
    is_quicker = screening_seconds(n, ranked.rankings) < route.seconds
    return is_form and is_rough and is_short and is_quicker and screen.suits(ranked.ranks)


def _drawing_seconds(draws: Draws, n: int) -> float:
    """Return what it adds to a replicate to draw its permutation by ranking an AR(1) series."""
    return 0 if draws.coefficients is None else ranking.ranking_seconds(n, 0)


def _run_groups(
    batch: int,
    n: int,
    replicates: int,
    seconds: float,
    fewest_groups: int,
    start_worker: Callable[[Array], Callable[[slice, slice], None]],
    progress: Progress,
    has_arrays: bool = True,
) -> None:
    """Cover all samples and groups of replicates. `seconds` is for one replicate of one sample.

    `has_arrays` says whether each sample of a job needs its own draws or profiles.
    """
    all_groups = -(-replicates // LANES)
    group_draws = n * LANES
    groups = max(_CACHED_DRAWS // group_draws, min(fewest_groups, 8 * _JOB_DRAWS // group_draws))
    seconds_in_all = batch * all_groups * LANES * seconds
    group_parts = even_slices(all_groups, groups, threads_for(seconds_in_all) if batch == 1 else 1)
    groups = -(-all_groups // len(group_parts))
    by_time = int(_JOB_SECONDS / (groups * LANES * seconds))
    by_memory = _JOB_DRAWS // (groups * (group_draws if has_arrays else LANES))
    sample_parts = even_slices(
        batch, min(by_time, by_memory) if has_arrays else min(4 * by_time, by_memory)
    )
    count = len(sample_parts)

    def start(signal: Array) -> Callable[[int], None]:
        run = start_worker(signal)
        # Jobs go through the samples first, so that draws which they share are made once.
        return lambda job: run(sample_parts[job % count], group_parts[job // count])

    run_jobs(
        range(count * len(group_parts)),
        start,
        progress,
        seconds=seconds_in_all,
        worker_bytes=48 * -(-batch // count) * groups * group_draws,
    )
