"""The cost model behind backend="auto": its CPU side against timings, and what it chooses."""

from __future__ import annotations

from functools import partial

import numpy as np

import gpu_npcp as npcp
from benchmarks.harness import best_times, describe_machine, print_table
from gpu_npcp._backends import costs
from gpu_npcp._engine.planning import describe_work
from gpu_npcp._input.decisions import decide
from gpu_npcp._maths.statistics import STATISTICS

CASES = [
    # series, rows, columns, statistic, options
    (1, 100, 1, "S_max", {"n_resamples": 9999}),
    (1, 200, 2, "V_mean", {}),
    (1, 1000, 3, "V_mean", {}),
    (1, 1000, 3, "U_mean", {"method": "permutation"}),
    (1, 3000, 2, "S_max", {"method": "hat"}),
    (1, 3000, 2, "S_max", {"dtype": "float64"}),
    (1, 10_000, 1, "T_mean", {}),
    (1, 32_768, 1, "S_max", {"dtype": "float64"}),
    (1, 100_000, 1, "S_max", {}),
    (2000, 100, 1, "S_max", {}),
    (1, 10_000, 3, "omnibus", {"n_resamples": 9999}),
    (200, 100, 2, "kendall", {}),
    (1, 3000, 1, "gini", {}),
    (1, 1000, 3, "spearman", {"n_resamples": 9999}),
    (1, 300, 2, "copula", {"method": "hat"}),
    (1, 1000, 2, "copula", {"method": "check"}),
]


def main() -> None:
    print(describe_machine(), "\nThe T4 column is an estimate, with its kernels loaded.")
    rows = []
    for count, n, d, name, given in CASES:
        options = {"n_resamples": 999} | given
        x = np.random.default_rng(0).standard_normal((count, n, d))
        call = partial(npcp.batch_test, x, statistic=name, backend="numba", **options)
        measured = best_times({"cpu": call}, rounds=1)["cpu"]
        work = describe_work((n, d), [STATISTICS[name]], decide(options), samples=count)
        cpu, gpu = costs.cpu_seconds(work, compiled=True), costs.gpu_seconds(work, costs.T4)
        title = ", ".join([f"{count:,} x {n:,} x {d}", name, *map(str, given.values())])
        rows.append(
            [title, *(f"{each:.3g} s" for each in (measured, cpu, gpu)), f"{cpu / measured:.1f}"]
        )
    print_table(["Work", "CPU, measured", "CPU, model", "T4, model", "Model / measured"], rows)


if __name__ == "__main__":
    main()
