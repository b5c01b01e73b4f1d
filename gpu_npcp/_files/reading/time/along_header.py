"""Turns a table whose time runs along the header, so that it runs down the rows."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpu_npcp._errors import notice
from gpu_npcp._files.reading.cells import Kind, Vocabulary
from gpu_npcp._files.reading.data_columns import SERIES_NAME
from gpu_npcp._files.reading.grid import Grid
from gpu_npcp._files.reading.request import Request, listed
from gpu_npcp._input.time.labels import plain_name

_YEAR = re.compile(r"(?:[A-Za-z]{1,4}[_ ]?)?(1[5-9]\d\d|2[0-2]\d\d)(?:\.0| \[.*\])?")
_FEWEST, _ROWS_SEARCHED = 5, 30


class Header(NamedTuple):
    row: int
    start: int
    times: list[str]


def _times_in(row: Sequence[str], vocabulary: Vocabulary) -> tuple[int, list[str]]:
    """Return where the longest run of years or dates starts, and those."""

    def as_time(cell: str) -> str:
        year = _YEAR.fullmatch(cell)
        return year[1] if year else cell if vocabulary.kind(cell) == Kind.DATE else ""

    runs, at = [(0, list[str]())], 0
    for is_time, cells in itertools.groupby(map(as_time, row), bool):
        run = list(cells)
        runs, at = runs + [(at, run)] * is_time, at + len(run)
    return max(runs, key=lambda each: len(each[1]))


def _count_up(times: Sequence[str]) -> bool:
    if not all(map(str.isdecimal, times)):
        return len(set(times)) == len(times)
    steps = np.diff(list(map(int, times)))
    return bool(
        abs(np.sign(steps).sum()) == len(steps) and np.mean(steps == np.median(steps)) > 0.6
    )


def runs_across(rows: Sequence[Sequence[str]], vocabulary: Vocabulary) -> Header | None:
    """Find a row of times among the first, unless the rows below have times of their own."""
    for at, row in enumerate(rows[:_ROWS_SEARCHED]):
        start, times = _times_in(row, vocabulary)
        if len(times) >= max(_FEWEST, sum(map(bool, row)) / 2) and _count_up(times):
            below = [each[0] for each in rows[at + 1 : at + 9] if each]
            down = _times_in(below, vocabulary)[1]
            if start == 1 and not SERIES_NAME.fullmatch(plain_name(row[0])):
                down = below if all(map(str.isdecimal, below)) else down  # such as days
            dated = len(down) == len(below) > 2 and _count_up(down)
            return None if dated else Header(at, start, times)
    return None


def turned(grid: Grid, request: Request) -> tuple[Grid, Request]:
    """Return the grid, with what is left to ask of it."""
    asked = request.layout == "across"
    above = sum(line < (request.header or 0) for line in grid.lines)
    rows, lines = grid.rows[above:], grid.lines[above:]
    header = runs_across(rows, request.vocabulary) if request.header is not False else None
    if not asked and (header is None or request.time is not None or (above and header.row)):
        return grid, request
    if not asked and header and set(map(str, listed(request.columns))) & set(rows[header.row]):
        return grid, request  # the user has asked for years as columns
    if header is None:
        columns = list(map(list, itertools.zip_longest(*filter(any, rows), fillvalue="")))
        turned = Grid(columns, list(range(1, len(columns) + 1)), grid.delimiter and ",")
        return turned, replace(request, header=request.header and None)
    if not asked:
        notice(
            f"time runs along line {lines[header.row]}, so each row below it was read as a series; "
            "time=False reads the table as it stands"
        )
    series = _series_below(rows, header, grid.delimiter == " ", request.vocabulary)
    if not series:
        raise ValueError(f"the file has no rows of data below line {lines[header.row]}")
    labels, values = zip(*series, strict=True)
    name = "year" if header.times[0].isdecimal() else "time"
    body = map(list, zip(header.times, *values, strict=True))
    turned = Grid([[name, *_names(labels)], *body], list(range(1, len(header.times) + 2)))
    return turned, replace(request, header=1)


def _series_below(
    rows: Sequence[list[str]], header: Header, spaced: bool, vocabulary: Vocabulary
) -> list[tuple[list[str], list[str]]]:
    """Return the labels and the values of each row that has a number under the times."""
    count, width, found = len(header.times), len(rows[header.row]), []
    for row in rows[header.row + 1 :]:
        if spaced and 1 < count / 2 < len(row) < width - 1:
            raise ValueError(f"the line of {row[0]!r} has {len(row)} cells, under {count} times")
        # The labels may have no name above them, or hold spaces.
        start = header.start + (max(len(row) - width, 0) if spaced or not header.start else 0)
        values = (row[start:] + [""] * count)[:count]
        if len(row) > width / 2 and Kind.NUMBER in map(vocabulary.kind, values):
            found.append(([" ".join(row[:start])] if spaced else row[:start], values))
    return found


def _names(labels: Sequence[list[str]]) -> list[str]:
    """Take the first label that tells the series apart, or else all those that vary."""
    columns = list(itertools.zip_longest(*labels, fillvalue=""))
    unique = [each for each in columns if len(set(each)) == len(each) and all(each)]
    used = unique[:1] or [each for each in columns if len(set(each)) > 1]
    return [" ".join(each[at] for each in used) or f"row {at + 1}" for at in range(len(labels))]
