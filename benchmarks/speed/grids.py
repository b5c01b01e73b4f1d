"""Batches of 20,000 monthly series of 480 rows, against the second release, in one run.

python -m benchmarks.speed.grids [SERIES]
"""

from __future__ import annotations

import sys

from benchmarks.harness import (
    ROOT,
    SECOND_RELEASE,
    checkout_of,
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
BEFORE_AUTO = 'season="auto", trend="linear", bandwidth="auto", n_resamples="auto"'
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
    with checkout_of(SECOND_RELEASE) as release:
        for options, data in CALLS.items():
            calls = (release, options.replace("auto=True", BEFORE_AUTO)), (ROOT, options)
            before, now = (
                float(run_in(checkout, "-c", MEASURE.format(count=count, options=given, **data)))
                for checkout, given in calls
            )
            rows.append([f"`{options}`", f"{before:.1f} s", f"{now:.1f} s", f"{before / now:.1f}x"])
    print_table(["Options", "Second release", "Now", "Faster by"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
