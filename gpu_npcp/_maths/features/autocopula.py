"""Serial dependence as ranks show it (Bücher, Fermanian and Kojadinovic 2019).

This is the test of the copula, for rows made of a value and the next `lag`. It differs in the
ranking: the values of a stretch of rows are ranked together, and not column by column.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpu_npcp._arrays import Array
from gpu_npcp._maths.features.base import Feature, centred
from gpu_npcp._maths.features.copulas import untied_ranks
from gpu_npcp._progress import Progress

_WORD = 64


@dataclass(frozen=True)
class Autocopula(Feature):
    lag: int = 1
    pairwise: bool = False
    """Whether a row has only its first value and its last."""

    form = "squares"
    uses_values = False
    is_sum = False
    lagged = True

    def is_defined(self, x: Array) -> Array:
        return np.asarray(x.min(axis=(1, 2)) < x.max(axis=(1, 2)))

    def count(self, n: int, d: int) -> int:
        return n - self.lag

    def rows(self, x: Array, lag: int, seed: int) -> Array:
        """Return the ranks in the whole series. Each row is also a point."""
        windows = sliding_window_view(untied_ranks(x, seed)[..., 0], self.lag + 1, axis=1)
        return windows[..., :: self.lag if self.pairwise else 1].astype(np.int64)

    def persistent(self, rows: Array, scores: Array) -> Array:
        """The products of the first value's rank with the later ones, as for the copula."""
        centred_ranks = 2.0 * rows - (rows.shape[1] + self.lag + 1)
        return np.asarray(centred_ranks[..., :1] * centred_ranks[..., 1:])

    def scores(self, rows: Array) -> Array:
        """Return the influence of each row at each point, divided by sqrt(n)."""
        return np.concatenate([self._influences(each)[None] for each in rows])

    def _influences(self, rows: Array) -> Array:
        n, d = rows.shape
        top = len(rows) + self.lag + 1
        columns_below = np.zeros((n, n), np.int16)
        for ranks in rows.T:
            columns_below += ranks[:, None] <= ranks
        influences = (columns_below == d).astype(float)
        for ranks in rows.T:
            below = ranks[:, None] <= ranks
            low, high = (np.clip(ranks + side * top / np.sqrt(n), 0, top) for side in (-1, 1))
            # A rank that equals an end, as it can when n is a square, is at or below it.
            near = (ranks[:, None] > low + 1e-9) & (ranks[:, None] <= high + 1e-9)
            slopes = np.mean(near & (columns_below - below == d - 1), axis=0) * top / (high - low)
            influences -= below * slopes
        return np.asarray(centred(influences[None])[0] / np.sqrt(n))

    def profile(self, rows: Array, scores: Array, weights: Array, progress: Progress) -> Array:
        batch, n, _ = rows.shape
        series = np.concatenate([rows[..., 0], rows[:, n - self.lag :, -1]], axis=1)
        sets = _rows_at_or_below(rows, series.shape[1])
        squares = np.empty((batch, n - 1))
        for k in range(1, n):
            before = self._copula(rows, series, sets, slice(0, k))
            after = self._copula(rows, series, sets, slice(k, n))
            squares[:, k - 1] = np.mean((before - after) ** 2, axis=1)
            progress.update(k / n)
        splits = np.arange(1, n)
        return np.asarray(squares * (weights * splits * (n - splits) / n) ** 2)

    def _copula(self, rows: Array, series: Array, sets: Array, stretch: slice) -> Array:
        """Return the (B, n) shares of a stretch of rows that are at or below each point."""
        values = np.sort(series[:, stretch.start : stretch.stop + self.lag], axis=1)
        # Whole numbers decide which ranks in the stretch are at or below a point, and no rounding.
        within = rows * (values.shape[1] + 1) // (series.shape[1] + 1)
        samples = np.arange(len(rows))[:, None]
        highest = np.where(within > 0, values[samples[..., None], within - 1], 0)
        words = slice(stretch.start // _WORD, -(-stretch.stop // _WORD))
        places = np.arange(words.start * _WORD, words.stop * _WORD)
        below = _as_bits((places >= stretch.start) & (places < stretch.stop))
        for column in range(rows.shape[2]):
            below = below & sets[samples, column, highest[..., column], words]
        counts = np.bitwise_count(below).sum(axis=2, dtype=np.int64)
        return np.asarray(counts / (stretch.stop - stretch.start))


def _rows_at_or_below(rows: Array, most: int) -> Array:
    """Return (B, d, 1 + most, words) sets of rows, as bits: those with at most each rank."""
    batch, n, d = rows.shape
    sets = np.zeros((batch, d, most + 1, -(-n // _WORD)), "<u8")
    samples, row, columns = np.ogrid[:batch, :n, :d]
    sets[samples, columns, rows, row // _WORD] = np.uint64(1) << (row % _WORD).astype(np.uint64)
    return np.bitwise_or.accumulate(sets, axis=2)


def _as_bits(flags: Array) -> Array:
    return np.packbits(flags, bitorder="little").view("<u8")
