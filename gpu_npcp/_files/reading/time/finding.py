"""Finds the columns that give the time, and reads them."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gpu_npcp._errors import notice
from gpu_npcp._files.reading.cells import CLOCK, Kind
from gpu_npcp._files.reading.column import FileColumn
from gpu_npcp._files.reading.data_columns import (
    RANK,
    is_regular,
    looks_like_time,
    near_years,
    reason_to_skip,
)
from gpu_npcp._files.reading.numbers import NumberReader
from gpu_npcp._files.reading.time import numeric_dates, written_dates
from gpu_npcp._files.reading.time.written_dates import Times
from gpu_npcp._input.time.labels import (
    calendar_part,
    is_compact,
    is_monotone,
    names_time,
    plain_name,
)


def find_time_column(
    columns: Sequence[FileColumn], numbers: NumberReader, asked_for: Sequence[FileColumn]
) -> FileColumn | None:
    dated = [column for column in columns if column.kind == Kind.DATE and not _is_clock(column)]
    if dated:
        return min(dated, key=lambda column: np.sum(column.kinds == Kind.MISSING))
    numeric = [
        c for c in columns if c.kind == Kind.NUMBER and np.mean(c.kinds == Kind.MISSING) < 0.5
    ]
    named = [column for column in numeric if names_time(column.name)]
    if len(named) > 1:
        named.sort(key=lambda column: _merits(column, columns, numbers), reverse=True)
    for column in named:
        values = numbers.loosely(column)
        if is_monotone(values) or near_years(values) or is_compact(values) or is_regular(values):
            return column
    free = [
        each
        for each in numeric
        if each not in asked_for and not RANK.fullmatch(plain_name(each.name))
    ]
    for column in free:
        values = numbers.loosely(column)
        if is_compact(values) or numeric_dates.parts_by_value(column, columns, numbers):
            return column
    unnamed = [
        (not near_years(values), position, column)
        for position, column in enumerate(free)
        if looks_like_time(values := numbers.loosely(column))
    ]
    if unnamed and not min(unnamed)[0]:  # a column called YEAR may hold each year's mean
        return min(unnamed)[2]
    for column in named:
        if column not in asked_for and calendar_part(column.name) is None:
            raise ValueError(
                f"column {column.name!r} is named like a time, but its values are out of order and "
                f'irregular; give time="{column.name}" to sort by it, or time=False to keep '
                "the order"
            )
    if unnamed:
        return min(unnamed)[2]
    for column in numeric if len(numeric) > 1 and not asked_for else ():
        values = numbers.loosely(column)
        if (
            is_monotone(values)
            and len(column.firsts) == len(values) >= 12
            and not reason_to_skip(column, values)
        ):
            raise ValueError(
                f"column {column.name!r} never turns back, so it is a time or the rows are sorted "
                f'by it; give time="{column.name}" if it is a time, or else time=False'
            )
    return None


def _merits(
    column: FileColumn, columns: Sequence[FileColumn], numbers: NumberReader
) -> tuple[int, ...]:
    """The finest time wins. A calendar beats a counter, and a decimal year beats the year."""
    values, count = numbers.loosely(column), len(column.firsts)
    others = [each for each in columns if each is column or not names_time(each.name)]
    parts = numeric_dates.finer_parts(column, others, numbers) if near_years(values) else {}
    keys = pd.DataFrame({"year": values} | {part: each for part, (_, each) in parts.items()})
    return len(keys.drop_duplicates()), near_years(values) or is_compact(values), count


def read_times(
    given: Sequence[FileColumn],
    columns: Sequence[FileColumn],
    numbers: NumberReader,
    order: str | None,
) -> tuple[Times, list[FileColumn]]:
    """Return the times, with the columns they come from: repeated ones may need finer parts."""
    for column in given:
        if (gaps := column.kinds == Kind.MISSING).any():
            raise ValueError(
                f"the time column {column.name!r} has no value on line "
                f"{column.lines[gaps.argmax()]}; fill it in, or give time=False to keep the order "
                "of the file"
            )
    column, *finer = given
    if len(finer) == 1 and _is_clock(finer[0]) and column.kind == Kind.DATE:
        if not _has_no_clock(column):
            raise ValueError(
                f"column {column.name!r} does not hold plain days, to which {finer[0].name!r} "
                f'could add the time; give time="{column.name}"'
            )
        return written_dates.with_clock(column, finer[0], order), list(given)
    if finer:
        return numeric_dates.from_given(given, numbers, order), list(given)
    if column.kind == Kind.WORD:  # names have no order of their own
        return Times(pd.Index(column.cells), np.arange(len(column))), [column]
    if column.kind == Kind.DATE:
        clocks = [each for each in columns if _is_clock(each)]
        if clocks and len(column.firsts) < len(column) and _has_no_clock(column):
            return written_dates.with_clock(column, clocks[0], order), [column, clocks[0]]
        return numeric_dates.with_hours(
            written_dates.read_dates(column, order), column, columns, numbers
        )

    values = numbers.strictly(column)
    if (
        plain_name(column.name) in ("date", "datum")
        and 2500 < values.min() <= values.max() < 80_000
    ):
        notice(f"the numbers in column {column.name!r} were read as a spreadsheet's serial dates")
        stamps = pd.to_datetime(values, unit="D", origin="1899-12-30").round("s")
        return written_dates.from_index(stamps), [column]
    if (values != np.rint(values)).any() or abs(values).max() >= 2**53:
        return written_dates.from_index(pd.Index(values)), [column]
    whole = values.astype(np.int64)
    if is_compact(values):
        return numeric_dates.with_hours(
            numeric_dates.from_compact(column, whole), column, columns, numbers
        )
    return numeric_dates.with_finer_parts(column, whole, columns, numbers)


def _is_clock(column: FileColumn) -> bool:
    """18.00.00 is written like a date, but no date has 00 for its day or its month."""
    if column.kind < Kind.DATE or not re.fullmatch(CLOCK, column.cell(0)):
        return False
    cells = [column.cell(row) for row in column.firsts]
    no_dates = any(re.match(r".*:|0?0\.|\d+\.(00|[45])", each) for each in cells)
    return no_dates and all(re.fullmatch(CLOCK, each) for each in cells)


def _has_no_clock(column: FileColumn) -> bool:
    """Spreadsheets give a plain date the time of midnight."""
    if column.parsed is None:
        return not any(
            ":" in written_dates.without_midnight(column.cell(row)) for row in column.firsts
        )
    return isinstance(column.parsed, pd.DatetimeIndex) and column.parsed.is_normalized
