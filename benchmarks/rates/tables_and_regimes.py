"""`examine` on many columns, on real tables, and on records that switch between regimes.

python -m benchmarks.rates.tables_and_regimes [RUNS [PATTERN]]

The tables come with scikit-learn. The pattern chooses among the functions in `TABLES`.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.signal import lfilter

import gpu_npcp as npcp
from benchmarks.harness import print_table, print_tables
from benchmarks.rates.examine import workers
from benchmarks.rates.simulated_records import ar, garch

Rng = np.random.Generator
Record = tuple[np.ndarray, Sequence[int]]
WITHIN = 5


def switching(
    d: int, shift: float, rho: float, spread: float = 1, lag: float = 0
) -> Callable[[Rng], Record]:
    """Three regimes take turns of 20 to 100 rows. With a `lag`, the level follows them slowly."""

    def draw(rng: Rng) -> Record:
        lengths = rng.integers(20, 101, 14)
        regimes = (rng.integers(1, 3, 14).cumsum() % 3).repeat(lengths)
        levels, powers = (
            rng.permuted(np.tile(each, (d, 1)), axis=1).T for each in ([-1.0, 0, 1], [0, 0.5, 1])
        )
        noise = np.column_stack([ar(rng, len(regimes), rho) for _ in range(d)])
        level = lfilter([1 - lag], [1, -lag], shift * levels[regimes], axis=0)
        return level + spread ** powers[regimes] * noise, lengths.cumsum()[:-1].tolist()

    return draw


def steady(d: int, noise: Callable[..., np.ndarray], *arguments: float) -> Callable[[Rng], Record]:
    return lambda rng: (np.column_stack([noise(rng, 800, *arguments) for _ in range(d)]), [])


REGIMES = {
    "One column, levels 1.5 sd apart, AR(1) 0.5": switching(1, 1.5, 0.5),
    "One column, spreads up to 6-fold": switching(1, 0, 0, 6),
    "Three columns, levels 1 sd apart, AR(1) 0.5": switching(3, 1, 0.5),
    "Three columns, levels 2 sd apart that follow slowly": switching(3, 2, 0.5, lag=0.75),
    "Three columns, levels and spreads, AR(1) 0.6": switching(3, 1, 0.6, 3),
    "No regimes: three columns of AR(1) 0.9": steady(3, ar, 0.9),
    "No regimes: two columns of GARCH": steady(2, garch, 0.1, 0.85),
}


def f1(found: Sequence[int], truth: Sequence[int]) -> float:
    """The true changes are too far apart for one that is found to count for two."""
    hits = sum(any(abs(each - true) <= WITHIN for each in found) for true in truth)
    return 2 * hits / (len(found) + len(truth)) if len(truth) else np.nan


def of_regimes(title: str, run: int) -> list[float]:
    x, truth = REGIMES[title](np.random.default_rng([run, 2]))
    found = npcp.examine(x, rng=run)
    other = found.alternative or found
    independent = npcp.examine(x, bandwidth=1, rng=run)
    own, of_other, of_independent = (
        f1(each.change_points, truth) for each in (found, other, independent)
    )
    return [
        own,
        max(own, of_other),
        of_independent,
        found._of_regimes,
        other._of_regimes > found._of_regimes,
    ]


def regimes(pool: Any, runs: int) -> None:
    rows = []
    for title in REGIMES:
        *scores, first, second = np.mean(
            pool.starmap(of_regimes, [(title, run) for run in range(runs)]), axis=0
        )
        cells = ["" if np.isnan(each) else f"{each:.2f}" for each in scores]
        rows.append([title, *cells, f"{100 * first:.0f}", f"{100 * second:.0f}"])
    header = [
        "F1",
        "With the better account",
        "With `bandwidth=1`",
        "Regimes first (%)",
        "Second (%)",
    ]
    print_table(["Record", *header], rows)


COLUMNS = {
    "No change in 100": (100, 0, 1, None),
    "All of 100 shift by 0.15": (100, 0.15, 1, None),
    "All of 100 scale by 1.06": (100, 0, 1.06, None),
    "Three of 384 shift by 1.5": (384, 1.5, 1, 3),
}


def of_columns(title: str, run: int) -> list[float]:
    warnings.simplefilter("ignore", npcp.NpcpWarning)
    d, shift, scale, count = COLUMNS[title]
    x = np.random.default_rng([run, 3]).standard_normal((100, d))
    x[50:, :count] = x[50:, :count] * scale + shift
    found = npcp.examine(x, rng=run)
    named = {name for each in found._phrases or () for name, _ in each} - {None}
    right = len(named & {0, 1, 2})
    return [len(found.change_points) > 0, right / 3, len(named) > right]


def columns(pool: Any, runs: int) -> None:
    rows = []
    for title, (*_, count) in COLUMNS.items():
        rates = np.mean(pool.starmap(of_columns, [(title, run) for run in range(runs)]), axis=0)
        cells = [f"{100 * each:.0f}" for each in rates]
        rows.append([title, *(cells if count else [cells[0], "", ""])])
    print_table(["100 rows", "Found (%)", "Share of the three named", "Any other named"], rows)


def of_table(name: str, run: int) -> list[float]:
    from sklearn import datasets
    from sklearn.metrics import adjusted_rand_score

    warnings.simplefilter("ignore", npcp.NpcpWarning)
    x, classes = getattr(datasets, f"load_{name}")(return_X_y=True)
    rng = np.random.default_rng([run, 4])
    parts = [
        rng.permutation(np.flatnonzero(classes == each))
        for each in rng.permutation(np.unique(classes))
    ]
    rows = np.concatenate(parts)
    found = npcp.examine(x[rows], rng=run).change_points
    index = adjusted_rand_score(classes[rows], found.searchsorted(np.arange(len(x)), "right"))
    return [index, len(npcp.examine(x[max(parts, key=len)], rng=run).change_points) > 0]


def tables(pool: Any, runs: int) -> None:
    rows = []
    for name in ("iris", "wine", "breast_cancer", "digits"):
        index, alarms = np.mean(
            pool.starmap(of_table, [(name, run) for run in range(runs)]), axis=0
        )
        rows.append([name.replace("_", " ").capitalize(), f"{index:.3f}", f"{100 * alarms:.0f}"])
    print_table(["Table", "Adjusted Rand index", "False alarms in one class (%)"], rows)


TABLES = (regimes, columns, tables)


def main(runs: int = 100, pattern: str = "") -> None:
    with workers() as pool:
        print_tables(TABLES, pattern, pool, int(runs))


if __name__ == "__main__":
    main(*sys.argv[1:])
