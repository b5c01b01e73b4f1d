"""Judges docs/figures/paper_rates.csv, draws its figure, and runs the trivariate study."""

from __future__ import annotations

import numpy as np
import pandas as pd

import gpu_npcp as npcp
from benchmarks.harness import ROOT, print_table
from gpu_npcp._procedures.power import paper
from gpu_npcp._results.plots.canvas import save
from gpu_npcp._results.plots.power_figure import plot_against_paper

DOCS = ROOT / "docs"


def main() -> None:
    cells = pd.read_csv(DOCS / "figures/paper_rates.csv", dtype={"t": str, "tau": str})
    cells["z"], odd = paper.z_scores(cells, 1000), paper.unexplained(cells)
    rows = [
        [table, len(z), f"{np.sqrt(np.mean(z**2)):.2f}", f"{z.abs().max():.1f}"]
        for table, z in cells[~odd].groupby("table")["z"]
    ]
    print_table(["Table", "Cells", "RMS z", "Largest size of z"], rows)
    print_table(
        ["t", "Statistic", "Here", "Printed"],
        cells[odd][["t", "statistic", "percent", "paper"]].values,
    )
    save(plot_against_paper(cells), str(DOCS / "images/paper.png"))

    designs = [
        ("3", "E(1)", "", family, "0.5", n, "")
        for family in ("clayton", "gumbel")
        for n in ("50", "100")
    ]
    designs += [
        ("5", "E(1)", "E(1)", family, tau, "100", "0.5")
        for family in ("clayton", "gumbel")
        for tau in ("0.3", "0.7")
    ]
    rows = []
    for design in designs:
        table = npcp.power_study(paper.paper_scenario(*design, d=3), rng=2013, **paper.OPTIONS)
        change = f"0.1 to {design[4]}" if design[2] else design[4]
        rows.append(
            [
                design[3],
                change,
                design[5],
                *(f"{100 * rate:.1f}" for rate in table["rejection_rate"]),
            ]
        )
    print_table(["Copula", "tau", "n", *table["statistic"]], rows)


if __name__ == "__main__":
    main()
