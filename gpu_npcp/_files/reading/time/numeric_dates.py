"""Dates whose parts are whole numbers: in columns of their own, or run together as in 19980115."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gpu_npcp._arrays import Array
from gpu_npcp._files.reading.cells import Kind
from gpu_npcp._files.reading.column import FileColumn
from gpu_npcp._files.reading.numbers import NumberReader
from gpu_npcp._files.reading.time import written_dates
from gpu_npcp._files.reading.time.written_dates import Times
from gpu_npcp._input.time.labels import (
    LARGEST_PART,
    PARTS,
    calendar_part,
    could_be_years,
    is_compact,
    month_number,
)

Parts = dict[str, tuple[FileColumn, Array]]
_SEQUENCES = (("month", "day", "hour", "minute"), ("day of year", "hour", "minute"))
_MINUTES = {"hour": 60, "minute": 1}
_ROWS_JUDGED = 20_000


def from_compact(column: FileColumn, whole: Array) -> Times:
    days, rest = np.divmod(whole * 10 ** (14 - len(str(whole[0]))), 10**6)
    found = written_dates.from_parts(column, days // 10_000, days // 100 % 100, days % 100)
    return _later(found, rest // 10_000 * 3600 + rest // 100 % 100 * 60 + rest % 100)


def _later(times: Times, seconds: Array) -> Times:
    return (
        written_dates.from_index(times.labels + seconds.astype("m8[s]")) if seconds.any() else times
    )


def _month(cell: str) -> int:
    """Three months by their initials, as in DJF, count as the middle one."""
    return month_number(cell) or ("DJFMAMJJASONDJ".find(cell.upper()) + 1) * (len(cell) == 3)


def _read_part(column: FileColumn, part: str, numbers: NumberReader) -> Array | None:
    """Return the months, days or the like, or None if they cannot be, as "mm" of rain cannot."""
    if column.kind == Kind.WORD and part == "month" and _month(column.cell(0)):
        months = np.array([_month(column.cell(row)) for row in column.firsts])
        return months[column.classes] if months.all() else None
    values, most = numbers.loosely(column), LARGEST_PART[part]
    if column.kind != Kind.NUMBER or not 0 <= values.min() <= values.max() <= most:
        return None
    return values.astype(np.int64) if (values == np.rint(values)).all() else None


def _parts_by_name(year: FileColumn, columns: Sequence[FileColumn], numbers: NumberReader) -> Parts:
    named = {calendar_part(each.name): each for each in columns[::-1] if each is not year}
    read = {part: _read_part(named[part], part, numbers) for part in PARTS if part in named}
    return {part: (named[part], values) for part, values in read.items() if values is not None}


def parts_by_value(year: FileColumn, columns: Sequence[FileColumn], numbers: NumberReader) -> Parts:
    """Find the columns that count up within each year, each within the one before."""
    years = numbers.loosely(year)[:_ROWS_JUDGED]
    if not could_be_years(years) or np.mean(np.diff(years) == 0) < 0.5 or (years % 1 != 0).any():
        return {}
    here = columns.index(year)
    others = sorted(
        (each for each in columns if each is not year),
        key=lambda each: abs(columns.index(each) - here - 0.1),
    )
    best: Parts = {}
    for sequence in _SEQUENCES:
        found, keys = Parts(), years
        for part in sequence:
            used = [column for column, _ in found.values()]
            free = [each for each in others[:8] if each not in used]
            if (following := _counting_up(part, keys, free, numbers)) is None:
                break
            found[part], keys = following, keys * 400 + following[1][:_ROWS_JUDGED]
            if len(found) > len(best) and _evenly_spaced(years, found):
                best = dict(found)
    return best


def _counting_up(
    part: str, keys: Array, columns: Sequence[FileColumn], numbers: NumberReader
) -> tuple[FileColumn, Array] | None:
    """Return the first column that could be that part, and counts up while `keys` stay the same."""
    same = np.diff(keys) == 0
    for column in columns if same.sum() >= 6 else ():
        values = _read_part(column, part, numbers)
        if values is not None and values.min() >= (part not in _MINUTES):
            steps = np.diff(values[:_ROWS_JUDGED])[same]
            if np.mean(steps < 0) <= 0.1 * np.mean(steps > 0):
                return column, values
    return None


def _evenly_spaced(years: Array, parts: Parts) -> bool:
    """The numbers of stations also count up within each year, but leave holes in the calendar."""
    values = {part: each[: len(years)] for part, (_, each) in parts.items()}
    if "month" in values:
        months = (years.astype(np.int64) - 1970) * 12 + values["month"] - 1
        clock = (
            months.astype("M8[M]").astype("M8[D]").astype(int) + values["day"]
            if "day" in values
            else months
        )
    else:
        clock = (years - 1970).astype(np.int64).astype("M8[Y]").astype("M8[D]").astype(
            int
        ) + values["day of year"]
    clock = clock * 1440 + sum(values.get(part, 0) * size for part, size in _MINUTES.items())
    steps = np.diff(clock)[np.diff(clock) != 0]
    varies = np.ptp([*values.values()][-1]) > 0 and values.get("day of year", years).max() > 31
    return bool(varies and len(steps) >= 6 and np.mean(steps == np.median(steps)) >= 0.85)


def finer_parts(year: FileColumn, columns: Sequence[FileColumn], numbers: NumberReader) -> Parts:
    if len(year.firsts) == len(year):
        return {}
    by_value = parts_by_value(year, columns, numbers)
    return max(_parts_by_name(year, columns, numbers), by_value, key=len)


def with_finer_parts(
    year: FileColumn, years: Array, columns: Sequence[FileColumn], numbers: NumberReader
) -> tuple[Times, list[FileColumn]]:
    parts = finer_parts(year, columns, numbers)
    return _combined(years, parts), [year, *(column for column, _ in parts.values())]


def with_hours(
    days: Times, column: FileColumn, columns: Sequence[FileColumn], numbers: NumberReader
) -> tuple[Times, list[FileColumn]]:
    """Dates that repeat may have their hour beside them, under that name or as 1 to 24."""
    if not isinstance(days.labels, pd.DatetimeIndex) or np.diff(days.keys[:50]).all():
        return days, [column]
    for other in columns if days.labels.is_normalized else ():
        hours = None if other is column else _read_part(other, "hour", numbers)
        if hours is not None and (
            calendar_part(other.name) == "hour"
            or (np.ptp(hours) == 23 and np.mean(np.diff(hours) % 24 == 1) > 0.85)
        ):
            return _later(days, hours * 3600), [column, other]
    return days, [column]


def from_given(given: Sequence[FileColumn], numbers: NumberReader, date_order: str | None) -> Times:
    """Read the columns that the user named. Without telling names, they go from the year down."""
    values = numbers.loosely(given[-1])
    ordered = list(given)[:: -1 if given[-1].kind == Kind.NUMBER and could_be_years(values) else 1]
    year, *finer = ordered
    first = numbers.strictly(year) if year.kind != Kind.DATE else None
    days = None
    if first is None or is_compact(first):
        days = (
            written_dates.read_dates(year, date_order)
            if first is None
            else from_compact(year, first.astype(np.int64))
        )
    names = [calendar_part(each.name) for each in finer]
    if None in names:
        by_day = days is None and np.fmax.reduce(numbers.loosely(finer[0])) > 31
        names = list(_MINUTES if days else _SEQUENCES[int(by_day)])
    parts: Parts = {}
    for at, column in enumerate(finer):
        part = names[at] if at < len(names) else None
        read = part and _read_part(column, part, numbers)
        if part is None or not isinstance(read, np.ndarray) or (days and part not in _MINUTES):
            raise ValueError(
                f"column {column.name!r} cannot give the {part or 'time'}; time takes a year, then "
                "month, day, hour and minute, or a date and then the time of day"
            )
        parts[part] = column, read
    if days and not isinstance(days.labels, pd.DatetimeIndex):
        raise ValueError(
            f"column {year.name!r} must hold days to take a time of day; if they could have the "
            'day or the month first, give date_order="dmy" or date_order="mdy"'
        )
    if days:
        return _later(days, _seconds(parts))
    return _combined(
        np.asarray(first).astype(np.int64), {part: parts[part] for part in PARTS if part in parts}
    )


def _seconds(parts: Parts) -> Array:
    return np.asarray(
        sum(60 * size * parts[part][1] for part, size in _MINUTES.items() if part in parts)
    )


def _combined(years: Array, parts: Parts) -> Times:
    used, values = list(parts), {part: each for part, (_, each) in parts.items()}
    if not used:
        return written_dates.from_index(pd.Index(years))
    if "month" in parts and "day" in parts:
        days = written_dates.from_parts(parts["day"][0], years, values["month"], values["day"])
        return _later(days, _seconds(parts))
    if "day of year" in parts:
        ones = np.ones(len(years), np.int64)
        starts = written_dates.from_parts(parts["day of year"][0], years, ones, ones)
        return _later(starts, (values["day of year"] - 1) * 86400 + _seconds(parts))
    if used in (["month"], ["quarter"]):
        column, within = parts[used[0]]
        return written_dates.from_periods(column, years, within, LARGEST_PART[used[0]])
    keys = np.column_stack([years, *values.values()])
    labels = pd.Index([" ".join(map(str, key)) for key in keys.tolist()])
    return Times(labels, np.unique(keys, axis=0, return_inverse=True)[1].ravel())
