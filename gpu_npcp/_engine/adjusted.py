"""Any statistic on a batch with seasons or a trend: the sums of what those leave of its scores."""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np

from gpu_npcp._arrays import Array, to_host
from gpu_npcp._backends.base import Backend, ScorePlan
from gpu_npcp._engine.features import Scored
from gpu_npcp._input.options import Options
from gpu_npcp._maths import breaks
from gpu_npcp._maths.anomalies import adjusted, normalised
from gpu_npcp._maths.dependence import residual_autocorrelations
from gpu_npcp._maths.directions import safe_length
from gpu_npcp._maths.features.gridded import Gridded
from gpu_npcp._maths.features.omnibus import pair_products
from gpu_npcp._maths.ranks import column_midranks
from gpu_npcp._maths.statistics import Statistic
from gpu_npcp._maths.timing import Timing
from gpu_npcp._progress import Progress

_LEAST_VARIANCE = 0.05
"""Of a sum, over n. Under a trend, splits from 6% to 94% of the rows have more, and count alike."""


class Adjusted(Scored):
    def __init__(
        self,
        backend: Backend,
        samples: Array,
        statistic: Statistic,
        options: Options,
        timing: Timing,
    ) -> None:
        of_ranks = statistic.feature is None or not statistic.feature.uses_values
        self._samples, (self._values, anomalies) = samples, adjusted(samples, timing, of_ranks)
        super().__init__(backend, self._values, statistic, options)
        lagged = self.rows.shape[1] < self._n
        self._timing = timing.part(np.s_[:, : self.rows.shape[1]]) if lagged else timing
        self._floors, self._tilted = self.feature.floors(samples.shape[2], self.scores.shape[2]), 0
        if timing.times is not None:
            found = self.feature.along_line(self.scores, normalised(anomalies)[0])
            self.scores, self._floors, self._tilted = found
        self.scores = self._timing.residuals(self.scores, self._tilted)

    def _rows(self, values: Array) -> Array:
        feature, backend, (_, n, d) = self.feature, self._backend, values.shape
        if not isinstance(feature, Gridded):
            return super()._rows(values)
        directions = feature.directions and safe_length(self._options.directions_for(n, d))
        ranked = backend.rank(backend.load(values), directions, self._options.scale)  # type: ignore[arg-type]
        return to_host(ranked.ranks).swapaxes(1, 2)

    def persistent(self) -> Array:
        return self._values if isinstance(self.feature, Gridded) else super().persistent()

    def _autocorrelations(self, lags: int) -> Array:
        """They are of what the likeliest break leaves, as without seasons and trend."""
        timing, n = self._timing, self.rows.shape[1]
        series = breaks.without_outliers(timing.groups.centred(self.persistent()))
        splits = breaks.Gains.of(series, timing).profiles().argmax(axis=1) + 1
        rest = breaks.segment_residuals(series, timing, breaks.sides_of(splits, n))
        ranks = column_midranks(rest.round(12) if self.feature.uses_values else rest)
        found = residual_autocorrelations(ranks.swapaxes(1, 2) * (n / 2), min(lags, n - 1))
        found[..., 0] *= np.sqrt(n / np.maximum(n - timing.groups.counts, 1))[:, None]
        return found

    @functools.cached_property
    def _boosts(self) -> Array:
        """Return (B, n - 1) factors for tilted sums, which the line has taken variance from."""
        n = self.rows.shape[1]
        variances, t = self._timing.step_norms / n, np.arange(1, n) / n
        if self.feature.standardises:
            return np.sqrt(t * (1 - t) / np.maximum(variances, 0.1 / n))
        return 0.5 / np.sqrt(np.maximum(variances, _LEAST_VARIANCE))

    def _sums(self, weights: Array) -> Array:
        sums = super()._sums(weights)
        if self._tilted:
            sums[:, : self._tilted] *= self._boosts[:, None]
        return sums

    def _profiles(self, weights: Array, progress: Progress) -> Array:
        return self.feature.profile_of_sums(self._sums(weights), self._floors)

    def locating_scores(self) -> Array:
        found = super().locating_scores()
        return found if found is self.scores else self._timing.groups.centred(found)

    def locate(self, statistic: Statistic, progress: Progress) -> Array:
        return self.dating(super().locate(statistic, progress))

    def dating(self, profiles: Array) -> Array:
        """Sums date a bend badly. So two lines are fitted, unless something else is clearer."""
        if not self._tilted:
            return profiles
        fits, are_clearest = self._two_lines
        return np.where(are_clearest[:, None], fits, profiles)

    @functools.cached_property
    def _two_lines(self) -> tuple[Array, Array]:
        timing, (_, n, d) = self._timing, self._samples.shape
        residuals = breaks.robust_residuals(self._samples, timing)
        fits, ranks = breaks.Gains.of(residuals, timing).profiles(), column_midranks(residuals)
        others = np.concatenate([np.abs(ranks), pair_products(ranks)], axis=2)
        rival = n * (breaks.step_gains(others, timing) ** 2).max(axis=(1, 2))
        return fits, fits.max(axis=1) - breaks.CREDIT * d >= rival - 2 * np.log(others.shape[2])

    def problem(self, plan: ScorePlan, members: Array) -> tuple[Array, ScorePlan]:
        scores, plan = super().problem(plan, members)
        timing = self._timing if len(members) == len(self.rows) else self._timing.part((members,))
        plan = replace(plan, floors=self._floors)
        if self._tilted:
            plan.weights[:, 0] *= self._boosts[members]
            plan = replace(plan, ramps=timing.ramps, tilted=self._tilted)
        if not plan.permutes:
            return scores * timing.inflation()[..., None], plan
        strata = None if timing.seasons is None else timing.groups.strata()
        return scores, replace(plan, draws=replace(plan.draws, strata=strata))
