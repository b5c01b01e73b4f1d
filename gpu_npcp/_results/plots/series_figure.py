"""A series with its changes, and the median or the line of each segment."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._results.plots import relation_figure
from gpu_npcp._results.plots.canvas import RED, legend_above, new_figure, one_axes, set_title
from gpu_npcp._results.plots.panels import FIT, MOST_PANELS, between, draw_columns, height_of_panels
from gpu_npcp._results.stored_fields import SegmentationRecord, SeriesRecord
from gpu_npcp._results.words.examine_account import headline
from gpu_npcp._results.words.verdicts import of_segmentation
from gpu_npcp._wording import counted


def draw_series(
    ax: Any, result: SeriesRecord, edges: Sequence[int], curve: Array | None = None
) -> Array:
    """Draw the columns and the fit between these edges, and return the rows' positions."""
    sample = result._sample
    clarities = []
    if len(sample.columns) > MOST_PANELS:
        clarities = result._clarities(edges)
    has_part = result.season is not None or sample.covariates is not None
    cycle = result._explained(edges) if has_part else None
    times, panels = draw_columns(ax, sample, cycle, clarities)
    fits = result._lines(edges)[0] if curve is None else curve
    for (column, panel), (start, stop) in itertools.product(
        panels.items(), itertools.pairwise(edges)
    ):
        rows = start + np.flatnonzero(~np.isnan(fits[start:stop, column]))
        rows = rows[[0, -1]] if curve is None and len(rows) else rows
        panel.plot(times[sample.rows[rows]], fits[rows, column], **FIT)
    return times


def name_of_lines(result: SeriesRecord) -> str:
    return "line" if result.trend else "median"


def plot_segmentation(
    found: SegmentationRecord, intervals: Sequence[tuple[int, int]], ax: Any
) -> Any:
    sample = found._sample
    edges = found._edges()
    height = height_of_panels(sample) + 1.2
    if ax is None and sample.covariates is not None:
        figure = new_figure(9, height + relation_figure.HEIGHT)
        grid = figure.add_gridspec(2, height_ratios=[height, relation_figure.HEIGHT])
        ax = figure.add_subplot(grid[0])
        panels = relation_figure.add_panels(figure, grid[1], sample)
        relation_figure.draw_relations(panels, sample, found._model, edges)
    ax = one_axes(ax, 9, height)
    curve = found._fitted if found.trend and found._fitted is not None else found._curve
    times = draw_series(ax, found, edges, curve)
    name = "trend" if found._curved or found._curve is not None else name_of_lines(found)
    if found._means and not found.trend:
        name = "mean" if len(found._means) == len(found.columns) else "median or mean"
    ax.plot([], [], label=f"{name} of each segment" if len(edges) > 2 else name, **FIT)
    for at, split in enumerate(between(times[sample.rows])[np.array(edges[1:-1], int) - 1]):
        ax.axvline(split, color=RED, linewidth=1.2, label=None if at else "change")
    for at, (low, high) in enumerate(intervals):
        label = None if at else "95% interval"
        ax.axvspan(times[low - 1], times[high], color=RED, alpha=0.15, linewidth=0, label=label)
    legend_above(ax, 6)
    set_title(ax, _titles(found))
    return ax


def _titles(found: SegmentationRecord) -> list[str]:
    """Return what a title could say, from the fullest to the shortest."""
    verdict = (headline(found) if found._call else of_segmentation(found)).splitlines()[0]
    count = len(found.change_points)
    if not count:
        conclusion = verdict.rpartition("; ")[2].replace("in that trend", "in the trend")
        return [verdict, conclusion[0].upper() + conclusion[1:]]
    changes = counted(count, "change")
    places = list(map(found._format, found.labels_before))
    plainly = [
        f"{changes}, after {', '.join(places)}",
        f"{changes} at the {100 * found.alpha:g}% level",
    ]
    if not found._call:
        return plainly
    with_kinds = ", ".join(
        f"{place} ({kind})" if kind else place
        for place, kind in zip(places, found.kinds, strict=True)
    )
    return [f"{verdict} After {with_kinds}.", f"{changes}, after {with_kinds}", *plainly]
