"""The route of the quadratic form, for check's sums of squares (`kernels/products.cu`).

It takes n^2 steps a replicate, however many points or scores there are. The Gram matrix is made in
strips of rows, and each strip is used as soon as it is made.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array, BackendArray, cupy, upload
from gpu_npcp._backends.base import Ranked
from gpu_npcp._backends.cuda import indicators
from gpu_npcp._backends.cuda.chunks import BYTE_COST, Effort, in_chunks, length, one_item
from gpu_npcp._backends.cuda.launch import Each, launch_each
from gpu_npcp._backends.cuda.programs import WARP, CudaKernel, kernel
from gpu_npcp._backends.cuda.resample import Profiles, padded
from gpu_npcp._progress import Progress

_ROWS_A_THREAD = 8
"""Of `gram_of_ranks`."""

Strip = Callable[[int, int], BackendArray]
"""From a first row and a number of rows to their strip of the Gram matrix, (B, n or more, rows)."""


def product_effort(real: np.dtype[Any], rows: int, depth: int, width: int, **rest: float) -> Effort:
    """Of multiplying a (rows, depth) matrix with a (depth, width) one."""
    cycles = depth * (140 if real.itemsize == 4 else 600) + 5000
    return Effort.of(
        real, rows * depth * width, rows * (depth / 4 + 8) * width, cycles=cycles, **rest
    )


def multiply(left: BackendArray, right: BackendArray, first: int, width: int) -> BackendArray:
    """Return (B, rows, width), from `left` (B, depth, rows) and some columns of `right`."""
    count, depth, rows = left.shape
    out = cupy().empty((count, rows, width), left.dtype)
    launch_each(
        kernel("multiply", Real=left.dtype),
        left,
        right,
        right.shape[0],
        Each(out.size // WARP),
        depth,
        rows,
        right.shape[2],
        first,
        width,
        out,
    )
    return out


@dataclass(frozen=True)
class QuadraticForm:
    n: int
    real: np.dtype[Any]
    terms: int
    """How many rankings, or else how many factors, each entry of the Gram matrix adds up."""
    of_rankings: bool
    depth: int = 0
    """For orthants, whose factors are made on the device: their number of columns."""

    @property
    def kernels(self) -> list[CudaKernel]:
        names = ["quadratic_form"] + (
            ["gram_of_ranks"] if self.of_rankings or self.depth > 0 else []
        )
        return [kernel(name, Real=self.real) for name in names]

    def _strip_effort(self, width: int, strips: int) -> list[Effort]:
        """Of so many strips of 32 rows, each with launches of its own."""
        n, real, rows = self.n, self.real, WARP * strips
        rest = {"launches": strips, "bytes": WARP * padded(n) * real.itemsize}
        if self.of_rankings:
            gram = Effort.of(real, 3 * rows * n, rows * n * (20 + 6 * self.terms), **rest)
        else:
            gram = product_effort(real, rows, self.terms, padded(n), **rest)
        return [gram, product_effort(real, rows, n, width, launches=strips)]

    def effort(self, width: int) -> list[Effort]:
        n, size = self.n, self.real.itemsize
        moving = 3 * BYTE_COST * size * n * width
        joining = Effort.of(
            self.real, 36 * n * width, moving, bytes=3 * size * n * width, cycles=160 * n
        )
        if self.of_rankings:
            ranks = n * self.terms
            preparing = [Effort(40 * ranks, 2 * ranks, 12 * (ranks + n), cycles=170 * n)]
        else:
            preparing = [Effort(30 * n * self.terms, bytes=size * padded(n) * self.terms)]
        if self.depth:
            preparing.append(indicators.effort(n, self.depth, WARP, padded(n) // WARP))
        return [*preparing, *self._strip_effort(width, padded(n) // WARP), joining]

    def profiles(self, ranked: Ranked, xi: BackendArray, progress: Progress) -> Profiles:
        strip = self._of_rankings(ranked) if self.of_rankings else self._of_orthants(ranked)
        return self._profiles(strip, ranked.ranks.shape[0], xi, None, progress)

    def profiles_of_scores(
        self, scores: Array, weights: Array, xi: BackendArray, progress: Progress
    ) -> Profiles:
        """`scores` is (B, n, K), and `weights` (B, n - 1) multiplies their sums."""
        factors = np.zeros((len(scores), self.terms, padded(self.n)), self.real)
        factors[..., : self.n] = scores.swapaxes(1, 2)
        squared = upload(weights * weights, self.real)
        return self._profiles(_of_factors(upload(factors)), len(scores), xi, squared, progress)

    def _profiles(
        self,
        strip: Strip,
        count: int,
        xi: BackendArray,
        weights: BackendArray | None,
        progress: Progress,
    ) -> Profiles:
        drawn_samples, n, width = xi.shape
        triangles = [cupy().empty((count, n, width), self.real) for _ in range(2)]
        out = cupy().empty((count, 1, n - 1, width), self.real)
        form, join = (kernel(name, Real=self.real) for name in ("quadratic_form", "join_triangles"))

        def run(_: slice, part: slice, __: Progress) -> None:
            first, rows = part.start * WARP, length(part) * WARP
            gram = strip(first, rows)
            launch_each(
                form,
                gram,
                xi,
                drawn_samples,
                Each(count * rows * width // WARP),
                n,
                gram.shape[1],
                first,
                rows,
                width,
                *triangles,
            )

        instructions, size = one_item(self._strip_effort(width, 1), 1)
        in_chunks(1, padded(n) // WARP, (count * instructions, count * size), run, progress)
        weighting = (xi, False) if weights is None else (weights, True)
        launch_each(join, *triangles, *weighting, Each(count * width), n, width, out)
        return Profiles(squares=out)

    def _of_rankings(self, ranked: Ranked) -> Strip:
        (count, m, n), real = ranked.ranks.shape, self.real
        above, offsets = (cupy().empty((count, m, n), kind) for kind in (np.int32, np.float64))
        wholes, fractions = (cupy().empty((count, n), kind) for kind in (np.int32, real))
        counting, adding = (kernel(name, Real=real) for name in ("count_above", "add_offsets"))
        launch_each(counting, ranked.ranks, ranked.order, Each(count * m), n, above, offsets)
        launch_each(adding, offsets, Each(count * n), n, m, wholes, fractions)

        def strip(first: int, rows: int) -> BackendArray:
            gram = cupy().empty((count, n, rows), real)
            launch_each(
                kernel("gram_of_ranks", Real=real),
                above,
                wholes,
                fractions,
                Each(count * -(-n // _ROWS_A_THREAD) * rows),
                n,
                m,
                first,
                rows,
                gram,
            )
            return gram

        return strip

    def _of_orthants(self, ranked: Ranked) -> Strip:
        count, rows = ranked.ranks.shape[0], padded(self.n)
        tiles = indicators.make(ranked, 0, rows // WARP, WARP)
        centred = cupy().empty((count, rows, rows), self.real)
        name = kernel("centre_indicators", Real=self.real)
        launch_each(name, *tiles, Each(centred.size // WARP), self.n, rows, centred)
        return _of_factors(centred)


def _of_factors(factors: BackendArray) -> Strip:
    return lambda first, rows: multiply(factors, factors, first, rows)
