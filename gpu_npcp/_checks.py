"""The size limits, and checks of single arguments."""

from __future__ import annotations

import numbers
import re
import reprlib
from collections.abc import Sequence
from typing import Any

import numpy as np

BACKENDS = ("auto", "cuda", "numba", "numpy")
MIN_ROWS = 4
MIN_ROWS_FOR_TREND = 8
MAX_ROWS = 10_000_000
MAX_CUDA_ROWS = 400_000
"""One warp walks all the rows in one launch. Beyond this, a watchdog could end a float64 walk."""
MAX_CUDA_ROWS_WITH_BASIS = 100_000
"""The same, where the walk regresses on several columns."""
MAX_COLUMNS = 1_000
"""Of the paper's statistics, and of those that take every pair of columns."""
MAX_WIDE_COLUMNS = 20_000
"""Of the others."""
MAX_COVARIATES = 20
"""With a line they fill the widest basis that the kernels take."""
MAX_DIRECTIONS = 20_000
MAX_RANKS = 200_000_000
"""Of rows times columns, and of rows times directions."""
MAX_RESAMPLES = 100_000_000


def show(value: Any) -> str:
    """Return a short repr for an error message."""
    return reprlib.repr(value.item() if isinstance(value, np.generic) else value)


def check_choice(name: str, value: Any, choices: Sequence[str | None]) -> Any:
    if not (value is None or isinstance(value, str)) or value not in choices:
        valid = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {valid}; got {show(value)}")
    return value


def check_flag(name: str, value: Any, valid: str = "True or False") -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise TypeError(f"{name} must be {valid}; got {show(value)}")
    return bool(value)


def integer_or_word(text: str) -> int | str:
    """Read the value of a flag."""
    return int(text) if text.lstrip("-").isdecimal() else text


def listed_names(text: str) -> list[str]:
    """Split at commas, except within brackets, as in "flow (m3/s, daily)"."""
    return [name.strip() for name in re.split(r",(?![^(\[]*[)\]])", text)]


def check_integer(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer; got {show(value)}")
    if not low <= int(value) <= high:
        raise ValueError(f"{name} must be from {low:,} to {high:,}; got {int(value):,}")
    return int(value)


def check_real(name: str, value: Any, low: float, high: float, *, closed: bool = True) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number; got {show(value)}")
    number = float(value)
    if not (low <= number <= high if closed else low < number < high):
        span = f"from {low} to {high}" if closed else f"above {low} and below {high}"
        raise ValueError(f"{name} must be {span}; got {show(value)}")
    return number


def check_probability(name: str, value: Any) -> float:
    return check_real(name, value, 0, 1, closed=False)
