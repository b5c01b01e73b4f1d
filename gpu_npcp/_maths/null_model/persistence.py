"""The persistence of residuals: how strongly each depends on those before it."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_npcp._array_api import AnyArray, beside, namespace, row_sums
from gpu_npcp._maths.null_model.model import NullModel


def _lagged_products(residuals: AnyArray, lag: int) -> AnyArray:
    return residuals[:, lag:, :] * residuals[:, :-lag, :]


def autocorrelation(residuals: AnyArray, lag: int = 1, squares: AnyArray = None) -> AnyArray:
    """Return the (B, 1, K) autocorrelations of centred (B, n, K) residuals.

    The products of the rows are divided by `squares`, which by default are their own.
    """
    if squares is None:
        squares = row_sums(residuals * residuals) + 1e-300
    return row_sums(_lagged_products(residuals, lag)) / squares


def positive_autocorrelation(standardised: AnyArray) -> AnyArray:
    """Return that at lag one as a mean over the n - 1 pairs, and zero where it is negative."""
    found = autocorrelation(standardised, squares=standardised.shape[1] - 1)
    return namespace(found).maximum(found, 0.0)


def rank_autocorrelations(
    residuals: AnyArray, lags: int, model: NullModel | None = None
) -> AnyArray:
    """Return `Backend.autocorrelations` of the (B, n, K) residuals of n times the ranks.

    With a `model`, the standard error allows for the seasons that have been fitted.
    """
    xp = namespace(residuals)
    n = residuals.shape[1]
    # Squares that sum to less than this floor are rounding errors around a perfect fit.
    squares = xp.maximum(row_sums(residuals * residuals), 0.25 * n * n)
    products = _lagged_products(residuals, 1)
    error = xp.maximum(xp.sqrt(row_sums(products * products)) / squares, n**-0.5)
    if model is not None:
        unfitted = np.maximum(n - model.groups.counts, 1)
        error = error * beside(error, np.sqrt(n / unfitted)[:, None, None])
    later = [autocorrelation(residuals, lag, squares) for lag in range(2, min(lags, n - 1) + 1)]
    return xp.concat([error, row_sums(products) / squares, *later], axis=1).mT


def autocorrelations_of_noise(
    noise: AnyArray, lags: int, model: NullModel | None = None
) -> AnyArray:
    """Return the same for any residuals of about unit size."""
    return rank_autocorrelations(noise * float(noise.shape[1]) ** 3, lags, model)


def unbiased(rho: Any, fitted: float, n: Any) -> Any:
    """Add to an autocorrelation what fitting took from it, which grows with what was `fitted`."""
    return rho + fitted * (1 + rho) / n


def effective_rows(rho: Any, n: Any = 1) -> Any:
    """Return how many independent rows say as much about a level as n rows of AR(1) noise do."""
    return n * (1 - rho) / (1 + rho)


def innovations(residuals: AnyArray, rho: AnyArray) -> AnyArray:
    """Take from each of the (B, n, K) rows what AR(1) noise predicts from the row before."""
    later = residuals[:, 1:, :] - rho * residuals[:, :-1, :]
    return namespace(residuals).concat([residuals[:, :1, :], later], axis=1)
