"""The power that a test would have if its level were exact (Davidson and MacKinnon 1998)."""

from __future__ import annotations

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.pvalues import interval_with_critical_value


def corrected_rate(pvalues: Array, null: Array, alpha: float) -> tuple[float, float, float]:
    """Return the rate where just a share alpha of the `null` p-values reject, and its interval.

    P-values that tie at that threshold reject in part, so power is linear in size between them.
    """
    from scipy.stats import binom

    thresholds = np.unique(null)
    sizes, powers = (
        np.column_stack([each.searchsorted(thresholds, side) for side in ("left", "right")]).ravel()  # type: ignore[call-overload]
        / len(each)
        for each in (np.sort(null), np.sort(pvalues))
    )
    fewest, most = binom.interval(0.95, len(null), alpha)
    levels = [fewest / len(null), alpha, min((most + 1) / len(null), 1)]
    strict, rate, lenient = np.interp(levels, sizes, powers).tolist()
    strict *= fewest > 0  # the true threshold may lie below every one of the null p-values
    return rate, *interval_with_critical_value(rate, len(pvalues), strict, lenient)
