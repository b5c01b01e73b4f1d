"""Power by kind of change, and how often `kind` names it: 2,000 seeded runs, n = 100, at 5%."""

from __future__ import annotations

import warnings

import numpy as np
from scipy import stats

import gpu_npcp as npcp
from benchmarks.harness import print_table
from gpu_npcp._procedures.power.scenarios import draw_samples

RUNS, SEED = 2000, 0


def columns(d: int, shift: float = 0, spread: float = 1) -> npcp.Copula:
    """Independent normal columns, of which the first may differ."""
    return npcp.Copula("independence", 0, [stats.norm(shift, spread), *[stats.norm()] * (d - 1)])


CASES = {
    # the law after row 50, the true kind, and the statistics made for it
    "Shift of 0.6 sd": (columns(1, 0.6), "location", ["pettitt", "mean"]),
    "Shift of 5 sd": (columns(1, 5), "location", []),
    "Spread doubles": (columns(1, 0, 2), "spread", ["gini", "variance"]),
    "d = 2, one shifts 0.7 sd": (columns(2, 0.7), "location", []),
    "d = 2, one's spread doubles": (columns(2, 0, 2), "spread", []),
    "d = 2, tau from 0 to 0.5": (
        npcp.Copula("gaussian", 0.5, stats.norm()),
        "dependence",
        ["kendall", "spearman"],
    ),
    "d = 10, one shifts 1 sd": (columns(10, 1), "location", []),
}


def main() -> None:
    warnings.simplefilter("ignore", npcp.NpcpWarning)
    rows = []
    for title, (after, kind, targeted) in CASES.items():
        scenario = npcp.Scenario(
            100, columns(len(after.margins) if kind != "dependence" else 2), after
        )
        samples, row = draw_samples(scenario, np.random.default_rng(SEED), RUNS), [title]
        for name in (None, "omnibus", *targeted):
            # A batch shares its draws, so each gets its own seed.
            parts = [
                npcp.batch_test(part, statistic=name, n_resamples=199, rng=seed)
                for seed, part in enumerate(np.split(samples, 100))
            ]
            rejected = np.concatenate([each.pvalue <= 0.05 for each in parts])
            named = np.concatenate([each.kind == kind for each in parts])[rejected]
            label = f"`{name}` " if name in targeted else ""
            row.append(
                f"{label}{100 * rejected.mean():.0f}"
                + (f" ({100 * named.mean():.0f})" if not label else "")
            )
        rows.append([*row[:3], ", ".join(row[3:])])
    print_table(["Change", "Default", "`omnibus`", "Others"], rows)


if __name__ == "__main__":
    main()
