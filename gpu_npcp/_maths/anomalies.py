"""Takes a robust line and the seasons out of (B, n, d) samples, before their scores are made."""

from __future__ import annotations

import zlib

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.groups import Groups
from gpu_npcp._maths.ranks import column_midranks
from gpu_npcp._maths.timing import Timing

_LAGS = 8
_ROUNDING = 2.0**-44
"""Of the largest value. Residuals differ by less only through errors of arithmetic."""


def normalised(values: Array) -> tuple[Array, Array]:
    """Return the values over a (B, 1, d) power of two that brings them below 1, and that."""
    units = np.ldexp(1.0, np.frexp(np.abs(values).max(axis=1, keepdims=True))[1] - 1)
    return values / units / 2, units


def median_slopes(values: Array, times: Array, groups: Groups, counts: Array) -> Array:
    """Return (B, 1, d) medians of the slopes between rows of one group, at up to eight distances.

    That is the estimate of Theil and Sen in linear time. Only rows where `counts` is true count.
    """
    batch, n, d = values.shape
    steps = min(_LAGS, int(groups.sizes.max()) - 1)
    if not steps:
        return np.zeros((batch, 1, d))
    sizes, number = groups.sizes[:, None], np.arange(1, _LAGS + 1)[:steps, None]
    lags = np.where(sizes > _LAGS + 1, sizes * number // (_LAGS + 1), number)
    paired = groups.places[:, None] + lags < sizes
    partners = groups.order[groups.position[:, None] + lags * paired]
    spans = (times.ravel()[partners] - times[:, None])[..., None]
    valid = (spans > 0) & counts[:, None]
    rises = values.reshape(-1, d).take(partners, axis=0) - values[:, None]
    slopes = np.divide(rises, spans, out=np.full(rises.shape, np.inf), where=valid)
    slopes = np.sort(slopes.reshape(batch, steps * n, d).swapaxes(1, 2))
    count = np.isfinite(slopes).sum(axis=2, keepdims=True)
    middle = np.take_along_axis(slopes, np.maximum(count - np.array([1, 0]), 0) // 2, 2)
    return np.where(count[..., 0] > 0, middle.mean(axis=2), 0)[:, None]


def detrended(values: Array, timing: Timing, *, for_ranks: bool = False) -> Array:
    """Return the residuals of `normalised` values from a robust line, up to a level a season.

    A season with one value throughout, as a dry one has, gets no line.
    """
    assert timing.times is not None
    times, groups = timing.times - timing.times[:, :1], timing.groups
    varies = groups.varies(values)
    slopes = median_slopes(values, times, groups, varies)
    residuals = _on_grid(groups.centred(values - slopes * times[..., None] * varies))
    if for_ranks:  # a line would put tied values in time order
        residuals += dither(values) * (
            varies * (slopes != 0) * residuals.any(axis=1, keepdims=True)
        )
    return residuals


def _on_grid(residuals: Array) -> Array:
    return np.rint(residuals / _ROUNDING) * _ROUNDING


def dither(values: Array) -> Array:
    """Return noise that spreads tied values as far as rounding can have moved them."""
    ascending = np.sort(values, axis=1)
    gaps = ascending[:, 1:] - ascending[:, :-1]
    if gaps.all():
        return np.zeros(1)
    noise = np.zeros(values.shape)
    for sample, column in np.argwhere(~gaps.all(axis=1) & gaps.any(axis=1)):
        distinct, index, counts = np.unique(values[sample, :, column], False, True, True)
        steps = np.diff(distinct, prepend=-np.inf, append=np.inf)
        widths = (np.minimum(steps[1:], steps[:-1]) * (counts > 1))[index]
        rng = np.random.default_rng(zlib.crc32(index.astype("<i4").tobytes()))
        noise[sample, :, column] = widths * rng.uniform(-0.5, 0.5, len(index))
    return noise


def seasonal_ranks(values: Array, groups: Groups) -> Array:
    """Return the midranks within each season, centred and scaled to lie between -1 and 1."""
    keys = column_midranks(values) + (2.0 * values.shape[1]) * groups.codes[..., None]
    offsets = (
        2 * (groups.position % values.shape[1] - groups.places) + groups.sizes - values.shape[1]
    )
    return (column_midranks(keys) - offsets[..., None]) / groups.sizes[..., None]


def seasonal_anomalies(values: Array, groups: Groups) -> Array:
    """Give every season that varies a mean of zero, and the spread of all of them together."""
    values = groups.centred(values)
    variances = groups.means(values * values)
    pooled = variances.mean(axis=1, keepdims=True)
    return values * np.sqrt(pooled / np.where(variances > 0, variances, 1))


def adjusted(values: Array, timing: Timing, for_ranks: bool) -> tuple[Array, Array]:
    """Return the samples as a statistic sees them, and as anomalies in their own units."""
    scaled, units = normalised(values)
    if timing.times is not None:
        scaled = detrended(scaled, timing, for_ranks=for_ranks)
    if timing.seasons is None:
        return (scaled * units * 2,) * 2
    anomalies = seasonal_anomalies(scaled, timing.groups) * units * 2
    return seasonal_ranks(scaled, timing.groups) if for_ranks else anomalies, anomalies
