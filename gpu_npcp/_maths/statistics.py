"""The table of statistics, and their normalisation."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._checks import check_choice, show

LOCATING_GAMMA = 0.5
"""Weights the profile so that locations lean less toward the middle."""


@dataclass(frozen=True)
class Statistic:
    """All that the rest of the package may know of a statistic. Nothing reads its name."""

    name: str
    profile: str
    """What its value at each split is called. Statistics that agree in this share a profile."""
    half_spaces: bool
    peaks: bool
    """Over the points: the largest |D| if true, else the mean of D squared."""
    mean: bool
    """Over k: the sum divided by n if true, else the maximum."""
    locator: str
    """The statistic whose profile dates the change for a confidence interval."""

    def projects(self, d: int) -> bool:
        """Whether it needs projections. In one dimension half-spaces are orthants."""
        return self.half_spaces and d > 1

    @property
    def slot(self) -> int:
        """Its place in `Plan.slots`."""
        return 2 * self.peaks + self.mean


STATISTICS = {
    each.name: each
    for each in (
        Statistic("S_max", "S", half_spaces=False, peaks=False, mean=False, locator="S_max"),
        Statistic("S_mean", "S", half_spaces=False, peaks=False, mean=True, locator="S_max"),
        Statistic("T_max", "T", half_spaces=False, peaks=True, mean=False, locator="S_max"),
        Statistic("T_mean", "T", half_spaces=False, peaks=True, mean=True, locator="S_max"),
        Statistic("U_max", "U", half_spaces=True, peaks=False, mean=False, locator="U_max"),
        Statistic("U_mean", "U", half_spaces=True, peaks=False, mean=True, locator="U_max"),
        Statistic("V_max", "V", half_spaces=True, peaks=True, mean=False, locator="U_max"),
        Statistic("V_mean", "V", half_spaces=True, peaks=True, mean=True, locator="U_max"),
    )
}
_OF_THE_PAPER = [f"{letter}_{over}" for letter in "STUV" for over in ("max", "mean")]


def one_statistic(name: Any, d: int) -> Statistic:
    """Return the named statistic, or for None the one that the paper advises."""
    if name is None:
        name = "S_max" if d == 1 else "V_mean"
    return STATISTICS[check_choice("statistic", name, list(STATISTICS))]


def several_statistics(names: Any, d: int) -> list[Statistic]:
    """Return the named statistics, or for None the paper's that differ in d dimensions."""
    if names is None:
        names = [name for name in _OF_THE_PAPER if d > 1 or not STATISTICS[name].half_spaces]
    if isinstance(names, str):
        names = [names]
    if not isinstance(names, Iterable):
        raise TypeError(f"statistics must be a list of names; got {show(names)}")
    names = [check_choice("each of statistics", name, list(STATISTICS)) for name in names]
    if not names:
        raise ValueError("statistics must name at least one statistic; got none")
    return [STATISTICS[name] for name in dict.fromkeys(names)]


def profile_weights(n: int, rankings: int, gamma: float, *, integer: bool) -> Array:
    """Return the (2, n - 1) factors from raw squares and peaks to the statistics at each k.

    The raw process is n sqrt(n) D if `integer`, else sqrt(n) D.
    """
    squared_scale = float(n) ** (3 if integer else 1)
    factors = np.array([[1 / (squared_scale * n * rankings)], [squared_scale**-0.5]])
    k = np.arange(1.0, n)
    return factors / (np.maximum((k * (n - k) / n**2) ** gamma, 1e-4) if gamma else np.ones(n - 1))
