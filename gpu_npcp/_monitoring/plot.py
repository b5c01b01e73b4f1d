"""The figure of a monitor: the data over the detector and its threshold."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._monitoring import text
from gpu_npcp._monitoring.alarms import Alarm
from gpu_npcp._monitoring.rows import Rows
from gpu_npcp._monitoring.state import MonitorState
from gpu_npcp._results.plots import canvas, panels, relation_figure
from gpu_npcp._results.plots.canvas import BLUE, GREY, RED


class Picture(NamedTuple):
    """What the figure of any monitor shows beside its detector."""

    rows: Rows
    explained: Array | None
    """As `panels.draw_columns` takes it."""
    clarities: list[Array]
    alarms: list[Alarm]
    titles: list[str]
    relation: NullModel | None = None
    """With it, panels show the relation to the covariates."""

    @property
    def edges(self) -> list[int]:
        splits = (self.rows.used.searchsorted(each.change_point) for each in self.alarms)
        return sorted({0, *map(int, splits), len(self.rows.used)})


def plot_monitor(state: MonitorState, axes: Any) -> Any:
    rows = state.rows
    picture = Picture(
        rows=rows,
        explained=state.explained(),
        clarities=[state.change.clarity] if state.alarm else [],
        alarms=state.alarms,
        titles=text.titles(state),
        relation=state.model(len(rows.used)) if rows.given else None,
    )
    return draw(
        picture, axes, lambda ax, times: _draw_detector(ax, state, times[rows.used[rows.m :]])
    )


def draw(picture: Picture, axes: Any, draw_detector: Callable[[Any, Array], None]) -> Any:
    """`draw_detector` takes its axes, and the position of each row."""
    sample = picture.rows.sample
    if axes is None:
        height = panels.height_of_panels(sample)
        more = [] if picture.relation is None else [relation_figure.HEIGHT]
        figure = canvas.new_figure(9, height + 3 + sum(more))
        grid = figure.add_gridspec(2 + len(more), height_ratios=[height, 2, *more])
        upper = figure.add_subplot(grid[0])
        upper.tick_params(labelbottom=False)
        axes = np.array([upper, figure.add_subplot(grid[1], sharex=upper)])
        if picture.relation is not None:
            below = relation_figure.add_panels(figure, grid[2], sample)
            relation_figure.draw_relations(below, sample, picture.relation, picture.edges)
    if np.size(axes) != 2:
        raise ValueError(f"axes must be two Matplotlib axes; got {np.size(axes)}")
    of_data, of_detector = map(canvas.tidy, np.ravel(axes))
    times, _ = panels.draw_columns(
        of_data, sample, picture.explained, picture.clarities, picture.edges
    )
    canvas.time_axis(of_detector, sample.labels)
    if of_data.get_shared_x_axes().joined(of_data, of_detector):
        of_data.set_xlabel("")
    draw_detector(of_detector, times)
    _mark_times(of_data, picture, times, named=True)
    _mark_times(of_detector, picture, times, named=False)
    canvas.legend_above(of_data, 6)
    canvas.set_title(of_data, picture.titles)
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


def _mark_times(ax: Any, picture: Picture, times: Array, named: bool) -> None:
    def label(words: str) -> str | None:
        return words if named else None

    first = times[0]
    last = times[picture.rows.learned - 1]
    ax.axvspan(first, last, color=GREY, alpha=0.12, linewidth=0, label=label("learning sample"))
    used = picture.rows.used
    for alarm in picture.alarms:
        after = used[min(int(used.searchsorted(alarm.change_point)), len(used) - 1)]
        before = times[alarm.change_point - 1]
        split = before if alarm.kind == "missing" else (before + times[after]) / 2
        ax.axvline(split, color=RED, linestyle=":", label=label("probable change"))
        ax.axvline(times[alarm.alarm - 1], color=RED, label=label("alarm"))
        named = False
