"""Rules out in one pass the samples whose dates `Dates` would not move.

It repeats `Dates.quick_fits` for samples with a plain null model. That still judges the others.
"""

from __future__ import annotations

import math

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._backends.numba_cpu.compiler import helper, keep_rolled, kernel
from gpu_npcp._maths.null_model.outliers import CLIP


@helper
def _typical_size(residuals: Array, order: Array) -> float:
    """Walk outward from the median to the middle one of the sizes."""
    n = len(order)
    low = n // 2 - 1
    high = n // 2
    size = 0.0
    for _ in range(n // 2 + 1):
        keep_rolled()
        below = -residuals[order[low]] if low >= 0 else math.inf
        above = residuals[order[high]] if high < n else math.inf
        size = min(below, above)
        low -= below < above
        high += below >= above
    if size == 0:
        for i in range(n):
            keep_rolled()
            size += abs(residuals[i]) / n
    return size


@helper
def _fill_clipped(residuals: Array, limit: float, out: Array) -> None:
    n = len(out)
    for i in range(n):
        keep_rolled()
        first = min(max(i - 2, 0), n - 5)
        a, b, c, d, e = (
            residuals[first],
            residuals[first + 1],
            residuals[first + 2],
            residuals[first + 3],
            residuals[first + 4],
        )
        low = max(min(a, b), min(c, d))
        high = min(max(a, b), max(c, d))
        centre = max(min(low, high), min(max(low, high), e))
        out[i] = centre + min(max(residuals[i] - centre, -limit), limit)


@helper
def _fill_ranks(residuals: Array, order: Array, out: Array) -> None:
    n = len(order)
    start = 0
    for stop in range(1, n + 1):
        if stop == n or residuals[order[stop]] > residuals[order[start]]:
            for place in range(start, stop):
                keep_rolled()
                out[order[place]] = start + stop
            start = stop


@helper
def _add_fits(values: Array, split: int, out: Array) -> None:
    """Add the fits of the best step and of that at the split, in chi-squares."""
    n = len(values)
    mean = 0.0
    for i in range(n):
        keep_rolled()
        mean += (values[i] - values[0]) / n
    so_far = squares = best = at_split = 0.0
    for k in range(1, n + 1):
        keep_rolled()
        residual = values[k - 1] - values[0] - mean
        so_far += residual
        squares += residual * residual
        gain = so_far * so_far * n / max(k * (n - k), 1) * (k < n)
        best = max(best, gain)
        at_split = gain if k == split else at_split
    out[0] -= n * math.log(max(1 - best / (squares + 1e-300), 1e-12))
    out[1] -= n * math.log(max(1 - at_split / (squares + 1e-300), 1e-12))


@kernel
def _fill_fits(
    samples: Array, splits: Array, order: Array, residuals: Array, scores: Array, out: Array
) -> None:
    batch, n, d = samples.shape
    for s in range(batch):
        for j in range(d):
            rows = order[s, j]
            largest = max(abs(samples[s, rows[0], j]), abs(samples[s, rows[n - 1], j]), 5e-324)
            unit = math.ldexp(1.0, math.frexp(largest)[1] - 1)
            for i in range(n):
                keep_rolled()
                residuals[i] = samples[s, i, j] / unit - samples[s, rows[n // 2], j] / unit
            _fill_clipped(residuals, CLIP * _typical_size(residuals, rows), scores)
            _add_fits(scores, splits[s], out[s, 0])
            _fill_ranks(residuals, rows, scores)
            _add_fits(scores, splits[s], out[s, 1])


def step_fits(samples: Array, splits: Array) -> Array:
    """See `Backend.step_fits`. The samples have five rows or more."""
    samples = np.require(samples, None, ["C", "W"])
    out = np.zeros((len(samples), 2, 2))
    order = np.ascontiguousarray(samples.mT.argsort())
    _fill_fits(samples, splits.astype(np.int64), order, *np.empty((2, samples.shape[1])), out)
    return out
