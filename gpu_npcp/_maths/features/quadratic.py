"""A statistic of the similarities between rows, written as a difference of squared sums of scores.

The matrix is U-centred (Székely and Rizzo 2014), and its profile is the sum of the entries among
the rows up to each split. Its eigenvectors are the scores, so the kernels for scores resample it.
"""

from __future__ import annotations

import abc

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.features.base import SUBTRACTED, Feature, centred

MOST_ROWS = 5000
"""The eigenvectors take n^3 steps."""
_ROUNDING = 1e-13
"""Of the largest similarity. A centred matrix with nothing larger is taken to be zero."""


def u_centred(matrices: Array) -> Array:
    """Give symmetric (B, n, n) matrices a zero diagonal, and rows that add up to zero.

    A row's similarity to itself says nothing of a change, and in many columns it would outweigh
    all that does.
    """
    n = matrices.shape[1]
    off_diagonal = ~np.eye(n, dtype=bool)
    matrices = matrices * off_diagonal
    sums = matrices.sum(axis=2, keepdims=True)
    halves = sums / (n - 2) - sums.sum(axis=1, keepdims=True) / (2 * (n - 1) * (n - 2))
    return np.asarray((matrices - halves - halves.mT) * off_diagonal)


class Quadratic(Feature):
    """It has n scores for the positive eigenvalues, and then n for the negative ones.

    Half of those are zero, and are not resampled.
    """

    form = "squares"
    leak = -1.0
    of_whole_rows = True
    has_witness = True

    @abc.abstractmethod
    def similarities(self, rows: Array) -> Array:
        """Return symmetric (B, n, n) matrices."""

    def scores(self, rows: Array) -> Array:
        """The unit is the root mean square of the centred similarities."""
        matrices = self.similarities(rows)
        largest = np.abs(matrices).max(axis=(1, 2), keepdims=True)
        matrices = u_centred(matrices / np.where(largest > 0, largest, 1))
        sizes = np.sqrt((matrices * matrices).mean(axis=(1, 2), keepdims=True))
        values, vectors = np.linalg.eigh(matrices / np.where(sizes > _ROUNDING, sizes, np.inf))
        values = values[:, None]
        factors = centred(vectors * np.sqrt(np.abs(values)))
        return np.concatenate([factors * (values > 0), factors * (values < 0)], axis=2)

    def count(self, n: int, d: int) -> int:
        return n

    def most_scores(self, n: int, d: int) -> int:
        return 4 * n

    def floors(self, d: int, count: int) -> Array:
        return np.repeat([0, SUBTRACTED], count // 2)

    def under_basis(self, scores: Array, residuals: Array) -> tuple[Array, Array, int]:
        count = scores.shape[2]
        return scores, self.floors(residuals.shape[2], count), count
