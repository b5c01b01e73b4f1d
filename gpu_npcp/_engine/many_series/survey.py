"""Chooses the season and the trend for a batch, from a sample of its series."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._engine.adjustment.settling import AUTO_LEVEL, Calendar
from gpu_npcp._engine.many_series.stack_testing import HostSeries
from gpu_npcp._maths.null_model.anomalies import normalised, seasonal_ranks
from gpu_npcp._maths.null_model.trends import Verdict, judge_batch
from gpu_npcp._maths.pvalues import LEVEL, more_than_chance


class Trend(NamedTuple):
    verdict: Verdict
    slopes: Array
    """Of each column of each series that was surveyed, per unit of the calendar's time."""


def of_one_length(surveyed: Sequence[HostSeries]) -> Iterator[tuple[Array, Array]]:
    """Yield (B, n, d) samples and their (B, n) rows."""
    ordered = sorted(surveyed, key=lambda each: len(each.rows))
    for _, group in itertools.groupby(ordered, lambda each: len(each.rows)):
        rows, values = zip(*((each.rows, each.residuals) for each in group), strict=True)
        yield np.array(values), np.array(rows)


def choose_season(
    surveyed: Sequence[HostSeries], calendar: Calendar
) -> int | Literal["auto"] | None:
    """Return the one period that more series show than chance would; or with several, "auto"."""
    cycles = [each for some in of_one_length(surveyed) for each in calendar.find_cycles(*some)]
    counts = collections.Counter(each.period for each in cycles if each and each.period)
    common = [
        period
        for period, count in counts.most_common()
        if more_than_chance(count, len(cycles), AUTO_LEVEL, LEVEL)
    ]
    if calendar.clock.cycles is None:  # a harmonic, or a multiple, can pass for the period
        common[1:] = [each for each in common[1:] if each % common[0] and common[0] % each]
    both = calendar.clock.weeks_of_year  # which no period describes
    if len(common) > 1 or (both and both.period in common):
        return "auto"
    return common[0] if common else None


def find_trend(surveyed: Sequence[HostSeries], calendar: Calendar) -> Trend:
    """The calendar allows for the season that was chosen. Each column counts as a series."""
    times = calendar.clock.times
    rows_of = []
    ranks_of = []
    slopes: list[float] = []
    for samples, rows in of_one_length(surveyed):
        for members, setting in calendar.settle(samples, rows):
            values, units = normalised(samples[members])
            own = rows[members]
            groups = setting.model.groups
            varies = groups.varies(values)
            found = groups.median_slopes(values, times[own], varies) * units * 2
            ranks = seasonal_ranks(values, groups)
            sample, column = np.nonzero(varies.any(axis=1))
            if len(sample):
                rows_of.append(own[sample])
                ranks_of.append(ranks[sample, :, column])
                slopes += found[sample, 0, column].tolist()
    return Trend(judge_batch(ranks_of, rows_of, times), np.array(slopes))
