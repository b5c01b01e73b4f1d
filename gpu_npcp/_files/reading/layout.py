"""Finds the table among titles, units and footers, and cuts it into named columns."""

from __future__ import annotations

import functools
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._checks import MAX_COLUMNS, show
from gpu_npcp._errors import notice
from gpu_npcp._files.reading.cells import BRACKETED, Kind, Vocabulary, detection_limit
from gpu_npcp._files.reading.column import FileColumn
from gpu_npcp._files.reading.grid import Grid
from gpu_npcp._files.reading.ragged import continues, mend_rows
from gpu_npcp._files.reading.request import Request, check_cells
from gpu_npcp._input.time.labels import could_be_years, names_time

_UNIT = re.compile(
    r"|[(\[].*[)\]]|[-=_ ]+|\d+[sdn]|.*[°%³²^].*|\w{1,4}\d?/\w{1,4}|units?|y{2,4}([-/]m+([-/]d+)?)?"
    r"|[kcm]?m[23]?|cfs|ft|in|kt|deg ?[ckf]|hpa|cumecs?|dd|hh",
    re.IGNORECASE,
)
_SUMMARY = re.compile(
    r"(grand )?(totals?|sum|summe|mean|average|avg|median|min|max|std|sd|count)\b.{0,12}",
    re.IGNORECASE,
)
_LEADING_TIME = re.compile(r"[\d/.\u2013-]*\d")
_ATTRIBUTE = re.compile(r"(lon|lat|lng|elev|alt|height|h\u00f6he|area|[xyz]$).*", re.IGNORECASE)
_VALUES = (Kind.NUMBER, Kind.DATE)


def find_columns(grid: Grid, request: Request) -> list[FileColumn]:
    vocabulary, header = request.vocabulary, request.header
    filled = [
        at for at, row in enumerate(grid.rows) if any(row) or (len(row) == 1 and grid.delimiter)
    ]
    rows, lines = [grid.rows[at] for at in filled], np.array([grid.lines[at] for at in filled])
    if not rows:
        raise ValueError("the file has no data")
    width = Counter(map(len, rows[len(rows) // 3 :])).most_common(1)[0][0]
    if width > 100 * MAX_COLUMNS or (width > 20 and len(rows) < 4):
        raise ValueError(
            f"the file has {len(rows)} rows of {width:,} cells; if time runs along them, give "
            'layout="across"'
        )
    texts = [grid.texts[at] for at in filled] if grid.texts else None
    given, (rows, width, remarks) = rows, mend_rows(rows, width, texts, vocabulary)
    check_cells(len(rows) * width, tidy=False)
    padded, kinds = _at_width(rows, width, vocabulary)

    spaced = grid.delimiter == " "
    if request.declares_categories and not np.isin(kinds[len(rows) // 3 :], _VALUES).any():
        first = 0 if header is False else int(lines.searchsorted(header or lines[0], "right"))
        stop = len(rows)
    else:
        first, stop = _find_body(rows, kinds, lines, spaced, header)
    first, stop = _without_short_ends(given, width, first, stop)
    names, header_line = _find_header(grid, rows[:first], lines[: first + 1], width, request)
    _mention_skipped(
        [(line, row) for line, row in zip(lines[:first], rows, strict=False) if line != header_line]
        + list(zip(lines[stop:], rows[stop:], strict=True))
    )
    body = [at for at in range(first, stop) if not names or rows[at] != names]  # headers can repeat
    if not any(any(padded[at]) for at in body):
        raise ValueError("the file has no rows of data")
    if not spaced and len(names) > width:  # most rows leave out their empty last cells
        width, rows = len(names), given
        padded, remarks = _at_width(rows, width, vocabulary)[0], {}
    if remarked := [at for at in body if at in remarks]:
        notice(
            f"line {lines[remarked[0]]} ends in a remark, {show(' '.join(remarks[remarked[0]]))} "
            f"({len(remarked):,} in all); such rows are kept, without it"
        )
    misfits = [at for at in body if any(rows[at][width:]) or (spaced and len(rows[at]) < width)]
    if misfits:
        at, last, advice = misfits[0], misfits[-1], ""
        if last < first + len(body) // 3:
            is_header = not np.isin(kinds[last], (Kind.NUMBER, Kind.DATE)).any()
            advice = f", or if the table starts below it give skip={lines[last] - is_header}"
        raise ValueError(
            f"line {lines[at]} has {len(rows[at])} cells, where the table has {width}: "
            f"{show(' '.join(rows[at]))}. Mend the line{advice}"
        )
    if width == 1 and set(range(lines[first], lines[stop - 1])) - set(lines) - set(grid.comments):
        notice("blank lines were passed over, and not counted as missing values")
    cells = [[padded[at][j] for at in body] for j in range(width)]
    names = _complete_names(names, cells, grid.delimiter)
    return [FileColumn.of_text(names[j], cells[j], lines[body], vocabulary) for j in range(width)]


def _at_width(
    rows: list[list[str]], width: int, vocabulary: Vocabulary
) -> tuple[list[list[str]], Array]:
    """Return the rows cut or padded to a width, and the kind of each cell."""
    padded = [(row + [""] * width)[:width] if len(row) != width else row for row in rows]

    @functools.cache
    def kind(cell: str) -> Kind:
        """A cell such as <5 could be a value or a name, so it says nothing of its row."""
        return Kind.MISSING if detection_limit(cell) else vocabulary.kind(cell)

    return padded, np.array([list(map(kind, row)) for row in padded], np.int8)


def _find_body(
    rows: list[list[str]], kinds: Array, lines: Array, spaced: bool, header: int | bool | None
) -> tuple[int, int]:
    """Return the span of the rows of data."""
    values, words = (kinds == Kind.NUMBER) | (kinds == Kind.DATE), kinds == Kind.WORD
    is_one_row = len(rows) == 2 and not values[0].any()
    middle = slice(1 if is_one_row else len(rows) // 3, None)
    valued = values[middle].sum(axis=0) > words[middle].sum(axis=0)
    if not valued.any():
        raise ValueError(
            "the file has no column of numbers; if it should, give delimiter=..., or for "
            'categories column_types="category"'
        )
    values, words, width = values[:, valued], words[:, valued], kinds.shape[1]
    # A row with a stray word still has a value where the time would be, or values in most columns.
    has_data = values[:, 0] | (values.sum(axis=1) > np.maximum(words.sum(axis=1), 1))
    has_data |= values.any(axis=1) & ~words.any(axis=1)
    if spaced:  # a title can be any number of words, some of them numbers
        has_data &= ~(words.any(axis=1) & (np.array(list(map(len, rows))) != width))
    # A time with a remark in its own cell is no reason to drop the numbers beside it.
    has_data |= _goes_on_with_words(rows, values, has_data)
    for at, row in enumerate(rows[: len(rows) // 3]):  # columns are numbered (1), (2), ...
        has_data[at] &= width == 1 or not all(map(BRACKETED.fullmatch, row))
    has_data &= np.array([not _SUMMARY.fullmatch(row[0]) for row in rows]) | has_data.all()
    only_gaps = ~(kinds != Kind.MISSING).any(axis=1) & (width == 1)
    only_gaps |= (
        ~(values | words).any(axis=1)
        & (kinds[:, 0] == Kind.WORD)
        & ~valued[0]
        & (np.array([all(row) and len(row) == width for row in rows]))
    )
    has_data |= only_gaps & np.array([not re.fullmatch("--+", row[0]) for row in rows])

    clean = has_data & ~words.any(axis=1)
    clean[: _end_of_metadata(rows, kinds, has_data, spaced)] = False
    if header is not None and header is not False:
        clean &= lines > header
    if not clean.any():
        raise ValueError("the file has no rows of data" + (" below its header" if header else ""))
    # The body starts at the first clean row that is not followed by a header.
    starts = (
        at
        for at in np.flatnonzero(clean).tolist()
        if at + 3 > len(rows) or _runs_on(has_data, words, at)
    )
    first = int(next(starts, clean.argmax()))
    while (
        first
        and has_data[first - 1]
        and values[first - 1, 0]
        and not (header and lines[first - 1] <= header)
    ):
        first -= 1
    if header is None and first == 0 and _is_default_header(rows):
        first = 1
    return first, int(np.flatnonzero(has_data)[-1]) + 1


def _goes_on_with_words(rows: list[list[str]], values: Array, has_data: Array) -> Array:
    """Flag the rows that start as the data above do. "1991-2020 mean" does not."""
    found = np.zeros(len(rows), bool)
    for at in np.flatnonzero(~has_data & values[:, 1:].any(axis=1) & np.roll(has_data, 1)):
        own, above = (_LEADING_TIME.match(rows[each][0]) for each in (at, at - 1))
        alike = own and above and len(own[0]) == len(above[0])
        found[at] = at > len(rows) // 3 and bool(alike) and len(rows[at]) == len(rows[at - 1])
    return found


def _end_of_metadata(rows: list[list[str]], kinds: Array, has_data: Array, spaced: bool) -> int:
    """Return the row after the last line of words, if the numbers above it fit no table below."""
    labels = np.flatnonzero(~has_data[: len(rows) * 2 // 3])
    end = int(labels[-1]) + 1 if len(labels) else 0
    above = np.flatnonzero(has_data[:end])
    if not len(above) or not has_data[end:].any():
        return 0
    if spaced:
        fitting = sum(len(rows[at]) == kinds.shape[1] for at in above)
        return end if fitting <= min(2, len(above) / 2) else 0
    usual = np.flatnonzero(has_data)[(len(above) + has_data.sum()) // 2]
    unlike = ((kinds != kinds[usual]) & (kinds != Kind.MISSING)).any(axis=1)
    length = _filled_length(rows[usual])
    return end if all(unlike[at] and _filled_length(rows[at]) != length for at in above) else 0


def _filled_length(row: list[str]) -> int:
    return max((j + 1 for j, cell in enumerate(row) if cell), default=0)


def _without_short_ends(
    rows: list[list[str]], width: int, first: int, stop: int
) -> tuple[int, int]:
    """Leave out short lines of numbers, such as a range of years, that are out of step."""
    times = [row[0] for row in rows[first:stop] if len(row) == width]
    while (
        first < stop - 1
        and len(rows[first]) < width
        and continues(times[::-1], rows[first][0]) is False
    ):
        first += 1
    while (
        first < stop - 1
        and len(rows[stop - 1]) < width
        and continues(times, rows[stop - 1][0]) is False
    ):
        stop -= 1
    return first, stop


def _runs_on(has_data: Array, words: Array, at: int) -> bool:
    """Whether no header follows soon. In a single column, a word is a stray one."""
    return words.shape[1] == 1 or not (~has_data & words.all(axis=1))[at : at + 3].any()


def _is_default_header(rows: list[list[str]]) -> bool:
    """pandas names the columns 0, 1, 2, ... when it has no names."""
    names = rows[0][1:] if rows[0][0] == "" else rows[0]
    if names != list(map(str, range(len(names)))) or not names or len(rows) < 2:
        return False
    if rows[0][0] == "" or all(not row[0].lstrip("-").isdecimal() for row in rows[1:]):
        notice(
            f"the first line, {','.join(rows[0])}, was taken for a header; if it is data, "
            "give header=False"
        )
        return True
    return False


def _find_header(
    grid: Grid, above: list[list[str]], lines: Array, width: int, request: Request
) -> tuple[list[str], int | None]:
    """Return the names and their line, or no names. `lines` ends with the first line of data."""
    if (header := request.header) is False:
        return [], None
    by_line = dict(zip(lines.tolist(), above, strict=False))
    if header is not None:
        if not (names := by_line.get(header) or grid.comments.get(header)):
            raise ValueError(f"header must be the number of a line with names; got {header}")
        return names, header

    titles = [at for at, row in by_line.items() if width > 1 and _is_section_title(row)]
    if titles:  # what stands above belongs to another section
        by_line = {at: row for at, row in by_line.items() if at > titles[-1]}

    def is_number(cell: str) -> bool:
        return request.vocabulary.kind(cell) in (Kind.NUMBER, Kind.DATE)

    def is_attribute(row: list[str]) -> bool:
        """Of each column, such as its latitude."""
        whole = all(map(str.isdecimal, row[1:]))
        numbers = len(row) > 1 and all(map(is_number, filter(None, row[1:]))) and any(row[1:])
        return numbers and (not whole or bool(_ATTRIBUTE.fullmatch(row[0])))

    # Entries such as "gauge,name,Alpha" come in blocks, and are longer than the rows of data.
    lengths = list(map(_filled_length, above))
    entries = [
        row
        for at, row in enumerate(above)
        if lengths[at] > width
        and (is_number(row[lengths[at] - 1]) or (at and lengths[at - 1] == lengths[at]))
    ]

    def fits(row: list[str]) -> bool:
        if row in entries:
            return False
        if grid.delimiter == " ":
            labelled = row[0].endswith(":") or all(map(is_number, row))
            return width - 1 <= len(row) <= width and len(row) > (width > 1) and not labelled
        return sum(map(bool, row)) >= min(width, 2) or (len(row) == width == 2 and bool(row[1]))

    def is_units(row: list[str]) -> bool:
        units = [bool(_UNIT.fullmatch(cell)) for cell in row]
        before = above[max(above.index(row) - 1, 0)]
        under_names = before != row and len(before) == len(row) and names_time(before[0])
        if under_names and all(before) and 2 * sum(units) > len(row):
            return True
        return all(units) or (len(row) > 1 and all(units[1:]) and any(row[1:]))

    nearest = [each for each in by_line.items() if not is_attribute(each[1])][:-4:-1]
    if not any(fits(row) for _, row in nearest):
        nearest = list(by_line.items())[:-4:-1]
    named = [(line, row) for line, row in nearest if fits(row) and not is_units(row)]
    for line, row in named or [(line, row) for line, row in nearest[::-1] if fits(row)]:
        return row, line
    comments = [line for line in grid.comments if line < lines[-1] and any(grid.comments[line])]
    if comments and len(grid.comments[comments[-1]]) == width:  # as numpy.savetxt writes it
        return grid.comments[comments[-1]], comments[-1]
    return [], None


def _is_section_title(row: list[str]) -> bool:
    """Such as [Peaks]."""
    return _filled_length(row) == 1 and row[0].startswith("[") and row[0].endswith("]")


def _complete_names(names: list[str], cells: list[list[str]], delimiter: str | None) -> list[str]:
    used = max(j + 1 for j, column in enumerate(cells) if any(column))
    if names and len(names) < used:
        counter = cells[0] == [str(row + 1) for row in range(len(cells[0]))]
        clock = delimiter == " " and ":" in cells[1][0]
        years = all(map(str.isdecimal, cells[0])) and could_be_years(list(map(int, cells[0])))
        years = years and not names_time(names[0]) and (delimiter != "," or len(names) > 11)
        if len(names) + 1 < used or not (counter or clock or years):
            raise ValueError(
                f"the header has {len(names)} names ({', '.join(names)}), but the rows have {used} "
                "cells. If numbers hold the delimiter they need quotes; to do without the names, "
                "give header=False"
            )
        names = [names[0], "", *names[1:]] if clock else ["", *names]  # R leaves row names unnamed
    complete, seen = [], set[str]()
    for j in range(len(cells)):
        name = (names[j] if j < len(names) else "") or f"column {j + 1}"
        complete.append(f"{name} ({j + 1})" if name.casefold() in seen else name)
        seen.add(complete[-1].casefold())
    return complete


def _mention_skipped(skipped: Sequence[tuple[int, list[str]]]) -> None:
    if skipped:
        listed = [f"{line} ({show(' '.join(filter(None, row)))})" for line, row in skipped[:3]]
        more = f" and {len(skipped) - 3} more" if len(skipped) > 3 else ""
        notice(f"passed over line {', '.join(listed)}{more}, outside the table")
