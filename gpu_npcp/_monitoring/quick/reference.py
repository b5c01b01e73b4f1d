"""Learns what the new values of each channel are compared with."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths import gappy
from gpu_npcp._maths.autocorrelation.bandwidth_rule import LAGS, cautious_coefficients
from gpu_npcp._maths.detectors import quick
from gpu_npcp._monitoring.quick import loops

MOST_CUTS = 32
FEWEST_VALUES = 10
_LAST_KNOT = 1.645
"""The outer twentieths lie beyond the knots, as in `whitening.with_open_tails`."""
_CLEARLY_PERSISTENT = 2.5
"""In standard errors. Weaker persistence is left to the detector's own allowance."""
_MOST_PERSISTENT = 0.985
_STEEPEST = 1e150


class ChannelRows(NamedTuple):
    """Some rows of some channels."""

    values: Array
    """(n, C)"""
    groups: Array
    ticks: Array


class Bins(NamedTuple):
    """The state of C channels, as `quick.walk` takes it."""

    channels: Array
    cuts: Array
    counts: Array

    def copy_of(self, which: Array) -> Bins:
        return Bins(*(each[which] for each in self))

    def replace(self, which: Array, other: Bins) -> None:
        for own, new in zip(self, other, strict=True):
            own[which] = new

    def whitened(self, rows: ChannelRows, backend: str, as_scores: bool = False) -> Array:
        """The channels are left as they are after the last of these rows."""
        found = np.empty(rows.values.shape)
        loops.run(backend, quick.whiten, rows.values, rows.ticks, self.channels, as_scores, found)
        return found

    def scores(self, whitened: Array, groups: Array, backend: str) -> Array:
        """Return the (2, n, C) scores of the level and of the spread."""
        found = np.empty((2, *whitened.shape))
        tables = self.cuts, self.counts, quick.score_integrals()
        loops.run(backend, quick.score, whitened, groups, *tables, found)
        return found

    def learn(self, rows: ChannelRows, backend: str) -> None:
        """Channels that have learned before keep what they know of their persistence."""
        channels = self.channels
        values = rows.values
        is_first = not channels["is_learned"].any()
        if is_first:
            channels["is_tied"] = gappy.are_tied(values)
            channels["shrinkage"] = 1
        channels["is_learned"] = True
        channels["level"], channels["spread"] = level_and_spread(values, channels["is_tied"])
        for name in ("evidence", "pending", "running", "previous"):
            channels[name] = 0
        _place_knots(channels, values)
        if is_first and channels["may_persist"].any():
            normal_scores = self.whitened(rows, backend, as_scores=True)
            channels["rho"] = _coefficients(normal_scores, rows.ticks)
        whitened = self.whitened(rows, backend)
        channels["last_score"] = np.where(channels["offset"] == 0, channels["last_score"], 0)
        for group in range(self.cuts.shape[1]):
            self.cuts[:, group] = _cuts(whitened[rows.groups == group], self.cuts.shape[2]).T
        self.counts[...] = 0
        loops.run(backend, quick.tally, whitened, rows.groups, self.cuts, self.counts)
        if is_first:
            scores = self.scores(whitened, rows.groups, backend)
            loops.run(backend, quick.note_scores, scores, channels)


def level_and_spread(values: Array, is_tied: Array) -> tuple[Array, Array]:
    level = gappy.levels(values, is_tied)
    return level, gappy.levels(np.abs(values - level), is_tied)


def _place_knots(channels: Array, values: Array) -> None:
    from scipy.special import ndtr, ndtri

    knots = gappy.quantiles(values, ndtr(np.linspace(-_LAST_KNOT, _LAST_KNOT, quick.KNOTS)))
    midranks = [(values < each).sum(axis=0) + (values == each).sum(axis=0) / 2 for each in knots]
    scores = ndtri(np.array(midranks) / gappy.counts(values))
    middle = quick.KNOTS // 2
    runs = knots[[0, -1]] - knots[middle]
    rises = scores[[0, -1]] - scores[middle]
    of_ties = gappy.means(np.abs(values - knots[middle]))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        slopes = np.where(runs != 0, rises / runs, 1 / of_ties)
    channels["knots"] = knots.T
    channels["knot_scores"] = scores.T
    channels["tail_slopes"] = np.minimum(slopes, _STEEPEST).T


def _coefficients(scores: Array, ticks: Array) -> Array:
    """Return the cautious AR(1) coefficients of (n, C) scores, raised by their standard errors."""
    centred = scores - gappy.means(scores)
    count = gappy.counts(scores)
    by_lag = []
    for lag in range(1, LAGS + 1):
        is_so_far = (ticks[lag:] - ticks[:-lag] == lag)[:, None]
        later, earlier = centred[lag:], centred[:-lag]
        products = np.where(is_so_far, later * earlier, np.nan)
        squares = np.where(np.isnan(products), 0, later**2 + earlier**2).sum(axis=0) / 2
        by_lag.append(np.nansum(products, axis=0) / (squares + 1e-12))
        if lag == 1:
            error = np.maximum(gappy.counts(products), 1) ** -0.5
    measures = np.column_stack([error, *by_lag])[:, None]
    rho = cautious_coefficients(measures, count[:, None, None], 0)[:, 0]
    raised = np.minimum(rho + error * np.sqrt(1 - rho**2), _MOST_PERSISTENT)
    return np.where(by_lag[0] > _CLEARLY_PERSISTENT * error, raised, 0)


def _cuts(values: Array, most: int) -> Array:
    """Return (most, C) values from the least to the greatest, evenly spaced as normal scores."""
    from scipy.special import ndtr, ndtri

    count = gappy.counts(values)
    farthest = ndtri(1 - 0.5 / np.maximum(count, 1))
    spaced = np.floor(ndtr(np.linspace(-1, 1, most)[:, None] * farthest) * count)
    places = np.where(count <= most, np.arange(most)[:, None], spaced)
    return gappy.order_statistics(values, np.minimum(places, count - 1))
