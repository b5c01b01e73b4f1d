"""Power studies with n_resamples="pooled", against the tables that the paper prints."""

from __future__ import annotations

import numpy as np
import pandas as pd

from benchmarks.harness import ROOT, print_table
from gpu_npcp._procedures.power import paper

SAMPLES = 1000


def summary(cells: pd.DataFrame) -> list[str]:
    """Give the mean and RMS differences from the printed rates, and the RMS of whole tests."""
    pooled = cells["percent"] - cells["paper"]
    whole = cells["whole"] - cells["paper"]
    roots = (f"{np.sqrt(np.mean(each**2)):.1f}" for each in (pooled, whole))
    return [str(len(cells)), f"{pooled.mean():+.1f}", *roots, f"{pooled.abs().max():.1f}"]


def main() -> None:
    cells = paper.reproduce(paper.printed_tables(), SAMPLES, n_resamples="pooled", rng=2013)
    cells["whole"] = pd.read_csv(ROOT / "docs/figures/paper_rates.csv")["percent"]
    is_odd = paper.unexplained(cells)
    usual = cells[~is_odd]
    rows = [[f"Table {table}", *summary(some)] for table, some in usual.groupby("table")]
    rows.append(["Powers of 25 to 75%", *summary(usual[usual["paper"].between(25, 75)])])
    rows.append(["The four unexplained cells", *summary(cells[is_odd])])
    print_table(["", "Cells", "Mean", "RMS", "RMS of whole tests", "Largest"], rows)


if __name__ == "__main__":
    main()
