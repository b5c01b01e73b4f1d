"""Takes in the covariates of a batch: some that all its series share, or some for each series."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array, RowFlags, to_host
from gpu_npcp._checks import MAX_COVARIATES, show
from gpu_npcp._errors import notice
from gpu_npcp._input.containers import unpack
from gpu_npcp._input.covariates import (
    Covariates,
    aligned,
    check_count,
    check_independent,
    named_parts,
    names_among,
    read_covariates,
)
from gpu_npcp._input.foreign import is_instance
from gpu_npcp._input.many_series.result_shape import Layout
from gpu_npcp._input.many_series.stacking import stack_series, time_of_xarray
from gpu_npcp._maths.null_model.model import NullModel

_SERIES_AT_ONCE = 1000


def pull_out_named(series: Any, given: Any) -> tuple[Any, Any]:
    """Return the series and the covariates, where `given` may name some columns or variables."""
    is_dataset = is_instance(series, "xarray", "Dataset")
    is_frame = is_instance(series, "pandas", "DataFrame") or is_instance(
        series, "polars", "DataFrame"
    )
    columns = list(series.data_vars if is_dataset else series.columns if is_frame else ())
    names = [] if given is None else names_among(given, columns, len(series), "series")
    if not names:
        return series, given
    rest = [each for each in columns if each not in names]
    tested = series[rest[0]] if is_dataset and len(rest) == 1 else series[rest]
    return tested, {name: series[name] for name in names}


def covariates_of_batch(
    given: Any, layout: Layout, shape: tuple[int, int], dim: Hashable, row_flags: RowFlags
) -> Covariates:
    """Return (B or 1, n, p) covariates for a batch whose `shape` is (B, n)."""
    found = read_batch_covariates(given, layout, shape, dim, row_flags)
    _check_each_series(found, layout)
    return found


def read_batch_covariates(
    given: Any, layout: Layout, shape: tuple[int, int], dim: Hashable, row_flags: RowFlags
) -> Covariates:
    """Return the same, even if they are too few to vary."""
    parts = dict(given.data_vars) if is_instance(given, "xarray", "Dataset") else named_parts(given)
    if parts is None:
        found = _of_one_entry(given, layout, shape, dim, row_flags)
    else:
        check_count(len(parts))
        columns = [
            _of_one_entry(each, layout, shape, dim, row_flags).values for each in parts.values()
        ]
        if any(each.shape[2] > 1 for each in columns):
            raise ValueError("each entry of given must be one covariate")
        found = Covariates(np.concatenate(np.broadcast_arrays(*columns), axis=2), tuple(parts))
    check_count(len(found.names))
    return found


def _of_one_entry(
    given: Any, layout: Layout, shape: tuple[int, int], dim: Hashable, row_flags: RowFlags
) -> Covariates:
    count, n = shape
    is_array_for_each = np.ndim(given) > 1 and not hasattr(given, "columns")
    name = getattr(given, "name", None) if is_array_for_each else None
    if is_instance(given, "xarray", "DataArray") and given.ndim > 1 and layout.grid is not None:
        values = _on_grid(given, layout, n, dim, row_flags)
    elif _has_a_column_for_each(given, layout):
        table, labels, _ = unpack(given[list(layout.names)], "given", row_flags)
        values = aligned(table, labels, layout.times, n, "series").T
    elif _is_shared(np.shape(given), n, hasattr(given, "columns")):
        shared = read_covariates(given, layout.times, n, "series", row_flags)
        return shared._replace(values=shared.values[None])
    else:
        stacked = unpack(given, "given", row_flags)[0]
        if layout.grid is None and layout.names is None and dim != "time":
            stacked = stack_series(stacked, dim, row_flags)[0]
        values = to_host(stacked)
        if values.shape[:2] != shape or values.ndim > 3:
            raise ValueError(
                f"given must have shape ({n},) or ({n}, p) for all the series, or "
                f"({count}, {n}) or ({count}, {n}, p) for each; got {np.shape(given)}"
            )
    values = values.reshape(count, n, -1)
    return Covariates(values, (name,) if name is not None else tuple(range(values.shape[2])))


def _is_shared(shape: tuple[int, ...], n: int, is_table: bool) -> bool:
    return (
        is_table
        or len(shape) < 2
        or (len(shape) == 2 and shape[0] == n and shape[1] <= MAX_COVARIATES)
    )


def _has_a_column_for_each(given: Any, layout: Layout) -> bool:
    """Whether it is a table whose columns are named as the series are."""
    if layout.names is None or not hasattr(given, "columns"):
        return False
    lacking = [each for each in layout.names if each not in given.columns]
    if lacking and len(lacking) < len(layout.names):
        raise ValueError(
            f"given has a column for some of the series, but none for {show(lacking)}; give one "
            "for each, or name the covariates that all share differently"
        )
    return not lacking


def _on_grid(given: Any, layout: Layout, n: int, dim: Hashable, row_flags: RowFlags) -> Array:
    """Return the (B, n) values of a DataArray, at the grid's own cells and times."""
    import xarray as xr

    time, labels = time_of_xarray(given, dim)
    foreign = set(given.dims) - {time, *layout.grid.dims}
    if foreign:
        raise ValueError(
            f"given has dimensions that series lacks: {show(sorted(map(str, foreign)))}"
        )
    try:
        given = given.sel(
            {each: layout.grid[each] for each in given.indexes if each in layout.grid.indexes}
        )
        given = xr.broadcast(*xr.align(given, layout.grid, join="exact"))[0]
    except (KeyError, ValueError):
        raise ValueError("given must have every cell of series, at the same coordinates") from None
    by_time = given.transpose(time, *layout.grid.dims).data
    values, _, _ = unpack(by_time, "given", row_flags)
    table = to_host(values).reshape(given.sizes[time], -1)
    return aligned(table, labels, layout.times, n, "series").T


def _check_each_series(covariates: Covariates, layout: Layout) -> None:
    """Refuse covariates that are infinite, or that are constant or collinear in every series."""
    values, names = covariates
    if np.isinf(values).any():
        raise ValueError("given must be finite; it has an infinite value")
    usable = np.flatnonzero((np.isfinite(values).sum(axis=1) > 0).all(axis=1))
    if not len(usable):
        raise ValueError("given has a covariate whose values are all missing")
    is_faulty = np.zeros(len(usable), bool)
    for start in range(0, len(usable), _SERIES_AT_ONCE):
        model = _of_complete_rows(values[usable[start : start + _SERIES_AT_ONCE]])
        is_faulty[start : start + _SERIES_AT_ONCE] = (
            np.abs(model.basis).sum(axis=1).min(axis=1) == 0
        )
    if is_faulty.all():
        check_independent(_of_complete_rows(values[usable[:1]]), names)
    if is_faulty.any():
        notice(
            f"in {is_faulty.sum():,} of {len(values):,} series, such as "
            f"{layout.name(int(usable[is_faulty.argmax()]))}, a covariate is constant or collinear "
            "with the others, and so explains nothing"
        )


def _of_complete_rows(values: Array) -> NullModel:
    """A row with a gap repeats the first complete row, which keeps every linear dependence."""
    is_complete = ~np.isnan(values).any(axis=2, keepdims=True)
    first = np.take_along_axis(values, is_complete.argmax(axis=1, keepdims=True), axis=1)
    return NullModel(
        values.shape[1], covariates=np.nan_to_num(np.where(is_complete, values, first))
    )
