"""Columns that are not plain numbers: categories, angles, and values below a detection limit.

A sample holds one number for each cell: a category's place, an angle, or a value. A test sees them
`encoded`, in a way that no renaming and no rotation can change.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from gpu_npcp._arrays import Array

PERIODS = {"degrees": 360.0, "radians": 2 * math.pi}
DECLARED = ("number", "category", *PERIODS)
_DECIMALS = 9
"""Of a cosine or a sine. Angles that were equal before a rotation must still be so."""


@dataclass(frozen=True)
class ColumnType:
    """Results and monitors store these fields by name."""

    name: str = "number"
    """One of DECLARED."""
    categories: tuple[Hashable, ...] = ()
    """From the commonest. Those that are equally common are in the order of their first rows."""
    limit: float | None = None
    """The highest detection limit. All the values below it are tied, at `below`."""
    is_declared: bool = True
    """False for the categories of a Categorical that nobody declared."""

    @property
    def is_category(self) -> bool:
        return self.name == "category"

    @property
    def period(self) -> float:
        """That of an angle, or else zero."""
        return PERIODS.get(self.name, 0.0)

    @property
    def is_encoded(self) -> bool:
        return self.name != "number"

    @property
    def has_shares(self) -> bool:
        return self.is_category or self.limit is not None

    @property
    def below(self) -> float:
        """Half the limit. Tests of ranks would give the same with any value below it."""
        assert self.limit is not None
        return self.limit - (abs(self.limit) / 2 or 1)

    @property
    def share_names(self) -> tuple[Hashable, ...]:
        return self.categories if self.is_category else (f"<{self.limit:g}",)

    def shares(self, values: Array) -> Array:
        """Return that of each of `share_names` among some values, which may have gaps."""
        values = values[~np.isnan(values)]
        if self.is_category:
            counts = np.bincount(values.astype(int), minlength=len(self.categories))
        else:
            counts = np.array([np.count_nonzero(values < self.limit)])
        return np.asarray(counts / (len(values) or np.nan))

    def wrapped(self, values: Array) -> Array:
        """Bring angles between zero and their period."""
        return values % self.period if self.period else values


NUMBER = ColumnType()


def mean_direction(angles: Array, period: float) -> float:
    """Angles that point all ways alike have none, so their first stands in."""
    angles = angles[~np.isnan(angles)]
    mean = np.exp(2j * np.pi * angles / period).sum() / max(len(angles), 1)
    if abs(mean) < 1e-6:
        return float(angles[0]) if len(angles) else 0.0
    return float(np.angle(mean) * period / (2 * np.pi) % period)


def turns(angles: Array, origin: float | Array, period: float | Array) -> Array:
    """Return the shortest turns from an origin."""
    return np.asarray((angles - origin + period / 2) % period - period / 2)


def leave_a_gap(angles: Array, period: float) -> bool:
    """Whether these are angles, with none in the sixth of the circle opposite their mean."""
    if not period:
        return False
    return not (
        np.abs(turns(angles, mean_direction(angles, period), period)) > period * 5 / 12
    ).any()


def unwrapped(angles: Array, period: float, edges: Sequence[int]) -> Array:
    """Add whole turns, so that each segment lies about its mean, and that near the one before."""
    parts = [angles[start:stop] for start, stop in itertools.pairwise(edges)]
    means = np.unwrap([mean_direction(each, period) for each in parts], period=period)
    return np.asarray(angles + period * np.round((means.repeat(np.diff(edges)) - angles) / period))


def encoded(values: Array, kind: ColumnType, as_one: bool) -> Array:
    """Return the (n, any) columns that a test sees of (n,) values. A gap stays one in each.

    Categories become indicators, and angles the cosines and sines of their turns from their mean.
    `as_one` keeps one column: the places of the categories, or those turns themselves.
    """
    if kind.period:
        own = turns(values, mean_direction(values, kind.period), kind.period)
        if as_one:  # both ends of the cut are one angle
            own = own.round(_DECIMALS)
            return np.where(np.abs(own) > kind.period / 2 - 1e-8, kind.period / 2, own)[:, None]
        radians = 2 * np.pi * own / kind.period
        return np.column_stack([np.sin(radians), np.cos(radians)]).round(_DECIMALS) + 0.0
    if as_one or not kind.is_category:
        return values[:, None]
    count = len(kind.categories)
    flags = values[:, None] == np.arange(count if count > 2 else 1)
    return np.where(np.isnan(values[:, None]), np.nan, flags)


def encoded_names(name: Hashable, kind: ColumnType, count: int) -> list[Hashable]:
    if count == 1:
        return [name]
    title = f"column {name}" if isinstance(name, int) else name
    if kind.period:
        return [f"the sine of {title}", f"the cosine of {title}"]
    return [f"{title} = {each}" for each in kind.categories]


def clearest_category(places: Array, changed: Array) -> Array:
    """Return the (n,) indicator of the category whose share differs most in the changed rows."""
    places = places.astype(int)
    totals = np.bincount(places)
    excess = np.bincount(places, changed) - totals * changed.mean()
    evidence = excess**2 / np.maximum(totals * (1 - totals / len(places)), 1e-9)
    return np.asarray((places == evidence.argmax()) * 1.0)
