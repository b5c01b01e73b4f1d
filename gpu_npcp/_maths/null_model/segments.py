"""Fits a record whose changes are known: its seasonal cycle, and the line of each segment."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_npcp._array_api import (
    AnyArray,
    at_splits,
    beside,
    namespace,
    row_sums,
)
from gpu_npcp._arrays import Array
from gpu_npcp._maths.groups import Groups
from gpu_npcp._maths.null_model.anomalies import normalised, regress, robust_residuals
from gpu_npcp._maths.null_model.model import NullModel, unit_length
from gpu_npcp._maths.null_model.steps import Breaks
from gpu_npcp._maths.sides import Sides

_PASSES = 4


def sides_of(splits: AnyArray, n: int) -> Any:
    """Group the rows of each sample by the side of its own split."""
    if not isinstance(splits, np.ndarray):
        return Sides(splits, n)
    return Groups((np.arange(n) >= splits[:, None]).astype(np.intp))


def segments_of(edges: Sequence[int] | Array) -> Groups:
    """Group the rows of one sample by the segments that have these ends."""
    return Groups(np.repeat(np.arange(len(edges) - 1), np.diff(edges))[None])


def segment_residuals(values: Array, model: NullModel, segments: Groups) -> Array:
    """Return what least squares leaves with a level a season, and a level or line a segment."""
    lines = _segment_lines(model, segments)
    if model.seasons is None:
        return _about_segments(values, segments, lines)
    for _ in range(_PASSES):
        values = _about_segments(model.centred(values), segments, lines)
    return values


def _segment_lines(model: NullModel, segments: Groups) -> Array | None:
    """Return the times, with a mean of 0 and a mean square of 1 in each segment."""
    if model.times is None:
        return None
    lines = unit_length(segments.centred(model.times[..., None]))
    xp = namespace(lines)
    return lines / xp.sqrt(xp.maximum(segments.means(lines * lines), 1e-300))


def _about_segments(values: Array, segments: Groups, lines: Array | None) -> Array:
    values = segments.centred(values)
    if lines is not None:
        values -= lines * segments.means(lines * values)
    return values


def seasonal_cycle(values: Array, model: NullModel, segments: Groups) -> Array:
    """Return each row's seasonal median less the mean of those, allowing for the segments."""
    cycle = namespace(values).zeros_like(values)
    if model.seasons is None:
        return cycle
    values, units = normalised(values)
    lines = _segment_lines(model, segments)
    for _ in range(_PASSES):
        rest = _about_segments(values - cycle, segments, lines)
        means = model.groups.means(rest)
        cycle += means
    cycle += model.groups.medians(rest - means)
    weights = 1 / (model.groups.sizes * model.groups.counts[:, None])[..., None]
    return (cycle - row_sums(cycle * beside(cycle, weights))) * units * 2


def segment_slopes(values: Array, times: Array, segments: Groups) -> Array:
    """Give each of the (B, n, d) rows the robust slope of its segment."""
    values, units = normalised(values)
    return segments.median_slopes(values, times, by_group=True) * units * 2


def segment_lines(values: Array, times: Array, segments: Groups) -> tuple[Array, Array]:
    """Return each segment's robust line at its rows, and `segment_slopes`.

    Where all the times are equal, the line is the median.
    """
    slopes = segment_slopes(values, times, segments)
    rise = slopes * segments.centred(times[..., None])
    return rise + segments.medians(values - rise), slopes


def two_lines(values: Array, model: NullModel, splits: Array) -> Array:
    """Return the fit of the kind of break that is best at each split, for samples with no seasons.

    Two free lines always part a little where a bend joins them, which would make its date look
    surer than it is.
    """
    assert model.times is not None
    residuals = robust_residuals(values, model)
    scaled, units = normalised(values)
    fits = scaled - regress(scaled, model).residuals
    fits += model.groups.medians(scaled - fits)
    by_form = np.moveaxis(Breaks.of(residuals, model).fits(), 0, 2)
    forms = at_splits(by_form, splits).argmax(axis=1)
    for sample, (times, split, form) in enumerate(zip(model.times, splits, forms, strict=True)):
        t = (times - times[split - 1]) / (times[-1] - times[0])
        after = np.arange(len(t)) >= split
        design = np.column_stack([np.ones(len(t)), t, after * (form != 1), after * t * (form != 0)])
        fits[sample] += design @ np.linalg.lstsq(design, residuals[sample])[0]
    return fits * units * 2
