"""The time of `examine`, against the second release in the same run, and as records grow."""

from __future__ import annotations

from benchmarks.harness import (
    ROOT,
    SECOND_RELEASE,
    checkout_of,
    describe_machine,
    print_table,
    run_in,
)

TIMER = """
import sys, time, numpy as np, gpu_npcp as npcp
sys.path.append({folder!r})
from simulated_records import correlated, dated, river

def steps(n, count):
    levels = (15 if count > 9 else 2) * np.cumsum(g.choice([-1, 1], count + 1))
    return g.normal(size=n) + levels[np.arange(n) * (count + 1) // n]

g = np.random.default_rng(0)
npcp.examine(dated(river(g, 800)) + steps(800, 1))
times = []
while len(times) < 9 and sum(times) < 4:
    x, began = {record}, time.perf_counter()
    npcp.examine(x, rng=0)
    times.append(time.perf_counter() - began)
print(np.median(times))
"""
COMPARED = {
    "50 years of daily flow": "dated(river(g, 18262))",
    "1,000 rows of 20 columns, no change": "g.normal(size=(1000, 20))",
    "The same, correlated, with a step in one": "correlated(g, 1000, 20, 0.5, 1)[0]",
    "1,000 rows, no change": "steps(1000, 0)",
    "1,000 rows, 9 steps": "steps(1000, 9)",
    "100,000 rows, no change": "steps(100_000, 0)",
    "100,000 rows, 9 steps": "steps(100_000, 9)",
}
GROWING = {
    "10,000 rows, 9 steps": "steps(10_000, 9)",
    "10,000 rows, 99 steps": "steps(10_000, 99)",
    "10,000 rows, 999 steps": "steps(10_000, 999)",
}


def main() -> None:
    print(describe_machine())
    print_table(["Record", "Seconds", f"Ahead of {SECOND_RELEASE}"], [])
    with checkout_of(SECOND_RELEASE) as release:
        for title, record in (COMPARED | GROWING).items():
            code = (
                "-W",
                "ignore",
                "-c",
                TIMER.format(folder=str(ROOT / "benchmarks/rates"), record=record),
            )
            now = float(run_in(ROOT, *code))
            ratio = f"{float(run_in(release, *code)) / now:.1f}x" if title in COMPARED else ""
            print(f"| {title} | {now:.2g} | {ratio} |", flush=True)


if __name__ == "__main__":
    main()
