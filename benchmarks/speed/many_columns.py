"""The time and the memory of `combined`, and the cost of a statistic of the user's own."""

from __future__ import annotations

import warnings

import numpy as np
from scipy import stats

import gpu_npcp as npcp
from benchmarks.harness import (
    ROOT,
    THIRD_RELEASE,
    best_times,
    checkout_of,
    describe_machine,
    print_table,
    run_in,
)

TIMED = """
import resource, timeit, numpy as np, gpu_npcp as npcp
x = np.random.default_rng(0).standard_normal((1000, {d}))
seconds = timeit.repeat(lambda: npcp.change_point_test(x, rng=1, {options}), number=1, repeat=3)
print(min(seconds), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""
COMBINED = 'statistic="combined", n_resamples=999'


def main() -> None:
    print(describe_machine())
    warnings.simplefilter("ignore", npcp.NpcpWarning)
    rows = []
    with checkout_of(THIRD_RELEASE) as earlier:
        for title, checkout, d, options in (
            (f"The default call at {THIRD_RELEASE}", earlier, 3, ""),
            ("`combined`, 999 replicates", ROOT, 1000, COMBINED),
            ("The same", ROOT, 10_000, COMBINED),
        ):
            code = TIMED.format(d=d, options=options)
            run_in(checkout, "-c", code.replace("1000,", "200,"))  # which compiles the kernels
            seconds, megabytes = map(float, run_in(checkout, "-c", code).split())
            rows.append([title, f"{d:,}", f"{seconds:.2f}", f"{megabytes:.0f}"])
    print_table(["1,000 rows", "Columns", "Seconds", "Peak MB"], rows)

    rows = []
    copies = {"mean": lambda x: x, "pettitt": stats.rankdata}
    for n in (100, 2000):
        x = np.random.default_rng(0).standard_normal(n)
        for name, function in copies.items():
            times = best_times(
                {
                    title: lambda each=each, x=x: npcp.change_point_test(x, statistic=each, rng=1)
                    for title, each in (("built in", name), ("own", npcp.Scores(function)))
                }
            )
            rows.append([name, f"{n:,}", f"{times['own'] / times['built in']:.2f}"])
    print_table(["`Scores` that copies", "Rows", "Ratio of the times"], rows)


if __name__ == "__main__":
    main()
