"""Follows an open-end detector along the rows, and finds its threshold."""

from __future__ import annotations

import functools
from importlib import resources
from typing import NamedTuple

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._errors import DataWarning
from gpu_npcp._input import pairings
from gpu_npcp._maths.autocorrelation import long_run_variance
from gpu_npcp._maths.detectors import open_end
from gpu_npcp._maths.detectors.closed_end import at_or_below
from gpu_npcp._monitoring.learning import Doubt
from gpu_npcp._monitoring.settings import Settings

_ORDERS = (5, 4, 3, 2, 2)
"""How many quantiles of each column make the grid of points, by the number of columns."""
_ROWS_A_BOX = 4
"""The fewest that a box of the grid may hold on average. Fewer rows get a coarser grid."""
_NEGLIGIBLE = 1e-9
"""Of the largest variance. An indicator can be a sum of others, which leaves a variance of zero."""
_QUANTILES = 400
"""So many stand for the law of an estimated variance."""
_LONG_TAILS = 3.0
"""An excess kurtosis, which is that of Laplace's law."""
_OF_LONG_TAILS = (
    "the learning sample has a long tail, so that one large value can raise a false alarm of the "
    'mean; monitor the logarithms, or use statistic="distribution"'
)


class Scoring(NamedTuple):
    """Turns rows into p scores, each with a long-run variance of 1 in the learning sample."""

    points: Array | None
    """(q, d). The scores mix the indicators of being at or below these; or else the one column."""
    centre: Array
    """(q,): their means in the learning sample."""
    mixing: Array
    """(q, p)"""


def _raw_scores(rows: Array, points: Array | None) -> Array:
    return rows if points is None else at_or_below(rows, points).T.astype(float)


def learn_scoring(settings: Settings, learning: Array, seasons: int) -> Scoring:
    """The means of so many `seasons` have been taken from the rows, or else that is 1."""
    m, d = learning.shape
    if settings.statistic == "mean" and d > 1:
        pairings.refuse_invalid([pairings.MONITOR, pairings.OF_THE_MEAN, pairings.COLUMNS])
    points = None if settings.statistic == "mean" else _points(learning)
    raw = _raw_scores(learning, points)
    centre = raw.mean(axis=0)
    unit = np.abs(raw - centre).max(initial=0)
    if not unit:
        raise ValueError(
            "the learning sample has too few distinct values for monitoring with no last row; "
            "give more learning rows, or horizon=..."
        )
    centred = (raw - centre) / unit
    covariance = long_run_variance.long_run_covariance(centred, settings.bandwidth, settings.window)
    variances, axes = np.linalg.eigh(covariance)
    kept = variances > _NEGLIGIBLE * variances[-1]
    mixing = axes[:, kept] / np.sqrt(variances[kept]) / unit
    if settings.statistic == "mean":
        mixing *= np.sqrt((m - seasons) / (m - 1))
    return Scoring(points, centre, mixing)


def find_threshold(
    settings: Settings, learning: Array, scoring: Scoring
) -> tuple[float, list[Doubt]]:
    p = scoring.mixing.shape[1]
    doubts = []
    kurtosis = long_run_variance.excess_kurtosis(learning) if settings.statistic == "mean" else 0.0
    if kurtosis > _LONG_TAILS:
        doubts.append(Doubt(_OF_LONG_TAILS, DataWarning))
    variances = long_run_variance.estimate_over_truth(
        len(learning), settings.bandwidth, settings.window, _QUANTILES, p, kurtosis
    )
    scales = np.sqrt(variances)
    return critical_value(settings.detector, settings.gamma, p, settings.alpha, scales), doubts


def _points(learning: Array) -> Array:
    m, d = learning.shape
    if d > len(_ORDERS):
        raise ValueError(
            f"with no horizon, a monitor takes at most {len(_ORDERS)} columns; got {d}. "
            "Give horizon=..., or monitor the columns in groups"
        )
    orders = _ORDERS[d - 1]
    while orders > 1 and m < _ROWS_A_BOX * (orders + 1) ** d:
        orders -= 1
    points = open_end.evaluation_points(learning, orders)
    if d > 1:
        # Few rows lie below a node in every column, so the grid alone hardly sees a rise.
        medians = np.where(np.eye(d), np.median(learning, axis=0), np.finfo(float).max)
        points = np.vstack([medians, points])
    kept = _well_apart(at_or_below(learning, points), fewest=m / (orders + 1) ** d / 3)
    return points[kept[: open_end.MOST_POINTS]]


def _well_apart(below: Array, fewest: float) -> list[int]:
    """Return the points whose (points, m) flags differ, in so many rows, from others and from all.

    Ties can leave only a few rows between two points, and one more there would ring the alarm. The
    point that parts the rows most evenly is always kept.
    """
    kept: list[int] = []
    for point in np.argsort(np.abs(below.mean(axis=1) - 0.5), kind="stable").tolist():
        others = np.vstack([below[kept], np.ones_like(below[point])])
        if not kept or (others != below[point]).sum(axis=1).min() >= fewest:
            kept.append(point)
    return sorted(kept)


class OpenEndWalk:
    def __init__(self, m: int, scoring: Scoring, detector: str, gamma: float) -> None:
        self._m = m
        self._scoring = scoring
        self._detector = detector
        self._gamma = gamma

    def follow(self, rows: Array, first: int) -> tuple[Array, Array]:
        """Return the detector, and the split that it points to, at each row from `first` on."""
        m = self._m
        points, centre, mixing = self._scoring
        sums = (_raw_scores(rows, points) - centre).cumsum(axis=0)[m - 1 :]
        # A matrix product would round a row differently according to how many come with it.
        means = np.zeros((mixing.shape[1], len(sums)))
        for of_point, factors in zip(sums.T / np.arange(m, len(rows) + 1), mixing, strict=True):
            means += factors[:, None] * of_point
        values = np.empty(len(rows) - first)
        splits = np.empty(len(rows) - first, np.int64)
        for at, k in enumerate(range(first + 1, len(rows) + 1)):
            so_far = means[:, : k - m + 1]
            values[at], splits[at] = open_end.evaluate(self._detector, self._gamma, m, so_far)
        return values, splits


@functools.cache
def _table() -> tuple[Array, dict[tuple[str, int], Array]]:
    """Return the chances, and by detector and points, rows of a gamma and the values passed.

    `benchmarks/rates/critical_values.py` simulates the table.
    """
    text = resources.files("gpu_npcp").joinpath("data/open_end_quantiles.csv").read_text()
    header, *lines = (line.split(",") for line in text.split())
    rows: dict[tuple[str, int], list[list[str]]] = {}
    for detector, gamma, points, *values in lines:
        rows.setdefault((detector, int(points)), []).append([gamma, *values])
    return np.array(header[3:], float), {key: np.array(each, float) for key, each in rows.items()}


def critical_value(
    detector: str, gamma: float, points: int, alpha: float, scales: Array | float = 1.0
) -> float:
    """Return the value that the detector passes with chance alpha if nothing changes.

    The detector is divided by an estimated standard deviation. `scales` are equally likely ratios
    of that estimate to the truth.
    """
    from scipy import interpolate, optimize

    chances, table = _table()
    gammas, *by_chance = table[detector, points].T
    values = np.array([np.interp(gamma, gammas, each) for each in by_chance])
    log_chance = interpolate.make_interp_spline(values, np.log(chances), k=1)

    def excess(value: float) -> float:
        return float(np.exp(np.minimum(log_chance(value * scales), 0)).mean() - alpha)

    return float(optimize.brentq(excess, 0, 2 * values[-1] / np.min(scales)))
