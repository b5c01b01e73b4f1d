"""Puts one result for each series back into the shape in which the series came."""

from __future__ import annotations

import operator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._input.foreign import is_instance


@dataclass(frozen=True, eq=False)
class Layout:
    """How the series were arranged and labelled."""

    times: Any
    """A pandas index of the rows, or None."""
    names: Any = None
    """A DataFrame's columns."""
    grid: Any = None
    """A DataArray with the other dimensions and their coordinates."""
    shape: tuple[int, ...] = (-1,)
    """Of a plain array's other axes."""
    columns: tuple[Any, ...] = ()
    """A Dataset's variables."""

    def plane(self) -> list[tuple[Any, Array]] | None:
        """Return the name and the coordinates of each axis, if the series fill two."""
        if self.grid is not None and self.grid.ndim == 2:
            return [(dim, self.grid[dim].values) for dim in self.grid.dims]
        if len(self.shape) == 2:
            return list(zip(("row", "column"), map(np.arange, self.shape), strict=True))
        return None

    def arrange(self, values: Array, name: str) -> Any:
        """Return one value for each series as an array, a Series or a DataArray."""
        if self.grid is not None:
            # Filled afterwards, since with pyarrow xarray would make plain text of a `DateText`.
            values = _storable(values).reshape(self.grid.shape)
            found = self.grid.copy(data=np.zeros_like(values) if values.dtype == object else values)
            if values.dtype == object:
                found.values[...] = values
            return found.rename(name)
        if self.names is not None:
            import pandas as pd

            return pd.Series(values, self.names, name=name, copy=True)
        return values.reshape(self.shape)

    def labels(self, rows: Array) -> Array:
        """Return the labels of rows, where -1 gives a missing value."""
        if self.times is None:
            return rows if rows.min() >= 0 else np.where(rows < 0, np.nan, rows)
        import pandas as pd

        return pd.Series(self.times.to_flat_index()).reindex(rows).to_numpy()

    def name(self, series: int) -> str:
        """Return what a message calls one series."""
        if self.grid is not None and self.grid.ndim:
            indices = np.unravel_index(series, self.grid.shape)
            places = dict(zip(self.grid.dims, indices, strict=True))
            # A curvilinear grid has its latitudes and longitudes beside its dimensions.
            beside = [key for key, each in self.grid.coords.items() if each.ndim > 1]
            values = {dim: self.grid[dim].values[at] for dim, at in places.items()}
            values |= {key: self.grid[places][key].values[()] for key in beside}
            shown = (f"{key} {_short(value)}" for key, value in values.items())
            return f"the cell ({', '.join(shown)})"
        if self.names is not None:
            return f"series {self.names[series : series + 1].tolist()[0]!r}"
        if len(self.shape) > 1:
            return f"the cell {tuple(map(int, np.unravel_index(series, self.shape)))}"
        return f"series {series}"

    def index(self, count: int) -> Any:
        """Return a pandas index with an entry for each series."""
        import pandas as pd

        if self.grid is not None and self.grid.ndim:
            return self.grid.to_series().index
        if len(self.shape) > 1:
            return pd.MultiIndex.from_product(map(range, self.shape))
        return pd.RangeIndex(count, name="series") if self.names is None else self.names


def _short(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return f"{value:.7g}" if isinstance(value, np.floating) else str(value)


def _storable(values: Array) -> Array:
    """xarray can write cftime dates, or text with gaps, but not cftime dates with gaps."""
    if values.dtype != object:
        return values
    dated = np.array([is_instance(each, "cftime", "datetime") for each in values])
    if dated.any() and not dated.all():
        values = values.copy()
        values[dated] = list(map(DateText, values[dated]))
    return values


def _as_date(operation: Any) -> Any:
    """Let an operator act on the date, unless the other side is plain text."""

    def method(self: DateText, other: Any) -> Any:
        if type(other) is str:
            return operation(str(self), other)
        return operation(self._date, other._date if isinstance(other, DateText) else other)

    return method


class DateText(str):
    """The text of a cftime date, which has the date's attributes and compares as it does."""

    _date: Any

    def __new__(cls, date: Any) -> DateText:
        text = super().__new__(cls, date)
        text._date = date
        return text

    def __getnewargs__(self) -> tuple[Any]:
        return (self._date,)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._date, name)

    __hash__ = str.__hash__
    __eq__, __ne__, __lt__, __le__, __gt__, __ge__, __add__, __sub__ = map(
        _as_date,
        (getattr(operator, name) for name in "eq ne lt le gt ge add sub".split()),  # noqa: SIM905
    )
