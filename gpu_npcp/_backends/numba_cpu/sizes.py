"""The sums behind the size of a step, in a few passes over each column.

It repeats `estimate_sizes` for a plain null model, and a step anywhere in independent rows. NumPy
would add a quarter to the time of the quickest batches.
"""

from __future__ import annotations

import math

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._backends.numba_cpu.compiler import helper, keep_rolled, kernel
from gpu_npcp._maths.null_model.huber import LIMIT
from gpu_npcp._maths.size_estimate import WILD
from gpu_npcp._maths.ties import TIED


@helper
def _ranked(values: Array, place: int) -> float:
    """Return the value at a place in increasing order, by quickselect. It reorders the values."""
    start = 0
    stop = len(values)
    while True:
        pivot = values[(start + stop) // 2]
        below = start
        for i in range(start, stop):  # with no branch that the processor would have to guess
            keep_rolled()
            value = values[i]
            values[i] = values[below]
            values[below] = value
            below += value < pivot
        if place < below:
            stop = below
            continue
        start = below
        for i in range(below, stop):
            keep_rolled()
            value = values[i]
            values[i] = values[start]
            values[start] = value
            start += not value > pivot
        if place < start:
            return pivot


@helper
def _limit(column: Array, residuals: Array, scratch: Array) -> float:
    n = len(column)
    repeats = 0
    largest = 0.0
    for i in range(n):
        keep_rolled()
        repeats += i > 0 and column[i] == column[i - 1]
        scratch[i] = abs(residuals[i])
        largest = max(largest, scratch[i])
    is_tied = repeats > TIED * n
    limit = WILD * _ranked(scratch, n - 3) if is_tied else LIMIT * _ranked(scratch, n // 2)
    return limit if limit > 0 else largest if largest > 0 else 1.0


@helper
def _clip(residuals: Array, limit: float) -> tuple[int, float]:
    """Pull them in, and put them in units of the limit. Return how many stay, and their mean."""
    inside = 0
    total = 0.0
    for i in range(len(residuals)):
        keep_rolled()
        inside += abs(residuals[i]) <= limit
        residuals[i] = min(max(residuals[i], -limit), limit) / limit
        total += residuals[i]
    return inside, total / len(residuals)


@helper
def _to_noise(clipped: Array, mean: float, factor: float) -> float:
    """Make one side's pseudo-observations, less their mean. Return the sum of their squares."""
    squares = 0.0
    for i in range(len(clipped)):
        keep_rolled()
        clipped[i] = (clipped[i] - mean) * factor
        squares += clipped[i] * clipped[i]
    return squares


@kernel
def _fill(
    samples: Array, splits: Array, effects: Array, roots: Array, scratch: Array, out: Array
) -> None:
    """`roots` are the inverse roots of the norms of a step at each split."""
    batch, n, d = samples.shape
    noise = scratch[0]
    for s in range(batch):
        k = splits[s]
        t = k / n
        for j in range(d):
            column = samples[s, :, j]
            for i in range(n):
                keep_rolled()
                noise[i] = column[i] - effects[s, j, int(i >= k)]
            limit = _limit(column, noise, scratch[1])
            inside_before, mean_before = _clip(noise[:k], limit)
            inside_after, mean_after = _clip(noise[k:], limit)
            usual = (inside_before + inside_after) / n
            of_before = (k + 1) / (inside_before + usual)
            of_after = (n - k + 1) / (inside_after + usual)
            size = effects[s, j, 2] + (mean_after * of_after - mean_before * of_before) * limit
            out[s, 4, j] = _to_noise(noise[:k], mean_before, of_before)
            out[s, 5, j] = _to_noise(noise[k:], mean_after, of_after)

            step = size / limit
            sign = -1.0 if size > 0 else 1.0
            so_far = 0.0
            best = -math.inf
            rival = 0
            for i in range(n - 1):
                keep_rolled()
                so_far += noise[i] + step * (t - (i < k))
                if sign * so_far * roots[i] > best:
                    best = sign * so_far * roots[i]
                    rival = i
            out[s, 0, j] = size
            out[s, 1, j] = -sign * best * roots[rival] * limit
            out[s, 2, j] = roots[rival] ** -2
            out[s, 3, j] = limit
            out[s, 6, j] = k * (1 - t) ** 2
            out[s, 7, j] = (n - k) * t**2
            out[s, 8, j] = k
            out[s, 9, j] = n - k


def size_sums(samples: Array, splits: Array, effects: Array) -> Array:
    batch, n, d = samples.shape
    k = np.arange(1.0, n)
    out = np.empty((batch, 10, d))
    given = (np.require(each, requirements=["C", "W"]) for each in (samples, splits, effects))
    _fill(*given, np.sqrt(n / (k * (n - k))), np.empty((2, n)), out)
    return out
