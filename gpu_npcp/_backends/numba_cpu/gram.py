"""Sums of squares over all rankings at once, in n^2 steps a replicate however many there are.

The inner products <c_i, c_j> of `tree` can be added up over the rankings before any multiplier
meets them. They are worked out for a few rows at a time, and never stored whole.

Arrays are laid out as in `dense`. With n padded to whole chunks, the scratch space is `terms`
(n, 2) int64, `above` (m, padded) int32, `offsets` (padded,), `products` (n + CHUNK, CHUNK) and
`sums` (2, groups, padded, LANES), the last three float64.
"""

from __future__ import annotations

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._backends.numba_cpu.compiler import helper, keep_rolled, kernel, should_stop
from gpu_npcp._backends.numba_cpu.tree import exact_square, fill_terms, squared_norm
from gpu_npcp._backends.numba_cpu.vector import (
    cast,
    fma,
    full,
    load,
    maximum,
    minimum,
    plus_lane_number,
    spread_tile,
    store,
    where,
    wide,
    wide_to_float,
)
from gpu_npcp._backends.numba_cpu.vector_type import LANES, TILE_BYTES

CHUNK = 16


@helper
def fill_offsets(ranks: Array, order: Array, terms: Array, above: Array, offsets: Array) -> None:
    """Fill what `inner_products` needs of one sample's (m, n) rankings."""
    m, n = ranks.shape
    for ranking in range(m):
        half_big_h = wide_to_float(fill_terms(ranks[ranking], order[ranking], terms)) / 2
        for i in range(n):
            keep_rolled()
            above[ranking, i] = terms[i, 0]
            offsets[i] = offsets[i] * (ranking > 0) + (half_big_h / n - terms[i, 1]) / n


@helper
def inner_products(above: Array, offsets: Array, j: int, first: int) -> Array:
    """Return <c_j, c_i> for CHUNK rows i, from `first` on."""
    shared = full(0, np.int32, CHUNK)
    for ranking in range(len(above)):
        keep_rolled()
        shared += minimum(load(above, (ranking, first), CHUNK), above[ranking, j])
    return cast(shared, np.float64) + load(offsets, (first,), CHUNK) + offsets[j]


@helper
def _fill_products(first: int, n: int, above: Array, offsets: Array, products: Array) -> None:
    """Set products[j, r] to <c_j, c_i> for i = first + r.

    After row n come those of j = first onwards again, kept if j < i and halved if j = i.
    """
    numbers = plus_lane_number(full(first, np.float64, CHUNK))
    for j in range(n):
        product = inner_products(above, offsets, j, first)
        store(products, (j,), product)
        if first <= j < first + CHUNK:
            share = minimum(maximum(numbers - (j - 0.5), 0.0), 1.0)
            store(products, (n + j - first,), product * share)


@kernel
def multiplier_squares(
    ranks: Array,
    order: Array,
    xi: Array,
    terms: Array,
    above: Array,
    offsets: Array,
    products: Array,
    sums: Array,
    squares: Array,
    signal: Array,
) -> None:
    """Fill the profiles of sqrt(n) D, for check."""
    samples, _, n = ranks.shape
    zero = full(0, np.float64, LANES)
    for s in range(samples):
        source = s % len(xi)
        fill_offsets(ranks[s], order[s], terms, above, offsets)

        # sums[0, g, i] is <A_{i-1} + xi_i c_i / 2, c_i>, and sums[1, g, i] is <A_n, c_i>.
        for first in range(0, n, CHUNK):
            if should_stop(signal):
                return
            _fill_products(first, n, above, offsets, products)
            for g in range(xi.shape[1]):
                for r in range(0, min(CHUNK, n - first), TILE_BYTES // 8):
                    whole = spread_tile(products, (0, r)) * 0.0
                    for j in range(first):
                        value = cast(load(xi, (source, g, j), LANES), np.float64)
                        whole = fma(spread_tile(products, (j, r)), value, whole)
                    earlier = whole
                    for j in range(first, min(n, first + CHUNK)):
                        keep_rolled()
                        value = cast(load(xi, (source, g, j), LANES), np.float64)
                        earlier = fma(spread_tile(products, (n + j - first, r)), value, earlier)
                    store(sums, (0, g, first + r), earlier)
                    for j in range(first, n):
                        value = cast(load(xi, (source, g, j), LANES), np.float64)
                        whole = fma(spread_tile(products, (j, r)), value, whole)
                    store(sums, (1, g, first + r), whole)

        for g in range(xi.shape[1]):
            norm = cross = final_norm = zero
            for i in range(n):
                keep_rolled()
                value = cast(load(xi, (source, g, i), LANES), np.float64)
                final_norm = fma(value, load(sums, (1, g, i), LANES), final_norm)
            for k in range(n - 1):
                keep_rolled()
                value = cast(load(xi, (source, g, k), LANES), np.float64)
                norm = fma(value + value, load(sums, (0, g, k), LANES), norm)
                cross = fma(value, load(sums, (1, g, k), LANES), cross)
                store(squares, (s, g, k), squared_norm(norm, cross, final_norm, (k + 1) / n))


@kernel
def observed_squares(
    ranks: Array, order: Array, terms: Array, above: Array, sums: Array, squares: Array
) -> None:
    """Fill the (samples, n - 1) profiles of n sqrt(n) D, in exact integer arithmetic.

    Here `above` is (1, padded), and `sums` (2, padded) int64: what each row adds to the products
    of the counts so far with themselves, and with all the counts.
    """
    samples, m, n = ranks.shape
    for s in range(samples):
        final_norm = norm = cross = wide(0)
        for ranking in range(m):
            final_norm += fill_terms(ranks[s, ranking], order[s, ranking], terms)
            for i in range(n):
                keep_rolled()
                above[0, i] = terms[i, 0]
                sums[1, i] = sums[1, i] * (ranking > 0) + terms[i, 1]
            for first in range(0, n, CHUNK):
                own, shared = load(above, (0, first), CHUNK), full(0, np.int32, CHUNK)
                for j in range(first):
                    shared += minimum(own, above[0, j])
                numbers = plus_lane_number(full(first, np.int32, CHUNK))
                for j in range(first, first + CHUNK):
                    keep_rolled()
                    shared += where(numbers > j, minimum(own, above[0, j]), 0)
                earlier = load(sums, (0, first), CHUNK) * min(ranking, 1)
                store(sums, (0, first), earlier + cast(shared + shared + own, np.int64))
        for k in range(n - 1):
            keep_rolled()
            norm, cross = norm + sums[0, k], cross + sums[1, k]
            squares[s, k] = exact_square(norm, cross, final_norm, n, k + 1)
