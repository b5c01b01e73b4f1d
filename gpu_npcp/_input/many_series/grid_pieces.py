"""Cuts a grid into pieces that are loaded one at a time, so that it need not fit in memory."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_npcp._input.many_series.grid_copy import GridCopy
from gpu_npcp._input.many_series.result_shape import Layout
from gpu_npcp._input.many_series.stacking import cells_of, check_series, time_of_xarray
from gpu_npcp._input.many_series.usable_rows import EndToEnd
from gpu_npcp._input.missing_codes import without_codes
from gpu_npcp._input.time.aggregation import Periods, Schedule
from gpu_npcp._input.values import as_floats

VALUES_A_PIECE = 1 << 21
_SAVED_PIECES = 64
_FEWEST_VALUES = 1 << 14


def piece_size(values: int, saved: bool) -> int:
    """Work is saved piece by piece, so with a checkpoint even a small batch has several."""
    wanted = max(values // _SAVED_PIECES, _FEWEST_VALUES) if saved else VALUES_A_PIECE
    return min(wanted, VALUES_A_PIECE)


@dataclass(frozen=True)
class Piece:
    """Some consecutive series. It stays small when pickled if its values are still on disk."""

    start: int
    stop: int
    values: Any
    """An array, an xarray Variable or an `EndToEnd`."""
    time_axis: int
    columns: int = 1
    """If there are several, the values are (B, n, d) already."""
    missing: Sequence[float] = ()
    schedule: Schedule | None = None
    """By which to aggregate."""
    scratch: GridCopy | None = None
    """A copy of the values that is quicker to read."""

    def load(self) -> Any:
        """Return (B, n, d) values, or the `EndToEnd`."""
        if isinstance(self.values, EndToEnd):
            return self.values
        values = self.scratch and self.scratch.read(self.start, self.stop)
        if values is None:
            values = np.asarray(self.values)
            values = np.moveaxis(values, self.time_axis, -1) if self.columns == 1 else values
        values = as_floats(values, "series").reshape(self.stop - self.start, -1, self.columns)
        values = without_codes(values, self.missing)
        if self.schedule is None:
            return values
        return self.schedule.reduce(values[..., 0].T)[self.schedule.complete].T[..., None]


def cut(values: Any, time_axis: int, most: int, columns: int = 1, **more: Any) -> Iterator[Piece]:
    """Cut into pieces of at `most` so many values, or of one series.

    They are cut along the axes as they are, since moving an axis of a file would load all of it.
    """
    outer = [at for at in range(values.ndim - (columns > 1)) if at != time_axis]
    shape = [values.shape[at] for at in outer]
    size = values.shape[time_axis] * columns
    if not outer:
        yield Piece(0, 1, values, time_axis, columns, **more)
        return
    fitting = (at for at in range(len(outer)) if math.prod(shape[at + 1 :]) * size <= most)
    axis = next(fitting, len(outer) - 1)
    start = 0
    inner = math.prod(shape[axis + 1 :])
    step = max(1, most // (inner * size))
    for leading in np.ndindex(*shape[:axis]):
        for first in range(0, shape[axis], step):
            parts = [*(slice(at, at + 1) for at in leading), slice(first, first + step)]
            index = dict(zip(outer, parts, strict=False))
            part = values[tuple(index.get(at, slice(None)) for at in range(values.ndim))]
            stop = start + inner * min(step, shape[axis] - first)
            yield Piece(start, stop, part, time_axis, columns, **more)
            start = stop


def cut_end_to_end(series: EndToEnd, most: int) -> list[Piece]:
    _, starts = np.unique(series.edges[:-1] // most, return_index=True)
    spans = itertools.pairwise([*starts.tolist(), len(series.lengths)])
    return [Piece(start, stop, series.part(start, stop), 1) for start, stop in spans]


def cut_grid(
    grid: Any,
    dim: Hashable,
    most: int,
    missing: Sequence[float] = (),
    periods: Periods | None = None,
) -> tuple[list[Piece], Layout, tuple[int, int]]:
    """Return the pieces of a DataArray, its layout, and the shape of one series."""
    dim, times = time_of_xarray(grid, dim)
    schedule = None
    if periods is not None:
        schedule = periods.schedule()
        periods.check_complete(schedule.complete, ~schedule.complete)
        times = periods.all[schedule.complete]
    layout = Layout(times, grid=cells_of(grid, [dim]))
    n = grid.sizes[dim] if periods is None else len(times)
    check_series((layout.grid.size, n, 1), layout)
    pieces = cut(grid.variable, grid.get_axis_num(dim), most, missing=missing, schedule=schedule)
    return list(pieces), layout, (n, 1)
