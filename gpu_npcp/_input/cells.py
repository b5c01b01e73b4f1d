"""Holds the cells that are no numbers, until it is known what their columns are."""

from __future__ import annotations

import math
import re
from typing import Any, NamedTuple

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._input.foreign import is_instance
from gpu_npcp._input.values import as_floats

BELOW = re.compile(r"(?:<=?|\u2264) ?(?=[+-]?[\d.,])")
"""What opens a value that is below a detection limit."""


class Lookup(NamedTuple):
    """The distinct cells of a column, whose values are then places among these."""

    cells: Array
    is_categorical: bool
    is_ordered: bool = False

    def cut_to(self, places: Array) -> tuple[Array, Lookup]:
        """Return the lookup of only the cells at these places, and their places in that."""
        present = ~np.isnan(places)
        used, own = np.unique(places[present].astype(int), return_inverse=True)
        places = places.copy()
        places[present] = own
        return places, self._replace(cells=self.cells[used])

    def of(self, places: Array) -> Array:
        """Return the cells at some places, with None in the gaps."""
        cells = np.append(self.cells, np.array([None]))
        return np.asarray(cells[np.nan_to_num(places, nan=-1).astype(int)])


class Lookups(dict[int | None, Lookup]):
    """By the place of a column. That of None serves all the columns of an array."""

    def floats(self, cells: Any, name: str, place: int | None = None) -> Array:
        """Return `as_floats`; or for a Categorical and for text, places in a new lookup."""
        dtype = getattr(cells, "dtype", None)
        is_categorical = is_instance(dtype, "pandas", "CategoricalDtype") or is_instance(
            dtype, "polars", "Categorical", "Enum"
        )
        if not is_categorical:
            try:
                return as_floats(cells, name)
            except TypeError:
                if not _has_text(cells):
                    raise
        return self.coded(cells, is_categorical, place)

    def coded(self, cells: Any, is_categorical: bool, place: int | None = None) -> Array:
        """Make a lookup of any cells, and return their places in it."""
        import pandas as pd

        objects = np.array(cells, object)
        places, distinct = pd.factorize(objects.ravel())
        is_ordered = getattr(getattr(cells, "dtype", None), "ordered", False)
        self[place] = Lookup(distinct, is_categorical, bool(is_ordered))
        return np.where(places < 0, np.nan, places).reshape(objects.shape)

    def of_column(self, place: int) -> Lookup | None:
        return self.get(place, self.get(None))


def _has_text(cells: Any) -> bool:
    objects = np.array(cells, object)
    return bool(objects.ndim) and any(isinstance(each, (str, bytes)) for each in objects.flat)


def limit_in(cell: Any) -> float | None:
    """Return the limit of a cell such as "<0.5"."""
    opening = BELOW.match(cell.strip()) if isinstance(cell, str) else None
    limit = number_in(cell.strip()[opening.end() :]) if opening else None
    return limit if isinstance(limit, float) and math.isfinite(limit) else None


def number_in(cell: Any) -> Any:
    """Return the number that text spells, NaN for blank text, or else the cell as it is."""
    try:
        return float(cell.strip() or "nan") if isinstance(cell, str) else cell
    except ValueError:
        return cell
