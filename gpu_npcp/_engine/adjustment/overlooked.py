"""Looks for a cycle or a trend that a test does not allow for, and warns of it."""

from __future__ import annotations

from collections.abc import Iterable

from gpu_npcp._arrays import Array
from gpu_npcp._engine.adjustment.settling import Calendar, Setting
from gpu_npcp._errors import SeasonWarning, TrendWarning, warn
from gpu_npcp._input.time.spacing import Cycle
from gpu_npcp._maths.groups import Groups
from gpu_npcp._maths.null_model.anomalies import seasonal_ranks
from gpu_npcp._maths.null_model.relation import without_covariates
from gpu_npcp._maths.null_model.trends import line_beats_step
from gpu_npcp._maths.ranks import column_midranks

Patterns = dict[str, str]
"""From "season" and "trend" to what to tell the user, as the end of a sentence about a series."""

_WARNING_LEVEL = 0.002
_PERSISTENT = 0.3
_CATEGORIES = {"season": SeasonWarning, "trend": TrendWarning}


def find_patterns(values: Array, rows: Array, calendar: Calendar, setting: Setting) -> Patterns:
    """Judge one (n, d) sample."""
    found = {}
    cycle = setting.cycle
    sample = without_covariates(values[None], setting.model)
    if cycle is None:
        (cycle,) = calendar.find_cycles(sample, rows[None], _WARNING_LEVEL)
        if cycle:
            found["season"] = _of_cycle(cycle)
    if not setting.decided.trend:
        groups = cycle and Groups(cycle.seasons[rows][None])
        ranks = seasonal_ranks(sample, groups) if groups else column_midranks(sample)
        better, persistence = line_beats_step(ranks, calendar.clock.times[rows][None])
        if better[0]:
            also = persistence[0] > _PERSISTENT and setting.decided.assumes_independence
            found["trend"] = (
                "a trend, which one straight line fits clearly better than a step; "
                'trend="linear"' + (' with bandwidth="auto"' if also else "")
            ) + " tests for a break beyond that line"
    return found


def _of_cycle(cycle: Cycle) -> str:
    name = f"{cycle.name} cycle" if cycle.name else f"cycle of {cycle.period} rows"
    option = '"auto"' if cycle.name else cycle.period
    return f"a clear {name}, which can hide a change or pass for one; season={option} allows for it"


def warn_of_patterns(subject: str, patterns: Iterable[tuple[str, str]]) -> None:
    for name, words in patterns:
        warn(f"{subject} {words}", _CATEGORIES[name])
