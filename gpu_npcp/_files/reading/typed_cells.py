"""Carries categories and values such as <0.5 through tables that can only hold numbers.

Such a column holds places in a `Lookup` until the table has its final shape.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._files.reading.cells import Kind
from gpu_npcp._files.reading.column import FileColumn, find
from gpu_npcp._files.reading.numbers import NumberReader, below_limits
from gpu_npcp._input.cells import Lookup, Lookups
from gpu_npcp._input.column_types import declaration, point_out, typed_column
from gpu_npcp._maths.column_kinds import PERIODS


def declared_columns(table: Sequence[FileColumn], declared: Any) -> dict[str, str]:
    """Return the types that are declared by name, under the names that the file has."""
    named = declared if isinstance(declared, dict) else {}
    return {find(table, name, "column_types").name: kind for name, kind in named.items()}


def categories_of(column: FileColumn, numbers: NumberReader) -> Array:
    """Return its cells as objects, with None in the gaps."""
    if column.parsed is not None or not (column.kinds > Kind.NUMBER).any():
        values = numbers.strictly(column).tolist()
        cells = [
            None if each != each else int(each) if each.is_integer() else each for each in values
        ]
        return np.array(cells, object)
    return np.where(
        column.kinds == Kind.MISSING, None, np.array(column.texts, object)[column.codes]
    )  # type: ignore[call-overload]


def with_limits(column: FileColumn, values: Array) -> Array | None:
    """Return its numbers as objects, with text such as "<0.5" among them, if it has any such."""
    are_below = below_limits(column) & ~np.isnan(values)
    if not are_below.any():
        return None
    cells = values.astype(object)
    cells[are_below] = [f"<{each:.15g}" for each in values[are_below]]
    return cells


def as_places(cells: Array, is_categorical: bool) -> tuple[Array, Lookup]:
    lookups = Lookups()
    places = lookups.coded(cells, is_categorical)
    return places, lookups[None]


def as_cells(places: Array, lookup: Lookup) -> Any:
    """Return a Categorical, or an array of numbers and of text such as "<0.5"."""
    import pandas as pd

    cells = lookup.of(places)
    return (
        pd.Categorical(cells)
        if lookup.is_categorical
        else np.where(np.isnan(places), np.nan, cells)
    )


def check_reshaping(types: dict[Hashable, str], how: str | None) -> None:
    """Raise unless columns of these types can be aggregated so."""
    for name, kind in types.items():
        if how and (kind == "category" or (kind in PERIODS and how != "mean")):
            what = "categories" if kind == "category" else "angles"
            raise ValueError(f"{name!r} holds {what}, which have no {how}; leave aggregate=... out")


def tied(frame: Any) -> Any:
    """Return a DataFrame of floats, in which all that is below a column's highest limit is tied."""
    lookups = Lookups()
    remarks = []
    frame = frame.copy()
    for name in frame.select_dtypes(object):
        subject = f"column {name!r}"
        places = lookups.coded(frame[name].to_numpy(), is_categorical=False)
        advice = declaration(name, "category")
        frame[name], kind, _ = typed_column(places, lookups[None], None, subject, advice)
        if kind.limit is not None:
            remarks.append(
                f"in {subject}, all that is below {kind.limit:g} counts as {kind.below:g}"
            )
    point_out(remarks, "columns")
    return frame
