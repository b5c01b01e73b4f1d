"""Turns the cells of new rows into numbers, for a column whose type earlier rows have settled."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._errors import notice
from gpu_npcp._input.cells import Lookup, limit_in, number_in
from gpu_npcp._input.values import as_floats
from gpu_npcp._maths.column_kinds import ColumnType

OTHERS = "(a new category)"


def with_room_for_others(kind: ColumnType) -> ColumnType:
    """Add one last category, for all those that have not been seen."""
    return replace(kind, categories=(*kind.categories, OTHERS)) if kind.is_category else kind


def as_known(values: Array, lookup: Lookup | None, kind: ColumnType, subject: str) -> Array:
    """Return the numbers of `column_kinds`, for values that may be places in a lookup."""
    if kind.is_category:
        known = {number_in(name): place for place, name in enumerate(kind.categories)}
        known |= {name: place for place, name in enumerate(kind.categories)}
        others = len(kind.categories) - 1
        cells = values if lookup is None else lookup.of(values)
        places = [known.get(each, known.get(number_in(each), others)) for each in cells.tolist()]
        return np.where(np.isnan(values), np.nan, places)
    if lookup is not None:
        values = _with_limits(lookup.of(values), kind, subject)
    return values if kind.limit is None else np.where(values < kind.limit, kind.below, values)


def _with_limits(cells: Array, kind: ColumnType, subject: str) -> Array:
    limits = np.array(list(map(limit_in, cells)), float)
    is_below = ~np.isnan(limits)
    numbers = as_floats(
        np.where(is_below, np.nan, np.array(list(map(number_in, cells)), object)), subject
    )
    if is_below.any() and (kind.limit is None or np.nanmax(limits) > kind.limit):
        learned = "none" if kind.limit is None else f"one of {kind.limit:g}"
        notice(
            f"{subject} has a detection limit of {np.nanmax(limits):g}, where the learning sample "
            f"had {learned}. Its cells count as half that limit, which can ring by itself"
        )
    numbers[is_below] = [ColumnType(limit=each).below for each in limits[is_below]]
    return numbers
