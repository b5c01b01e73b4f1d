"""The route for scores with loadings, or with a basis of several columns (`regression.cu`)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array, BackendArray, cupy, for_samples, upload, without_repeats
from gpu_npcp._backends.base import MAX_BASIS, Process, ScorePlan
from gpu_npcp._backends.cuda.chunks import Effort, length
from gpu_npcp._backends.cuda.launch import launch
from gpu_npcp._backends.cuda.programs import CudaKernel, kernel
from gpu_npcp._backends.cuda.slabs import Slabs
from gpu_npcp._backends.cuda.tensor_functions import for_kernel
from gpu_npcp._maths.null_model.banded_scores import Banded, dense
from gpu_npcp._progress import Progress

_STAGE = 8
"""As in `kernels/scores.cuh`."""


@dataclass(frozen=True)
class ResidualSweep:
    n: int
    count: int
    columns: int
    """Of the basis."""
    process: Process
    real: np.dtype[Any]

    @property
    def kernels(self) -> list[CudaKernel]:
        return [kernel("sweep_residuals", Real=self.real, PERMUTES=self.process == "permutation")]

    @property
    def _row(self) -> Effort:
        arithmetic = 14 + 3 * self.columns
        cycles = 500 + (10 + 8 * self.real.itemsize) * self.columns
        others = 60 + 2 * self.columns
        return Effort.of(self.real, arithmetic, others, bytes=self.real.itemsize, cycles=cycles)

    @property
    def layout(self) -> Slabs:
        return Slabs.of(self.count, self.n, self.real, self._row)

    def effort(self, width: int) -> list[Effort]:
        return [self.layout.effort(self.n, width, self._row)]

    def _in_stages(self, rows: Array) -> BackendArray:
        """Upload (B, any, n or fewer) values, with zeros up to the end of the last stage."""
        once = without_repeats(rows)
        padded = np.zeros((*once.shape[:2], -(-self.n // _STAGE) * _STAGE), self.real)
        padded[..., : rows.shape[2]] = once
        return for_kernel(for_samples(padded, len(rows)), self.real)

    def prepare(
        self, scores: Array | Banded, plan: ScorePlan
    ) -> Callable[[slice, BackendArray, Progress], BackendArray]:
        """Upload a batch. Return a function from some samples and their draws to their profiles."""
        assert plan.basis is not None
        assert self.columns <= MAX_BASIS  # the kernel would pass over any more
        layout = self.layout
        (sweeping,) = self.kernels
        batch, channel_count, _ = plan.weights.shape
        of_rows = (
            np.broadcast_to(1.0, (batch, channel_count, self.n))
            if plan.loadings is None
            else plan.loadings
        )
        loaded = for_kernel(dense(scores), self.real)
        basis = self._in_stages(plan.basis.swapaxes(1, 2))
        loadings = self._in_stages(of_rows)
        weights = self._in_stages(plan.weights)
        channels = upload(plan.channel_of_each_score, np.int32)
        floors = upload(plan.floors, self.real)

        def profiles(samples: slice, drawn: BackendArray, progress: Progress) -> BackendArray:
            drawn_samples, _, width = drawn.shape
            out = cupy().empty((length(samples), layout.slabs, self.n - 1, width), self.real)
            for first in layout.first_tiles(progress):
                launch(
                    sweeping,
                    *layout.geometry(length(samples), width),
                    *(loaded[samples], self.count, drawn, drawn_samples),
                    *(basis[samples], self.columns, plan.regressed),
                    *(loadings[samples], weights[samples], channels, channel_count),
                    *(floors, self.real.type(plan.leak), plan.form),
                    *(self.n, first, layout.slabs, width, out),
                )
            return out

        return profiles
