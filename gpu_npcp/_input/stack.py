"""Turns the user's collection of series into one array, and results back into its shape."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array, BackendArray, RowFlags
from gpu_npcp._input.containers import unpack
from gpu_npcp._input.sample import check_size, warn_of_time_columns
from gpu_npcp._input.times import check_time_order
from gpu_npcp._input.values import is_instance


@dataclass(frozen=True, eq=False)
class Layout:
    """How the series were arranged and labelled."""

    times: Any
    """A pandas index of the rows, or None."""
    names: Any = None
    """A DataFrame's columns."""
    grid: Any = None
    """A DataArray with the other dimensions and their coordinates."""

    def arrange(self, values: Array, name: str) -> Any:
        """Return one value for each series as an array, a Series or a DataArray."""
        if self.grid is not None:
            return self.grid.copy(data=values.reshape(self.grid.shape)).rename(name)
        if self.names is not None:
            import pandas as pd

            return pd.Series(values, self.names, name=name, copy=True)
        return values

    def labels(self, rows: Array) -> Array:
        """Return the labels of rows, where -1 gives a missing value."""
        if self.times is None:
            return rows if rows.min() >= 0 else np.where(rows < 0, np.nan, rows)
        import pandas as pd

        return pd.Series(self.times.to_flat_index()).reindex(rows).to_numpy()

    def index(self, count: int) -> Any:
        """Return a pandas index with an entry for each series."""
        import pandas as pd

        if self.grid is not None and self.grid.ndim:
            return self.grid.to_series().index
        return pd.RangeIndex(count, name="series") if self.names is None else self.names


def stack_series(series: Any, dim: Hashable, row_flags: RowFlags) -> tuple[BackendArray, Layout]:
    """Return (B, n, d) float64 values, which may hold NaN."""
    if is_instance(series, "xarray", "DataArray", "Dataset"):
        values, layout = _from_xarray(series, dim, row_flags)
    else:
        values, times, names = unpack(series, "series", row_flags)
        if values.ndim not in (2, 3):
            advice = "; change_point_test takes a single series" if values.ndim == 1 else ""
            raise ValueError(
                f"series must have shape (B, n) or (B, n, d); got {values.shape}{advice}"
            )
        layout = Layout(times)
        if names is not None:
            import pandas as pd

            warn_of_time_columns(values, names)
            is_pandas = isinstance(series, pd.DataFrame)
            values, layout = (
                values.T,
                Layout(times, series.columns if is_pandas else pd.Index(names)),
            )
    if values.ndim == 2:
        values = (
            values[:, :, None]
            if isinstance(values, np.ndarray)
            else values.reshape(*values.shape, 1)
        )
    if not values.shape[0]:
        raise ValueError("series must hold at least one series; got none")
    check_size(values.shape[1], values.shape[2], "each of series")
    if layout.times is not None:
        check_time_order(layout.times, "series")
    return values, layout


def _from_xarray(series: Any, dim: Hashable, row_flags: RowFlags) -> tuple[BackendArray, Layout]:
    """The variables of a Dataset are the columns of each series."""
    import xarray as xr

    if dim not in series.dims:
        raise ValueError(f"dim must be one of the dimensions {tuple(series.dims)}; got {dim!r}")
    if isinstance(series, xr.Dataset):
        for name, variable in series.items():
            if set(variable.dims) != set(series.dims):
                raise ValueError(
                    f"every variable of series must have the dimensions {tuple(series.dims)}; "
                    f"{name!r} has {variable.dims}. Select the variables to test"
                )
        array = series.to_dataarray("variable").transpose(..., dim, "variable")
        inner = [dim, "variable"]
    else:
        array, inner = series.transpose(..., dim), [dim]
    outer = array.ndim - len(inner)
    coordinates = {k: v for k, v in array.coords.items() if not set(v.dims) & set(inner)}
    grid = xr.DataArray(np.zeros(array.shape[:outer], bool), coordinates, array.dims[:outer])
    values = unpack(array.data, "series", row_flags)[0].reshape(grid.size, *array.shape[outer:])
    return values, Layout(array.indexes.get(dim), grid=grid)
