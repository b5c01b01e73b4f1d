"""Which rows of a file a monitor learns from."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._input.time.labels import could_be_years, format_label, holds_dates
from gpu_npcp._monitoring import labels as _labels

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


def names_learning_rows(text: str, labels: Any, learned: int) -> bool:
    try:
        return count_learning_rows(text, labels, is_complete=True) == learned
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
