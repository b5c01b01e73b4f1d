"""The automatic bandwidth and the dependence warning: 2,000 seeded runs each, at the 5% level."""

from __future__ import annotations

import numpy as np
from scipy import stats

import gpu_npcp as npcp
from benchmarks.harness import best_times, print_table
from gpu_npcp._backends.numba_cpu import NumbaBackend
from gpu_npcp._engine.testing import Batch
from gpu_npcp._input.decisions import decide
from gpu_npcp._maths.statistics import STATISTICS
from gpu_npcp._procedures.power.scenarios import draw_samples

RUNS, SEED = 2000, 0
CASES = [
    # n, the AR(1) coefficient, the shift in standard deviations, and its position
    *((n, 0, 0, 0.5) for n in (100, 200)),
    *((n, phi, 0, 0.5) for n, phi in ((100, 0.5), (200, 0.5), (200, 0.7), (200, 0.9))),
    (100, 0, 2, 0.25),
    (100, 0, 0.7, 0.5),
    (200, 0.5, 1, 0.5),
]


def main() -> None:
    rows = []
    for n, phi, shift, t in CASES:
        row = [n, phi, f"{shift} at row {int(n * t)}" if shift else "none"]
        for d, name in ((1, "S_max"), (2, "V_mean")):
            after = npcp.AR1(phi, stats.norm(shift, 1), d) if shift else None
            scenario = npcp.Scenario(n, npcp.AR1(phi, d=d), after, t)
            for bandwidth in (1, "auto"):
                options = {
                    "n_samples": RUNS,
                    "n_resamples": 199,
                    "bandwidth": bandwidth,
                    "rng": SEED,
                }
                row.append(
                    f"{100 * npcp.power_study(scenario, name, **options)['rejection_rate'][0]:.1f}"
                )
            samples = draw_samples(scenario, np.random.default_rng(SEED), RUNS)
            warned = Batch(NumbaBackend(), samples, decide({})).unheeded_dependence(
                STATISTICS[name]
            )
            row.append(f"{100 * warned.mean():.1f}")
        rows.append(row)
    columns = [f"{what}, d = {d}" for d in (1, 2) for what in ("Default", "`auto`", "Warned")]
    print_table(["n", "AR(1)", "Shift", *columns], rows)

    nile = npcp.change_point_test(npcp.load_example("nile"), bandwidth="auto", rng=SEED)
    print(f"\nNile: bandwidth {nile.bandwidth}, p = {nile.pvalue}")
    for d in (3, 300):
        x, options = (
            np.random.default_rng(SEED).random((1, 500, d)),
            decide({"bandwidth": "auto"}),
        )
        times = best_times(
            {
                "": lambda x=x, o=options: Batch(NumbaBackend(), x, o).bandwidths(
                    STATISTICS["V_mean"]
                )
            },
            1,
        )
        print(f"Choosing the bandwidth at n = 500, d = {d}: {times[''] * 1e3:.1f} ms")


if __name__ == "__main__":
    main()
