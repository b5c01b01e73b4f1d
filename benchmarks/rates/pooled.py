"""Power studies with n_resamples="pooled", against the paper's tables and against whole tests."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import stats

import gpu_npcp as npcp
from benchmarks.harness import ROOT, print_table
from gpu_npcp._procedures.power import paper

SAMPLES = 1000
COPULAS = npcp.Copula("clayton", 0.2), npcp.Copula("clayton", 0.55)
OTHERS = {
    # the laws before and after, the statistic, and any bandwidth
    "Counts, no change": (stats.poisson(0.2), None, "S_max", None),
    "Counts, 0.2 to 0.6": (stats.poisson(0.2), stats.poisson(0.6), "S_max", None),
    "Student 1.5, a shift of 1": (stats.t(1.5), stats.t(1.5, 1), "mean", None),
    "Normal, a spread times 1.6": (stats.norm(), stats.norm(0, 1.6), "variance", None),
    "AR(1) 0.5, no change": (npcp.AR1(0.5), None, "S_max", "auto"),
    "AR(1) 0.5, a shift of 1": (npcp.AR1(0.5), npcp.AR1(0.5, stats.norm(1)), "S_max", "auto"),
    "Clayton, tau 0.2 to 0.55": (*COPULAS, "spearman", None),
    "The same": (*COPULAS, "covariance", None),
}


def summary(cells: pd.DataFrame) -> list[str]:
    """Give the mean and RMS differences from the printed rates, and the RMS of whole tests."""
    pooled = cells["percent"] - cells["paper"]
    whole = cells["whole"] - cells["paper"]
    roots = (f"{np.sqrt(np.mean(each**2)):.1f}" for each in (pooled, whole))
    return [str(len(cells)), f"{pooled.mean():+.1f}", *roots, f"{pooled.abs().max():.1f}"]


def beside_whole_tests() -> None:
    rows = []
    for title, (before, after, statistic, bandwidth) in OTHERS.items():
        scenario = npcp.Scenario(100, before, after)
        options = {"n_samples": 8000, "bandwidth": bandwidth, "rng": 2013}
        tables = (
            npcp.power_study(scenario, [statistic], n_resamples=each, **options)
            for each in ("pooled", 999)
        )
        rates = (f"{100 * each['rejection_rate'].item():.1f}" for each in tables)
        rows.append([title, f"`{statistic}`", *rates])
    print_table(["Records", "Statistic", "Pooled", "Whole tests"], rows)


def main() -> None:
    cells = paper.reproduce(paper.printed_tables(), SAMPLES, n_resamples="pooled", rng=2013)
    cells["whole"] = pd.read_csv(ROOT / "docs/figures/paper_rates.csv")["percent"]
    is_odd = paper.unexplained(cells)
    usual = cells[~is_odd]
    rows = [[f"Table {table}", *summary(some)] for table, some in usual.groupby("table")]
    rows.append(["Powers of 25 to 75%", *summary(usual[usual["paper"].between(25, 75)])])
    rows.append(["The four unexplained cells", *summary(cells[is_odd])])
    print_table(["", "Cells", "Mean", "RMS", "RMS of whole tests", "Largest"], rows)
    beside_whole_tests()


if __name__ == "__main__":
    main()
