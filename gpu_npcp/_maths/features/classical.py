"""The homogeneity tests of Pettitt (1979), Alexandersson (1986, SNHT) and Buishand (1982)."""

from __future__ import annotations

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.features.base import Feature, split_weights, standardised
from gpu_npcp._maths.ranks import column_midranks


class Pettitt(Feature):
    uses_values = False
    of_level = True
    growth = 1.5

    def scores(self, rows: Array) -> Array:
        return column_midranks(rows)

    def weights(self, n: int, gamma: float) -> Array:
        return 1 / split_weights(n, gamma)


def _studentised(rows: Array) -> Array:
    n = rows.shape[1]
    return standardised(rows) * np.sqrt((n - 1) / n)


class Buishand(Feature):
    form = "range"
    of_level = True

    def scores(self, rows: Array) -> Array:
        return _studentised(rows)


class Snht(Feature):
    form = "squares"
    of_level = True
    standardises = True

    def scores(self, rows: Array) -> Array:
        return _studentised(rows)

    def weights(self, n: int, gamma: float) -> Array:
        k = np.arange(1.0, n)
        return np.sqrt(n / (k * (n - k))) / split_weights(n, gamma)
