"""What ``batch_test(auto=True)`` chooses, and the words in which it says so."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._engine.adjustment.settling import Calendar
from gpu_npcp._engine.many_series import survey
from gpu_npcp._engine.many_series.stack_testing import HostSeries
from gpu_npcp._input.decisions import Decisions
from gpu_npcp._maths.statistics import Statistic, one_statistic

_MOST_SERIES = 400
_MOST_VALUES = 1 << 22
"""The limits of the survey."""
_FEWEST_ROWS = 12
"""A shorter series says nothing of a cycle or a trend."""


def presets(statistic: Any, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options of `auto` that need no look at the data, unless others rule them out."""
    supplied = not isinstance(keywords.get("multipliers", ""), (str, type(None)))
    chosen = {} if supplied else {"n_resamples": "auto", "nan_policy": "omit"}
    if one_statistic(statistic, 1).combines:  # which cannot stop early
        chosen.pop("n_resamples", None)
    if not supplied and keywords.get("method") != "permutation":
        chosen["bandwidth"] = "auto"
    return chosen


def with_method(decided: Decisions, statistic: Statistic, d: int) -> Decisions:
    """Choose simulation wherever it can be used."""
    suits = d == 1 and "simulation" in statistic.methods and decided.asked.has_normal_multipliers
    if (
        decided.method is None
        and not decided.asked.has_question
        and suits
        and not decided.covariates
        and decided.bandwidth in (1, "auto")
    ):
        return replace(decided, method="simulation")
    return decided


def sample_series(
    fetch: Callable[[Array], list[HostSeries]], count: int, shape: tuple[int, int]
) -> list[HostSeries]:
    """Return usable series from all over the batch. Most of a grid may be masked."""
    wanted = max(1, min(_MOST_SERIES, _MOST_VALUES // (shape[0] * shape[1])))
    # An even stride could fall on one meridian of a grid. The order is the same in every run.
    order = np.random.default_rng(0).permutation(count)
    usable = list[HostSeries]()
    tried = 0
    while 2 * len(usable) < wanted and tried < count:
        more = min(wanted * max(1, tried // (len(usable) + 1)), 20 * _MOST_SERIES)
        fetched = fetch(np.sort(order[tried : tried + more]))
        usable += [each for each in fetched if len(each.rows) >= _FEWEST_ROWS]
        tried += more
    return usable[:: max(1, len(usable) // wanted)]


def choose(
    surveyed: list[HostSeries], times: Any, n: int, decided: Decisions, given: Collection[str]
) -> tuple[Decisions, str]:
    """Return the options with a season and a trend, and sentences on any trend."""
    if "season" not in given:
        season = survey.choose_season(surveyed, Calendar(times, n, decided))
        decided = replace(decided, season=season)
    calendar = Calendar(times, n, replace(decided.without_question(), trend=None))
    (is_shared, step_fits_too), slopes = survey.find_trend(surveyed, calendar)
    if not is_shared:
        return decided, ""
    if "trend" not in given and decided.method != "hat":
        decided = replace(decided, trend="linear")
    sentences = [_describe_slopes(slopes, calendar.clock.unit)]
    if not decided.trend:
        sentences.append("It was not allowed for, so it can count as a change.")
    else:
        sentences.append("Only what goes beyond a series' own straight line counts as a change.")
        if step_fits_too:
            sentences.append("One step in all of them fits about as well; trend=None tests for it.")
    return decided, "\n".join(sentences)


def _describe_slopes(slopes: Array, unit: str) -> str:
    low, median, high = np.quantile(slopes, [0.1, 0.5, 0.9])
    if low > 0 or high < 0:
        way = "rise" if low > 0 else "fall"
        words = f"nearly all of them {way}, typically by {abs(median):.3g} per {unit}"
    else:
        words = f"most slopes are between {low:.3g} and {high:.3g} per {unit}"
    return f"The series seem to have a trend: {words}."
