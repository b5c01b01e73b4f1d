"""Long tables, which hold several series one below the other or row by row."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gpu_npcp._arrays import Array
from gpu_npcp._errors import notice
from gpu_npcp._files.reading.cells import Kind
from gpu_npcp._files.reading.column import Column
from gpu_npcp._files.reading.dates import Times
from gpu_npcp._files.reading.request import check_cells
from gpu_npcp._files.reading.roles import QUALITY
from gpu_npcp._input.times import plain_name

_SHARED_TIMES, _ROWS_A_SERIES = 0.1, 4


def _joint(classes: Sequence[Array]) -> Array:
    found = classes[0]
    for each in classes[1:]:
        found = pd.factorize(found * (each.max() + 1) + each)[0]
    return found


def find_groups(keys: Array, others: Sequence[Column], clock: Column) -> list[Column]:
    """Return the one or two columns that tell apart the rows of one time, if many share theirs."""
    steps, n = np.diff(keys), len(keys)
    if (steps > 0).all():
        return []
    times = pd.factorize(keys)[0]
    if (repeats := n - times.max() - 1) < max(_SHARED_TIMES * n, _ROWS_A_SERIES):
        return []
    labels = [
        each for each in others if each.kinds.all() and 1 < len(each.firsts) <= n / _ROWS_A_SERIES
    ]
    labels.sort(key=lambda each: (len(each.firsts), each.kind != Kind.WORD))
    for chosen in [*zip(labels), *itertools.combinations(labels[:5], 2)]:
        series = _joint([each.classes for each in chosen])
        left = n - _joint([times, series]).max() - 1
        # Measurements tell rows apart too, but by chance: theirs do not come back time after time.
        filled = n / ((series.max() + 1) * (times.max() + 1))
        in_blocks = np.count_nonzero(np.diff(series)) <= n / _ROWS_A_SERIES
        if left <= 0.02 * repeats and (in_blocks or filled > 0.5 or chosen[0].kind == Kind.WORD):
            return list(chosen)
    restarts = np.flatnonzero(steps < 0)
    if 0 < len(restarts) <= n / 8 and np.mean(steps > 0) > 0.75 and repeats >= n / 4:
        raise ValueError(
            f"{clock.where(restarts[0] + 1)}, where time starts again, so the file holds several "
            "series; give each a file of its own, or add a column that names them"
        )
    return []


def point_out_successors(others: Sequence[Column]) -> None:
    """One station may take over where another stops."""
    for column in others:
        labels = column.kind == Kind.WORD and not QUALITY.fullmatch(plain_name(column.name))
        if labels and len(column) >= 16 and column.kinds.all():
            changes = np.flatnonzero(np.diff(column.codes))
            if 0 < len(changes) < len(column.firsts) <= min(5, len(column) / 8):
                notice(
                    f"{column.where(changes[0] + 1)}, after {column.cell(0)!r} above; if these are "
                    f'different series, give group="{column.name}"'
                )


class Series:
    """Which series each row belongs to, and its place among the times of them all."""

    def __init__(self, groups: Sequence[Column], times: Times | None) -> None:
        for column in groups:
            if "" in column.texts and (gaps := column.codes == column.texts.index("")).any():
                raise ValueError(
                    f"column {column.name!r} names no series on line {column.lines[gaps.argmax()]}"
                )
        self.of_row = _joint([each.classes for each in groups])
        firsts = np.unique(self.of_row, return_index=True)[1]
        self.names = [" ".join(each.cell(row) for each in groups) for row in firsts]
        if times is None:
            self._places = pd.Series(self.of_row).groupby(self.of_row).cumcount().to_numpy()
            self.index = pd.RangeIndex(self._places.max() + 1)
        else:
            unordered = np.array_equal(times.keys, np.arange(len(times.keys)))
            keys = pd.factorize(times.labels)[0] if unordered else times.keys
            _, rows, self._places = np.unique(keys, return_index=True, return_inverse=True)
            self.index = times.labels[rows]
        check_cells(math.prod(self._shape), why=", once each series has a row for every time")
        cells = self.of_row * len(self.index) + self._places
        self.order = cells.argsort(kind="stable")
        if (twice := np.diff(cells[self.order]) == 0).any():
            one, other = self.order[twice.argmax() :][:2]
            lines = groups[0].lines
            raise ValueError(
                f"lines {lines[one]} and {lines[other]} have the same time in the series "
                f"{self.names[self.of_row[one]]!r}; mend one, or add to group the column that "
                "tells them apart"
            )

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self.index), len(self.names)

    def is_constant_in_each(self, ordered: Array) -> bool:
        """Take values in `order`."""
        return not (np.abs(np.diff(ordered)) > 0)[np.diff(self.of_row[self.order]) == 0].any()

    def side_by_side(self, values: Array) -> Array:
        table = np.full(self._shape, np.nan)
        table[self._places, self.of_row] = values
        return table
