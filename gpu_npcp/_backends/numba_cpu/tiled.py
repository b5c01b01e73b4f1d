"""Peaks over all rankings for check, from the few cells that could be one.

The (k, q) plane of each ranking is cut into tiles: a chunk of up to CHUNK splits after k0, by a
block of neighbouring points that ends at an anchor a. With X_k the sum of the multipliers up to k
and Y the process's drift, and S the rows ranked above point q and up to a,

    D(k, q) = D(k, a) + (D(k0, q) - D(k0, a)) - sum_{i in S, k0 < i <= k} xi_i
              + (t_k - t_k0) (Y_a - Y_q) + |S| (X_k - X_k0) / n.

The first term takes one column of the tile, and the second one row. The other three lie in ranges
that cost next to nothing. So a sure bound on a tile costs a sixteenth of its cells, and the tile is
swept only for the replicates in which that bound exceeds the peak found so far.

Arrays are laid out as in `dense`. The scratch space is `blocks` (3, m, width) int32 and `bounds`
(7, m, width, LANES), whose rows are named below; `block_of` (m, n) int32; and `steps` (n, LANES).
`width` is a multiple of TILE, and a block spans at most `span` ranks, with span * width >= n.
"""

from __future__ import annotations

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from gpu_npcp._arrays import Array
from gpu_npcp._backends.numba_cpu.compiler import helper, keep_rolled, kernel, on_stack, should_stop
from gpu_npcp._backends.numba_cpu.vector import (
    LANES,
    TILE_BYTES,
    absolute,
    cast,
    fma,
    full,
    load,
    load_tile,
    maximum,
    minimum,
    pack_mask,
    plus_lane_number,
    spread_tile,
    store,
    where,
)

CHUNK, TILE = 32, 8
_EDGE = 16
"""The first chunk and the last are this short. Peaks are low there, so few tiles can be skipped."""
_CROWD = LANES // 3 + 1
"""From so many replicates on, a tile is swept for all of them together."""
_STAIRS, _MEANS = CHUNK + 1, CHUNK * LANES

# Rows of `blocks`: the ranks of a block's first point and of its anchor; and a ranking's blocks.
_FIRST, _ANCHOR, _COUNT = range(3)
# Rows of `bounds`. The first three are of the drift: its step at the anchor, and the middle and the
# half-width of what it adds within a tile. Then D(k0, a), and the same two of all that is added;
# and D at the chunk's end.
_DRIFT, _DRIFT_MIDDLE, _DRIFT_HALF, _START, _MIDDLE, _HALF, _END = range(7)


def shape_for(n: int) -> tuple[int, int, int]:
    """Return the width, the span and the reuse. The peaks of a long series allow looser bounds."""
    width = TILE * max(1, round(n / (TILE * min(max(24, 0.9 * n**0.5), 64))))
    return width, -(-n // width), min(max(1, n // 1000), 4)


@helper
def _lay_out(ranks: Array, order: Array, span: int, j: int, blocks: Array, block_of: Array) -> None:
    """Blocks hold whole tied groups. Unused ones get the last point, where the process is zero."""
    n, place = len(ranks), 0
    for block in range(blocks.shape[2]):
        first = ranks[order[min(place, n - 1)]]
        if place < n:
            blocks[_COUNT, j, 0] = block + 1
        while place < n and ranks[order[place]] < first + span:
            keep_rolled()
            block_of[j, order[place]] = block
            place += 1
        blocks[_FIRST, j, block], blocks[_ANCHOR, j, block] = first, place


@helper
def _sum_blocks(steps: Array, order: Array, blocks: Array, j: int, row: int, bounds: Array) -> None:
    """Add up the steps in order of rank. Three rows of `bounds` get the sum at each anchor, and the
    middle and the half-width of the block's sums less that.
    """
    total = zero = cast(full(0, np.float32, LANES), steps)
    place = 0
    for block in range(blocks.shape[2]):
        local = zero
        for at in range(place, blocks[_FIRST, j, block]):
            keep_rolled()
            local += load(steps, (np.uint32(order[np.uint32(at)]),), LANES)
        lowest = highest = local
        place = blocks[_ANCHOR, j, block]
        for at in range(blocks[_FIRST, j, block], place):
            local += load(steps, (np.uint32(order[np.uint32(at)]),), LANES)
            lowest, highest = minimum(lowest, local), maximum(highest, local)
        total += local
        store(bounds, (row, j, block), total)
        store(bounds, (row + 1, j, block), (highest + lowest) * 0.5 - local)
        store(bounds, (row + 2, j, block), (highest - lowest) * 0.5)


@helper
def _sweep_tile(
    ranks: Array,
    order: Array,
    xi: Array,
    start: int,
    rows: int,
    ends: tuple[int, int],
    lanes: int,
    column: Array,
    stairs: Array,
    means: Array,
    best: Array,
) -> None:
    """Raise `best` to the tile's peaks, going down from the anchor, for a mask of lanes.

    Each replicate has a vector along k, unless there are many. Both ways round alike.
    """
    (first, anchor), crowd, rest = ends, 0, lanes
    while rest:
        crowd, rest = crowd + 1, rest & rest - 1
    if crowd >= _CROWD:
        for k in range(0, rows, TILE_BYTES // xi.itemsize):
            tile, mean = load_tile(column, (k,)), load_tile(means, (0, k * LANES))
            peaks = maximum(absolute(tile), load_tile(best, (k,)))
            for at in range(anchor - 1, first - 1, -1):
                row = order[np.uint32(at)]
                stair = spread_tile(stairs, (min(max(row - start, 0), CHUNK), k))
                tile += fma(stair, load(xi, (np.uint32(row),), LANES), mean)
                if ranks[np.uint32(order[np.uint32(at - 1)])] == at:
                    peaks = maximum(absolute(tile), peaks)
            store(best, (k,), peaks)
        return
    turned = on_stack((1, CHUNK), xi)
    while lanes:
        lane = trailing_zeros(lanes)
        lanes &= lanes - 1
        for k in range(CHUNK):
            keep_rolled()
            turned[0, k] = column[k, lane]
        values, own_mean = load(turned, (0,), CHUNK), load(means, (1, lane * CHUNK), CHUNK)
        largest = absolute(values)
        for at in range(anchor - 1, first - 1, -1):
            keep_rolled()
            row = order[np.uint32(at)]
            own_stair = load(stairs, (min(max(row - start, 0), CHUNK),), CHUNK)
            values += fma(own_stair, xi[np.uint32(row), lane], own_mean)
            if ranks[np.uint32(order[np.uint32(at - 1)])] == at:
                largest = maximum(absolute(values), largest)
        store(turned, (0,), largest)
        for k in range(rows):
            keep_rolled()
            best[k, lane] = max(best[k, lane], turned[0, k])


@helper
def _prepare(
    xi: Array, start: int, rows: int, so_far: Array, total: Array, stairs: Array, means: Array
) -> tuple[Array, Array, Array]:
    """Fill what going down a rank adds at each split: stairs[place of the row] times its
    multiplier, and means, by split and by lane. Return X at the end, and the range of X - X_k0.
    """
    n, times = len(xi), plus_lane_number(full(start + 1, np.float64, CHUNK))
    for place in range(_STAIRS):
        keep_rolled()
        t = times * (1 / n)
        store(stairs, (place,), cast(where(times > start + place, t - 1.0, t), xi))
    moved = lowest = highest = cast(full(0, np.float32, LANES), xi)
    for k in range(CHUNK):
        if k < rows:
            value = load(xi, (start + k,), LANES)
            so_far, moved = so_far + cast(value, np.float64), moved + value
            lowest, highest = minimum(lowest, moved), maximum(highest, moved)
        store(means, (0, k * LANES), cast(fma(total, (start + k + 1) / -n, so_far) * (1 / n), xi))
        for lane in range(LANES):
            keep_rolled()
            means[1, lane * CHUNK + k] = means[0, k * LANES + lane]
    return so_far, lowest, highest


@helper
def _widen(
    xi: Array, start: int, rows: int, low: Array, high: Array, block_of: Array, bounds: Array
) -> Array:
    """Add the last three terms to the bounds. Return each lane's leading block at k0."""
    _, m, width, _ = bounds.shape
    lead, leader = low - 1.0, full(0, np.int32, LANES)
    for j in range(m):
        for block in range(width):
            keep_rolled()
            middle = load(bounds, (_MIDDLE, j, block), LANES)
            half = load(bounds, (_HALF, j, block), LANES)
            size = absolute(load(bounds, (_START, j, block), LANES) + middle) + half
            leader, lead = where(size > lead, j * width + block, leader), maximum(size, lead)
            middle = fma(load(bounds, (_DRIFT_MIDDLE, j, block), LANES), rows, middle)
            half = fma(load(bounds, (_DRIFT_HALF, j, block), LANES), rows, half)
            store(bounds, (_MIDDLE, j, block), fma(high + low, 0.5, middle))
            store(bounds, (_HALF, j, block), fma(high - low, 0.5, half))
        for i in range(start, start + rows):
            keep_rolled()
            value, own = load(xi, (i,), LANES) * 0.5, np.uint32(block_of[j, i])
            store(bounds, (_MIDDLE, j, own), load(bounds, (_MIDDLE, j, own), LANES) - value)
            store(bounds, (_HALF, j, own), load(bounds, (_HALF, j, own), LANES) + absolute(value))
    return leader


@helper
def _follow(
    ranks: Array,
    xi: Array,
    start: int,
    rows: int,
    j: int,
    first: int,
    blocks: Array,
    bounds: Array,
    best: Array,
    columns: Array,
    excesses: Array,
) -> None:
    """Follow TILE anchors, from `first` on, through the chunk. `columns` gets their values plus
    the middles, and `excesses` how far each tile's bound exceeds the peak at some split.
    """
    centred, anchors = on_stack((CHUNK, TILE), xi), load(blocks, (_ANCHOR, j, first), TILE)
    down = cast(cast(anchors, np.float64) * (-1 / len(ranks)), xi)
    for k in range(rows):
        keep_rolled()
        store(centred, (k,), where(anchors >= ranks[start + k], down + 1.0, down))
    for q in range(0, TILE, TILE_BYTES // xi.itemsize):
        drift, block = load_tile(bounds, (_DRIFT, j, first + q)), first + q
        state = load_tile(bounds, (_START, j, block)) + load_tile(bounds, (_MIDDLE, j, block))
        excess = drift - np.inf
        for k in range(rows):
            keep_rolled()
            state += fma(spread_tile(centred, (k, q)), load(xi, (start + k,), LANES), drift)
            store(columns, (k, q), state)
            excess = maximum(absolute(state) - load(best, (k,), LANES), excess)
        store(excesses, (q,), excess + load_tile(bounds, (_HALF, j, block)))
        store(bounds, (_END, j, block), state - load_tile(bounds, (_MIDDLE, j, block)))


@kernel
def tiled_peaks(
    all_ranks: Array,
    all_orders: Array,
    all_xi: Array,
    span: int,
    reuse: int,
    blocks: Array,
    block_of: Array,
    bounds: Array,
    steps: Array,
    peaks: Array,
    signal: Array,
) -> None:
    """Fill the profiles of sqrt(n) D. One row serves `reuse` chunks, whose ranges then add up."""
    samples, m, n = all_ranks.shape
    width, zero = blocks.shape[2], cast(full(0, np.float32, LANES), all_xi)
    best, column = on_stack((CHUNK, LANES), all_xi), on_stack((CHUNK, LANES), all_xi)
    stairs, means = on_stack((_STAIRS, CHUNK), all_xi), on_stack((2, _MEANS), all_xi)
    columns, excesses = on_stack((CHUNK, TILE, LANES), all_xi), on_stack((TILE, LANES), all_xi)
    leaders = on_stack((1, LANES), np.int32)
    for job in range(samples * all_xi.shape[1]):
        s, g = job // all_xi.shape[1], job % all_xi.shape[1]
        xi, ranks, order = all_xi[s % len(all_xi), g], all_ranks[s], all_orders[s]
        for j in range(m if g == 0 else 0):
            _lay_out(ranks[j], order[j], span, j, blocks, block_of)
        so_far = total = full(0, np.float64, LANES)
        for i in range(n):
            keep_rolled()
            total += cast(load(xi, (i,), LANES), np.float64)

        start = rows = chunk = 0  # with no rows, the turn finds the drift
        while start < n - 1:
            if should_stop(signal):
                return
            t = start / n if rows else 1 / n
            mean = cast(fma(total, -t, so_far) * (1 / n), xi)
            afresh = chunk < 2 or chunk % reuse == 0
            for i in range(n if afresh else 0):
                keep_rolled()
                store(steps, (i,), load(xi, (i,), LANES) * ((i < start) - t) - mean)
            for j in range(m):
                if afresh:
                    _sum_blocks(steps, order[j], blocks, j, _START if rows else _DRIFT, bounds)
                for block in range(0 if afresh else blocks[_COUNT, j, 0]):
                    keep_rolled()
                    store(bounds, (_START, j, block), load(bounds, (_END, j, block), LANES))
            if rows:
                so_far, low, high = _prepare(xi, start, rows, so_far, total, stairs, means)
                low, high = low * (span / n), high * (span / n)
                store(leaders, (0,), _widen(xi, start, rows, low, high, block_of, bounds))
                for k in range(CHUNK):
                    keep_rolled()
                    store(best, (k,), zero)
                    store(column, (k,), zero)

            # Each lane's leader goes first, which rules out nearly all the other tiles.
            turn = -LANES if start else 0
            while rows and turn < m * width:
                place = turn if turn >= 0 else int(leaders[0, turn + LANES])
                j, first = place // width, place % width // TILE * TILE
                _follow(
                    ranks[j], xi, start, rows, j, first, blocks, bounds, best, columns, excesses
                )
                suspects, lanes = 0, -1
                for q in range(TILE):
                    keep_rolled()
                    suspects |= (pack_mask(load(excesses, (q,), LANES) > 0.0) != 0) << q
                if turn < 0:
                    turn, suspects, lanes = turn + 1, 1 << place % TILE, 1 << turn + LANES
                else:
                    turn = turn + TILE if first + TILE < blocks[_COUNT, j, 0] else (j + 1) * width
                while suspects:
                    q = trailing_zeros(suspects)
                    suspects &= suspects - 1
                    middle = load(bounds, (_MIDDLE, j, first + q), LANES)
                    for k in range(rows):
                        keep_rolled()
                        store(column, (k,), load(columns, (k, q), LANES) - middle)
                    ends = blocks[_FIRST, j, first + q], blocks[_ANCHOR, j, first + q]
                    mask = lanes & pack_mask(load(excesses, (q,), LANES) > 0.0)
                    _sweep_tile(
                        ranks[j], order[j], xi, start, rows, ends, mask, column, stairs, means, best
                    )
            for k in range(rows):
                keep_rolled()
                store(peaks, (s, g, start + k), load(best, (k,), LANES))
            start, chunk = start + rows, chunk + 1
            left = n - 1 - start
            rows = min(left, _EDGE) if not start or left <= _EDGE else min(CHUNK, left - _EDGE)
