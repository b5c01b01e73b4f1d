"""Location, spread and dependence in one statistic.

Each score's squared sum counts in full only above a floor, which rises with the number of scores of
its kind. So the noise of many columns does not drown a change in one.
"""

from __future__ import annotations

import numpy as np

from gpu_npcp._array_api import AnyArray, namespace, take
from gpu_npcp._arrays import Array
from gpu_npcp._maths.features.base import (
    CLUSTERING,
    Feature,
    centred,
    split_weights,
    standardised,
    winsorised,
)
from gpu_npcp._maths.ranks import column_midranks

_SPREAD_WEIGHT = 0.85
"""Of a squared sum. Shifts are the commonest change, so they are favoured a little."""
_ALL_PAIRS = 16
"""The most columns for which every pair has a score."""


def count_pairs(d: int) -> int:
    return d * (d - 1) // 2 if d <= _ALL_PAIRS else 2 * d


def floor_among(scores: Array | int) -> Array:
    """Return the floor of a squared sum that is one of so many of its kind."""
    return np.asarray(0.25 + 0.5 * np.log(scores))


def pair_products(u: AnyArray) -> AnyArray:
    """Multiply all pairs of columns; or with many, each by the next and by the sum of the rest."""
    if u.shape[2] <= _ALL_PAIRS:
        first, second = np.triu_indices(u.shape[2], 1)
        return take(u, first, axis=2) * take(u, second, axis=2)
    xp = namespace(u)
    partners = xp.roll(u, -1, axis=2), xp.sum(u, axis=2, keepdims=True) - u
    return xp.concat([u * each for each in partners], axis=2)


class Omnibus(Feature):
    form = "squares"
    uses_values = False
    of_level = True

    def scores(self, rows: Array) -> Array:
        u = column_midranks(rows)  # integers, so that a constant score is exactly constant
        kinds = [standardised(u), standardised(u * u) * np.sqrt(_SPREAD_WEIGHT)]
        return np.concatenate([*kinds, standardised(pair_products(u))], axis=2)

    def under_basis(self, scores: Array, residuals: Array) -> tuple[Array, Array, int]:
        d = residuals.shape[2]
        inner = winsorised(residuals)
        spread = standardised(np.abs(inner))
        pairs = standardised(pair_products(centred(inner)))
        scores = np.concatenate([scores[..., :d], spread * np.sqrt(_SPREAD_WEIGHT), pairs], axis=2)
        return scores, self.floors(d, scores.shape[2]), d

    def relation_size(self, d: int) -> float:
        return 1.0

    def count(self, n: int, d: int) -> int:
        return 2 * d + count_pairs(d)

    def floors(self, d: int, count: int) -> Array:
        sizes = [d, d, count_pairs(d)]
        return floor_among(np.repeat(sizes, sizes))

    def weights(self, n: int, gamma: float) -> Array:
        """The middle keeps its weight whatever gamma is, as the floors are meant for it."""
        return 4**-gamma / (np.sqrt(n) * split_weights(n, gamma))

    def persistent(self, rows: Array, scores: Array) -> Array:
        return scores[..., : 2 * rows.shape[2]]

    def clustering(self, d: int) -> Array:
        """Less than for the variance: ranks suffer less, and a wide window hides shifts too."""
        return np.repeat([0, 0.4 * CLUSTERING / d], d)
