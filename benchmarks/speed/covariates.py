"""How the time of a test grows with the number of its covariates."""

from __future__ import annotations

import functools

import numpy as np

import gpu_npcp as npcp
from benchmarks.harness import best_times, describe_machine, print_table

COUNTS = (1, 2, 5, 10, 20)
N = 500


def main() -> None:
    print(describe_machine())
    rng = np.random.default_rng(0)
    x = rng.standard_normal(N)
    z = rng.standard_normal((N, max(COUNTS)))
    calls = {
        str(p): functools.partial(npcp.change_point_test, x, given=z[:, :p], rng=0) for p in COUNTS
    }
    times = best_times(calls)
    rows = [[p, f"{1e3 * each:.0f}", f"{1e3 * each / int(p):.1f}"] for p, each in times.items()]
    print_table(["Covariates", "ms", "ms for each"], rows)


if __name__ == "__main__":
    main()
