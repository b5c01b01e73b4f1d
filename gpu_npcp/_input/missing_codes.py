"""Numbers such as -999 that stand for a missing value, in any format of file."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._errors import notice

_USUAL_CODE = re.compile(
    r"-?9{2,}(\.9+)?|-32768|-?32767|-?1e\+(2|3)\d|9\.969\d*e\+36|-?3\.40\d*e\+38"
)


def matches(values: Array, code: float) -> Array:
    """Flag the values that are the code, which may have been rounded to float32 when stored."""
    with np.errstate(over="ignore"):
        rounded = np.float32(code)
        if rounded and np.isfinite(rounded):
            return np.asarray(values.astype(np.float32) == rounded)
    return np.asarray(values == code)


def without_codes(values: Array, codes: Sequence[float]) -> Array:
    for code in codes:
        values = np.where(matches(values, code), np.nan, values)
    return values


def extremes(values: Array) -> list[float]:
    """Return the least and the greatest of some values, unless all are missing."""
    found = [float(each.reduce(values, initial=np.nan)) for each in (np.fmin, np.fmax)]
    return [each for each in found if np.isfinite(each)]


def likely_codes(values: Array) -> list[float]:
    """Return the extremes of some values that look like a code, and stand apart from the rest."""
    suspects = [x for x in extremes(values) if is_usual(x) or (x <= 0 and x % 1 == 0)]
    return [each for each in suspects if _stands_apart(each, values)]


def spelled(code: float) -> str:
    """Return -99.9 for -99.9000015, its nearest float32."""
    return next(
        text
        for digits in range(7, 18)
        if matches(np.array(code), float(text := f"{code:.{digits}g}"))
    )


def point_out_code(where: str, code: float, count: int) -> None:
    notice(
        f"{where} ({count:,} in all), which looks like a code for a missing value but was kept as "
        f'data; to leave it out, give missing="{spelled(code)}"'
    )


def _stands_apart(extreme: float, values: Array) -> bool:
    rest = np.unique(values[:: 1 + len(values) // 100_000])
    rest = rest[np.isfinite(rest) & (rest != extreme)]
    if len(rest) < 2:
        return False
    ends = np.array([each for each in rest[[0, 1, -2, -1]] if not is_usual(each)] or rest)
    low, high = float(ends.min()), float(ends.max())  # Python's floats overflow without a warning
    gap = min(abs(low - extreme), abs(high - extreme))
    span = high - low
    alone = extreme < 0 <= low
    if is_usual(extreme):
        return alone or gap > span / 2
    if extreme == 0:
        return len(rest) > 5 and gap > 3 * span
    # Whole numbers that only just reach below zero, as temperatures do, are no code.
    at, next_up = (np.sum(values == each) for each in (extreme, low))
    tail = (rest % 1 == 0).all() and gap == 1 and at <= next_up < len(values) / 10
    return bool(alone and len(rest) > 3 and not tail and (at > 1 or gap > span / 4))


def is_usual(value: float) -> bool:
    """float16 stores -99.9 as -99.875."""
    return value == -99.875 or _USUAL_CODE.fullmatch(f"{value:.7g}") is not None
