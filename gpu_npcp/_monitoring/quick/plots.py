"""The figures of quick monitors."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._monitoring import plot, text
from gpu_npcp._monitoring.quick import findings, words
from gpu_npcp._monitoring.quick.many_series import ManySeries
from gpu_npcp._monitoring.quick.one_series import OneSeries
from gpu_npcp._results.plots import batch_figure, canvas
from gpu_npcp._results.plots.canvas import BLUE, GREY, RED

_MOST_NAMED = 25


def plot_one(state: OneSeries, axes: Any) -> Any:
    rows = state.rows
    alarms = state.alarms
    clarity = np.zeros(len(rows.watched))
    for place, alarm in enumerate(alarms):
        for rank, column in enumerate(alarm.columns):
            clarity[rows.watched.index(column)] = place + 1 / (1 + rank)
    titles = [words.verdict_of_one(state), "No alarm"]
    if alarms:
        titles[1:] = text.alarm_titles(rows, alarms[-1].alarm, alarms[-1].change_point)
    explained = None if state.expected is None else state.expected.all[rows.used]
    picture = plot.Picture(rows, explained, [clarity] if clarity.any() else [], alarms, titles)
    return plot.draw(picture, axes, lambda ax, times: _draw_detector(ax, state, times))


def _draw_detector(ax: Any, state: OneSeries, times: Array) -> None:
    detector, threshold = state.path.all.T
    new = times[state.learning.learned :]
    is_watched = ~np.isnan(detector)
    marker = "." if is_watched.sum() < 30 else None
    ax.plot(new[is_watched], detector[is_watched], color=BLUE, marker=marker, label="detector")
    ax.plot(new[is_watched], threshold[is_watched], "k--", label="threshold")
    ax.set_ylim(0, 1.5 * np.max(threshold[is_watched], initial=5))
    ax.set_ylabel("evidence (log)")
    alarms = state.watch.alarms
    starts = alarms["alarm"][alarms["kind"] != findings.MISSING] if state.settings.restart else []
    for place, start in enumerate(starts):
        stop = min(start + state.watch.detector.rows_to_relearn[0], len(times))
        label = None if place else "learning again"
        ax.axvspan(times[start - 1], times[stop - 1], color="0.93", lw=0, zorder=2.5, label=label)
    canvas.legend_above(ax)


def plot_many(state: ManySeries, ax: Any) -> Any:
    """A grid is a map of the dates. Other series each have a line from the change to the alarm."""
    ax = canvas.one_axes(ax, 8, 4.5)
    watch = state.watch
    labels = watch.timeline.labels
    found = watch.findings
    plane = state.layout.plane()
    if plane:
        latest = state.latest_alarms()
        rows = np.append(found["change_point"] - 1, 0)[latest]
        batch_figure.draw_map(ax, plane, labels, rows, watch.detector.are_watched(), latest >= 0)
        ax.scatter([], [], marker="s", c="0.85", label="no alarm")
    else:
        times = canvas.time_axis(ax, labels)
        last = times[watch.timeline.learned - 1]
        ax.axvspan(times[0], last, color=GREY, alpha=0.12, linewidth=0, label="learning sample")
        series, heights = np.unique(found["series"], return_inverse=True)
        rang = times[found["alarm"] - 1]
        before = times[found["change_point"] - 1]
        ax.hlines(heights, before, rang, GREY, label="from the probable change")
        is_silence = found["kind"] == findings.MISSING
        size = 30 if len(series) <= _MOST_NAMED else 6
        for shown, marker, label in ((~is_silence, "o", "alarm"), (is_silence, "x", "no values")):
            if shown.any():
                ax.scatter(
                    rang[shown], heights[shown], size, RED, marker=marker, label=label, zorder=3
                )
        if len(series) <= _MOST_NAMED:
            names = [batch_figure.name_of(state.layout, each) for each in series]
            ax.set_yticks(range(len(series)), names, fontsize="small")
        else:
            ax.set_ylabel("the series that have rung")
        ax.set(xlim=(times[0], times[-1] + (times[-1] - times[0]) / 50))
        ax.set(ylim=(max(len(series), 1) - 0.3, -0.7))
    canvas.legend_above(ax, 4)
    verdict = words.verdict_of_many(state)
    canvas.set_title(ax, [verdict, verdict.partition(", in ")[0]])
    return ax
