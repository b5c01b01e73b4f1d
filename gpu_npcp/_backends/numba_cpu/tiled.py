"""Peaks over all rankings for check, from the few cells that could be one.

The plane of splits k and places p of each ranking is cut into tiles: a chunk of up to CHUNK splits,
from k0 to k1, by a block of neighbouring places. With s = (k - k0) / (k1 - k0),

    D(k, p) = (1 - s) D(k0, p) + s D(k1, p) + sum_i u_i (1{place of i < p} - p / n),

where i runs over the rows of the chunk alone, and u_i = (1{i < k} - s) xi_i. So the process is
worked out in full only at the ends of the chunks. Within a tile the last sum moves only by the u_i
of the few rows placed there, and by a small share of sum u_i. That gives a sure bound on the tile
for the price of one of its columns, a vector of replicates at a time. In a long series the same
formula gives the ends of several chunks from those of their stretch.

A tile is swept only for the replicates in which its bound exceeds the peak found so far. A sweep
takes one replicate, with a vector along k, so no replicate depends on its neighbours.

Arrays are laid out as in `dense`. The scratch space is `offsets` (m, blocks, span) and `block_of`
(m, n + CHUNK), both int32; `masks` (blocks,) int64; `ends` (2 or 4, m, blocks, 3, LANES); `inside`
(blocks, 2, LANES); and `steps` ((n + 1) LANES,). `shape_for` gives the sizes.
"""

from __future__ import annotations

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from gpu_npcp._arrays import Array
from gpu_npcp._backends.numba_cpu.compiler import helper, keep_rolled, kernel, on_stack, should_stop
from gpu_npcp._backends.numba_cpu.vector import (
    LANES,
    absolute,
    cast,
    fma,
    full,
    last_lane,
    load,
    maximum,
    minimum,
    pack_mask,
    plus_lane_number,
    running_sum,
    store,
    where,
)

CHUNK = 32
_TOGETHER = 4
"""So many tiles go side by side, which hides the time that one addition takes."""
_STAIRS = CHUNK + 1
_LEADERS = 2

# Entries of `ends`: the process where a tile starts, and its range as a middle and a half-width.
_START, _MIDDLE, _HALF = range(3)
# A replicate's vectors along k: its multipliers, what every row adds, and the peaks so far.
_XI, _MEAN, _PEAK = range(3)
# A chunk's vectors of replicates: the most that sum u_i moves a tile, the peaks so far less that,
# and the largest |u_i| of each row.
_DRIFT, _BAR, _SIZE = range(3)


def shape_for(n: int) -> tuple[int, int, int]:
    """Return the blocks of a ranking, the places of a block, and the chunks of a stretch.

    The peaks of a long series are high, and so allow looser bounds.
    """
    blocks = _TOGETHER * max(1, round(n / _TOGETHER / min(1.5 * n**0.5, 96)))
    return blocks, -(-n // blocks), min(max(1, n // 1000), 8)


@helper
def _clear(inside: Array) -> None:
    for entry in range(2 * len(inside)):
        keep_rolled()
        store(inside, (0, entry), cast(full(0, np.float32, LANES), inside))


@helper
def _add_inside(inside: Array, block: int, term: Array, size: Array) -> None:
    own = np.uint32(block)
    store(inside, (own, 0), load(inside, (own, 0), LANES) + term)
    store(inside, (own, 1), load(inside, (own, 1), LANES) + size)


@helper
def _lay_out(order: Array, offsets: Array, block_of: Array) -> None:
    """Note where in `steps` each place of each tile is. Padding points to the zeros at the end."""
    m, blocks, span = offsets.shape
    n = order.shape[1]
    for j in range(m):
        for block in range(blocks):
            for at in range(span):
                keep_rolled()
                row = np.uint32(n)
                if block * span + at < n:
                    row = np.uint32(order[j, block * span + at])
                block_of[j, row] = block
                offsets[j, block, at] = row * LANES


@helper
def _step(steps: Array, offset: int, sums: tuple[Array, ...]) -> tuple[Array, ...]:
    """Add a step to a tile's sum so far, and to the lowest and the highest of those sums."""
    local = sums[0] + load(steps, (np.uint32(offset),), LANES)
    return local, minimum(sums[1], local), maximum(sums[2], local)


@helper
def _finish_tile(end: Array, j: int, block: int, before: Array, sums: tuple[Array, ...]) -> Array:
    """Store a tile's entries of `ends`, and return the process after it."""
    local, low, high = sums
    store(end, (j, block, _START), before)
    store(end, (j, block, _MIDDLE), fma(high + low, 0.5, before))
    store(end, (j, block, _HALF), (high - low) * 0.5)
    return before + local


@helper
def _sum_tiles_at(
    split: int, xi: Array, total: Array, steps: Array, offsets: Array, end: Array
) -> None:
    """Work out the whole process at a split, by adding up the rows in each ranking's order."""
    m, blocks, span = offsets.shape
    n = len(xi)
    zero = cast(full(0, np.float32, LANES), steps)
    if split == 0 or split == n:
        for entry in range(3 * m * blocks):
            keep_rolled()
            store(end, (0, 0, entry), zero)
        return
    so_far = full(0, np.float64, LANES)
    for i in range(split):
        keep_rolled()
        so_far += cast(load(xi, (i,), LANES), np.float64)
    mean = cast(fma(total, -split / n, so_far) * (1 / n), xi)
    for i in range(n):
        keep_rolled()
        store(steps, (i * LANES,), load(xi, (i,), LANES) * ((i < split) - split / n) - mean)
    for j in range(m):
        process = zero
        for block in range(0, blocks, _TOGETHER):
            own = offsets[j, block:]
            a = b = c = d = (zero, zero, zero)
            for at in range(span):
                keep_rolled()
                a = _step(steps, own[0, at], a)
                b = _step(steps, own[1, at], b)
                c = _step(steps, own[2, at], c)
                d = _step(steps, own[3, at], d)
            process = _finish_tile(end, j, block, process, a)
            process = _finish_tile(end, j, block + 1, process, b)
            process = _finish_tile(end, j, block + 2, process, c)
            process = _finish_tile(end, j, block + 3, process, d)


@helper
def _interpolate(
    xi: Array,
    passed: int,
    block_of: Array,
    start: int,
    share: float,
    first: Array,
    last: Array,
    inside: Array,
    end: Array,
) -> None:
    """Fill `end` with bounds for a split within a stretch, from the `first` and the `last` of that.

    `xi` holds the stretch's rows, which begin at `start`. So many have `passed` at the split.
    """
    s = passed / len(xi)
    zero = cast(full(0, np.float32, LANES), xi)
    total = zero
    for i in range(len(xi)):
        keep_rolled()
        total = fma(load(xi, (i,), LANES), (i < passed) - s, total)
    drift = absolute(total) * (share / 2)
    for j in range(len(end)):
        _clear(inside)
        for i in range(len(xi)):
            keep_rolled()
            term = load(xi, (i,), LANES) * ((i < passed) - s)
            _add_inside(inside, block_of[j, start + i], term, absolute(term))
        below = zero
        for block in range(len(inside)):
            keep_rolled()
            held = fma(total, -share, load(inside, (block, 0), LANES))
            added = below, fma(held, 0.5, below), fma(load(inside, (block, 1), LANES), 0.5, drift)
            for entry in range(3):
                origin = load(first, (j, block, entry), LANES)
                line = fma(load(last, (j, block, entry), LANES) - origin, s, origin)
                store(end, (j, block, entry), line + added[entry])
            below += held


@helper
def _find_leaders(end: Array, leaders: Array) -> None:
    """Note each replicate's highest tile at the new end of a chunk, after that of the old."""
    leader = full(0, np.int32, LANES)
    most = cast(leader, end)
    for tile in range(end.shape[0] * end.shape[1]):
        keep_rolled()
        height = absolute(load(end, (0, tile, _MIDDLE), LANES))
        height += load(end, (0, tile, _HALF), LANES)
        leader = where(height > most, tile, leader)
        most = maximum(height, most)
    store(leaders, (0,), load(leaders, (1,), LANES))
    store(leaders, (1,), leader)


@helper
def _bridge(terms: Array, s: Array) -> Array:
    """Return the sum of (1{i < k} - s) times the terms, along k."""
    sums = running_sum(terms)
    return fma(s, -last_lane(sums), sums)


@helper
def _prepare(
    xi: Array,
    start: int,
    rows: int,
    s: Array,
    means: Array,
    span: int,
    stairs: Array,
    by_lane: Array,
    by_split: Array,
) -> Array:
    """Fill a chunk's vectors, and return the sum of its multipliers.

    `means` holds what is taken from every row at the two ends of the chunk. In a sweep, a row adds
    its multiplier times one of the `stairs`, and `_MEAN`.
    """
    n = len(xi)
    numbers = plus_lane_number(full(0, np.int32, CHUNK))
    t = cast(numbers + (start + 1), np.float64) * (1 / n)
    for place in range(_STAIRS):
        keep_rolled()
        store(stairs, (place,), cast(where(numbers < place, 0.0 - t, 1.0 - t), xi))
    so_far = total = cast(full(0, np.float32, LANES), xi)
    for k in range(CHUNK):
        keep_rolled()
        for lane in range(LANES):
            by_lane[lane, _XI, k] = xi[start + k, lane] if k < rows else 0
        if k < rows:
            total += load(xi, (start + k,), LANES)
    for k in range(rows):
        keep_rolled()
        value = load(xi, (start + k,), LANES)
        so_far += value
        drift = absolute(fma(total, (k + 1) / -rows, so_far)) * (span / 2 / n)
        store(by_split, (_DRIFT, k), drift)
        is_at_an_end = start == 0 or start + rows == n
        largest = 1.0 if is_at_an_end else max(k, rows - 1 - k) / rows
        store(by_split, (_SIZE, k), absolute(value) * largest)
    for lane in range(LANES):
        keep_rolled()
        line = fma(s, means[1, lane] - means[0, lane], means[0, lane])
        sums = _bridge(load(by_lane, (lane, _XI), CHUNK), s)
        store(by_lane, (lane, _MEAN), fma(sums, -1 / n, 0.0 - line))
        store(by_lane, (lane, _PEAK), s * 0.0)
    return total


@helper
def _sweep(
    ranks: Array,
    order: Array,
    xi: Array,
    lane: int,
    start: int,
    places: tuple[int, int],
    process: Array,
    stairs: Array,
    own: Array,
) -> bool:
    """Raise one replicate's peaks to those of a tile, and return whether any rose."""
    mean = load(own, (_MEAN,), CHUNK)
    peaks = load(own, (_PEAK,), CHUNK)
    for place in range(places[0], places[1]):
        keep_rolled()
        row = np.uint32(order[np.uint32(place)])
        stair = load(stairs, (min(max(row - start, 0), CHUNK),), CHUNK)
        process += fma(stair, xi[row, np.uint32(lane)], mean)
        if ranks[row] == place + 1:  # within a group of ties there is no point
            peaks = maximum(absolute(process), peaks)
    rose = pack_mask(peaks > load(own, (_PEAK,), CHUNK)) != 0
    store(own, (_PEAK,), peaks)
    return rose


@helper
def _sum_inside(xi: Array, block_of: Array, sizes: Array, inside: Array) -> None:
    """For each tile of one ranking, sum the chunk's rows that it holds: xi, and the `sizes`."""
    _clear(inside)
    for i in range(len(xi)):
        keep_rolled()
        _add_inside(inside, block_of[i], load(xi, (i,), LANES), load(sizes, (i,), LANES))


@helper
def _begin(
    left: Array,
    right: Array,
    inside: Array,
    block: int,
    blocks: Array,
    below: Array,
    total: Array,
    share: float,
    rows: int,
    weights: Array,
) -> tuple[Array, Array]:
    """Fill the `weights` with which the rows move the middle of a tile, and return its slope.

    `below` is the sum of the multipliers in earlier blocks, which is returned for the next.
    """
    fraction = (block + 0.5) * share
    ones = cast(full(1, np.float32, CHUNK), weights)
    others = where(blocks > block, ones * -fraction, 0.5 - fraction)
    store(weights, (0,), where(blocks < block, 1 - fraction, others))
    held = load(inside, (block, 0), LANES)
    added = fma(total, -fraction, fma(held, 0.5, below))
    rise = load(right, (block, _MIDDLE), LANES) - load(left, (block, _MIDDLE), LANES)
    return (rise - added) * (1 / rows), below + held


@helper
def _follow(
    tile: tuple[Array, ...], weight: float, value: Array, slope: Array, bar: Array
) -> tuple[Array, ...]:
    """Move the middle of a tile on by a row, and note how far it has exceeded the bar."""
    middle = tile[0] + fma(value, weight, slope)
    return middle, maximum(absolute(middle) - bar, tile[1])


@helper
def _suspects(left: Array, right: Array, inside: Array, block: int, excess: Array) -> int:
    """Return the mask of the replicates in which a tile's bound exceeds the peak at some split."""
    half = maximum(load(left, (block, _HALF), LANES), load(right, (block, _HALF), LANES))
    return pack_mask(fma(load(inside, (block, 1), LANES), 0.5, half) + excess > 0.0)


@helper
def _bound_tiles(
    xi: Array,
    block_of: Array,
    left: Array,
    right: Array,
    inside: Array,
    total: Array,
    share: float,
    bars: Array,
    masks: Array,
) -> None:
    """Fill the masks of `_suspects` for one ranking. A block has this `share` of the places."""
    weights = on_stack((_TOGETHER, CHUNK), xi)
    slopes = on_stack((_TOGETHER, LANES), xi)
    blocks = load(block_of, (0,), CHUNK)
    below = total * 0.0
    nowhere = below - np.inf
    for first in range(0, len(inside), _TOGETHER):
        for at in range(_TOGETHER):
            keep_rolled()
            slope, below = _begin(
                left, right, inside, first + at, blocks, below, total, share, len(xi), weights[at]
            )
            store(slopes, (at,), slope)
        a = load(left, (first, _MIDDLE), LANES), nowhere
        b = load(left, (first + 1, _MIDDLE), LANES), nowhere
        c = load(left, (first + 2, _MIDDLE), LANES), nowhere
        d = load(left, (first + 3, _MIDDLE), LANES), nowhere
        for k in range(len(xi)):
            keep_rolled()
            value = load(xi, (k,), LANES)
            bar = load(bars, (k,), LANES)
            a = _follow(a, weights[0, k], value, load(slopes, (0,), LANES), bar)
            b = _follow(b, weights[1, k], value, load(slopes, (1,), LANES), bar)
            c = _follow(c, weights[2, k], value, load(slopes, (2,), LANES), bar)
            d = _follow(d, weights[3, k], value, load(slopes, (3,), LANES), bar)
        masks[first] = _suspects(left, right, inside, first, a[1])
        masks[first + 1] = _suspects(left, right, inside, first + 1, b[1])
        masks[first + 2] = _suspects(left, right, inside, first + 2, c[1])
        masks[first + 3] = _suspects(left, right, inside, first + 3, d[1])


@helper
def _bound_tiles_closely(
    xi: Array,
    block_of: Array,
    left: Array,
    right: Array,
    inside: Array,
    total: Array,
    share: float,
    bars: Array,
    masks: Array,
) -> None:
    """The same with each split's own half-width, which shrinks to nothing at the series' ends.

    Here `inside` holds the sums of |xi|.
    """
    rows = len(xi)
    weights = on_stack((2, CHUNK), xi)
    shares = on_stack((CHUNK,), xi)
    store(shares, (0,), cast(0.5 - plus_lane_number(full(1, np.float64, CHUNK)) / rows, xi))
    blocks = load(block_of, (0,), CHUNK)
    below = total * 0.0
    for block in range(len(inside)):
        slope, below = _begin(
            left, right, inside, block, blocks, below, total, share, rows, weights[0]
        )
        store(weights, (1,), where(blocks != block, 0.0, cast(full(1, np.float32, CHUNK), xi)))
        half = load(left, (block, _HALF), LANES)
        widening = load(right, (block, _HALF), LANES) - half
        widening = fma(load(inside, (block, 1), LANES), 0.5, widening) * (1 / rows)
        passed = total * 0.0
        tile = load(left, (block, _MIDDLE), LANES), passed - np.inf
        for k in range(rows):
            keep_rolled()
            value = load(xi, (k,), LANES)
            passed += absolute(value) * weights[1, k]
            half += widening
            bar = load(bars, (k,), LANES) - fma(passed, shares[k], half)
            tile = _follow(tile, weights[0, k], value, slope, bar)
        masks[block] = pack_mask(tile[1] > 0.0)


@kernel
def tiled_peaks(
    all_ranks: Array,
    all_orders: Array,
    all_xi: Array,
    stretch: int,
    offsets: Array,
    block_of: Array,
    masks: Array,
    ends: Array,
    inside: Array,
    steps: Array,
    peaks: Array,
    signal: Array,
) -> None:
    """Fill the profiles of sqrt(n) D."""
    samples, m, n = all_ranks.shape
    groups = all_xi.shape[1]
    _, blocks, span = offsets.shape
    chunks = (n + CHUNK - 1) // CHUNK
    by_lane = on_stack((LANES, 3, CHUNK), all_xi)
    by_split = on_stack((3, CHUNK, LANES), all_xi)
    stairs = on_stack((_STAIRS, CHUNK), all_xi)
    means = on_stack((2, LANES), all_xi)
    leaders = on_stack((_LEADERS, LANES), np.int32)
    for job in range(samples * groups):
        sample = job // groups
        g = job % groups
        xi = all_xi[sample % len(all_xi), g]
        if g == 0:
            _lay_out(all_orders[sample], offsets, block_of)
        so_far = total = full(0, np.float64, LANES)
        for i in range(n):
            keep_rolled()
            total += cast(load(xi, (i,), LANES), np.float64)
        stop = 0
        store(means, (1,), cast(so_far, xi))
        store(leaders, (1,), full(0, np.int32, LANES))
        for chunk in range(chunks):
            if should_stop(signal):
                return
            start = stop
            stop = (chunk + 1) * n // chunks
            rows = stop - start
            splits = min(rows, n - 1 - start)

            for i in range(start, stop):
                keep_rolled()
                so_far += cast(load(xi, (i,), LANES), np.float64)
            mean = cast(fma(total, -stop / n, so_far) * (1 / n), xi)
            store(means, (0,), load(means, (1,), LANES))
            store(means, (1,), mean)
            # The ends of stretches take turns in the first two of `ends`, and others in the rest.
            first_chunk = chunk - chunk % stretch
            origin = first_chunk * n // chunks
            goal = min(first_chunk + stretch, chunks) * n // chunks
            at_origin = ends[chunk // stretch % 2]
            at_goal = ends[1 - chunk // stretch % 2]
            for new in range(2 if chunk == 0 else start == origin):
                split = 0 if new else goal
                _sum_tiles_at(split, xi, total, steps, offsets, at_origin if new else at_goal)
            left = at_origin if start == origin else ends[2 + chunk % 2]
            right = at_goal if stop == goal else ends[3 - chunk % 2]
            if stop < goal:
                _interpolate(
                    xi[origin:goal], stop - origin, block_of, origin, span / n,
                    at_origin, at_goal, inside, right,
                )  # fmt: skip
            _find_leaders(right, leaders)

            s = cast(plus_lane_number(full(1, np.float64, CHUNK)) / rows, xi)
            of_chunk = _prepare(xi, start, rows, s, means, span, stairs, by_lane, by_split)
            risen = (1 << LANES) - 1
            # Each replicate's leaders go first, and their peaks rule out most other tiles.
            for turn in range(-1, m):
                if turn >= 0:
                    while risen:
                        lane = trailing_zeros(risen)
                        risen &= risen - 1
                        for k in range(rows):
                            keep_rolled()
                            peak = by_lane[lane, _PEAK, k] if k < rows - 1 or stop < n else np.inf
                            by_split[_BAR, k, lane] = peak - by_split[_DRIFT, k, lane]
                    placed = block_of[turn, start:]
                    _sum_inside(xi[start:stop], placed, by_split[_SIZE], inside)
                    tiles = xi[start:stop], placed, left[turn], right[turn], inside
                    rest = of_chunk, span / n, by_split[_BAR], masks
                    if chunk == 0 or stop == n:
                        _bound_tiles_closely(*tiles, *rest)
                    else:
                        _bound_tiles(*tiles, *rest)
                for at in range(blocks if turn >= 0 else _LEADERS):
                    lanes = masks[at] if turn >= 0 else (1 << LANES) - 1
                    while lanes:
                        lane = trailing_zeros(lanes)
                        lanes &= lanes - 1
                        j = turn
                        block = at
                        tile = j * blocks + block if turn >= 0 else leaders[at, lane]
                        if tile == leaders[0, lane] and (turn >= 0 or at):
                            continue
                        if tile == leaders[1, lane] and turn >= 0:
                            continue
                        if turn < 0:
                            j, block = divmod(tile, blocks)
                        first = block * span
                        terms = load(by_lane, (lane, _XI), CHUNK)
                        below = where(load(block_of, (j, start), CHUNK) < block, terms, 0.0)
                        at_start = left[j, block, _START, lane]
                        process = fma(s, right[j, block, _START, lane] - at_start, at_start)
                        process += _bridge(fma(terms, -first / n, below), s)
                        ranks = all_ranks[sample, j]
                        order = all_orders[sample, j]
                        places = first, min(first + span, n)
                        own = by_lane[lane]
                        rose = _sweep(ranks, order, xi, lane, start, places, process, stairs, own)
                        risen |= rose << lane
            for k in range(splits):
                keep_rolled()
                for lane in range(LANES):
                    peaks[sample, g, start + k, lane] = by_lane[lane, _PEAK, k]
