"""Reads from the labels of the rows how much time passes between them, and the calendar."""

from __future__ import annotations

import contextlib
import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._input.foreign import is_instance
from gpu_npcp._input.time.labels import (
    MONTHS,
    calendar_part,
    could_be_years,
    holds_dates,
    names_time,
    plain_index,
    plain_name,
)

_YEAR = 365.2425
_YEARS = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366}
_QUARTER = re.compile(r"\d{4}-?Q[1-4]")
_WEEK = re.compile(r"(\d{4})(?:-?W|[ ]|(?=\d\d$))(\d\d?)")
_ISO_DATE = re.compile(r"\d{4}[-/]\d\d.*")


class Cycle(NamedTuple):
    """A way to divide the rows, as given, into seasons."""

    name: str
    seasons: Array
    period: int | None = None
    """The seasons of a whole cycle, unless they are the user's labels."""
    slots: Array | None = None
    bins: int = 0
    """As `detection.cycle_pvalues` takes them."""


@dataclass(frozen=True)
class Clock:
    """Each array has an entry for each row as given."""

    times: Array
    unit: str
    """Of the times, in the singular."""
    cycles: tuple[Cycle, ...] | None = None
    """Those of the calendar, from the shortest. None if the labels give no calendar."""
    weeks_of_year: Cycle | None = None
    """The seasons for a weekly cycle and a yearly one together."""
    settled: int | None = None
    """As `read_clock` takes it."""

    @property
    def ticks(self) -> Array:
        """Return the rows' places on a regular grid, so that absent rows shift no season."""
        steps = np.diff(self.times[: self.settled])
        if steps.min() > 0:
            usual = np.partition(steps, len(steps) // 2)[len(steps) // 2]
            whole = np.rint(steps / usual)
            regular = np.abs(steps / usual - whole).max() < 0.25 and whole.min() == 1
            # Working days are no grid of days with gaps.
            weekdays = self.weeks_of_year is not None and np.mean(whole > 1) > 0.15
            if regular and not weekdays and whole.sum() < 20 * len(steps):
                of_all = np.rint(np.diff(self.times) / usual)
                return np.concatenate([[0], of_all.cumsum()]).astype(np.int64)
        return np.arange(len(self.times))


def read_clock(labels: Any, n: int, settled: int | None = None) -> Clock:
    """Labels that are no times count the rows.

    With `settled`, the spacing is judged from so many first rows, and later ones move no season.
    """
    return replace(_read(labels, n, slice(settled)), settled=settled)


def _read(labels: Any, n: int, judged: slice) -> Clock:
    rows = Clock(np.arange(float(n)), "row")
    if labels is None or isinstance(labels, range):
        return rows
    index = as_times(plain_index(labels))
    if index is None or index.hasnans or not index.is_monotonic_increasing or index[0] == index[-1]:
        return rows
    if holds_dates(index):
        return _of_dates(index, judged)
    if index.dtype.kind == "m":
        days = np.asarray((index - index[0]).total_seconds()) / 86400
        within_days = np.median(np.diff(days[judged])) <= 0.5
        return Clock(days, "day", _within("daily", days, judged) if within_days else None)
    times = np.asarray(index, float)
    if could_be_years(times) and (index.name is None or names_time(index.name) or times[0] % 1):
        if not index.is_unique:  # the year of each month
            return rows
        return Clock(times - times[0], "year", _within("yearly", times, judged))
    if re.search(r"\b(years?|yr)\b", plain_name(index.name)) and index.is_unique:
        return Clock(times - times[0], "year", _within("yearly", times, judged))
    if names_time(index.name) and index.is_unique:
        return Clock(times - times[0], f"unit of {index.name}")
    # Row numbers keep their gaps when pandas drops rows.
    numbered = index.name is None and index.dtype.kind in "iu" and index.is_unique
    return Clock(times - times[0], "row") if numbered else rows


def as_times(index: Any) -> Any:
    """Return an index of dates, durations or numbers; or None."""
    import pandas as pd

    with contextlib.suppress(ValueError, TypeError, OverflowError):
        if index.nlevels > 1:
            return _from_levels(index)
        if index.inferred_type == "string":
            if all(map(_QUARTER.fullmatch, index)):
                return pd.PeriodIndex(index.str.replace("-", ""), freq="Q")
            if all(map(_ISO_DATE.fullmatch, index)):
                return pd.to_datetime(index.str.replace("/", "-").str[:19], format="ISO8601")
            return index.astype(float) if all(map(str.isdecimal, index)) else None
        if index.dtype.kind in "iu":
            for digits, form in ((2, "%Y%m"), (4, "%Y%m%d")):
                # 199912 is followed by 200001, as no count of rows is.
                if could_be_years(index // 10**digits) and np.diff(index).max() > 60:
                    return pd.to_datetime(index.astype(str), format=form)
        if holds_dates(index) or index.dtype.kind in "iufm":
            return index
    return None


def weeks_as_dates(labels: Any) -> Any:
    """Return a day within each week such as 201402 or 2014-W02, or other labels as they are.

    Agencies start their weeks on different days, so a year is just shared out among its weeks.
    Only the omnibus's search asks for this. The seeded results of tests count such labels as rows.
    """
    import pandas as pd

    if isinstance(labels, range) or not _WEEK.fullmatch(str(labels[0])):
        return labels
    index = plain_index(labels)
    parts = index.astype(str).str.extract(f"^{_WEEK.pattern}$")
    if parts.isna().any(axis=None):
        return labels
    years, weeks = parts.astype(int).to_numpy().T
    # A count of rows does not jump from 201452 to 201501.
    is_told = "W" in str(index[0]) or "week" in plain_name(index.name) or np.ptp(years) > 0
    if not (is_told and could_be_years(years) and weeks.min() > 0 and 12 < weeks.max() <= 53):
        return labels
    lengths = np.where(np.isin(years, years[weeks == 53]), 53, 52)
    days = np.floor((weeks - 0.5) / lengths * 365).astype("m8[D]")
    return pd.DatetimeIndex((years - 1970).astype("M8[Y]") + days)


def _from_levels(index: Any) -> Any:
    import pandas as pd

    levels = [plain_index(index.get_level_values(at)) for at in range(index.nlevels)]
    dated = [each for each in levels if holds_dates(each) and each.is_unique]
    if dated:
        return dated[0]
    parts = {calendar_part(each.name) or plain_name(each.name): each for each in levels}
    if "year" not in parts or not parts.keys() & {"month", "quarter"}:
        return None
    months = parts["month"] if "month" in parts else 3 * parts["quarter"] - 2
    if months.inferred_type == "string":
        months = [MONTHS.index(each[:3].lower()) + 1 for each in months]
    fields = {"year": parts["year"], "month": months, "day": parts.get("day", 1)}
    return pd.DatetimeIndex(pd.to_datetime(pd.DataFrame(fields | {"hour": parts.get("hour", 0)})))


def _of_dates(index: Any, judged: slice) -> Clock:
    """Dates count by the clock on the wall, in their own calendar."""
    import pandas as pd

    length = _YEAR
    is_model = is_instance(index[0], "cftime", "datetime")
    names = ("year", "month", "day", "hour", "minute", "second")
    if isinstance(index, (pd.DatetimeIndex, pd.PeriodIndex)):
        fields = np.array([getattr(index, name) for name in names], np.int64)
    else:
        fields = np.array([[getattr(each, name, 0) for each in index] for name in names])
    year, month, day, hour, minute, second = fields
    months = 12 * year + month - 1
    hours = (hour + (minute + second / 60) / 60) / 24
    if is_model:
        length = _YEARS.get(index[0].calendar, _YEAR)
        whole = np.array([each.toordinal() for each in index])
    else:
        whole = (months - 12 * 1970).astype("M8[M]").astype("M8[D]").astype(np.int64) + day
    days = whole - whole[0] + hours
    step = _usual_step(days[judged])
    if step < 1e-3:  # too close for a calendar to matter
        seconds = np.array([(each - index[0]).total_seconds() for each in _points(index)])
        cycles = _within("daily", days, judged) if step else None
        return Clock(seconds / (86400 * length), "year", cycles)
    if step > 25:  # months count alike, whatever their lengths
        times = (months - months[0]) / 12 if np.diff(months).all() else (days - days[0]) / length
        if step < 45:
            return Clock(times, "year", (Cycle("yearly", month - 1, 12, months, 12),))
        return Clock(times, "year", _within("yearly", times, judged))
    times = np.maximum.accumulate(days - days[0]) / length  # clocks go back in autumn
    day = np.where((month == 2) & (day == 29) & (length != 360), 28, day)
    if step > 1.5:
        period = round(length / step)
        seasons = _nearest(days / length, period, judged)
        return Clock(times, "year", (Cycle("yearly", seasons, period, months, 12),))
    daily = _within("daily", days, judged)
    within, count = (daily[0].seasons, daily[0].period or 1) if daily else (0, 1)
    weekdays = whole % 7 * count + within
    weeks = _nearest(days / length, 52, judged)
    dates = (month * 32 + day) * count + within
    return Clock(
        times,
        "year",
        (
            *daily,
            Cycle("weekly", weekdays, 7 * count, whole, 7),
            Cycle("yearly", dates, min(int(length), 365) * count, months, 12),
        ),
        Cycle("weekly and yearly", weeks * (7 * count) + weekdays, 364 * count),
    )


def _usual_step(times: Array) -> float:
    """Return the mean step, leaving out gaps and repeats."""
    steps = np.diff(times)
    middle = np.partition(steps, len(steps) // 2)[len(steps) // 2]
    return float(steps[np.abs(steps - middle) <= middle / 2].mean())


def _points(index: Any) -> Any:
    return index.to_timestamp() if hasattr(index, "to_timestamp") else index


def _nearest(cycles: Array, period: int, judged: slice) -> Array:
    """Return the season of times, in cycles, that come about `period` times a cycle."""
    offset = np.angle(np.exp(2j * np.pi * period * cycles[judged]).sum()) / (2 * np.pi)
    return np.rint(period * cycles - offset).astype(np.int64) % period


def _within(name: str, cycles: Array, judged: slice) -> tuple[Cycle, ...]:
    step = _usual_step(cycles[judged])
    if not 0 < step < 0.6:
        return ()
    period = round(1 / step)
    cycles = cycles - cycles[0]
    seasons = _nearest(cycles, period, judged)
    bins = period if period <= 24 else 12
    slots = np.floor((cycles + step / 2) * bins).astype(np.int64)
    return (Cycle(name, seasons, period, slots, bins),)
