"""The scores under covariates, with a sum for each slope that may have changed."""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np

from gpu_npcp._array_api import (
    namespace,
    row_sums,
    take,
)
from gpu_npcp._arrays import Array, for_samples
from gpu_npcp._backends.base import ScorePlan
from gpu_npcp._engine.adjustment.adjusted_scores import LEAST_VARIANCE, Adjusted, of_members
from gpu_npcp._engine.planning import count_slopes
from gpu_npcp._maths.features.base import standardised
from gpu_npcp._maths.features.gridded import Gridded
from gpu_npcp._maths.features.omnibus import floor_among
from gpu_npcp._maths.ranks import column_midranks


class WithSlopes(Adjusted):
    """Every score is regressed on the covariates, since even the spread may follow one.

    A statistic that looks for any change also gets a channel for each covariate. Its scores are
    the ranks of the residuals, and its sums are weighted by that covariate's loadings. Where
    `count_slopes` says so, time is one more covariate.

    The scores are those of the p relations, then the other regressed ones, and then the rest. So
    there are p + 2 channels.
    """

    def _completed(self, scores: Array, floors: Array, of_level: int) -> tuple[Array, Array, int]:
        model = self._model
        residuals = self._anomalies.values
        d = residuals.shape[2]
        regressed = scores.shape[2] if model.times is None else of_level
        others = scores[..., regressed:]
        if others.size:
            # A line would hide most of a change in spread. The replicates of these scores are not
            # regressed at all, which can only make them larger.
            others = replace(model, times=None).residuals(others)
        size = self.feature.relation_size(d)
        p = count_slopes(self.feature, d, self._decided)
        ranks = size * standardised(column_midranks(residuals)) if p else scores
        self._relations = p
        self._channels = np.concatenate(
            [np.tile(np.arange(p), d), np.repeat([p, p + 1], [regressed, others.shape[2]])]
        )
        floors = np.append(np.full(p * d, size**2 * floor_among(max(p * d, 1))), floors)
        of_slopes = take(ranks, np.arange(d).repeat(p), axis=2)
        parts = [of_slopes, scores[..., :regressed], others]
        return namespace(scores).concat(parts, axis=2), floors, p * d + regressed

    def persistent(self) -> Array:
        if isinstance(self.feature, Gridded):
            return super().persistent()
        own = self.scores[..., self._channels >= self._relations]
        return self.feature.persistent(self.rows, own)

    @functools.cached_property
    def _loadings(self) -> Array:
        """(B or 1, channels, n). Those of the last two channels are ones."""
        model = self._model
        axes = [] if model.covariates is None else [model.loadings]
        if model.times is not None:
            axes.append(model.columns[0] * np.sqrt(model.n))
        batch = len(model.basis)
        of_slopes = np.concatenate([for_samples(each, batch) for each in axes], axis=2)
        of_slopes = of_slopes[..., : self._relations].mT
        return np.concatenate([of_slopes, np.ones((batch, 2, model.n))], axis=1)

    @functools.cached_property
    def _channel_boosts(self) -> Array:
        """(B or 1, channels, n - 1). They give the sums back the variance that the basis took."""
        loadings = self._loadings.mT
        squares = (loadings * loadings).cumsum(axis=1)
        unfitted = squares[:, :-1] * (1 - squares[:, :-1] / np.maximum(squares[:, -1:], 1e-300))
        left = np.maximum(self._model.norms(loadings), LEAST_VARIANCE * unfitted)
        boosts = np.sqrt(unfitted.clip(0) / np.maximum(left, 1e-300)).mT
        if self._model.times is not None or self.feature.standardises:
            boosts[:, -2] = self._boosts
        boosts[:, -1] = 1
        return np.asarray(boosts)

    def _sums(self, weights: Array) -> Array:
        terms = self.scores.mT * self._loadings[:, self._channels]
        if self.question.window is not None and self._decided.permutes:
            terms = terms / _beyond_permutations(terms, self.scores)
        sums = namespace(terms).cumulative_sum(terms, axis=2)[..., :-1]
        return sums * (weights * self._channel_boosts)[:, self._channels]

    def _boosted(self, plan: ScorePlan, members: Array) -> ScorePlan:
        weights = plan.weights[:1, :1] * of_members(self._channel_boosts, members)
        plan = replace(plan, weights=for_samples(weights, len(members)))
        if not self._relations:
            return plan
        loadings = for_samples(of_members(self._loadings, members), len(members))
        return replace(plan, loadings=loadings, channels=self._channels)


def _beyond_permutations(terms: Array, scores: Array) -> Array:
    """Return how many times larger (B, K, n) terms are than permuted scores would make them.

    Noise that grows with a covariate does that, and it is no change.
    """
    ratios = (terms * terms).sum(axis=2, keepdims=True) / (row_sums(scores * scores).mT + 1e-300)
    return np.asarray(np.sqrt(np.maximum(ratios, 1)))
