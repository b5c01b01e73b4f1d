"""Reads the sheet of a workbook that holds the table."""

from __future__ import annotations

import contextlib
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from gpu_npcp._errors import describe
from gpu_npcp._files.reading.grid import Grid, from_cells
from gpu_npcp._files.reading.request import MAX_UNTIDY_CELLS, Request, check_cells, missing_extra

Rows = dict[int, list[Any]]
_FEWEST_NUMBERS = 4
_ERRORS = {"#NULL!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!"}


def read_workbook(data: bytes, sheet: Any, request: Request) -> Grid:
    with _in_our_words():
        sheets = _sheets(data)
    names = list(sheets)
    if sheet is not None:
        names = [name for name in sheets if name.casefold() == str(sheet).casefold()][:1]
        if not names:
            raise ValueError(f"sheet must be one of {list(sheets)}; got {sheet!r}")
    found, cells = {}, 0
    for name in names:
        found[name], cells = _filled_rows(sheets[name], cells)
    filled = [name for name in names if found[name]]
    filled = [name for name in filled if _has_numbers(found[name])] or filled
    if len(filled) > 1:
        raise ValueError(f'the sheets {filled} all have data; choose one, as sheet="{filled[0]}"')
    rows = found[filled[0]] if filled else {}
    # One stray cell far to the right must not widen every row.
    widths = [len(row) for row in rows.values() if len(row) - row.count("") > 1]
    width = max(widths or map(len, rows.values()), default=0)
    check_cells(width * len(rows), tidy=False)
    return from_cells({at: row + [""] * (width - len(row)) for at, row in rows.items()}, request)


@contextlib.contextmanager
def _in_our_words() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles and the like
            yield
    except ImportError as error:
        raise missing_extra("spreadsheets", "excel", error) from None
    except Exception as error:  # each engine has errors of its own
        raise ValueError(f"cannot read the file as a spreadsheet: {describe(error)}") from None


def _sheets(data: bytes) -> dict[str, Iterable[Iterable[Any]]]:
    """The rows of an .xlsx sheet are read only as they are asked for."""
    import pandas as pd

    book = pd.ExcelFile(io.BytesIO(data))
    if book.engine != "openpyxl":
        frames = book.parse(None, header=None, dtype=object, na_filter=False)
        return {name: frame.to_numpy().tolist() for name, frame in frames.items()}
    for sheet in book.book.worksheets:
        sheet.reset_dimensions()  # or each row would be as wide as the sheet claims to be
    return {sheet.title: sheet.iter_rows(values_only=True) for sheet in book.book.worksheets}


def _filled_rows(sheet: Iterable[Any], cells: int) -> tuple[Rows, int]:
    """Return them by line, and the count of cells with these added. An empty row counts as one."""
    rows = {}
    with _in_our_words():
        for line, row in enumerate(sheet, 1):
            if (cells := cells + (len(row) or 1)) > MAX_UNTIDY_CELLS:
                break
            if len(row):
                rows[line] = list(map(_plain, row))
    check_cells(cells, tidy=False, why=" of a workbook; name one sheet=..., or save it as CSV")
    for row in rows.values():
        while row and row[-1] == "":
            row.pop()
    return {line: row for line, row in rows.items() if row}, cells


def _plain(cell: Any) -> Any:
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    return "" if cell is None else "#N/A" if cell in _ERRORS else cell


def _has_numbers(rows: Rows) -> bool:
    """A sheet of notes has few, even if they are stored as text."""
    numbers = (re.fullmatch(r"[-+\d.,eE]*\d", str(cell)) for row in rows.values() for cell in row)
    found = filter(None, numbers)
    return all(next(found, None) for _ in range(_FEWEST_NUMBERS))
