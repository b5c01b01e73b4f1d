"""The calls that people make most, against the first release in the same run.

python -m benchmarks.speed.everyday_calls [PATTERN]
"""

from __future__ import annotations

import contextlib
import os
import re
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.harness import ROOT, checkout_of, describe_machine, print_table

SERVER = """
import sys, time, warnings
import numpy as np, gpu_npcp as npcp
warnings.simplefilter("ignore")
warnings.simplefilter("error", npcp.BackendWarning)

def data(n, d, shift=0):
    later = np.arange(n)[:, None] >= n // 2
    return np.random.default_rng(0).standard_normal((n, d)) + shift * later

def test(x, N=9999):
    return lambda: npcp.change_point_test(x, n_resamples=N, rng=0)

def batch(count, N=9999):
    x = data(100, count).T.copy()
    x[:12, 50:] += 5
    def run():
        found = npcp.batch_test(x, n_resamples=N, rng=0)
        assert N != "auto" or (found.adjusted_pvalue[:12] <= 0.05).all()
    return run

def interval(x, N=999):
    return lambda result=test(x, 99)(): result.confidence_interval(n_resamples=N)

for line in sys.stdin:
    call, best, spent = eval(line), float("inf"), 0.0
    while spent < 0.3:
        began = time.perf_counter()
        call()
        spent += (seconds := time.perf_counter() - began)
        best = min(best, seconds)
    print(best, flush=True)
"""
SHAPES = [(1000, 3), (500, 10), (5000, 2)]
CALLS = {
    # what compiles the kernels, the release's call, and today's if it differs
    "n = 100, d = 1, N = 999": ("test(data(100, 1), 999)",) * 2,
    **{
        f"`V_mean`, N = 999, {n:,} x {d}": (
            f"test(data({n}, {d}), 8)",
            f"test(data({n}, {d}), 999)",
        )
        for n, d in SHAPES
    },
    **{
        f'`"auto"` against N = 9,999, {n:,} x {d}, {"a change" if shift else "no change"}': (
            f"test(data({n}, {d}), 8)",
            f"test(data({n}, {d}, {shift}))",
            f"test(data({n}, {d}, {shift}), 'auto')",
        )
        for n, d in SHAPES
        for shift in (0, 0.5)
    },
    "The same, 10,000 series of 100 rows, 12 with a jump": (
        "batch(200, 99)",
        "batch(10_000)",
        "batch(10_000, 'auto')",
    ),
    "The interval, 137 x 17": ("interval(data(137, 17, 1), 19)", "interval(data(137, 17, 1))"),
}


@contextlib.contextmanager
def server(checkout: Path) -> Iterator[Callable[[str], float]]:
    """Yield what times a call in a process that has the package of a checkout."""
    command, environment = (
        [sys.executable, "-c", SERVER],
        os.environ | {"PYTHONPATH": str(checkout)},
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=checkout, env=environment, text=True, **pipes) as process:

        def seconds(call: str) -> float:
            print(call, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield seconds


def shown(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def main() -> None:
    print(describe_machine())
    print_table(["Call", "First release", "Now", "Faster by"], [])
    with checkout_of() as release, server(release) as before, server(ROOT) as now:
        for title, (warming, *calls) in CALLS.items():
            if not re.search(sys.argv[1] if sys.argv[1:] else "", title):
                continue
            before(warming), now(warming)
            times = [(before(calls[0]), now(calls[-1]))]
            while len(times) < 8 and len(times) * times[0][0] < 5:  # in turns, if they are brief
                times.append((before(calls[0]), now(calls[-1])))
            old, new = map(min, zip(*times, strict=True))
            print(f"| {title} | {shown(old)} | {shown(new)} | {old / new:.1f}x |", flush=True)


if __name__ == "__main__":
    main()
