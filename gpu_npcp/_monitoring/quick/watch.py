"""Watches B series of d columns each. A `Monitor` has one series, and a `BatchMonitor` many."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._engine.adjustment.settling import Calendar
from gpu_npcp._errors import CheckpointError, notice
from gpu_npcp._input.decisions import Decisions
from gpu_npcp._input.time.labels import format_label
from gpu_npcp._maths import gappy
from gpu_npcp._maths.column_kinds import ColumnType
from gpu_npcp._maths.detectors import quick
from gpu_npcp._monitoring.learning import Doubt
from gpu_npcp._monitoring.quick import choices
from gpu_npcp._monitoring.quick.baseline import Baseline
from gpu_npcp._monitoring.quick.channels import forms_of
from gpu_npcp._monitoring.quick.detector import QuickDetector
from gpu_npcp._monitoring.quick.findings import FINDING
from gpu_npcp._monitoring.quick.reference import FEWEST_VALUES, ChannelRows
from gpu_npcp._monitoring.quick.settings import QuickSettings
from gpu_npcp._monitoring.quick.timeline import RowTimes, Timeline
from gpu_npcp._monitoring.rows import check_new_rows
from gpu_npcp._wording import counted

NO_PATH = np.empty((0, 2))


class Arrival(NamedTuple):
    """Some rows, as numbers."""

    values: Array
    """(n, B d), with NaN in the gaps."""
    covariates: Array | None
    """(n, B or 1, p)"""
    labels: Any
    """None if they came without."""

    def side_by_side(self) -> Array:
        """Return the values, and after them any covariates."""
        if self.covariates is None:
            return self.values
        return np.hstack([self.values, self.covariates.reshape(len(self.values), -1)])

    def of_rows(self, rows: Array) -> Arrival:
        covariates = None if self.covariates is None else self.covariates[rows]
        return Arrival(
            self.values[rows], covariates, None if self.labels is None else self.labels[rows]
        )


class Lesson(NamedTuple):
    """What else came of the learning rows."""

    times: RowTimes
    anomalies: Array
    doubts: list[Doubt]


@dataclass(eq=False)
class Watch:
    timeline: Timeline
    baseline: Baseline
    detector: QuickDetector
    types: dict[int, ColumnType]
    """By their places among all the columns, those that are not plain numbers."""
    findings: Array = field(default_factory=lambda: np.zeros(0, FINDING))
    """In the order of their alarms."""
    doubts: tuple[str, ...] = ()
    is_torn: bool = False
    """Whether an update was interrupted after it had begun to change the state."""

    @classmethod
    def learn(
        cls,
        rows: Arrival,
        d: int,
        types: dict[int, ColumnType],
        asked: tuple[QuickSettings, Decisions],
        memory: int,
        name: Callable[[Array], str],
    ) -> tuple[Watch, Lesson]:
        """`name` names columns, given their places. `memory` is as for `QuickDetector.learn`."""
        settings, decided = asked
        values, covariates, labels = rows
        if gappy.counts(values).max() < FEWEST_VALUES:
            raise ValueError(
                f"the learning sample needs at least {FEWEST_VALUES} rows with a value; "
                f"got {gappy.counts(values).max()}"
            )

        def covariates_of(column: int) -> Array | None:
            return None if covariates is None else covariates[:, column // d % covariates.shape[1]]

        calendar = Calendar(labels, len(labels), decided)
        calendar.check(np.arange(len(labels)))
        cycle = calendar.given
        if isinstance(decided.season, str):
            cycle = choices.choose_cycle(choices.surveyed(values, covariates_of), calendar)
        timeline, times = Timeline.learn(labels, cycle, decided.season)
        forms = forms_of(values, d, types, settings)
        baseline, anomalies = Baseline.learn(values, covariates, times, timeline, forms)
        stretch = ChannelRows(anomalies, times.groups, times.ticks)
        detector = QuickDetector.learn(stretch, forms, timeline, settings, memory)
        of_columns = ~forms["is_sum"]
        doubts = choices.doubts_of(
            detector.reference.channels[of_columns],
            gappy.counts(anomalies)[of_columns],
            calendar,
            cycle,
            lambda flags: name(np.unique(forms["column"][of_columns][flags])),
        )
        return cls(timeline, baseline, detector, types), Lesson(times, anomalies, doubts)

    @property
    def settings(self) -> QuickSettings:
        return self.detector.settings

    @property
    def alarms(self) -> Array:
        """The clearest finding of each."""
        return np.asarray(self.findings[self.findings["is_first"]])

    def check_whole(self) -> None:
        if self.is_torn:
            raise CheckpointError(
                "an update of this monitor was interrupted, so it is not known which rows it has "
                "watched; load the saved one, or start anew"
            )

    def times_of(self, rows: Arrival, season: Any) -> RowTimes:
        """Raise if these rows cannot follow the earlier ones."""
        times = self.timeline.of_new_rows(rows.labels, len(rows.values), season)

        def name(at: int) -> str:
            label = (
                "" if isinstance(times.labels, range) else f" ({format_label(times.labels[at])})"
            )
            return f"row {self.timeline.rows + at}{label}"

        check_new_rows(rows.side_by_side(), rows.values.shape[1], self.settings.nan_policy, name)
        return times

    def point_out_unwatched(self, count: int) -> None:
        if count:
            notice(
                f"{counted(count, 'new value')} could not be watched, for want of learning rows "
                "of the same column and season"
            )

    def sizes_of(self, found: Array) -> Array:
        """Return the changes of level. Categories have none, and nor has a sum of columns."""
        forms = self.baseline.forms[found["channel"]]
        has_level = (forms["category"] < 0) & ~forms["is_sum"]
        return np.where(has_level, found["after"] - found["before"], np.nan)

    def take(self, rows: Arrival, times: RowTimes, path: Array = NO_PATH) -> tuple[Array, bool]:
        """Watch rows that have passed their checks. Return their anomalies, and whether any rang.

        It stays torn until the caller has recorded the rows too.
        """
        self.check_whole()
        self.is_torn = True
        anomalies = self.baseline.anomalies(rows.values, rows.covariates, times)
        found = self.detector.follow(ChannelRows(anomalies, times.groups, times.ticks), path)
        self.timeline.advance(times)
        if found:
            new = np.concatenate(found)
            new = new[np.lexsort([new["series"], new["alarm"]])]
            self.findings = np.concatenate([self.findings, new])
        return anomalies, bool(found)

    def are_learning(self) -> Array:
        return np.asarray(self.detector.series["state"] == quick.RELEARNING)

    def still_ring(self) -> Array:
        """Return which series have an alarm that stands. With restarts none does."""
        detector = self.detector
        if self.settings.restart:
            return np.zeros(len(detector.series), bool)
        return np.asarray((detector.series["state"] == quick.FINISHED) | detector.are_silent())
