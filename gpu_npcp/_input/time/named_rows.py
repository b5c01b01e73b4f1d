"""Finds the rows that the labels of `at` and `between` name."""

from __future__ import annotations

import bisect
import contextlib
import datetime
import numbers
import re
from typing import Any, NamedTuple

import numpy as np

from gpu_npcp._checks import show
from gpu_npcp._input.foreign import is_instance
from gpu_npcp._input.time.labels import could_be_years, format_label, holds_dates, plain_index
from gpu_npcp._input.time.spacing import as_times

_ISO = re.compile(r"(\d{1,4})(?:-(\d\d?)(?:-(\d\d?))?)?")
_YEAR_LAST = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?\b.*")
_FIELDS = ("year", "month", "day", "hour", "minute", "second", "microsecond")
_ROUNDING_OF_YEARS = 0.01
"""Files round decimal years, so that February may start at .08."""

Fields = tuple[int, ...]
"""The year, the month and so on, as far as they are given."""


class Covered(NamedTuple):
    """The slice of the rows that a label covers. It is empty for a label between two rows."""

    start: int
    stop: int


def window_rows(labels: Any, n: int, at: Any, between: tuple[Any, Any] | None) -> tuple[int, int]:
    """Return the first and the last of the n rows as given that may be the first after a change."""
    if between is None:
        first = last = _rows_of("at", at, labels, n).start
        subject = f"at={_shown(at)}"
    else:
        lower, upper = (_rows_of("between", each, labels, n) for each in between)
        first = lower.start
        last = max(upper.start, upper.stop - 1)
        subject = f"between=({_shown(between[0])}, {_shown(between[1])})"
    if first > last:
        raise ValueError(f"{subject} is reversed; give the earlier label first")
    if not last:
        raise ValueError(
            f"{subject} names the first row, so there is none before the change; "
            "give the label of the first row after it"
        )
    return max(first, 1), last


def _shown(label: Any) -> str:
    return show(label) if isinstance(label, numbers.Number) else f'"{format_label(label)}"'


def _rows_of(name: str, label: Any, labels: Any, n: int) -> Covered:
    import pandas as pd

    is_unlabelled = labels is None or isinstance(labels, range)
    index = pd.RangeIndex(n) if is_unlabelled else plain_index(labels)
    times = as_times(index)
    is_ordered = times is not None and times.is_monotonic_increasing
    rows = None if is_ordered and times is index else _equal_to(label, index)
    if rows is None and is_ordered:
        with contextlib.suppress(ValueError, TypeError, OverflowError):
            rows = _among_times(label, times, is_unlabelled)
    span = f"{format_label(index[0])} to {format_label(index[-1])}"
    if rows is None and is_unlabelled:
        raise ValueError(
            f"the rows have no labels, so {name} counts them, from {span}; got {_shown(label)}"
        )
    if rows is None:
        advice = '; write a date as "2005-01-31"' if is_ordered and holds_dates(times) else ""
        raise ValueError(
            f"{name} must be like the labels of the rows, which run from {span}; "
            f"got {_shown(label)}{advice}"
        )
    if rows.stop == 0 or rows.start == n:
        kind = "rows" if is_unlabelled else "labels"
        raise ValueError(
            f"{name} must lie within the record, whose {kind} run from {span}; got {_shown(label)}"
        )
    return rows


def _plain(part: Any) -> Any:
    return part.item() if isinstance(part, np.generic) else part


def _equal_to(label: Any, index: Any) -> Covered | None:
    text = format_label(tuple(map(_plain, label)) if isinstance(label, tuple) else label)
    found = [row for row, each in enumerate(index.tolist()) if format_label(each) == text]
    return Covered(found[0], found[-1] + 1) if found else None


def _among_times(label: Any, times: Any, is_unlabelled: bool) -> Covered | None:
    import pandas as pd

    if holds_dates(times):
        return _among_dates(label, times)
    if times.dtype.kind == "m":
        return None if _number(label) is not None else _within(times, *[pd.Timedelta(label)] * 2)
    number = _number(label)
    if number is not None:
        return _within(times, number, number)
    if is_unlabelled or not could_be_years(times):
        return None
    first, last = _span(label, any_calendar=False)
    slack = min(_ROUNDING_OF_YEARS, np.median(np.diff(times)) / 4)
    start = _decimal_year(*(*first, 1, 1)[:3])
    end = _decimal_year(*(*last, *(12, 31)[len(last) - 1 :])[:3])
    return _within(times, start - slack, max(start + slack, end - slack))


def _within(times: Any, start: Any, end: Any) -> Covered:
    return Covered(int((times < start).sum()), int((times <= end).sum()))


def _number(label: Any) -> float | None:
    if isinstance(label, str):
        with contextlib.suppress(ValueError):
            label = int(label) if label.isdecimal() else float(label)
    is_number = isinstance(label, numbers.Real) and not isinstance(label, np.timedelta64)
    return label if is_number and label == label else None


def _decimal_year(year: int, month: int, day: int) -> float:
    return year + (month - 1 + (day - 1) / 31) / 12


def _fields(date: Any) -> Fields:
    return tuple(getattr(date, name, 0) for name in _FIELDS)


def _among_dates(label: Any, dates: Any) -> Covered:
    """Dates are compared field by field, which serves every calendar."""
    import pandas as pd

    if isinstance(label, str) and re.search(r":\d\d(Z|[+-]\d\d:?\d\d)$", label):
        label = pd.Timestamp(label)
    if getattr(label, "tzinfo", None) and getattr(dates, "tz", None):
        return _within(dates, label, label)
    first, last = _span(label, is_instance(dates[0], "cftime", "datetime"))
    starts = ends = dates
    if isinstance(dates, pd.PeriodIndex):
        starts, ends = (dates.asfreq("s", how) for how in ("start", "end"))
    return Covered(
        bisect.bisect_left(ends, first, key=lambda each: _fields(each)[: len(first)]),
        bisect.bisect_right(starts, last, key=lambda each: _fields(each)[: len(last)]),
    )


def _span(label: Any, any_calendar: bool) -> tuple[Fields, Fields]:
    """Return the first and the last moment of a label. Midnight stands for its whole day."""
    import pandas as pd

    number = _number(label)
    if number is not None and number % 1:
        moment = datetime.date(int(number), 1, 1) + datetime.timedelta(365 * (number % 1))
        return _span(moment, any_calendar)
    if number is not None or isinstance(label, str):
        text = str(label if number is None else int(number)).strip()
        parts = _ISO.fullmatch(text)
        if parts:
            fields = tuple(int(each) for each in parts.groups() if each)
            year, month, day = (*fields, 1, 1)[:3]
            datetime.date(year or 1, month, min(day, 28) if any_calendar and day <= 30 else day)
            return fields, fields
        if _YEAR_LAST.fullmatch(text) or not re.search(r"\d{4}", text):
            raise ValueError("the order of its day and month, or its year, would be a guess")
        label = pd.Period(text)
    if isinstance(label, pd.Period):
        first, last = (_fields(label.asfreq("s", how))[:6] for how in ("start", "end"))
        return first, last
    if isinstance(label, np.datetime64):
        return _span(str(label), any_calendar)
    if not (isinstance(label, datetime.date) or is_instance(label, "cftime", "datetime")):
        raise TypeError("it is no date")
    fields = _fields(label)
    fields = fields if any(fields[3:]) else fields[:3]
    return fields, fields
