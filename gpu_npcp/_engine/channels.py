"""A statistic that joins the p-values of several, on the same draws.

It is their harmonic mean, which is close to the smallest but gains where two channels agree. As in
Westfall and Young (1993), its replicates calibrate it. Each channel's p-value is read from a Gumbel
law, which a pilot of other replicates fits. So the statistic does not depend on its own replicates,
and it can stop early as any other does. The test is exact however poor that fit is.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._backends.base import Draws
from gpu_npcp._engine.observation import Observation, make_draws
from gpu_npcp._engine.scored import Scored
from gpu_npcp._maths.statistics import Statistic
from gpu_npcp._progress import SILENT, Progress

PILOT = 128
_STEPS = 32
"""In a scale. The pilot knows neither it nor the mean to a thirty-second."""
_FAR = 30.0
"""Beyond this, minus the log of a Gumbel tail is its argument, to within rounding."""
_ROUNDING = 1e-5
"""Replicates that vary by less than this share of their mean are all the same."""


def evidence(values: Array, pilot: Array) -> Array:
    """Return minus the log of the p-values of (B, any) values, from (B, PILOT) replicates."""
    means = pilot.mean(axis=1, keepdims=True, dtype=float)
    scales = pilot.std(axis=1, keepdims=True, dtype=float) * np.sqrt(6) / np.pi
    # Rounded, these are the same on every backend, and so is the statistic.
    mantissas, exponents = np.frexp(np.where(scales > _ROUNDING * means, scales, 1.0))
    scales = np.ldexp(np.round(mantissas * _STEPS) / _STEPS, exponents)
    means = np.round(means / scales * _STEPS) / _STEPS * scales
    reduced = (values - means) / scales + np.euler_gamma
    tails = -np.expm1(-np.exp(-reduced.clip(-_FAR, _FAR)))
    return np.asarray(np.where(reduced > _FAR, reduced, -np.log(tails)) * (values > 0))


def joined(evidences: Array, weights: Array) -> Array:
    """Return minus the log of the weighted harmonic mean of (channels, B, any) p-values."""
    largest = evidences.max(axis=0)
    terms = weights[:, None, None] * np.exp(evidences - largest)
    return np.asarray(np.maximum(largest + np.log(terms.sum(axis=0) / weights.sum()), 0))


@dataclass(frozen=True)
class Joined(Observation):
    parts: Sequence[Observation]
    pilots: Sequence[Array]
    weights: Array
    clearest: Array
    """(B,): the channel that has each sample's smallest p-value. It gives the profile."""
    drawn: dict[int, list[Array]] = field(default_factory=dict)
    """For a batch of one: from each first replicate, what each channel drew."""

    @property
    def splits(self) -> Array:
        return of_clearest([each.splits[0] for each in self.parts], self.clearest)[None]

    def _replicates(
        self, draws: Draws, count: int, progress: Progress, members: Array
    ) -> list[Array]:
        found = [
            each.resample(draws, count, progress.part(at, at + 1, len(self.parts)), members)[0]
            for at, each in enumerate(self.parts)
        ]
        if len(self.clearest) == 1:
            self.drawn[draws.first_replicate] = found
        of_each = [
            evidence(own, pilot[members]) for own, pilot in zip(found, self.pilots, strict=True)
        ]
        return [joined(np.array(of_each), self.weights).astype(found[0].dtype)]

    def replicates_of_parts(self, count: int) -> Array:
        """Return the first (channels, count) replicates that a batch of one has drawn."""
        found = np.empty((len(self.parts), count))
        for first, parts in self.drawn.items():
            some = np.concatenate(parts)[:, : max(count - first, 0)]
            found[:, first : first + some.shape[1]] = some
        return found


def of_clearest(by_channel: Sequence[Array], clearest: Array) -> Array:
    """Take each sample's entry from its own channel's array."""
    return np.asarray(np.array(by_channel)[clearest, np.arange(len(clearest))])


class Channels:
    """(B, n, d) samples, as each channel of a statistic sees them."""

    def __init__(
        self, views: Sequence[tuple[Statistic, Scored]], bandwidths: Callable[[], Array]
    ) -> None:
        self._parts = [part for part, _ in views]
        self.views = [view for _, view in views]
        self._bandwidths = bandwidths
        self._weights = np.array(
            [view.feature.share_seen(view.rows.shape[2]) for view in self.views]
        )

    @property
    def autocorrelations(self) -> Array:
        return self.views[0].autocorrelations

    def persistent(self) -> Array:
        return self.views[0].persistent()

    @functools.cached_property
    def _observed(self) -> tuple[list[Observation], list[Array], Array]:
        """Each channel's observation and pilot, and their (channels, B) evidence."""
        parts = [
            view.observe([part], SILENT) for part, view in zip(self._parts, self.views, strict=True)
        ]
        draws = make_draws(parts[0].decided, self._bandwidths())
        source = draws.source if isinstance(draws.source, str) else "normal"
        draws = replace(draws, key=(draws.key[0] ^ 1, draws.key[1]), source=source)
        pilots = [each.resample(draws, PILOT, SILENT)[0] for each in parts]
        found = [evidence(each.values.T, pilot) for each, pilot in zip(parts, pilots, strict=True)]
        return parts, pilots, np.array(found)[..., 0]

    @property
    def _clearest(self) -> Array:
        return np.asarray((self._observed[2] + np.log(self._weights)[:, None]).argmax(axis=0))

    def of_clearest(self, find: Callable[[Scored], Array]) -> Array:
        """Return what the channel with each sample's smallest p-value finds."""
        used, places = np.unique(self._clearest, return_inverse=True)
        return of_clearest([find(self.views[at]) for at in used], places)

    def observe(self, family: Sequence[Statistic], progress: Progress) -> Observation:
        parts, pilots, found = self._observed
        clearest = self._clearest
        progress.update(1.0)
        return Joined(
            backend=parts[0].backend,
            decided=parts[0].decided,
            family=family,
            profiles=[of_clearest([each.profiles[0] for each in parts], clearest)],
            values=joined(found[..., None], self._weights).T,
            parts=parts,
            pilots=pilots,
            weights=self._weights,
            clearest=clearest,
        )

    def locate(self, statistic: Statistic, progress: Progress) -> Array:
        return self.of_clearest(lambda view: view.locate(statistic, progress))

    def witnesses(self, changed: Array) -> Array:
        return self.of_clearest(lambda view: view.witnesses(changed))
