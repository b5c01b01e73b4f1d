"""Statistics that compare an estimate from the rows before a split with one from those after it.

With t = k / n, the profile is sqrt(n) t (1 - t) |theta_before - theta_after|. The scores are the
estimate's influence values in the whole sample, and hat takes them from each side instead.

Each estimate here needs only, for each row i of a stretch, the sum over the stretch of some terms
h(j, i). Those are running sums along k, so all the splits together take n^2 steps.
"""

from __future__ import annotations

import abc
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.features.base import Feature
from gpu_npcp._progress import Progress

_AT_ONCE = 1 << 17
"""Elements of one array: few enough to stay in the cache."""


def gap_factors(weights: Array) -> Array:
    """Return what turns the gap between the two estimates at each split into the profile."""
    n = len(weights) + 1
    k = np.arange(1.0, n)
    return np.asarray(weights * k * (n - k) / n)


class Stretches(NamedTuple):
    """One side of each of a few splits, within the span of rows that any of them has."""

    whole: Array
    """(B, n, d)"""
    span: slice
    inside: Array
    """(splits, span) bool"""
    size: Array
    """(splits, 1)"""
    sums: Array
    """(B, C, splits, span)"""

    def mean(self, values: Array) -> Array:
        """Average (..., splits, span) values over each stretch, keeping the last axis."""
        return (values * self.inside).sum(axis=-1, keepdims=True) / self.size

    def centre(self, values: Array) -> Array:
        return (values - self.mean(values)) * self.inside


class Estimated(Feature):
    is_sum = False

    @abc.abstractmethod
    def terms(self, rows: Array, some: slice) -> Array:
        """Return h(j, i) for some rows j and all rows i: (B, C, some, n)."""

    @abc.abstractmethod
    def estimate(self, sides: Stretches) -> Array:
        """Return (B, splits, K) estimates. NaN makes the profile zero."""

    @abc.abstractmethod
    def influence(self, sides: Stretches, dtype: np.dtype[Any]) -> Array:
        """Return (B, splits, K, span) centred influence values, zero outside each stretch."""

    def totals(self, rows: Array) -> Array:
        """Return the (B, C, 1, n) sums of the terms over all rows."""
        blocks = self._blocks(rows, rows.shape[1])
        return sum(
            (self.terms(rows, some).sum(axis=2, keepdims=True) for some in blocks), np.zeros(1)
        )

    def scores(self, rows: Array) -> Array:
        n = rows.shape[1]
        parts = []
        for some in self._samples(rows):
            inside = np.ones((1, n), bool)
            size = np.array([[n]])
            whole = Stretches(rows[some], slice(0, n), inside, size, self.totals(rows[some]))
            parts.append(self.influence(whole, np.dtype(float))[:, 0].swapaxes(1, 2))
        return np.concatenate(parts)

    def profile(self, rows: Array, scores: Array, weights: Array, progress: Progress) -> Array:
        batch, n, _ = rows.shape
        gaps = np.zeros((batch, n - 1))
        for some in self._samples(rows):
            for splits, before, after in self._sides(rows[some]):
                gap = np.nan_to_num(self.estimate(before) - self.estimate(after))
                gaps[some, splits] = np.sqrt((gap * gap).sum(axis=-1))
                progress.update((some.start + (some.stop - some.start) * splits.stop / n) / batch)
        return self.profile_of_gaps(gaps, weights)

    def profile_of_gaps(self, gaps: Array, weights: Array) -> Array:
        sizes = np.abs(gaps) * gap_factors(weights)
        return sizes * sizes if self.form == "squares" else sizes

    def hat_matrices(self, rows: Array, weights: Array, dtype: np.dtype[Any]) -> Iterator[Array]:
        """Yield, for (n, d) rows, the (splits, K, n) factors of the multipliers in hat's sums."""
        n = len(rows)
        for splits, before, after in self._sides(rows[None]):
            weight = weights[splits, None, None]
            t = before.size[..., None] / n
            left, right = (self.influence(side, dtype)[0] for side in (before, after))
            matrix = np.zeros((*left.shape[:2], n), dtype)
            np.multiply(left, (weight * (1 - t)).astype(dtype), out=matrix[..., before.span])
            matrix[..., after.span] -= right * (weight * t).astype(dtype)
            yield matrix

    def _width(self, rows: Array) -> int:
        _, n, d = rows.shape
        return n * max(d, self.count(n, d))

    def _samples(self, rows: Array) -> list[slice]:
        step = max(1, _AT_ONCE // (self._width(rows) * rows.shape[1]))
        return [slice(at, min(at + step, len(rows))) for at in range(0, len(rows), step)]

    def _blocks(self, rows: Array, stop: int) -> list[slice]:
        """They do not depend on the batch, so neither does any rounding."""
        step = max(1, _AT_ONCE // self._width(rows))
        return [slice(at, min(at + step, stop)) for at in range(0, stop, step)]

    def _sides(self, rows: Array) -> Iterator[tuple[slice, Stretches, Stretches]]:
        """Yield slices of the profile, within the margins, with the stretches on each side."""
        n = rows.shape[1]
        totals = self.totals(rows)
        so_far = None
        for block in self._blocks(rows, n - self.margin):
            sums = self.terms(rows, block).cumsum(axis=2, dtype=totals.dtype)
            if so_far is not None:
                sums += so_far
            so_far = sums[:, :, -1:]
            first = max(block.start, self.margin - 1)
            if first >= block.stop:
                continue
            sums = sums[:, :, first - block.start :]
            k = np.arange(first, block.stop)[:, None] + 1
            left = slice(0, block.stop)
            right = slice(first + 1, n)
            inside = np.arange(n) < k
            yield (
                slice(first, block.stop),
                Stretches(rows, left, inside[:, left], k, sums[..., left]),
                Stretches(
                    rows, right, ~inside[:, right], n - k, totals[..., right] - sums[..., right]
                ),
            )


class OfRanks(Estimated):
    """Its sums are the ranks within each stretch. The rows have no ties."""

    def ranks(self, rows: Array) -> Array:
        """Return the (B, C, n) ranks in the whole sample."""
        return rows.swapaxes(1, 2)

    def terms(self, rows: Array, some: slice) -> Array:
        ranks = self.ranks(rows)
        return ranks[..., some, None] <= ranks[..., None, :]

    def totals(self, rows: Array) -> Array:
        return self.ranks(rows)[:, :, None].astype(np.int16 if rows.shape[1] < 32_000 else np.int32)
