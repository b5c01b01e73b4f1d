"""The series of a batch or of a power study that hold categories, angles or detection limits."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._input.cells import Lookups
from gpu_npcp._input.column_types import (
    Declared,
    by_column,
    declaration,
    point_out,
    typed_column,
    warn_of_angles,
)
from gpu_npcp._input.encoding import (
    default_name,
    encoded_column,
    side_by_side,
    without_order,
)
from gpu_npcp._input.many_series.result_shape import Layout
from gpu_npcp._input.options import Options
from gpu_npcp._maths import column_kinds
from gpu_npcp._maths.column_kinds import ColumnType
from gpu_npcp._maths.statistics import Statistic, one_statistic

_JUDGED = 200
"""So many series show whether a batch holds angles."""


class TypedSeries(NamedTuple):
    values: Array
    """(B, n, d), with the numbers of `column_kinds`."""
    types: list[list[ColumnType]]

    def default_statistic(self, asked: Options) -> str | None:
        """One statistic serves all, so any series with categories or angles decides."""
        names = (default_name(each, self.values.shape[1], asked) for each in self.types)
        return next(filter(None, names), None)

    def encoded(self, statistic: Statistic, asked: Options) -> Array:
        """Return the (B, n, any) values that are tested."""
        return side_by_side(
            [
                np.hstack(
                    [
                        encoded_column(*each, statistic, asked)
                        for each in zip(own.T, kinds, strict=True)
                    ]
                )
                for own, kinds in zip(self.values, self.types, strict=True)
            ]
        )

    def suited(self, statistic: Statistic, asked: Options) -> TypedSeries:
        """Apply `without_order` to each column of each series."""
        values = self.values.copy()
        types = [list(each) for each in self.types]
        for at, j in np.ndindex(len(values), values.shape[2]):
            values[at, :, j], types[at][j] = without_order(
                values[at, :, j], types[at][j], statistic, asked, "a series"
            )
        return TypedSeries(values, types)

    def as_shown(self, before: Array, last: Array) -> Array:
        """Return values in which turns are shifts. They come after, and end with, these rows."""
        values = self.values.copy()
        n = values.shape[1]
        for at, j in np.argwhere([[each.period for each in own] for own in self.types]):
            edges = sorted({0, before[at] + 1, last[at] + 1, n})
            period = self.types[at][j].period
            values[at, :, j] = column_kinds.unwrapped(values[at, :, j], period, edges)
        return values


def declared_types(
    declared: Declared, layout: Layout, shape: Sequence[int], series: Any
) -> list[list[str | None]] | None:
    """Return each series' list, if any are declared. A DataFrame's are named by its series."""
    count, _, d = shape
    if layout.names is not None:
        kinds = by_column(declared, list(layout.names), series)
        return [[each] for each in kinds] if any(kinds) else None
    names: Sequence[Hashable] = layout.columns or range(d)
    if layout.grid is not None and not layout.columns and layout.grid.ndim and series.name:
        names = [series.name]
    kinds = by_column(declared, names)
    return [kinds] * count if any(kinds) else None


def typed_series(
    values: Array, lookups: Lookups, kinds: list[list[str | None]] | None, layout: Layout
) -> TypedSeries:
    values = values.copy()
    count, _, d = values.shape
    types: list[list[ColumnType]] = [[] for _ in range(count)]
    remarks = []
    for at, j in np.ndindex(count, d):
        name = layout.columns[j] if layout.columns else 0
        name = name if layout.names is None else layout.names[at]
        values[at, :, j], own, remark = typed_column(
            values[at, :, j],
            lookups.of_column(at),
            kinds[at][j] if kinds else None,
            layout.name(at),
            declaration(name, "category", is_alone=True),
        )
        types[at].append(own)
        remarks.append(remark)
    point_out(remarks, "series")
    return TypedSeries(values, types)


def warn_of_angles_among(values: Array, layout: Layout) -> None:
    """Judge some of (B, n, d) undeclared series."""
    some = slice(None, None, 1 + len(values) // _JUDGED)
    if layout.names is not None:
        warn_of_angles(values[some, :, 0].T, list(layout.names[some]))
    elif values.shape[2] == len(layout.columns or [0]):
        warn_of_angles(values[some].reshape(-1, values.shape[2]), layout.columns or [0])


def statistic_among(given: Any, typed: TypedSeries, asked: Options) -> tuple[Any, Statistic]:
    """Return the statistic as it would be given, and its definition."""
    name = typed.default_statistic(asked) if given is None else given
    return name, one_statistic(name, typed.values.shape[2])
