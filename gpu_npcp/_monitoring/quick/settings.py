"""What a quick monitor was asked to do, validated once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gpu_npcp._checks import check_choice, check_flag, check_probability, check_real
from gpu_npcp._errors import warn_of_unused
from gpu_npcp._input import pairings
from gpu_npcp._input.decisions import Decisions, decide
from gpu_npcp._input.options import KEYWORDS
from gpu_npcp._monitoring.settings import season_as_stored

AUTO = {"season": "auto", "bandwidth": "auto", "nan_policy": "omit"}
"""What `auto` stands for, unless other options say otherwise."""
ALPHA = 0.05
ALPHA_FOR = ("each", "all")
OWN_DEFAULTS = {
    "run_length": None,
    "restart": False,
    "alternative": "two-sided",
    "margin": 0.0,
    "column_types": None,
}
"""Of the options that only the quick detector has."""
OTHERS_DEFAULTS = {
    "horizon": None,
    "statistic": "distribution",
    "detector": None,
    "gamma": None,
    "steps": 1,
    "method": None,
}
"""Of those that only the other detectors have."""
_RUN_LENGTHS = (10, 1e12)


@dataclass(frozen=True)
class QuickSettings:
    """Saved monitors store these fields by name: add new ones with a default, and rename none."""

    alpha: float
    run_length: float | None
    """If there is one, it takes the place of alpha."""
    alpha_for: str
    restart: bool
    alternative: str
    margin: float
    nan_policy: str
    asked_bandwidth: int | str
    asked_season: int | str | None
    backend: str


def is_quick(asked: Mapping[str, Any]) -> bool:
    """Whether these arguments of `Monitor` choose the quick detector. Raise if they choose two."""

    def any_given(defaults: Mapping[str, Any]) -> bool:
        return any(asked.get(name, each) != each for name, each in defaults.items())

    choices = {
        pairings.OF_THE_QUICK: any_given(OWN_DEFAULTS),
        pairings.OF_NPCP: any_given(OTHERS_DEFAULTS),
    }
    pairings.refuse_invalid(pairings.among(choices))
    return any_given(OWN_DEFAULTS) or (bool(asked.get("auto")) and not any_given(OTHERS_DEFAULTS))


def make_settings(asked: Mapping[str, Any]) -> tuple[QuickSettings, Decisions]:
    """`asked` holds the arguments of `Monitor` or of `BatchMonitor`."""
    keywords = {name: asked[name] for name in asked.keys() - OTHERS_DEFAULTS if name in KEYWORDS}
    if keywords.get("rng") is None:  # the detector draws nothing, but the checks of the rows do
        keywords["rng"] = 0
    decided = decide(keywords, pairings.MONITOR)
    alpha = check_probability("alpha", asked["alpha"])
    run_length = asked["run_length"]
    if run_length is not None:
        run_length = check_real("run_length, which counts rows,", run_length, *_RUN_LENGTHS)
        if alpha != ALPHA:
            warn_of_unused(f"alpha={alpha:g}", "run_length says how rare false alarms are")
    if decided.bandwidth not in (1, "auto"):
        warn_of_unused(f"bandwidth={decided.bandwidth}", "this detector measures the persistence")
    backend = decided.asked.backend
    if backend == "cuda":
        warn_of_unused('backend="cuda"', "a new row is too little work for a GPU")
    settings = QuickSettings(
        alpha=alpha,
        run_length=run_length,
        alpha_for=check_choice("alpha_for", asked.get("alpha_for", "each"), ALPHA_FOR),
        restart=check_flag("restart", asked["restart"]),
        alternative=decided.asked.alternative,
        margin=decided.asked.margin,
        nan_policy=decided.asked.nan_policy,
        asked_bandwidth=decided.bandwidth,
        asked_season=season_as_stored(decided.season),
        backend="auto" if backend == "cuda" else backend,
    )
    return settings, decided
