"""Reduces many scores to the one series in which their change shows best.

A change that a statistic found among thousands of columns, or in a user's own scores, need not show
in any column. In its witness it is a step in the level, which is then dated as any step is.
"""

from __future__ import annotations

import math

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.features.base import Feature, centred, standardised
from gpu_npcp._maths.null_model.anomalies import anomalies_of
from gpu_npcp._maths.null_model.dates import BEYOND_CHANCE
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.null_model.outliers import without_outliers
from gpu_npcp._maths.null_model.steps import Steps, chi_squares
from gpu_npcp._maths.ranks import column_midranks

_NEAR_THE_PEAK = 0.75
"""Where only the largest sum counts, those of this share of its size are taken with it."""


def witnesses(scores: Array, changed: Array, feature: Feature, floors: Array) -> Array:
    """Return (B, n, 1) series, for (B, n, K) scores and (B, n, 1) flags of the rows that changed.

    Each row's scores are projected on the change in the scores of the other rows. With its own
    among them, a row would side with whatever date was first guessed.
    """
    if scores.shape[2] == 1:
        return np.asarray(standardised(scores))
    contrast = centred(changed * 1.0)
    sums = contrast.mT @ scores
    squares = sums * sums / (4 * (contrast * contrast).sum(axis=1, keepdims=True))
    if feature.form == "peak":
        shares = 1.0 * (squares >= _NEAR_THE_PEAK**2 * squares.max(axis=2, keepdims=True))
    else:
        shares = np.where(squares - floors >= feature.leak * squares, 1, feature.leak)
    own = np.einsum("bik,bik,bk->bi", scores, scores, shares[:, 0])[..., None] * contrast
    # Equal rows must stay equal, whatever rounding the scores of a matrix have.
    return np.asarray(standardised(scores @ (shares * sums).mT - own).round(9))


def or_glaring_column(found: Array, values: Array, model: NullModel) -> Array:
    """Put a column of (B, n, d) values in place of a witness, if one step is most of that column.

    Scores of ranks cannot tell how large a step is, and so would date it loosely.
    """
    _, n, d = values.shape
    shares = Steps.of(column_midranks(anomalies_of(values, model)), model).gains.max(axis=1)
    column = np.take_along_axis(values, shares.argmax(axis=1)[:, None, None], axis=2)
    clipped = without_outliers(anomalies_of(column, model))
    share = Steps.of(clipped, model).gains.max(axis=1, keepdims=True)
    is_glaring = (share > 0.5) & (chi_squares(share, n) > BEYOND_CHANCE + 2 * math.log(d))
    return np.where(is_glaring, column, found)
