"""Turns the user's collection of series into one array."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array, BackendArray, RowFlags, as_float64
from gpu_npcp._checks import MIN_ROWS, check_integer, show
from gpu_npcp._errors import notice
from gpu_npcp._input.cells import Lookups
from gpu_npcp._input.containers import as_one_array, unpack
from gpu_npcp._input.foreign import exportable, is_instance
from gpu_npcp._input.many_series.result_shape import Layout
from gpu_npcp._input.sample import check_size, warn_of_time_columns
from gpu_npcp._input.time.ordering import check_time_order, times_run_across
from gpu_npcp._input.time.xarray_dimension import coordinate_index, find_time_dimension, time_labels

_SHORT = 20
"""Few users test many series of fewer rows."""
_JUDGED = 200
"""So many rows and columns show which way an array is smoother."""


def stack_series(
    series: Any, dim: Hashable, row_flags: RowFlags, lookups: Lookups | None = None
) -> tuple[BackendArray, Layout]:
    """Return (B, n, d) float64 values, which may hold NaN. `lookups` are as for `unpack`."""
    series = exportable(series, "series")
    dim = "time" if dim is None else dim
    if is_instance(series, "xarray", "DataArray", "Dataset"):
        values, layout = from_xarray(series, dim, row_flags, lookups)
    elif is_instance(series, "pandas", "DataFrame") or is_instance(series, "polars", "DataFrame"):
        values, layout = from_frame(series, dim, row_flags, lookups)
    else:
        values, layout = _from_array(unpack(series, "series", row_flags, lookups)[0], dim)
    if values.ndim == 2:
        on_host = isinstance(values, np.ndarray)
        values = values[:, :, None] if on_host else values.reshape(*values.shape, 1)
    check_series(values.shape, layout)
    return values, layout


def check_series(shape: tuple[int, ...], layout: Layout) -> None:
    if not shape[0]:
        raise ValueError("series must hold at least one series; got none")
    check_size(shape[1], shape[2], "each of series")
    if layout.times is not None:
        check_time_order(layout.times, "series")


def _is_number(dim: Hashable) -> bool:
    return isinstance(dim, numbers.Integral) and not isinstance(dim, bool)


def _axis(dim: Any, count: int) -> int:
    return check_integer("dim, as the number of an axis,", dim, -count, count - 1) % count


def _from_array(values: BackendArray, dim: Hashable) -> tuple[BackendArray, Layout]:
    if values.ndim < 2 or (dim == "time" and values.ndim > 3):
        advice = "change_point_test takes a single series"
        if values.ndim > 3:
            advice = "for a grid, give the number of its time axis as dim"
        raise ValueError(
            f"series must have shape (B, n) or (B, n, d); got {values.shape}; {advice}"
        )
    if dim != "time" and not _is_number(dim):
        raise ValueError(
            f"an array has no named dimensions, so dim must be an axis number; got {show(dim)}"
        )
    axis = 1 if dim == "time" else _axis(dim, values.ndim)
    if dim == "time" and _looks_turned(values):
        notice(
            f"series was taken as {values.shape[0]:,} series of {values.shape[1]:,} rows, since "
            "time runs along the second axis of an array, unlike that of a DataFrame; give dim=0 "
            "if each column is a series, or dim=1 if that was meant"
        )
    if axis == 1 and values.ndim <= 3:
        return values, Layout(None)
    cells = [each for each in range(values.ndim) if each != axis]
    shape = tuple(values.shape[each] for each in cells)
    return _in_rows(values.transpose(*cells, axis), len(cells)), Layout(None, shape=shape)


def _looks_turned(values: BackendArray) -> bool:
    """Whether a tall array has very few columns, or columns that each keep to their own level."""
    if values.ndim != 2 or not values.shape[0] > values.shape[1] >= MIN_ROWS:
        return False
    if values.shape[1] < _SHORT or not isinstance(values, np.ndarray):
        return bool(values.shape[1] < _SHORT)
    corner = values[:_JUDGED, :_JUDGED]
    with np.errstate(all="ignore"):
        # Second differences leave out a trend or a smooth cycle that all the series share.
        down, across = (_typical(np.diff(corner, 2, axis)) for axis in (0, 1))
    return bool(0 < 2 * down < across)


def _typical(differences: Array) -> float:
    sizes = np.abs(differences[np.isfinite(differences)])
    return float(np.partition(sizes, len(sizes) // 2)[len(sizes) // 2]) if len(sizes) else 0.0


def _in_rows(values: BackendArray, outer: int) -> BackendArray:
    """Join the first axes into one."""
    if not isinstance(values, np.ndarray):
        values = as_float64(values)  # kernels need it contiguous
    return values.reshape(math.prod(values.shape[:outer]), *values.shape[outer:])


def from_frame(
    frame: Any, dim: Hashable, row_flags: RowFlags, lookups: Lookups | None
) -> tuple[BackendArray, Layout]:
    """Time runs down the rows, unless `dim` says that it runs along the columns or is in one."""
    import pandas as pd

    is_pandas = isinstance(frame, pd.DataFrame)
    down = ["time", "index", "rows", *(frame.index.names if is_pandas else ())]
    along = ["columns", *(frame.columns.names if is_pandas else ())]
    if dim in along and dim not in down[1:]:
        dim = "columns"
    elif _is_number(dim):
        dim = ("index", "columns")[_axis(dim, 2)]
    elif dim not in [*down, *along, *frame.columns]:
        raise ValueError(
            'dim must be 0 or "index", 1 or "columns", or the name of the index or of a column; '
            f"got {show(dim)}"
        )
    given = None
    if dim not in down and dim not in along:
        if is_pandas:
            frame = frame.set_index(dim)
        elif not frame[dim].dtype.is_temporal():
            given = pd.Index(frame[dim].to_numpy(), name=dim)
            frame = frame.drop(dim)
    runs_along = dim in along and dim not in down
    values, times, names = unpack(frame, "series", row_flags, lookups)
    if lookups and runs_along:  # the cells of a series must share a lookup
        lookups.clear()
        values = lookups.floats(np.array(frame, object), "series")
    times = times if given is None else given
    columns = frame.columns if is_pandas else pd.Index(names)
    if runs_along:
        return values, Layout(columns, pd.RangeIndex(len(values)) if times is None else times)
    warn_of_time_columns(values, names or ())
    if dim == "time" and times_run_across(times, columns):
        notice("the columns of series are times; give dim=1 if each row is a series")
    return values.T, Layout(times, columns)


def time_of_xarray(series: Any, dim: Hashable) -> tuple[Hashable, Any]:
    """Return the dimension that `dim` means, and its labels."""
    dims = tuple(series.dims)
    if dim not in dims and dim in series.coords and series[dim].ndim == 1:
        return series[dim].dims[0], coordinate_index(series, dim)
    found = dim if dim in dims else None
    if found is None and dim == "time":
        found = find_time_dimension(series, "series")
    elif found is None and _is_number(dim) and is_instance(series, "xarray", "DataArray"):
        found = dims[_axis(dim, len(dims))]
    if found is None:
        raise ValueError(f"dim must be one of the dimensions {dims}; got {show(dim)}")
    return found, time_labels(series, found, "series")


def from_xarray(
    series: Any, dim: Hashable, row_flags: RowFlags, lookups: Lookups | None
) -> tuple[BackendArray, Layout]:
    """The variables of a Dataset are the columns of each series."""
    import xarray as xr

    dim, times = time_of_xarray(series, dim)
    if isinstance(series, xr.Dataset):
        for name, variable in series.items():
            if set(variable.dims) != set(series.dims):
                raise ValueError(
                    f"every variable of series must have the dimensions {tuple(series.dims)}; "
                    f"{name!r} has {variable.dims}. Select the variables to test"
                )
        array = as_one_array(series).transpose(..., dim, "variable")
        inner = [dim, "variable"]
        columns = tuple(series)
    else:
        array = series.transpose(..., dim)
        inner = [dim]
        columns = ()
    values = _in_rows(unpack(array.data, "series", row_flags, lookups)[0], array.ndim - len(inner))
    return values, Layout(times, grid=cells_of(array, inner), columns=columns)


def cells_of(array: Any, inner: list[Hashable]) -> Any:
    """Return an empty DataArray with the other dimensions, and their coordinates."""
    sizes = {dim: size for dim, size in array.sizes.items() if dim not in inner}
    coordinates = {k: v for k, v in array.coords.items() if not set(v.dims) & set(inner)}
    return type(array)(np.zeros(list(sizes.values()), bool), coordinates, list(sizes)).load()
