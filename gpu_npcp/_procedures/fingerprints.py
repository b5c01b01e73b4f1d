"""Lets a checkpoint notice that a user's function has changed, by what it makes of some samples.

Its name and even its source would not tell, since it may read other functions and variables.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.features.quadratic import Quadratic
from gpu_npcp._maths.statistics import Statistic

SAMPLES = 16


def summary(values: Array) -> list[float]:
    """Return three means, which a change in any of the values moves."""
    values = np.arcsinh(values.ravel())
    weights = np.cos(np.arange(len(values)) ** 2.0)
    return [float(np.mean(each)) for each in (values, values**2, weights * values)]


def of_statistic(statistic: Statistic, samples: Iterable[Array]) -> list[float]:
    """The samples are (n, d), and may differ in length."""
    feature = statistic.feature
    assert feature is not None
    compute = feature.similarities if isinstance(feature, Quadratic) else feature.scores
    return [each for sample in samples for each in summary(compute(sample[None]))]


def agree(saved: Sequence[float], found: Sequence[float]) -> bool:
    """Another machine may round otherwise."""
    return len(saved) == len(found) and np.allclose(saved, found, rtol=1e-6, atol=1e-9)
