"""Simulates the limit laws of the open-end detectors, and writes the table that the package reads.

python -m benchmarks.rates.critical_values [PATHS]

The running mean of standard normal rows becomes W(t) / t, where W is a Brownian motion and t is
the length of the record in learning samples. A path is followed on a geometric grid of t, and its
largest value is kept. The default of 20,000 paths takes about half an hour on one core.
"""

import sys

import numba
import numpy as np
import pandas as pd

from benchmarks.harness import ROOT
from gpu_npcp._maths.detectors.open_end import DETECTORS, LONGEST_RECORD, MOST_POINTS, divisor

TABLE = ROOT / "gpu_npcp/data/open_end_quantiles.csv"
CHANCES = [0.999, 0.99, 0.95, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.15, 0.1]
CHANCES += [0.075, 0.05, 0.035, 0.02, 0.01, 0.005, 0.002, 0.001]
"""The table holds the values that a path passes with these probabilities."""
SPACING = 0.002
"""Between the logarithms of neighbouring times."""
FIRST_STEP = 1e-4
"""A weight with gamma above 0 magnifies the first rows, so the grid for the mean starts here."""


def geometric(first, last):
    return np.geomspace(first, last, round(np.log(last / first) / SPACING))


def running_means(times, columns, rng):
    steps = np.sqrt(np.diff(times, prepend=0)) * rng.standard_normal((columns, len(times)))
    return (steps.cumsum(axis=1) / times).astype(np.float32)


@numba.njit(fastmath=True)
def largest(values):
    """Floats that are not negative order as their bits do, whose maximum can be vectorised."""
    bits, top = values.view(np.int32), np.int32(0)
    for i in range(len(bits)):
        top = max(top, bits[i])
    return np.int32(top).view(np.float32)


@numba.njit(fastmath=True)
def raw_values_of_the_mean(times, widths, means):
    """Return T, S, R, E and Q at each time but the first. `widths` turn sums into integrals."""
    out, gaps, contrasts = np.empty((5, len(times) - 1)), means.copy(), means.copy()
    for k in range(1, len(times)):
        total = squares = np.float32(0)
        for j in range(k):
            gaps[j] = abs(means[j] - means[k])
            contrasts[j] = gaps[j] * times[j]
        for j in range(k):
            total += contrasts[j] * widths[j]
            squares += contrasts[j] * contrasts[j] * widths[j]
        values = np.sqrt(squares), total, largest(contrasts[:k]), largest(gaps[:k]), gaps[0]
        for row in range(5):
            out[row, k - 1] = values[row] * times[k]
    return out


@numba.njit(fastmath=True)
def raw_values_of_the_distribution(times, means):
    """Return R at each time but the first, for the first 1, 2, ... of the columns."""
    out, squares = np.empty((len(means), len(times) - 1)), times.copy()
    for k in range(1, len(times)):
        squares[:k] = 0
        for p in range(len(means)):
            column, last = means[p], means[p, k]
            for j in range(k):
                contrast = (column[j] - last) * times[j]
                squares[j] += contrast * contrast
            out[p, k - 1] = np.sqrt(largest(squares[:k]) / (p + 1)) * times[k]
    return out


def maxima_of_the_mean(paths, rng):
    """Return the maxima of the paths by detector, gamma and number of points."""
    times = np.append(1, 1 + geometric(FIRST_STEP, LONGEST_RECORD - 1))
    grid = times.astype(np.float32), np.gradient(times).astype(np.float32)
    cases = [
        (row, name, twentieths / 20)
        for row, (name, detector) in enumerate(DETECTORS.items())
        for twentieths in range(round(20 * detector.largest_gamma) + 1)
    ]
    rows = [row for row, _, _ in cases]
    divisors = np.array([divisor(name, gamma, times[1:]) for _, name, gamma in cases])
    maxima = np.empty((len(cases), paths))
    for path in range(paths):
        raw = raw_values_of_the_mean(*grid, running_means(times, 1, rng)[0])
        maxima[:, path] = (raw[rows] / divisors).max(axis=1)
    return {(name, gamma, 1): own for (_, name, gamma), own in zip(cases, maxima, strict=True)}


def maxima_of_the_distribution(paths, rng):
    """With one point this is R of the mean, which has its row in the table already."""
    times, maxima = geometric(1, LONGEST_RECORD), np.empty((MOST_POINTS, paths))
    for path in range(paths):
        means = running_means(times, MOST_POINTS, rng)
        raw = raw_values_of_the_distribution(times.astype(np.float32), means)
        maxima[:, path] = (raw / divisor("R", 0, times[1:])).max(axis=1)
    return {("R", 0.0, points): maxima[points - 1] for points in range(2, MOST_POINTS + 1)}


def simulate(paths):
    rng = np.random.default_rng(2021)
    maxima = maxima_of_the_mean(paths, rng) | maxima_of_the_distribution(paths, rng)
    index = pd.MultiIndex.from_tuples(maxima, names=["detector", "gamma", "points"])
    quantiles = [np.quantile(each, 1 - np.array(CHANCES)) for each in maxima.values()]
    return pd.DataFrame(quantiles, index, CHANCES)


if __name__ == "__main__":
    table = simulate(int(sys.argv[1]) if len(sys.argv) > 1 else 20_000)
    table.round(4).to_csv(TABLE)
    print(table[0.05].round(3).to_string())
