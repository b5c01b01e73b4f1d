"""How often each statistic of scores rejects when nothing changes: 2,000 seeded runs, at 5%.

python -m benchmarks.rates.levels [STATISTIC[:METHOD] ...]
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

import gpu_npcp as npcp
from benchmarks.harness import print_table
from gpu_npcp._maths.statistics import STATISTICS

RUNS, SEED, SIZES = 2000, 0, (50, 200)
MARGINS = {
    "normal": stats.norm(),
    "skewed": stats.lognorm(1, 1000 - np.exp(0.5)),
    "counts": stats.nbinom(0.5, 0.4),
}
"""The skewed law has a mean of 1,000, and 63% of the counts are zero."""
GEV = {f"GEV {shape}": stats.genextreme(-shape, 1000, 100) for shape in (-0.2, 0, 0.2)}


def garch(d: int) -> Callable[[np.random.Generator, int], np.ndarray]:
    def draw(rng: np.random.Generator, size: int) -> np.ndarray:
        x, variance = rng.standard_normal((size + 100, d)), np.ones(d)
        for row in x:
            row *= np.sqrt(variance)
            variance = 0.1 + 0.15 * row**2 + 0.75 * variance
        return x[100:]

    return draw


def rate(name: str, n: int, law: Any, **options: Any) -> str:
    name, _, method = name.partition(":")
    options |= {"n_samples": RUNS, "n_resamples": 199, "rng": SEED, "method": method or None}
    return (
        f"{100 * npcp.power_study(npcp.Scenario(n, law), name, **options)['rejection_rate'][0]:.1f}"
    )


def main() -> None:
    rows = []
    for name in sys.argv[1:] or [name for name, each in STATISTICS.items() if each.feature]:
        statistic = STATISTICS[name.partition(":")[0]]
        for d in sorted({statistic.columns[0], min(2, statistic.columns[1])}):
            margins = (GEV if name.startswith("gev") else MARGINS).values()
            laws = [each if d == 1 else npcp.Copula("gaussian", 0.3, each) for each in margins]
            row = [", ".join(rate(name, n, law) for n in SIZES) for law in laws]
            if not name.endswith("permutation"):
                persistent = npcp.AR1(0.5, GEV["GEV 0"] if name.startswith("gev") else None, d)
                row.append(
                    ", ".join(rate(name, n, persistent, bandwidth="auto") for n in (100, 200))
                )
                row.append(rate(name, 200, garch(d), bandwidth="auto") if d == 1 else "")
            rows.append([f"`{name}`" + (f", d = {d}" if name == "omnibus" else ""), *row])
            print(rows[-1], file=sys.stderr, flush=True)
    independent = [f"{name.capitalize()}, n = 50, 200" for name in MARGINS]
    print_table(["", *independent, "AR(1), n = 100, 200", "GARCH, n = 200"], rows)


if __name__ == "__main__":
    main()
