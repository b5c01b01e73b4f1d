"""The simulation study of Holmes, Kojadinovic and Quessy (2013), Tables 1 to 5."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import pandas as pd
from scipy import stats

from gpu_npcp._procedures.power.laws import Copula
from gpu_npcp._procedures.power.protocol import Protocol
from gpu_npcp._procedures.power.scenarios import Scenario
from gpu_npcp._procedures.power.study import run_study

TABLES = ("1", "2", "3", "4", "5")
OPTIONS = {"n_resamples": 1000, "scale": None}
_DESIGN = ["table", "before", "after", "copula", "tau", "n", "t"]
# In the paper N(0,2) has standard deviation 2, and E(0.5) has rate 0.5.
_LAWS = {
    "N(0,1)": stats.norm(0, 1),
    "N(0.5,1)": stats.norm(0.5, 1),
    "N(0,2)": stats.norm(0, 2),
    "E(1)": stats.expon(0, 1),
    "E(0.5)": stats.expon(0, 2),
}


def printed_tables() -> pd.DataFrame:
    """Return a row for each cell: its design as text, and the printed percentage in `paper`."""
    path = Path(__file__).parents[2] / "data" / "paper_tables.csv"
    cells = pd.read_csv(path, dtype=str, keep_default_na=False)
    return cells.assign(paper=cells.pop("percent").astype(float))


def paper_scenario(
    table: str, before: str, after: str, copula: str, tau: str, n: str, t: str, d: int = 2
) -> Scenario:
    first = _LAWS[before]
    second = _LAWS.get(after)
    if table == "4":  # the first margin changes
        second = Copula(copula, float(tau), [second, *[first] * (d - 1)])
    elif table == "5":  # the copula changes, from tau = 0.1
        second = Copula(copula, float(tau), second, d)
        tau = "0.1"
    if copula:
        first = Copula(copula, float(tau), first, d)
    return Scenario(int(n), first, second, float(t or 0.5))


def reproduce(
    cells: pd.DataFrame,
    n_samples: int,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Return some rows of `printed_tables` with our rates in `percent`."""
    designs = []
    names = {}
    for design, rows in cells.groupby(_DESIGN, sort=False):
        scenario = paper_scenario(*design)
        designs.append((scenario, list(rows["method"].unique())))
        names[design] = scenario.name
    ours = run_study(
        designs, Protocol(None, n_samples, [0.05]), client, checkpoint, OPTIONS | options
    )
    rates = ours.set_index(["scenario", "statistic", "method"])["rejection_rate"]
    keys = cells[[*_DESIGN, "statistic", "method"]].itertuples(index=False)
    percent = [round(100 * rates[names[tuple(key[:-2])], *key[-2:]], 6) for key in keys]
    table = cells.drop(columns="paper").assign(percent=percent, paper=cells["paper"])
    table.attrs = ours.attrs
    return table


def z_scores(cells: pd.DataFrame, n_samples: int) -> pd.Series:
    """Compare `percent` with `paper`, against the binomial error of both studies."""
    ours = cells["percent"] / 100
    printed = cells["paper"] / 100
    pooled = (ours * n_samples + printed * 1000) / (n_samples + 1000)
    return ((ours - printed) / (pooled * (1 - pooled) * (1 / n_samples + 1 / 1000)) ** 0.5).fillna(
        0
    )


def unexplained(cells: pd.DataFrame) -> pd.Series:
    """Mark the four cells where these tests are more powerful than printed, for no known reason."""
    keys = cells[["table", "copula", "tau", "n", "t", "statistic"]].fillna("").astype(str)
    ends = ("0.50 U_mean", "0.50 V_max", "0.50 V_mean", "0.25 V_mean")
    return keys.agg(" ".join, axis=1).isin([f"5 clayton 0.7 200 {end}" for end in ends])
