"""Multipliers and permutations for the NumPy backend."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._backends import philox
from gpu_npcp._backends.base import SEASONS_APART, Draws
from gpu_npcp._backends.threads import even_slices
from gpu_npcp._maths.ranks import rank


def _words(
    draws: Draws, sample: int, part: slice, blocks: range, purpose: int
) -> tuple[Array, Array, Array, Array]:
    """Return four (blocks, replicates) arrays of words."""
    block = np.arange(blocks.start, blocks.stop, dtype=np.uint64)[:, None]
    replicate = np.arange(part.start, part.stop, dtype=np.uint64)[None, :] + draws.first_replicate
    stream, last = np.array([[[draws.streams[sample]]], [[purpose]]], np.uint64)
    return philox.words(block, replicate, stream, last, *draws.key)


def draw(draws: Draws, sample: int, part: slice, n: int, dtype: np.dtype[Any] | None) -> Array:
    """See `Backend.draw`."""
    if dtype is None:
        return draw_permutations(draws, sample, part, n)
    return draw_multipliers(draws, sample, part, n).astype(dtype, copy=False)


def draw_multipliers(draws: Draws, sample: int, part: slice, n: int) -> Array:
    """Return the (n, replicates) multipliers of one sample."""
    if isinstance(draws.source, str):
        first = int(draws.first_rows[sample])
        count = n + draws.extra_rows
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


def hat_coefficients(xi: Array) -> Array:
    """Return alpha_k of (n, replicates) multipliers, for k = 0..n-1."""
    n = len(xi)
    alpha = np.zeros(xi.shape)
    before = xi.cumsum(axis=0, dtype=np.float64)
    k = np.arange(1.0, n)[:, None]
    alpha[1:] = ((n - k) / k * before[:-1] + k / (n - k) * (before[-1] - before[:-1])) / n
    return alpha


def draw_permutations(draws: Draws, sample: int, part: slice, n: int) -> Array:
    """Return (n, replicates) row numbers, by the inside-out Fisher-Yates shuffle."""
    if draws.coefficients is not None:
        return _ranks_of_autoregressions(draws, sample, part, n)
    pairs = (n + 1) // 2
    width = part.stop - part.start
    w0, w1, w2, w3 = _words(draws, sample, part, range(pairs), philox.SHUFFLES)
    bounds = np.arange(1, 2 * pairs + 1, dtype=np.uint64)[:, None]
    if draws.strata is not None:
        members, firsts, places = draws.strata[sample]
        bounds[:n, 0] = places + 1
    picks = np.empty((2 * pairs, width), np.intp)
    picks[0::2] = philox.below(w0, w1, bounds[0::2])
    picks[1::2] = philox.below(w2, w3, bounds[1::2])
    if draws.strata is not None:
        picks = members[firsts[:, None] + picks[:n]].astype(np.intp)
    picks = picks * width + np.arange(width)
    rows = np.zeros((n, width), np.intp)
    flat = rows.reshape(-1)
    for i in range(n):
        rows[i] = flat[picks[i]]
        flat[picks[i]] = i
    return rows


def _ranks_of_autoregressions(draws: Draws, sample: int, part: slice, n: int) -> Array:
    """The other backends repeat this arithmetic, operation by operation."""
    assert draws.coefficients is not None
    replicates = draws.first_replicate + np.arange(part.start, part.stop)
    coefficients = draws.coefficients[sample].take(replicates, mode="wrap")
    series = draw_multipliers(draws, sample, part, n).astype(float)
    series[1:] *= np.sqrt(1 - coefficients * coefficients)
    for i in range(1, n):
        series[i] += coefficients * series[i - 1]
    if draws.basis is not None:
        for column in draws.basis[sample].T[..., None]:
            series -= (column * series).cumsum(axis=0)[-1] * column
    members = np.arange(n)
    if draws.strata is not None:
        members, firsts, _ = draws.strata[sample]
        series += SEASONS_APART * firsts[:, None]
    rows = np.empty(series.shape, np.intp)
    np.put_along_axis(rows, rank(np.ascontiguousarray(series.T))[1].T, members[:, None], axis=0)
    return rows
