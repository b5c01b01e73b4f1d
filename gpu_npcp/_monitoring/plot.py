"""The figure of a monitor: the data over the detector and its threshold."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._monitoring import text
from gpu_npcp._monitoring.state import MonitorState
from gpu_npcp._results.plots import canvas, panels, relation_figure
from gpu_npcp._results.plots.canvas import BLUE, GREY, RED
from gpu_npcp._results.plots.panels import between


def plot_monitor(state: MonitorState, axes: Any) -> Any:
    sample = state.rows.sample
    if axes is None:
        height = panels.height_of_panels(sample)
        more = [] if sample.covariates is None else [relation_figure.HEIGHT]
        figure = canvas.new_figure(9, height + 3 + sum(more))
        grid = figure.add_gridspec(2 + len(more), height_ratios=[height, 2, *more])
        upper = figure.add_subplot(grid[0])
        upper.tick_params(labelbottom=False)
        axes = np.array([upper, figure.add_subplot(grid[1], sharex=upper)])
        if more:
            count = len(sample.rows)
            below = relation_figure.add_panels(figure, grid[2], sample)
            relation_figure.draw_relations(below, sample, state.model(count), state.edges(count))
    if np.size(axes) != 2:
        raise ValueError(f"axes must be two Matplotlib axes; got {np.size(axes)}")
    of_data, of_detector = map(canvas.tidy, np.ravel(axes))
    clarities = [state.change.clarity] if state.alarm else []
    times, _ = panels.draw_columns(
        of_data, sample, state.explained(), clarities, state.edges(len(sample.rows))
    )
    canvas.time_axis(of_detector, sample.labels)
    if of_data.get_shared_x_axes().joined(of_data, of_detector):
        of_data.set_xlabel("")
    _draw_detector(of_detector, state, times[sample.rows[state.rows.m :]])
    _mark_times(of_data, state, times, named=True)
    _mark_times(of_detector, state, times, named=False)
    canvas.legend_above(of_data, 6)
    canvas.set_title(of_data, text.titles(state))
    return axes


def _draw_detector(ax: Any, state: MonitorState, times: Array) -> None:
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


def _mark_times(ax: Any, state: MonitorState, times: Array, named: bool) -> None:
    def label(words: str) -> str | None:
        return words if named else None

    first = times[0]
    last = times[state.rows.learned - 1]
    ax.axvspan(first, last, color=GREY, alpha=0.12, linewidth=0, label=label("learning sample"))
    alarm = state.alarm
    if alarm:
        used = times[state.rows.used]
        split = between(used)[alarm.split - 1]
        ax.axvline(split, color=RED, linestyle=":", label=label("probable change"))
        ax.axvline(used[alarm.rang - 1], color=RED, label=label("alarm"))
