"""A statistic of scores on a batch: the host observes it, and the backend resamples the scores."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._backends.base import PEAK, RANGE, SQUARES, Backend, Draws, HatPlan, ScorePlan
from gpu_npcp._backends.host_estimates import each_draw
from gpu_npcp._backends.numpy_cpu import NumpyBackend
from gpu_npcp._engine.host_slices import in_slices
from gpu_npcp._engine.observation import Observation, level_the_maxima
from gpu_npcp._engine.planning import feature_of, process_of, sums_scores
from gpu_npcp._input.decisions import Decisions
from gpu_npcp._maths.autocorrelation.bandwidth_rule import LAGS
from gpu_npcp._maths.features.base import partial_sums, rescaled
from gpu_npcp._maths.features.stretches import Estimated
from gpu_npcp._maths.null_model.banded_scores import Banded
from gpu_npcp._maths.ranks import column_midranks
from gpu_npcp._maths.statistics import Statistic
from gpu_npcp._progress import Progress

FORMS = {"peak": PEAK, "range": RANGE}
_FLOAT32_EXPONENT = 80
"""With a unit beyond two to this power, replicates stay float64: float32 might not hold them."""


class Scored:
    """(B, n, d) finite samples on the host, as a feature sees them."""

    def __init__(
        self, backend: Backend, samples: Array, statistic: Statistic, decided: Decisions
    ) -> None:
        _, self._n, d = samples.shape
        feature = feature_of(statistic, self._n, d, decided)
        assert feature is not None
        self._backend = backend
        self._decided = decided
        self.feature = feature
        values, self.units = rescaled(samples, self.feature, statistic.name)
        self.rows = self._rows(values)

    @functools.cached_property
    def scores(self) -> Array:
        return in_slices(self.feature.scores, self.rows)

    @property
    def floors(self) -> Array:
        return self.feature.floors(self.rows.shape[2], self.scores.shape[2])

    def _rows(self, values: Array) -> Array:
        return self.feature.rows(values, self._decided.asked.lag, self._decided.asked.rng)

    def persistent(self) -> Array:
        """Return the (B, n or fewer, any) series whose serial dependence matters."""
        return self.feature.persistent(self.rows, self.scores)

    @functools.cached_property
    def autocorrelations(self) -> Array:
        return self._autocorrelations(LAGS)

    def _autocorrelations(self, lags: int) -> Array:
        host = NumpyBackend()
        series = self.persistent()
        return host.autocorrelations(host.rank(series), min(lags, series.shape[1] - 1))

    def weights(self, gamma: float) -> Array:
        return self.feature.weights(self.rows.shape[1], gamma)

    def _sums(self, weights: Array) -> Array:
        return partial_sums(self.scores) * weights

    def _profiles(self, weights: Array, progress: Progress) -> Array:
        return self.feature.profile(self.rows, self.scores, weights, progress)

    def locating_scores(self) -> Array:
        """Scores of spread have a long tail, which would pull a date toward one large value."""
        return column_midranks(self.scores) if self.feature.of_spread else self.scores

    def locate(self, statistic: Statistic, progress: Progress) -> Array:
        weights = self.weights(statistic.locating_gamma)
        if self.feature.of_spread:
            return self._finish(self.feature.profile_of_scores(self.locating_scores(), weights, 1))
        return self._finish(self._profiles(weights, progress))

    def dating(self, profiles: Array) -> Array:
        """Return the profiles whose maxima date the changes."""
        return profiles

    def _finish(self, profiles: Array) -> Array:
        lag = self._n - self.rows.shape[1]
        if lag:  # for the rows that it takes
            profiles = np.pad(profiles, [(0, 0), (0, lag)])
        return level_the_maxima(profiles * self.units[:, None])

    def observe(self, family: Sequence[Statistic], progress: Progress) -> Observation:
        decided = self._decided
        weights = self.weights(decided.asked.gamma)
        profiles = self._finish(self._profiles(weights, progress))
        values = profiles.sum(axis=1) / self._n if self.feature.averages else profiles.max(axis=1)
        if self.feature.form == "range":
            sums = self._sums(weights)[:, 0]
            values = sums.max(axis=1, initial=0) - sums.min(axis=1, initial=0)
        return _Resampled(self._backend, decided, family, [profiles], values[None], self, weights)

    def problem(self, plan: ScorePlan, members: Array) -> tuple[Array | Banded, ScorePlan]:
        """Return the scores to resample for some of the samples, and the plan for those."""
        return self.scores if len(members) == len(self.scores) else self.scores[members], plan


@dataclass(frozen=True)
class _Resampled(Observation):
    scored: Scored
    weights: Array

    @property
    def splits(self) -> Array:
        return self.scored.dating(self.profiles[0]).argmax(axis=1)[None] + 1

    def _replicates(
        self, draws: Draws, count: int, progress: Progress, members: Array
    ) -> list[Array]:
        n = self.scored.rows.shape[1]
        units = self.scored.units[members, None]
        if not isinstance(draws.source, str):  # a lag leaves the last multipliers unused
            draws = replace(draws, source=draws.source[:, : n + draws.extra_rows])
        if sums_scores(self.family[0], self.decided):
            found = self._from_scores(draws, count, progress, members)
        elif self.decided.permutes:
            found = self._from_shuffles(draws, count, progress, members)
        else:
            found = self._from_hat(draws, count, progress, members)
        fits = np.abs(np.frexp(units)[1]).max() < _FLOAT32_EXPONENT
        return [(found * units).astype(found.dtype if fits else float)]  # exact: powers of two

    def _from_scores(self, draws: Draws, count: int, progress: Progress, members: Array) -> Array:
        feature = self.scored.feature
        decided = self.decided
        weights = np.tile(self.weights, (len(members), 2, 1))
        plan = ScorePlan(
            process=process_of(decided),
            draws=draws,
            n_resamples=count,
            dtype=decided.asked.dtype,
            weights=weights,
            floors=self.scored.floors,
            form=FORMS.get(feature.form, SQUARES),
            averages=feature.averages,
        )
        found = self.backend.score_replicates(*self.scored.problem(plan, members), progress)
        return np.sqrt(found) if feature.form == "size" else found

    def _from_hat(self, draws: Draws, count: int, progress: Progress, members: Array) -> Array:
        feature = self.scored.feature
        assert isinstance(feature, Estimated)
        plan = HatPlan(feature, draws, count, self.decided.asked.dtype, self.weights)
        found = self.backend.hat_replicates(self.scored.rows[members], plan, progress)
        return np.sqrt(found) if feature.form == "size" else found

    def _from_shuffles(self, draws: Draws, count: int, progress: Progress, members: Array) -> Array:
        """Compute the statistic again for each order of the rows, which makes the test exact."""
        scored = self.scored
        found = np.empty((len(members), count), self.decided.asked.dtype)
        shape = len(members), scored.rows.shape[1], count
        for at, part, orders, share in each_draw(self.backend.draw, draws, shape, None, progress):
            rows = scored.rows[members[at]]
            scores = scored.scores[members[at], None]
            profiles = scored.feature.profile(rows[orders.T], scores, self.weights, share)
            found[at, part] = profiles.max(axis=1)
            share.update(1.0)
        return found
