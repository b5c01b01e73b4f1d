"""The paper's statistics as statistics of scores, which is how they allow for seasons and trends.

The scores are the indicators, at a few of the n evaluation points of each ranking.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpu_npcp._array_api import (
    AnyArray,
    namespace,
    reshape,
    sorted_last,
    take,
)
from gpu_npcp._arrays import Array
from gpu_npcp._maths.features.base import Feature, centred, split_weights, standardised, winsorised
from gpu_npcp._maths.ranks import column_midranks, normal_scores

POINTS = 16
"""Of one column. `kernels/scores.cu` repeats it."""
_OF_EACH_DIRECTION = 8
_OF_ORTHANTS = 32
_AS_SQUARE = 1 / np.pi
_AS_PEAK = np.sqrt(2) / np.pi
"""The sizes that the leading component of the indicators, a shift, has in each form."""
_SPREAD_FLOOR = 0.75


def point_places(n: int, count: int) -> Array:
    """Return the places, among n sorted rows, of so many evenly ranked points."""
    return (2 * np.arange(count) + 1) * n // (2 * count)


@dataclass(frozen=True)
class Gridded(Feature):
    """Its rows are (B, n, m) ranks: of the columns, or of `directions` projections."""

    peaks: bool
    directions: int | None
    averages: bool = False

    uses_values = False
    of_level = True

    @property
    def form(self) -> str:  # type: ignore[override]
        return "peak" if self.peaks else "squares"

    def count(self, n: int, d: int) -> int:
        if self.directions is None:
            return POINTS if d == 1 else _OF_ORTHANTS
        return self.directions * _OF_EACH_DIRECTION

    def scores(self, rows: AnyArray) -> AnyArray:
        batch, n, m = rows.shape
        joint = self.directions is None and m > 1
        count = self.count(n, m)
        count //= 1 if joint else m
        places = point_places(n, count)
        if joint:  # whole rows, spread evenly from the lowest to the highest
            order = np.lexsort((*np.moveaxis(rows, 2, 0), rows.sum(axis=2)))[:, places]
            points = np.take_along_axis(rows, order[..., None], axis=1)
            below = np.ones((batch, n, count), bool)
            for j in range(m):
                below &= rows[:, :, None, j] <= points[:, None, :, j]
        else:
            points = take(sorted_last(rows.mT), places, axis=2)[:, None]
            below = reshape(rows[..., None] <= points, batch, n, -1)
        return centred(below * self.unit(below.shape[2]))

    def unit(self, count: int) -> float:
        """Return the size of each of so many indicators. Their squares are averaged."""
        return 1.0 if self.peaks else count**-0.5

    def under_basis(self, scores: Array, residuals: Array) -> tuple[Array, Array, int]:
        """Allowing for the line hides most of a change in spread, so that gets its own scores."""
        count = scores.shape[2]
        d = residuals.shape[2]
        scores = namespace(scores).concat([scores, self.spread(residuals)], axis=2)
        return scores, self.floors_with_spread(count, d), count

    def spread(self, residuals: Array) -> Array:
        sizes = namespace(residuals).abs(winsorised(residuals))
        return standardised(sizes) * self._spread_size(residuals.shape[2])

    def relation_size(self, d: int) -> float:
        return self._spread_size(d)

    def floors_with_spread(self, count: int, d: int) -> Array:
        return np.repeat([0, _SPREAD_FLOOR * self._spread_size(d) ** 2], [count, d])

    def _spread_size(self, d: int) -> float:
        return _AS_PEAK if self.peaks else _AS_SQUARE / np.sqrt(d)

    def weights(self, n: int, gamma: float) -> Array:
        if self.peaks:
            return super().weights(n, gamma)
        return (n * split_weights(n, gamma)) ** -0.5


@dataclass(frozen=True)
class LevelScores(Gridded):
    """In place of its indicators, which have no direction, each ranking has one score.

    That is the rank, or for episodes its normal quantile. A rank makes too little of the few
    extreme rows of a brief episode.
    """

    are_normal: bool = False

    def count(self, n: int, d: int) -> int:
        return self.directions or d

    def scores(self, rows: Array) -> Array:
        scores = normal_scores(rows) if self.are_normal else column_midranks(rows)
        return np.asarray(standardised(scores) * self.unit(rows.shape[2]))

    def under_basis(self, scores: Array, residuals: Array) -> tuple[Array, Array, int]:
        return Feature.under_basis(self, scores, residuals)
