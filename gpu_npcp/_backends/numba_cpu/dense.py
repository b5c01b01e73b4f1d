"""The dense sweep: every split k at every evaluation point q, for any kind of indicator.

Points are taken 32 at a time, so that the indicators of row i are the bits of one word. A tile of
points by LANES replicates stays in registers while k advances. With c[i, q] the indicator less its
mean over the rows, xi the multipliers and t = k / n,

    sqrt(n) D(k, q) = sum_{i<=k} xi_i c[i, q] - t sum_i xi_i c[i, q] - alpha_k sum_{i<=k} c[i, q],

where alpha is zero except for hat. The drift is recomputed at each k: adding it step by step would
let float32 errors grow with n.

Per-replicate arrays are (samples, groups, n, LANES), and row k - 1 belongs to split k. Draws may
hold one sample, which then serves for all. An output that is None is not computed.
"""

from __future__ import annotations

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from gpu_npcp._backends.base import Array
from gpu_npcp._backends.numba_cpu.compiler import helper, kernel, should_stop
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
_ROWS_AT_ONCE = 128
"""So many rows of c stay in the first-level cache."""
WORDS_A_SUBTOTAL = 8
"""Squares move from the working type to float64 this often, which bounds their rounding error."""


@kernel
def indicator_words(
    ranks: Array,
    order: Array,
    joint: bool,
    first_word: int,
    words: Array,
    counts: Array,
    signal: Array,
) -> None:
    """Fill words (samples, W, n), and counts (samples, W, 32) of the rows at or below each point.

    Each ranking has its points in increasing order, padded to whole words with points that no row
    is below. Within a word, joint points are put in order of their other ranks. Either way few
    indicators differ from one point to the next.
    """
    samples, m, n = ranks.shape
    per_ranking = (n + WORD - 1) // WORD
    d = m if joint else 1
    limits = np.empty((d, WORD), np.int32)
    points = np.empty(WORD, np.int64)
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
                    height += ranks[s, j, row]
                entry, place = height * n + row, b
                while place > 0 and joint and points[place - 1] > entry:
                    points[place] = points[place - 1]
                    place -= 1
                points[place] = entry
            for j in range(d):
                for b in range(WORD):
                    limits[j, b] = ranks[s, ranking + j, points[b] % n] if b < used else 0
            count = full(0, np.int32, WORD)
            for i in range(n):
                room = load(limits, (0,), WORD) - ranks[s, ranking, i]
                for j in range(1, d):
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
def _fill_totals(words: Array, mean: Array, xi: Array, out: Array) -> None:
    """Set out[g, q] to the sum over all rows of xi_i c[i, q], from the changes between points."""
    groups, n, _ = xi.shape
    zero = cast(full(0, np.float32, LANES), out)
    for g in range(groups):
        for b in range(WORD):
            store(out, (g, b), zero)
    for i in range(n):
        word = np.int64(words[i])
        changes = (word ^ (word << 1)) & 0xFFFFFFFF
        while changes:
            b = trailing_zeros(changes)
            changes &= changes - 1
            sign = ((word >> b) & 1) * 2 - 1
            for g in range(groups):
                store(out, (g, b), fma(load(xi, (g, i), LANES), sign, load(out, (g, b), LANES)))
    for g in range(groups):
        below = zero
        everywhere = load(out, (g, WORD), LANES)
        for b in range(WORD):
            below += load(out, (g, b), LANES)
            store(out, (g, b), fma(everywhere, -mean[b], below))


@helper
def _flush(subtotal: Array, squares: Array) -> None:
    for g in range(subtotal.shape[0]):
        for k in range(subtotal.shape[1]):
            part = load(subtotal, (g, k), LANES)
            store(squares, (g, k), load(squares, (g, k), LANES) + cast(part, np.float64))
            store(subtotal, (g, k), cast(full(0, np.float32, LANES), subtotal))


@kernel
def sweep_multipliers(
    words: Array,
    counts: Array,
    xi: Array,
    alpha: Array | None,
    subtotal: Array,
    squares: Array | None,
    peaks: Array | None,
    signal: Array,
) -> None:
    """Add to the profiles of sqrt(n) D. `subtotal` (groups, n, LANES) is zero before and after."""
    samples, n_words, n = words.shape
    groups = xi.shape[1]
    mean = np.empty(WORD, xi.dtype)
    minus_t = np.empty(_ROWS_AT_ONCE, xi.dtype)
    centred = np.empty((_ROWS_AT_ONCE, WORD), xi.dtype)
    minus_observed = np.empty((_ROWS_AT_ONCE, WORD), xi.dtype)
    totals = np.empty((groups, WORD + 1, LANES), xi.dtype)
    partials = np.empty((groups, WORD, LANES), xi.dtype)
    for s in range(samples):
        source = s % len(xi)
        for g in range(groups):
            everywhere = full(0, np.float64, LANES)
            for i in range(n):
                everywhere += cast(load(xi, (source, g, i), LANES), np.float64)
            store(totals, (g, WORD), cast(everywhere, xi))
        for w in range(n_words):
            used = _points_used(counts, s, w)
            exact_mean = cast(load(counts, (s, w), WORD), np.float64) / n
            down, up = cast(0.0 - exact_mean, xi), cast(1.0 - exact_mean, xi)
            store(mean, (0,), 0.0 - down)
            _fill_totals(words[s, w], mean, xi[source], totals)
            partials.fill(0)
            observed = exact_mean * 0.0
            for start in range(0, n - 1, _ROWS_AT_ONCE):
                if should_stop(signal):
                    return
                rows = min(_ROWS_AT_ONCE, n - 1 - start)
                for i in range(rows):
                    is_below = _is_below(words[s, w, start + i])
                    minus_t[i] = -(start + i + 1) / n
                    store(centred, (i,), where(is_below, up, down))
                    if alpha is not None:
                        observed += where(is_below, exact_mean - 1.0, exact_mean)
                        store(minus_observed, (i,), cast(observed, xi))
                for g in range(groups):
                    for q in range(0, used, TILE_BYTES // xi.itemsize):
                        total = load_tile(totals, (g, q))
                        partial = load_tile(partials, (g, q))
                        for i in range(rows):
                            k = start + i
                            multiplier = load(xi, (source, g, k), LANES)
                            partial = fma(spread_tile(centred, (i, q)), multiplier, partial)
                            process = fma(total, minus_t[i], partial)
                            if alpha is not None:
                                weight = load(alpha, (source, g, k), LANES)
                                process = fma(spread_tile(minus_observed, (i, q)), weight, process)
                            if squares is not None:
                                so_far = load(subtotal, (g, k), LANES)
                                store(subtotal, (g, k), add_squares(so_far, process))
                            if peaks is not None:
                                so_far = load(peaks, (s, g, k), LANES)
                                store(peaks, (s, g, k), raise_to_peaks(so_far, process))
                        store(partials, (g, q), partial)
            if squares is not None:  # noqa: SIM102 (Numba prunes only a lone test for None)
                if (w + 1) % WORDS_A_SUBTOTAL == 0 or w + 1 == n_words:
                    _flush(subtotal, squares[s])


@kernel
def sweep_permutations(
    words: Array,
    counts: Array,
    rows: Array,
    subtotal: Array,
    squares: Array | None,
    peaks: Array | None,
    signal: Array,
) -> None:
    """Add to the profiles of the integer process n sqrt(n) D of the permuted rows."""
    samples, n_words, n = words.shape
    steps = np.empty((2, WORD), subtotal.dtype)
    permuted = np.empty((n, LANES), np.int32)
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
