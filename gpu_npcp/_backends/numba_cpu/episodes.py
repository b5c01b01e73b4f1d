"""The kernel for a `ScorePlan` with episodes. A vector holds replicates.

`scores` is (samples, n, K), and the permuted rows are laid out as in `draws`. The scratch space is
`sums`, (K, n + 1, LANES) float64: the sum of each score's residuals up to each split.
"""

from __future__ import annotations

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._backends.base import PEAK, SIGNED
from gpu_npcp._backends.numba_cpu.compiler import helper, keep_rolled, kernel, on_stack, should_stop
from gpu_npcp._backends.numba_cpu.vector import (
    LANES,
    absolute,
    cast,
    fma,
    full,
    gather,
    load,
    maximum,
    minimum,
    store,
)


@helper
def _sum_residuals(scores: Array, j: int, rows: Array, basis: Array, p: int, sums: Array) -> None:
    """Fill the (n + 1, LANES) sums of score j, regressed on the first p columns of the basis."""
    n, count = scores.shape
    zero = full(0, np.float64, LANES)
    for i in range(n):
        keep_rolled()
        places = cast(load(rows, (i,), LANES), np.int64) * count
        store(sums, (i + 1,), gather(scores, (0, j), places))
    for column in range(p):
        along = zero
        for i in range(n):
            keep_rolled()
            along = fma(load(sums, (i + 1,), LANES), basis[i, column], along)
        for i in range(n):
            keep_rolled()
            store(sums, (i + 1,), fma(along, -basis[i, column], load(sums, (i + 1,), LANES)))
    so_far = zero
    store(sums, (0,), zero)
    for i in range(1, n + 1):
        keep_rolled()
        so_far += load(sums, (i,), LANES)
        store(sums, (i,), so_far)


@kernel
def scan_episodes(
    scores: Array,
    rows: Array,
    basis: Array,
    regressed: int,
    floors: Array,
    leak: float,
    form: int,
    lengths: Array,
    factors: Array,
    first: int,
    last: int,
    sums: Array,
    first_group: int,
    out: Array,
    signal: Array,
) -> None:
    """Write the replicates to their place in `out`. The (samples, n, p) basis may be empty."""
    samples, n, count = scores.shape
    sources, groups, _, _ = rows.shape
    zero = full(0, np.float64, LANES)
    results = on_stack((1, LANES), np.float64)
    for job in range(samples * groups):
        s = job // groups
        g = job % groups
        for j in range(count):
            p = basis.shape[2] if j < regressed else 0
            _sum_residuals(scores[s], j, rows[s % sources, g], basis[s], p, sums[j])
        highest = zero
        for at in range(len(lengths)):
            if should_stop(signal):
                return
            length = lengths[at]
            factor = factors[at]
            end = min(last, n - length) + 1
            if count == 1:  # every form then needs only the two extreme sums
                most = least = zero
                for k in range(first, end):
                    keep_rolled()
                    within = load(sums, (0, k + length), LANES) - load(sums, (0, k), LANES)
                    most = maximum(within, most)
                    least = minimum(within, least)
                if form == SIGNED:
                    total = maximum(most * factor, least * factor)
                else:
                    total = maximum(most, zero - least) * abs(factor)
                    if form != PEAK:
                        total = maximum(total * total - floors[0], total * total * leak)
                highest = maximum(total, highest)
                continue
            for k in range(first, end):
                total = zero
                for j in range(count):
                    keep_rolled()
                    within = load(sums, (j, k + length), LANES) - load(sums, (j, k), LANES)
                    within *= factor
                    if form == PEAK:
                        total = maximum(absolute(within), total)
                    else:
                        square = within * within
                        total += maximum(square - floors[j], square * leak)
                highest = maximum(total, highest)
        store(results, (0,), highest)
        start = (first_group + g) * LANES
        for lane in range(min(LANES, out.shape[1] - start)):
            keep_rolled()
            out[s, start + lane] = results[0, lane]
