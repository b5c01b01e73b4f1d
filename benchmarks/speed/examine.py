"""The time of `examine`, beside the kernel search of ruptures, and as records grow."""

from __future__ import annotations

import functools
import statistics
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import ruptures

import gpu_npcp as npcp
from benchmarks.harness import describe_machine, print_table, time_once
from benchmarks.rates.simulated_records import correlated, dated, river

MOST_ROWS_FOR_RUPTURES = 10_000
"""Its time is quadratic."""


def steps(rng: np.random.Generator, n: int, count: int) -> np.ndarray:
    levels = (15 if count > 9 else 2) * np.cumsum(rng.choice([-1, 1], count + 1))
    return rng.normal(size=n) + levels[np.arange(n) * (count + 1) // n]


RECORDS: dict[str, Callable[[np.random.Generator], Any]] = {
    "50 years of daily flow": lambda rng: dated(river(rng, 18262)),
    "1,000 rows of 20 columns, no change": lambda rng: rng.normal(size=(1000, 20)),
    "The same, correlated, with a step in one": lambda rng: correlated(rng, 1000, 20, 0.5, 1)[0],
    **{
        f"{n:,} rows, {count or 'no'} steps": functools.partial(steps, n=n, count=count)
        for n, counts in ((1000, (0, 9)), (10_000, (9, 99, 999)), (100_000, (0, 9)))
        for count in counts
    },
}


def kernel_search(x: Any) -> None:
    values = np.asarray(x, float).reshape(len(x), -1)
    ruptures.KernelCPD("rbf").fit(values).predict(pen=np.log(len(x)))


def median_time(call: Callable[[Any], Any], record: Callable[[np.random.Generator], Any]) -> str:
    rng = np.random.default_rng(0)
    call(record(rng))
    times: list[float] = []
    while len(times) < 9 and sum(times) < 4:
        times.append(time_once(functools.partial(call, record(rng))))
    return f"{statistics.median(times):.2g} s"


def main() -> None:
    warnings.simplefilter("ignore")
    print(describe_machine())
    print_table(["Record", "`examine`", "ruptures"], [])
    for title, record in RECORDS.items():
        ours = median_time(functools.partial(npcp.examine, rng=0), record)
        is_short = len(record(np.random.default_rng(0))) <= MOST_ROWS_FOR_RUPTURES
        theirs = median_time(kernel_search, record) if is_short else ""
        print(f"| {title} | {ours} | {theirs} |", flush=True)


if __name__ == "__main__":
    main()
