"""Runs the observed process and its replicates on the device."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array, BackendArray, cupy, upload
from gpu_npcp._backends.base import Plan, Ranked, Reductions
from gpu_npcp._backends.cuda import chunks, draws
from gpu_npcp._backends.cuda.chunks import FLOAT64_COST, in_chunks, items_at_once
from gpu_npcp._backends.cuda.launch import (
    Each,
    launch,
    launch_each,
    synchronize,
)
from gpu_npcp._backends.cuda.programs import WARP, kernel, sweep_kernel
from gpu_npcp._progress import Progress

MAX_WARPS = 8
MAX_SLABS = 8
_SUMMARY_THREADS = 8 * WARP
_COMPARISON_CELLS = 2
"""One comparison of ranks costs about as much as this many cells."""


@dataclass(frozen=True)
class Layout:
    """How the tiles of points go to blocks (see `kernels/sweep.cuh`).

    It sets the order of summation, so it depends on neither the device nor the batch.
    """

    tiles: int
    warps: int
    slabs: int
    """The slabs of one launch."""
    warp_cells: float

    @classmethod
    def of(cls, n: int, rankings: int, dtype: np.dtype[Any]) -> Layout:
        tiles = rankings * -(-n // WARP)
        warp_cells = WARP * WARP * n * (FLOAT64_COST if dtype == np.float64 else 1)
        most = max(1, min(MAX_WARPS, int(chunks.CELLS_A_MULTIPROCESSOR / warp_cells)))
        all_slabs = -(-tiles // most)
        launches = -(-all_slabs // MAX_SLABS)
        return cls(tiles, -(-tiles // all_slabs), -(-all_slabs // launches), warp_cells)


def _indicator_cells(ranked: Ranked) -> int:
    """Return the cost of one tile's indicators."""
    _, m, n = ranked.ranks.shape
    return _COMPARISON_CELLS * WARP * n * (m if ranked.joint else 1)


def _indicators(ranked: Ranked, samples: slice, first: int, tiles: int) -> tuple[Any, Any]:
    _, m, n = ranked.ranks.shape
    words = cupy().empty((samples.stop - samples.start, tiles, n), np.uint32)
    counts = cupy().empty((words.shape[0], tiles, WARP), np.int32)
    sizes = Each(words.size), n, m, m if ranked.joint else 1, first, tiles
    launch_each("indicator_words", ranked.ranks[samples], ranked.order[samples], *sizes, words)
    launch_each("count_below", words, Each(counts.size), n, counts)
    return words, counts


def profiles(ranked: Ranked, wanted: Reductions, progress: Progress) -> Array:
    batch, _, n = ranked.ranks.shape
    out = cupy().zeros((2, batch, n - 1), np.float64)

    def run(samples: slice, part: slice, _: Progress) -> None:
        tiles = part.stop - part.start
        words, counts = _indicators(ranked, samples, part.start, tiles)
        by_tile = [cupy().empty((words.shape[0], tiles, n - 1), np.float64) for _ in range(2)]
        launch_each("observe_tiles", words, counts, Each(counts.size), n, *by_tile)
        squares, peaks = out[0, samples], out[1, samples]
        launch_each("add_tiles", *by_tile, Each(squares.size), n, tiles, squares, peaks)

    cells = 2 * WARP * FLOAT64_COST * n + _indicator_cells(ranked)
    all_tiles = ranked.rankings * -(-n // WARP)
    at_once = items_at_once(cells, 20 * n + 4 * WARP, batch * all_tiles)
    in_chunks(batch, all_tiles, at_once, run, progress)
    found, needed = np.zeros(out.shape), slice(int(not wanted.squares), 1 + wanted.peaks)
    found[needed] = out[needed].get()
    return found


def replicates(ranked: Ranked, plan: Plan, progress: Progress) -> Array:
    out = plan.allocate(ranked.ranks.shape[0])
    unused = cupy().empty((1,), np.float64), cupy().empty((1,), np.int32)

    def finish(samples: slice, part: slice, summarise: Callable[..., None]) -> None:
        shape = samples.stop - samples.start, len(out), part.stop - part.start
        summarise(False, *unused, found := cupy().empty(shape, plan.dtype))
        out[:, samples, part] = found.get().swapaxes(0, 1)

    _resample(ranked, plan, finish, progress)
    return out


def exceedances(ranked: Ranked, plan: Plan, thresholds: Array, progress: Progress) -> Array:
    limits, unused = upload(thresholds.T, np.float64), cupy().empty((1,), plan.dtype)
    counts = cupy().zeros(limits.shape, np.int32)

    def finish(samples: slice, _: slice, summarise: Callable[..., None]) -> None:
        summarise(True, limits[samples], counts[samples], unused)

    _resample(ranked, plan, finish, progress)
    return counts.get().T.astype(np.int64)


def _resample(
    ranked: Ranked,
    plan: Plan,
    finish: Callable[[slice, slice, Callable[..., None]], None],
    progress: Progress,
) -> None:
    """Sweep in chunks. `finish` gets each one's samples and replicates, and its summarising."""
    batch, _, n = ranked.ranks.shape
    dtype, shared, n_slots = plan.working_dtype, plan.draws.shared, int(plan.slots.max()) + 1
    layout, weights = Layout.of(n, ranked.rankings, dtype), upload(plan.weights, np.float64)
    slots = int.from_bytes(bytes((plan.slots + 1).tolist()), "little")

    def run(samples: slice, groups: slice, share: Progress) -> None:
        part = slice(groups.start * WARP, groups.stop * WARP)
        used = slice(part.start, min(part.stop, plan.n_resamples))
        drawn = slice(0, 1) if shared else samples
        by_slab = _sweep(ranked, plan, layout, samples, drawn, part, share)

        def summarise(*outputs: Any) -> None:
            blocks = (samples.stop - samples.start) * (groups.stop - groups.start)
            sizes = n, layout.slabs, part.stop - part.start, used.stop - used.start
            name = kernel("summarise", Real=dtype, Out=plan.dtype)
            launch(
                name, blocks, _SUMMARY_THREADS, *by_slab, weights, *sizes, slots, n_slots, *outputs
            )

        finish(samples, used, summarise)

    tiles, extra = layout.slabs * layout.warps, plan.draws.extra_rows
    cells = tiles * (layout.warp_cells + _indicator_cells(ranked)) + WARP * n * extra * FLOAT64_COST
    size = (n + extra + 4) * (WARP * (dtype.itemsize * (2 * layout.slabs + 2) + 8) + 4 * tiles)
    groups = -(-plan.n_resamples // WARP)
    in_chunks(batch, groups, items_at_once(cells, size, batch * groups), run, progress)


def _sweep(
    ranked: Ranked,
    plan: Plan,
    layout: Layout,
    samples: slice,
    drawn: slice,
    part: slice,
    progress: Progress,
) -> list[BackendArray]:
    """Return the squares and the peaks of each slab; a placeholder if they are not wanted."""
    _, m, n = ranked.ranks.shape
    dtype, wanted = plan.working_dtype, (plan.reductions.squares, plan.reductions.peaks)
    count, width = samples.stop - samples.start, part.stop - part.start
    inputs: tuple[Any, ...]
    if plan.process == "permutation":
        rows = draws.permutations(plan.draws, drawn, part, n)
        inputs = rows, rows.shape[0], n
    else:
        hat = plan.process == "hat"
        xi = draws.multipliers(plan.draws, drawn, part, n, dtype)
        inputs = ranked.order[samples], xi, *draws.sums_and_alpha(xi, hat), xi.shape[0], n, m
    name = sweep_kernel(plan.process, dtype, ranked.joint, *wanted)
    shape = count, layout.slabs, n - 1, width
    outputs = [cupy().empty(shape if each else (1,), dtype) for each in wanted]
    blocks, step = count * layout.slabs * width // WARP, layout.slabs * layout.warps
    for first in range(0, layout.tiles, step):
        arguments = *_indicators(ranked, samples, first, step), *inputs, first, layout.slabs, width
        launch(name, blocks, layout.warps * WARP, *arguments, *outputs)
        if first + step < layout.tiles:
            synchronize()
            progress.update((first + step) / layout.tiles)
    return outputs
