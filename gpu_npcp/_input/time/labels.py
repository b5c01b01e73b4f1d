"""Recognises time among names and labels."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._input.foreign import is_instance

_TIME_NAME = re.compile(
    r"((water|calendar|dec|decimal|hydro|hydrological|obs|sample|valid) ?)?"
    r"(years?|yr|yyyy|wy|dates?|time|datetime|timestamp|quarter|period|season"
    r"|jahr|datum|zeit|ann[eé]e|a[nñ]o|anno|fecha|jaar)|.+ (dt|date)"
)
_RECURRING = re.compile(r".*(quarter|period|season)")
PARTS = {
    "month": re.compile(r"months?|mon|mo|mm|monat|mois|mes"),
    "quarter": re.compile(r"quarter|qtr|q"),
    "day": re.compile(r"day|dd|dy|tag|jour|d[ií]a"),
    "day of year": re.compile(r"doy|day of year|yday|jday|julian day"),
    "week": re.compile(r"week|wk"),
    "hour": re.compile(r"hour|hr|hh"),
    "minute": re.compile(r"minute"),
}
LARGEST_PART = {
    "month": 12,
    "quarter": 4,
    "day": 31,
    "day of year": 366,
    "week": 53,
    "hour": 24,
    "minute": 59,
}
MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905


_MONTH_NAMES = (
    r"ene|gen|j[a\u00e4]n|sty",
    r"f[e\u00e9][bv]|lut",
    r"m[a\u00e4]r|mrt|mrz|maer|maa",
    r"a[pbv]r|kwi",
    r"ma[yijg]|mei",
    r"jun|juin|giu|cze",
    r"jul|juil|lug|lip",
    r"aug|ago|ao[u\u00fb]|sie",
    r"se[pt]|wrz",
    r"o[ckut]t|pa[z\u017a]",
    r"nov|lis",
    r"d[e\u00e9i][czs]|gru",
)


def month_number(name: Any) -> int:
    """Return the month that a name starts with, in the commoner languages of Europe; or zero."""
    text = plain_name(name)
    return next((at for at, form in enumerate(_MONTH_NAMES, 1) if re.match(form, text)), 0)


def plain_name(name: Any) -> str:
    """Lower a column name, drop any unit in brackets, and put spaces between its words."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"[(\[].*?[)\]]", " ", str(name)).lower()))


def names_time(name: Any) -> bool:
    return _TIME_NAME.fullmatch(plain_name(name)) is not None


def names_recurring(name: Any) -> bool:
    """Whether it names what may well come round each year, though it may also count the time."""
    return _RECURRING.fullmatch(plain_name(name)) is not None


def calendar_part(name: Any) -> str | None:
    return next((part for part, form in PARTS.items() if form.fullmatch(plain_name(name))), None)


def format_label(label: Any) -> str:
    if isinstance(label, datetime.datetime) and label.time() == datetime.time():
        return label.date().isoformat()
    if is_instance(label, "cftime", "datetime"):
        return str(label).removesuffix(" 00:00:00")
    return str(label)


def formatter_of(labels: Any) -> Callable[[Any], str]:
    """Return how to write these labels. With one row a day or fewer, the hour is left out."""
    if not isinstance(labels, range) and labels.nlevels == 1 and holds_dates(labels):
        days = (
            labels.tz_localize(None).normalize() if hasattr(labels, "tz") else labels.map(_day_of)
        )
        if labels.inferred_type != "period" and days.is_unique:
            return _day_of
    return format_label


def _day_of(label: Any) -> str:
    return str(label).partition(" ")[0]


def is_monotone(values: Array) -> bool:
    if len(values) > 1000:
        start = np.diff(values[:100])
        if start.max() > 0 > start.min():
            return False
    steps = np.diff(values[~np.isnan(values)])
    return bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))


def could_be_years(values: Any) -> bool:
    """Judge numbers with no name to go by."""
    return bool(np.nanmin(values) >= 1500 and np.nanmax(values) <= 2300)


def is_compact(values: Array) -> bool:
    """Whether the numbers are dates such as 19980115, perhaps with hours, minutes and seconds."""
    if not np.fmin.reduce(values) >= 1e7 or np.isinf(values).any():
        return False
    present = values[~np.isnan(values)]
    digits = len(str(int(present[0])))
    days = present // 10 ** (digits - 8)
    ranges = [(days // 10_000, 1000, 2500), (days // 100 % 100, 1, 12), (days % 100, 1, 31)]
    ranges += [(present // 10**at % 100, 0, 59) for at in range(0, digits - 8, 2)]
    return (
        digits in (8, 10, 12, 14)
        and (present % 1 == 0).all()
        and all(low <= part.min() and part.max() <= high for part, low, high in ranges)
    )


def plain_index(index: Any) -> Any:
    """Return a pandas index whose entries compare as the times that they stand for would."""
    import pandas as pd

    if isinstance(index, pd.CategoricalIndex):  # these compare by the order of the categories
        values = np.asarray(index.astype(object))
        return plain_index(pd.Index(values.tolist(), name=index.name))
    if isinstance(index, pd.IntervalIndex):
        return index.left.rename(index.name)
    if index.dtype == object and index.nlevels == 1 and all(isinstance(x, tuple) for x in index):
        return pd.MultiIndex.from_tuples(index) if len(set(map(len, index))) == 1 else index
    return index


def holds_dates(index: Any) -> bool:
    """Whether the entries of a plain index are points in time by their type."""
    if index.inferred_type in ("datetime64", "datetime", "date", "period"):
        return True
    return (
        index.dtype == object
        and len(present := index.dropna()) > 0
        and (all(is_instance(label, "cftime", "datetime") for label in present))
    )
