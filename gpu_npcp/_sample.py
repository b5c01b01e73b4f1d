"""Turns the user's object into a validated sample."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_npcp import _backends
from gpu_npcp._arrays import as_floats, check_kind, is_instance
from gpu_npcp._backends.base import Array, BackendArray
from gpu_npcp._backends.cuda import arrays
from gpu_npcp._checks import MAX_COLUMNS, MAX_RANKS, MAX_ROWS, MIN_ROWS
from gpu_npcp._errors import notice
from gpu_npcp._summary import format_label
from gpu_npcp._times import check_time_order, names_time


@dataclass(frozen=True, eq=False)
class Sample:
    values: BackendArray
    """(n, d) float64, finite: a copy of the rows used, on the host or device they came from."""
    rows: Array
    """(n,): where those rows stood among the rows as given."""
    labels: Any
    """A pandas index or a range, with a label for each row as given."""
    columns: tuple[Hashable, ...]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"values": arrays.to_host(self.values)}

    def change_point(self, split: int) -> int:
        """Carry a split of the rows used over to the rows as given."""
        return int(self.rows[split - 1]) + 1

    def split(self, change_point: int) -> int:
        """The inverse of `change_point`."""
        return int(self.rows.searchsorted(change_point))

    def label(self, row: int) -> Any:
        """Return the label of one of the rows used."""
        label = self.labels[int(self.rows[row])]
        return label.item() if isinstance(label, np.number) else label

    def spread_profile(self, profile: Array) -> Array:
        """Return the statistic for each split of the rows as given."""
        if len(self.rows) == len(self.labels):
            return profile
        splits = np.searchsorted(self.rows, np.arange(1, len(self.labels)))
        return np.concatenate([[0.0], profile, [0.0]])[splits]


def make_sample(x: Any, nan_policy: str) -> Sample:
    shape = getattr(x, "shape", None)
    if isinstance(shape, tuple) and len(shape) in (1, 2) and not hasattr(x, "dims"):
        check_size(shape[0], shape[1] if len(shape) == 2 else 1, "x")  # before any copy is made
    values, labels, columns = unpack(x, "x")
    if values.ndim not in (1, 2):
        advice = "; batch_test takes several series" if values.ndim > 2 else ""
        raise ValueError(
            f"x must have one or two dimensions, (n,) or (n, d); got shape {values.shape}{advice}"
        )
    n, d = values.shape[0], values.shape[1] if values.ndim == 2 else 1
    check_size(n, d, "x")
    values = values.reshape(n, d)
    if labels is not None:
        check_time_order(labels, "x")
    rows = np.flatnonzero(usable_rows(values, nan_policy, "x", labels))
    if len(rows) < MIN_ROWS:
        raise ValueError(
            f"x needs at least {MIN_ROWS} rows; only {len(rows)} of {n} have no missing value"
        )
    if d > n:
        notice(f"x has more columns ({d}) than rows ({n}); it may be transposed")
    values = arrays.take_rows(values, rows)
    if columns is not None and d > 1:
        warn_of_time_columns(values, columns)
    return Sample(values, rows, range(n) if labels is None else labels, tuple(columns or range(d)))


def check_size(n: int, d: int, name: str) -> None:
    if n < MIN_ROWS:
        advice = " (rows are times: is it transposed?)" if d > max(n, MIN_ROWS) else ""
        raise ValueError(f"{name} needs at least {MIN_ROWS} rows; got {n}{advice}")
    if n > MAX_ROWS:
        raise ValueError(f"{name} may have at most {MAX_ROWS:,} rows; got {n:,}")
    if not 1 <= d <= MAX_COLUMNS:
        advice = " (rows are times: is it transposed?)" if d > n else ""
        raise ValueError(f"{name} must have from 1 to {MAX_COLUMNS:,} columns; got {d:,}{advice}")
    if n * d > MAX_RANKS:
        raise ValueError(f"{name} may have at most {MAX_RANKS:,} values; got {n:,} x {d:,}")


def unpack(x: Any, name: str) -> tuple[BackendArray, Any, list[Hashable] | None]:
    """Return the float64 values, with the row labels and the column names where there are any."""
    if is_instance(x, "xarray", "DataArray"):
        return _unpack_xarray(x, name)
    if is_instance(x, "xarray", "Dataset"):
        return _unpack_xarray(x.to_dataarray().transpose(..., "variable"), name)
    if is_instance(x, "pandas", "Series"):
        return as_floats(x, name), x.index, None if x.name is None else [x.name]
    if is_instance(x, "pandas", "DataFrame"):
        if all(dtype == np.float64 for dtype in x.dtypes):
            return x.to_numpy(np.float64), x.index, list(x.columns)
        return _stack(list(x.items()), len(x), name), x.index, list(x.columns)
    if is_instance(x, "polars", "Series"):
        return as_floats(_from_polars(x), name), None, [x.name] if x.name else None
    if is_instance(x, "polars", "DataFrame"):
        return _unpack_polars(x, name)
    if arrays.is_on_device(x):
        return _from_device(x, name), None, None
    return as_floats(x, name), None, None


def _from_device(x: Any, name: str) -> BackendArray:
    array = arrays.as_cupy(x)
    check_kind(array.dtype, name)
    if not (array.ndim and array.size):
        return array
    values = arrays.as_float64(array)
    if (
        array.dtype.kind in "iu"
        and _backends.row_flags(
            values.reshape(-1, values.shape[-1] if values.ndim > 1 else 1)
        ).any()
    ):
        raise ValueError(f"{name} has integers too large for float64; subtract a constant first")
    return values


def _stack(columns: Sequence[tuple[Hashable, Any]], n: int, name: str) -> Array:
    values = np.empty((n, len(columns)))
    for j, (title, column) in enumerate(columns):
        try:
            values[:, j] = as_floats(column, f"column {title!r} of {name}")
        except TypeError as error:
            raise TypeError(f"{error}. Leave it out, or make it the index if it is time") from None
    return values


def _from_polars(series: Any) -> Any:
    # With nulls, polars hands integers over as floats, which may round them.
    return series.to_list() if series.null_count() and series.dtype.is_integer() else series


def _unpack_polars(frame: Any, name: str) -> tuple[Array, Any, list[Hashable]]:
    """polars has no index, so a lone column of dates labels the rows."""
    times = [series for series in frame if series.dtype.is_temporal()]
    labels = None
    if len(times) == 1:
        import pandas as pd

        labels, frame = pd.Index(times[0].to_numpy(), name=times[0].name), frame.drop(times[0].name)
    columns = [(series.name, _from_polars(series)) for series in frame]
    return _stack(columns, len(frame), name), labels, list(frame.columns)


def _unpack_xarray(x: Any, name: str) -> tuple[BackendArray, Any, list[Hashable] | None]:
    if x.ndim not in (1, 2):
        return unpack(x.data, name)
    time = next((dim for dim in x.dims if names_time(dim)), x.dims[0])
    x = x.transpose(time, ...)
    if x.ndim == 1:
        columns = None if x.name is None else [x.name]
    else:
        columns = x[x.dims[1]].values.tolist()
    return unpack(x.data, name)[0], x.indexes.get(time), columns


def usable_rows(values: BackendArray, nan_policy: str, name: str, labels: Any = None) -> Array:
    """Return which rows of (..., n, d) values are complete. Raise if nan_policy says so."""
    on_host = isinstance(values, np.ndarray)
    if on_host and np.isfinite(values).all():
        return np.ones(values.shape[:-1], bool)
    found = arrays.host_row_flags(values) if on_host else _backends.row_flags(values)
    missing, infinite = found & arrays.MISSING > 0, found & arrays.INFINITE > 0

    def first(flags: Array) -> str:
        *series, row = np.argwhere(flags)[0]
        label = "" if labels is None or labels[row] == row else f" ({format_label(labels[row])})"
        return f"row {row}{label}" + (f" of series {series[0]}" if series else "")

    if infinite.any():
        raise ValueError(f"{name} must be finite; {first(infinite)} has an infinite value")
    if nan_policy == "raise" and missing.any():
        raise ValueError(
            f"{name} has a missing value (NaN or masked) in {first(missing)}, and in "
            f'{missing.sum():,} of {missing.size:,} rows in all; nan_policy="omit" leaves them out'
        )
    return ~missing


def warn_of_time_columns(values: BackendArray, columns: Sequence[Hashable]) -> None:
    for j, title in enumerate(columns):
        if isinstance(values, np.ndarray) and names_time(title):
            steps = np.diff(values[:, j])
            if steps.any() and ((steps >= 0).all() or (steps <= 0).all()):
                notice(
                    f"column {title!r} looks like time, and testing it as data gives a certain "
                    f"false change; use set_index({title!r}) or leave it out"
                )
