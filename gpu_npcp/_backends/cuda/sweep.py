"""Runs the observed process and its replicates on the device."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array, BackendArray, cupy, upload
from gpu_npcp._backends.base import Plan, Ranked
from gpu_npcp._backends.cuda import chunks, draws
from gpu_npcp._backends.cuda.chunks import FLOAT64_COST, in_chunks, items_at_once
from gpu_npcp._backends.cuda.launch import (
    BLOCK,
    WARP,
    Each,
    instance,
    launch,
    launch_each,
    synchronize,
)
from gpu_npcp._progress import Progress

MAX_WARPS = 8
MAX_SLABS = 8
_COMPARISON_CELLS = 2
"""One comparison of ranks costs about as much as this many cells."""


@dataclass(frozen=True)
class Layout:
    """How the tiles of points go to blocks (see `kernels/sweep.cu`).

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


def profiles(ranked: Ranked, progress: Progress) -> Array:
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
    at_once = items_at_once(cells, 20 * n + 4 * WARP)
    in_chunks(batch, ranked.rankings * -(-n // WARP), at_once, run, progress)
    return out.get()


def replicates(ranked: Ranked, plan: Plan, progress: Progress) -> Array:
    batch, _, n = ranked.ranks.shape
    out, dtype, shared = plan.allocate(batch), plan.working_dtype, plan.draws.shared
    layout, weights = Layout.of(n, ranked.rankings, dtype), upload(plan.weights)

    def run(samples: slice, groups: slice, share: Progress) -> None:
        part = slice(groups.start * WARP, groups.stop * WARP)
        by_slab = _sweep(
            ranked, plan, layout, samples, slice(0, 1) if shared else samples, part, share
        )
        for peaks, values in enumerate(by_slab):
            if values is None:
                continue
            count, _, _, width = values.shape
            results = cupy().empty((2, count, width), np.float64)
            name, blocks = instance("summarise", dtype, bool(peaks)), count * width // WARP
            launch(name, blocks, BLOCK, values, weights[peaks], n, layout.slabs, width, results)
            for slot, result in zip(plan.slots[2 * peaks :], results.get(), strict=False):
                if slot >= 0:
                    out[slot, samples, part] = result[:, : plan.n_resamples - part.start]

    tiles, extra = layout.slabs * layout.warps, plan.draws.extra_rows
    cells = tiles * (layout.warp_cells + _indicator_cells(ranked)) + WARP * n * extra * FLOAT64_COST
    size = (n + extra + 2) * (WARP * (dtype.itemsize * (2 * layout.slabs + 2) + 8) + 4 * tiles)
    in_chunks(batch, -(-plan.n_resamples // WARP), items_at_once(cells, size), run, progress)
    return out


def _sweep(
    ranked: Ranked,
    plan: Plan,
    layout: Layout,
    samples: slice,
    drawn: slice,
    part: slice,
    progress: Progress,
) -> list[BackendArray | None]:
    """Return the squares and the peaks of each slab, or None for one that is not wanted."""
    _, m, n = ranked.ranks.shape
    dtype, wanted = plan.working_dtype, (plan.reductions.squares, plan.reductions.peaks)
    count, width = samples.stop - samples.start, part.stop - part.start
    inputs: tuple[Any, ...]
    if plan.process == "permutation":
        name, rows = (
            instance("sweep_permutations", dtype, *wanted),
            draws.permutations(plan.draws, drawn, part, n),
        )
        inputs = rows, rows.shape[0], n
    else:
        hat = plan.process == "hat"
        name = instance("sweep_multipliers", dtype, ranked.joint, hat, *wanted)
        xi = draws.multipliers(plan.draws, drawn, part, n, dtype)
        inputs = ranked.order[samples], xi, *draws.sums_and_alpha(xi, hat), xi.shape[0], n, m
    shape = count, layout.slabs, n - 1, width
    outputs = [cupy().empty(shape if each else (1,), dtype) for each in wanted]
    blocks, step = count * layout.slabs * width // WARP, layout.slabs * layout.warps
    for first in range(0, layout.tiles, step):
        arguments = *_indicators(ranked, samples, first, step), *inputs, first, layout.slabs, width
        launch(name, blocks, layout.warps * WARP, *arguments, *outputs)
        synchronize()
        progress.update(min(1.0, (first + step) / layout.tiles))
    return [output if each else None for output, each in zip(outputs, wanted, strict=True)]
