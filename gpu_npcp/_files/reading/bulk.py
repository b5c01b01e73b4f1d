"""Reads a large table with pandas, once its first and last lines have shown how it is laid out."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._errors import notice
from gpu_npcp._files.reading.cells import DATES, Kind
from gpu_npcp._files.reading.column import FileColumn
from gpu_npcp._files.reading.comments import COMMENT, RowForm
from gpu_npcp._files.reading.grid import from_records, records_of
from gpu_npcp._files.reading.layout import find_columns
from gpu_npcp._files.reading.numbers import mark_shown
from gpu_npcp._files.reading.request import Request, check_cells, listed
from gpu_npcp._files.reading.typed import column_of

LARGE = 300_000
"""In bytes."""
_HEAD, _TAIL, _SAMPLED_BYTES = 400, 40, 100_000
_NO_ROW = re.compile(rb"\n(?=[ \t]*[\r\n#%/])")
_USUAL_GAPS = ("NA", "NaN", "nan", "N/A", "n/a", "null", "NULL", "#N/A", "***")


class Untidy(Exception):
    """The table has to be read cell by cell. The message says why."""


def read_bulk(data: bytes, request: Request) -> tuple[list[FileColumn], str]:
    """Return the columns and the delimiter of UTF-8 text whose lines end in a line feed."""
    letters = np.frombuffer(data, np.uint8)
    initials = letters[1:][letters[:-1] == ord("\n")]
    count = len(initials) + 1
    head, tail, tail_lines = _ends(data, request)
    records = records_of(data[:head].decode())
    records += [(at + count - tail_lines, line) for at, line in records_of(data[tail:].decode())]
    grid = from_records(records, request)
    sample, delimiter = find_columns(grid, request), str(grid.delimiter)
    first, last = sample[0].lines[[0, -1]].tolist()
    if last <= count - tail_lines or first > count - tail_lines or len(sample) != _width(grid.rows):
        raise Untidy("its first and last lines are not laid out alike")
    check_cells((last - first + 1) * len(sample))
    start = _after_lines(data, first - 1)
    doubtful = np.isin(initials[first - 1 : last - 1], list(b" \t\r\n#%/")).any()
    assert grid.form is not None
    rowless = _rowless_lines(data, start, last - first + 1, grid.form) if doubtful else {}
    grid.form.point_out_disabled_rows(grid.comments | {first + at: rowless[at] for at in rowless})
    skipped = list(rowless)
    lines = np.delete(np.arange(first, last + 1, dtype=np.int32), skipped)
    frame = _parse(data, start, skipped, len(lines), sample, delimiter, request)
    table = [_column(each, frame.pop(j), lines, request) for j, each in enumerate(sample)]
    if delimiter == " " and (gaps := _blank(table[-1])).any():
        raise Untidy(f"line {lines[gaps.argmax()]} has too few cells")
    # Parsed columns no longer show a decimal comma, so a point in another must count as in doubt.
    commas = "," in map(mark_shown, sample)
    return _without_headers_and_blanks(table), ";" if commas else delimiter


def _width(rows: Sequence[Sequence[str]]) -> int:
    return int(np.median(list(map(len, rows[len(rows) // 3 :]))))


def _after_lines(data: bytes, count: int) -> int:
    at = 0
    for _ in range(count):
        if not (at := data.find(b"\n", at) + 1):
            return len(data)
    return at


def _ends(data: bytes, request: Request) -> tuple[int, int, int]:
    """Return where the head stops, where the tail starts, and the lines of the tail."""
    above = _after_lines(data, max(request.skip or 0, request.header or 0))
    above += len(re.match(rb"(?:#(?:[# \t\r].*)?\n)*+", memoryview(data)[above:])[0])  # type: ignore[index]
    window = data[above : above + 20 * _SAMPLED_BYTES]
    fitting = window.count(b"\n", 0, _SAMPLED_BYTES)
    head = above + _after_lines(window, min(_HEAD, max(fitting, 12)))
    tail, lines = len(data) - 1, min(_TAIL, max(fitting // 4, 4))
    for _ in range(lines):
        tail = max(data.rfind(b"\n", 0, tail), 0)
    if head >= tail or data[head - 1 : head] != b"\n":
        raise Untidy("it has few lines")
    return head, tail + 1, lines


def _rowless_lines(data: bytes, start: int, count: int, form: RowForm) -> dict[int, list[str]]:
    """Return the blank lines and the comments' cells among so many from `start`, from zero."""
    found, line, at = {}, 0, start
    for match in _NO_ROW.finditer(data, start):
        line, at = line + data.count(b"\n", at, match.end()), match.end()
        stop = data.find(b"\n", at)
        text = data[at : stop if stop >= 0 else None].decode(errors="replace")
        mark = COMMENT.match(text)
        if line < count and (not text.strip() or (mark and not form.is_data(text))):
            found[line] = form.split(text[mark.end() :]) if mark else []
    return found


def _parse(
    data: bytes,
    start: int,
    skipped: list[int],
    count: int,
    sample: Sequence[FileColumn],
    delimiter: str,
    request: Request,
) -> Any:
    import pandas as pd

    marks = {request.decimal} if request.decimal else set(map(mark_shown, sample)) - {None}
    mark = marks.pop() if len(marks) == 1 else "." if not marks and delimiter in ", " else None
    groups = {str(each).casefold() for each in listed(request.group)}
    types: dict[int, Any] = {}
    for j, column in enumerate(sample):
        named = groups & {column.name.casefold(), str(j + 1)}
        if column.kind == Kind.DATE:
            types[j] = object
        elif column.kind == Kind.WORD or named or _has_leading_zeros(column):
            types[j] = "category"
        elif mark in (None, delimiter):
            types[j] = object
    gaps = [*_USUAL_GAPS, *request.vocabulary.spellings, *([""] if delimiter != " " else [])]
    (stream := io.BytesIO(data)).seek(start)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            warnings.simplefilter("error", pd.errors.DtypeWarning)
            options = {
                "sep": r"\s+" if delimiter == " " else delimiter,
                "names": range(len(sample)),
                "index_col": False,
                "skiprows": skipped or None,
                "nrows": count,
                "skipinitialspace": True,
                "skip_blank_lines": False,
                "keep_default_na": False,
                "na_values": {j: gaps for j in range(len(sample)) if j not in types},
                "decimal": "." if mark in (None, delimiter) else mark,
            }
            try:
                frame = pd.read_csv(stream, dtype=types, **options)
            except pd.errors.DtypeWarning as mixed:  # some columns of numbers hold a word
                stream.seek(start)
                wordy = re.findall(r"(?:\(|, ?)(\d+)", str(mixed).partition(")")[0])
                frame = pd.read_csv(
                    stream, dtype=types | dict.fromkeys(map(int, wordy), object), **options
                )
    except (ValueError, Warning) as error:
        raise Untidy(f"its rows differ ({' '.join(str(error).split())})") from None
    if len(frame) != count:
        raise Untidy("a quoted cell runs over several lines")
    return frame


def _has_leading_zeros(column: FileColumn) -> bool:
    return any(re.fullmatch(r"0\d+", each) for each in column.texts)


def _column(sample: FileColumn, cells: Any, lines: Array, request: Request) -> FileColumn:
    if sample.kind == Kind.DATE and (stamps := _dates(sample, cells, request)) is not None:
        return FileColumn.of_values(sample.name, stamps, lines)
    return column_of(sample.name, cells, lines, request.vocabulary)


def _dates(sample: FileColumn, cells: Any, request: Request) -> Any:
    """Return an index if one format reads every cell, and only in one way."""
    import pandas as pd
    from pandas.tseries.api import guess_datetime_format

    first, found = sample.cell(int((sample.kinds == Kind.DATE).argmax())), []
    if DATES["year first"].fullmatch(first):
        forms = ["ISO8601"]
    elif (parts := DATES["year last"].fullmatch(first)) and len(parts[3]) == 4:
        mark, clock = first[len(parts[1])], ""
        if parts[4]:
            clock = (guess_datetime_format(f"2001-02-03 {parts[4]}") or "")[8:]
        orders = [request.date_order] if request.date_order else ["dmy", "mdy"]
        forms = [f"%{order[0]}{mark}%{order[1]}{mark}%Y{clock}" for order in orders]
    else:
        return None
    for form in forms:
        try:
            stamps = pd.to_datetime(cells.to_numpy(), format=form, utc=True)
            found.append(stamps.tz_localize(None).as_unit("us"))
        except ValueError:
            continue
    if len(found) == 1 and re.search(r":\d\d(\.\d+)? ?[+-](?!00:?00)", first):
        notice("times with a zone are carried to UTC, where the date may be another")
    return found[0] if len(found) == 1 else None


def _is(column: FileColumn, text: str) -> Array:
    if text not in column.texts:
        return np.zeros(len(column), bool)
    return np.asarray(column.codes == column.texts.index(text))


def _blank(column: FileColumn) -> Array:
    return _is(column, "")


def _without_headers_and_blanks(table: list[FileColumn]) -> list[FileColumn]:
    headers, blanks = np.ones((2, len(table[0])), bool)
    for column in table:
        headers &= _is(column, column.name)
        blanks &= column.kinds == Kind.MISSING if column.parsed is not None else _blank(column)
    dropped = headers | (blanks & (len(table) > 1))
    return [column.take(~dropped) for column in table] if dropped.any() else table
