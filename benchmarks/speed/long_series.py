"""Long series against the dense sweep, at N = 1,000. Draws docs/images/long_series.png."""

from __future__ import annotations

import functools

import numpy as np
from matplotlib import pyplot as plt

import gpu_npcp as npcp
from benchmarks.harness import ROOT, describe_machine, print_table, time_once
from benchmarks.speed.crossovers import DENSE, thresholds

N = 1000
SIZES = [1000, 3000, 10_000, 30_000, 100_000]


def seconds(n: int, statistic: str, count: int, method: str = "check") -> float:
    """Time `count` replicates and scale to N. The work that does not grow with N is not scaled."""
    x = np.random.default_rng(0).standard_normal((n, 2 if statistic[0] == "V" else 1))
    options = {"statistic": statistic, "method": method, "backend": "numba", "progress": False}
    call = functools.partial(npcp.change_point_test, **options)
    call(x[:2000], n_resamples=1)
    if count == N:
        return min(time_once(lambda: call(x, n_resamples=N)) for _ in range(1 + 2 * (n < 30_000)))
    few, more = (
        time_once(functools.partial(call, x, n_resamples=each)) for each in (count, 2 * count)
    )
    return few + (more - few) * (N - count) / count


@functools.cache
def fast(n: int, statistic: str, method: str = "check") -> float:
    return seconds(n, statistic, N, method)


@functools.cache
def dense(n: int, statistic: str) -> float:
    with thresholds("check", DENSE):
        return seconds(n, statistic, N if n <= 3000 else 64 if n <= 30_000 else 32)


def main() -> None:
    print(describe_machine())
    rows = []
    for statistic, n in (("S_max", 100_000), ("T_mean", 100_000), ("V_mean", 20_000)):
        ours = fast(n, statistic)
        growth = f"{ours / fast(10_000, statistic):.0f}x" if n == 100_000 else ""
        times = [f"{each:.1f} s" for each in (dense(n, statistic), ours)]
        ahead, permuted = (
            f"{dense(n, statistic) / ours:.0f}x",
            f"{fast(n, statistic, 'permutation'):.1f} s",
        )
        rows.append([f"{statistic}, n = {n:,}", *times, ahead, growth, permuted])
    print_table(["Work", "Dense", "Chosen", "Ahead", "Growth from n = 10,000", "Permutation"], rows)
    print(f"S_max, n = 1,000,000: {fast(1_000_000, 'S_max'):.0f} s")

    figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
    for statistic, name, colour in (("S_max", "tree", "#0072B2"), ("T_mean", "pruning", "#D55E00")):
        sizes = SIZES + ([1_000_000] if statistic == "S_max" else [])
        ax.loglog(
            SIZES,
            [dense(n, statistic) for n in SIZES],
            ".--",
            color=colour,
            label=f"{statistic}, dense",
        )
        ax.loglog(
            sizes,
            [fast(n, statistic) for n in sizes],
            "o-",
            color=colour,
            label=f"{statistic}, {name}",
        )
    ax.set(xlabel="rows", ylabel="seconds for 1,000 replicates")
    ax.legend(frameon=False)
    figure.savefig(ROOT / "docs/images/long_series.png", dpi=110)


if __name__ == "__main__":
    main()
