"""The result of a batch as the command line gives it: a row, a cell or a line for each series."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._input.time.labels import format_label
from gpu_npcp._maths.pvalues import LEVEL
from gpu_npcp._maths.size_words import magnitude
from gpu_npcp._results.batch_result import BatchResult
from gpu_npcp._results.words.printing import format_table
from gpu_npcp._results.words.verdicts import format_pvalue, of_batch
from gpu_npcp._wording import slope_change_words

_MOST_SLOPES = 2
_MOST_LISTED = 40


def _fields(result: BatchResult) -> dict[str, Array]:
    """A series that did not change has neither a kind nor a direction."""
    fields = {name: each.to_numpy() for name, each in result.to_frame().items()}
    peak = fields.pop("peak")  # new columns go last
    later = {name: fields.pop(name) for name in result._later_fields()}
    effects = {name: each.to_numpy() for name, each in result.effects.items()}
    changed = fields["adjusted_pvalue"] <= LEVEL
    kinds = result._values("kind")
    slopes = effects["slope_after"] - effects["slope_before"] if result.trend else 0
    size = np.select(
        [kinds == "spread", kinds == "slope", kinds == "relation"],
        [effects["spread_ratio"] - 1, slopes, 0],
        later["size"],
    )
    relation: dict[str, Array] = {}
    if result.relation is not None:
        by_series = result.relation.to_numpy().reshape(len(kinds), -1, 2)
        for at, name in enumerate(result._covariate_names):
            relation |= {
                f"{name}_before": by_series[:, at, 0],
                f"{name}_after": by_series[:, at, 1],
            }
    return fields | {
        "changed": changed,
        "kind": np.where(changed & kinds.astype(bool), kinds, ""),
        "direction": np.select(
            [changed & (size > 0), changed & (size < 0)], ["up", "down"], ""
        ).astype(object),
        **effects,
        "season": result._values("season"),
        "n_resamples": result._values("n_resamples"),
        "peak": peak,
        **({} if result._coefficients is None else {"persistence": result._coefficients}),
        **relation,
        **later,
    }


def as_table(result: BatchResult) -> Any:
    """Return a row for each series, with its name or all its coordinates first."""
    import pandas as pd

    layout = result._layout
    fields = _fields(result)
    rows = {side: result._records[side] for side in ("before", "after")}
    if result._last is not None:
        rows["last"] = result._last
    labels = range(np.max(list(rows.values())) + 1) if layout.times is None else layout.times
    plain = [
        each if isinstance(each, (int, float)) else format_label(each) for each in list(labels)
    ]
    by_row = np.array([*plain, None], object)  # gaps would make floats of years
    for side, each in rows.items():
        fields[f"label_{side}"] = by_row[each]
    for name in fields.keys() & {"change_point", "bandwidth", "peak", "episode_stop"}:
        fields[name] = pd.array(fields[name], "Int64")
    if layout.grid is None:
        return pd.DataFrame({"series": list(layout.names)} | fields)
    names = [*layout.grid.dims, *(name for name, each in layout.grid.coords.items() if each.ndim)]
    places = {
        str(name): layout.grid[name].broadcast_like(layout.grid).values.ravel() for name in names
    }
    places = {
        name: np.char.decode(each) if each.dtype.kind == "S" else each
        for name, each in places.items()
    }
    return pd.DataFrame(
        {name + ("_" if name in fields else ""): each for name, each in places.items()} | fields
    )


def as_dataset(result: BatchResult) -> Any:
    """Return a variable for each field, on the input's coordinates."""
    import xarray as xr

    layout = result._layout
    variables = {}
    for name, values in _fields(result).items():
        if values.dtype == object and name.startswith("label_"):
            values = np.array(
                ["" if each != each or each is None else format_label(each) for each in values],
                object,
            )
        if layout.grid is None:
            variables[name] = xr.DataArray(values, {"series": list(map(str, layout.names))})
        else:
            taken = name in layout.grid.dims or name in layout.grid.coords
            variables[f"{name}_" if taken else name] = layout.arrange(values, name)
    how = {"statistic": result.statistic_name, "method": result.method, "seed": str(result.seed)}
    settings = {"false_discovery_rate": LEVEL, "trend": str(result.trend)}
    return xr.Dataset(variables, attrs=how | settings | {"verdict": of_batch(result)})


def _of_relation(row: dict[str, Any], names: Sequence[Hashable]) -> str:
    slopes = [
        slope_change_words(names, at, row[f"{name}_before"], row[f"{name}_after"])
        for at, name in enumerate(names[:_MOST_SLOPES])
    ]
    return "; ".join(slopes)


def list_changes(table: Any, covariates: Sequence[Hashable]) -> list[str]:
    """Return lines for the series of `as_table` that changed, from the surest."""
    changed = table[table["changed"]].sort_values(["pvalue", "statistic"], ascending=[True, False])
    if not len(changed):
        return []
    places = table.columns[: table.columns.get_loc("statistic")]
    names = sorted(places, key=lambda name: not isinstance(table[name].iloc[0], str))[:3]
    dates = {"after": "label_before"}
    if "label_last" in table:
        dates = {"from": "label_after", "to": "label_last"}
    rows = [[*names, *dates, "adjusted p", "kind", "change (95% interval)"]]
    for row in changed.head(_MOST_LISTED).to_dict("records"):
        size = magnitude(row["size"], row["size_low"], row["size_high"])
        if row["kind"] == "spread":
            size = f"to {row['spread_ratio']:.3g} times"
        elif row["kind"] == "slope":
            size = f"from {row['slope_before']:.3g} to {row['slope_after']:.3g}"
        place = (f"{row[name]:g}" if isinstance(row[name], float) else row[name] for name in names)
        words = f"{row['direction']} {size}" if row["direction"] else ""
        if row["kind"] == "location" and np.isnan(row["size"]):
            words = "in the shares of its categories"
        if row["kind"] == "relation":
            words = _of_relation(row, covariates)
        rows.append(
            [
                *place,
                *map(row.get, dates.values()),
                format_pvalue(row["adjusted_pvalue"]),
                row["kind"],
                words,
            ]
        )
    more = len(changed) - _MOST_LISTED
    return format_table(rows) + ([f"  and {more:,} more, which --out writes"] if more > 0 else [])
