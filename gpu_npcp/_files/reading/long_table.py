"""Several series that each have their own times, held in no more room than their rows take."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._files.reading.request import check_cells
from gpu_npcp._files.reading.typed_cells import as_cells
from gpu_npcp._input.cells import Lookup
from gpu_npcp._input.many_series.usable_rows import EndToEnd
from gpu_npcp._input.time.aggregation import Periods


@dataclass(frozen=True, eq=False)
class LongTable:
    """Its rows run series by series, and within each in time order."""

    names: list[str]
    index: Any
    """The times that any of the series has."""
    of_row: Array
    places: Array
    """For each row: its series in `names`, and its time in `index`."""
    data: dict[str, Array]
    """The columns of measurements."""
    attrs: dict[str, Any] = field(default_factory=dict)
    lookups: dict[str, Lookup] = field(default_factory=dict)
    """Those of the columns that hold places in one."""

    @property
    def has_types(self) -> bool:
        return bool(self.lookups or self.attrs.get("column_types"))

    @property
    def labels(self) -> list[str]:
        """A name for each series of each column."""
        if len(self.data) == 1:
            return self.names
        return [f"{name} {column}" for column in self.data for name in self.names]

    def side_by_side(self) -> Any:
        """Return a DataFrame with a column for each of `labels`."""
        import pandas as pd

        shape = len(self.index), len(self.data), len(self.names)
        check_cells(
            math.prod(shape),
            why=", once each series has a row for every time; the batch command has no such limit",
        )
        table = np.full(shape, np.nan)
        for j, values in enumerate(self.data.values()):
            table[self.places, j, self.of_row] = values
        frame = pd.DataFrame(table.reshape(len(table), -1), self.index, self.labels, copy=False)
        frame.attrs = dict(self.attrs)
        columns = dict(zip(self.labels, np.repeat(list(self.data), len(self.names)), strict=True))
        for label, column in columns.items():
            if column in self.lookups:
                frame[label] = as_cells(frame[label].to_numpy(), self.lookups[column])
        types = self.attrs.get("column_types")
        if types:
            named = {label: types[each] for label, each in columns.items() if each in types}
            frame.attrs["column_types"] = named
        return frame

    def end_to_end(self) -> EndToEnd:
        """Return a series for each of `labels`."""
        present = [~np.isnan(each) for each in self.data.values()]
        values = [each[kept] for each, kept in zip(self.data.values(), present, strict=True)]
        places = [self.places[kept] for kept in present]
        lengths = [np.bincount(self.of_row[kept], minlength=len(self.names)) for kept in present]
        edges = np.concatenate([[0], *lengths]).cumsum()
        return EndToEnd(np.concatenate(values), np.concatenate(places), edges, len(self.index))

    def of(self, series: list[int]) -> LongTable:
        """Return some of the series, in that order, with the times that they have."""
        spans = self._each_series()
        parts = [np.arange(spans[at].start, spans[at].stop) for at in series]
        rows, of_row = (
            np.concatenate(parts),
            np.repeat(np.arange(len(parts)), list(map(len, parts))),
        )
        times, places = np.unique(self.places[rows], return_inverse=True)
        data = {name: values[rows] for name, values in self.data.items()}
        names = [self.names[at] for at in series]
        return LongTable(names, self.index[times], of_row, places, data, self.attrs, self.lookups)

    def _each_series(self) -> list[slice]:
        edges = np.searchsorted(self.of_row, np.arange(len(self.names) + 1))
        return list(itertools.starmap(slice, itertools.pairwise(edges)))

    def frames(self) -> dict[str, Any]:
        """Return a DataFrame of each series, on its own times."""
        import pandas as pd

        return {
            name: pd.DataFrame(
                {column: each[rows] for column, each in self.data.items()},
                self.index[self.places[rows]],
            )
            for name, rows in zip(self.names, self._each_series(), strict=True)
        }

    def aggregated(self, periods: Periods) -> LongTable:
        """Each series is judged complete by its own schedule."""
        values, of_row, places, reduced = np.column_stack(list(self.data.values())), [], [], []
        for series, rows in enumerate(self._each_series()):
            if rows.start < rows.stop:
                schedule = periods.schedule(self.places[rows])
                of_row.append(np.full(len(schedule.periods), series))
                places.append(schedule.periods)
                reduced.append(schedule.reduce(values[rows]))
        owners, at, found = map(np.concatenate, (of_row, places, reduced))
        gaps = np.isnan(found)
        filled = ~gaps.all(axis=1)
        kept, lacking = (
            np.bincount(at, each, len(periods.all)) > 0 for each in (filled, gaps.any(axis=1))
        )
        periods.check_complete(kept, lacking)
        data = dict(zip(self.data, found[filled].T, strict=True))
        renumbered = (kept.cumsum() - 1)[at[filled]]
        return LongTable(
            self.names, periods.all[kept], owners[filled], renumbered, data, self.attrs
        )
