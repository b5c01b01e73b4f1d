"""The null model: a level for each season, and a regression on an orthonormal basis."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpu_npcp._array_api import (
    AnyArray,
    beside,
    namespace,
    power_of_two_below,
    row_sums,
    running_sums,
)
from gpu_npcp._arrays import Array
from gpu_npcp._maths.features.base import centred, standardised
from gpu_npcp._maths.groups import Groups

COLLINEAR = 1e-7
"""A column adds nothing if earlier ones leave less than this share of its length."""
_LEAST_UNFITTED = 0.25
"""No row's residual is taken to have less than this share of the noise's variance."""


def unit_length(columns: AnyArray) -> AnyArray:
    """Give (B, n, K) columns a sum of squares of one, unless they are zero."""
    xp = namespace(columns)
    # Below the floor the squares underflow, and such a column must not come out longer than one.
    return columns / xp.maximum(xp.sqrt(row_sums(columns * columns)), 1e-150)


def without(values: AnyArray, column: AnyArray) -> AnyArray:
    """Return what is left of (B, n, K) values by their regression on a column of unit length."""
    return values - column * row_sums(column * values)


class Turns(NamedTuple):
    """A change at each split in the slope along a (B, n, 1) axis. The rest are (B, n - 1, 1)."""

    axis: Array
    pivots: Array
    """Where on the axis the two sides meet."""
    norms: Array
    overlaps: Array
    """As `NullModel.norms` and `NullModel.overlaps` give them."""


@dataclass(frozen=True, eq=False)
class NullModel:
    """The null model of B samples of n rows. An array's first axis is B, or 1 for all alike."""

    n: int
    seasons: Array | None = None
    """(B, n) non-negative codes, if there is a cycle to allow for."""
    times: Array | None = None
    """(B, n), if there is a straight line to allow for."""
    covariates: Array | None = None
    """(B, n, p), if there are any."""

    @classmethod
    def of_one_season(cls, n: int) -> NullModel:
        return cls(n, np.zeros((1, n), np.intp))

    @property
    def is_plain(self) -> bool:
        """Whether it has nothing but one level."""
        return self.seasons is None and self.times is None and self.covariates is None

    def _select(self, n: int, select: Callable[[Array], Array]) -> NullModel:
        arrays = self.seasons, self.times, self.covariates
        return NullModel(n, *(None if each is None else select(each) for each in arrays))

    def take(self, rows: Array) -> NullModel:
        """Return the model of (B, any) rows of one sample. Each stretch is fitted anew."""
        return self._select(rows.shape[1], lambda each: each[0][rows])

    def between(self, start: int, stop: int) -> NullModel:
        return self._select(stop - start, lambda each: each[:, start:stop])

    def of_samples(self, samples: slice | Array) -> NullModel:
        arrays = self.seasons, self.times, self.covariates
        if all(each is None or len(each) == 1 for each in arrays):
            return self
        return self._select(self.n, lambda each: each if len(each) == 1 else each[samples])

    @functools.cached_property
    def groups(self) -> Groups:
        """The rows by season."""
        if self.seasons is not None:
            return Groups(self.seasons)
        return Groups(np.zeros((1, self.n), np.intp))

    def centred(self, values: AnyArray) -> AnyArray:
        """Remove the mean of each season."""
        return centred(values) if self.seasons is None else self.groups.centred(values)

    @functools.cached_property
    def columns(self) -> list[Array]:
        """The basis, as (B, n, 1) columns: the line, and then the covariates.

        They are orthonormal, and have a mean of zero in each season. One that adds nothing to a
        sample, as a covariate that is constant in a stretch, is zero there.
        """
        found = []
        if self.times is not None:
            found.append(unit_length(self.centred(self.times[..., None])))
        if self.covariates is None:
            return found
        for j in range(self.covariates.shape[2]):
            column = unit_length(self.loadings[..., j, None])
            for earlier in 2 * found:  # the second round removes what rounding left of the first
                column = without(column, earlier)
            found.append(unit_length(column) * (row_sums(column * column) > COLLINEAR**2))
        return found

    @functools.cached_property
    def basis(self) -> Array:
        """The `columns` as one (B, n, p) array, in which p may be zero."""
        if not self.columns:
            return np.empty((1, self.n, 0))
        return np.concatenate(np.broadcast_arrays(*self.columns), axis=2)

    @functools.cached_property
    def loadings(self) -> Array:
        """The (B, n, p) covariates, centred within the seasons and standardised.

        A change in the slope on a covariate is a step in the residuals times its loadings. They
        lie in the span of the basis, so those products add up to zero however curved the true
        relation is. With the covariates' ranks they would not.
        """
        assert self.covariates is not None
        units = power_of_two_below(np.abs(self.covariates).max(axis=1, keepdims=True))
        return np.asarray(standardised(self.centred(self.covariates / units)))

    def residuals(self, values: AnyArray) -> AnyArray:
        """Return what least squares leaves of (B, n, K) values."""
        return self.without_basis(self.centred(values))

    def without_basis(self, values: AnyArray) -> AnyArray:
        for column in self.columns:
            values = without(values, beside(values, column))
        return values

    def inflation(self, more: Array | None = None) -> Array:
        """Return the (B, n) factors that give residuals back the variance that fitting took.

        `more` holds any further orthonormal columns that were fitted.
        """
        leverage = 1 / self.groups.sizes + (self.basis * self.basis).sum(axis=2)
        if more is not None:
            leverage = leverage + (more * more).sum(axis=-1)
        return np.maximum(1 - leverage, _LEAST_UNFITTED) ** -0.5

    def norms(self, shapes: Array) -> Array:
        """Return the (B, n - 1, K) sums of the squared residuals of a change at each split.

        The change is one of these (B, n, K) shapes up to the split, and zero after it.
        """
        return self._products(shapes, shapes, 2 * self.groups.running(shapes) * shapes)

    def overlaps(self, shapes: Array) -> Array:
        """Return the inner products of the residuals of such changes with those of a step."""
        groups = self.groups
        return self._products(
            shapes, 1.0, groups.running(shapes) + groups.places[..., None] * shapes
        )

    def _products(self, first: Array | float, second: Array | float, with_earlier: Array) -> Array:
        """`with_earlier` sums the products of each row with the earlier rows of its season."""
        own = first * second
        found = running_sums(own - (with_earlier + own) / self.groups.sizes[..., None])
        for column in self.columns:
            along = running_sums(column * first)
            found = found - along * (along if second is first else running_sums(column * second))
        return np.asarray(found[:, :-1])

    @functools.cached_property
    def step_norms(self) -> Array:
        """The `norms` of a unit step."""
        if self.is_plain:
            k = np.arange(1.0, self.n)[None, :, None]
            return k * (self.n - k) / self.n
        return self._products(1.0, 1.0, 2 * self.groups.places[..., None])

    @functools.cached_property
    def bends(self) -> Turns:
        """The changes in the slope of the line, each of which turns about its own split."""
        assert self.times is not None
        times = (self.times - self.times[:, :1])[..., None]
        times = times / np.maximum(times[:, -1:], 1e-300)
        pivots = times[:, :-1]
        with_step = self.overlaps(times)
        norms = self.norms(times) - pivots * (2 * with_step - pivots * self.step_norms)
        return Turns(times, pivots, norms, with_step - pivots * self.step_norms)

    @functools.cached_property
    def turns(self) -> list[Turns]:
        """The changes in the slope on each covariate, which turn about its mean."""
        parts = self.loadings, self.norms(self.loadings), self.overlaps(self.loadings)
        each_covariate = (np.split(each, each.shape[2], axis=2) for each in parts)
        return [
            Turns(axis, np.zeros(1), norms, overlaps)
            for axis, norms, overlaps in zip(*each_covariate, strict=True)
        ]
