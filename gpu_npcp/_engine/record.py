"""A sample as the search by windows sees it: its scale, its cycle, its outline and its channels."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.anomalies import normalised
from gpu_npcp._maths.effects import DEPENDENCE, LOCATION, SPREAD
from gpu_npcp._maths.groups import Groups
from gpu_npcp._maths.segments.channels import Channel, sums_and_differences
from gpu_npcp._maths.segments.fits import cubic, segment_fits
from gpu_npcp._maths.segments.noise import Noise
from gpu_npcp._maths.segments.outline import DOMINANT_TREND, Outline, Outlines
from gpu_npcp._maths.segments.robust import cleaned, normal_scores

_LINE_PRICES = {LOCATION: 0.0, SPREAD: 12.0, DEPENDENCE: 12.0}
"""In chi-squares. Drifts of anything but the level are rare."""
_CLEARLY_GROWS, _FARTHEST = 3.0, 1e9


@dataclass(frozen=True)
class Record:
    """An (n, d) sample, and what may be allowed for in it."""

    values: Array
    times: Array
    seasons: Array | None
    forms: tuple[bool, ...]
    """As for `Outlines.best`. With both, the choice of scale is free too."""
    persistent: bool
    min_size: int

    @functools.cached_property
    def groups(self) -> Groups | None:
        return None if self.seasons is None else Groups(self.seasons[None])

    @functools.cached_property
    def logged(self) -> Array:
        """(d,) flags: whether a column is positive, with noise in proportion to its level."""
        found = (self.values.min(axis=0) > 0) & (len(self.forms) > 1)
        if found.any():
            clean = cleaned(normalised(self.values[None, :, found])[0][0]).clip(1e-300)
            plain, of_logs = map(self._growth, (clean, np.log(clean)))
            found[found] = (plain > _CLEARLY_GROWS) & (np.abs(of_logs) < plain / 2)
        return found

    def _growth(self, values: Array) -> Array:
        """Return (d,) z-scores for innovations that grow with a level."""
        level = cubic(values, self.times)
        residuals = values - level
        residuals = residuals - self._cycle_of(residuals)
        predicted = Noise.fit(residuals, True).predicted(residuals)
        sizes, level = normal_scores(np.abs(residuals - predicted)), level + predicted
        return (sizes * normal_scores(level)).sum(axis=0) / np.sqrt(len(values))

    @functools.cached_property
    def _scaling(self) -> tuple[Array, Array, Array]:
        """Return the values near 0 and 1 in size, and the factor and the offset that undo that."""
        values = np.log(self.values, out=self.values.copy(), where=self.logged)
        (values,), (units,) = normalised(values[None])
        centre = np.median(values, axis=0)
        usual = np.abs(cleaned(values - centre)).max(axis=0)
        usual = np.where(usual > 0, usual, 1)
        scaled = (values - centre).clip(-_FARTHEST * usual, _FARTHEST * usual) / usual
        return scaled, usual * units, centre * units

    @functools.cached_property
    def squares(self) -> Array:
        """(d,): the sums of squares about the mean, on the scale of the channels."""
        return cleaned(self._scaling[0]).var(axis=0) * len(self.values) + 1e-20

    def _cycle_of(self, residuals: Array) -> Array:
        """Return the seasons' means. Given three cycles, they are about a moving mean of one."""
        if (groups := self.groups) is None:
            return np.zeros((1, 1))
        n, period = len(residuals), int(groups.counts[0])
        counted = np.ones((n, 1))
        if n >= 3 * period:
            sums, inner = residuals.cumsum(axis=0), slice(period // 2, period // 2 + n - period)
            residuals, counted[:], counted[inner] = residuals.copy(), 1e-9, 1
            residuals[inner] -= (sums[period:] - sums[:-period]) / period
        return (groups.means((residuals * counted)[None]) / groups.means(counted[None]))[0]

    def _smooth_parts(self, outline: Outline) -> tuple[Array, Array]:
        """Return the cycle and the curve."""
        values, times = self._scaling[0], self.times if outline.lines else None
        cycle = curve = np.zeros((1, 1))
        if self.groups is not None:
            residuals = values - segment_fits(values, times, outline.edges)[0]
            cycle = self.groups.medians(residuals[None])[0]
            for _ in range(2):
                clean = cleaned(values - cycle)
                cycle = cycle + self._cycle_of(clean - segment_fits(clean, times, outline.edges)[0])
            cycle = cycle - cycle.mean(axis=0)
        if outline.curved:
            curve = cubic(cleaned(values - cycle), self.times)
        return cycle, curve

    def _outline(self, values: Array, kind: int) -> Outline:
        forms = self.forms if kind == LOCATION else tuple({False, *self.forms})
        outlines = Outlines(values, self.times, self.min_size, self.persistent, _LINE_PRICES[kind])
        return outlines.best(forms, curves=kind == LOCATION)

    @functools.cached_property
    def outline(self) -> Outline:
        """The cycle and the outline each need the other, so with seasons both are fitted twice."""
        found = Outline(0, max(self.forms), [0, len(self.values)])
        for _ in range(1 if self.seasons is None else 2):
            cycle = self._smooth_parts(found._replace(curved=False))[0]
            earlier, found = found, self._outline(self._scaling[0] - cycle, LOCATION)
            if found[1:3] == earlier[1:3]:
                break
        return found

    def needs_lines(self, edges: list[int]) -> bool:
        """Lines may have been taken only for breaks that then failed their tests."""
        if len(edges) == len(self.outline.edges) or self.outline.curved:
            return True
        values = self._scaling[0] - self._smooth_parts(self.outline._replace(edges=edges))[0]
        return Outlines(values, self.times, self.min_size, self.persistent, 0).lines_pay(edges)

    def channels(
        self, edges: list[int] | None = None, earlier: Sequence[Channel] = ()
    ) -> tuple[list[Channel], set[int]]:
        """Return them as fitted to their own outlines, with those edges. Or fit `earlier` ones
        again to other edges.
        """
        outline = self.outline._replace(edges=edges or self.outline.edges)
        values = self._scaling[0] - sum(self._smooth_parts(outline))
        given = self.times if outline.lines else None, outline.edges, self.persistent, self.groups
        found, used = [Channel.fit(LOCATION, values, *given)], set(outline.edges)
        deviations = {SPREAD: found[0].deviations(outline.edges)}
        if values.shape[1] > 1:
            deviations[DEPENDENCE] = sums_and_differences(deviations[SPREAD])
        for kind, each in deviations.items():
            scores = normal_scores(sizes := np.abs(each))
            if edges is None:
                _, lines, own, *_ = self._outline(scores, kind)
            else:
                lines, own = earlier[len(found)].times is not None, edges
            channel = Channel.fit(kind, scores, self.times if lines else None, own, self.persistent)
            found.append(replace(channel, sizes=sizes))
            used.update(own)
        return found, used

    def curve(self, edges: list[int]) -> Array | None:
        """Return the (n, d) trend in the user's units, if it is not made of straight lines."""
        if not self.outline.lines or len(self.forms) == 1:
            return None
        values, factor, offset = self._scaling
        cycle, curve = self._smooth_parts(self.outline._replace(edges=edges))
        clean = cleaned(values - cycle)
        fits = segment_fits(clean - curve, self.times, edges)[0] + curve
        smooth = cubic(clean, self.times)
        straight, bent = (np.sum((clean - each) ** 2) for each in (fits, smooth))
        if len(edges) == 2 and straight > DOMINANT_TREND * bent + 1e-12:
            fits = smooth
        elif not (self.outline.curved or self.logged.any()):
            return None
        fits = (fits * factor + offset) * 2
        return np.exp(fits, out=fits, where=self.logged)

    def about_its_levels(self) -> Array:
        return self._scaling[0] - segment_fits(self._scaling[0], None, self.outline.edges)[0]
