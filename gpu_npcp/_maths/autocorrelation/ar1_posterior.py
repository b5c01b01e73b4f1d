"""Estimates the AR(1) coefficient of each of many series, with help from all the others.

One short series says little about its own coefficient. So the batch is taken as a mixture of
coefficients, and each series gets a posterior law over a grid of them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpu_npcp._array_api import (
    at_splits,
    beside,
    namespace,
    row_sums,
    running_sums,
)
from gpu_npcp._arrays import Array, to_host
from gpu_npcp._maths.autocorrelation.bandwidth_rule import LAGS
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.null_model.persistence import effective_rows, rank_autocorrelations
from gpu_npcp._maths.null_model.steps import Steps, best_splits, rows_before

MEASURES = 3
_LAG_ONE, _SHORT, _LONG = range(MEASURES)
"""The columns that `measure` returns."""
_LAG_WEIGHTS = np.array([5, 4, 3, 2, 1]) / 15
_LONG_WINDOW = 1.5
"""In square roots of the number of rows."""
_SHORTFALL = 0.03
_STANDARD_ERRORS = 3
"""Lag one must fall short by both before the noise is taken to have a longer memory."""
_FINEST = 0.025
_COARSEST = 0.1
_OF_PILOT = 0.25
"""Spacings of coefficients, after Fisher's transformation: of the grid, and of the pilot's."""
_ROUNDS = 60
_QUANTILES = 1024
_STRIDE = 633
"""The stride is odd, and about the golden share, so that any few replicates span the quantiles."""
_FEWEST_EFFECTIVE_ROWS = 8


def _about_a_step(ranks: Array, model: NullModel) -> Array:
    """Take any line, and the step that fits best, from (B, n, 1) `seasonal_ranks`."""
    n = ranks.shape[1]
    residuals = model.residuals(ranks) if model.columns else ranks
    steps = Steps(residuals, model, floor=1e-9)
    splits = best_splits(steps.gains[..., 0])
    sizes = at_splits(steps.sums / steps.norms, splits)
    return (residuals - model.residuals(rows_before(splits, n) * sizes[:, None])) * (n * n / 2)


def autocorrelations_of_ranks(ranks: Array, model: NullModel, lags: int) -> Array:
    return rank_autocorrelations(_about_a_step(ranks, model), lags, model)


def measure(ranks: Array, model: NullModel) -> tuple[Array, Array]:
    """Return (B, 3) measures of the persistence of `seasonal_ranks`, and their autocorrelations.

    They are the first autocorrelation, a weighted mean of the first five, and the variance of sums
    over a long window. Each is transformed to be about normal at any one coefficient.
    """
    residuals = _about_a_step(ranks, model)
    n = ranks.shape[1]
    autocorrelations = to_host(rank_autocorrelations(residuals, LAGS, model))
    by_lag = autocorrelations[:, 0, 1:].clip(-0.9999, 0.9999)
    short = (by_lag * _LAG_WEIGHTS[: by_lag.shape[1]]).sum(axis=1)
    window = max(1, min(round(_LONG_WINDOW * math.sqrt(n)), n // 4))
    padding = beside(residuals, np.broadcast_to(0.0, (len(residuals), window, 1)))
    running = running_sums(namespace(ranks).concat([padding, residuals, padding], axis=1))
    sums = running[:, window:] - running[:, :-window]
    ratios = (row_sums(sums * sums) + 1) / (window * row_sums(residuals * residuals) + 1)
    ratios = to_host(ratios)[:, 0, 0]
    measures = np.arctanh(by_lag[:, 0]), np.arctanh(short), np.log(ratios)
    return np.column_stack(measures), autocorrelations


def _up_to_a_random_walk(n: int, spacing: float) -> Array:
    """Return coefficients from 0 up to one with which n rows are as good as a random walk."""
    return np.tanh(np.arange(0, math.atanh(1 - 2 / max(n, 4)) + spacing, spacing))


def grid_of_coefficients(n: int) -> Array:
    """Longer series tell closer coefficients apart."""
    return _up_to_a_random_walk(n, min(max(1.5 / math.sqrt(n), _FINEST), _COARSEST))


def pilot_coefficients(n: int) -> Array:
    return _up_to_a_random_walk(n, _OF_PILOT)


class Pilot(NamedTuple):
    """The (3, len(coefficients)) means and standard deviations of `measure` in simulated series."""

    coefficients: Array
    means: Array
    deviations: Array

    def on_grid(self, grid: Array) -> Array:
        """Return the (2, 3, len(grid)) means and standard deviations."""
        places = np.arctanh(grid), np.arctanh(self.coefficients)
        moments = self.means, np.maximum(self.deviations, 1e-3)
        return np.array([[np.interp(*places, each) for each in moment] for moment in moments])


class Posteriors(NamedTuple):
    grid: Array
    weights: Array
    """(B, len(grid))"""
    longer_memory: Array
    """(B,): where the long window was used, because the noise is not like AR(1) noise."""

    @property
    def means(self) -> Array:
        return (self.weights * self.grid).sum(axis=1)


def estimate(
    measures: Array, pilots: Sequence[Pilot], classes: Array, n: int, *, together: bool
) -> Posteriors:
    """Each sample has the pilot of its class, and at most n rows.

    Real noise often forgets more slowly than AR(1) noise. Its first autocorrelation is then smaller
    than the first five suggest, and its long sums vary more. The coefficients are then fitted to
    the long window.
    """
    grid = grid_of_coefficients(n)
    moments = np.array([each.on_grid(grid) for each in pilots]).transpose(2, 1, 0, 3)

    def fit(which: int) -> Array:
        likelihoods = _likelihoods(measures[:, which], *moments[which][:, classes])
        return _posteriors(likelihoods, grid, _ROUNDS * together)

    def pooled(values: Array) -> Array:
        return np.full(len(values), values.mean()) if together else values

    def expected(which: int) -> Array:
        """Return the mean and the standard deviation of a measure, under the first fit."""
        return (weights * moments[which][:, classes]).sum(axis=2)

    weights = fit(_SHORT)
    lag_one, deviations = expected(_LAG_ONE)
    errors = pooled(deviations) / math.sqrt(len(measures) if together else 1)
    shortfall = pooled(lag_one - measures[:, _LAG_ONE])
    longer = shortfall > np.maximum(_SHORTFALL, _STANDARD_ERRORS * errors)
    longer &= pooled(measures[:, _LONG] - expected(_LONG)[0]) > 0
    if longer.any():
        weights[longer] = fit(_LONG)[longer]
    return Posteriors(grid, weights, longer)


def _likelihoods(measures: Array, means: Array, deviations: Array) -> Array:
    """Return them for (B, C) normal laws, each sample's up to a factor."""
    # Far beyond either end, the widest law would be the likeliest, and not the nearest.
    ends = means[:, 0] - 2 * deviations[:, 0], means[:, -1] + 2 * deviations[:, -1]
    logs = -0.5 * ((measures.clip(*ends)[:, None] - means) / deviations) ** 2 - np.log(deviations)
    return np.exp(logs - logs.max(axis=1, keepdims=True))


def _posteriors(likelihoods: Array, grid: Array, rounds: int) -> Array:
    """Start from a uniform prior. Then fit the mixture by so many rounds of EM.

    A series is left out of its own prior, which is the sum of the others' posteriors plus the
    uniform law as one more series.
    """
    uniform = np.diff((grid[1:] + grid[:-1]) / 2, prepend=0, append=1)
    weights = np.zeros(likelihoods.shape)
    for _ in range(1 + rounds):
        np.subtract(weights.sum(axis=0) + uniform, weights, out=weights)
        weights *= likelihoods
        weights /= weights.sum(axis=1, keepdims=True)
    return weights


def equally_likely(posteriors: Posteriors) -> Array:
    """Return `Draws.coefficients`: many quantiles of each posterior, well mixed."""
    levels = (np.arange(_QUANTILES) * _STRIDE % _QUANTILES + 0.5) / _QUANTILES
    places = [each[:-1].cumsum().searchsorted(levels) for each in posteriors.weights]
    return posteriors.grid[np.array(places)]


def leaves_no_power(coefficients: Array | float, n: Array | int, trend: bool) -> Array:
    """Whether the rows are worth so few independent ones that no step could stand out."""
    return np.asarray(effective_rows(coefficients, n) < _FEWEST_EFFECTIVE_ROWS * (1 + trend))
