"""Turns columns of text into numbers."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._errors import notice
from gpu_npcp._files.reading.cells import BRACKETED, Kind, detection_limit, to_number, unmarked
from gpu_npcp._files.reading.column import FileColumn
from gpu_npcp._input.column_types import declaration
from gpu_npcp._input.missing_codes import without_codes


class NumberReader:
    """Reads numbers with the decimal mark that the user gave, or that the cells show."""

    def __init__(
        self,
        columns: Sequence[FileColumn],
        decimal: str | None,
        delimiter: str | None,
        missing: Sequence[float],
        earlier_mark: str | None = None,
    ) -> None:
        """The `earlier_mark` serves if no cell shows one."""
        self._decimal, self._delimiter, self._missing = decimal, delimiter, missing
        self._parsed: dict[str, Array] = {}
        numeric = [column for column in columns if column.kind == Kind.NUMBER]
        self._marks = {} if decimal else {column.name: mark_shown(column) for column in numeric}
        shown = set(self._marks.values()) - {None}
        self.usual_mark = next(iter(shown), earlier_mark) if len(shown) <= 1 else None

    def loosely(self, column: FileColumn) -> Array:
        """Return NaN for whatever is not a number. This serves to judge what a column is."""
        if column.parsed is not None:
            return column.parsed if column.kind != Kind.DATE else np.full(len(column), np.nan)
        if column.name not in self._parsed:
            mark, signed = self._mark(column) or ".", _has_minus_signs(column)
            texts = (each.strip("()") if signed else each for each in column.texts)
            numbers = [to_number(_bare(each), mark) for each in texts]
            self._parsed[column.name] = np.array(numbers, float)
        return np.where(column.kinds, self._parsed[column.name][column.codes], np.nan)

    def strictly(self, column: FileColumn) -> Array:
        """Return the numbers, or raise at the first cell that is neither one nor missing."""
        if (mark := self._mark(column)) is None:
            self._refuse_ambiguous(column)
        values = self.loosely(column)
        strays = np.isnan(values) & (column.kinds != Kind.MISSING)
        if strays.any():
            row = int(strays.argmax())
            advice = _advice(column.cell(row))
            if column.kind == Kind.WORD:
                advice = f"if it holds categories, give {declaration(column.name, 'category')}"
            if column.kinds[row] == Kind.NUMBER:
                advice = f"the decimal mark is {mark!r} elsewhere, or as given by decimal=..."
            raise ValueError(f"{column.where(row)}, which is not a number; {advice}")
        _point_out_marks(column, values)
        values = without_codes(values, self._missing)
        if np.isinf(values).any():
            row = int(np.isinf(values).argmax())
            raise ValueError(
                f"{column.where(row)}, which is not finite; if it marks a missing value, give "
                f'missing="{values[row]}"'
            )
        return values

    def _mark(self, column: FileColumn) -> str | None:
        return self._decimal or self._marks.get(column.name) or self.usual_mark

    def _refuse_ambiguous(self, column: FileColumn) -> None:
        """No cell shows the mark. Points are then decimal, unless they could well be grouping."""
        numbers = column.kinds == Kind.NUMBER
        commas, points = (numbers & _cells_that(column, lambda x, m=mark: m in x) for mark in ",.")
        grouping = self._delimiter == ";" or (self._delimiter == "\t" and (points != numbers).any())
        if (doubtful := commas if commas.any() else points & grouping).any():
            raise ValueError(
                f"{column.where(int(doubtful.argmax()))}, whose mark could be decimal or group "
                'thousands; give decimal="." or decimal=","'
            )


def _bare(cell: str) -> str:
    return detection_limit(cell) or unmarked(cell)


def below_limits(column: FileColumn) -> Array:
    """Return which rows lie below a detection limit. Their numbers are those limits."""
    return np.asarray(_cells_that(column, detection_limit) & (column.kinds != Kind.MISSING))


def _cells_that(column: FileColumn, test: Callable[..., object]) -> Array:
    if column.parsed is not None:
        return np.zeros(len(column), bool)
    return np.array([bool(test(each)) for each in column.texts])[column.codes]


def _has_minus_signs(column: FileColumn) -> bool:
    """Brackets then mark something else, such as an estimate."""
    bracketed = any(map(BRACKETED.fullmatch, column.texts))
    return bracketed and any(re.match(r"-(?!9{2,})[\d.,]", each) for each in column.texts)


def _advice(cell: str) -> str:
    """To call a measurement missing would lose it, and bias the rest."""
    if re.search(r"\d", cell) and not cell.startswith("#"):
        return "write there the number that it should count as"
    if re.fullmatch(r"t|tr|trace|dry|nil", cell, re.IGNORECASE):
        return (
            f'write 0 if it stands for next to nothing, or give missing="{cell}" if it is unknown'
        )
    return f'if it marks a missing value, give missing="{cell[:30]}"'


def _point_out_marks(column: FileColumn, values: Array) -> None:
    marked = _cells_that(column, lambda cell: unmarked(cell) != cell) & ~np.isnan(values)
    if marked.any():
        row = int(marked.argmax())
        notice(
            f"{column.where(row)}, which was read as {values[row]:.10g} ({marked.sum():,} with a "
            "mark or brackets in all)"
        )


def mark_shown(column: FileColumn) -> str | None:
    """Return the decimal mark under which more cells are numbers, if either."""
    marked = column.codes[: 0 if column.parsed is not None else None]
    marked = marked[_cells_that(column, lambda cell: "." in cell or "," in cell)[: len(marked)]]
    sample = [_bare(column.texts[code]) for code in marked[:: max(1, len(marked) // 5000)]]
    lead = sum((to_number(cell, ",") is None) - (to_number(cell, ".") is None) for cell in sample)
    return None if not lead else "." if lead > 0 else ","
