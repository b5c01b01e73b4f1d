"""When a change came between two others, how sure that is, and of what kind it was."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.breaks import SHAPE_PRICES
from gpu_npcp._maths.effects import LOCATION, SLOPE
from gpu_npcp._maths.ranks import column_midranks
from gpu_npcp._maths.segments.channels import Channel
from gpu_npcp._maths.segments.robust import blunt
from gpu_npcp._maths.segments.stretch import Stretch, stretch_of

_TAKING_PART = 8.0
"""The chi-square at which a series is as likely as not to have a part in the change."""
_HARDLY_PERSISTENT = 0.3
_TEMPER = 0.8
"""The power of the likelihood. It allows for the sizes being estimates."""
_LOCATION_FIRST = 0.6
"""A shift often brings a change of spread with it, so its evidence need only be this share."""


@dataclass(frozen=True)
class Date:
    first: int
    """The split of the first entry of `fits`."""
    fits: Array
    """Twice the log of the likelihood of each split."""
    kind: int

    def _quantile(self, share: float) -> int:
        mass = np.exp((self.fits - self.fits.max()) * (_TEMPER / 2)).cumsum()
        return self.first + int(mass.searchsorted(share * mass[-1]))

    @functools.cached_property
    def split(self) -> int:
        """The median errs less often than the peak does."""
        return self._quantile(0.5)

    def interval(self, level: float) -> tuple[int, int]:
        return self._quantile((1 - level) / 2), self._quantile((1 + level) / 2)


def _chi_squares(stretch: Stretch, values: Array) -> Array:
    """Return (3, splits, K), for a step, a bend and both."""
    shares = np.array(stretch.shares(values)[:3])[:, stretch.allowed]
    return -(stretch.n - 2) * np.log(np.maximum(1 - shares, 1e-12)) - SHAPE_PRICES[:, None, None]


def _of_variances(sizes: Array) -> Array:
    """Return (n - 1, K) likelihood ratios for two variances, scaled down for long tails."""
    n, k = len(sizes), np.arange(1, len(sizes))[:, None]
    sizes = np.minimum(sizes, np.sort(sizes, axis=0)[-1 - n // 16])
    squares = (sizes / np.maximum(sizes.mean(axis=0), 1e-300)) ** 2 + 0.01
    sums = squares.cumsum(axis=0)
    before, after = sums[:-1] / k, np.maximum((sums[-1] - sums[:-1]) / (n - k), 0.01)
    ratios = n * np.log(sums[-1] / n) - k * np.log(before) - (n - k) * np.log(after)
    best, each = ratios.argmax(axis=0), np.arange(sizes.shape[1])
    fitted = np.where(np.arange(n)[:, None] <= best, before[best, each], after[best, each])
    return ratios / np.maximum((squares / fitted).var(axis=0) / 2, 1) - SHAPE_PRICES[0]


def _fits(channel: Channel, start: int, stop: int, min_size: int) -> Array:
    """Each series is taken in the form that a break explains best: as values, ranks, `blunt`
    ranks, or for spread variances.
    """
    n, noise, (tilt, signal) = stop - start, channel.noise, channel.part(start, stop)
    times = None if channel.times is None else channel.times[start:stop]
    plain = stretch = stretch_of(n, tilt, min_size)
    if noise.rows_back:
        stretch = Stretch(n, times, min_size, noise.lag_one)
    found = _chi_squares(stretch, channel.values[start:stop])
    ranks = column_midranks(signal[None])[0]
    others = np.split(_chi_squares(plain, np.hstack([ranks, blunt(ranks)])), 2, axis=2)
    if times is not None and tilt is None:  # a step in the differences is a bend
        others = [each[[1, 0, 1]] for each in others]
    if channel.sizes is not None and times is None and noise.lag_one.max() < _HARDLY_PERSISTENT:
        others.append(_of_variances(channel.sizes[start:stop])[None, plain.allowed])
    for each in others:
        found = np.where(each.max(axis=(0, 1)) > found.max(axis=(0, 1)), each, found)
    return found[:1] if times is None else found


def date(channels: Sequence[Channel], start: int, stop: int, min_size: int) -> Date:
    by_shape = [_fits(each, start, stop, min_size) for each in channels]
    parts = []
    for channel, fits in zip(channels, by_shape, strict=True):
        best, price = fits.max(axis=0), _TAKING_PART + 2 * np.log(fits.shape[2])
        parts.append(2 * channel.worth * np.logaddexp(0, (best - price) / 2).sum(axis=1))
    found = Date(start + min_size, np.sum(parts, axis=0), LOCATION)
    at = found.split - found.first
    weights = [1 if each.kind == LOCATION else _LOCATION_FIRST for each in channels]
    kind = channels[int(np.argmax(np.array(parts)[:, at] * weights))].kind
    if kind == LOCATION and len(shapes := by_shape[0][:, at]) > 1:
        step, bend, _ = shapes[:, shapes.max(axis=0).argmax()]
        kind = SLOPE if bend > step else LOCATION
    return replace(found, kind=kind)
