"""Decides what kind each column is, and turns its cells into numbers."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._checks import check_choice, show
from gpu_npcp._errors import notice
from gpu_npcp._input.cells import Lookup, Lookups, limit_in, number_in
from gpu_npcp._input.time.labels import plain_name
from gpu_npcp._input.values import as_floats
from gpu_npcp._maths.column_kinds import DECLARED, NUMBER, PERIODS, ColumnType
from gpu_npcp._wording import counted

MAX_CATEGORIES = 100
Declared = str | dict[Hashable, str] | None
_DIRECTION = re.compile(r"(.* )?(wdir|wd|dd|dir|\w*direction|bearing|heading|azimuth|aspect)( .*)?")
_NEAR_THE_ENDS = 1 / 12
"""Of a circle. Numbers that wrap round have a twentieth of their rows so near each end."""


def check_declared(name: str, given: Any) -> Declared:
    if given is None or isinstance(given, str):
        return given and check_choice(name, given, DECLARED)
    if not isinstance(given, Mapping):
        raise TypeError(
            f'{name} must be a dict such as {{"wind": "degrees"}}, or one type for all the '
            f"columns; got {show(given)}"
        )
    return {key: check_choice(f"{name}[{key!r}]", each, DECLARED) for key, each in given.items()}


def declaration(column: Hashable, kind: str, is_alone: bool = False) -> str:
    """Return the argument that would declare a column."""
    if is_alone and isinstance(column, int):
        return f'column_types="{kind}"'
    key = column if isinstance(column, int) else f'"{column}"'
    return f'column_types={{{key}: "{kind}"}}'


def by_column(declared: Declared, columns: Sequence[Hashable], x: Any = None) -> list[str | None]:
    """Return what each column is declared to be. `read_series` leaves its own in the attrs of x."""
    if isinstance(declared, str):
        return [declared] * len(columns)
    for key in declared or ():
        if key not in columns:
            raise ValueError(
                f"column_types names {key!r}, but the columns are {show(list(columns))}"
            )
    attrs = getattr(x, "attrs", None)
    of_file = attrs.get("column_types") if isinstance(attrs, dict) else None
    known = (of_file if isinstance(of_file, dict) else {}) | (declared or {})
    return [known.get(each) for each in columns] if known else [None] * len(columns)


def typed_columns(
    values: Array,
    lookups: Lookups,
    kinds: Sequence[str | None],
    columns: Sequence[Hashable],
    name: str,
) -> tuple[Array, list[ColumnType]]:
    """Return (n, d) values with the numbers of `column_kinds`, and their types."""
    values = values.copy()
    types = []
    remarks = []
    for j, (column, kind) in enumerate(zip(columns, kinds, strict=True)):
        is_unnamed = len(columns) == 1 and column == 0
        subject = name if is_unnamed else f"column {column!r} of {name}"
        advice = declaration(column, "category", is_unnamed)
        values[:, j], own, remark = typed_column(
            values[:, j], lookups.of_column(j), kind, subject, advice
        )
        types.append(own)
        remarks.append(remark)
    point_out(remarks, "columns")
    return values, types


def point_out(remarks: Sequence[str], noun: str) -> None:
    """Give the first of some remarks, and count the others."""
    made = list(filter(None, remarks))
    if made:
        notice(
            made[0] + (f". The like holds for {len(made) - 1:,} more {noun}" if made[1:] else "")
        )


def typed_column(
    values: Array, lookup: Lookup | None, kind: str | None, subject: str, advice: str
) -> tuple[Array, ColumnType, str]:
    """Return one column's numbers, its type, and anything that the user must be told.

    `advice` is the argument that would declare it to hold categories.
    """
    if kind == "category":
        return _with_remark(*_categories(values, lookup, subject, is_declared=True), subject)
    if lookup is None:
        return values, _of_numbers(values, kind, subject), ""
    values, lookup = lookup.cut_to(values)
    limits = np.array(list(map(limit_in, lookup.cells)), float)
    has_limits = not np.isnan(limits).all()
    is_numeric = not any(isinstance(each, (str, bytes)) for each in lookup.cells)
    are_measured = has_limits or (is_numeric and lookup.is_ordered and _are_numbers(lookup.cells))
    is_of_words = any(isinstance(number_in(each), str) for each in lookup.cells[np.isnan(limits)])
    if kind is None and lookup.is_categorical and (is_of_words or not are_measured):
        return _with_remark(*_categories(values, lookup, subject, is_declared=False), subject)
    cells = lookup.cells
    if has_limits or kind is not None:
        cells = np.where(np.isnan(limits), np.array(list(map(number_in, cells)), object), np.nan)
    try:
        numbers = as_floats(lookup._replace(cells=cells).of(values), subject)
    except TypeError as error:
        raise TypeError(
            f"{error}. If it holds categories, give {advice}. Otherwise leave it out, or make it "
            "the index if it is time"
        ) from None
    own_limits = np.array(lookup._replace(cells=limits).of(values), float)
    if np.isnan(own_limits).all():
        return numbers, _of_numbers(numbers, kind, subject), ""
    if kind in PERIODS:
        raise ValueError(f"{subject} holds angles, which cannot lie below a detection limit")
    return _tied_below(numbers, own_limits, subject)


def _are_numbers(cells: Array) -> bool:
    try:
        as_floats(cells, "")
    except TypeError:
        return False
    return True


def _of_numbers(values: Array, kind: str | None, subject: str) -> ColumnType:
    """A code such as 999 would be wrapped into an ordinary angle, and never be seen again."""
    if kind not in PERIODS:
        return NUMBER
    present = values[np.isfinite(values)]
    sizes = np.abs(present)
    if len(sizes) and sizes.max() > 2 * PERIODS[kind]:
        notice(
            f"{subject} has an angle of {sizes.max():g} {kind} in size, which is over two turns; "
            "if that marks a missing value, or if the unit is another, the result is wrong"
        )
    elif kind == "degrees" and len(sizes) and np.ptp(present) > 1 and sizes.max() <= 2 * np.pi:
        notice(f"{subject} is taken to be in degrees, but never passes 2 pi; is it in radians?")
    return ColumnType(kind)


def _categories(
    values: Array, lookup: Lookup | None, subject: str, is_declared: bool
) -> tuple[Array, ColumnType]:
    present = ~np.isnan(values)
    distinct, firsts, places, counts = np.unique(values[present], True, True, True)
    if len(distinct) > MAX_CATEGORIES:
        if lookup is not None and not is_declared and _are_numbers(lookup.cells):
            notice(f"{subject} has too many categories, so they are tested as numbers")
            return as_floats(lookup.of(values), subject), NUMBER
        raise ValueError(
            f"{subject} may have at most {MAX_CATEGORIES} categories; got {len(distinct):,}. "
            "Merge the rare ones"
        )
    order = np.lexsort([firsts, -counts])
    names = distinct[order] if lookup is None else lookup.of(distinct[order])
    found = np.full(len(values), np.nan)
    found[present] = order.argsort()[places]
    return found, ColumnType("category", tuple(map(_label, names)), is_declared=is_declared)


def _with_remark(values: Array, kind: ColumnType, subject: str) -> tuple[Array, ColumnType, str]:
    """Point out two categories that may be spellings of one. A new spelling would be a change."""
    first_of: dict[str, str] = {}
    for name in (each for each in kind.categories if isinstance(each, str)):
        plain = unicodedata.normalize("NFKC", name).casefold().strip(" .")
        if first_of.setdefault(plain, name) != name:
            remark = (
                f"{subject} has the categories {first_of[plain]!a} and {name!a}, which are kept "
                "apart; if they are one, spell them alike"
            )
            return values, kind, remark
    return values, kind, ""


def _label(cell: Any) -> Hashable:
    label: Hashable = cell.item() if isinstance(cell, np.generic) else cell
    return int(label) if isinstance(label, float) and label.is_integer() else label


def _tied_below(numbers: Array, limits: Array, subject: str) -> tuple[Array, ColumnType, str]:
    """Tie all below the highest limit, since a laboratory that lowers it has changed nothing."""
    kind = ColumnType(limit=float(np.nanmax(limits)))
    is_below = ~np.isnan(limits) | (numbers < kind.limit)
    at_highest = int(np.count_nonzero(limits == kind.limit))
    others = np.count_nonzero(is_below) - at_highest
    remark = ""
    if others:
        remark = (
            f"{subject} has a highest detection limit of {kind.limit:g}, so its {others:,} other "
            "values below that count as tied with those, and no change among them can be seen"
        )
    if others > 10 * at_highest:
        remark += f"; leaving out the {counted(at_highest, 'row')} with that limit would keep more"
    return np.where(is_below, kind.below, numbers), kind, remark


def warn_of_angles(
    values: Array, columns: Sequence[Hashable], is_plain: Array | bool = True
) -> None:
    """Point out the first of the undeclared columns of (n, d) values that looks like angles."""
    low = np.fmin.reduce(values, axis=0)
    high = np.fmax.reduce(values, axis=0)
    may_wrap = (high > low + 6) & (low >= -180) & (high <= 360) & is_plain
    for j in np.flatnonzero(may_wrap).tolist():
        unit = _unit_of_angles(values[:, j], low[j], high[j], columns[j])
        if unit:
            subject = "x" if len(columns) == 1 and columns[j] == 0 else f"column {columns[j]!r}"
            notice(
                f"{subject} looks like angles, and as numbers the two sides of north are far "
                f"apart; give {declaration(columns[j], unit, len(columns) == 1)}, or the type "
                "number if it is none"
            )
            return


def _unit_of_angles(values: Array, low: float, high: float, name: Hashable) -> str | None:
    for unit, period in PERIODS.items():
        start = 0 if low >= 0 else -period / 2
        below = (low - start) / period
        above = (start + period - high) / period
        if min(below, above) > -1e-4 and max(below, above) < _NEAR_THE_ENDS / 2:
            places = (values[~np.isnan(values)] - start) / period
            ends = np.sum(places < _NEAR_THE_ENDS), np.sum(places > 1 - _NEAR_THE_ENDS)
            is_counted = unit == "radians" and (values == values.round()).all()
            if min(ends) >= max(2, len(places) / 20) and not is_counted:
                return unit
    is_named = isinstance(name, str) and _DIRECTION.fullmatch(plain_name(name))
    return "degrees" if is_named and high - low > 20 else None
