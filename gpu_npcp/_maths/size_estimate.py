"""Estimates the size of a change of level at a given date, and its standard error.

It takes one step of Huber's regression from a robust fit. That is nearly as precise as a difference
of means in normal noise, and wild values hardly move it.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gpu_npcp._array_api import (
    AnyArray,
    as_float,
    beside,
    namespace,
    row_sums,
    running_sums,
    sorted_last,
)
from gpu_npcp._arrays import Array, to_host
from gpu_npcp._maths.autocorrelation.bandwidth_rule import LAGS, cautious_coefficients
from gpu_npcp._maths.null_model.huber import LIMIT
from gpu_npcp._maths.null_model.model import NullModel, unit_length, without
from gpu_npcp._maths.null_model.persistence import autocorrelations_of_noise, effective_rows
from gpu_npcp._maths.questions import ANY_STEP, Question
from gpu_npcp._maths.ties import are_tied

WILD = 3
"""A mean counts no residual as more than so many times the third largest."""
_BORROWED_ROWS = 5
"""A few rows may look quiet by chance. So the spread of a side is at least what it would be with so
many more rows, which have that of the whole record."""
_FEWEST_FOR_A_SLOPE = 4
_FEWEST_BLOCKS = 8


class RobustFit(NamedTuple):
    """A first fit of (B, n, d) values with one change: `shift` times `changed`, plus `others`."""

    values: AnyArray
    residuals: AnyArray
    changed: AnyArray
    """(B, n, 1) flags for the rows after the change, or within the episode."""
    shift: AnyArray
    """(B, 1, d)"""
    others: AnyArray = None
    """The rest of the fit, unless that is one level."""
    since: AnyArray = None
    """(B, n, 1): the time since the change, if each side has a slope of its own."""


class SizeRules(NamedTuple):
    """What the error of a size must allow for."""

    question: Question = ANY_STEP
    """Which says among what dates the data chose."""
    persistent: bool = False
    block: int = 1
    """Noise with a long memory is also judged by the means of so many rows."""


class SizeSums(NamedTuple):
    """All that the rows have to say of a size. Each array is (B, 1, d), or (B, 2, d) by side."""

    size: AnyArray
    rival: AnyArray
    rival_norms: AnyArray
    limits: AnyArray
    of_noise: AnyArray
    """The squares of the pseudo-observations' residuals, by side and in units of the limits."""
    of_step: AnyArray
    rows: AnyArray
    """The squares of the step's residuals, and the number of rows, by side."""

    def on_host(self) -> SizeSums:
        """It takes one copy, since each copy is a wait for the device."""
        if isinstance(self.size, np.ndarray):
            return self
        xp = namespace(self.size)
        d = self.size.shape[2]
        joined = xp.concat([xp.broadcast_to(each, (*each.shape[:2], d)) for each in self], axis=1)
        return SizeSums.of(to_host(joined))

    @classmethod
    def of(cls, joined: Array) -> SizeSums:
        """Take the arrays from the second axis of a (B, 10, d) one."""
        return cls(*np.split(joined, [1, 2, 3, 4, 6, 8], axis=1))

    def measures(
        self, spare: Array, fitted_a_side: int = 1, inflation: Any = 1, of_inflation: Any = np.inf
    ) -> Array:
        """Return the (B, d, 5) measures of `Sizes`. The record has `spare` degrees of freedom.

        Persistence raises the variance by `inflation`, which has degrees of freedom of its own.
        """
        norms = row_sums(self.of_step)
        weights = self.of_step / (norms**2 + 1e-300)
        variance, freedom = _variance(self.of_noise, self.rows - fitted_a_side, weights, spare)
        freedom = np.maximum(1 / (1 / freedom + 1 / of_inflation), 1)
        error = np.sqrt(variance * inflation) * self.limits[:, 0]
        rival_error = error * np.sqrt(norms / self.rival_norms)[:, 0]
        return np.stack([self.size[:, 0], error, freedom, self.rival[:, 0], rival_error], axis=-1)


def _limits(residuals: AnyArray, tied: AnyArray) -> AnyArray:
    """Return the (B, 1, d) sizes to which residuals are pulled in. Tied values get means."""
    xp = namespace(residuals)
    n = residuals.shape[1]
    ascending = sorted_last(xp.abs(residuals).mT).mT

    def ranked(place: int) -> AnyArray:
        return ascending[:, max(place, 0), None, :]

    limits = xp.where(tied, WILD * ranked(n - 3), LIMIT * ranked(n // 2))
    limits = xp.where(limits > 0, limits, ranked(n - 1))
    return xp.where(limits > 0, limits, 1.0)


class _Contrast:
    """Least squares for the size of one change, beside the null model and any change of slope."""

    def __init__(self, fit: RobustFit, model: NullModel) -> None:
        xp = self._xp = namespace(fit.residuals)
        self._model = model
        self._flags = fit.changed
        self._changed = as_float(fit.changed)
        later = row_sums(self._changed)
        self.rows = xp.concat([model.n - later, later], axis=1)
        self._turn = None
        if fit.since is not None:
            has_slopes = xp.minimum(later, model.n - later) >= _FEWEST_FOR_A_SLOPE
            turn = unit_length(model.residuals(self._changed * fit.since))
            self._turn = turn * as_float(has_slopes)
        self.step = self._residuals(self._changed)
        self.squares = self.by_side(self.step * self.step)
        norms = row_sums(self.squares)
        self.norms = xp.where(norms > 1e-9, norms, xp.nan)  # the null model may explain the change

    def _residuals(self, values: AnyArray) -> AnyArray:
        found = self._model.residuals(values)
        return found if self._turn is None else without(found, self._turn)

    def by_side(self, values: AnyArray) -> AnyArray:
        """Return the (B, 2, any) sums over the rows before the change, and over the others."""
        later = row_sums(values * self._changed)
        return self._xp.concat([row_sums(values) - later, later], axis=1)

    def size_in(self, values: AnyArray) -> AnyArray:
        return row_sums(self.step * values) / self.norms

    def pseudo_observations(self, residuals: AnyArray, limits: AnyArray) -> AnyArray:
        """Return Huber's, in units of the limits. Least squares on them is one step of his fit."""
        xp = self._xp
        clipped = xp.minimum(xp.maximum(residuals, -limits), limits)
        inside = self.by_side(as_float(clipped == residuals))
        # Each side borrows one usual row, since it may have none inside.
        factors = (self.rows + 1) / (inside + row_sums(inside) / self._model.n) / limits
        return clipped * xp.where(self._flags, factors[:, 1:, :], factors[:, :1, :])

    def fit(self, values: AnyArray) -> tuple[AnyArray, AnyArray]:
        """Return the size, and the residuals."""
        rest = self._residuals(values)
        size = self.size_in(rest)
        return size, rest - size * self.step


def estimate_sizes(fit: RobustFit, model: NullModel, rules: SizeRules) -> Array:
    """Return the (B, d, 5) measures of `Sizes`, on the host."""
    contrast = _Contrast(fit, model)
    tied = are_tied(fit.values)
    size = fit.shift if fit.others is None else fit.shift + contrast.size_in(fit.others)
    residuals = fit.residuals
    # The median of a short season lies too near its rows, so seasons need a second step.
    for later_steps in (0,) if model.seasons is None else (1, 0):
        limits = _limits(residuals, tied)
        pseudo = contrast.pseudo_observations(residuals, limits)
        correction, noise = contrast.fit(pseudo)
        size = size + correction * limits
        if later_steps:
            residuals = residuals - (pseudo - noise) * limits

    rival = size
    rival_norms = contrast.norms
    question = rules.question
    if fit.since is None and not (question.is_episode or question.has_known_date):
        rival, rival_norms = _best_step(
            noise + size / limits * contrast.step, size, model, question
        )
        rival = rival * limits

    of_noise = contrast.by_side(noise * noise)
    sums = SizeSums(size, rival, rival_norms, limits, of_noise, contrast.squares, contrast.rows)
    fitted_a_side = 1 + (fit.since is not None)
    spare = model.n - model.groups.counts[:, None, None] - len(model.columns) - fitted_a_side
    of_persistence = _inflation(noise, rules) if rules.persistent else ()
    return sums.on_host().measures(spare, fitted_a_side, *of_persistence)


def _best_step(
    residuals: AnyArray, size: AnyArray, model: NullModel, question: Question
) -> tuple[AnyArray, AnyArray]:
    """Return the (B, 1, d) sizes and norms of the best steps with the sign of `size`."""
    xp = namespace(residuals)
    sums = running_sums(residuals)[:, :-1, :]
    norms = np.maximum(model.step_norms, 1e-9)
    factors = beside(sums, question.allowed(model.n)[:, None] * norms**-0.5)
    best = xp.argmax(sums * factors * xp.where(size > 0, -1.0, 1.0), axis=1, keepdims=True)
    own_norms = xp.take_along_axis(beside(sums, norms), best, axis=1)
    return -xp.take_along_axis(sums, best, axis=1) / own_norms, own_norms


def _variance(squares: Array, freedoms: Array, weights: Array, spare: Array) -> tuple[Array, Array]:
    """Return that of a weighted sum, and Satterthwaite's degrees of freedom. Each is (B, d).

    The arrays are (B, 2, any), for the two sides: the squares of the noise, their degrees of
    freedom, and the squares of the weights. The whole record has `spare` degrees.
    """
    spare = np.where(spare > 0, spare, np.nan)
    freedoms = np.maximum(freedoms, 0)
    own = freedoms * spare / np.maximum(row_sums(freedoms), 1)
    freedoms = own + _BORROWED_ROWS
    borrowing = (squares + _BORROWED_ROWS * row_sums(squares) / spare) / freedoms
    variances = weights * np.maximum(borrowing, squares / np.maximum(own, 1))
    total = row_sums(variances)
    shares = (variances + 1e-300) / (total + 2e-300)
    return total[:, 0], np.minimum(1 / row_sums(shares * shares / freedoms), spare)[:, 0]


def _inflation(noise: AnyArray, rules: SizeRules) -> tuple[Array, Array]:
    """Return the (B, d) factors by which persistence raises a variance, and their own freedom."""
    batch, n, d = noise.shape
    found = np.nan_to_num(to_host(autocorrelations_of_noise(noise, LAGS)))
    inflation = 1 / effective_rows(cautious_coefficients(found, n, rules.question.searched))
    blocks = n // rules.block
    if rules.block > 1 and blocks >= _FEWEST_BLOCKS:
        means = noise[:, : blocks * rules.block].reshape(batch, blocks, -1, d).mean(axis=2)
        ratio = rules.block * (means**2).mean(axis=1) / ((noise**2).mean(axis=1) + 1e-300)
        of_blocks, _ = _inflation(means, rules._replace(block=1))
        inflation = np.maximum(inflation, ratio * of_blocks)
    return inflation, np.maximum(n / inflation / 2, 3)


def jump_at(values: Array, split: int) -> Array:
    """Return the measures of `Sizes` for the jump at a split of (n,) values that wander.

    It is between the medians of three rows, and its error is the spread of all such jumps.
    """
    medians = np.median(np.lib.stride_tricks.sliding_window_view(values, 3), axis=1)
    jumps = medians[3:] - medians[:-3]
    error = np.quantile(np.abs(jumps), 0.9) / 1.645
    size = np.median(values[split : split + 3]) - np.median(values[max(split - 3, 0) : split])
    return np.array([size, error, max(len(jumps) / 6, 1), size, error])
