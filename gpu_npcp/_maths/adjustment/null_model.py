"""The null model of a record with seasons or a trend: a level for each season, and one line."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.groups import Groups


def unit_ramps(times: Array, groups: Groups) -> Array:
    """Centre (B, n) times within their groups, and give them a sum of squares of one."""
    ramps = groups.centred(times[..., None])[..., 0]
    return ramps / np.maximum(np.sqrt((ramps * ramps).sum(axis=1, keepdims=True)), 1e-300)


@dataclass(frozen=True, eq=False)
class Timing:
    """When the rows of B samples were observed. Arrays are (B, n), or (1, n) for all alike."""

    seasons: Array | None = None
    """Non-negative codes, if there is a cycle to allow for."""
    times: Array | None = None
    """If there is a trend to allow for."""

    @classmethod
    def plain(cls, n: int) -> Timing:
        """Return the timing of samples with one season and no trend."""
        return cls(np.zeros((1, n), np.intp))

    def take(self, rows: Array) -> Timing:
        """Return the timing of (B, any) rows of one sample."""
        return Timing(*(None if each is None else each[0][rows] for each in self._arrays))

    def between(self, start: int, stop: int) -> Timing:
        return Timing(*(None if each is None else each[:, start:stop] for each in self._arrays))

    def of_samples(self, samples: slice | Array) -> Timing:
        if all(each is None or len(each) == 1 for each in self._arrays):
            return self
        return Timing(*(None if each is None else each[samples] for each in self._arrays))

    @property
    def _arrays(self) -> tuple[Array | None, Array | None]:
        return self.seasons, self.times

    @functools.cached_property
    def groups(self) -> Groups:
        if self.seasons is not None:
            return Groups(self.seasons)
        assert self.times is not None
        return Groups(np.zeros(self.times.shape, np.intp))

    @functools.cached_property
    def ramps(self) -> Array | None:
        return None if self.times is None else unit_ramps(self.times, self.groups)

    def residuals(self, values: Array, tilted: int | None = None) -> Array:
        """Return what least squares leaves of (B, n, K) values. The first `tilted` get a line."""
        values = self.groups.centred(values)
        if self.ramps is not None:
            ramps, some = self.ramps[..., None], values[..., :tilted]
            some -= ramps * (ramps * some).sum(axis=1, keepdims=True)
        return values

    def inflation(self) -> Array:
        """Return the (B, n) factors that give residuals back the variance that fitting took."""
        leverage = 1 / self.groups.sizes + (0 if self.ramps is None else self.ramps**2)
        return np.maximum(1 - leverage, 0.25) ** -0.5

    @functools.cached_property
    def step_norms(self) -> Array:
        """Return (B, n - 1): the sum of the squared residuals of a unit step after each row."""
        norms = (1 - (2 * self.groups.places + 1) / self.groups.sizes).cumsum(axis=1)
        if self.ramps is not None:
            norms -= self.ramps.cumsum(axis=1) ** 2
        return norms[:, :-1]
