"""A series on its own time axis, with a panel for each column on that column's own scale.

All the panels stand within one host axes, which has the time axis, the title and the legend. What
is drawn on the host, such as the line of a change, runs through them all.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array, to_host
from gpu_npcp._input.sample import Sample
from gpu_npcp._results.plots.canvas import BLUE, plain, tidy, time_axis
from gpu_npcp._results.plots.typed_panels import draw_shares, mark_type
from gpu_npcp._wording import column_name

MOST_PANELS = 6
_MOST_ROWS_WITH_MARKERS = 150
_STEPS_IN_A_GAP = 8
"""Rows that are more than so many usual steps apart are not joined by a line."""
_GAP = 0.12
"""Between two panels, as a share of the height of one."""
_WITHOUT_CYCLE = {"color": BLUE, "linewidth": 0.8, "marker": ".", "markersize": 2.5}
_POINTS = {"linestyle": "none", "markevery": None}
"""For angles, as a line would cross the panel whenever they pass its edge."""
_AS_GIVEN = {"color": "0.78", "linewidth": 0.6, "zorder": 1}
FIT = {"color": "black", "linewidth": 1.2, "zorder": 3}


def height_of_panels(sample: Sample) -> float:
    """In inches."""
    return max(3.0, 1.15 * min(len(sample.columns), MOST_PANELS))


def between(times: Array) -> Array:
    """Return the position of each split: halfway between its two rows."""
    return (times[:-1] + times[1:]) / 2


def draw_columns(
    host: Any, sample: Sample, cycle: Array | None, clarities: Sequence[Array], edges: Sequence[int]
) -> tuple[Array, dict[int, Any]]:
    """Draw the series. Return the positions of the rows, and the axes of each column that is shown.

    With an (n, d) cycle, which holds any covariates' part, the values as given are faint behind
    those without it. `clarities` say how clearly each column shows each change. They choose among
    columns that are too many. The `edges` are those of the segments that have shares of their own.
    """
    times = time_axis(host, sample.labels)
    count = len(sample.columns)
    clearest = np.argsort(-np.max([np.zeros(count), *clarities], axis=0), kind="stable")
    shown = np.sort(clearest[:MOST_PANELS]).tolist()
    panels = dict(zip(shown, _split(host, len(shown)), strict=True))
    values = to_host(sample.values)
    for column, ax in panels.items():
        own = np.full(len(times), np.nan)
        own[sample.rows] = values[:, column]
        kind = sample.type_of(column)
        if kind.is_category:
            draw_shares(ax, kind, times[sample.rows], values[:, column], edges)
        else:
            if cycle is not None:
                _draw_line(ax, times, own, _AS_GIVEN)
                own[sample.rows] -= cycle[:, column]
            _draw_line(ax, times, own, _WITHOUT_CYCLE | (_POINTS if kind.period else {}))
            mark_type(ax, kind, times[sample.rows], values[:, column], edges)
        name = "value" if sample.columns == (0,) else column_name(sample.columns[column])
        _name_axis(ax, name, is_alone=count == 1)
    if cycle is not None:
        label = "without the cycle" if sample.covariates is None else "less what is explained"
        host.plot([], [], label=label, **_WITHOUT_CYCLE | {"marker": None})
        host.plot([], [], label="as given", **_AS_GIVEN)
    if len(shown) < count:
        which = f"the {len(shown)} that changed most" if clarities else f"the first {len(shown)}"
        host.plot([], [], " ", label=f"of {count:,} columns, {which}")
    return times, panels


def _split(host: Any, count: int) -> list[Any]:
    if count == 1:
        return [host]
    host.yaxis.set_visible(False)
    host.spines["left"].set_visible(False)
    height = 1 / (count + _GAP * (count - 1))
    panels = []
    for place in range(count):
        bottom = 1 - height * (1 + place * (1 + _GAP))
        panel = tidy(host.inset_axes([0, bottom, 1, height], sharex=host, facecolor="none"))
        panel.xaxis.set_visible(False)
        panel.spines["bottom"].set_color("0.8" if place < count - 1 else "black")
        panels.append(panel)
    return panels


def _draw_line(ax: Any, times: Array, values: Array, style: dict[str, Any]) -> None:
    """Leave gaps open. A long series has markers only on values that no line would show."""
    steps = np.diff(times)
    gaps = np.flatnonzero(steps > _STEPS_IN_A_GAP * (np.median(steps) or np.inf)) + 1
    times = np.insert(times, gaps, times[gaps])
    values = np.insert(values, gaps, np.nan)
    missing = np.isnan(np.pad(values, 1, constant_values=np.nan))
    marked = (missing[:-2] & missing[2:]) | (len(times) <= _MOST_ROWS_WITH_MARKERS)
    ax.plot(times, values, **{"markevery": marked} | style)


def _name_axis(ax: Any, name: str, is_alone: bool) -> None:
    if is_alone:
        ax.set_ylabel(plain(name, 30, 2))
        return
    ax.set_ylabel(plain(name, 22, 3), rotation=0, ha="right", va="center", fontsize="small")
    ax.tick_params(labelsize="small")
    ax.locator_params(axis="y", nbins=4)
