"""The statistics of scores: against the baseline on orthants, and as n grows. N = 1,000."""

from __future__ import annotations

import tracemalloc
import warnings
from functools import partial

import numpy as np

import gpu_npcp as npcp
from benchmarks.harness import best_times, describe_machine, print_table
from benchmarks.speed.against_baseline import N, run_baseline

AGAINST_BASELINE = [(500, "kendall"), (500, "spearman"), (200, "copula")]
LINEAR = ["omnibus", "mean", "variance", "pettitt", "snht"]


def main() -> None:
    warnings.simplefilter("ignore", npcp.DependenceWarning)
    print(describe_machine())
    rng, rows = np.random.default_rng(0), []
    test = partial(npcp.change_point_test, n_resamples=N, rng=0, backend="numba", progress=False)
    for n, name in AGAINST_BASELINE:
        x = rng.standard_normal((n, 2))
        ours, other = best_times(
            {name: partial(test, x, statistic=name, method="hat"), "": partial(run_baseline, x, 0)}
        ).values()
        rows.append(
            [
                f"`{name}`, hat, n = {n}",
                f"{ours * 1e3:.1f} ms",
                f"{ours / other:.2f} of the baseline",
            ]
        )
    x = rng.standard_normal((200, 2))
    ours, other = best_times(
        {name: partial(test, x, statistic=name) for name in ("omnibus", "V_mean")}
    ).values()
    rows.append(["`omnibus`, n = 200", f"{ours * 1e3:.1f} ms", f"{ours / other:.2f} of `V_mean`"])
    print_table(["Work, d = 2", "Time", "Ratio"], rows)

    rows = []
    for name in LINEAR:
        calls = {
            str(n): partial(test, rng.standard_normal(n), statistic=name, method="check")
            for n in (10**5, 10**6)
        }
        (short, long), peaks = best_times(calls, rounds=1).values(), []
        for call in calls.values():
            tracemalloc.start()
            call(n_resamples=64)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        rows.append(
            [
                f"`{name}`",
                f"{long:.1f} s",
                f"{long / short:.0f}x",
                f"{peaks[1] / 1e6:.0f} MB",
                f"{peaks[1] / peaks[0]:.0f}x",
            ]
        )
    print_table(
        ["check, n = 1,000,000", "Time", "From n = 100,000", "Memory", "From n = 100,000"], rows
    )


if __name__ == "__main__":
    main()
