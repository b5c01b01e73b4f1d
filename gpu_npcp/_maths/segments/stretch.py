"""What a break explains of one stretch of rows, beyond its level or its line."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from gpu_npcp._arrays import Array

_LONGER, _STRIDES = 1.4, 3
"""Windows grow by that factor, and start so many times within their own length."""
_WINDOW_PRICE = 3.0
_MOST_KEPT = 1024
_MOST_SHARE = 0.75
"""The likelihood ratio of this share is that of the best of all 2^n ways to part the rows."""


@functools.cache
def _lengths(shortest: int) -> Array:
    lengths = [shortest]
    while lengths[-1] < 1 << 30:
        lengths.append(max(lengths[-1] + 1, round(lengths[-1] * _LONGER)))
    return np.array(lengths)


class Shares(NamedTuple):
    """The share of each column's squares that a break after each row explains: (n - 1, K)."""

    step: Array
    bend: Array
    both: Array
    total: Array
    """(K,): those squares."""


class Stretch:
    """n rows about one level, or with times about one line, in AR(1) noise with (K,) `rho`."""

    def __init__(
        self, n: int, times: Array | None, min_size: int, rho: Array | None = None
    ) -> None:
        self.n, self._min_size, self._rho = n, min_size, rho
        self._floor = 1e-13 * n  # what rounding leaves of a sum of squares that should be zero
        self._ones, self._basis, self._times = np.ones((n, 1)), list[tuple[Array, Array]](), None
        if times is not None:
            self._times = ((times - times[0]) / max(times[-1] - times[0], 1e-300))[:, None]
        for column in (self._ones, self._times):
            if column is not None:
                column = self.residuals(column)
                weighed = self._weighed(column)
                size = np.sqrt((column * weighed).sum(axis=0) + 1e-300)
                self._basis.append((column / size, weighed / size))

    def _weighed(self, values: Array) -> Array:
        """Multiply by the inverse of the noise's covariance matrix."""
        if (rho := self._rho) is None:
            return values
        innovations = values[1:] - rho * values[:-1]
        weighed = np.concatenate([(1 - rho**2) * values[:1], innovations])
        weighed[:-1] -= rho * innovations
        return weighed

    def residuals(self, values: Array) -> Array:
        for unit, weighed in self._basis:
            sizes = weighed.T @ values if self._rho is None else (weighed * values).sum(axis=0)
            values = values - unit * sizes
        return values

    def _product(self, p: Array, q: Array) -> Array:
        """Return, for each split, the product of the residuals of p and q cut off after it."""
        terms = (p * q)[:-1]
        if (rho := self._rho) is not None:
            terms = terms * (1 + rho**2 * (np.arange(self.n - 1) > 0)[:, None])
            terms[1:] -= rho * (p[1:-1] * q[:-2] + p[:-2] * q[1:-1])
        found = terms.cumsum(axis=0)
        for _, weighed in self._basis:
            found -= ((p * weighed).cumsum(axis=0) * (q * weighed).cumsum(axis=0))[:-1]
        return found

    @functools.cached_property
    def _steps(self) -> Array:
        if self._times is None and self._rho is None:
            return (np.arange(1.0, self.n) * np.arange(self.n - 1, 0, -1) / self.n)[:, None]
        return np.abs(self._product(self._ones, self._ones)) + self._floor

    @functools.cached_property
    def _bends(self) -> tuple[Array, Array]:
        """Return the product of each bend with its step, and with itself."""
        t = self._times
        assert t is not None
        mixed, last = self._product(self._ones, t), t[:-1]
        own = self._product(t, t) - last * (2 * mixed - last * self._steps)
        return mixed - last * self._steps, np.abs(own) + self._floor

    def shares(self, values: Array) -> Shares:
        residuals = self.residuals(values - values[:1])
        weighed = self._weighed(residuals)
        total = (residuals * weighed).sum(axis=0)
        weighed = weighed / np.sqrt(total + 1e-26 * self.n)
        steps = weighed.cumsum(axis=0)[:-1]
        step = steps * steps / self._steps
        if self._times is None:
            return Shares(step, 0 * step, step, total)
        (mixed, own), t = self._bends, self._times
        bends = (t * weighed).cumsum(axis=0)[:-1] - t[:-1] * steps
        rest = (bends - mixed / self._steps * steps) ** 2
        rest /= np.abs(own - mixed * mixed / self._steps) + self._floor
        return Shares(step, bends * bends / own, step + rest, total)

    @property
    def allowed(self) -> slice:
        """Of an array with an entry for each split, those that leave enough rows on each side."""
        return slice(self._min_size - 1, self.n - self._min_size)

    @functools.cached_property
    def _windows(self) -> tuple[Array, Array, Array, Array]:
        """Return their starts, stops, weights and prices. The first are those from row 0."""
        n, size, lengths = self.n, self._min_size, _lengths(self._min_size)
        lengths = lengths[: lengths.searchsorted(min(n - 2 * size, 0.6 * n), "right")]
        strides = np.maximum(lengths // _STRIDES, 1)
        counts = (n - 2 * size - lengths) // strides + 1
        number = np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
        inner, splits = size + number * strides.repeat(counts), np.arange(size, n - size + 1)
        first = np.concatenate([0 * splits, inner])
        last = np.concatenate([splits, inner + lengths.repeat(counts)])
        norms = (last - first) * (1 - (last - first) / n)
        for unit, _ in self._basis[1:]:
            sums = np.concatenate([[0], unit[:, 0].cumsum()])
            norms -= (sums[last] - sums[first]) ** 2
        prices = np.zeros(len(first) + len(splits) * (self._times is not None), np.float32)
        prices[len(splits) : len(first)] = (_WINDOW_PRICE + 2 * np.log(n / lengths)).repeat(counts)
        return first, last, 1 / (np.abs(norms) + self._floor).astype(np.float32), prices

    def gains(self, scores: Array) -> Array:
        """Return (shapes, R) chi-squares, less their prices, for (n, K, R) standardised scores.

        The shapes are a shift within each window, then with a line a bend at each split.
        """
        (n, count, _), (first, last, weights, prices) = scores.shape, self._windows
        residuals = scores.reshape(n, -1)
        if self._times is not None:
            ramp = self._basis[1][0]
            residuals = residuals - ramp * (ramp.T @ residuals)
        sums = np.zeros((n + 1, residuals.shape[1]))
        np.cumsum(residuals, axis=0, out=sums[1:])
        short, gains = sums.astype(np.float32), np.empty((len(prices), sums.shape[1]), np.float32)
        shifts = short.take(last, axis=0, out=gains[: len(last)], mode="clip")
        shifts -= short.take(first, axis=0)
        shifts *= shifts
        shifts *= weights[:, None]
        if self._times is not None:
            bends = (sums[1:-1] * np.diff(self._times, axis=0)).cumsum(axis=0)
            bends = bends[self._min_size - 2 : n - self._min_size - 1]
            gains[len(last) :] = bends * bends / self._bends[1][self.allowed]
        if count > 1:  # the noise of many columns must not drown a change in one
            gains -= np.float32(2 * np.log(count))
            gains = np.maximum(gains, 0, out=gains).reshape(len(gains), count, -1).sum(axis=1)
        gains -= prices[:, None]
        return gains

    def splits_of(self, shape: int) -> list[int]:
        first, last, _, _ = self._windows
        if shape >= len(first):
            return [shape - len(first) + self._min_size]
        return [int(each) for each in (first[shape], last[shape]) if each]

    def evidence(self, gains: Array) -> Array:
        """Turn `gains` into likelihood ratios, whose tail hardly depends on the number of rows."""
        share = np.asarray(gains, float) / self.n
        capped = np.minimum(share, _MOST_SHARE)
        return self.n * (share - capped - np.log1p(-capped))


def stretch_of(n: int, times: Array | None, min_size: int) -> Stretch:
    """Return one in independent noise. Short ones with evenly spaced rows are made only once."""
    if n > _MOST_KEPT or (
        times is not None and np.ptp(times[1:] - times[:-1]) > 1e-9 * (times[1] - times[0])
    ):
        return Stretch(n, times, min_size)
    return _even_stretch(n, times is not None, min_size)


@functools.lru_cache(256)
def _even_stretch(n: int, lines: bool, min_size: int) -> Stretch:
    return Stretch(n, np.arange(float(n)) if lines else None, min_size)
