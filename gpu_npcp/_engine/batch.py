"""From a batch of samples to statistics and p-values."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpu_npcp._arrays import Array, BackendArray, to_host
from gpu_npcp._backends.base import Backend, Draws
from gpu_npcp._backends.numpy_cpu import NumpyBackend
from gpu_npcp._engine.adjusted import Adjusted
from gpu_npcp._engine.features import Scored
from gpu_npcp._engine.indicators import Indicators
from gpu_npcp._engine.observation import Observation
from gpu_npcp._engine.planning import has_scores, share_out
from gpu_npcp._input.options import Options
from gpu_npcp._maths import dependence
from gpu_npcp._maths.dating import Dates
from gpu_npcp._maths.pvalues import exceeding, pvalue
from gpu_npcp._maths.sequential import Reaching, Tallies
from gpu_npcp._maths.statistics import STATISTICS, Statistic
from gpu_npcp._maths.timing import Timing
from gpu_npcp._progress import SILENT, Progress

MIN_ROWS_FOR_PATTERNS = 12


@dataclass(frozen=True)
class Outcome:
    """One statistic on a batch."""

    statistic: Array
    """(B,)"""
    split: Array
    """(B,): the k that dates the change."""
    profile: Array
    """(B, n - 1)"""
    replicates: Array
    """(B, N), of which the first `drawn` count."""
    drawn: Array
    pvalue: Array
    bandwidths: Array
    """Each (B,)."""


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


def in_rounds(
    seen: Observation,
    bandwidths: Array,
    streams: Array | None = None,
    kept: list[list[Array]] | None = None,
) -> Reaching:
    """Return how `Tallies` draw for an observation. Any list `kept` gets the replicates."""

    def reaching(members: Array, start: int, count: int, progress: Progress) -> Array:
        own = None if streams is None else streams[members]
        draws = make_draws(seen.options, bandwidths[members], own, first_replicate=start)
        replicates = seen.resample(draws, count, progress, members)
        if kept is not None:
            repeated = sum(each[0].shape[1] for each in kept) - start
            kept.append([each[:, repeated:] for each in replicates])
        return np.array(replicates) >= seen.values[:, members, None]

    return reaching


def _resample(
    seen: Observation, bandwidths: Array, progress: Progress
) -> tuple[list[Array], Array, Array]:
    """Return the replicates, how many count, and the p-values. Rounds take a batch of one."""
    count = seen.options.n_resamples
    if not seen.options.sequential:
        replicates = seen.resample(make_draws(seen.options, bandwidths), count, progress)
        counts = np.array([exceeding(*pair) for pair in zip(seen.values, replicates, strict=True)])
        return replicates, 0 * counts + count, pvalue(counts, count)
    tallies, kept = Tallies.empty(*seen.values.shape), list[list[Array]]()
    tallies.finish(count, in_rounds(seen, bandwidths, kept=kept), progress)
    return list(map(np.hstack, zip(*kept, strict=True))), tallies.drawn, tallies.pvalues(count)


class Batch:
    """(B, n, d) finite samples, to be tested on a backend."""

    def __init__(
        self,
        backend: Backend,
        samples: BackendArray,
        options: Options,
        timing: Timing | None = None,
    ) -> None:
        assert options.adjusts == (timing is not None)
        self._backend, self._samples, self._options = backend, samples, options
        self._timing, (self._size, self._n, self._d) = timing, samples.shape
        self._views: dict[str | None, Indicators | Scored] = {}

    @functools.cached_property
    def on_host(self) -> Array:
        return to_host(self._samples)

    @functools.cached_property
    def _dates(self) -> Dates:
        return Dates(self.on_host, self._timing)

    def view(self, statistic: Statistic) -> Indicators | Scored:
        """Return the samples as a statistic sees them. Those that are swept share one view."""
        key = statistic.name if has_scores(statistic, self._options) else None
        if key not in self._views:
            backend, options = self._backend, self._options.for_statistic(statistic)
            if self._timing is not None:
                self._views[key] = Adjusted(backend, self.on_host, statistic, options, self._timing)
            elif key:
                self._views[key] = Scored(backend, self.on_host, statistic, options)
            else:
                self._views[key] = Indicators(backend, self._samples, options)
        return self._views[key]

    def bandwidths(self, statistic: Statistic) -> Array:
        """Return each sample's bandwidth: the one given, or the automatic choice."""
        options = self._options
        if options.bandwidth != "auto":
            return np.full(self._size, options.bandwidth)
        found, clustering = self.view(statistic).autocorrelations, statistic.clustering(self._d)
        return dependence.choose_bandwidths(found, self._n, options.window, clustering=clustering)

    def unheeded_dependence(self, statistic: Statistic) -> Array:
        """Return which samples are clearly autocorrelated though tested as independent."""
        if not self._options.assumes_independence or self._n < dependence.MIN_ROWS_TO_WARN:
            return np.zeros(self._size, bool)
        return dependence.clearly_dependent(self.view(statistic).autocorrelations)

    def patterned(self, statistic: Statistic) -> Array:
        """Return which samples may have a cycle or a trend that is not allowed for."""
        options = self._options
        if self._n < MIN_ROWS_FOR_PATTERNS or (options.trend and options.season is not None):
            return np.zeros(self._size, bool)
        if statistic.sees_level:
            return dependence.correlated(self.view(statistic).autocorrelations)
        plain = Batch(NumpyBackend(), self.on_host, replace(options, method=None), self._timing)
        return plain.patterned(STATISTICS["pettitt"])  # whose scores are the ranks

    def unheeded_ties(self, statistic: Statistic) -> bool:
        """Return whether the method assumes continuous data and some sample has ties."""
        if self._options.method != "simulation":
            return False
        view = self.view(statistic)
        return isinstance(view, Indicators) and self._backend.has_ties(view.columns)

    def locate(self, statistic: Statistic, progress: Progress = SILENT) -> Array:
        """Return (B, n - 1) profiles that are weighted to date a change."""
        return self.view(statistic).locate(statistic, progress)

    def date(self, statistic: Statistic, splits: Array) -> Array:
        """Return an observation's (B,) splits, corrected where another fits decisively better."""
        if statistic.sees_level and self._options.trend:  # two lines have dated these already
            return splits
        return self._dates.corrected(splits, statistic, self._options.lag)

    def observe(self, family: Sequence[Statistic], progress: Progress) -> Observation:
        """Compute one of `planning.families`, and keep what resampling needs."""
        return self.view(family[0]).observe(family, progress)

    def test(self, statistics: Sequence[Statistic], progress: Progress) -> dict[str, Outcome]:
        """Test with all the statistics, each sample as if it were alone."""
        outcomes: dict[str, Outcome] = {}
        options = self._options
        for family, observing, resampling in share_out(
            self._n, self._d, statistics, options, progress
        ):
            seen, bandwidths = self.observe(family, observing), self.bandwidths(family[0])
            resampled = _resample(seen, bandwidths, resampling)
            splits = map(self.date, family, seen.splits)
            for each, *fields in zip(
                family, seen.values, splits, seen.profiles, *resampled, strict=True
            ):
                outcomes[each.name] = Outcome(*fields, bandwidths)  # type: ignore[call-arg]
        return {each.name: outcomes[each.name] for each in statistics}
