"""The false discovery rate and the power of `batch_test(auto=True)`, in simulated grids.

python -m benchmarks.rates.grids [PATTERN]
"""

from __future__ import annotations

import os
import re
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import gpu_npcp as npcp
from benchmarks.harness import print_table

SEED = 2026
"""The method's constants were set on other seeds."""


def autoregress(normals: np.ndarray, coefficients: Any, axis: int) -> np.ndarray:
    """Correlate neighbours along an axis, and keep a variance of one."""
    series = np.moveaxis(normals.copy(), axis, 0)
    for at in range(1, len(series)):
        series[at] = coefficients * series[at - 1] + np.sqrt(1 - coefficients**2) * series[at]
    return np.moveaxis(series, 0, axis)


def poisson(mean: float) -> Callable[[np.ndarray], np.ndarray]:
    return lambda z: stats.poisson(mean).ppf(stats.norm.cdf(z))


def rain(z: np.ndarray) -> np.ndarray:
    return np.maximum(z, 0) ** 2


@dataclass(frozen=True)
class Grid:
    """Normal noise with steps, in standard deviations, then given its margin and the rest."""

    cells: int = 100
    rows: int = 60
    coefficients: tuple[float, float] = (0, 0)
    stepping: int = 10
    step: float = 2
    dates: tuple[float, float] = (0.5, 0.5)
    margin: Callable[[np.ndarray], np.ndarray] | None = None
    white_share: float = 0
    """Of the variance. Beside AR(1) noise it makes the memory longer than lag one shows."""
    neighbours: float = 0
    cycle: float = 0
    rises: tuple[float, float] = (0, 0)
    """Over the whole record."""
    gaps: float = 0
    with_default: bool = False

    def draw(self, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
        cells, rows, side = self.cells, self.rows, round(self.cells**0.5)
        noise = rng.standard_normal((cells, rows))
        if self.neighbours:
            plane = autoregress(noise.reshape(side, side, rows), self.neighbours, 0)
            noise = autoregress(plane, self.neighbours, 1).reshape(cells, rows)
        x = autoregress(noise, rng.uniform(*self.coefficients, cells), 1)
        x = x * np.sqrt(1 - self.white_share) + rng.normal(0, self.white_share**0.5, x.shape)
        steps, t = rng.permutation(cells) < self.stepping, np.arange(rows) / rows
        x += self.step * (steps[:, None] & (t >= rng.uniform(*self.dates, (cells, 1))))
        x = x if self.margin is None else self.margin(x)
        x += rng.uniform(*self.rises, (cells, 1)) * t
        x += self.cycle * np.sin(np.arange(rows) * np.pi / 6)
        x[rng.random(x.shape) < rng.uniform(0, self.gaps, (cells, 1))] = np.nan
        times = pd.date_range("1960", periods=rows, freq="MS" if self.cycle else "YS")
        return pd.DataFrame(x.T, times), steps


CLIMATE: dict[str, Any] = {
    "cells": 400,
    "rows": 240,
    "coefficients": (0.4, 0.4),
    "neighbours": 0.8,
    "cycle": 4,
    "gaps": 0.2,
    "step": 2.5,
}
HALF = (0.5, 0.5)
KINDS = {
    "AR(1) 0.5": Grid(coefficients=HALF, with_default=True),
    "The same, with no step": Grid(coefficients=HALF, stepping=0),
    "Coefficients from 0 to 0.7": Grid(coefficients=(0, 0.7)),
    "The same range, with no step": Grid(coefficients=(0, 0.7), stepping=0),
    "Independent, normal": Grid(with_default=True),
    "Independent, with no step": Grid(stepping=0),
    "Independent, lognormal": Grid(margin=np.exp, with_default=True),
    "Independent, counts": Grid(margin=poisson(3), with_default=True),
    "Climate": Grid(**CLIMATE, rises=(2, 2), stepping=20),
    "Climate, with no step": Grid(**CLIMATE, rises=(2, 2), stepping=0),
}
OTHER_KINDS = {
    "Climate, with a rise of 0.5 sd and no step": Grid(**CLIMATE, rises=(0.5, 0.5), stepping=0),
    "Climate, with no trend": Grid(**CLIMATE, stepping=20),
    "Independent, steps of 1.2 sd": Grid(step=1.2, with_default=True),
    "Counts with a mean of 1, steps of 1.2 sd": Grid(
        step=1.2, margin=poisson(1), with_default=True
    ),
    "Half zeros, steps of 1.2 sd": Grid(step=1.2, margin=rain, with_default=True),
    "Half zeros, AR(1) 0.5, no step": Grid(coefficients=HALF, margin=rain, stepping=0),
    "AR(1) 0.5, steps at dates of their own": Grid(coefficients=HALF, dates=(0.25, 0.75)),
    "AR(1) 0.5, all cells step": Grid(coefficients=HALF, stepping=100),
    "AR(1) 0.8, no step": Grid(coefficients=(0.8, 0.8), stepping=0),
    "Half AR(1) 0.8 and half white, no step": Grid(
        coefficients=(0.8, 0.8), white_share=0.5, stepping=0
    ),
    "Rises from -3 to 3 sd, no step": Grid(coefficients=(0.3, 0.3), rises=(-3, 3), stepping=0),
    "Lognormal, with a cycle and a rise, no step": Grid(
        rows=120, margin=np.exp, stepping=0, cycle=4, rises=(3, 3)
    ),
    "10 series of AR(1) 0.5, no step": Grid(cells=10, coefficients=HALF, stepping=0),
}


def one_grid(title: str, number: int) -> list[float]:
    warnings.simplefilter("ignore", npcp.NpcpWarning)
    kind = (KINDS | OTHER_KINDS)[title]
    frame, steps = kind.draw(np.random.default_rng([SEED, number]))

    def rates(result: npcp.BatchResult) -> list[float]:
        hits = result.adjusted_pvalue.to_numpy() <= 0.05
        return [hits[~steps].sum() / max(1, hits.sum()), hits[steps].sum() / max(1, steps.sum())]

    result, default = npcp.batch_test(frame, auto=True, rng=number), [np.nan] * 2
    if kind.with_default:
        default = rates(npcp.batch_test(frame, rng=number))
    return [*rates(result), result.trend is not None, *default]


def table(kinds: dict[str, Grid], grids: int, pattern: str) -> None:
    rows = []
    with ProcessPoolExecutor() as pool:
        for title in (each for each in kinds if re.search(pattern, each)):
            means = 100 * np.mean(list(pool.map(one_grid, [title] * grids, range(grids))), axis=0)
            cells = ["" if np.isnan(each) else f"{each:.1f}" for each in means]
            if not kinds[title].stepping:
                cells[1] = ""
            rows.append([title, *cells])
            print(*rows[-1], sep=" | ", file=sys.stderr)
    header = ["False discovery rate", "Found", "Trend chosen", "Default: rate", "Default: found"]
    print_table([f"Percent, in {grids} grids", *header], rows)


def levels(pattern: str) -> None:
    """Series with gaps share a null law with others of about their length."""
    rng, months, count = np.random.default_rng(SEED), np.arange(240), 20_000
    x = autoregress(rng.standard_normal((count, 240)), 0.4, 1) + months / 120
    x += 4 * np.sin(months * np.pi / 6)
    shares, starts = rng.uniform(0, 0.5, (count, 1)), rng.uniform(0, 120, (count, 1))
    gaps = {
        "No gaps": np.zeros(x.shape, bool),
        "Up to half of the months, at random": rng.random(x.shape) < shares,
        "One gap of up to ten years": (months >= starts) & (months < starts + 240 * shares),
        "A start up to ten years late": months < starts,
        "Up to six months of every year": months % 12 < np.rint(12 * shares),
    }
    options = {"season": 12, "trend": "linear", "bandwidth": "auto", "nan_policy": "omit"}
    rows = []
    for title in (each for each in gaps if re.search(pattern, each)):
        given = np.where(gaps[title], np.nan, x)
        pvalues = npcp.batch_test(given, method="simulation", rng=SEED, **options).pvalue
        rows.append([title, *(f"{100 * np.mean(pvalues <= each):.2f}" for each in (0.05, 0.005))])
    print_table(["Gaps", "Rejected at 5%", "At 0.5%"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", npcp.NpcpWarning)
    levels("".join(sys.argv[1:]))
    os.environ["GPU_NPCP_THREADS"] = "1"
    table(KINDS, 500, "".join(sys.argv[1:]))
    table(OTHER_KINDS, 200, "".join(sys.argv[1:]))
