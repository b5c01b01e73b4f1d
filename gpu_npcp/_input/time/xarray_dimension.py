"""Finds the dimension along which xarray data run in time, and its labels."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

from gpu_npcp._errors import notice
from gpu_npcp._input.time.labels import (
    holds_dates,
    names_recurring,
    names_time,
    plain_index,
    plain_name,
)
from gpu_npcp._input.time.ordering import check_time_order

_CALLED_TIME, _TYPED, _NAMED, _BESIDE, _HINTED = range(5)
"""The signs of time, from the strongest."""


def find_time_dimension(x: Any, name: str) -> Hashable | None:
    """Go by the name "time", then by the type of the coordinates, then by other names."""
    of_each = {dim: _sign(x, dim) for dim in x.dims}
    signs = {dim: sign for dim, sign in of_each.items() if sign is not None}
    if not signs:
        return None
    best = min(signs, key=signs.__getitem__)
    rivals = [dim for dim in signs if dim != best and signs[dim] <= max(signs[best], _NAMED)]
    if rivals and signs[best] != _CALLED_TIME and not all(map(names_recurring, rivals)):
        notice(
            f"both {best!r} and {rivals[0]!r} of {name} could be time, and {best!r} was taken; "
            'to choose, rename one to "time"'
        )
    return best


def _sign(x: Any, dim: Hashable) -> int | None:
    if plain_name(dim) == "time":
        return _CALLED_TIME
    if dim in x.coords and _is_typed(x, dim):
        return _TYPED
    if names_time(dim):
        return _NAMED
    if _time_beside(x, dim) is not None:
        return _BESIDE
    elapsed = dim in x.coords and x[dim].dtype.kind == "m"
    return _HINTED if elapsed or dim in ("t", "T") or "time" in plain_name(dim).split() else None


def _is_typed(x: Any, coordinate: Hashable) -> bool:
    """Whether it holds dates, or numbers that the CF conventions mark as time."""
    attrs = x[coordinate].attrs
    marked = attrs.get("axis") == "T" or attrs.get("standard_name") == "time"
    return (
        marked
        or " since " in str(attrs.get("units"))
        or holds_dates(coordinate_index(x, coordinate))
    )


def coordinate_index(x: Any, coordinate: Hashable) -> Any:
    index = x[coordinate].variable.to_index()
    if coordinate in x.dims or index.nlevels == 1:
        return plain_index(index if index.nlevels > 1 else index.rename(coordinate))
    return plain_index(index.get_level_values(coordinate))


def _time_beside(x: Any, dim: Hashable) -> Hashable | None:
    """Return the coordinate that gives the time along a dimension of another name: time(obs)."""
    along = [key for key, each in x.coords.items() if each.dims == (dim,) and key != dim]
    signs = {
        key: (plain_name(key) != "time", not _is_typed(x, key), not names_time(key))
        for key in along
        if _is_typed(x, key) or (names_time(key) and not names_recurring(key))
    }
    return min(signs, key=signs.__getitem__, default=None)


def time_labels(x: Any, dim: Hashable, name: str) -> Any:
    """Return the pandas index that labels a dimension, or None. A time beside it is checked too."""
    own = x.indexes.get(dim)
    beside = _time_beside(x, dim)
    if beside is None or (own is not None and (own.nlevels > 1 or _sign(x, dim) != _BESIDE)):
        return own
    times = coordinate_index(x, beside)
    is_whole_time = plain_name(beside) == "time" or _is_typed(x, beside)
    if own is None and is_whole_time:
        return times
    check_time_order(times, name, repeats=is_whole_time)  # year(obs) repeats in monthly data
    return own
