"""Any statistic on a batch, under a null model: the sums of what that leaves of its scores."""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np

from gpu_npcp._array_api import (
    namespace,
    of_samples,
)
from gpu_npcp._arrays import Array, for_samples, is_placed, to_host
from gpu_npcp._backends.base import Backend, ScorePlan
from gpu_npcp._engine.host_slices import in_slices
from gpu_npcp._engine.planning import feature_of
from gpu_npcp._engine.scored import Scored
from gpu_npcp._input.decisions import Decisions
from gpu_npcp._maths.autocorrelation.whitening import (
    Whitening,
    autocorrelations_about,
    whitened,
    with_open_tails,
)
from gpu_npcp._maths.directions import safe_length
from gpu_npcp._maths.episodes import Episodes, Stretch, best_episodes
from gpu_npcp._maths.features.base import partial_sums, standardised
from gpu_npcp._maths.features.gridded import Gridded
from gpu_npcp._maths.null_model.anomalies import Anomalies, normalised
from gpu_npcp._maths.null_model.banded_scores import Banded
from gpu_npcp._maths.null_model.dates import (
    fits_of_two_lines,
    relation_fits,
    without_relation_break,
)
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.null_model.outliers import without_outliers
from gpu_npcp._maths.null_model.persistence import rank_autocorrelations
from gpu_npcp._maths.null_model.segments import segment_residuals, sides_of
from gpu_npcp._maths.null_model.steps import Breaks, best_splits
from gpu_npcp._maths.questions import Question, middle_weight
from gpu_npcp._maths.ranks import column_midranks, normal_scores
from gpu_npcp._maths.statistics import Statistic
from gpu_npcp._progress import Progress

LEAST_VARIANCE = 0.05
"""Of a sum, over n. Under a trend, splits from 6% to 94% of the rows have more, and count alike."""


class Adjusted(Scored):
    def __init__(
        self,
        backend: Backend,
        anomalies: Anomalies,
        statistic: Statistic,
        decided: Decisions,
        model: NullModel,
        regresses: bool,
        tied: Array | None,
    ) -> None:
        self._regresses = regresses
        self._model = model
        self._tied = tied
        self.whitening: Whitening | None = None
        _, n, d = anomalies.values.shape
        if decided.whitens and isinstance(feature_of(statistic, n, d, decided), Gridded):
            anomalies = self._with_white_columns(anomalies, decided.question)
        self._anomalies = anomalies
        super().__init__(backend, anomalies.values, statistic, decided)
        if decided.whitens and self.feature.of_whole_rows:
            self._whiten_rows()
        if self.rows.shape[1] < n:  # as a lag has taken some rows
            self._model = model.between(0, self.rows.shape[1])
        self._floors, self._regressed = self._make_scores()

    def _find_whitening(self, series: Array, question: Question) -> Whitening:
        """Also make the model that of the innovations."""
        found = in_slices(autocorrelations_about, series, self._model, question)
        self.whitening = Whitening.of(found, self._model, question)
        self._model = self.whitening.of_model(self._model)
        return self.whitening

    def _with_white_columns(self, anomalies: Anomalies, question: Question) -> Anomalies:
        """An indicator of AR(1) noise is no AR(1) series, so its column is whitened first.

        But that would rank tied values by the rows before them. Tied samples wait for their scores.
        """
        assert self._tied is not None
        whitening = self._find_whitening(in_slices(normal_scores, anomalies.values), question)
        columns = in_slices(with_open_tails, anomalies.values)
        white = whitened(columns, whitening.coefficients * ~self._tied)
        return anomalies._replace(values=white, noise=white)

    def _whiten_rows(self) -> None:
        """Each column keeps its mean, for a user's function. Ties are not ranked again."""
        rows = self.rows
        series = standardised(normal_scores(rows)) if self.feature.uses_values else rows
        coefficients = self._find_whitening(series, self.question).coefficients
        self.rows = whitened(rows, coefficients)
        self.rows += rows.mean(axis=1, keepdims=True) * (coefficients > 0)

    def _white_scores(self, scores: Array) -> Array:
        if self.whitening is None:
            return whitened(scores, self._find_whitening(scores, self.question).coefficients)
        assert self._tied is not None
        return whitened(scores, self.whitening.largest * self._tied) if self._tied.any() else scores

    def _make_scores(self) -> tuple[Array, int]:
        """Return their floors, and how many of the first are regressed on the basis."""
        scores = self.scores
        regressed = 0
        floors = self.feature.floors(self._anomalies.values.shape[2], scores.shape[2])
        if self._model.columns:
            residuals = normalised(self._anomalies.noise)[0]
            scores, floors, regressed = self._completed(
                *self.feature.under_basis(scores, residuals)
            )
        if self._decided.whitens and not self.feature.of_whole_rows:
            scores = self._white_scores(scores)

        def residuals_of(scores: Array, model: NullModel) -> Array:
            count = regressed * self._regresses
            found = model.centred(scores)
            if not count:
                return found
            parts = [model.without_basis(found[..., :count]), found[..., count:]]
            return namespace(found).concat(parts, axis=2)

        self.scores = in_slices(residuals_of, scores, self._model)
        return floors, regressed

    def _completed(self, scores: Array, floors: Array, of_level: int) -> tuple[Array, Array, int]:
        """Return all the scores, their floors, and how many of the first are to be regressed."""
        return scores, floors, scores.shape[2] if self._regresses_spread else of_level

    @property
    def _regresses_spread(self) -> bool:
        """Simulation scores the spread of ranks, which in skewed noise follows a wrong slope."""
        return self._decided.method == "simulation"

    @property
    def floors(self) -> Array:
        return self._floors

    def _rows(self, values: Array) -> Array:
        feature = self.feature
        backend = self._backend
        _, n, d = values.shape
        if not isinstance(feature, Gridded):
            return super()._rows(values)
        if is_placed(values):  # one column, whose values are in the order of its ranks
            return values
        directions = feature.directions and safe_length(self._decided.asked.directions_for(n, d))
        ranked = backend.rank(backend.load(values), directions, self._decided.asked.scale)  # type: ignore[arg-type]
        return to_host(ranked.ranks).swapaxes(1, 2)

    def persistent(self) -> Array:
        return self._anomalies.values if isinstance(self.feature, Gridded) else super().persistent()

    def _autocorrelations(self, lags: int) -> Array:
        if self.whitening is not None:
            return self.whitening.autocorrelations
        if self.question.is_episode:
            series = normal_scores(self.persistent())
            return np.asarray(in_slices(autocorrelations_about, series, self._model, self.question))
        found = in_slices(
            _autocorrelations_about_a_break,
            self.persistent(),
            self._model,
            lags,
            self.feature.uses_values,
        )
        return to_host(found)

    @functools.cached_property
    def _boosts(self) -> Array:
        """Return (B or 1, n - 1) factors for regressed sums, from which the basis took variance."""
        n = self.rows.shape[1]
        variances = self._model.step_norms[..., 0] / n
        t = np.arange(1, n) / n
        if self.question.window is None and not self.feature.standardises:
            return 0.5 / np.sqrt(np.maximum(variances, LEAST_VARIANCE))
        boosts = np.sqrt(t * (1 - t) / np.maximum(variances, 0.1 / n))
        if self.question.window is None:
            return boosts
        return boosts * (variances > 1e-9 / n)  # a covariate may be the very step in question

    def _sums(self, weights: Array) -> Array:
        sums = super()._sums(weights)
        if self._regressed:
            sums[:, : self._regressed] *= self._boosts[:, None]
        return sums

    def _profiles(self, weights: Array, progress: Progress) -> Array:
        if self.question.is_episode:
            return np.asarray(in_slices(self._scan, self.scores))
        return self._reduced(self._sums(weights))

    def _reduced(self, sums: Array) -> Array:
        if self.question.sign:
            return np.asarray(np.maximum(sums[:, 0], 0))
        return self.feature.profile_of_sums(sums, self._floors)

    @functools.cached_property
    def _episodes(self) -> Episodes:
        return Episodes.of(self.question, self._n, middle_weight(self.feature, self._n))

    def _scan(self, scores: Array) -> Array:
        return self._episodes.scan(partial_sums(scores), self._reduced)[0]

    def best_episodes(self) -> Stretch:
        """Return the stretch of each sample that the statistic finds most unlike the rest."""
        scores = self.scores * middle_weight(self.feature, self._n)
        return Stretch(*in_slices(best_episodes, scores, self.question, self._reduced))

    def column_peaks(self) -> Array:
        if not self.question.is_episode:
            return super().column_peaks()
        batch, n, count = self.scores.shape
        alone = self.scores.mT.reshape(batch * count, n, 1)
        return np.asarray(in_slices(self._scan, alone).max(axis=1).reshape(batch, count))

    def locating_scores(self) -> Array:
        found = super().locating_scores()
        return found if found is self.scores else self._model.centred(found)

    def locate(self, statistic: Statistic, progress: Progress) -> Array:
        return self.dating(super().locate(statistic, progress))

    def dating(self, profiles: Array) -> Array:
        """Sums date a bend badly. So two lines are fitted, unless something else is clearer."""
        if not (self._decided.fits_two_lines and self.feature.of_level):
            return profiles
        fits, are_clearest = self._two_lines
        if self.question.window is not None:
            fits = np.where(self.question.allowed(self._n), fits, -np.inf)
        return namespace(fits).where(are_clearest[:, None], fits, profiles)

    @functools.cached_property
    def _two_lines(self) -> tuple[Array, Array]:
        return in_slices(fits_of_two_lines, self._anomalies.residuals, self._model)

    def _scores_of(self, members: Array, factors: Array | None) -> Array | Banded:
        scores = self.scores if len(members) == len(self.rows) else of_samples(self.scores, members)
        return scores if factors is None else scores * factors[..., None]

    def _boosted(self, plan: ScorePlan, members: Array) -> ScorePlan:
        boosts = of_members(self._boosts, members)
        weights = plan.weights[: len(boosts)].copy()
        weights[:, 0] *= boosts
        return replace(plan, weights=for_samples(weights, len(members)))

    def problem(self, plan: ScorePlan, members: Array) -> tuple[Array | Banded, ScorePlan]:
        everyone = len(members) == len(self.rows)
        model = self._model if everyone else self._model.of_samples(members)

        def for_each(array: Array | None) -> Array | None:
            return None if array is None else for_samples(array, len(members))

        if self._regressed:
            plan = self._boosted(plan, members)
            plan = replace(plan, basis=for_each(model.basis), regressed=self._regressed)
        if self.question.is_episode:
            plan = replace(plan, episodes=self._episodes)
        if not plan.permutes:
            return self._scores_of(members, model.inflation()), plan
        strata = None if model.seasons is None else for_each(model.groups.strata())
        plan = replace(plan, draws=replace(plan.draws, strata=strata))
        return self._scores_of(members, None), plan


def of_members(values: Array, members: Array) -> Array:
    """The values have an entry for each sample, or one for all."""
    return values if len(values) == 1 else values[members]


def _autocorrelations_about_a_break(
    series: Array, model: NullModel, lags: int, rounds: bool
) -> Array:
    """They are of what the likeliest break leaves, as without seasons and trend."""
    if model.covariates is not None:
        ranks = column_midranks(series)
        ranks = without_relation_break(ranks, model, relation_fits(ranks, model))
    else:
        series = without_outliers(model.centred(series))
        splits = best_splits(Breaks.of(series, model).profiles())
        rest = segment_residuals(series, model, sides_of(splits, model.n))
        ranks = column_midranks(rest.round(12) if rounds else rest)
    return rank_autocorrelations(ranks * (model.n / 2), lags, model)
