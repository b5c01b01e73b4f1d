"""The paper's statistics on a batch: the backend ranks, sweeps and resamples."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpu_npcp._array_api import (
    AnyArray,
)
from gpu_npcp._arrays import Array, BackendArray, is_placed, to_host
from gpu_npcp._backends.base import Backend, Draws, Plan, Ranked
from gpu_npcp._engine.observation import Observation, level_the_maxima, summarised
from gpu_npcp._engine.planning import process_of, reductions_of, step_costs
from gpu_npcp._input.decisions import Decisions
from gpu_npcp._maths.autocorrelation.bandwidth_rule import LAGS
from gpu_npcp._maths.directions import safe_length
from gpu_npcp._maths.statistics import Statistic, profile_weights
from gpu_npcp._progress import Progress


class Indicators:
    """(B, n, d) finite samples, loaded on a backend."""

    def __init__(self, backend: Backend, samples: BackendArray, decided: Decisions) -> None:
        self._backend = backend
        self._decided = decided
        self._samples = backend.load(samples)
        self._stays = is_placed(samples)
        self._size, self._n, self._d = samples.shape

    @functools.cached_property
    def columns(self) -> Ranked:
        return self._backend.rank(self._samples)

    @functools.cached_property
    def autocorrelations(self) -> Array:
        return self._backend.autocorrelations(self.columns, min(LAGS, self._n - 1))

    def locate(self, statistic: Statistic, progress: Progress) -> Array:
        _, (profiles,) = self._rank_and_sweep([statistic], statistic.locating_gamma, progress)
        return to_host(profiles)

    def observe(self, family: Sequence[Statistic], progress: Progress) -> Observation:
        """Compute statistics that share their indicators, and keep what resampling needs."""
        ranked, profiles = self._rank_and_sweep(family, self._decided.asked.gamma, progress)
        values = [summarised(own, each.mean) for each, own in zip(family, profiles, strict=True)]
        return _Swept(self._backend, self._decided, family, profiles, np.array(values), ranked)

    def _rank_and_sweep(
        self, family: Sequence[Statistic], gamma: float, progress: Progress
    ) -> tuple[Ranked, list[AnyArray]]:
        """Return the ranks, and each statistic's (B, n - 1) profiles."""
        n = self._n
        d = self._d
        decided = self._decided
        ranking, sweeping, _ = step_costs(n, d, family[0], decided)
        share = ranking / (ranking + sweeping)
        if family[0].projects(d):
            directions = safe_length(decided.asked.directions_for(n, d))
            ranked = self._backend.rank(
                self._samples, directions, decided.asked.scale, progress.part(0, share)
            )
        else:
            ranked = self.columns
        wanted = reductions_of(family)
        sums = self._backend.profiles(ranked, wanted, progress.part(share, 1), self._stays)
        weights = profile_weights(n, ranked.rankings, gamma, integer=True)
        kinds = {int(each.peaks) for each in family}
        profiles = {kind: level_the_maxima(sums[kind] * weights[kind]) for kind in kinds}
        return ranked, [profiles[int(each.peaks)] for each in family]


@dataclass(frozen=True)
class _Swept(Observation):
    ranked: Ranked

    def _replicates(
        self, draws: Draws, count: int, progress: Progress, members: Array
    ) -> list[Array]:
        plan, rows = self._plan(draws, count)
        by_slot = self.backend.replicates(self._of(members), plan, progress)
        return [by_slot[row] for row in rows]

    def _exceedances(
        self, draws: Draws, count: int, progress: Progress, members: Array, thresholds: Array
    ) -> Array:
        plan, rows = self._plan(draws, count)
        by_slot = np.empty((max(rows) + 1, len(members)))
        by_slot[rows] = thresholds
        return self.backend.exceedances(self._of(members), plan, by_slot, progress)[rows]

    def _of(self, members: Array) -> Ranked:
        everyone = len(members) == self.values.shape[1]
        return self.ranked if everyone else self.backend.select(self.ranked, members)

    def _plan(self, draws: Draws, count: int) -> tuple[Plan, list[int]]:
        """Also return the row of the plan's output that holds each statistic."""
        decided = self.decided
        ranked = self.ranked
        n = ranked.ranks.shape[2]
        wanted = sorted({each.slot for each in self.family})
        plan = Plan(
            process=process_of(decided),
            draws=draws,
            n_resamples=count,
            dtype=decided.asked.dtype,
            weights=profile_weights(
                n, ranked.rankings, decided.asked.gamma, integer=decided.permutes
            ),
            slots=np.array([wanted.index(slot) if slot in wanted else -1 for slot in range(4)]),
        )
        return plan, [wanted.index(each.slot) for each in self.family]
