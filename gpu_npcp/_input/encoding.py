"""Turns a sample with categories or angles into the one that a statistic tests, and back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array, to_host
from gpu_npcp._checks import show
from gpu_npcp._errors import notice
from gpu_npcp._input.options import Options
from gpu_npcp._input.sample import Sample
from gpu_npcp._maths import column_kinds
from gpu_npcp._maths.column_kinds import NUMBER, ColumnType
from gpu_npcp._maths.statistics import Statistic, one_statistic

_MOST_ROWS_BY_DISTANCES = 2000
"""Beyond this the default is the omnibus, whose time grows only with the rows."""


def needs_numbers(asked: Options) -> bool:
    """Whether the options are about the columns as they were given."""
    is_of_level = asked.alternative != "two-sided" or asked.margin > 0
    return is_of_level or asked.method == "simulation" or isinstance(asked.directions, np.ndarray)


def takes_one_each(statistic: Statistic, asked: Options) -> bool:
    """Whether the test needs one column for each that was given."""
    is_of_one = statistic.columns[1] == 1
    return is_of_one or not statistic.sees_level or needs_numbers(asked)


def default_name(types: Sequence[ColumnType], n: int, asked: Options) -> str | None:
    """Return the statistic that suits these columns, or None if the paper's do."""
    if not any(each.is_encoded for each in types) or needs_numbers(asked) or asked.method == "hat":
        return None
    if n > _MOST_ROWS_BY_DISTANCES:
        return "omnibus"
    return "energy" if len(types) == 1 else "combined"


def statistic_for(given: Any, sample: Sample, asked: Options) -> Statistic:
    n, d = sample.values.shape
    return one_statistic(default_name(sample.types, n, asked) if given is None else given, d)


def without_order(
    values: Array, kind: ColumnType, statistic: Statistic, asked: Options, subject: str
) -> tuple[Array, ColumnType]:
    """Raise if the test needs an order of these categories, unless they are numbers by chance."""
    has_order = len(kind.categories) <= 2 and asked.alternative == "two-sided"
    if not kind.is_category or has_order or not takes_one_each(statistic, asked):
        return values, kind
    if statistic.users_kind and not needs_numbers(asked):
        return values, kind
    what = "this test" if needs_numbers(asked) else f'statistic="{statistic.name}"'
    if kind.is_declared or not all(isinstance(each, (int, float)) for each in kind.categories):
        raise ValueError(
            f"{what} needs one column of numbers, and {subject} holds the categories "
            f"{show(list(kind.categories))}; leave that choice out, or test one category, as in "
            f"x == {kind.categories[0]!r}"
        )
    notice(f"{subject} is a Categorical, but {what} takes its categories as numbers")
    numbers = np.array([*kind.categories, np.nan], float)
    return numbers[np.nan_to_num(values, nan=-1).astype(int)], NUMBER


def suited(sample: Sample, statistic: Statistic, asked: Options) -> Sample:
    """Apply `without_order` to each column."""
    if not any(each.is_category for each in sample.types):
        return sample
    columns, types = zip(
        *(
            without_order(values, kind, statistic, asked, f"column {name!r}")
            for values, kind, name in zip(
                to_host(sample.values).T, sample.types, sample.columns, strict=True
            )
        ),
        strict=True,
    )
    return replace(sample, values=np.column_stack(columns), types=types)


def encoded_column(values: Array, kind: ColumnType, statistic: Statistic, asked: Options) -> Array:
    """The omnibus sees a change of spread itself, so it takes angles that keep to an arc as one."""
    keeps_to_an_arc = statistic.has_outlines and column_kinds.leave_a_gap(values, kind.period)
    return column_kinds.encoded(values, kind, keeps_to_an_arc or takes_one_each(statistic, asked))


def encode(sample: Sample, statistic: Statistic, asked: Options) -> tuple[Sample, Array]:
    """Return the sample that is tested, and for each of its columns the one that it came from."""
    if not any(each.is_encoded for each in sample.types):
        return sample, np.arange(len(sample.columns))
    parts = [
        encoded_column(values, kind, statistic, asked)
        for values, kind in zip(to_host(sample.values).T, sample.types, strict=True)
    ]
    counts = [each.shape[1] for each in parts]
    names = map(column_kinds.encoded_names, sample.columns, sample.types, counts)
    columns = tuple(each for some in names for each in some)
    tested = replace(sample, values=np.hstack(parts), columns=columns, types=())
    return tested, np.arange(len(parts)).repeat(counts)


def as_shown(sample: Sample, splits: Sequence[int]) -> Sample:
    """Return the sample that a result keeps: one in which a turn at these splits is a shift."""
    if not any(each.period for each in sample.types):
        return sample
    values = to_host(sample.values).copy()
    edges = sorted({0, *splits, len(values)})
    for j, kind in enumerate(sample.types):
        if kind.period:
            values[:, j] = column_kinds.unwrapped(values[:, j], kind.period, edges)
    return replace(sample, values=values)


def side_by_side(series: Sequence[Array]) -> Array:
    """Stack (n, any) encoded series. Those with fewer columns get some that are zero."""
    values = np.zeros((len(series), len(series[0]), max(each.shape[1] for each in series)))
    for at, each in enumerate(series):
        values[at, :, : each.shape[1]] = each
    return values
