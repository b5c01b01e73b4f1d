"""Sums of squares for every k in O(n log n) a replicate, for one ranking at a time.

With c_i the centred indicators of row i as a vector over the points, and A_k the sum of xi_i c_i
up to k, the process is A_k - t A_n. Its squared norm needs only inner products, and

    <c_i, c_j> = min(w_i, w_j) - h_i - h_j + H,

where w_i counts the points at or above row i, h_i sums the empirical c.d.f. F over them, and H
sums F squared over all points. The one hard term, the sum over j < k of xi_j min(w_j, w_k), comes
from a binary tree over the ranks. A node holds the sums of xi_j and of xi_j w_j over its upper
half, so one walk from a leaf to the root, with no branch, both queries the tree and adds a row.

A large tree would miss the cache at every level near the leaves. So those levels are walked first,
for one bucket of neighbouring ranks after another, and the levels above the buckets afterwards.

Arrays are laid out as in `dense`. The scratch space is `terms` (n, 2) int64, `by_bucket`
(n + buckets,) int32, `tree` (nodes, 2, ...), and `lower` and `within` (n, LANES) float64.
"""

from __future__ import annotations

import numpy as np

from gpu_npcp._arrays import Array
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
CACHED_LEVELS = 11
"""A tree of multipliers with more levels than this is walked in two halves."""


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


@helper
def exact_square(norm: Array, cross: Array, final_norm: Array, n: int, k: int) -> float:
    """Return |n C_k - k C_n|^2 from the 128-bit |C_k|^2, <C_k, C_n> and |C_n|^2."""
    return wide_to_float((norm * n - cross * (2 * k)) * n + final_norm * (k * k))


@helper
def _clear(tree: Array, nodes: int) -> None:
    for node in range(2 * nodes):
        keep_rolled()
        store(tree, (0, node), full(0, np.float64, LANES))


@helper
def _walk(tree: Array, node: int, value: Array, w: float) -> Array:
    """Add a row at a leaf, and return the sum of xi_j (w_j - w) over the earlier rows above it."""
    above = above_weighted = full(0, np.float64, LANES)
    weighted = value * w
    while node > 1:
        is_upper = np.float64(node & 1)
        node >>= 1
        plain, heavy = load(tree, (node, 0), LANES), load(tree, (node, 1), LANES)
        above = fma(plain, 1 - is_upper, above)
        above_weighted = fma(heavy, 1 - is_upper, above_weighted)
        store(tree, (node, 0), fma(value, is_upper, plain))
        store(tree, (node, 1), fma(weighted, is_upper, heavy))
    return fma(above, -w, above_weighted)


@helper
def _sort_by_bucket(rank: Array, order: Array, low_levels: int, by_bucket: Array) -> None:
    """List the rows bucket by bucket, each in time order. The entries after them are counters."""
    n = len(rank)
    for place in range(n - 1, -1, -1):
        keep_rolled()
        by_bucket[n + (rank[order[place]] - 1 >> low_levels)] = place
    for i in range(n):
        keep_rolled()
        counter = n + (rank[i] - 1 >> low_levels)
        by_bucket[by_bucket[counter]] = i
        by_bucket[counter] += 1


@kernel
def multiplier_squares(
    ranks: Array,
    order: Array,
    xi: Array,
    terms: Array,
    low_levels: int,
    tree: Array,
    by_bucket: Array,
    lower: Array,
    within: Array,
    squares: Array,
    signal: Array,
) -> None:
    """Add to the profiles of sqrt(n) D, for check. A bucket has 2**low_levels ranks.

    With one ranking the profiles are overwritten, so `within` may be their own memory.
    """
    samples, m, n = ranks.shape
    size, zero, step = len(tree), full(0, np.float64, LANES), 1 / n
    for ranking in range(samples * m):
        s, source = ranking // m, ranking // m % len(xi)
        rank, ascending = ranks[s, ranking % m], order[s, ranking % m]
        big_h = wide_to_float(fill_terms(rank, ascending, terms)) * step * step
        if low_levels:
            _sort_by_bucket(rank, ascending, low_levels, by_bucket)
        for g in range(xi.shape[1]):
            everywhere = zero
            for i in range(n):
                keep_rolled()
                everywhere += cast(load(xi, (source, g, i), LANES), np.float64)

            bucket, leaves = -1, 1 << low_levels
            for place in range(n if low_levels else 0):
                ahead = np.uint32(by_bucket[min(place + _AHEAD, n - 1)])
                prefetch(xi, (source, g, ahead))
                prefetch(within, (ahead,))
                prefetch(terms, (ahead,))
                prefetch(rank, (ahead,))
                row = np.uint32(by_bucket[place])
                if rank[row] - 1 >> low_levels != bucket:
                    bucket = rank[row] - 1 >> low_levels
                    _clear(tree, leaves)
                value = cast(load(xi, (source, g, row), LANES), np.float64)
                leaf = leaves + (rank[row] - 1 & leaves - 1)
                store(within, (row,), _walk(tree, leaf, value, np.float64(terms[row, 0])))
            _clear(tree, size)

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
                value = cast(load(xi, (source, g, k), LANES), np.float64)
                w, h = np.float64(terms[k, 0]), terms[k, 1] * step
                above = _walk(tree, size + (rank[k] - 1 >> low_levels), value, w)
                if low_levels:
                    above += load(within, (k,), LANES)
                inner = fma(so_far, w - h + big_h, above - so_far_h)
                norm = fma(value, fma(value, w - 2 * h + big_h, inner + inner), norm)
                cross = fma(value, upper - load(lower, (k,), LANES), cross)
                so_far += value
                so_far_h = fma(value, h, so_far_h)
                square = squared_norm(norm, cross, final_norm, (k + 1) * step)
                if m > 1:
                    square += load(squares, (s, g, k), LANES)
                store(squares, (s, g, k), square)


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
                squares[s, g, k, lane] += exact_square(norm, cross, final_norm, n, k + 1)
