"""Takes in more rows of a collection of series whose arrangement is known."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array, RowFlags, to_host
from gpu_npcp._checks import show
from gpu_npcp._errors import notice
from gpu_npcp._input.cells import Lookups
from gpu_npcp._input.containers import unpack
from gpu_npcp._input.foreign import exportable, is_instance
from gpu_npcp._input.many_series.result_shape import Layout
from gpu_npcp._input.many_series.stacking import from_frame, from_xarray


def later_rows(
    new: Any,
    dim: Hashable,
    layout: Layout,
    shape: tuple[int, int],
    lookups: Lookups,
    row_flags: RowFlags,
) -> tuple[Array, Any]:
    """Return the (B, rows, d) values of series whose `shape` is (B, d), and any labels of the rows.

    They come as the first ones did, or as one row with no axis for time.
    """
    new = exportable(new, "rows")
    if layout.grid is not None and is_instance(new, "xarray", "DataArray", "Dataset"):
        return _of_grid(new, dim, layout, lookups, row_flags)
    if layout.names is not None:
        is_table = is_instance(new, "pandas", "DataFrame") or is_instance(
            new, "polars", "DataFrame"
        )
        if is_table:
            return _of_table(new, dim, layout.names, lookups, row_flags)
        if isinstance(new, Mapping) or is_instance(new, "pandas", "Series"):
            return _of_table(_as_frame(new), "index", layout.names, lookups, row_flags)
    values = to_host(unpack(new, "rows", row_flags, lookups)[0])
    return _of_array(values, dim, layout, shape), None


def _as_frame(row: Any) -> Any:
    """The name of a Series is its time, as with `frame.iloc[k]`."""
    import pandas as pd

    if isinstance(row, Mapping):
        return pd.DataFrame([row])
    return pd.DataFrame([row.to_numpy()], None if row.name is None else [row.name], row.index)


def _of_table(
    frame: Any, dim: Hashable, names: Any, lookups: Lookups, row_flags: RowFlags
) -> tuple[Array, Any]:
    """A series that is absent has a gap."""
    values, own = from_frame(frame, dim, row_flags, lookups)
    if own.names.equals(names):
        return to_host(values)[:, :, None], own.times
    if not (own.names.is_unique and names.is_unique and own.names.isin(names).any()):
        raise ValueError(
            f"rows must have the series of the learning sample, {show(list(names))}; "
            f"got {show(list(own.names))}"
        )
    unknown = own.names[~own.names.isin(names)]
    if len(unknown):
        notice(
            f"the series {show(list(unknown))} cannot be watched, as the learning sample lacks them"
        )
    places = own.names.get_indexer(names)
    moved = {at: lookups[place] for at, place in enumerate(places) if place in lookups}
    for place in lookups.keys() - {None}:
        del lookups[place]
    lookups.update(moved.items())
    return np.where(places[:, None] < 0, np.nan, to_host(values)[places])[:, :, None], own.times


def _of_grid(
    new: Any, dim: Hashable, layout: Layout, lookups: Lookups, row_flags: RowFlags
) -> tuple[Array, Any]:
    import xarray as xr

    grid = layout.grid
    others = [each for each in new.dims if each not in grid.dims]
    if not others:  # one row, which may still have its time as a coordinate
        scalars = [
            name for name, each in new.coords.items() if not each.ndim and name not in grid.coords
        ]
        new = new.expand_dims(dim if dim in scalars or not scalars else scalars[0])
        others = [each for each in new.dims if each not in grid.dims]
    variables = tuple(getattr(new, "data_vars", ()))
    if len(others) > 1 or set(grid.dims) - set(new.dims) or set(variables) != set(layout.columns):
        raise ValueError(
            f"rows must have the dimensions {grid.dims} of the learning sample, one for time, and "
            f"the same variables; got {tuple(new.dims)}"
        )
    try:
        new = new.sel({each: grid[each].values for each in grid.indexes if each in new.indexes})
        xr.align(new, grid, join="exact")
    except (KeyError, ValueError):
        raise ValueError(
            "rows must have every cell of the learning sample, at the same coordinates"
        ) from None
    new = (new[list(layout.columns)] if variables else new).transpose(*grid.dims, others[0])
    time = dim if dim in new.coords and new[dim].dims == (others[0],) else others[0]
    values, own = from_xarray(new, time, row_flags, lookups)
    return np.atleast_3d(to_host(values)), own.times


def _of_array(values: Array, dim: Hashable, layout: Layout, shape: tuple[int, int]) -> Array:
    count, d = shape
    cells = layout.grid.shape if layout.grid is not None else layout.shape
    cells = (count,) if cells == (-1,) else cells
    of_a_row = (*cells, d) if d > 1 else cells
    if values.shape == of_a_row:
        return values.reshape(count, 1, d)
    axis = dim if isinstance(dim, int) else 0 if layout.names is not None else len(cells)
    if layout.grid is None and -values.ndim <= axis < values.ndim:
        by_time = np.moveaxis(values, axis, 0)
        if by_time.shape[1:] in (of_a_row, (*cells, d)):
            return by_time.reshape(len(by_time), count, d).transpose(1, 0, 2)
    raise ValueError(
        f"rows must be arranged as the learning sample was, or be one row of shape {of_a_row}; "
        f"got shape {values.shape}"
    )
