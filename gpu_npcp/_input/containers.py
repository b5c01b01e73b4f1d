"""Takes the values, row labels and column names out of the user's object."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from gpu_npcp import _arrays
from gpu_npcp._arrays import Array, BackendArray, RowFlags
from gpu_npcp._errors import notice
from gpu_npcp._input.cells import Lookups
from gpu_npcp._input.foreign import exportable, is_instance
from gpu_npcp._input.time.xarray_dimension import find_time_dimension, time_labels
from gpu_npcp._input.values import as_floats, check_kind

Unpacked = tuple[BackendArray, Any, list[Hashable] | None]


def unpack(x: Any, name: str, row_flags: RowFlags, lookups: Lookups | None = None) -> Unpacked:
    """Return the float64 values, with the row labels and the column names where there are any.

    Given `lookups`, a column of text or categories fills one, and its values are places in that.
    """
    x = exportable(x, name)
    if is_instance(x, "xarray", "DataArray"):
        return _unpack_xarray(x, name, row_flags, lookups)
    if is_instance(x, "xarray", "Dataset"):
        array = as_one_array(x).transpose(..., "variable")
        return _unpack_xarray(array, name, row_flags, lookups)
    if is_instance(x, "pandas", "Series"):
        return _floats(x, name, lookups), x.index, None if x.name is None else [x.name]
    if is_instance(x, "pandas", "DataFrame"):
        if all(dtype == np.float64 for dtype in x.dtypes):
            return x.to_numpy(np.float64), x.index, list(x.columns)
        return _stack(list(x.items()), len(x), name, lookups), x.index, list(x.columns)
    if is_instance(x, "polars", "Series"):
        return _floats(_from_polars(x), name, lookups), None, [x.name] if x.name else None
    if is_instance(x, "polars", "DataFrame"):
        return _unpack_polars(x, name, lookups)
    if _arrays.is_on_device(x):
        return _from_device(x, name, row_flags), None, None
    return _floats(x, name, lookups), None, None


def as_one_array(dataset: Any) -> Any:
    """Stack its variables along the dimension "variable". Numbers beside text stay numbers."""
    has_text = any(each.dtype.kind in "OSU" for each in dataset.values())
    return (dataset.astype(object) if has_text else dataset).to_dataarray("variable")


def _floats(cells: Any, name: str, lookups: Lookups | None, place: int | None = None) -> Array:
    if lookups is not None:
        return lookups.floats(cells, name, place)
    floats = as_floats(cells, name)
    dtype: Any = getattr(cells, "dtype", None)
    is_unordered = is_instance(dtype, "pandas", "CategoricalDtype") and not dtype.ordered
    if is_unordered and len(dtype.categories) > 2:
        notice(f"{name} is a Categorical, but here its categories are taken as numbers")
    return floats


def _from_device(x: Any, name: str, row_flags: RowFlags) -> BackendArray:
    array = _arrays.as_cupy(x)
    check_kind(array.dtype, name)
    if not (array.ndim and array.size):
        return array
    values = _arrays.as_float64(array)
    rows = values.reshape(-1, values.shape[-1] if values.ndim > 1 else 1)
    if array.dtype.kind in "iu" and (_arrays.flags_of(rows, row_flags) & _arrays.HUGE).any():
        as_floats(array, name)  # raises if any two of them have become one
    return values


def _stack(
    columns: Sequence[tuple[Hashable, Any]], n: int, name: str, lookups: Lookups | None
) -> Array:
    values = np.empty((n, len(columns)))
    for j, (title, column) in enumerate(columns):
        try:
            values[:, j] = _floats(column, f"column {title!r} of {name}", lookups, j)
        except TypeError as error:
            raise TypeError(f"{error}. Leave it out, or make it the index if it is time") from None
    return values


def _from_polars(series: Any) -> Any:
    # With nulls, polars hands integers over as floats, which may round them.
    return series.to_list() if series.null_count() and series.dtype.is_integer() else series


def _unpack_polars(
    frame: Any, name: str, lookups: Lookups | None
) -> tuple[Array, Any, list[Hashable]]:
    """polars has no index, so a lone column of dates labels the rows."""
    times = [series for series in frame if series.dtype.is_temporal()]
    labels = None
    if len(times) == 1:
        import pandas as pd

        labels = pd.Index(times[0].to_numpy(), name=times[0].name)
        frame = frame.drop(times[0].name)
        zone = getattr(times[0].dtype, "time_zone", None)
        if zone:  # NumPy was given UTC
            labels = labels.tz_localize("UTC").tz_convert(zone)
    columns = [(series.name, _from_polars(series)) for series in frame]
    return _stack(columns, len(frame), name, lookups), labels, list(frame.columns)


def _unpack_xarray(x: Any, name: str, row_flags: RowFlags, lookups: Lookups | None) -> Unpacked:
    if x.ndim not in (1, 2):
        return unpack(x.data, name, row_flags, lookups)
    time = find_time_dimension(x, name)
    time = x.dims[0] if time is None else time
    x = x.transpose(time, ...)
    if x.ndim == 1:
        columns = None if x.name is None else [x.name]
    else:
        columns = x[x.dims[1]].values.tolist()
    return unpack(x.data, name, row_flags, lookups)[0], time_labels(x, time, name), columns
