"""Which rows of a file a monitor learns from, and which it has not yet seen."""

from __future__ import annotations

import contextlib
import re
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._errors import notice
from gpu_npcp._input.time.labels import could_be_years, format_label, holds_dates
from gpu_npcp._monitoring import labels as _labels
from gpu_npcp._monitoring.rows import Rows
from gpu_npcp._monitoring.text import name_of
from gpu_npcp._wording import counted

_PERIOD = re.compile(r"(\d{4})(?:-(\d\d?)(?:-(\d\d?))?)?")


def count_learning_rows(text: str, labels: Any, is_complete: bool = False) -> int:
    """Return how many rows `--learn` names: a number of them, or the label of the last.

    Where the rows are dated, a year, a month or a day stands for all of its rows. Unless the
    labels are known to complete it, a later row must show that none of those are still to come.
    """
    period = _PERIOD.fullmatch(text)
    rows = re.fullmatch(r"(\d+) ?(rows)?", text)
    parts = [int(each) for each in period.groups() if each] if period else []
    days = _calendar_days(labels, whole_years=len(parts) == 1) if parts else None
    if days is not None and (not rows or days[0] // 10_000 <= parts[0] or could_be_years(parts)):
        year, month, day = [*parts, 99, 99][:3]
        count = int(days.searchsorted(year * 10_000 + month * 100 + day, "right"))
        if count and (is_complete or count < len(days)):
            return count
        advice = f". For a number of rows, write --learn {text}rows" if rows else ""
        raise ValueError(
            f"--learn {text} must lie within the record, with a row after it to show that it is "
            f"complete; the rows run from {format_label(labels[0])} to "
            f"{format_label(labels[-1])}{advice}"
        )
    if rows:
        if int(rows[1]) > len(labels):
            raise ValueError(f"--learn asks for {int(rows[1]):,} rows; there are {len(labels):,}")
        return int(rows[1])
    named = [at for at, each in enumerate(labels) if text in (format_label(each), str(each))]
    if not named:
        raise ValueError(
            "--learn must be a number of rows, or the label of the last learning row, such as "
            f"{format_label(labels[len(labels) // 2])}; got {text}"
        )
    return named[-1] + 1


def names_learning_rows(text: str, seen: Rows) -> bool:
    try:
        return count_learning_rows(text, seen.labels, is_complete=True) == seen.learned
    except ValueError:
        return False


def _calendar_days(labels: Any, whole_years: bool) -> Array | None:
    """Return each row's day as the number yyyymmdd, or None if the labels do not tell it."""
    times = _labels.times_of(_labels.kept(labels))
    if times is None:
        return None
    if holds_dates(times):
        return np.array([each.year * 10_000 + each.month * 100 + each.day for each in times])
    if whole_years and times.dtype.kind in "iuf" and could_be_years(times):
        return np.floor(times.to_numpy()).astype(np.int64) * 10_000
    return None


def unseen_rows(frame: Any, seen: Rows, state: str) -> Any:
    """Return the rows that follow those seen, and warn if the file differs on the earlier ones.

    The file may hold the whole record, or only its end.
    """
    import pandas as pd

    if set(seen.columns) - set(frame.columns):
        raise ValueError(
            f"{state} watches the columns {list(seen.columns)}; the file has {list(frame.columns)}"
        )
    frame = frame[list(seen.columns)]
    known = pd.Index(seen.labels)
    given = _labels.alike(known, pd.Index(_labels.kept(frame.index)))
    places = _numbered(known).get_indexer(_numbered(given))
    matched = np.flatnonzero(places >= 0)
    first_new = matched[-1] + 1 if len(matched) else 0
    old_times = _labels.times_of(seen.labels)
    times = _labels.times_of(_labels.kept(given))
    if old_times is not None and times is not None:
        with contextlib.suppress(TypeError):  # the update refuses labels of another kind
            first_new = max(first_new, int((times < old_times[-1]).sum()))
    values = frame.to_numpy(float)[matched]
    before = seen.values[places[matched]]
    values = np.where(np.isnan(values).any(axis=1, keepdims=True), np.nan, values)
    same = np.isclose(values, before, rtol=1e-12, atol=0, equal_nan=True).all(axis=1)
    revised = places[matched[~same]]
    if len(revised) > max(len(matched) / 2, 10):
        raise ValueError(
            f"the file differs from {state} in {len(revised):,} of the {len(matched):,} rows that "
            "they share, so it is another record or a new edition; give another --state"
        )
    spanned = np.arange(places[matched].min(initial=len(known)), len(known))
    differences = {
        "revised": [name_of(seen, each) for each in revised],
        "added": [format_label(each) for each in given[:first_new][places[:first_new] < 0]],
        "removed": [name_of(seen, each) for each in np.setdiff1d(spanned, places)],
    }
    for how, names in differences.items():
        if names:
            listed = ", ".join(names[:3]) + (" and others" if len(names) > 3 else "")
            notice(
                f"the file has had {counted(len(names), 'earlier row')} {how} ({listed}). The "
                "monitor keeps the rows as it first saw them; a new --state would start afresh"
            )
    return frame.iloc[first_new:]


def _numbered(labels: Any) -> Any:
    """Make labels unique, by counting the earlier rows that have the same one."""
    import pandas as pd

    codes = pd.Series(labels.factorize()[0])
    return pd.MultiIndex.from_arrays([labels.to_flat_index(), codes.groupby(codes).cumcount()])


def rows_to_take(new: Any, seen: Rows, horizon: int | None) -> Any:
    """Stop at the horizon. Missing values at the very end may yet be filled in, so they wait."""
    complete = np.flatnonzero(new.notna().all(axis=1))
    count = complete[-1] + 1 if len(complete) else 0
    room = len(new) if horizon is None else seen.learned + horizon - len(seen.values)
    if count > room:
        notice(
            f"the horizon is reached, which leaves {counted(len(new) - room, 'row')} unwatched, "
            f"from {format_label(new.index[room])} on; later rows need a new monitor"
        )
    elif count < len(new):
        notice(
            f"the file ends with {counted(len(new) - count, 'row')} with missing values, from "
            f"{format_label(new.index[count])} on, which a later run will look at again"
        )
    return new.iloc[: min(count, room)]
