"""Finds the switches of a record that keeps moving between regimes.

One column alone would pass for persistent or stormy noise, since each of its many changes is too
faint to pay for its date. Here all the columns share the dates, and each regime has its own level
and spread in every column, in AR(1) noise.
"""

from __future__ import annotations

import functools
import itertools
import math

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._examination import tuning
from gpu_npcp._examination.scan import allowed, redate, without_every_other, without_the_weak
from gpu_npcp._maths.evidence import FLOOR

_QUIETEST = 1e-3
"""No regime's variance counts as less than this share of that of its column's differences."""
_STORM_WEIGHTS = (0.7, 0.97)
_AT_ONCE = 0.1
"""The share of the switches that are dropped together while too many regimes are brief."""


def _rows_before(values: Array) -> Array:
    return np.concatenate([values[:, :1], values[:, :-1]], axis=1)


def _floors(values: Array) -> Array:
    """Return (d, 1) variances. Rounded values that stay the same have that of their rounding."""
    gaps = np.diff(np.sort(values))
    rounding = np.where(gaps > 0, gaps, 1).min(axis=1) ** 2 / 12
    return np.asarray(np.maximum(rounding, _QUIETEST * np.diff(values).var(axis=1)) + FLOOR)[
        :, None
    ]


class Regimes:
    """The likelihood of regimes in (d, n) values. Edges are their ends, from 0 to n."""

    def __init__(self, values: Array, min_size: int, floors: Array | None = None) -> None:
        self._values = values
        self._n = values.shape[1]
        self._min_size = max(min_size, tuning.BRIEF // 2)
        self._bar = 2 * math.log(self._n / self._min_size)
        """What a date costs."""
        self._floors = _floors(values) if floors is None else floors
        last = _rows_before(values)
        self._sums = np.zeros((5, len(values), self._n + 1))
        terms = [values, last, values * values, last * last, values * last]
        np.cumsum(terms, axis=2, out=self._sums[..., 1:])

    def less(self, fits: Array) -> Regimes:
        """Return the likelihood of what some (d, n) fits leave, on the same scale."""
        return Regimes(self._values - fits, self._min_size, self._floors)

    def _moments(self, starts: Array, stops: Array) -> tuple[Array, Array, Array]:
        """Return the (d, stretches) variances of the rows and those before, and the covariances."""
        sums = self._sums.take(stops, axis=2) - self._sums.take(starts, axis=2)
        now, last, squares, squares_of_last, products = sums / np.maximum(stops - starts, 1)
        return squares - now * now, squares_of_last - last * last, products - now * last

    def _rho(self, edges: Array) -> Array:
        """Return the (d, 1) autocorrelations within these regimes."""
        variances, of_last, covariances = self._moments(edges[:-1], edges[1:])
        weights = np.diff(edges) / (variances + self._floors)
        rho = np.vecdot(weights, covariances) / (np.vecdot(weights, of_last) + FLOOR)
        return np.asarray(rho.clip(-1, 1)[:, None])

    def _variances(self, starts: Array, stops: Array, rho: Array) -> Array:
        variances, of_last, covariances = self._moments(starts, stops)
        return np.maximum(variances - 2 * rho * covariances + rho * rho * of_last, 0) + self._floors

    def _costs(self, starts: Array, stops: Array, rho: Array) -> Array:
        """Each level and each spread costs the log of its regime's length."""
        lengths = np.maximum(stops - starts, 1)
        logs = np.log(self._variances(starts, stops, rho)).sum(axis=0)
        return np.asarray(lengths * logs + 2 * len(rho) * np.log(lengths))

    def cost(self, edges: Array) -> float:
        of_regimes = self._costs(edges[:-1], edges[1:], self._rho(edges)).sum()
        return float(of_regimes + self._bar * len(edges))

    def _profile(self, rho: Array, edges: Array) -> Array:
        """Return the (1, n) gains of one more switch before each row."""
        sizes = np.diff(edges)
        splits = np.arange(self._n)
        gains = self._costs(edges[:-1], edges[1:], rho).repeat(sizes)
        gains -= self._costs(edges[:-1].repeat(sizes), splits, rho)
        gains -= self._costs(splits, edges[1:].repeat(sizes), rho)
        return np.where(allowed(edges, self._min_size), gains, -np.inf)[None]

    def best_edges(self, fewest: int) -> Array | None:
        """Return those of at least so many switches, if there are such.

        It starts from the shortest regimes, and drops the weakest switches until all pay and few
        regimes are brief. Noise that merely drifts would be cut into many brief ones.
        """
        edges = np.append(np.arange(0, self._n - self._min_size + 1, self._min_size), self._n)
        while len(edges) - 2 >= fewest:
            edges, gains, _, _ = redate(edges, functools.partial(self._profile, self._rho(edges)))
            weak = gains[gains <= self._bar]
            if len(weak):
                edges = without_the_weak(edges, gains, np.median(weak))
            elif np.mean(np.diff(edges) < tuning.BRIEF) > tuning.MOST_BRIEF:
                edges = without_the_weak(edges, gains, np.quantile(gains, _AT_ONCE))
            else:
                return edges
        return None

    def innovations(self, edges: Array) -> Array:
        """Return the (d, n) innovations, each in units of its own regime's spread."""
        rho = self._rho(edges)
        sizes = np.diff(edges)
        errors = self._values - rho * _rows_before(self._values)
        errors -= (np.add.reduceat(errors, edges[:-1], axis=1) / sizes).repeat(sizes, axis=1)
        spreads = np.sqrt(self._variances(edges[:-1], edges[1:], rho))
        return np.asarray(errors / spreads.repeat(sizes, axis=1))

    def cost_in_storms(self, edges: Array) -> float:
        """Return the cost if the variance also follows the recent squares, as in GARCH noise.

        Those may be each column's own, or the mean of all columns'.
        """
        from scipy.signal import lfilter

        squares = self.innovations(edges) ** 2
        own = squares.mean(axis=1, keepdims=True) + FLOOR
        squares = squares / own
        savings = [0.0]
        for recent, memory, weight in itertools.product(
            (squares, squares.mean(axis=0, keepdims=True)), tuning.STORM_MEMORIES, _STORM_WEIGHTS
        ):
            variances = 1 + weight * lfilter([0, 1 - memory], [1, -memory], recent - 1)
            savings.append(
                (squares - squares / variances - np.log(variances)).sum(axis=1).clip(0).sum()
            )
        return self.cost(edges) - max(savings)

    def profiles(self, edges: Array) -> list[Array]:
        """Return for each switch the gains at the rows between its neighbours."""
        rho = self._rho(edges)
        found: dict[int, Array] = {}
        for first in (1, 2)[: len(edges) - 2]:
            rest, taken, _ = without_every_other(edges, first)
            (profile,) = self._profile(rho, rest)
            found |= {at: profile[edges[at - 1] : edges[at + 1]] for at in range(len(edges))[taken]}
        return [found[at] for at in sorted(found)]

    def null(self, edges: Array, count: int, rng: np.random.Generator) -> Array:
        """Return the sorted gains of the best switch in so many permutations of the innovations."""
        errors = self.innovations(edges)
        zeros = np.zeros((len(errors), 1))
        whole = edges[[0, -1]]
        shuffled = (
            Regimes(rng.permutation(errors, axis=1), self._min_size, zeros + _QUIETEST)
            for _ in range(count)
        )
        return np.sort([each._profile(zeros, whole).max() for each in shuffled])
