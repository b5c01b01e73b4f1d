"""The whole warm public call against the baseline: N = 1,000, four statistics."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numba
import numpy as np

import gpu_npcp as npcp
from benchmarks.harness import best_times, describe_machine, print_table
from benchmarks.speed import baseline
from gpu_npcp._backends.numba_cpu.vector import LANES, fma, load, store
from gpu_npcp._backends.threads import thread_count
from gpu_npcp._maths.directions import spread_directions

N = 1000
ORTHANTS = ["S_max", "S_mean", "T_max", "T_mean"]
HALF_SPACES = ["U_max", "U_mean", "V_max", "V_mean"]
WORK = [(200, 0), (1000, 0), (200, 8)]
_WIDE, _NARROW = 8 * LANES, 4 * LANES
_CHAINS = _WIDE + _NARROW


@numba.njit(nogil=True)
def _multiply_add(values: np.ndarray, steps: int) -> None:
    """Twelve independent registers hide the latency of the instruction."""
    wide, narrow = load(values, (0,), _WIDE), load(values, (_WIDE,), _NARROW)
    for _ in range(steps):
        wide, narrow = fma(wide, values[0], values[1]), fma(narrow, values[0], values[1])
    store(values, (0,), wide)
    store(values, (_WIDE,), narrow)


def fma_peak() -> float:
    """Return the float32 fused multiply-adds a second of all threads together."""
    steps, threads = 20_000_000, thread_count()
    buffers = [np.full(_CHAINS, 0.5, np.float32) for _ in range(threads)]
    with ThreadPoolExecutor(threads) as pool:
        times = best_times({"": lambda: list(pool.map(_multiply_add, buffers, [steps] * threads))})
    return threads * steps * _CHAINS / times[""]


def run_baseline(x: np.ndarray, m: int) -> None:
    if m:
        baseline.check_pvalues(baseline.half_space_indicators(x, spread_directions(2, m)), N)
    else:
        baseline.check_pvalues(baseline.orthant_indicators(x), N)


def main() -> None:
    print(describe_machine())
    print(f"FMA peak: {fma_peak() / 1e9:.0f} G/s")
    rows = []
    for n, m in WORK:
        x = np.random.default_rng(0).standard_normal((n, 2))
        names = HALF_SPACES if m else ORTHANTS
        ours = partial(npcp.compare_statistics, x, names, n_resamples=N, rng=0, progress=False)
        times = best_times(
            {
                "baseline": partial(run_baseline, x, m),
                "numba": partial(ours, backend="numba"),
                "numpy": partial(ours, backend="numpy"),
                "hat": partial(ours, backend="numba", method="hat"),
                "permutation": partial(ours, backend="numba", method="permutation"),
            },
            rounds=8,
        )
        check = times["numba"]
        rows.append(
            [
                f"n = {n:,}, d = 2, " + (f"{m} directions" if m else "orthants"),
                f"{times['baseline'] * 1e3:.0f} ms",
                f"{check * 1e3:.1f} ms",
                f"{times['baseline'] / check:.0f}x",
                f"{times['baseline'] / times['numpy']:.1f}x",
                f"{n * n * max(m, 1) * N / check / 1e9:.0f}",
                f"{times['hat'] / check:.2f}",
                f"{times['permutation'] / check:.2f}",
            ]
        )
    header = ["Work", "Baseline", "`numba`", "`numba` ahead", "`numpy` ahead", "G cells/s"]
    print_table([*header, "hat / check", "permutation / check"], rows)


if __name__ == "__main__":
    main()
