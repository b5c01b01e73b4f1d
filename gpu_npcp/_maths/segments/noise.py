"""Persistent noise: each row is predicted from those before it, and the rest is its innovation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpu_npcp._arrays import Array

_MEMORY, _ROWS_BACK = 0.8, 24
_WEIGHTS = _MEMORY ** np.arange(_ROWS_BACK)
_LAGS = np.array([1, 2, 1 + np.average(np.arange(_ROWS_BACK), weights=_WEIGHTS)])
"""How far back each predictor lies: the last row, the one before, and a mean of the past."""
_MODELS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [1, 0, 1]], float)
_FIRST_PRICE = 2.0
_LOG_PRICES = np.array([[0, 0, 1, 0.7], [0, 0, 0.5, 2.2]])[..., None]
"""A model pays the first price for the last row. For more it pays log n times the upper number, and
times the lower one and 1 - rho: a long memory of weak noise is hard to tell from a few steps."""
_MOST, _SWINGS_BACK = 0.995, 0.03
_MAY_WANDER = 0.7
"""Noise with less autocorrelation is no random walk, however many parameters were fitted."""
_FEWEST_ROWS = 12


def _predictors(residuals: Array) -> Array:
    """Return (3, n, K). The first row stands in for those before it."""
    n = len(residuals)
    found = np.empty((3, *residuals.shape))
    found[:, :2] = residuals[0]
    found[0, 1:], found[1, 2:] = residuals[:-1], residuals[:-2]
    totals = _WEIGHTS.cumsum().take(np.arange(n - 1), mode="clip")
    for j, column in enumerate(residuals.T):
        found[2, 1:, j] = np.convolve(column[:-1], _WEIGHTS)[: n - 1] / totals
    return found


def _normal(squares: Array, n: int) -> Array:
    return n * np.log(squares / n + 1e-20)


def _cauchy(errors: Array, tails: Array) -> Array:
    """Rows are on the last axis. The scale does not vanish if most errors do."""
    scale = np.abs(errors).mean(axis=-1, keepdims=True) * 0.6 + 1e-10
    return 2 * (2 * np.log(np.hypot(errors + tails[2:].T, scale)) - np.log(scale)).sum(axis=-1)


class Noise(NamedTuple):
    coefficients: Array
    """(3, K), of the predictors."""
    lag_one: Array
    """(K,): the autocorrelation, or zero where no predictor is used."""
    costs: Array
    """(K,): minus twice the log of the likelihood, plus the price of the model."""

    @classmethod
    def fit(
        cls,
        residuals: Array,
        persistent: bool,
        tails: Array | None = None,
        breaks: Sequence[int] = (),
    ) -> Noise:
        """Give each column the model that costs least, by the normal law or by Cauchy's.

        The second is for residuals that `tails` were taken from. The two rows after each of
        `breaks` do not count.
        """
        n, count = residuals.shape

        if not persistent or n < _FEWEST_ROWS:
            rest = residuals[2:].T
            costs = _normal((rest * rest).sum(axis=1), n) if tails is None else _cauchy(rest, tails)
            return cls(np.zeros((3, count)), np.zeros(count), costs)
        columns = np.concatenate([_predictors(residuals), residuals[None]])[:, 2:].transpose(
            2, 0, 1
        )
        columns[..., np.add.outer(np.array(breaks, int), [-2, -1]).ravel()] = 0
        products = columns @ columns.swapaxes(1, 2)
        past, wanted, total = products[:, :3, :3], products[:, :3, 3:], products[:, 3, 3]
        used, ridge = _MODELS[:, None, :, None], np.eye(3) * (1e-13 * past[:, :1, :1] + 1e-24 * n)
        found = np.linalg.solve(past * used * used.swapaxes(2, 3) + ridge, wanted * used)
        left = np.maximum(total - (found * wanted).sum(axis=(2, 3)), 1e-14 * total)
        lag_one = np.clip(found[1, :, 0, 0], 0, _MOST)
        prices = (_LOG_PRICES[0] + _LOG_PRICES[1] * (1 - lag_one)) * np.log(n)
        prices += _FIRST_PRICE * _MODELS[:, :1]
        each = _normal(left, n) + prices
        if tails is not None:
            errors = columns[:, 3] - (found.swapaxes(2, 3) @ columns[:, :3])[:, :, 0]
            each = _cauchy(errors, tails) + prices
        each[found.sum(axis=(2, 3)) < 0] = np.inf  # that is no persistence
        # Fitting too many breaks leaves residuals that seem to swing back sooner than they would.
        each[3, found[3].sum(axis=(1, 2)) < lag_one - _SWINGS_BACK] = np.inf
        best, own = each.argmin(axis=0), np.arange(count)
        return cls(found[best, own, :, 0].T, lag_one * (best > 0), each[best, own])

    def unbiased(self, parameters: float, n: int) -> Noise:
        """Put back the persistence that fitting so many parameters to n rows has taken."""

        def bias(rho: Array) -> Array:
            return (parameters * (1 + rho) + 2 * rho) / n * (rho > 0)

        _, second, slow = found = self.coefficients.copy()
        total = found.sum(axis=0)
        room = (1 - total) * np.minimum(self.lag_one / _MAY_WANDER, 1) ** 2
        added = np.minimum(bias(total) * (1 + (_LAGS - 1) @ found), room).clip(0)
        smoother = np.minimum(bias(-second), 1 + second).clip(0)  # of the differences
        found += [added * (slow <= 0) + smoother, -smoother, added * (slow > 0)]
        return Noise(found, np.minimum(self.lag_one + bias(self.lag_one), _MOST), self.costs)

    @property
    def differences(self) -> bool:
        """Whether no column ever comes back to its line, like a random walk."""
        return bool((self.coefficients.sum(axis=0) > 1 - 1e-9).all())

    @property
    def rows_back(self) -> int:
        return int(np.where(self.coefficients.any(axis=1), [1, 2, _ROWS_BACK], 0).max())

    def predicted(self, residuals: Array) -> Array:
        if not self.rows_back:
            return np.zeros((1, 1))
        return (_predictors(residuals) * self.coefficients[:, None]).sum(axis=0)

    def left_of_line(self, line: Array, rise: Array) -> Array:
        """Return what prediction leaves of a line that has always had that rise a row."""
        return line * (1 - self.coefficients.sum(axis=0)) + rise * (_LAGS @ self.coefficients)
