"""Long tables, which hold several series one below the other or row by row."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gpu_npcp._arrays import Array
from gpu_npcp._errors import notice
from gpu_npcp._files.reading.cells import Kind
from gpu_npcp._files.reading.column import FileColumn
from gpu_npcp._files.reading.data_columns import QUALITY, SERIES_NAME
from gpu_npcp._files.reading.long_table import LongTable
from gpu_npcp._files.reading.time.written_dates import Times
from gpu_npcp._input.time.labels import plain_name

_SHARED_TIMES, _ROWS_A_SERIES = 0.1, 4
_WITHIN_A_SERIES = re.compile(r"(sample|rep|replicate|run|trial|season)( (id|no|nr|number))?")


def _joint(classes: Sequence[Array]) -> Array:
    found = classes[0]
    for each in classes[1:]:
        found = pd.factorize(found * (each.max() + 1) + each)[0]
    return found


def find_groups(keys: Array, others: Sequence[FileColumn], clock: FileColumn) -> list[FileColumn]:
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
            "series; add a column that names them, or give time=False to read the rows as one "
            "series, in the order of the file"
        )
    return []


def may_be_one_series(keys: Array, groups: Sequence[FileColumn]) -> bool:
    """Replicates and the seasons of a year also share a time. Their name or their order tells."""
    steps, names = np.diff(keys), [plain_name(each.name) for each in groups]
    if any(map(SERIES_NAME.fullmatch, names)):
        return False
    in_order = (steps >= 0).all() or (steps <= 0).all()
    return bool(in_order) or all(map(_WITHIN_A_SERIES.fullmatch, names))


def point_out_successors(others: Sequence[FileColumn]) -> None:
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


def _point_out_lookalikes(names: Sequence[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        plain = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        if (other := seen.setdefault(plain, name)) != name:
            notice(
                f"{other!r} and {name!r} are taken for different series; if they are one, spell "
                "them alike in the file"
            )
            return


class Membership:
    """Which series each row belongs to, and its place among the times of them all."""

    def __init__(self, of_row: Array, names: list[str], times: Times | None) -> None:
        if times is None:
            places = pd.Series(of_row).groupby(of_row).cumcount().to_numpy()
            self._index = pd.RangeIndex(places.max() + 1)
        else:
            unordered = np.array_equal(times.keys, np.arange(len(times.keys)))
            keys = pd.factorize(times.labels)[0] if unordered else times.keys
            _, rows, places = np.unique(keys, return_index=True, return_inverse=True)
            self._index = times.labels[rows]
        self.order = (of_row * len(self._index) + places).argsort(kind="stable")
        """The rows, series by series and in time order."""
        self._names, self._of_row, self._places = names, of_row[self.order], places[self.order]

    @classmethod
    def named_by(cls, groups: Sequence[FileColumn], times: Times | None) -> Membership:
        for column in groups:
            if "" in column.texts and (gaps := column.codes == column.texts.index("")).any():
                raise ValueError(
                    f"column {column.name!r} names no series on line "
                    f"{column.lines[gaps.argmax()]}; fill it in"
                )
        of_row = _joint([each.classes for each in groups])
        firsts = np.unique(of_row, return_index=True)[1]
        found = cls(of_row, [" ".join(each.cell(row) for each in groups) for row in firsts], times)
        _point_out_lookalikes(found._names)
        found.refuse_repeats(
            "lines", groups[0].lines, "mend one, or add to group the column that tells them apart"
        )
        return found

    def refuse_repeats(self, rows_called: str, numbers: Array, advice: str) -> None:
        if (twice := (np.diff(self._of_row) == 0) & (np.diff(self._places) == 0)).any():
            one, other = numbers[self.order[twice.argmax() :][:2]]
            raise ValueError(
                f"{rows_called} {one} and {other} have the same time in the series "
                f"{self._names[self._of_row[twice.argmax()]]!r}; {advice}"
            )

    def is_constant_in_each(self, ordered: Array) -> bool:
        """Take values in `order`."""
        present = ~np.isnan(ordered)
        values, series = ordered[present], self._of_row[present]
        return not ((values[1:] != values[:-1]) & (np.diff(series) == 0)).any()

    def table(self, ordered: dict[str, Array], time_name: str | None) -> LongTable:
        """Take columns in `order`."""
        index = self._index.rename(time_name)
        return LongTable(self._names, index, self._of_row, self._places, ordered)
