"""Two ways to hold many series that each use some of n rows. A batch is tested from either."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpu_npcp import _arrays
from gpu_npcp._arrays import Array, BackendArray, RowFlags, device_of, take_rows

_SERIES_SAMPLED = 1000
_VALUES_SAMPLED = 1 << 22


class UnwantedGap(ValueError):
    """Its arguments are the series and the row. Whoever knows their labels reports it."""


class WithGaps:
    """(B, n, d) values, of which the rows without a missing value count."""

    def __init__(self, values: BackendArray, nan_policy: str, row_flags: RowFlags) -> None:
        if isinstance(values, np.ndarray) and np.isfinite(values).all():
            flags = np.zeros(values.shape[:2], np.uint8)
        else:
            flags = _arrays.flags_of(values, row_flags)
        self._values = values
        self._usable = flags & _arrays.MISSING == 0
        if nan_policy == "raise" and not self._usable.all():
            raise UnwantedGap(*np.argwhere(~self._usable)[0].tolist())
        _, self.n, self.columns = values.shape
        self.lengths = self._usable.sum(axis=1)
        self.device = device_of(values)
        self.infinite = (flags & _arrays.INFINITE).any(axis=1)
        """Which series have an infinite value."""

    def rows(self, series: Array) -> Array:
        """Return the (len(series), length) rows of series that have one length."""
        if self.lengths[series[0]] == self.n:
            return np.broadcast_to(np.arange(self.n), (len(series), self.n))
        return np.nonzero(self._usable[series])[1].reshape(len(series), -1)

    def take(self, series: Array, rows: Array) -> BackendArray:
        values = self._values
        n = self.n
        d = self.columns
        if isinstance(values, np.ndarray):
            return values[series] if rows.shape[1] == n else values[series[:, None], rows]
        flat = (series[:, None] * n + rows).ravel()
        return take_rows(values.reshape(-1, d), flat).reshape(*rows.shape, d)


@dataclass(frozen=True, eq=False)
class EndToEnd:
    """Series of one column, one after another and without their gaps.

    Stations with times of their own would leave a table of all the times almost empty.
    """

    values: Array
    places: Array
    """The row of each value. Within a series they increase."""
    edges: Array
    """(B + 1,): where each series starts, and the last one stops."""
    n: int

    columns = 1
    device = None

    @property
    def lengths(self) -> Array:
        return np.diff(self.edges)

    @property
    def infinite(self) -> Array:
        return np.diff(np.searchsorted(np.flatnonzero(np.isinf(self.values)), self.edges)) > 0

    def _entries(self, series: Array) -> Array:
        length = self.edges[series[0] + 1] - self.edges[series[0]]
        return self.edges[series, None] + np.arange(length)

    def rows(self, series: Array) -> Array:
        return self.places[self._entries(series)]

    def take(self, series: Array, rows: Array) -> Array:
        return self.values[self._entries(series), None]

    def part(self, start: int, stop: int) -> EndToEnd:
        """Return the series from `start` up to `stop`."""
        edges = self.edges[start : stop + 1]
        entries = slice(edges[0], edges[-1])
        return EndToEnd(self.values[entries], self.places[entries], edges - edges[0], self.n)

    def sample(self) -> Array:
        """Return some series that can speak for all, as (some, longest, 1) values with gaps."""
        lengths = self.lengths
        longest = max(1, int(lengths.max()))
        count = min(_SERIES_SAMPLED, max(1, _VALUES_SAMPLED // longest))
        chosen = np.arange(len(lengths))[:: max(1, len(lengths) // count)]
        padded = np.full((len(chosen), longest, 1), np.nan)
        for at, each in enumerate(chosen):
            padded[at, : lengths[each], 0] = self.part(each, each + 1).values
        return padded
