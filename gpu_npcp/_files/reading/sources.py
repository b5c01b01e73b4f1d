"""Tells the format of a file by its content, and has it cut into columns."""

from __future__ import annotations

import warnings

from gpu_npcp._errors import DataWarning, notice
from gpu_npcp._files.reading import bulk, ghcn, typed
from gpu_npcp._files.reading.column import FileColumn
from gpu_npcp._files.reading.grid import Grid, from_records, records_of
from gpu_npcp._files.reading.layout import find_columns
from gpu_npcp._files.reading.request import Request, check_cells
from gpu_npcp._files.reading.time.along_header import runs_across, turned
from gpu_npcp._files.reading.unpack import ZIP, decode
from gpu_npcp._files.reading.workbooks import read_workbook

Table = tuple[list[FileColumn], str | None]
"""With the delimiter, if there was one."""
_OF_TEXT = ("encoding", "delimiter")


def read_columns(data: bytes | str, request: Request) -> Table:
    if ghcn.is_ghcn(data[:100]):
        request.point_out_unused("the file is GHCN-Daily", "delimiter", "header", "skip", "sheet")
        text = data if isinstance(data, str) else decode(data, request.encoding)
        return ghcn.read_ghcn(text, request.vocabulary), None
    if isinstance(data, str):
        request.point_out_unused("the file is open as text already", "encoding", "sheet")
        return _from_text(data, request)
    if data.startswith((ZIP, b"\xd0\xcf\x11\xe0")):
        request.point_out_unused("the file is a spreadsheet", *_OF_TEXT)
        return _from_grid(read_workbook(data, request.sheet, request), request)
    if request.sheet is not None:
        raise ValueError(f'sheet="{request.sheet}" was given, but the file is not a spreadsheet')
    is_parquet = data.startswith(b"PAR1") and data.endswith(b"PAR1")
    if is_parquet or data.startswith(b"\x93NUMPY"):
        request.point_out_unused("the file is not text", *_OF_TEXT, "skip", "header")
        table = (typed.from_parquet if is_parquet else typed.from_npy)(data, request.vocabulary)
        names = [each.name for each in table]
        if request.layout != "across" and not runs_across([names], request.vocabulary):
            return table, None
        check_cells(len(table) * len(table[0]), tidy=False)
        rows = [names, *map(list, zip(*(each.cells for each in table), strict=True))]
        return _from_grid(Grid(rows, list(range(1, len(rows) + 1))), request)
    plain = (
        request.encoding is None and data.isascii() and b"\0" not in data and len(data) > bulk.LARGE
    )
    return _from_text(data if plain else decode(data, request.encoding), request)


def _from_text(text: bytes | str, request: Request) -> Table:
    why = ""
    if len(text) > bulk.LARGE and request.layout != "across":
        data = text if isinstance(text, bytes) else text.lstrip("\ufeff").encode(errors="replace")
        try:
            return _in_bulk(data if b"\n" in data else data.replace(b"\r", b"\n"), request)
        except bulk.Untidy as error:
            why = f" cell by cell, as it must be because {error}"
    text = decode(text, None) if isinstance(text, bytes) else text
    marks = max(map(text.count, ",;\t|")) or text.count(" ") // 3
    check_cells(marks + max(map(text.count, "\r\n")), tidy=False, why=why)
    return _from_grid(from_records(records_of(text), request), request)


def _in_bulk(data: bytes, request: Request) -> Table:
    """An attempt that fails must leave no notices behind."""
    start = records_of(data[:200_000].decode(errors="replace"))[:30]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        try:
            if runs_across(from_records(start, request).rows, request.vocabulary):
                raise bulk.Untidy("time runs across it")
            del caught[:]
            found = bulk.read_bulk(data, request)
        except ValueError as error:
            raise bulk.Untidy(str(error)) from None
    for each in caught:
        notice(str(each.message))
    return found


def _from_grid(grid: Grid, request: Request) -> Table:
    if grid.form:
        grid.form.point_out_disabled_rows(grid.comments)
    return find_columns(*turned(grid, request)), grid.delimiter
