"""A statistic of scores on a batch: the host observes it, and the backend resamples the scores."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_npcp._array_api import (
    AnyArray,
    of_samples,
)
from gpu_npcp._arrays import Array, for_samples, to_host
from gpu_npcp._backends.base import PEAK, RANGE, SIGNED, SQUARES, Backend, Draws, HatPlan, ScorePlan
from gpu_npcp._backends.numpy_cpu import NumpyBackend
from gpu_npcp._engine.host_slices import in_slices
from gpu_npcp._engine.observation import Observation, level_the_maxima, summarised
from gpu_npcp._engine.planning import feature_of, process_of, sums_scores
from gpu_npcp._input.decisions import Decisions
from gpu_npcp._maths.autocorrelation.bandwidth_rule import LAGS
from gpu_npcp._maths.features.base import partial_sums, rescaled
from gpu_npcp._maths.features.stretches import Estimated
from gpu_npcp._maths.null_model.banded_scores import Banded
from gpu_npcp._maths.null_model.steps import best_splits
from gpu_npcp._maths.ranks import column_midranks
from gpu_npcp._maths.statistics import Statistic
from gpu_npcp._maths.witness import witnesses
from gpu_npcp._progress import Progress

FORMS = {"peak": PEAK, "range": RANGE, "signed": SIGNED}
_FLOAT32_EXPONENT = 80
"""With a unit beyond two to this power, replicates stay float64: float32 might not hold them."""


class Scored:
    """(B, n, d) finite samples, as a feature sees them. A backend may have them `placed` too."""

    def __init__(
        self,
        backend: Backend,
        samples: Array,
        statistic: Statistic,
        decided: Decisions,
        placed: AnyArray = None,
    ) -> None:
        self._placed = placed
        self._name = statistic.name
        _, self._n, d = samples.shape
        feature = feature_of(statistic, self._n, d, decided)
        assert feature is not None
        self._backend = backend
        self._decided = decided
        self.feature = feature
        self.question = decided.question
        values, self.units = rescaled(samples, self.feature, statistic.name)
        self.rows = self._rows(values)

    @functools.cached_property
    def scores(self) -> Array:
        if not self.feature.keeps_units:
            return in_slices(self.feature.scores, self.rows)
        scores = self.feature.scores(self.rows)  # a user's function need not suit threads
        if self.question.sign and scores.shape[2] > 1:
            raise ValueError(
                f'a sign is that of one score, and statistic="{self._name}" gives '
                f"{scores.shape[2]:,}; leave the alternative out"
            )
        return scores

    @property
    def form(self) -> str:
        """The feature's own, unless the question rules that out."""
        if self.question.sign:
            return "signed"
        is_range = self.feature.form == "range"
        return "size" if is_range and self.question.is_episode else self.feature.form

    @property
    def averages(self) -> bool:
        return self.feature.averages and self.question.may_average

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
        return self.question.weights(self.feature, self.rows.shape[1], gamma)

    def _sums(self, weights: Array) -> Array:
        return partial_sums(self.scores) * weights

    def _profiles(self, weights: Array, progress: Progress) -> AnyArray:
        if self._placed is not None:
            found = self._backend.estimate_profiles(self.feature, self._placed, weights, progress)
            if found is not None:
                return found
        return self.feature.profile(self.rows, self.scores, weights, progress)

    def locating_scores(self) -> Array:
        """Scores of spread have a long tail, which would pull a date toward one large value."""
        return column_midranks(self.scores) if self.feature.of_spread else self.scores

    def locate(self, statistic: Statistic, progress: Progress) -> Array:
        weights = self.weights(statistic.locating_gamma)
        if self.feature.of_spread:
            return self._finish(self.feature.profile_of_scores(self.locating_scores(), weights, 1))
        return self._finish(self._profiles(weights, progress))

    def witnesses(self, changed: Array) -> Array:
        """Return the (B, n, 1) series in which a change of these (B, n, 1) rows shows best."""
        return witnesses(self.scores, changed, self.feature, self.floors)

    def column_peaks(self) -> Array:
        """Return (B, K): the statistic of each score alone, for one whose form is the peak."""
        sums = self._sums(self.weights(self._decided.asked.gamma))
        return np.asarray(np.abs(sums).max(axis=2))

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
        values = summarised(profiles, self.averages)
        if self.form == "range":
            sums = self._sums(weights)[:, 0]
            values = sums.max(axis=1, initial=0) - sums.min(axis=1, initial=0)
        return _Resampled(self._backend, decided, family, [profiles], values[None], self, weights)

    def problem(self, plan: ScorePlan, members: Array) -> tuple[Array | Banded, ScorePlan]:
        """Return the scores to resample for some of the samples, and the plan for those."""
        everyone = len(members) == len(self.scores)
        return self.scores if everyone else of_samples(self.scores, members), plan


@dataclass(frozen=True)
class _Resampled(Observation):
    scored: Scored
    weights: Array

    @property
    def splits(self) -> Array:
        profiles = self.scored.dating(self.profiles[0])
        return self.peaks if profiles is self.profiles[0] else to_host(best_splits(profiles))[None]

    def _replicates(
        self, draws: Draws, count: int, progress: Progress, members: Array
    ) -> list[Array]:
        feature = self.scored.feature
        units = self.scored.units[members, None]
        if sums_scores(self.family[0], self.decided):
            found = self.backend.score_replicates(*self._problem(draws, count, members), progress)
        else:
            assert isinstance(feature, Estimated)
            plan = HatPlan(
                feature, self._used(draws), count, self.decided.asked.dtype, self.weights
            )
            backend = self.backend
            resample = (
                backend.shuffled_replicates if self.decided.permutes else backend.hat_replicates
            )
            found = resample(self.scored.rows[members], plan, progress)
        is_squared = sums_scores(self.family[0], self.decided) or not self.decided.permutes
        if self.scored.form == "size" and is_squared:
            found = np.sqrt(found)
        fits = np.abs(np.frexp(units)[1]).max() < _FLOAT32_EXPONENT
        return [(found * units).astype(found.dtype if fits else float)]  # exact: powers of two

    def _exceedances(
        self, draws: Draws, count: int, progress: Progress, members: Array, thresholds: Array
    ) -> Array:
        as_they_come = self.scored.form != "size" and (self.scored.units == 1).all()
        if not (as_they_come and sums_scores(self.family[0], self.decided)):
            return super()._exceedances(draws, count, progress, members, thresholds)
        problem = self._problem(draws, count, members)
        return self.backend.score_exceedances(*problem, thresholds[0], progress)[None]

    def _used(self, draws: Draws) -> Draws:
        """A lag leaves the last of any supplied multipliers unused."""
        if isinstance(draws.source, str):
            return draws
        return replace(
            draws, source=draws.source[:, : self.scored.rows.shape[1] + draws.extra_rows]
        )

    def _problem(self, draws: Draws, count: int, members: Array) -> tuple[Any, ScorePlan]:
        decided = self.decided
        weights = for_samples(np.tile(self.weights, (1, 2, 1)), len(members))
        plan = ScorePlan(
            process=process_of(decided),
            draws=self._used(draws),
            n_resamples=count,
            dtype=decided.asked.dtype,
            weights=weights,
            floors=self.scored.floors,
            form=FORMS.get(self.scored.form, SQUARES),
            averages=self.scored.averages,
            leak=self.scored.feature.leak,
        )
        scores, plan = self.scored.problem(plan, members)
        if not plan.subtracts:
            return scores, plan
        assert isinstance(scores, np.ndarray)
        used = np.asarray(scores.any(axis=(0, 1)))
        used[0] = True
        regressed = int(used[: plan.regressed].sum())
        return scores[..., used], replace(plan, floors=plan.floors[used], regressed=regressed)
