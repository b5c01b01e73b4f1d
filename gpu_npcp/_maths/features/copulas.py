"""Dependence as ranks within each stretch show it, whatever happens to the margins."""

from __future__ import annotations

import zlib
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.features.omnibus import pair_products
from gpu_npcp._maths.features.stretches import OfRanks, Stretches
from gpu_npcp._maths.ranks import rank


def untied_ranks(x: Array, seed: int) -> Array:
    """Return (B, n, d) ranks, with ties broken at random: by the seed and by the sample itself."""
    n = x.shape[1]
    ranks = rank(np.ascontiguousarray(x.swapaxes(1, 2)))[0]
    tied = (ranks.sum(axis=2, dtype=np.int64) > n * (n + 1) // 2).any(axis=1)
    for sample in np.flatnonzero(tied):
        own = ranks[sample]
        rng = np.random.default_rng([seed, 2, zlib.crc32(own.astype("<i4").tobytes())])
        own[:] = rank(own + rng.random(own.shape) / 2)[0]
    return ranks.swapaxes(1, 2)


class _OfCopula(OfRanks):
    uses_values = False

    def is_defined(self, x: Array) -> Array:
        return np.count_nonzero(x.min(axis=1) < x.max(axis=1), axis=1) >= 2

    def rows(self, x: Array, lag: int, seed: int) -> Array:
        return untied_ranks(x, seed)


class Spearman(_OfCopula):
    """Spearman's rho, averaged over pairs of columns (Kojadinovic, Quessy and Rohmer 2016)."""

    sure_from = (100, 0)

    @staticmethod
    def reach(n: int) -> float:
        """Return half the width of the ramp that smooths an indicator."""
        return float(n**-0.51)

    @staticmethod
    def _parts(sides: Stretches) -> tuple[Array, Array, float]:
        """Return each row's products over the pairs, each column's partners, and the scale."""
        d = sides.sums.shape[1]
        above = (1 - sides.sums / (sides.size + 1)) * sides.inside
        partners = above.sum(axis=1, keepdims=True) - above
        return (above * partners).sum(axis=1) / 2, partners, 24 / (d * (d - 1))

    def estimate(self, sides: Stretches) -> Array:
        products, _, scale = self._parts(sides)
        return scale * sides.mean(products)

    def influence(self, sides: Stretches, dtype: np.dtype[Any]) -> Array:
        products, partners, scale = self._parts(sides)
        ranks = sides.sums * sides.inside
        steps = sides.size + 1
        by_rank = np.zeros((*ranks.shape[:-1], ranks.shape[-1] + 1))
        np.put_along_axis(by_rank, ranks, partners, axis=-1)
        mass, moment = (
            each.sum(axis=-1, keepdims=True) - each.cumsum(axis=-1)
            for each in (by_rank, by_rank * np.arange(by_rank.shape[-1]) / steps)
        )

        def excess(cut: Array) -> Array:
            """Sum the partners, each times how far its own column's rank lies above the cut."""
            at = np.minimum(cut * steps, sides.size).astype(np.intp)
            return np.take_along_axis(moment, at, -1) - cut * np.take_along_axis(mass, at, -1)

        # The ramp that smooths an indicator is the difference of two such excesses.
        reach = self.reach(sides.whole.shape[1])
        low = np.maximum(ranks / steps - reach, 0)
        high = np.minimum(ranks / steps + reach, 1)
        ramps = ((excess(low) - excess(high)) / (high - low)).sum(axis=1) / sides.size
        return scale * sides.centre(products - ramps)[:, :, None]


class EmpiricalCopula(_OfCopula):
    """At each row of the whole sample (Bücher, Kojadinovic, Rohmer and Segers 2014).

    Values are divided by sqrt(n), so that their squares add up to the mean over the points.
    """

    form = "squares"
    sure_from = (100, 40)

    def count(self, n: int, d: int) -> int:
        return n

    def persistent(self, rows: Array, scores: Array) -> Array:
        return pair_products(2.0 * rows - (rows.shape[1] + 1))

    @staticmethod
    def _compare(sides: Stretches) -> tuple[Array, Array, Array]:
        """Return the ranks, the points in steps of those ranks, and the whole steps below each.

        They are (d, B, splits, 1, span), and twice (d, B, splits, points, 1).
        """
        n = sides.whole.shape[1]
        kind = sides.sums.dtype
        ranks = np.where(sides.inside, sides.sums, kind.type(n + 1)).swapaxes(0, 1)[..., None, :]
        points = np.moveaxis(sides.whole, 2, 0)[:, :, None, :, None] * (sides.size[..., None] + 1)
        return ranks, points / (n + 1), (points // (n + 1)).astype(kind)

    def estimate(self, sides: Stretches) -> Array:
        ranks, _, limits = self._compare(sides)
        below = _count(np.logical_and.reduce(ranks <= limits))[..., 0]
        return below / (sides.size * np.sqrt(sides.whole.shape[1]))

    def influence(self, sides: Stretches, dtype: np.dtype[Any]) -> Array:
        ranks, points, limits = self._compare(sides)
        size = sides.size[..., None]
        below = ranks <= limits
        scale = sides.whole.shape[1] ** -0.5
        reach = (size + 1) / np.sqrt(size)
        columns_below = below.sum(axis=0, dtype=np.uint8 if len(below) < 256 else np.int16)
        jointly = columns_below == len(below)
        out = jointly * dtype.type(scale)
        mean = scale * _count(jointly) / size
        for own, rank_of, point, limit in zip(below, ranks, points, limits, strict=True):
            low = np.maximum(point - reach, 0)
            high = np.minimum(point + reach, size + 1)
            # A rank that equals an end, as it can when the size is a square, is at or below it.
            first, last = (np.minimum(end + 1e-9, size).astype(limit.dtype) for end in (low, high))
            near = (columns_below - own == len(below) - 1) & (rank_of > first) & (rank_of <= last)
            slope = scale * _count(near) / size / ((high - low) / (size + 1))
            out -= own * slope.astype(dtype)
            mean -= slope * limit / size
        out -= mean.astype(dtype)
        out *= sides.inside[:, None]
        return out


def _count(flags: Array) -> Array:
    return flags.view(np.uint8).sum(axis=-1, keepdims=True, dtype=np.uint16)
