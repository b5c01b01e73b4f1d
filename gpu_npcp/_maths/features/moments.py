"""The mean, and means over pairs of rows (Bücher and Kojadinovic 2016)."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.features.base import beside_their_past, centred
from gpu_npcp._maths.features.stretches import Estimated, Stretches
from gpu_npcp._progress import Progress


class Mean(Estimated):
    degree = 1
    is_sum = True
    of_level = True

    def scores(self, rows: Array) -> Array:
        return centred(rows)

    def profile(self, rows: Array, scores: Array, weights: Array, progress: Progress) -> Array:
        return self.profile_of_scores(scores, weights, 1)

    def terms(self, rows: Array, some: slice) -> Array:
        return np.empty((len(rows), 0, some.stop - some.start, rows.shape[1]))

    def estimate(self, sides: Stretches) -> Array:
        return sides.mean(sides.whole[:, None, sides.span, 0])

    def influence(self, sides: Stretches, dtype: np.dtype[Any]) -> Array:
        return sides.centre(sides.whole[:, None, sides.span, 0])[:, :, None]


class OverPairs(Estimated):
    """The mean of h(j, i) over pairs of different rows. h(i, i) is zero."""

    margin = 2
    sure_from = (25, 25)
    tied_rows = 100

    def estimate(self, sides: Stretches) -> Array:
        return sides.mean(sides.sums[:, 0]) / (sides.size - 1)

    def influence(self, sides: Stretches, dtype: np.dtype[Any]) -> Array:
        return (sides.centre(sides.sums[:, 0]) * (2 / (sides.size - 1)))[:, :, None]


def _differences(column: Array, some: slice) -> Array:
    return column[:, None, some, None] - column[:, None, None, :]


class Gini(OverPairs):
    degree = 1
    of_spread = True

    def terms(self, rows: Array, some: slice) -> Array:
        return np.abs(_differences(rows[..., 0], some))


class Kendall(OverPairs):
    uses_values = False
    sure_from = (100, 0)

    def terms(self, rows: Array, some: slice) -> Array:
        first, *others = np.ascontiguousarray(np.moveaxis(rows, 2, 0))[:, :, None]
        below = first[..., some, None] < first[:, None]
        above = first[..., some, None] > first[:, None]
        for column in others:
            below &= column[..., some, None] < column[:, None]
            above &= column[..., some, None] > column[:, None]
        return below | above


class Covariance(OverPairs):
    """Of the first column and the last, which for one column is its variance. It takes n steps."""

    degree = 2
    of_spread = True

    def terms(self, rows: Array, some: slice) -> Array:
        return _differences(rows[..., 0], some) * _differences(rows[..., -1], some) / 2

    def scores(self, rows: Array) -> Array:
        n = rows.shape[1]
        rows = centred(rows)
        return centred(rows[..., :1] * rows[..., -1:]) * (n / (n - 1))

    def profile(self, rows: Array, scores: Array, weights: Array, progress: Progress) -> Array:
        n = rows.shape[1]
        rows = centred(rows)
        k = np.arange(1.0, n)
        x = rows[..., 0]
        y = rows[..., -1]
        products = (x * y).cumsum(axis=1)
        sums = x[:, :-1].cumsum(axis=1)
        crossed = sums * (sums if rows.shape[2] == 1 else y[:, :-1].cumsum(axis=1))
        # The sums after a split are minus those before it, as the rows are centred.
        before = 1 / np.maximum(k - 1, 1)
        after = 1 / np.maximum(n - k - 1, 1)
        gaps = products[:, :-1] * (before + after) - products[:, -1:] * after
        gaps -= crossed * (before / k - after / (n - k))
        return self.profile_of_gaps(gaps, weights)


class Autocovariance(Covariance):
    lagged = True
    of_spread = False
    sure_from = (1000, 100)

    def rows(self, x: Array, lag: int, seed: int) -> Array:
        return beside_their_past(x, lag)
