"""The long-run variance of a learning sample, and how far from the truth its estimate can be."""

from __future__ import annotations

import math

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.features.base import standardised

_UNIFORMS = {"parzen": 8, "bartlett": 4}
"""A window convolved with itself is the density of a sum of so many uniform numbers."""


def lag_weights(bandwidth: int, window: str) -> Array:
    """Return the weights of the lags from 0 to 2 bandwidth - 2 in a long-run variance."""
    count = _UNIFORMS[window]
    width = 2 * bandwidth - 1
    from_the_end = count / 2 * (1 - np.arange(width) / width)
    density = np.zeros(width)
    for knot in range(count // 2):
        piece = np.maximum(from_the_end - knot, 0) ** (count - 1)
        density += (-1) ** knot * math.comb(count, knot) * piece
    return np.asarray(density / density[0])


def long_run_covariance(scores: Array, bandwidth: int, window: str) -> Array:
    """Return the (p, p) long-run covariance of (m, p) centred scores."""
    covariance = scores.T @ scores
    for lag, weight in enumerate(lag_weights(bandwidth, window)[1:], start=1):
        lagged = scores[lag:].T @ scores[:-lag]
        covariance += weight * (lagged + lagged.T)
    return np.asarray(covariance / len(scores))


def excess_kurtosis(values: Array) -> float:
    squares = standardised(values.reshape(1, -1, 1) / np.abs(values).max()) ** 2
    return float(np.mean(squares**2) - 3)


def estimate_over_truth(
    m: int, bandwidth: int, window: str, count: int, p: int = 1, kurtosis: float = 0
) -> Array:
    """Return so many quantiles of the ratio of a variance from m rows to the true one.

    As for Student's t, or Hotelling's with p scores, the law is that of a chi-square. A wider
    window leaves it fewer degrees of freedom, and so does a larger excess kurtosis. A wider window
    also loses more by the centring of the rows.
    """
    from scipy import special

    weights = lag_weights(bandwidth, window)
    freedom = m / (2 * np.square(weights).sum() - 1 + max(kurtosis, 0) / 2)
    kept_by_centring = 1 - (2 * weights.sum() - 1) / (m + bandwidth - 1)
    chi_squares = special.chdtri(max(freedom - p + 1, 1), (np.arange(count) + 0.5) / count)
    return np.asarray(kept_by_centring * chi_squares / freedom)
