"""From a batch of samples to statistics and p-values."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpu_npcp._arrays import Array, BackendArray
from gpu_npcp._backends.base import Backend, Draws, Plan, Ranked
from gpu_npcp._engine.planning import process_of, reductions_of, share_out, step_costs
from gpu_npcp._input.options import Options
from gpu_npcp._maths import dependence
from gpu_npcp._maths.directions import safe_length
from gpu_npcp._maths.pvalues import exceeding, pvalue
from gpu_npcp._maths.statistics import Statistic, profile_weights
from gpu_npcp._progress import SILENT, Progress

_TIE_TOLERANCE = {4: 4e-6, 8: 1e-12}
"""By item size: how far rounding can move a statistic, relative to its value."""


@dataclass(frozen=True)
class Outcome:
    """One statistic on a batch."""

    statistic: Array
    """(B,)"""
    split: Array
    """(B,): the k at which the profile is largest."""
    profile: Array
    """(B, n - 1)"""
    replicates: Array
    """(B, N)"""

    @property
    def pvalue(self) -> Array:
        return pvalue(exceeding(self.statistic, self.replicates), self.replicates.shape[1])


def make_draws(
    options: Options,
    bandwidths: Array,
    streams: Array | None = None,
    first_rows: Array | None = None,
    first_replicate: int = 0,
) -> Draws:
    """Return the draws of a batch. By default each sample gets those of a single test."""
    key0, key1 = np.random.SeedSequence(options.seed).generate_state(2).tolist()
    zeros = np.zeros(len(bandwidths), np.int64)
    return Draws(
        key=(key0, key1),
        streams=zeros if streams is None else streams,
        first_rows=zeros if first_rows is None else first_rows,
        source=options.multipliers,
        taps=dependence.window_taps(bandwidths, options.window),
        first_replicate=first_replicate,
    )


class Batch:
    """(B, n, d) finite samples, loaded on a backend."""

    def __init__(self, backend: Backend, samples: BackendArray, options: Options) -> None:
        self._backend, self._options = backend, options
        self._samples = backend.load(samples)
        self._size, self._n, self._d = samples.shape

    @functools.cached_property
    def _columns(self) -> Ranked:
        return self._backend.rank(self._samples)

    def bandwidths(self) -> Array:
        """Return each sample's bandwidth: the one given, or the automatic choice."""
        if self._options.bandwidth != "auto":
            return np.full(self._size, self._options.bandwidth)
        found = self._backend.autocorrelations(self._columns, min(dependence.LAGS, self._n - 1))
        return dependence.choose_bandwidths(found, self._n, self._options.window)

    def unheeded_dependence(self) -> Array:
        """Return which samples are clearly autocorrelated though tested as independent."""
        if not self._options.assumes_independence or self._n < dependence.MIN_ROWS_TO_WARN:
            return np.zeros(self._size, bool)
        return dependence.clearly_dependent(self._backend.autocorrelations(self._columns, 1))

    def unheeded_ties(self) -> bool:
        """Return whether the method assumes continuous data and some sample has ties."""
        return self._options.method == "simulation" and self._backend.has_ties(self._columns)

    def profiles(self, statistic: Statistic, gamma: float, progress: Progress = SILENT) -> Array:
        """Return the (B, n - 1) profiles of a statistic, with no resampling."""
        return self._rank_and_sweep([statistic], gamma, progress)[1][int(statistic.peaks)]

    def observe(self, family: Sequence[Statistic], progress: Progress) -> Observation:
        """Compute statistics that share their indicators, and keep what resampling needs."""
        ranked, profiles = self._rank_and_sweep(family, self._options.gamma, progress)
        if self._options.method == "simulation":
            # The ranks of a continuous sample are a random permutation of 1..n.
            untied = np.tile(np.arange(float(self._n))[:, None], (self._size, 1, 1))
            ranked = self._backend.rank(self._backend.load(untied))
        own = [profiles[int(each.peaks)] for each in family]
        values = [
            profile.sum(axis=1) / self._n if each.mean else profile.max(axis=1)
            for each, profile in zip(family, own, strict=True)
        ]
        return Observation(self._backend, self._options, family, ranked, own, np.array(values))

    def test(
        self, statistics: Sequence[Statistic], draws: Draws, progress: Progress
    ) -> dict[str, Outcome]:
        """Test with all the statistics on the same draws."""
        outcomes: dict[str, Outcome] = {}
        count = self._options.n_resamples
        for family, observing, resampling in share_out(
            self._n, self._d, statistics, self._options, progress
        ):
            seen = self.observe(family, observing)
            found = seen.values, seen.splits, seen.profiles, seen.resample(draws, count, resampling)
            for each, *fields in zip(family, *found, strict=True):
                outcomes[each.name] = Outcome(*fields)
        return {each.name: outcomes[each.name] for each in statistics}

    def _rank_and_sweep(
        self, family: Sequence[Statistic], gamma: float, progress: Progress
    ) -> tuple[Ranked, Array]:
        """Return the ranks, and the (2, B, n - 1) profiles of the squares and the peaks."""
        n, d, options = self._n, self._d, self._options
        ranking, sweeping, _ = step_costs(n, d, family[0], options)
        share = ranking / (ranking + sweeping)
        if family[0].projects(d):
            directions = safe_length(options.directions_for(n, d))
            ranked = self._backend.rank(
                self._samples, directions, options.scale, progress.part(0, share)
            )
        else:
            ranked = self._columns
        profiles = self._backend.profiles(ranked, reductions_of(family), progress.part(share, 1))
        profiles *= profile_weights(n, ranked.rankings, gamma, integer=True)[:, None]
        # Rounding must not decide which of two equal maxima comes first.
        largest = profiles.max(axis=-1, keepdims=True)
        np.copyto(profiles, largest, where=profiles >= largest * (1 - _TIE_TOLERANCE[8]))
        return ranked, profiles


@dataclass(frozen=True)
class Observation:
    """F statistics that share their indicators, on a batch, ready to be resampled."""

    backend: Backend
    options: Options
    family: Sequence[Statistic]
    ranked: Ranked
    profiles: Sequence[Array]
    """F of (B, n - 1)."""
    values: Array
    """(F, B)"""

    @property
    def splits(self) -> Array:
        """(F, B): the k at which each profile is largest."""
        return np.array([profile.argmax(axis=1) + 1 for profile in self.profiles])

    def resample(self, draws: Draws, count: int, progress: Progress) -> list[Array]:
        """Return F of (B, count) replicates."""
        plan, rows = self._plan(draws, count)
        by_slot = self.backend.replicates(self.ranked, plan, progress)
        replicates = [by_slot[row] for row in rows]
        if self._on_lattice:
            for each in zip(self.values, self._thresholds, replicates, strict=True):
                _restore_ties(*each)
        return replicates

    def count(
        self, draws: Draws, count: int, progress: Progress, members: Array | None = None
    ) -> Array:
        """Return how many of `resample` reach each statistic: (F, B), or of the `members` alone."""
        ranked, thresholds = self.ranked, self._thresholds
        if members is not None and len(members) < thresholds.shape[1]:
            ranked, thresholds = self.backend.select(ranked, members), thresholds[:, members]
        plan, rows = self._plan(draws, count)
        by_slot = np.empty((max(rows) + 1, thresholds.shape[1]))
        by_slot[rows] = thresholds
        return self.backend.exceedances(ranked, plan, by_slot, progress)[rows]

    @property
    def _on_lattice(self) -> bool:
        """Permutations and discrete multipliers give values on a lattice, where ties are real."""
        return self.options.permutes or not self.options.has_multipliers("normal")

    @property
    def _thresholds(self) -> Array:
        """What a replicate must reach: the statistic, less rounding where that could hide a tie."""
        return self.values * (1 - _TIE_TOLERANCE[self.options.dtype.itemsize] * self._on_lattice)

    def _plan(self, draws: Draws, count: int) -> tuple[Plan, list[int]]:
        """Also return the row of the plan's output that holds each statistic."""
        options, ranked = self.options, self.ranked
        n, wanted = ranked.ranks.shape[2], sorted({each.slot for each in self.family})
        plan = Plan(
            process=process_of(options),
            draws=draws,
            n_resamples=count,
            dtype=options.dtype,
            weights=profile_weights(n, ranked.rankings, options.gamma, integer=options.permutes),
            slots=np.array([wanted.index(slot) if slot in wanted else -1 for slot in range(4)]),
        )
        return plan, [wanted.index(each.slot) for each in self.family]


def _restore_ties(observed: Array, lowest: Array, replicates: Array) -> None:
    """Lift the replicates that only rounding has put below the observed value."""
    observed, lowest = observed[:, None], lowest[:, None]
    lifted = observed.astype(replicates.dtype)
    lifted = np.where(lifted < observed, np.nextafter(lifted, np.inf), lifted)
    np.copyto(replicates, lifted, where=(replicates >= lowest) & (replicates < observed))
