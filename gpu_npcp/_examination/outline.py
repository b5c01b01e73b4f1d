"""Fits the candidate models of one series, which are called outlines.

An outline is a shape of steps, lines or a curve, with the noise that suits its residuals. Its cost
is minus twice the log of its likelihood, plus its penalties.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gpu_npcp._arrays import Array, median
from gpu_npcp._examination import tuning
from gpu_npcp._examination.bends import BentLines
from gpu_npcp._examination.fits import Shape, fit
from gpu_npcp._examination.noise import Noise, fit_noise, worth_in_rows
from gpu_npcp._examination.scan import (
    BEND,
    first_edges,
    without_the_weak,
)
from gpu_npcp._maths.evidence import FLOOR
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.null_model.steps import Steps
from gpu_npcp._maths.outline_loops import Loops, Segments
from gpu_npcp._progress import Progress


class Outline(NamedTuple):
    cost: float
    shape: Shape
    fitted: Array
    curve: Array
    """The part of the fit that is not straight."""
    noise: Noise


class Bent(NamedTuple):
    outline: Outline
    least_cost: float
    """Its cost, or if that is less its cost with just the persistence left about the bends."""


def cheapest(outlines: Iterable[Outline]) -> Outline:
    return min(outlines, key=lambda each: each.cost)


def penalty_of_dates(n: int, widths: Array) -> float:
    """Return the penalty that averages the likelihood over all possible dates of the breaks.

    `widths` says, for each break, how many dates are about as likely as the best.
    """
    m = len(widths)
    choices = math.lgamma(n + 1) - math.lgamma(m + 1) - math.lgamma(n - m + 1)
    return 2 * (choices - np.log(widths).sum()) + tuning.CROWDING * max(m - 1, 0) / n


def _for_several_bends(bends: int, n: int, rows: float) -> float:
    """Return what to add to the cost of n values that are worth so many independent `rows`.

    A bend only shows over many rows, so its slope and its date are paid for by that number. Its
    crowding of those rows takes the place of the penalty that a lone bend has.
    """
    slopes = bends * math.log(rows / n)
    dates = bends * math.log(rows) - 2 * math.lgamma(bends + 1)
    return slopes + dates + bends * (tuning.CROWDING / rows - tuning.BEND_PENALTY)


class Outliner:
    """Fits outlines to (n,) values that are scaled to about 1."""

    def __init__(
        self,
        values: Array,
        times: Array,
        min_size: int,
        persistent: bool,
        progress: Progress,
        loops: Loops,
    ) -> None:
        self._progress = progress
        self._loops = loops
        self.values = values
        self._times = times
        self._n = len(values)
        self._min_size = min_size
        self._persistent = persistent
        self._whole = np.array([0, self._n])
        self._penalty = math.log(self._n)
        self._hopeless = 8 * self._penalty  # so far behind, fewer breaks need not be weighed
        self._unbroken: dict[int, Outline] = {}
        self._centred = values - values.mean()
        self._squares = self._centred @ self._centred + self._n * FLOOR

    def judge(self, shape: Shape, penalty: float = 0) -> Outline:
        """Fit a shape and its noise. Each depends on the other, so they are fitted in turn."""
        rho = 0.0
        found = [self._judge(shape, penalty, rho)]
        while len(found) < 3 and abs(found[-1].noise.rho - rho) > (1 - found[-1].noise.rho) / 2:
            rho = found[-1].noise.rho
            found.append(self._judge(shape, penalty, rho))
        return cheapest(found)

    def _judge(self, shape: Shape, penalty: float, rho: float) -> Outline:
        fitted, _, curve = fit(self.values, self._times, shape, rho)
        residuals = self.values - fitted
        noise = fit_noise(residuals, self._persistent, loops=self._loops)
        squares = noise.innovations @ noise.innovations + self._n * FLOOR
        # Each of many segments has fewer rows, and a smaller part in the record's range.
        share = (1 + (len(shape.edges) - 2) ** 2 / self._n) ** -2
        penalty += shape.parameters * math.log(self._n * max(share * self._squares / squares, 1))
        least = tuning.WANDER_FLOOR * self._squares
        penalty += tuning.WANDER_PENALTY * math.log(
            (residuals @ residuals + least) / (squares + least)
        )
        penalty += tuning.BEND_PENALTY * (
            shape.degree > 1 if shape.joined is None else len(shape.joined)
        )
        penalty += tuning.BEND_PENALTY * len(shape.jumps) * (noise.rho >= tuning.WANDERS)
        if shape.tilts and len(shape.jumps):
            after, before, earlier = fitted[shape.jumps - np.arange(3)[:, None]]
            against = (after - before) * (before - earlier) < 0
            slight = (after - before) ** 2 < tuning.SLIGHT**2 * squares / self._n
            penalty += tuning.SAWTOOTH_PENALTY * (against.all() and slight.any())
        return Outline(noise.cost + penalty, shape, fitted, curve, noise)

    def is_quiet(self) -> bool:
        """Whether no step and no window of rows could outweigh its penalty. It saves a search."""
        n = self._n
        noise = self._centred[None, :, None] * math.sqrt(n / self._squares)
        if Steps(noise, NullModel(n)).gains.max() > self._penalty + 2:
            return False
        sums = np.append(0, noise.cumsum())
        lengths = self._min_size << np.arange((n // self._min_size).bit_length() - 2)
        return all(((sums[w:] - sums[:-w]) ** 2).max() < 3 * self._penalty * w for w in lengths)

    def unbroken(self, degree: int = 0, penalty: float = 0) -> Outline:
        if degree not in self._unbroken:
            self._unbroken[degree] = self.judge(Shape(self._whole, degree))
        return self._unbroken[degree]._replace(cost=self._unbroken[degree].cost + penalty)

    def levels(self, penalty: float = 0) -> tuple[Outline, Array]:
        """Each break has this extra `penalty`. Also return the most edges that were weighed."""
        n = self._n
        size = self._min_size
        found = self._broken(first_edges(self.values, size), 0, penalty)
        finest = (
            found[0].shape.edges
            if found
            else np.array([0, *([n // 2] if n >= 2 * size else []), n])
        )
        return cheapest([self.unbroken(), *found]), finest

    def leaves_no_slopes(self, levels: Outline) -> bool:
        """Whether lines through many clear steps gain no more than by chance, which saves a search.

        Faint steps may be a staircase that was cut to fit a slope.
        """
        edges = levels.shape.edges
        count = len(edges) - 2
        if (count) <= 4 or levels.noise.rho > tuning.PERSISTENT:
            return False
        sizes = np.diff(edges)
        jumps = np.diff(levels.fitted[edges[:-1]])
        gains = jumps**2 / (1 / sizes[1:] + 1 / sizes[:-1])
        if median(gains) < self._hopeless * levels.noise.innovations.var():
            return False
        shared, own = (
            levels.noise.cost - self.judge(each).noise.cost
            for each in (Shape(edges, 1), Shape(edges, 0, np.zeros(count, bool)))
        )
        return shared < self._penalty / 2 and own < 2 * count

    def lines(self, edges: Array, curves: bool) -> Outline:
        """Start from `edges`. A curve is tried alone, and with the best lines' jumps if few."""
        broken = (
            *self._broken(edges, 1),
            *self._broken(edges, None),
            *(each.outline for each in self.bent),
        )
        best = cheapest([self.unbroken(1), *broken])
        found = [best]
        for jumps in {(), tuple(best.shape.jumps) * (len(best.shape.jumps) < 4)} if curves else ():
            penalty = penalty_of_dates(self._n, np.ones(len(jumps)))
            for degree in range(3, min(tuning.HIGHEST_DEGREE, self._n // 10) + 1, 2):
                shape = Shape(np.array([0, *jumps, self._n]), degree)
                found.append(self.judge(shape, penalty))
        return cheapest(found)

    @functools.cached_property
    def bent_lines(self) -> BentLines:
        """Bends that were closer than a curve's turns would imitate a step."""
        spacing = max(self._min_size, self._n // (2 * tuning.HIGHEST_DEGREE))
        return BentLines(self.values, self._times, spacing, self._loops)

    @functools.cached_property
    def bent(self) -> list[Bent]:
        """Unbroken lines with two or more bends, until further bends stop paying."""
        line = self.unbroken(1)
        found = []
        costs = [line.cost]
        for edges in itertools.islice(self.bent_lines.best_edges(), 1, None):
            bends = len(edges) - 2
            outline = self.judge(Shape(edges, 0, np.ones(bends, bool)))
            # The noise seems too persistent about one line, and too little so about fitted bends.
            most = worth_in_rows(outline.noise)
            likely = math.sqrt(most * worth_in_rows(line.noise))
            cost, own_cost = (
                outline.cost + _for_several_bends(bends, self._n, each) for each in (likely, most)
            )
            costs.append(min(cost, own_cost))
            found.append(Bent(outline._replace(cost=cost), costs[-1]))
            if np.argmin(costs) < len(costs) - 2:
                break
        return found

    def _broken(self, edges: Array, degree: int | None, extra: float = 0) -> list[Outline]:
        """Date each break between its neighbours and drop the weakest, until none is left.

        The segments are levels, levels on one slope, or for a degree of None lines of their own.
        """
        squares = np.diff(self.values) ** 2
        found = []
        rho = 0.0
        values = self.values
        variance = (median(squares) or squares.mean() / 2) + FLOOR

        while len(edges) > 2:
            if degree:
                values = self.values - fit(self.values, self._times, Shape(edges, 1), rho).line
            segments = Segments(edges, self._times if degree is None else None, rho)
            edges, heights, widths, best = self._loops.redate(
                segments, values, variance, self._penalty, self._min_size
            )
            self._progress.update(1 - math.log(len(edges)) / self._penalty)
            bar = self._penalty * (1 + (len(heights) > 4))  # weaker breaks could not outweigh it
            if heights.min() > bar:
                shape = Shape(edges, 0, best == BEND) if degree is None else Shape(edges, degree)
                penalty = penalty_of_dates(self._n, widths) + extra * len(widths)
                found.append(self.judge(shape, penalty))
                if found[-1].cost > cheapest(found).cost + self._hopeless:
                    break
                rho = found[-1].noise.rho
                variance = found[-1].noise.innovations.var() + FLOOR
            edges = without_the_weak(edges, heights, max(bar, 2 * heights.min()))
        return found
