"""The relation of a record to its covariates, between changes that are known."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpu_npcp._array_api import (
    among,
    beside,
    namespace,
    reshape,
)
from gpu_npcp._arrays import Array
from gpu_npcp._maths.features.base import centred
from gpu_npcp._maths.groups import Groups
from gpu_npcp._maths.null_model.anomalies import normalised, seasonal_ranks
from gpu_npcp._maths.null_model.huber import huber_coefficients
from gpu_npcp._maths.null_model.model import NullModel, unit_length, without
from gpu_npcp._maths.null_model.segments import seasonal_cycle, segment_lines, segments_of, sides_of
from gpu_npcp._maths.null_model.steps import rows_before, without_step

_SPARE_ROWS = 3
"""A segment has slopes of its own if it has so many more rows than there are covariates."""


class Relation(NamedTuple):
    coefficients: Array
    """(B, segments, p, d). NaN where a segment is too short for one, or its covariate constant."""
    explained: Array
    """(B, n, d): the covariates' part of each row. It is zero where they are at their means."""


def _slopes(values: Array, regressors: Array, others: Array, groups: Groups) -> Array:
    """Return the (B, q, d) coefficients of (B, n, q) regressors, beside those of some others."""
    values, of_values = normalised(values)
    design, units = normalised(_side_by_side(regressors, others))
    coefficients = huber_coefficients(values, design, groups) * of_values / units.mT
    return coefficients[:, : regressors.shape[2]]


def _side_by_side(*parts: Array) -> Array:
    """Join columns, of which some may be shared by all the samples."""
    batch = max(map(len, parts))
    together = among(*parts)
    xp = namespace(together[0])
    return xp.concat([xp.broadcast_to(each, (batch, *each.shape[1:])) for each in together], axis=2)


def _in_each(columns: Array, members: Array) -> Array:
    """Give each of (B, n, m) segments a copy of the (B, n, q) columns that is zero elsewhere."""
    copies = members[..., None] * columns[:, :, None]
    return reshape(copies, *copies.shape[:2], -1)


def _members(segments: Groups) -> Array:
    """Return (B, n, m) flags for the rows of each segment."""
    return (segments.numbers[..., None] == np.arange(segments.counts.max())) * 1.0


def _levels_and_lines(model: NullModel, segments: Groups) -> Array:
    """Return the regressors that give each segment its own level, or its own line."""
    members = _members(segments)
    if model.times is None:
        return members[..., 1:]
    lines = _in_each(segments.centred(model.times[..., None]), members)
    return _side_by_side(members[..., 1:], lines)


def common_slopes(values: Array, model: NullModel, segments: Groups) -> Array:
    """Return the (B, p, d) coefficients, if only the level or the line differs between segments."""
    others = _levels_and_lines(model, segments)
    return _slopes(values, segments.centred(model.covariates), others, model.groups)


def fit_relation(values: Array, model: NullModel, segments: Groups) -> Relation:
    """Give each segment its own coefficients, by Huber's regression. All share the seasons."""
    assert model.covariates is not None
    others = _levels_and_lines(model, segments)
    return fit_relation_beside(values, model.covariates, segments, others, model.groups)


def fit_relation_beside(
    values: Array, covariates: Array, segments: Groups, others: Array, groups: Groups
) -> Relation:
    """The same, beside (B, n, any) other regressors and a level for each group.

    A segment's coefficients are fitted as departures from the common ones. So a segment that
    cannot tell its own has the common ones taken out of it.
    """
    p = covariates.shape[2]
    within = segments.centred(covariates)
    about_means = beside(values, centred(covariates))
    common = _slopes(values, within, others, groups)
    members = _members(segments)
    if members.shape[2] == 1:
        return Relation(common[:, None], about_means @ common)
    own = _in_each(within * (segments.sizes[..., None] >= p + _SPARE_ROWS), members)
    departures = _slopes(values - within @ common, own, others, groups)
    explained = about_means @ common + _in_each(about_means, members) @ departures
    xp = namespace(values)
    departures = xp.where(xp.any(own != 0, axis=1)[..., None], departures, np.nan)
    return Relation(
        common[:, None] + reshape(departures, len(values), -1, p, values.shape[2]), explained
    )


def slope_changes(values: Array, model: NullModel, splits: Array) -> Array:
    """Return (B, d, p) z scores for a change in each slope at (B,) splits, beside one of the level.

    They are of regressions of ranks, with HC3 errors, which allow the noise to vary in size.
    """
    sides = sides_of(splits, model.n)
    rest = values - centred(model.covariates) @ common_slopes(values, model, sides)
    rest = rest - seasonal_cycle(rest, model, sides)
    if model.times is not None:
        rest = rest - segment_lines(rest, model.times, sides)[0]
    rounded = np.rint(rest / normalised(values)[1] * 2**30)
    ranks = without_step(model.residuals(seasonal_ranks(rounded, sides)), splits, model)
    turns = without_step(
        model.residuals(model.loadings * rows_before(splits, model.n)), splits, model
    )
    found = []
    for turn in np.split(unit_length(turns), turns.shape[2], axis=2):
        errors = without(ranks, turn) / np.maximum(1 - turn**2, 1e-9)
        found.append(
            -(turn * ranks).sum(axis=1) / np.sqrt(((turn * errors) ** 2).sum(axis=1) + 1e-9)
        )
    t = np.stack(found, axis=2)
    # The shorter side sets the degrees of freedom, and few of them make large values common.
    freedom = np.maximum(np.minimum(splits, model.n - splits) - 2, 1)[:, None, None]
    return np.asarray(np.sign(t) * np.sqrt(freedom * np.log1p(t * t / freedom)))


def without_covariates(values: Array, model: NullModel) -> Array:
    """Take out what the model's covariates explain, if it has any, and if nothing has changed."""
    if model.covariates is None:
        return values
    slopes = common_slopes(values, model, segments_of([0, model.n]))
    return np.asarray(values - centred(model.covariates) @ slopes)


def explain(values: Array, model: NullModel, segments: Groups) -> Relation:
    """Return `fit_relation`, with the seasonal cycle added to what it explains.

    What is then left of the values is each segment's level or line, and the noise.
    """
    if model.covariates is None:
        no_slopes = np.empty((len(values), 0, 0, values.shape[2]))
        return Relation(no_slopes, seasonal_cycle(values, model, segments))
    relation = fit_relation(values, model, segments)
    values = values - relation.explained
    return relation._replace(explained=relation.explained + seasonal_cycle(values, model, segments))
