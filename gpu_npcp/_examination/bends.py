"""Finds where an unbroken line bends, and how sure those places are."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.outline_loops import Hinges, Loops

_PLACES = 150
"""Bends are sought among so many places at most. No bend can be dated more closely."""
_SWEEPS = 100
"""Of the sampler that dates them."""


class _Places(NamedTuple):
    """What depends only on the times, and so is shared by the columns of a record."""

    rows: Array
    sizes: Array
    bends: Array
    """(places, places): each bend at the means of the rows, weighted by the roots of the sizes."""
    hinges: Hinges


@functools.lru_cache(2)
def _places(times_as_bytes: bytes, spacing: int) -> _Places:
    times = np.frombuffer(times_as_bytes)
    n = len(times)
    rows = np.unique(np.linspace(0, n, min(n, _PLACES), endpoint=False).astype(np.intp))
    sizes = np.diff(rows, append=n)
    scaled = (times - times[0]) / (times[-1] - times[0] + 1e-300)
    middles = np.add.reduceat(scaled, rows) / sizes
    corners = scaled[np.maximum(rows - 1, 0), None]
    bends = np.maximum(middles - corners, 0) * np.sqrt(sizes)
    line = np.linalg.qr(np.array([np.sqrt(sizes), bends[0]]).T)[0]
    bends -= bends @ line @ line.T
    is_far = np.vstack([np.abs(rows - rows[:, None]), np.minimum(rows, n - rows)]) >= spacing
    return _Places(rows, sizes, bends, Hinges(bends @ bends.T, is_far))


class BentLines:
    """A knot is the number of the place before which a line bends."""

    def __init__(self, values: Array, times: Array, spacing: int, loops: Loops) -> None:
        self._n = len(values)
        self._spacing = spacing
        self.rows, sizes, bends, hinges = _places(times.astype(float).tobytes(), spacing)
        means = np.add.reduceat(values, self.rows) / sizes
        self._gains = functools.partial(loops.bend_gains, hinges, bends @ (means * np.sqrt(sizes)))

    def _settled(self, knots: list[int]) -> tuple[float, list[int]]:
        """Move each knot in turn to its best place. Return the squares explained, and the knots."""
        unmoved = 0
        for _ in range(2 * len(knots) ** 2):
            gains = self._gains(knots[1:])
            best = int(gains.argmax())
            unmoved = unmoved + 1 if best == knots[0] else 1
            knots = [*knots[1:], best]
            if unmoved == len(knots):
                break
        return gains[best], sorted(knots)

    def best_edges(self) -> Iterator[Array]:
        """Yield the edges of the line that fits best with one bend, then with two, and so on.

        Each is sought from the one before, and from bends that are evenly spaced.
        """
        knots: list[int] = []
        while (len(knots) + 3) * self._spacing <= self._n:
            gains = self._gains(knots)
            if not np.isfinite(gains.max()):
                return
            even = np.linspace(0, len(self.rows), len(knots) + 3)[1:-1].astype(int).tolist()
            _, knots = max(map(self._settled, ([*knots, int(gains.argmax())], even)))
            yield np.array([0, *self.rows[knots], self._n])

    def chances(self, edges: Array, variance: float) -> Array:
        """Return the (bends, places) law of each bend's place, wherever the others may be.

        It is found by Gibbs sampling, for noise of this long-run variance.
        """
        knots = np.abs(self.rows - edges[1:-1, None]).argmin(axis=1).tolist()
        found = np.zeros((len(knots), len(self.rows)))
        for draws in np.random.default_rng(0).random((_SWEEPS, len(knots))):
            for at, draw in enumerate(draws):
                gains = self._gains(knots[:at] + knots[at + 1 :])
                low, high = [0, *knots, len(self.rows)][at : at + 3 : 2]
                gains[:low] = gains[high:] = -np.inf
                if not np.isfinite(gains.max()):  # the test left its neighbours no room to move
                    gains[knots[at]] = 0
                likelihoods = np.exp((gains - gains.max()) / (2 * variance))
                found[at] += likelihoods / likelihoods.sum()
                knots[at] = int(likelihoods.cumsum().searchsorted(draw * likelihoods.sum()))
        return found / _SWEEPS
