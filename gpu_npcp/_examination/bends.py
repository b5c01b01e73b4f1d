"""Finds where an unbroken line bends."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gpu_npcp._arrays import Array

_PLACES = 150
"""A bend is sought among so many places at most. It is dated on the rows when it is tested."""


def bent_lines(values: Array, times: Array, min_size: int) -> Iterator[Array]:
    """Yield the edges of the line that fits best with one bend, then with two, and so on.

    After a bend is added, each in turn moves to its best place, until none moves.
    """
    n = len(values)
    starts = np.unique(np.linspace(0, n, min(n, _PLACES), endpoint=False).astype(np.intp))
    sizes = np.diff(starts, append=n)
    scaled = (times - times[0]) / (times[-1] - times[0] + 1e-300)
    middles, means = np.add.reduceat([scaled, values], starts, axis=1) / sizes
    weights = np.sqrt(sizes)
    hinges = np.maximum(middles - scaled[np.maximum(starts - 1, 0), None], 0) * weights

    def best_beside(others: list[int]) -> int:
        basis = np.linalg.qr(np.vstack([weights, hinges[[0, *others]]]).T)[0]
        free = hinges - hinges @ basis @ basis.T
        gains = (free @ (means * weights)) ** 2 / ((free * free).sum(axis=1) + 1e-12)
        nearest = np.abs(starts[:, None] - [0, *starts[others], n]).min(axis=1)
        return int(np.where(nearest >= min_size, gains, -1).argmax())

    knots: list[int] = []
    while added := best_beside(knots):
        knots.append(added)
        for _ in range(2 * len(knots) * (len(knots) - 1)):
            knots = [*knots[1:], best_beside(knots[1:])]
        yield np.array([0, *np.sort(starts[knots]), n])
