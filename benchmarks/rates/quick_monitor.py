"""The false alarms, the delays and the dates of `Monitor(auto=True)`.

python -m benchmarks.rates.quick_monitor [RUNS [PATTERN]]

The pattern chooses among the functions in `TABLES`. The records that are marked with a star get all
the runs, and the others three tenths of them.
"""

from __future__ import annotations

import sys
import warnings
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import gpu_npcp as npcp
from benchmarks.harness import print_table, print_tables
from benchmarks.rates.examine import workers
from benchmarks.rates.simulated_records import ar, garch, river

LEARNED = 200
LONG = LEARNED + 20_000
YEARS = 3652
Rng = np.random.Generator


def dated(values: Any, frequency: str = "D") -> Any:
    return pd.DataFrame(values, pd.date_range("1700-01-01", periods=len(values), freq=frequency))


def months(rng: Rng, n: int = 1200) -> np.ndarray:
    """They are skewed, and the cycle is in their spread too."""
    return np.exp(np.sin(np.arange(n) * np.pi / 6) + 0.5 * ar(rng, n, 0.3))


def rain(rng: Rng) -> np.ndarray:
    n = 2 * YEARS
    is_wet = ar(rng, n, 0.5) + 0.5 * np.sin(np.arange(n) * 2 * np.pi / 365.25) > 0.6
    return is_wet * rng.exponential(5, n).round(1)


def temperature(rng: Rng) -> np.ndarray:
    season = np.cos(np.arange(2 * YEARS) * 2 * np.pi / 365.25)
    return 10 - 8 * season + (3 + season) * ar(rng, 2 * YEARS, 0.75)


def with_a_covariate(rng: Rng) -> Any:
    warming = rng.normal(size=5000) + np.arange(5000) / 500
    return pd.DataFrame({"x": 2 * warming + rng.normal(size=5000), "z": warming})


def columns_of(d: int, draw: Callable[[Rng], np.ndarray]) -> Callable[[Rng], np.ndarray]:
    return lambda rng: np.column_stack([draw(rng) for _ in range(d)])


def normal(rng: Rng) -> np.ndarray:
    return rng.normal(size=LONG)


STEADY: dict[str, tuple[Callable[[Rng], Any], int, dict[str, Any]]] = {
    "Normal *": (normal, LEARNED, {}),
    "Cauchy *": (lambda rng: rng.standard_cauchy(LONG), LEARNED, {}),
    "Counts with a mean of 2 *": (lambda rng: rng.poisson(2, LONG), LEARNED, {}),
    "90% ones *": (lambda rng: rng.random(LONG) < 0.9, LEARNED, {}),
    "16 columns *": (columns_of(16, normal), LEARNED, {}),
    "Normal, 30 learning rows": (normal, 30, {}),
    "Four categories": (lambda rng: rng.choice(4, LONG), LEARNED, {"column_types": "category"}),
    "A level that lies at the margin": (
        lambda rng: normal(rng) + 0.5 * (np.arange(LONG) >= LEARNED),
        LEARNED,
        {"margin": 0.5},
    ),
    "A covariate that drifts, 4,800 rows": (with_a_covariate, LEARNED, {"given": ["z"]}),
    "AR(1) 0.15": (lambda rng: ar(rng, LONG, 0.15), LEARNED, {}),
    "AR(1) 0.5 *": (lambda rng: ar(rng, LONG, 0.5), LEARNED, {}),
    "AR(1) 0.5, a third missing": (
        lambda rng: np.where(rng.random(LONG) < 1 / 3, np.nan, ar(rng, LONG, 0.5)),
        LEARNED,
        {},
    ),
    "AR(1) 0.8": (lambda rng: ar(rng, LONG, 0.8), LEARNED, {}),
    "Four columns of AR(1) 0.95 *": (columns_of(4, lambda rng: ar(rng, LONG, 0.95)), LEARNED, {}),
    "AR(1) 0.9 under white noise": (lambda rng: ar(rng, LONG, 0.9) / 3 + normal(rng), LEARNED, {}),
    "GARCH": (lambda rng: garch(rng, LONG, 0.1, 0.85), LEARNED, {}),
    "90 years of skewed months after ten": (lambda rng: dated(months(rng), "MS"), 120, {}),
    "The same in three columns": (lambda rng: dated(columns_of(3, months)(rng), "MS"), 120, {}),
    "Ten years of a daily river after ten *": (lambda rng: dated(river(rng, 2 * YEARS)), YEARS, {}),
    "The same of daily rain": (lambda rng: dated(rain(rng)), YEARS, {}),
    "The same of daily temperature": (lambda rng: dated(temperature(rng)), YEARS, {}),
}


def rng_of(title: str, run: int) -> Rng:
    return np.random.default_rng([run, zlib.crc32(title.encode())])


def watched(x: Any, learned: int = LEARNED, **options: Any) -> npcp.Monitor:
    warnings.simplefilter("ignore", npcp.NpcpWarning)
    monitor = npcp.Monitor(x[:learned], auto=True, **options)
    monitor.update(x[learned:])
    return monitor


def of_steady(title: str, run: int) -> list[bool]:
    draw, learned, options = STEADY[title]
    monitor = watched(draw(rng_of(title, run)), learned, **options)
    has_rung = monitor.alarm is not None
    is_warned = bool(monitor._state.doubts)
    return [has_rung, is_warned, has_rung and not is_warned]


def over_runs(pool: Any, function: Any, key: Any, runs: int) -> np.ndarray:
    return np.array(pool.starmap(function, [(key, run) for run in range(runs)]), float)


def over_own_runs(pool: Any, function: Any, title: str, runs: int) -> np.ndarray:
    return over_runs(pool, function, title, runs if title.endswith("*") else 3 * runs // 10)


def false_alarms(pool: Any, runs: int) -> None:
    rows = [
        [
            title,
            *(f"{each:.1f}" for each in 100 * over_own_runs(pool, of_steady, title, runs).mean(0)),
        ]
        for title in STEADY
    ]
    print_table(["Record", "Rings (%)", "Warns (%)", "Rings unwarned (%)"], rows)


def changed(
    quiet: int,
    shift: float = 0,
    scale: float = 1,
    rho: float = 0,
    d: int = 1,
    some: int | None = None,
) -> Callable[[Rng], tuple[Any, int, int]]:
    """The shift is in standard deviations of the series."""

    def draw(rng: Rng) -> tuple[Any, int, int]:
        split = LEARNED + quiet
        x = columns_of(d, lambda rng: ar(rng, split + (300 if d > 4 else 2000), rho))(rng)
        x[split:, :some] = x[split:, :some] * scale + shift
        return x, LEARNED, split

    return draw


def with_a_correlation(rng: Rng) -> tuple[Any, int, int]:
    x, learned, split = changed(1000, d=2)(rng)
    x[split:, 1] = 0.7 * x[split:, 0] + np.sqrt(0.51) * x[split:, 1]
    return x, learned, split


def of_a_river(factor: float) -> Callable[[Rng], tuple[Any, int, int]]:
    def draw(rng: Rng) -> tuple[Any, int, int]:
        split = YEARS + int(rng.integers(365, 730))
        flow = river(rng, 2 * YEARS)
        flow[split:] *= factor
        return dated(flow), YEARS, split

    return draw


CHANGES = {
    "1 sd after 20 quiet rows *": changed(20, 1),
    "1 sd after 1,000": changed(1000, 1),
    "1 sd after 5,000 *": changed(5000, 1),
    "10 sd after 20 *": changed(20, 10),
    "10 sd after 5,000 *": changed(5000, 10),
    "The spread doubles after 20 *": changed(20, scale=2),
    "The spread doubles after 5,000 *": changed(5000, scale=2),
    "0.5 sd after 1,000": changed(1000, 0.5),
    "The gauge sticks after 1,000": changed(1000, scale=0),
    "1 sd in AR(1) 0.5 after 1,000": changed(1000, 1, rho=0.5),
    "3 sd in AR(1) 0.8 after 1,000": changed(1000, 3, rho=0.8),
    "10 sd in AR(1) 0.95 after 1,000": changed(1000, 10, rho=0.95),
    "The gauge sticks in AR(1) 0.95": changed(1000, scale=0, rho=0.95),
    "1 sd in 3 of 100 columns after 20": changed(20, 1, d=100, some=3),
    "0.15 sd in all of 100 after 20": changed(20, 0.15, d=100),
    "The correlation of two columns goes from 0 to 0.7": with_a_correlation,
    "A daily river halves": of_a_river(0.5),
    "A daily river doubles": of_a_river(2),
}


def of_change(title: str, run: int) -> list[float]:
    x, learned, split = CHANGES[title](rng_of(title, run))
    monitor = watched(x, learned)
    if monitor.alarm is None:
        return [np.inf, np.nan]
    if monitor.alarm <= split:
        return [np.nan, np.nan]
    return [monitor.alarm - split, abs(monitor.change_point - split)]


def delays(pool: Any, runs: int) -> None:
    rows = []
    for title in CHANGES:
        late, errors = over_own_runs(pool, of_change, title, runs).T
        median, high = np.nanquantile(late, [0.5, 0.9], method="higher")
        cells = (median, high, np.nanmedian(errors))
        rows.append([title, *("never" if np.isinf(each) else f"{each:,.0f}" for each in cells)])
    print_table(["Change", "Median delay", "Nine in ten within", "Median error of the date"], rows)


def of_run_length(key: tuple[int, float], run: int) -> list[float]:
    """Return the rows that were watched, and the alarms among them."""
    length, rho = key
    x = ar(rng_of(str(key), run), LEARNED + 5 * length, rho)
    monitor = watched(x, run_length=length, restart=True)
    return [monitor.path["detector"].count(), len(monitor.alarms)]


def run_lengths(pool: Any, runs: int) -> None:
    rows = []
    for length in (100, 1000, 10_000):
        totals = [over_runs(pool, of_run_length, (length, rho), runs).sum(0) for rho in (0, 0.5)]
        rows.append([f"{length:,}", *(f"{seen / alarms:,.0f}" for seen, alarms in totals)])
    print_table(["`run_length`", "Rows for each false alarm", "In AR(1) 0.5"], rows)


def of_staircase(rho: float, run: int) -> list[bool]:
    steps = LEARNED + 150 * np.arange(1, 6)
    x = ar(rng_of("stairs", run), LEARNED + 900, rho)
    x += 3 * steps.searchsorted(np.arange(len(x)), "right")
    found = watched(x, restart=True).alarms["change_point"].to_numpy()
    return [len(found) == len(steps) and np.abs(found - steps).max() <= 5]


def staircases(pool: Any, runs: int) -> None:
    rows = [
        [rho, f"{100 * over_runs(pool, of_staircase, rho, runs).mean():.1f}"] for rho in (0, 0.5)
    ]
    print_table(["AR(1) coefficient", "Just those five (%)"], rows)


def of_names(shift: float, run: int) -> list[float]:
    x, learned, _ = changed(20, shift, d=100, some=3)(rng_of("names", run))
    named = set(watched(x, learned).changed_columns)
    return [len(named & {0, 1, 2}) / 3, bool(named - {0, 1, 2})]


def names(pool: Any, runs: int) -> None:
    rows = [
        [
            shift,
            *(
                f"{each:.1f}"
                for each in 100 * over_runs(pool, of_names, shift, 3 * runs // 10).mean(0)
            ),
        ]
        for shift in (1, 3)
    ]
    print_table(["Shift in 3 of 100", "Share of them named (%)", "Any other named (%)"], rows)


TABLES = (false_alarms, delays, run_lengths, staircases, names)


def main(runs: int = 1000, pattern: str = "") -> None:
    with workers() as pool:
        print_tables(TABLES, pattern, pool, int(runs))


if __name__ == "__main__":
    main(*sys.argv[1:])
