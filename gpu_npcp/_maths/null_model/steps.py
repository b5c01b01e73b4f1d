"""What one change at each split explains of some values, beyond their null model."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpu_npcp._array_api import AnyArray, as_float, beside, namespace, running_sums
from gpu_npcp._maths.null_model.model import NullModel, Turns, unit_length, without

SHAPE_PENALTIES = (1.5, 0.0, 9.0)
"""In chi-squares a column: of a step, a bend, and both. Noise offers more steps than bends."""
CREDIT = max(SHAPE_PENALTIES)
"""What is added to each column's fit, to keep it positive."""
_FEWEST_A_SIDE = 3
_ROUNDING = 1e-13
"""For each row, what rounding leaves of a sum of squares that should be zero."""


class Steps:
    """A step fitted by least squares after each row of (B, n, K) residuals of a null model.

    Arrays are (B, n - 1, K). `floor` is added to each step's sum of squares.
    """

    def __init__(self, residuals: AnyArray, model: NullModel, floor: float | None = None) -> None:
        self.residuals = residuals
        self.floor = _ROUNDING * (model.n - 1) if floor is None else floor
        self.sums = running_sums(residuals)[:, :-1, :]
        self.norms = beside(residuals, model.step_norms + self.floor * (not model.is_plain))

    @classmethod
    def of(cls, values: AnyArray, model: NullModel) -> Steps:
        """Fit the null model first. The unit is then each column's sum of squared residuals."""
        return cls(unit_length(model.residuals(values)), model)

    @property
    def gains(self) -> AnyArray:
        """The squares that each step explains."""
        return self.sums * self.sums / self.norms

    @property
    def signed(self) -> AnyArray:
        """The roots of the gains, positive for a rise."""
        return -self.sums / namespace(self.sums).sqrt(self.norms)


def best_splits(fits: AnyArray) -> AnyArray:
    """Return the (B,) splits at which (B, n - 1) fits are first at their largest."""
    return namespace(fits).argmax(fits, axis=1) + 1


def rows_before(splits: AnyArray, n: int) -> AnyArray:
    """Return (B, n, 1) flags for the rows before each of (B,) splits."""
    return beside(splits, np.arange(n)[None, :, None]) < splits[:, None, None]


def unit_step(splits: AnyArray, model: NullModel) -> AnyArray:
    """Return the (B, n, 1) residuals of a step at each split, with a sum of squares of one."""
    step = model.residuals(as_float(rows_before(splits, model.n)))
    xp = namespace(step)
    return step / xp.sqrt(xp.maximum(xp.sum(step * step, axis=1, keepdims=True), 1e-9))


def without_step(residuals: AnyArray, splits: AnyArray, model: NullModel) -> AnyArray:
    return without(residuals, unit_step(splits, model))


def chi_squares(shares: AnyArray, n: AnyArray, least: float = 1e-12) -> AnyArray:
    """Return twice the log of the likelihood ratio of fits that explain such shares of n rows."""
    xp = namespace(shares)
    return -n * xp.log(xp.maximum(1 - shares, least))


class Breaks(NamedTuple):
    """What a step, a change of slope, and both together explain at each split: (B, n - 1, K).

    The unit is each column's sum of squared residuals. The first two are signed square roots.
    """

    step: AnyArray
    bend: AnyArray
    both: AnyArray

    @classmethod
    def of_turns(cls, steps: Steps, turns: Turns) -> Breaks:
        residuals = steps.residuals
        xp = namespace(residuals)
        axis, pivots, norms, overlaps = (beside(residuals, each) for each in turns)
        norms = xp.abs(norms) + steps.floor
        shares = overlaps / steps.norms
        sums = running_sums(axis * residuals)[:, :-1, :] - pivots * steps.sums
        beyond_step = (sums - shares * steps.sums) ** 2 / (
            xp.abs(norms - shares * overlaps) + steps.floor
        )
        step = steps.signed
        return cls(step, -sums / xp.sqrt(norms), step * step + beyond_step)

    @classmethod
    def of(cls, values: AnyArray, model: NullModel) -> Breaks:
        """Fit the breaks of the model's line. With no line there is no bend."""
        steps = Steps.of(values, model)
        if model.times is None:
            step = steps.signed
            return cls(step, 0 * step, step * step)
        return cls.of_turns(steps, model.bends)

    @classmethod
    def of_relation(cls, values: AnyArray, model: NullModel) -> list[Breaks]:
        """Fit the breaks in the slope on each covariate."""
        steps = Steps.of(values, model)
        return [cls.of_turns(steps, each) for each in model.turns]

    def fits(self) -> AnyArray:
        """Return (3, B, n - 1): how well each kind of break fits all columns, in chi-squares."""
        xp = namespace(self.step)
        _, splits, count = self.step.shape
        shares = xp.stack([self.step**2, self.bend**2, self.both])
        credits = (CREDIT - np.array(SHAPE_PENALTIES)[:, None, None]) * count
        return xp.sum(chi_squares(shares, splits + 1), axis=3) + beside(shares, credits)

    def profiles(self) -> AnyArray:
        """Return the best of `fits` at each split that leaves a few rows on each side."""
        xp = namespace(self.step)
        k = np.arange(1, self.step.shape[1] + 1)
        allowed = np.minimum(k, k[::-1]) >= min(_FEWEST_A_SIDE, len(k) // 2)
        return xp.where(beside(self.step, allowed), xp.max(self.fits(), axis=0), -1.0)
