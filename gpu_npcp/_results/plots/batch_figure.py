"""The figure of a batch."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._checks import check_probability
from gpu_npcp._input.many_series.result_shape import Layout
from gpu_npcp._results.plots import canvas
from gpu_npcp._results.plots.canvas import GREY, RED, plain
from gpu_npcp._results.stored_fields import BatchRecord
from gpu_npcp._results.words.pvalue_floor import floor_of_batch, warn_of_floor
from gpu_npcp._results.words.verdicts import format_pvalue

_MOST_NAMED = 25


def plot_batch(result: BatchRecord, ax: Any, alpha: float) -> Any:
    alpha = check_probability("alpha", alpha)
    ax = canvas.one_axes(ax, 8, 4.5)
    records = result._records
    layout = result._layout
    tested = records["before"] >= 0
    changed = records["adjusted_pvalue"] <= alpha
    labels = range(int(records["after"].max()) + 2) if layout.times is None else layout.times
    count = f"{changed.sum():,} of {tested.sum():,} series"
    verdict = f"{count} changed (false discovery rate {100 * alpha:g}%)"
    if result._patterns:
        verdict = f"{count} seem to have changed (the test's assumptions fail)"
    floor = floor_of_batch(result, alpha)
    if floor:
        warn_of_floor(floor)
        verdict += "; more replicates needed"
    plane = layout.plane()
    if plane:
        draw_map(ax, plane, labels, records["before"], tested, changed)
        grey = "no change beyond a trend" if result._options.trend else "no change"
        ax.scatter([], [], marker="s", c="0.85", label=grey)
        canvas.legend_above(ax)
        canvas.set_title(ax, [verdict, verdict.partition(" (")[0]])
        return ax
    times = canvas.time_axis(ax, labels)
    heights = records["pvalue"]
    if tested.sum() <= _MOST_NAMED:  # each series has a row, from the smallest p-value down
        order = np.argsort(heights, kind="stable")[: tested.sum()]
        names = [f"{name_of(layout, at)} (p = {format_pvalue(heights[at])})" for at in order]
        heights = heights.argsort(kind="stable").argsort()
        ax.set_yticks(range(len(order)), names, fontsize="small")
        ax.set_ylim(-0.7, len(order) - 0.3)
        ax.grid(axis="y", color="0.92")
        ax.set_axisbelow(True)
        style: dict[str, float] = {"s": 30}
    else:
        ax.set(yscale="log", ylabel="p-value")
        style = {"s": 14, "alpha": 0.6}
    for shown, colour, label in (
        (changed, RED, verdict),
        (tested & ~changed, GREY, "no change found"),
    ):
        when = times[records["before"][shown]]
        ax.scatter(when, heights[shown], c=colour, linewidths=0, label=label, **style)
    margin = 0.02 * (times[-1] - times[0])
    ax.set(
        xlabel=f"{ax.get_xlabel()} of the best split", xlim=(times[0] - margin, times[-1] + margin)
    )
    ax.yaxis.set_inverted(True)
    canvas.legend_above(ax)
    return ax


def name_of(layout: Layout, series: int) -> str:
    if layout.names is not None:
        return plain(layout.names[series], 24)
    return plain(layout.name(series).removeprefix("the cell "), 30)


def draw_map(
    ax: Any, plane: list[tuple[Any, Array]], labels: Any, rows: Array, tested: Array, changed: Array
) -> None:
    from matplotlib.colors import ListedColormap

    bar = ax.inset_axes([0, -0.24, 1, 0.04])
    times = canvas.time_axis(bar, labels)
    locator = bar.xaxis.get_major_locator()
    formatter = bar.xaxis.get_major_formatter()
    name = bar.get_xlabel()
    y, x = (_positions(coordinate) for _, coordinate in plane)
    unchanged = np.where(tested & ~changed, 1.0, np.nan).reshape(len(y), len(x))
    ax.pcolormesh(x, y, unchanged, cmap=ListedColormap(["0.85"]), vmin=0, vmax=1, shading="nearest")
    when = np.where(changed, times[rows], np.nan).reshape(len(y), len(x))
    mesh = ax.pcolormesh(x, y, when, vmin=times[0], vmax=times[-1], shading="nearest")
    ax.figure.colorbar(mesh, cax=bar, orientation="horizontal", ticks=locator, format=formatter)
    bar.set_xlabel(f"{name} of the change")
    ax.set(xlabel=plain(plane[1][0]), ylabel=plain(plane[0][0]))


def _positions(coordinate: Array) -> Array:
    ordered = coordinate.dtype.kind in "iuf" and len(set(np.sign(np.diff(coordinate * 1.0)))) == 1
    return coordinate if ordered else np.arange(len(coordinate))
