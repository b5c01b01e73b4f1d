"""How often `examine`, with no options, is right: 500 seeded runs a figure.

Right means the true changes and no others, each within a twentieth of the rows and at least 10
unless stated. The search was tuned on other seeds.

python -m benchmarks.rates.examine [RUNS [PATTERN]]
"""

from __future__ import annotations

import multiprocessing.pool
import os
import re
import sys
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import gpu_npcp as npcp
from benchmarks.harness import print_table
from benchmarks.rates.seasons import Maker, step, wave
from benchmarks.rates.simulated_records import KINDS

SEED = 1
T, ODD, THREE = np.arange(200), np.arange(400) // 100 % 2, [100, 200, 300]


class Case(NamedTuple):
    make: Maker
    truth: Sequence[int] = ()
    within: int = 10

    def __call__(self, rng: np.random.Generator) -> tuple[np.ndarray, Sequence[int]]:
        return self.make(rng), self.truth


def noisy(signal: np.ndarray, phi: float = 0) -> Maker:
    """The noise has a standard deviation of one."""
    return lambda rng: signal + npcp.AR1(phi)(rng, len(signal)).ravel()


def with_outlier(rng: np.random.Generator) -> np.ndarray:
    return rng.standard_normal(200) + 50 * (rng.integers(200) == T)


def many_steps(rng: np.random.Generator) -> np.ndarray:
    steps = rng.uniform(3, 20, 12) * rng.choice([-1, 1], 12)
    return steps.cumsum().repeat(25) + rng.standard_normal(300)


def frost_days(rng: np.random.Generator) -> np.ndarray:
    """None in summer, and ever fewer in winter."""
    return rng.poisson(np.maximum(8 * wave(600), 0) * np.linspace(1.3, 0.7, 600))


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
    "None: frost days, falling": Case(monthly(frost_days)),
    "A rise over ten rows, AR(1) 0.8": Case(noisy(np.clip(T - 95, 0, 10) * 0.4, 0.8), [100]),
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


RECORDS = CASES | {title: kind for title, (kind, _) in KINDS.items()}
LINE = (T[:100] - 49.5) / T[:100].std() / 2
"""It explains as many squares as a step of 1 in the middle."""
NAMED = "Twelve changes between sd 1 and 3, 40 rows apart: the option is named"


def one_run(title: str, run: int) -> list[float]:
    """Return whether it is right; and if the count is, the intervals' coverage and width."""
    x, truth = (kind := RECORDS[title])(np.random.default_rng([run, SEED]))
    found = npcp.examine(x, rng=run, nan_policy="omit")
    if len(found.change_points) != len(truth) or not truth:
        return [len(found.change_points) == len(truth), np.nan, np.nan]
    within = kind.within if isinstance(kind, Case) else max(10, len(x) / 20)
    low, high = np.transpose(found.intervals)
    covered = np.mean((low <= truth) & (high >= truth))
    return [abs(found.change_points - truth).max() <= within, covered, np.mean(high - low + 1)]


def rivals(run: int) -> dict[str, float]:
    """Return what one run says of steps, lines and episodes."""
    rng = np.random.default_rng([run, SEED])
    weak, line, strong = (
        npcp.examine(noisy(each)(rng), rng=run) for each in (step(100), LINE, 3 * step(100))
    )
    steps = [each for each in (weak, weak.alternative) if each and len(each.kinds) == 1]
    lines = [each for each in (line, line.alternative) if each and not each.kinds]
    x, truth = rng.standard_normal(520) * (1 + 2 * (np.arange(520) // 40 % 2)), range(40, 520, 40)
    default, listed = (npcp.examine(x, resolution=each, rng=run) for each in ("auto", 1))
    found = [any(abs(listed.change_points - each) <= 10) for each in truth]
    return {
        "A step of 1 sd in 100 rows is the account or its alternative": bool(steps),
        "So is a line of the same strength": any(each.trend for each in lines),
        "A step of 3 sd has an alternative": strong.alternative is not None,
        NAMED: "resolution=1 lists" in repr(default),
        "With `resolution=1`, the share of them found": np.mean(found),
    }


def workers() -> multiprocessing.pool.Pool:
    os.environ |= {"GPU_NPCP_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    return multiprocessing.get_context("spawn").Pool()


def main(runs: int = 500, pattern: str = "") -> None:
    print_table(["Record", "Right (%)", "Aim (%)", "Intervals cover (%)", "Median width"], [])
    with workers() as pool:
        for title in filter(re.compile(pattern).search, RECORDS):
            found = pool.starmap(one_run, [(title, run) for run in range(int(runs))])
            right, covered, widths = np.transpose(found)
            aim, rest = KINDS[title][1] if title in KINDS else "", " | "
            if not np.isnan(covered).all():
                rest = f"{100 * np.nanmean(covered):.0f} | {np.nanmedian(widths):.0f}"
            print(f"| {title} | {100 * right.mean():.1f} | {aim} | {rest} |", flush=True)
        if re.search(pattern, "rivals"):
            shares = pd.DataFrame(pool.map(rivals, range(int(runs)))).mean()
            print_table(["", "%"], [(title, f"{100 * each:.1f}") for title, each in shares.items()])


if __name__ == "__main__":
    main(*sys.argv[1:])
