"""Annual or monthly values from finer ones."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._errors import notice
from gpu_npcp._input.clock import as_times
from gpu_npcp._input.times import holds_dates, plain_index

_ENOUGH = {"mean": 0.9, "max": 0.9, "min": 0.9, "sum": 1.0}
"""The share of its rows that a period must have. Any gap would make a sum too small."""


class Periods:
    """The years or months of some times in order. A year is named for the one in which it ends."""

    def __init__(self, times: Any, how: str, every: str | None, year_starts: int | None) -> None:
        import pandas as pd

        index = as_times(plain_index(times))
        if index is None or not holds_dates(index):
            raise ValueError(
                f'aggregate="{how}" needs rows with dates; time=... names their columns, '
                'date_order=... settles their order, and layout="months" unrolls a table of months'
            )
        self._how, self._every = how, every or "year"
        size, first = (12, (year_starts or 1) - 1) if self._every == "year" else (1, 0)
        fields = [getattr(index, name, None) for name in ("year", "month")]
        if fields[0] is None:
            fields = [[getattr(each, name) for each in index] for name in ("year", "month")]
        months = 12 * np.asarray(fields[0], np.int64) + np.asarray(fields[1]) - 1
        numbers, self._starts = np.unique((months - first) // size, return_index=True)
        self._fresh = ~index.duplicated()
        if how == "sum" and not self._fresh.all():
            raise ValueError(
                f"the time {index[self._fresh.argmin()]} repeats, and a sum would count it twice"
            )
        expected = _expected_rows(index.unique(), months[self._fresh], numbers * size + first, size)
        if expected.max() < 2:
            raise ValueError(f'aggregate="{how}" needs several rows in each {self._every}; got one')
        self._needed = np.ceil(_ENOUGH[how] * expected - 1e-9)
        self._kept = np.add.reduceat(self._fresh.astype(int), self._starts) >= self._needed
        self._all = pd.Index(numbers + (first > 0), name="year")
        if size == 1:
            self._all = pd.PeriodIndex.from_ordinals(numbers - 12 * 1970, freq="M", name="month")
        self.labels = self._all[self._kept]
        """Of the periods that the times cover well enough."""
        if not len(self.labels):
            raise ValueError(f"no {self._every} has {self._rule}, so none can give a {how}")

    @property
    def _rule(self) -> str:
        return "all its values" if self._how == "sum" else f"{_ENOUGH[self._how]:.0%} of its values"

    def of(self, values: Array) -> Array:
        """Reduce (n, any) values to a row for each of `labels`, with NaN where too many are."""
        present = ~np.isnan(values)
        counts = np.add.reduceat(present & self._fresh[:, None], self._starts, dtype=np.int64)
        if self._how in ("max", "min"):
            found = (np.fmax if self._how == "max" else np.fmin).reduceat(values, self._starts)
        else:
            found = np.add.reduceat(np.where(present, values, 0), self._starts)
        if self._how == "mean":
            found /= np.maximum(np.add.reduceat(present, self._starts, dtype=np.int64), 1)
        return np.where(counts >= self._needed[:, None], found, np.nan)[self._kept]

    def point_out_incomplete(self, lacking: Any = None) -> None:
        """`lacking` flags those of `labels` that some series has too many gaps in."""
        dropped = ~self._kept
        dropped[self._kept] = False if lacking is None else lacking
        if dropped.any():
            names = ", ".join(map(str, self._all[dropped][:8])) + ", ..." * int(dropped.sum() > 8)
            notice(
                f"a {self._every} needs {self._rule} to give a {self._how}; left out as "
                f"incomplete: {names} ({dropped.sum():,} in all)"
            )


def _expected_rows(index: Any, months: Array, starts: Array, size: int) -> Array:
    """Return how many rows at the usual step fit in `size` months from each of `starts`."""
    import pandas as pd

    if len(months) < 2 or np.median(np.diff(months)) >= 1:
        return np.full(
            len(starts), size // max(1, np.median(np.diff(months)) if len(months) > 1 else 12)
        )
    points = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    step = pd.to_timedelta(np.asarray(points[1:] - points[:-1])).median() / pd.Timedelta(days=1)
    edges = np.array([starts, starts + size])
    if calendar := getattr(points[0], "calendar", None):
        import cftime

        day = np.vectorize(
            lambda at: cftime.datetime(at // 12, at % 12 + 1, 1, calendar=calendar).toordinal()
        )
        return np.floor(np.diff(day(edges), axis=0)[0] / step + 1e-6)
    first, stop = (edges - 12 * 1970).astype("M8[M]").astype("M8[D]")
    working = step <= 1 and len(points) > 20 and pd.DatetimeIndex(points).day_of_week.max() < 5
    days = np.busday_count(first, stop) if working else (stop - first).astype(int)
    return np.floor(days / step + 1e-6)
