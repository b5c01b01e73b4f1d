"""Cuts a grid into pieces that are loaded one at a time, so that it need not fit in memory."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._input.layout import Layout
from gpu_npcp._input.periods import Periods
from gpu_npcp._input.stack import arrange_xarray, check_series
from gpu_npcp._input.values import as_floats

VALUES_A_PIECE = 1 << 22


@dataclass(frozen=True)
class Piece:
    """Some consecutive series. It stays small when pickled if its values are still on disk."""

    start: int
    stop: int
    values: Any
    """An array or an xarray Variable, whose last axes are those of one series."""
    columns: int = 1
    missing: Sequence[float] = ()
    periods: Periods | None = None

    def load(self) -> Array:
        """Return (B, n, d) values."""
        values = as_floats(np.asarray(self.values), "series")
        values = values.reshape(self.stop - self.start, -1, self.columns)
        if self.missing:  # a code was rounded when it was stored
            stored = self.values.dtype if self.values.dtype.kind == "f" else float
            values = np.where(np.isin(values, np.array(self.missing, stored)), np.nan, values)
        return values if self.periods is None else self.periods.of(values[..., 0].T).T[..., None]


def cut(values: Any, outer: int, **more: Any) -> Iterator[Piece]:
    """The first `outer` axes span the series."""
    shape, size = values.shape[:outer], math.prod(values.shape[outer:])
    if not outer:
        yield Piece(0, 1, values, **more)
        return
    axis = next(
        (at for at in range(outer) if math.prod(shape[at + 1 :]) * size <= VALUES_A_PIECE),
        outer - 1,
    )
    inner, start = math.prod(shape[axis + 1 :]), 0
    step = max(1, VALUES_A_PIECE // (inner * size))
    for leading in np.ndindex(shape[:axis]):
        for at in range(0, shape[axis], step):
            stop = start + inner * min(step, shape[axis] - at)
            yield Piece(start, stop, values[(*leading, slice(at, at + step))], **more)
            start = stop


def cut_grid(
    grid: Any, dim: Hashable, missing: Sequence[float] = (), periods: Periods | None = None
) -> tuple[list[Piece], Layout, tuple[int, int]]:
    """Return the pieces of a DataArray, its layout, and the shape of one series."""
    array, outer, layout = arrange_xarray(grid, dim)
    n = array.shape[-1]
    if periods is not None:
        layout, n = replace(layout, times=periods.labels), len(periods.labels)
    check_series((math.prod(array.shape[:outer]), n, 1), layout)
    return list(cut(array.variable, outer, missing=missing, periods=periods)), layout, (n, 1)
