"""Serial dependence: the window of dependent multipliers, its automatic width, and the warning.

Both judgements rest on `Backend.autocorrelations`, which removes each column's likeliest change
first. Otherwise a change would pass for dependence, and widen the window until it hid itself.
"""

from __future__ import annotations

import functools
import math
from statistics import NormalDist

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.null_model.persistence import unbiased

LAGS = 5
MIN_ROWS_TO_WARN = 20
_WARNING_LEVEL = 0.005
HARMLESS = 0.05
"""A lag-one autocorrelation below this hardly moves the level, however sure it is."""
CORRELATED_BY_CHANCE = 0.02
_CHI_SQUARE = 13.4
"""The value that it exceeds by that chance, with LAGS degrees of freedom."""
_ROWS_A_BANDWIDTH = (8, 10)
"""The fewest with which a test has power: without a trend, and with one."""
_LATER_LAG_LEVEL = 0.005
_MOST_CLUSTERING = 1.2
"""The widest bandwidth for clusters of spread, in units of sqrt(n)."""
_CONSTANTS = {"parzen": 495.136 / 0.372339, "bartlett": 144 / 0.539286}
"""c1 / c2 in the rule of Bücher and Kojadinovic (2016)."""


def window_taps(bandwidths: Array, window: str) -> Array | None:
    """Return `Draws.taps` for (B,) bandwidths, padded with zeros at the end."""
    if bandwidths.max() == 1:
        return None
    taps = np.zeros((len(bandwidths), 2 * bandwidths.max() - 1))
    for b in np.unique(bandwidths):
        u = np.abs(np.arange(1 - b, b)) / b
        weights = 1 - u
        if window == "parzen":
            weights = np.where(u <= 0.5, 1 - 6 * u**2 * weights, 2 * weights**3)
        taps[bandwidths == b, : 2 * b - 1] = weights / np.sqrt(np.sum(weights**2))
    return taps


def choose_bandwidths(
    autocorrelations: Array, n: int, window: str, changes: int = 1, clustering: Array | None = None
) -> Array:
    """Return (B,) bandwidths from the (B, d, 1 + LAGS) output of `Backend.autocorrelations`.

    This is the rule of Bücher and Kojadinovic for the AR(1) law that fits the most persistent
    column, by `cautious_coefficients`.

    Spread clusters in another way: weakly, but for long, so that no one lag shows it. `clustering`
    (d,) weighs the columns' mean autocorrelation into a least bandwidth for that.
    """
    rho = cautious_coefficients(autocorrelations, n, changes).max(axis=1)
    length = _window_length(rho, n, window)
    if clustering is not None:
        raised = _raised(autocorrelations, n, changes)
        share = np.minimum((raised.mean(axis=2) * clustering).sum(axis=1), _MOST_CLUSTERING)
        width = (_CONSTANTS[window] / _CONSTANTS["parzen"]) ** 0.2
        length = np.maximum(length, 2 * share * np.sqrt(n) * width)
    return _bandwidths(length, n)


def _raised(autocorrelations: Array, n: int | Array, changes: float) -> Array:
    """Centring on each side of changes that were searched for takes some dependence with it."""
    return np.asarray(unbiased(autocorrelations[..., 1:], 2 + 4 * changes, n))


def cautious_coefficients(autocorrelations: Array, n: int | Array, changes: float) -> Array:
    """Return the (B, d) AR(1) coefficients, from the output of `Backend.autocorrelations`.

    A later lag counts only where it is significant, and then as the coefficient that would
    explain it.
    """
    error = autocorrelations[..., :1]
    by_lag = autocorrelations[..., 1:]
    corrected = np.clip(_raised(autocorrelations, n, changes), 0, 0.97)
    counts = by_lag > error * _quantile(_LATER_LAG_LEVEL / (LAGS * by_lag.shape[1]))
    counts[..., 0] = True
    roots = corrected ** (1 / np.arange(1, by_lag.shape[2] + 1))
    return np.asarray(np.where(counts, roots, 0).max(axis=2))


def bandwidth_for_noise(rho: float, n: int, window: str) -> int:
    """Return the rule's bandwidth for n rows of AR(1) noise whose coefficient is known."""
    return int(_bandwidths(_window_length(np.clip(rho, 0, 0.97), n, window), n))


def _window_length(rho: Array, n: int, window: str) -> Array:
    return np.asarray((_CONSTANTS[window] * 2 * n * rho**2 / (1 - rho) ** 4) ** 0.2)


def _bandwidths(lengths: Array, n: int) -> Array:
    return np.clip(np.rint(lengths / 2), 1, max(1, n // 4)).astype(np.int64)


def clearly_dependent(autocorrelations: Array) -> Array:
    """Return (B,) flags: whether some column has a clearly positive lag-one autocorrelation."""
    error = autocorrelations[..., 0]
    first = autocorrelations[..., 1]
    threshold = error * _quantile(_WARNING_LEVEL / error.shape[1])
    return np.asarray((first > np.maximum(threshold, HARMLESS)).any(axis=1))


def correlated(autocorrelations: Array) -> Array:
    """Return (B,) flags: whether some column's are too large, of either sign, for chance at 2%."""
    squares = autocorrelations**2
    bar = 1 + _CHI_SQUARE + 2 * math.log(autocorrelations.shape[1])
    return np.asarray((squares.sum(axis=2) > bar * squares[..., 0]).any(axis=1))


def leaves_no_power(bandwidths: Array | int, n: Array | int, trend: bool) -> Array:
    """Whether the window is so wide that even the plainest step would hardly stand out."""
    return np.asarray((bandwidths * _ROWS_A_BANDWIDTH[trend] > n) & (bandwidths > 1))


@functools.cache
def _quantile(upper_tail: float) -> float:
    return -NormalDist().inv_cdf(upper_tail)
