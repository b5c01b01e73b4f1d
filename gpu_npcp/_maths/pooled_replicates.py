"""A rejection rate from one replicate of each record (Giacomini, Politis and White 2013)."""

from __future__ import annotations

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.pvalues import interval_with_critical_value, pvalue

FOR_THE_SCALE = 31
"""So many further replicates measure a record's own scale, to within about a tenth."""


def on_one_scale(statistics: Array, replicates: Array) -> Array:
    """Return the statistics and their first replicates, over the mean of any further ones."""
    pairs = np.array([statistics, replicates[..., 0]])
    if replicates.shape[-1] == 1:
        return pairs
    scales = replicates[..., 1:].mean(axis=-1)
    return np.asarray(pairs / np.where(scales > 0, scales, 1))


def _reaching(statistics: Array, replicates: Array) -> Array:
    return len(replicates) - np.sort(replicates).searchsorted(statistics)


def pooled_pvalues(statistics: Array, replicates: Array) -> Array:
    return pvalue(_reaching(statistics, replicates), len(replicates))


def pooled_rate(statistics: Array, replicates: Array, alpha: float) -> tuple[float, float, float]:
    """Return the share of the statistics that all the replicates reject, and its 95% interval.

    The rate errs for two reasons: the records are few, and so are the replicates that set the
    critical value.
    """
    from scipy.stats import binom

    count = len(statistics)
    reaching = _reaching(statistics, replicates)
    rate = int((pvalue(reaching, count) <= alpha).sum()) / count
    # So many replicates lie above the true critical value, 19 times in 20.
    fewest, most = binom.interval(0.95, count, alpha)
    strict = float(np.mean(reaching < fewest))
    lenient = float(np.mean(reaching <= most))
    return rate, *interval_with_critical_value(rate, count, strict, lenient)
