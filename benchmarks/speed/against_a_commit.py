"""A call of every kind, against an earlier commit in the same run. It shows what a change costs.

python -m benchmarks.speed.against_a_commit [COMMIT] [PATTERN]
"""

from __future__ import annotations

import re
import sys

from benchmarks.harness import ROOT, THIRD_RELEASE, checkout_of, describe_machine, print_table
from benchmarks.speed.timing_server import server, shown

TEST = "npcp.change_point_test(x, rng=0, {})"
BATCH = "npcp.batch_test(x.T, rng=0, dim=1, {})"
CALLS = {
    # the data, and the call
    "A call's fixed cost": ("data(100, 1)", TEST.format("n_resamples=1")),
    "With a change": ("data(100, 1, 2)", TEST.format("n_resamples=1")),
    "With seasons and a trend": (
        "data(120, 1)",
        TEST.format("n_resamples=1, season=12, trend='linear'"),
    ),
    "The default test, 1,000 rows": ("data(1000, 1)", TEST.format("")),
    "200 x 3": ("data(200, 3)", TEST.format("")),
    "1,000 x 3": ("data(1000, 3)", TEST.format("")),
    "500 x 10": ("data(500, 10)", TEST.format("")),
    "200 x 100": ("data(200, 100)", TEST.format("")),
    "A trend, 480 rows": ("data(480, 1)", TEST.format("trend='linear'")),
    "`omnibus`, 500 x 4": ("data(500, 4)", TEST.format("statistic='omnibus'")),
    "An interval": ("npcp.change_point_test(data(200, 1, 1))", "x.confidence_interval()"),
    "A batch by simulation": (
        "data(480, 5000)",
        BATCH.format("method='simulation', n_resamples=999"),
    ),
    "A plain batch": ("data(100, 10_000)", BATCH.format("n_resamples=999")),
    "With seasons": ("data(240, 1000)", BATCH.format("n_resamples=99, season=12")),
    "With a trend too": (
        "data(240, 1000)",
        BATCH.format("n_resamples=99, season=12, trend='linear'"),
    ),
    "`auto`, warming": (
        "data(240, 1000) + np.arange(240)[:, None] / 99",
        BATCH.format("auto=True"),
    ),
    "`auto`, 5,000 warming series": ("grid(5000, 2)", "npcp.batch_test(x, rng=0, auto=True)"),
    "`auto`, 5,000 level series": ("grid(5000, 0)", "npcp.batch_test(x, rng=0, auto=True)"),
    "`find_change_points`": (
        "data(500, 1, 2)",
        "npcp.find_change_points(x, rng=0, n_resamples=999)",
    ),
    "`examine`, no change": ("data(1000, 1)", "npcp.examine(x, rng=0)"),
    "`examine`, 1,000 x 5": ("data(1000, 5, 1)", "npcp.examine(x, rng=0)"),
    "`examine`, 1,000 x 20": ("data(1000, 20, 1)", "npcp.examine(x, rng=0)"),
    "`examine`, 1,000 x 20, no change": ("data(1000, 20)", "npcp.examine(x, rng=0)"),
    "A monitor": ("data(400, 1)", "npcp.Monitor(x[:200], 200, rng=0).update(x[200:])"),
    "A power study": ("npcp.Scenario(100, npcp.AR1(0))", "npcp.power_study(x, ['S_max'], rng=0)"),
}
ROUNDS = 4


def main(commit: str = THIRD_RELEASE, pattern: str = "") -> None:
    print(describe_machine())
    print_table(["Call", commit, "Now", "Faster by"], [])
    with checkout_of(commit) as earlier, server(earlier) as before, server(ROOT) as now:
        for title, (data, call) in CALLS.items():
            if re.search(pattern, title):
                text = f"lambda x={data}: {call}"
                times = [(before(text), now(text)) for _ in range(ROUNDS)]
                old, new = map(min, zip(*times, strict=True))
                print(f"| {title} | {shown(old)} | {shown(new)} | {old / new:.2f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
