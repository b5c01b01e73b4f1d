"""What every feature provides, and the statistic that sums of its scores give."""

from __future__ import annotations

import abc
from typing import Literal

import numpy as np

from gpu_npcp._array_api import (
    AnyArray,
    beside,
    namespace,
    row_sums,
    upper_median,
)
from gpu_npcp._arrays import Array
from gpu_npcp._progress import Progress

LEAK = 0.1
"""What a squared sum counts for while it is below its floor, unless its feature says otherwise."""
SUBTRACTED = 1e30
"""A floor that no square reaches. With a leak of -1, the square is then subtracted."""
CLUSTERING = 25.0
"""Chosen by simulation, for under 9% false alarms of the variance in GARCH noise."""


def split_weights(n: int, gamma: float) -> Array:
    """Return the (n - 1,) divisors by which gamma favours the ends."""
    k = np.arange(1.0, n)
    return np.maximum((k * (n - k) / n**2) ** gamma, 1e-4) if gamma else np.ones(n - 1)


def bridge(steps: AnyArray, weights: Array | None = None) -> AnyArray:
    """Return the weighted partial sums along the last axis, less their straight line."""
    n = steps.shape[-1]
    sums = namespace(steps).cumulative_sum(steps, axis=-1)
    sums = sums[..., :-1] - sums[..., -1:] * beside(sums, np.arange(1, n) / n)
    return sums if weights is None else sums * beside(sums, weights)


def partial_sums(scores: AnyArray) -> AnyArray:
    """Return the (B, K, n - 1) `bridge` of (B, n, K) scores."""
    steps = scores.mT
    return bridge(np.ascontiguousarray(steps) if isinstance(steps, np.ndarray) else steps)


def above_floor(sums: AnyArray, floors: Array | float, leak: float = LEAK) -> AnyArray:
    squares = sums * sums
    if not np.any(floors):
        return squares
    return namespace(sums).maximum(squares - floors, leak * squares)


def centred(values: AnyArray) -> AnyArray:
    """Remove the mean over the rows. A constant becomes exactly zero."""
    shifted = values - values[:, :1, ...]
    return shifted - row_sums(shifted) / values.shape[1]


def standardised(values: AnyArray) -> AnyArray:
    """Give (B, n, K) values a mean of 0 and a mean square of 1, or make them zero."""
    xp = namespace(values)
    values = centred(values)
    spread = xp.sqrt(row_sums(values * values) / values.shape[1])
    return values / xp.where(spread > 0, spread, 1.0)


def winsorised(residuals: AnyArray) -> AnyArray:
    """Centre (B, n, d) residuals on their median, and pull in the outer twentieths.

    As many rise in size as fall when all are shifted, so their sizes do not follow a wrong slope.
    """
    n = residuals.shape[1]
    xp = namespace(residuals)
    ascending = xp.sort(residuals, axis=1)
    low = ascending[:, n // 20, None]
    high = ascending[:, n - 1 - n // 20, None]
    median = (ascending[:, (n - 1) // 2, None] + ascending[:, n // 2, None]) / 2
    return xp.minimum(xp.maximum(residuals, low), high) - median


def beside_their_past(x: AnyArray, lag: int) -> AnyArray:
    return namespace(x).concat([x[:, :-lag, :], x[:, lag:, :]], axis=2)


def rescaled(x: Array, feature: Feature, name: str) -> tuple[Array, Array]:
    """Return (B, n, d) data near 0 and 1 in size, and the (B,) units of the statistic for them."""
    if not feature.uses_values:
        return x, feature.is_defined(x) * 1.0
    if feature.keeps_units:
        return x, np.ones(len(x))
    x = x / 2 - upper_median(x) / 2
    exponents = np.frexp(np.abs(x).max(axis=1, keepdims=True))[1]
    total = (exponents[:, 0] + 1).sum(axis=1) * feature.degree // x.shape[2]
    if (np.abs(total) > 950).any():
        raise ValueError(
            f'statistic="{name}" is beyond the range of float64 here; change the units'
        )
    return np.ldexp(x, -exponents), np.ldexp(1.0, total)


class Feature(abc.ABC):
    """The definition of a statistic. Its replicates are made from its scores."""

    form: Literal["size", "squares", "peak", "range"] = "size"
    """At each split it takes the size of one sum; or of all of them the total of `above_floor`, or
    the largest size. Then it takes the largest of those. Or it is the range of one sum."""
    averages = False
    """Whether it takes the sum over the splits, divided by n, in place of the largest."""
    uses_values = True
    """False if only their order matters."""
    degree = 0
    """The power of the data's unit that the statistic has."""
    growth = 0.0
    """The power of the number of rows that it has, under no change."""
    margin = 1
    """The fewest rows on each side of a split."""
    is_sum = True
    """Whether the statistic is exactly that of its scores, and not just nearly so."""
    lagged = False
    sure_from = (0, 0)
    """The rows from which check, and hat, were seen to hold their level."""
    tied_rows = 0.0
    """Below so many rows, they may not hold it in data that mostly have one value."""
    of_spread = False
    of_level = False
    """Whether it sees a shift. If not, an error in the slope of a trend hardly moves its scores."""
    standardises = False
    """Whether its weights give every split the same variance."""

    leak = LEAK
    """See `above_floor`."""
    keeps_units = False
    """Whether it must see the values in the user's units, and so scales its scores itself."""
    of_whole_rows = False
    """Whether its scores mix the columns, so that persistence is judged and removed in those."""
    has_witness = False
    """Whether its changes are dated by its scores, and not by the columns: see `witness.py`."""

    def is_defined(self, x: Array) -> Array:
        """Return which samples have the feature at all. The others get a statistic of zero."""
        return np.ones(len(x), bool)

    def rows(self, x: Array, lag: int, seed: int) -> Array:
        """Return what all else is computed from, given the (B, n, d) data from `rescaled`."""
        return x

    @abc.abstractmethod
    def scores(self, rows: Array) -> Array:
        """Return (B, n, K) scores, whose mean over the rows is zero."""

    def floors(self, d: int, count: int) -> Array:
        return np.zeros(count)

    def under_basis(self, scores: Array, residuals: Array) -> tuple[Array, Array, int]:
        """Return the scores under a line or covariates, their floors, and how many see a shift."""
        count = scores.shape[2]
        return scores, self.floors(residuals.shape[2], count), count * self.of_level

    def relation_size(self, d: int) -> float:
        """Return the size of the scores that see the slope on a covariate, or zero for none."""
        return 0.0

    def count(self, n: int, d: int) -> int:
        """Return K."""
        return 1

    def share_seen(self, d: int) -> float:
        """Return the share of its kind of change that it looks at: its weight among channels."""
        return 1.0

    def most_scores(self, n: int, d: int) -> int:
        """Return how many scores to keep room for, if `count` is only a guess."""
        return self.count(n, d)

    def weights(self, n: int, gamma: float) -> Array:
        """Return the (n - 1,) factors of the partial sums."""
        k = np.arange(1, n)
        return (np.minimum(k, n - k) >= self.margin) / (np.sqrt(n) * split_weights(n, gamma))

    def profile(self, rows: Array, scores: Array, weights: Array, progress: Progress) -> Array:
        """Return the (B, n - 1) values of the statistic at each split."""
        return self.profile_of_scores(scores, weights, rows.shape[2])

    def profile_of_scores(self, scores: Array, weights: Array, d: int) -> Array:
        return self.profile_of_sums(partial_sums(scores) * weights, self.floors(d, scores.shape[2]))

    def profile_of_sums(self, sums: AnyArray, floors: Array) -> AnyArray:
        """Reduce (B, K, n - 1) weighted sums over the scores."""
        xp = namespace(sums)
        if self.form == "squares":
            total = xp.sum(above_floor(sums, floors[:, None], self.leak), axis=1)
            return total if self.leak >= 0 else xp.maximum(total, 0.0)
        return xp.max(xp.abs(sums), axis=1)

    def persistent(self, rows: Array, scores: Array) -> Array:
        """Return the (B, n, any) series whose serial dependence the replicates must have."""
        return rows if self.of_whole_rows else scores

    def clustering(self, d: int) -> Array | None:
        """See `bandwidth_rule.choose_bandwidths`. It has an entry for each of `persistent`."""
        return np.array([CLUSTERING]) if self.of_spread else None
