"""What `auto` makes of a learning sample: its cycle, and the reasons to doubt the result."""

from __future__ import annotations

import collections
from collections.abc import Callable, Sequence

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._engine.adjustment.settling import AUTO_LEVEL, Calendar
from gpu_npcp._engine.many_series.stack_testing import HostSeries
from gpu_npcp._engine.many_series.survey import of_one_length
from gpu_npcp._errors import DataWarning, DependenceWarning, SeasonWarning
from gpu_npcp._input.time.spacing import Cycle
from gpu_npcp._maths import gappy
from gpu_npcp._maths.null_model.persistence import effective_rows
from gpu_npcp._maths.pvalues import LEVEL, more_than_chance
from gpu_npcp._monitoring.learning import Doubt
from gpu_npcp._monitoring.quick.reference import FEWEST_VALUES

_MOST_SURVEYED = 1000
_MOST_VALUES = 1 << 22
_FEWEST_EFFECTIVE_ROWS = 15
_FEWEST_TO_BE_SURE = 20


def surveyed(values: Array, covariates: Callable[[int], Array | None]) -> list[HostSeries]:
    """Return some of the columns of (n, any) values, from all over, each without its gaps."""
    usable = np.flatnonzero(gappy.counts(values) > FEWEST_VALUES)
    wanted = max(1, min(_MOST_SURVEYED, _MOST_VALUES // len(values)))
    found = []
    for column in np.random.default_rng(0).permutation(usable)[:wanted].tolist():
        own = covariates(column)
        is_missing = np.isnan(values[:, column])
        rows = np.flatnonzero(~(is_missing if own is None else is_missing | np.isnan(own).any(1)))
        if len(rows) > FEWEST_VALUES:
            found.append(
                HostSeries(rows, values[rows, column, None], own if own is None else own[rows])
            )
    return found


def choose_cycle(columns: Sequence[HostSeries], calendar: Calendar) -> Cycle | None:
    """Return the longest cycle that more columns show than chance would, or that one shows surely.

    A cycle that is missed rings false alarms, and one that is not there costs little.
    """

    def shown(level: float) -> list[Cycle]:
        found = (calendar.find_cycles(*some, level) for some in of_one_length(columns))
        return [each for some in found for each in some if each]

    cycles = shown(AUTO_LEVEL)
    counts = collections.Counter(each.period for each in cycles)
    common = [
        each
        for each in cycles
        if more_than_chance(counts[each.period], len(columns), AUTO_LEVEL, LEVEL)
    ]
    if cycles and not common:
        common = shown(AUTO_LEVEL / len(columns))
    if calendar.clock.cycles is None:  # a multiple can pass for the period
        return max(common, key=lambda each: counts[each.period], default=None)
    return max(common, key=lambda each: each.period or 0, default=None)


def doubts_of(
    channels: Array,
    counts: Array,
    calendar: Calendar,
    cycle: Cycle | None,
    name: Callable[[Array], str],
) -> list[Doubt]:
    """`counts` has each channel's learning values. `name` names some, given their flags."""
    doubts = []
    is_learned = channels["is_learned"]
    rho = channels["rho"]
    is_too_short = is_learned & (rho > 0) & (effective_rows(rho, counts) < _FEWEST_EFFECTIVE_ROWS)
    if is_too_short.any():
        words = (
            f"the learning sample is too short for the persistence of {name(is_too_short)}: it is "
            f"worth fewer than {_FEWEST_EFFECTIVE_ROWS} independent rows, so the rate of false "
            "alarms cannot be vouched for; learn from more rows"
        )
        doubts.append(Doubt(words, DependenceWarning))
    is_short = is_learned & (counts < _FEWEST_TO_BE_SURE)
    if is_short.any():
        words = (
            f"the learning sample has fewer than {_FEWEST_TO_BE_SURE} values of {name(is_short)}, "
            "so even a step of two standard deviations may never ring; learn from more rows"
        )
        doubts.append(Doubt(words, DataWarning))
    clock = calendar.clock
    could_be_yearly = any(each.name == "yearly" for each in clock.cycles or ())
    is_yearly = cycle is not None and "yearly" in cycle.name
    is_asked = isinstance(calendar.decided.season, str)
    if is_asked and could_be_yearly and not is_yearly and clock.times[-1] < 2 and rho.any():
        words = (
            "the learning sample is persistent and spans less than two years, so a yearly cycle "
            "would not show in it, and would ring; if there may be one, learn from more rows"
        )
        doubts.append(Doubt(words, SeasonWarning))
    is_left_out = ~is_learned & (counts > 0)
    if is_left_out.any():
        words = (
            f"the learning sample has fewer than {FEWEST_VALUES} values of {name(is_left_out)}, "
            "which cannot be watched"
        )
        doubts.append(Doubt(words, DataWarning))
    return doubts
