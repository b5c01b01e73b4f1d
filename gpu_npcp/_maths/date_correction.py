"""Corrects the date of a change where the profile's peak is plainly wrong.

The peak leans toward the middle of the record, however large the change. So one step is fitted by
least squares at every split, and the date moves to the best if that fits decisively better.
Samples are (B, n, d), and a split is the number of rows before a change.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.adjustment.anomalies import detrended, normalised
from gpu_npcp._maths.adjustment.break_fits import step_gains, without_outliers
from gpu_npcp._maths.adjustment.null_model import Timing
from gpu_npcp._maths.features.base import above_floor, beside_their_past, centred, standardised
from gpu_npcp._maths.features.omnibus import pair_products
from gpu_npcp._maths.ranks import column_midranks
from gpu_npcp._maths.statistics import Statistic

_DECISIVE = 0.99
"""The date moves only if the peak is outside the confidence set of this level."""
_BEYOND_CHANCE = 20.0
"""A fit that noise hardly ever reaches at any split."""
_LONG_TAILS = 0.1
"""With more than this share of outliers, a step must be clear in the ranks too."""
_FEW_ROWS = 0.1
"""A step that cuts off no more than this share of the rows may be a fault at an end."""
_GLARING = 0.75
"""A step that explains this share of the squares is no accident of persistence."""


class Fits(NamedTuple):
    """How well one step fits each sample, in chi-squares."""

    by_split: Array
    """(B, n - 1)"""
    cautious: Array
    """(B,): the best, if each side is judged by its own spread."""

    @property
    def clear(self) -> Array:
        """Whether the best is beyond what noise gives."""
        return self.cautious > _BEYOND_CHANCE

    @property
    def best(self) -> Array:
        return self.by_split.max(axis=1)

    @property
    def splits(self) -> Array:
        return self.by_split.argmax(axis=1) + 1

    def at(self, splits: Array) -> Array:
        return self.by_split[np.arange(len(splits)), splits - 1]

    def or_better(self, other: Fits) -> Fits:
        """Return for each sample the one whose best step fits better."""
        own = self.best >= other.best
        by_split = np.where(own[:, None], self.by_split, other.by_split)
        return Fits(by_split, np.where(own, self.cautious, other.cautious))

    def interval(self, level: float) -> tuple[int, int]:
        """Return the first and the last split of the first sample's confidence set."""
        inside = np.flatnonzero(self.by_split[0] >= self.best[0] - _margin(level)) + 1
        return int(inside[0]), int(inside[-1])


def _margin(level: float) -> float:
    """Return how much worse than the best a split may fit, and be in a set of that level.

    This inverts the limiting law of the likelihood ratio at the true date, (1 - exp(-x / 2))^2.
    """
    return float(-2 * np.log(1 - np.sqrt(level)))


class Dates:
    """Checks the dates that statistics give for some samples."""

    def __init__(self, samples: Array, timing: Timing | None) -> None:
        self._samples, self._timing = samples, timing
        self._shares = [
            _shares(each, timing) for each in _level_scores(_anomalies(samples, timing))
        ]

    def corrected(self, splits: Array, statistic: Statistic, lag: int) -> Array:
        """Return the (B,) splits, each moved to a step in the level that fits decisively better."""
        corrected, doubtful = splits.copy(), self._doubtful(splits)
        if len(doubtful):
            samples, timing = (
                self._samples[doubtful],
                self._timing and self._timing.of_samples(doubtful),
            )
            corrected[doubtful] = _corrected(samples, splits[doubtful], timing, statistic, lag)
        return corrected

    def _doubtful(self, splits: Array) -> Array:
        """Return the few samples whose dates could move. Discounts only lower these bounds."""
        n, found = self._samples.shape[1], np.zeros(len(splits), bool)
        for shares in self._shares:
            best = _chi_squares(shares.max(axis=1), n).sum(axis=1)
            here = _chi_squares(shares[np.arange(len(splits)), splits - 1], n).sum(axis=1)
            found |= (best > _BEYOND_CHANCE) & (best - here > _margin(_DECISIVE))
        return np.flatnonzero(found)


def _corrected(
    samples: Array, splits: Array, timing: Timing | None, statistic: Statistic, lag: int
) -> Array:
    fits, decisive = level_fits(samples, timing), _margin(_DECISIVE)
    moves = fits.clear & (fits.best - fits.at(splits) > decisive)
    if not moves.any():
        return splits
    # The peak may be the date of a change of another kind.
    others = _other_fits(samples, fits.splits, timing, statistic.lag_of(lag))
    if statistic.sees_level:
        stays = others.at(splits) > fits.cautious - decisive
    else:  # it was asked about that kind, so a clear change of it outranks any step
        stays = others.at(splits) > np.maximum(decisive, others.best - decisive)
    stays &= others.at(splits) > others.at(fits.splits)
    stays |= _is_beside_a_wild_end(samples, splits, fits.splits, timing)
    return np.where(moves & ~stays, fits.splits, splits)


def _is_beside_a_wild_end(
    samples: Array, peaks: Array, steps: Array, timing: Timing | None
) -> Array:
    """Return whether each step cuts off only a few rows, and the peak is a clear step of its own.

    However wild those rows are, they are too few to move the ranks. So the p-value is of the peak.
    """
    n = samples.shape[1]
    is_end = np.minimum(steps, n - steps) <= _FEW_ROWS * n
    if not is_end.any():
        return is_end
    ranks = column_midranks(_anomalies(samples, timing))
    rest = _step_fits(_about(_centred(ranks, timing), _step(n, steps, timing)), timing)
    return is_end & rest.clear & (rest.best - rest.at(peaks) <= _margin(_DECISIVE))


def _level_scores(values: Array) -> tuple[Array, Array]:
    """Return anomalies with their outliers clipped, and their ranks."""
    return without_outliers(values), column_midranks(values)


def level_fits(samples: Array, timing: Timing | None, persistent: bool = True) -> Fits:
    """Fit a step to the values or to their ranks, whichever it fits better."""
    values = _anomalies(samples, timing)
    clipped, ranks = _level_scores(values)
    of_values, of_ranks = (_step_fits(each, timing, persistent) for each in (clipped, ranks))
    # Where outliers are common, a few in a row would pass for a step.
    long_tails = (np.abs(clipped - values) > 1e-12).mean(axis=(1, 2)) > _LONG_TAILS
    cautious = np.where(long_tails & ~of_ranks.clear, of_ranks.cautious, of_values.cautious)
    return of_values._replace(cautious=cautious).or_better(of_ranks)


def best_fits(samples: Array, timing: Timing | None, persistent: bool) -> Fits:
    """Return the fits of whichever kind of change fits best."""
    fits = level_fits(samples, timing, persistent)
    return fits.or_better(_other_fits(samples, fits.splits, timing, 0))


def _anomalies(samples: Array, timing: Timing | None) -> Array:
    values = normalised(samples)[0]
    if timing is None:
        middle = values.shape[1] // 2
        return values - np.partition(values, middle, axis=1)[:, middle, None]
    values = values if timing.times is None else detrended(values, timing)
    return values - timing.groups.medians(values)


def _other_fits(samples: Array, steps: Array, timing: Timing | None, lag: int) -> Fits:
    """Fit a step to the spread or the dependence of what the steps in the level leave."""
    values = _centred(without_outliers(_anomalies(samples, timing)), timing)
    ranks = column_midranks(_about(values, _step(values.shape[1], steps, timing)))
    fits = _step_fits(np.abs(ranks), timing)
    if lag:
        products = np.pad(pair_products(beside_their_past(ranks, lag)), [(0, 0), (0, lag), (0, 0)])
    else:
        products = pair_products(ranks)
    return fits.or_better(_step_fits(products, timing)) if products.size else fits


def _centred(values: Array, timing: Timing | None) -> Array:
    return centred(values) if timing is None else timing.residuals(values)


def _step(n: int, splits: Array, timing: Timing | None) -> Array:
    """Return (B, n, 1) `_centred` steps, each with a sum of squares of one."""
    step = _centred((np.arange(n) < splits[:, None])[..., None] * 1.0, timing)
    return step / np.sqrt(np.maximum((step * step).sum(axis=1, keepdims=True), 1e-9))


def _about(residuals: Array, step: Array) -> Array:
    return residuals - step * (step * residuals).sum(axis=1, keepdims=True)


def _shares(scores: Array, timing: Timing | None) -> Array:
    """Return the (B, n - 1, K) shares of the scores' squares that a step at each split explains."""
    if timing is not None:
        return step_gains(scores, timing) ** 2
    n, k = scores.shape[1], np.arange(1.0, scores.shape[1])[:, None]
    return standardised(scores).cumsum(axis=1)[:, :-1] ** 2 / (k * (n - k))


def _chi_squares(shares: Array, n: int) -> Array:
    return -n * np.log(np.maximum(1 - shares, 1e-12))


def _step_fits(scores: Array, timing: Timing | None, persistent: bool = True) -> Fits:
    """Fit one step to (B, n, K) scores.

    A score's fit is n log of the ratio of its squares without the step to those with it. That is
    discounted if the noise about the best step is correlated between the scores or, where that is
    allowed for, `persistent`. Among many scores each counts in full only above a floor, so that
    their noise decides nothing.
    """
    _, n, count = scores.shape
    shares, floor = _shares(scores, timing), 2 * np.log(count)
    sizes = np.sqrt(_chi_squares(shares, n))
    step = _step(n, above_floor(sizes, floor).sum(axis=2).argmax(axis=1) + 1, timing)
    noise = standardised(_about(standardised(_centred(scores, timing)), step).round(9))
    if persistent:
        lag_one = (noise[:, 1:] * noise[:, :-1]).mean(axis=1, keepdims=True).clip(0, 0.99)
        lag_one *= shares.max(axis=1, keepdims=True) < _GLARING
        sizes *= np.sqrt((1 - lag_one) / (1 + lag_one))
    repeats = _repeats(noise)[:, None]
    # A short stretch of large noise can pass for a step, unless it is judged by its own spread.
    variances = np.maximum((step * step * noise * noise).sum(axis=1, keepdims=True), 1)
    cautious = n * np.log1p(np.expm1(sizes**2 / n) / variances)
    cautious = above_floor(np.sqrt(cautious), floor).sum(axis=2) / repeats
    return Fits(above_floor(sizes, floor).sum(axis=2) / repeats, cautious.max(axis=1))


def _repeats(noise: Array) -> Array:
    """Return (B,): how many times correlated (B, n, K) standardised scores tell the same."""
    batch, n, count = noise.shape
    if count == 1:
        return np.ones(batch)
    products = noise.swapaxes(1, 2) @ noise if count <= n else noise @ noise.swapaxes(1, 2)
    by_chance = (count - 1) / n
    return np.maximum(((products / n) ** 2).sum(axis=(1, 2)) / count - by_chance, 1)
