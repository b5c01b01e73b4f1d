"""Decides which column gives the time, and which columns are data."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gpu_npcp._arrays import Array
from gpu_npcp._errors import notice
from gpu_npcp._files.reading import dates
from gpu_npcp._files.reading.cells import CLOCK, Kind
from gpu_npcp._files.reading.dates import Times
from gpu_npcp._files.reading.layout import Column
from gpu_npcp._files.reading.numbers import NumberReader
from gpu_npcp._input.times import (
    MONTHS,
    PARTS,
    calendar_part,
    could_be_years,
    is_monotone,
    names_time,
    plain_name,
)

_RANK = re.compile(r"(.* )?(rank|rang|ranking|return period|plotting position)( .*)?")
_CODE = re.compile(r"(.* )?(cd|code|flag|qc|qa|id|no|nr)|index|idx|row|unnamed( \d+)?")
_ENOUGH_ROWS = 8
"""With fewer, data could count up by chance."""


def find(columns: Sequence[Column], name: object, argument: str) -> Column:
    """Return the column of that name in any case, or at that position from 1."""
    wanted = " ".join(str(name).split()).casefold()
    for column in columns:
        if " ".join(column.name.split()).casefold() == wanted:
            return column
    if wanted.isdecimal() and 1 <= int(wanted) <= len(columns):
        return columns[int(wanted) - 1]
    names = ", ".join(column.name for column in columns)
    raise ValueError(f"{argument} names {name!r}, but the columns are {names}")


def _is_regular(values: Array) -> bool:
    """Whether the distinct values are, but for gaps, equally spaced, and seldom repeat."""
    present = values[~np.isnan(values)]
    steps = np.diff(np.unique(present))
    if len(present) < _ENOUGH_ROWS or len(steps) < 0.9 * len(present) - 1:
        return False
    return bool(np.isclose(steps, np.median(steps), rtol=0.02, atol=0).mean() >= 0.85)


def _could_be_years(values: Array) -> bool:
    return bool(np.nanmin(values) >= 1000 and np.nanmax(values) <= 2500)


def _looks_like_time(values: Array) -> bool:
    """Judge by the values alone: a count or years in order, or a run of years in any order."""
    if np.isnan(values).mean() > 0.2 or len(values) < _ENOUGH_ROWS:
        return False
    years = _could_be_years(values)
    if not is_monotone(values):
        return years and _is_regular(values)
    return _is_regular(values) or could_be_years(values)


def find_time_column(
    columns: Sequence[Column], numbers: NumberReader, asked_for: Sequence[Column]
) -> Column | None:
    dated = [column for column in columns if column.kind == Kind.DATE]
    if dated:
        return min(dated, key=lambda column: np.sum(column.kinds == Kind.MISSING))
    numeric = [
        c for c in columns if c.kind == Kind.NUMBER and np.mean(c.kinds == Kind.MISSING) < 0.5
    ]
    named = [column for column in numeric if names_time(column.name)]
    named.sort(key=lambda column: -len(set(column.cells)))  # a decimal year before the year
    for column in named:
        values = numbers.loosely(column)
        if (
            is_monotone(values)
            or _is_regular(values)
            or _could_be_years(values)
            or _compact(values)
        ):
            return column
    for column in named:
        if not any(column is each for each in asked_for) and calendar_part(column.name) is None:
            raise ValueError(
                f"column {column.name!r} is named like a time, but its values are out of order and "
                f'irregular; give time="{column.name}" to sort by it, or time=False to keep '
                "the order"
            )
    unnamed = [
        (not _could_be_years(values), position, column)
        for position, column in enumerate(numeric)
        if not _RANK.fullmatch(plain_name(column.name))
        and not any(column is each for each in asked_for)
        and _looks_like_time(values := numbers.loosely(column))
    ]
    if unnamed:
        return min(unnamed)[2]
    for column in numeric if len(numeric) > 1 and not asked_for else ():
        values = numbers.loosely(column)
        if (
            len(set(values)) == len(values) >= 12
            and is_monotone(values)
            and not reason_to_skip(column, values)
        ):
            raise ValueError(
                f"column {column.name!r} never turns back, so it is a time or the rows are sorted "
                f'by it; give time="{column.name}" if it is a time, or else name the columns=...'
            )
    return None


def _compact(values: Array) -> bool:
    """Whether the numbers are dates such as 19980115."""
    present = values[~np.isnan(values)]
    return _could_be_years(present // 10_000) and bool(
        np.isin(present // 100 % 100, range(1, 13)).all()
        and np.isin(present % 100, range(1, 32)).all()
    )


def read_times(
    column: Column, columns: Sequence[Column], numbers: NumberReader, date_order: str | None
) -> tuple[Times, list[Column]]:
    """Return the times, with the columns they come from: repeated ones may need finer parts."""
    gaps = column.kinds == Kind.MISSING
    if gaps.any():
        raise ValueError(
            f"the time column {column.name!r} has no value on line {column.lines[gaps.argmax()]}; "
            "fill it in, or give time=False to keep the order of the file"
        )
    repeats = len(set(column.cells)) < len(column.cells)
    if column.kind == Kind.WORD:  # names have no order of their own
        return Times(pd.Index(column.cells), np.arange(len(column.cells))), [column]
    if column.kind == Kind.DATE:
        for other in columns if repeats and ":" not in column.cells[0] else ():
            if all(re.fullmatch(CLOCK, cell) for cell in other.cells):
                cells = [f"{a} {b}" for a, b in zip(column.cells, other.cells, strict=True)]
                joined = Column(column.name, cells, column.kinds, column.lines)
                return dates.read_dates(joined, date_order), [column, other]
        return dates.read_dates(column, date_order), [column]

    values = numbers.strictly(column)
    if (
        plain_name(column.name) in ("date", "datum")
        and values.min() > 2500
        and values.max() < 80_000
    ):
        notice(f"the numbers in column {column.name!r} were read as a spreadsheet's serial dates")
        stamps = pd.to_datetime(values, unit="D", origin="1899-12-30").round("s")
        return dates.from_index(stamps), [column]
    whole = (
        values.astype(np.int64) if (values % 1 == 0).all() and abs(values).max() < 2**53 else None
    )
    if whole is None:
        return dates.from_index(pd.Index(values)), [column]
    if _compact(values):
        return dates.from_parts(column, whole // 10_000, whole // 100 % 100, whole % 100), [column]
    parts = {
        part: other
        for other in columns[::-1]
        if (part := calendar_part(other.name)) and other is not column
    }
    finer = {part: _read_part(other, numbers) for part, other in parts.items() if repeats}
    found = {part: part_values for part, part_values in finer.items() if part_values is not None}
    if not found:
        return dates.from_index(pd.Index(whole)), [column]
    used = [part for part in PARTS if part in found]
    if used == ["month", "day"]:
        times = dates.from_parts(parts["day"], whole, found["month"], found["day"])
    elif used in (["month"], ["quarter"]):
        times = dates.from_periods(
            parts[used[0]], whole, found[used[0]], 12 if "month" in used else 4
        )
    else:
        keys = np.column_stack([whole, *(found[part] for part in used)])
        labels = pd.Index([" ".join(map(str, key)) for key in keys.tolist()])
        times = Times(labels, np.unique(keys, axis=0, return_inverse=True)[1].ravel())
    return times, [column, *(parts[part] for part in used)]


def _read_part(column: Column, numbers: NumberReader) -> Array | None:
    """Return the months, days or the like, or None if the name misleads, as "mm" of rain does."""
    if all(cell[:3].lower() in MONTHS for cell in column.cells):
        return np.array([MONTHS.index(cell[:3].lower()) + 1 for cell in column.cells])
    values = numbers.loosely(column)
    most = {"month": 12, "quarter": 4, "week": 53, "hour": 24, "minute": 59}.get(
        calendar_part(column.name) or "", 366
    )
    return values.astype(np.int64) if np.isin(values, range(most + 1)).all() else None


def reason_to_skip(column: Column, values: Array) -> str | None:
    """Say why a column is no data to test, given its loosely read values in time order."""
    name, present = plain_name(column.name), values[~np.isnan(values)]
    if column.kind != Kind.NUMBER or not len(present):
        return {Kind.DATE: "dates", Kind.MISSING: "empty"}.get(column.kind, "text")
    whole = bool((present % 1 == 0).all())
    if len(present) <= len(values) / 2:
        return "mostly empty"
    if _RANK.fullmatch(name):
        return "a rank"
    if names_time(column.name) or (
        calendar_part(column.name) and name not in ("mm", "q") and whole
    ):
        return "time"
    if _CODE.fullmatch(name) and whole:
        return "a code or row number"
    if _looks_like_time(values) and is_monotone(values):
        return "counts time or rows"
    return "a rank or row number" if _are_ranks(present) else None


def _are_ranks(values: Array) -> bool:
    """Whether the values are their own ranks, from any start, under a usual rule for ties."""
    if len(values) < _ENOUGH_ROWS or len(set(values)) <= len(values) / 2:
        return False
    low, high = (np.searchsorted(np.sort(values), values, side) for side in ("left", "right"))
    return any(np.ptp(values - ranks) == 0 for ranks in (low, high, (low + high) / 2))
