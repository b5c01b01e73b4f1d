"""Decides which columns are data.

A column of numbers is left out only if its name and its values both say that it is no measurement,
if it is plainly time or a row number, or if it has next to nothing to test. A column that merely
looks odd is kept. Either way there is a notice.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._errors import notice
from gpu_npcp._files.reading.cells import Kind
from gpu_npcp._files.reading.column import FileColumn
from gpu_npcp._input.column_types import declaration
from gpu_npcp._input.time.labels import (
    LARGEST_PART,
    calendar_part,
    could_be_years,
    is_compact,
    is_monotone,
    names_time,
    plain_name,
)

RANK = re.compile(r"(.* )?(rank|rang|ranking|return period|plotting position)( .*)?")
QUALITY = re.compile(r"(.* )?(code|flags?|qc|qn|qual\w*|status|attributes)( .*)?")
SERIES_NAME = re.compile(
    r"(station|stn|sta|site|gauge|gage|well|sensor|location|place|city|county|state|country"
    r"|region|river|basin|lake|series|variable|element|parameter)"
    r" ?(id|no|nr|number|name|code)?|id|name|code"
)
"""Of a column that tells series apart."""
_IDENTIFIER = re.compile(
    r"(.* )?(code|flag|qc|qa|id|nr)|.* (cd|no)|idx|row|unnamed( \d+)?|(sta|sou|stn|station|site)id"
)
_FLAG_WORD = re.compile(r"cd|code|flags?|qc|qn|q|qual\w*|status|attributes")
_ALSO_MEASURED = re.compile(r"time|zeit|period|season|no|cd|index")
"""Names of a time or a label, but also of a wave's period, of nitric oxide or of cadmium."""
_DERIVED = re.compile(
    r"(.* )?(fit|fitted|smoothed|trend|upper|lower|ci|uncertainty|unc|error|err|stdev|std|sd)( .*)?"
)
CODE = "a code or row number"
_ENOUGH_ROWS = 8
"""With fewer, data could count up by chance."""
_MOST_FLAGS, _MOST_NAMED = 12, 10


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


def _counts_of_few(present: Array, most: int) -> Array | None:
    """Return how often each value comes, unless there are more than so many values."""
    for each in (present[:: 1 + len(present) // 1000], present):
        if len(counts := np.unique(each, return_counts=True)[1]) > most:
            return None
    return counts


def _present(values: Array) -> Array:
    gaps = np.isnan(values)
    return values[~gaps] if gaps.any() else values


def reason_to_skip(
    column: FileColumn, values: Array, times: Any = None, names: Collection[str] = ()
) -> str | None:
    """Say why a column is no data to test.

    The values are loosely read. They and their times are in order. `names` are the table's.
    """
    name, present = plain_name(column.name), _present(values)
    if column.kind != Kind.NUMBER or not len(present):
        return {Kind.DATE: "dates", Kind.MISSING: "empty"}.get(column.kind, "text")
    whole = _is_whole(present)
    if RANK.fullmatch(name) and present.min() >= 0:
        return "a rank"
    if _is_named_time(name, present, whole):
        return "time"
    if (whole and _is_named_label(name, present)) or _is_flag(name, present, names):
        return CODE
    if len(present) <= len(values) / 2:
        return "mostly empty"
    if is_monotone(values[:1000]) and is_monotone(values) and _counts_time(values, times):
        return "counts time or rows"
    if whole and is_compact(values):
        return "dates"
    if whole and _repeats_the_date(values, times):
        return "time"
    return "a rank or row number" if _are_ranks(present) else None


def _is_named_time(name: str, present: Array, whole: bool) -> bool:
    if (part := calendar_part(name)) and not names_time(name):
        within = present.min() >= 0 and present.max() <= LARGEST_PART[part]
        return whole and name not in ("mm", "q") and (within or is_monotone(present))
    if not (names_time(name) and _ALSO_MEASURED.fullmatch(name)):
        return names_time(name)
    return bool(whole or near_years(present) or np.mean(np.diff(present) >= 0) > 0.75)


def _is_named_label(name: str, present: Array) -> bool:
    if _ALSO_MEASURED.fullmatch(name):
        return is_monotone(present) or _are_few(present)
    return _IDENTIFIER.fullmatch(name) is not None


def _are_few(present: Array) -> bool:
    return _counts_of_few(present, min(_MOST_FLAGS, len(present) // 3)) is not None


def _is_flag(name: str, present: Array, names: Collection[str]) -> bool:
    """Flags are few, under a name like "quality" or "Q_TX" but not "water quality" or "peak Q"."""
    words = name.split()
    rest = " ".join(word for word in words if not _FLAG_WORD.fullmatch(word))
    if rest == name:
        return False
    bare = "q" not in words and not re.search(r"[^\d ]", rest)
    plain = (bare or not {"flag", "flags", "qc"}.isdisjoint(words)) and _is_whole(present)
    named = plain or (rest != "" and rest in map(plain_name, names))
    return named and _are_few(present)


def _counts_time(values: Array, times: Any) -> bool:
    """Numbers that rise through the 1800s are years unless the rows' own years say otherwise."""
    if not looks_like_time(values):
        return False
    years = np.asarray(getattr(times, "year", times))
    if is_regular(values) or years.dtype.kind not in "iuf" or not could_be_years(years):
        return True
    return bool(np.nanmax(values - years) - np.nanmin(values - years) <= 2)


def _repeats_the_date(values: Array, times: Any) -> bool:
    if len(values) < _ENOUGH_ROWS or not hasattr(times, "day_of_year"):
        return False
    rows = slice(None, None, 1 + len(values) // 500)
    fields = ("year", "month", "quarter", "day", "day_of_year", "day_of_week", "hour", "minute")
    offsets = (values[rows] - getattr(times[rows], field) for field in fields)
    return np.ptp(values[rows]) > 0 and any(set(each) in ({0}, {1}) for each in offsets)


def _are_ranks(values: Array) -> bool:
    """Whether the values are their own ranks, from any start, under a usual rule for ties."""
    span = float(values.max()) - float(values.min())
    if not len(values) / 2 - 1 <= span < len(values) or not _is_whole(2 * values):
        return False
    if len(values) < _ENOUGH_ROWS or len(np.unique(values)) <= len(values) / 2:
        return False
    low, high = (np.searchsorted(np.sort(values), values, side) for side in ("left", "right"))
    return any(np.ptp(values - ranks) == 0 for ranks in (low, high, (low + high) / 2))


def flags_among(reasons: dict[str, str]) -> list[str]:
    """Return the columns that were taken for flags. With nothing to flag, they are the data."""
    return [
        name for name, why in reasons.items() if why == CODE and QUALITY.fullmatch(plain_name(name))
    ]


def constant_among(columns: dict[str, Array]) -> list[str]:
    """Return the columns of one value, unless that is all of them."""
    found = [name for name, each in columns.items() if np.nanmin(each) == np.nanmax(each)]
    return found if len(found) < len(columns) else []


def _suspicion(name: str, values: Array) -> str | None:
    name, present = plain_name(name), _present(values)
    if _ALSO_MEASURED.fullmatch(name) or (QUALITY.fullmatch(name) and _is_whole(present)):
        return "named like a code or a time"
    if _DERIVED.fullmatch(name):
        return "named like a fit or its error"
    if len(present) < 2 * _ENOUGH_ROWS:
        return None
    if _counts_of_few(present, 3) is not None or np.mean(np.diff(present) != 0) < 0.05:
        return "few values or changes"
    if _is_whole(present) and np.mean(present == np.median(present)) >= 0.8:
        return "mostly one value"
    return None


def point_out_suspects(columns: dict[str, Array]) -> None:
    """Mention those that may only label or describe the others, with which they will be tested."""
    reasons = {name: _suspicion(name, values) for name, values in columns.items()}
    suspects = {name: why for name, why in reasons.items() if why}
    others = [name for name in columns if name not in suspects]
    if suspects and others:
        choice = f'"{",".join(others)}"' if len(others) <= _MOST_NAMED else "..."
        notice(
            f"kept what may not be measurements: {_with_reasons(suspects)}. A change in any column "
            f"counts as one in the record; to test only the others, give columns={choice}"
        )


def point_out_skipped(skipped: dict[str, str]) -> None:
    if skipped:
        advice = advice_on_text(skipped)
        notice(f"left out {_with_reasons(skipped)}; columns=... names what to test{advice}")


def advice_on_text(skipped: dict[str, str]) -> str:
    texts = [name for name, why in skipped.items() if why == "text"]
    return (
        f". For text that holds categories, give {declaration(texts[0], 'category')}"
        if texts
        else ""
    )


def _with_reasons(reasons: dict[str, str]) -> str:
    named = [f"{name!r} ({why})" for name, why in list(reasons.items())[:_MOST_NAMED]]
    more = len(reasons) - len(named)
    return ", ".join(named) + (f" and {more:,} more" if more else "")


def check_asked(asked_for: Sequence[FileColumn], reasons: dict[str, str | None]) -> None:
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
