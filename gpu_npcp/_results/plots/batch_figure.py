"""The figure of a batch."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._checks import check_probability
from gpu_npcp._results.plots import canvas
from gpu_npcp._results.plots.canvas import GREY, RED, plain
from gpu_npcp._results.stored_fields import BatchRecord
from gpu_npcp._results.words.pvalue_floor import floor_of_batch, warn_of_floor


def plot_batch(result: BatchRecord, ax: Any, alpha: float) -> Any:
    alpha, ax = check_probability("alpha", alpha), canvas.one_axes(ax, 8, 4.5)
    records, layout = result._records, result._layout
    tested, changed = records["before"] >= 0, records["adjusted_pvalue"] <= alpha
    labels = range(int(records["after"].max()) + 2) if layout.times is None else layout.times
    count = f"{changed.sum():,} of {tested.sum():,} series"
    verdict = f"{count} changed (false discovery rate {100 * alpha:g}%)"
    if result._patterns:
        verdict = f"{count} seem to have changed (the test's assumptions fail)"
    if floor := floor_of_batch(result, alpha):
        warn_of_floor(floor)
        verdict += "; more replicates needed"
    if plane := layout.plane():
        _map(ax, plane, labels, records["before"], tested, changed)
        grey = "no change beyond a trend" if result._options.trend else "no change"
        ax.set_title(f"{verdict}; grey: {grey}", loc="left", fontsize="medium")
        return ax
    times = canvas.time_axis(ax, labels)
    for shown, colour, label in (
        (changed, RED, verdict),
        (tested & ~changed, GREY, "no change found"),
    ):
        when, pvalues = times[records["before"][shown]], records["pvalue"][shown]
        ax.scatter(when, pvalues, 14, colour, alpha=0.6, linewidths=0, label=label)
    ax.set(yscale="log", ylabel="p-value", xlabel=f"{ax.get_xlabel()} of the best split")
    ax.yaxis.set_inverted(True)
    canvas.legend_above(ax)
    return ax


def _map(
    ax: Any, plane: list[tuple[Any, Array]], labels: Any, rows: Array, tested: Array, changed: Array
) -> None:
    from matplotlib.colors import ListedColormap

    bar = ax.inset_axes([0, -0.24, 1, 0.04])
    times = canvas.time_axis(bar, labels)
    locator, formatter, name = (
        bar.xaxis.get_major_locator(),
        bar.xaxis.get_major_formatter(),
        bar.get_xlabel(),
    )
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
