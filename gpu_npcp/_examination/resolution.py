"""Checks that the innovations suit a permutation test, and if not offers blocks to average."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from gpu_npcp._arrays import Array, median
from gpu_npcp._examination import tuning
from gpu_npcp._examination.harmonics import Waves, fit_seasons
from gpu_npcp._examination.outliers import softened
from gpu_npcp._examination.signals import Signal
from gpu_npcp._input.time.spacing import Clock
from gpu_npcp._maths.autocorrelation.bandwidth_rule import HARMLESS, LAGS
from gpu_npcp._maths.evidence import FLOOR
from gpu_npcp._maths.ranks import midranks

BURSTS = "bursts"
OTHER = "other"
"""Noise fails if its variance comes in bursts, or if floods or autocorrelation remain."""


def _clustering(values: Array, edges: Array, first_lag: int = 1) -> float:
    """Return a z score for the autocorrelation of values about the means of their segments.

    It is zero for an autocorrelation that is too slight to matter, though a long record can show
    it.
    """
    n = len(values)
    sizes = np.diff(edges)
    weights = np.arange(LAGS, 0, -1)
    values = values - (np.add.reduceat(values, edges[:-1]) / sizes).repeat(sizes)
    products = values * np.convolve(values, np.append(np.zeros(first_lag), weights))[:n]
    lost = len(sizes) * weights.sum() * (values @ values) / n  # by taking out the means
    if products.sum() + lost < HARMLESS * weights.sum() * (values @ values):
        return 0.0
    return float((products.sum() + lost) / np.sqrt(products @ products + n * FLOOR))


def is_stormy(values: Array) -> bool:
    """Whether large differences come in bursts so plainly that it takes no model to see it."""
    sizes = midranks(np.abs(np.diff(values)))
    edges = np.linspace(0, len(sizes), len(sizes) // tuning.SPELL + 2).astype(np.intp)
    return _clustering(sizes, edges, first_lag=2) > tuning.STORMY


def is_weather(series: Signal, cycles: Sequence[Waves]) -> bool:
    """Whether persistent noise about a long cycle has a slow memory, or a spread with seasons.

    Its innovations may look sound, and yet a cold spell in winter would pass for a change.
    """
    noise = series.best.noise
    long = [each for each in cycles if (each.cycle.period or 0) > tuning.SPELL]
    if not long or noise.rho <= tuning.PERSISTENT:
        return False
    sizes = np.abs(softened(series.innovations))
    return bool(noise.memory or fit_seasons(sizes, series.rows, long).used)


def fault(level: Signal, spread: Signal, scores: Array, count: int, ties: float) -> str:
    """Return how the noise of one of `count` columns fails, or "".

    If nearly all of its values are `ties`, breaks in its spread are its bursts, and excuse nothing.
    """
    from scipy.special import ndtri

    edges = np.array([0, len(scores)])
    bar = -ndtri(tuning.CHECK_LEVEL / count)
    has_spread = not level.rules.stormy and ties < 1 - tuning.TIED
    if has_spread and len(spread.rows) >= 2 * spread.rules.min_size:
        inner = level.rows.searchsorted(spread.rows[spread.best.shape.edges[1:-1]])
        edges = np.union1d(edges, inner)
    if level.rules.stormy or _clustering(np.abs(scores), edges) > bar:
        # With many rows after gaps, the bursts are those of the sampling.
        is_even = len(spread.rows) > 0.75 * len(level.rows)
        return BURSTS if is_even else OTHER
    noise = level.best.noise
    floods = noise.rho > tuning.PERSISTENT and level.tamed[1]
    return OTHER if floods or _clustering(scores, edges) > bar else ""


def coarser(clock: Clock, rows: Array) -> Iterator[Array]:
    """Yield the block of each row as given: days, months and years if there is a calendar."""
    times = clock.times - clock.times[rows[0]]
    steps = np.diff(times[rows])
    length = step = float(median(steps[steps > 0]))
    covered = np.minimum(steps, step * tuning.SPELL).sum()  # long gaps hold no blocks
    longest = step * int(covered / step / tuning.FEWEST_BLOCKS)
    units = [1 / 365.2425, 1 / 12, 1.0] if clock.unit == "year" and clock.cycles else []
    while longest >= 2 * length:
        wanted = next((each for each in units if each > 2 * length), length * tuning.COARSER)
        length = min(wanted, longest)
        yield np.floor((times + step / 2) / length).astype(np.int64)
