"""Annual or monthly values from finer ones."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._errors import notice
from gpu_npcp._input.time.labels import holds_dates, plain_index
from gpu_npcp._input.time.spacing import as_times

_ENOUGH = {"mean": 0.9, "max": 0.9, "min": 0.9, "sum": 1.0}
"""The share of a period that its values must cover. Any gap would make a sum too small."""
_NEIGHBOURS = 61
"""The days with readings, or the months, among which the usual spacing is judged."""
_UNEVEN = 2
"""Readings that are so many times as dense as others follow another schedule."""


class Schedule(NamedTuple):
    """How the rows of a series cover the periods in which they fall."""

    how: str
    periods: Array
    """Those periods, as places in `Periods.all`."""
    starts: Array
    """The first row of each."""
    needed: Array
    """The time that each must have covered."""
    covers: Array
    """The time that each row covers."""
    weights: Array
    """Of each row in a mean."""

    def reduce(self, values: Array) -> Array:
        """Reduce (rows, any) values to a row for each period, with NaN where too many are."""
        present = ~np.isnan(values)
        if self.how in ("max", "min"):
            found = (np.fmax if self.how == "max" else np.fmin).reduceat(values, self.starts)
        elif self.how == "sum":
            found = np.add.reduceat(np.where(present, values, 0), self.starts)
        else:
            weights = self.weights[:, None]
            found = np.add.reduceat(np.where(present, values, 0) * weights, self.starts)
            found /= np.maximum(np.add.reduceat(present * weights, self.starts), 1e-300)
        covered = np.add.reduceat(present * self.covers[:, None], self.starts)
        return np.where(covered >= self.needed[:, None], found, np.nan)

    @property
    def complete(self) -> Array:
        """Which periods would have a value if every row had one."""
        return np.asarray(np.add.reduceat(self.covers, self.starts) >= self.needed)

    @property
    def sizes(self) -> Array:
        """The rows in each period."""
        return np.diff(self.starts, append=len(self.covers))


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
        self._how = how
        self._every = every or "year"
        self._said_uneven = False
        size, first = (12, (year_starts or 1) - 1) if self._every == "year" else (1, 0)
        year, month, day = _calendar_fields(index)
        self._months = 12 * year + month - 1
        self._fresh = ~index.duplicated()
        if how == "sum" and not self._fresh.all():
            raise ValueError(
                f"the time {index[self._fresh.argmin()]} repeats, and a sum would count it twice; "
                'mend the file, or give aggregate="mean"'
            )
        numbers, self._of_row = np.unique((self._months - first) // size, return_inverse=True)
        self._calendar = getattr(index[0], "calendar", None)
        self._month_edges = np.array([numbers, numbers + 1]) * size + first
        self._day_edges = _first_days(self._month_edges, self._calendar)
        self._days = _first_days(self._months, self._calendar) + day - 1
        self.all = pd.Index(numbers + (first > 0), name="year")
        """The labels of the periods that have any row."""
        if size == 1:
            self.all = pd.PeriodIndex.from_ordinals(numbers - 12 * 1970, freq="M", name="month")
        if np.median(np.bincount(self._of_row, self._fresh)) < 2:
            advice = 'give every="year"' if size == 1 else "leave it out"
            raise ValueError(
                f'aggregate="{how}" needs several rows in each {self._every}; most have one, '
                f"so {advice}"
            )

    def schedule(self, rows: Array | slice = slice(None)) -> Schedule:
        """Return the schedule of a series that has these of the times.

        A day with readings covers the time to the next such day, or the usual step if that is much
        further off. Its readings share that, and cover less if they are fewer than usual.
        """
        periods, starts = np.unique(self._of_row[rows], return_index=True)
        fresh = self._fresh[rows]
        slots, edges = self._slots(rows)
        distinct, slot_of = np.unique(slots, return_inverse=True)
        lengths = np.diff(edges[:, periods], axis=0)[0]
        gaps = np.diff(distinct)
        counts = np.bincount(slot_of, fresh)
        gaps = np.append(gaps, gaps[-1] if len(gaps) else 1)
        steps = _usual(gaps, "lower")
        spans = np.where(gaps <= 1.5 * steps, gaps, steps)
        spans[-1] = steps[-1]
        shares = 1 / np.maximum(counts, _usual(counts, "higher"))
        step = np.maximum.reduceat(steps[slot_of], starts)
        needed = _ENOUGH[self._how] * np.maximum(lengths // step, 1) * step - 1e-6
        weights = _where_uneven((steps * shares)[slot_of], starts)
        covers = (spans * shares)[slot_of] * fresh
        found = Schedule(self._how, periods, starts, needed, covers, weights)
        self._point_out_uneven(found)
        return found

    def last_is_open(self, rows: Array) -> bool:
        """Whether these rows stop short of the end of their last period."""
        slots, edges = self._slots(rows)
        schedule = self.schedule(rows)
        reached = slots[-1] + schedule.covers[slots == slots[-1]].sum()
        return bool(reached < edges[1, schedule.periods[-1]] - 1e-6)

    def _slots(self, rows: Array | slice) -> tuple[Array, Array]:
        """Return the rows' places, and the periods' edges, in months, working days or days."""
        months = self._months[rows]
        days = self._days[rows]
        fresh = self._fresh[rows]
        if fresh.sum() > 1 and np.median(np.diff(months[fresh])) >= 1:
            return months, self._month_edges
        daily = len(days) > 20 and self._calendar is None and np.median(np.diff(days)) <= 1
        if daily and np.is_busday(days.astype("M8[D]")).all():
            days, edges = (each.astype("M8[D]") for each in (days, self._day_edges))
            return np.busday_count(days[0], days), np.busday_count(days[0], edges)
        return days, self._day_edges

    def _point_out_uneven(self, schedule: Schedule) -> None:
        sizes = schedule.sizes[schedule.complete]
        periods = schedule.periods[schedule.complete]
        if len(sizes) and sizes.max() >= _UNEVEN * sizes.min() and not self._said_uneven:
            self._said_uneven = True
            fewest, most = (
                f"{sizes[at]:,} in {self.all[periods[at]]}"
                for at in (sizes.argmin(), sizes.argmax())
            )
            notice(
                f"the number of readings in a {self._every} varies, from {fewest} to {most}, and "
                f"that alone can change the {self._how}"
            )

    def check_complete(self, kept: Array, lacking: Array) -> None:
        """Take flags for `all`: those in which some series has a value, and some has none."""
        rule = "values throughout"
        if self._how != "sum":
            rule = f"values for {_ENOUGH[self._how]:.0%} of its time"
        if not kept.any():
            advice = 'give every="month"' if self._every == "year" else "leave out aggregate=..."
            if self._how == "sum":
                advice = 'aggregate="mean" allows some gaps'
            raise ValueError(f"no {self._every} has {rule}, as a {self._how} needs; {advice}")
        count = int(lacking.sum())
        if count:
            names = ", ".join(map(str, self.all[lacking][:8])) + (", ..." if count > 8 else "")
            notice(
                f"a {self._every} needs {rule} to give a {self._how}; left out as incomplete: "
                f"{names} ({count:,} in all)"
            )


def _calendar_fields(index: Any) -> Array:
    names = ("year", "month", "day")
    if hasattr(index, "year"):
        return np.array([getattr(index, name) for name in names], np.int64)
    return np.array([[getattr(each, name) for each in index] for name in names], np.int64)


def _first_days(months: Array, calendar: str | None) -> Array:
    """Return the number of each month's first day. Months count from January of the year 0."""
    if calendar is None:
        return (months - 12 * 1970).astype("M8[M]").astype("M8[D]").astype(np.int64)
    import cftime

    distinct, places = np.unique(months, return_inverse=True)
    dates = (cftime.datetime(at // 12, at % 12 + 1, 1, calendar=calendar) for at in distinct)
    return np.array([each.toordinal() for each in dates])[places].reshape(months.shape)


def _usual(values: Array, between: str) -> Array:
    """Return a running median, which follows a lasting change of schedule and ignores a gap."""
    import pandas as pd

    if (values == values[0]).all():
        return values.astype(float)
    window = pd.Series(values).rolling(_NEIGHBOURS, min_periods=1, center=True)
    return np.asarray(window.quantile(0.5, interpolation=between))


def _where_uneven(weights: Array, starts: Array) -> Array:
    """Keep the weights only in periods with a change of schedule. The others get plain means."""
    low, high = (each.reduceat(weights, starts) for each in (np.minimum, np.maximum))
    uneven = np.repeat(high > _UNEVEN * low, np.diff(starts, append=len(weights)))
    return np.where(uneven, weights, 1.0)
