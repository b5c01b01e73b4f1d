"""Statistics that have been computed on a batch, and can be resampled."""

from __future__ import annotations

import abc
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_npcp._array_api import (
    AnyArray,
    namespace,
)
from gpu_npcp._arrays import Array, to_host
from gpu_npcp._backends.base import Backend, Draws
from gpu_npcp._input.decisions import Decisions
from gpu_npcp._maths.autocorrelation import bandwidth_rule
from gpu_npcp._maths.null_model.steps import best_splits
from gpu_npcp._maths.pvalues import exceeding
from gpu_npcp._maths.statistics import Statistic
from gpu_npcp._progress import Progress

TIE_TOLERANCE = {4: 4e-6, 8: 1e-12}
"""By item size: how far rounding can move a statistic, relative to its value."""


@functools.lru_cache(16)
def _key_of(seed: int) -> tuple[int, int]:
    first, second = np.random.SeedSequence(seed).generate_state(2).tolist()
    return first, second


def make_draws(
    decided: Decisions,
    bandwidths: Array,
    streams: Array | None = None,
    first_rows: Array | None = None,
    first_replicate: int = 0,
) -> Draws:
    """Return the draws of a batch. By default each sample gets those of a single test."""

    zeros = np.zeros(len(bandwidths), np.int64)
    return Draws(
        key=_key_of(decided.asked.rng),
        streams=zeros if streams is None else streams,
        first_rows=zeros if first_rows is None else first_rows,
        source=decided.asked.multipliers,
        taps=None
        if decided.whitens
        else bandwidth_rule.window_taps(bandwidths, decided.asked.window),
        first_replicate=first_replicate,
    )


def lowest_that_tie(values: Array, dtype: np.dtype[Any]) -> Array:
    """Return the least replicates that only rounding can have put below these statistics."""
    return values * (1 - TIE_TOLERANCE[dtype.itemsize])


def level_the_maxima(profiles: AnyArray) -> AnyArray:
    """Rounding must not decide which of two equal maxima comes first."""
    xp = namespace(profiles)
    largest = xp.max(profiles, axis=-1, keepdims=True)
    return xp.where(profiles >= largest * (1 - TIE_TOLERANCE[8]), largest, profiles)


def summarised(profiles: AnyArray, averages: bool) -> Array:
    """Return the (B,) statistics of (B, n - 1) profiles: their sums over n, or their maxima."""
    xp = namespace(profiles)
    if averages:
        return to_host(xp.sum(profiles, axis=1)) / (profiles.shape[1] + 1)
    return to_host(xp.max(profiles, axis=1))


@dataclass(frozen=True)
class Observation(abc.ABC):
    """F statistics that share their replicates' work."""

    backend: Backend
    decided: Decisions
    """With the method settled."""
    family: Sequence[Statistic]
    profiles: Sequence[AnyArray]
    """F of (B, n - 1), where the batch's null model runs."""
    values: Array
    """(F, B)"""

    @functools.cached_property
    def peaks(self) -> Array:
        """(F, B): the k at which each profile is largest."""
        peaks = np.array([to_host(best_splits(profile)) for profile in self.profiles])
        window = self.decided.splits  # a profile of zeros peaks at its first split
        return peaks if window is None else peaks.clip(*window)

    @property
    def splits(self) -> Array:
        """(F, B): the k that each statistic takes for the change."""
        return self.peaks

    def resample(
        self, draws: Draws, count: int, progress: Progress, members: Array | None = None
    ) -> list[Array]:
        """Return F of (B, count) replicates, or those of the `members` alone."""
        members = np.arange(self.values.shape[1]) if members is None else members
        replicates = self._replicates(draws, count, progress, members)
        if self._on_lattice:
            observed = self.values[:, members], self._thresholds[:, members]
            for each in zip(*observed, replicates, strict=True):
                _restore_ties(*each)
        return replicates

    def count(
        self, draws: Draws, count: int, progress: Progress, members: Array | None = None
    ) -> Array:
        """Return how many of `resample` reach each statistic: (F, B), or of the `members` alone."""
        members = np.arange(self.values.shape[1]) if members is None else members
        return self._exceedances(draws, count, progress, members, self._thresholds[:, members])

    @abc.abstractmethod
    def _replicates(
        self, draws: Draws, count: int, progress: Progress, members: Array
    ) -> list[Array]:
        """Return F of (members, count) replicates. The draws are those of the members."""

    def _exceedances(
        self, draws: Draws, count: int, progress: Progress, members: Array, thresholds: Array
    ) -> Array:
        return exceeding(thresholds, np.array(self._replicates(draws, count, progress, members)))

    @property
    def _on_lattice(self) -> bool:
        """Permutations and discrete multipliers give values on a lattice, where ties are real."""
        return self.decided.permutes or not self.decided.asked.has_normal_multipliers

    @property
    def _thresholds(self) -> Array:
        """What a replicate must reach: the statistic, less rounding where that could hide a tie."""
        return (
            lowest_that_tie(self.values, self.decided.asked.dtype)
            if self._on_lattice
            else self.values
        )


def _restore_ties(observed: Array, lowest: Array, replicates: Array) -> None:
    """Lift the replicates that only rounding has put below the observed value."""
    observed = observed[:, None]
    lowest = lowest[:, None]
    lifted = observed.astype(replicates.dtype)
    lifted = np.where(lifted < observed, np.nextafter(lifted, np.inf), lifted)
    np.copyto(replicates, lifted, where=(replicates >= lowest) & (replicates < observed))
