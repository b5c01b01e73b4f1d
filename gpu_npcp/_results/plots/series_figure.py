"""A series with its changes, and the median or the line of each segment."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._input.sample import Sample
from gpu_npcp._maths.pvalues import INTERVAL_LEVEL
from gpu_npcp._maths.sizes import Sizes
from gpu_npcp._results.plots import relation_figure
from gpu_npcp._results.plots.canvas import (
    PALETTE,
    RED,
    legend_above,
    new_figure,
    one_axes,
    set_title,
)
from gpu_npcp._results.plots.panels import FIT, MOST_PANELS, between, draw_columns, height_of_panels
from gpu_npcp._results.segmentation_fields import SegmentationRecord
from gpu_npcp._results.stored_fields import ChangeRecord, SeriesRecord
from gpu_npcp._results.words.examine_account import headline
from gpu_npcp._results.words.verdicts import of_segmentation
from gpu_npcp._wording import counted

_GREEN = PALETTE[2]
_MOST_SIZES = 20
"""With more changes, their bars would hide the series."""


class Drawn(NamedTuple):
    times: Array
    """The positions of the rows as given."""
    panels: dict[int, Any]
    """The axes of each column that is shown."""
    fits: Array
    """(n, d)"""


def draw_series(
    ax: Any, result: SeriesRecord, edges: Sequence[int], curve: Array | None = None
) -> Drawn:
    """Draw the columns, and the fit between these edges."""
    sample = result._sample
    clarities = []
    if len(sample.columns) > MOST_PANELS:
        clarities = result._clarities(edges)
    has_part = result.season is not None or sample.covariates is not None
    cycle = result._explained(edges) if has_part else None
    times, panels = draw_columns(ax, sample, cycle, clarities, edges)
    panels = {j: each for j, each in panels.items() if not sample.type_of(j).is_category}
    fits = result._lines(edges)[0] if curve is None else curve
    for (column, panel), (start, stop) in itertools.product(
        panels.items(), itertools.pairwise(edges)
    ):
        rows = start + np.flatnonzero(~np.isnan(fits[start:stop, column]))
        rows = rows[[0, -1]] if curve is None and len(rows) else rows
        panel.plot(times[sample.rows[rows]], fits[rows, column], **FIT)
    return Drawn(times, panels, fits)


def draw_size(
    ax: Any,
    drawn: Drawn,
    sample: Sample,
    split: int,
    sizes: Callable[[int], Sizes | None],
    level: float,
    is_first: bool,
) -> None:
    """Draw a bar from the level before a change, to where each column's size may have taken it."""
    at = between(drawn.times[sample.rows])[split - 1]
    style = {"color": "black", "marker": "_", "markersize": 9, "linewidth": 2, "zorder": 4}
    for column, panel in drawn.panels.items():
        size = sizes(column)
        before = drawn.fits[:split, column]
        before = before[~np.isnan(before)]
        if size is not None and len(before) and not sample.type_of(column).has_shares:
            panel.plot([at, at], before[-1] + np.array(size.interval(level)), **style)
    if is_first:
        label = f"{100 * level:g}% interval of the size"
        ax.plot([], [], label=label, **style | {"marker": "|", "linestyle": "none"})


def draw_window(ax: Any, result: ChangeRecord, times: Array) -> None:
    """Mark the dates that a question allows."""
    question = result._question
    if question.window is None:
        return
    rows = times[result._sample.rows]
    first, last = question.window
    if question.has_known_date:
        top = ax.get_xaxis_transform()
        at = between(rows)[first - 1]
        ax.plot([at], [1], "v", color=_GREEN, transform=top, clip_on=False, label="date given")
    else:
        span = rows[first - 1], rows[last]
        ax.axvspan(*span, color=_GREEN, alpha=0.15, linewidth=0, label="window given")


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
    drawn = draw_series(ax, found, edges, curve)
    times = drawn.times
    name = "trend" if found._curved or found._curve is not None else name_of_lines(found)
    if found._means and not found.trend:
        name = "mean" if len(found._means) == len(found.columns) else "median or mean"
    if drawn.panels:
        ax.plot([], [], label=f"{name} of each segment" if len(edges) > 2 else name, **FIT)
    for at, split in enumerate(between(times[sample.rows])[np.array(edges[1:-1], int) - 1]):
        ax.axvline(split, color=RED, linewidth=1.2, label=None if at else "change")
    for at, (low, high) in enumerate(intervals):
        label = None if at else "95% interval"
        ax.axvspan(times[low - 1], times[high], color=RED, alpha=0.15, linewidth=0, label=label)
    places = between(times[sample.rows])
    for number, at in enumerate(found._episode_starts):
        ends = places[edges[at + 1] - 1], places[edges[at + 2] - 1]
        ax.axvspan(*ends, ymax=0.03, color=RED, linewidth=0, label=None if number else "episode")
    shifts = [
        at for at, kind in enumerate(found.kinds) if kind == "location" and found._shifted(at)
    ]
    for at in shifts if len(shifts) <= _MOST_SIZES else ():
        sizes = functools.partial(_size_if_shifted, found, at)
        draw_size(ax, drawn, sample, edges[at + 1], sizes, INTERVAL_LEVEL, at == shifts[0])
    if found.answer is not None:
        draw_window(ax, found.answer, times)
    legend_above(ax, 4)
    set_title(ax, _titles(found))
    return ax


def _size_if_shifted(found: SegmentationRecord, at: int, column: int) -> Sizes | None:
    """The jump of a record that wanders does not start from its median."""
    is_drawn = column in found._shifted(at) and not found._sizes.is_jump(at, column)
    return found._sizes.of(at, column) if is_drawn else None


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
