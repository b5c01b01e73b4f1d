"""Batches of 20,000 monthly series of 480 rows.

python -m benchmarks.speed.grids [SERIES]
"""

from __future__ import annotations

import sys

from benchmarks.harness import (
    ROOT,
    describe_machine,
    print_table,
    run_in,
)

MEASURE = """
import time, warnings, numpy as np, pandas as pd, gpu_npcp as npcp
from scipy.signal import lfilter
warnings.simplefilter("ignore")
months, x = np.arange(480), np.random.default_rng(0).standard_normal(({count}, 480))
x = lfilter([np.sqrt(1 - {coefficient} ** 2)], [1, -{coefficient}], x)
x[::100, 240:] += 2.5
x += {cycle} * np.sin(months * np.pi / 6) + {rise} * months / 480
x = pd.DataFrame(x.T, pd.date_range("1981", periods=480, freq="MS"))
npcp.batch_test(x.iloc[:, :300], rng=1, {options})
seconds = []
while sum(seconds) < 20 and len(seconds) < 3:
    began = time.perf_counter()
    npcp.batch_test(x, rng=1, {options})
    seconds.append(time.perf_counter() - began)
print(min(seconds))
"""
PLAIN = {"coefficient": 0, "cycle": 0, "rise": 0}
SEASONAL, CLIMATE = PLAIN | {"cycle": 5}, {"coefficient": 0.4, "cycle": 5, "rise": 2}
CALLS = {
    "auto=True": CLIMATE,
    'method="simulation", n_resamples=999': PLAIN,
    "season=12, n_resamples=1": SEASONAL,
    'season="auto", n_resamples=1': SEASONAL,
    'season=12, trend="linear", n_resamples=1': CLIMATE,
    'season="auto", trend="linear", n_resamples=1': CLIMATE,
}


def main(count: int = 20_000) -> None:
    print(describe_machine())
    rows = []
    for options, data in CALLS.items():
        seconds = float(run_in(ROOT, "-c", MEASURE.format(count=count, options=options, **data)))
        rows.append([f"`{options}`", f"{seconds:.1f} s"])
    print_table(["Options", "Time"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
