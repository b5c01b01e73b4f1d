"""From a batch of samples to statistics and p-values."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpu_npcp._arrays import Array, BackendArray
from gpu_npcp._backends.base import Backend, Draws, Plan, Process, Ranked, Reductions
from gpu_npcp._engine.planning import families, rankings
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
        wanted = Reductions(squares=not statistic.peaks, peaks=statistic.peaks)
        return self._observe(self._rank(statistic), wanted, gamma, progress)[int(statistic.peaks)]

    def test(
        self, statistics: Sequence[Statistic], draws: Draws, progress: Progress
    ) -> dict[str, Outcome]:
        """Test with all the statistics on the same draws."""
        groups = families(statistics, self._d)
        costs = [rankings(group[0], self._n, self._d, self._options) for group in groups]
        outcomes: dict[str, Outcome] = {}
        for index, group in enumerate(groups):
            share = progress.part(sum(costs[:index]), sum(costs[: index + 1]), sum(costs))
            outcomes |= self._test_family(group, draws, share)
        return {each.name: outcomes[each.name] for each in statistics}

    def _rank(self, statistic: Statistic) -> Ranked:
        if not statistic.projects(self._d):
            return self._columns
        directions = safe_length(self._options.directions_for(self._n, self._d))
        return self._backend.rank(self._samples, directions, self._options.scale)

    def _observe(
        self, ranked: Ranked, wanted: Reductions, gamma: float, progress: Progress
    ) -> Array:
        weights = profile_weights(self._n, ranked.rankings, gamma, integer=True)
        profiles = self._backend.profiles(ranked, wanted, progress) * weights[:, None]
        # Rounding must not decide which of two equal maxima comes first.
        largest = profiles.max(axis=-1, keepdims=True)
        np.copyto(profiles, largest, where=profiles >= largest * (1 - _TIE_TOLERANCE[8]))
        return profiles

    def _test_family(
        self, family: Sequence[Statistic], draws: Draws, progress: Progress
    ) -> dict[str, Outcome]:
        backend, options, n, ranked = self._backend, self._options, self._n, self._rank(family[0])
        wanted = sorted({each.slot for each in family})
        process: Process = "hat" if options.method == "hat" else "check"
        plan = Plan(
            process="permutation" if options.permutes else process,
            draws=draws,
            n_resamples=options.n_resamples,
            dtype=options.dtype,
            weights=profile_weights(n, ranked.rankings, options.gamma, integer=options.permutes),
            slots=np.array([wanted.index(slot) if slot in wanted else -1 for slot in range(4)]),
        )
        share = 4 / (4 + options.n_resamples)
        profiles = self._observe(ranked, plan.reductions, options.gamma, progress.part(0, share))
        if options.method == "simulation":
            # The ranks of a continuous sample are a random permutation of 1..n.
            untied = np.tile(np.arange(float(n))[:, None], (self._size, 1, 1))
            ranked = backend.rank(backend.load(untied))
        replicates = backend.replicates(ranked, plan, progress.part(share, 1))
        for row, slot in enumerate(wanted):
            if slot % 2:
                replicates[row] /= n

        outcomes = {}
        on_lattice = options.permutes or not options.has_multipliers("normal")
        for each in family:
            profile, null = profiles[int(each.peaks)], replicates[wanted.index(each.slot)]
            observed = profile.sum(axis=1) / n if each.mean else profile.max(axis=1)
            if on_lattice:
                _restore_ties(observed, null)
            outcomes[each.name] = Outcome(observed, profile.argmax(axis=1) + 1, profile, null)
        return outcomes


def _restore_ties(observed: Array, replicates: Array) -> None:
    """Lift the replicates that only rounding has put below the observed value.

    Permutations and discrete multipliers give values on a lattice, where ties are real.
    """
    observed = observed[:, None]
    lifted = observed.astype(replicates.dtype)
    lifted = np.where(lifted < observed, np.nextafter(lifted, np.inf), lifted)
    lowest = observed * (1 - _TIE_TOLERANCE[replicates.itemsize])
    np.copyto(replicates, lifted, where=(replicates >= lowest) & (replicates < observed))
