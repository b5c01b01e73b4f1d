"""What the figures share: Matplotlib, colours, safe text, axes and saving."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpu_npcp._files.writing import replacing
from gpu_npcp._wording import printable

try:
    from matplotlib import pyplot as plt
    from matplotlib.backend_bases import FigureCanvasBase
except ImportError as error:
    raise ImportError("plots need Matplotlib: install this package's plot extra") from error

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE = "#0072B2"
RED = "#D55E00"
GREY = "#767676"
PALETTE = (BLUE, "#E69F00", "#009E73", "#CC79A7", "#56B4E9", RED, "#000000", GREY)
_CHARACTERS_AN_INCH = 13
_INCHES_FOR_A_WIDE_LEGEND = 5.5
_YEARS_DRAWN = 500, 9000
"""Matplotlib's dates, with their margins and ticks, must lie between the years 1 and 9999."""


def plain(text: Any, width: int = 60, lines: int = 1) -> str:
    """Return text that fits, and that Matplotlib will not read as mathematics."""
    wrapped = textwrap.wrap(printable(str(text)), width)
    if len(wrapped) > lines:  # names often differ at their ends, so the middle goes
        rest = " ".join(wrapped[lines - 1 :])
        wrapped[lines - 1 :] = [f"{rest[: width // 2]}\u2026{rest[-(width // 2 - 1) :]}"]
    return "\n".join(wrapped).replace("$", r"\$")


def new_figure(width: float, height: float) -> Any:
    return plt.figure(figsize=(width, height), layout="constrained")


def one_axes(ax: Any, width: float = 8, height: float = 4) -> Any:
    return tidy(new_figure(width, height).subplots() if ax is None else ax)


def tidy(ax: Any) -> Any:
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend_above(ax: Any, columns: int = 3) -> None:
    """Put the legend where it covers no data, in as many columns as the width allows."""
    if _inches_wide(ax) < _INCHES_FOR_A_WIDE_LEGEND:
        columns = min(columns, 2)
    ax.legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, fontsize="small"
    )


def set_title(ax: Any, titles: Sequence[str]) -> None:
    """Write above the legend the first title that fits on one line, or else the last."""
    room = max(20, int(_CHARACTERS_AN_INCH * _inches_wide(ax)))
    title = next((each for each in titles if len(each) <= room), titles[-1])
    legend_points = ax.get_legend().get_window_extent().height * 72 / ax.figure.dpi
    title = printable(title).replace("$", r"\$")
    ax.set_title(title, loc="left", fontsize="medium", pad=legend_points + 9)


def _inches_wide(ax: Any) -> float:
    return float(ax.get_window_extent().width / ax.figure.dpi)


def time_axis(ax: Any, labels: Any) -> Any:
    """Label the x axis, and return a position on it for each row."""
    import pandas as pd
    from matplotlib import dates, ticker

    index = pd.Index(labels)
    has_name = index.name and not re.match(r"column \d", str(index.name))  # as a reader gives
    ax.set_xlabel(plain(index.name) if has_name else "row" if isinstance(labels, range) else "time")
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    dated = index.inferred_type in ("datetime64", "datetime", "date")
    if dated and index[0].year > _YEARS_DRAWN[0] and index[-1].year < _YEARS_DRAWN[1]:
        ax.set_xlabel("date")  # the index may be named for its parts, as in "yyyy mm"
        locator = dates.AutoDateLocator(minticks=3, maxticks=8)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return dates.date2num(pd.DatetimeIndex(index).tz_localize(None).to_numpy())
    numeric = index.inferred_type in ("integer", "floating") and index.is_monotonic_increasing
    whole = not numeric or index.inferred_type == "integer"
    ax.xaxis.set_major_locator(
        ticker.MaxNLocator(7 if numeric else 4, integer=whole, steps=[1, 2, 5, 10])
    )
    if numeric:
        return index.to_numpy(float)
    ax.xaxis.set_major_formatter(
        lambda at, _: plain(index[int(at)], 16) if 0 <= at < len(index) else ""
    )
    return np.arange(float(len(index)))


def check_format(path: str) -> None:
    known = FigureCanvasBase.get_supported_filetypes()
    if Path(path).suffix[1:].lower() not in known:
        raise ValueError(f"--plot must end in .png, .pdf, .svg or the like; got {path}")


def save(axes: Any, path: str) -> None:
    figure = np.ravel(axes)[0].figure
    try:
        with replacing(path) as partial:
            figure.savefig(partial, dpi=150)
    finally:
        plt.close(figure)
