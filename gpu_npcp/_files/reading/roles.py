"""Decides which columns are data, by their values as well as their names."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._errors import notice
from gpu_npcp._files.reading.calendar import is_compact
from gpu_npcp._files.reading.cells import Kind
from gpu_npcp._files.reading.column import Column
from gpu_npcp._input.times import calendar_part, could_be_years, is_monotone, names_time, plain_name

RANK = re.compile(r"(.* )?(rank|rang|ranking|return period|plotting position)( .*)?")
_CODE = re.compile(
    r"(.* )?(cd|code|flag|qc|qa|id|no|nr)|index|idx|row|unnamed( \d+)?|(sta|sou|stn|station|site)id"
)
QUALITY = re.compile(r"(.* )?(cd|code|flags?|qc|qn|q|qual\w*|status|attributes)( .*)?")
_ENOUGH_ROWS = 8
"""With fewer, data could count up by chance."""
_ROWS_FOR_CODES, _FEW_VALUES, _MANY_COLUMNS = 16, 25, 6
_LIKE_CODE = "looks like a code"


def is_regular(values: Array) -> bool:
    """Whether the distinct values are, but for gaps, equally spaced, and seldom repeat."""
    present = values[~np.isnan(values)]
    steps = np.diff(np.unique(present))
    if len(present) < _ENOUGH_ROWS or len(steps) < 0.9 * len(present) - 1:
        return False
    return bool(np.isclose(steps, np.median(steps), rtol=0.02, atol=0).mean() >= 0.85)


def near_years(values: Array) -> bool:
    return bool(np.nanmin(values) >= 1000 and np.nanmax(values) <= 2500)


def looks_like_time(values: Array) -> bool:
    """Judge by the values alone: a count or years in order, or runs of years in any order."""
    if np.isnan(values).mean() > 0.2 or len(values) < _ENOUGH_ROWS:
        return False
    if not is_monotone(values):
        return near_years(values) and (np.mean(np.diff(values) == 1) > 0.75 or is_regular(values))
    return is_regular(values) or could_be_years(values)


def _is_whole(present: Array) -> bool:
    return all((each == np.rint(each)).all() for each in (present[:100], present))


def _counts_of_few(present: Array, most: int = _FEW_VALUES) -> Array | None:
    """Return how often each value comes, unless there are more than so many values."""
    for each in (present[:: 1 + len(present) // 1000], present):
        if len(counts := np.unique(each, return_counts=True)[1]) > most:
            return None
    return counts


def reason_to_skip(column: Column, values: Array, times: Any = None) -> str | None:
    """Say why a column is no data to test, given its loosely read values and times in order."""
    name, gaps = plain_name(column.name), np.isnan(values)
    present = values[~gaps] if gaps.any() else values
    if column.kind != Kind.NUMBER or not len(present):
        return {Kind.DATE: "dates", Kind.MISSING: "empty"}.get(column.kind, "text")
    whole = _is_whole(present)
    if RANK.fullmatch(name):
        return "a rank"
    if names_time(column.name) or (
        calendar_part(column.name) and name not in ("mm", "q") and whole
    ):
        return "time"
    if (_CODE.fullmatch(name) and whole) or (
        QUALITY.fullmatch(name)
        and name != "q"
        and _counts_of_few(present, min(12, len(present) // 3)) is not None
    ):
        return "a code or row number"
    if len(present) <= len(values) / 2:
        return "mostly empty"
    if is_monotone(values[:1000]) and is_monotone(values) and looks_like_time(values):
        return "counts time or rows"
    if whole and is_compact(values):
        return "dates"
    if whole and _repeats_the_date(values, times):
        return "time"
    return "a rank or row number" if _are_ranks(present) else None


def _repeats_the_date(values: Array, times: Any) -> bool:
    if len(values) < _ENOUGH_ROWS or not hasattr(times, "day_of_year"):
        return False
    rows = slice(None, None, 1 + len(values) // 500)
    fields = ("year", "month", "quarter", "day", "day_of_year", "day_of_week", "hour", "minute")
    offsets = (values[rows] - getattr(times[rows], field) for field in fields)
    return np.ptp(values[rows]) > 0 and any(set(each) in ({0}, {1}) for each in offsets)


def _are_ranks(values: Array) -> bool:
    """Whether the values are their own ranks, from any start, under a usual rule for ties."""
    if not len(values) / 2 - 1 <= np.ptp(values) < len(values) or not _is_whole(2 * values):
        return False
    if len(values) < _ENOUGH_ROWS or len(np.unique(values)) <= len(values) / 2:
        return False
    low, high = (np.searchsorted(np.sort(values), values, side) for side in ("left", "right"))
    return any(np.ptp(values - ranks) == 0 for ranks in (low, high, (low + high) / 2))


def _likeness(values: Array) -> str:
    """Return "constant", "code", "few" (whole numbers of few values) or "measurement"."""
    present = values[~np.isnan(values)]
    if (counts := _counts_of_few(present)) is None:
        return "measurement"
    if len(counts) == 1 or len(present) < _ROWS_FOR_CODES:
        return "constant" if len(counts) == 1 else "measurement"
    runs = 1 + np.count_nonzero(np.diff(present))
    if runs <= max(3, len(present) / 20) and len(counts) <= 12:
        return "code"
    if not _is_whole(present) or len(counts) > len(present) / 3:
        return "measurement"
    # Counts fill their range, and fall away on each side of their commonest value.
    scattered = len(counts) <= 6 and np.ptp(present) >= 2 * len(counts)
    dominated = len(counts) <= 6 and counts.max() >= 0.8 * len(present)
    return "code" if len(counts) <= 3 or scattered or dominated else "few"


def choose_data(
    values: dict[str, Array], reasons: dict[str, str | None], together: bool
) -> dict[str, str | None]:
    """Return `reasons`, with those added that show only beside the other columns.

    Columns that are to be tested `together` must be of one kind, if they are many.
    """
    likeness = {name: _likeness(each) for name, each in values.items()}
    varying = {name: each for name, each in likeness.items() if each != "constant"}
    reasons = reasons | {name: "constant" for name in likeness if varying and name not in varying}
    codes = [name for name, each in varying.items() if each == "code"]
    # Among counts, those of a rare event are no code.
    if "measurement" not in varying.values() and len(varying) - len(codes) != 1:
        return reasons
    named = [name for name, why in reasons.items() if why == "a code or row number"]
    few = [name for name, each in varying.items() if each == "few"]
    rich = [
        name
        for name in varying
        if _counts_of_few(values[name], 3 * _FEW_VALUES) is None
        or not _is_whole(values[name][~np.isnan(values[name])])
    ]
    nameless = all(re.fullmatch(r"column \d+", name) for name in varying)
    # Signs of a table that holds all that a station records, the surer the fewer columns they need.
    count = len(varying) - len(codes) + nameless
    mixed = (few and count >= _MANY_COLUMNS) or (
        len(codes + named) > 1 and count >= _MANY_COLUMNS - 1
    )
    if together and rich and (mixed or (nameless and codes and count > 3)):
        kinds = {
            "measurements": [name for name in varying if name not in few + codes],
            "counts or classes": few,
            "codes": codes + named,
        }
        listed = "; ".join(
            f"{kind}: {', '.join(names[:30])}" for kind, names in kinds.items() if names
        )
        raise ValueError(
            f"the file has many columns of mixed kinds ({listed}), which would all be tested "
            f'as one; choose among them, as columns="{kinds["measurements"][0]}"'
        )
    if codes:
        notice(
            f"left out {', '.join(map(repr, codes[:10]))}, with so few values or changes as to "
            "look like an identifier or a code; columns=... names what to test"
        )
    return reasons | dict.fromkeys(codes, _LIKE_CODE)


def check_asked(asked_for: Sequence[Column], reasons: dict[str, str | None]) -> None:
    if not asked_for:
        raise ValueError("columns must name at least one column; got none")
    for column in asked_for:
        if column.name not in reasons:
            raise ValueError(
                f"column {column.name!r} gives the time or the group, and testing it is a certain "
                "false change; leave it out of the columns, or give time=False if it is data"
            )
        if column.kind == Kind.NUMBER and reasons[column.name] not in (None, "mostly empty"):
            notice(
                f"column {column.name!r} is tested as asked, but may not be data "
                f"({reasons[column.name]})"
            )
