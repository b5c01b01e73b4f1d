"""A statistic of scores on a batch: the host observes it, and the backend resamples the scores."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._backends.base import PEAK, RANGE, SQUARES, Backend, Draws, ScorePlan
from gpu_npcp._backends.numpy_cpu import NumpyBackend
from gpu_npcp._engine.observation import Observation, level_the_maxima
from gpu_npcp._engine.planning import feature_of, process_of, sums_scores
from gpu_npcp._input.options import Options
from gpu_npcp._maths.dependence import LAGS
from gpu_npcp._maths.features.base import partial_sums, rescaled
from gpu_npcp._maths.features.stretches import Estimated
from gpu_npcp._maths.ranks import column_midranks
from gpu_npcp._maths.statistics import Statistic
from gpu_npcp._progress import Progress

_DRAWS_AT_ONCE = {"hat": 1 << 24, "permutation": 1 << 17}
_PRODUCTS_AT_ONCE = 1 << 20
_FORMS = {"peak": PEAK, "range": RANGE}
_FLOAT32_EXPONENT = 80
"""With a unit beyond two to this power, replicates stay float64: float32 might not hold them."""


class Scored:
    """(B, n, d) finite samples on the host, as a feature sees them."""

    def __init__(
        self, backend: Backend, samples: Array, statistic: Statistic, options: Options
    ) -> None:
        _, self._n, d = samples.shape
        feature = feature_of(statistic, self._n, d, options)
        assert feature is not None
        self._backend, self._options = backend, options
        self.feature = feature
        values, self.units = rescaled(samples, self.feature, statistic.name)
        self.rows = self._rows(values)
        self.scores = self.feature.scores(self.rows)

    def _rows(self, values: Array) -> Array:
        return self.feature.rows(values, self._options.lag, self._options.seed)

    def persistent(self) -> Array:
        """Return the (B, n or fewer, any) series whose serial dependence matters."""
        return self.feature.persistent(self.rows, self.scores)

    @functools.cached_property
    def autocorrelations(self) -> Array:
        return self._autocorrelations(LAGS)

    def _autocorrelations(self, lags: int) -> Array:
        host, series = NumpyBackend(), self.persistent()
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
        if lag := self._n - self.rows.shape[1]:  # for the rows that it takes
            profiles = np.pad(profiles, [(0, 0), (0, lag)])
        return level_the_maxima(profiles * self.units[:, None])

    def observe(self, family: Sequence[Statistic], progress: Progress) -> Observation:
        options = self._options
        weights = self.weights(options.gamma)
        profiles = self._finish(self._profiles(weights, progress))
        values = profiles.sum(axis=1) / self._n if self.feature.averages else profiles.max(axis=1)
        if self.feature.form == "range":
            sums = self._sums(weights)[:, 0]
            values = sums.max(axis=1, initial=0) - sums.min(axis=1, initial=0)
        return _Resampled(self._backend, options, family, [profiles], values[None], self, weights)

    def problem(self, plan: ScorePlan, members: Array) -> tuple[Array, ScorePlan]:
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
        n, units = self.scored.rows.shape[1], self.scored.units[members, None]
        if not isinstance(draws.source, str):  # a lag leaves the last multipliers unused
            draws = replace(draws, source=draws.source[:, : n + draws.extra_rows])
        if sums_scores(self.family[0], self.options):
            found = self._from_scores(draws, count, progress, members)
        else:
            found = np.empty((len(members), count), self.options.dtype)
            compute = self._shuffle if self.options.permutes else self._multiply
            for at, part, drawn, share in self._each_draw(draws, count, len(members), progress):
                found[at, part] = compute(members[at], drawn, share)
        fits = np.abs(np.frexp(units)[1]).max() < _FLOAT32_EXPONENT
        return [(found * units).astype(found.dtype if fits else float)]  # exact: powers of two

    def _from_scores(self, draws: Draws, count: int, progress: Progress, members: Array) -> Array:
        feature, options, size = (
            self.scored.feature,
            self.options,
            self.scored.scores.shape[2],
        )
        weights = np.tile(self.weights, (len(members), 2, 1))
        floors = feature.floors(self.scored.rows.shape[2], size)
        given = process_of(options), draws, count, options.dtype, weights, floors
        plan = ScorePlan(*given, _FORMS.get(feature.form, SQUARES), feature.averages)
        found = self.backend.score_replicates(*self.scored.problem(plan, members), progress)
        return np.sqrt(found) if feature.form == "size" else found

    def _each_draw(
        self, draws: Draws, count: int, batch: int, progress: Progress
    ) -> Iterator[tuple[int, slice, Array, Progress]]:
        n, shared = self.scored.rows.shape[1], draws.shared
        dtype: Any = None if self.options.permutes else self.options.dtype
        step = 32 * max(1, _DRAWS_AT_ONCE[str(self.options.method)] // (32 * n))
        for start in range(0, count, step):
            part = slice(start, min(start + step, count))
            for at in range(batch):
                if not (at and shared):
                    drawn = self.backend.draw(draws, at, part, n, dtype)
                share = progress.part(part.start, part.stop, count).part(at, at + 1, batch)
                yield at, part, drawn, share

    def _multiply(self, sample: int, xi: Array, progress: Progress) -> Array:
        """Return hat's replicates, which are a matrix product."""
        feature, rows = self.scored.feature, self.scored.rows[sample]
        assert isinstance(feature, Estimated)
        largest, done = np.zeros(xi.shape[1], xi.dtype), 0
        for matrices in feature.hat_matrices(rows, self.weights, xi.dtype):
            splits, count, n = matrices.shape
            step = max(64, _PRODUCTS_AT_ONCE // (splits * count))
            for start in range(0, xi.shape[1], step):
                part = slice(start, start + step)
                sums = (matrices.reshape(-1, n) @ xi[:, part]).reshape(splits, count, -1)
                squares = np.einsum("kqr,kqr->kr", sums, sums).max(axis=0)
                np.maximum(largest[part], squares, out=largest[part])
            progress.update((done := done + splits) / n)
        return np.sqrt(largest) if feature.form == "size" else largest

    def _shuffle(self, sample: int, orders: Array, progress: Progress) -> Array:
        """Compute the statistic again for each order of the rows, which makes the test exact."""
        rows, scores = self.scored.rows[sample], self.scored.scores[sample, None]
        found = self.scored.feature.profile(rows[orders.T], scores, self.weights, progress)
        progress.update(1.0)
        return found.max(axis=1)
