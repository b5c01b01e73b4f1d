"""Peaks for every k in about n^1.5 steps a replicate, for one ranking at a time.

The distinct points are cut into blocks. Within a block the process is its value at the first
point, which is kept exact, plus a local part that moves little from one k to the next. Each block
remembers the centre and half-width of its range when it was last scanned, and a bound on how far
it can have grown since. A block is scanned again only if that bound reaches the best value found,
so the result is exact. Vectors run along the blocks or the points: replicates go one at a time.

`slots` (n,) int32, `points` (4, blocks, size) and `blocks` (8, a multiple of CHUNK above that)
are scratch space, zero at first, with rows named below. Other arrays are laid out as in `dense`.
"""

from __future__ import annotations

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from gpu_npcp._arrays import Array
from gpu_npcp._backends.numba_cpu.compiler import helper, keep_rolled, kernel, should_stop
from gpu_npcp._backends.numba_cpu.vector import (
    absolute,
    fma,
    full,
    lane_max,
    lane_min,
    load,
    maximum,
    minimum,
    pack_mask,
    prefetch,
    store,
)

CHUNK = 16
"""Block sizes are multiples of this."""

# Rows of `points`, all relative to the block's first point: the empirical c.d.f., the change in
# the process at each step, the multipliers passed so far, and the running sums of those.
# The first two also name rows of `blocks`, where they hold the values at the first points.
_CDF, _DRIFT, _MASS, _PREFIX = range(4)
# Further rows of `blocks`. _VALUE is the process at the first point plus _CENTRE. _STAIRS and the
# row after it are 0 and 1, so that a load at an offset gives the indicators of any row.
_VALUE, _CENTRE, _REACH, _STALE, _STAIRS = range(2, 7)


@helper
def _lay_out(
    ranks: Array, order: Array, unit: float, slots: Array, points: Array, blocks: Array
) -> int:
    """Give each tied group a slot, and return the number of blocks.

    After its first point a block spans at most `size` rows, so a large group starts a block.
    """
    n, size = len(ranks), points.shape[2]
    block, slot, first_rank, place = -1, size, 0, 0
    while place < n:
        rank = ranks[order[place]]
        if slot == size or rank - first_rank > size:
            if block >= 0:
                _pad(points, block, slot)
            block, slot, first_rank = block + 1, 0, rank
            blocks[_CDF, block] = rank * (unit / n)
        points[_CDF, block, slot] = (rank - first_rank) * (unit / n)
        while place < rank:
            keep_rolled()
            slots[order[place]] = block * size + slot
            place += 1
        slot += 1
    _pad(points, block, slot)
    return block + 1


@helper
def _pad(points: Array, block: int, used: int) -> None:
    """Let the unused slots repeat the block's last point."""
    for slot in range(used, points.shape[2]):
        keep_rolled()
        points[_CDF, block, slot] = points[_CDF, block, used - 1]


@helper
def _find_drift(
    xi: Array, lane: int, count: int, slots: Array, points: Array, blocks: Array
) -> float:
    """Fill the _DRIFT rows, with _MASS zero before and after; return the largest local drift."""
    n, size = len(slots), np.uint32(points.shape[2])
    everywhere = below = fastest = 0.0
    for i in range(n):
        keep_rolled()
        place = np.uint32(slots[i])
        points[_MASS, place // size, place % size] += xi[i, lane]
        everywhere += xi[i, lane]
    for block in range(count):
        first = below + points[_MASS, block, 0]
        blocks[_DRIFT, block] = (blocks[_CDF, block] * everywhere - first) / n
        for slot in range(points.shape[2]):
            keep_rolled()
            below += points[_MASS, block, slot]
            points[_MASS, block, slot] = 0
            drift = (points[_CDF, block, slot] * everywhere - (below - first)) * (1 / n)
            points[_DRIFT, block, slot] = drift
            fastest = max(fastest, abs(drift))
    return fastest


@helper
def _scan(block: int, k: int, so_far: float, points: Array, blocks: Array) -> float:
    """Centre a block on its range after k rows, and return the half-width."""
    if blocks[_STALE, block]:
        blocks[_STALE, block] = total = 0.0
        for slot in range(1, points.shape[2]):
            keep_rolled()
            total += points[_MASS, block, slot]
            points[_PREFIX, block, slot] = total
    lowest = highest = full(0, np.float64, CHUNK)
    for slot in range(0, points.shape[2], CHUNK):
        keep_rolled()
        local = load(points, (_PREFIX, block, slot), CHUNK)
        local = fma(load(points, (_CDF, block, slot), CHUNK), -so_far, local)
        local = fma(load(points, (_DRIFT, block, slot), CHUNK), k, local)
        lowest, highest = minimum(lowest, local), maximum(highest, local)
    low, high = lane_min(lowest), lane_max(highest)
    centre = (low + high) / 2
    blocks[_VALUE, block] += centre - blocks[_CENTRE, block]
    blocks[_CENTRE, block] = centre
    return high - centre


@helper
def _reset(count: int, points: Array, blocks: Array) -> None:
    zero = full(0, np.float64, CHUNK)
    for block in range(blocks.shape[1]):
        keep_rolled()
        blocks[_VALUE, block] = blocks[_CENTRE, block] = blocks[_STALE, block] = 0
        blocks[_REACH, block] = 0 if block < count else -np.inf
        for slot in range(0, points.shape[2] if block < count else 0, CHUNK):
            keep_rolled()
            store(points, (_MASS, block, slot), zero)
            store(points, (_PREFIX, block, slot), zero)


@kernel
def pruned_peaks(
    ranks: Array,
    order: Array,
    xi: Array,
    rows: Array,
    slots: Array,
    points: Array,
    blocks: Array,
    peaks: Array,
    signal: Array,
) -> None:
    """Raise the profiles of sqrt(n) D for check (`xi`), or of n sqrt(n) D for permuted `rows`.

    The other of the two has no samples. Permutations stay in integers and halves,
    which float64 holds exactly.
    """
    samples, m, n = ranks.shape
    size, width = np.uint32(points.shape[2]), blocks.shape[1]
    permuted = len(rows) > 0
    unit = np.float64(n) if permuted else 1.0
    for block in range(width):
        keep_rolled()
        blocks[_STAIRS + 1, block] = unit
    for ranking in range(samples * m):
        s, source = ranking // m, ranking // m % (len(xi) + len(rows))
        count = _lay_out(ranks[s, ranking % m], order[s, ranking % m], unit, slots, points, blocks)
        for replicate in range(peaks.shape[1] * peaks.shape[3]):
            g, lane = replicate // peaks.shape[3], replicate % peaks.shape[3]
            _reset(count, points, blocks)
            fastest = 0.0
            if not permuted:
                fastest = _find_drift(xi[source, g], lane, count, slots, points, blocks)
            # A block's half-width is at most its _REACH plus `growth`.
            so_far = growth = 0.0
            leader = 0
            for k in range(n - 1):
                if k % 1024 == 0 and should_stop(signal):
                    return
                value, row, later = 1.0, k, min(k + 8, n - 1)
                if permuted:
                    row, later = rows[source, g, k, lane], rows[source, g, later, lane]
                else:
                    value = np.float64(xi[source, g, k, lane])
                prefetch(points, (_MASS, 0, slots[np.uint32(later)]))
                place = np.uint32(slots[np.uint32(row)])
                own, slot = np.int64(place // size), np.int64(place % size)
                so_far += value
                growth += abs(value) * size * (unit / n) + fastest
                if slot:
                    points[_MASS, own, slot] += value * unit
                    blocks[_REACH, own] += abs(value) * unit
                    blocks[_STALE, own] = 1
                stairs = width - own - (slot > 0)

                # The last winner goes first: it usually rules out all the others.
                half = _scan(leader, k + 1, so_far, points, blocks)
                centred = blocks[_STAIRS, stairs + leader] - blocks[_CDF, leader]
                moved = blocks[_VALUE, leader] + (centred * value + blocks[_DRIFT, leader])
                best = max(peaks[s, g, k, lane], abs(moved) + half)
                blocks[_REACH, leader] = half - growth
                scanned = leader
                for first in range(0, count, CHUNK):
                    keep_rolled()
                    steps = load(blocks, (_STAIRS, stairs + first), CHUNK)
                    steps -= load(blocks, (_CDF, first), CHUNK)
                    values = fma(steps, value, load(blocks, (_DRIFT, first), CHUNK))
                    values += load(blocks, (_VALUE, first), CHUNK)
                    store(blocks, (_VALUE, first), values)
                    bounds = absolute(values) + load(blocks, (_REACH, first), CHUNK)
                    candidates = pack_mask(bounds > best - growth)
                    while candidates:
                        block = first + trailing_zeros(candidates)
                        candidates &= candidates - 1
                        if block != scanned:
                            half = _scan(block, k + 1, so_far, points, blocks)
                            blocks[_REACH, block] = half - growth
                            if abs(blocks[_VALUE, block]) + half > best:
                                best, leader = abs(blocks[_VALUE, block]) + half, block
                peaks[s, g, k, lane] = best
