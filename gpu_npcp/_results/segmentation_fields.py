"""What a search found, as data. Pickles store these fields by name, as in `stored_fields`."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.effects import KINDS, effect_names
from gpu_npcp._maths.null_model.anomalies import normalised
from gpu_npcp._maths.null_model.relation import fit_relation
from gpu_npcp._maths.null_model.segments import segments_of
from gpu_npcp._maths.size_estimate import SizeRules
from gpu_npcp._results.change_at_split import Change, relation_index, relation_table
from gpu_npcp._results.segment_sizes import SegmentSizes, paired, spread_comes_back
from gpu_npcp._results.stored_fields import SeriesRecord
from gpu_npcp._results.typed_columns import share_table, wrapped_levels
from gpu_npcp._wording import MOVED

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class SegmentationRecord(SeriesRecord):
    change_points: Array
    pvalues: Array
    labels_before: tuple[Any, ...]
    labels_after: tuple[Any, ...]
    alpha: float
    _drawn: int | None = None
    _kinds: tuple[int, ...] | None = None
    _intervals: tuple[tuple[int, int], ...] | None = None
    """In the rows used. These two, and all but `_call` below, come from the omnibus's search."""
    _persistence: float | None = None
    """The largest lag-one autocorrelation of the noise."""
    _drifts: tuple[int, ...] = ()
    """The kinds, other than location, that follow lines. Only older pickles have these."""
    _curve: Array | None = None
    """(n, d): the trend, if it is not made of straight lines. The same."""
    _logged: tuple[int, ...] = ()
    """The columns whose logarithms were searched."""
    _call: str = ""
    """What `examine` called."""
    resolution: int = 1
    alternative: Any = None
    _fitted: Array | None = None
    _seasonal: Array | None = None
    """Each (n, d), with NaN in a column's gaps: the levels or lines, and the cycle."""
    _slopes: Array | None = None
    _effects: Array | None = None
    """(segments, d), and (changes, d, 4 or 6)."""
    _phrases: tuple[tuple[tuple[Hashable, str], ...], ...] | None = None
    """For each change, pairs of a column or None, and what it did."""
    _trends: tuple[tuple[Hashable, str], ...] = ()
    _curved: bool = False
    _means: tuple[int, ...] = ()
    """The columns whose levels are means."""
    _cycles: str = ""
    _remarks: tuple[str, ...] = ()
    _cautions: tuple[str, ...] = ()
    """What must be read before the changes."""
    _largest: int | None = None
    """The place of the largest of several changes."""
    _trend_pvalue: float | None = None
    _cycle_pvalues: tuple[tuple[str, float], ...] = ()
    _centres: Array | None = None
    """(changes, d, 4): two medians and two means, for the columns whose levels are means."""
    _coefficients: Array | None = None
    """(segments, p, d), if there are covariates."""
    _wandering: tuple[int, ...] = ()
    """The columns whose levels say little, since they wander."""
    answer: Any = None
    _of_regimes: bool = False
    """Whether its changes are the switches between regimes."""

    @property
    def n_resamples(self) -> int:
        """The number of replicates drawn: with "auto", the most for any one stretch."""
        return self._drawn or self._options.n_resamples

    @property
    def persistence(self) -> float | None:
        """The lag-one autocorrelation of the noise, if the omnibus's search fitted one.

        With several columns it is the largest in size, and with a `resolution` it is that of the
        blocks. It is zero for independent noise.
        """
        return self._persistence

    def _edges(self) -> list[int]:
        """Return the ends of the segments, in the rows used."""
        return [0, *map(self._sample.split, self.change_points), self.n]

    def _explained(self, edges: Sequence[int]) -> Array:
        return super()._explained(edges) if self._seasonal is None else self._seasonal

    def _lines(self, edges: Sequence[int]) -> tuple[Array, Array]:
        if self._fitted is None or self._slopes is None:
            return super()._lines(edges)
        return self._fitted, self._slopes

    def _clarities(self, edges: Sequence[int]) -> list[Array]:
        if self._phrases is None:
            return super()._clarities(edges)
        named = ([column for column, _ in phrases] for phrases in self._phrases)
        return [np.array([float(column in each) for column in self.columns]) for each in named]

    @functools.cached_property
    def _changes(self) -> list[Change]:
        return self._changes_at(self._edges(), self._kinds)

    @functools.cached_property
    def _sizes(self) -> SegmentSizes:
        edges = self._edges()
        explained = self._explained(edges)
        if self._fitted is not None:
            explained = np.where(np.isnan(self._fitted), np.nan, explained)
        is_persistent = self.bandwidth > 1 or bool(self._persistence) or self.resolution > 1
        explained = self._without_categories(explained.T).T
        tilts = np.full(len(self.columns), bool(self.trend))
        return SegmentSizes(
            values=self._sample.values,
            explained=explained,
            model=replace(self._model, seasons=None),
            edges=edges,
            rules=SizeRules(persistent=is_persistent, block=self.resolution),
            tilts=tilts if self._slopes is None else tilts & self._slopes.any(axis=0),
            jumps_of_lines=None if self._effects is None else self._effects[..., 2],
            wandering=self._wandering,
        )

    def _shifted(self, at: int) -> list[int]:
        """Return the columns whose level is said to have moved at a change."""
        if self._phrases is None:
            return self._changes[at].sized
        return [self.columns.index(name) for name, words in self._phrases[at] if MOVED in words]

    def _is_undone(self, at: int) -> bool:
        """Whether the next change undoes this one."""
        kind, following = self.kinds[at : at + 2]
        if kind == following == "location":
            columns = {*self._shifted(at), *self._shifted(at + 1)}
            return bool(columns) and all(self._sizes.comes_back(at, each) for each in columns)
        if kind != "spread" or following != "spread":
            return False
        effects = self._effects
        if effects is None:
            effects = np.array([each.effects for each in self._changes])
        column = self._clarities(self._edges())[at].argmax()
        return spread_comes_back(*effects[at : at + 2, column, 3])

    @functools.cached_property
    def _episode_starts(self) -> list[int]:
        """The places of the changes that start an episode, which the next change ends."""
        if self._of_regimes:  # none of which is the usual one
            return []
        undone = filter(self._is_undone, range(len(self.change_points) - 1))
        return paired(self._edges(), list(undone))

    def _by_change_and_column(self) -> Any:
        import pandas as pd

        keys = self.change_points, pd.Index(self.columns).to_flat_index()
        return pd.MultiIndex.from_product(keys, names=["change_point", "column"])

    @property
    def episodes(self) -> tuple[tuple[int, int], ...]:
        """A (start, stop) for each change of level or spread that the next change undoes.

        Both are among the `change_points`, and ``x[start:stop]`` is the episode.
        """
        points = self.change_points.tolist()
        return tuple((points[at], points[at + 1]) for at in self._episode_starts)

    @property
    def kinds(self) -> tuple[str | None, ...]:
        """For each change, `ChangePointResult.kind` between its neighbours.

        The omnibus's search also knows "cycle" and "memory".
        """
        if self._phrases is not None:
            return tuple(KINDS[each] for each in self._kinds or ())
        return tuple(each.kind for each in self._changes)

    @property
    def effects(self) -> pd.DataFrame:
        """`ChangePointResult.effects`, with a row for each change point and column.

        In counts, rain and other data with many ties, the omnibus's search measures ``shift``
        between means, without any one or two wild values. The table then also has
        ``mean_before`` and ``mean_after``.
        """
        import pandas as pd

        index = self._by_change_and_column()
        names = effect_names(self.trend)
        values = (
            [each.effects for each in self._changes] if self._effects is None else self._effects
        )
        by_column = np.array(values).reshape(-1, len(self.columns), len(names))
        table = pd.DataFrame(
            wrapped_levels(self._sample.types, by_column).reshape(-1, len(names)), index, names
        )
        if self._centres is not None:
            medians, means = np.hsplit(self._centres.reshape(-1, 4), 2)
            table.iloc[:, :2] = np.where(np.isnan(medians), table.iloc[:, :2], medians)
            table[["mean_before", "mean_after"]] = means
        return table

    @property
    def relation(self) -> pd.DataFrame | None:
        """`ChangePointResult.relation`, with rows for each change point.

        If nothing changed, it has the rows of one test, and the same coefficients on both sides.
        """
        import pandas as pd

        if self._sample.covariates is None:
            return None
        coefficients = self._segment_coefficients
        names = self._sample.covariate_names
        if not len(self.change_points):
            return relation_table(coefficients[None, [0, 0]], relation_index(self.columns, names))
        index = relation_index(
            self.columns, names, pd.Index(self.change_points, name="change_point")
        )
        return relation_table(np.stack([coefficients[:-1], coefficients[1:]], axis=1), index)

    @property
    def shares(self) -> pd.DataFrame | None:
        """`ChangePointResult.shares`, with a column for each segment, numbered from 0."""
        parts = itertools.starmap(slice, itertools.pairwise(self._edges()))
        return share_table(self._sample, dict(enumerate(parts)))

    @property
    def _segment_coefficients(self) -> Array:
        if self._coefficients is not None:
            return self._coefficients
        return fit_relation(
            self._sample.values[None], self._model, segments_of(self._edges())
        ).coefficients[0]

    @property
    def segments(self) -> pd.DataFrame:
        """A DataFrame with a row for each segment.

        ``start`` and ``stop`` slice the rows as given, ``first`` and ``last`` are labels, and ``n``
        counts the rows used. Each column of the data adds its median, mean and standard deviation,
        less any seasons and covariates, and under a trend its slope.
        """
        import pandas as pd

        sample = self._sample
        rows = []
        values = sample.values - self._explained(self._edges())
        given = itertools.pairwise([0, *self.change_points.tolist(), len(sample.labels)])
        for (low, high), (start, stop) in zip(
            itertools.pairwise(self._edges()), given, strict=True
        ):
            # Dividing by these keeps squares in range.
            _, (units,) = normalised(np.nan_to_num(values[None, low:high]))
            part = np.ma.masked_invalid(values[low:high] / units)
            masked = np.ma.vstack([np.ma.median(part, 0), part.mean(0), part.std(0, ddof=1)])
            summary = wrapped_levels(sample.types, (masked.filled(np.nan) * units).T)
            labels = sample.label(low), sample.label(high - 1)
            rows.append([start, stop, *labels, high - low, *summary.ravel()])
        measures = [f"{name}_{each}" for name in self.columns for each in ("median", "mean", "std")]
        table = pd.DataFrame(rows, columns=["start", "stop", "first", "last", "n", *measures])
        if not self.trend:
            return table
        names = [f"{name}_slope" for name in self.columns]
        return pd.concat(
            [table, pd.DataFrame(self._lines(self._edges())[1], columns=names)], axis=1
        )
