"""The channels through which each series is watched, and their shares of the false alarms.

A column of numbers or of angles is one channel, or with a margin one for each direction. A column
of categories has an indicator of each. Several columns have two channels more: their sum, and the
sum of the products of their pairs.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.column_kinds import ColumnType, mean_direction, turns
from gpu_npcp._maths.detectors import quick
from gpu_npcp._maths.questions import SIGNS
from gpu_npcp._monitoring.quick.settings import QuickSettings

FORM = np.dtype(
    [
        ("series", "i8"),
        # The place among the columns of all the series.
        ("column", "i8"),
        # The category that it indicates, or -1.
        ("category", "i8"),
        # An angle is watched as its turn from this origin.
        ("period", "f8"),
        ("origin", "f8"),
        ("share", "f8"),
        # The one direction of the level that counts, or zero.
        ("sign", "i1"),
        ("is_sum", "?"),
        ("is_of_pairs", "?"),
    ],
    align=True,
)
"""Saved monitors store these fields by name."""
Types = Mapping[int, ColumnType]
"""By their places, the columns that are not plain numbers."""


def forms_of(values: Array, d: int, types: Types, settings: QuickSettings) -> Array:
    """Return the channels of (n, B d) learning values, in the order of their series."""
    columns = np.arange(values.shape[1])
    sign = SIGNS[settings.alternative]
    sizes = np.full(len(columns), 2 if settings.margin and not sign else 1)
    for column, kind in types.items():
        if kind.is_category and (sign or settings.margin):
            raise ValueError(
                "alternative and margin are about a level, and categories have none; watch one "
                f"category, as in x == {kind.categories[0]!r}"
            )
        sizes[column] = len(kind.categories) or sizes[column]
    starts = sizes.cumsum() - sizes
    forms = np.zeros(sizes.sum(), FORM)
    forms["column"] = columns.repeat(sizes)
    forms["category"] = -1
    forms["share"] = 1 / (d * sizes.repeat(sizes))
    forms["sign"] = sign or (np.resize([1, -1], len(forms)) if settings.margin else 0)
    for column, kind in types.items():
        own = forms[starts[column] : starts[column] + sizes[column]]
        if kind.is_category:
            own["category"] = np.arange(len(own))
        elif kind.period:
            own["period"] = kind.period
            own["origin"] = mean_direction(values[:, column], kind.period)
    if d > 1:
        lasts = columns[d - 1 :: d].repeat(2)
        sums = np.zeros(len(lasts), FORM)
        sums["column"] = lasts
        sums["category"] = -1
        sums["share"] = 1 / 2
        sums["is_sum"] = True
        sums["is_of_pairs"][1::2] = True
        forms = np.insert(forms, (starts + sizes)[lasts], sums)
        forms["share"] /= 2
    forms["series"] = forms["column"] // d
    return forms


def weights_of(forms: Array) -> Array:
    """Return each channel's (2, 2) share, for its level and its spread to rise and to fall."""
    counts = np.ones((len(forms), 2, 2))
    counts[(forms["category"] >= 0) | (forms["sign"] != 0) | forms["is_of_pairs"], quick.SPREAD] = 0
    counts[forms["sign"] < 0, quick.LEVEL, quick.RISE] = 0
    counts[forms["sign"] > 0, quick.LEVEL, quick.FALL] = 0
    return np.asarray(counts * (forms["share"] / counts.sum(axis=(1, 2)))[:, None, None])


def encoded(values: Array, forms: Array) -> Array:
    """Return the (n, C) channels of (n, B d) values. The sums are yet to be filled in."""
    found = np.ascontiguousarray(values[:, forms["column"]])
    indicators = np.flatnonzero(forms["category"] >= 0)
    places = found[:, indicators]
    found[:, indicators] = np.where(
        np.isnan(places), np.nan, places == forms["category"][indicators]
    )
    angles = np.flatnonzero(forms["period"])
    # Rounded, so that angles which are a whole turn apart are tied.
    found[:, angles] = turns(
        found[:, angles], forms["origin"][angles], forms["period"][angles]
    ).round(9)
    return found
