"""What one more break would explain, at every row of every segment at once."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._examination.fits import whitened
from gpu_npcp._examination.noise import FLOOR

STEP, BEND, BOTH = range(3)


class Scan:
    """Segments are levels, or with `times` lines, in AR(1) noise that begins anew in each.

    Entry k of a result is for a break before row k.
    """

    def __init__(self, edges: Array, times: Array | None, rho: float) -> None:
        self._starts = edges[:-1]
        self._sizes = edges[1:] - edges[:-1]
        self._rho = rho
        self.lengths = self._sizes.repeat(self._sizes)
        self._basis: list[Array] = []
        self._rises: Array | None = None
        remaining = edges[1:].repeat(self._sizes) - np.arange(float(edges[-1]))
        floor = 1e-12 * self.lengths  # what rounding leaves of a sum of squares that should be zero
        if times is None and not rho:
            self._basis.append(np.sqrt(1 / self.lengths))
            self._steps = remaining * (1 - remaining / self.lengths) + floor
            return
        self._add_to_basis(np.ones(edges[-1]))
        if times is not None:
            times = times - times[self._starts].repeat(self._sizes)
            times = times / (times[edges[1:] - 1] + 1e-300).repeat(self._sizes)
            self._add_to_basis(times)
            self._rises = whitened(times, rho)
            self._knots = (1 - rho) * np.append(0, times[:-1])
        shapes = self._products(np.array(self._basis))
        steps = 1 + (1 - rho) ** 2 * (remaining - 1) - (shapes[0] ** 2).sum(axis=0)
        self._steps = np.abs(steps) + floor
        rises = self._rises
        if rises is not None:
            step, bend = self._products(rises)
            knots = self._knots
            mixed = step - knots * (rho + (1 - rho) * remaining)
            mixed -= (shapes[0] * shapes[1]).sum(axis=0)
            bends = bend - knots * (self._tails(rises) - knots * remaining)
            self._bends = np.abs(bends - (shapes[1] ** 2).sum(axis=0)) + floor
            self._overlap = mixed / self._steps
            self._beyond = np.abs(self._bends - mixed * self._overlap) + floor

    def sums(self, values: Array) -> Array:
        """Give each row the sum over its segment."""
        found = np.add.reduceat(values, self._starts, axis=-1)
        return found if len(self._sizes) == 1 else found.repeat(self._sizes, axis=-1)

    def _tails(self, values: Array) -> Array:
        """Sum from each row to the end of its segment."""
        found = values[..., ::-1].cumsum(axis=-1)[..., ::-1]
        starts = self._starts[1:]
        if starts.size:
            found[..., : starts[-1]] -= found[..., starts].repeat(self._sizes[:-1], axis=-1)
        return found

    def _add_to_basis(self, column: Array) -> None:
        column = self._residuals(whitened(column, self._rho, self._starts))
        self._basis.append(column / np.sqrt(self.sums(column * column) + 1e-300))

    def _residuals(self, values: Array) -> Array:
        for unit in self._basis:
            values = values - unit * self.sums(unit * values)
        return values

    def _products(self, values: Array) -> list[Array]:
        """Multiply by the innovations of a step at each row, and under lines of a bend."""
        tails = self._tails(values)
        rho = self._rho
        found = [(1 - rho) * tails + rho * values if rho else tails]
        if self._rises is not None:
            found.append(self._tails(self._rises * values) - self._knots * tails)
        return found

    def _gains(self, residuals: Array) -> list[Array]:
        step, *bend = self._products(residuals)
        found = [step * step / self._steps]
        if bend:
            rest = bend[0] - self._overlap * step
            found += [bend[0] ** 2 / self._bends, found[0] + rest * rest / self._beyond]
        return found

    def gains(self, values: Array) -> list[Array]:
        """Return the squares that a step explains; and under lines a bend, and both."""
        return self._gains(self._residuals(whitened(values, self._rho, self._starts)))

    def ratios(self, values: Array) -> list[Array]:
        """Return twice the log of each shape's likelihood ratio. A second parameter costs log n."""
        residuals = self._residuals(whitened(values, self._rho, self._starts))
        squares = self.sums(residuals * residuals) + len(self.lengths) * FLOOR
        return self._ratios([each / squares for each in self._gains(residuals)])

    def ratios_of_noise(self, innovations: Array) -> list[Array]:
        """Return the same more quickly, for one segment's innovations with a mean of 0 and a norm
        of 1.
        """
        if self._rises is not None:
            innovations = self._residuals(innovations)
        return self._ratios(self._gains(innovations))

    def _ratios(self, shares: list[Array]) -> list[Array]:
        free = np.minimum(2 * len(self._basis) - self.lengths, -1).astype(shares[0].dtype)
        for each in shares:
            np.subtract(1, each, out=each)
            np.log(np.maximum(each, FLOOR, out=each), out=each)
            each *= free
        return [*shares[:BOTH], *(each - math.log(len(free)) for each in shares[BOTH:])]

    def in_single_precision(self) -> Scan:
        self._basis = [each.astype(np.float32) for each in self._basis]
        for name, each in vars(self).items():
            if isinstance(each, np.ndarray) and each.dtype == np.float64:
                setattr(self, name, each.astype(np.float32))
        return self


def allowed(edges: Array, min_size: int) -> Array:
    """Return which rows a break could come before, and leave enough rows on each side."""
    rows = np.arange(edges[-1])
    sizes = edges[1:] - edges[:-1]
    nearest = np.minimum(rows - edges[:-1].repeat(sizes), edges[1:].repeat(sizes) - rows)
    return nearest >= min_size


def first_edges(values: Array, min_size: int) -> Array:
    """Return edges with a break at each difference that is larger than those near it."""
    from scipy.ndimage import maximum_filter1d

    n = len(values)
    steps = np.abs(np.diff(values, prepend=0)) + 1e-9 * np.random.default_rng(0).random(n)
    inside = allowed(np.array([0, n]), min_size)
    steps[~inside] = 0
    rows = np.flatnonzero((steps == maximum_filter1d(steps, 2 * min_size - 1)) & inside)
    return np.concatenate([[0], rows, [n]])


def peaks(profile: Array, edges: Array) -> tuple[Array, Array]:
    """Return the highest value of a profile in each segment, and its row."""
    highest = np.maximum.reduceat(profile, edges[:-1])
    rows = np.flatnonzero(profile == highest.repeat(edges[1:] - edges[:-1]))
    return highest, rows[rows.searchsorted(edges[:-1])]


def without_every_other(edges: Array, first: int) -> tuple[Array, slice, slice]:
    """Take out the edges from `first` (1 or 2) on. Return the rest, which were taken, and which
    segments they lay in.
    """
    taken = slice(first, len(edges) - 1, 2)
    return np.delete(edges, taken), taken, slice(first - 1, first - 1 + len(edges[taken]))


def redate(edges: Array, profiles_of: Callable[[Array], Array]) -> tuple[Array, ...]:
    """Move each edge to the highest peak of any of the (K, n) profiles between its neighbours.

    Return the edges, and for each inner one its height, how many rows are about as likely, and
    which profile it is on.
    """
    edges = edges.copy()
    heights, widths, best = np.zeros((3, len(edges)))
    for first in (1, 2)[: len(edges) - 2]:
        rest, taken, segments = without_every_other(edges, first)
        profiles = profiles_of(rest)
        profile = profiles.max(axis=0).clip(-1e300)
        highest, rows = peaks(profile, rest)
        likelihoods = np.exp(np.maximum(profile - highest.repeat(rest[1:] - rest[:-1]), -60) / 2)
        edges[taken] = rows[segments]
        heights[taken] = highest[segments]
        widths[taken] = np.add.reduceat(likelihoods, rest[:-1])[segments]
        best[taken] = profiles[:, edges[taken]].argmax(axis=0)
    return edges, heights[1:-1], widths[1:-1], best[1:-1]


def without_the_weak(edges: Array, heights: Array, bar: float) -> Array:
    """Drop the edges whose evidence is at or under a bar.

    Of two neighbours, drop only the weaker.
    """
    order = np.concatenate([[len(edges)], heights.argsort(kind="stable").argsort(), [len(edges)]])
    weak = (heights <= bar) & (order[1:-1] < np.minimum(order[:-2], order[2:]))
    return np.delete(edges, 1 + np.flatnonzero(weak))
