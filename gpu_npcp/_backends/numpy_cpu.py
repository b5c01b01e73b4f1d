"""The fallback backend: NumPy alone.

It takes a tile of evaluation points and a chunk of replicates, small enough to stay in cache, and
steps through k. With c[i, q] the indicator less its mean over the rows, and t = k / n,

    sqrt(n) D(k, q) = sum_{i<=k} xi_i c[i, q] - t sum_i xi_i c[i, q] - alpha_k sum_{i<=k} c[i, q],

where alpha is zero except for hat. No BLAS is used, as its rounding depends on the chunk sizes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from gpu_npcp._backends import philox
from gpu_npcp._backends.base import Array, Draws, Plan, Ranked, Reductions
from gpu_npcp._backends.host import HostBackend
from gpu_npcp._backends.threads import DONE, STOP, even_slices, run_jobs, thread_count
from gpu_npcp._progress import Progress

_SECONDS_A_CELL = 2e-9
_STEP_CELLS = 1 << 16
"""Points times replicates in one step."""
_ARRAY_ELEMENTS = 1 << 21
"""The most rows times points, or rows times replicates, held by one array."""


class NumpyBackend(HostBackend):
    name = "numpy"

    def profiles(self, ranked: Ranked, wanted: Reductions, progress: Progress) -> Array:
        batch, _, n = ranked.ranks.shape
        out = np.zeros((2, batch, n - 1))

        def start_worker(signal: Array) -> Callable[[int], None]:
            def run(sample: int) -> None:
                for steps in _tiles(ranked, sample, _STEP_CELLS * 4 // n, signal):
                    process = steps[:-1].cumsum(axis=0)
                    np.abs(process, out=process)
                    out[0, sample] += np.einsum("kq,kq->k", process, process)
                    np.maximum(out[1, sample], process.max(axis=1), out=out[1, sample])

            return run

        seconds = 5 * _SECONDS_A_CELL * batch * ranked.rankings * n * n
        run_jobs(range(batch), start_worker, progress, seconds=seconds)
        return out

    def replicates(self, ranked: Ranked, plan: Plan, progress: Progress) -> Array:
        batch, _, n = ranked.ranks.shape
        out = plan.allocate(batch)
        points = min(n, 256, max(1, _ARRAY_ELEMENTS // n))
        chunk = min(_STEP_CELLS // points, _ARRAY_ELEMENTS // n)
        parts = even_slices(plan.n_resamples, chunk, thread_count() if batch == 1 else 1)

        def start_worker(signal: Array) -> Callable[[int], None]:
            def run(job: int) -> None:
                sample, part = job // len(parts), parts[job % len(parts)]
                tiles = _tiles(ranked, sample, points, signal)
                profiles = _Profiles(n, part.stop - part.start, plan.reductions)
                if plan.process == "permutation":
                    rows = draw_permutations(plan.draws, sample, part, n)
                    _sweep_permutations(tiles, rows, plan.working_dtype, profiles, signal)
                else:
                    xi = draw_multipliers(plan.draws, sample, part, n).astype(plan.dtype)
                    with np.errstate(over="ignore", invalid="ignore"):  # the caller checks
                        _sweep_multipliers(tiles, xi, plan.process == "hat", profiles, signal)
                profiles.summarise(plan, out[:, sample, part])

            return run

        seconds = _SECONDS_A_CELL * batch * ranked.rankings * n * n * plan.n_resamples
        jobs = range(batch * len(parts))
        run_jobs(jobs, start_worker, progress, seconds=seconds, worker_bytes=40 * n * chunk + 1)
        return out


def _words(draws: Draws, sample: int, part: slice, blocks: range, purpose: int) -> tuple[Array, ...]:
    """Return four (blocks, replicates) arrays of words."""
    block = np.arange(blocks.start, blocks.stop, dtype=np.uint64)[:, None]
    replicate = np.arange(part.start, part.stop, dtype=np.uint64)[None, :]
    stream, last = np.array([[[draws.streams[sample]]], [[purpose]]], np.uint64)
    return philox.words(block, replicate, stream, last, *draws.key)


def draw_multipliers(draws: Draws, sample: int, part: slice, n: int) -> Array:
    """Return the (n, replicates) multipliers of one sample."""
    if isinstance(draws.source, str):
        first, count = int(draws.first_rows[sample]), n + draws.extra_rows
        blocks = range(first // 4, (first + count + 3) // 4)
        width = part.stop - part.start
        z = np.empty((len(blocks), 4, width), np.float32)
        for piece in even_slices(len(blocks), 8192 // width):  # keeps the temporaries in cache
            words = _words(draws, sample, part, blocks[piece], philox.MULTIPLIERS)
            z[piece] = np.stack(philox.multipliers(*words, draws.source == "normal"), axis=1)
        z = z.reshape(-1, width)[first % 4 :][:count]
    else:
        z = np.ascontiguousarray(draws.source[part].T)
    if draws.taps is None:
        return z
    xi = np.zeros((n, z.shape[1]))
    for j, tap in enumerate(draws.taps[sample]):
        xi += tap * z[j : j + n]
    return xi


def draw_permutations(draws: Draws, sample: int, part: slice, n: int) -> Array:
    """Return (n, replicates) row numbers, by the inside-out Fisher-Yates shuffle."""
    pairs, width = (n + 1) // 2, part.stop - part.start
    w0, w1, w2, w3 = _words(draws, sample, part, range(pairs), philox.SHUFFLES)
    bounds = np.arange(1, 2 * pairs + 1, dtype=np.uint64)[:, None]
    picks = np.empty((2 * pairs, width), np.intp)
    picks[0::2] = philox.below(w0, w1, bounds[0::2])
    picks[1::2] = philox.below(w2, w3, bounds[1::2])
    picks = picks * width + np.arange(width)
    rows = np.zeros((n, width), np.intp)
    flat = rows.reshape(-1)
    for i in range(n):
        rows[i] = flat[picks[i]]
        flat[picks[i]] = i
    return rows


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


class _Profiles:
    """The squares and the squared peaks of a chunk of replicates, by k."""

    def __init__(self, n: int, replicates: int, wanted: Reductions) -> None:
        self._values = np.zeros((2, n - 1, replicates))
        self._wanted = wanted

    def add(self, k: int, squared: Array, axis: int) -> None:
        squares, peaks = self._values[:, k]
        if self._wanted.squares:
            squares += np.add.reduce(squared, axis)
        if self._wanted.peaks:
            np.maximum(peaks, np.maximum.reduce(squared, axis), out=peaks)

    def summarise(self, plan: Plan, out: Array) -> None:
        np.sqrt(self._values[1], out=self._values[1])
        self._values *= plan.weights[:, :, None]
        for index, slot in enumerate(plan.slots):
            if slot >= 0:
                values = self._values[index // 2]
                out[slot] = values.sum(axis=0) if index % 2 else values.max(axis=0)


def _sweep_multipliers(
    tiles: Iterator[Array], xi: Array, hat: bool, profiles: _Profiles, signal: Array
) -> None:
    n = len(xi)
    if hat:
        sums = xi.cumsum(axis=0, dtype=np.float64)
        before, k_values = sums[:-1], np.arange(1, n)[:, None]
        after, t = sums[-1] - before, k_values / n
        alpha = ((1 - t) * before / k_values + t * after / (n - k_values)).astype(xi.dtype)
    for steps in tiles:
        centred = (steps / n).astype(xi.dtype)
        total = np.einsum("iq,ir->qr", centred, xi)
        partial, work = np.zeros_like(total), np.empty_like(total)
        if hat:
            observed, shift = (steps.cumsum(axis=0) / n).astype(xi.dtype), np.empty_like(total)
        for k in range(n - 1):
            if signal[STOP]:
                return
            partial += np.einsum("q,r->qr", centred[k], xi[k], out=work)
            np.multiply(total, -(k + 1) / n, out=work)
            work += partial
            if hat:
                work -= np.einsum("q,r->qr", observed[k], alpha[k], out=shift)
            profiles.add(k, np.square(work, out=work), axis=0)


def _sweep_permutations(
    tiles: Iterator[Array], rows: Array, dtype: np.dtype, profiles: _Profiles, signal: Array
) -> None:
    for steps in tiles:
        steps = steps.astype(dtype)
        process = np.zeros((rows.shape[1], steps.shape[1]), dtype)
        work = np.empty_like(process)
        for k in range(len(rows) - 1):
            if signal[STOP]:
                return
            process += steps.take(rows[k], axis=0, out=work, mode="clip")
            profiles.add(k, np.square(process, out=work), axis=1)
