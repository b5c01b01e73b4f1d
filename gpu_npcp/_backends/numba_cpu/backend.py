"""Cuts the work into jobs, and runs the Numba kernels on each."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpu_npcp._backends.base import Array, Plan, Ranked, Reductions
from gpu_npcp._backends.host import HostBackend
from gpu_npcp._backends.numba_cpu import dense, draws
from gpu_npcp._backends.numba_cpu.summary import summarise
from gpu_npcp._backends.numba_cpu.vector import LANES
from gpu_npcp._backends.threads import DONE, STOP, even_slices, run_jobs, thread_count
from gpu_npcp._progress import Progress

_SECONDS_A_CELL = 8e-11
_JOB_SECONDS = 2e-3
"""Small samples share a job until it takes this long, which hides the cost of calling a kernel."""
_CACHED_DRAWS = 1 << 15
"""Rows times replicates of one sample in a job: its arrays then fit the second-level cache."""
_JOB_DRAWS = 1 << 18
_WORDS_AT_ONCE = 1 << 18


class NumbaBackend(HostBackend):
    name = "numba"

    def probe(self) -> None:
        """Raise unless a kernel compiles, runs and is right."""
        profile, out = np.full((1, 1, 2, LANES), 3.0), np.zeros((2, 1, 1), np.float32)
        summarise(profile, np.array([1.0, 2.0]), np.array([0, 1]), 0, 0, out)
        if out.ravel().tolist() != [6, 9]:
            raise RuntimeError("a compiled kernel gave a wrong answer")

    def profiles(self, ranked: Ranked, wanted: Reductions, progress: Progress) -> Array:
        batch, _, n = ranked.ranks.shape
        out = np.zeros((2, batch, n - 1))
        seconds = 4 * _SECONDS_A_CELL * ranked.rankings * n * n

        def start_worker(signal: Array) -> Callable[[slice], None]:
            def run(samples: slice) -> None:
                for words, counts in _word_slabs(ranked, samples, signal):
                    dense.sweep_observed(words, counts, out[0, samples], out[1, samples])

            return run

        jobs = even_slices(batch, min(int(_JOB_SECONDS / seconds), _JOB_DRAWS // n))
        run_jobs(jobs, start_worker, progress, seconds=batch * seconds)
        return out

    def replicates(self, ranked: Ranked, plan: Plan, progress: Progress) -> Array:
        batch, _, n = ranked.ranks.shape
        out = plan.allocate(batch)
        all_groups = -(-plan.n_resamples // LANES)
        group_seconds = _SECONDS_A_CELL * ranked.rankings * n * n * LANES
        # Several groups share the work of finding the indicators.
        groups = max(_CACHED_DRAWS // (n * LANES), min(8, 8 * _JOB_DRAWS // (n * LANES)), 1)
        group_parts = even_slices(all_groups, groups, thread_count() if batch == 1 else 1)
        groups = -(-all_groups // len(group_parts))
        samples = min(int(_JOB_SECONDS / (groups * group_seconds)), _JOB_DRAWS // (groups * n * LANES))
        sample_parts = even_slices(batch, samples)
        samples = -(-batch // len(sample_parts))

        def start_worker(signal: Array) -> Callable[[int], None]:
            worker = _Worker(ranked, plan, samples * groups, signal, out)
            # Jobs go through the samples first, so that draws which they share are made once.
            count = len(sample_parts)
            return lambda job: worker.run(sample_parts[job % count], group_parts[job // count])

        run_jobs(
            range(len(sample_parts) * len(group_parts)),
            start_worker,
            progress,
            seconds=batch * all_groups * group_seconds,
            worker_bytes=32 * samples * groups * n * LANES,
        )
        return out


def _word_slabs(ranked: Ranked, samples: slice, signal: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the indicators of all the points, a bounded number of words at a time."""
    ranks, order = ranked.ranks[samples], ranked.order[samples]
    count, _, n = ranks.shape
    total = ranked.rankings * -(-n // dense.WORD)
    step = max(1, _WORDS_AT_ONCE // (n * dense.WORDS_A_SUBTOTAL)) * dense.WORDS_A_SUBTOTAL
    for first in range(0, total, step):
        if signal[STOP]:
            return
        signal[DONE] = first / total
        words = np.empty((count, min(step, total - first), n), np.int32)
        counts = np.empty((*words.shape[:2], dense.WORD), np.int32)
        dense.indicator_words(ranks, order, ranked.joint, first, words, counts, signal)
        if not signal[STOP]:
            yield words, counts


class _Worker:
    """One thread's buffers, and the steps that take a job from draws to statistics."""

    def __init__(self, ranked: Ranked, plan: Plan, groups: int, signal: Array, out: Array) -> None:
        self._ranked, self._plan, self._signal, self._out = ranked, plan, signal, out
        self._n = ranked.ranks.shape[2]
        self._capacity = groups * (self._n + plan.draws.extra_rows) * LANES
        self._buffers: dict[str, Array] = {}
        self._dtype, self._wanted = plan.working_dtype, plan.reductions
        source = plan.draws
        self._shared = all(
            values is None or len(values) == 1 or bool((values == values[0]).all())
            for values in (source.streams, source.first_rows, source.taps)
        )
        self._address: tuple[int, ...] = ()
        self._drawn: tuple[Array | None, ...] = ()

    def run(self, samples: slice, groups: slice) -> None:
        shape = (samples.stop - samples.start, groups.stop - groups.start, self._n)
        first, last = (0, 1) if self._shared else (samples.start, samples.stop)
        address = (first, last, groups.start, groups.stop)
        if address != self._address:
            self._address, self._drawn = address, self._draw(*address)
        squares = self._buffer("squares", np.float64, *shape) if self._wanted.squares else None
        peaks = self._buffer("peaks", self._dtype, *shape) if self._wanted.peaks else None
        subtotal = self._buffer("subtotal", self._dtype, *shape[1:])
        permuted = self._plan.process == "permutation"
        sweep = dense.sweep_permutations if permuted else dense.sweep_multipliers
        for words, counts in _word_slabs(self._ranked, samples, self._signal):
            sweep(words, counts, *self._drawn, subtotal, squares, peaks, self._signal)
        for index, profiles in enumerate((squares, peaks)):
            if profiles is not None:
                weights, slots = self._plan.weights[index], self._plan.slots[2 * index :]
                summarise(profiles, weights, slots, samples.start, groups.start, self._out)

    def _buffer(self, name: str, dtype: Any, *shape: int) -> Array:
        """Return this worker's (*shape, LANES) array of that name: aligned, and zero at first."""
        if name not in self._buffers:
            raw = np.zeros(self._capacity + 16, dtype)
            self._buffers[name] = raw[-raw.__array_interface__["data"][0] % 64 // raw.itemsize :]
        return self._buffers[name][: math.prod(shape) * LANES].reshape(*shape, LANES)

    def _draw(
        self, first: int, last: int, first_group: int, last_group: int
    ) -> tuple[Array | None, ...]:
        """Return (rows,) for permutations, or (xi, alpha) for multipliers."""
        source, n = self._plan.draws, self._n
        streams, shape = source.streams[first:last], (last - first, last_group - first_group)
        if self._plan.process == "permutation":
            rows = self._buffer("rows", np.int32, *shape, n)
            draws.fill_permutations(source.key, streams, first_group, rows)
            return (rows,)
        xi = raw = self._buffer("xi", self._dtype, *shape, n)
        if source.taps is not None:
            raw = self._buffer("raw", np.float64, *shape, n + source.extra_rows)
        if isinstance(source.source, str):
            normal, first_rows = source.source == "normal", source.first_rows[first:last]
            draws.fill_multipliers(source.key, streams, first_rows, first_group, normal, raw)
        else:
            for g in range(first_group, last_group):
                given = source.source[g * LANES : (g + 1) * LANES].T
                raw[:, g - first_group, :, : given.shape[1]] = given
        if source.taps is not None:
            draws.smooth(raw, source.taps[first:last], xi)
        if self._plan.process != "hat":
            return xi, None
        alpha = self._buffer("alpha", self._dtype, *shape, n)
        draws.fill_hat_coefficients(xi, alpha)
        return xi, alpha
