"""The state of a quick `Monitor`: its watch, and all the rows that it has seen."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_npcp import _backends
from gpu_npcp._arrays import Array, to_host
from gpu_npcp._checks import MAX_COLUMNS, MIN_ROWS
from gpu_npcp._engine.adjustment.settling import settle_sample
from gpu_npcp._errors import notice
from gpu_npcp._input import pairings
from gpu_npcp._input.covariates import check_independent, fewest_rows_for
from gpu_npcp._input.decisions import Decisions
from gpu_npcp._input.encoding import as_shown
from gpu_npcp._input.known_types import with_room_for_others
from gpu_npcp._input.sample import Sample, make_sample
from gpu_npcp._maths import gappy
from gpu_npcp._maths.column_kinds import NUMBER
from gpu_npcp._maths.effects import LOCATION
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._monitoring.alarms import Alarm
from gpu_npcp._monitoring.learning import Doubt, study_learning, warn_of
from gpu_npcp._monitoring.quick import findings
from gpu_npcp._monitoring.quick.settings import QuickSettings, make_settings
from gpu_npcp._monitoring.quick.watch import Arrival, Lesson, Watch
from gpu_npcp._monitoring.rows import Rows
from gpu_npcp._results.change_at_split import Change, changes_at
from gpu_npcp._results.words.printing import format_columns

_MEMORY = 2048
"""The rows among which a change is dated."""
_FEWEST_ROWS_FOR_A_SPREAD = 5


class Growing:
    """An array to which rows are added in a time that does not grow with it."""

    def __init__(self, first: Array) -> None:
        self._store = np.array(first)
        self._count = len(first)

    @property
    def all(self) -> Array:
        return self._store[: self._count]

    def extend(self, rows: Array) -> None:
        stop = self._count + len(rows)
        if stop > len(self._store):
            larger = np.empty((stop + stop // 2, *self._store.shape[1:]), self._store.dtype)
            larger[: self._count] = self.all
            self._store = larger
        self._store[self._count : stop] = rows
        self._count = stop


@dataclass(eq=False)
class OneSeries:
    watch: Watch
    learning: Rows
    values: Growing
    """As `Rows.values`, but each column has its own gaps."""
    groups: Growing
    expected: Growing | None
    """The part of each column that a cycle and covariates explain, if there are any."""
    path: Growing
    """The detector and its threshold at each new row."""

    @classmethod
    def learn(cls, learning: Any, arguments: Mapping[str, Any]) -> OneSeries:
        """`arguments` are those of `Monitor`. This warns of any doubts."""
        settings, decided = make_settings(arguments)
        rows = _read_learning(learning, decided)
        d = len(rows.watched)
        types = {j: each for j, each in enumerate(rows.types or ()) if each is not NUMBER}
        first = _arrival(rows.values, rows.labels, d)

        def name(columns: Array) -> str:
            named = [rows.watched[each] for each in columns]
            return "the series" if d == 1 else format_columns(named)

        watch, lesson = Watch.learn(first, d, types, (settings, decided), _MEMORY, name)
        doubts = [*lesson.doubts, *_study(watch, lesson, decided)]
        watch.doubts = warn_of(doubts)
        expected = None
        if not watch.baseline.is_flat:
            expected = Growing(watch.baseline.expected(first.values, lesson.anomalies))
        groups = Growing(lesson.times.groups)
        return cls(watch, rows, Growing(rows.values), groups, expected, Growing(np.empty((0, 2))))

    @property
    def settings(self) -> QuickSettings:
        return self.watch.settings

    @property
    def doubts(self) -> tuple[str, ...]:
        return self.watch.doubts

    @property
    def rows(self) -> Rows:
        self.watch.check_whole()
        timeline = self.watch.timeline
        return replace(
            self.learning,
            values=self.values.all,
            labels=timeline.labels,
            labels_continued=timeline.labels_continued,
        )

    @property
    def path_by_row(self) -> Array:
        return self.path.all

    def read(self, new: Any, covariates: Any) -> Arrival:
        if type(new) in (float, np.float64) and covariates is None and self._takes_a_number:
            return Arrival(np.array([[new]]), None, None)
        return _arrival(*self.learning.read(new, covariates), len(self.learning.watched))

    @property
    def _takes_a_number(self) -> bool:
        return len(self.learning.columns) == 1 and not self.watch.types

    def update(self, rows: Arrival, season: Any = None) -> bool:
        """Return whether an alarm rang in these rows, or still stands."""
        watch = self.watch
        count = len(rows.values)
        if not count:
            return bool(watch.still_ring()[0])
        times = watch.times_of(rows, season)
        path = np.empty((count, 2))
        path.fill(np.nan)
        of_unwatched = watch.detector.series["unwatched"]
        unwatched = of_unwatched.item()
        anomalies, has_rung = watch.take(rows, times, path)
        self.values.extend(self.as_kept(rows))
        self.groups.extend(times.groups)
        self.path.extend(path)
        if self.expected is not None:
            self.expected.extend(watch.baseline.expected(rows.values, anomalies))
        watch.is_torn = False
        watch.point_out_unwatched(of_unwatched.item() - unwatched)
        return has_rung or bool(len(watch.findings) and watch.still_ring()[0])

    def as_kept(self, rows: Arrival) -> Array:
        """A row that lacks a covariate is left out, and so is one that has only covariates."""
        values = rows.side_by_side()
        if rows.covariates is None:
            return values
        is_left_out = np.isnan(rows.values).all(axis=1) | np.isnan(rows.covariates).any(axis=(1, 2))
        return np.where(np.reshape(is_left_out, (-1, 1)), np.nan, values)

    def findings_by_alarm(self) -> list[Array]:
        found = self.watch.findings
        edges = [*np.flatnonzero(found["is_first"]), len(found)]
        return [found[start:stop] for start, stop in itertools.pairwise(edges)]

    @property
    def alarms(self) -> list[Alarm]:
        return list(map(self.alarm_of, self.findings_by_alarm()))

    @property
    def latest_dates(self) -> tuple[int, int] | None:
        """The alarm and its change point, which need no description."""
        found = self.watch.alarms
        return (int(found["alarm"][-1]), int(found["change_point"][-1])) if len(found) else None

    @property
    def latest_alarm(self) -> Alarm | None:
        found = self.watch.findings
        return self.alarm_of(found[np.flatnonzero(found["is_first"])[-1] :]) if len(found) else None

    def alarm_of(self, found: Array) -> Alarm:
        first = found[0]
        kind = "relation" if self.is_of_relation(first) else findings.KINDS[first["kind"]]
        size = float(self.watch.sizes_of(found[:1])[0])
        forms = self.watch.baseline.forms[found["channel"]]
        places = dict.fromkeys(forms["column"][~forms["is_sum"]].tolist())
        columns: tuple[Hashable, ...] = tuple(self.learning.watched[each] for each in places)
        return Alarm(int(first["alarm"]), int(first["change_point"]), kind, size, columns)

    def is_of_relation(self, finding: Any) -> bool:
        """A slope that has changed widens what the covariates leave."""
        if not self.learning.given or finding["kind"] != findings.OF_SPREAD:
            return False
        change = self.change_of(finding)
        return change is not None and change.kind == "relation"

    @property
    def change(self) -> Change | None:
        """What the latest alarm rang for, unless that was a silence."""
        alarms = self.watch.alarms
        return self.change_of(alarms[-1]) if len(alarms) else None

    def change_of(self, finding: Any) -> Change | None:
        """Judge the complete rows from those last learned up to the alarm, if there are enough."""
        start = int(finding["learned_from"])
        values = self.values.all[start : finding["alarm"]]
        used = start + np.flatnonzero(~np.isnan(values).any(axis=1))
        split = int(used.searchsorted(finding["change_point"]))
        fewest = max(MIN_ROWS, fewest_rows_for(self.learning.given))
        if finding["kind"] == findings.MISSING or not fewest <= split < len(used):
            return None
        sample = self.rows.sample_of(used)
        model = NullModel(len(used))
        if sample.covariates is not None:
            seasons = self.groups.all[None, used] if self.watch.timeline.rule else None
            model = NullModel(len(used), seasons, None, sample.covariates[None])
        elif self.expected is not None:
            is_number = [not sample.type_of(j).has_shares for j in range(len(sample.columns))]
            sample = replace(sample, values=sample.values - self.expected.all[used] * is_number)
        kinds = [LOCATION] if len(used) - split < _FEWEST_ROWS_FOR_A_SPREAD else None
        return changes_at(as_shown(sample, [split]), model, [0, split, len(used)], kinds=kinds)[0]


def _arrival(values: Array, labels: Any, d: int) -> Arrival:
    return Arrival(values[:, :d], values[:, None, d:] if values.shape[1] > d else None, labels)


def _read_learning(learning: Any, decided: Decisions) -> Rows:
    asked = decided.asked
    sample = make_sample(
        learning,
        asked.nan_policy,
        _backends.row_flags,
        keeps_gaps=True,
        name="learning",
        given=asked.given,
        may_be_wide=True,
        column_types=asked.column_types,
    )
    sample = replace(sample, values=to_host(sample.values))
    n, d = sample.values.shape
    if d > MAX_COLUMNS:
        raise ValueError(
            f"a monitor takes at most {MAX_COLUMNS:,} columns; got {d:,}. BatchMonitor watches "
            "each of any number"
        )
    pairings.refuse_invalid(asked.choices, [pairings.COLUMNS] if d > 1 else [])
    if sample.covariates is not None:
        check_independent(NullModel(n, covariates=sample.covariates[None]), sample.covariate_names)
    is_empty = gappy.counts(sample.values) == 0
    if is_empty.any():
        empty = format_columns([sample.columns[each] for each in np.flatnonzero(is_empty)])
        notice(f"the learning sample has no value of {empty}, which cannot be watched")
    types = tuple(with_room_for_others(sample.type_of(j)) for j in range(d))
    return replace(Rows.of_learning(sample), types=types)


def _study(watch: Watch, lesson: Lesson, decided: Decisions) -> list[Doubt]:
    """Look for a change, a trend or a cycle in what the baseline leaves of the learning rows."""
    values = lesson.anomalies
    forms = watch.baseline.forms
    is_once = forms["sign"] <= 0 if watch.settings.alternative == "two-sided" else True
    varies = np.fmax.reduce(values) > np.fmin.reduce(values)
    values = values[:, varies & is_once & ~forms["is_sum"]][:, :MAX_COLUMNS]
    used = np.flatnonzero(~np.isnan(values).all(axis=1))
    if not values.size:
        return []
    values = np.where(np.isnan(values), gappy.medians(values), values)[used]
    sample = Sample(values, used, lesson.times.labels, tuple(range(values.shape[1])))
    groups = lesson.times.groups
    has_seasons = watch.timeline.rule is not None and len(used) >= 2 * watch.timeline.groups
    plain = decided.without_question().as_if_asked(given=None, backend=watch.settings.backend)
    bandwidth: Any = 1 if decided.bandwidth == 1 else "auto"
    plain = replace(plain, season=groups if has_seasons else None, bandwidth=bandwidth)
    calendar, setting = settle_sample(sample, plain)
    return study_learning(sample, calendar, setting, "distribution")[1]
