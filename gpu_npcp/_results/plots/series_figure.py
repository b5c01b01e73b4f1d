"""A series on its own time axis, with its changes."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array, to_host
from gpu_npcp._input.sample import Sample
from gpu_npcp._input.time.labels import format_label
from gpu_npcp._results.plots.canvas import BLUE, RED, legend_above, one_axes, plain, time_axis
from gpu_npcp._results.stored_fields import SegmentationRecord, SeriesRecord
from gpu_npcp._results.words.examine_account import headline
from gpu_npcp._results.words.verdicts import of_segmentation

_MOST_COLUMNS = 16


def series_height(sample: Sample) -> float:
    return max(3.0, 0.5 * min(len(sample.columns), _MOST_COLUMNS) + 0.8)


def between(times: Array) -> Array:
    """Return the position of each split: halfway between its two rows."""
    return (times[:-1] + times[1:]) / 2


def draw_series(
    ax: Any, result: SeriesRecord, edges: Sequence[int], curve: Array | None = None
) -> Array:
    """Draw the columns, with the median or line of each segment. Return the rows' positions.

    Several columns get a band each, since their units differ. A cycle is drawn faintly, behind
    the series without it.
    """
    sample = result._sample
    times, values = time_axis(ax, sample.labels), to_host(sample.values)
    fits = result._lines(edges)[0] if curve is None else curve
    layers = values, values - result._cycle_given(edges), fits
    values, anomalies, lines = scaled = np.array(layers)[..., :_MOST_COLUMNS]
    count = values.shape[1]
    if count == 1:
        ax.set_ylabel(plain("value" if sample.columns == (0,) else sample.columns[0], 30, 2))
    else:
        lowest = np.fmin.reduce(values)
        spread = np.fmax.reduce(values) - lowest
        centred = scaled - lowest - spread / 2
        values, anomalies, lines = 0.85 * centred / np.where(spread > 0, spread, 1) - np.arange(
            count
        )
        names = [plain(name, 22, 2) for name in sample.columns[:count]]
        ax.set_yticks(-np.arange(count), names, fontsize="small")
        ax.tick_params(axis="y", length=0)
        if count < len(sample.columns):
            ax.set_ylabel(f"the first {count} of {len(sample.columns)} columns")

    def with_gaps(layer: Array) -> Array:
        filled = np.full((len(times), count), np.nan)
        filled[sample.rows] = layer
        return filled

    marker = "." if len(times) <= 150 or np.isnan(with_gaps(values)).any() else None
    drawn = ax.plot(
        times, with_gaps(anomalies), color=BLUE, linewidth=0.8, marker=marker, markersize=2.5
    )
    if result.season is not None:
        drawn[0].set_label("without the cycle")
        ax.plot(times, with_gaps(values), color="0.78", linewidth=0.6, zorder=1)[0].set_label(
            "as given"
        )
    for start, stop in itertools.pairwise(edges):
        for line in lines[start:stop].T:
            own = np.flatnonzero(~np.isnan(line))
            own = own[[0, -1]] if curve is None and len(own) else own
            ax.plot(
                times[sample.rows[start + own]], line[own], color="black", linewidth=1.2, zorder=3
            )
    return times


def name_of_lines(result: SeriesRecord) -> str:
    return "line" if result.trend else "median"


def plot_segmentation(
    found: SegmentationRecord, intervals: Sequence[tuple[int, int]], ax: Any
) -> Any:
    sample, edges = found._sample, found._edges()
    ax = one_axes(ax, 9, series_height(sample) + 1.2)
    curve = found._fitted if found.trend and found._fitted is not None else found._curve
    times = draw_series(ax, found, edges, curve)
    name = "trend" if found._curved or found._curve is not None else name_of_lines(found)
    if found._means and not found.trend:
        name = "mean" if len(found._means) == len(found.columns) else "median or mean"
    ax.plot([], [], color="black", linewidth=1.2, label=f"{name} of each segment")
    for at, split in enumerate(between(times[sample.rows])[np.array(edges[1:-1], int) - 1]):
        ax.axvline(split, color=RED, linewidth=1.2, label=None if at else "change")
    for at, (low, high) in enumerate(intervals):
        label = None if at else "95% interval"
        ax.axvspan(times[low - 1], times[high], color=RED, alpha=0.15, linewidth=0, label=label)
    legend_above(ax, 5)
    ax.set_title(plain(_title(found), 100, 3), loc="left", fontsize="medium", pad=26)
    return ax


def _title(found: SegmentationRecord) -> str:
    if not (count := len(found.change_points)):
        return (headline(found) if found._call else of_segmentation(found)).splitlines()[0]
    places = [format_label(each) for each in found.labels_before]
    if found._call:
        kinds = (f" ({kind})" if kind else "" for kind in found.kinds)
        return f"{headline(found)} After {', '.join(map(str.__add__, places, kinds))}."
    return f"{count} change{'s' * (count > 1)}, after {', '.join(places)}"
