"""Derives series in which a change of spread, cycle, memory or dependence is a shift of level."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from gpu_npcp._arrays import Array, median
from gpu_npcp._examination import tuning
from gpu_npcp._examination.columns import Column
from gpu_npcp._examination.harmonics import fit_seasons
from gpu_npcp._examination.outliers import softened
from gpu_npcp._examination.signals import Rules, Signal
from gpu_npcp._maths.effects import CYCLE, DEPENDENCE, LOCATION, MEMORY, RELATION, SPREAD
from gpu_npcp._maths.evidence import FLOOR
from gpu_npcp._maths.features.base import standardised
from gpu_npcp._maths.ranks import column_midranks

_ALL_PAIRS = 5
"""The most columns for which every pair is watched. With more, each is paired with the next."""
_FOR_A_RADIUS = 3
"""The sum and the difference of two columns already see both spread out."""


def scores(errors: Array, rows: Array, column: Column) -> Array:
    """Return the errors with their extremes pulled in, and with the same spread in all seasons.

    If a share of the values is tied, as frost days are in summer, that share of the rows gets
    zeros: those in the seasons that vary least.
    """
    z = softened(errors)
    if not column.seasons.used:
        return z
    sizes = np.abs(z)
    cycle = fit_seasons(sizes, rows, column.seasons.used).values
    usual = 1 + cycle / (sizes.mean() + FLOOR)
    still = usual < np.quantile(usual, column.ties)
    return np.where(still, 0, z / np.maximum(usual, usual.max() / 10))


def _feature(kind: int, column: Column, values: Array, some: Array, rules: Rules) -> Signal:
    series = column.series
    rows = column.series.rows[some]
    values = values[some]
    values = values - fit_seasons(values, rows, column.seasons.used).values
    return Signal(kind, series.columns, rows, series.times[some], values, rules)


def _telling(column: Column, z: Array, after_no_gap: bool) -> Array:
    """Leave out seasons with no variation, and rows after a gap, which are harder to predict."""
    times = column.series.times
    steps = np.diff(times, prepend=times[0])
    return ((z != 0) | (not column.seasons.used)) & (
        (steps <= 1.5 * median(steps)) | (not after_no_gap)
    )


def of_spread(column: Column, z: Array, rules: Rules, predicted: bool) -> Signal:
    """`predicted` says whether the scores are those of errors of prediction."""
    some = _telling(column, z, predicted) & (len(column.counts) > 2)  # or spread is level
    return _feature(SPREAD, column, np.sqrt(np.abs(z)), some, rules)


def of_memory_and_cycles(
    column: Column, z: Array, residuals: Array, rules: Rules
) -> Iterator[Signal]:
    series = column.series
    if series.rules.persistent and series.rules.breaks and not series.rules.stormy:
        roots = np.sign(z) * np.sqrt(np.abs(z))
        roots = roots - roots.mean()
        some = _telling(column, z, True) & np.roll(_telling(column, z, False), 1)
        own = rules._replace(min_size=max(rules.min_size, tuning.NEIGHBOURS))
        yield _feature(MEMORY, column, roots * np.roll(roots, 1), some, own)
    for waves in column.seasons.used:
        soft = softened(residuals)
        period = waves.cycle.period
        if period:
            own = rules._replace(min_size=max(rules.min_size, period))
            every = np.ones(len(z), bool)
            for term in waves.terms[:2, series.rows]:
                yield _feature(CYCLE, column, (soft - soft.mean()) * term, every, own)


def of_relation(column: Column, residuals: Array, rules: Rules) -> Iterator[Signal]:
    """A change in the slope on a covariate is a shift in the residuals times its ranks."""
    if column.covariates is None:
        return
    (ranks,) = standardised(column_midranks(column.covariates[None]))
    soft = softened(residuals)
    own = rules._replace(min_size=max(rules.min_size, 2 * ranks.shape[1] + 6))
    for each in ranks.T:
        yield _feature(RELATION, column, (soft - soft.mean()) * each, np.ones(len(soft), bool), own)


def _side_by_side(series: Sequence[Signal], all_scores: Sequence[Array], n: int) -> Array:
    """Return the (columns, n) scores on the rows as given, with NaN in each column's gaps."""
    z = np.full((len(series), n), np.nan)
    for j, each in enumerate(series):
        z[j, each.rows] = all_scores[j]
    return z


def of_radius(
    columns: Sequence[Column], all_scores: Sequence[Array], times: Array, rules: Rules
) -> Iterator[Signal]:
    """A slight change in every column's spread adds up in each row's distance from the centre."""
    if len(columns) < _FOR_A_RADIUS:
        return
    z = _side_by_side([each.series for each in columns], all_scores, len(times))
    rows = np.flatnonzero(2 * np.isfinite(z).sum(axis=0) > len(z))
    sizes = np.nanmean(z[:, rows] ** 2, axis=0) ** 0.25
    if len(rows):
        cycles = max((each.seasons.used for each in columns), key=len)
        sizes = sizes - fit_seasons(sizes, rows, cycles).values
        names = tuple(each.series.columns[0] for each in columns)
        yield Signal(SPREAD, names, rows, times[rows], sizes, rules)


def of_pairs(
    series: Sequence[Signal], all_scores: Sequence[Array], times: Array, rules: Rules
) -> Iterator[Signal]:
    """Two columns that move together have a small difference and a large sum."""
    z = _side_by_side(series, all_scores, len(times))
    names = [each.columns[0] for each in series]
    places = range(len(series))
    pairs = (
        itertools.combinations(places, 2) if len(z) <= _ALL_PAIRS else itertools.pairwise(places)
    )
    for (i, j), sign in itertools.product(pairs, (-1, 1)):
        sizes = np.sqrt(np.abs(z[i] + sign * z[j]))
        rows = np.flatnonzero(~np.isnan(sizes))
        yield Signal(DEPENDENCE, (names[i], names[j]), rows, times[rows], sizes[rows], rules)


def contrasts(series: Sequence[Signal], times: Array) -> Iterator[Signal]:
    """Each is a column less what the others predict of it, judged by their differences.

    Columns that wander, or that lack half of the rows, take no part.
    """
    most = max(len(each.rows) for each in series)
    steady = [s for s in series if s.best.noise.rho < tuning.WANDERS and 2 * len(s.rows) > most]
    values = np.full((len(steady), len(times)), np.nan)
    for j, each in enumerate(steady):
        values[j, each.rows] = each.values
    rows = np.flatnonzero(~np.isnan(values).any(axis=0))
    if not 1 < len(steady) < len(rows) / 4:
        return
    values = values[:, rows]
    steps = np.diff(values)
    limits = np.quantile(np.abs(steps), 1 - tuning.MANY_OUTLIERS, axis=1, keepdims=True)
    covariances = np.cov(steps.clip(-limits, limits))
    variances = np.diag(covariances) + FLOOR
    for at, weights in enumerate(np.linalg.inv(covariances + np.diag(1e-6 * variances))):
        if 1.5 < weights[at] * variances[at] < 1e4:  # neither the column again, nor an identity
            names = tuple(each.columns[0] for each in steady[at:] + steady[:at])
            contrast = weights @ values / weights[at]
            yield Signal(LOCATION, names, rows, times[rows], contrast, steady[at].rules)
