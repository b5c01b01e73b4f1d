"""The kernel for `ScorePlan`: a vector of replicates walks the rows, with a sum for each score.

`scores` is (samples, n, K), and draws are laid out as in `draws`. The scratch space is `sums`
(2 + p, K, LANES) float64: the sums so far, over all the rows, and along each of the p columns of
the basis. hat has no basis, and keeps the running sums of its scores in the third place.
"""

from __future__ import annotations

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._backends.base import PEAK, RANGE, SIGNED, ScorePlan
from gpu_npcp._backends.numba_cpu.compiler import helper, keep_rolled, kernel, on_stack, should_stop
from gpu_npcp._backends.numba_cpu.vector import (
    LANES,
    absolute,
    cast,
    fma,
    full,
    gather,
    lane_max,
    lane_sum,
    load,
    maximum,
    minimum,
    store,
)

WIDE = 16
_CACHED_SCORES = 1 << 16


def count_wide(plan: ScorePlan) -> int:
    """Return how many of the first scores `_sweep_wide` can take. They are all treated alike."""
    if not plan.permutes or plan.loadings is not None or plan.columns > 1 or plan.form == RANGE:
        return 0
    return (plan.regressed or len(plan.floors)) // WIDE * WIDE


def in_blocks(scores: Array, wide: int) -> Array:
    """Return the first scores as (samples, blocks, n, WIDE), or no blocks if they fit the cache.

    A block that lay across long rows would be fetched from memory one row at a time.
    """
    samples, n, count = scores.shape
    blocks = wide // WIDE if n * count > _CACHED_SCORES else 0
    by_row = scores[..., : blocks * WIDE].reshape(samples, n, blocks, WIDE)
    return by_row.swapaxes(1, 2).copy()


@helper
def _sweep_wide(
    scores: Array,
    rows: Array,
    column: Array,
    regresses: bool,
    weights: Array,
    floors: Array,
    leak: float,
    form: int,
    totals: Array,
) -> None:
    """Add WIDE permuted scores to the (n, LANES) totals, with a vector along the scores.

    A vector of replicates would have to gather each score. `column` is the basis, or zeros.
    """
    n = len(rows)
    floor = load(floors, (0,), WIDE)
    has_floors = lane_max(floor) > 0
    for lane in range(LANES):
        along = so_far = full(0, np.float64, WIDE)
        for i in range(n * regresses):
            keep_rolled()
            along = fma(load(scores, (np.uint32(rows[i, lane]),), WIDE), column[i], along)
        for k in range(n - 1):
            keep_rolled()
            so_far += fma(along, -column[k], load(scores, (np.uint32(rows[k, lane]),), WIDE))
            if form == PEAK:
                totals[k, lane] = max(totals[k, lane], lane_max(absolute(so_far)) * abs(weights[k]))
            elif has_floors:
                squares = so_far * so_far * weights[k] ** 2
                totals[k, lane] += lane_sum(maximum(squares - floor, squares * leak))
            else:
                totals[k, lane] += lane_sum(so_far * so_far) * weights[k] ** 2


@kernel
def sweep_scores(
    scores: Array,
    blocks: Array,
    xi: Array | None,
    alpha: Array | None,
    rows: Array | None,
    weights: Array,
    basis: Array | None,
    loadings: Array | None,
    columns: int | None,
    regressed: int,
    channels: Array,
    repeats: Array,
    floors: Array,
    leak: float,
    form: int,
    averages: bool,
    sums: Array,
    wide: int,
    totals: Array | None,
    of_basis: Array,
    aligned: Array,
    first_group: int,
    out: Array,
    signal: Array,
) -> None:
    """Write the replicates for multipliers `xi` or permuted `rows` to their place in `out`.

    `columns` is the number of columns of a basis that has several. An argument that is None takes
    its code out of the compiled kernel. The first `wide` scores go by way of more scratch
    space: `totals` (n, LANES), `of_basis` (n,), which starts as zeros, and `aligned` (n, WIDE).
    They are read from the `blocks` of `in_blocks`, if there are any.
    """
    samples, n, count = scores.shape
    sources = groups = 0
    if xi is not None:
        sources, groups, _, _ = xi.shape
    if rows is not None:
        sources, groups, _, _ = rows.shape
    zero = full(0, np.float64, LANES)
    results = on_stack((1, LANES), np.float64)
    for job in range(samples * groups):
        s = job // groups
        g = job % groups
        source = s % sources
        for j in range(len(sums) * count):
            keep_rolled()
            store(sums, (0, j), zero)
        if rows is not None and totals is not None:
            for k in range(n):
                keep_rolled()
                store(totals, (k,), zero)
                if basis is not None:
                    of_basis[k] = basis[s, k, 0]
            own = weights[s, 0 if regressed else 1]
            for first in range(0, wide, WIDE):
                for i in range(n):
                    keep_rolled()
                    if blocks.shape[1]:
                        store(aligned, (i,), load(blocks, (s, first // WIDE, i), WIDE))
                    else:
                        store(aligned, (i,), load(scores, (s, i, first), WIDE))
                _sweep_wide(
                    aligned,
                    rows[source, g],
                    of_basis,
                    regressed > 0,
                    own,
                    floors[first:],
                    leak,
                    form,
                    totals,
                )
        if xi is not None:  # permuted scores add up to zero
            for i in range(n):
                value = cast(load(xi, (source, g, i), LANES), np.float64)
                for j in range(count):
                    keep_rolled()
                    store(sums, (1, j), fma(value, scores[s, i, j], load(sums, (1, j), LANES)))
        if basis is not None:
            for column in range(basis.shape[2]):
                for i in range(n):
                    entry = basis[s, i, column]
                    if xi is not None:
                        value = cast(load(xi, (source, g, i), LANES), np.float64) * entry
                    if rows is not None:
                        places = cast(load(rows, (source, g, i), LANES), np.int64) * count
                    for j in range(wide, regressed):
                        keep_rolled()
                        if loadings is not None and repeats[j]:
                            continue
                        along = load(sums, (2 + column, j), LANES)
                        if xi is not None:
                            along = fma(value, scores[s, i, j], along)
                        if rows is not None:
                            along = fma(gather(scores, (s, 0, j), places), entry, along)
                        store(sums, (2 + column, j), along)

        highest = lowest = summed = zero
        for k in range(n - 1):
            if k % 1024 == 0 and should_stop(signal):
                return
            if xi is not None:
                value = cast(load(xi, (source, g, k), LANES), np.float64)
            if rows is not None:
                places = cast(load(rows, (source, g, k), LANES), np.int64) * count
            if alpha is not None:
                factor = zero - cast(load(alpha, (source, g, k + 1), LANES), np.float64)
            if basis is not None:
                first_entry = -basis[s, k, 0]
            total = process = rest = zero
            if totals is not None:
                total = load(totals, (k,), LANES)
            t = (k + 1) / n
            of_regressed = weights[s, 0, k]
            of_others = weights[s, 1, k]
            for j in range(wide, count):
                keep_rolled()
                so_far = load(sums, (0, j), LANES)
                if loadings is None or not repeats[j]:
                    # With no loadings, the term goes straight into the sum so far.
                    rest = so_far if loadings is None else load(sums, (1, j), LANES) * (-1 / n)
                    if xi is not None:
                        rest = fma(value, scores[s, k, j], rest)
                    if rows is not None:
                        rest += gather(scores, (s, 0, j), places)
                    if basis is not None:
                        rest = fma(load(sums, (2, j), LANES), first_entry, rest)
                    if basis is not None and columns is not None:
                        for column in range(1, columns):
                            keep_rolled()
                            rest = fma(
                                load(sums, (2 + column, j), LANES), -basis[s, k, column], rest
                            )
                if loadings is None:
                    so_far = rest
                    process = fma(load(sums, (1, j), LANES), -t, so_far)
                    weight = of_regressed if j < regressed else of_others
                else:
                    so_far = process = fma(rest, loadings[s, channels[j], k], so_far)
                    weight = weights[s, channels[j], k]
                store(sums, (0, j), so_far)
                if alpha is not None:
                    observed = load(sums, (2, j), LANES) + scores[s, k, j]
                    store(sums, (2, j), observed)
                    process = fma(observed, factor, process)
                process *= weight
                if form == PEAK:
                    total = maximum(absolute(process), total)
                else:
                    square = process * process
                    total += maximum(square - floors[j], square * leak)
            if form == RANGE:
                total = process
                lowest = minimum(process, lowest)
            if form == SIGNED:
                total = process
            highest = maximum(total, highest)
            summed += total

        store(results, (0,), summed / n if averages else highest - lowest)
        first = (first_group + g) * LANES
        for lane in range(min(LANES, out.shape[1] - first)):
            keep_rolled()
            out[s, first + lane] = results[0, lane]
