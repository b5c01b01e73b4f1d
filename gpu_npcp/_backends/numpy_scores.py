"""Replicates of scores for the NumPy backend."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gpu_npcp._array_api import (
    AnyArray,
    beside,
    namespace,
)
from gpu_npcp._arrays import Array
from gpu_npcp._backends.base import PEAK, RANGE, SIGNED, SQUARES, ScorePlan, Weighing
from gpu_npcp._backends.numpy_draws import draw, hat_coefficients
from gpu_npcp._backends.threads import STOP, even_slices, run_jobs
from gpu_npcp._maths.features.base import above_floor, bridge, partial_sums
from gpu_npcp._maths.null_model.banded_scores import POINTS, Banded, dense
from gpu_npcp._progress import Progress

SECONDS_A_SCORE = 1e-8
_AT_ONCE = 1 << 16
"""Rows times replicates of a job."""
_FEWEST = 4
"""The fewest replicates of a job."""


def score_profiles(scores: Banded, weighing: Weighing) -> AnyArray:
    """It uses only the array API, so it serves for scores on a GPU too."""
    sums = partial_sums(dense(scores))
    xp = namespace(sums)
    channels = (np.arange(sums.shape[1]) >= POINTS) * 1
    sums *= beside(sums, weighing.weights[:, channels])
    if weighing.form == PEAK:
        return xp.max(xp.abs(sums), axis=1)
    return xp.sum(above_floor(sums, weighing.floors[:, None]), axis=1)


def score_replicates(scores: Array | Banded, plan: ScorePlan, progress: Progress) -> Array:
    scores = dense(scores)
    batch, n, _ = scores.shape
    out = np.empty((batch, plan.n_resamples), plan.dtype)
    shared = plan.draws.shared
    held = n if plan.episodes is None else n * scores.shape[2]
    parts = even_slices(plan.n_resamples, max(_FEWEST, _AT_ONCE // held))
    sweep = _sweep if plan.episodes is None else _scan_episodes

    def start_worker(signal: Array) -> Callable[[int], None]:
        kept: dict[tuple[int, int], Array] = {}

        def run(job: int) -> None:
            sample = job % batch
            part = parts[job // batch]
            address = (0 if shared else sample, part.start)
            if address not in kept:
                kept.clear()
                dtype = None if plan.permutes else plan.dtype
                kept[address] = np.ascontiguousarray(draw(plan.draws, sample, part, n, dtype).T)
            out[sample, part] = sweep(scores[sample], sample, kept[address], plan, signal)

        return run

    seconds = SECONDS_A_SCORE * scores.size * plan.n_resamples
    run_jobs(
        range(batch * len(parts)), start_worker, progress, seconds=seconds, worker_bytes=400 * n
    )
    return out


def _sweep(scores: Array, sample: int, drawn: Array, plan: ScorePlan, signal: Array) -> Array:
    """Return the replicates of one sample's scores, for (replicates, n) draws."""
    total = np.zeros((len(drawn), len(scores) - 1))
    channels = plan.channel_of_each_score
    repeats = plan.repeats(scores[None])
    if plan.process == "hat":
        alpha = hat_coefficients(drawn.T)[1:].T.astype(plan.dtype)
    for j, (score, floor) in enumerate(zip(scores.T, plan.floors.tolist(), strict=True)):
        if signal[STOP]:
            break
        weights = plan.weights[sample, channels[j]]
        if not repeats[j]:
            steps = score[drawn] if plan.permutes else score * drawn
            if plan.basis is not None and j < plan.regressed:
                _regress(steps, plan.basis[sample])
        if plan.loadings is None:
            sums = bridge(steps, weights)
        else:
            rest = steps - steps.mean(axis=1, keepdims=True)
            sums = (rest * plan.loadings[sample, channels[j]]).cumsum(axis=1)[:, :-1] * weights
        if plan.process == "hat":
            sums -= alpha * (score[:-1].cumsum() * weights)
        if plan.form == PEAK:
            np.maximum(total, np.abs(sums), out=total)
        else:
            total += sums if plan.form in (RANGE, SIGNED) else above_floor(sums, floor, plan.leak)
    if plan.averages:
        return total.sum(axis=1) / len(scores)
    highest = total.max(axis=1, initial=0)
    return highest - total.min(axis=1, initial=0) if plan.form == RANGE else highest


def _regress(steps: Array, basis: Array) -> None:
    """Take from (..., n) terms their regression on an (n, p) basis."""
    for column in basis.T:
        steps -= (steps * column).sum(axis=-1, keepdims=True) * column


def _scan_episodes(
    scores: Array, sample: int, rows: Array, plan: ScorePlan, signal: Array
) -> Array:
    """Return what `_sweep` does, for a plan with episodes."""
    assert plan.episodes is not None
    steps = np.ascontiguousarray(scores[rows].mT)
    if plan.basis is not None:
        _regress(steps[:, : plan.regressed], plan.basis[sample])

    def reduce(sums: Array) -> Array:
        if plan.form == SQUARES:
            return np.asarray(above_floor(sums, plan.floors[:, None], plan.leak).sum(axis=1))
        return sums[:, 0] if plan.form == SIGNED else np.abs(sums).max(axis=1)

    return np.asarray(plan.episodes.scan(bridge(steps), reduce)[0].max(axis=1))
