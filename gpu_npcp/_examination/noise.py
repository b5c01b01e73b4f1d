"""Autocorrelated noise. Each row is predicted from earlier ones, and the rest is its innovation."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._examination import tuning
from gpu_npcp._examination.loops import IN_NUMPY
from gpu_npcp._maths.evidence import FLOOR
from gpu_npcp._maths.null_model.persistence import autocorrelation, effective_rows
from gpu_npcp._maths.outline_loops import Loops

MOST = 0.995
"""The autocorrelation that stands for a random walk, which has no level."""
_AKAIKE = 2
"""The penalty for AR(1) noise.

It is below log n, as ignoring autocorrelation gives false changes.
"""


class Noise(NamedTuple):
    cost: float
    """Minus twice the log of the likelihood, plus the penalty of the model."""
    innovations: Array
    rho: float
    """The autocorrelation, or zero if the noise is white."""
    persistence: float
    """The sum of the coefficients, or the autocorrelation that white noise happens to have."""
    memory: float = 0.0
    """That of its running mean of earlier rows, if it has one."""


def worth_in_rows(noise: Noise) -> float:
    """Return how many independent rows would tell as much of a level, but no more than it has."""
    return float(max(effective_rows(max(noise.persistence, 0), len(noise.innovations)), 1))


def lag_one(residuals: Array, squares: float | None = None) -> float:
    """Return the `autocorrelation` of one series."""
    return float(autocorrelation(residuals[None, :, None], squares=squares).item())


def fit_noise(
    residuals: Array, persistent: bool, for_a_cycle: bool = False, loops: Loops = IN_NUMPY
) -> Noise:
    """Return whichever costs least: white noise, AR(1), or AR(1) with a running mean of earlier
    rows.

    In the test of a cycle, a long memory is its fair rival and has no penalty. Nor are there long
    tails, which would judge it by the quiet days between floods alone.
    """
    n = len(residuals)

    def normal(errors: Array) -> float:
        return n * math.log(2 * math.pi * math.e * (errors @ errors / n + FLOOR))

    if not persistent:
        return Noise(normal(residuals), residuals, 0.0, 0.0)
    last = np.concatenate([[0], residuals[:-1]])
    norm = last @ last + n * FLOOR
    rho = min(max(lag_one(residuals, norm), -MOST), MOST)
    errors = residuals - rho * last
    penalty = _AKAIKE - math.log(1 - rho * rho)
    errors[0] *= math.sqrt(1 - rho * rho)
    found = [Noise(normal(residuals), residuals, 0.0, rho)]
    found.append(Noise(normal(errors) + penalty, errors, rho, rho))
    if rho > tuning.PERSISTENT and not for_a_cycle:
        # Student's law with 3 degrees of freedom, at the same mean size.
        scale = np.abs(errors).mean() * math.pi / 2 + math.sqrt(FLOOR)
        cost = 4 * np.log1p((errors / scale) ** 2).sum() + 2 * n * math.log(scale * math.pi / 2)
        found.append(Noise(cost + penalty, errors, rho, rho))
    penalty += (not for_a_cycle) * tuning.SLOW_PENALTY * (1 - abs(rho)) * math.log(n)
    # Each running mean explains what it can of the errors, beyond what the last row does.
    means = loops.running_means(residuals, np.array(tuning.MEMORIES, float))
    overlaps = means @ last / norm
    means -= overlaps[:, None] * last
    products = means @ errors
    sizes = products / (np.vecdot(means, means) + n * FLOOR)
    tried = [
        at
        for at, memory in enumerate(tuning.MEMORIES)
        if sizes[at] > 0 or (not memory and rho > tuning.PERSISTENT)
    ]
    if tried:
        at = max(tried, key=(sizes * products).item)
        rest = errors - sizes[at] * means[at]
        total = min(max(rho + sizes[at] * (1 - overlaps[at]), -MOST), MOST)
        found.append(Noise(normal(rest) + penalty, rest, rho, total, tuning.MEMORIES[at]))
    return min(found, key=lambda each: each.cost)
