"""Sums of squares for every k in O(n log n) a replicate, for one ranking at a time.

With c_i the centred indicators of row i as a vector over the points, and A_k the sum of xi_i c_i
up to k, the process is A_k - t A_n. Its squared norm needs only inner products, and

    <c_i, c_j> = min(w_i, w_j) - h_i - h_j + H,

where w_i counts the points at or above row i, h_i sums the empirical c.d.f. F over them, and H
sums F squared over all points. The one hard term, the sum over j < k of xi_j min(w_j, w_k), comes
from a binary tree over the ranks. A node holds the sums of xi_j and of xi_j w_j over its upper
half, so one walk from a leaf to the root, with no branch, both queries the tree and adds a row.

Arrays are laid out as in `dense`. `terms` (n, 2) int64, `tree` (a power of two >= n, 2, ...) and
`lower` (n, LANES) float64 are scratch space.
"""

from __future__ import annotations

import numpy as np

from gpu_npcp._backends.base import Array
from gpu_npcp._backends.numba_cpu.compiler import helper, keep_rolled, kernel, should_stop
from gpu_npcp._backends.numba_cpu.vector import (
    LANES,
    cast,
    fma,
    full,
    lane_sum,
    load,
    maximum,
    plus_lane_number,
    prefetch,
    store,
    wide,
    wide_to_float,
)

_AHEAD = 8
"""Rows between a prefetch and its use."""
_CACHED_NODES = 2048
"""The nodes nearer the root than this stay in cache by themselves."""


@helper
def fill_terms(ranks: Array, order: Array, terms: Array) -> Array:
    """Set terms[i] to (w_i, n h_i), and return n^2 H as a 128-bit integer."""
    n = len(ranks)
    rank_sum, square_sum, top = 0, wide(0), n
    while top:
        bottom = top - 1
        while bottom and ranks[order[bottom - 1]] == top:
            bottom -= 1
        rank_sum += (top - bottom) * top
        square_sum += wide((top - bottom) * top) * top
        for place in range(bottom, top):
            keep_rolled()
            terms[order[place], 0], terms[order[place], 1] = n - bottom, rank_sum
        top = bottom
    return square_sum


@helper
def squared_norm(norm: Array, cross: Array, final_norm: Array, t: float) -> Array:
    """Return |A_k - t A_n|^2 from |A_k|^2, <A_k, A_n> and |A_n|^2."""
    return maximum(0.0, fma(fma(final_norm, t, cross * -2.0), t, norm))


@kernel
def multiplier_squares(
    ranks: Array,
    order: Array,
    xi: Array,
    terms: Array,
    tree: Array,
    lower: Array,
    squares: Array,
    signal: Array,
) -> None:
    """Add to the profiles of sqrt(n) D, for check."""
    samples, m, n = ranks.shape
    size, zero, step = len(tree), full(0, np.float64, LANES), 1 / n
    for ranking in range(samples * m):
        s, source = ranking // m, ranking // m % len(xi)
        rank, ascending = ranks[s, ranking % m], order[s, ranking % m]
        big_h = wide_to_float(fill_terms(rank, ascending, terms)) * step * step
        for g in range(xi.shape[1]):
            everywhere = zero
            for i in range(n):
                keep_rolled()
                everywhere += cast(load(xi, (source, g, i), LANES), np.float64)
            for node in range(size):
                keep_rolled()
                store(tree, (node, 0), zero)
                store(tree, (node, 1), zero)

            # <A_n, c_i> is `upper` less `lower[i]`, the sum of A_n over the points below row i.
            below = total_below = upper = final_norm = zero
            for place in range(n):
                ahead = np.uint32(ascending[min(place + _AHEAD, n - 1)])
                prefetch(xi, (source, g, ahead))
                prefetch(lower, (ahead,))
                prefetch(rank, (ahead,))
                row = np.uint32(ascending[place])
                below += cast(load(xi, (source, g, row), LANES), np.float64)
                store(lower, (row,), total_below)
                if rank[row] == place + 1:
                    cdf = (place + 1) * step
                    final = fma(everywhere, -cdf, below)
                    tied = final * (place + 1 - n + terms[row, 0])
                    total_below += tied
                    upper = fma(tied, 1 - cdf, upper)
                    final_norm = fma(tied, final, final_norm)

            norm = cross = so_far = so_far_h = zero
            for k in range(n - 1):
                if k % 4096 == 0 and should_stop(signal):
                    return
                node = (size - 1 + rank[min(k + _AHEAD, n - 1)]) >> 1
                while node >= _CACHED_NODES:
                    for offset in range(0, 2 * LANES, 8):
                        prefetch(tree, (node, 0, offset))
                    node >>= 1
                value = cast(load(xi, (source, g, k), LANES), np.float64)
                w, h = np.float64(terms[k, 0]), terms[k, 1] * step
                weighted = value * w
                above = above_weighted = zero
                node = size - 1 + rank[k]
                while node > 1:
                    is_upper = np.float64(node & 1)
                    node >>= 1
                    plain, heavy = load(tree, (node, 0), LANES), load(tree, (node, 1), LANES)
                    above = fma(plain, 1 - is_upper, above)
                    above_weighted = fma(heavy, 1 - is_upper, above_weighted)
                    store(tree, (node, 0), fma(value, is_upper, plain))
                    store(tree, (node, 1), fma(weighted, is_upper, heavy))
                inner = fma(so_far, w - h + big_h, fma(above, -w, above_weighted) - so_far_h)
                norm = fma(value, fma(value, w - 2 * h + big_h, inner + inner), norm)
                cross = fma(value, upper - load(lower, (k,), LANES), cross)
                so_far += value
                so_far_h = fma(value, h, so_far_h)
                square = squared_norm(norm, cross, final_norm, (k + 1) * step)
                store(squares, (s, g, k), load(squares, (s, g, k), LANES) + square)


@kernel
def permutation_squares(
    ranks: Array,
    order: Array,
    rows: Array,
    terms: Array,
    tree: Array,
    squares: Array,
    signal: Array,
) -> None:
    """Add to the profiles of n sqrt(n) D of permuted rows, in exact integer arithmetic.

    Each lane has its own path through the tree, so replicates go one at a time.
    """
    samples, m, n = ranks.shape
    size, zero = len(tree), full(0, np.int64, 2)
    second = plus_lane_number(zero)
    for ranking in range(samples * m):
        s, source = ranking // m, ranking // m % len(rows)
        rank = ranks[s, ranking % m]
        final_norm = fill_terms(rank, order[s, ranking % m], terms)
        for replicate in range(rows.shape[1] * rows.shape[3]):
            g, lane = replicate // rows.shape[3], replicate % rows.shape[3]
            for node in range(size):
                keep_rolled()
                store(tree, (node,), zero)
            norm = cross = wide(0)  # of the uncentred counts C_k, with C_k and with C_n
            for k in range(n - 1):
                if k % 4096 == 0 and should_stop(signal):
                    return
                ahead = np.uint32(rows[source, g, min(k + _AHEAD, n - 1), lane])
                prefetch(terms, (ahead,))
                prefetch(rank, (ahead,))
                i = np.uint32(rows[source, g, k, lane])
                w = terms[i, 0]
                entry, above = second * (w - 1) + 1, zero
                node = size - 1 + rank[i]
                while node > 1:
                    is_upper = -(node & 1)
                    node >>= 1
                    sums = load(tree, (node,), 2)
                    above += sums & ~is_upper
                    store(tree, (node,), sums + (entry & is_upper))
                norm += w + 2 * (k * w + lane_sum(above * (second * (w + 1) - w)))
                cross += terms[i, 1]
                square = (norm * n - cross * (2 * k + 2)) * n + final_norm * ((k + 1) * (k + 1))
                squares[s, g, k, lane] += wide_to_float(square)
