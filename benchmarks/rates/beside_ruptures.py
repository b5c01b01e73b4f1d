"""`examine` beside ruptures. Needs the bench extra.

Each series has 400 rows, with changes at 100, 200 and 300 or none. ruptures has no level, so its
penalties are set here for 5% false alarms on the noise in question, which no user could do.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable

import numpy as np
import ruptures

import gpu_npcp as npcp
from benchmarks.harness import describe_machine, print_table
from benchmarks.rates.examine import ODD, PEERS, THREE
from benchmarks.rates.segmentation import is_right

Maker = Callable[[np.random.Generator, np.ndarray], np.ndarray]


def kernel_search(x: np.ndarray, kernel: str, penalty: float) -> list[int]:
    return ruptures.KernelCPD(kernel, min_size=5).fit(x).predict(pen=penalty)[:-1]


def calibrate(make: Maker, kernel: str) -> float:
    nulls = [make(np.random.default_rng([run, 2]), 0 * ODD) for run in range(100)]
    low, high = -2.0, 10.0
    for _ in range(12):
        middle = (low + high) / 2
        alarms = np.mean([bool(kernel_search(x, kernel, 10**middle)) for x in nulls])
        low, high = (middle, high) if alarms > 0.05 else (low, middle)
    return 10**high


def main(runs: int) -> None:
    print(
        describe_machine(), f"\n{runs} runs. Exactly right (%), false alarms (%), time of one run:"
    )
    rows = []
    for title, make in PEERS.items():
        linear, rbf = calibrate(make, "linear"), calibrate(make, "rbf")
        methods = {
            "`examine`": lambda x: npcp.examine(x, rng=0).change_points,
            "ruptures, linear": lambda x, penalty=linear: kernel_search(x, "linear", penalty),
            "ruptures, RBF": lambda x, penalty=rbf: kernel_search(x, "rbf", penalty),
        }
        changed, steady = (
            [make(np.random.default_rng(run), odd) for run in range(runs)] for odd in (ODD, 0 * ODD)
        )
        row = [title]
        for method in methods.values():
            alarms = np.mean([len(method(x)) > 0 for x in steady])
            began = time.perf_counter()
            right = np.mean([is_right(method(x), THREE) for x in changed])
            row.append(
                f"{100 * right:.0f}, {100 * alarms:.0f}, "
                f"{(time.perf_counter() - began) / runs * 1e3:.0f} ms"
            )
        rows.append(row)
    print_table(["Change of", *methods], rows)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
