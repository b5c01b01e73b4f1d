"""The level, the power and the false discovery rate of n_resamples="auto", at 5%."""

from __future__ import annotations

import sys
import warnings

import numpy as np
from scipy import stats
from scipy.ndimage import gaussian_filter

import gpu_npcp as npcp
from benchmarks.harness import print_table

RUNS, SEED, ROWS, SIDE = 2000, 0, 30, 12
SCENARIOS = {
    "No change": npcp.Scenario(100, stats.norm()),
    "No change, d = 2": npcp.Scenario(50, npcp.AR1(0, d=2)),
    "Shift of 0.4 sd": npcp.Scenario(100, stats.norm(), stats.norm(0.4)),
    "Shift of 0.6 sd": npcp.Scenario(100, stats.norm(), stats.norm(0.6)),
}


def rejections(scenario: npcp.Scenario, count: int | str) -> str:
    name = "V_mean" if isinstance(scenario.before, npcp.AR1) else "S_max"
    table = npcp.power_study(scenario, name, n_samples=RUNS, n_resamples=count, rng=SEED)
    return f"{100 * table['rejection_rate'][0]:.1f}"


def on_grids(changed: int, runs: int) -> list[str]:
    """Neighbouring cells have a correlation of 0.9. The first few jump by 2 sd."""
    rng, found = np.random.default_rng(SEED), []
    for run in range(runs):
        noise = gaussian_filter(rng.standard_normal((SIDE, SIDE, ROWS)), (1.5, 1.5, 0), mode="wrap")
        cells = noise.reshape(-1, ROWS) / noise.std()
        cells[:changed, ROWS // 2 :] += 2
        many = npcp.batch_test(cells, n_resamples="auto", rng=run)
        hits = many.adjusted_pvalue <= 0.05
        found.append(
            [
                hits[changed:].sum() / max(1, hits.sum()),
                hits[:changed].sum() / max(1, changed),
                many.n_resamples.mean(),
            ]
        )
    false, power, drawn = np.mean(found, axis=0)
    return [f"{100 * false:.1f}", f"{100 * power:.0f}" if changed else "", f"{drawn:.0f}"]


def main(runs: int) -> None:
    warnings.simplefilter("ignore", npcp.NpcpWarning)
    rows = [
        [title, rejections(each, "auto"), rejections(each, 9999)]
        for title, each in SCENARIOS.items()
    ]
    print_table(["Rejections (%)", '`"auto"`', "N = 9,999"], rows)
    rows = [[changed, *on_grids(changed, runs)] for changed in (0, 12)]
    header = ["False discovery rate (%)", "Found (%)", "Replicates a series"]
    print_table([f"Cells of {SIDE**2} that change", *header], rows)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else RUNS)
