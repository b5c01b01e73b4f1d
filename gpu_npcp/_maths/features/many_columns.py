"""The statistics for any number of columns. Each starts from the columns' normal scores."""

from __future__ import annotations

import math

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.features.base import Feature, standardised
from gpu_npcp._maths.features.omnibus import count_pairs, floor_among, pair_products
from gpu_npcp._maths.features.quadratic import Quadratic
from gpu_npcp._maths.ranks import column_midranks, normal_scores

_SAME_ROW = 1e-11
"""Two rows are the same if their squared distance is below this share of the largest."""


class OfNormalScores(Feature):
    uses_values = False
    of_whole_rows = True
    has_witness = True

    def rows(self, x: Array, lag: int, seed: int) -> Array:
        return np.asarray(standardised(normal_scores(x)))


class Energy(OfNormalScores, Quadratic):
    """The distances between the rows (Matteson and James 2014), once the columns are whitened.

    Whitening keeps a factor that many columns share from drowning the rest. Its ridge keeps the
    rows from all being equally far apart, as they would be with more columns than rows.
    """

    of_level = True

    def similarities(self, rows: Array) -> Array:
        _, n, d = rows.shape
        products = rows.mT @ rows if d < n else rows @ rows.mT
        varying = np.count_nonzero(rows.any(axis=1), axis=1).clip(1, n)
        ridges = np.trace(products, axis1=1, axis2=2).clip(1) / varying
        ridged = products + ridges[:, None, None] * np.eye(min(n, d))
        if d < n:
            inner = rows @ np.linalg.solve(ridged, rows.mT)
        else:
            inner = np.linalg.solve(ridged, products)
        norms = np.diagonal(inner, axis1=1, axis2=2)[..., None]
        squares = norms + norms.mT - inner - inner.mT
        are_apart = squares > _SAME_ROW * squares.max(axis=(1, 2), keepdims=True)
        return np.asarray(-np.sqrt(squares * are_apart))


class Sparse(OfNormalScores):
    """The largest sum of any one column (Jirak 2015)."""

    form = "peak"
    of_level = True

    def scores(self, rows: Array) -> Array:
        return rows

    def count(self, n: int, d: int) -> int:
        return d


class Radius(OfNormalScores):
    """Each row's distance from the centre, which grows if the columns spread out together."""

    def scores(self, rows: Array) -> Array:
        # Rows at the same distance must stay tied, in whatever order their columns are added.
        squares = (rows * rows).mean(axis=2, keepdims=True).round(9)
        return np.asarray(standardised(normal_scores(squares)))


class Pairs(OfNormalScores):
    """The omnibus's scores of the dependence between the columns."""

    form = "squares"

    def scores(self, rows: Array) -> Array:
        return np.asarray(standardised(pair_products(column_midranks(rows))))

    def count(self, n: int, d: int) -> int:
        return count_pairs(d)

    def share_seen(self, d: int) -> float:
        return count_pairs(d) / math.comb(d, 2)

    def floors(self, d: int, count: int) -> Array:
        return np.full(count, floor_among(count))
