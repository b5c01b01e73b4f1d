"""The series whose levels show other changes: of spread, cycle, memory and dependence."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._examination import tuning
from gpu_npcp._examination.columns import Column
from gpu_npcp._examination.noise import FLOOR
from gpu_npcp._examination.outliers import softened
from gpu_npcp._examination.seasons import fit_seasons
from gpu_npcp._examination.series import Rules, Series
from gpu_npcp._maths.effects import CYCLE, DEPENDENCE, LOCATION, MEMORY, SPREAD

_ALL_PAIRS = 5
"""The most columns for which every pair is watched. With more, each is paired with the next."""


def scores(series: Series, column: Column) -> Array:
    """Return the softened innovations, with the same spread in all seasons.

    A season with hardly any, as summer is for frost, gets zeros.
    """
    z = softened(series.innovations)
    if not column.seasons.used:
        return z
    cycle = fit_seasons(sizes := np.abs(z), series.rows, column.seasons.used).values
    usual = 1 + cycle / (sizes.mean() + FLOOR)
    return np.divide(z, usual, out=0 * z, where=usual > tuning.STILL_SEASON)


def of_one_column(column: Column, z: Array, rules: Rules) -> Iterator[Series]:
    """The first is that of spread."""
    series, cycles = column.series, column.seasons.used

    def feature(kind: int, values: Array, some: Array, own: Rules = rules) -> Series:
        rows, values = series.rows[some], values[some]
        values = values - fit_seasons(values, rows, cycles).values
        return Series(kind, series.columns, rows, series.times[some], values, own)

    # After a gap a row is harder to predict, which is no change in the noise.
    steps, roots = np.diff(series.times, prepend=series.times[0]), np.sqrt(np.abs(z))
    lively = (z != 0) | (not cycles)
    follows = lively & (steps <= 1.5 * np.median(steps))
    yield feature(SPREAD, roots, follows if series.best.noise.rho else lively)
    if series.rules.persistent and series.rules.breaks:
        signed = (signed := np.sign(z) * roots) - signed.mean()
        yield feature(MEMORY, signed * np.roll(signed, 1), follows & np.roll(lively, 1))
    residuals = softened(series.values - series.best.fitted) if cycles else z
    for waves in cycles:
        if period := waves.cycle.period:
            own = rules._replace(min_size=max(rules.min_size, period))
            for term in waves.terms[:2, series.rows]:
                yield feature(CYCLE, (residuals - residuals.mean()) * term, steps > -1, own)


def between_columns(
    series: Sequence[Series], all_scores: Sequence[Array], times: Array, rules: Rules
) -> Iterator[Series]:
    """Two columns that move together have a small difference and a large sum."""
    z, values = np.full((2, len(series), len(times)), np.nan)
    for j, each in enumerate(series):
        z[j, each.rows], values[j, each.rows] = all_scores[j], each.values
    names, places = [each.columns[0] for each in series], range(len(series))
    pairs = (
        itertools.combinations(places, 2) if len(z) <= _ALL_PAIRS else itertools.pairwise(places)
    )
    for (i, j), sign in itertools.product(pairs, (-1, 1)):
        rows = np.flatnonzero(~np.isnan(sizes := np.sqrt(np.abs(z[i] + sign * z[j]))))
        yield Series(DEPENDENCE, (names[i], names[j]), rows, times[rows], sizes[rows], rules)
    # A contrast is a column less what the others predict of it, judged by their differences.
    steady = [j for j in places if series[j].best.noise.rho < tuning.WANDERS and z[j].any()]
    rows = np.flatnonzero(~np.isnan(values[steady]).any(axis=0))
    if not 1 < len(steady) < len(rows) / 4:
        return
    steps = np.diff(values := values[steady][:, rows])
    limits = np.quantile(np.abs(steps), 1 - tuning.MANY_OUTLIERS, axis=1, keepdims=True)
    variances = np.diag(covariances := np.cov(steps.clip(-limits, limits))) + FLOOR
    for at, weights in enumerate(np.linalg.inv(covariances + np.diag(1e-6 * variances))):
        if 1.5 < weights[at] * variances[at] < 1e4:  # neither the column again, nor an identity
            order, contrast = np.roll(np.take(names, steady), -at), weights @ values / weights[at]
            own = series[steady[at]].rules
            yield Series(LOCATION, tuple(order.tolist()), rows, times[rows], contrast, own)
