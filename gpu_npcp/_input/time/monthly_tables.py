"""Tables with a row a year and a column a month."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from gpu_npcp._errors import notice
from gpu_npcp._input.time.labels import could_be_years, month_number

_ROMAN = "i ii iii iv v vi vii viii ix x xi xii".split()  # noqa: SIM905


def _numbered(name: Any) -> int:
    text = str(name).strip().lower()
    digits = re.fullmatch(r"(?:m|mon|month)?[ _]?(\d\d?)", text)
    return int(digits[1]) if digits else _ROMAN.index(text) + 1 if text in _ROMAN else 0


def month_columns(frame: Any, sure: bool = False) -> tuple[int, int] | None:
    """Return the place of the first of twelve columns of months, and its month.

    Without names that tell, they must be all that there is, or have their mean or sum beside them.
    If the user is `sure`, the first twelve will do.
    """
    index = frame.index
    names = list(frame.columns)
    if len(names) < 12 or index.dtype.kind not in "iu" or not index.is_unique:
        return None
    if not len(index) or not could_be_years(index):
        return None
    for read in (month_number, _numbered):
        months = np.array(list(map(read, names[:40])))
        for at in range(len(months) - 11):
            if (months[at : at + 12] == (months[at] + np.arange(-1, 11)) % 12 + 1).all() and (
                read is month_number or (13 not in months and names[0] != 0)
            ):
                return at, int(months[at])
    unnamed = len(names) == 12 and all(re.fullmatch(r"column \d+", str(each)) for each in names)
    return (0, 1) if sure or unnamed or _has_total(frame) else None


def _has_total(frame: Any) -> bool:
    if not 13 <= frame.shape[1] <= 18 or any(each.kind not in "iuf" for each in frame.dtypes):
        return False
    if all(re.search(r"(?<!column )(?<!\d)\d", str(name)) for name in frame.columns[:12]):
        return False  # numbered stations
    values = frame.dropna().to_numpy(float)
    months = values[:, :12]
    total = values[:, 12]
    if len(values) <= 3 or not _runs_on(months):
        return False
    anomalies = months - months.mean(axis=0)
    scatter = np.median(np.abs(anomalies - anomalies.mean(axis=1, keepdims=True)))
    # A thirteenth station is no nearer to the mean of twelve than each of those is.
    bar = min(0.2 * months.mean(axis=1).std(), 0.5 * scatter)
    return any(np.median(np.abs(total / count - months.mean(axis=1))) < bar for count in (1, 12))


def _runs_on(months: Any) -> bool:
    """Whether the end of each row leads into the next. Stations of one region jump together."""
    anomalies = months - months.mean(axis=0)
    within = np.abs(np.diff(anomalies)).mean(axis=0).max()
    return bool(np.abs(anomalies[1:, 0] - anomalies[:-1, -1]).mean() <= 2 * within)


def unrolled(frame: Any, first: int, month: int) -> Any:
    """Return one monthly column. A year that starts after January is named for its end."""
    import pandas as pd

    starts = (frame.index.to_numpy(np.int64) - 1970 - (month > 1)) * 12 + month - 1
    index = pd.PeriodIndex.from_ordinals((starts[:, None] + np.arange(12)).ravel(), freq="M")
    values = frame.iloc[:, first : first + 12].to_numpy(float).ravel()
    series = pd.Series(values, index.rename("month"), name="value")
    if month > 1:
        notice(
            f"each row was taken to start with {frame.columns[first]} of the year before its own"
        )
    return series.loc[series.first_valid_index() : series.last_valid_index()].to_frame()


def others(frame: Any, first: int) -> list[Any]:
    """Return the columns beside the months, such as annual and seasonal means."""
    return [*frame.columns[:first], *frame.columns[first + 12 :]]
