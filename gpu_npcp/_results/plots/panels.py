"""One panel for each column of a series, on the column's own scale."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array, to_host
from gpu_npcp._input.sample import Sample
from gpu_npcp._results.change_at_split import Change, column_name
from gpu_npcp._results.plots.canvas import BLUE, plain, tidy

MOST_PANELS = 6
_MOST_ROWS_WITH_MARKERS = 150


def choose_columns(sample: Sample, changes: Sequence[Change], room: int = MOST_PANELS) -> Array:
    """Return the columns that there is room for, in their order. The clearest changes go first."""
    clarity = np.max([np.zeros(len(sample.columns)), *(each.clarity for each in changes)], axis=0)
    return np.sort(np.argsort(-clarity, kind="stable")[:room])


def height_of_panels(count: int) -> float:
    """In inches."""
    return max(3.0, 1.3 * count)


def draw_column(ax: Any, sample: Sample, column: int, times: Array, cycle: Array | None) -> None:
    """Draw one column. With an (n, d) cycle, the values as given are faint behind those without."""
    values = np.full(len(times), np.nan)
    values[sample.rows] = to_host(sample.values)[:, column]
    has_markers = len(times) <= _MOST_ROWS_WITH_MARKERS or np.isnan(values).any()
    style = {"color": BLUE, "linewidth": 0.8, "marker": "." if has_markers else None}
    if cycle is not None:
        ax.plot(times, values.copy(), color="0.78", linewidth=0.6, zorder=1, label="as given")
        values[sample.rows] -= cycle[:, column]
        style["label"] = "without the cycle"
    tidy(ax).plot(times, values, markersize=2.5, **style)
    name = "value" if sample.columns == (0,) else column_name(sample.columns[column])
    ax.set_ylabel(plain(name, 30 if len(sample.columns) == 1 else 16, 3))


def note_of_hidden_columns(ax: Any, shown: int, count: int, changed: bool) -> None:
    if shown < count:
        which = f"the {shown} that changed most clearly" if changed else f"the first {shown}"
        ax.plot([], [], " ", label=f"of {count:,} columns, {which}")
