"""The rows that a monitor has seen, and the checks that new ones must pass."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_npcp import _backends
from gpu_npcp._arrays import Array, to_host
from gpu_npcp._checks import MAX_ROWS, show
from gpu_npcp._input.containers import unpack
from gpu_npcp._input.foreign import is_instance
from gpu_npcp._input.sample import Sample, name_row
from gpu_npcp._input.time.labels import formatter_of
from gpu_npcp._monitoring import labels as _labels
from gpu_npcp._wording import counted


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows as given, the learning rows first."""

    values: Array
    """(n, d). A row that was left out for a missing value has NaN throughout."""
    labels: Any
    """A pandas index, or a range if the rows are only numbered."""
    columns: tuple[Hashable, ...]
    learned: int
    """How many of them are the learning sample."""
    labels_continued: bool = False
    """Whether some came without labels, and were given the next ones at the same spacing."""

    @classmethod
    def of_learning(cls, sample: Sample) -> Rows:
        values = np.full((len(sample.labels), len(sample.columns)), np.nan)
        values[sample.rows] = sample.values
        return cls(values, _labels.kept(sample.labels), sample.columns, len(values))

    @functools.cached_property
    def used(self) -> Array:
        """The positions of the rows that have their values."""
        return np.flatnonzero(~np.isnan(self.values[:, 0]))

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
        return Sample(self.values[self.used], self.used, self.labels, self.columns)

    def with_more(self, given: Any, nan_policy: str, horizon: int | None) -> Rows:
        """Return these rows and the new ones, or raise if those cannot follow."""
        values, own_labels = _as_table(given, self.columns)
        seen, count = len(self.values), len(values)
        if not count:
            return self
        if horizon is not None and count > (left := self.learned + horizon - seen):
            raise ValueError(
                f"the horizon of {horizon:,} new rows has room for {left:,} more; got {count:,}. "
                "The chance of a false alarm holds only that far, so later rows need a new monitor"
            )
        if seen + count > MAX_ROWS:
            raise ValueError(f"a monitor takes at most {MAX_ROWS:,} rows in all")
        labels, continued = _labels.extended(self.labels, self.learned, own_labels, count)
        infinite, missing = np.isinf(values).any(axis=1), np.isnan(values).any(1, keepdims=True)
        if infinite.any():
            row = name_row(seen + int(infinite.argmax()), labels)
            raise ValueError(f"new rows must be finite; {row} has an infinite value")
        if missing.any() and nan_policy == "raise":
            raise ValueError(
                f"{name_row(seen + int(missing.argmax()), labels)} has a missing value (NaN or "
                'masked); leave it out, or start the monitor with nan_policy="omit"'
            )
        return replace(
            self,
            values=np.concatenate([self.values, np.where(missing, np.nan, values)]),
            labels=labels,
            labels_continued=self.labels_continued or continued,
        )


def _as_table(given: Any, columns: Sequence[Hashable]) -> tuple[Array, Any]:
    """Return (count, d) values on the host, in the order of `columns`, and any labels."""
    given, d = _one_row_as_frame(given, columns), len(columns)
    found, labels, names = unpack(np.nan if given is None else given, "rows", _backends.row_flags)
    values = to_host(found)
    if values.ndim < 2 and (d == 1 or not values.size):
        values = values.reshape(-1, d)
    elif values.ndim == 1 and labels is None and len(values) == d:
        values, names = values[None], None
    if names is not None and _are_names(columns) and _are_names(names) and names != list(columns):
        if len(names) != d or set(names) != set(columns) or len(set(names)) < d:
            raise ValueError(
                f"rows must have the columns of the learning sample, {show(list(columns))}; "
                f"got {show(names)}"
            )
        values = values[:, [names.index(each) for each in columns]]
    if values.ndim != 2 or values.shape[1] != d:
        raise ValueError(
            f"rows must have the {counted(d, 'column')} of the learning sample; "
            f"got shape {values.shape}"
        )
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
