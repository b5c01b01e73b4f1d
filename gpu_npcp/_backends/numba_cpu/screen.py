"""Sums of squares in float32, for check in short series, where only a count is wanted.

They are the quadratic form of `gram`, at about half the cost of an exact route. The few replicates
that come too close to their threshold are worked out again by that route, so no count changes.

Arrays are laid out as in `dense`. With n padded to whole chunks of `gram`, the scratch space is
`terms`, `above` and `offsets`, as there; and in float32 `triangle` (padded / CHUNK, padded, CHUNK),
`points` (m, 2, n) and `sums` (3, padded, LANES).
"""

from __future__ import annotations

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._backends.numba_cpu.compiler import helper, keep_rolled, kernel, should_stop
from gpu_npcp._backends.numba_cpu.gram import CHUNK, fill_offsets, inner_products
from gpu_npcp._backends.numba_cpu.vector import (
    LANES,
    cast,
    fma,
    full,
    load,
    maximum,
    minimum,
    plus_lane_number,
    spread_tile,
    store,
)

_STRIP = 8
"""The rows of a tile in float32."""
DOUBT = 1e-4
"""A replicate is worked out again if it is this close to its threshold, in units of the terms that
cancel in it. Rounding moves one by less than a tenth of that."""
DEPENDENT_DOUBTS = 4
"""Dependent multipliers have larger running sums, and get this many times the doubt."""
# Rows of `sums`: <A_{i-1} + xi_i c_i / 2, c_i>; <A_n, c_i>; and A_n by place.
_EARLIER, _WHOLE, _BY_PLACE = range(3)


def suits(ranks: Array) -> bool:
    """Return whether at most half of the pairs of rows are tied, in each of (B, m, n) rankings.

    Where most are, the terms cancel too far for `DOUBT` to cover their rounding.
    """
    n = ranks.shape[2]
    tied_pairs = ranks.sum(axis=2).max() - n * (n + 1) // 2
    return bool(tied_pairs <= n * (n - 1) / 4)


@helper
def _fill_triangle(n: int, above: Array, offsets: Array, triangle: Array) -> None:
    """Set triangle[chunk, j, r] to <c_j, c_i> for the r-th row i of a chunk.

    It is kept if j < i, halved if j = i, and otherwise zero.
    """
    for chunk in range(len(triangle)):
        first = chunk * CHUNK
        numbers = plus_lane_number(full(first, np.float64, CHUNK))
        for j in range(min(n, first + CHUNK)):
            keep_rolled()
            share = minimum(maximum(numbers - (j - 0.5), 0.0), 1.0)
            products = inner_products(above, offsets, j, first)
            store(triangle, (chunk, j), cast(products * share, np.float32))


@helper
def _count_points(ranks: Array, points: Array) -> None:
    """Note how many points lie at each place, and that number times the c.d.f. there."""
    n = len(ranks)
    for entry in range(2 * n):
        keep_rolled()
        points[entry // n, entry % n] = 0
    for i in range(n):
        keep_rolled()
        place = np.uint32(ranks[i] - 1)
        points[0, place] += 1
        points[1, place] = points[0, place] * ranks[i] / n


@helper
def _add_whole(xi: Array, mean: Array, order: Array, points: Array, sums: Array) -> None:
    """Add one ranking's part of <A_n, c_i>, by a walk up its rows and one down."""
    n = len(xi)
    process = above = mean * 0.0
    for place in range(n):
        keep_rolled()
        process += load(xi, (np.uint32(order[place]),), LANES) - mean
        store(sums, (_BY_PLACE, place), process)
        above -= process * points[1, place]
    for place in range(n - 1, -1, -1):
        keep_rolled()
        row = np.uint32(order[np.uint32(place)])
        above += load(sums, (_BY_PLACE, place), LANES) * points[0, np.uint32(place)]
        store(sums, (_WHOLE, row), load(sums, (_WHOLE, row), LANES) + above)


@kernel
def screen_squares(
    ranks: Array,
    order: Array,
    all_xi: Array,
    weights: Array,
    terms: Array,
    above: Array,
    offsets: Array,
    triangle: Array,
    points: Array,
    sums: Array,
    out: Array,
    signal: Array,
) -> None:
    """Fill (3, samples, groups, LANES): the weighted maximum and sum over k, and |A_n|^2."""
    samples, m, n = ranks.shape
    zero = full(0, np.float32, LANES)
    for s in range(samples):
        if should_stop(signal):
            return
        fill_offsets(ranks[s], order[s], terms, above, offsets)
        _fill_triangle(n, above, offsets, triangle)
        for ranking in range(m):
            _count_points(ranks[s, ranking], points[ranking])
        for g in range(all_xi.shape[1]):
            xi = all_xi[s % len(all_xi), g]
            for first in range(0, n, _STRIP):
                chunk = first // CHUNK
                r = first % CHUNK
                earlier = spread_tile(triangle, (chunk, 0, r)) * load(xi, (0,), LANES)
                for j in range(1, min(n, first + _STRIP)):
                    value = load(xi, (j,), LANES)
                    earlier = fma(spread_tile(triangle, (chunk, j, r)), value, earlier)
                store(sums, (_EARLIER, first), earlier)
            total = norm = zero
            for i in range(n):
                keep_rolled()
                total += load(xi, (i,), LANES)
                norm += load(xi, (i,), LANES) * load(sums, (_EARLIER, i), LANES)
                store(sums, (_EARLIER, i), norm)
                store(sums, (_WHOLE, i), zero)
            for ranking in range(m):
                _add_whole(xi, total * (1 / n), order[s, ranking], points[ranking], sums)
            cross = largest = summed = zero
            for k in range(n - 1):
                keep_rolled()
                t = np.float32(k + 1) * np.float32(1 / n)
                cross += load(xi, (k,), LANES) * load(sums, (_WHOLE, k), LANES)
                half = fma(fma(norm, t, zero - cross), t, load(sums, (_EARLIER, k), LANES))
                value = half * weights[k]
                largest = maximum(value, largest)
                summed += value
            store(out, (0, s, g), largest + largest)
            store(out, (1, s, g), maximum(summed + summed, zero))
            store(out, (2, s, g), norm + norm)
