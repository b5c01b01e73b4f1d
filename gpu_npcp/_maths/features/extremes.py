"""The parameters of a GEV law fitted to block maxima (Kojadinovic and Naveau 2017).

They come from probability-weighted moments, as in Hosking, Wallis and Wood (1985). A positive shape
is a heavy tail.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.features.base import centred
from gpu_npcp._maths.features.stretches import OfRanks, Stretches
from gpu_npcp._maths.ranks import rank
from gpu_npcp._progress import Progress

LOCATION, SCALE, SHAPE = range(3)
_EXTRA_ROWS = (0, 10, 20)
"""The variance of each parameter's scores is raised by (n + this) / n, for small samples."""


def fit(moments: Array) -> Array:
    """Turn (3, ...) moments, real or complex, into the parameters, or NaN where no law has them."""
    from scipy.special import gamma

    first, second, third = moments
    with np.errstate(all="ignore"):
        c = (2 * second - first) / (3 * third - first) - np.log(2) / np.log(3)
        shape = -7.859 * c - 2.9554 * c * c
        factor = gamma(1 - shape)
        scale = (2 * second - first) * shape / (factor * (2**shape - 1))
        found = np.array([first - scale * (factor - 1) / shape, scale, shape])
        # Equal values have a scale of zero, but for rounding.
        feasible = np.isfinite(found).all(axis=0) & (scale.real > 1e-12) & (shape.real < 1)
    return np.where(feasible, found, np.nan)


def _moments(sides: Stretches) -> Array:
    x = sides.whole[:, None, sides.span, 0]
    below = sides.sums[:, 0] - 1.0
    once = x * below / (sides.size - 1)
    return np.array([sides.mean(each) for each in (x, once, once * (below - 1) / (sides.size - 2))])


class Gev(OfRanks):
    margin = 10
    tied_rows = np.inf

    def __init__(self, parameter: int) -> None:
        self._parameter = parameter
        self.degree = int(parameter != SHAPE)
        self.of_spread = parameter == SCALE
        self.of_level = parameter == LOCATION

    def rows(self, x: Array, lag: int, seed: int) -> Array:
        """Return the values beside their ranks. The order of tied ones changes nothing."""
        return np.concatenate([x, x.argsort(axis=1, kind="stable").argsort(axis=1) + 1], axis=2)

    def ranks(self, rows: Array) -> Array:
        return rows[:, None, :, 1]

    def estimate(self, sides: Stretches) -> Array:
        return fit(_moments(sides))[self._parameter]

    def profile(self, rows: Array, scores: Array, weights: Array, progress: Progress) -> Array:
        """It is zero for a sample that has no fit as a whole."""
        return super().profile(rows, scores, weights, progress) * scores.any(axis=1)

    def influence(self, sides: Stretches, dtype: np.dtype[Any]) -> Array:
        """Only for the whole sample: there is no hat."""
        n = sides.whole.shape[1]
        moments = _moments(sides)
        step = 1e-30
        x = sides.whole[..., 0] - fit(moments)[LOCATION, :, 0]
        ranks = sides.sums[:, 0, 0]
        share = (ranks - 0.35) / n
        descending = np.argsort(-ranks, axis=1)
        at_least = rank(-sides.whole[..., 0])[0]
        total = np.zeros_like(x)
        for power, nudge in enumerate(np.eye(3)[:, :, None, None, None] * step * 1j):
            gradient = fit(moments + nudge)[self._parameter, :, 0].imag / step
            slopes = np.take_along_axis(x * power * share ** (power - 1), descending, axis=1)
            from_above = np.take_along_axis(slopes.cumsum(axis=1), at_least - 1, axis=1) / n
            total += gradient * (x * share**power + from_above)
        inflation = np.sqrt(1 + _EXTRA_ROWS[self._parameter] / n)
        return inflation * np.nan_to_num(centred(total))[:, None, None]
