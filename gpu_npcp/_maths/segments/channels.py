"""The series in which changes are looked for: those of location, of spread and of dependence."""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.anomalies import dither, seasonal_ranks
from gpu_npcp._maths.features.base import standardised
from gpu_npcp._maths.groups import Groups
from gpu_npcp._maths.ranks import column_midranks
from gpu_npcp._maths.segments.fits import segment_fits
from gpu_npcp._maths.segments.noise import Noise
from gpu_npcp._maths.segments.robust import (
    blunt,
    cleaned,
    has_long_tails,
    independent_share,
    normal_scores,
)

_ALL_PAIRS = 5
"""The most columns for which every pair is watched."""
_ROWS_AROUND, _LEAPS_FROM = 30, 0.7
"""A leap is judged against so many rows on each side, in noise of such autocorrelation."""


@dataclass(frozen=True)
class Channel:
    """K series that change in one way. Each array is (n, K)."""

    kind: int
    times: Array | None
    """If the segments are lines."""
    values: Array
    """With no cycle and no outliers."""
    noise: Noise
    innovations: Array
    signal: Array
    """The innovations, plus what prediction leaves of each segment's level or line."""
    long_tails: bool
    sizes: Array | None = None
    """What the values are the scores of, unless they are those of location."""

    @classmethod
    def fit(
        cls,
        kind: int,
        values: Array,
        times: Array | None,
        edges: list[int],
        persistent: bool,
        seasons: Groups | None = None,
    ) -> Channel:
        n, clean = len(values), cleaned(values)
        fits, slopes = segment_fits(clean, times, edges)
        breaks = len(edges) - 2
        parameters = (breaks + 1) * (1 + (times is not None)) + breaks
        long = has_long_tails(values, clean)
        noise = Noise.fit(clean - fits, persistent, values - clean if long else None, edges[1:-1])
        noise = noise.unbiased(parameters, n)
        if times is None and seasons is None and not noise.rows_back:
            return cls(kind, times, clean, noise, values - fits, values, long)
        # Lines and predictions would rank tied values by their times and their neighbours.
        innovations = (values[None] + dither(values[None]))[0] - fits
        innovations = (innovations - noise.predicted(clean - fits)).round(12)
        if seasons is not None:
            innovations = _alike_in_all_seasons(innovations, seasons)
        rise = 0 if times is None else slopes * np.median(np.diff(times))
        signal = innovations + noise.left_of_line(fits, np.asarray(rise))
        return cls(kind, times, clean, noise, innovations, signal, long)

    @property
    def tilt(self) -> Array | None:
        """The times, if the signal has lines. Differences of a line have none."""
        return None if self.noise.differences else self.times

    @functools.cached_property
    def worth(self) -> float:
        return independent_share(self.values)

    def part(self, start: int, stop: int) -> tuple[Array | None, Array]:
        """Return the times of a stretch, and its signal less any robust line."""
        signal = self.signal[start:stop]
        if (tilt := self.tilt) is None:
            return None, signal
        times, half = tilt[start:stop], (stop - start) // 2
        spans = np.maximum(times[half:] - times[:-half], 1e-300)[:, None]
        slopes = np.median((signal[half:] - signal[:-half]) / spans, axis=0)
        return times, (signal - signal[:1] - slopes * (times - times[0])[:, None]).round(10)

    def scorings(self, signal: Array) -> list[Array]:
        """Normal scores see brief excursions best, but lose power in noise with long tails."""
        found = [normal_scores(signal)]
        if self.long_tails:
            found.append(standardised(blunt(column_midranks(signal[None])[0])[None])[0])
        return found

    def jump(self, row: int) -> float:
        """Return the chance of as large a leap at some row, if differences have Student's law.

        In a record that wanders a step is one innovation, whose rank cannot show its size.
        """
        from scipy.special import stdtr

        first, wanders = max(0, row - _ROWS_AROUND), self.noise.lag_one >= _LEAPS_FROM
        steps = np.diff(self.values[first : row + _ROWS_AROUND], axis=0)
        sizes = np.abs(steps - np.median(steps, axis=0))
        usual = np.maximum(
            np.median(sizes, axis=0) / 0.741, np.sort(sizes, axis=0)[:-1].mean(axis=0)
        )
        leap = (wanders * sizes[row - 1 - first] / (usual + 1e-9)).max()
        return 2 * self.values.size * float(stdtr(4, -leap))

    def deviations(self, edges: list[int]) -> Array:
        """Return the innovations less the median of their segment."""
        parts = (self.innovations[start:stop] for start, stop in itertools.pairwise(edges))
        return np.concatenate([each - np.median(each, axis=0) for each in parts]).round(11)


def _alike_in_all_seasons(innovations: Array, seasons: Groups) -> Array:
    """Give each the quantile, among them all, that it has within its season.

    A fixed shuffle settles the order within ties, and the place within a rank's share.
    """
    rng = np.random.default_rng(0)
    jitter = rng.uniform(-1, 1, (2, 1, *innovations.shape))
    ranks = seasonal_ranks(column_midranks(innovations[None]) + jitter[0] / 2, seasons)
    places = (ranks + jitter[1] / seasons.sizes[..., None])[0].argsort(axis=0).argsort(axis=0)
    size = np.abs(innovations).mean(axis=0) * np.sqrt(np.pi / 2)
    return normal_scores(places * 1.0) * size


def sums_and_differences(deviations: Array) -> Array:
    """Two columns that move together have a small difference and a large sum."""
    z = normal_scores(deviations)
    if z.shape[1] <= _ALL_PAIRS:
        first, second = (z[:, each] for each in np.triu_indices(z.shape[1], 1))
    else:
        others = standardised((z.sum(axis=1, keepdims=True) - z)[None])[0]
        first, second = np.hstack([z, z]), np.hstack([np.roll(z, -1, axis=1), others])
    return np.hstack([first - second, first + second]).round(11)
