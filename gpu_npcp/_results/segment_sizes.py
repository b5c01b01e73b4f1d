"""The sizes of the changes that a search found, and those changes that come back."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.parting import Parting
from gpu_npcp._maths.size_estimate import SizeRules, jump_at
from gpu_npcp._maths.sizes import SIZE_MEASURES, Sizes

_FEWEST_FOR_A_JUMP = 12
_LOOKS_THE_SAME = 0.25
"""A level is back if it differs from the first by less than this share of the episode's size."""
_BY_CHANCE = 2.5
"""Or by less than so many standard errors."""


@dataclass(frozen=True)
class SegmentSizes:
    """Each size is measured between the change's neighbours, when it is first asked for."""

    values: Array
    explained: Array
    """Each (n, d). The second is NaN in the rows that a column's fit leaves out."""
    model: NullModel
    """Without the seasons, which a short segment could not fit."""
    edges: Sequence[int]
    rules: SizeRules
    tilts: Array
    """(d,): which columns follow lines."""
    jumps_of_lines: Array | None
    """(changes, d), if the search has fitted those lines, which may be curves, to the record."""
    wandering: Sequence[int]
    """The columns whose levels say little."""

    @functools.cached_property
    def _known(self) -> dict[tuple[int, int], tuple[Array, bool]]:
        return {}

    def _rows(self, column: int) -> Array:
        return np.flatnonzero(~np.isnan(self.values[:, column] - self.explained[:, column]))

    def between(self, column: int, start: int, split: int, stop: int) -> Array:
        """Return the measures of `Sizes` for a step in some rows of a column."""
        rest = self.values[start:stop, column] - self.explained[start:stop, column]
        rows = start + np.flatnonzero(~np.isnan(rest))
        splits = rows.searchsorted([split])
        if not 0 < splits[0] < len(rows):
            return np.full(SIZE_MEASURES, np.nan)
        model = self.model.take(rows[None])
        parting = Parting(
            values=self.values[None, rows, column, None],
            model=model if self.tilts[column] else NullModel(model.n, covariates=model.covariates),
            splits=splits,
            explained=self.explained[None, rows, column, None],
            is_of_a_stretch=True,
        )
        return np.asarray(parting.sizes(self.rules)[0, 0])

    def _measure(self, at: int, column: int) -> tuple[Array, bool]:
        measures = self.between(column, *self.edges[at : at + 3])
        if self.jumps_of_lines is not None and self.tilts[column]:
            measures[0] = self.jumps_of_lines[at, column]
        if column not in self.wandering or np.isnan(measures[0]):
            return measures, False
        rows = self._rows(column)
        if len(rows) < _FEWEST_FOR_A_JUMP:
            return measures, False
        rest = (self.values - self.explained)[rows, column]
        jump = jump_at(rest, int(rows.searchsorted(self.edges[at + 1])))
        is_surer = abs(jump[0]) * measures[1] > abs(measures[0]) * jump[1]
        return (
            (jump, True) if is_surer and abs(jump[0]) > _BY_CHANCE * jump[1] else (measures, False)
        )

    def _measured(self, at: int, column: int) -> tuple[Array, bool]:
        if (at, column) not in self._known:
            self._known[at, column] = self._measure(at, column)
        return self._known[at, column]

    def of(self, at: int, column: int) -> Sizes:
        return Sizes.of(self._measured(at, column)[0], searched=1)

    def is_jump(self, at: int, column: int) -> bool:
        """Whether the size is that of the jump between neighbouring rows, and not of the levels."""
        return self._measured(at, column)[1]

    def of_all(self) -> Sizes:
        """Return the (changes, d) sizes."""
        shape = len(self.edges) - 2, self.values.shape[1]
        measures = [self._measured(*place)[0] for place in np.ndindex(shape)]
        return Sizes.of(np.reshape(measures, (*shape, SIZE_MEASURES)), searched=1)

    def comes_back(self, at: int, column: int) -> bool:
        """Whether the next change undoes this one."""
        first = self.of(at, column)
        second = self.of(at + 1, column)
        before, within, after = np.diff(self.edges[at : at + 4])
        # The error of the level within the episode cancels.
        error = math.hypot(
            first.error * math.sqrt(within / (within + before)),
            second.error * math.sqrt(within / (within + after)),
        )
        limit = max(_LOOKS_THE_SAME * abs(float(first.size)), _BY_CHANCE * error)
        return bool(
            np.sign(first.size) == -np.sign(second.size) and abs(first.size + second.size) <= limit
        )


def spread_comes_back(first: float, second: float) -> bool:
    """Judge the ratios of the spread at two changes in a row."""
    logs = np.log(np.clip([first, second], 1e-3, 1e3))
    return bool(logs.prod() < 0 and abs(logs.sum()) <= 2 * _LOOKS_THE_SAME * np.abs(logs).max())


def paired(edges: Sequence[int], returning: Sequence[int]) -> list[int]:
    """Return those of some changes that start an episode, if the next change undoes each.

    An episode is no longer than its two neighbours together, and shorter ones come first.
    """
    lengths = np.diff(edges)
    starts: set[int] = set()
    for at in sorted(returning, key=lambda at: lengths[at + 1]):
        if lengths[at + 1] <= lengths[at] + lengths[at + 2] and not starts & {at - 1, at + 1}:
            starts.add(at)
    return sorted(starts)
