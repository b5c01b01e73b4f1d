"""Projects and ranks on threads, to the very ranks of `_maths/ranks.py`. NumPy does the sorting."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._backends.numba_cpu.compiler import keep_rolled, kernel
from gpu_npcp._backends.numba_cpu.scratch import Scratch
from gpu_npcp._backends.numba_cpu.vector import absolute, full, load, store
from gpu_npcp._backends.threads import even_slices, run_jobs
from gpu_npcp._maths.ranks import slack_factors
from gpu_npcp._progress import Progress

_WIDTH, _FEW_CALLS = 16, 4
_small_calls = itertools.count()
_VALUES_A_JOB, _TERMS_A_JOB = 1 << 15, 1 << 24


@kernel
def _project(
    columns: Array, directions: Array, factors: Array, first: int, values: Array, slack: Array
) -> None:
    """Fill (count, n) with the rankings from `first` on, of all the samples' in turn.

    n is at least _WIDTH. Nothing is fused, and the terms are added from left to right.
    """
    (_, d, n), m = columns.shape, len(directions)
    for ranking in range(len(values)):
        s, a = (first + ranking) // m, (first + ranking) % m
        for start in range(0, n, _WIDTH):
            i = min(start, n - _WIDTH)
            total = size = full(0, np.float64, _WIDTH)
            for j in range(d):
                keep_rolled()
                term = load(columns, (s, j, i), _WIDTH) * directions[a, j]
                total, size = total + term, size + absolute(term)
            store(values, (ranking, i), total)
            store(slack, (ranking, i), size * factors[a])


@kernel
def _finish(
    values: Array, slack: Array | None, ascending: Array, ranks: Array, order: Array
) -> None:
    """Turn any order that sorts the (count, n) values into the stable one, and the ranks."""
    count, n = values.shape
    for r in range(count):
        # Each row notes where its group of equal values starts, and the groups fill in row order.
        start, previous = 0, np.nan
        for place in range(n):
            row = np.uint32(ascending[r, place])
            start = start if values[r, row] == previous else place
            ranks[r, row], previous, ascending[r, place] = start, values[r, row], place
        for i in range(n):
            keep_rolled()
            group = np.uint32(ranks[r, i])
            order[r, np.uint32(ascending[r, group])] = i
            ascending[r, group] += 1
        end, lowest = n, np.inf
        for place in range(n - 1, -1, -1):
            keep_rolled()
            row = np.uint32(order[r, np.uint32(place)])
            low = high = values[r, row]
            if slack is not None:
                low, high = low - slack[r, row], high + slack[r, row]
            end = place + 1 if lowest > high else end
            ranks[r, row], lowest = end, low


@kernel
def fill_autocorrelations(ranks: Array, residuals: Array, out: Array) -> None:
    """See `Backend.autocorrelations`. Here ranks are (count, n). `residuals` is (n,) scratch."""
    count, n = ranks.shape
    for r in range(count):
        total = 0
        for i in range(n):
            keep_rolled()
            total += ranks[r, i]
        so_far, best, step, split = 0.0, -1.0, 0.0, 1
        for k in range(1, n):
            so_far += n * ranks[r, k - 1] - total
            gain = so_far * so_far / (k * (n - k))
            if gain > best:
                best, step, split = gain, so_far, k
        squares = 0.0
        for i in range(n):
            keep_rolled()
            residuals[i] = n * ranks[r, i] - total - step / (split if i < split else split - n)
            squares += residuals[i] ** 2
        squares = max(squares, 0.25 * n * n)
        for lag in range(out.shape[1] - 1, 0, -1):
            products = squared = 0.0
            for i in range(n - lag):
                keep_rolled()
                product = residuals[np.uint32(i)] * residuals[np.uint32(i + lag)]
                products, squared = products + product, squared + product * product
            out[r, lag] = products / squares
            out[r, 0] = max(math.sqrt(squared) / squares, 1 / math.sqrt(n))


def stable_order(values: Array) -> Array:
    """Return the order that sorts each row of (count, n) values, with ties as they come."""
    ranks, order = np.empty((2, *values.shape), np.int32)
    _finish(values, None, values.argsort(axis=1), ranks, order)
    return order


def ranking_seconds(values: int, terms: int) -> float:
    return values * (3e-8 + 3e-10 * terms)


def repays_compiling(values: int) -> bool:
    """NumPy gives the same, and serves a command that makes one small test sooner."""
    return values >= _VALUES_A_JOB // 4 or next(_small_calls) >= _FEW_CALLS


def suits(columns: Array, directions: Array | None) -> bool:
    batch, _, n = columns.shape
    if directions is None:
        return repays_compiling(columns.size)
    return n >= _WIDTH and repays_compiling(batch * len(directions) * n)


def rank_all(columns: Array, directions: Array | None, progress: Progress) -> tuple[Array, Array]:
    """Return `Ranked.ranks` and `Ranked.order` of (B, d, n) columns, or of their projections."""
    batch, d, n = columns.shape
    m, terms = (d, 1) if directions is None else (len(directions), d)
    ranks, order = np.empty((2, batch * m, n), np.int32)
    if directions is not None:
        factors = slack_factors(directions)
        columns, directions = np.array(columns, order="C"), np.array(directions, order="C")

    def start_worker(_: Array) -> Callable[[slice], None]:
        buffer = Scratch().get

        def run(part: slice) -> None:
            if directions is None:
                values, slack = columns.reshape(-1, n)[part].copy(), None  # it may be read-only
            else:
                values, slack = buffer("values", float, 2, part.stop - part.start, n)
                _project(columns, directions, factors, part.start, values, slack)
            _finish(values, slack, values.argsort(axis=1), ranks[part], order[part])

        return run

    jobs = even_slices(batch * m, min(_VALUES_A_JOB, _TERMS_A_JOB // terms) // n)
    seconds = ranking_seconds(ranks.size, terms)
    run_jobs(jobs, start_worker, progress, seconds=seconds, worker_bytes=24 * n)
    return ranks.reshape(batch, m, n), order.reshape(batch, m, n)
