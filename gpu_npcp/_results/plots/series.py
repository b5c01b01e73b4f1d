"""A series on its own time axis, with its changes."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array, to_host
from gpu_npcp._input.sample import Sample
from gpu_npcp._input.times import format_label
from gpu_npcp._results.plots.canvas import BLUE, RED, one_axes, plain, time_axis
from gpu_npcp._results.records import SegmentationRecord

_MOST_COLUMNS = 16


def series_height(sample: Sample) -> float:
    return max(3.0, 0.5 * min(len(sample.columns), _MOST_COLUMNS) + 0.8)


def between(times: Array) -> Array:
    """Return the position of each split: halfway between its two rows."""
    return (times[:-1] + times[1:]) / 2


def draw_series(ax: Any, sample: Sample, edges: Sequence[int]) -> Array:
    """Draw the columns, with the median between each pair of edges. Return the rows' positions.

    Several columns get a band each, since their units differ.
    """
    times, values = time_axis(ax, sample.labels), to_host(sample.values)[:, :_MOST_COLUMNS]
    count = values.shape[1]
    if count == 1:
        ax.set_ylabel(plain("value" if sample.columns == (0,) else sample.columns[0], 30, 2))
    else:
        spread = np.ptp(values, axis=0)
        centred = values - values.min(axis=0) - spread / 2
        values = 0.85 * centred / np.where(spread > 0, spread, 1) - np.arange(count)
        names = [plain(name, 22, 2) for name in sample.columns[:count]]
        ax.set_yticks(-np.arange(count), names, fontsize="small")
        ax.tick_params(axis="y", length=0)
        if count < len(sample.columns):
            ax.set_ylabel(f"the first {count} of {len(sample.columns)} columns")
    with_gaps = np.full((len(times), count), np.nan)
    with_gaps[sample.rows] = values
    marker = "." if len(times) <= 150 or len(values) < len(times) else None
    ax.plot(times, with_gaps, color=BLUE, linewidth=0.8, marker=marker, markersize=2.5)
    for start, stop in itertools.pairwise(edges):
        span = times[sample.rows[[start, stop - 1]]]
        ax.hlines(
            np.median(values[start:stop], axis=0), *span, color="black", linewidth=1.2, zorder=3
        )
    return times


def plot_segmentation(found: SegmentationRecord, ax: Any) -> Any:
    sample, edges = found._sample, found._edges()
    ax = one_axes(ax, 8, series_height(sample) + 0.6)
    splits = between(draw_series(ax, sample, edges)[sample.rows])
    for edge in edges[1:-1]:
        ax.axvline(splits[edge - 1], color=RED, linewidth=1.2)
    count, labels = len(found.change_points), ", ".join(map(format_label, found.labels_before))
    title = f"{count} change{'s' * (count > 1)}, after {labels}" if count else "No change found"
    ax.set_title(plain(f"{title} (black: medians)", 80, 2), loc="left", fontsize="medium")
    return ax
