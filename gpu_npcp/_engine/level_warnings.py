"""Warns where multipliers are known to miss the level of a statistic of scores."""

from __future__ import annotations

import numpy as np

from gpu_npcp._arrays import BackendArray, to_host
from gpu_npcp._errors import DataWarning, TiesWarning, warn
from gpu_npcp._input.decisions import Decisions
from gpu_npcp._maths.statistics import Statistic

_COMMONEST_SHARE = 0.4


def warn_of_level(samples: BackendArray, statistic: Statistic, decided: Decisions) -> str:
    """Judge (B, n, d) samples, which may have gaps, and return the warning, if there is one.

    Ties count if a tenth of the samples have many.
    """
    feature = statistic.feature
    decided = decided.for_statistic(statistic)
    if feature is None or decided.permutes or decided.asked.supplies_multipliers or decided.adjusts:
        return ""
    if not (feature.tied_rows or any(feature.sure_from)):
        return ""
    ascending = np.sort(to_host(samples)[:: max(1, samples.shape[0] // 1000)], axis=1)
    sizes = np.isfinite(ascending).all(axis=2).sum(axis=1)
    n = int(np.median(sizes[sizes > 0])) if sizes.any() else 0
    subject = f'statistic="{statistic.name}" with method="{decided.method}" may reject too often'
    exact = (
        '; method="permutation" is exact for independent rows'
        if "permutation" in statistic.methods
        else ""
    )
    message = ""
    enough = feature.sure_from[decided.method == "hat"]
    if 0 < n < enough:
        message = f"{subject} with fewer than {enough:,} rows{exact}"
        warn(message, DataWarning)
    elif n and feature.tied_rows:
        gap = int(_COMMONEST_SHARE * n)
        tied = (ascending[:, gap:] == ascending[:, :-gap]).any(axis=1) & (n < feature.tied_rows)
        # With two values, the spread is set by the mean, and the scores say next to nothing.
        tied |= feature.of_spread & ((ascending[:, 1:] > ascending[:, :-1]).sum(axis=1) == 1)
        if tied.any(axis=1).mean() > 0.1:
            message = f"{subject} with so many ties{exact}"
            warn(message, TiesWarning)
    return message
