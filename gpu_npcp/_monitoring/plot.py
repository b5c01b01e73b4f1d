"""The figure of a monitor: the data over the detector and its threshold."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._monitoring import text
from gpu_npcp._monitoring.state import State
from gpu_npcp._results.plots import canvas, panels
from gpu_npcp._results.plots.canvas import BLUE, GREY, RED
from gpu_npcp._results.plots.series_figure import between


def plot_monitor(state: State, axes: Any) -> Any:
    sample, changes = state.rows.sample, [state.change] if state.alarm else []
    if axes is None:
        count = min(len(sample.columns), panels.MOST_PANELS)
        height = panels.height_of_panels(count)
        axes = canvas.new_figure(9, height + 3).subplots(
            count + 1, sharex=True, height_ratios=[height / count] * count + [2]
        )
    if not 2 <= np.size(axes) <= len(sample.columns) + 1:
        raise ValueError(
            "axes must hold a Matplotlib axes for each column to be shown, and one more for the "
            f"detector; got {np.size(axes)}"
        )
    *of_columns, of_detector = np.ravel(axes)
    times = canvas.time_axis(of_detector, sample.labels)
    columns = panels.choose_columns(sample, changes, len(of_columns))
    cycle = state.cycle(len(sample.rows))
    for ax, column in zip(of_columns, columns, strict=True):
        if not ax.get_shared_x_axes().joined(ax, of_detector):
            canvas.time_axis(ax, sample.labels)
        panels.draw_column(ax, sample, column, times, cycle)
    _draw_detector(canvas.tidy(of_detector), state, times[sample.rows[state.rows.m :]])
    for ax in np.ravel(axes):
        _mark_times(ax, state, times, named=ax is of_columns[0])
    top = of_columns[0]
    panels.note_of_hidden_columns(top, len(columns), len(sample.columns), bool(changes))
    canvas.legend_above(top, 6)
    top.set_title(canvas.plain(text.title(state), 100), loc="left", fontsize="medium", pad=26)
    return axes


def _draw_detector(ax: Any, state: State, times: Array) -> None:
    marker = "." if len(times) < 30 else None
    ax.plot(times, state.path, color=BLUE, marker=marker, label="detector")
    levels = state.thresholds_of(len(times))
    if len(times) > 1:
        ax.step(times, levels, where="mid", color="black", linestyle="--", label="threshold")
    else:
        ax.axhline(state.thresholds[0], color="black", linestyle="--", label="threshold")
    # After an alarm the detector can grow so far that its threshold would look like zero.
    highest = state.thresholds.max()
    ax.set_ylim(0, 1.1 * np.clip(state.path.max(initial=0), highest, 5 * highest))
    ax.set_ylabel(f"detector {state.settings.detector}")
    canvas.legend_above(ax)


def _mark_times(ax: Any, state: State, times: Array, named: bool) -> None:
    def label(words: str) -> str | None:
        return words if named else None

    first, last = times[0], times[state.rows.learned - 1]
    ax.axvspan(first, last, color=GREY, alpha=0.12, linewidth=0, label=label("learning sample"))
    if alarm := state.alarm:
        used = times[state.rows.used]
        split = between(used)[alarm.split - 1]
        ax.axvline(split, color=RED, linestyle=":", label=label("probable change"))
        ax.axvline(used[alarm.rang - 1], color=RED, label=label("alarm"))
