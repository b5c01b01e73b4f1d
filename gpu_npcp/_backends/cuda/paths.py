"""The null paths of monitoring (`kernels/paths.cu`). One thread follows each path."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array, cupy, upload
from gpu_npcp._backends.base import PathPlan, PathSize
from gpu_npcp._backends.cuda import chunks, draws
from gpu_npcp._backends.cuda.chunks import BYTE_COST, Effort, in_chunks, length, one_item
from gpu_npcp._backends.cuda.launch import Each, launch_each, synchronize
from gpu_npcp._backends.cuda.programs import WARP, CudaKernel, kernel
from gpu_npcp._backends.cuda.resample import padded
from gpu_npcp._progress import Progress

_CACHE_BYTES = 1 << 22
_CYCLES_A_LAUNCH = 2e8
"""What one thread may take in a launch: about an eighth of a second."""


@dataclass(frozen=True)
class PathWalk:
    size: PathSize
    real: np.dtype[Any]

    @property
    def kernels(self) -> list[CudaKernel]:
        name = "walk_peaks" if self.size.peaks else "walk_squares"
        return [kernel(name, Real=self.real, PERMUTES=self.size.permutes)]

    def _of_rows(self, rows: Array, width: int) -> Effort:
        """Return the effort of walking some rows, which are numbered from 0."""
        size, wide = self.size, self.real.itemsize == 8
        n, m = size.n, size.learning
        drawing = 0 if size.permutes else 3 + (not wide)  # float64 instructions for each row
        drawn = 4 if size.permutes else self.real.itemsize
        if size.peaks:
            # A point is compared at each row from its own on, and there at each split so far.
            at_or_after = np.minimum(np.arange(1, n - m + 1), size.splits)[::-1].cumsum()[::-1]
            cells = float(at_or_after[np.maximum(rows - m, 0)].sum())
            walked, new = float(n * len(rows)), float((n - m) * len(rows))
            plain = 8 * walked + 50 * new + 14 * cells
            float64 = drawing * walked + (6 + 8 * wide) * new + 5 * wide * cells
            cycles = 60 * walked + 900 * new + 70 * cells
            held = (n - m + 1) * self.real.itemsize
            moved = drawn * walked + self.real.itemsize * (2 * new + cells) + 16 * new
        else:
            cells = float(np.clip(rows + 1 - m, 0, size.splits).sum())
            walked = float(np.maximum(rows + 1, m).sum())
            plain = (25 if size.permutes else 12) * walked + 36 * cells
            float64 = drawing * walked + 14 * cells
            cycles = 100 * walked + 550 * cells
            held = 8 * (1 + 2 * size.splits) + 4 * n * size.permutes
            read = drawn + 4 * size.permutes
            moved = (read + 4 * size.permutes) * walked + (32 + read) * cells
        # Every row reads the paths' arrays again, from memory unless they all fit the cache.
        if (held + drawn * n) * width > _CACHE_BYTES:
            plain = max(plain, BYTE_COST * moved - float64)
        return Effort(plain * width, float64 * width, (held + 8 * (n - m)) * width, cycles=cycles)

    def effort(self, width: int) -> list[Effort]:
        whole = self._of_rows(np.arange(self.size.n), width)
        return [Effort(whole.plain, whole.float64, whole.bytes, self.size.n, whole.cycles)]

    def rows_a_launch(self, width: int) -> int:
        """Go by the dearest row: the first point of R and P, and the last row of the others."""
        if chunks.IN_SMALLEST_PIECES.get():
            return 1
        row = self._of_rows(np.array([0 if self.size.peaks else self.size.n - 1]), width)
        by_throughput = chunks.items_at_once(row.instructions, 0, self.size.n)
        return max(1, min(by_throughput, math.floor(_CYCLES_A_LAUNCH / row.cycles)))


def null_paths(plan: PathPlan, progress: Progress) -> Array:
    """See `Backend.null_paths`."""
    size, real = plan.size, plan.dtype
    route, n, m = PathWalk(size, real), size.n, size.learning
    out = np.empty((plan.steps[-1] + 1, plan.n_resamples), real)
    unread = np.zeros(1, np.uint8), np.zeros(1), np.zeros(1)
    below, shares, gram = map(upload, plan.learned or unread)
    weights, steps = upload(plan.weight_table), upload(plan.steps)

    def run(_: slice, groups: slice, share: Progress) -> None:
        part, width = slice(groups.start * WARP, groups.stop * WARP), length(groups) * WARP
        drawn = draws.either(plan.draws, slice(0, 1), part, n, plan.drawn_type)
        largest = cupy().zeros((len(out), width), np.float64)
        inputs: list[Any]
        if size.peaks:
            inputs = [drawn, below, shares, weights, steps, Each(width), n, m, size.splits]
            scratch = [cupy().empty((n - m + 1, width), real)]
        else:
            inputs = [drawn, below, shares, gram, weights, steps, Each(width), n, m, size.splits]
            inputs.append(plan.detector.adds_splits)
            scratch = [
                cupy().zeros((1 + 2 * size.splits, width), np.float64),
                cupy().zeros((n, width) if size.permutes else (1,), np.int32),
            ]
        at_once = route.rows_a_launch(width)
        for first in range(0, n, at_once):
            stop = min(n, first + at_once)
            launch_each(route.kernels[0], *inputs, first, stop, *scratch, largest)
            synchronize()  # keeps progress true, and Ctrl-C prompt
            share.update(stop / n)
        kept = out[:, part]
        kept[:] = largest.get()[:, : kept.shape[1]]

    width = padded(plan.n_resamples)
    drawing = draws.effort(size.process, real, n, width, plan.draws.extra_rows, False)
    item = one_item(route.effort(width) + drawing, width // WARP)
    in_chunks(1, width // WARP, item, run, progress)
    return out
