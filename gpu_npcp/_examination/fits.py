"""Levels, lines and curves, by least squares in AR(1) noise."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpu_npcp._arrays import Array


class Shape(NamedTuple):
    edges: Array
    """The ends of the segments, from 0 to n."""
    degree: int = 0
    """The degree of a polynomial that all segments share: 0 for levels, 1 for steps on one slope.
    """
    joined: Array | None = None
    """If each segment has a line of its own, which breaks are bends with no jump."""

    @property
    def tilts(self) -> bool:
        return self.degree > 0 or self.joined is not None

    @property
    def only_bends(self) -> bool:
        """Whether it is an unbroken line with several bends."""
        return self.joined is not None and len(self.joined) > 1 and bool(self.joined.all())

    @property
    def jumps(self) -> Array:
        return self.edges[1:-1] if self.joined is None else self.edges[1:-1][~self.joined]

    @property
    def parameters(self) -> int:
        slopes = 0 if self.joined is None else len(self.edges) - 1
        return 1 + len(self.jumps) + self.degree + slopes


class Fit(NamedTuple):
    values: Array
    line: Array
    curve: Array
    """The straight part of the shared polynomial, and the rest of it."""


def whitened(values: Array, rho: float, starts: Array | int = 0) -> Array:
    """Return the innovations along the last axis, of noise that begins anew at `starts`."""
    if not rho:
        return values
    found = values.copy()
    found[..., 1:] -= rho * values[..., :-1]
    found[..., starts] = values[..., starts] * np.sqrt(1 - rho * rho)
    return found


def piecewise(values: Array, times: Array, shape: Shape, rho: float) -> Array:
    """Fit (K, n) values. The unknowns are each segment's heights at its two ends.

    A level has one unknown for both, and joined lines share one, so the equations are banded.
    """
    from scipy.linalg.lapack import dpbsv

    starts = shape.edges[:-1]
    sizes = shape.edges[1:] - shape.edges[:-1]
    if shape.joined is None and not rho:
        return (np.add.reduceat(values, starts, axis=1) / sizes).repeat(sizes, axis=1)
    left = right = np.arange(len(sizes))
    along = np.zeros(len(times))
    inner = starts[1:]
    if shape.joined is not None:
        right = np.cumsum([1, *(2 - shape.joined)])
        left = right - 1
        knots = times[np.maximum(shape.edges - 1, 0)]
        along = (times - knots[:-1].repeat(sizes)) / (np.diff(knots) + 1e-300).repeat(sizes)
    # An innovation involves its segment's two heights, and at a start the last height before.
    terms = whitened(np.array([1 - along, along, 0 * along]), rho)
    terms[0, inner] = 1 - along[inner]
    terms[1, inner] = along[inner]
    terms[2, inner] = -rho
    unknowns = np.array([left, right, np.append(0, right[:-1])])
    products = np.add.reduceat(terms[:, None] * terms, starts, axis=2)
    below = unknowns[:, None] - unknowns
    count = right[-1] + 1
    places = (below * count + unknowns)[below >= 0]
    band = np.bincount(places, products[below >= 0], 3 * count).reshape(3, count)
    band[0] = band[0] * (1 + 1e-13) + 1e-13
    sums = np.add.reduceat(terms[:, None] * whitened(values, rho), starts, axis=2)
    wanted = np.zeros((count, len(values)))
    np.add.at(wanted, unknowns, sums.swapaxes(1, 2))
    heights = dpbsv(band[:count], wanted, lower=1)[1].T
    low, high = (heights[:, each].repeat(sizes, axis=1) for each in (left, right))
    return low + (high - low) * along


def fit(values: Array, times: Array, shape: Shape, rho: float = 0) -> Fit:
    """Fit (n,) values."""
    if not shape.degree:
        return Fit(piecewise(values[None], times, shape, rho)[0], np.zeros(1), np.zeros(1))
    scaled = 2 * (times - times[0]) / (times[-1] - times[0] + 1e-300) - 1
    columns = np.empty((1 + shape.degree, len(values)))
    columns[0] = values
    columns[1] = scaled
    for power in range(2, shape.degree + 1):
        np.multiply(columns[power - 1], scaled, out=columns[power])
    rest = columns - piecewise(columns, times, shape, rho)
    white = whitened(rest, rho)
    products = white[1:] @ white.T
    ridge = np.eye(shape.degree) * (1e-14 * np.trace(products[:, 1:]) + 1e-20)
    sizes = np.linalg.solve(products[:, 1:] + ridge, products[:, 0])
    return Fit(values - rest[0] + sizes @ rest[1:], sizes[0] * scaled, sizes[1:] @ columns[2:])
