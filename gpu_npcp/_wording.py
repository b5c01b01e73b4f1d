"""Small helpers for the sentences that the package prints."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Sequence

_UNPRINTABLE = re.compile(
    "[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
"""Control characters other than tab and newline, marks that turn the direction of text, and
whatever else XML forbids."""
MOVED = "<moved>"
"""Stands in a stored phrase for "rose by" or "dropped by", a size and its interval."""
MANY_SHIFTED = "the levels of many columns shifted together"
MANYFOLD = 3
"""From this ratio on, a rise is given as a factor and not in per cent."""
_DAYS = {
    "year": 365.2425,
    "month": 365.2425 / 12,
    "day": 1,
    "hour": 1 / 24,
    "minute": 1 / 1440,
    "second": 1 / 86400,
}


def counted(count: int, noun: str) -> str:
    """Return "1 row" or "2,000 rows"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def printable(text: str) -> str:
    """Spell out, as in \\x1b, each character that could command a terminal or break a file."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def rounded(size: float) -> str:
    """Return three digits, and no exponent for an everyday number."""
    return f"{size:,.0f}" if 100 <= size < 1e7 else f"{size:.3g}"


def slope_words(slope: float, unit: str, span: float = math.inf) -> str:
    """Give the rate in the longest unit of time that the span holds about twice."""
    if not slope:
        return "level"
    if unit in _DAYS:
        suits = (each for each, days in _DAYS.items() if span * _DAYS[unit] >= 1.9 * days)
        shorter = min(unit, next(suits, "second"), key=_DAYS.__getitem__)
        slope = slope * (_DAYS[shorter] / _DAYS[unit])
        unit = shorter
    article = "an" if unit == "hour" else "a"
    return f"{'rising' if slope > 0 else 'falling'} {rounded(abs(slope))} {article} {unit}"


def column_name(column: Hashable) -> str:
    return f"column {column}" if isinstance(column, int) else str(column)


def covariate_name(name: Hashable) -> str:
    return f"covariate {name}" if isinstance(name, int) else str(name)


def covariate_names(names: Sequence[Hashable]) -> str:
    """Name one or two covariates, and count more."""
    if list(names) == [0]:
        return "the covariate"
    if len(names) > 2 or list(names) == [0, 1]:
        return counted(len(names), "covariate")
    return " and ".join(map(covariate_name, names))


def name_among_covariates(names: Sequence[Hashable], at: int) -> str:
    """Name one of them. If it is the only one and has no name, it is "the covariate"."""
    return covariate_names(names) if len(names) == 1 else covariate_name(names[at])


def slope_change_words(
    names: Sequence[Hashable], at: int, before: float, after: float, verb: str = "from"
) -> str:
    """Give the two slopes on one of the covariates, with enough digits to tell them apart."""
    digits = next((each for each in range(3, 8) if f"{before:.{each}g}" != f"{after:.{each}g}"), 3)
    name = name_among_covariates(names, at)
    if math.isnan(before) and math.isnan(after):
        return f"slope on {name} not known on either side"
    if math.isnan(before):
        return f"slope on {name} not known before, and {after:.3g} after"
    if math.isnan(after):
        return f"slope on {name} {before:.3g} before, and not known after"
    return f"slope on {name} {verb} {before:.{digits}g} to {after:.{digits}g}"


def ratio_words(ratio: float) -> str:
    if ratio == 1:
        return "unchanged"
    if ratio >= MANYFOLD:
        return f"up {ratio:.3g}-fold"
    percent = 100 * abs(ratio - 1)
    size = f"{percent:.2g}" if percent < 10 else f"{percent:.0f}"
    return f"{'up' if ratio > 1 else 'down'} {size}%"


def spread_words(ratio: float) -> str:
    return "spread up from none" if math.isinf(ratio) else f"spread {ratio_words(ratio)}"


def spread_of_many(ratio: float) -> str:
    return f"{spread_words(ratio)} in the typical column"


def state_pvalue(pvalue: float) -> str:
    """For a p-value from a formula, whose far tail is not to be trusted."""
    return "p < 0.0001" if pvalue < 1e-4 else f"p = {pvalue:.4f}"
