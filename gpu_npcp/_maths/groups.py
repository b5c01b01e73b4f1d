"""Sums, means and medians within groups of rows, such as seasons or segments."""

from __future__ import annotations

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.features.base import centred


class Groups:
    """The rows of B samples, grouped within each by (B, n) non-negative codes.

    Methods take (B, n, K) values. Each row gets its group's result, if only by broadcasting.
    """

    def __init__(self, codes: Array) -> None:
        self.codes, (batch, n) = codes, codes.shape
        small = codes.astype(np.uint16) if codes.max() < 1 << 16 else codes  # which sorts faster
        self.order = (small.argsort(axis=1, kind="stable") + n * np.arange(batch)[:, None]).ravel()
        """The rows of all the samples, group by group, each in time order."""
        ordered, first = codes.ravel()[self.order], np.empty(codes.size, bool)
        first[1:], first[::n] = ordered[1:] != ordered[:-1], True
        self._starts, self._whole = first.nonzero()[0], not codes.any()
        self._sizes = np.append(self._starts[1:], codes.size) - self._starts
        self.position, self._index = np.empty((2, batch, n), np.intp)
        """Of each row in `order`."""
        self.position.ravel()[self.order] = np.arange(codes.size)
        self._index.ravel()[self.order] = first.cumsum() - 1
        self.sizes = self._sizes[self._index]
        self.places = self.position - self._starts[self._index]
        """How many rows of its group come before each."""
        self.counts = first.reshape(batch, n).sum(axis=1)
        """(B,): the number of groups."""

    def _ordered(self, values: Array) -> Array:
        return values.reshape(self.order.size, -1).take(self.order, axis=0)

    def means(self, values: Array) -> Array:
        sums = np.add.reduceat(self._ordered(values), self._starts)
        return (sums / self._sizes[:, None]).take(self._index, axis=0)

    def centred(self, values: Array) -> Array:
        """Remove the means. A constant group becomes exactly zero."""
        if self._whole:
            return centred(values)
        firsts = self.order[self._starts][self._index]
        shifted = values - values.reshape(self.order.size, -1).take(firsts, axis=0)
        shifted -= self.means(shifted)
        return shifted

    def varies(self, values: Array) -> Array:
        ordered = self._ordered(values)
        low, high = (each.reduceat(ordered, self._starts) for each in (np.minimum, np.maximum))
        return (low < high).take(self._index, axis=0)

    def medians(self, values: Array) -> Array:
        if self._whole:
            middles = np.sort(values, axis=1)[:, (values.shape[1] - np.array([1, 0])) // 2]
            return (middles / 2).sum(axis=1, keepdims=True)
        flat = values.reshape(self.order.size, -1)
        middles = self._starts + (self._sizes - [[1], [0]]) // 2
        found = np.empty((len(self._starts), flat.shape[1]))
        for j, column in enumerate(flat.T):
            found[:, j] = (column[np.lexsort((column, self._index.ravel()))[middles]] / 2).sum(0)
        return found.take(self._index, axis=0)

    def running(self, values: Array) -> Array:
        """Sum (B, n) values over the rows of each one's group that come before it."""
        ordered = values.ravel()[self.order].reshape(values.shape)
        before = (ordered.cumsum(axis=1) - ordered).ravel()
        return before[self.position] - before[self._starts][self._index]

    def strata(self) -> Array:
        """Return `Draws.strata`."""
        batch, n = self.codes.shape
        parts = self.order.reshape(batch, n) % n, self._starts[self._index] % n, self.places
        return np.stack(parts, axis=1, dtype=np.int32)
