"""The route that sums scores, with a basis of at most one column (`kernels/scores.cu`)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_npcp._array_api import (
    running_sums,
)
from gpu_npcp._arrays import Array, BackendArray, cupy, for_samples, upload, without_repeats
from gpu_npcp._backends.base import Process, ScorePlan
from gpu_npcp._backends.cuda import draws
from gpu_npcp._backends.cuda.chunks import Effort, length
from gpu_npcp._backends.cuda.launch import Each, launch, launch_each
from gpu_npcp._backends.cuda.programs import SCORES_A_TILE, CudaKernel, score_kernel
from gpu_npcp._backends.cuda.slabs import Slabs
from gpu_npcp._backends.cuda.tensor_functions import for_kernel
from gpu_npcp._maths.null_model.banded_scores import Banded, dense
from gpu_npcp._progress import Progress


@dataclass(frozen=True)
class ScoreSweep:
    n: int
    count: int
    regressed: int
    process: Process
    real: np.dtype[Any]

    @property
    def kernels(self) -> list[CudaKernel]:
        names = ("tile_scores", "sweep_scores")
        permutes = self.process == "permutation"
        return [score_kernel(name, self.real, permutes) for name in names]

    @property
    def _tile(self) -> int:
        return SCORES_A_TILE[self.real.itemsize]

    @property
    def _regressed_tiles(self) -> int:
        return -(-self.regressed // self._tile)

    @property
    def _row(self) -> Effort:
        arithmetic = (13 + 2 * bool(self.regressed)) * self._tile + 2
        cycles = 700 + 300 * (self.process == "permutation") + 50 * self.real.itemsize
        return Effort.of(self.real, arithmetic, 90, bytes=self.real.itemsize, cycles=cycles)

    @property
    def layout(self) -> Slabs:
        tiles = self._regressed_tiles + -(-(self.count - self.regressed) // self._tile)
        return Slabs.of(tiles, self.n, self.real, self._row)

    def effort(self, width: int) -> list[Effort]:
        layout = self.layout
        copies = 1 + (self.process == "hat")
        at_once = copies * self.n * layout.tiles_at_once * self._tile
        size = at_once * self.real.itemsize
        tiling = Effort(40 * at_once * layout.launches, bytes=size, launches=layout.launches)
        return [tiling, layout.effort(self.n, width, self._row)]

    def _columns(self, layout: Slabs) -> Array:
        """Return the score at each place of each tile that is launched, or -1 for none."""
        columns = np.full(layout.launches * layout.tiles_at_once * self._tile, -1, np.int32)
        columns[: self.regressed] = np.arange(self.regressed)
        others = np.arange(self.regressed, self.count)
        columns[self._regressed_tiles * self._tile :][: len(others)] = others
        return columns

    def _expand(self, scores: Banded) -> BackendArray:
        """Make the scores on the device, from a tenth of their bytes."""
        out = cupy().empty(scores.shape, self.real)
        batch, n, count = scores.shape
        cells = for_kernel(scores.cells, np.int32)
        means, coefficients, others, basis, factors = (
            for_kernel(each, np.float64) for each in scores.arrays[1:]
        )
        launch_each(
            score_kernel("expand_bands", self.real, self.process == "permutation"),
            *(cells, means, coefficients, others),
            *(basis, len(scores.basis), scores.basis.shape[2], factors, len(scores.factors)),
            *(
                np.float64(scores.unit),
                Each(batch * n * count),
                n,
                count,
                scores.means.shape[1],
                out,
            ),
        )
        return out

    def prepare(
        self, scores: Array | Banded, plan: ScorePlan
    ) -> Callable[[slice, BackendArray, Progress], BackendArray]:
        """Upload a batch. Return a function from some samples and their draws to their profiles."""
        n = self.n
        real = self.real
        layout = self.layout
        hat = self.process == "hat"
        tiling, sweeping = self.kernels
        columns = self._columns(layout)
        floors = upload(np.append(plan.floors, 0)[columns], real)
        places = upload(columns)
        if isinstance(scores, Banded) and not hat:
            loaded = [self._expand(scores)]
        else:
            made = dense(scores)
            loaded = [for_kernel(made, real)]
            if hat:
                loaded.append(for_kernel(running_sums(made), real))
        weights = basis = for_kernel(plan.weights, real)
        if plan.basis is not None:
            column = without_repeats(plan.basis)[..., 0]
            both = np.stack([column, column.cumsum(axis=1)], axis=1)
            basis = for_kernel(for_samples(both, len(plan.basis)), real)

        def profiles(samples: slice, drawn: BackendArray, progress: Progress) -> BackendArray:
            count = length(samples)
            drawn_samples, _, width = drawn.shape
            alpha = draws.sums_and_alpha(drawn, hat)[1] if hat else floors
            tiles = layout.tiles_at_once
            tiled = [cupy().empty((count, tiles, n, self._tile), real) for _ in loaded]
            out = cupy().empty((count, layout.slabs, n - 1, width), real)
            for first in layout.first_tiles(progress):
                for source, target in zip(loaded, tiled, strict=True):
                    launch_each(
                        tiling,
                        source[samples],
                        places,
                        Each(count * tiles * n),
                        n,
                        self.count,
                        first,
                        tiles,
                        target,
                    )
                launch(
                    sweeping,
                    *layout.geometry(count, width),
                    *(tiled[0], tiled[-1], drawn, alpha, hat, drawn_samples),
                    *(weights[samples], basis[samples], self._regressed_tiles),
                    *(floors, real.type(plan.leak), plan.form),
                    *(n, first, layout.slabs, width, out),
                )
            return out

        return profiles
