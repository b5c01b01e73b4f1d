"""The rows that a monitor has seen, and the checks that new ones must pass."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_npcp import _backends
from gpu_npcp._arrays import Array, to_host
from gpu_npcp._checks import MAX_ROWS, show
from gpu_npcp._input.cells import Lookups
from gpu_npcp._input.containers import unpack
from gpu_npcp._input.covariates import aligned
from gpu_npcp._input.foreign import is_instance
from gpu_npcp._input.known_types import as_known
from gpu_npcp._input.sample import Sample, name_row
from gpu_npcp._input.time.labels import formatter_of
from gpu_npcp._maths.column_kinds import NUMBER, ColumnType
from gpu_npcp._monitoring import labels as _labels
from gpu_npcp._wording import counted


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows as given, the learning rows first."""

    values: Array
    """(n, d). A row that was left out has NaN in all the columns that are watched."""
    labels: Any
    """A pandas index, or a range if the rows are only numbered."""
    columns: tuple[Hashable, ...]
    learned: int
    """How many of them are the learning sample."""
    labels_continued: bool = False
    """Whether some came without labels, and were given the next ones at the same spacing."""
    given: int = 0
    """How many of the columns, at the end, are covariates."""
    types: tuple[ColumnType, ...] | None = None
    """One for each column that is watched, if its cells may be other than numbers."""

    @classmethod
    def of_learning(cls, sample: Sample) -> Rows:
        columns = (*sample.columns, *sample.covariate_names)
        values = np.full((len(sample.labels), len(columns)), np.nan)
        parts = [sample.values] if sample.covariates is None else [sample.values, sample.covariates]
        values[sample.rows] = np.hstack(parts)
        given = len(sample.covariate_names)
        return cls(values, _labels.kept(sample.labels), columns, len(values), given=given)

    @property
    def watched(self) -> tuple[Hashable, ...]:
        """The columns that are not covariates."""
        return self.columns[: len(self.columns) - self.given]

    @functools.cached_property
    def used(self) -> Array:
        """The positions of the rows that have their values."""
        return np.flatnonzero(~np.isnan(self.values[:, : len(self.watched)]).all(axis=1))

    @functools.cached_property
    def format(self) -> Callable[[Any], str]:
        """Writes a label of the rows."""
        return formatter_of(self.labels)

    @property
    def m(self) -> int:
        """How many of the rows used are the learning sample."""
        return int(self.used.searchsorted(self.learned))

    @property
    def sample(self) -> Sample:
        return self.sample_of(self.used)

    def sample_of(self, used: Array) -> Sample:
        d = len(self.watched)
        values = self.values[used]
        covariates = values[:, d:] if self.given else None
        types = self.types if self.types and set(self.types) != {NUMBER} else ()
        return Sample(
            values[:, :d], used, self.labels, self.watched, covariates, self.columns[d:], types
        )

    def read(self, new: Any, covariates: Any) -> tuple[Array, Any]:
        """Return the values of new rows beside their covariates, and any labels."""
        names = self.columns[len(self.watched) :]
        if covariates is not None and not names:
            raise ValueError("update takes given=... only if the learning rows had covariates")
        if covariates is None or _name_all(covariates, names):
            return self._with_own_covariates(new, names)
        values, labels = _as_table(new, self.watched, "rows", self.types)
        given, own_labels = _as_table(covariates, names, "given")
        return np.hstack([values, aligned(given, own_labels, labels, len(values), "rows")]), labels

    def _with_own_covariates(self, new: Any, names: Sequence[Hashable]) -> tuple[Array, Any]:
        """Covariates are found among the columns by their names, and never by their places."""
        own = getattr(_one_row_as_frame(new, self.columns), "columns", ())
        if names and not (_are_names(names) and set(names) <= set(own)):
            raise ValueError(
                f"the learning rows had the covariates {show(list(names))}, so update needs them "
                "too: as given=..., or as named columns of the rows"
            )
        return _as_table(new, self.columns, "rows", self.types)

    def with_more(self, new: Any, covariates: Any, nan_policy: str, horizon: int | None) -> Rows:
        """Return these rows and the new ones, or raise if those cannot follow."""
        values, own_labels = self.read(new, covariates)
        seen = len(self.values)
        count = len(values)
        if not count:
            return self
        if horizon is not None and seen + count > self.learned + horizon:
            left = self.learned + horizon - seen
            raise ValueError(
                f"the horizon of {horizon:,} new rows has room for {left:,} more; got {count:,}. "
                "The chance of a false alarm holds only that far, so later rows need a new monitor"
            )
        if seen + count > MAX_ROWS:
            raise ValueError(f"a monitor takes at most {MAX_ROWS:,} rows in all")
        labels, continued = _labels.extended(self.labels, self.learned, own_labels, count)
        check_new_rows(
            values, len(self.watched), nan_policy, lambda at: name_row(seen + at, labels)
        )
        missing = np.isnan(values).any(1, keepdims=True)
        return replace(
            self,
            values=np.concatenate([self.values, np.where(missing, np.nan, values)]),
            labels=labels,
            labels_continued=self.labels_continued or continued,
        )


def check_new_rows(
    values: Array, watched: int, nan_policy: str, name: Callable[[int], str]
) -> None:
    """The first so many columns are watched, and any others are covariates."""
    if math.isfinite(values.item()) if values.size == 1 else np.isfinite(values).all():
        return
    infinite = np.isinf(values).any(axis=1)
    if infinite.any():
        row = name(int(infinite.argmax()))
        raise ValueError(f"new rows must be finite; {row} has an infinite value")
    if nan_policy == "raise":
        first = int(np.isnan(values).any(axis=1).argmax())
        where = "" if np.isnan(values[first, :watched]).any() else " in given"
        raise ValueError(
            f"{name(first)} has a missing value (NaN or masked){where}; "
            'leave it out, or start the monitor with nan_policy="omit"'
        )


def _name_all(given: Any, names: Sequence[Hashable]) -> bool:
    listed = [given] if isinstance(given, str) else given
    return (
        isinstance(listed, (list, tuple))
        and all(isinstance(each, str) for each in listed)
        and set(listed) == set(names)
    )


def _as_table(
    given: Any, columns: Sequence[Hashable], name: str, types: Sequence[ColumnType] | None = None
) -> tuple[Array, Any]:
    """Return (count, d) values on the host, in the order of `columns`, and any labels."""
    given = _one_row_as_frame(given, columns)
    d = len(columns)
    lookups = None if types is None else Lookups()
    if lookups is not None and isinstance(given, (str, list, tuple)):
        given = np.array([given] if isinstance(given, str) else given, object)
    given = np.nan if given is None else given
    found, labels, names = unpack(given, name, _backends.row_flags, lookups)
    places: Sequence[int] = range(d)
    values = to_host(found)
    if values.ndim < 2 and (d == 1 or not values.size):
        values = values.reshape(-1, d)
    elif values.ndim == 1 and labels is None and len(values) == d:
        values = values[None]
        names = None
    if names is not None and _are_names(columns) and _are_names(names) and names != list(columns):
        if len(names) != d or set(names) != set(columns) or len(set(names)) < d:
            raise ValueError(
                f"{name} must have the columns of the learning sample, {show(list(columns))}; "
                f"got {show(names)}"
            )
        places = [names.index(each) for each in columns]
        values = values[:, places]
    if values.ndim != 2 or values.shape[1] != d:
        raise ValueError(
            f"{name} must have the {counted(d, 'column')} of the learning sample; "
            f"got shape {values.shape}"
        )
    if types and lookups is not None and (lookups or any(each is not NUMBER for each in types)):
        values = values.copy()
        for j, kind in enumerate([*types, *[NUMBER] * (d - len(types))]):
            subject = f"column {columns[j]!r} of {name}"
            values[:, j] = as_known(values[:, j], lookups.of_column(places[j]), kind, subject)
    return values, labels


def _are_names(columns: Sequence[Hashable]) -> bool:
    return list(columns) != list(range(len(columns)))


def _one_row_as_frame(given: Any, columns: Sequence[Hashable]) -> Any:
    """A mapping from columns to values is one row. So is `frame.iloc[k]`, with its time."""
    if isinstance(given, Mapping) and not hasattr(given, "dims"):
        import pandas as pd

        return pd.DataFrame([given])
    if is_instance(given, "pandas", "Series"):
        is_row = len(columns) > 1 or (_are_names(columns) and list(given.index) == list(columns))
        if is_row and len(given) == len(columns):
            return (
                given.to_frame().T
                if given.name is not None
                else _one_row_as_frame(given.to_dict(), columns)
            )
    return given
