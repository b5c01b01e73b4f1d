"""Serial dependence in a series that may have several changes.

The changes must be removed before the dependence is judged, or they pass for it. But removing
every apparent step would take real dependence with them. So steps are removed only while they
improve an autoregression of the ranks by more than an information criterion charges for them.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.autocorrelation.bandwidth_rule import LAGS
from gpu_npcp._maths.features.base import centred
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.null_model.persistence import rank_autocorrelations
from gpu_npcp._maths.null_model.steps import Steps
from gpu_npcp._maths.ranks import rank
from gpu_npcp._maths.search_intervals import seeded_intervals

_MOST_STEPS = 30
_MEMORIES = np.array([0, 0.3, 0.6, 0.9])
_SHORTEST_INTERVAL = 16


@dataclass(frozen=True)
class Staircase:
    edges: list[int]
    """The ends of the segments, from 0 to n."""
    autocorrelations: Array
    """As from `Backend.autocorrelations`, of the residuals."""
    criterion: float
    """For AR(1) noise. Smaller is better."""
    cautious_criterion: float
    """For noise with a longer memory, which can explain more of the apparent steps."""


def fit_steps(values: Array) -> list[Staircase]:
    """Return fits to an (n, d) sample with no step, one step, and so on."""
    n, d = values.shape
    ranks = rank(np.ascontiguousarray(values.T))[0] * float(n)
    sums = np.concatenate([np.zeros((d, 1)), ranks.cumsum(axis=1)], axis=1)
    scaled = (ranks / np.maximum(ranks.std(axis=1, keepdims=True), 1)).T
    edges = [0, n]
    fits = []
    proposals = {(0, n): _best_step(scaled, 0, n)}
    for count in range(min(_MOST_STEPS, max(1, n // 12)) + 1):
        sizes = np.diff(edges)
        residuals = ranks - np.repeat(np.diff(sums[:, edges]) / sizes, sizes, axis=1)
        fits.append(_judge(residuals, edges, count * (d + 2)))
        start, stop = max(proposals, key=proposals.__getitem__)
        split = proposals.pop((start, stop))[1]
        proposals |= {ends: _best_step(scaled, *ends) for ends in ((start, split), (split, stop))}
        edges = sorted([*edges, split])
    return fits


def _judge(residuals: Array, edges: list[int], parameters: int) -> Staircase:
    n = residuals.shape[1]
    (found,) = rank_autocorrelations(residuals.T[None], LAGS)
    innovations = np.mean(residuals**2, axis=1, keepdims=True) * _unexplained(found[:, 1:])
    criteria = n * np.log(np.maximum(innovations, 1)).sum(axis=0) + parameters * np.log(n)
    return Staircase(edges, found[None], criteria[0], criteria.min())


def is_staircase(values: Array, times: Array) -> bool:
    """Whether some number of steps fits an (n, d) sample better than one straight line does."""
    n, d = values.shape
    ranks = rank(np.ascontiguousarray(values.T))[0] * float(n)
    residuals = NullModel(n, times=times[None]).residuals(ranks.T[None])[0].T
    return best_fit(fit_steps(values)).criterion < _judge(residuals, [0, n], d).criterion


def _unexplained(autocorrelations: Array) -> Array:
    """Return the share of each column's variance that each of _MEMORIES leaves unexplained.

    The predictor is an exponentially weighted mean of the past: with a memory of 0, that of an
    AR(1) series. Negative correlation is no persistence, and explains nothing.
    """
    lags = np.arange(autocorrelations.shape[1])
    by_gap = np.insert(autocorrelations, 0, 1, axis=1)[:, np.abs(lags[:, None] - lags)]
    weights = _MEMORIES[:, None] ** lags
    covariance = np.maximum(autocorrelations @ weights.T, 0)
    variance = np.einsum("mi,dij,mj->dm", weights, by_gap, weights)
    return 1 - covariance**2 / variance


def best_fit(fits: Sequence[Staircase]) -> Staircase:
    """As for a single test, the likeliest change is always removed."""
    return min(fits[1:], key=lambda fit: fit.criterion)


def without_steps(values: Array, steps: Staircase) -> Array:
    """Give each segment the margins of the whole series, keeping the order within it."""
    n = len(values)
    pooled = np.sort(values, axis=0)
    levelled = np.empty_like(values)
    for start, stop in itertools.pairwise([*steps.edges[:-1], n]):
        ranks = rank(np.ascontiguousarray(values[start:stop].T))[0].T
        places = ((ranks - 0.5) * n / (stop - start)).astype(np.int64)
        levelled[start:stop] = np.take_along_axis(pooled, places, axis=0)
    return levelled


def _best_step(values: Array, start: int, stop: int) -> tuple[float, int]:
    """Return the gain and place of the best step in the mean, within any seeded interval."""
    best = -1.0, start
    for length, starts in seeded_intervals(stop - start, _SHORTEST_INTERVAL) * (stop - start > 1):
        firsts = start + starts
        stretches = values[firsts[:, None] + np.arange(length)]
        gains = Steps(centred(stretches), NullModel(length)).gains.sum(axis=2)
        interval, last = np.unravel_index(gains.argmax(), gains.shape)
        best = max(best, (float(gains.max()), int(firsts[interval] + last + 1)))
    return best
