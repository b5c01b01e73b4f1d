"""The relation of a series to its covariates, in each segment."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_npcp._arrays import to_host
from gpu_npcp._input.sample import Sample
from gpu_npcp._input.time.labels import formatter_of
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.null_model.relation import explain
from gpu_npcp._maths.null_model.segments import segment_slopes, segments_of
from gpu_npcp._results.plots.canvas import BLUE, PALETTE, RED, legend_above, plain, tidy
from gpu_npcp._wording import column_name, covariate_name

HEIGHT = 3.0
"""Of the row of panels, in inches."""
_MOST_PANELS = 3
_MOST_NAMED = 4
_COLOURS = (BLUE, RED, *PALETTE[2:4], PALETTE[1])


def count_panels(sample: Sample) -> int:
    return min(len(sample.covariate_names) * len(sample.columns), _MOST_PANELS)


def add_panels(figure: Any, place: Any, sample: Sample) -> list[Any]:
    """Fill a place in a figure's grid with axes."""
    count = count_panels(sample)
    grid = place.subgridspec(1, max(count, 2))
    return [figure.add_subplot(grid[at]) for at in range(count)]


def draw_relations(
    axes: Sequence[Any], sample: Sample, model: NullModel, edges: Sequence[int]
) -> None:
    """Draw a column against a covariate, with the rest of the null model taken out.

    If there are more such pairs than axes, those whose coefficients differ most are drawn.
    """
    assert sample.covariates is not None
    values = to_host(sample.values)
    is_whole = ~np.isnan(values).any(axis=1)
    edges = np.append(0, is_whole.cumsum())[list(edges)].tolist()
    edges = list(dict.fromkeys(edges))
    rows = np.flatnonzero(is_whole)
    model = model.take(rows[None])
    segments = segments_of(edges)
    coefficients, explained = explain(values[None, rows], model, segments)
    rest = values[None, rows] - explained
    if model.times is not None:
        rest -= segment_slopes(rest, model.times, segments) * segments.centred(
            model.times[..., None]
        )
    covariates = sample.covariates[rows]
    slopes = np.nan_to_num(coefficients[0], nan=0.0)
    sizes = np.ptp(slopes, axis=0) if len(edges) > 2 else np.abs(slopes[0])
    sizes = sizes * covariates.std(axis=0)[:, None] / (rest[0].std(axis=0) + 1e-300)
    label = formatter_of(sample.labels)
    for ax, pair in zip(axes, np.sort(np.argsort(-sizes, axis=None)[: len(axes)]), strict=False):
        at, column = np.unravel_index(pair, sizes.shape)
        z = covariates[:, at]
        spans = zip(itertools.pairwise(edges), slopes[:, at, column], strict=True)
        for number, ((start, stop), slope) in enumerate(spans):
            own = z[start:stop]
            level = rest[0, start:stop, column]
            colour = _COLOURS[number % len(_COLOURS)]
            ends = np.array([own.min(), own.max()])
            name = " to ".join(label(sample.label(rows[each])) for each in (start, stop - 1))
            ax.scatter(own, level + slope * (own - z.mean()), 9, colour, alpha=0.5, linewidths=0)
            ax.plot(
                ends,
                np.median(level) + slope * (ends - z.mean()),
                color=colour,
                label=plain(name, 30) if number < _MOST_NAMED else None,
            )
        name = "value" if sample.columns == (0,) else column_name(sample.columns[column])
        if len(model.columns) > 1 or model.seasons is not None:
            name += ", all else held"
        ax.set(
            xlabel=plain(covariate_name(sample.covariate_names[at]), 30), ylabel=plain(name, 30, 2)
        )
        legend_above(tidy(ax), 1 if len(axes) > 2 else 2)
