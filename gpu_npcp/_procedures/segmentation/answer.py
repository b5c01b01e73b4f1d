"""Answers the question that came with a search: a known date, a window, an episode or a sign."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpu_npcp._engine.adjustment.settling import Calendar
from gpu_npcp._input.decisions import Decisions, decide
from gpu_npcp._input.encoding import encode, statistic_for, suited
from gpu_npcp._input.sample import Sample
from gpu_npcp._maths.statistics import Statistic
from gpu_npcp._procedures.one_series import run_tests
from gpu_npcp._results.one_series import ChangePointResult
from gpu_npcp._results.segmentation_result import Segmentation

_FEWEST_CYCLES = 3
_FEWEST_ROWS = 12
"""A stretch between other changes must have so many of each to be tested alone."""


class AskedTest(NamedTuple):
    """A test that is to follow a search."""

    sample: Sample
    """The rows that have every column."""
    statistic: Statistic
    decided: Decisions
    window: tuple[int, int] | None
    """In the rows as given."""

    @classmethod
    def of(cls, sample: Sample, statistic: Statistic, keywords: Mapping[str, Any]) -> AskedTest:
        """Raise now if it cannot be made. The omnibus gives way to the default of a test."""
        sample = sample.of_rows(~np.isnan(sample.values).any(axis=1))
        decided = decide({**keywords, "trend": None}).with_covariates(sample.covariate_names)
        asked = decided.asked
        statistic = statistic_for(None, sample, asked) if statistic.has_outlines else statistic
        sample = suited(sample, statistic, asked)
        n, d = encode(sample, statistic, asked)[0].values.shape
        decided.check_shape(n, d, [statistic])
        calendar = Calendar(sample.labels, len(sample.labels), decided)
        calendar.check(sample.rows)
        return cls(sample, statistic, decided, calendar.window)

    def after(self, found: Segmentation) -> ChangePointResult:
        """Test with the trend that the search found, and between any other changes."""
        decided = replace(self.decided.as_if_asked(trend=found.trend), trend=found.trend)
        if found.season is None:
            decided = replace(decided, season=None)
        own = self.sample.of_rows(self._between_others(found))
        seasons = 1 if found._seasons is None else len(np.unique(found._seasons))
        fewest = max(_FEWEST_ROWS, _FEWEST_CYCLES * seasons, decided.fewest_rows(self.statistic))
        is_alone = fewest <= len(own.rows) < len(self.sample.rows)
        (result,) = run_tests(own if is_alone else self.sample, [self.statistic], decided).values()
        return replace(result, _within_neighbours=is_alone)

    def _between_others(self, found: Segmentation) -> slice:
        """A change is another if the window lies beyond its interval by more than that is wide."""
        if self.window is None:
            return slice(None)
        first, last = self.window
        start = 0
        stop = len(self.sample.labels)
        is_episode = self.decided.asked.shape == "episode"
        for point, (low, high) in zip(found.change_points.tolist(), found.intervals, strict=True):
            slack = high - low + 1
            if high + slack < first:
                start = point
            elif low - slack > last and not is_episode:  # which that change may end
                stop = min(stop, point)
        rows = self.sample.rows
        has_both_sides = ((start <= rows) & (rows < first)).any() and (
            (last <= rows) & (rows < stop)
        ).any()
        return slice(*rows.searchsorted([start, stop])) if has_both_sides else slice(None)
