"""The fit of one column as `examine` draws it, in the user's units. Words and plots both use it."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from gpu_npcp._arrays import Array, median
from gpu_npcp._examination.columns import Column, Scale
from gpu_npcp._examination.covariates import relation_of, rivals_of
from gpu_npcp._examination.fits import Shape, fit
from gpu_npcp._examination.harmonics import fit_seasons
from gpu_npcp._examination.noise import MOST, Noise, fit_noise, lag_one
from gpu_npcp._examination.outliers import LONE, cleaned, tamed
from gpu_npcp._examination.significance import Account
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.null_model.persistence import effective_rows
from gpu_npcp._maths.parting import Parting
from gpu_npcp._maths.size_estimate import SizeRules
from gpu_npcp._maths.sizes import Sizes


class Portrait:
    """Arrays have an entry for each of the column's own rows, in units of `unit`.

    `splits` are the first rows as given after all the changes, and `shares` says which of them
    `shape` has. Levels get a median between any two, and lines only break at their own. The
    slopes on any covariates change at the `turns`, which are places among the changes.
    """

    def __init__(
        self,
        column: Column,
        given: Array,
        shape: Shape,
        splits: Array,
        shares: Array,
        turns: Sequence[int],
    ) -> None:
        self.column = column
        scale = column.scale
        self.unit = scale.unit * (float(np.abs(cleaned(given / scale.unit)).max()) or 1)
        self.rows = column.series.rows
        self.times = column.series.times
        self.edges = np.array([0, *self.rows.searchsorted(splits), len(given)])
        self.by_means = bool(column.ties)
        inner = self.edges[1:-1]
        own = (shares | (not shape.tilts)) & (np.diff(self.edges)[:-1] > 0) & (inner < len(given))
        joined = None if shape.joined is None else shape.joined[own[shares]]
        self.shape = Shape(np.array([0, *inner[own], len(given)]), shape.degree, joined)
        self._has_turns = bool(turns)
        explained = self._fit_covariates(given, turns)
        with np.errstate(over="ignore"):
            self._values = ((given - explained) / self.unit).clip(-1e100, 1e100)
        if self.by_means:
            scale = Scale(1.0)
            cycle = 0 * given
            clean = cleaned(self._values)
            plain = clean if np.count_nonzero(clean != self._values) <= LONE else self._values
            for _ in range(1 + 2 * bool(column.seasons.used)):
                fitted = fit(plain - cycle, self.times, self.shape)[0]
                cycle = fit_seasons(plain - fitted, self.rows, column.seasons.used).values
            anomalies = self._values - cycle
        else:
            # The search took the covariates' part out with one slope throughout.
            anomalies = (
                column.series.values + (column.explained - explained) / scale.unit / scale.size
            )
            scale = scale._replace(unit=scale.unit / self.unit)
            fitted = self._robust_fit(anomalies)
        self.relative = scale.power != 1 and shape.tilts
        """Whether the noise was taken to grow with the trend."""
        self.fitted = scale.back(fitted)
        self._noise = anomalies - fitted
        self.rounding = 1e-9 * np.ptp(self.fitted) + 1e-14
        """What is smaller is an error of arithmetic."""
        self.cycle = self._values - scale.back(anomalies) if column.seasons.used else 0 * given
        self.residuals = self._values - self.cycle - self.fitted
        self.explained = self.cycle + explained / self.unit
        """The cycle, and the covariates' part."""

    def _fit_covariates(self, given: Array, turns: Sequence[int]) -> Array | float:
        """Set the (segments, p) coefficients, and return the covariates' part."""
        covariates = self.column.covariates
        if covariates is None:
            return 0.0
        edges = np.unique([0, *self.edges[1:-1][list(turns)], len(given)])
        shape = self.shape
        if shape.joined is None:
            shape = shape._replace(edges=np.union1d(shape.edges, edges))
        rivals = rivals_of(shape, self.column.seasons, self.rows, self.times)
        coefficients, explained = relation_of(given, covariates, rivals, edges)
        owners = edges[1:-1].searchsorted(self.edges[:-1], "right")
        self.coefficients = coefficients[0, owners, :, 0]
        return np.asarray(explained[0, :, 0])

    def relation_in_sd(self, at: int) -> Array:
        """Return the shifts that would stand out as much as each covariate's change of slope."""
        assert self.column.covariates is not None
        turns = np.nan_to_num(self.coefficients[at + 1] - self.coefficients[at])
        return np.asarray(
            np.abs(turns) * self.column.covariates.std(axis=0) / self.unit / self._deviation
        )

    def _robust_fit(self, values: Array) -> Array:
        if self.shape.tilts:
            clean, has_long_tails = tamed(values)
            # With long tails, taming the values themselves would wipe out a short segment.
            fitted = fit(
                cleaned(values) if has_long_tails else clean, self.times, self.shape
            ).values
            if has_long_tails:
                fitted = fitted + fit(tamed(values - fitted)[0], self.times, self.shape).values
            return fitted + median(values - fitted)
        parts = np.split(values, self.shape.edges[1:-1])
        return np.repeat(list(map(np.median, parts)), list(map(len, parts)))

    def sides(self, at: int) -> tuple[slice, slice]:
        start, split, stop = self.edges[at : at + 3].tolist()
        return slice(start, split), slice(split, stop)

    def slope(self, *parts: slice) -> float:
        """Return the least-squares slope of the fit within these parts, in the user's units."""
        some = [each for each in parts if each.stop > each.start]
        if not self.shape.tilts or not some:
            return 0.0
        times = np.concatenate([self.times[each] - self.times[each].mean() for each in some])
        rises = np.concatenate([self.fitted[each] - self.fitted[each][0] for each in some])
        slope = times @ rises / (times @ times + 1e-300)
        return float(slope * self.unit) if np.ptp(rises) > self.rounding else 0.0

    @property
    def segments(self) -> list[slice]:
        return list(itertools.starmap(slice, itertools.pairwise(self.edges.tolist())))

    @property
    def is_curved(self) -> bool:
        """A line on another scale counts once its slope has doubled."""
        if self.shape.degree > 1 or not self.relative:
            return self.shape.degree > 1
        first, last = (abs(self.slope(slice(at, at + 2))) for at in (0, self.shape.edges[1] - 2))
        return max(first, last) > 2 * min(first, last)

    def levels(self, at: int) -> Array:
        """Return the heights of the fit on each side of a change, midway between its two rows."""
        before, after = self.sides(at)
        heights = []
        middle = self.times[before.stop - 1 : after.start + 1].mean()
        for row, part in ((before.stop - 1, before), (after.start, after)):
            near = slice(max(part.start, row - 1), min(part.stop, row + 2))
            heights.append(
                self.fitted[row] * self.unit + self.slope(near) * (middle - self.times[row])
            )
        return np.array(heights)

    def size(self, at: int) -> Sizes:
        """Return the shift at a change, with its error."""
        before, after = self.sides(at)
        rows = slice(before.start, after.stop)
        values = (self._values - self.cycle)[None, rows, None] * self.unit
        model = NullModel(
            values.shape[1], times=self.times[None, rows] if self.shape.tilts else None
        )
        parting = Parting(values, model, np.array([after.start - before.start]))
        rules = SizeRules(persistent=bool(self.column.series.best.noise.rho))
        return Sizes.of(parting.sizes(rules)[0, 0], searched=1)

    def spread_ratio(self, at: int, of: str = "residuals") -> float:
        """Compare the "residuals", the "noise" on the search's scale, or the "steps" of that."""
        values = self.residuals if of == "residuals" else self._noise
        sides = [
            np.diff(values[each]) if of == "steps" else values[each] for each in self.sides(at)
        ]
        before, after = (round(self._spread(each), 12) for each in sides)
        return 1.0 if before == after else after / before if before else np.inf

    def _spread(self, values: Array) -> float:
        """Return the range of the middle 80%, or with many ties the mean distance from the mean."""
        if self.by_means:
            return float(np.abs(values - values.mean()).mean())
        low, high = np.interp([0.1, 0.9], np.linspace(0, 1, len(values)), np.sort(values))
        return float(high - low)

    def effects(self, at: int) -> list[float]:
        """Return the six values of `effect_names`, which are NaN if a side has too few rows."""
        if not self.spans(at):
            return [np.nan] * 6
        before, after = self.levels(at)
        return [
            before,
            after,
            after - before,
            self.spread_ratio(at),
            *map(self.slope, self.sides(at)),
        ]

    def spans(self, at: int) -> bool:
        return bool(np.diff(self.edges[at : at + 3]).min() > 1)

    def noise(self, searched: Noise) -> Noise:
        """Return the noise of the search, unless that took a change of the relation for noise."""
        if not self._has_turns or len(searched.innovations) < len(self.rows):
            return searched
        return fit_noise(cleaned(self._noise), self.column.series.rules.persistent)

    def memories(self, at: int) -> list[float]:
        return [lag_one(self._noise[each] - self._noise[each].mean()) for each in self.sides(at)]

    def cycles_at(self, at: int) -> tuple[float, float, float]:
        """Return the cycle's range on each side, and how far they differ in standard deviations."""
        values = self._values - self.fitted
        used = self.column.seasons.used
        ranges = []
        changes = []
        for side in self.sides(at):
            own = fit_seasons(values[side], self.rows[side], used, True).values
            ranges.append(float(np.ptp(own).round(11) * self.unit))
            changes.append(np.std(own - self.cycle[side]))
        return ranges[0], ranges[1], float(sum(changes) / self._deviation)

    @functools.cached_property
    def _deviation(self) -> float:
        """About the standard deviation of the residuals, in the whole column."""
        normal = 0.8 if self.by_means else 2.56  # what `_spread` gives for standard normal noise
        return self._spread(self.residuals) / normal + self.rounding

    def in_sd(self, shift: float) -> float:
        return float(shift / self.unit / self._deviation)

    def shift_in_sd(self, at: int) -> float:
        before, after = self.levels(at)
        return self.in_sd(after - before)

    def _less_the_cycle(self, at: int) -> list[Array]:
        return [self._values[each] - self.cycle[each] for each in self.sides(at)]

    def jump(self, at: int) -> float:
        """Return the step between the medians of the three rows on each side of a change."""
        before, after = self._less_the_cycle(at)
        return float((median(after[:3]) - median(before[-3:])) * self.unit)

    def turn_in_sd(self, at: int) -> float:
        """Return the shift that would stand out as much as the change of slope does."""
        before, after = (self.slope(each) / self.unit for each in self.sides(at))
        first, second = (np.ptp(self.times[each]) + 1e-300 for each in self.sides(at))
        reach = first * second / (first + second) / np.sqrt(3)
        return float(abs(after - before) * reach / self._deviation)

    def weight(self, at: int) -> float:
        """Return the square of the z score that a shift of one standard deviation would have."""
        before, after = np.diff(self.edges[at : at + 3])
        rho = np.clip(np.mean(self.memories(at)), 0, MOST)
        return float(effective_rows(rho, before * after / (before + after)))

    def scales_at(self, at: int) -> bool:
        """Whether an amount changed its level by a factor, and its spread by one much like it."""
        before, after = self.levels(at)
        spread = self.spread_ratio(at)
        if min(before, after, spread) <= 0 or self._values.min() < 0 or spread in (1, np.inf):
            return False
        return bool(np.log(after / before) / np.log(spread) > 0.5)

    def plain_rise(self) -> float:
        """Return how far a line through the residuals rises, if it explains most of them, or 0."""
        residuals = cleaned(self.residuals)
        line = fit(residuals, self.times, Shape(np.array([0, len(residuals)]), 1)).values
        return float((line[-1] - line[0]) * self.unit) * bool(2 * line.var() > residuals.var())

    def centres(self, at: int) -> list[float]:
        """Return the medians of the two sides of a change, and then their means, less any cycle."""
        if not self.spans(at):
            return [np.nan] * 4
        sides = self._less_the_cycle(at)
        return [
            float(centre(each) * self.unit) for centre in (np.median, np.mean) for each in sides
        ]

    def on(self, rows: Array, values: Array) -> Array:
        """Spread some of these arrays over more rows, with NaN in the gaps."""
        found = np.full(len(rows), np.nan)
        found[rows.searchsorted(self.rows)] = values
        return found


def portrait_of(
    account: Account,
    member: int,
    column: Column,
    given: Array,
    splits: Array,
    turns: Sequence[int] = (),
) -> Portrait:
    """A column's glaring steps, if they were tested apart, join the breaks of its averages."""
    shape = account.outlines[member].shape
    shares = account.shares[:, member]
    glaring = account.glaring_in(member)
    if shape.joined is not None:
        bends = np.zeros(len(shares), bool)
        bends[shares] = shape.joined
        shape = shape._replace(joined=(bends & ~glaring)[shares | glaring])
    return Portrait(column, given, shape, splits, shares | glaring, turns)
