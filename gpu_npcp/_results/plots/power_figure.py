"""The figures of power studies."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from gpu_npcp._checks import check_choice
from gpu_npcp._errors import warn_of_unused
from gpu_npcp._results.plots import canvas
from gpu_npcp._results.plots.canvas import GREY, PALETTE, plain

DESIGN = ("n", "t", "after", "before")
_STYLES = ("-", "--", ":", "-.")
_MOST_PANELS = 24


def plot_power(table: Any, x: str | None = None, axes: Any = None) -> Any:
    """See `gpu_npcp.plot_power`."""
    varying = [name for name in DESIGN if table[name].nunique(dropna=name == "t") > 1]
    asked = x
    x = check_choice("x", x or next(iter(varying), "n"), list(table.columns))
    by = [name for name in DESIGN[::-1] if name != x and (x in DESIGN or name in ("n", "t"))]
    if x not in ("n", "t"):  # a level has no t, and belongs on the curve of every t
        level = table[table["t"].isna()]
        others = table[table["t"].notna()]
        if len(level) and len(others):
            import pandas as pd

            table = pd.concat([*(level.assign(t=t) for t in others["t"].unique()), others])
    panels = [rows for _, rows in table.groupby(by, dropna=False, sort=False)]
    if any(rows.duplicated([x, "statistic", "method"]).any() for rows in panels):
        if asked not in (None, "scenario"):
            warn_of_unused(f'x="{asked}"', "several scenarios of a panel share a value of it")
        x = "scenario"
        by = []
        panels = [table.drop_duplicates(["scenario", "statistic", "method"])]
    if len(panels) > _MOST_PANELS:
        raise ValueError(
            f"table needs {len(panels)} panels; select the rows of at most {_MOST_PANELS}"
        )
    own_figure = axes is None
    if own_figure:
        columns = min(3, len(panels))
        lines = -(-len(panels) // columns)
        figure = canvas.new_figure(2.2 + 3.2 * max(columns, 1.5), 0.6 + 3 * lines)
        axes = np.array([figure.add_subplot(lines, columns, at + 1) for at in range(len(panels))])
    elif np.size(axes) != len(panels):
        raise ValueError(
            f"axes must be {len(panels)} Matplotlib axes, one a panel; got {np.size(axes)}"
        )

    colours = dict(zip(table["statistic"].unique(), itertools.cycle(PALETTE)))
    styles = dict(zip(table["method"].unique(), itertools.cycle(_STYLES)))
    for ax, rows in zip(np.ravel(axes), panels, strict=True):
        _curves(canvas.tidy(ax), rows, x, colours, styles)
        first = rows.iloc[0].dropna()
        laws = " to ".join(
            str(first[name]) for name in ("before", "after") if name in by and name in first
        )
        sizes = [f"{name} = {first[name]:g}" for name in ("n", "t") if name in by and name in first]
        ax.set_title(plain(", ".join(filter(None, [laws, *sizes])), 42, 3), fontsize="small")
        if "alpha" in table.attrs:
            ax.axhline(table.attrs["alpha"], color=GREY, linewidth=0.6)
    entries = {
        label: line
        for ax in np.ravel(axes)
        for line, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    first_axes = np.ravel(axes)[0]
    owner, place = (
        (first_axes.figure, "outside right upper") if own_figure else (first_axes, "best")
    )
    owner.legend(entries.values(), entries, loc=place, frameon=False, fontsize="small")
    return axes


def _curves(ax: Any, rows: Any, x: str, colours: dict[str, str], styles: dict[str, str]) -> None:
    if rows[x].dtype.kind in "iuf" and rows[x].notna().all():
        positions = rows[x]
    else:
        positions, names = rows[x].fillna("no change").astype(str).factorize()
        ticks = [plain(name, 26, 3) for name in names]
        ax.set_xticks(range(len(names)), ticks, rotation=30, ha="right", fontsize="small")
    rows = rows.assign(_at=positions).sort_values("_at", kind="stable")
    for (name, method), curve in rows.groupby(["statistic", "method"], sort=False):
        label = name if len(styles) == 1 else f"{name}, {method}"
        colour = colours[name]
        ax.plot(
            curve["_at"],
            curve["rejection_rate"],
            styles[method],
            marker=".",
            color=colour,
            label=label,
        )
        ax.vlines(curve["_at"], curve["ci_low"], curve["ci_high"], color=colour, linewidth=0.8)
    ax.set(xlabel=plain(x), ylabel="rejection rate", ylim=(0, 1.02))


def plot_against_paper(cells: Any) -> Any:
    """Draw our rates against the printed ones."""
    ax = canvas.one_axes(None, 5.5, 5.5)
    ax.axline((0, 0), slope=1, color=GREY, linewidth=0.6)
    for table, rows in cells.groupby("table"):
        colour = PALETTE[int(table) - 1]
        ax.scatter(rows["paper"], rows["percent"], 9, colour, linewidths=0, label=f"Table {table}")
    ax.set(xlabel="rejections in the paper (%)", ylabel="rejections here (%)", aspect="equal")
    ax.legend(frameon=False, markerscale=2)
    return ax
