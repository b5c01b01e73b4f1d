"""The dense sweep: every split k at every evaluation point q, for any kind of indicator.

Points are taken 32 at a time, so that the indicators of row i are the bits of one word. A tile of
points by LANES replicates stays in registers while k advances. With c[i, q] the indicator less its
mean over the rows, xi the multipliers and t = k / n,

    sqrt(n) D(k, q) = sum_{i<=k} xi_i c[i, q] - t sum_i xi_i c[i, q] - alpha_k sum_{i<=k} c[i, q],

where alpha is zero except for hat. The drift, the second term, is added step by step. That would
let float32 errors grow with n, so each block of rows starts afresh from a checkpoint.

Per-replicate arrays are (samples, groups, n, LANES), and row k - 1 belongs to split k. Draws may
hold one sample, which then serves for all. An output that is None is not computed. `subtotal`,
(groups, n, LANES), is scratch space that is zero before and after.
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
    add_squares,
    bits_by_row,
    cast,
    fma,
    full,
    lane_max,
    lane_sum,
    load,
    load_tile,
    pack_mask,
    plus_lane_number,
    raise_to_peaks,
    spread_tile,
    store,
    where,
)

WORD = 32
BLOCK = 128
"""Rows between checkpoints. So many rows of c also stay in the first-level cache."""
WORDS_A_SUBTOTAL = 8
"""Squares move from the working type to float64 this often, which bounds their rounding error."""


@kernel
def indicator_words(
    ranks: Array,
    order: Array,
    first_word: int,
    limits: Array,
    words: Array,
    counts: Array,
    signal: Array,
) -> None:
    """Fill words (samples, W, n), and counts (samples, W, 32) of the rows at or below each point.

    Each ranking has its points in increasing order, padded to whole words with points that no row
    is below. Within a word, joint points are put in order of their other ranks. Either way few
    indicators differ from one point to the next.

    `limits` is (d, 32) int32 scratch space, where d is 1 unless the rankings are joint.
    """
    samples, _, n = ranks.shape
    per_ranking = (n + WORD - 1) // WORD
    d = len(limits)
    points = on_stack((WORD,), np.int64)
    for s in range(samples):
        for w in range(words.shape[1]):
            if should_stop(signal):
                return
            ranking = (first_word + w) // per_ranking
            start = (first_word + w) % per_ranking * WORD
            used = min(WORD, n - start)
            for b in range(used):
                row = order[s, ranking, start + b]
                height = 0
                for j in range(1, d):
                    keep_rolled()
                    height += ranks[s, j, row]
                entry, place = height * n + row, b
                while place > 0 and d > 1 and points[place - 1] > entry:
                    points[place] = points[place - 1]
                    place -= 1
                points[place] = entry
            for j in range(d):
                for b in range(WORD):
                    keep_rolled()
                    limits[j, b] = ranks[s, ranking + j, points[b] % n] if b < used else 0
            count = full(0, np.int32, WORD)
            for i in range(n):
                keep_rolled()
                room = load(limits, (0,), WORD) - ranks[s, ranking, i]
                for j in range(1, d):
                    keep_rolled()
                    other = load(limits, (j,), WORD) - ranks[s, j, i]
                    room = where(other < 0, other, room)
                words[s, w, i] = ~pack_mask(room < 0)
                count += (room >> 31) + 1
            store(counts, (s, w), count)


@helper
def _is_below(word: int) -> Array:
    """Return the bits of a word as a mask of 32 lanes."""
    return (full(word, np.int32, WORD) << 31 - plus_lane_number(full(0, np.int32, WORD))) < 0


@helper
def _points_used(counts: Array, s: int, w: int) -> int:
    used = WORD
    while counts[s, w, used - 1] == 0:
        used -= 1
    return used


@kernel
def sweep_observed(words: Array, counts: Array, squares: Array, peaks: Array) -> None:
    """Add to the (samples, n - 1) profiles of the integer process n sqrt(n) D."""
    samples, n_words, n = words.shape
    for s in range(samples):
        for w in range(n_words):
            down = 0.0 - cast(load(counts, (s, w), WORD), np.float64)
            process = down * 0.0
            for k in range(n - 1):
                process += where(_is_below(words[s, w, k]), down + n, down)
                squares[s, k] += lane_sum(process * process)
                peaks[s, k] = max(peaks[s, k], lane_max(absolute(process)))


@helper
def _fill_checkpoints(words: Array, mean: Array, xi: Array, out: Array) -> None:
    """Set out[g, j, q] to the sum of xi_i c[i, q] over the first j blocks of rows.

    out[g, j, WORD] holds the sum of xi_i over the same rows. From one point to the next, only
    the rows whose indicator changes are visited.
    """
    groups, n, _ = xi.shape
    last = out.shape[1] - 1  # holds the changes, until the last block overwrites them
    for entry in range(groups * WORD):
        keep_rolled()
        store(out, (entry // WORD, last, entry % WORD), cast(full(0, np.int32, LANES), out))
    for block in range(1, last + 1):
        for i in range((block - 1) * BLOCK, min(n, block * BLOCK)):
            word = np.int64(words[i])
            changed = (word ^ (word << 1)) & 0xFFFFFFFF
            while changed:
                q = trailing_zeros(changed)
                changed &= changed - 1
                sign = ((word >> q) & 1) * 2 - 1
                for g in range(groups):
                    keep_rolled()
                    so_far = load(out, (g, last, q), LANES)
                    store(out, (g, last, q), fma(load(xi, (g, i), LANES), sign, so_far))
        for g in range(groups):
            everywhere = load(out, (g, block, WORD), LANES)
            below = everywhere * 0.0
            for q in range(len(mean)):
                keep_rolled()
                below += load(out, (g, last, q), LANES)
                store(out, (g, block, q), fma(everywhere, -mean[q], below))


@helper
def _flush(subtotal: Array, squares: Array) -> None:
    for g in range(subtotal.shape[0]):
        for k in range(subtotal.shape[1]):
            keep_rolled()
            part = load(subtotal, (g, k), LANES)
            store(squares, (g, k), load(squares, (g, k), LANES) + cast(part, np.float64))
            store(subtotal, (g, k), cast(full(0, np.float32, LANES), subtotal))


@kernel
def sweep_multipliers(
    words: Array,
    counts: Array,
    xi: Array,
    alpha: Array | None,
    checkpoints: Array,
    subtotal: Array,
    squares: Array | None,
    peaks: Array | None,
    signal: Array,
) -> None:
    """Add to the profiles of sqrt(n) D.

    `checkpoints`, (groups, blocks + 1, WORD + 1, LANES), is scratch space with a zero first block.
    """
    samples, n_words, n = words.shape
    groups = xi.shape[1]
    blocks = checkpoints.shape[1] - 1
    mean = on_stack((WORD,), xi)
    centred = on_stack((BLOCK, WORD), xi)
    minus_observed = on_stack((BLOCK, WORD), xi)
    drift = on_stack((WORD, LANES), xi)  # in memory, since the tile takes the registers
    for s in range(samples):
        source = s % len(xi)
        for g in range(groups):
            everywhere = full(0, np.float64, LANES)
            for i in range(n):
                keep_rolled()
                everywhere += cast(load(xi, (source, g, i), LANES), np.float64)
                store(checkpoints, (g, i // BLOCK + 1, WORD), cast(everywhere, xi))
        for w in range(n_words):
            used = _points_used(counts, s, w)
            exact_mean = cast(load(counts, (s, w), WORD), np.float64) / n
            down, up = cast(0.0 - exact_mean, xi), cast(1.0 - exact_mean, xi)
            store(mean, (0,), 0.0 - down)
            _fill_checkpoints(words[s, w], mean, xi[source], checkpoints)
            observed = exact_mean * 0.0
            for start in range(0, n - 1, BLOCK):
                if should_stop(signal):
                    return
                rows = min(BLOCK, n - 1 - start)
                for i in range(rows):
                    keep_rolled()
                    is_below = _is_below(words[s, w, start + i])
                    store(centred, (i,), where(is_below, up, down))
                    if alpha is not None:
                        store(minus_observed, (i,), cast(observed, xi))
                        observed += where(is_below, exact_mean - 1.0, exact_mean)
                for g in range(groups):
                    for q in range(0, used, TILE_BYTES // xi.itemsize):
                        step = load_tile(checkpoints, (g, blocks, q)) * (-1 / n)
                        store(drift, (0,), step)
                        state = fma(step, start, load_tile(checkpoints, (g, start // BLOCK, q)))
                        if alpha is not None:
                            previous = load(alpha, (source, g, start), LANES)
                            state = fma(spread_tile(minus_observed, (0, q)), previous, state)
                        for i in range(rows):
                            k = start + i
                            weight = load(xi, (source, g, k), LANES)
                            step = load_tile(drift, (0,))
                            if alpha is not None:
                                current = load(alpha, (source, g, k + 1), LANES)
                                before = spread_tile(minus_observed, (i, q))
                                step = fma(before, current - previous, step)
                                weight, previous = weight - current, current
                            state += fma(spread_tile(centred, (i, q)), weight, step)
                            if squares is not None:
                                so_far = load(subtotal, (g, k), LANES)
                                store(subtotal, (g, k), add_squares(so_far, state))
                            if peaks is not None:
                                so_far = load(peaks, (s, g, k), LANES)
                                store(peaks, (s, g, k), raise_to_peaks(so_far, state))
            if squares is not None:  # noqa: SIM102 (Numba prunes only a lone test for None)
                if (w + 1) % WORDS_A_SUBTOTAL == 0 or w + 1 == n_words:
                    _flush(subtotal, squares[s])


@kernel
def sweep_permutations(
    words: Array,
    counts: Array,
    rows: Array,
    permuted: Array,
    subtotal: Array,
    squares: Array | None,
    peaks: Array | None,
    signal: Array,
) -> None:
    """Add to the profiles of the integer process n sqrt(n) D of the permuted rows.

    `permuted`, (n, LANES) int32, is scratch space.
    """
    samples, n_words, n = words.shape
    steps = on_stack((2, WORD), subtotal)
    for s in range(samples):
        source = s % len(rows)
        for w in range(n_words):
            used = _points_used(counts, s, w)
            count = cast(load(counts, (s, w), WORD), steps)
            store(steps, (0,), 0.0 - count)
            store(steps, (1,), n - count)
            for g in range(rows.shape[1]):
                if should_stop(signal):
                    return
                for k in range(n - 1):
                    for lane in range(LANES):
                        permuted[k, lane] = words[s, w, np.uint32(rows[source, g, k, lane])]
                for q in range(0, used, TILE_BYTES // steps.itemsize):
                    down, up = spread_tile(steps, (0, q)), spread_tile(steps, (1, q))
                    process = down * 0.0
                    for k in range(n - 1):
                        is_below = bits_by_row(load(permuted, (k,), LANES) >> q, process)
                        process += where(is_below, up, down)
                        if squares is not None:
                            so_far = load(subtotal, (g, k), LANES)
                            store(subtotal, (g, k), add_squares(so_far, process))
                        if peaks is not None:
                            so_far = load(peaks, (s, g, k), LANES)
                            store(peaks, (s, g, k), raise_to_peaks(so_far, process))
            if squares is not None:  # noqa: SIM102
                if (w + 1) % WORDS_A_SUBTOTAL == 0 or w + 1 == n_words:
                    _flush(subtotal, squares[s])
