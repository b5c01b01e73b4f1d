"""Keeps outliers and long tails from deciding anything. All values here are (n,) arrays."""

from __future__ import annotations

import numpy as np

from gpu_npcp._arrays import Array, median
from gpu_npcp._examination import tuning
from gpu_npcp._maths.null_model.outliers import medians_of_five

LONE = 2
"""So few odd values are outliers even where there is no noise to measure them by."""


def cleaned(values: Array, min_size: int = 3) -> Array:
    """Replace each outlier by the median of five rows. Whatever lasts for three rows stays.

    If a segment needs more rows than that, so does a burst of outliers, up to five.
    """
    from scipy.ndimage import binary_opening, median_filter

    steps = np.abs(np.diff(values, append=values[-2]))
    if len(values) < 7 or not steps.any():
        return values
    medians = medians_of_five(values[None, :, None])[0, :, 0]
    for ends, inner, inward in ((np.s_[:2], 2, 1), (np.s_[-2:], -3, -1)):  # a slope may go on
        ahead = medians[inner] + 4 * (medians[inner] - medians[inner + inward])
        medians[ends] = values[ends].clip(*sorted([medians[inner], ahead]))
    if not median(steps) and np.count_nonzero(values != medians) <= LONE:
        return medians
    nearby = median_filter(steps, min(2 * tuning.NEIGHBOURS - 1, len(values)))
    limits = tuning.OUTLIER * np.maximum(nearby, median(steps[steps > 0]))
    clean = np.where(np.abs(values - medians) > limits, medians, values)
    if min_size <= 3:
        return clean
    medians = median_filter(clean, 2 * min(min_size, 5) - 1, mode="nearest")
    is_burst = binary_opening(np.abs(clean - medians) > limits, np.ones(3))
    return np.where(is_burst, medians, clean)


def first_of_each_burst(excesses: Array) -> Array:
    """Return what was cleaned away, with zeros where an outlier goes on from the row before."""
    return np.where(excesses * np.append(0, excesses[:-1]) > 0, 0, excesses)


def tamed(values: Array, min_size: int = 3, is_tied: bool = False) -> tuple[Array, bool]:
    """Return the values for least squares to fit, and whether they have long tails.

    If so, they are Huber's pseudo-values about a running median, clipped at the quartiles. Among
    tied values, such as rain, a median would turn a run of wet days into a spell. So of those only
    the farthest are clipped.
    """
    from scipy.ndimage import median_filter

    clean = cleaned(values, min_size)
    half = len(values) // 2
    bursts = np.count_nonzero(first_of_each_burst(values - clean))
    has_long_tails = bool(bursts > max(LONE, tuning.MANY_OUTLIERS * len(values)))
    if bursts <= LONE or not (has_long_tails or is_tied):
        return clean, False
    line = median(values[half:] - values[:-half]) / half * np.arange(len(values))
    medians = line + median_filter(values - line, tuning.NEIGHBOURS, mode="mirror")
    sizes = np.abs(values - medians)
    if is_tied:
        limit = np.quantile(sizes, 1 - tuning.MANY_OUTLIERS)
        return values.clip(medians - limit, medians + limit), has_long_tails
    limit = median(sizes[sizes > 0])
    return medians + (values - medians).clip(-limit, limit) / np.mean(sizes <= limit), True


def softened(values: Array) -> Array:
    """Centre the values, draw in their tails, and give them a mean square of 1."""
    values = values - median(values)
    sizes = np.sort(np.abs(values))
    usual, limit = (
        sizes[int(q * (len(sizes) - 1))] or sizes[-1] for q in (0.75, 1 - tuning.MANY_OUTLIERS)
    )
    if sizes[-1 - LONE] < 1e-7:  # there is no noise
        return np.zeros(len(values))
    values = np.arcsinh(values.clip(-limit, limit) / (2 * usual))
    return values / np.sqrt(values @ values / len(values))
