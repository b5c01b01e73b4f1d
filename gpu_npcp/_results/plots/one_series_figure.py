"""The figures of one test, and of a comparison of statistics."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpu_npcp._checks import check_probability
from gpu_npcp._input.sample import Sample
from gpu_npcp._maths.pvalues import pvalue
from gpu_npcp._results.interval import interval_of
from gpu_npcp._results.plots import canvas, relation_figure
from gpu_npcp._results.plots.canvas import BLUE, GREY, PALETTE, RED, plain
from gpu_npcp._results.plots.panels import FIT, between, height_of_panels
from gpu_npcp._results.plots.series_figure import draw_series, name_of_lines
from gpu_npcp._results.stored_fields import ChangeRecord
from gpu_npcp._results.words.pvalue_floor import floor_of_tests, warn_of_floor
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
        canvas.legend_above(ax, 6 if draw is _series else 3)
    if np.size(axes) > 3:
        edges = [0, sample.split(result.change_point), result.n]
        relation_figure.draw_relations(list(np.ravel(axes)[3:]), sample, result._model, edges)
    return axes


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
    times = draw_series(ax, result, [0, split, result.n] if rejects else [0, result.n])
    at = between(times[sample.rows])[split - 1]
    after = plain(result._format(result.label_before), 30)
    if rejects:
        ax.axvline(at, color=RED, linewidth=1.4, label=f"change after {after}")
        low, high = interval_of(result, 1 - alpha, max(999, int(2 / alpha)))
        label = f"{100 * (1 - alpha):g}% interval"
        ax.axvspan(times[low - 1], times[high], color=RED, alpha=0.15, linewidth=0, label=label)
    else:
        floor = floor_of_tests([result], alpha)
        warn_of_floor(floor)
        verdict = "cannot tell" if obstacles(result) else "not significant"
        verdict = "more replicates needed" if floor else verdict
        ax.axvline(at, color=GREY, linestyle=":", label=f"best split, after {after} ({verdict})")
    ax.plot([], [], label=name_of_lines(result), **FIT)


def _profile(ax: Any, result: ChangeRecord, alpha: float) -> None:
    splits = between(canvas.time_axis(ax, result._sample.labels))
    ax.plot(splits, result.profile, color=BLUE, label="profile")
    critical = critical_value(result, alpha)
    # A mean is compared with its replicates as a whole, so it has no level for a single split.
    if result._definition.is_maximum and critical is not None:
        ax.axhline(critical, color=GREY, linestyle="--", label=f"{100 * alpha:g}% critical level")
    moved = result.peak != result.change_point
    style = {"color": GREY, "label": "peak"} if moved else {"color": RED}
    ax.plot(splits[result.peak - 1], result.profile.max(), "o", markersize=4, **style)
    if moved:
        ax.axvline(splits[result.change_point - 1], color=RED, linewidth=1)
    ax.set_ylabel(f"{result._dater[0].profile} at each split")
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
