"""`find_change_points` beside ruptures and changeforest. Needs the bench extra.

Each series has 400 rows, with changes at 100, 200 and 300 or none. ruptures has no level, so its
penalties are set here for 5% false alarms on the noise in question, which no user could do.
"""

from __future__ import annotations

import sys
import time
import warnings
from collections.abc import Callable

import numpy as np
import ruptures
from changeforest import changeforest
from scipy import stats
from segmentation import ROWS, THREE, is_right
from timing import describe_machine, print_table

import gpu_npcp as npcp

ODD = (ROWS // 100 % 2)[:, None]
Maker = Callable[[np.random.Generator, np.ndarray], np.ndarray]


def dependence(rng: np.random.Generator, odd: np.ndarray) -> np.ndarray:
    laws = (npcp.Copula("gaussian", tau, stats.norm()) for tau in (0.7, 0))
    return np.where(odd, *(law(rng, 400) for law in laws))


SERIES: dict[str, Maker] = {
    "Mean, 1 sd": lambda rng, odd: rng.standard_normal((400, 1)) + odd,
    "Mean, 2 in Cauchy noise": lambda rng, odd: rng.standard_cauchy((400, 1)) + 2 * odd,
    "Spread, 1 to 3": lambda rng, odd: rng.standard_normal((400, 1)) * (1 + 2 * odd),
    "Dependence, tau 0 to 0.7": dependence,
}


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
    warnings.simplefilter("ignore", npcp.DependenceWarning)
    rows = []
    for title, make in SERIES.items():
        linear, rbf = calibrate(make, "linear"), calibrate(make, "rbf")
        methods = {
            "gpu_npcp, N = 199": lambda x: (
                npcp.find_change_points(x, n_resamples=199, rng=0).change_points
            ),
            "ruptures, linear": lambda x, penalty=linear: kernel_search(x, "linear", penalty),
            "ruptures, RBF": lambda x, penalty=rbf: kernel_search(x, "rbf", penalty),
            "changeforest": lambda x: changeforest(x, "random_forest", "bs").split_points(),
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
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000)
