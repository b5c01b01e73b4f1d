"""The stretches of rows that are tried as episodes (Levin and Kline 1985), and their two ends."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.features.base import partial_sums
from gpu_npcp._maths.questions import Question

SHORTEST = 2
_GROWTH = 1.25
"""From each length to the next, so that all the stretches take n log n steps."""
_LONGEST = 0.8
"""As a share of the rows. What a longer stretch leaves out is a few rows at the two ends."""

Reduction = Callable[[Array], Array]
"""From the (B, K, any) weighted sums of K scores to the (B, any) values of a statistic."""


def episode_lengths(n: int) -> Array:
    lengths = [SHORTEST]
    while True:
        longer = max(lengths[-1] + 1, int(_GROWTH * lengths[-1]))
        if longer > _LONGEST * n:
            return np.array(lengths, np.int32)
        lengths.append(longer)


def _standardising(lengths: Array, n: int) -> Array:
    """Return the factors that give a stretch's sum the variance of that of half the record."""
    return np.asarray(n / (2 * np.sqrt(lengths * (n - lengths + 0.0))))


def _with_ends(sums: Array) -> Array:
    """Put the sums of no rows and of all, which are zero, around (B, K, n - 1) sums."""
    return np.pad(sums, [(0, 0), (0, 0), (1, 1)])


class Episodes(NamedTuple):
    """Every stretch that has one of some lengths, and starts at one of some splits."""

    lengths: Array
    factors: Array
    """Of the sum over a stretch of each length. They are negative if a fall is sought."""
    first: int
    last: int

    @classmethod
    def of(cls, question: Question, n: int, weight: float = 1.0) -> Episodes:
        lengths = episode_lengths(n)
        first, last = question.splits(n)
        factors = (question.sign or 1) * weight * _standardising(lengths, n)
        return cls(lengths, factors, first, last)

    def scan(self, sums: Array, reduce: Reduction) -> tuple[Array, Array]:
        """Return, for each start, the best stretch's value and its length. Each is (B, n - 1).

        `sums` are the (B, K, n - 1) sums of centred scores up to each split.
        """
        batch, _, splits = sums.shape
        sums = _with_ends(sums)
        values = np.zeros((batch, splits))
        lengths = np.full((batch, splits), SHORTEST)
        for length, factor in zip(self.lengths.tolist(), self.factors.tolist(), strict=True):
            end = min(self.last, splits + 1 - length) + 1
            if end <= self.first:
                break
            within = sums[..., self.first + length : end + length] - sums[..., self.first : end]
            found = reduce(within * factor)
            starts = slice(self.first - 1, end - 1)
            np.copyto(lengths[:, starts], length, where=found > values[:, starts])
            np.maximum(values[:, starts], found, out=values[:, starts])
        return values, lengths


class Stretch(NamedTuple):
    """One episode in each sample. Each array is (B,)."""

    starts: Array
    stops: Array
    values: Array
    """How well it fits."""


def best_episodes(scores: Array, question: Question, reduce: Reduction) -> Stretch:
    """Return the stretch that stands out most in each sample's (B, n, K) scores."""
    n = scores.shape[1]
    episodes = Episodes.of(question, n)
    values, lengths = episodes.scan(partial_sums(scores), reduce)
    starts = np.clip(values.argmax(axis=1) + 1, episodes.first, episodes.last)
    stops = np.minimum(starts + lengths[np.arange(len(starts)), starts - 1], n)
    return refined(scores, question, reduce, starts, stops)


def refined(
    scores: Array, question: Question, reduce: Reduction, starts: Array, stops: Array
) -> Stretch:
    """Move each end in turn to its best row, since the scan tries only some lengths."""
    n = scores.shape[1]
    sums = _with_ends(partial_sums(scores)) * (question.sign or 1)
    rows = np.arange(n + 1)

    def best_other_end(fixed: Array, side: int, allowed: Array, own: Array) -> tuple[Array, Array]:
        lengths = side * (rows - fixed[:, None])
        within = side * (sums - np.take_along_axis(sums, fixed[:, None, None], axis=2))
        found = reduce(within * _standardising(lengths.clip(1, n - 1), n)[:, None])
        found = np.where(allowed & (lengths >= SHORTEST), found, 0)
        best = found.max(axis=1)
        return np.where(best > 0, found.argmax(axis=1), own), best

    may_start = np.pad(question.allowed(n), 1)
    for _ in range(2):
        starts, _ = best_other_end(stops, -1, may_start, starts)
        stops, best = best_other_end(starts, 1, rows > 0, stops)
    # Rows that differ from the very start are found as a stretch from the second row on.
    ends = np.full(len(starts), n)
    late, of_late = best_other_end(ends, -1, may_start, starts)
    lasts = of_late > best
    return Stretch(
        np.where(lasts, late, starts), np.where(lasts, ends, stops), np.maximum(best, of_late)
    )


def squares_of(sign: int = 0) -> Reduction:
    """Return the reduction of least squares. With a sign, only positive sums count."""

    def reduce(sums: Array) -> Array:
        counted = np.maximum(sums, 0) if sign else sums
        return np.asarray((counted * counted).sum(axis=1))

    return reduce


def rows_within(starts: Array, stops: Array, n: int) -> Array:
    """Return (B, n, 1) flags for the rows of each sample's episode."""
    rows = np.arange(n)[:, None]
    return np.asarray((starts[:, None, None] <= rows) & (rows < stops[:, None, None]))
