"""`read_series`: from a file to a DataFrame in time order."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._checks import check_choice, check_integer
from gpu_npcp._errors import notice
from gpu_npcp._files.reading.cells import Kind, Vocabulary
from gpu_npcp._files.reading.layout import Column, find_columns
from gpu_npcp._files.reading.numbers import NumberReader, point_out_sentinels
from gpu_npcp._files.reading.sources import read_grid
from gpu_npcp._input.times import is_monotone

if TYPE_CHECKING:
    import pandas as pd


def read_series(
    source: Any,
    *,
    columns: Iterable[str | int] | str | None = None,
    time: str | int | bool | None = None,
    missing: Iterable[str | float] | str | float = (),
    header: int | bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a table of measurements, and put its rows in time order.

    Whatever is not given is worked out from the file. A guess that could be wrong gives a
    `DataWarning`, and an ambiguous file a ValueError that names the argument which settles it.

    Parameters
    ----------
    source : path, open file, or "-" for standard input
        Delimited text, an Excel workbook or a .npy array, of at most 100 MB.
    columns : list of str, optional
        Names in any case, or positions from 1. By default every column of numbers that is not a
        time, a row number, a rank or a code.
    time : str or False, optional
        The column that orders and labels the rows. False keeps the order of the file.
    missing : list, optional
        More spellings of a missing value, such as -999.
    header : int or False, optional
        The line of the column names, from 1, or False if there is none.
    delimiter : str, optional
        One character, "tab" or "space".
    decimal : {".", ","}, optional
    date_order : {"dmy", "mdy"}, optional
    encoding, sheet : str, optional

    Returns
    -------
    DataFrame
        Of floats, with NaN for missing values and the time as its index. ``attrs["time"]`` lists
        the columns that gave the time, and ``attrs["skipped"]`` why others were left out.

    Examples
    --------
    >>> import io, gpu_npcp as npcp
    >>> text = "Year;Flow\\n1990;3,5\\n1991;***\\n1992;4,25\\n"
    >>> npcp.read_series(io.StringIO(text))["Flow"].to_dict()
    {1990: 3.5, 1991: nan, 1992: 4.25}
    """
    import pandas as pd

    from gpu_npcp._files.reading import roles

    check_choice("decimal", decimal, [".", ",", None])
    check_choice("date_order", date_order, ["dmy", "mdy", None])
    if header is not None and header is not False:
        check_integer("header, unless False,", header, 1, 10**9)
    vocabulary = Vocabulary(_listed(missing))
    grid = read_grid(source, vocabulary, encoding, delimiter, sheet, decimal)
    table = find_columns(grid, vocabulary, header)
    numbers = NumberReader(table, decimal, grid.delimiter, vocabulary.missing_numbers)
    asked_for = (
        [] if columns is None else [roles.find(table, n, "columns") for n in _listed(columns)]
    )

    if time is None:
        clock = roles.find_time_column(table, numbers, asked_for)
    else:
        clock = None if time is False else roles.find(table, time, "time")
    index, order, time_names = pd.RangeIndex(len(table[0].cells)), None, []
    if clock is not None:
        _drop_undated_footer(clock, table)
        times, sources = roles.read_times(clock, table, numbers, date_order)
        time_names = [each.name for each in sources]
        order = _time_order(times.keys, clock)
        index = times.labels[order].rename(" ".join(time_names))
    rows = slice(None) if order is None else order

    reasons = {
        each.name: roles.reason_to_skip(each, numbers.loosely(each)[rows])
        for each in (table if columns is None else asked_for)
        if each.name not in time_names
    }
    if columns is None:
        chosen, skipped = _default_columns(table, reasons)
    else:
        chosen, skipped = _asked_columns(asked_for, reasons), {}
    data = {}
    for column in chosen:
        values = numbers.strictly(column)
        point_out_sentinels(column, values)
        data[column.name] = values[rows]
        if len(values) >= 12 and len(set(column.cells)) > 5 and is_monotone(values[rows]):
            notice(
                f"column {column.name!r} never turns back, so a change is certain; if the rows are "
                "sorted by size, give the column of their true order as time=..."
            )
    frame = pd.DataFrame(data, index)
    frame.attrs = {"time": time_names, "skipped": skipped}
    return frame


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _drop_undated_footer(clock: Column, table: Sequence[Column]) -> None:
    """A last row or two with no time are totals."""
    dated = np.flatnonzero(clock.kinds != Kind.MISSING)
    if len(dated) and 0 < len(clock.cells) - (count := int(dated[-1]) + 1) <= 3:
        notice(
            f"passed over the end of the table from line {clock.lines[count]}, which has no time"
        )
        for column in table:
            column.truncate(count)


def _time_order(keys: Array, clock: Column) -> Array:
    steps, order = np.diff(keys), np.argsort(keys, kind="stable")
    if (steps < 0).any():
        newest_first = bool((steps <= 0).all())
        order = np.arange(len(keys))[::-1] if newest_first else order
        state = "newest first" if newest_first else "out of time order"
        notice(f"the rows were {state}, and have been sorted by {clock.name!r}")
    repeated = order[1:][np.diff(keys[order]) == 0]
    if len(repeated):
        notice(
            f"{clock.where(repeated[0])}, a time that repeats ({len(repeated):,} in all); all such "
            "rows are kept. If the file holds several series, split it first"
        )
    return order


def _default_columns(
    table: Sequence[Column], reasons: dict[str, str | None]
) -> tuple[list[Column], dict[str, str]]:
    chosen = [each for each in table if reasons.get(each.name, "time") is None]
    varying = [each for each in chosen if len(set(each.cells) - {""}) > 1]
    if varying:
        reasons |= {each.name: "constant" for each in chosen if len(set(each.cells) - {""}) <= 1}
    skipped = {name: why for name, why in reasons.items() if why and not _is_padding(name, why)}
    if not chosen:
        found = [f"{each.name} ({skipped.get(each.name, 'the time')})" for each in table]
        raise ValueError(
            f"no column looks like data: {', '.join(found)}; name one with columns=..."
        )
    return varying or chosen, skipped


def _is_padding(name: str, reason: str) -> bool:
    """Trailing delimiters make columns with neither a name nor a value."""
    return reason == "empty" and name.startswith("column ")


def _asked_columns(asked_for: Sequence[Column], reasons: dict[str, str | None]) -> list[Column]:
    if not asked_for:
        raise ValueError("columns must name at least one column; got none")
    for column in asked_for:
        if column.name not in reasons:
            raise ValueError(
                f"column {column.name!r} gives the time, and testing it is a certain false change; "
                "leave it out of the columns, or give time=False if it is data"
            )
        if column.kind == Kind.NUMBER and reasons[column.name] not in (None, "mostly empty"):
            notice(
                f"column {column.name!r} is tested as asked, but may not be data "
                f"({reasons[column.name]})"
            )
    return list({column.name: column for column in asked_for}.values())
