"""The indicators on the device, and the observed process."""

from __future__ import annotations

import numpy as np

from gpu_npcp._arrays import Array, BackendArray, cupy
from gpu_npcp._backends.base import Ranked, Reductions
from gpu_npcp._backends.cuda.chunks import Effort, in_chunks, length, one_item
from gpu_npcp._backends.cuda.launch import Each, launch_each
from gpu_npcp._backends.cuda.programs import WARP
from gpu_npcp._progress import Progress


def effort(n: int, depth: int, points: int, tiles: int, launches: int = 1) -> Effort:
    """Of so many tiles in each of so many launches. A row is compared in `depth` rankings."""
    a_word = 430 + points * (10 + 21 * depth)
    size = 4 * (n + WARP) * tiles
    return Effort(a_word * n * tiles * launches, 0, size, launches, cycles=25 * n * launches)


def depth_of(ranked: Ranked) -> int:
    return int(ranked.ranks.shape[1]) if ranked.joint else 1


def make(ranked: Ranked, first: int, tiles: int, points: int) -> tuple[BackendArray, BackendArray]:
    """Return the words and the counts of `kernels/indicators.cu`."""
    (batch, m, n), depth = ranked.ranks.shape, depth_of(ranked)
    words = cupy().empty((batch, tiles, n), np.uint32)
    counts = cupy().empty((batch, tiles, WARP), np.int32)

    def run(samples: slice, part: slice, _: Progress) -> None:
        own, some = words[samples, part], ranked.part(samples)
        launch_each(
            "indicator_words",
            some.ranks,
            some.order,
            Each(own.size),
            n,
            m,
            depth,
            points,
            first + part.start,
            length(part),
            own,
        )

    in_chunks(batch, tiles, (effort(n, depth, points, 1).instructions, 0), run)
    launch_each("count_below", words, Each(counts.size), n, counts)
    return words, counts


def observing_effort(n: int, depth: int, tiles: int) -> list[Effort]:
    cells = WARP * n * tiles
    return [
        effort(n, depth, WARP, tiles),
        Effort(40 * cells, 2 * cells, 16 * n * tiles, cycles=120 * n),
    ]


def profiles(ranked: Ranked, progress: Progress) -> BackendArray:
    """Return the (2, B, n - 1) squares and peaks, on the device."""
    batch, _, n = ranked.ranks.shape
    out = cupy().zeros((2, batch, n - 1), np.float64)

    def run(samples: slice, part: slice, _: Progress) -> None:
        tiles = length(part)
        words, counts = make(ranked.part(samples), part.start, tiles, WARP)
        by_tile = [cupy().empty((length(samples), tiles, n - 1), np.float64) for _ in range(2)]
        launch_each("observe_tiles", words, counts, Each(counts.size), n, *by_tile)
        squares, peaks = out[0, samples], out[1, samples]
        launch_each("add_tiles", *by_tile, Each(squares.size), n, tiles, squares, peaks)

    a_tile = one_item(observing_effort(n, depth_of(ranked), 1), 1)
    in_chunks(batch, ranked.rankings * -(-n // WARP), a_tile, run, progress)
    return out


def download(found: BackendArray, wanted: Reductions) -> Array:
    on_host = np.zeros(found.shape)
    needed = slice(int(not wanted.squares), 1 + wanted.peaks)
    on_host[needed] = found[needed].get()
    return on_host
