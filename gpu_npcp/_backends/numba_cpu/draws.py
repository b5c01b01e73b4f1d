"""Kernels that draw multipliers and permutations, a vector of replicates at a time.

Arrays are (samples, groups, rows, LANES): a group is LANES consecutive replicates.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._backends import philox
from gpu_npcp._backends.base import SEASONS_APART
from gpu_npcp._backends.numba_cpu import vector
from gpu_npcp._backends.numba_cpu.compiler import helper, keep_rolled, kernel, on_stack, should_stop
from gpu_npcp._backends.numba_cpu.vector import (
    LANES,
    cast,
    fma,
    full,
    gather,
    load,
    plus_lane_number,
    store,
    where,
)
from gpu_npcp._backends.philox import MULTIPLIERS, SHUFFLES


def _for_vectors(function: Any) -> Any:
    """Compile a function of `philox`, with the vector primitives in place of NumPy's."""
    return helper(type(function)(function.__code__, _NAMESPACE))


_NAMESPACE = dict(vars(philox))
_NAMESPACE.update(cast=cast, view=vector.view, where=vector.where, sqrt=vector.sqrt)
_NAMESPACE.update(normal_pair=_for_vectors(philox.normal_pair), sign=_for_vectors(philox.sign))
_philox = _for_vectors(philox.words)
_multipliers = _for_vectors(philox.multipliers)
_below = _for_vectors(philox.below)


@helper
def _words(block: int, replicate: int, stream: int, purpose: int, key: tuple[int, int]) -> Any:
    zero = full(0, np.uint64, LANES)
    replicates = plus_lane_number(zero + replicate)
    return _philox(zero + block, replicates, zero + stream, zero + purpose, key[0], key[1])


@kernel
def fill_multipliers(
    key: tuple[int, int],
    streams: Array,
    first_rows: Array,
    first_group: int,
    normal: bool,
    out: Array,
) -> None:
    samples, groups, rows, _ = out.shape
    for s in range(samples):
        first = first_rows[s]
        for g in range(groups):
            for block in range(first // 4, (first + rows + 3) // 4):
                w0, w1, w2, w3 = _words(
                    block, (first_group + g) * LANES, streams[s], np.int64(MULTIPLIERS), key
                )
                z0, z1, z2, z3 = _multipliers(w0, w1, w2, w3, normal)
                row = 4 * block - first
                if row >= 0:
                    store(out, (s, g, row), cast(z0, out))
                if 0 <= row + 1 < rows:
                    store(out, (s, g, row + 1), cast(z1, out))
                if 0 <= row + 2 < rows:
                    store(out, (s, g, row + 2), cast(z2, out))
                if row + 3 < rows:
                    store(out, (s, g, row + 3), cast(z3, out))


@kernel
def smooth(draws: Array, taps: Array, out: Array, signal: Array) -> None:
    """Take moving averages of the draws."""
    samples, groups, rows, _ = out.shape
    for s in range(samples):
        for g in range(groups):
            for row in range(rows):
                if should_stop(signal):
                    return
                total = full(0, np.float64, LANES)
                for j in range(taps.shape[1]):
                    draw = cast(load(draws, (s, g, row + j), LANES), np.float64)
                    total = fma(draw, taps[s, j], total)
                store(out, (s, g, row), cast(total, out))


@kernel
def fill_hat_coefficients(xi: Array, alpha: Array) -> None:
    """Set alpha[k] to (1 - t) (mean of xi up to k) + t (mean of xi after k), for k >= 1."""
    samples, groups, n, _ = xi.shape
    for s in range(samples):
        for g in range(groups):
            total = before = full(0, np.float64, LANES)
            for i in range(n):
                total += cast(load(xi, (s, g, i), LANES), np.float64)
            for k in range(1, n):
                before += cast(load(xi, (s, g, k - 1), LANES), np.float64)
                value = before * ((n - k) / (n * k)) + (total - before) * (k / (n * (n - k)))
                store(alpha, (s, g, k), cast(value, alpha))


@kernel
def fill_permutations(
    key: tuple[int, int], streams: Array, strata: Array | None, first_group: int, out: Array
) -> None:
    """Fill with row numbers, by the inside-out Fisher-Yates shuffle."""
    samples, groups, n, _ = out.shape
    for s in range(samples):
        for g in range(groups):
            for i in range(0, n, 2):
                w0, w1, w2, w3 = _words(
                    i // 2, (first_group + g) * LANES, streams[s], np.int64(SHUFFLES), key
                )
                place = i
                following = i + 1
                if strata is not None:
                    place = strata[s, 2, i]
                    following = strata[s, 2, min(i + 1, n - 1)]
                store(out, (s, g, i), _below(w0, w1, place + 1))
                if i + 1 < n:
                    store(out, (s, g, i + 1), _below(w2, w3, following + 1))
            for i in range(n):
                for lane in range(LANES):
                    pick = np.uint32(out[s, g, i, lane])
                    if strata is not None:
                        pick = np.uint32(strata[s, 0, np.uint32(strata[s, 1, i]) + pick])
                    out[s, g, i, lane] = out[s, g, pick, lane]
                    out[s, g, pick, lane] = i


@kernel
def fill_autoregressions(
    normals: Array,
    coefficients: Array,
    basis: Array | None,
    strata: Array | None,
    first_group: int,
    out: Array,
) -> None:
    """Fill with the float64 series that `Draws.coefficients` describes."""
    samples, groups, n, _ = normals.shape
    chosen = on_stack((LANES,), np.float64)
    for job in range(samples * groups):
        s = job // groups
        g = job % groups
        for lane in range(LANES):
            keep_rolled()
            replicate = (first_group + g) * LANES + lane
            chosen[lane] = coefficients[s, replicate % coefficients.shape[1]]
        coefficient = load(chosen, (0,), LANES)
        size = vector.sqrt(1.0 - coefficient * coefficient)
        value = cast(load(normals, (s, g, 0), LANES), np.float64)
        store(out, (s, g, 0), value)
        for i in range(1, n):
            keep_rolled()
            value = cast(load(normals, (s, g, i), LANES), np.float64) * size + coefficient * value
            store(out, (s, g, i), value)
        if basis is not None:
            for column in range(basis.shape[2]):
                along = full(0, np.float64, LANES)
                for i in range(n):
                    keep_rolled()
                    along += load(out, (s, g, i), LANES) * basis[s, i, column]
                for i in range(n):
                    keep_rolled()
                    store(out, (s, g, i), load(out, (s, g, i), LANES) - along * basis[s, i, column])
        if strata is not None:
            for i in range(n):
                keep_rolled()
                store(out, (s, g, i), load(out, (s, g, i), LANES) + SEASONS_APART * strata[s, 1, i])


@kernel
def rank_by_counting(series: Array, strata: Array | None, listed: Array, out: Array) -> None:
    """Do what a sort and `place_rows` do. `listed` is (n, LANES) float64 scratch space.

    It takes as many steps a row as the row's season has rows, but for a vector of series at once.
    """
    samples, groups, n, _ = series.shape
    zero = full(0, np.int64, LANES)
    for job in range(samples * groups):
        s = job // groups
        g = job % groups
        for place in range(n):
            keep_rolled()
            row = place
            if strata is not None:
                row = strata[s, 0, place]
            store(listed, (place,), load(series, (s, g, row), LANES))
        start = 0
        stop = n
        for place in range(n - 1, -1, -1):
            row = place
            if strata is not None:
                row = strata[s, 0, place]
                stop = start if 0 < start == place + 1 else stop
                start = strata[s, 1, row]
            own = load(listed, (place,), LANES)
            rank = zero + place
            for other in range(start, place):
                rank -= where(load(listed, (other,), LANES) > own, zero + 1, zero)
            for other in range(place + 1, stop):
                rank += where(load(listed, (other,), LANES) < own, zero + 1, zero)
            if strata is None:
                store(out, (s, g, row), cast(rank, out))
            else:
                store(out, (s, g, row), gather(strata, (s, 0), rank))


@kernel
def place_rows(order: Array, strata: Array | None, out: Array) -> None:
    """Turn the order that sorts each of those series into row numbers."""
    _, groups, n, _ = out.shape
    for at in range(len(order)):
        s = at // LANES // groups
        g = at // LANES % groups
        lane = at % LANES
        for place in range(n):
            row = place
            if strata is not None:
                row = strata[s, 0, place]
            out[s, g, np.uint32(order[at, place]), lane] = row
