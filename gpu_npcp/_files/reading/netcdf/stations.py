"""Stations in a NetCDF file: their names, and the CF layouts in which each has its own times."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_npcp._arrays import Array


def with_identifiers(dataset: Any) -> Any:
    """Make coordinates of the variables that name stations, so that results carry them."""
    names = [name for name, each in dataset.data_vars.items() if "cf_role" in each.attrs]
    return dataset.set_coords(names)


def names_along(dataset: Any, dim: Any) -> list[str] | None:
    """Return the names of the stations along a dimension, if the file gives any."""
    along = {name: each for name, each in dataset.coords.items() if each.dims == (dim,)}
    candidates = [each for name, each in along.items() if name == dim]
    candidates += [each for each in along.values() if "cf_role" in each.attrs]
    candidates += [each for each in along.values() if each.dtype.kind in "OSU"]
    for each in candidates:
        names = list(map(_text, each.values.tolist()))
        if len(set(names)) == len(names) or each.name == dim:
            return names
    return None


def _text(name: Any) -> str:
    return (name.decode(errors="replace") if isinstance(name, bytes) else str(name)).strip()


def owners(dataset: Any, array: Any, time: Any) -> tuple[Any, Array] | None:
    """Return the dimension of stations and each value's place along it, or -1 for no station.

    Return None unless the stations have times of their own. The array may be ragged, by an index
    or by counts, or have a row for each station with a row of times beside it.
    """
    for each in dataset.variables.values() if array.ndim == 1 else ():
        if "instance_dimension" in each.attrs and each.dims == array.dims:
            dim, places = each.attrs["instance_dimension"], np.nan_to_num(each.values, nan=-1)
            return dim, np.maximum(places, -1).astype(np.int64)
        if each.attrs.get("sample_dimension") == array.dims[0]:
            counts = np.maximum(np.nan_to_num(each.values), 0).astype(np.int64)
            places = np.repeat(np.arange(len(counts)), counts)[: array.size]
            return each.dims[0], np.pad(places, (0, array.size - len(places)), constant_values=-1)
    if time is None or array.ndim != 2 or set(dataset[time].dims) != set(array.dims):
        return None
    named = [dim for dim in array.dims if names_along(dataset, dim)]
    dim = named[0] if len(named) == 1 else array.dims[0]
    return dim, np.indices(array.shape)[array.get_axis_num(dim)].ravel()
