"""The time of `examine` on nine changes, against the first release and ruptures in the same run."""

from __future__ import annotations

import numpy as np
import ruptures
from timing import describe_machine, first_release, print_table, run_in, time_once

import gpu_npcp as npcp

RELEASE = """
import time, numpy as np, gpu_npcp as npcp
x = np.random.default_rng(0).standard_normal({0}) + 2 * (np.arange({0}) * 10 // {0} % 2)
npcp.find_change_points(x, n_resamples=19)
began = time.perf_counter()
npcp.find_change_points(x, rng=0)
print(time.perf_counter() - began)
"""


def series(n: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).standard_normal(n) + 2 * (np.arange(n) * 10 // n % 2)


def main() -> None:
    print(describe_machine())
    npcp.examine(series(300, 0))
    rows = []
    with first_release() as release:
        for n in (1000, 10_000, 100_000):
            now = np.median(
                [time_once(lambda s=s, n=n: npcp.examine(series(n, s))) for s in range(5)]
            )
            rows.append([f"{n:,}", f"{now:.2f} s", "", ""])
            if n <= 10_000:
                before = float(run_in(release, "-W", "ignore", "-c", RELEASE.format(n)))
                search = ruptures.KernelCPD("rbf", min_size=5)
                peer = time_once(lambda s=search, n=n: s.fit_predict(series(n, 0), pen=5))
                rows[-1][2:] = f"{before / now:.0f}x", f"{peer / now:.1f}x"
    print_table(["Rows", "`examine`", "Ahead of the first release", "Ahead of ruptures, RBF"], rows)


if __name__ == "__main__":
    main()
