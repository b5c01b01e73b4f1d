"""The directions along which half-spaces are taken."""

from __future__ import annotations

import functools

import numpy as np

from gpu_npcp._arrays import Array


def default_count(d: int) -> int:
    return {2: 8, 3: 32}.get(d, 16 * d)


@functools.lru_cache(8)
def spread_directions(d: int, m: int) -> Array:
    """Return m unit vectors spread over the half of the sphere where the first entry is >= 0."""
    if d == 2:
        directions = _on_half_circle(m)
    elif d == 3:
        directions = _on_hemisphere(m)
    else:
        directions = _low_discrepancy(d, m)
    directions.flags.writeable = False
    return directions


def _on_half_circle(m: int) -> Array:
    # The angles are -pi/2 + pi l/m. Taking the cosine as a sine makes the axes exact, and the two
    # entries of a diagonal equal.
    steps = 2 * np.arange(1, m + 1) - m
    return np.sin(np.pi / 2 * (np.column_stack([m - np.abs(steps), steps]) / m))


def _on_hemisphere(m: int) -> Array:
    """A Fibonacci lattice: equal steps in height, and the golden angle between neighbours."""
    index = np.arange(m)
    height = (index + 0.5) / m
    radius = np.sqrt(1 - height**2)
    angle = index * np.pi * (3 - np.sqrt(5))
    return np.column_stack([height, radius * np.cos(angle), radius * np.sin(angle)])


def _low_discrepancy(d: int, m: int) -> Array:
    """The axes, then a Kronecker sequence carried to the sphere by the normal quantile.

    With fewer than 2 d directions the axes are left out, since they would crowd out the
    directions that see every column.
    """
    from scipy.special import ndtri

    axes = np.eye(d) if m >= 2 * d else np.empty((0, d))
    index = np.arange(1, m - len(axes) + 1)
    points = ndtri(np.outer(index, np.sqrt(_primes(d))) % 1)
    points *= np.sign(points[:, :1]) / np.linalg.norm(points, axis=1, keepdims=True)
    return np.vstack([axes, points])


def _primes(count: int) -> list[int]:
    primes: list[int] = []
    candidate = 2
    while len(primes) < count:
        if all(candidate % prime for prime in primes):
            primes.append(candidate)
        candidate += 1
    return primes


def safe_length(directions: Array) -> Array:
    """Shrink each direction by a power of two, which is exact, so that no projection overflows."""
    _, exponents = np.frexp(np.abs(directions).max(axis=1, keepdims=True))
    return np.ldexp(directions, -exponents - directions.shape[1].bit_length())
