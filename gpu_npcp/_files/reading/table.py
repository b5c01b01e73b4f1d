"""From the columns of a file to a DataFrame of its data, in time order."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gpu_npcp._arrays import Array
from gpu_npcp._errors import notice
from gpu_npcp._files.reading import data_columns, stacked, typed_cells
from gpu_npcp._files.reading.cells import Kind
from gpu_npcp._files.reading.column import FileColumn, find
from gpu_npcp._files.reading.long_table import LongTable
from gpu_npcp._files.reading.numbers import NumberReader, below_limits
from gpu_npcp._files.reading.request import Request, listed
from gpu_npcp._files.reading.time import finding
from gpu_npcp._input import missing_codes
from gpu_npcp._input.cells import Lookup
from gpu_npcp._input.time.labels import is_monotone


def make_frame(
    table: list[FileColumn], delimiter: str | None, request: Request, together: bool
) -> pd.DataFrame | LongTable:
    """Unless the columns are to be tested `together`, a long table is split without being asked."""
    memory = {} if request.memory is None else request.memory
    is_time_given = request.time is not None
    request = _as_remembered(request, memory, table)
    missing = request.vocabulary.missing_numbers
    numbers = NumberReader(table, request.decimal, delimiter, missing, memory.get("decimal"))
    asked_for, groups, clocks = (
        _named(table, getattr(request, name), name) for name in ("columns", "group", "time")
    )
    types = typed_cells.declared_columns(table, request.column_types)
    if request.time is None:
        free = [each for each in table if each not in groups and each.name not in types]
        clock = finding.find_time_column(free, numbers, asked_for) if free else None
        clocks = [clock] if clock else []
    if clocks and (count := _dated_rows(clocks[0])) < len(clocks[0]):
        shorter = {each: each.take(slice(count)) for each in table}
        table, asked_for, groups, clocks = (
            [shorter[each] for each in some] for some in (table, asked_for, groups, clocks)
        )
    times, others, suggested = None, [each for each in table if each not in groups], "..."
    if clocks:
        free = [each for each in others if each not in asked_for or each in clocks]
        free = [each for each in free if each.name not in types or each in clocks]
        try:
            times, clocks = finding.read_times(clocks, free, numbers, request.date_order)
        except ValueError:
            if is_time_given or len(clocks) == 1:
                raise
            # Some finer parts that were remembered can be found again, but cannot be named.
            times, clocks = finding.read_times(clocks[:1], free, numbers, request.date_order)
        others = [each for each in others if each not in clocks]
        if getattr(times.labels[last := int(times.keys.argmax())], "year", 0) == 9999:
            notice(f"{clocks[0].where(last)}, which may stand for an unknown date; its row is kept")
        unknown = [each for each in others if each.name not in types]
        if not groups and (found := stacked.find_groups(times.keys, unknown, clocks[0])):
            suggested = '"' + ",".join(each.name for each in found) + '"'
            if not (together and stacked.may_be_one_series(times.keys, found)):
                _point_out_groups(groups := found, together)
                others = [each for each in others if each not in groups]
    series = stacked.Membership.named_by(groups, times) if groups else None
    rows: Any = slice(None) if series is None else series.order
    if series is None:
        if request.column_types != "category":
            stacked.point_out_successors([each for each in others if each.name not in types])
        rows = rows if times is None else _time_order(times.keys, clocks[0], suggested)
    labels = pd.RangeIndex(len(table[0])) if times is None else times.labels[rows]

    judged = [each for each in others if request.columns is None or each in asked_for]
    loose = {each.name: numbers.loosely(each)[rows] for each in judged}
    names = [each.name for each in table]
    reasons = {
        each.name: data_columns.reason_to_skip(each, loose[each.name], labels, names)
        for each in judged
    }
    if request.column_types == "category":
        allowed = (None, "text", data_columns.CODE)
        types = {name: "category" for name, why in reasons.items() if why in allowed or asked_for}
    known = [*types, *memory.get("columns", ())]
    reasons |= {name: None for name in known if name in reasons}
    if request.columns is None:
        _leave_out_the_undetected(judged, reasons, known)
    if request.columns is not None:
        data_columns.check_asked(asked_for, reasons)
        chosen, skipped = list(dict.fromkeys(asked_for)), dict[str, str]()
    else:
        chosen, skipped = _default_columns(
            table, loose, reasons, series, together, memory.get("columns", ())
        )
    del loose
    if isinstance(request.column_types, str):
        types = {each.name: request.column_types for each in chosen}
    data, lookups = _values(chosen, numbers, rows, types)
    if together and request.columns is None:
        plain = (name for name in data if name not in types and name not in lookups)
        data_columns.point_out_suspects({name: data[name] for name in plain})
    time_names = [each.name for each in clocks]
    time_name = " ".join(time_names) or None
    memory.setdefault("columns", list(data))
    memory.setdefault("time", time_names)
    memory["date_order"] = request.date_order or (times and times.date_order)
    memory["decimal"] = numbers.usual_mark
    memory["delimiter"] = delimiter
    if series:
        frame = replace(series.table(data, time_name), lookups=lookups)
    else:
        cells = {name: typed_cells.as_cells(data[name], each) for name, each in lookups.items()}
        frame = pd.DataFrame(data | cells, labels.rename(time_name))
    frame.attrs.update(time=time_names, skipped=skipped)
    if types:
        frame.attrs["column_types"] = {name: each for name, each in types.items() if name in data}
    return frame


def _as_remembered(
    request: Request, memory: dict[str, Any], table: Sequence[FileColumn]
) -> Request:
    """A few rows may not show what the first edition of a file showed."""
    time = memory.get("time")
    if request.time is None and time is not None and set(time) <= {each.name for each in table}:
        request = replace(request, time=time or False)
    return replace(request, date_order=request.date_order or memory.get("date_order"))


def _leave_out_the_undetected(
    judged: Sequence[FileColumn], reasons: dict[str, str | None], known: Collection[str]
) -> None:
    """Beside other data, a column that is mostly below its limit is tested only if asked."""
    faint = [
        each.name
        for each in judged
        if each.name not in known and 2 * below_limits(each).sum() > np.count_nonzero(each.kinds)
    ]
    if faint and any(why is None and name not in faint for name, why in reasons.items()):
        reasons |= dict.fromkeys(faint, "mostly below a detection limit")


def _named(table: Sequence[FileColumn], names: Any, argument: str) -> list[FileColumn]:
    """Text with commas names several columns, unless one has that very name."""
    if names is None or names is False:
        return []
    if isinstance(names, str) and names.casefold() not in (each.name.casefold() for each in table):
        names = names.split(",")
    return [find(table, name, argument) for name in listed(names)]


def _dated_rows(clock: FileColumn) -> int:
    """A last row or two with no time are totals."""
    dated = clock.kinds[-4:].nonzero()[0]
    count = len(clock) - min(4, len(clock)) + 1 + int(dated[-1]) if len(dated) else len(clock)
    if count < len(clock):
        notice(
            f"passed over the end of the table from line {clock.lines[count]}, which has no time"
        )
    return count


def _point_out_groups(groups: Sequence[FileColumn], together: bool) -> None:
    names = ",".join(each.name for each in groups)
    examples = ", ".join(groups[0].cell(row) for row in groups[0].firsts[:3])
    found = f"the file holds several series, which column {names!r} tells apart ({examples})"
    if together:
        raise ValueError(
            f'{found}; group="{names}" gives a column for each, and the batch command a '
            "result for each. If that column is a part of the time, time=False keeps their order"
        )
    notice(f"{found}, and each is tested")


def _time_order(keys: Array, clock: FileColumn, group: str) -> Array | slice:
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
            f"rows are kept. If they belong to several series, group={group} tells those apart"
        )
    return order


def _default_columns(
    table: Sequence[FileColumn],
    loose: dict[str, Array],
    reasons: dict[str, str | None],
    series: stacked.Membership | None,
    together: bool,
    known: Collection[str],
) -> tuple[list[FileColumn], dict[str, str]]:
    """Return the columns to test, which the `known` ones are, and why each other is left out."""
    # Tested alone, a short record costs the others nothing.
    allowed = (None,) if together else (None, "mostly empty")
    skipped = {name: why for name, why in reasons.items() if why and why not in allowed}
    if len(skipped) == len(loose):
        for name in data_columns.flags_among(skipped):
            notice(f"column {name!r} may hold flags, but is tested as the file has no other data")
            del skipped[name]
    kept = {name: values for name, values in loose.items() if name not in skipped}
    of_numbers = {name: each for name, each in kept.items() if not np.isnan(each).all()}
    if series:
        fixed = [name for name, values in of_numbers.items() if series.is_constant_in_each(values)]
        skipped |= dict.fromkeys(fixed, "constant in each series")
    else:
        skipped |= dict.fromkeys(data_columns.constant_among(of_numbers), "constant")
    skipped = {name: why for name, why in skipped.items() if name not in known}
    chosen = [each for each in table if each.name in kept and each.name not in skipped]
    if not chosen:
        found = [f"{each.name} ({skipped.get(each.name, 'the time')})" for each in table]
        numeric, advice = [each.name for each in table if each.kind == Kind.NUMBER], ""
        if numeric:
            untimed = "" if numeric[-1] in skipped else "time=False and "
            advice = f'; to test one anyway, give {untimed}columns="{numeric[-1]}"'
        advice += data_columns.advice_on_text(skipped)
        raise ValueError(f"no column looks like data: {', '.join(found)}{advice}")
    # Trailing delimiters make columns with neither a name nor a value.
    skipped = {
        name: skipped[name]
        for name in reasons
        if name in skipped and not (skipped[name] == "empty" and name.startswith("column "))
    }
    data_columns.point_out_skipped(skipped)
    return chosen, skipped


def _values(
    chosen: Sequence[FileColumn], numbers: NumberReader, rows: Any, types: dict[str, str]
) -> tuple[dict[str, Array], dict[str, Lookup]]:
    """Return the columns' values at these rows, and the lookups of those that hold places."""
    measured = {
        each: numbers.strictly(each) for each in chosen if types.get(each.name) != "category"
    }
    data = _ordered(measured, rows)
    lookups = {}
    for column in chosen:
        if column in measured:
            cells = typed_cells.with_limits(column, measured[column])
        else:
            cells = typed_cells.categories_of(column, numbers)
        if cells is not None:
            data[column.name], lookups[column.name] = typed_cells.as_places(
                cells[rows], column not in measured
            )
    return {each.name: data[each.name] for each in chosen}, lookups


def _ordered(data: dict[FileColumn, Array], rows: Any) -> dict[str, Array]:
    """Return the columns' numbers at these rows, and point out what is odd about them."""
    chosen = list(data)
    first_seen: dict[float, FileColumn] = {}
    for column, values in data.items():
        for code in missing_codes.likely_codes(values):
            first_seen.setdefault(code, column)
    for code, column in first_seen.items():
        count = sum(int(missing_codes.matches(each, code).sum()) for each in data.values())
        line = column.lines[np.argmax(data[column] == code)]
        where = f"column {column.name!r} has {missing_codes.spelled(code)} on line {line}"
        missing_codes.point_out_code(where, code, count)
    ordered = {column.name: values[rows] for column, values in data.items()}
    one_way = [
        repr(each.name)
        for each in chosen
        if len(each) >= 12 and is_monotone(ordered[each.name]) and len(each.firsts) > 5
    ]
    if one_way:
        also = f" (nor do {len(one_way) - 1:,} more)" if len(one_way) > 1 else ""
        others = ", and if it is no measurement, name the others as columns=..."
        notice(
            f"column {one_way[0]} never turns back{also}, so a change is certain; if the rows are "
            "sorted by size, give the column of their true order as time=..."
            + (others if len(chosen) > len(one_way) else "")
        )
    return ordered
