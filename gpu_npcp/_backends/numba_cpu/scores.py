"""The kernel for `ScorePlan`: a vector of replicates walks the rows, with a sum for each score.

`scores` is (samples, n, K), and draws are laid out as in `draws`. The scratch space is `sums`
(2, K, LANES) float64: the sums so far, and over all the rows.
"""

from __future__ import annotations

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._backends.numba_cpu.compiler import keep_rolled, kernel, on_stack, should_stop
from gpu_npcp._backends.numba_cpu.vector import (
    LANES,
    cast,
    fma,
    full,
    gather,
    load,
    maximum,
    minimum,
    store,
)
from gpu_npcp._maths.features.base import LEAK


@kernel
def sweep_scores(
    scores: Array,
    xi: Array | None,
    rows: Array | None,
    weights: Array,
    floors: Array,
    takes_range: bool,
    sums: Array,
    first_group: int,
    out: Array,
    signal: Array,
) -> None:
    """Write the replicates for multipliers `xi` or permuted `rows` to their place in `out`."""
    samples, n, count = scores.shape
    sources = groups = 0
    if xi is not None:
        sources, groups, _, _ = xi.shape
    if rows is not None:
        sources, groups, _, _ = rows.shape
    zero, results = full(0, np.float64, LANES), on_stack((1, LANES), np.float64)
    for job in range(samples * groups):
        s, g = job // groups, job % groups
        source = s % sources
        for j in range(2 * count):
            keep_rolled()
            store(sums, (0, j), zero)
        if xi is not None:  # permuted scores add up to zero
            for i in range(n):
                value = cast(load(xi, (source, g, i), LANES), np.float64)
                for j in range(count):
                    keep_rolled()
                    store(sums, (1, j), fma(value, scores[s, i, j], load(sums, (1, j), LANES)))
        highest = lowest = zero
        for k in range(n - 1):
            if k % 1024 == 0 and should_stop(signal):
                return
            if xi is not None:
                value = cast(load(xi, (source, g, k), LANES), np.float64)
            if rows is not None:
                places = cast(load(rows, (source, g, k), LANES), np.int64) * count
            total = process = zero
            weight, t = weights[k], (k + 1) / n
            for j in range(count):
                keep_rolled()
                so_far = load(sums, (0, j), LANES)
                if xi is not None:
                    so_far = fma(value, scores[s, k, j], so_far)
                if rows is not None:
                    so_far += gather(scores, (s, 0, j), places)
                store(sums, (0, j), so_far)
                process = fma(load(sums, (1, j), LANES), -t, so_far) * weight
                square = process * process
                total += maximum(square - floors[j], square * LEAK)
            if takes_range:
                total, lowest = process, minimum(process, lowest)
            highest = maximum(total, highest)
        store(results, (0,), highest - lowest)
        first = (first_group + g) * LANES
        for lane in range(min(LANES, out.shape[1] - first)):
            keep_rolled()
            out[s, first + lane] = results[0, lane]
