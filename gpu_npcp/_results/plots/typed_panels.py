"""What the panel of a column shows of categories, of angles and of a detection limit."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.column_kinds import ColumnType
from gpu_npcp._results.plots.canvas import GREY, PALETTE, plain

_MOST_CATEGORIES = 6
_THINNEST_NAMED = 0.12
_NARROWEST_NAMED = 0.12
"""Shares of a panel's height and width. A smaller box has no room for its words."""
_STRIP = 0.1


def _spans(times: Array, edges: Sequence[int]) -> list[tuple[slice, float, float, bool]]:
    """Return each segment's rows, its two ends in time, and whether it is wide enough to name."""
    bounds = np.concatenate([times[:1], (times[:-1] + times[1:]) / 2, times[-1:]])
    least = _NARROWEST_NAMED * (times[-1] - times[0])
    return [
        (slice(start, stop), bounds[start], bounds[stop], bounds[stop] - bounds[start] >= least)
        for start, stop in itertools.pairwise(edges)
    ]


def draw_shares(
    ax: Any, kind: ColumnType, times: Array, places: Array, edges: Sequence[int]
) -> None:
    """Stack each segment's shares, over a strip that has each row in its category's colour."""
    names = list(map(str, kind.categories))
    if len(names) > _MOST_CATEGORIES:
        names[_MOST_CATEGORIES - 1 :] = ["others"]
    colours = [*PALETTE[: _MOST_CATEGORIES - 1], GREY]
    for rows, left, right, is_wide in _spans(times, edges):
        shares = np.add.reduceat(kind.shares(places[rows]), np.arange(len(names)))
        for name, colour, share, top in zip(names, colours, shares, shares.cumsum(), strict=False):
            ax.fill_between([left, right], top - share, top, color=colour, alpha=0.4, linewidth=0)
            if is_wide and share >= _THINNEST_NAMED:
                words = f"{plain(name, 14)} {share:.0%}"
                middle = (left + right) / 2, top - share / 2
                ax.text(*middle, words, ha="center", va="center", fontsize="x-small")
    present = ~np.isnan(places)
    own = np.array(colours)[np.minimum(places[present], len(names) - 1).astype(int)]
    ax.vlines(times[present], -_STRIP, -_STRIP / 5, colors=own, linewidth=1)
    ax.set_ylim(-1.2 * _STRIP, 1)
    ax.set_yticks([0, 0.5, 1], ["0%", "50%", "100%"])


def mark_type(ax: Any, kind: ColumnType, times: Array, values: Array, edges: Sequence[int]) -> None:
    """Label an axis of angles within one turn, or shade what lies below a detection limit."""
    if kind.period:
        unit = "\N{DEGREE SIGN}" if kind.name == "degrees" else ""
        ax.yaxis.set_major_formatter(lambda at, _: f"{at % kind.period:.4g}{unit}")
    if kind.limit is None:
        return
    low = 2 * kind.below - kind.limit
    ax.axhspan(low, kind.limit, color=GREY, alpha=0.15, linewidth=0)
    for rows, left, right, is_wide in _spans(times, edges):
        if is_wide:
            words = f"{kind.shares(values[rows])[0]:.0%} below {kind.limit:g}"
            place = {"transform": ax.get_xaxis_transform(), "ha": "center", "va": "top"}
            ax.text((left + right) / 2, 1, words, fontsize="x-small", **place)
