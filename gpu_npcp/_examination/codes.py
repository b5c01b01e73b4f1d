"""Sets apart the rows that hold a suspected code for a missing value, such as -999.

They are so far out that they would spoil every fit. A run of them is still reported as a change.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._checks import MIN_ROWS
from gpu_npcp._examination.signals import Signal
from gpu_npcp._input import missing_codes


def set_apart(given: Signal, codes: Sequence[float]) -> tuple[Array, list[Signal]]:
    """Return which rows are left to fit, and for each code with runs a series that marks them.

    A value such as 0 or -1 may well be real, so its runs are left to fit like any others.
    """
    from scipy.ndimage import binary_opening

    size = given.rules.min_size
    kept = np.ones(len(given.rows), bool)
    marks = []
    for code in codes:
        is_code = missing_codes.matches(given.values, code)
        in_runs = binary_opening(is_code, np.ones(size))
        if not missing_codes.is_usual(code):
            kept &= in_runs | ~is_code
            continue
        kept &= ~is_code
        # Too few rows for a segment, between two runs or at an end, join the run.
        is_clear = binary_opening(~in_runs, np.ones(size))
        edges = np.array([0, *np.flatnonzero(np.diff(is_clear)) + 1, len(kept)])
        if len(edges) > 2:
            marks.append(replace(given, values=1.0 - is_clear, steps=edges, code=code))
    if kept.sum() < max(MIN_ROWS, len(kept) / 2):
        return np.ones(len(kept), bool), []
    return kept, marks
