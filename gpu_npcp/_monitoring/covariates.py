"""Takes the covariates' part out of each row that a monitor sees.

Slopes from the learning sample alone would ring a false alarm once a covariate leaves its old
range. So they go on being learned: each new row is judged by the slopes of all the rows before it,
as in the recursive residuals of Brown, Durbin and Evans (1975). The level is never learned again.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.null_model.huber import LIMIT
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.null_model.outliers import typical_size
from gpu_npcp._maths.null_model.relation import common_slopes
from gpu_npcp._maths.null_model.segments import segments_of


@dataclass(frozen=True)
class RunningFit:
    """Huber's regression of d columns on p covariates, with a level for each of S seasons.

    Saved monitors store these fields by name.
    """

    residuals: Array
    """(rows used, d): the values less the covariates' part."""
    units: Array
    """(p,): covariates are divided by these."""
    anchors: Array
    """(S, p): their means in the learning sample, at which their part is zero."""
    limits: Array
    """(d,): how far a row's residual may count in the fit."""
    slopes: Array
    """(p, d)"""
    products: Array
    """(p, p): of the covariates about their means."""
    counts: Array
    means: Array
    levels: Array
    """(S,), (S, p) and (S, d): the rows so far, their covariates' means, and the fit there."""

    @classmethod
    def learn(cls, values: Array, covariates: Array, codes: Array) -> RunningFit:
        """`codes` gives the season of each learning row."""
        m = len(values)
        units = np.ptp(covariates, axis=0)
        model = NullModel(m, codes[None], covariates=covariates[None] / units)
        (slopes,) = common_slopes(values[None], model, segments_of([0, m]))
        (deviations,) = model.centred(model.covariates)
        rest = values - deviations @ slopes
        centres = np.broadcast_to(model.groups.medians(rest[None])[0], rest.shape)
        anchors = np.zeros((codes.max() + 1, len(units)))
        anchors[codes] = covariates / units - deviations
        levels = np.zeros((len(anchors), values.shape[1]))
        levels[codes] = centres
        # Each residual is made as large as if its own row had not helped to fit the slopes.
        leverages = (model.basis[0] ** 2).sum(axis=1, keepdims=True)
        errors = (rest - centres) / np.maximum(1 - leverages, 0.25)
        return cls(
            residuals=centres + errors,
            units=units,
            anchors=anchors,
            limits=LIMIT * typical_size(errors[None])[0, 0],
            slopes=slopes,
            products=deviations.T @ deviations,
            counts=np.bincount(codes) * 1.0,
            means=anchors,
            levels=levels,
        )

    def with_rows(self, values: Array, covariates: Array, codes: Array) -> RunningFit:
        """Judge each new row, and then learn from it. Its season has been seen before."""
        fit = RunningFit(**{name: each.copy() for name, each in vars(self).items()})
        residuals = np.empty(values.shape)
        for row, season in enumerate(codes):
            residuals[row] = fit.take_row(values[row], covariates[row], season)
        return replace(fit, residuals=np.concatenate([self.residuals, residuals]))

    def take_row(self, values: Array, covariates: Array, season: int) -> Array:
        """Return the residuals of one row, and learn from it in place.

        The row and the fields may all have a first axis more, for many fits. Those that have a
        missing value learn nothing.
        """
        own = covariates / self.units
        residuals = values - _times(own - self.anchors[..., season, :], self.slopes)
        is_known = ~np.isnan(residuals).any(axis=-1, keepdims=True)
        deviation = np.where(is_known, own - self.means[..., season, :], 0)
        expected = _times(deviation, self.slopes)
        count = self.counts[..., season, None]
        weight = count / (count + 1)
        # Far from the earlier covariates, a larger error is only to be expected.
        column = deviation[..., None]
        reach = np.sqrt(1 / weight + _times(deviation, np.linalg.solve(self.products, column)))
        error = np.where(is_known, values - self.levels[..., season, :] - expected, 0)
        error = error.clip(-reach * self.limits, reach * self.limits)
        self.products[...] += weight[..., None] * (column * deviation[..., None, :])
        gains = np.linalg.solve(self.products, column)
        self.slopes[...] += weight[..., None] * (gains * error[..., None, :])
        count += is_known
        self.means[..., season, :] += deviation / count
        self.levels[..., season, :] += (expected + error) / count
        return np.asarray(residuals)


def _times(vectors: Array, matrices: Array) -> Array:
    return np.asarray((vectors[..., None, :] @ matrices)[..., 0, :])
