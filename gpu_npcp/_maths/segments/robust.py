"""What keeps outliers and long tails from deciding anything. Values are (n, K)."""

from __future__ import annotations

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.breaks import far_beyond, medians_of_five
from gpu_npcp._maths.features.base import standardised
from gpu_npcp._maths.ranks import column_midranks

_MANY_OUTLIERS, _NEIGHBOURS = 0.04, 21


def normal_scores(values: Array) -> Array:
    """Return the normal quantiles of each column's midranks, with a mean square of one or zero."""
    from scipy.special import ndtri

    return standardised(ndtri(0.5 + column_midranks(values[None]) / (2 * len(values))))[0]


def blunt(midranks: Array) -> Array:
    """Return the scores that are best in Cauchy noise: the most extreme ranks count least."""
    return np.sin(midranks * (np.pi / len(midranks)))


def cleaned(values: Array) -> Array:
    """Replace each lone outlier by the median of five rows."""
    if len(values) < 7:
        return values
    medians = medians_of_five(values[None])[0]
    for end, inner, next_in, reach in (
        (0, 2, 3, 4),
        (1, 2, 3, 2),
        (-1, -3, -4, 4),
        (-2, -3, -4, 2),
    ):
        ahead = medians[inner] + reach * (medians[inner] - medians[next_in])  # a slope goes on
        medians[end] = np.clip(values[end], *np.sort([medians[inner], ahead], axis=0))
    far = np.abs(values - medians) > far_beyond(np.diff(values, axis=0)[None])[0] / np.sqrt(2)
    return np.where(far, medians, values)


def has_long_tails(values: Array, clean: Array) -> bool:
    return bool(np.mean(values != clean) > _MANY_OUTLIERS)


def within_quartiles(values: Array) -> Array:
    """Pull each value within the quartiles of its neighbours."""
    from scipy.ndimage import percentile_filter

    low, high = (percentile_filter(values, each, (_NEIGHBOURS, 1)) for each in (25, 75))
    return values.clip(low, high)


def independent_share(values: Array) -> float:
    """Return what one column's evidence is worth, given how the columns' differences correlate."""
    if values.shape[1] == 1:
        return 1.0
    z = normal_scores(np.diff(values, axis=0))
    n, count = z.shape
    products = z.T @ z if count < n else z @ z.T
    squares = np.sum((products / n) ** 2) - count * (count - 1) / n  # less what chance gives
    return min(1.0, count / max(squares, 1.0))
