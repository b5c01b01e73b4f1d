"""What each procedure found, as data. The public classes document the fields.

The names of the fields are what pickles store: add new ones with a default, and rename none.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_npcp._arrays import Array, to_host
from gpu_npcp._input.layout import Layout
from gpu_npcp._input.options import Options
from gpu_npcp._input.sample import Sample
from gpu_npcp._maths.effects import EFFECTS
from gpu_npcp._maths.pvalues import may_reject
from gpu_npcp._maths.statistics import STATISTICS, Statistic
from gpu_npcp._results.changes import Change
from gpu_npcp._results.frozen import Frozen

if TYPE_CHECKING:
    import pandas as pd

_ROW = np.dtype(
    [
        *((name, np.float64) for name in ("statistic", "pvalue", "adjusted_pvalue")),
        *((name, np.int64) for name in ("before", "after", "bandwidth", "n")),
        *((name, np.bool_) for name in ("dependent", "tied")),
    ]
)
UNTESTED = np.array((np.nan, np.nan, np.nan, -1, -1, 0, 0, False, False), _ROW)
"""A row of `BatchRecord._records`, for a series that was not tested."""


@dataclass(frozen=True, eq=False, repr=False)
class SeriesRecord(Frozen):
    """What every result for one series records about its run."""

    statistic_name: str
    method: str
    bandwidth: int
    n: int
    columns: tuple[Hashable, ...]
    directions: Array | None
    backend: str
    seed: int
    _sample: Sample
    _options: Options

    @property
    def _definition(self) -> Statistic:
        return STATISTICS[self.statistic_name]

    def _change_in(self, start: int, split: int, stop: int) -> Change:
        values, lag = to_host(self._sample.values)[start:stop], self._options.lag
        return Change(values, split - start, self.columns, lag * self._definition.lagged)


def run_fields(
    sample: Sample, statistic: Statistic, options: Options, bandwidth: int, backend: str
) -> dict[str, Any]:
    """Return the fields of `SeriesRecord`."""
    n, d = sample.values.shape
    return {
        "statistic_name": statistic.name,
        "method": options.method,
        "bandwidth": bandwidth,
        "n": n,
        "columns": sample.columns,
        "directions": options.directions_for(n, d) if statistic.projects(d) else None,
        "backend": backend,
        "seed": options.seed,
        "_sample": sample,
        "_options": options.for_result(),
    }


@dataclass(frozen=True, eq=False, repr=False)
class ChangeRecord(SeriesRecord):
    statistic: float
    pvalue: float
    change_point: int
    label_before: Any
    label_after: Any
    profile: Array
    null_distribution: Array

    @functools.cached_property
    def _change(self) -> Change:
        """Worked out when first asked for, so that it costs a test nothing."""
        return self._change_in(0, self._sample.split(self.change_point), self.n)

    @property
    def kind(self) -> str | None:
        """What changed most clearly: "location", "spread" or "dependence".

        None if the test finds no change at the 5% level, or nothing stands out.
        """
        return self._change.kind if may_reject(self.pvalue, len(self.null_distribution)) else None

    @property
    def effects(self) -> pd.DataFrame:
        """A row for each column: its medians on each side of the best split, the shift between
        them, and the ratio of the spread after to that before.
        """
        return self._change.to_frame()


@dataclass(frozen=True, eq=False, repr=False)
class SegmentationRecord(SeriesRecord):
    change_points: Array
    pvalues: Array
    labels_before: tuple[Any, ...]
    labels_after: tuple[Any, ...]
    alpha: float

    def _edges(self) -> list[int]:
        """Return the ends of the segments, in the rows used."""
        return [0, *map(self._sample.split, self.change_points), self.n]

    @functools.cached_property
    def _changes(self) -> list[Change]:
        edges = self._edges()
        return [self._change_in(*each) for each in zip(edges, edges[1:], edges[2:], strict=False)]

    @property
    def kinds(self) -> tuple[str | None, ...]:
        """For each change, `ChangePointResult.kind` between its neighbours."""
        return tuple(each.kind for each in self._changes)

    @property
    def effects(self) -> pd.DataFrame:
        """`ChangePointResult.effects`, with a row for each change point and column."""
        import pandas as pd

        levels = self.change_points, pd.Index(self.columns).to_flat_index()
        index = pd.MultiIndex.from_product(levels, names=["change_point", "column"])
        values = np.array([each.effects for each in self._changes]).reshape(-1, len(EFFECTS))
        return pd.DataFrame(values, index, list(EFFECTS))

    @property
    def segments(self) -> pd.DataFrame:
        """A DataFrame with a row for each segment.

        ``start`` and ``stop`` slice the rows as given, ``first`` and ``last`` are labels, and ``n``
        counts the rows used. Each column of the data adds its median, mean and standard deviation.
        """
        import pandas as pd

        sample, rows = self._sample, []
        given = itertools.pairwise([0, *self.change_points.tolist(), len(sample.labels)])
        for (low, high), (start, stop) in zip(
            itertools.pairwise(self._edges()), given, strict=True
        ):
            part = sample.values[low:high]
            summary = np.median(part, axis=0), part.mean(axis=0), part.std(axis=0, ddof=1)
            labels = sample.label(low), sample.label(high - 1)
            rows.append([start, stop, *labels, high - low, *np.column_stack(summary).ravel()])
        measures = [f"{name}_{each}" for name in self.columns for each in ("median", "mean", "std")]
        return pd.DataFrame(rows, columns=["start", "stop", "first", "last", "n", *measures])


@dataclass(frozen=True, eq=False, repr=False)
class BatchRecord(Frozen):
    statistic_name: str
    method: str
    backend: str
    seed: int
    _records: Array
    _layout: Layout
    _options: Options
    _kinds: Array | None = None
    """(B,) places in KINDS."""
    _effects: Array | None = None
    """(B, d, 4). Pickles of the first release have neither."""
