"""How often `examine`, with no options, is right: 1,000 seeded runs a figure.

Right means the true changes, each within 10 rows unless stated, and no others.

python benchmarks/examine.py [RUNS [PATTERN]]
"""

from __future__ import annotations

import multiprocessing
import os
import re
import sys
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from seasons import Maker, step, wave
from timing import print_table

import gpu_npcp as npcp

SEED = 0
T, ODD, THREE = np.arange(200), np.arange(400) // 100 % 2, [100, 200, 300]


class Case(NamedTuple):
    make: Maker
    truth: Sequence[int] = ()
    within: int = 10


def noisy(signal: np.ndarray, phi: float = 0) -> Maker:
    """The noise has a standard deviation of one."""
    return lambda rng: signal + npcp.AR1(phi)(rng, len(signal)).ravel()


def with_outlier(rng: np.random.Generator) -> np.ndarray:
    return rng.standard_normal(200) + 50 * (rng.integers(200) == T)


def many_steps(rng: np.random.Generator) -> np.ndarray:
    steps = rng.uniform(3, 20, 12) * rng.choice([-1, 1], 12)
    return steps.cumsum().repeat(25) + rng.standard_normal(300)


def monthly(make: Maker) -> Maker:
    return lambda rng: pd.Series(x := make(rng), pd.period_range("1990", periods=len(x), freq="M"))


def dependence(rng: np.random.Generator, odd: np.ndarray = ODD) -> np.ndarray:
    laws = (npcp.Copula("gaussian", tau, stats.norm()) for tau in (0.7, 0))
    return np.where(odd[:, None], *(law(rng, 400) for law in laws))


PEERS = {
    "Mean, 1 sd": lambda rng, odd=ODD: rng.standard_normal(400) + odd,
    "Mean, 2 in Cauchy noise": lambda rng, odd=ODD: rng.standard_cauchy(400) + 2 * odd,
    "Spread, 1 to 3": lambda rng, odd=ODD: rng.standard_normal(400) * (1 + 2 * odd),
    "Dependence, tau 0 to 0.7": dependence,
}
PULSES = [80, 88, 200, 208]
CASES = {
    "None: white": Case(noisy(0 * T)),
    "None: lognormal": Case(lambda rng: rng.lognormal(size=200)),
    "None: counts, mean 2": Case(lambda rng: rng.poisson(2, 200)),
    "None: counts, mean 0.3": Case(lambda rng: rng.poisson(0.3, 200)),
    "None: AR(1) 0.5": Case(noisy(0 * T, 0.5)),
    "None: a line and AR(1) 0.5": Case(noisy(0.02 * T, 0.5)),
    "None: a cycle and a line": Case(noisy(0.02 * T + 3 * wave(200))),
    "None: the same with dates": Case(monthly(noisy(0.02 * T + 3 * wave(200)))),
    "None: one outlier of 50 sd": Case(with_outlier),
    "None: AR(1) 0.9": Case(noisy(0 * T, 0.9)),
    "None: a random walk": Case(lambda rng: rng.standard_normal(200).cumsum()),
    "None: a random walk with drift": Case(lambda rng: rng.normal(0.3, 1, 200).cumsum()),
    "None: a random walk of t3 steps": Case(lambda rng: rng.standard_t(3, 200).cumsum()),
    "None: a random walk with noise of 2 steps": Case(
        lambda rng: rng.standard_normal(200).cumsum() + rng.normal(0, 2, 200)
    ),
    "None: a smooth curve": Case(noisy(3 * np.exp(T / 70))),
    **{f"Three in 400: {title}": Case(make, THREE) for title, make in PEERS.items()},
    "Eleven steps of 3 to 20 sd in 300, within 3": Case(many_steps, range(25, 300, 25), 3),
    "A step of 2 sd on a slope": Case(noisy(0.02 * T + 2 * step(200)), [100]),
    "A step of 3 sd on a slope, AR(1) 0.5": Case(noisy(0.02 * T + 3 * step(200), 0.5), [100]),
    "A slope from -0.04 to 0.04, within 20": Case(noisy(0.04 * abs(T - 99.5)), [100], 20),
    "Two pulses of 8 rows and 5 sd in 300, within 3": Case(
        noisy(5.0 * (np.searchsorted(PULSES, np.arange(300), "right") % 2)), PULSES, 3
    ),
    "The last 5 of 60 up by 20 sd, within 0": Case(noisy(20.0 * (T[:60] >= 55)), [55], 0),
    **{
        f"A step of {size} sd at t = {t}, n = {n}": Case(noisy(size * step(n, t)), [round(n * t)])
        for n, size, t in [(100, 1, 0.5), (100, 1, 0.1), (100, 2, 0.1)]
    },
}


def one_run(title: str, run: int) -> list[float]:
    """Return whether it is right; and if the count is, the intervals' coverage and width."""
    make, truth, within = CASES[title]
    found = npcp.examine(make(np.random.default_rng([run, SEED])), rng=run)
    if len(found.change_points) != len(truth) or not truth:
        return [len(found.change_points) == len(truth), np.nan, np.nan]
    low, high = np.transpose(found.intervals)
    covered = np.mean((low <= truth) & (high >= truth))
    return [abs(found.change_points - truth).max() <= within, covered, np.mean(high - low + 1)]


def main(runs: int = 1000, pattern: str = "") -> None:
    os.environ |= {"GPU_NPCP_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    print_table(["Changes", "Right (%)", "Intervals cover (%)", "Median width"], [])
    with multiprocessing.get_context("spawn").Pool() as pool:
        for title in filter(re.compile(pattern).search, CASES):
            found = pool.starmap(one_run, [(title, run) for run in range(int(runs))])
            right, covered, widths = np.transpose(found)
            rest = " | "
            if CASES[title].truth:
                rest = f"{100 * np.nanmean(covered):.0f} | {np.nanmedian(widths):.0f}"
            print(f"| {title} | {100 * right.mean():.1f} | {rest} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
