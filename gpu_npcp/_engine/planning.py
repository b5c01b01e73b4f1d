"""How work is grouped, cut and placed before it runs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpu_npcp._input.options import Options
from gpu_npcp._maths.statistics import Statistic

_ELEMENTS_AT_ONCE = 1 << 23


def families(statistics: Sequence[Statistic], d: int) -> list[list[Statistic]]:
    """Group the statistics that share their indicators: orthants first, then half-spaces."""
    groups = [[each for each in statistics if each.projects(d) == kind] for kind in (False, True)]
    return [group for group in groups if group]


def rankings(statistic: Statistic, n: int, d: int, options: Options) -> int:
    """Return how many sets of n points the statistic is taken over."""
    return len(options.directions_for(n, d)) if statistic.projects(d) else 1


def samples_at_once(n: int, d: int, statistics: Sequence[Statistic], options: Options) -> int:
    """Return a batch size that keeps memory bounded."""
    most = max(rankings(each, n, d, options) for each in statistics)
    return max(1, _ELEMENTS_AT_ONCE // (n * (most + 4 * d + 4) + options.n_resamples))


def suits_cpu(n: int, d: int, statistics: Sequence[Statistic], options: Options) -> bool:
    """Whether the CPU's algorithms for long series should outrun a GPU, which sweeps every cell.

    The thresholds are estimates: a T4's rate from instruction counts against measured CPU times.
    """
    if options.method == "hat" or (d > 1 and not all(each.half_spaces for each in statistics)):
        return False
    if options.permutes or options.dtype == np.float64:
        return n > 32_768
    return n > (150_000 if any(each.peaks for each in statistics) else 20_000)
