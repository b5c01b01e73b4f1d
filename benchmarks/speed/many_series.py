"""10,000 series of n = 100 with S_max and N = 1,000, against the baseline in a loop."""

from __future__ import annotations

import tracemalloc

import numpy as np

import gpu_npcp as npcp
from benchmarks.harness import best_times, describe_machine
from benchmarks.speed import baseline

LOOPED = 100
"""The baseline is timed on so many series, and scaled."""


def main() -> None:
    print(describe_machine())
    series = np.random.default_rng(0).standard_normal((10_000, 100))

    def ours() -> None:
        npcp.batch_test(series, n_resamples=1000, rng=0, backend="numba", progress=False)

    def looped() -> None:
        for x in series[:LOOPED]:
            baseline.check_pvalues(baseline.orthant_indicators(x[:, None]), 1000)

    times = best_times({"ours": ours, "baseline": looped}, rounds=2)
    whole = times["baseline"] * len(series) / LOOPED
    print(f"baseline {whole:.0f} s, batch_test {times['ours']:.1f} s: {whole / times['ours']:.0f}x")
    tracemalloc.start()
    ours()
    print(f"peak working memory {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
