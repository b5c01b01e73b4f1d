"""Dates a change, where the peak of a test's profile is plainly wrong.

The peak leans toward the middle of the record, however large the change. So a change is fitted by
least squares at every split, and the date moves to the best if that fits decisively better.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from gpu_npcp._array_api import AnyArray, as_float, at_splits, beside, namespace, row_sums
from gpu_npcp._arrays import Array
from gpu_npcp._maths.features.base import above_floor, beside_their_past, standardised
from gpu_npcp._maths.features.omnibus import pair_products
from gpu_npcp._maths.null_model.anomalies import about_medians, anomalies_of
from gpu_npcp._maths.null_model.intervals import margin
from gpu_npcp._maths.null_model.model import NullModel, unit_length, without
from gpu_npcp._maths.null_model.outliers import bounded, without_outliers
from gpu_npcp._maths.null_model.persistence import effective_rows, positive_autocorrelation
from gpu_npcp._maths.null_model.steps import (
    CREDIT,
    Breaks,
    Steps,
    best_splits,
    chi_squares,
    rows_before,
    unit_step,
    without_step,
)
from gpu_npcp._maths.questions import ANY_STEP, Question
from gpu_npcp._maths.ranks import column_midranks

_DECISIVE = margin(0.99)
"""The date moves only if the peak is outside the confidence set of this level."""
BEYOND_CHANCE = 20.0
"""A fit that noise hardly ever reaches at any split."""
_LONG_TAILS = 0.1
"""With more than this share of outliers, a step must be clear in the ranks too."""
_FEW_ROWS = 0.1
"""A step that cuts off no more than this share of the rows may be a fault at an end."""
_FOR_A_STEP_TOO = 4.0
"""In chi-squares a column: what a step must add to a change of the relation."""
_GLARING = 0.75
"""A step that explains this share of the squares is no accident of persistence."""


class Fits(NamedTuple):
    """How well one change fits each sample, in chi-squares."""

    by_split: AnyArray
    """(B, n - 1)"""
    cautious: AnyArray
    """(B,): the best, if each side is judged by its own spread."""

    @property
    def clear(self) -> AnyArray:
        """Whether the best is beyond what noise gives."""
        return self.cautious > BEYOND_CHANCE

    @property
    def best(self) -> AnyArray:
        return namespace(self.by_split).max(self.by_split, axis=1)

    @property
    def splits(self) -> AnyArray:
        return best_splits(self.by_split)

    def at(self, splits: AnyArray) -> AnyArray:
        return at_splits(self.by_split, splits)

    def or_better(self, other: Fits) -> Fits:
        """Return for each sample the one whose best change fits better."""
        xp = namespace(self.by_split)
        own = self.best >= other.best
        by_split = xp.where(own[:, None], self.by_split, other.by_split)
        return Fits(by_split, xp.where(own, self.cautious, other.cautious))


def are_movable(quick_fits: AnyArray, rounding: float = 0.0) -> AnyArray:
    """Return which samples have a clear step that fits decisively better than their split."""
    xp = namespace(quick_fits)
    bars = xp.maximum(quick_fits[:, :, 1] + _DECISIVE, BEYOND_CHANCE)
    return xp.any(quick_fits[:, :, 0] > bars - rounding, axis=1)


class Dates:
    """The changes that least squares finds in (B, n, d) samples."""

    def __init__(
        self,
        samples: AnyArray,
        model: NullModel,
        residuals: AnyArray = None,
        question: Question = ANY_STEP,
    ) -> None:
        """The `residuals` of `regress` spare fitting the model again.

        A step that the question does not count fits no better than none.
        """
        self._question = question
        self._xp = namespace(samples)
        self._model = model
        self._anomalies = (
            anomalies_of(samples, model) if residuals is None else about_medians(residuals, model)
        )
        self._clipped = without_outliers(self._anomalies)
        self._ranks = column_midranks(self._anomalies)

    @functools.cached_property
    def _shares(self) -> list[AnyArray]:
        """What a change explains at each split: of the values, and of their ranks."""
        return [Steps.of(each, self._model).gains for each in (self._clipped, self._ranks)]

    def quick_fits(self, splits: AnyArray) -> AnyArray:
        """Return (B, 2, 2): for the values and for their ranks, the best fit and that at a split.

        `corrected` discounts these fits, which only lowers them.
        """
        xp = self._xp
        shares = xp.stack(
            [
                xp.stack([xp.max(each, axis=1), at_splits(each, splits)], axis=1)
                for each in self._shares
            ],
            axis=1,
        )
        return xp.sum(chi_squares(shares, self._model.n), axis=3)

    def could_move(self, splits: AnyArray) -> AnyArray:
        """Return quickly the few samples whose dates `corrected` might move."""
        if self._model.covariates is not None:
            return self._xp.ones_like(splits, dtype=self._xp.bool)
        return are_movable(self.quick_fits(splits))

    def corrected(self, splits: AnyArray, sees_level: bool, lag: int) -> AnyArray:
        """Return the (B,) splits, each moved to a step in the level that fits decisively better.

        The splits come from a statistic that may not see a shift, and that may have a lag.
        """
        xp = self._xp
        fits = self.level_fits()
        moves = fits.clear & (fits.best - fits.at(splits) > _DECISIVE)
        if not xp.any(moves):
            return splits
        if self._question.is_of_level and sees_level:
            return xp.where(moves, fits.splits, splits)
        # The peak may be the date of a change of another kind.
        others = self._other_fits(fits.splits, lag)
        if sees_level:
            stays = others.at(splits) > fits.cautious - _DECISIVE
        else:  # it was asked about that kind, so a clear change of it outranks any step
            stays = others.at(splits) > xp.maximum(others.best - _DECISIVE, _DECISIVE)
        stays = stays & (others.at(splits) > others.at(fits.splits))
        stays = stays | self._is_beside_a_wild_end(splits, fits.splits)
        return xp.where(moves & ~stays, fits.splits, splits)

    def better_step(self, allowed: Array, persistent: bool) -> AnyArray:
        """Return (B,) splits of clear steps that decisively beat any allowed one, or zeros."""
        xp = self._xp
        fits = self.level_fits(persistent)
        of_allowed = xp.max(xp.where(beside(fits.by_split, allowed), fits.by_split, 0.0), axis=1)
        return xp.where(fits.clear & (fits.best - of_allowed > _DECISIVE), fits.splits, 0)

    def _is_beside_a_wild_end(self, peaks: AnyArray, steps: AnyArray) -> AnyArray:
        """Return whether each step cuts off only a few rows, and the peak is a clear step too.

        However wild those rows are, they are too few to move the ranks. So the p-value is of the
        peak.
        """
        model = self._model
        is_end = as_float(self._xp.minimum(steps, model.n - steps)) <= _FEW_ROWS * model.n
        if not self._xp.any(is_end):
            return is_end
        rest = self._step_fits(without_step(model.residuals(self._ranks), steps, model))
        return is_end & rest.clear & (rest.best - rest.at(peaks) <= _DECISIVE)

    def level_fits(self, persistent: bool = True) -> Fits:
        """Fit a step to the values or to their ranks, or a change in their relation."""
        xp = self._xp
        sign = self._question.sign
        of_values = self._step_fits(self._clipped, persistent, sign)
        of_ranks = self._step_fits(self._ranks, persistent, sign)
        # Where outliers are common, a few in a row would pass for a step.
        is_outlier = xp.abs(self._clipped - self._anomalies) > 1e-12
        long_tails = xp.mean(as_float(is_outlier), axis=(1, 2)) > _LONG_TAILS
        cautious = xp.where(long_tails & ~of_ranks.clear, of_ranks.cautious, of_values.cautious)
        fits = of_values._replace(cautious=cautious).or_better(of_ranks)
        if self._model.covariates is None or self._question.is_of_level:
            return fits
        return fits.or_better(self._relation_fits(persistent))

    def _relation_fits(self, persistent: bool) -> Fits:
        """Fit a change of slope, alone or with a step, on whichever covariate fits best."""
        xp = self._xp
        # Ranks make too little of a large change that lasts for few rows.
        fits = xp.maximum(
            relation_fits(self._ranks, self._model),
            relation_fits(bounded(self._anomalies), self._model),
        )
        by_split = self._within_window(xp.max(fits, axis=0)[..., None])[..., 0]
        if persistent:
            rest = without_relation_break(self._ranks, self._model, fits)
            rho = xp.max(positive_autocorrelation(standardised(rest)), axis=2)
            by_split = by_split * effective_rows(xp.minimum(rho, 0.99))
        return Fits(by_split, xp.max(by_split, axis=1))

    def best_fits(self, persistent: bool) -> Fits:
        """Return the fits of whichever kind of change fits best."""
        fits = self.level_fits(persistent)
        if self._question.is_of_level:
            return fits
        return fits.or_better(self._other_fits(fits.splits, 0))

    def _within_window(self, fits: AnyArray) -> AnyArray:
        """Make (B, n - 1, K) fits zero at the splits that do not count."""
        if self._question.window is None:
            return fits
        return fits * beside(fits, self._question.allowed(self._model.n)[:, None] * 1.0)

    def _other_fits(self, steps: AnyArray, lag: int) -> Fits:
        """Fit a step to the spread or the dependence of what the steps in the level leave."""
        xp = self._xp
        model = self._model
        ranks = column_midranks(without_step(model.residuals(self._clipped), steps, model))
        fits = self._step_fits(xp.abs(ranks))
        if lag:
            products = pair_products(beside_their_past(ranks, lag))
            products = xp.concat([products, xp.zeros_like(ranks[:, :lag, :])], axis=1)
        else:
            products = pair_products(ranks)
        return fits.or_better(self._step_fits(products)) if products.shape[2] else fits

    def _step_fits(self, scores: AnyArray, persistent: bool = True, sign: int = 0) -> Fits:
        """Fit one step to (B, n, K) scores.

        A score's fit is n log of the ratio of its squares without the step to those with it. That
        is discounted if the noise about the best step is correlated between the scores or, where
        that is allowed for, `persistent`. Among many scores each counts in full only above a
        floor, so that their noise decides nothing.
        """
        xp = self._xp
        _, n, count = scores.shape
        steps = Steps.of(scores, self._model)
        shares = self._within_window(steps.gains)
        if sign:
            shares = xp.where(sign * steps.signed > 0, shares, 0.0)

        def pooled(sizes: AnyArray) -> AnyArray:
            return xp.sum(above_floor(sizes, 2 * math.log(count)), axis=2)

        sizes = xp.sqrt(chi_squares(shares, n))
        step = unit_step(best_splits(pooled(sizes)), self._model)
        noise = without(standardised(steps.residuals), step)
        noise = standardised(xp.round(noise * 1e9) / 1e9)
        if persistent:
            rho = xp.minimum(positive_autocorrelation(noise), 0.99)
            rho = xp.where(xp.max(shares, axis=1, keepdims=True) < _GLARING, rho, 0.0)
            sizes = sizes * xp.sqrt(effective_rows(rho))
        repeats = _repeats(noise)[:, None]
        # A short stretch of large noise can pass for a step, unless it is judged by its own spread.
        variances = xp.maximum(row_sums(step * step * noise * noise), 1.0)
        cautious = xp.sqrt(n * xp.log1p(xp.expm1(sizes**2 / n) / variances))
        return Fits(pooled(sizes) / repeats, xp.max(pooled(cautious) / repeats, axis=1))


def relation_fits(values: AnyArray, model: NullModel) -> AnyArray:
    """Return (p, B, n - 1): how well a change in the slope on each covariate fits, in chi-squares.

    It may come with a step. It pays for that, and for the choice among the covariates.
    """
    xp = namespace(values)
    fits = []
    for breaks in Breaks.of_relation(values, model):
        alone = xp.sum(chi_squares(breaks.bend**2, model.n), axis=2)
        with_step = xp.sum(chi_squares(breaks.both, model.n), axis=2)
        fits.append(xp.maximum(alone, with_step - _FOR_A_STEP_TOO * values.shape[2]))
    return xp.stack(fits) - 2 * math.log(len(fits))


def without_relation_break(values: AnyArray, model: NullModel, fits: AnyArray) -> AnyArray:
    """Return the residuals about the best of `relation_fits`, with its step."""
    xp = namespace(values)
    splits = best_splits(xp.max(fits, axis=0))
    best = xp.argmax(xp.max(fits, axis=2), axis=0)
    chosen = beside(best, np.arange(fits.shape[0])) == best[:, None, None]
    loading = xp.sum(beside(values, model.loadings) * as_float(chosen), axis=2, keepdims=True)
    step = unit_step(splits, model)
    turn = without(model.residuals(loading * as_float(rows_before(splits, model.n))), step)
    return without(without(model.residuals(values), step), unit_length(turn))


def _repeats(noise: AnyArray) -> AnyArray:
    """Return (B,): how many times correlated (B, n, K) standardised scores tell the same."""
    xp = namespace(noise)
    _, n, count = noise.shape
    if count == 1:
        return xp.ones_like(noise[:, 0, 0])
    products = noise.mT @ noise if count <= n else noise @ noise.mT
    by_chance = (count - 1) / n
    return xp.maximum(xp.sum((products / n) ** 2, axis=(1, 2)) / count - by_chance, 1.0)


def fits_of_two_lines(residuals: AnyArray, model: NullModel) -> tuple[AnyArray, AnyArray]:
    """Fit a break in the line at each split, to the residuals of `regress`.

    Also return which samples have no clearer change of another kind.
    """
    xp = namespace(residuals)
    _, n, d = residuals.shape
    residuals = without_outliers(about_medians(residuals, model))
    fits = Breaks.of(residuals, model).profiles()
    ranks = column_midranks(residuals)
    others = xp.concat([xp.abs(ranks), pair_products(ranks)], axis=2)
    rival = n * xp.max(Steps.of(others, model).gains, axis=(1, 2))
    if model.covariates is not None:
        fits = xp.maximum(fits, xp.max(relation_fits(ranks, model), axis=0) + CREDIT * d)
    return fits, xp.max(fits, axis=1) - CREDIT * d >= rival - 2 * math.log(others.shape[2])
