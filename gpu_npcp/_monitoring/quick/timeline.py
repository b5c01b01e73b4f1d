"""Gives each row of a quick monitor its label, its time and its place in the seasons."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._examination.harmonics import phases_of, waves_of
from gpu_npcp._input.time.ordering import check_time_order
from gpu_npcp._input.time.spacing import Clock, Cycle, read_clock
from gpu_npcp._monitoring import labels as _labels
from gpu_npcp._monitoring.seasons import SeasonRule, check_unlabelled

_MOST_SEASONS = 24
_PARTS = 12
"""A cycle of more seasons is fitted by harmonics, and its rows are ranked in so many parts."""
_HARMONICS = 6
_NO_WAVES = np.empty((0, 0))


class RowTimes(NamedTuple):
    """Of some rows."""

    labels: Any
    ticks: Array
    """Counts of the usual step, which take in the rows that are absent."""
    groups: Array
    """The season, or the part of a long cycle."""
    waves: Array
    """(rows, q): the harmonics of a long cycle. For others it is empty."""
    were_supplied: bool = False


@dataclass(eq=False)
class Timeline:
    parts: list[Any]
    """The labels of all the rows. They are joined only when they are needed, to spare updates."""
    learned: int
    rule: SeasonRule | None
    rows: int
    tick: int = 0
    """That of the last row."""
    labels_continued: bool = False

    @classmethod
    def learn(cls, labels: Any, cycle: Cycle | None, season: Any) -> tuple[Timeline, RowTimes]:
        rule = cycle and SeasonRule.of(cycle, season)
        timeline = cls([labels], len(labels), rule, len(labels))
        clock = read_clock(labels, len(labels), len(labels))
        ticks = np.concatenate([[0], _labels.steps_of(clock).cumsum()])
        timeline.tick = int(ticks[-1])
        if cycle and cycle.period is None:
            return timeline, RowTimes(labels, ticks, cycle.seasons.astype(np.int64), _NO_WAVES)
        return timeline, RowTimes(
            labels, ticks, *timeline._seasons(clock, len(labels), len(labels))
        )

    @property
    def labels(self) -> Any:
        first, *later = self.parts
        if isinstance(first, range):
            return range(self.rows)
        if later:
            self.parts = [first.append(later)]
        return self.parts[0]

    @property
    def period(self) -> int:
        rule = self.rule
        return 1 if rule is None else rule.period or len(rule.names or ())

    @property
    def is_long(self) -> bool:
        return self.rule is not None and (self.rule.period or 0) > _MOST_SEASONS

    @property
    def groups(self) -> int:
        return _PARTS if self.is_long else self.period

    def of_new_rows(self, own_labels: Any, count: int, season: Any) -> RowTimes:
        """Raise if these rows cannot follow. Nothing is kept until `advance` is called."""
        check_unlabelled(self.rule, season)
        stop = self.rows + count
        if isinstance(self.parts[0], range):
            if own_labels is not None:
                check_time_order(own_labels, "rows")
            ticks = np.arange(self.tick + 1, self.tick + 1 + count)
            seasons = self._seasons(None, count, stop, season)
            return RowTimes(range(self.rows, stop), ticks, *seasons)
        learning = self.parts[0][: self.learned]
        known = learning if self.rows == self.learned else learning.append(self.parts[-1][-1:])
        joined, were_supplied = _labels.extended(known, self.learned, own_labels, count)
        clock = read_clock(joined, len(joined), self.learned)
        ticks = self.tick + _labels.steps_of(clock)[-count:].cumsum()
        seasons = self._seasons(clock, count, stop, season)
        return RowTimes(joined[-count:], ticks, *seasons, were_supplied)

    def advance(self, times: RowTimes) -> None:
        if not isinstance(times.labels, range):
            self.parts.append(times.labels)
        self.rows += len(times.ticks)
        self.tick = int(times.ticks[-1])
        self.labels_continued |= times.were_supplied

    def _seasons(
        self, clock: Clock | None, count: int, stop: int, given: Any = None
    ) -> tuple[Array, Array]:
        """Return the groups and the waves of a clock's last rows, which end before row `stop`."""
        rule = self.rule
        if rule is None:
            return np.zeros(count, np.int64), _NO_WAVES
        if rule.period is None:
            return _of_labels(rule, count, given), _NO_WAVES
        cycles = _cycles_of(rule, clock) if rule.cycle else [_by_ticks(rule, clock, count, stop)]
        if not self.is_long:
            return np.array(cycles[-1].seasons[-count:], np.int64), _NO_WAVES
        times = np.empty(0) if clock is None else clock.times
        parts = np.floor(phases_of(cycles[-1], times)[-count:] * _PARTS + 1e-9) % _PARTS
        waves = [waves_of(each, times, _HARMONICS).terms[:, -count:] for each in cycles]
        return parts.astype(np.int64), np.vstack(waves).T


def _of_labels(rule: SeasonRule, count: int, given: Any) -> Array:
    codes = np.array(rule.of_labels(count, given))
    if codes.min() < 0:
        unknown = np.broadcast_to(np.ravel(given), count)[codes.argmin()]
        raise ValueError(f"the learning sample has no row in the season {unknown}")
    return codes


def _by_ticks(rule: SeasonRule, clock: Clock | None, count: int, stop: int) -> Cycle:
    """A clock may lack the rows that have been watched. Unless it tells the time, rows count."""
    assert rule.period is not None
    ticks = np.arange(stop - count, stop)
    if clock is not None and not np.array_equal(clock.ticks, np.arange(len(clock.times))):
        ticks = clock.ticks
    return Cycle("", ticks % rule.period, rule.period)


def _cycles_of(rule: SeasonRule, clock: Clock | None) -> list[Cycle]:
    """Return the calendar's cycles up to the rule's, which holds the shorter ones within it."""
    cycles = list((clock and clock.cycles) or ())
    names = [each.name for each in cycles]
    longest = rule.cycle.split()[-1]
    if longest not in names:
        raise ValueError(
            "the labels of the new rows do not continue the calendar of the learning rows, "
            "so their seasons are not known"
        )
    return cycles[: names.index(longest) + 1]
