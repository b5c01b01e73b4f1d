"""`gpu-npcp doctor`: a report to paste into a bug report."""

from __future__ import annotations

import argparse
import itertools
import platform
import time
from importlib import metadata
from typing import Any

import numpy as np

from gpu_npcp._errors import BackendError
from gpu_npcp._maths.statistics import several_statistics
from gpu_npcp._procedures.info import backend_info
from gpu_npcp._procedures.single import change_point_test, compare_statistics
from gpu_npcp._results.text import format_table
from gpu_npcp._version import __version__

_PACKAGES = (
    "numpy",
    "scipy",
    "numba",
    "pandas",
    "cupy",
    "nvidia-cuda-nvrtc",
    "nvidia-cuda-runtime",
)
TIMED = [(200, "S_max", 9999), (200, "V_mean", 9999), (1000, "V_mean", 9999)]
"""Rows, statistic and replicates, each with two columns."""


def add_commands(commands: Any) -> None:
    parser = commands.add_parser(
        "doctor", help="say which backends work; on a GPU, check and time it"
    )
    parser.set_defaults(command=_run)


def _run(_: argparse.Namespace) -> int:
    print(f"gpu_npcp {__version__}, Python {platform.python_version()}, {platform.platform()}")
    installed = {(each.name or "").lower(): each.version for each in metadata.distributions()}
    shown = [
        f"{name} {installed[name]}" for name in sorted(installed) if name.startswith(_PACKAGES)
    ]
    print(", ".join(shown), info := backend_info(), sep="\n\n")
    if "cuda" not in info.available:
        print("\nNo GPU is usable, so no kernel was checked or timed.")
        return 0
    print("\nKernels against NumPy (the first time, they must be compiled):", flush=True)
    methods, dtypes = ("check", "hat", "permutation"), ("float32", "float64")
    if not all([_check(*case) for case in itertools.product(methods, dtypes)]):  # noqa: C419
        return 1
    cpu, rows = info.available[1], []
    for n, statistic, count in TIMED:
        gpu_time, cpu_time = (_seconds(n, statistic, count, name) for name in ("cuda", cpu))
        times = (
            f"{gpu_time * 1e3:.1f} ms",
            f"{cpu_time * 1e3:.1f} ms",
            f"{cpu_time / gpu_time:.1f}x",
        )
        rows.append([f"{statistic}, n = {n}, d = 2, N = {count}", *times])
    print("\nWhole calls, warm:", *format_table([["", "cuda", cpu, "GPU ahead"], *rows]), sep="\n")
    return 0


def _check(method: str, dtype: str) -> bool:
    x = np.random.default_rng(0).standard_normal((131, 2)).round(1)
    options: dict[str, Any] = {"method": method, "dtype": dtype, "n_resamples": 70, "rng": 0}
    names = [each.name for each in several_statistics(None, 2)] + ["omnibus"] * (method != "hat")
    try:
        ours, expected = (
            compare_statistics(x, names, backend=b, **options) for b in ("cuda", "numpy")
        )
    except (BackendError, MemoryError) as failure:
        print(f"  {method}, {dtype}: FAILED: {failure}")
        return False
    ratios = [ours[name].null_distribution / expected[name].null_distribution for name in ours]
    error = np.abs(np.array(ratios) - 1).max()
    passed = bool(error < (1e-4 if dtype == "float32" else 1e-9))
    print(f"  {method}, {dtype}: {'ok' if passed else 'FAILED'}, off by {error:.0e}", flush=True)
    return passed


def _seconds(n: int, statistic: str, count: int, backend: str) -> float:
    """A result is on the host, so the device has finished by the time a call returns."""
    x, times = np.random.default_rng(0).standard_normal((n, 2)), []
    for size in (32, count, count):
        began = time.perf_counter()
        change_point_test(x, statistic=statistic, n_resamples=size, backend=backend, progress=False)
        times.append(time.perf_counter() - began)
    return min(times[1:])
