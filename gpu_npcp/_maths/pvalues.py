"""From replicates to p-values."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array

LEVEL = 0.05
"""Of printed verdicts."""
INTERVAL_LEVEL = 0.95
"""Of the intervals of a segmentation."""


def exceeding(observed: Array, replicates: Array) -> Array:
    """Count, along the last axis, the replicates that reach the observed value."""
    return (replicates >= observed[..., None]).sum(axis=-1)


def pvalue(count: Array, n_resamples: Array | int) -> Array:
    return (1 + count) / (n_resamples + 1)


def at_floor(pvalues: Any, n_resamples: Any) -> Any:
    """Whether no replicate reached the statistic, so that more might give a smaller p-value."""
    return pvalues <= 1 / (n_resamples + 1)


def may_reject(pvalues: Any, n_resamples: Any) -> Any:
    """Whether a test rejects at LEVEL, or might with more replicates."""
    return (pvalues <= LEVEL) | at_floor(pvalues, n_resamples)


def resamples_needed(level: float, tests: int = 1) -> int:
    """Return the least N with which one of so many tests can reject, by Benjamini-Hochberg."""
    count = max(1, math.ceil(tests / level) - 2)
    while 1 / (count + 1) * tests > level:  # in the arithmetic that the verdict uses
        count += 1
    return count


def exact_interval(successes: int, trials: int) -> tuple[float, float]:
    """Return the 95% interval of Clopper and Pearson for a rate.

    `scipy.stats.binomtest` gives the same bits, but checks its arguments at every step of the
    search, which takes longer than a GPU needs for the study.
    """
    from scipy.optimize import brentq
    from scipy.stats import binom

    k = successes
    n = trials
    tail = (1 - 0.95) / 2
    low = brentq(lambda p: binom._sf(k - 1, n, p) - tail, 0, 1) if k else 0.0
    high = brentq(lambda p: binom._cdf(k, n, p) - tail, 0, 1) if k < n else 1.0
    return low, high


def interval_with_critical_value(
    rate: float, trials: int, strict: float, lenient: float
) -> tuple[float, float]:
    """Return the 95% interval for a rate whose critical value was estimated too.

    `strict` and `lenient` are the rates at the ends of that value's own interval. The distances of
    both intervals from the rate add as squares.
    """
    low, high = exact_interval(round(rate * trials), trials)
    below = math.hypot(rate - low, max(rate - strict, 0))
    above = math.hypot(high - rate, max(lenient - rate, 0))
    return max(rate - below, 0.0), min(rate + above, 1.0)


def rows_needed(level: float, lines: bool) -> int:
    """Return the fewest rows in which a search can be sure to find the plainest step.

    Chance parts ranks as cleanly once in C(n, n / 2) / 2 orders, and a search tries several splits
    and kinds. Beside a line, a step has less to show.
    """
    n = 4
    while 2 / math.comb(n, n // 2) > level / 5:
        n += 1
    return n + 6 * lines


def more_than_chance(count: int, trials: int, chance: float, level: float) -> bool:
    """Whether so many of some independent events, each with that chance, are significant."""
    from scipy.special import bdtrc

    return bool(count and bdtrc(count - 1, trials, chance) < level)


def pvalues_among_all(values: Array) -> Array:
    """Return, for each of the (B, 1 + N) values, the share of its row that is at least as large."""
    below = [np.sort(row).searchsorted(row) for row in values]
    return np.asarray((values.shape[1] - np.array(below)) / values.shape[1])
