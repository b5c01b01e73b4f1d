"""One of the series in which changes are looked for, with the outlines that fit it."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpu_npcp._arrays import Array, median
from gpu_npcp._examination import tuning
from gpu_npcp._examination.fits import Shape
from gpu_npcp._examination.glaring import glaring_steps
from gpu_npcp._examination.loops import IN_NUMPY
from gpu_npcp._examination.outliers import cleaned, first_of_each_burst, tamed
from gpu_npcp._examination.outline import Outline, Outliner, cheapest, penalty_of_dates
from gpu_npcp._maths.effects import LOCATION, RELATION, SPREAD
from gpu_npcp._maths.outline_loops import Loops
from gpu_npcp._progress import SILENT, Progress


class Rules(NamedTuple):
    """What an outline may have, and where its search reports."""

    trend: str | None
    persistent: bool
    min_size: int
    breaks: bool = True
    progress: Progress = SILENT
    stormy: bool = False
    """Whether the rows are sure to be averaged, so that only their glaring steps are fitted."""
    alpha: float = 0.05
    """The level of the test that a cycle, a trend or a drift must pass."""
    loops: Loops = IN_NUMPY


@dataclass(frozen=True, eq=False)
class Signal:
    kind: int
    columns: tuple[int, ...]
    """Those that it is made from. A contrast names its own, and then the others."""
    rows: Array
    """Where its values, or the first of each block, stand among the rows as given."""
    times: Array
    values: Array
    rules: Rules
    fine: Signal | None = None
    block: int = 1
    """If the values are means of blocks: the series of the rows, and their usual number."""
    steps: Array | None = None
    """If only glaring steps are to be tested in it, their edges."""
    code: float | None = None
    """If it is 1 in the runs of a suspected code for a missing value and 0 elsewhere, that code."""
    is_tied: bool = False
    """Whether one of the values as given is very common."""

    @property
    def penalty(self) -> float:
        """The extra penalty of a break. If the rows are taken as independent, spread has none."""
        is_plain = self.kind in (LOCATION, RELATION) or (
            self.kind == SPREAD and not self.rules.persistent
        )
        return 0 if is_plain else tuning.FEATURE_PENALTY * (1 if self.fine is None else 2)

    @property
    def is_radius(self) -> bool:
        return self.kind == SPREAD and len(self.columns) > 1

    @functools.cached_property
    def tamed(self) -> tuple[Array, bool]:
        if self.kind != LOCATION:
            return self.values, False
        if self.steps is not None or self.rules.stormy:  # as the glaring steps were found
            return cleaned(self.values, self.rules.min_size), False
        return tamed(self.values, self.rules.min_size, self.is_tied)

    @functools.cached_property
    def glaring(self) -> Array:
        """The edges of its glaring steps."""
        return glaring_steps(self.values, self.rules.min_size)

    @functools.cached_property
    def outliner(self) -> Outliner:
        rules = self.rules
        return Outliner(
            self.tamed[0], self.times, rules.min_size, rules.persistent, rules.progress, rules.loops
        )

    @functools.cached_property
    def outlines(self) -> list[Outline]:
        """The best outline. If levels and lines fit about as well, the best of each."""
        outliner = self.outliner
        trend = self.rules.trend
        needs_lines = trend == "linear" and self.kind == LOCATION
        if self.steps is not None:
            return [outliner.judge(Shape(self.steps))]
        if outliner.is_quiet():
            return [outliner.unbroken(int(needs_lines))]
        if not self.rules.breaks or self.rules.stormy:
            edges = self.glaring if self.rules.breaks else np.array([0, len(self.rows)])
            penalty = penalty_of_dates(len(self.rows), np.ones(len(edges) - 2))
            degrees = range(needs_lines, 1 + bool(trend))
            return [cheapest(outliner.judge(Shape(edges, each), penalty) for each in degrees)]
        if self.kind != LOCATION:
            drifts = [outliner.unbroken(1, 2 * tuning.FEATURE_PENALTY)] if trend else []
            return [cheapest([outliner.levels(self.penalty)[0], *drifts])]
        levels, edges = outliner.levels()
        if not trend or (not needs_lines and outliner.leaves_no_slopes(levels)):
            return [levels]
        lines = outliner.lines(edges, curves=not needs_lines)
        if needs_lines or lines.cost < levels.cost - tuning.CLOSE:
            return [lines]
        # A line that is no better than a constant is no other account.
        margin = tuning.CLOSE * (len(levels.shape.edges) > 2)
        return [levels, lines] if lines.cost < levels.cost + margin else [levels]

    @property
    def bent_rival(self) -> Outline | None:
        """A line with several bends that was not chosen, but is close if its own noise is right."""
        best = self.best
        moves = best.shape.tilts or len(best.shape.jumps) or best.noise.rho > tuning.PERSISTENT
        is_chosen = any(each.shape.only_bends for each in self.outlines)
        if is_chosen or not (moves and self.rules.trend and self.rules.breaks):
            return None
        hopeful = min(self.outliner.bent, key=lambda each: each.least_cost, default=None)
        is_close = hopeful and hopeful.least_cost < best.cost + tuning.CLOSE
        return hopeful.outline if hopeful and is_close else None

    @property
    def best(self) -> Outline:
        return cheapest(self.outlines)

    @property
    def innovations(self) -> Array:
        """The innovations with the outliers that the outline did not see. A burst counts once."""
        excesses = self.values - self.tamed[0]
        has_long_tails = self.tamed[1]
        excesses = excesses if has_long_tails else first_of_each_burst(excesses)
        return self.best.noise.innovations + excesses

    @property
    def residuals(self) -> Array:
        """The residuals of the single rows, even if the outline was fitted to their averages."""
        fine = self.fine or self
        return fine.values - self.best.fitted[self.rows.searchsorted(fine.rows, "right") - 1]

    def in_blocks(self, blocks: Sequence[Array]) -> Signal:
        """Average the values within the last of `blocks`, which numbers the rows as given.

        A series that would not fill two segments stays as it is.
        """
        if not blocks:
            return self
        codes, starts, counts = np.unique(blocks[-1][self.rows], True, False, True)
        size = max(3, math.ceil(self.rules.min_size * len(codes) / max(len(self.rows), 1)))
        if len(codes) < 2 * (size):
            return self.in_blocks(blocks[:-1])
        clipped = self.values.clip(-2, 2) if self.kind == LOCATION else self.values
        times, values = np.add.reduceat([self.times, clipped], starts, axis=1) / counts
        rules = self.rules._replace(min_size=size, breaks=True, stormy=False)
        block = round(median(counts))
        rows = blocks[-1].searchsorted(codes)
        return Signal(self.kind, self.columns, rows, times, values, rules, self, max(block, 2))
