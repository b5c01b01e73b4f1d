"""The route that sweeps every cell of the indicators (`kernels/sweep.cuh`)."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_npcp._arrays import BackendArray, cupy
from gpu_npcp._backends.base import Process, Ranked, Reductions
from gpu_npcp._backends.cuda import chunks, draws, indicators
from gpu_npcp._backends.cuda.chunks import Effort
from gpu_npcp._backends.cuda.launch import launch
from gpu_npcp._backends.cuda.programs import WARP, CudaKernel, sweep_kernel
from gpu_npcp._backends.cuda.resample import Profiles
from gpu_npcp._backends.cuda.slabs import FEWEST_WARPS, Slabs, warps_in_time
from gpu_npcp._progress import Progress


@dataclass(frozen=True)
class Sweep:
    n: int
    m: int
    joint: bool
    process: Process
    real: np.dtype[Any]
    wanted: Reductions

    @property
    def kernels(self) -> list[CudaKernel]:
        reductions = self.wanted.squares, self.wanted.peaks
        return [sweep_kernel(self.process, self.real, self.joint, *reductions)]

    @functools.cached_property
    def points(self) -> int:
        """Of a tile: 32, unless that leaves a block too few warps within its time."""
        if self.real.itemsize == 4:
            return WARP
        if chunks.IN_SMALLEST_PIECES.get():
            return WARP // 4
        fitting = (q for q in (32, 16, 8, 4) if warps_in_time(self.n, self._row(q)) >= FEWEST_WARPS)
        return next(fitting, 2)

    def _row(self, points: int) -> Effort:
        reductions = self.wanted.squares + self.wanted.peaks
        first_pass = self.joint and self.process != "permutation"
        a_cell = 2 + reductions + (self.process == "hat") + first_pass
        arithmetic = a_cell * points + 6 * reductions
        size = reductions * self.real.itemsize
        cycles = 300 + arithmetic * (20 if self.real.itemsize == 8 else 3)
        return Effort.of(self.real, arithmetic, 50, bytes=size, cycles=cycles)

    @property
    def layout(self) -> Slabs:
        tiles = (1 if self.joint else self.m) * -(-self.n // self.points)
        return Slabs.of(tiles, self.n, self.real, self._row(self.points))

    def effort(self, width: int) -> list[Effort]:
        n = self.n
        layout = self.layout
        depth = self.m if self.joint else 1
        return [
            indicators.effort(n, depth, self.points, layout.tiles_at_once, layout.launches),
            layout.effort(n, width, self._row(self.points)),
        ]

    def profiles(self, ranked: Ranked, drawn: BackendArray, progress: Progress) -> Profiles:
        (name,) = self.kernels
        layout = self.layout
        drawn_samples, n, width = drawn.shape
        count = ranked.ranks.shape[0]
        wanted = (self.wanted.squares, self.wanted.peaks)
        inputs: tuple[Any, ...] = drawn, drawn_samples, n
        if self.process != "permutation":
            sums = draws.sums_and_alpha(drawn, self.process == "hat")
            inputs = ranked.order, drawn, *sums, drawn_samples, n, self.m
        shape = count, layout.slabs, n - 1, width
        outputs = [cupy().empty(shape if each else (1,), self.real) for each in wanted]
        for first in layout.first_tiles(progress):
            tiles = indicators.make(ranked, first, layout.tiles_at_once, self.points)
            launch(
                name,
                *layout.geometry(count, width),
                *tiles,
                *inputs,
                self.points,
                first,
                layout.slabs,
                width,
                *outputs,
            )
        return Profiles(*(out if each else None for out, each in zip(outputs, wanted, strict=True)))
