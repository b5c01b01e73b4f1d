"""The GPU against the CPU and the baseline, wherever a GPU is present."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import gpu_npcp as npcp
from benchmarks.harness import best_times, describe_machine, print_table
from benchmarks.speed.against_baseline import HALF_SPACES, ORTHANTS, N, run_baseline
from gpu_npcp._backends.cuda.launch import synchronize


def on_gpu(call: Callable[..., Any]) -> None:
    call(backend="cuda")
    synchronize()


def main() -> None:
    info = npcp.backend_info()
    if "cuda" not in info.available:
        sys.exit(f"No GPU to time: {info.details['cuda']}")
    print(describe_machine(), info.details["cuda"], sep="\n")
    rng, rows = np.random.default_rng(0), []
    work = {"10,000 series of n = 100": (partial(npcp.batch_test, rng.random((10_000, 100))), None)}
    for n, m in ((200, 0), (1000, 0), (200, 8), (1000, 8)):
        x = rng.standard_normal((n, 2))
        call = partial(npcp.compare_statistics, x, HALF_SPACES if m else ORTHANTS)
        work[f"n = {n:,}, {f'{m} directions' if m else 'orthants'}"] = (
            call,
            partial(run_baseline, x, m),
        )
    for title, (call, baseline) in work.items():
        call = partial(call, n_resamples=N, rng=0, progress=False)
        calls = {"cuda": partial(on_gpu, call), "numba": partial(call, backend="numba")}
        times = best_times(calls | ({"baseline": baseline} if baseline else {}), rounds=2)
        ratios = [
            f"{times[name] / times['cuda']:.1f}x" if name in times else ""
            for name in ("numba", "baseline")
        ]
        rows.append([title, f"{times['cuda'] * 1e3:.1f} ms", *ratios])
    print_table(["Work, N = 1,000", "`cuda`", "Ahead of `numba`", "Ahead of the baseline"], rows)


if __name__ == "__main__":
    main()
