"""Takes a robust line and the seasons out of (B, n, d) samples, before their scores are made."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.adjustment.null_model import Timing
from gpu_npcp._maths.groups import Groups
from gpu_npcp._maths.ties import noise_seeded_by, untied_ranks

_ROUNDING = 2.0**-44
"""Of the largest value. Residuals differ by less only through errors of arithmetic."""


def normalised(values: Array) -> tuple[Array, Array]:
    """Return the values over a (B, 1, d) power of two that brings them below 1, and that."""
    units = np.ldexp(1.0, np.frexp(np.abs(values).max(axis=1, keepdims=True))[1] - 1)
    return values / units / 2, units


def detrended(values: Array, timing: Timing) -> Array:
    """Return the residuals of `normalised` values from a robust line, up to a level a season."""
    return _about_a_line(values, timing)[0]


def _about_a_line(values: Array, timing: Timing) -> tuple[Array, Array]:
    """Also return the rows that have a line. A season with one value, as a dry one, has none."""
    assert timing.times is not None
    times, groups = timing.times - timing.times[:, :1], timing.groups
    varies = groups.varies(values)
    slopes = groups.median_slopes(values, times, varies)
    residuals = _on_grid(groups.centred(values - slopes * times[..., None] * varies))
    return residuals, varies & (slopes != 0)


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
        noise[sample, :, column] = widths * noise_seeded_by(index)
    return noise


def seasonal_ranks(values: Array, groups: Groups) -> Array:
    """Return the midranks within each season, centred and scaled to lie between -1 and 1."""
    return groups.midranks(values) / groups.sizes[..., None]


def seasonal_anomalies(values: Array, groups: Groups) -> Array:
    """Give every season that varies a mean of zero, and the spread of all of them together."""
    values = groups.centred(values)
    variances = groups.means(values * values)
    pooled = variances.mean(axis=1, keepdims=True)
    return values * np.sqrt(pooled / np.where(variances > 0, variances, 1))


class Anomalies(NamedTuple):
    """What the line and the seasons leave of some samples."""

    values: Array
    """As the statistic sees them."""
    noise: Array
    """In the samples' own units. It may be empty without a trend, where no score needs it."""
    detrended: Array
    """Empty without a trend."""


def _without_line(scaled: Array, timing: Timing, for_ranks: bool) -> tuple[Array, Array]:
    """Return what goes on to the seasons, and `Anomalies.detrended`."""
    if timing.times is None:
        return scaled, scaled[:, :0]
    residuals, has_line = _about_a_line(scaled, timing)
    if not for_ranks:
        return residuals, residuals
    # A line would put tied values in time order.
    return residuals + dither(scaled) * (has_line & residuals.any(axis=1, keepdims=True)), residuals


def adjusted(values: Array, timing: Timing, for_ranks: bool) -> Anomalies:
    scaled, units = normalised(values)
    scaled, residuals = _without_line(scaled, timing, for_ranks)
    if timing.seasons is None:
        return Anomalies(own := scaled * units * 2, own, residuals)
    if for_ranks and timing.times is None:
        return Anomalies(seasonal_ranks(scaled, timing.groups), residuals, residuals)
    noise = seasonal_anomalies(scaled, timing.groups) * units * 2
    seen = seasonal_ranks(scaled, timing.groups) if for_ranks else noise
    return Anomalies(seen, noise, residuals)


def ranks_to_simulate(values: Array, timing: Timing) -> tuple[Array, Array, Array]:
    """Return the `untied_ranks` of one column's anomalies, and then `Anomalies.detrended`."""
    scaled = values if timing.times is None else normalised(values)[0]
    scaled, residuals = _without_line(scaled, timing, for_ranks=True)
    return *untied_ranks(scaled, timing.groups), residuals
