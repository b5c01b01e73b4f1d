"""Dates the two ends of an episode of the level."""

from __future__ import annotations

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.episodes import refined, squares_of
from gpu_npcp._maths.null_model.anomalies import robust_residuals
from gpu_npcp._maths.null_model.model import NullModel, unit_length
from gpu_npcp._maths.questions import Question


def date_episodes(
    samples: Array, model: NullModel, question: Question, scores: Array, starts: Array, stops: Array
) -> tuple[Array, Array]:
    """Return the ends that a statistic's scores gave, or better ones that the values give.

    Ranks blur the ends of a large episode, since they put the rows next to it nearly as far out.
    The values are taken if the episode explains a larger share of them.
    """
    reduce = squares_of(question.sign)
    residuals = robust_residuals(samples, model)
    of_values, of_scores = (
        refined(
            unit_length(each - each.mean(axis=1, keepdims=True)), question, reduce, starts, stops
        )
        for each in (residuals, scores)
    )
    is_better = of_values.values / samples.shape[2] > of_scores.values / scores.shape[2]
    if scores.shape[2] > 1:  # some may be of the spread, which the values' own sums would miss
        is_better &= of_values.values > of_scores.values / 2
    return np.where(is_better, of_values.starts, starts), np.where(
        is_better, of_values.stops, stops
    )
