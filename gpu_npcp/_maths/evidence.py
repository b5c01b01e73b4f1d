"""The evidence for one more change in the series of `examine`, and how many series are pooled."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpu_npcp._arrays import Array

FLOOR = 1e-14
"""Series are scaled to about 1, so a variance below this is an error of arithmetic."""
_TAIL = 1e-4


class Shapes(NamedTuple):
    """What a step and a bend before each row are, beyond the levels or lines of the segments.

    They are in AR(1) noise. The last five arrays are given only under lines.
    """

    rho: float
    steps: Array
    """The sum of squares of each step."""
    rises: Array | None = None
    knots: Array | None = None
    """The innovations of a bend are `rises`, less its own knot."""
    bends: Array | None = None
    overlaps: Array | None = None
    beyond: Array | None = None
    """A bend's sum of squares, its regression on the step, and the squares which that leaves."""

    def gains(self, products: Sequence[Array]) -> list[Array]:
        """Turn `products` into the squares that a step explains; under lines a bend, and both."""
        step, *bend = products
        found = [step * step / self.steps]
        if bend:
            rest = bend[0] - self.overlaps * step
            found += [bend[0] ** 2 / self.bends, found[0] + rest * rest / self.beyond]
        return found

    def products(self, values: Array, tails: Callable[[Array], Array]) -> list[Array]:
        """Multiply by the innovations of a step at each row, and under lines of a bend."""
        sums = tails(values)
        rho = self.rho
        found = [(1 - rho) * sums + rho * values if rho else sums]
        if self.rises is not None:
            found.append(tails(self.rises * values) - self.knots * sums)
        return found


def tails_of_all(values: Array) -> Array:
    """Sum from each row to the last."""
    return values[..., ::-1].cumsum(axis=-1)[..., ::-1]


def likelihood_ratios(shares: Array, free: Array | float) -> Array:
    """Turn shares of the squares, in place, into twice the logs. `free` is minus the free rows."""
    np.subtract(1, shares, out=shares)
    np.log(np.maximum(shares, FLOOR, out=shares), out=shares)
    shares *= free
    return shares


class KindOfSeries(NamedTuple):
    """Series whose evidence is pooled."""

    members: list[int]
    worth: float
    """The weight of each, which is lower if they are correlated."""
    penalty: float
    of_sum: tuple[float, float] = (0.0, math.inf)
    """The factor of the plain sum of their evidence, and what is then taken from it, if that sum is
    tested too. It sees a slight change in many. See `scale_of_sum`."""

    @property
    def floor(self) -> float:
        """Below this a series' evidence counts little, so that the noise of many adds little."""
        return 2 * math.log(len(self.members))

    def summed(self, ratios: Array) -> Array:
        """Reduce the (all series, ...) evidence to that for a change in many of the members."""
        factor, offset = self.of_sum
        return np.asarray(ratios[self.members].sum(axis=0) * factor - offset)

    def pooled(self, ratios: Array) -> Array:
        """Reduce it to that for a change in a few or in many."""
        own = ratios[self.members]
        count = len(self.members)
        if count == 1:
            return np.asarray(own[0] - self.penalty)
        own = np.maximum(own - self.floor, own / (2 * count), out=own)
        found = np.maximum(own.sum(axis=0) * self.worth, own.max(axis=0))
        if self.of_sum[0]:
            found = np.maximum(found, self.summed(ratios))
        return np.asarray(found - self.penalty)


def scale_of_sum(count: int, worth: float) -> tuple[float, float]:
    """Return the line that puts a sum of so many chi-squares on the scale of a single one.

    By Satterthwaite's rule, the sum times its `worth` has fewer degrees of freedom. The line gives
    both laws the same tail, and the same slope of its logarithm, about where a search rejects.
    """
    from scipy.special import chdtri

    freedom = max(count * worth, 1)
    quantile = float(chdtri(freedom, _TAIL))
    slope = min(1 - (freedom - 2) / quantile, 1)
    return slope * worth, slope * quantile - float(chdtri(1, _TAIL))


class Noises(NamedTuple):
    """K series with the same rows, form and noise, as one segment. Its arrays are float32."""

    members: Array
    innovations: Array
    """(K, rows), each with a mean of 0 and a norm of 1."""
    basis: Array
    """(2, rows) under lines, and otherwise (0, rows)."""
    shapes: Shapes
    free: float
    handicaps: Array
    """What is taken from the evidence for a step, a bend and both. It is infinite for one that is
    not tested."""
    following: Array
    """For each position, the row whose evidence it gets, or -1 for none."""


class Permuting(NamedTuple):
    """A replicate is the peak of the pooled evidence, with all series permuted alike."""

    noises: Sequence[Noises]
    kinds: Sequence[KindOfSeries]

    @property
    def series(self) -> int:
        return sum(len(each.members) for each in self.kinds)


def own_orders(orders: Array, rows: int) -> Array:
    """Cut (any, positions) permutations down to permutations of fewer rows."""
    return orders if rows == orders.shape[1] else orders[orders < rows].reshape(-1, rows)
