"""The question of a test: which changes count.

A split k parts the first k rows from the rest. An episode starts at one split and stops at a later
one, or at the end of the record.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.features.base import Feature

SIGNS = {"two-sided": 0, "greater": 1, "less": -1}


@dataclass(frozen=True)
class Question:
    """By default: one step, anywhere, of any sign and size."""

    window: tuple[int, int] | None = None
    """The first and the last split at which a change may start."""
    is_episode: bool = False
    sign: int = 0
    """1 for a rise, -1 for a fall, and 0 for either."""
    margin: float = 0.0

    @property
    def is_of_level(self) -> bool:
        """Whether it is about a direction or a size, which a whole distribution does not have."""
        return bool(self.sign or self.margin)

    @property
    def has_known_date(self) -> bool:
        return self.window is not None and self.window[0] == self.window[1]

    @property
    def may_average(self) -> bool:
        """Whether a statistic may take the mean of its profile, in place of the largest value."""
        return not (self.has_known_date or self.is_episode or self.sign)

    @property
    def searched(self) -> int:
        """How many dates the data choose."""
        return self.is_episode + (not self.has_known_date)

    def splits(self, n: int) -> tuple[int, int]:
        """Return the first and the last split. A lag may have taken some of the n rows' last."""
        first, last = self.window or (1, n - 1)
        return min(first, n - 1), min(last, n - 1)

    def allowed(self, n: int) -> Array:
        """Return (n - 1,) flags for the splits."""
        first, last = self.splits(n)
        k = np.arange(1, n)
        return (first <= k) & (k <= last)

    def weights(self, feature: Feature, n: int, gamma: float) -> Array:
        """Return the (n - 1,) factors of the sums before each split, which a rise makes negative.

        A narrow window gives every split the same variance. A wide one would then have less power
        than none at all, so the wider it is, the nearer its weights are to those of no window.

        The most central split of a window is scaled as the middle of the record is, since the
        floors of a statistic are meant for that.
        """
        direction = -self.sign or 1
        if self.window is None:
            return direction * feature.weights(n, gamma)
        allowed = self.allowed(n)
        t = np.arange(1, n) / n
        variances = t * (1 - t)
        largest = variances[allowed].max()
        power = 0.5 if feature.standardises else max((1 - allowed.mean()) ** 2, gamma) / 2
        factors = (largest / variances) ** power / (2 * np.sqrt(largest))
        return np.asarray(direction * middle_weight(feature, n) * factors * allowed)


ANY_STEP = Question()


def middle_weight(feature: Feature, n: int) -> float:
    return float(feature.weights(n, 0)[n // 2 - 1])
