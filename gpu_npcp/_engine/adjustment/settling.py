"""Settles what the options mean for each sample: its seasons, its times and its window."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpu_npcp._arrays import Array, BackendArray, to_host, without_repeats
from gpu_npcp._engine.host_slices import in_slices
from gpu_npcp._input.covariates import check_independent
from gpu_npcp._input.decisions import Decisions
from gpu_npcp._input.sample import Sample
from gpu_npcp._input.time.named_rows import window_rows
from gpu_npcp._input.time.spacing import Clock, Cycle, read_clock
from gpu_npcp._input.time.summer_time import summer_leads
from gpu_npcp._maths.null_model.cycles import cycle_pvalues, find_periods, whitened
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.null_model.relation import without_covariates

AUTO_LEVEL = 0.005
"""Of the test by which "auto" finds a cycle. One that is not there costs a little power."""
FEW_CYCLES = 8
_ROWS_A_SEASON = 1.5
"""The fewest, on average. A row that is alone in its season tells nothing."""


class Setting(NamedTuple):
    """How some samples are tested."""

    decided: Decisions
    """With no season if "auto" found none."""
    model: NullModel
    cycle: Cycle | None = None
    unit: str = "row"


class Calendar:
    """For samples whose rows are some of n labelled ones."""

    def __init__(self, labels: Any, n: int, decided: Decisions) -> None:
        self._labels = labels
        self.n = n
        self.decided = decided
        self._periods: dict[int, Cycle] = {}

    @functools.cached_property
    def clock(self) -> Clock:
        return read_clock(self._labels, self.n)

    @functools.cached_property
    def summer_leads(self) -> list[Array]:
        return list(summer_leads(self._labels))

    @functools.cached_property
    def given(self) -> Cycle | None:
        season = self.decided.season
        if season is None or isinstance(season, str):
            return None
        if isinstance(season, int):
            return self._of_period(season)
        import pandas as pd

        if len(season) != self.n:
            raise ValueError(
                f"season must have a label for each of the {self.n:,} rows; got {len(season):,}"
            )
        codes = pd.factorize(season)[0]
        if codes.min() < 0:
            raise ValueError(
                f"season must have a label for each row; row {codes.argmin()} has none"
            )
        return Cycle("", codes)

    def _of_period(self, period: int) -> Cycle:
        if period not in self._periods:
            self._periods[period] = self._cycle_of_period(period)
        return self._periods[period]

    def _cycle_of_period(self, period: int) -> Cycle:
        """A period that the calendar has follows the calendar, with its leap days and its gaps."""
        for cycle in self.clock.cycles or ():
            long_year = cycle.period in (52, 365) and period - 1 == cycle.period
            if long_year or period in (cycle.period, len(np.unique(cycle.seasons))):
                return cycle._replace(period=period)
        return Cycle("", self.clock.ticks % period, period)

    def fills_seasons(self, rows: Array, cycle: Cycle | None = None) -> Array:
        """Return which samples, of (B, n) rows, come back to their seasons often enough."""
        cycle = cycle or self.given
        if cycle is None:
            return np.ones(len(rows), bool)
        seasons = np.sort(cycle.seasons[_once_if_alike(rows)])
        distinct = 1 + np.count_nonzero(np.diff(seasons), axis=1)
        return np.broadcast_to(rows.shape[1] >= _ROWS_A_SEASON * distinct, len(rows))

    @functools.cached_property
    def window(self) -> tuple[int, int] | None:
        """The rows as given that `at` or `between` names."""
        asked = self.decided.asked
        return (
            window_rows(self._labels, self.n, asked.at, asked.between) if asked.has_window else None
        )

    def _splits(self, rows: Array) -> Array:
        """Return the (B, 2) first and last splits of the window, among each sample's own rows."""
        assert self.window is not None
        first, last = ((rows < each).sum(axis=1) for each in self.window)
        return np.column_stack([np.maximum(first, 1), np.minimum(last, rows.shape[1] - 1)])

    def spans_window(self, rows: Array) -> Array:
        """Return which samples, of (B, n) rows, can be split somewhere within the window."""
        if self.window is None:
            return np.ones(len(rows), bool)
        return np.asarray(np.less_equal(*self._splits(rows).T))

    def check(self, rows: Array) -> None:
        if self.window is not None and not self.spans_window(rows[None])[0]:
            side = "before" if rows[0] >= self.window[0] else "after"
            raise ValueError(f"every row {side} the date that was given has a missing value")
        if self.given is not None and not self.fills_seasons(rows[None])[0]:
            raise ValueError(
                "each season is compared with itself in other cycles, so season needs about two "
                f"cycles; got {len(rows):,} rows in {len(set(self.given.seasons[rows])):,} seasons"
            )

    def find_cycles(
        self, samples: Array, rows: Array, level: float = AUTO_LEVEL
    ) -> list[Cycle | None]:
        """Return each sample's clear cycle: the calendar's longest, or with none any period."""
        clock = self.clock
        found: list[Cycle | None] = [None] * len(rows)
        if clock.cycles == ():
            return found
        series = in_slices(whitened, samples, clock.times[_once_if_alike(rows)])
        if clock.cycles is None:
            periods = find_periods(series, clock.ticks[rows], level).tolist()
            return [self._of_period(period) if period else None for period in periods]
        for cycle in clock.cycles:
            assert cycle.slots is not None
            pvalues = in_slices(cycle_pvalues, series, cycle.slots[rows], cycle.bins)
            clear = pvalues * len(clock.cycles) < level
            for at in np.flatnonzero(clear & self.fills_seasons(rows, cycle)):
                shorter = found[at]
                found[at] = clock.weeks_of_year if shorter and shorter.name == "weekly" else cycle
        return found

    def setting(self, cycle: Cycle | None, rows: Array, covariates: Array | None = None) -> Setting:
        """Return that of samples with (B, n) rows, and (B, n, p) covariates at those.

        Any window must fall on the same splits in all of them.
        """
        decided = self.decided if cycle else replace(self.decided, season=None)
        if self.window is not None:
            first, last = self._splits(rows[:1])[0].tolist()
            decided = replace(decided, splits=(first, last))
        if not decided.adjusts:
            return Setting(decided, NullModel(rows.shape[1]))
        if cycle and rows.shape[1] < FEW_CYCLES * len(np.unique(cycle.seasons)):
            decided = replace(decided, few_cycles=True)
        rows = _once_if_alike(rows)
        covariates = None if covariates is None else _once_if_alike(covariates)
        times = self.clock.times[rows] if decided.trend else None
        model = NullModel(rows.shape[1], cycle.seasons[rows] if cycle else None, times, covariates)
        return Setting(decided, model, cycle, self.clock.unit if decided.trend else "row")

    def setting_of(self, cycle: Cycle | None, sample: Sample) -> Setting:
        covariates = None if sample.covariates is None else sample.covariates[None]
        return self.setting(cycle, sample.rows[None], covariates)

    def expected(self) -> Decisions:
        """Return the options of a sample with no gaps, in which "auto" finds no cycle."""
        return self.setting(self.given, np.arange(self.n)[None]).decided

    def settle(
        self, samples: BackendArray, rows: Array, covariates: Array | None = None
    ) -> Iterator[tuple[Array, Setting]]:
        """Yield the positions of the (B, n, d) samples that are tested alike, and how."""
        if not self.decided.needs_scores:
            yield np.arange(len(rows)), Setting(self.decided, NullModel(rows.shape[1]))
            return
        cycles = [self.given] * len(rows)
        if isinstance(self.decided.season, str):
            given = NullModel(rows.shape[1], covariates=covariates)
            cycles = self.find_cycles(in_slices(without_covariates, to_host(samples), given), rows)
        for cycle in {id(each): each for each in cycles}.values():
            with_cycle = np.flatnonzero([each is cycle for each in cycles])
            for members in self._by_window(with_cycle, rows):
                own_rows = rows if len(members) == len(rows) else rows[members]
                own = None if covariates is None else covariates[members]
                yield members, self.setting(cycle, own_rows, own)

    def _by_window(self, members: Array, rows: Array) -> list[Array]:
        """Part some samples by the splits to which their gaps have moved the window."""
        if self.window is None:
            return [members]
        splits, places = np.unique(self._splits(rows[members]), axis=0, return_inverse=True)
        return [members[places.ravel() == at] for at in range(len(splits))]

    def settle_one(
        self, values: BackendArray, rows: Array, covariates: Array | None = None
    ) -> Setting:
        own = None if covariates is None else covariates[None]
        ((_, setting),) = self.settle(values.reshape(1, *values.shape), rows[None], own)
        return setting


def _once_if_alike(rows: Array) -> Array:
    """What depends only on the rows then needs to be worked out only once."""
    rows = without_repeats(rows)
    return rows[:1] if (rows == rows[0]).all() else rows


def settle_sample(sample: Sample, decided: Decisions) -> tuple[Calendar, Setting]:
    calendar = Calendar(sample.labels, len(sample.labels), decided)
    if not decided.needs_scores:
        return calendar, Setting(decided, NullModel(len(sample.rows)))
    calendar.check(sample.rows)
    setting = calendar.settle_one(sample.values, sample.rows, sample.covariates)
    if sample.covariates is not None:
        check_independent(setting.model, sample.covariate_names)
    return calendar, setting
