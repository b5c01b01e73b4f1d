"""Recognises time among labels and columns, and checks its order."""

from __future__ import annotations

import datetime
import re
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._errors import notice

_TIME_NAME = re.compile(
    r"((water|calendar|dec|decimal|hydro|hydrological|obs|sample|valid) ?)?"
    r"(years?|yr|yyyy|wy|dates?|time|datetime|timestamp|quarter|period|season"
    r"|jahr|datum|zeit|ann[eé]e|a[nñ]o|anno|fecha|jaar)|.+ (dt|date)"
)
_ISO_DATE = re.compile(r"\d{4}(-\d\d|Q\d).*")


def plain_name(name: Any) -> str:
    """Lower a column name, drop any unit in brackets, and put spaces between its words."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"[(\[].*?[)\]]", " ", str(name)).lower()))


def names_time(name: Any) -> bool:
    return _TIME_NAME.fullmatch(plain_name(name)) is not None


def format_label(label: Any) -> str:
    if isinstance(label, datetime.datetime) and label.time() == datetime.time():
        return label.date().isoformat()
    return str(label)


def is_monotone(values: Array) -> bool:
    steps = np.diff(values[~np.isnan(values)])
    return bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))


def _is_time(index: Any) -> bool:
    """Judge a pandas index. Shuffled row numbers, as sorting leaves them, are not time."""
    kind = index.inferred_type
    if kind in ("datetime64", "datetime", "date", "period", "timedelta64", "timedelta"):
        return True
    if kind == "string":
        return all(isinstance(label, str) and _ISO_DATE.fullmatch(label) for label in index)
    if type(index).__name__ == "CFTimeIndex":
        return True
    if kind in ("integer", "floating"):
        return names_time(index.name) or bool(index.min() >= 1500 and index.max() <= 2300)
    return kind == "mixed" and index.nlevels > 1 and _is_time(index.get_level_values(0))


def check_time_order(index: Any, name: str) -> None:
    """Refuse a pandas index of times that go backwards, and point out repeated ones."""
    if (index.is_monotonic_increasing and index.is_unique) or not _is_time(index):
        return
    if index.nlevels > 1 and not index.is_monotonic_increasing:
        index = index.get_level_values(0)  # inner levels, such as month names, need not sort
        if index.is_monotonic_increasing:
            return
    if index.nlevels == 1 and index.hasnans:
        row = int(np.argmax(index.isna()))
        raise ValueError(f"the time index of {name} has no value in row {row}")
    if not index.is_monotonic_increasing:
        row = 1 + int(np.argmax(index[1:] < index[:-1]))
        raise ValueError(
            f"the time index of {name} must be in increasing order, but row {row} ({index[row]}) "
            f"follows {index[row - 1]}; sort it first, with sort_index() or sortby()"
        )
    repeated = index[index.duplicated()]
    notice(f"the time index of {name} repeats, first at {repeated[0]}")
