"""The times of the calls that people make most.

python -m benchmarks.speed.everyday_calls [PATTERN]
"""

from __future__ import annotations

import re
import sys

from benchmarks.harness import ROOT, describe_machine, print_table
from benchmarks.speed.timing_server import server, shown

TEST = "npcp.change_point_test(x, rng=0, n_resamples={})"
BATCH = "npcp.batch_test(x, rng=0, n_resamples={})"
STUDY = "npcp.power_study(x, ['V_mean'], rng=0, n_resamples={})"
PAIRS = "npcp.Scenario(200, npcp.Copula('clayton', 0.1), {})"
SHAPES = [(100, 1), (1000, 1), (1000, 3), (500, 10), (200, 100), (5000, 2)]
TABLES = {
    # the values of n_resamples, and for each row the data and the call
    (1, 999, 9999, "auto"): {
        **{f"{n:,} x {d}": (f"data({n}, {d})", TEST) for n, d in SHAPES},
        "1,000 x 3 with a change": ("data(1000, 3, 0.5)", TEST),
        "10,000 series of 100 rows, 12 with a jump": ("jumps(10_000)", BATCH),
    },
    (999, "auto", "pooled"): {
        "A study with no change": (PAIRS.format(None), STUDY),
        "A study with a change": (PAIRS.format("npcp.Copula('clayton', 0.7)"), STUDY),
    },
}


def main(pattern: str = "") -> None:
    print(describe_machine())
    with server(ROOT) as seconds:

        def best(text: str) -> str:
            """The first call may compile. A long one is timed only once more."""
            times = [seconds(text), seconds(text)]
            while len(times) < 5 and sum(times) < 3:
                times.append(seconds(text))
            return shown(min(times))

        for counts, rows in TABLES.items():
            print_table(["Call", *map(str, counts)], [])
            for title, (data, call) in rows.items():
                if re.search(pattern, title):
                    times = [best(f"lambda x={data}: {call.format(repr(each))}") for each in counts]
                    print("| " + " | ".join([title, *times]) + " |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
