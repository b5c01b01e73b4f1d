"""From the columns of a file to a DataFrame of its data, in time order."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpu_npcp._arrays import Array
from gpu_npcp._errors import notice
from gpu_npcp._files.reading import roles, stacked, timing
from gpu_npcp._files.reading.column import Column, find
from gpu_npcp._files.reading.numbers import NumberReader, point_out_sentinels
from gpu_npcp._files.reading.request import Request, listed
from gpu_npcp._input.times import is_monotone


def make_frame(
    table: list[Column], delimiter: str | None, request: Request, together: bool
) -> pd.DataFrame:
    """Unless the columns are to be tested `together`, a long table is split without being asked.

    With groups the frame's columns are pairs: the series, and the column of the file.
    """
    numbers = NumberReader(table, request.decimal, delimiter, request.vocabulary.missing_numbers)
    asked_for, groups, clocks = (
        _named(table, getattr(request, name), name) for name in ("columns", "group", "time")
    )
    if request.time is None:
        clock = timing.find_time_column([c for c in table if c not in groups], numbers, asked_for)
        clocks = [clock] if clock else []
    if clocks and (count := _dated_rows(clocks[0])) < len(clocks[0]):
        shorter = {each: each.take(slice(count)) for each in table}
        table, asked_for, groups, clocks = (
            [shorter[each] for each in some] for some in (table, asked_for, groups, clocks)
        )
    times, others = None, [each for each in table if each not in groups]
    if clocks:
        free = [each for each in others if each not in asked_for or each in clocks]
        times, clocks = timing.read_times(clocks, free, numbers, request.date_order)
        others = [each for each in others if each not in clocks]
        if not groups and (groups := stacked.find_groups(times.keys, others, clocks[0])):
            _point_out_groups(groups, together)
            others = [each for each in others if each not in groups]
    series = stacked.Series(groups, times) if groups else None
    rows: Any = slice(None) if series is None else series.order
    if series is None:
        stacked.point_out_successors(others)
        rows = rows if times is None else _time_order(times.keys, clocks[0])
    labels = pd.RangeIndex(len(table[0])) if times is None else times.labels[rows]

    judged = asked_for if request.columns is not None else others
    loose = {each.name: numbers.loosely(each)[rows] for each in judged if each in others}
    reasons = {
        each.name: roles.reason_to_skip(each, loose[each.name], labels)
        for each in judged
        if each in others
    }
    if request.columns is not None:
        roles.check_asked(asked_for, reasons)
        chosen, skipped = list(dict.fromkeys(asked_for)), dict[str, str]()
    else:
        for name, why in reasons.items() if series else ():
            if why is None and series and series.is_constant_in_each(loose[name]):
                reasons[name] = "constant in each series"
        if not together:  # a short record costs the others nothing
            reasons = {
                name: None if why == "mostly empty" else why for name, why in reasons.items()
            }
        open_ = {name: loose[name] for name, why in reasons.items() if why is None}
        chosen, skipped = _default_columns(table, roles.choose_data(open_, reasons, together))
    del loose
    said: set[float] = set()
    data = {each.name: _values(each, numbers, rows, said) for each in chosen}
    time_names = [each.name for each in clocks]
    if series is None:
        frame = pd.DataFrame({name: each[rows] for name, each in data.items()}, labels)
    else:
        parts = {
            name: pd.DataFrame(series.side_by_side(each), series.index, series.names)
            for name, each in data.items()
        }
        frame = pd.concat(parts, axis=1).swaplevel(axis=1)
    frame.index = frame.index.rename(" ".join(time_names) or None)
    frame.attrs = {"time": time_names, "skipped": skipped}
    return frame


def _named(table: Sequence[Column], names: Any, argument: str) -> list[Column]:
    """Text with commas names several columns, unless one has that very name."""
    if names is None or names is False:
        return []
    if isinstance(names, str) and names.casefold() not in (each.name.casefold() for each in table):
        names = names.split(",")
    return [find(table, name, argument) for name in listed(names)]


def _dated_rows(clock: Column) -> int:
    """A last row or two with no time are totals."""
    dated = clock.kinds[-4:].nonzero()[0]
    count = len(clock) - min(4, len(clock)) + 1 + int(dated[-1]) if len(dated) else len(clock)
    if count < len(clock):
        notice(
            f"passed over the end of the table from line {clock.lines[count]}, which has no time"
        )
    return count


def _point_out_groups(groups: Sequence[Column], together: bool) -> None:
    names = ",".join(each.name for each in groups)
    examples = ", ".join(groups[0].cell(row) for row in groups[0].firsts[:3])
    found = f"the file holds several series, which column {names!r} tells apart ({examples})"
    if together:
        raise ValueError(
            f'{found}; group="{names}" gives a column for each, and the batch command a '
            "result for each. If that column is a part of the time, time=False keeps their order"
        )
    notice(f"{found}, and each is tested")


def _time_order(keys: Array, clock: Column) -> Array | slice:
    steps = np.diff(keys)
    if (steps > 0).all():
        return slice(None)
    order = np.argsort(keys, kind="stable")
    if (steps < 0).any():
        newest_first = bool((steps <= 0).all())
        order = np.arange(len(keys))[::-1] if newest_first else order
        state = "newest first" if newest_first else "out of time order"
        notice(f"the rows were {state}, and have been sorted by {clock.name!r}")
    repeated = order[1:][np.diff(keys[order]) == 0]
    if len(repeated):
        notice(
            f"{clock.where(repeated[0])}, a time that repeats ({len(repeated):,} in all); all such "
            "rows are kept. If the file holds several series, group=... names their column"
        )
    return order


def _default_columns(
    table: Sequence[Column], reasons: dict[str, str | None]
) -> tuple[list[Column], dict[str, str]]:
    chosen = [each for each in table if reasons.get(each.name, "time") is None]
    # Trailing delimiters make columns with neither a name nor a value.
    skipped = {
        name: why
        for name, why in reasons.items()
        if why and not (why == "empty" and name.startswith("column "))
    }
    if not chosen:
        found = [f"{each.name} ({skipped.get(each.name, 'the time')})" for each in table]
        raise ValueError(
            f"no column looks like data: {', '.join(found)}; name one with columns=..."
        )
    return chosen, skipped


def _values(column: Column, numbers: NumberReader, rows: Any, said: set[float]) -> Array:
    values = numbers.strictly(column)
    point_out_sentinels(column, values, said)
    if len(values) >= 12 and is_monotone(values[rows]) and len(column.firsts) > 5:
        notice(
            f"column {column.name!r} never turns back, so a change is certain; if the rows are "
            "sorted by size, give the column of their true order as time=..."
        )
    return values
