"""Turns columns of text into numbers."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._errors import notice
from gpu_npcp._files.reading.cells import Kind, to_number
from gpu_npcp._files.reading.layout import Column

_SENTINEL = re.compile(r"-?9{2,}(\.9+)?|-32768|32767|-?1e\+(2|3)\d|9\.969\d*e\+36|-?3\.40\d*e\+38")


class NumberReader:
    """Reads numbers with the decimal mark that the user gave, or that the cells show."""

    def __init__(
        self,
        columns: Sequence[Column],
        decimal: str | None,
        delimiter: str | None,
        missing: Sequence[float],
    ) -> None:
        self._decimal, self._delimiter, self._missing = decimal, delimiter, missing
        self._parsed: dict[str, Array] = {}
        numeric = [column for column in columns if column.kind == Kind.NUMBER]
        self._marks = {} if decimal else {column.name: _mark_shown(column) for column in numeric}

    def loosely(self, column: Column) -> Array:
        """Return NaN for whatever is not a number. This serves to judge what a column is."""
        return self._read(column, self._mark(column) or ".")

    def strictly(self, column: Column) -> Array:
        """Return the numbers, or raise at the first cell that is neither one nor missing."""
        mark = self._mark(column)
        if mark is None:
            self._refuse_ambiguous(column)
        values = self._read(column, mark or ".")
        strays = np.isnan(values) & (column.kinds != Kind.MISSING)
        if strays.any():
            row = int(strays.argmax())
            advice = f'if it marks a missing value, give missing="{column.cells[row][:30]}"'
            if column.kinds[row] == Kind.NUMBER:
                advice = f"the decimal mark is {mark!r} elsewhere, or as given by decimal=..."
            raise ValueError(f"{column.where(row)}, which is not a number; {advice}")
        if np.isinf(values).any():
            raise ValueError(f"{column.where(int(np.isinf(values).argmax()))}, which is not finite")
        values[np.isin(values, self._missing)] = np.nan
        return values

    def _mark(self, column: Column) -> str | None:
        others = set(self._marks.values()) - {None}
        shown = self._marks.get(column.name) or (others.pop() if len(others) == 1 else None)
        return self._decimal or shown

    def _read(self, column: Column, mark: str) -> Array:
        """Parse a column once. Its footer may have been cut off since."""
        if column.name not in self._parsed:
            numbers = [to_number(cell, mark) for cell in column.cells]
            self._parsed[column.name] = np.array(numbers, float)
        return self._parsed[column.name][: len(column.cells)].copy()

    def _refuse_ambiguous(self, column: Column) -> None:
        """No cell shows the mark. Points are then decimal, unless they could well be grouping."""
        rows = np.flatnonzero(column.kinds == Kind.NUMBER).tolist()
        commas = [row for row in rows if "," in column.cells[row]]
        points = [row for row in rows if "." in column.cells[row]]
        grouping = self._delimiter in (";", "\t") and (
            self._delimiter == ";" or len(points) < len(rows)
        )
        if doubtful := commas or (points if grouping else []):
            raise ValueError(
                f"{column.where(doubtful[0])}, whose mark could be decimal or group thousands; "
                'give decimal="." or decimal=","'
            )


def _mark_shown(column: Column) -> str | None:
    """Return the decimal mark under which more cells are numbers, if either."""
    marked = [cell for cell in column.cells if "." in cell or "," in cell]
    sample = marked[:: max(1, len(marked) // 5000)]
    lead = sum((to_number(cell, ",") is None) - (to_number(cell, ".") is None) for cell in sample)
    return None if not lead else "." if lead > 0 else ","


def point_out_sentinels(column: Column, values: Array) -> None:
    """Mention an extreme such as -999 that stands apart from the other values."""
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) < 3:
        return
    for extreme, rest in ((distinct[0], distinct[1:]), (distinct[-1], distinct[:-1])):
        rest = np.array([each for each in rest[[0, 1, -2, -1]] if not _is_sentinel(each)] or rest)
        apart = np.abs(rest - extreme).min() > np.ptp(rest) / 2 or extreme < 0 <= rest.min()
        if _is_sentinel(extreme) and apart:
            rows = np.flatnonzero(values == extreme)
            notice(
                f"{column.where(rows[0])} ({len(rows)} in all), which looks like a code for a "
                "missing "
                f'value but was kept as data; to leave it out, give missing="{extreme:.10g}"'
            )


def _is_sentinel(value: float) -> bool:
    return _SENTINEL.fullmatch(f"{value:.7g}") is not None
