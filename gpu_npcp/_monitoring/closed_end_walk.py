"""Follows a closed-end detector along the rows.

`_maths/detectors/closed_end.py` has the formulas.
"""

from __future__ import annotations

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._backends.threads import even_slices
from gpu_npcp._maths.detectors.closed_end import DETECTORS, Weights, at_or_below

_WORD = 64
_FLAGS_AT_ONCE = 1 << 24


class ClosedEndWalk:
    """Holds the sums that let each new row cost O(k). They are whole numbers, and exact."""

    def __init__(self, learning: Array, horizon: int, detector: str, gamma: float) -> None:
        m, d = learning.shape
        self._m = m
        self._k = m
        self._detector = DETECTORS[detector]
        self._weights = Weights.of(self._detector, m, horizon, gamma)
        self._dating_weights = Weights.of(DETECTORS["S"], m, horizon, gamma)
        self._learned = np.zeros(m + horizon, np.int64)
        """C_m(q)"""
        for part in even_slices(m, _FLAGS_AT_ONCE // m):
            self._learned[part] = at_or_below(learning, learning[part]).sum(axis=1)
        self._counts = self._learned.copy()
        """C_k(q)"""
        self._own, self._crossed = np.zeros((2, horizon + 1), np.int64)
        """A_j and B_j, at j - m."""
        self._own[0] = self._crossed[0] = self._learned @ self._learned
        self._points_above = _Counts(horizon) if d == 1 else _Sets(horizon, m + horizon)

    def follow(self, rows: Array, first: int) -> tuple[Array, Array]:
        """Return the detector, and the split that it points to, at each row from `first` on.

        `rows` starts with all those that this walk has seen.
        """
        values = np.empty(len(rows) - first)
        splits = np.empty(len(rows) - first, np.int64)
        for row in range(self._k, len(rows)):
            self._add(rows[: row + 1])
            if row >= first:
                values[row - first], splits[row - first] = self._evaluate(rows[: row + 1])
        return values, splits

    def _add(self, rows: Array) -> None:
        m = self._m
        k = len(rows)
        new = k - m
        own = self._own
        crossed = self._crossed
        lower = at_or_below(rows, rows[-1:])[0]
        higher = at_or_below(rows[-1:], rows[:-1])[:, 0]
        counts = lower.cumsum()[m - 1 :]  # C_j(k)
        of_learning = self._learned[: k - 1] @ higher
        shared = np.append(of_learning, self._points_above.add(higher, lower[m:])).cumsum()
        own[new] = crossed[new] = own[new - 1] + shared[-2] + shared[-1] + counts[-1] ** 2
        own[:new] += counts[:-1] ** 2
        crossed[:new] += shared[:-1] + counts[:-1] * counts[-1]
        self._counts[: k - 1] += higher
        self._learned[k - 1] = counts[0]
        self._counts[k - 1] = counts[-1]
        self._k = k

    def _evaluate(self, rows: Array) -> tuple[float, int]:
        """P and Q look at one split alone, so S dates the change for them."""
        m = self._m
        k = len(rows)
        detector = self._detector
        new = k - m
        j = np.arange(m, k, dtype=float)
        own = self._own.astype(float)
        crossed = self._crossed[:new]
        squares = np.maximum(k * k * own[:new] - 2 * k * j * crossed + j * j * own[new], 0)
        splits = new if detector.every_split else 1
        raw = self._peaks(rows, splits) if detector.peaks else squares[:splits]
        values = raw * self._weights.at(new, splits)
        dating = values if detector.every_split else squares * self._dating_weights.at(new, new)
        return values.sum() if detector.adds_splits else values.max(), m + int(dating.argmax())

    def _peaks(self, rows: Array, splits: int) -> Array:
        m = self._m
        k = len(rows)
        counts = np.empty((splits, k), np.int32)
        counts[0] = self._learned[:k]
        counts[1:] = at_or_below(rows[m : m + splits - 1], rows).T
        j = np.arange(m, m + splits)[:, None]
        return np.asarray(np.abs(k * counts.cumsum(axis=0) - j * self._counts[:k]).max(axis=1))


class _Counts:
    """How many points are at or above each new row. In one column that gives G."""

    def __init__(self, horizon: int) -> None:
        self._above = np.zeros(horizon, np.int64)

    def add(self, higher: Array, lower: Array) -> Array:
        """Take in row k, and return G_ik for the new rows i up to k.

        `higher` flags the earlier rows that are at or above it, and `lower` the new rows, itself
        included, that are at or below it.
        """
        above = self._above[: len(lower)]
        above[-1] = higher.sum()
        shared = np.minimum(above, above[-1])
        above += lower
        return shared


class _Sets:
    """Which points are at or above each new row, as bits. Several columns need that for G."""

    def __init__(self, horizon: int, n: int) -> None:
        self._above = np.zeros((horizon, -(-n // _WORD)), "<u8")

    def add(self, higher: Array, lower: Array) -> Array:
        """See `_Counts.add`."""
        word, bit = divmod(len(higher), _WORD)
        above = self._above[: len(lower), : word + 1]
        packed = np.packbits(higher, None, "little")
        above[-1].view(np.uint8)[: len(packed)] = packed
        shared = np.bitwise_count(above & above[-1]).sum(axis=1, dtype=np.int64)
        above[lower, word] |= np.uint64(1 << bit)
        return shared
