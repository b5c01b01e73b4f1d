"""Takes the persistence out of series, so that their rows may be permuted."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.autocorrelation.bandwidth_rule import LAGS, cautious_coefficients
from gpu_npcp._maths.episodes import best_episodes, rows_within, squares_of
from gpu_npcp._maths.features.base import centred
from gpu_npcp._maths.null_model.model import NullModel, unit_length, without
from gpu_npcp._maths.null_model.persistence import autocorrelations_of_noise, innovations
from gpu_npcp._maths.null_model.steps import Steps, best_splits, unit_step
from gpu_npcp._maths.questions import Question
from gpu_npcp._maths.ranks import normal_scores

_FOR_ITS_ERROR = 0.5
"""An AR(1) coefficient is raised as for so much of a search at a known date, since it is only an
estimate; and by as much again for a basis, which takes some persistence with it."""
_FARTHEST = 8.0
"""In standard deviations."""


def with_open_tails(values: Array) -> Array:
    """Return the normal scores of (B, n, d) values, but let the outer twentieths lie further out.

    They follow the line through the median and the last row before them. Whitening shrinks a run of
    extreme rows, and from normal scores alone it would shrink even the deepest into the noise.
    """
    n = values.shape[1]
    scores = normal_scores(values)
    ascending = np.sort(values, axis=1)
    of_ascending = np.sort(scores, axis=1)
    for place, side in ((n // 20, -1), (n - 1 - n // 20, 1)):
        edge, middle = np.split(ascending[:, [place, n // 2]], 2, axis=1)
        of_edge, of_middle = np.split(of_ascending[:, [place, n // 2]], 2, axis=1)
        with np.errstate(all="ignore"):  # ties can leave no line
            line = of_edge + (values - edge) / (edge - middle) * (of_edge - of_middle)
            is_further = (side * (values - edge) > 0) & (side * line > side * scores)
        scores = np.where(is_further, line.clip(-_FARTHEST, _FARTHEST), scores)
    return scores


def autocorrelations_about(series: Array, model: NullModel, question: Question) -> Array:
    """Return `Backend.autocorrelations` of what the best change that counts leaves of series."""
    n = model.n
    residuals = unit_length(model.residuals(series))
    if question.is_episode:
        starts, stops, _ = best_episodes(residuals, replace(question, sign=0), squares_of())
        change = unit_length(model.residuals(rows_within(starts, stops, n) * 1.0))
    else:
        gains = Steps(residuals, model).gains.sum(axis=2)
        change = unit_step(best_splits(np.where(question.allowed(n), gains, -1)), model)
    return np.asarray(autocorrelations_of_noise(without(residuals, change), LAGS, model))


def whitened(series: Array, coefficients: Array) -> Array:
    """Return the innovations of (B, n, K) AR(1) series, scaled to the variance of the series.

    The coefficients are (B, 1, K or 1). Where one is zero, the series stays exactly as it is.
    """
    found = innovations(centred(series), coefficients)
    found[:, 1:] /= np.sqrt(1 - coefficients**2)
    return np.where(coefficients > 0, found, series)


class Whitening(NamedTuple):
    """The persistence of (B, n, K) series."""

    autocorrelations: Array
    """As `autocorrelations_about` gives them."""
    coefficients: Array
    """(B, 1, K)"""

    @classmethod
    def of(cls, autocorrelations: Array, model: NullModel, question: Question) -> Whitening:
        searches = max(question.searched, _FOR_ITS_ERROR) + _FOR_ITS_ERROR * bool(model.columns)
        coefficients = cautious_coefficients(autocorrelations, model.n, searches)
        return cls(autocorrelations, coefficients[:, None])

    @property
    def largest(self) -> Array:
        """(B, 1, 1)"""
        return np.asarray(self.coefficients.max(axis=2, keepdims=True))

    def of_model(self, model: NullModel) -> NullModel:
        """Return the model of the innovations. Only covariates change: a line stays a line."""
        if model.covariates is None:
            return model
        loadings = np.broadcast_to(
            model.loadings, (len(self.coefficients), *model.loadings.shape[1:])
        )
        common = self.coefficients.mean(axis=2, keepdims=True)
        return replace(model, covariates=whitened(loadings, common))
