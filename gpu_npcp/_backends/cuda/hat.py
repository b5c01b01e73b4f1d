"""The route of hat for statistics that compare two estimates (`kernels/estimates.cu`).

For a few splits at a time, it makes the influence values of each side and multiplies them with the
multipliers.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array, BackendArray, cupy, upload
from gpu_npcp._backends.cuda import chunks
from gpu_npcp._backends.cuda.chunks import BYTE_COST, Effort, in_chunks, length, one_item
from gpu_npcp._backends.cuda.launch import Each, launch_each
from gpu_npcp._backends.cuda.programs import WARP, CudaKernel, kernel
from gpu_npcp._backends.cuda.quadratic import multiply, product_effort
from gpu_npcp._backends.cuda.resample import Profiles, padded
from gpu_npcp._maths.features.copulas import EmpiricalCopula, Spearman
from gpu_npcp._maths.features.moments import Autocovariance, Covariance, Gini, Kendall, Mean
from gpu_npcp._maths.features.stretches import Estimated
from gpu_npcp._progress import Progress

KINDS: dict[type, int] = {Mean: 0, Gini: 1, Covariance: 2, Autocovariance: 2, Kendall: 3}
"""As `kernels/estimates.cu` numbers them."""
MOST_VALUES = 100_000
"""Of rows times columns. One thread walks them all, and beyond this a watchdog could end it."""
MOST_COPULA_COLUMNS = 8
"""The copula's kernel keeps a row in registers."""
_INSTRUCTIONS_A_LAUNCH = 40 * chunks.INSTRUCTIONS_A_MULTIPROCESSOR
"""On a T4."""

Influences = Callable[[int, int, BackendArray], None]
"""Fills a matrix for a first split and a number of splits."""


def suits(feature: Estimated, n: int, d: int) -> bool:
    if isinstance(feature, EmpiricalCopula):
        return d <= MOST_COPULA_COLUMNS
    return n * d <= MOST_VALUES


@dataclass(frozen=True)
class HatProducts:
    feature: Estimated
    n: int
    d: int
    real: np.dtype[Any]

    def _kernel(self, name: str) -> CudaKernel:
        return kernel(name, Real=self.real)

    @property
    def kernels(self) -> list[CudaKernel]:
        return [self._kernel("sum_pairs"), self._kernel("multiply")]

    @property
    def _points(self) -> int:
        return padded(self.n) if isinstance(self.feature, EmpiricalCopula) else 1

    @property
    def _splits_a_strip(self) -> int:
        """The rows of a product come in whole warps."""
        return WARP if self._points == 1 else 1

    @property
    def _strips(self) -> int:
        return -(-(self.n - 1) // self._splits_a_strip)

    @property
    def _entry(self) -> Effort:
        """Of making one entry of the matrix. Its cycles are for each row that a thread walks."""
        n, d, size = self.n, self.d, self.real.itemsize
        if isinstance(self.feature, EmpiricalCopula):
            return Effort(230 + 2000 / n, 10 * (size == 8) + 300 / n, size, cycles=1600)
        if isinstance(self.feature, Spearman):
            return Effort(40 + 200 * d, 5 + 41 * d, size + 32 + 4 * d, cycles=3600 * d)
        return Effort(100 + 20 * d, 12 + 2 * d, size + 8, cycles=1000 + 400 * d)

    def _strip_effort(self, width: int, strips: int) -> list[Effort]:
        """Of so many strips, each with launches of its own."""
        n, real, entry = self.n, self.real, self._entry
        rows = self._splits_a_strip * self._points
        entries, products = rows * n * strips, rows * width * strips
        multiplying = product_effort(real, rows * strips, n, width, launches=strips)
        # The products decide how many strips go together, and each time a thread walks all rows.
        walks = max(1, multiplying.instructions / _INSTRUCTIONS_A_LAUNCH)
        making = Effort(
            entry.plain * entries,
            entry.float64 * entries,
            entry.bytes * rows * n,
            strips,
            entry.cycles * n * walks,
        )
        reading = (BYTE_COST * real.itemsize + 100 / self._points) * products
        size = rows * width * real.itemsize
        return [
            making,
            multiplying,
            Effort.of(real, 8 * products, reading, bytes=size, launches=strips),
        ]

    def effort(self, width: int) -> list[Effort]:
        n, d = self.n, self.d
        pairs = n * n * (type(self.feature) in KINDS)
        size, cycles = n * (32 + width * self.real.itemsize), 400 * d * pairs / n
        totals = Effort(20 * d * pairs, 2 * d * pairs, size, cycles=cycles)
        return [totals, *self._strip_effort(width, self._strips)]

    def prepare(
        self, rows: Array, weights: Array
    ) -> Callable[[slice, BackendArray, Progress], Profiles]:
        """Upload (B, n, d) rows. Return a function from samples and draws to their profiles."""
        of_pairs, factors = type(self.feature) in KINDS, upload(weights, np.float64)
        loaded = upload(rows, np.float64) if of_pairs else upload(rows.swapaxes(1, 2), np.int32)
        make = self._of_pairs if of_pairs else self._of_ranks
        n, points, step = self.n, self._points, self._splits_a_strip

        def profiles(samples: slice, xi: BackendArray, progress: Progress) -> Profiles:
            count, width, fill = length(samples), xi.shape[2], make(loaded[samples], factors)
            out = cupy().empty((count, 1, n - 1, width), self.real)

            def run(_: slice, part: slice, __: Progress) -> None:
                first, splits = part.start * step, length(part) * step
                matrix = cupy().empty((count, n, splits * points), self.real)
                fill(first, splits, matrix)
                products = multiply(matrix, xi, 0, width)
                launch_each(
                    self._kernel("add_squares"),
                    products,
                    Each(count * splits * width),
                    n,
                    first,
                    splits,
                    points,
                    width,
                    out,
                )

            instructions, size = one_item(self._strip_effort(width, 1), 1)
            in_chunks(1, self._strips, (count * instructions, count * size), run, progress)
            return Profiles(squares=out)

        return profiles

    def _of_pairs(self, x: BackendArray, weights: BackendArray) -> Influences:
        (count, n, d), kind = x.shape, KINDS[type(self.feature)]
        carried = {0: weights}  # by the split that it is for; the first launch reads none

        def fill(first: int, splits: int, matrix: BackendArray) -> None:
            nonlocal carried
            sums, keeping = (cupy().empty((count, n, size), np.float64) for size in (splits, 2))
            launch_each(
                self._kernel("sum_pairs"),
                x,
                Each(count * n),
                n,
                d,
                kind,
                first,
                splits,
                carried[first],
                keeping,
                sums,
            )
            # These splits are done again if memory runs out before they are finished.
            carried = {first: carried[first], first + splits: keeping}
            launch_each(
                self._kernel("pair_influences"),
                sums,
                weights,
                Each(count * 2 * splits),
                n,
                kind,
                first,
                splits,
                matrix,
            )

        return fill

    def _of_ranks(self, ranks: BackendArray, weights: BackendArray) -> Influences:
        count, d, n = ranks.shape

        def fill(first: int, splits: int, matrix: BackendArray) -> None:
            within = cupy().empty((count, d, n, splits), np.int32)
            ranking = self._kernel("rank_stretches")
            launch_each(ranking, ranks, Each(ranks.size), n, first, splits, within)
            sides = Each(count * 2 * splits * self._points), n, d, first, splits
            if isinstance(self.feature, Spearman):
                scratch = cupy().empty((count, 4, n, splits), np.float64)
                launch_each(
                    self._kernel("spearman_influences"),
                    within,
                    weights,
                    np.float64(Spearman.reach(n)),
                    *sides,
                    scratch,
                    matrix,
                )
            else:
                name = self._kernel("copula_influences")
                launch_each(name, ranks, within, weights, *sides, self._points, matrix)

        return fill
