"""The kernels for `PathPlan`: a vector of null paths walks the rows.

`_maths/detectors/closed_end.py` has the formulas. A kernel gets (n, LANES) multipliers `xi` with
the arrays of `Learned`, or else (n, LANES) random `ranks`. `weights` holds the three arrays of
`Weights`. `out` (steps, LANES) float64 receives the largest value of each step.
It must start as zeros.
"""

from __future__ import annotations

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._backends.numba_cpu.compiler import kernel, should_stop
from gpu_npcp._backends.numba_cpu.vector import (
    LANES,
    absolute,
    cast,
    fma,
    full,
    load,
    maximum,
    store,
    where,
)


@kernel
def walk_squares(
    xi: Array | None,
    below: Array | None,
    shares: Array | None,
    gram: Array | None,
    ranks: Array | None,
    weights: Array,
    steps: Array,
    m: int,
    splits: int,
    adds_splits: bool,
    sums: Array,
    points_above: Array,
    out: Array,
    signal: Array,
) -> None:
    """T, S or Q. The scratch space is `sums` (splits, 2, LANES) float64, for A_j and B_j, and
    `points_above` (n, LANES) int32, which must start as zeros."""
    zero, none, one = full(0, np.float64, LANES), full(0, np.int32, LANES), full(1, np.int32, LANES)
    whole = zero  # A_k
    for row in range(m + len(steps)):
        if should_stop(signal):
            return
        k, new = row + 1, row + 1 - m
        # The first pass finds C(k) and the sum of G, over the learning rows and over all rows.
        first_count = first_shared = count = shared = factor = last_term = zero
        if xi is not None and below is not None and shares is not None and gram is not None:
            share, products = shares[row], gram[max(new - 1, 0)]
            for i in range(max(k, m)):
                value = cast(load(xi, (i,), LANES), np.float64)
                count = fma(value, below[row, i] - share, count)
                shared = fma(value, products[i], shared)
                if i == m - 1:
                    first_count, first_shared = count, shared
            factor = cast(load(xi, (row,), LANES), np.float64)
            last_term = factor * products[row]
        if ranks is not None:
            # G_ik is the count of points above the higher of the two rows.
            point, lower, higher = load(ranks, (row,), LANES), none, none
            first_lower = first_higher = none
            for i in range(max(k, m)):
                is_lower, above = point >= load(ranks, (i,), LANES), load(points_above, (i,), LANES)
                lower += where(is_lower, one, none)
                higher += where(is_lower, none, above)
                store(points_above, (i,), above + where(is_lower, one, none))
                if i == m - 1:
                    first_lower, first_higher = lower, higher
            first_count, count = cast(first_lower, np.float64), cast(lower, np.float64)
            factor, last_term = full(1, np.float64, LANES), k - count
            first_shared = fma(last_term, first_count, cast(first_higher, np.float64))
            shared = fma(last_term, count, cast(higher, np.float64))
            if new > 0:
                store(points_above, (row,), cast(last_term, np.int32) + one)
        if new <= 0:
            whole = fma(count, count, whole)
            continue
        if new <= splits:
            store(sums, (new - 1, 0), whole)
            store(sums, (new - 1, 1), whole)
        total = count
        whole += factor * (shared + shared - last_term) + total * total
        # The second pass goes through the splits.
        count, shared, found = first_count, first_shared, zero
        for split in range(min(new, splits)):
            j = m + split
            own = fma(count, count, load(sums, (split, 0), LANES))
            crossed = fma(count, total, fma(factor, shared, load(sums, (split, 1), LANES)))
            store(sums, (split, 0), own)
            store(sums, (split, 1), crossed)
            value = fma(own, float(k * k), fma(crossed, -2.0 * k * j, whole * float(j * j)))
            value *= weights[0, split] * weights[1, new - 1 - split]
            found = found + value if adds_splits else maximum(value, found)
            if xi is not None and below is not None and shares is not None and gram is not None:
                value = cast(load(xi, (j,), LANES), np.float64)
                count = fma(value, below[row, j] - share, count)
                shared = fma(value, products[j], shared)
            if ranks is not None:
                is_lower = point >= load(ranks, (j,), LANES)
                count += cast(where(is_lower, one, none), np.float64)
                above = load(points_above, (j,), LANES)
                shared += where(is_lower, last_term, cast(above, np.float64))
        step = steps[new - 1]
        store(out, (step,), maximum(found * weights[2, new - 1], load(out, (step,), LANES)))


@kernel
def walk_peaks(
    xi: Array | None,
    below: Array | None,
    shares: Array | None,
    ranks: Array | None,
    weights: Array,
    steps: Array,
    m: int,
    splits: int,
    means: Array,
    out: Array,
    signal: Array,
) -> None:
    """R or P, one point at a time. D is j k times the difference of two means, C_j / j - C_k / k.

    The scratch space `means` is (new rows + 1, LANES). It has the type of the paths, as `weights`
    does, whose first row has been multiplied by j and whose last by k.
    """
    n, zero, one = m + len(steps), full(0, np.float64, LANES), full(1, np.float64, LANES)
    for point in range(n):
        if should_stop(signal):
            return
        count = centre = zero
        if ranks is not None:
            own = load(ranks, (point,), LANES)
            centre = cast(own, np.float64) / float(n)  # keeps the digits of the differences
        for i in range(n):
            if xi is not None and below is not None and shares is not None:
                value = cast(load(xi, (i,), LANES), np.float64)
                count = fma(value, below[point, i] - shares[point], count)
            if ranks is not None:
                count += where(own >= load(ranks, (i,), LANES), one, zero)
            if i >= m - 1:
                store(means, (i + 1 - m,), cast(count * (1 / (i + 1)) - centre, means))
        for new in range(max(point - m, 0), len(steps)):
            last, found = load(means, (new + 1,), LANES), cast(zero, means)
            for split in range(min(new + 1, splits)):
                size = absolute(load(means, (split,), LANES) - last)
                found = maximum(size * (weights[0, split] * weights[1, new - split]), found)
            value = cast(found * weights[2, new], np.float64)
            store(out, (steps[new],), maximum(value, load(out, (steps[new],), LANES)))
