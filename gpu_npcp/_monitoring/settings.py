"""What a monitor was asked to do, validated once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from gpu_npcp._checks import check_choice, check_integer, check_probability, check_real
from gpu_npcp._input import pairings
from gpu_npcp._input.decisions import Decisions, decide
from gpu_npcp._input.options import KEYWORDS
from gpu_npcp._maths.detectors import closed_end, open_end

STATISTICS = ("distribution", "mean")
METHODS = ("simulation", "multipliers")
MOST_CLOSED_END_ROWS = 20_000
"""Of learning rows and horizon together. Time and memory grow with their square."""
LONGEST_HORIZON_OF_R = 2_000
"""Its time grows with the cube."""
OPEN_END_ALPHAS = (0.001, 0.5)
"""The table of critical values reaches no further."""
_CLOSED_END_GAMMA = 0.25
_OPEN_END_GAMMA = 0.45


@dataclass(frozen=True)
class Settings:
    """Saved monitors store these fields by name: add new ones with a default, and rename none."""

    statistic: str
    detector: str
    gamma: float
    alpha: float
    horizon: int | None
    steps: int
    nan_policy: str
    window: str
    seed: int
    n_resamples: int
    dtype: str
    asked_bandwidth: int | str
    asked_season: int | str | None
    """A period, "auto", or "labels" if each row was given its season."""
    method: str | None = None
    """How the thresholds of a closed end are found. None until the learning sample settles it."""
    bandwidth: int = 1
    backend: str | None = None
    """The one that made the null paths."""


def season_as_stored(season: Any) -> int | str | None:
    return season if season is None or isinstance(season, (int, str)) else "labels"


def make_settings(asked: Mapping[str, Any]) -> tuple[Settings, Decisions]:
    """`asked` holds the arguments of `Monitor`. Its method and its gamma are not a test's."""
    keywords = {
        name: asked[name] for name in KEYWORDS if name in asked.keys() - {"method", "gamma"}
    }
    decided = decide(keywords, pairings.MONITOR)
    statistic = check_choice("statistic", asked["statistic"], STATISTICS)
    method = "multipliers" if asked["method"] == "check" else asked["method"]
    common = Settings(
        statistic=statistic,
        detector=asked["detector"],
        gamma=asked["gamma"],
        alpha=check_probability("alpha", asked["alpha"]),
        horizon=asked["horizon"],
        steps=check_integer("steps", asked["steps"], 1, MOST_CLOSED_END_ROWS),
        nan_policy=decided.asked.nan_policy,
        window=decided.asked.window,
        seed=decided.asked.rng,
        n_resamples=decided.n_resamples,
        dtype=decided.asked.dtype.name,
        asked_bandwidth=decided.bandwidth,
        asked_season=season_as_stored(decided.season),
        method=check_choice("method", method, (*METHODS, None)),
    )
    choices = {
        pairings.OF_THE_MEAN: statistic == "mean",
        pairings.HORIZON: common.horizon is not None,
        pairings.NO_HORIZON: common.horizon is None,
        pairings.THRESHOLD_OPTIONS: common.steps != 1 or common.method,
    }
    pairings.refuse_invalid(pairings.among(choices), [pairings.MONITOR])
    return (_open_end if common.horizon is None else _closed_end)(common), decided


def _closed_end(given: Settings) -> Settings:
    horizon = check_integer("horizon, which counts rows,", given.horizon, 1, MOST_CLOSED_END_ROWS)
    detector = "T" if given.detector is None else given.detector
    check_choice("detector, with a horizon,", detector, list(closed_end.DETECTORS))
    if detector == "R" and horizon > LONGEST_HORIZON_OF_R:
        raise ValueError(
            f'detector="R" takes a horizon of at most {LONGEST_HORIZON_OF_R:,} rows, since its '
            f'time grows with their cube; got {horizon:,}. Use detector="S"'
        )
    if given.steps > horizon:
        raise ValueError(f"steps may be at most the horizon, {horizon:,}; got {given.steps:,}")
    needed = round(given.steps / given.alpha) - 1
    if given.n_resamples < needed:
        raise ValueError(
            f"n_resamples must be at least {needed:,} to find thresholds for alpha = {given.alpha} "
            f"and steps={given.steps}; got {given.n_resamples:,}"
        )
    gamma = check_real("gamma", _CLOSED_END_GAMMA if given.gamma is None else given.gamma, 0, 0.5)
    return replace(given, horizon=horizon, detector=detector, gamma=gamma)


def _open_end(given: Settings) -> Settings:
    check_real("alpha, with no horizon,", given.alpha, *OPEN_END_ALPHAS)
    if given.statistic == "distribution":
        if given.detector not in (None, "R") or given.gamma not in (None, 0):
            raise ValueError(
                'with no horizon, the distribution has only detector="R" and gamma=0; '
                'the others need horizon=... or statistic="mean"'
            )
        return replace(given, detector="R", gamma=0.0)
    detector = "T" if given.detector is None else given.detector
    check_choice("detector, for the mean,", detector, list(open_end.DETECTORS))
    largest = open_end.DETECTORS[detector].largest_gamma
    gamma = min(_OPEN_END_GAMMA, largest) if given.gamma is None else given.gamma
    gamma = check_real(f"gamma, for detector {detector} of the mean,", gamma, 0, largest)
    return replace(given, detector=detector, gamma=gamma)
