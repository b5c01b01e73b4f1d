"""What each procedure found, as data. The public classes document the fields.

The names of the fields are what pickles store: add new ones with a default, and rename none.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_npcp._arrays import Array, to_host
from gpu_npcp._engine.adjustment.overlooked import Patterns
from gpu_npcp._engine.adjustment.settling import Setting
from gpu_npcp._engine.stationarity import parts_of
from gpu_npcp._input.decisions import Decisions
from gpu_npcp._input.encoding import encode
from gpu_npcp._input.many_series.result_shape import Layout
from gpu_npcp._input.sample import Sample
from gpu_npcp._input.time.labels import formatter_of
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.null_model.relation import explain
from gpu_npcp._maths.null_model.segments import segment_lines, segments_of
from gpu_npcp._maths.parting import Parting
from gpu_npcp._maths.pvalues import INTERVAL_LEVEL, may_reject
from gpu_npcp._maths.questions import Question
from gpu_npcp._maths.sizes import Sizes
from gpu_npcp._maths.statistics import Statistic, stored_statistic
from gpu_npcp._results.change_at_split import Change, changes_at
from gpu_npcp._results.frozen import Frozen
from gpu_npcp._results.typed_columns import as_numbers, rows_from, share_table

if TYPE_CHECKING:
    import pandas as pd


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
    _options: Decisions
    season: int | Array | None = field(default=None, kw_only=True)
    trend: str | None = field(default=None, kw_only=True)
    _cycle: str = field(default="", kw_only=True)
    """The calendar's name for the cycle, if it has one."""
    _seasons: Array | None = field(default=None, kw_only=True)
    _times: Array | None = field(default=None, kw_only=True)
    """Of the rows used, as in `NullModel`."""
    _unit: str = field(default="row", kw_only=True)
    _patterns: tuple[tuple[str, str], ...] = field(default=(), kw_only=True)
    """The items of `Patterns`."""
    _untied: bool = field(default=False, kw_only=True)
    """Whether ties were broken at random."""
    _doubts: tuple[str, ...] = field(default=(), kw_only=True)
    """How the covariates may mislead, each as the end of a sentence about the record."""

    _users_kind: str = field(default="", kw_only=True)
    """As `Statistic` has it."""
    _witnesses: tuple[Array, ...] = field(default=(), kw_only=True)
    """For a statistic that has them: that of each change, in the rows between its neighbours."""

    @property
    def n_resamples(self) -> int:
        """The number of replicates drawn."""
        return self._options.n_resamples

    @property
    def _simulated_persistence(self) -> float | None:
        """The coefficient of the AR(1) noise that gave the replicates, if any did."""
        return None

    @property
    def _question(self) -> Question:
        return self._options.question

    @property
    def _definition(self) -> Statistic:
        return stored_statistic(self.statistic_name, self._users_kind)

    @functools.cached_property
    def _format(self) -> Callable[[Any], str]:
        """Writes a label of the rows."""
        return formatter_of(self._sample.labels)

    @property
    def _dater(self) -> tuple[Statistic, Decisions]:
        """The statistic that dates a change, and its options."""
        return self._definition, self._options

    @functools.cached_property
    def _tested(self) -> Sample:
        """The sample as the statistic saw it."""
        return encode(self._sample, self._definition, self._options.asked)[0]

    def _without_categories(self, measures: Array) -> Array:
        """Make NaN of the (..., d, any) measures of the columns that have no level."""
        are_categories = [each.is_category for each in self._sample.types]
        return (
            np.where(np.c_[are_categories], np.nan, measures) if any(are_categories) else measures
        )

    @property
    def _model(self) -> NullModel:
        arrays = (
            None if each is None else each[None]
            for each in (self._seasons, self._times, self._sample.covariates)
        )
        return NullModel(self.n, *arrays)

    def _explained(self, edges: Sequence[int]) -> Array:
        """Return the (n, d) seasonal cycle and covariates' part, for segments with these ends."""
        return explain(
            to_host(self._sample.values)[None], self._model, segments_of(edges)
        ).explained[0]

    def _changes_at(self, edges: Sequence[int], kinds: Sequence[int] | None = None) -> list[Change]:
        """Describe each inner edge, between its neighbours."""
        statistic, decided = self._dater
        lag = statistic.lag_of(decided.asked.lag)
        return changes_at(
            self._sample, self._model, edges, lag, self._unit, kinds, statistic.is_wide
        )

    def _clarities(self, edges: Sequence[int]) -> list[Array]:
        """Return, for each inner edge, how clearly each column changes there."""
        return [each.clarity for each in self._changes_at(edges)]

    def _lines(self, edges: Sequence[int]) -> tuple[Array, Array]:
        """Return the segments' medians or lines as (n, d) values, and the (segments, d) slopes."""
        values = to_host(self._sample.values) - self._explained(edges)
        times = np.zeros(self.n) if self._times is None else self._times
        lines, slopes = segment_lines(values[None], times[None], segments_of(edges))
        return lines[0], slopes[0, list(edges[:-1])]


def run_fields(
    sample: Sample,
    statistic: Statistic,
    setting: Setting,
    bandwidth: int,
    backend: str,
    patterns: Patterns,
    d: int,
) -> dict[str, Any]:
    """Return the fields of `SeriesRecord`. The test saw d columns."""
    n = len(sample.rows)
    decided = setting.decided.for_statistic(statistic)
    cycle = setting.cycle
    model = setting.model
    return {
        "statistic_name": statistic.name,
        "_users_kind": statistic.users_kind,
        "method": decided.method,
        "bandwidth": bandwidth,
        "n": n,
        "columns": sample.columns,
        "directions": decided.asked.directions_for(n, d) if statistic.projects(d) else None,
        "backend": backend,
        "seed": decided.asked.rng,
        "_sample": sample,
        "_options": decided.for_result(),
        "season": cycle and (cycle.period or decided.season),
        "trend": decided.trend,
        "_cycle": cycle.name if cycle else "",
        "_seasons": None if model.seasons is None else model.seasons[0],
        "_times": None if model.times is None else model.times[0],
        "_unit": setting.unit,
        "_patterns": tuple(patterns.items()),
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
    persistence: float | None = field(default=None, kw_only=True)
    _longer_memory: bool = field(default=False, kw_only=True)
    """Whether the noise forgets more slowly than the AR(1) noise that was simulated."""
    _components: tuple[dict[str, Any], ...] = field(default=(), kw_only=True)
    """The rows of `components`."""
    episode: tuple[int, int] | None = field(default=None, kw_only=True)
    _within_neighbours: bool = field(default=False, kw_only=True)
    """Whether only the rows between two other changes were tested."""

    _changed: tuple[int, ...] | None = field(default=None, kw_only=True)
    """The places of `changed_columns`."""

    @property
    def changed_columns(self) -> tuple[Hashable, ...] | None:
        """For "sparse" and "combined", the columns whose level changed; otherwise None.

        The chance that any other column is among them is 5%. It is empty if the test finds no
        change at that level, or none that one column shows alone.
        """
        return None if self._changed is None else tuple(self.columns[j] for j in self._changed)

    @property
    def n_resamples(self) -> int:
        """The number of replicates drawn."""
        return len(self.null_distribution)

    @property
    def _simulated_persistence(self) -> float | None:
        return self.persistence

    @property
    def components(self) -> pd.DataFrame | None:
        """For "stationarity" and "combined", a row for each test that it joins; otherwise None.

        The result's own profile and date are those of the test with the smallest p-value.
        """
        import pandas as pd

        return pd.DataFrame(self._components).set_index("name") if self._components else None

    @property
    def _dater(self) -> tuple[Statistic, Decisions]:
        if not self._definition.combines:
            return super()._dater
        clearest = int(np.argmin([each["pvalue"] for each in self._components]))
        part = parts_of(self._options)[clearest]
        return part.statistic, part.decided

    @property
    def peak(self) -> int:
        """The paper's estimate of `change_point`: the first maximum of the profile."""
        split = self._sample.split(int(self.profile.argmax()) + 1)
        first, last = self._question.splits(self.n)
        return self._sample.change_point(min(max(split, first), last))

    @property
    def _is_corrected(self) -> bool:
        """Whether one step has overruled the peak. Under a trend, two lines mostly do."""
        by_lines = self._options.fits_two_lines and self._dater[0].sees_level
        return self.peak != self.change_point and not by_lines

    @property
    def _peak_label(self) -> Any:
        return self._sample.label(self._sample.split(self.peak) - 1)

    @functools.cached_property
    def _change(self) -> Change:
        """Worked out when first asked for, so that it costs a test nothing."""
        starts, *stops = (np.array([each]) for each in self._ends)
        start, stop, *_ = *self._ends, self.n
        values = as_numbers(self._sample, slice(None), rows_from(start, stop, self.n))
        parting = Parting.of(values[None], self._model, starts, *stops)
        statistic, decided = self._dater
        lag = statistic.lag_of(decided.asked.lag)
        evidence = parting.evidence_for(statistic, self._question, decided.asked.lag)
        return Change(
            parting, self._sample, lag, self._unit, evidence=evidence, named=self._changed
        )

    @property
    def _has_shift(self) -> bool:
        """Whether a change that was found is one of level, if only beside another kind."""
        if self._sample.types and not len(self._change.sized):
            return False
        if self._change.is_diffuse:
            return bool(self._changed)
        if self.kind in ("location", None) or self._definition.sees_only_level(self._question):
            return True
        low, high = self._sizes.interval(INTERVAL_LEVEL)
        return self._change.moves_level and bool(((low > 0) | (high < 0)).any())

    @property
    def _ends(self) -> list[int]:
        """The split of the change among the rows used, and then that of an episode's end."""
        return list(map(self._sample.split, self.episode or [self.change_point]))

    @functools.cached_property
    def _sizes(self) -> Sizes:
        measures = self._change.parting.sizes(self._options.size_rules)
        return Sizes.of(self._without_categories(measures[0]), self._question.searched)

    def _by_column(self, values: Array, name: str) -> Any:
        if len(values) == 1:
            return float(values[0])
        import pandas as pd

        return pd.Series(values, pd.Index(self.columns), name=name, copy=True)

    @property
    def size(self) -> Any:
        """The level after the best split less that before: a number, or a Series by column.

        For an episode it is the level within less that outside. Seasons, a trend and covariates are
        allowed for. It is Huber's estimate, which is more precise than the difference of medians in
        `effects`; for counts and other data with many ties, it is a difference of means.
        """
        return self._by_column(self._sizes.size, "size")

    @property
    def episode_labels(self) -> tuple[Any, Any] | None:
        """The labels of the first and the last row of the `episode`."""
        if self.episode is None:
            return None
        start, stop = self._ends
        return self._sample.label(start), self._sample.label(stop - 1)

    @property
    def kind(self) -> str | None:
        """What changed most clearly: "location", "spread" or "dependence".

        Under a trend it may also be "slope", and with covariates "relation". It is None if the test
        finds no change at the 5% level, or nothing stands out.
        """
        return self._change.kind if may_reject(self.pvalue, self.n_resamples) else None

    @property
    def effects(self) -> pd.DataFrame:
        """A row for each column: its medians on each side of the best split, the shift between
        them, and the ratio of the spread after to that before.

        Seasons are taken out first, and covariates are held at their means. Under a trend the
        medians are those of each side's line at the break, and the slopes follow: per year if the
        rows have dates or years.
        """
        return self._change.to_frame()

    @property
    def shares(self) -> pd.DataFrame | None:
        """The share of each category, or below a detection limit, ``before`` and ``after``.

        For an episode those are the other rows and its own. It is None with no such column.
        """
        start, stop, *_ = *self._ends, self.n
        changed = rows_from(start, stop, self.n)
        return share_table(self._sample, {"before": ~changed, "after": changed})

    @property
    def relation(self) -> pd.DataFrame | None:
        """A row for each covariate: its coefficient ``before`` and ``after`` the best split.

        With several columns there is a row for each column and covariate. A side that is too short
        for coefficients of its own has NaN. It is None if no covariates were given.
        """
        return None if self._sample.covariates is None else self._change.relation_frame()


@dataclass(frozen=True, eq=False, repr=False)
class BatchRecord(Frozen):
    statistic_name: str
    method: str
    backend: str
    seed: int
    _records: Array
    _layout: Layout
    _options: Decisions
    _kinds: Array | None = None
    """(B,) places in KINDS."""
    _effects: Array | None = None
    """(B, d, any), as in `BatchFindings`. Pickles of the first release have neither."""
    _periods: Array | None = None
    """(B,): the number of each series' seasons, or zero."""
    _patterns: tuple[str, ...] = ()
    """Sentences on what was not allowed for, and so denies the false discovery rate."""
    _drawn: Array | None = None
    _peaks: Array | None = None
    """(B,), and zero where a series was not tested."""
    _coefficients: Array | None = None
    """(B,), if AR(1) noise was simulated."""
    _longer_memory: bool = False
    _untied: int = 0
    _with_gaps: int = 0
    """The numbers of series whose ties were broken at random, and of those tested with gaps."""
    _trend: str = ""
    """What `auto` found of one."""
    _given: tuple[str, ...] = ()
    """The names of the options that the user gave."""
    _covariate_names: tuple[Hashable, ...] = ()
    _sizes: Array | None = None
    """(B, d, 5), as `Sizes.of` takes them. Older pickles lack these."""
    _last: Array | None = None
    """(B,): the last row of each episode, or -1."""

    _users_kind: str = ""

    @property
    def _definition(self) -> Statistic:
        return stored_statistic(self.statistic_name, self._users_kind)

    @property
    def _peak(self) -> Array:
        """Without a trend, the dates in older pickles are the peaks."""
        if self._peaks is None:
            return (self._records["before"] + 1) * (not self._options.trend)
        return self._peaks

    @property
    def _n_resamples(self) -> Array:
        if self._drawn is None:
            return (self._records["before"] >= 0) * self._options.n_resamples
        return self._drawn
