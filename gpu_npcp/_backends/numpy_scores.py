"""Replicates of scores for the NumPy backend."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._backends.base import ScorePlan
from gpu_npcp._backends.numpy_draws import draw
from gpu_npcp._backends.threads import STOP, even_slices, run_jobs
from gpu_npcp._maths.features.base import above_floor, bridge
from gpu_npcp._progress import Progress

SECONDS_A_SCORE = 1e-8
_AT_ONCE, _FEWEST = 1 << 16, 4
"""Rows times replicates of a job, and its fewest replicates."""


def score_replicates(scores: Array, plan: ScorePlan, progress: Progress) -> Array:
    batch, n, _ = scores.shape
    out, shared = np.empty((batch, plan.n_resamples), plan.dtype), plan.draws.shared
    parts = even_slices(plan.n_resamples, max(_FEWEST, _AT_ONCE // n))

    def start_worker(signal: Array) -> Callable[[int], None]:
        kept: dict[tuple[int, int], Array] = {}

        def run(job: int) -> None:
            sample, part = job % batch, parts[job // batch]
            if (address := (0 if shared else sample, part.start)) not in kept:
                kept.clear()
                dtype = None if plan.permutes else plan.dtype
                kept[address] = np.ascontiguousarray(draw(plan.draws, sample, part, n, dtype).T)
            drawn, total = kept[address], np.zeros(1)
            for score, floor in zip(scores[sample].T, plan.floors.tolist(), strict=True):
                if signal[STOP]:
                    return
                sums = bridge(score[drawn] if plan.permutes else score * drawn, plan.weights)
                total = sums if plan.takes_range else total + above_floor(sums, floor)
            lowest = total.min(axis=1, initial=0) if plan.takes_range else 0
            out[sample, part] = total.max(axis=1, initial=0) - lowest

        return run

    seconds = SECONDS_A_SCORE * scores.size * plan.n_resamples
    run_jobs(
        range(batch * len(parts)), start_worker, progress, seconds=seconds, worker_bytes=400 * n
    )
    return out
