"""The detectors of monitoring up to a known last row (Kojadinovic and Verdier 2021).

There are m learning rows, and k rows have been seen. C_j(q) counts the rows i <= j that are at or
below row q in every column. For the splits j from m to k - 1, and the points q from 1 to k,

    D(j, k, q) = (k C_j(q) - j C_k(q)) / m^1.5

is divided by the weight (j / m)^gamma ((k - j) / m)^gamma, and reduced over q and j.

The sum over q of its squares is (k^2 A_j - 2 j k B_j + j^2 A_k) / m^3, where A_j is the sum of
C_j(q)^2 and B_j that of C_j(q) C_k(q). Row k adds C_j(k)^2 to A_j, and to B_j it adds

    C_j(k) C_k(k) + sum_{i<=j} G_ik,

where G_ik counts the earlier points that are at or above both rows i and k. So a row costs O(k).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpu_npcp._arrays import Array


class Detector(NamedTuple):
    peaks: bool
    """Whether it takes the largest |D| over the points, and not the mean of the squares."""
    every_split: bool
    """If not, its only split is the end of the learning sample, and it has no weight."""
    adds_splits: bool = False
    """Whether it adds up its values at the splits, and does not take the largest."""


DETECTORS = {
    "T": Detector(peaks=False, every_split=True, adds_splits=True),
    "S": Detector(peaks=False, every_split=True),
    "R": Detector(peaks=True, every_split=True),
    "Q": Detector(peaks=False, every_split=False),
    "P": Detector(peaks=True, every_split=False),
}


class Weights(NamedTuple):
    """The factors that turn k C_j(q) - j C_k(q), or the sum of its squares, into a detector.

    Each has an entry for each new row.
    """

    of_split: Array
    """At j - m."""
    of_gap: Array
    """At k - j - 1."""
    of_row: Array
    """At k - m - 1."""

    @classmethod
    def of(cls, detector: Detector, m: int, horizon: int, gamma: float) -> Weights:
        power = -gamma * (1 if detector.peaks else 2) if detector.every_split else 0.0
        gaps = np.arange(1.0, horizon + 1)
        of_row = np.full(horizon, m**-1.5) if detector.peaks else 1 / (m**3 * (m + gaps))
        if detector.adds_splits:
            of_row /= m
        return cls(((m + gaps - 1) / m) ** power, (gaps / m) ** power, of_row)

    def at(self, new_rows: int, splits: int) -> Array:
        """Return the factors of the first splits, when so many new rows have been seen."""
        of_gap = self.of_gap[new_rows - splits : new_rows][::-1]
        return self.of_split[:splits] * of_gap * self.of_row[new_rows - 1]


def at_or_below(rows: Array, points: Array) -> Array:
    """Return (points, rows) flags: whether the row is at or below the point in every column."""
    below = rows[:, 0] <= points[:, 0, None]
    for column in range(1, rows.shape[1]):
        below &= rows[:, column] <= points[:, column, None]
    return below


def shrunken_learning(m: int, horizon: int) -> int:
    """Return how many learning rows play the learning sample when all m play the whole record."""
    return m * m // (m + horizon)


class Learned(NamedTuple):
    """What multiplier paths need from the n rows of the learning sample."""

    below: Array
    """(n, n) uint8: `at_or_below` of the rows and the points."""
    shares: Array
    """(n,): the means over the rows. With them taken off, the indicators are c_i(q)."""
    gram: Array
    """(new rows, n): for each row k that plays a new one, the sums over q < k of c_i(q) c_k(q)."""

    @classmethod
    def of(cls, values: Array, first_new: int) -> Learned:
        below = at_or_below(values, values)
        shares = below.mean(axis=1)
        n = len(values)
        gram = np.empty((n - first_new, n))
        if values.shape[1] > 1:
            shared = np.triu(below[:, first_new:], 1 - first_new).T.astype(np.float32)
            gram[:] = shared @ below.astype(np.float32)  # whole numbers, so exact
        # These are sums over the points before k: of 1 and of the share, where row i is below.
        points_above = np.zeros(n)
        shares_above = np.zeros(n)
        squares = 0.0
        for k in range(n):
            if k >= first_new:
                row = gram[k - first_new]
                if values.shape[1] == 1:
                    np.minimum(points_above, points_above[k], out=row)
                row += (squares - shares_above[k]) - shares_above
            points_above += below[k]
            shares_above += shares[k] * below[k]
            squares += shares[k] ** 2
        return cls(below.view(np.uint8), shares, gram)


def step_of_each(positions: int, steps: int) -> Array:
    """Cut positions into consecutive steps, as equal as can be, with the longer ones first."""
    size, longer = divmod(positions, steps)
    return np.repeat(np.arange(steps, dtype=np.int32), size + (np.arange(steps) < longer))


def stepped_thresholds(maxima: Array, alpha: float, rounding: float) -> Array:
    """Return a threshold for each step, from the (steps, paths) maxima of null paths.

    Each step has the same chance of a false alarm, given that there has been none before.
    Ranks give few distinct values, so a path can equal its threshold. Each is therefore raised by
    the share `rounding`, and rounding errors raise no alarm.
    """
    order = (1 - alpha) ** (1 / len(maxima))
    quiet = np.ones(maxima.shape[1], bool)
    thresholds = np.empty(len(maxima))
    for step, own in enumerate(maxima.astype(float)):
        thresholds[step] = np.quantile(own[quiet], order) * (1 + rounding)
        quiet &= own <= thresholds[step]
    return thresholds
