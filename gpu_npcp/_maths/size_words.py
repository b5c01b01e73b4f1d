"""Words for the size of a change of level, with its interval."""

from __future__ import annotations

import math

from gpu_npcp._maths.pvalues import INTERVAL_LEVEL
from gpu_npcp._maths.sizes import Sizes

_MOST_DIGITS = 7


def size_and_limits(size: float, low: float, high: float) -> tuple[str, str]:
    """Write a size to three digits, or as many as its interval needs, and then that interval.

    The second is empty if there is no noise, or if the interval is not known.
    """
    if not (math.isfinite(high - low) and high - low > 1e-9 * abs(size)):
        return f"{size:.6g}", ""
    largest = math.floor(math.log10(max(abs(low), abs(high))))
    of_width = math.floor(math.log10(high - low))
    last = max(min(largest - 2, of_width), of_width - 2, largest + 1 - _MOST_DIGITS)
    if -5 <= largest < 7:
        texts = [f"{each:z,.{max(-last, 0)}f}" for each in (size, low, high)]
    else:
        texts = [f"{each:.{largest - last + 1}g}" for each in (size, low, high)]
    return texts[0], f"{texts[1]} to {texts[2]}"


def magnitude(size: float, low: float, high: float) -> str:
    """Return "2.1 (1.6 to 2.5)", for a rise or a fall."""
    text, limits = size_and_limits(*((size, low, high) if size >= 0 else (-size, -high, -low)))
    return f"{text} ({limits})" if limits else text


def movement(size: Sizes) -> str:
    """Return "rose by 2.1 (1.6 to 2.5)", for one size."""
    low, high = map(float, size.interval(INTERVAL_LEVEL))
    return f"{'rose' if size.size > 0 else 'dropped'} by {magnitude(float(size.size), low, high)}"


def signed_size(size: Sizes) -> str:
    """Return "-2.1 (95% interval -2.5 to -1.6)", for one size."""
    if math.isnan(size.size):
        return "not known"
    low, high = map(float, size.interval(INTERVAL_LEVEL))
    text, limits = size_and_limits(float(size.size), low, high)
    text = f"+{text}" if size.size > 0 else text
    return f"{text} ({INTERVAL_LEVEL:.0%} interval {limits})" if limits else text
