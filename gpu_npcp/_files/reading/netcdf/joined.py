"""Joins the variables of files that continue one another in time, without loading them."""

from __future__ import annotations

import itertools
import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from xarray.core import indexing

from gpu_npcp._arrays import Array
from gpu_npcp._errors import notice
from gpu_npcp._files.reading.long_table import LongTable
from gpu_npcp._input.time.labels import format_label
from gpu_npcp._input.time.xarray_dimension import time_labels

_GAP = 1.5
"""A step between two files counts as a gap if it is so many times the longest within any."""
_ADVICE = "Several files must hold one variable on one grid, at different times"


class FilePart(NamedTuple):
    path: Any
    array: Any
    dim: Any

    @classmethod
    def of(cls, path: Any, array: Any, dim: Any) -> FilePart:
        """Load the coordinates, while the file is open."""
        if isinstance(array, LongTable):
            raise ValueError(f"the stations have times of their own. {_ADVICE}")
        for coordinate in array.coords.values():
            coordinate.variable.load()
        return cls(path, array, dim)

    @property
    def name(self) -> str:
        return os.fspath(self.path)

    @property
    def times(self) -> Any:
        return time_labels(self.array, self.dim, self.name)


class _Joined(xr.backends.BackendArray):
    def __init__(self, variables: Sequence[Any], axis: int) -> None:
        self._variables, self._axis = variables, axis
        self._edges = np.cumsum([0, *(each.shape[axis] for each in variables)])
        shape = list(variables[0].shape)
        shape[axis] = int(self._edges[-1])
        self.shape = tuple(shape)
        self.dtype = np.result_type(*(each.dtype for each in variables))

    def __getitem__(self, key: Any) -> Array:
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        """Each entry of the key is an integer, or a slice that runs forward."""
        slices = [each if isinstance(each, slice) else slice(each, each + 1) for each in key]
        wanted, found = np.arange(self.shape[self._axis])[slices[self._axis]], []
        for variable, (start, stop) in zip(
            self._variables, itertools.pairwise(self._edges), strict=True
        ):
            if len(own := wanted[(start <= wanted) & (wanted < stop)] - start):
                slices[self._axis] = slice(own[0], own[-1] + 1, slices[self._axis].step)
                found.append(np.asarray(variable[tuple(slices)], self.dtype))
        values = np.concatenate(found, self._axis)
        return values[tuple(slice(None) if isinstance(each, slice) else 0 for each in key)]


def join(parts: Sequence[FilePart]) -> Any:
    """Return one lazy DataArray. The files are put in the order of their times."""
    for part in parts:
        _check_alike(parts[0], part)
    parts, (first, dim) = _in_time_order(parts), parts[0][1:]
    variables = [part.array.variable.transpose(*first.dims) for part in parts]
    lazy = indexing.LazilyIndexedArray(_Joined(variables, first.get_axis_num(dim)))
    coordinates = {}
    for key, coordinate in first.coords.items():
        if dim not in coordinate.dims:
            coordinates[key] = coordinate.variable
        elif all(key in part.array.coords for part in parts):
            stretches = [part.array[key].variable.to_base_variable() for part in parts]
            coordinates[key] = xr.Variable.concat(stretches, dim)
    joined = xr.DataArray(xr.Variable(first.dims, lazy, first.attrs), coordinates, name=first.name)
    joined.encoding = first.encoding
    return joined


def _check_alike(first: FilePart, part: FilePart) -> None:
    for name, (ours, theirs) in _traits(first, part).items():
        if ours != theirs:
            raise ValueError(
                f"{name} is {ours} in {first.name}, and {theirs} in {part.name}. {_ADVICE}"
            )
    for key, ours in first.array.coords.items():
        if first.dim in ours.dims or (not ours.ndim and key not in part.array.coords):
            continue
        if key not in part.array.coords or not _same_values(ours, part.array[key]):
            raise ValueError(
                f"the coordinate {key!r} of {part.name} is not that of {first.name}. {_ADVICE}"
            )


def _traits(*parts: FilePart) -> dict[str, tuple[Any, ...]]:
    def of(part: FilePart) -> dict[str, Any]:
        array, times = part.array, part.times
        sizes = {dim: array.sizes[dim] for dim in sorted(array.dims, key=str) if dim != part.dim}
        stamps = array.coords.get(getattr(times, "name", None))
        return {
            "the variable": repr(array.name),
            "the dimension of time": repr(part.dim),
            "the grid": sizes,
            "the unit": repr(array.attrs.get("units")),
            "the kind of times": _kind_of(times),
            "the unit of time": repr(None if stamps is None else stamps.attrs.get("units")),
        }

    found = list(map(of, parts))
    return {name: tuple(each[name] for each in found) for name in found[0]}


def _kind_of(times: Any) -> str:
    if times is None:
        return "unknown"
    if calendar := getattr(times, "calendar", None):
        return f"the {calendar} calendar"
    return "dates" if times.dtype.kind == "M" else "numbers or text"


def _same_values(ours: Any, theirs: Any) -> bool:
    """One file may hold in float32 what another holds in float64."""
    if ours.dims != theirs.dims:
        return False
    if ours.dtype.kind == theirs.dtype.kind == "f" and ours.dtype != theirs.dtype:
        ours, theirs = ours.astype(np.float32), theirs.astype(np.float32)
    return bool(ours.variable.equals(theirs.variable))


def _in_time_order(parts: Sequence[FilePart]) -> Sequence[FilePart]:
    if parts[0].times is None:
        notice("the files have no times, and are joined in the order in which they were given")
        return parts
    timed = sorted(((part.times, part) for part in parts), key=lambda each: each[0][0])
    for (times, part), (later_times, later) in itertools.pairwise(timed):
        if later_times[0] <= times[-1]:
            raise ValueError(
                f"{later.name} starts at {format_label(later_times[0])}, but {part.name} goes on "
                f"to {format_label(times[-1])}. {_ADVICE}"
            )
    if timed[0][0].dtype.kind in "iufM" or hasattr(timed[0][0], "calendar"):
        _point_out_gaps(timed)
    return [part for _, part in timed]


def _point_out_gaps(timed: Sequence[tuple[Any, FilePart]]) -> None:
    """A file that was left out is the likeliest cause. Files of one step are judged by the rest."""
    pairs = list(itertools.pairwise(timed))
    between = [later[0] - times[-1] for (times, _), (later, _) in pairs]
    within = [(times[1:] - times[:-1]).max() for times, _ in timed if len(times) > 1]
    usual = max(within, default=min(between))
    gaps = [pair for pair, step in zip(pairs, between, strict=True) if step > usual * _GAP]
    if gaps:
        (times, part), (later_times, later) = gaps[0]
        others = f", and there are {len(gaps) - 1} more such gaps" if len(gaps) > 1 else ""
        notice(
            f"{part.name} ends at {format_label(times[-1])} and {later.name} starts only at "
            f"{format_label(later_times[0])}{others}; is a file missing?"
        )
