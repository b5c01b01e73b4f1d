"""Finds where an unbroken line bends, and how sure those places are."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gpu_npcp._arrays import Array

_PLACES = 150
"""Bends are sought among so many places at most. No bend can be dated more closely."""
_SWEEPS = 100
"""Of the sampler that dates them."""


class BentLines:
    """A knot is the number of the place before which a line bends."""

    def __init__(self, values: Array, times: Array, spacing: int) -> None:
        self._n = len(values)
        self._spacing = spacing
        places = np.linspace(0, self._n, min(self._n, _PLACES), endpoint=False)
        self.rows = np.unique(places.astype(np.intp))
        sizes = np.diff(self.rows, append=self._n)
        scaled = (times - times[0]) / (times[-1] - times[0] + 1e-300)
        middles, means = np.add.reduceat([scaled, values], self.rows, axis=1) / sizes
        corners = scaled[np.maximum(self.rows - 1, 0), None]
        hinges = np.maximum(middles - corners, 0) * np.sqrt(sizes)
        line = np.linalg.qr(np.array([np.sqrt(sizes), hinges[0]]).T)[0]
        hinges -= hinges @ line @ line.T
        self._products = hinges @ hinges.T
        self._with_values = hinges @ (means * np.sqrt(sizes))
        self._norms = self._products.diagonal().copy()
        distances = np.abs(self.rows - self.rows[:, None])
        self._is_far = np.vstack([distances, np.minimum(self.rows, self._n - self.rows)]) >= spacing
        """From each place to the others, and last from the ends."""

    def _gains(self, others: list[int]) -> Array:
        """Return the squares that these bends and one more explain, for each place of that one."""
        products = self._products[others]
        norms = self._norms
        left = self._with_values
        explained = 0.0
        if others:
            square = products[:, others]
            square.flat[:: len(others) + 1] += 1e-12
            inverse = np.linalg.inv(square)
            sizes = inverse @ left[others]
            explained = left[others] @ sizes
            left = left - sizes @ products
            norms = norms - np.einsum("ij,ij->j", products, inverse @ products)
        is_far = self._is_far[[*others, -1]].all(axis=0)
        return np.where(is_far, explained + left**2 / (np.abs(norms) + 1e-12), -np.inf)

    def _settled(self, knots: list[int]) -> tuple[float, list[int]]:
        """Move each knot in turn to its best place. Return the squares explained, and the knots."""
        unmoved = 0
        for _ in range(2 * len(knots) ** 2):
            gains = self._gains(knots[1:])
            unmoved = unmoved + 1 if gains.argmax() == knots[0] else 1
            knots = [*knots[1:], int(gains.argmax())]
            if unmoved == len(knots):
                break
        return gains.max(), sorted(knots)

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
