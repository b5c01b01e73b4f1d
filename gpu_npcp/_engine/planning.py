"""How work is grouped, cut and placed before it runs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from gpu_npcp._input.options import Options
from gpu_npcp._maths.statistics import Statistic
from gpu_npcp._progress import Progress

_ELEMENTS_AT_ONCE = 1 << 23
_SORT_CELLS, _TERM_CELLS = 1000, 60
"""What sorting a value and adding a term to a projection cost, against a cell of the sweep."""
_CELLS_A_ROW = 2000
"""Long series have algorithms that cost no more than this."""


def families(statistics: Sequence[Statistic], d: int) -> list[list[Statistic]]:
    """Group the statistics that share their indicators: orthants first, then half-spaces."""
    groups = [[each for each in statistics if each.projects(d) == kind] for kind in (False, True)]
    return [group for group in groups if group]


def rankings(statistic: Statistic, n: int, d: int, options: Options) -> int:
    """Return how many sets of n points the statistic is taken over."""
    return len(options.directions_for(n, d)) if statistic.projects(d) else 1


def step_costs(
    n: int, d: int, statistic: Statistic, options: Options
) -> tuple[float, float, float]:
    """Return the rough work of ranking, of the observed sweep and of resampling, in cells."""
    rows, cells_a_row = n * rankings(statistic, n, d, options), min(n, _CELLS_A_ROW)
    ranking = _SORT_CELLS + _TERM_CELLS * d
    return rows * ranking, rows * cells_a_row * 4, rows * cells_a_row * options.n_resamples


def share_out(
    n: int, d: int, statistics: Sequence[Statistic], options: Options, progress: Progress
) -> Iterator[tuple[list[Statistic], Progress, Progress]]:
    """Yield each family, with the shares of the progress for observing and for resampling it."""
    groups = families(statistics, d)
    costs = [step_costs(n, d, group[0], options) for group in groups]
    done, total = 0.0, sum(map(sum, costs))
    for group, (ranking, sweeping, resampling) in zip(groups, costs, strict=True):
        start, middle = done, done + ranking + sweeping
        done = middle + resampling
        yield group, progress.part(start, middle, total), progress.part(middle, done, total)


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
