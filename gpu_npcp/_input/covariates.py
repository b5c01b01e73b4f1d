"""Takes in the covariates of a series: by name or as data, and aligned with its rows."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpu_npcp._arrays import Array, RowFlags, to_host
from gpu_npcp._checks import MAX_COVARIATES, show
from gpu_npcp._input.containers import unpack
from gpu_npcp._input.time.labels import format_label
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._wording import covariate_name


class Covariates(NamedTuple):
    values: Array
    """(n, p) on the host, with NaN where one is missing. In a batch, (B or 1, n, p)."""
    names: tuple[Hashable, ...]


def names_among(given: Any, columns: Sequence[Hashable], n: int, name: str) -> list[Hashable]:
    """Return the columns that `given` names, or none if it holds the covariates themselves."""
    wanted = [given] if isinstance(given, str) else given
    if not isinstance(wanted, (list, tuple)):
        return []
    if not wanted:
        raise ValueError("given must hold at least one covariate, or be None; got none")
    if not all(isinstance(each, str) for each in wanted):
        are_labels = all(np.isscalar(each) and each in columns for each in wanted)
        if len(wanted) == n or not are_labels:
            return []
    for each in wanted:
        if list(columns).count(each) != 1:
            raise ValueError(
                f"given must name columns that {name} has once, among {show(list(columns))}; "
                f"got {show(each)}"
            )
    if len(set(wanted)) < len(wanted):
        raise ValueError(f"given must name each covariate once; got {show(wanted)}")
    if len(wanted) == len(columns):
        raise ValueError(f"given names every column of {name}, which leaves none to test")
    check_count(len(wanted))
    return list(wanted)


def split_columns(
    values: Array, columns: Sequence[Hashable], names: Sequence[Hashable]
) -> tuple[Array, list[Hashable], Covariates]:
    """Return the (..., d) values and the columns that are not named, and those that are."""
    tested = [at for at, each in enumerate(columns) if each not in names]
    named = [list(columns).index(each) for each in names]
    covariates = Covariates(values[..., named], tuple(names))
    return values[..., tested], [columns[at] for at in tested], covariates


def named_parts(given: Any) -> dict[Hashable, Any] | None:
    """Return the covariates one by one, if they came as a mapping or as a list of labelled ones."""
    if isinstance(given, Mapping):
        return dict(given)
    if not (isinstance(given, (list, tuple)) and all(hasattr(each, "name") for each in given)):
        return None
    names = [each.name for each in given]
    are_distinct = len(set(names) - {None}) == len(names)
    return dict(zip(names if are_distinct else range(len(names)), given, strict=True))


def check_count(count: int) -> None:
    if not 1 <= count <= MAX_COVARIATES:
        raise ValueError(f"given must hold from 1 to {MAX_COVARIATES} covariates; got {count:,}")


def read_covariates(given: Any, labels: Any, n: int, name: str, row_flags: RowFlags) -> Covariates:
    """Return the covariates of the n rows of `name`, which may have labels."""
    parts = named_parts(given)
    if parts is not None:
        check_count(len(parts))
        columns = [read_covariates(each, labels, n, name, row_flags) for each in parts.values()]
        if any(len(each.names) > 1 for each in columns):
            raise ValueError("each entry of given must be one covariate, with one value a row")
        return Covariates(np.hstack([each.values for each in columns]), tuple(parts))
    found, own_labels, own_names = unpack(given, "given", row_flags)
    values = to_host(found)
    if values.ndim not in (1, 2):
        raise ValueError(f"given must have shape ({n},) or ({n}, p); got {values.shape}")
    if values.ndim == 1:
        values = values[:, None]
    values = aligned(values, own_labels, labels, n, name)
    check_count(values.shape[1])
    return Covariates(values, tuple(own_names or range(values.shape[1])))


def _only_counts(labels: Any) -> bool:
    """Whether the labels say no more than the positions of the rows."""
    if labels is None or isinstance(labels, range):
        return True
    return labels.dtype.kind in "iu" and np.array_equal(labels, np.arange(len(labels)))


def aligned(values: Array, own_labels: Any, labels: Any, n: int, name: str) -> Array:
    """Put the rows of (any, ...) values at the n labels of `name`. A label they lack gets NaN.

    Rows are matched by position unless both sides have labels.
    """
    import pandas as pd

    if own_labels is not None and labels is not None:
        labels = pd.Index(labels)
        both_count = labels.dtype.kind in "iu" and own_labels.dtype.kind in "iu"
        counting = [_only_counts(each) for each in (own_labels, labels)]
        # Positions serve as labels too, where one side is a selection of the other's rows.
        is_selection = both_count and sum(counting) == 1 and len(values) != n
        if (is_selection or not any(counting)) and not labels.equals(own_labels):
            return _at_labels(values, own_labels, labels, name)
        if both_count and sum(counting) == 1 and own_labels.isin(labels).all():
            return _at_labels(values, own_labels, labels, name)
    if len(values) != n:
        is_turned = values.ndim == 2 and values.shape[1] == n
        raise ValueError(
            f"given must have a row for each of the {n:,} rows of {name}; got {len(values):,}"
            + (" (rows are times: is it transposed?)" if is_turned else "")
        )
    return values


def _at_labels(values: Array, own_labels: Any, labels: Any, name: str) -> Array:
    if not own_labels.is_unique:
        repeated = format_label(own_labels[own_labels.duplicated().argmax()])
        raise ValueError(
            f"given is aligned with {name} by its labels, so none may repeat; got {repeated} twice"
        )
    places = own_labels.get_indexer(labels)
    if (places < 0).all():
        raise ValueError(
            f"given is aligned with {name} by its labels, and they have none in common: "
            f"{own_labels[0]!r} and {labels[0]!r} come first. To match the rows by position, give "
            "a plain array"
        )
    found = values[places]
    found[places < 0] = np.nan
    return found


def fewest_rows_for(covariates: int) -> int:
    """With fewer, the fit leaves too little of the noise for the replicates to imitate."""
    return 8 + 4 * covariates if covariates else 0


def check_independent(model: NullModel, names: Sequence[Hashable]) -> None:
    """Raise if a covariate of one sample adds nothing to the rest of its null model."""
    assert model.covariates is not None
    for at, column in enumerate(model.columns[-len(names) :]):
        if column.any():
            continue
        subject = f"the covariate {show(names[at])}" if len(names) > 1 else "the covariate"
        if not np.ptp(model.covariates[..., at]):
            raise ValueError(
                f"{subject} is constant, so it explains nothing; leave it out of given"
            )
        others = [covariate_name(each) for each in names[:at]]
        others += ["the seasons"] if model.seasons is not None else []
        others += ["the trend"] if model.times is not None else []
        raise ValueError(
            f"{subject} is collinear with {' and '.join(others)}, so their effects cannot be told "
            "apart; leave one of them out"
        )
