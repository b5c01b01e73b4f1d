"""From a batch of samples to statistics and p-values."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_npcp._array_api import (
    AnyArray,
    beside,
    of_samples,
)
from gpu_npcp._arrays import Array, BackendArray, to_host
from gpu_npcp._backends.base import Backend
from gpu_npcp._backends.numpy_cpu import NumpyBackend
from gpu_npcp._engine.adjustment.adjusted_scores import Adjusted
from gpu_npcp._engine.adjustment.views import view_adjusted
from gpu_npcp._engine.channels import Channels, Joined
from gpu_npcp._engine.host_slices import in_slices
from gpu_npcp._engine.indicators import Indicators
from gpu_npcp._engine.observation import Observation, lowest_that_tie, make_draws
from gpu_npcp._engine.planning import has_scores, share_out
from gpu_npcp._engine.scored import Scored
from gpu_npcp._engine.simulation import Simulation
from gpu_npcp._engine.stationarity import Combined, Components, combine, parts_of
from gpu_npcp._input.decisions import Decisions
from gpu_npcp._maths.autocorrelation import bandwidth_rule
from gpu_npcp._maths.autocorrelation.ar1_posterior import Posteriors
from gpu_npcp._maths.episodes import rows_within
from gpu_npcp._maths.null_model.anomalies import Anomalies, across_seasons, adjusted
from gpu_npcp._maths.null_model.dates import Dates, are_movable
from gpu_npcp._maths.null_model.episode_dates import date_episodes
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.parting import Parting
from gpu_npcp._maths.pvalues import LEVEL, exceeding, pvalue
from gpu_npcp._maths.questions import Question
from gpu_npcp._maths.sequential import Reaching, Tallies
from gpu_npcp._maths.sizes import Sizes
from gpu_npcp._maths.statistics import STATISTICS, Statistic
from gpu_npcp._maths.ties import are_tied
from gpu_npcp._maths.witness import or_glaring_column
from gpu_npcp._progress import SILENT, Progress

MIN_ROWS_FOR_PATTERNS = 12
_FOR_ROUNDING = 0.01


View = Indicators | Scored | Channels


@dataclass(frozen=True)
class Outcome:
    """One statistic on a batch."""

    statistic: Array
    """(B,)"""
    split: Array
    """(B,): the k that dates the change."""
    stop: Array | None
    """(B,): the k at which an episode ends."""
    profile: Array
    """(B, n - 1)"""
    replicates: Array
    """(B, N), of which the first `drawn` count."""
    drawn: Array
    pvalue: Array
    bandwidths: Array
    untied: Array
    """Each (B,). The last says which samples had their ties broken at random."""
    persistence: Posteriors | None
    """If AR(1) noise was simulated."""
    coefficients: Array | None
    """(B,): of the AR(1) noise that was simulated, or that the rows were whitened with."""
    components: Components | None

    witnesses: Array | None
    """(B, n, 1), for a statistic that is dated by those."""
    changed: Array | None
    """(B, d) flags, for a statistic that tells which columns changed."""


def in_rounds(
    seen: Observation,
    bandwidths: Array,
    streams: Array | None = None,
    kept: list[list[Array]] | None = None,
) -> Reaching:
    """Return how `Tallies` draw for an observation. Any list `kept` gets the replicates."""

    def reaching(members: Array, start: int, count: int, progress: Progress) -> Array:
        own = None if streams is None else streams[members]
        draws = make_draws(seen.decided, bandwidths[members], own, first_replicate=start)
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
    count = seen.decided.n_resamples
    if not seen.decided.asked.stops_early:
        replicates = seen.resample(make_draws(seen.decided, bandwidths), count, progress)
        counts = np.array([exceeding(*pair) for pair in zip(seen.values, replicates, strict=True)])
        return replicates, 0 * counts + count, pvalue(counts, count)
    tallies = Tallies.empty(*seen.values.shape)
    kept = list[list[Array]]()
    tallies.finish(count, in_rounds(seen, bandwidths, kept=kept), progress)
    return list(map(np.hstack, zip(*kept, strict=True))), tallies.drawn, tallies.pvalues(count)


class Batch:
    """(B, n, d) finite samples, to be tested on a backend."""

    def __init__(
        self,
        backend: Backend,
        samples: BackendArray,
        decided: Decisions,
        model: NullModel | None = None,
    ) -> None:

        self._backend = backend
        self._samples = samples
        self._decided = decided
        self._question = decided.question
        self._size, self._n, self._d = samples.shape
        self._model = model or NullModel(self._n)
        assert decided.adjusts != self._model.is_plain
        self._residuals: AnyArray = None
        """Those of the robust fit of the model's basis, once a view has made them."""
        self._views: dict[str | None, View] = {}

    @property
    def columns(self) -> int:
        return int(self._d)

    @functools.cached_property
    def on_host(self) -> Array:
        return to_host(self._samples)

    @functools.cached_property
    def _placed(self) -> AnyArray | None:
        """The samples as an array on the backend's device, if their null model is to run there."""
        model = self._model
        is_shared = all(each is None or len(each) == 1 for each in (model.seasons, model.times))
        if not is_shared or self._decided.asked.has_question:
            return None
        return self._backend.place(self._samples, self._decided.covariates)

    @property
    def values(self) -> AnyArray:
        """The samples where their null model runs."""
        return self.on_host if self._placed is None else self._placed

    @property
    def _to_load(self) -> BackendArray:
        return self._samples if self._placed is None else self._placed

    @functools.cached_property
    def _dates(self) -> Dates:
        return Dates(self.values, self._model, self._residuals, self._question)

    @functools.cached_property
    def simulation(self) -> Simulation:
        return Simulation(self._backend, self._to_load, self._model, self._decided)

    def view(self, statistic: Statistic) -> View:
        """Return the samples as a statistic sees them. Those that are swept share one view."""
        key = statistic.name if has_scores(statistic, self._decided) else None
        if key not in self._views:
            self._views[key] = self._make_view(statistic, self._decided.for_statistic(statistic))
        return self._views[key]

    def _make_view(self, statistic: Statistic, decided: Decisions) -> View:
        backend = self._backend
        parts = statistic.parts(self._d, self._question)
        if parts:
            views = [(each, self._scored(each, decided)) for each in parts]
            return Channels(views, functools.partial(self.bandwidths, statistic))
        if decided.simulates(statistic):
            return self.simulation.view(statistic)
        if not has_scores(statistic, decided):
            return Indicators(backend, self._to_load, decided)
        return self._scored(statistic, decided)

    def _scored(self, statistic: Statistic, decided: Decisions) -> Scored:
        backend = self._backend
        model = self._model
        feature = statistic.feature
        if not decided.needs_scores:
            return Scored(backend, self.on_host, statistic, decided, self._placed)
        of_ranks = feature is None or not feature.uses_values
        # A device adds as NumPy does only in one column, and ranks could tell the difference.
        values = self.values if self._d == 1 else self.on_host
        take_out = across_seasons if self._question.is_episode or decided.whitens else adjusted
        anomalies = Anomalies(*in_slices(take_out, values, model, of_ranks))
        if model.columns and values is self.values:
            self._residuals = anomalies.residuals
        if feature is not None and feature.keeps_units:
            anomalies = anomalies._replace(values=self._at_their_means(to_host(anomalies.values)))
        tied = are_tied(values).any(axis=2, keepdims=True) if decided.whitens else None
        return view_adjusted(backend, anomalies, statistic, decided, model, tied=tied)

    def _at_their_means(self, anomalies: Array) -> Array:
        """A user's function is written for the series' own level."""
        if self._model.is_plain:
            return self.on_host
        return anomalies + (self.on_host - anomalies).mean(axis=1, keepdims=True)

    def broken_ties(self, statistic: Statistic) -> Array:
        """Return which samples had their ties broken at random."""
        if statistic.allows_persistence:
            return np.asarray((np.diff(np.sort(self.on_host[..., 0])) == 0).any(axis=1))
        if not self._decided.simulates(statistic):
            return np.zeros(self._size, bool)
        return self.simulation.broken_ties(statistic)

    def _autocorrelations(self, statistic: Statistic) -> Array:
        if self._decided.simulates_persistence:
            return self.simulation.autocorrelations
        return self.view(statistic).autocorrelations

    def bandwidths(self, statistic: Statistic) -> Array:
        """Return each sample's bandwidth: the one given, or the automatic choice."""
        decided = self._decided.with_bandwidth_for(statistic)
        if decided.bandwidth != "auto":
            return np.full(self._size, decided.bandwidth)
        found = self._autocorrelations(statistic)
        is_for_blocks = decided.simulates_persistence or decided.for_statistic(statistic).whitens
        clustering = None if is_for_blocks else statistic.clustering(self._d)
        chosen = bandwidth_rule.choose_bandwidths(
            found, self._n, decided.asked.window, clustering=clustering
        )
        if statistic.combines:  # its parts share their multipliers, so they meet halfway
            of_level = Batch(self._backend, self._samples, decided, self._model)
            chosen = (chosen + of_level.bandwidths(STATISTICS["S_max"])) // 2
        return np.maximum(chosen, statistic.least_bandwidth(decided.asked.lag))

    def coefficients(self, statistic: Statistic) -> Array | None:
        """Return the AR(1) coefficients of the samples, if those were whitened."""
        view = self.view(statistic) if self._decided.for_statistic(statistic).whitens else None
        view = view.views[0] if isinstance(view, Channels) else view
        whitening = view.whitening if isinstance(view, Adjusted) else None
        return None if whitening is None else whitening.largest[:, 0, 0]

    def unheeded_dependence(self, statistic: Statistic) -> Array:
        """Return which samples are clearly autocorrelated though tested as independent."""
        is_automatic = self._decided.with_bandwidth_for(statistic).bandwidth == "auto"
        assumed = self._decided.assumes_independence and not is_automatic
        if not assumed or self._n < bandwidth_rule.MIN_ROWS_TO_WARN:
            return np.zeros(self._size, bool)
        return bandwidth_rule.clearly_dependent(self.view(statistic).autocorrelations)

    def patterned(self, statistic: Statistic) -> Array:
        """Return which samples may have a cycle or a trend that is not allowed for."""
        decided = self._decided
        if self._n < MIN_ROWS_FOR_PATTERNS or (decided.trend and decided.season is not None):
            return np.zeros(self._size, bool)
        if statistic.sees_level:
            return bandwidth_rule.correlated(self._autocorrelations(statistic))
        of_level = replace(decided.without_question(), method=None)
        plain = Batch(NumpyBackend(), self.on_host, of_level, self._model)
        return plain.patterned(STATISTICS["pettitt"])  # whose scores are the ranks

    def locate(self, statistic: Statistic, progress: Progress = SILENT) -> Array:
        """Return (B, n - 1) profiles that are weighted to date a change."""
        return to_host(self.view(statistic).locate(statistic, progress))

    def date(self, statistic: Statistic, splits: Array) -> Array:
        """Return an observation's (B,) splits, corrected where another fits decisively better."""
        if self._question.has_known_date:
            return splits
        if statistic.sees_level and self._decided.fits_two_lines:  # which have dated these already
            return splits
        if statistic.combines:  # and so have its parts
            return splits
        if statistic.is_wide:
            witnesses = self.witnesses(statistic, splits)
            return in_slices(_dated_by_witnesses, witnesses, self._model, splits, self._question)
        return in_slices(
            self._corrected, self.values, self._model, splits, self._residuals, statistic
        )

    def ends(self, statistic: Statistic, splits: Array) -> tuple[Array, Array | None]:
        """Return what `date` does, and None; or the starts and the stops of episodes."""
        if not self._question.is_episode:
            return self.date(statistic, splits), None
        view = self.view(statistic)
        if isinstance(view, Channels):
            starts, stops = view.of_clearest(_best_episodes).T
            return starts, stops
        assert isinstance(view, Adjusted)
        starts, stops, _ = view.best_episodes()
        if view.feature.has_witness or not view.feature.of_level:
            return starts, stops
        given = self._model, self._question, view.scores, starts, stops
        starts, stops = in_slices(date_episodes, self.on_host, *given)
        return starts, stops

    def witnesses(self, statistic: Statistic, starts: Array, stops: Array | None = None) -> Array:
        """Return the (B, n, 1) series in which changes with these ends are steps of the level."""
        view = self.view(statistic)
        assert not isinstance(view, Indicators)
        ends = np.full(self._size, self._n) if stops is None else stops
        found = view.witnesses(rows_within(starts, ends, self._n))
        if stops is not None or not statistic.sees_level:
            return found
        return np.asarray(in_slices(or_glaring_column, found, self.on_host, self._model))

    def _changed_columns(
        self, statistic: Statistic, seen: Observation, replicates: Array, pvalues: Array
    ) -> Array | None:
        """A column has changed if its own sums alone would make the test of the largest reject."""
        view = self.view(statistic)
        is_found = pvalues[:, None] <= LEVEL
        if isinstance(seen, Joined) and isinstance(view, Channels):
            at = [each.family[0].names_columns for each in seen.parts].index(True)
            view = view.views[at]
            replicates = seen.replicates_of_parts(replicates.shape[1])[None, at]
        elif not (statistic.names_columns or statistic.channels):
            return None
        if self._d == 1:
            return is_found
        assert isinstance(view, Scored)
        peaks = lowest_that_tie(view.column_peaks(), self._decided.asked.dtype)
        below = [
            np.sort(own).searchsorted(each) for own, each in zip(replicates, peaks, strict=True)
        ]
        count = replicates.shape[1]
        return np.asarray(is_found & (pvalue(count - np.array(below), count) <= LEVEL))

    def margin_pvalues(self, starts: Array, stops: Array | None) -> Array:
        """Return the (B,) p-values of "no larger than the margin", for changes with these ends."""

        def measure(values: Array, model: NullModel, starts: Array, stops: Array | None) -> Array:
            return Parting.of(values, model, starts, stops).sizes(self._decided.size_rules)

        measures = in_slices(measure, self.on_host, self._model, starts, stops)
        question = self._question
        return Sizes.of(measures[:, 0], question.searched).pvalues(question.margin, question.sign)

    def _corrected(
        self,
        samples: AnyArray,
        model: NullModel,
        splits: Array,
        residuals: Any,
        statistic: Statistic,
    ) -> Array:
        found = splits.copy()
        some = self._might_move(samples, splits)
        if not len(some):
            return found
        if len(some) < len(samples):  # which are then plain
            found[some] = self._corrected(samples[some], model, splits[some], None, statistic)
            return found
        # Several statistics may ask of one sample, and then share its fits.
        dates = self._dates if self._size == 1 else Dates(samples, model, residuals, self._question)
        some = np.flatnonzero(to_host(dates.could_move(beside(samples, splits))))
        if not len(some):
            return found
        if len(some) < len(samples):
            samples = to_host(of_samples(samples, some))
            dates = Dates(samples, model.of_samples(some), question=self._question)
        peaks = beside(samples, splits[some])
        lag = statistic.lag_of(self._decided.asked.lag)
        found[some] = to_host(dates.corrected(peaks, statistic.sees_level, lag))
        return found

    def _might_move(self, samples: AnyArray, splits: Array) -> Array:
        """Return those of some samples that a kernel cannot rule out."""
        fits = self._backend.step_fits(samples, splits) if self._model.is_plain else None
        if fits is None:
            return np.arange(len(samples))
        return np.flatnonzero(are_movable(fits, _FOR_ROUNDING))

    def observe(
        self, family: Sequence[Statistic], progress: Progress, streams: Array | None = None
    ) -> Observation:
        """Compute one of `planning.families`, and keep what resampling needs.

        A combined statistic draws its replicates now, from the `streams` of `make_draws`.
        """
        if family[0].combines:
            return self._combine(family[0], progress, streams)
        seen = self.view(family[0]).observe(family, progress)
        return self.simulation.resampled(seen) if self._decided.simulates(family[0]) else seen

    def _combine(self, statistic: Statistic, progress: Progress, streams: Array | None) -> Combined:
        decided = self._decided.for_statistic(statistic)
        observed = []
        splits = []
        parts = parts_of(decided)
        observing = progress.part(0, 1, 2)
        for at, part in enumerate(parts):
            batch = Batch(self._backend, self._samples, part.decided, self._model)
            observed.append(batch.observe([part.statistic], observing.part(at, at + 1, len(parts))))
            splits.append(batch.date(part.statistic, observed[-1].splits[0]))
        draws = make_draws(decided, self.bandwidths(statistic), streams)
        return combine(statistic, observed, np.array(splits), draws, progress.part(1, 2, 2))

    def test(self, statistics: Sequence[Statistic], progress: Progress) -> dict[str, Outcome]:
        """Test with all the statistics, each sample as if it were alone."""
        outcomes: dict[str, Outcome] = {}
        decided = self._decided
        for family, observing, resampling in share_out(
            self._n, self._d, statistics, decided, progress
        ):
            seen = self.observe(family, observing)
            bandwidths = self.bandwidths(family[0])
            replicates, drawn, pvalues = _resample(seen, bandwidths, resampling)
            untied = self.broken_ties(family[0])
            splits = seen.splits
            posteriors = self.simulation.posteriors if decided.simulates_persistence else None
            for at, each in enumerate(family):
                starts, stops = self.ends(each, splits[at])
                if self._question.margin:  # there must be a change, and it must be large
                    pvalues[at] = np.maximum(pvalues[at], self.margin_pvalues(starts, stops))
                outcomes[each.name] = Outcome(
                    statistic=seen.values[at],
                    split=starts,
                    stop=stops,
                    profile=to_host(seen.profiles[at]),
                    replicates=replicates[at],
                    drawn=drawn[at],
                    pvalue=pvalues[at],
                    bandwidths=bandwidths,
                    untied=untied,
                    persistence=posteriors,
                    coefficients=self.coefficients(each)
                    if posteriors is None
                    else posteriors.means,
                    components=_components(seen, int(drawn[at, 0])),
                    witnesses=self.witnesses(each, starts, stops) if each.is_wide else None,
                    changed=self._changed_columns(
                        each, seen, replicates[at][:, : drawn[at, 0]], pvalues[at]
                    ),
                )
        return {each.name: outcomes[each.name] for each in statistics}


def _components(seen: Observation, drawn: int) -> Components | None:
    """Those of channels are for a batch of one."""
    if not isinstance(seen, Joined):
        return seen.components if isinstance(seen, Combined) else None
    values = np.concatenate([each.values for each in seen.parts])
    counts = exceeding(values[:, 0], seen.replicates_of_parts(drawn))
    names = [each.family[0].name for each in seen.parts]
    splits = np.concatenate([each.splits for each in seen.parts])
    return Components(names, values, pvalue(counts, drawn)[:, None], splits)


def _best_episodes(view: Scored) -> Array:
    """Return the (B, 2) starts and stops."""
    assert isinstance(view, Adjusted)
    return np.column_stack(view.best_episodes()[:2])


def _dated_by_witnesses(
    witnesses: Array, model: NullModel, splits: Array, question: Question
) -> Array:
    return np.asarray(Dates(witnesses, model, question=question).corrected(splits, True, 0))
