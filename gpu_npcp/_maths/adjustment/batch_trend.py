"""Whether a batch of series has a trend, which must be allowed for, or only steps.

In one series a faint line and a faint step look alike. Among many they do not.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.adjustment.detection import CLEARLY_BETTER
from gpu_npcp._maths.pvalues import more_than_chance

_CLEAR = 9.0
"""A fit, in chi-squares, that noise seldom reaches at any split."""
_PENALTY_OF_A_DATE = 2.0
_LINE_BY_CHANCE = 0.15
"""Of the series with a clear step, a line fits at most this share better at that penalty."""
_LEVEL, _STANDARD_ERRORS = 0.01, 2.3


class _Fits(NamedTuple):
    """How well a line and the best step fit a series, in chi-squares that allow for persistence."""

    line: float
    step: float
    rises: bool
    innovations: Array
    """Of the better fit's residuals, with a mean square of one."""


def _unit(values: Array) -> Array:
    centred = values - values.mean()
    return centred / max(np.sqrt(centred @ centred), 1e-300)


def _fit(values: Array, times: Array) -> _Fits:
    n, k, values = len(values), np.arange(1, len(values)), _unit(values)
    split = int((values.cumsum()[:-1] ** 2 / (k * (n - k))).argmax()) + 1
    shapes = np.array([_unit(times), _unit((np.arange(n) >= split) * 1.0)])
    sizes = shapes @ values
    better = np.abs(sizes).argmax()
    rest = _unit(values - sizes[better] * shapes[better])
    lag_one = rest[1:] @ rest[:-1]
    coefficient = np.clip(lag_one + 4 * (1 + lag_one) / n, 0, 0.97)  # fitting took some away
    effective = n * (1 - coefficient) / (1 + coefficient)
    line, step = -effective * np.log(np.maximum(1 - sizes**2, 1e-9))
    innovations = _unit(rest - coefficient * np.append(0, rest[:-1])) * np.sqrt(n)
    return _Fits(line, step, sizes[0] > 0, innovations)


class Verdict(NamedTuple):
    is_shared: bool
    step_fits_too: bool = False
    """Whether one step, at one date in all the series, explains their rise about as well."""


def judge(ranks: Sequence[Array], rows: Sequence[Array], times: Array) -> Verdict:
    """Judge series of `seasonal_ranks`, each at its own rows among the times."""
    if not ranks:
        return Verdict(False)
    fits = [_fit(each, times[own]) for each, own in zip(ranks, rows, strict=True)]
    lines, steps, rises = (np.array([each[at] for each in fits]) for at in range(3))
    clear = np.maximum(lines, steps) > _CLEAR
    by_line = clear & (lines > steps - _PENALTY_OF_A_DATE)
    if more_than_chance(by_line.sum(), clear.sum(), _LINE_BY_CHANCE, _LEVEL):
        return Verdict(True)

    # A trend too faint for that can still move most of the series one way.
    slopes = np.where(rises, 1, -1) * np.sqrt(lines) * (steps - lines < CLEARLY_BETTER)
    places = np.concatenate(rows)
    counts = np.bincount(places)
    used = np.flatnonzero(counts)

    def mean_of(series: Sequence[Array]) -> Array:
        return np.bincount(places, np.concatenate(series))[used] / counts[used]

    # Neighbours that move together count as fewer series.
    variance = np.mean(mean_of([each.innovations for each in fits]) ** 2)
    if abs(np.median(slopes)) < _STANDARD_ERRORS * np.sqrt(variance):
        return Verdict(False)
    together = _fit(mean_of(ranks), times[used])
    lead = float(together.step - together.line)
    return Verdict(lead < CLEARLY_BETTER, abs(lead) < CLEARLY_BETTER)
