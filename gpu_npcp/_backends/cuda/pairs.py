"""The route for means over pairs of rows, in any order of the rows (`kernels/estimates.cu`)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array, BackendArray, cupy, upload
from gpu_npcp._backends.cuda.chunks import Effort, in_chunks, length, one_item
from gpu_npcp._backends.cuda.hat import KINDS
from gpu_npcp._backends.cuda.launch import Each, launch_each
from gpu_npcp._backends.cuda.programs import CudaKernel, kernel
from gpu_npcp._backends.cuda.tensor_kernels import Operation
from gpu_npcp._backends.cuda.tensors import Tensor, write
from gpu_npcp._maths.features.base import Feature
from gpu_npcp._maths.features.moments import Gini, Kendall
from gpu_npcp._progress import Progress

MOST_TERMS = 100_000_000
"""Of rows times rows times columns. A warp of replicates must fit one launch."""
_FEWEST_SPLITS = 16
_STRETCHES = 8


def suits(feature: Feature, n: int, d: int) -> bool:
    return isinstance(feature, (Gini, Kendall)) and n * n * d <= MOST_TERMS


@dataclass(frozen=True)
class PairSums:
    feature: Feature
    n: int
    d: int
    real: np.dtype[Any]

    @property
    def kernels(self) -> list[CudaKernel]:
        return [kernel(name, Real=self.real) for name in ("order_pairs", "pair_profiles")]

    @property
    def stretch(self) -> int:
        """How many splits a thread takes."""
        return max(_FEWEST_SPLITS, self.n // _STRETCHES)

    @property
    def stretches(self) -> int:
        return -(-(self.n - 1) // self.stretch)

    def effort(self, width: int) -> list[Effort]:
        n = self.n
        d = self.d
        rows = n * width
        float64 = 2 + 2 * d if isinstance(self.feature, Kendall) else 3
        pairing = Effort(
            (22 + 12 * d) * n * rows, float64 * n * rows, 16 * rows, cycles=700 * d * n
        )
        profiling = Effort(
            (90 + 10 * self.stretches) * rows,
            (45 + 2 * self.stretches) * rows,
            self.real.itemsize * rows,
            cycles=2000 * self.stretch + 100 * n,
        )
        return [pairing, profiling]

    def profiles(
        self, x: BackendArray, orders: BackendArray, factors: BackendArray
    ) -> BackendArray:
        """Return (B, 1, n - 1, width), from (B, n, d) rows and their (B or 1, n, width) orders."""
        count, n, d = x.shape
        drawn_samples, _, width = orders.shape
        sums = cupy().empty((count, 2, n, width), np.float64)
        out = cupy().empty((count, 1, n - 1, width), self.real)
        pairing, profiling = self.kernels
        kind = KINDS[type(self.feature)]
        launch_each(
            pairing, x, orders, drawn_samples, Each(count * n * width), n, d, kind, width, sums
        )
        threads = Each(count * self.stretches * width)
        launch_each(profiling, sums, factors, threads, n, self.stretch, width, out)
        return out

    def observe(self, x: BackendArray, factors: Array, progress: Progress) -> BackendArray:
        """Return the (B, n - 1) profiles of the rows as they stand. `real` must be float64."""
        batch, n, _ = x.shape
        in_order = upload(np.arange(n).reshape(1, n, 1), np.int32)
        loaded = upload(factors)
        out = cupy().empty((batch, n - 1), np.float64)

        def run(samples: slice, _: slice, __: Progress) -> None:
            found = self.profiles(x[samples], in_order, loaded).reshape(length(samples), n - 1)
            write(Operation.COPY, Tensor.of_cupy(out[samples]), Tensor.of_cupy(found))

        in_chunks(batch, 1, one_item(self.effort(1), 1), run, progress)
        return out
