"""The choices that cannot go together. Every other pairing is valid, and the manual prints these.

A choice is named as the user would know it, and that name is its key.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

from gpu_npcp._maths.statistics import STATISTICS, Statistic

CHECK = 'method="check"'
HAT = 'method="hat"'
PERMUTATION = 'method="permutation"'
SIMULATION = 'method="simulation"'
SEASON = "a season"
TREND = "a trend"
AUTO_TREND = 'trend="auto"'
COVARIATES = "covariates"
BANDWIDTH = "a bandwidth"
FIXED_BANDWIDTH = "a fixed bandwidth"
AUTO_BANDWIDTH = 'bandwidth="auto"'
OTHER_MULTIPLIERS = "a choice of multipliers"
SUPPLIED = "supplied multipliers"
EARLY_STOPPING = 'n_resamples="auto"'
POOLED = 'n_resamples="pooled"'
COLUMNS = "several columns"
OF_A_FEATURE = "a statistic other than the paper's"
STATIONARITY = 'statistic="stationarity"'
OF_THE_PAST = "a statistic of serial dependence"
WITHOUT_A_SIGN = "autocopula or stationarity"
A_KERNEL = "a Kernel"
NOT_OF_LEVEL = "a statistic of something other than the level"

QUESTION = "a known date, a window, an episode, a sign or a margin"
KNOWN_DATE = "a known date"
WINDOW = "a window"
EPISODE = "an episode"
SIGN = "a sign"
MARGIN = "a margin"

TEST = "a test of one change"
SEARCH = "a search"
STUDY = "a power study"
GAPS = "gaps in a batch"
MONITOR = "a monitor"
OF_THE_MEAN = 'statistic="mean"'
HORIZON = "a horizon"
NO_HORIZON = "no horizon"
THRESHOLD_OPTIONS = "steps=... or method=..."
OF_THE_QUICK = "a monitor's restart, run length, sign, margin or types of column"
OF_NPCP = "a horizon, a statistic, a detector or their options"


class Refusal(NamedTuple):
    choices: tuple[str, ...]
    reason: str
    """Why not, and what to do instead."""


_OWN_DRAWS = "it draws its own multipliers; give 'normal' or 'rademacher'"
_NO_MULTIPLIERS = 'it uses no multipliers, which are for "check" and "hat"'
_FOR_EACH_STRETCH = "each stretch of rows would need its own null law; leave the method out"
_ONLY_INDEPENDENT = 'it is exact only for one column of independent rows; use method="multipliers"'
_NOT_REGRESSED = 'its replicates cannot be regressed; use "check" or "permutation"'

_NEEDS_A_NULL = (
    "it is for find_change_points, as a test needs its null hypothesis in advance; "
    'use trend="linear", or leave it out'
)
_ONLY_RATES = "it gives the rejection rate of a power study, and no p-values; give a number"
_BY_PERMUTING = 'those are tested by permutations, or by "check"; leave the method out'
_HIDES_AN_EPISODE = "multipliers pass an episode's own rows to the replicates, which then hide it"
_OF_ONE_COLUMN = "it is of the level of one column; choose one, or test each with batch_test"

REFUSALS = (
    Refusal((HAT, TREND), _NOT_REGRESSED),
    Refusal((HAT, COVARIATES), _NOT_REGRESSED),
    Refusal((PERMUTATION, OTHER_MULTIPLIERS), _NO_MULTIPLIERS),
    Refusal(
        (PERMUTATION, BANDWIDTH),
        "it shuffles the rows, which destroys the serial dependence that a bandwidth allows for; "
        'use method="check"',
    ),
    Refusal((SIMULATION, MONITOR, COLUMNS), _ONLY_INDEPENDENT),
    Refusal((SIMULATION, MONITOR, SEASON), _ONLY_INDEPENDENT),
    Refusal((SIMULATION, MONITOR, BANDWIDTH), _ONLY_INDEPENDENT),
    Refusal((SIMULATION, MONITOR, COVARIATES), _ONLY_INDEPENDENT),
    Refusal((SIMULATION, COVARIATES), "the null law depends on them; leave the method out"),
    Refusal((SIMULATION, OTHER_MULTIPLIERS), _NO_MULTIPLIERS),
    Refusal(
        (SIMULATION, FIXED_BANDWIDTH),
        'it simulates the autocorrelation that it estimates; use bandwidth="auto", or '
        'method="check"',
    ),
    Refusal((SIMULATION, COLUMNS), 'it needs one column; use method="permutation"'),
    Refusal((SIMULATION, SEARCH, OF_A_FEATURE), _FOR_EACH_STRETCH),
    Refusal((SIMULATION, SEARCH, TREND), _FOR_EACH_STRETCH),
    Refusal((SIMULATION, SEARCH, BANDWIDTH), _FOR_EACH_STRETCH),
    Refusal((KNOWN_DATE, WINDOW), "at=... is a window of one row; give it or between=..."),
    Refusal((HAT, QUESTION), _BY_PERMUTING),
    Refusal((SIMULATION, QUESTION), _BY_PERMUTING),
    Refusal((EPISODE, CHECK), f"{_HIDES_AN_EPISODE}; leave the method out"),
    Refusal((EPISODE, OTHER_MULTIPLIERS), f"{_HIDES_AN_EPISODE}; leave them out"),
    Refusal((EPISODE, FIXED_BANDWIDTH), f'{_HIDES_AN_EPISODE}; use bandwidth="auto"'),
    Refusal((EPISODE, OF_THE_PAST), "it needs permutations, which would destroy that dependence"),
    Refusal((SIGN, COLUMNS), _OF_ONE_COLUMN),
    Refusal((SIGN, WITHOUT_A_SIGN), 'they have no direction; use statistic="autocovariance"'),
    Refusal((SIGN, A_KERNEL), "similarities have no direction; use Scores"),
    Refusal((MARGIN, COLUMNS), _OF_ONE_COLUMN),
    Refusal((MARGIN, NOT_OF_LEVEL), "it is a change of level; leave the statistic out"),
    Refusal((SUPPLIED, AUTO_BANDWIDTH), "their shape fixes the bandwidth"),
    Refusal((SUPPLIED, EARLY_STOPPING), "their rows fix n_resamples"),
    Refusal((SEARCH, SUPPLIED), _OWN_DRAWS),
    Refusal((STUDY, SUPPLIED), _OWN_DRAWS),
    Refusal((GAPS, SUPPLIED), _OWN_DRAWS),
    Refusal((AUTO_TREND, TEST), _NEEDS_A_NULL),
    Refusal((AUTO_TREND, STUDY), _NEEDS_A_NULL),
    Refusal((POOLED, TEST), _ONLY_RATES),
    Refusal((POOLED, SEARCH), _ONLY_RATES),
    Refusal((POOLED, MONITOR), _ONLY_RATES),
    Refusal(
        (STATIONARITY, POOLED),
        "it ranks each replicate among the others of its own record; give a number",
    ),
    Refusal(
        (STATIONARITY, EARLY_STOPPING),
        "it ranks each replicate among all the others, so it cannot stop early; give a number",
    ),
    Refusal(
        (STATIONARITY, SEARCH),
        'it tests a whole series; search with statistic="omnibus", or with its parts, "S_max" and '
        '"autocopula"',
    ),
    Refusal(
        (EARLY_STOPPING, MONITOR),
        "it stops once a p-value is settled, and a monitor has none; give a number of null paths",
    ),
    Refusal(
        (OF_THE_MEAN, MONITOR, HORIZON),
        "the mean is monitored with no last row; leave out horizon=..., or use "
        'statistic="distribution", which sees a shift of the mean too',
    ),
    Refusal(
        (OF_THE_MEAN, MONITOR, COLUMNS),
        'it takes one column; use statistic="distribution", or a monitor for each column',
    ),
    Refusal(
        (THRESHOLD_OPTIONS, MONITOR, NO_HORIZON),
        "they are for thresholds up to a last row; give horizon=... too",
    ),
    Refusal(
        (OF_THE_QUICK, OF_NPCP), "only the quick detector has the former; leave out the latter"
    ),
)
_NEEDS = {
    "hat": "needs its scores on each side of every split",
    "permutation": "would destroy the serial dependence that is tested",
    "simulation": "is for statistics of ranks: the paper's, omnibus and pettitt",
}
"""Why a statistic may lack a method."""


def refuse_invalid(*chosen: Collection[str]) -> None:
    """Raise if some of these choices cannot go together."""
    present = set[str]().union(*chosen)
    for choices, reason in REFUSALS if len(present) > 1 else ():
        if present.issuperset(choices):
            raise ValueError(f"{choices[0]} cannot go with {' and '.join(choices[1:])}: {reason}")


def among(choices: Mapping[str, object]) -> set[str]:
    """Return the choices that have been made."""
    return {name for name, is_made in choices.items() if is_made}


def choices_of(statistic: Statistic, method: str | None) -> set[str]:
    """Return what it means to choose a statistic. Raise if it lacks the method."""
    if method is not None and method not in statistic.methods:
        listed = " and ".join(f'"{each}"' for each in statistic.methods)
        raise ValueError(
            f'statistic="{statistic.name}" has no method="{method}", which {_NEEDS[method]}; '
            f"its methods are {listed}"
        )
    feature = statistic.feature
    if feature is None:
        return set()
    return among(
        {
            STATIONARITY: statistic.combines,
            OF_A_FEATURE: True,
            OF_THE_PAST: statistic.lagged,
            WITHOUT_A_SIGN: statistic.allows_persistence,
            A_KERNEL: statistic.users_kind == "kernel",
            NOT_OF_LEVEL: not feature.of_level,
        }
    )


def as_markdown() -> str:
    """Return the table that the manual prints."""
    rows = [("This", "Cannot go with", "Because"), ("---", "---", "---")]
    for (first, *others), reason in REFUSALS:
        rows.append((first, " and ".join(others), reason[0].upper() + reason[1:]))
    for method, need in _NEEDS.items():
        lacking = [name for name, each in STATISTICS.items() if method not in each.methods]
        lacking += ["Scores", "Kernel"] if method != "permutation" else []
        rows.append((f'method="{method}"', ", ".join(lacking), f"It {need}"))
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
