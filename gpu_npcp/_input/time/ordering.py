"""Checks that the labels of the rows, if they are times, go forwards."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._checks import MIN_ROWS
from gpu_npcp._errors import notice
from gpu_npcp._input.time.labels import (
    MONTHS,
    calendar_part,
    could_be_years,
    format_label,
    holds_dates,
    names_recurring,
    names_time,
    plain_index,
)

_ISO_DATE = re.compile(r"\d{4}(-\d\d|Q\d|/\d\d/\d\d).*")
_OTHER_DATE = re.compile(
    rf"(?:(?:\d\d?|Q[1-4]|(?:{'|'.join(MONTHS)})[a-z]*)[-/., ]+){{0,2}}(\d{{4}})(?:[-/. ]\d.*)?",
    re.IGNORECASE,
)
_NUMBERS = ("integer", "floating", "mixed-integer-float", "integer-na", "decimal")
_WITHIN = {
    "quarter": {"year"},
    "month": {"year"},
    "day of year": {"year"},
    "day": {"month"},
    "hour": {"date", "day", "day of year"},
    "minute": {"hour"},
}
"""The parts of the calendar, from coarse to fine, each with those within which it counts up."""


def check_time_order(index: Any, name: str, *, repeats: bool = True) -> None:
    """Refuse a pandas index of times that go backwards or restart, and point out repeated ones."""
    plain = plain_index(index)
    if plain.nlevels == 1 and plain.dtype.kind in "iufMm" and _rises(plain):
        return
    levels = [plain_index(plain.get_level_values(level)) for level in range(plain.nlevels)]
    timed = [(found[0], at, found[1]) for at, each in enumerate(levels) if (found := _times(each))]
    if not timed:
        return
    doubt, leading, times = min(timed)
    if times.hasnans:
        row = int(np.argmax(times.isna()))
        raise ValueError(f"the time index of {name} has no value in row {row}")

    def refuse_any(backwards: Array) -> None:
        if backwards.any():
            row = 1 + int(backwards.argmax())
            raise ValueError(
                f"the time index of {name} must be in increasing order, but row {row} "
                f"({index[row]}) follows {index[row - 1]}; sort it first, with sort_index() or "
                "sortby(). If it restarts for another series, give each a column of its own"
            )

    steps = np.diff(times.factorize(sort=True)[0])
    refuse_any(steps < 0)
    tied = steps == 0
    known = {"date" if holds_dates(times) or times.inferred_type == "string" else "year"}
    others = {at: each for at, each in enumerate(levels) if at != leading}
    for finer_doubt, at, finer in sorted(timed):
        if at != leading and finer_doubt == _SURE and not others.pop(at).hasnans:
            steps = np.diff(finer.factorize(sort=True)[0])
            refuse_any(tied & (steps < 0))
            tied &= steps == 0
            known |= {"date"} if holds_dates(finer) else set()
    for part, coarser in _WITHIN.items():
        at = next((at for at, each in others.items() if calendar_part(each.name) == part), -1)
        if at >= 0 and coarser & known and (counts := _counts(others[at])) is not None:
            # A water year starts in October, so each run is counted from its own first value.
            first = np.maximum.accumulate(np.where(np.r_[False, tied], 0, np.arange(len(counts))))
            steps = np.diff((counts - counts[first]) % 1000)
            refuse_any(tied & (steps < 0))
            tied &= steps == 0
            known.add(part)
            del others[at]
    # Under years, a level that we cannot read may still be of seasons or weeks.
    may_be_finer = any(
        calendar_part(each.name)
        or names_time(each.name)
        or (each.name is None and "date" not in known)
        for each in others.values()
    )
    if repeats and tied.any() and doubt != _YEARS_ONLY and not may_be_finer:
        repeated = format_label(times[int(tied.argmax())])
        notice(f"the time index of {name} repeats, first at {repeated}")


def times_run_across(rows: Any, columns: Any) -> bool:
    """Whether a table's rows have names, as stations do, and its columns have times."""
    if rows is None or rows.inferred_type != "string" or len(columns) < MIN_ROWS or _times(rows):
        return False
    import pandas as pd

    return _times(plain_index(pd.Index(columns))) is not None


def _rises(index: Any) -> bool:
    return bool(index.is_monotonic_increasing and index.is_unique)


_SURE, _YEARS_ONLY, _GUESSED, _RECURRING = range(4)
"""How doubtful it is that a level gives the time. Among equals, the outer one does."""


def _times(index: Any) -> tuple[int, Any] | None:
    """Return the doubt and an index that sorts as time does, or None for other labels.

    Shuffled row numbers, as sorting leaves them, are not time.
    """
    kind = index.inferred_type
    present = index.dropna()
    if index.nlevels > 1 or not len(present):
        return None
    if holds_dates(index) or kind in ("timedelta64", "timedelta"):
        return _SURE, index
    if kind in _NUMBERS:
        if names_time(index.name):
            return _RECURRING if names_recurring(index.name) else _SURE, index
        return (_GUESSED, index) if could_be_years(np.asarray(present, float)) else None
    if not all(isinstance(label, str) for label in present):
        return None
    if all(map(_ISO_DATE.fullmatch, present)):
        return _SURE, index
    # Whichever of day and month comes first, the years must not go back.
    years = [found and int(found[1]) for found in map(_OTHER_DATE.fullmatch, present)]
    if len(present) == len(index) and all(years) and could_be_years(years):
        import pandas as pd

        return _GUESSED if all(map(str.isdecimal, present)) else _YEARS_ONLY, pd.Index(years)
    return None


def _counts(index: Any) -> Array | None:
    """Return months, days or the like as numbers, if that is what they are."""
    if index.inferred_type in _NUMBERS and not index.hasnans:
        return np.asarray(index, float)
    names = [str(label)[:3].lower() for label in index]
    return np.array(list(map(MONTHS.index, names))) if set(names) <= set(MONTHS) else None
