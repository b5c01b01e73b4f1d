"""The kernel for `ScorePlan`: a vector of replicates walks the rows, with a sum for each score.

`scores` is (samples, n, K), and draws are laid out as in `draws`. The scratch space is `sums`
(3, K, LANES) float64: the sums so far, over all the rows, and of the ramp's term or hat's.
"""

from __future__ import annotations

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._backends.base import PEAK, RANGE
from gpu_npcp._backends.numba_cpu.compiler import keep_rolled, kernel, on_stack, should_stop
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
from gpu_npcp._maths.features.base import LEAK


@kernel
def sweep_scores(
    scores: Array,
    xi: Array | None,
    alpha: Array | None,
    rows: Array | None,
    weights: Array,
    ramps: Array | None,
    tilted: int,
    floors: Array,
    form: int,
    averages: bool,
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
        for j in range(3 * count):
            keep_rolled()
            store(sums, (0, j), zero)
        if xi is not None:  # permuted scores add up to zero
            for i in range(n):
                value = cast(load(xi, (source, g, i), LANES), np.float64)
                for j in range(count):
                    keep_rolled()
                    store(sums, (1, j), fma(value, scores[s, i, j], load(sums, (1, j), LANES)))
        if ramps is not None:
            for i in range(n):
                if xi is not None:
                    value = cast(load(xi, (source, g, i), LANES), np.float64) * ramps[s, i]
                if rows is not None:
                    places = cast(load(rows, (source, g, i), LANES), np.int64) * count
                for j in range(tilted):
                    keep_rolled()
                    tilt = load(sums, (2, j), LANES)
                    if xi is not None:
                        tilt = fma(value, scores[s, i, j], tilt)
                    if rows is not None:
                        tilt = fma(gather(scores, (s, 0, j), places), ramps[s, i], tilt)
                    store(sums, (2, j), tilt)
        highest = lowest = summed = factor = zero
        for k in range(n - 1):
            if k % 1024 == 0 and should_stop(signal):
                return
            if xi is not None:
                value = cast(load(xi, (source, g, k), LANES), np.float64)
            if rows is not None:
                places = cast(load(rows, (source, g, k), LANES), np.int64) * count
            total = process = zero
            of_tilted, of_others, t = weights[s, 0, k], weights[s, 1, k], (k + 1) / n
            if ramps is not None:
                factor -= ramps[s, k]
            if alpha is not None:
                factor = zero - cast(load(alpha, (source, g, k + 1), LANES), np.float64)
            for j in range(count):
                keep_rolled()
                so_far = load(sums, (0, j), LANES)
                if xi is not None:
                    so_far = fma(value, scores[s, k, j], so_far)
                if rows is not None:
                    so_far += gather(scores, (s, 0, j), places)
                store(sums, (0, j), so_far)
                process = fma(load(sums, (1, j), LANES), -t, so_far)
                if alpha is not None:
                    observed = load(sums, (2, j), LANES) + scores[s, k, j]
                    store(sums, (2, j), observed)
                    process = fma(observed, factor, process)
                if ramps is not None:
                    process = fma(load(sums, (2, j), LANES), factor, process)
                process *= of_tilted if j < tilted else of_others
                if form == PEAK:
                    total = maximum(absolute(process), total)
                else:
                    square = process * process
                    total += maximum(square - floors[j], square * LEAK)
            if form == RANGE:
                total, lowest = process, minimum(process, lowest)
            highest = maximum(total, highest)
            summed += total
        store(results, (0,), summed / n if averages else highest - lowest)
        first = (first_group + g) * LANES
        for lane in range(min(LANES, out.shape[1] - first)):
            keep_rolled()
            out[s, first + lane] = results[0, lane]
