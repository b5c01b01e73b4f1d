"""Turns the user's object into a validated sample."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_npcp import _arrays
from gpu_npcp._arrays import Array, BackendArray, RowFlags
from gpu_npcp._checks import MAX_RANKS, MAX_ROWS, MAX_WIDE_COLUMNS, MIN_ROWS
from gpu_npcp._errors import notice
from gpu_npcp._input.cells import Lookup, Lookups
from gpu_npcp._input.column_types import Declared, by_column, typed_columns, warn_of_angles
from gpu_npcp._input.containers import unpack
from gpu_npcp._input.covariates import Covariates, names_among, read_covariates, split_columns
from gpu_npcp._input.time.labels import could_be_years, format_label, is_monotone, names_time
from gpu_npcp._input.time.ordering import check_time_order, times_run_across
from gpu_npcp._maths.column_kinds import NUMBER, ColumnType


@dataclass(frozen=True, eq=False)
class Sample:
    values: BackendArray
    """(n, d) float64: a copy of the rows used, on the host or device they came from.

    They are finite, but for the omnibus's search a column may have NaN in its own gaps.
    """
    rows: Array
    """(n,): where those rows stood among the rows as given."""
    labels: Any
    """A pandas index or a range, with a label for each row as given."""
    columns: tuple[Hashable, ...]
    covariates: Array | None = None
    """(n, p) on the host, for the rows used."""
    covariate_names: tuple[Hashable, ...] = ()
    types: tuple[ColumnType, ...] = ()
    """One for each column, unless all are plain numbers."""

    def type_of(self, column: int) -> ColumnType:
        return self.types[column] if self.types else NUMBER

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"values": _arrays.to_host(self.values)}

    def of_rows(self, some: Array | slice) -> Sample:
        """Return the sample of some of the rows used."""
        covariates = None if self.covariates is None else self.covariates[some]
        return replace(self, values=self.values[some], rows=self.rows[some], covariates=covariates)

    def change_point(self, split: int) -> int:
        """Carry a split of the rows used over to the rows as given."""
        return int(self.rows[split - 1]) + 1

    def split(self, change_point: int) -> int:
        """The inverse of `change_point`."""
        return int(self.rows.searchsorted(change_point))

    def label(self, row: int) -> Any:
        """Return the label of one of the rows used."""
        label = self.labels[int(self.rows[row])]
        return label.item() if isinstance(label, np.number) else label

    def spread_profile(self, profile: Array) -> Array:
        """Return the statistic for each split of the rows as given."""
        if len(self.rows) == len(self.labels):
            return profile
        splits = np.searchsorted(self.rows, np.arange(1, len(self.labels)))
        return np.concatenate([[0.0], profile, [0.0]])[splits]


def make_sample(
    x: Any,
    nan_policy: str,
    row_flags: RowFlags,
    keeps_gaps: bool = False,
    name: str = "x",
    given: Any = None,
    may_be_wide: bool = False,
    column_types: Declared = None,
    only_numbers: bool = False,
) -> Sample:
    """With `keeps_gaps`, "omit" only leaves out the rows that have no value at all.

    A row that lacks a covariate is always left out. With `may_be_wide`, more columns than rows
    are no sign of a mistake.
    """
    shape = getattr(x, "shape", None)
    if isinstance(shape, tuple) and len(shape) in (1, 2) and not hasattr(x, "dims"):
        check_size(shape[0], shape[1] if len(shape) == 2 else 1, name)  # before any copy is made
    lookups = Lookups()
    values, labels, columns = unpack(x, name, row_flags, None if only_numbers else lookups)
    if values.ndim not in (1, 2):
        advice = "; batch_test takes several series" if values.ndim > 2 else ""
        raise ValueError(
            f"{name} must have one or two dimensions, (n,) or (n, d); "
            f"got shape {values.shape}{advice}"
        )
    n = values.shape[0]
    d = values.shape[1] if values.ndim == 2 else 1
    check_size(n, d, name)
    values = values.reshape(n, d)
    if labels is not None:
        check_time_order(labels, name)
    names = columns or range(d)
    kinds = by_column(column_types, names, None if only_numbers else x)
    types = [NUMBER] * d
    if lookups or any(kinds):
        of_given = names_among(given, names, n, name) if given is not None else []
        for j in map(list(names).index, of_given):
            kinds[j] = _kind_of_covariate(names[j], kinds[j], lookups.of_column(j), column_types)
        values, types = typed_columns(_arrays.to_host(values), lookups, kinds, names, name)
        kept = [j for j, each in enumerate(names) if each not in of_given]
        types = [types[j] for j in kept]
        kinds = [kinds[j] for j in kept]
    covariates = None
    if given is not None:
        values, columns, covariates = _with_covariates(
            values, labels, columns, given, name, row_flags
        )
        d = values.shape[1]
    rows = np.flatnonzero(usable_rows(values, "omit", name, labels, row_flags))
    if keeps_gaps and nan_policy == "omit" and len(rows) < n:
        values = _arrays.to_host(values)
        present = ~np.isnan(values)
        rows = (
            np.flatnonzero(present.any(axis=1)) if present.sum(axis=0).max() >= MIN_ROWS else rows
        )
    too_patchy = len(rows) < MIN_ROWS and d > 1
    if nan_policy == "raise" and len(rows) < n and not too_patchy:
        usable_rows(values, nan_policy, name, labels, row_flags)  # which refuses the gaps
    if covariates is not None:
        is_known = usable_rows(covariates.values, nan_policy, "given", labels, row_flags)
        rows = rows[is_known[rows]]
    if len(rows) < MIN_ROWS:
        advice = ". batch_test takes each column alone, with its own gaps" if too_patchy else ""
        raise ValueError(
            f"{name} needs at least {MIN_ROWS} rows; only {len(rows)} of {n} have no missing value"
            + advice
        )
    if d > n and not may_be_wide:
        notice(f"{name} has more columns ({d}) than rows ({n}); it may be transposed")
    elif columns is not None and times_run_across(labels, columns):
        notice(f"the columns of {name} are times, and its rows are not; it may be transposed")
    values = _arrays.take_rows(values, rows)
    if columns is not None and d > 1:
        warn_of_time_columns(values, columns)
    sample = Sample(
        values, rows, range(n) if labels is None else labels, tuple(columns or range(d))
    )
    if any(each is not NUMBER for each in types):
        sample = replace(sample, types=tuple(types))
    if isinstance(values, np.ndarray):
        is_plain = not (lookups or any(kinds)) or np.array(
            [kind is None and each is NUMBER for kind, each in zip(kinds, types, strict=True)]
        )
        warn_of_angles(values, sample.columns, is_plain)
    if covariates is None:
        return sample
    return replace(sample, covariates=covariates.values[rows], covariate_names=covariates.names)


def _kind_of_covariate(
    column: Hashable, kind: str | None, lookup: Lookup | None, declared: Declared
) -> str:
    """A covariate is a number. One type for all the columns is for those that are tested."""
    if kind not in (None, "number") and not isinstance(declared, str):
        advice = "its indicators" if kind == "category" else "its cosine and its sine"
        raise ValueError(f"the covariate {column!r} must be a number; give {advice} as covariates")
    if kind is None and lookup and lookup.is_categorical and not lookup.is_ordered:
        notice(f"the covariate {column!r} is a Categorical, but is taken as numbers")
    return "number"


def _with_covariates(
    values: BackendArray, labels: Any, columns: Any, given: Any, name: str, row_flags: RowFlags
) -> tuple[BackendArray, Any, Covariates]:
    """Return the values and the columns that are tested, and the covariates."""
    n, d = values.shape
    names = names_among(given, columns or range(d), n, name)
    if names:
        return split_columns(_arrays.to_host(values), columns or range(d), names)
    return values, columns, read_covariates(given, labels, n, name, row_flags)


def check_size(n: int, d: int, name: str) -> None:
    if n < MIN_ROWS:
        advice = " (rows are times: is it transposed?)" if d > max(n, MIN_ROWS) else ""
        raise ValueError(f"{name} needs at least {MIN_ROWS} rows; got {n}{advice}")
    if n > MAX_ROWS:
        raise ValueError(f"{name} may have at most {MAX_ROWS:,} rows; got {n:,}")
    if not 1 <= d <= MAX_WIDE_COLUMNS:
        advice = " (rows are times: is it transposed?)" if d > n else ""
        raise ValueError(
            f"{name} must have from 1 to {MAX_WIDE_COLUMNS:,} columns; got {d:,}{advice}"
        )
    if n * d > MAX_RANKS:
        raise ValueError(f"{name} may have at most {MAX_RANKS:,} values; got {n:,} x {d:,}")


def name_row(row: int, labels: Any) -> str:
    label = "" if labels is None or labels[row] == row else f" ({format_label(labels[row])})"
    return f"row {row}{label}"


def usable_rows(
    values: BackendArray, nan_policy: str, name: str, labels: Any, row_flags: RowFlags
) -> Array:
    """Return which rows of (n, d) values are complete. Raise if nan_policy says so."""
    if isinstance(values, np.ndarray) and np.isfinite(values).all():
        return np.ones(values.shape[:-1], bool)
    found = _arrays.flags_of(values, row_flags)
    missing = found & _arrays.MISSING > 0
    infinite = found & _arrays.INFINITE > 0

    def first(flags: Array) -> str:
        return name_row(int(flags.argmax()), labels)

    if infinite.any():
        raise ValueError(f"{name} must be finite; {first(infinite)} has an infinite value")
    if nan_policy == "raise" and missing.any():
        raise ValueError(
            f"{name} has a missing value (NaN or masked) in {first(missing)}, and in "
            f'{missing.sum():,} of {missing.size:,} rows in all; nan_policy="omit" leaves them out'
        )
    return ~missing


def warn_of_time_columns(values: BackendArray, columns: Sequence[Hashable]) -> None:
    for j, title in enumerate(columns):
        if not (isinstance(values, np.ndarray) and names_time(title)):
            continue
        present = values[~np.isnan(values[:, j]), j]
        if is_monotone(present) or (len(set(present)) > 1 and could_be_years(present)):
            notice(
                f"column {title!r} looks like time, and testing it as data can give a false "
                f"change; use set_index({title!r}) or leave it out"
            )
