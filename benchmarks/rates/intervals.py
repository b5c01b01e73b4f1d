"""Coverage and width of the 95% interval for the location: 2,000 seeded runs each.

To save time each interval has 199 resamples, where the default is 999.
"""

from __future__ import annotations

import itertools
import warnings

import numpy as np
from scipy import stats

import gpu_npcp as npcp
from benchmarks.harness import print_table
from gpu_npcp._procedures.power.scenarios import draw_samples

RUNS = 2000
CASES = [
    # the AR(1) coefficient, the columns, n, the shift in standard deviations, and its position
    *itertools.product([0], [1], [100, 200], [1, 2], [0.25, 0.5]),
    (0.5, 1, 200, 1, 0.25),
    (0.5, 1, 200, 2, 0.5),
    (0, 2, 100, 1, 0.25),
    *itertools.product([0], [1], [100], [1, 1.5, 3], [0.1]),
    (0, 3, 100, 1, 0.1),
]


def main() -> None:
    warnings.simplefilter("ignore", npcp.NpcpWarning)
    rows = []
    for case, (phi, d, n, shift, t) in enumerate(CASES):
        scenario = npcp.Scenario(n, npcp.AR1(phi, d=d), npcp.AR1(phi, stats.norm(shift, 1), d), t)
        options, ends = {"bandwidth": "auto" if phi else 1, "n_resamples": 1}, []
        for run, x in enumerate(draw_samples(scenario, np.random.default_rng(case), RUNS)):
            ends.append(
                npcp.change_point_test(x, rng=run, **options).confidence_interval(n_resamples=199)
            )
        (low, high), k = np.array(ends).T, scenario.change_point
        coverage = f"{100 * np.mean((low <= k) & (k <= high)):.1f}"
        rows.append(
            [
                f"AR(1) {phi}, `auto`" if phi else "independent",
                d,
                n,
                shift,
                t,
                coverage,
                f"{np.median(high - low):.0f}",
            ]
        )
    print_table(["Noise", "d", "n", "Shift (sd)", "t", "Coverage (%)", "Median width (rows)"], rows)


if __name__ == "__main__":
    main()
