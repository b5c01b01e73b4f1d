"""What may be said of the size of a change of level, given its estimate and its standard error."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpu_npcp._arrays import Array

SIZE_MEASURES = 5
"""The arrays of `Sizes`."""
_FLATTERY = 25.0
_MOST_FLATTERY = 2.5
"""A date that the data chose makes a size of z standard errors too large by up to so many of them:
the first over z squared, but at most the second."""


class Sizes(NamedTuple):
    """The arrays have any one shape. An error is NaN where the size cannot be told."""

    size: Array
    error: Array
    freedom: Array
    """The degrees of freedom of the error."""
    rival: Array
    rival_error: Array
    """The size and its error at the date that fits best. A test's own date leans toward the middle
    of the record, and rows on the wrong side of it make the change look smaller."""
    searched: int
    """How many dates the data chose."""

    @classmethod
    def of(cls, measures: Array, searched: int) -> Sizes:
        """Take them from the last axis of an array."""
        size, error, freedom, rival, rival_error = np.moveaxis(measures, -1, 0)
        return cls(size, error, freedom, rival, rival_error, searched)

    def at(self, *place: int) -> Sizes:
        return Sizes.of(np.stack(self[:-1], axis=-1)[place], self.searched)

    @property
    def _allowance(self) -> Array:
        """What the search may have added to the size, in its own units."""
        with np.errstate(all="ignore"):
            errors = np.fmin(_FLATTERY * (self.error / self.size) ** 2, _MOST_FLATTERY)
        return np.asarray(self.searched * errors * self.error)

    def interval(self, level: float) -> tuple[Array, Array]:
        """It is Student's, lengthened toward zero by what the search may have added.

        Away from zero it also holds the interval of the rival.
        """
        from scipy.special import stdtrit

        quantile = stdtrit(self.freedom, (1 + level) / 2)
        sign = np.where(self.size > 0, 1, -1)
        inner = sign * self.size - quantile * self.error - self._allowance
        outer = np.fmax(
            sign * self.size + quantile * self.error,
            sign * self.rival + quantile * self.rival_error,
        )
        outer = np.where(np.isnan(inner), np.nan, outer)
        return np.where(sign > 0, inner, -outer), np.where(sign > 0, outer, -inner)

    def pvalues(self, margin: float, sign: int) -> Array:
        """Return the least level at which the interval lies beyond the margin.

        With a sign the interval is one-sided.
        """
        from scipy.special import stdtr

        size = sign * self.size if sign else np.abs(self.size)
        with np.errstate(all="ignore"):
            errors = (size - self._allowance - margin) / self.error
        return np.asarray(np.fmin(stdtr(self.freedom, -errors) * (1 if sign else 2), 1.0))
