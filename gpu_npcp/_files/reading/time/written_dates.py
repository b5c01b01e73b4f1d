"""Turns a column of dates into an index."""

from __future__ import annotations

import datetime
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gpu_npcp._arrays import Array
from gpu_npcp._errors import notice
from gpu_npcp._files.reading.cells import DATES
from gpu_npcp._files.reading.column import FileColumn

_CENTURY = (
    "two-digit years were placed in the last hundred years; write them in full if that is wrong"
)


@dataclass
class Times:
    labels: Any
    """A pandas index."""
    keys: Array
    """Numbers that sort in time order."""
    date_order: str | None = None
    """That of the day and the month, if the dates needed one and it is known."""


def from_index(index: Any) -> Times:
    return Times(index, np.asarray(getattr(index, "asi8", index)))


def _bad_time(column: FileColumn, row: int, problem: str) -> ValueError:
    return ValueError(
        f"{column.where(row)}, {problem}; mend it, or give time=False to keep the order of the file"
    )


def read_dates(column: FileColumn, date_order: str | None) -> Times:
    if column.parsed is not None:
        return from_index(column.parsed)
    distinct = _read_distinct(column.take(column.firsts), date_order)
    return Times(
        distinct.labels[column.classes], distinct.keys[column.classes], distinct.date_order
    )


def without_midnight(cell: str) -> str:
    return re.sub(r"[ T]0?0:00(:00)?$", "", cell)


def with_clock(dates: FileColumn, clock: FileColumn, date_order: str | None) -> Times:
    """Join a column of dates and one of times of day."""
    if dates.parsed is not None:
        clocks = (distinct := clock.take(clock.firsts)).cells
        offsets = np.array([_since_midnight(each, distinct, clocks) for each in clocks])
        return from_index(dates.parsed + offsets[clock.classes])
    texts = [f"{without_midnight(a)} {b}" for a, b in zip(dates.cells, clock.cells, strict=True)]
    return read_dates(replace(dates, codes=np.arange(len(texts)), texts=texts), date_order)


def _read_distinct(column: FileColumn, date_order: str | None) -> Times:
    forms = [
        next((name for name, form in DATES.items() if form.fullmatch(cell)), None)
        for cell in column.cells
    ]
    form = Counter(filter(None, forms)).most_common(1)[0][0]
    if set(forms) != {form}:
        row = next(row for row, found in enumerate(forms) if found != form)
        raise _bad_time(column, row, f"which is not a date like {column.cell(forms.index(form))!r}")
    if form == "words":
        return _from_words(column)
    parts = [DATES[form].findall(cell)[0] for cell in column.cells]
    if form == "week":
        return Times(pd.Index(column.cells), np.array(parts, int) @ [100, 1])
    if form in ("quarter", "month"):
        years, within = np.array([(a or d, b or c) for a, b, c, d in parts], int).T
        return _from_periods(column, form, years, within)
    first, second, third = np.array([part[:3] for part in parts], int).T
    clocks = [part[3] for part in parts]
    if form == "year first":  # USGS writes 00 for an unknown month or day
        return from_parts(column, first, np.maximum(second, 1), np.maximum(third, 1), clocks)
    if (third < 100).any():
        notice(_CENTURY)
        this_year = datetime.date.today().year
        third = np.where(third < 100, this_year - (this_year - third) % 100, third)
    readings = {"dmy": (third, second, first), "mdy": (third, first, second)}
    possible = [date_order] if date_order else [o for o in readings if readings[o][1].max() <= 12]
    if len(possible) < 2 or (first == second).all():
        likelier = "dmy" if (first > 12).sum() >= (second > 12).sum() else "mdy"
        times = from_parts(column, *readings[possible[0] if possible else likelier], clocks)
        return replace(times, date_order=possible[0] if len(possible) == 1 else None)

    one, other = (from_parts(column, *readings[order], clocks) for order in readings)
    doubt = (
        f"{column.where(int((first != second).argmax()))}, which could have the day or the "
        "month first"
    )
    advice = 'give date_order="dmy" or date_order="mdy"'
    if (one.keys.argsort(kind="stable") != other.keys.argsort(kind="stable")).any():
        raise ValueError(f"{doubt}, and the order of the rows depends on it; {advice}")
    notice(
        f"{doubt}. The order of the rows is the same, so the labels stay text; for dates, {advice}"
    )
    return Times(pd.Index(column.cells), one.keys)


def from_parts(
    column: FileColumn, years: Array, months: Array, days: Array, clocks: Sequence[str] = ()
) -> Times:
    starts = ((years - 1970) * 12 + months - 1).astype("datetime64[M]")
    dates = starts.astype("datetime64[D]") + (days - 1)
    impossible = (months < 1) | (months > 12) | (dates.astype("datetime64[M]") != starts)
    if impossible.any():
        raise _bad_time(column, int(impossible.argmax()), "where the date does not exist")
    stamps = dates.astype("datetime64[us]")
    if any(clocks):
        offsets = {clock: _since_midnight(clock, column, clocks) for clock in set(clocks)}
        stamps = stamps + np.array([offsets[clock] for clock in clocks])
        zoned = np.array([bool(re.search("[+-]", clock)) for clock in clocks])
        if (moved := zoned & (stamps.astype("datetime64[D]") != dates)).any():
            row = int(moved.argmax())
            notice(
                f"{column.where(row)}, which is labelled {pd.Timestamp(stamps[row])}: times with "
                "a zone are carried to UTC, where the date may be another"
            )
    return from_index(pd.DatetimeIndex(stamps))


def _since_midnight(clock: str, column: FileColumn, clocks: Sequence[str]) -> np.timedelta64:
    """Times with a zone are carried to UTC."""
    midnight = pd.Timestamp("2000-01-01", tz="UTC")
    text = clock if ":" in clock[:3] else clock.replace(".", ":")
    ends_day = text.startswith("24:")
    try:
        stamp = pd.to_datetime(f"2000-01-01 {'00' + text[2:] if ends_day else text}", utc=True)
    except ValueError:
        row = list(clocks).index(clock)
        raise _bad_time(column, row, f"where the time {clock} does not exist") from None
    return np.timedelta64(
        (stamp - midnight + pd.Timedelta(days=int(ends_day))).to_pytimedelta(), "us"
    )


def _from_periods(column: FileColumn, form: str, years: Array, within: Array) -> Times:
    if form == "month" and ((within - years) % 100 == 1).all():  # water years, such as 1950/51
        return Times(pd.Index(column.cells), years)
    return from_periods(column, years, within, 4 if form == "quarter" else 12)


def from_periods(column: FileColumn, years: Array, within: Array, per_year: int) -> Times:
    impossible = (within < 1) | (within > per_year)
    if impossible.any():
        raise _bad_time(column, int(impossible.argmax()), "where the date does not exist")
    ordinals = (years - 1970) * per_year + within - 1
    return from_index(pd.PeriodIndex.from_ordinals(ordinals, freq="Q" if per_year == 4 else "M"))


def _from_words(column: FileColumn) -> Times:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        short = [not re.search(r"\d{4}", cell) for cell in column.cells]
        # Spreadsheets show January 1959 as Jan-59, which must not be read as a day.
        cells = [re.sub(r"^([A-Za-z]+[- ]\d\d)$", r"1 \1", cell) for cell in column.cells]
        index = pd.to_datetime(cells, format="mixed", dayfirst=True, errors="coerce")
    if index.hasnans:
        raise _bad_time(column, int(index.isna().argmax()), "which cannot be read as a date")
    if any(short):
        notice(_CENTURY)
        future = np.array(short) & (index.year > datetime.date.today().year)
        index = index.where(~future, index - pd.DateOffset(years=100))
    return from_index(index)
