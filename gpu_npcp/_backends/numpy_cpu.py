"""The fallback backend: NumPy alone.

With c[i, q] the indicator less its mean over the rows, and t = k / n,

    sqrt(n) D(k, q) = sum_{i<=k} xi_i c[i, q] - t sum_i xi_i c[i, q] - alpha_k sum_{i<=k} c[i, q],

where alpha is zero except for hat. A tile of points by a chunk of replicates advances a few k at
a time. The chunks do not depend on the number of threads, so neither does any rounding.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._backends.base import Plan, Ranked, Reductions
from gpu_npcp._backends.host import HostBackend
from gpu_npcp._backends.numpy_draws import (
    draw,
    draw_multipliers,
    draw_permutations,
    hat_coefficients,
)
from gpu_npcp._backends.numpy_paths import null_paths
from gpu_npcp._backends.numpy_scores import score_profiles, score_replicates
from gpu_npcp._backends.threads import DONE, STOP, even_slices, run_jobs
from gpu_npcp._progress import Progress

SECONDS_A_CELL = 1.5e-9
_MOST_STEPS = 64
_POINTS = 256
_REPLICATES = 512
_ARRAY_ELEMENTS = 1 << 21
"""The most rows times points, or rows times replicates, held by one array."""


class NumpyBackend(HostBackend):
    name = "numpy"
    draw = staticmethod(draw)
    null_paths = staticmethod(null_paths)
    score_profiles = staticmethod(score_profiles)
    score_replicates = staticmethod(score_replicates)

    def profiles(
        self, ranked: Ranked, wanted: Reductions, progress: Progress, stay: bool = False
    ) -> Array:
        batch, _, n = ranked.ranks.shape
        out = np.zeros((2, batch, n - 1))

        def start_worker(signal: Array) -> Callable[[int], None]:
            def run(sample: int) -> None:
                for steps in _tiles(ranked, sample, _ARRAY_ELEMENTS // (8 * n), signal):
                    _reduce(steps[:-1].cumsum(axis=0), 1, wanted, out[:, sample])
                np.sqrt(out[1, sample], out=out[1, sample])

            return run

        seconds = 5 * SECONDS_A_CELL * batch * ranked.rankings * n * n
        run_jobs(range(batch), start_worker, progress, seconds=seconds)
        return out

    def replicates(self, ranked: Ranked, plan: Plan, progress: Progress) -> Array:
        batch, _, n = ranked.ranks.shape
        out, wanted = plan.allocate(batch), plan.reductions
        points = max(1, min(n, _POINTS, _ARRAY_ELEMENTS // n))
        halves = 2 if plan.n_resamples > 64 else 1
        parts = even_slices(plan.n_resamples, min(_REPLICATES, _ARRAY_ELEMENTS // n), halves)

        def start_worker(signal: Array) -> Callable[[int], None]:
            def run(job: int) -> None:
                sample, part = job // len(parts), parts[job % len(parts)]
                tiles = _tiles(ranked, sample, points, signal)
                if plan.process == "permutation":
                    rows = draw_permutations(plan.draws, sample, part, n)
                    blocks, axis = _permuted_process(tiles, rows, plan.working_dtype), 2
                else:
                    xi = draw_multipliers(plan.draws, sample, part, n).astype(plan.dtype)
                    blocks, axis = _multiplier_process(tiles, xi, hat=plan.process == "hat"), 1
                profiles = np.zeros((2, n - 1, part.stop - part.start))
                for splits, process in blocks:
                    if signal[STOP]:
                        return
                    _reduce(process, axis, wanted, profiles[:, splits])
                np.sqrt(profiles[1], out=profiles[1])
                profiles *= plan.weights[:, :, None]
                for index, slot in enumerate(plan.slots):
                    if slot >= 0:
                        over_k = np.sum if index % 2 else np.max
                        out[slot, sample, part] = over_k(profiles[index // 2], axis=0)

            return run

        seconds = SECONDS_A_CELL * batch * ranked.rankings * n * n * plan.n_resamples
        jobs = range(batch * len(parts))
        run_jobs(jobs, start_worker, progress, seconds=seconds, worker_bytes=1 << 27)
        return plan.divide_sums(out)


def _tiles(ranked: Ranked, sample: int, points: int, signal: Array) -> Iterator[Array]:
    """Yield the integers n * c[i, q], as float64, for a few points q at a time."""
    ranks = ranked.ranks[sample]
    n = ranks.shape[1]
    rankings = [ranks] if ranked.joint else ranks[:, None]
    parts = even_slices(n, points)
    for index, ranking in enumerate(rankings):
        for part in parts:
            if signal[STOP]:
                return
            signal[DONE] = (index + part.start / n) / len(rankings)
            below = ranking[0][:, None] <= ranking[0][part]
            for column in ranking[1:]:
                below &= column[:, None] <= column[part]
            yield below * float(n) - below.sum(axis=0)


def _reduce(process: Array, axis: int, wanted: Reductions, profiles: Array) -> None:
    """Update the squares and the squared peaks over an axis of points, spoiling `process`."""
    np.square(process, out=process)
    if wanted.squares:
        profiles[0] += process.sum(axis)
    if wanted.peaks:
        # Non-negative floats order as integers do, whose maximum is the faster.
        largest = process.view(f"i{process.itemsize}").max(axis).view(process.dtype)
        np.maximum(profiles[1], largest, out=profiles[1])


def _steps_at_once(state: Array) -> int:
    """Return a power of two. With small NumPy calls, threads spend their time passing the GIL."""
    return max(4, _MOST_STEPS >> (state.size // 2048).bit_length())


def _accumulate(steps: Array, state: Array) -> Array:
    """Replace steps by their running sums from `state`, and move `state` to the last."""
    previous = state
    for step in steps:
        step += previous
        previous = step
    state[...] = previous
    return steps


def _multiplier_process(
    tiles: Iterator[Array], xi: Array, *, hat: bool
) -> Iterator[tuple[slice, Array]]:
    """Yield slices of the profile, each with sqrt(n) D as (k, points, replicates).

    The step to k is (xi_k - alpha_k) c[k] - (alpha_k - alpha_{k-1}) sum_{i<k} c[i] - drift.
    """
    n, count = xi.shape
    alpha = hat_coefficients(xi) if hat else np.zeros((n, count))
    right = np.stack([xi[:-1] - alpha[1:], alpha[:-1] - alpha[1:]], axis=1, dtype=xi.dtype)
    block = _MOST_STEPS * max(1, math.isqrt(n) // _MOST_STEPS)
    for steps in tiles:
        left = (np.stack([steps, steps.cumsum(axis=0) - steps], axis=2) / n).astype(xi.dtype)
        sums = [
            np.einsum("iq,ir->qr", left[start : start + block, :, 0], xi[start : start + block])
            for start in range(0, n, block)
        ]
        drift = (sum(sums, np.float64(0)) / n).astype(xi.dtype)
        checkpoint, work = (
            np.zeros_like(drift),
            np.empty((_steps_at_once(drift), *drift.shape), xi.dtype),
        )
        for start in range(0, n - 1, len(work)):
            if start % block == 0:  # start afresh, before the rounding of the drift adds up
                state = checkpoint - start * drift
                if hat:
                    state -= np.outer(left[start, :, 1], alpha[start])
                checkpoint += sums[start // block]
            rows = slice(start, min(n - 1, start + len(work)))
            process = np.matmul(left[rows], right[rows], out=work[: rows.stop - start])
            process -= drift
            yield rows, _accumulate(process, state)


def _permuted_process(
    tiles: Iterator[Array], order: Array, dtype: np.dtype
) -> Iterator[tuple[slice, Array]]:
    """Yield slices of the profile, each with n sqrt(n) D as (k, replicates, points)."""
    n, count = order.shape
    for steps in tiles:
        steps = steps.astype(dtype)
        state = np.zeros((count, steps.shape[1]), dtype)
        work = np.empty((_steps_at_once(state), *state.shape), dtype)
        for start in range(0, n - 1, len(work)):
            rows = slice(start, min(n - 1, start + len(work)))
            process = steps.take(order[rows], 0, work[: rows.stop - start], "clip")
            yield rows, _accumulate(process, state)
