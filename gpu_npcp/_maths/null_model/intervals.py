"""How sure a date is, from how well a change fits at each split."""

from __future__ import annotations

import math

from gpu_npcp._array_api import AnyArray, beside, namespace, running_sums


def margin(level: float) -> float:
    """Return how much worse than the best a split may fit, and be in a set of that level.

    This inverts the limiting law of the likelihood ratio at the true date, (1 - exp(-x / 2))^2.
    """
    return -2 * math.log(1 - math.sqrt(level))


def confidence_set(fits: AnyArray, level: float) -> AnyArray:
    """Return the (B, 2) first and last splits whose (B, n - 1) fits are within the `margin`."""
    xp = namespace(fits)
    inside = xp.astype(fits >= xp.max(fits, axis=1, keepdims=True) - margin(level), xp.int8)
    first = xp.argmax(inside, axis=1) + 1
    last = fits.shape[1] - xp.argmax(xp.flip(inside, axis=1), axis=1)
    return xp.stack([first, last], axis=1)


def likelihoods(fits: AnyArray) -> AnyArray:
    """Return those of (B, any) fits in chi-squares, relative to each sample's best."""
    xp = namespace(fits)
    return xp.exp((fits - xp.max(fits, axis=1, keepdims=True)) / 2)


def quantiles(chances: AnyArray, level: float) -> AnyArray:
    """Return (B, 3) places among (B, any) chances: the median, between an interval's two ends."""
    xp = namespace(chances)
    mass = running_sums(chances)[..., None]
    shares = beside(mass, xp.asarray([1 - level, 1.0, 1 + level]))
    return xp.count_nonzero(mass < shares * mass[:, -1:, :] / 2, axis=1)
