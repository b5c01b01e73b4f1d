"""What one more break would explain, at every row of every segment at once."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._examination.fits import whitened
from gpu_npcp._maths.evidence import FLOOR, Noises, Shapes, likelihood_ratios, tails_of_all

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

        remaining = edges[1:].repeat(self._sizes) - np.arange(float(edges[-1]))
        floor = 1e-12 * self.lengths  # what rounding leaves of a sum of squares that should be zero
        if times is None and not rho:
            self._basis.append(np.sqrt(1 / self.lengths))
            self._shapes = Shapes(rho, remaining * (1 - remaining / self.lengths) + floor)
            return
        self._add_to_basis(np.ones(edges[-1]))
        rises = knots = None
        if times is not None:
            times = times - times[self._starts].repeat(self._sizes)
            times = times / (times[edges[1:] - 1] + 1e-300).repeat(self._sizes)
            self._add_to_basis(times)
            rises = whitened(times, rho)
            knots = (1 - rho) * np.append(0, times[:-1])
        shapes = Shapes(rho, floor, rises, knots)
        of_basis = shapes.products(np.array(self._basis), self._tails)
        steps = 1 + (1 - rho) ** 2 * (remaining - 1) - (of_basis[0] ** 2).sum(axis=0)
        steps = np.abs(steps) + floor
        self._shapes = shapes._replace(steps=steps)
        if rises is not None:
            step, bend = shapes.products(rises, self._tails)
            mixed = step - knots * (rho + (1 - rho) * remaining)
            mixed -= (of_basis[0] * of_basis[1]).sum(axis=0)
            bends = bend - knots * (self._tails(rises) - knots * remaining)
            bends = np.abs(bends - (of_basis[1] ** 2).sum(axis=0)) + floor
            overlaps = mixed / steps
            beyond = np.abs(bends - mixed * overlaps) + floor
            self._shapes = Shapes(rho, steps, rises, knots, bends, overlaps, beyond)

    def sums(self, values: Array) -> Array:
        """Give each row the sum over its segment."""
        found = np.add.reduceat(values, self._starts, axis=-1)
        return found if len(self._sizes) == 1 else found.repeat(self._sizes, axis=-1)

    def _tails(self, values: Array) -> Array:
        """Sum from each row to the end of its segment."""
        found = tails_of_all(values)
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

    def _gains(self, residuals: Array) -> list[Array]:
        return self._shapes.gains(self._shapes.products(residuals, self._tails))

    def gains(self, values: Array) -> list[Array]:
        """Return the squares that a step explains; and under lines a bend, and both."""
        return self._gains(self._residuals(whitened(values, self._rho, self._starts)))

    def ratios(self, values: Array) -> list[Array]:
        """Return twice the log of each shape's likelihood ratio. A second parameter costs log n."""
        residuals = self._residuals(whitened(values, self._rho, self._starts))
        squares = self.sums(residuals * residuals) + len(self.lengths) * FLOOR
        ratios = [likelihood_ratios(each / squares, self._free) for each in self._gains(residuals)]
        return [*ratios[:BOTH], *(each - math.log(len(self.lengths)) for each in ratios[BOTH:])]

    @property
    def _free(self) -> Array:
        return np.minimum(2.0 * len(self._basis) - self.lengths, -1)

    def noises(
        self, members: Array, innovations: Array, handicaps: Sequence[float], following: Array
    ) -> Noises:
        """Describe the `ratios` of a scan of one segment, less the handicaps, for permutations."""
        n = len(self.lengths)
        rho, *arrays = self._shapes
        narrow: Any = (None if each is None else each.astype(np.float32) for each in arrays)  # type: ignore[attr-defined]
        basis = [] if self._shapes.rises is None else self._basis
        all_handicaps = np.full(BOTH + 1, np.inf, np.float32)
        all_handicaps[: len(handicaps)] = handicaps
        all_handicaps[BOTH] += math.log(n)
        return Noises(
            members=members,
            innovations=innovations,
            basis=np.array(basis, np.float32).reshape(-1, n),
            shapes=Shapes(rho, *narrow),
            free=float(self._free[0]),
            handicaps=all_handicaps,
            following=following,
        )


def allowed(edges: Array, min_size: int) -> Array:
    """Return which rows a break could come before, and leave enough rows on each side."""
    is_allowed = np.ones(edges[-1] + 1, bool)
    is_allowed.put(edges[:, None] + np.arange(1 - min_size, min_size), False, mode="clip")
    return is_allowed[:-1]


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
    is_kept = np.ones(len(edges), bool)
    is_kept[taken] = False
    return edges[is_kept], taken, slice(first - 1, first - 1 + len(edges[taken]))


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
    if len(heights) == 1:
        return edges[::2] if heights[0] <= bar else edges
    order = np.concatenate([[len(edges)], heights.argsort(kind="stable").argsort(), [len(edges)]])
    weak = (heights <= bar) & (order[1:-1] < np.minimum(order[:-2], order[2:]))
    return np.concatenate([edges[:1], edges[1:-1][~weak], edges[-1:]])
