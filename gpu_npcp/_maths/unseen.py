"""How large a change of level a test could have missed.

The figure is the size that is found four times in five. It is the standard error of such a change,
times a multiple that was simulated in normal noise (`benchmarks/rates/questions.py`).
"""

from __future__ import annotations

import math

from gpu_npcp._maths.pvalues import LEVEL
from gpu_npcp._maths.questions import Question

EPISODE_SHARE = 0.1
"""Of the rows, for the episode that is supposed."""
_BY_DATES_SEARCHED = (2.9, 3.1, 4.1)
_OF_ONE_SIDE = -0.35
_OF_THE_OMNIBUS = 0.2
_OF_A_SEARCH = 3.7
_OF_EXAMINE = 5.8
"""It often tells a smaller step as a trend."""
_FOR_FEW_ROWS = 3
"""Ranks cannot tell how far apart a few rows are. The multiple grows by this over their number."""
_OF_COLUMNS = 0.2
"""The power of their number by which a change in one of them must be larger."""


def supposed_change(question: Question, n: int) -> tuple[int, int]:
    """Return the start and the stop of the most central change that counts."""
    length = max(2, round(EPISODE_SHARE * n)) if question.is_episode else 0
    first, last = question.splits(n)
    start = min(max((n - length) // 2, first), last)
    return start, min(start + length, n) if length else n


def errors_needed(question: Question | None, n: int, d: int, is_omnibus: bool) -> float:
    """Return that multiple, or infinity if ranks can never show the change.

    With no question it is that of a search for several changes.
    """
    start, stop = supposed_change(question or Question(), n)
    sides = 1 if question and question.sign else 2
    if sides / math.comb(min(n, 100), min(stop - start, n - stop + start, 50)) > LEVEL:
        return math.inf
    errors = _OF_EXAMINE if is_omnibus else _OF_A_SEARCH
    if question is not None:
        errors = _BY_DATES_SEARCHED[question.searched] + _OF_ONE_SIDE * bool(question.sign)
        errors += _OF_THE_OMNIBUS * (is_omnibus and not question.is_of_level)
    errors *= 1 + _FOR_FEW_ROWS / n
    if is_omnibus:  # which counts a column in full only if it stands out
        return math.sqrt(errors**2 + 2 * math.log(d))
    return float(errors * d**_OF_COLUMNS)
