"""The state of a `BatchMonitor`: its watch, and how its series are arranged."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_npcp import _backends
from gpu_npcp._arrays import Array, to_host
from gpu_npcp._engine.adjustment.settling import Calendar
from gpu_npcp._engine.many_series.survey import find_trend
from gpu_npcp._errors import TrendWarning
from gpu_npcp._input import pairings
from gpu_npcp._input.cells import Lookups
from gpu_npcp._input.decisions import Decisions
from gpu_npcp._input.known_types import as_known, with_room_for_others
from gpu_npcp._input.many_series.batch_covariates import (
    covariates_of_batch,
    pull_out_named,
    read_batch_covariates,
)
from gpu_npcp._input.many_series.later_rows import later_rows
from gpu_npcp._input.many_series.result_shape import Layout
from gpu_npcp._input.many_series.stacking import stack_series
from gpu_npcp._input.many_series.typed_series import (
    declared_types,
    typed_series,
    warn_of_angles_among,
)
from gpu_npcp._maths.column_kinds import NUMBER, ColumnType
from gpu_npcp._monitoring import labels as _labels
from gpu_npcp._monitoring.learning import TREND, Doubt, warn_of
from gpu_npcp._monitoring.quick import choices
from gpu_npcp._monitoring.quick.settings import QuickSettings, make_settings
from gpu_npcp._monitoring.quick.watch import Arrival, Lesson, Watch

_MEMORY = 128
"""The rows among which a change is dated."""
_ROWS_KEPT_AS_GIVEN = 16
_ALARMS_KEPT = 10_000
_ALARMS_KEPT_FOR_EACH = 8


@dataclass(eq=False)
class ManySeries:
    watch: Watch
    layout: Layout
    dim: Hashable
    covariate_names: tuple[Hashable, ...]
    latest: Array
    """The last rows as they were given, by which a nightly job finds its place in a file."""
    alarm_counts: Array
    """For each series, also of the alarms that are no longer listed."""

    @classmethod
    def learn(cls, learning: Any, dim: Hashable, arguments: Mapping[str, Any]) -> ManySeries:
        """`arguments` are those of `BatchMonitor`. This warns of any doubts."""
        settings, decided = make_settings(arguments)
        learning, given = pull_out_named(learning, decided.asked.given)
        lookups = Lookups()
        stacked, layout = stack_series(learning, dim, _backends.row_flags, lookups)
        stacked = to_host(stacked)
        count, n, d = stacked.shape
        pairings.refuse_invalid(decided.asked.choices, [pairings.COLUMNS] if d > 1 else [])
        kinds = declared_types(decided.asked.column_types, layout, stacked.shape, learning)
        types: dict[int, ColumnType] = {}
        if lookups or kinds:
            stacked, by_series = typed_series(stacked, lookups, kinds, layout)
            found = enumerate(each for own in by_series for each in own)
            types = {at: with_room_for_others(each) for at, each in found if each is not NUMBER}
        else:
            warn_of_angles_among(stacked, layout)
        covariates = None
        if given is not None:
            covariates = covariates_of_batch(given, layout, (count, n), dim, _backends.row_flags)
        labels = range(n) if layout.times is None else _labels.kept(layout.times)
        rows = _arrival(stacked, covariates and covariates.values, labels)
        _check_learning(rows, settings, layout, d)

        def name(columns: Array) -> str:
            series = np.unique(columns // d)
            first = layout.name(int(series[0]))
            return first if len(series) == 1 else f"{len(series):,} series, such as {first}"

        watch, lesson = Watch.learn(rows, d, types, (settings, decided), _MEMORY, name)
        doubts = [*lesson.doubts, *_of_trend(lesson, decided)]
        watch.doubts = warn_of(doubts)
        names = covariates.names if covariates else ()
        latest = rows.values[-_ROWS_KEPT_AS_GIVEN:].copy()
        return cls(
            watch, replace(layout, times=None), dim, names, latest, np.zeros(count, np.int64)
        )

    @property
    def settings(self) -> QuickSettings:
        return self.watch.settings

    @property
    def count(self) -> int:
        return len(self.watch.detector.series)

    @property
    def d(self) -> int:
        return int(self.latest.shape[1] // self.count)

    def read(self, new: Any, given: Any) -> Arrival:
        names = list(self.covariate_names)
        if given is not None and not names:
            raise ValueError("update takes given=... only if the learning rows had covariates")
        among = getattr(new, "data_vars", getattr(new, "columns", ()))
        if given is None and names:
            if not all(isinstance(each, str) and each in among for each in names):
                raise ValueError("the learning rows had covariates, so update needs given=... too")
            given = names
        new, given = pull_out_named(new, given)
        lookups = Lookups()
        stacked, times = later_rows(
            new, self.dim, self.layout, (self.count, self.d), lookups, _backends.row_flags
        )
        if lookups or self.watch.types:
            stacked = stacked.copy()
            for column in range(self.count * self.d) if lookups else self.watch.types:
                at, j = divmod(column, self.d)
                kind = self.watch.types.get(column, NUMBER)
                stacked[at, :, j] = as_known(
                    stacked[at, :, j], lookups.of_column(at), kind, self.layout.name(at)
                )
        if given is None or not stacked.size:
            return _arrival(stacked, None, times)
        return _arrival(stacked, self._read_covariates(given, times, stacked.shape[1]), times)

    def _read_covariates(self, given: Any, times: Any, n: int) -> Array:
        given = np.atleast_1d(given) if np.isscalar(given) else given
        layout = replace(self.layout, times=times)
        values, names = read_batch_covariates(
            given, layout, (self.count, n), self.dim, _backends.row_flags
        )
        known = self.covariate_names
        if set(names) == set(known):
            values = values[:, :, [names.index(each) for each in known]]
        elif len(names) != len(known) or all(isinstance(each, str) for each in (*names, *known)):
            raise ValueError(f"given must have the covariates {list(known)}; got {list(names)}")
        return values

    def update(self, rows: Arrival, season: Any = None) -> bool:
        """Return whether any alarm rang in these rows, or still stands."""
        watch = self.watch
        has_rung = False
        if len(rows.values):
            times = watch.times_of(rows, season)
            unwatched = watch.detector.series["unwatched"].sum()
            listed = len(watch.findings)
            _, has_rung = watch.take(rows, times)
            latest = self.latest, rows.values[-_ROWS_KEPT_AS_GIVEN:]
            self.latest = np.concatenate(latest)[-_ROWS_KEPT_AS_GIVEN:]
            if has_rung:
                new = watch.findings[listed:]
                self.alarm_counts += np.bincount(new["series"][new["is_first"]], None, self.count)
                self._forget_old_alarms()
            watch.is_torn = False
            watch.point_out_unwatched(watch.detector.series["unwatched"].sum() - unwatched)
        return has_rung or bool(watch.still_ring().any())

    def _forget_old_alarms(self) -> None:
        """Only the clearest finding of an alarm is kept, and each series keeps its latest alarm."""
        alarms = self.watch.alarms
        room = max(_ALARMS_KEPT, _ALARMS_KEPT_FOR_EACH * self.count)
        is_kept = np.arange(len(alarms)) >= len(alarms) - room
        self.watch.findings = alarms
        latest = self.latest_alarms()
        is_kept[latest[latest >= 0]] = True
        self.watch.findings = alarms[is_kept]

    def latest_alarms(self) -> Array:
        """Return the place of each series' latest among the findings, or -1."""
        places = np.full(self.count, -1)
        np.maximum.at(places, self.watch.findings["series"], np.arange(len(self.watch.findings)))
        return places


def _arrival(stacked: Array, covariates: Array | None, labels: Any) -> Arrival:
    count, n, d = stacked.shape
    by_row = None if covariates is None else covariates.transpose(1, 0, 2)
    return Arrival(stacked.transpose(1, 0, 2).reshape(n, count * d), by_row, labels)


def _check_learning(rows: Arrival, settings: QuickSettings, layout: Layout, d: int) -> None:
    infinite = np.isinf(rows.values).any(axis=0)
    if infinite.any():
        series = layout.name(int(infinite.argmax()) // d)
        raise ValueError(f"learning must be finite; {series} has an infinite value")
    if settings.nan_policy == "raise" and np.isnan(rows.side_by_side()).any():
        raise ValueError('learning has a missing value; nan_policy="omit" leaves those out')


def _of_trend(lesson: Lesson, decided: Decisions) -> list[Doubt]:
    labels = lesson.times.labels
    calendar = Calendar(labels, len(labels), replace(decided.without_question(), season=None))
    columns = choices.surveyed(lesson.anomalies, lambda _: None)
    is_shared, _ = find_trend(columns, calendar).verdict if columns else (False, False)
    return [Doubt(TREND, TrendWarning)] if is_shared else []
