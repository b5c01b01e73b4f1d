"""Dates a break in a record with seasons or a trend by least squares, and fits its segments."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.adjustment.anomalies import detrended, normalised
from gpu_npcp._maths.adjustment.null_model import Timing, unit_ramps
from gpu_npcp._maths.groups import Groups

_CLIP = 4.5
"""In median absolute residuals, so about three standard deviations."""
SHAPE_PENALTIES = np.array([1.5, 0.0, 9.0])
"""In chi-squares a column: of a step, a bend, and both. Noise offers more steps than bends."""
CREDIT = SHAPE_PENALTIES.max()
"""What is added to each column's fit, to keep it positive."""
_FEWEST_A_SIDE = 3
_PASSES = 4


def far_beyond(residuals: Array) -> Array:
    """Return (B, 1, K): how far from its neighbours a value must be to count as an outlier."""
    sizes, middle = np.abs(residuals), residuals.shape[1] // 2
    typical = np.partition(sizes, middle, axis=1)[:, middle, None]
    return _CLIP * np.where(typical > 0, typical, sizes.mean(axis=1, keepdims=True))


def medians_of_five(values: Array) -> Array:
    """Return the running median of (B, n, K) values. The end rows share theirs."""
    n = values.shape[1]
    if n < 5:
        values = values.take(np.arange(5), axis=1, mode="clip")
    count = values.shape[1] - 4
    a, b, c, d, e = (values[:, first : first + count] for first in range(5))
    low = np.maximum(np.minimum(a, b), np.minimum(c, d))
    high = np.minimum(np.maximum(a, b), np.maximum(c, d))
    medians = np.maximum(np.minimum(low, high), np.minimum(np.maximum(low, high), e))
    return medians.take(np.arange(n) - 2, axis=1, mode="clip")


def without_outliers(residuals: Array) -> Array:
    """Pull (B, n, K) residuals toward the median of five rows, if they are far from it.

    So no outlier decides a fit, and whatever lasts for three rows is left as it is.
    """
    medians, limit = medians_of_five(residuals), far_beyond(residuals)
    return medians + np.minimum(np.maximum(residuals - medians, -limit), limit)


def robust_residuals(values: Array, timing: Timing) -> Array:
    return about_medians(detrended(normalised(values)[0], timing), timing)


def about_medians(residuals: Array, timing: Timing) -> Array:
    """Take each season's median from `detrended` values, and pull in the outliers."""
    return without_outliers(residuals - timing.groups.medians(residuals))


def _unit_residuals(values: Array, timing: Timing) -> Array:
    residuals = timing.residuals(values)
    return residuals / np.maximum(
        np.sqrt((residuals * residuals).sum(axis=1, keepdims=True)), 1e-300
    )


def _floor(timing: Timing) -> float:
    """What rounding leaves of a sum of squares that should be zero."""
    return 1e-13 * timing.step_norms.shape[1]


def step_gains(values: Array, timing: Timing) -> Array:
    """Return `Gains.step` alone."""
    sums = _unit_residuals(values, timing).cumsum(axis=1)[:, :-1]
    return -sums / np.sqrt(timing.step_norms[..., None] + _floor(timing))


class Gains(NamedTuple):
    """What a break after each row explains of each column: each is (B, n - 1, K).

    The unit is the column's sum of squared residuals. The first two are signed square roots.
    """

    step: Array
    bend: Array
    both: Array

    @classmethod
    def of(cls, values: Array, timing: Timing) -> Gains:
        """With no trend there is no bend."""
        residuals, floor = _unit_residuals(values, timing), _floor(timing)
        steps, aa = residuals.cumsum(axis=1)[:, :-1], timing.step_norms[..., None] + floor
        step = -steps / np.sqrt(aa)
        if timing.times is None or timing.ramps is None:
            return cls(step, 0 * step, step * step)
        # a is the indicator of the rows before, b is a times the time, and h is b less its last.
        t, groups, ramps = timing.times - timing.times[:, :1], timing.groups, timing.ramps
        t = t / np.maximum(t[:, -1:], 1e-300)
        earlier, tilt_a, tilt_b = (
            groups.running(t),
            ramps.cumsum(axis=1),
            (ramps * t).cumsum(axis=1),
        )
        ab = (t - (earlier + (groups.places + 1) * t) / groups.sizes).cumsum(
            axis=1
        ) - tilt_a * tilt_b
        bb = (t * t - (2 * earlier + t) * t / groups.sizes).cumsum(axis=1) - tilt_b**2
        ab, bb, last = ab[:, :-1, None], bb[:, :-1, None], t[:, :-1, None]
        ah, hh = ab - last * aa, np.abs(bb - last * (2 * ab - last * aa)) + floor
        bends = (t[..., None] * residuals).cumsum(axis=1)[:, :-1] - last * steps
        rest = (bends - ah / aa * steps) ** 2 / (np.abs(hh - ah * ah / aa) + floor)
        return cls(step, -bends / np.sqrt(hh), step * step + rest)

    def fits(self) -> Array:
        """Return (3, B, n - 1): how well each kind of break fits all columns, in chi-squares."""
        _, splits, count = self.step.shape
        shares = np.array([self.step**2, self.bend**2, self.both])
        fits = -(splits + 1) * np.log(np.maximum(1 - shares, 1e-12)).sum(axis=3)
        return fits + (CREDIT - SHAPE_PENALTIES[:, None, None]) * count

    def profiles(self) -> Array:
        """Return the best of `fits` at each split that leaves a few rows on each side."""
        k = np.arange(1, self.step.shape[1] + 1)
        allowed = np.minimum(k, k[::-1]) >= min(_FEWEST_A_SIDE, len(k) // 2)
        return np.where(allowed, self.fits().max(axis=0), -1)


def sides_of(splits: Array, n: int) -> Groups:
    return Groups((np.arange(n) >= splits[:, None]).astype(np.intp))


def segment_residuals(values: Array, timing: Timing, segments: Groups) -> Array:
    """Return what least squares leaves with a level a season, and a level or line a segment."""
    ramps = _segment_ramps(timing, segments)
    if timing.seasons is None:
        return _about_segments(values, segments, ramps)
    for _ in range(_PASSES):
        values = _about_segments(timing.groups.centred(values), segments, ramps)
    return values


def _segment_ramps(timing: Timing, segments: Groups) -> Array | None:
    """Return the times, with a mean of 0 and a mean square of 1 in each segment."""
    if timing.times is None:
        return None
    ramps = unit_ramps(timing.times, segments)[..., None]
    return ramps / np.sqrt(np.maximum(segments.means(ramps * ramps), 1e-300))


def _about_segments(values: Array, segments: Groups, ramps: Array | None) -> Array:
    values = segments.centred(values)
    if ramps is not None:
        values -= ramps * segments.means(ramps * values)
    return values


def seasonal_cycle(values: Array, timing: Timing, segments: Groups) -> Array:
    """Return each row's seasonal median less the mean of those, allowing for the segments."""
    if timing.seasons is None:
        return np.zeros(values.shape)
    values, units = normalised(values)
    cycle, ramps = np.zeros(values.shape), _segment_ramps(timing, segments)
    for _ in range(_PASSES):
        rest = _about_segments(values - cycle, segments, ramps)
        cycle += (means := timing.groups.means(rest))
    cycle += timing.groups.medians(rest - means)
    weights = 1 / (timing.groups.sizes * timing.groups.counts[:, None])[..., None]
    return (cycle - (cycle * weights).sum(axis=1, keepdims=True)) * units * 2


def side_slopes(values: Array, times: Array, sides: Groups) -> Array:
    """Return the (2, B, 1, d) robust slopes before and after."""
    values, units = normalised(values)
    by_row = sides.median_slopes(values, times, by_group=True)
    return np.array([by_row[:, :1], by_row[:, -1:]]) * units * 2


def two_lines(values: Array, timing: Timing, splits: Array) -> Array:
    """Return the fit of the kind of break that is best at each split, for samples with no seasons.

    Two free lines always part a little where a bend joins them, which would make its date look
    surer than it is.
    """
    assert timing.times is not None
    residuals, fits = robust_residuals(values, timing), np.empty(values.shape)
    scaled, units = normalised(values)
    line = scaled - detrended(scaled, timing)
    line += timing.groups.medians(scaled - line)
    forms = Gains.of(residuals, timing).fits()[:, np.arange(len(splits)), splits - 1].argmax(axis=0)
    for sample, (t, split, form) in enumerate(zip(timing.times, splits, forms, strict=True)):
        t, after = (t - t[split - 1]) / (t[-1] - t[0]), np.arange(len(t)) >= split
        design = np.column_stack([np.ones(len(t)), t, after * (form != 1), after * t * (form != 0)])
        fits[sample] = line[sample] + design @ np.linalg.lstsq(design, residuals[sample])[0]
    return fits * units * 2


def robust_line(values: Array, times: Array) -> tuple[Array, Array]:
    """Return the line through (n, d) values, and its (d,) slopes. With no time it is the median."""
    slopes = np.zeros(values.shape[1])
    if times[-1] > times[0]:
        slopes = side_slopes(values[None], times[None], sides_of(np.array([0]), len(times)))[
            1, 0, 0
        ]
    rise = slopes * (times - times[0])[:, None]
    return rise + np.median(values - rise, axis=0), slopes
