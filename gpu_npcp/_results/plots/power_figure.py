"""The figures of power studies."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from gpu_npcp._checks import check_choice, check_probability
from gpu_npcp._errors import warn_of_unused
from gpu_npcp._results.plots import canvas
from gpu_npcp._results.plots.canvas import GREY, PALETTE, plain

DESIGN = ("n", "t", "after", "before")
LAWS = ("before", "after")
OPTIONS = ("gamma", "bandwidth")
_CORRECTED = ("size_corrected_rate", "size_corrected_low", "size_corrected_high")
_STYLES = ("-", "--", ":", "-.")
_MOST_PANELS = 24


def plot_power(table: Any, x: str | None = None, axes: Any = None) -> Any:
    """See `gpu_npcp.plot_power`."""
    design = [name for name in (*DESIGN, "alpha") if name in table]
    varying = [name for name in design if table[name].nunique(dropna=name == "t") > 1]
    asked = x
    x = check_choice("x", x or next(iter(varying), "n"), list(table.columns))
    is_of_the_laws = x not in (*design, *OPTIONS)
    by = [name for name in design[::-1] if name != x and not (is_of_the_laws and name in LAWS)]
    if x not in ("n", "t", "alpha", *OPTIONS):  # a level has no t, and belongs with every t
        level = table[table["t"].isna()]
        others = table[table["t"].notna()]
        if len(level) and len(others):
            import pandas as pd

            table = pd.concat([*(level.assign(t=t) for t in others["t"].unique()), others])
    table = _with_curves(table, x)
    if is_of_the_laws and table.duplicated([*by, x, "_label"]).any():
        by += [name for name in _parameters(table) if name != x]
    panels = [rows for _, rows in table.groupby(by, dropna=False, sort=False)]
    if any(rows.duplicated([x, "_label"]).any() for rows in panels):
        if asked not in (None, "scenario"):
            warn_of_unused(f'x="{asked}"', "several scenarios of a panel share a value of it")
        x = "scenario"
        by = [name for name in by if name == "alpha"]
        table = _with_curves(table, x).drop_duplicates([x, "_label", *by])
        panels = [rows for _, rows in table.groupby(by, sort=False)] if by else [table]

    def draw(ax: Any, rows: Any) -> None:
        _curves(ax, rows, x)
        first = rows.iloc[0].dropna()
        known = [name for name in by[::-1] if name in first]
        laws = " to ".join(str(first[name]) for name in LAWS if name in known)
        others = [f"{name} = {_written(first[name])}" for name in known if name not in LAWS]
        ax.set_title(plain(", ".join(filter(None, [laws, *others])), 42, 3), fontsize="small")
        alpha = first.get("alpha", table.attrs.get("alpha"))
        if x != "alpha" and isinstance(alpha, float):
            ax.axhline(alpha, color=GREY, linewidth=0.6)

    return _in_panels(panels, draw, axes)


def _written(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _parameters(table: Any) -> list[str]:
    """Return the columns that a study has added for its scenarios."""
    starts = ("before_", "after_", "slope", "relation", "cycle", "given")
    return [name for name in table.columns if name == "d" or str(name).startswith(starts)]


def _with_curves(table: Any, x: str) -> Any:
    """Add each row's label, its colour by its statistic, and its style by its other options."""
    ours = table[table["method"] != "rival"]
    names = [name for name in ("method", *OPTIONS) if name != x and name in table]
    names = [name for name in names if ours[name].nunique() > 1]
    variants = [
        ", ".join(
            _written(value) if name == "method" else f"{name} {_written(value)}"
            for name, value in row[names].dropna().items()
        )
        for _, row in table.iterrows()
    ]
    colours = dict(zip(table["statistic"].unique(), itertools.cycle(PALETTE)))
    styles = dict(zip(dict.fromkeys(variants), itertools.cycle(_STYLES)))
    pairs = zip(table["statistic"], variants, strict=True)
    return table.assign(
        _label=[plain(", ".join(filter(None, pair))) for pair in pairs],
        _colour=table["statistic"].map(colours),
        _style=[styles[each] for each in variants],
    )


def _in_panels(panels: list[Any], draw: Callable[[Any, Any], None], axes: Any) -> Any:
    """Draw some rows of a table on each of the axes, with one legend for all."""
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
    for ax, rows in zip(np.ravel(axes), panels, strict=True):
        draw(canvas.tidy(ax), rows)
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


def _curves(ax: Any, rows: Any, x: str) -> None:
    is_corrected = _CORRECTED[0] in rows
    rate, low, high = _CORRECTED if is_corrected else ("rejection_rate", "ci_low", "ci_high")
    if x in OPTIONS:  # which a rival does not have
        for _, rival in rows[rows[x].isna()].iterrows():
            ax.axhline(rival[rate], color=rival["_colour"], label=rival["_label"])
        rows = rows[rows[x].notna()]
    if rows[x].dtype.kind in "iuf" and rows[x].notna().all():
        positions = rows[x]
    else:
        positions, names = rows[x].fillna("no change").astype(str).factorize()
        ticks = [plain(name, 26, 3) for name in names]
        ax.set_xticks(range(len(names)), ticks, rotation=30, ha="right", fontsize="small")
    rows = rows.assign(_at=positions).sort_values("_at", kind="stable")
    for (label, colour, style), curve in rows.groupby(["_label", "_colour", "_style"], sort=False):
        ax.plot(curve["_at"], curve[rate], style, marker=".", color=colour, label=label)
        ax.vlines(curve["_at"], curve[low], curve[high], color=colour, linewidth=0.8)
    name = "size-corrected power" if is_corrected else "rejection rate"
    ax.set(xlabel=plain(x), ylabel=name, ylim=(0, 1.02))


def plot_pvalues(table: Any, axes: Any, up_to: float) -> Any:
    """See `gpu_npcp.plot_pvalues`."""
    from scipy.stats import binom

    if "pvalues" not in table:
        raise ValueError("table has no p-values; run the study with keep_pvalues=True")
    up_to = 1.0 if up_to == 1 else check_probability("up_to", up_to)
    alphas = np.linspace(0, up_to, 501)
    table = _with_curves(table, "").drop_duplicates(["scenario", "_label"])

    def draw(ax: Any, rows: Any) -> None:
        count = len(rows["pvalues"].iloc[0])
        band = np.array(binom.interval(0.95, count, alphas)) / count
        ax.fill_between(alphas, *band, color=GREY, alpha=0.25, linewidth=0, label="an exact level")
        for _, row in rows.iterrows():
            rates = np.sort(row["pvalues"]).searchsorted(alphas, "right") / count
            ax.plot(alphas, rates, row["_style"], color=row["_colour"], label=row["_label"])
        ax.set(xlabel="alpha", ylabel="share of p-values up to alpha", xlim=(0, up_to))
        ax.set_ylim(bottom=0)
        ax.set_title(plain(rows["scenario"].iloc[0], 42, 3), fontsize="small")

    return _in_panels([rows for _, rows in table.groupby("scenario", sort=False)], draw, axes)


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
