"""Levels, power and warnings with seasons and trends: 2,000 seeded runs a figure, at 5%.

python -m benchmarks.rates.seasons [PATTERN [STATISTIC ...]]
"""

from __future__ import annotations

import re
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import gpu_npcp as npcp
from benchmarks.harness import best_times, print_table

RUNS, SEED, AT_ONCE = 2000, 0, 50
STATISTICS = ("S_max", "mean", "variance", "omnibus")
Maker = Callable[[np.random.Generator], np.ndarray]


def noise(rng: np.random.Generator, n: int, kind: str = "normal") -> np.ndarray:
    if kind == "AR":
        return lfilter([0.75**0.5], [1, -0.5], rng.standard_normal(n + 50))[50:]
    draws = {"normal": rng.standard_normal, "lognormal": lambda n: rng.lognormal(size=n)}
    return (draws | {"t2": lambda n: rng.standard_t(2, n)})[kind](n)


def wave(n: int, period: float = 12, lag: float = 0) -> np.ndarray:
    return np.sin(2 * np.pi * np.arange(n) / period + lag)


def step(n: int, t: float = 0.5) -> np.ndarray:
    return 1.0 * (np.arange(n) >= n * t)


def seasonal(n: int, kind: str = "normal", period: float = 12) -> Maker:
    """A cycle of 8 sd in level, and one in which the spread triples."""
    return lambda rng: 8 * wave(n, period) + (1 + wave(n, period, 1) / 2) * noise(rng, n, kind)


def rain(n: int, period: float) -> Maker:
    """A third of the year is all zeros, and the rest has some."""
    wet = np.clip(0.5 + wave(n, period), 0, 0.9)
    return lambda rng: (rng.random(n) < wet) * rng.gamma(0.7, 1 + 5 * wet)


def line(n: int, kind: str = "normal") -> Maker:
    return lambda rng: 0.05 * np.arange(n) + noise(rng, n, kind)


def plus(make: Maker, signal: np.ndarray) -> Maker:
    return lambda rng: make(rng) + signal


MONTHS, DAYS, LINE = {"season": 12}, {"season": "auto", "freq": "D"}, {"trend": "linear"}
AUTO = {"bandwidth": "auto"}
CASES: dict[str, tuple[Maker, dict[str, Any]]] = {
    **{f"No change, {y} years of months": (seasonal(12 * y), MONTHS) for y in (4, 10, 30)},
    "No change, 10 years of monthly rain": (rain(120, 12), MONTHS),
    "No change, 30 years of months, AR(1) 0.5": (seasonal(360, "AR"), MONTHS | AUTO),
    "No change, 10 years of days": (seasonal(3652, period=365.25), DAYS),
    "No change, 10 years of days, AR(1) 0.5": (seasonal(3652, "AR", 365.25), DAYS | AUTO),
    "No change, 10 years of daily rain": (rain(3652, 365.25), DAYS),
    "Step of 0.6 sd in 30 years of months": (
        lambda rng: 8 * wave(360) + noise(rng, 360) + 0.6 * step(360),
        MONTHS,
    ),
    **{
        f"No change, a line and {kind} noise": (line(100, kind), LINE)
        for kind in ("normal", "lognormal", "t2")
    },
    "No change, a line, rounded to 1 sd": (
        lambda rng: np.round(line(100)(rng) - 0.04 * np.arange(100)),
        LINE,
    ),
    "No change, a line and AR(1) 0.5, n = 200": (line(200, "AR"), LINE | AUTO),
    "No change, a line, 10 years of months": (
        plus(seasonal(120), np.arange(120) / 20),
        MONTHS | LINE,
    ),
    "No change, a line, 30 years of months, AR(1) 0.5": (
        plus(seasonal(360, "AR"), np.arange(360) / 50),
        MONTHS | LINE | AUTO,
    ),
    **{
        f"Step of 2 sd along a line, t = {t}": (
            plus(line(100), 2 * step(100, t)),
            LINE | {"at": 100 * t},
        )
        for t in (0.25, 0.5)
    },
    "Slope from 0 to 0.08 sd a row": (
        lambda rng: noise(rng, 100) + 0.08 * np.maximum(np.arange(100) - 49, 0),
        LINE | {"kind": "slope"},
    ),
    "Spread triples along a line": (
        lambda rng: 0.05 * np.arange(100) + noise(rng, 100) * (1 + 2 * step(100)),
        LINE | {"kind": "spread"},
    ),
}
WARNED: dict[str, Maker] = {
    "White noise": lambda rng: noise(rng, 120),
    "A step of 0.5 to 50 sd, anywhere": lambda rng: (
        noise(rng, 120) + 0.5 * 100 ** rng.random() * step(120, rng.uniform(0.1, 0.9))
    ),
    "AR(1) 0.5": lambda rng: noise(rng, 120, "AR"),
    "A cycle of amplitude 2 sd": lambda rng: noise(rng, 120) + 2 * wave(120, 12, 7 * rng.random()),
    "A rise of 5 sd": lambda rng: noise(rng, 120) + np.linspace(0, 5, 120),
}


def rate(make: Maker, statistic: str, options: dict[str, Any]) -> str:
    """Return the percentage that reject; and of all runs, those dated or named rightly."""
    options, rng, parts = dict(options), np.random.default_rng(SEED), []
    at, kind, freq = (options.pop(name, None) for name in ("at", "kind", "freq"))
    for seed in range(RUNS // AT_ONCE):  # a batch shares its draws, so each gets its own seed
        frame = pd.DataFrame(np.column_stack([make(rng) for _ in range(AT_ONCE)]))
        if freq:
            frame.index = pd.date_range("1991-03-05", periods=len(frame), freq=freq)
        many = npcp.batch_test(frame, statistic=statistic, n_resamples=199, rng=seed, **options)
        right = many.kind == kind if at is None else abs(many.change_point - at) <= 3
        parts.append([many.pvalue <= 0.05, right])
    rejected, right = 100 * np.mean(parts, axis=(0, 2))
    return f"{rejected:.1f}" + (f" ({right:.0f})" if at or kind else "")


def warned(make: Maker, dated: bool) -> list[str]:
    index = pd.period_range("1990-01", periods=120, freq="M") if dated else None
    rng, counts = np.random.default_rng(SEED), np.zeros(2)
    for _ in range(RUNS):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            npcp.change_point_test(pd.Series(make(rng), index), n_resamples=19, rng=0)
        kinds = [each.category for each in caught]
        counts += [npcp.SeasonWarning in kinds, npcp.TrendWarning in kinds]
    return [f"{100 * count / RUNS:.1f}" for count in counts]


def cost(n: int, d: int, statistic: str | None) -> list[str]:
    x = np.random.default_rng(0).standard_normal((n, d))
    calls = {
        name: lambda options=options: npcp.change_point_test(x, statistic=statistic, **options)
        for name, options in {"plain": {}, "season": MONTHS, "trend": LINE}.items()
    }
    times = best_times(calls, 3)
    return [f"{times[name] / times['plain']:.1f}" for name in ("season", "trend")]


def main() -> None:
    pattern, statistics = sys.argv[1] if sys.argv[1:] else "", sys.argv[2:] or STATISTICS
    warnings.simplefilter("ignore", npcp.NpcpWarning)
    print_table(["Series", *statistics], [])
    for title, (make, options) in CASES.items():
        if re.search(pattern, title):
            # Ten years of days take long, so they get the first statistic alone.
            rates = [
                rate(make, each, options) for each in statistics[: 1 if "freq" in options else None]
            ]
            rates += [""] * (len(statistics) - len(rates))
            print("| " + " | ".join([title, *rates]) + " |", flush=True)
    if re.search(pattern, "warnings"):
        rows = [
            [title, *warned(make, True), *warned(make, False)] for title, make in WARNED.items()
        ]
        print_table(["n = 120", "Season", "Trend", "Season, no dates", "Trend, no dates"], rows)
    if re.search(pattern, "time"):
        shapes = [(n, 1, name) for n in (100, 360, 3652) for name in (None, "mean", "omnibus")]
        shapes += [(100, 2, None), (360, 3, None), (100, 10, None)]
        rows = [[f"{name or 'default'}, {n} x {d}", *cost(n, d, name)] for n, d, name in shapes]
        print_table(["Time against none", "season", "trend"], rows)


if __name__ == "__main__":
    main()
