"""The test of stationarity: several tests on the same multipliers, joined by Fisher's rule."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpu_npcp._arrays import Array, to_host
from gpu_npcp._backends.base import Draws
from gpu_npcp._engine.observation import Observation
from gpu_npcp._input.decisions import Decisions
from gpu_npcp._maths.pvalues import pvalues_among_all
from gpu_npcp._maths.statistics import STATISTICS, Statistic
from gpu_npcp._progress import Progress

_ROUNDING = 1e-12
"""The p-values are discrete, so different sums of their logarithms can truly be equal."""


class Part(NamedTuple):
    """One of the tests that are joined."""

    name: str
    statistic: Statistic
    decided: Decisions
    weight: float


def parts_of(decided: Decisions) -> list[Part]:
    """The distribution and the serial dependence have equal weight."""
    lags = range(1, decided.asked.lag + 1) if decided.asked.pairwise else [decided.asked.lag]
    of_dependence = [
        Part(
            f"autocopula, lag {lag}" if decided.asked.pairwise else "autocopula",
            STATISTICS["autocopula"],
            decided.as_if_asked(lag=lag),
            1 / len(lags),
        )
        for lag in lags
    ]
    return [Part("S_max", STATISTICS["S_max"], decided, 1.0), *of_dependence]


class Components(NamedTuple):
    """What the parts found. Each array is (parts, B)."""

    names: Sequence[str]
    values: Array
    pvalues: Array
    splits: Array


@dataclass(frozen=True)
class Combined(Observation):
    """Its value depends on all the replicates, so those are drawn with it, and kept."""

    components: Components
    replicates: Array
    """(B, N)"""

    @property
    def splits(self) -> Array:
        return np.take_along_axis(self.components.splits, _clearest(self.components), axis=0)

    def _replicates(
        self, draws: Draws, count: int, progress: Progress, members: Array
    ) -> list[Array]:
        progress.update(1.0)
        return [self.replicates[members, draws.first_replicate : draws.first_replicate + count]]


def _clearest(components: Components) -> Array:
    """Return which part of each sample has the smallest p-value: (1, B)."""
    return np.asarray(components.pvalues.argmin(axis=0, keepdims=True))


def combine(
    statistic: Statistic,
    observed: Sequence[Observation],
    splits: Array,
    draws: Draws,
    progress: Progress,
) -> Combined:
    """Resample the observations of `parts_of`. The profile and the date are the clearest part's."""
    backend = observed[0].backend
    decided = observed[0].decided
    parts = parts_of(decided)
    pvalues = []
    fisher = np.zeros(1)
    for at, (part, seen) in enumerate(zip(parts, observed, strict=True)):
        share = progress.part(at, at + 1, len(parts))
        (replicates,) = seen.resample(draws, decided.n_resamples, share)
        among_all = pvalues_among_all(np.column_stack([seen.values[0], replicates]))
        fisher = fisher - part.weight * np.log(among_all)
        pvalues.append(among_all[:, 0])
    fisher = np.where(np.abs(fisher - fisher[:, :1]) <= _ROUNDING, fisher[:, :1], fisher)
    values = np.concatenate([seen.values for seen in observed])
    components = Components([part.name for part in parts], values, np.array(pvalues), splits)
    profiles = np.array([to_host(seen.profiles[0]) for seen in observed])
    return Combined(
        backend=backend,
        decided=decided,
        family=[statistic],
        profiles=list(np.take_along_axis(profiles, _clearest(components)[..., None], axis=0)),
        values=fisher[None, :, 0],
        components=components,
        replicates=fisher[:, 1:],
    )
