"""The tables and the words for categories, angles and values below a detection limit."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from gpu_npcp._arrays import Array, to_host
from gpu_npcp._input.sample import Sample
from gpu_npcp._maths.column_kinds import ColumnType, clearest_category
from gpu_npcp._maths.pvalues import INTERVAL_LEVEL
from gpu_npcp._maths.size_words import movement, signed_size, size_and_limits
from gpu_npcp._maths.sizes import Sizes

if TYPE_CHECKING:
    import pandas as pd

_MOST_SHARES = 3


def rows_from(start: int, stop: int, n: int) -> Array:
    flags = np.zeros(n, bool)
    flags[start:stop] = True
    return flags


def as_numbers(sample: Sample, rows: slice, changed: Array) -> Array:
    """Return some rows, with each column of categories as the indicator of its clearest."""
    values = to_host(sample.values)[rows]
    for j, kind in enumerate(sample.types):
        if kind.is_category:
            values = values.copy()
            values[:, j] = clearest_category(values[:, j], changed)
    return values


def share_table(sample: Sample, parts: Mapping[Hashable, Array | slice]) -> pd.DataFrame | None:
    """Return a row for each share of each column that has such, and a column for each part."""
    import pandas as pd

    tables = {
        name: pd.DataFrame(
            {title: kind.shares(values[rows]) for title, rows in parts.items()},
            pd.Index(list(kind.share_names), name="category", tupleize_cols=False),
        )
        for name, kind, values in zip(
            sample.columns, sample.types, to_host(sample.values).T, strict=False
        )
        if kind.has_shares
    }
    if len(sample.columns) == 1 or not tables:
        return next(iter(tables.values()), None)
    return pd.concat(tables, names=["column"])


def wrapped_levels(types: Sequence[ColumnType], effects: Array) -> Array:
    """Return (..., d, any) effects whose angles lie within one turn. Categories have none."""
    effects = effects.copy()
    for j, kind in enumerate(types):
        effects[..., j, :2] = kind.wrapped(effects[..., j, :2])
        if kind.is_category:
            effects[..., j, :] = np.nan
    return effects


def share_words(kind: ColumnType, before: Array, after: Array) -> str:
    """Give the shares that changed most among the values on two sides."""
    first = kind.shares(before)
    second = kind.shares(after)
    pairs = [f"from {a:.0%} to {b:.0%}" for a, b in zip(first, second, strict=True)]
    if not kind.is_category:
        medians = [np.nanmedian(each) for each in (before, after)]
        words = f"the share below {kind.limit:g} went {pairs[0]}"
        if max(medians) < kind.limit:
            return words
        texts = [f"{each:.4g}" if each >= kind.limit else "below it" for each in medians]
        return "{}, and the median from {} to {}".format(words, *texts)
    moves = np.abs(second - first)
    clearest = np.argsort(-moves, kind="stable")[:_MOST_SHARES]
    lead, *rest = (at for at in clearest if moves[at] >= moves.max() / 3 or at == clearest[0])
    others = (f", of {kind.categories[at]} {pairs[at]}" for at in rest if len(moves) > 2)
    return f"the share of {kind.categories[lead]} went {pairs[lead]}{''.join(others)}"


def directions(kind: ColumnType, before: float, after: float) -> str:
    """Return "from 343 to 13"."""
    if kind.name == "degrees":
        digits = 0 if abs(after - before) >= 5 else 2
        return "from {:g} to {:g}".format(*np.round([before, after], digits) % kind.period)
    return f"from {before % kind.period:.3g} to {after % kind.period:.3g} radians"


def _in_degrees(kind: ColumnType, size: Sizes) -> tuple[str, str]:
    low, high = size.interval(INTERVAL_LEVEL)
    text, limits = size_and_limits(
        *(float(each) * 360 / kind.period for each in (size.size, low, high))
    )
    return f"{'+' * bool(size.size > 0)}{text} degrees", limits


def movement_of(kind: ColumnType, size: Sizes) -> str:
    """Return `movement`, or for an angle "turned by +30 degrees (27 to 33)"."""
    if not kind.period:
        return movement(size)
    text, limits = _in_degrees(kind, size)
    return f"turned by {text}" + (f" ({limits})" if limits else "")


def signed_size_of(kind: ColumnType, size: Sizes) -> str:
    if not kind.period or np.isnan(size.size):
        return signed_size(size)
    text, limits = _in_degrees(kind, size)
    return f"a turn of {text}" + (f" ({INTERVAL_LEVEL:.0%} interval {limits})" if limits else "")


def type_words(sample: Sample) -> list[tuple[Hashable, str]]:
    """Say what each column that is no plain number was taken for."""
    found = []
    for name, kind, values in zip(
        sample.columns, sample.types, to_host(sample.values).T, strict=False
    ):
        if kind.is_category:
            count = len(kind.categories)
            found.append((name, f"{count} categor{'y' if count == 1 else 'ies'}"))
        elif kind.period:
            found.append((name, f"angles in {kind.name}"))
        elif kind.limit is not None:
            share = kind.shares(values)[0]
            found.append((name, f"{share:.0%} below a detection limit of {kind.limit:g}, and tied"))
    return found
