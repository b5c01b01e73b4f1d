"""How often `examine` claims a trend, a cycle or a drift, and whether it names the right change.

python -m benchmarks.rates.claims [RUNS]
"""

import sys

import numpy as np

import gpu_npcp as npcp
from benchmarks.harness import print_table
from benchmarks.rates.examine import SEED, workers
from benchmarks.rates.simulated_records import after, ar, dated, river


def months(n, phi, rise=0):
    return lambda g: dated(ar(g, n, phi) + np.linspace(0, rise, n), "MS")


def weather(n):
    return lambda g: dated(ar(g, n, 0.6) + 0.6 * ar(g, n, 0.97))


CLAIMS = {
    "White, 60 months": months(60, 0),
    "AR(1) 0.5, 30 months": months(30, 0.5),
    "AR(1) 0.5, 60 months": months(60, 0.5),
    "AR(1) 0.8, 60 months": months(60, 0.8),
    "AR(1) 0.9, 200 months": months(200, 0.9),
    "AR(1) 0.95, 730 days": lambda g: dated(ar(g, 730, 0.95)),
    "AR(1) 0.6 plus AR(1) 0.97, 730 days": weather(730),
    "The same, 3,000 days": weather(3000),
    "A random walk, 200 months": lambda g: dated(g.normal(size=200).cumsum(), "MS"),
    "A rise of 1.5 sd in white noise, 60 months": months(60, 0, 1.5),
    "A rise of 3 sd in AR(1) 0.5, 60 months": months(60, 0.5, 3),
    "A rise of 6 sd in AR(1) 0.8, 100 months": months(100, 0.8, 6),
}


def pair(correlation, shift=0, factor=1):
    def make(g):
        x = g.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], 200)
        x[100:, 1] = factor * x[100:, 1] + shift
        return x

    return make


def doubled(make):
    def twice(g):
        x = make(g)
        return x * (1 + after(len(x), len(x) // 2))

    return twice


WORDS = {
    "One of two columns rises by 1.2 sd": (pair(0, shift=1.2), "), column 1: rose"),
    "The same, with a correlation of 0.9": (pair(0.9, shift=1.2), "), column 1: rose"),
    "The spread of one of two columns grows 2.5-fold": (
        pair(0.6, factor=2.5),
        "), column 1: spread",
    ),
    "Rain doubles, 2,000 days": (
        doubled(lambda g: g.gamma(0.4, 22, 2000) * (g.random(2000) < 0.38)),
        "\nRose",
    ),
    "A river doubles, 4,000 days": (doubled(lambda g: river(g, 4000)), "\nRose"),
}


def claims(title, run):
    found = npcp.examine(CLAIMS[title](np.random.default_rng([run, SEED])), rng=run)
    said = repr(found)
    return bool(found.trend), bool(found.season), "drifts" in said, "ends about" in said


def is_named(title, run):
    """Return NaN unless just one change is found."""
    make, words = WORDS[title]
    found = npcp.examine(make(np.random.default_rng([run, SEED])), rng=run)
    return words in repr(found) if len(found.kinds) == 1 else np.nan


def main(runs=500):
    with workers() as pool:

        def rates(function, title):
            found = pool.starmap(function, [(title, run) for run in range(int(runs))])
            return [f"{100 * each:.1f}" for each in np.atleast_1d(np.nanmean(found, axis=0))]

        header = [
            "Record",
            "Trend (%)",
            "Cycle (%)",
            "Drift (%)",
            "A rise that may be wandering (%)",
        ]
        print_table(header, [(title, *rates(claims, title)) for title in CLAIMS])
        rows = [(title, *rates(is_named, title)) for title in WORDS]
        print_table(["Change", "Named first (%)"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
