"""The detectors of monitoring with no last row, and what they need from the learning sample.

They are those of Holmes and Kojadinovic (2021), of Gösmann, Kley and Dette (2021), and of Holmes,
Kojadinovic and Verhoijsen (2024). There are m learning rows, k rows have been seen, and a split j
from m to k - 1 compares the first j rows with the rest.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.ranks import column_midranks

ETA = 0.001
"""Added to the exponents of R, S and T, so that their largest values stay finite for ever."""
LONGEST_RECORD = 1000
"""The critical values hold while the record has at most so many times the learning rows."""
MOST_POINTS = 32
"""The most evaluation points for which there are critical values."""
_KAPPA = 1.5
"""A node of the grid is kept if its box holds at least 1 / _KAPPA of an even share of the rows."""


class OpenEndDetector(NamedTuple):
    exponent: float
    """The raw value is divided by k / m to this power, which is how fast it grows."""
    largest_gamma: float


DETECTORS = {
    "T": OpenEndDetector(2 + ETA, 0.45),
    "S": OpenEndDetector(2.5 + ETA, 0.85),
    "R": OpenEndDetector(1.5 + ETA, 0.25),
    "E": OpenEndDetector(1.0, 0.45),
    "Q": OpenEndDetector(1.0, 0.45),
}


def divisor(detector: str, gamma: float, t: Array | float) -> Array:
    """Return what a raw value is divided by when the record is t times the learning sample."""
    return np.asarray(t ** DETECTORS[detector].exponent * ((t - 1) / t) ** gamma)


def evaluate(detector: str, gamma: float, m: int, means: Array) -> tuple[float, int]:
    """Return the detector at row k, and the split that it points to.

    `means` is (p, k - m + 1): the means of p standardised scores over the first m, ..., k rows.
    """
    count = len(means)
    k = m + means.shape[1] - 1
    gaps = means[:, :-1] - means[:, -1:]
    # This is (k - j) / sqrt(m) times the distance between the means before and after j.
    contrasts = np.sqrt(np.einsum("pj,pj->j", gaps, gaps) * (k * k / (m * count)))
    if detector != "E":
        contrasts *= np.arange(m, k) / m
    peak = int(contrasts.argmax())
    if detector == "T":
        raw = math.sqrt(np.square(contrasts).sum() / m)
    elif detector == "S":
        raw = contrasts.sum() / m
    else:
        raw = contrasts[0 if detector == "Q" else peak]
    return float(raw / divisor(detector, gamma, k / m)), m + peak


def evaluation_points(learning: Array, orders: int) -> Array:
    """Return (p, d) points: the nodes of a grid of so many quantiles a column that have data."""
    m, d = learning.shape
    quantiles = np.quantile(learning, np.arange(1, orders + 1) / (orders + 1), axis=0)
    if d == 1:
        return quantiles
    nodes = np.array([node[::-1] for node in itertools.product(range(orders), repeat=d)])
    ranks = (column_midranks(learning[None])[0] + m + 1) / 2
    boxes = np.ceil(ranks * (orders + 1) / (m + 1)) - 1
    rows_in_box = (boxes == nodes[:, None]).all(axis=2).sum(axis=1)
    kept = nodes[rows_in_box * _KAPPA * (orders + 1) ** d >= m]
    return quantiles[kept, np.arange(d)]
