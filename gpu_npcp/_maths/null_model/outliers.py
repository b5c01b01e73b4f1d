"""Keeps a lone outlier from deciding a fit by least squares."""

from __future__ import annotations

import numpy as np

from gpu_npcp._array_api import AnyArray, namespace, row_sums, take, upper_median

CLIP = 4.5
"""In median absolute residuals, so about three standard deviations."""
_WILD = 10
"""In median steps from row to row, so about ten standard deviations."""


def typical_size(residuals: AnyArray) -> AnyArray:
    """Return the (B, 1, K) median sizes; or where most residuals are zero, the mean sizes."""
    xp = namespace(residuals)
    sizes = xp.abs(residuals)
    medians = upper_median(sizes)
    return xp.where(medians > 0, medians, row_sums(sizes) / sizes.shape[1])


def bounded(residuals: AnyArray, centres: AnyArray = 0.0) -> AnyArray:
    """Pull (B, n, K) residuals toward their centres, if they are far from them."""
    xp = namespace(residuals)
    limit = CLIP * typical_size(residuals)
    return centres + xp.minimum(xp.maximum(residuals - centres, -limit), limit)


def medians_of_five(values: AnyArray) -> AnyArray:
    """Return the running median of (B, n, K) values. The end rows share theirs."""
    xp = namespace(values)
    n = values.shape[1]
    if n < 5:
        values = take(values, np.minimum(np.arange(5), n - 1))
    count = values.shape[1] - 4
    a, b, c, d, e = (values[:, first : first + count, :] for first in range(5))
    low = xp.maximum(xp.minimum(a, b), xp.minimum(c, d))
    high = xp.minimum(xp.maximum(a, b), xp.maximum(c, d))
    medians = xp.maximum(xp.minimum(low, high), xp.minimum(xp.maximum(low, high), e))
    return take(medians, np.minimum(np.maximum(np.arange(-2, n - 2), 0), count - 1))


def without_outliers(residuals: AnyArray) -> AnyArray:
    """Pull (B, n, K) residuals toward the median of five rows, if they are far from it.

    Whatever lasts for three rows is left as it is.
    """
    return bounded(residuals, medians_of_five(residuals))


def without_wild_values(values: AnyArray) -> AnyArray:
    """Pull in only the values that lie very far from the median of five rows. Others stay exact."""
    xp = namespace(values)
    medians = medians_of_five(values)
    limit = _WILD * typical_size(values[:, 1:, :] - values[:, :-1, :])
    return xp.minimum(xp.maximum(values, medians - limit), medians + limit)
