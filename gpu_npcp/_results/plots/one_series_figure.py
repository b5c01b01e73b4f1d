"""The figures of one test, and of a comparison of statistics."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._checks import check_probability
from gpu_npcp._input.sample import Sample
from gpu_npcp._maths.pvalues import pvalue
from gpu_npcp._results.interval import interval_of, interval_of_end
from gpu_npcp._results.plots import canvas, relation_figure
from gpu_npcp._results.plots.canvas import BLUE, GREY, PALETTE, RED, plain
from gpu_npcp._results.plots.panels import FIT, between, height_of_panels
from gpu_npcp._results.plots.series_figure import draw_series, draw_size, draw_window, name_of_lines
from gpu_npcp._results.stored_fields import ChangeRecord
from gpu_npcp._results.words.pvalue_floor import floor_of_tests, warn_of_floor
from gpu_npcp._results.words.question_words import span_of_episode
from gpu_npcp._results.words.verdicts import format_pvalue, obstacles


def plot_result(result: ChangeRecord, axes: Any, alpha: float) -> Any:
    alpha = check_probability("alpha", alpha)
    sample = result._sample
    if axes is None:
        axes = _new_axes(sample)
    most = 3 + relation_figure.count_panels(sample)
    if not 1 <= np.size(axes) <= most:
        counts = "one, two or three" if most == 3 else f"from one to {most}"
        raise ValueError(f"axes must be {counts} Matplotlib axes; got {np.size(axes)}")
    for ax, draw in zip(np.ravel(axes), (_series, _profile, _replicates), strict=False):
        draw(canvas.tidy(ax), result, alpha)
        canvas.legend_above(ax, 4 if draw is _series else 3)
    if np.size(axes) > 3:
        panels = list(np.ravel(axes)[3:])
        relation_figure.draw_relations(panels, sample, result._model, _edges(result))
    return axes


def _edges(result: ChangeRecord) -> list[int]:
    return list(dict.fromkeys([0, *result._ends, result.n]))


def _new_axes(sample: Sample) -> Any:
    height = height_of_panels(sample)
    more = [] if sample.covariates is None else [relation_figure.HEIGHT]
    figure = canvas.new_figure(9, height + 3 + sum(more))
    grid = figure.add_gridspec(2 + len(more), 2, height_ratios=[height, 2.4, *more])
    axes = [figure.add_subplot(place) for place in (grid[0, :], grid[1, 0], grid[1, 1])]
    if more:
        axes += relation_figure.add_panels(figure, grid[2, :], sample)
    return np.array(axes)


def critical_value(result: ChangeRecord, alpha: float) -> float | None:
    """Return the value that the statistic must exceed for its p-value to be at most alpha."""
    count = len(result.null_distribution)
    allowed = int(np.sum(pvalue(np.arange(count), count) <= alpha))
    return float(np.sort(result.null_distribution)[count - allowed]) if allowed else None


def _series(ax: Any, result: ChangeRecord, alpha: float) -> None:
    sample = result._sample
    rejects = result.pvalue <= alpha
    split = sample.split(result.change_point)
    question = result._question
    drawn = draw_series(ax, result, _edges(result) if rejects else [0, result.n])
    times = drawn.times
    at = between(times[sample.rows])[split - 1]
    after = plain(result._format(result.label_before), 30)
    draw_window(ax, result, times)
    if rejects:
        name = f"change after {after}"
        if question.is_episode:
            name = f"episode {plain(span_of_episode(result), 50)}"
        _draw_change(ax, result, times, name, 1 - alpha)
        if result._has_shift:
            draw_size(ax, drawn, sample, split, result._sizes.at, 1 - alpha, is_first=True)
    else:
        floor = floor_of_tests([result], alpha)
        warn_of_floor(floor)
        verdict = "cannot tell" if obstacles(result) else "not significant"
        verdict = "more replicates needed" if floor else verdict
        name = f"{'split' if question.has_known_date else 'best split'}, after {after}"
        if question.is_episode:
            name = f"best stretch, {plain(span_of_episode(result), 50)}"
            end = times[sample.rows[result._ends[1] - 1]]
            ax.axvline(end, color=GREY, linestyle=":")
        ax.axvline(at, color=GREY, linestyle=":", label=f"{name} ({verdict})")
    if drawn.panels:
        ax.plot([], [], label=name_of_lines(result), **FIT)


def _draw_change(ax: Any, result: ChangeRecord, times: Array, name: str, level: float) -> None:
    """Draw the date, or the two ends of an episode, each with its interval."""
    rows = times[result._sample.rows]
    places = np.append(between(rows), rows[-1])[np.array(result._ends) - 1]
    ax.axvline(places[0], color=RED, linewidth=1.4, label=name)
    intervals: list[Any] = []
    if not result._question.has_known_date:
        intervals.append(interval_of(result, level, max(999, int(2 / (1 - level)))))
    if result.episode is not None:
        ax.axvline(places[1], color=RED, linewidth=1.4)
        ax.axvspan(*places, ymax=0.03, color=RED, linewidth=0)
        intervals.append(interval_of_end(result, level))
    for at, (low, high) in enumerate(filter(None, intervals)):
        label = None if at else f"{100 * level:g}% interval"
        ax.axvspan(times[low - 1], times[high], color=RED, alpha=0.15, linewidth=0, label=label)


def _profile(ax: Any, result: ChangeRecord, alpha: float) -> None:
    splits = between(canvas.time_axis(ax, result._sample.labels))
    counts = result._sample.spread_profile(result._question.allowed(result.n) * 1.0) > 0
    if result._question.window is None:
        counts[:] = True
    ax.plot(splits, np.where(counts, result.profile, np.nan), color=BLUE, label="profile")
    ax.update_datalim([(splits[0], 0), (splits[-1], 0)])
    critical = critical_value(result, alpha)
    # A mean is compared with its replicates as a whole, so it has no level for a single split.
    is_maximum = result._definition.is_maximum or not result._question.may_average
    if is_maximum and critical is not None:
        ax.axhline(critical, color=GREY, linestyle="--", label=f"{100 * alpha:g}% critical level")
    moved = result.peak != result.change_point
    style = {"color": GREY, "label": "peak"} if moved else {"color": RED}
    ax.plot(splits[result.peak - 1], result.profile.max(), "o", markersize=4, **style)
    if moved:
        ax.axvline(splits[result.change_point - 1], color=RED, linewidth=1)
    ax.set_ylabel(f"{result._dater[0].profile} at each {'start' if result.episode else 'split'}")
    ax.set_ylim(bottom=0)


def _replicates(ax: Any, result: ChangeRecord, alpha: float) -> None:
    null = result.null_distribution
    ax.hist(null, 40, range=(0, float(null.max()) or 1), color=BLUE, alpha=0.6, label="replicates")
    ax.axvline(result.statistic, color=RED, label=f"observed, p = {format_pvalue(result.pvalue)}")
    ax.set(xlabel=result.statistic_name, ylabel="count")


def plot_comparison(table: Mapping[str, ChangeRecord], ax: Any) -> Any:
    ax = canvas.one_axes(ax)
    styles = ((colour, line) for line in ("-o", "--s", ":^") for colour in PALETTE)
    names = dict.fromkeys(result._definition.profile for result in table.values())
    for name, (colour, line) in zip(names, itertools.cycle(styles)):
        results = [result for result in table.values() if result._definition.profile == name]
        splits = between(canvas.time_axis(ax, results[0]._sample.labels))
        profile = results[0].profile
        label = ", ".join(f"{r.statistic_name}: p = {format_pvalue(r.pvalue)}" for r in results)
        scaled = profile / (profile.max() or 1)
        ax.plot(splits, scaled, line, color=colour, label=label, markevery=[int(profile.argmax())])
    ax.set(ylabel="profile / its maximum", ylim=(0, 1.05))
    canvas.legend_above(ax, 2)
    return ax
