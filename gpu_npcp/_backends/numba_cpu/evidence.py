"""The permutations of `examine`, as in `numpy_evidence`, a vector of replicates at a time.

All is in float32. The scratch space is `values` and `ratios` (positions + 1, LANES), and `pooled`
(kinds, positions, 3, LANES): the sum and the largest of what each kind counts, and its plain sum.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._backends.numba_cpu.compiler import helper, keep_rolled, kernel
from gpu_npcp._backends.numba_cpu.scratch import Scratch
from gpu_npcp._backends.numba_cpu.vector import (
    LANES,
    cast,
    fma,
    full,
    gather,
    load,
    maximum,
    store,
    view,
)
from gpu_npcp._backends.threads import even_slices, run_jobs
from gpu_npcp._maths.evidence import FLOOR, Noises, Permuting, own_orders
from gpu_npcp._progress import SILENT

FEWEST_VALUES = 1 << 19
"""NumPy takes fewer in a few milliseconds, which would not repay the first compiling."""
_SECONDS_A_VALUE = 1.5e-9
_VALUES_A_JOB = 1 << 15
"""Positions times replicates."""
_ROOT_OF_A_HALF = 0x3F3504F3
_LOG_OF_TWO = math.log(2)
# Rows of a table of `Shapes`, in which a sum of squares stands as its reciprocal; then the basis.
_STEPS, _RISES, _KNOTS, _BENDS, _OVERLAPS, _BEYOND, _BASIS = range(7)


@helper
def _log(x: Array) -> Array:
    """Return the logarithm of positive values, to about 1e-7."""
    bits = view(x, np.int32) - _ROOT_OF_A_HALF
    mantissa = view((bits & 0x7FFFFF) + _ROOT_OF_A_HALF, np.float32)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    squared = s * s
    series = fma(fma(fma(squared, 2 / 7, 2 / 5), squared, 2 / 3), squared, 2.0)
    return fma(cast(bits >> 23, np.float32), _LOG_OF_TWO, s * series)


@helper
def _ratio(share: Array, free: float, handicap: float) -> Array:
    return fma(_log(maximum(1.0 - share, FLOOR)), free, -handicap)


@helper
def _scan(
    values: Array, rho: float, table: Array, free: float, handicaps: Array, ratios: Array
) -> None:
    """Fill the evidence before each row. `table` has only its first row unless there are lines."""
    n = table.shape[1]
    zero = full(0, np.float32, LANES)
    has_lines = len(table) > 1
    for column in range(_BASIS, len(table)):
        along = zero
        for i in range(n):
            keep_rolled()
            along += load(values, (i,), LANES) * table[column, i]
        for i in range(n):
            keep_rolled()
            store(values, (i,), fma(along, -table[column, i], load(values, (i,), LANES)))
    tails = rising = zero
    for back in range(n):
        keep_rolled()
        k = np.uint32(n - 1 - back)
        value = load(values, (k,), LANES)
        tails += value
        step = fma(tails, 1 - rho, value * rho)
        share = step * step * table[_STEPS, k]
        best = _ratio(share, free, handicaps[0])
        if has_lines:
            rising += value * table[_RISES, k]
            bend = fma(tails, -table[_KNOTS, k], rising)
            rest = fma(step, -table[_OVERLAPS, k], bend)
            both = fma(rest * rest, table[_BEYOND, k], share)
            best = maximum(_ratio(bend * bend * table[_BENDS, k], free, handicaps[1]), best)
            best = maximum(_ratio(both, free, handicaps[2]), best)
        store(ratios, (k + 1,), best)


@kernel
def _add_evidence(
    innovations: Array,
    rows: Array,
    rho: float,
    table: Array,
    free: float,
    handicaps: Array,
    following: Array,
    kinds: Array,
    floors: Array,
    values: Array,
    ratios: Array,
    pooled: Array,
) -> None:
    """Add some `Noises` to `pooled`, which here has a first axis for the groups of replicates.

    `rows` is (groups, n, LANES). `kinds` has each series' kind, and `floors` each kind's floor and
    the share that counts below that.
    """
    groups, n, _ = rows.shape
    for job in range(groups * len(innovations)):
        g = job // len(innovations)
        series = job % len(innovations)
        for i in range(n):
            keep_rolled()
            store(values, (i,), gather(innovations, (series,), load(rows, (g, i), LANES)))
        _scan(values, rho, table, free, handicaps, ratios)
        own = pooled[g, kinds[series]]
        floor = floors[kinds[series], 0]
        share = floors[kinds[series], 1]
        for position in range(len(following)):
            keep_rolled()
            ratio = load(ratios, (following[position] + 1,), LANES)  # the first stays zero
            counted = maximum(ratio - floor, ratio * share)
            store(own, (position, 0), load(own, (position, 0), LANES) + counted)
            store(own, (position, 1), maximum(load(own, (position, 1), LANES), counted))
            store(own, (position, 2), load(own, (position, 2), LANES) + ratio)


@kernel
def _take_peaks(pooled: Array, worths: Array, of_sums: Array, penalties: Array, out: Array) -> None:
    """Fill the (groups, LANES) replicates."""
    groups, kinds, positions, _, _ = pooled.shape
    for g in range(groups):
        peak = full(-np.inf, np.float32, LANES)
        for kind in range(kinds):
            for position in range(positions):
                keep_rolled()
                summed = load(pooled, (g, kind, position, 0), LANES) * worths[kind]
                largest = load(pooled, (g, kind, position, 1), LANES)
                plain = load(pooled, (g, kind, position, 2), LANES) * of_sums[kind, 0]
                largest = maximum(plain - of_sums[kind, 1], largest)
                peak = maximum(maximum(summed, largest) - penalties[kind], peak)
        store(out, (g,), peak)


def _table(noises: Noises) -> Array:
    shapes = noises.shapes
    if shapes.rises is None:
        return np.asarray(1 / shapes.steps[None])
    rows = [np.reciprocal(shapes.steps), shapes.rises, shapes.knots, np.reciprocal(shapes.bends)]  # type: ignore[arg-type]
    return np.array([*rows, shapes.overlaps, np.reciprocal(shapes.beyond), *noises.basis])  # type: ignore[arg-type]


def evidence_peaks(plan: Permuting, orders: Array) -> Array:
    """See `OnHost.evidence_peaks`."""
    positions, count = orders.shape
    groups = -(-count // LANES)
    by_replicate = np.resize(orders.T, (groups * LANES, positions))
    kinds = np.empty(plan.series, np.int64)
    for at, kind in enumerate(plan.kinds):
        kinds[kind.members] = at
    sizes = [len(kind.members) for kind in plan.kinds]
    # A lone series counts in full, even where its evidence is negative.
    shares = [1 / (2 * size) if size > 1 else 1 for size in sizes]
    floors = np.column_stack([[kind.floor for kind in plan.kinds], shares])
    worths = np.array([kind.worth if len(kind.members) > 1 else 1 for kind in plan.kinds], float)
    penalties = np.array([kind.penalty for kind in plan.kinds], float)
    of_sums = np.array([kind.of_sum for kind in plan.kinds], float)
    tables = [_table(each) for each in plan.noises]
    out = np.empty((groups, LANES), np.float32)

    def start_worker(_: Array) -> Callable[[slice], None]:
        buffer = Scratch().get
        scratch = [buffer(name, np.float32, positions + 1, LANES) for name in ("values", "ratios")]

        def run(part: slice) -> None:
            some = by_replicate[part.start * LANES : part.stop * LANES]
            pooled = buffer(
                "pooled", np.float32, len(some) // LANES, len(sizes), positions, 3, LANES
            )
            pooled[..., ::2, :] = 0
            pooled[..., 1, :] = -np.inf
            by_length = {}
            for each, table in zip(plan.noises, tables, strict=True):
                n = table.shape[1]
                if n not in by_length:
                    by_group = own_orders(some, n).reshape(-1, LANES, n)
                    by_length[n] = np.ascontiguousarray(by_group.mT, np.int32)
                scanning = float(each.shapes.rho), table, each.free, each.handicaps, each.following
                pooling = kinds[each.members], floors, *scratch, pooled
                _add_evidence(each.innovations, by_length[n], *scanning, *pooling)
            _take_peaks(pooled, worths, of_sums, penalties, out[part])

        return run

    jobs = even_slices(groups, _VALUES_A_JOB // (positions * LANES))
    seconds = _SECONDS_A_VALUE * plan.series * orders.size
    run_jobs(jobs, start_worker, SILENT, seconds=seconds, worker_bytes=900 * positions * len(sizes))
    return out.ravel()[:count]
