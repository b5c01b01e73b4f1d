"""`gpu-npcp doctor`: a report to paste into a bug report."""

from __future__ import annotations

import argparse
import itertools
import platform
import time
import warnings
from importlib import metadata
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._cli.workloads import SINGLE_TESTS, Workload, workloads
from gpu_npcp._errors import BackendError, NpcpWarning
from gpu_npcp._procedures.info import backend_info
from gpu_npcp._procedures.one_series import compare_statistics
from gpu_npcp._results.words.printing import format_table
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
_CHECKED_ROWS = 300
"""With eight directions, their sweeps take two launches."""


def add_commands(commands: Any) -> None:
    parser = commands.add_parser(
        "doctor", help="say which backends work; on a GPU, check and time it"
    )
    parser.add_argument(
        "--benchmark",
        nargs="?",
        const=1.0,
        default=None,
        type=float,
        metavar="SCALE",
        help="time every kind of call, with SCALE times the usual replicates or series (1)",
    )
    parser.set_defaults(command=_run)


def _run(arguments: argparse.Namespace) -> int:
    scale = arguments.benchmark
    if scale is not None and not 0 < scale <= 1000:
        raise ValueError(f"--benchmark must be above 0 and at most 1,000; got {scale:g}")
    print(f"gpu_npcp {__version__}, Python {platform.python_version()}, {platform.platform()}")
    installed = {(each.name or "").lower(): each.version for each in metadata.distributions()}
    shown = [
        f"{name} {installed[name]}" for name in sorted(installed) if name.startswith(_PACKAGES)
    ]
    info = backend_info()
    print(", ".join(shown), info, sep="\n\n")
    has_gpu = "cuda" in info.available
    if has_gpu:
        print("\nKernels against NumPy (the first time, they must be compiled):", flush=True)
        cases = itertools.product(("check", "hat", "permutation"), ("float32", "float64"))
        if not all([_check(*case) for case in cases]):  # noqa: C419
            return 1
    else:
        print("\nNo GPU is usable, so no kernel was checked or timed.")
    if has_gpu or scale:
        _time(list(info.available[: 1 + has_gpu]), scale)
    return 0


def _check(method: str, dtype: str) -> bool:
    x = np.random.default_rng(0).standard_normal((_CHECKED_ROWS, 2)).round(1)
    options: dict[str, Any] = {"method": method, "dtype": dtype, "n_resamples": 35, "rng": 0}
    squares = ["S_max", "U_mean"]
    peaks = ["T_max", "V_mean"]
    features = ["kendall", "spearman", "copula"] if method == "hat" else ["omnibus"]
    ratios = []
    # Each choice of reductions has a kernel of its own.
    for rows, names in ((x, squares), (x, peaks), (x, squares + peaks), (x[:70], features)):
        try:
            ours, expected = (
                compare_statistics(rows, names, backend=each, **options)
                for each in ("cuda", "numpy")
            )
        except (BackendError, MemoryError) as failure:
            print(f"  {method}, {dtype}: FAILED: {failure}")
            return False
        ratios += [ours[each].null_distribution / expected[each].null_distribution for each in ours]
    error = np.abs(np.array(ratios) - 1).max()
    passed = bool(error < (1e-4 if dtype == "float32" else 1e-9))
    print(f"  {method}, {dtype}: {'ok' if passed else 'FAILED'}, off by {error:.0e}", flush=True)
    return passed


def _time(backends: list[str], scale: float | None) -> None:
    """With no scale, time only the single tests."""
    calls = workloads(scale or 1)
    warming = workloads(0)
    rows = [["", *backends] + ["GPU ahead", "Largest difference in p"] * (len(backends) - 1)]
    for title in list(calls)[: None if scale else SINGLE_TESTS]:
        found = [_seconds(warming[title], calls[title], each) for each in backends]
        rows.append([title, *(f"{seconds * 1e3:,.1f} ms" for seconds, _ in found)])
        if len(found) > 1:
            (on_gpu, ours), (on_cpu, theirs) = found
            alike = ours.shape == theirs.shape
            difference = f"{np.abs(ours - theirs).max(initial=0):.2g}" if alike else "other changes"
            rows[-1] += [f"{on_cpu / on_gpu:.1f}x", difference]
    print("\nWhole calls, warm:", *format_table(rows), sep="\n")


def _seconds(warming: Workload, call: Workload, backend: str) -> tuple[float, Array]:
    """A result is on the host, so the device has finished by the time a call returns."""
    times = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NpcpWarning)  # they are about the made-up data
        for each in (warming, call, call):
            began = time.perf_counter()
            pvalues = each(backend)
            times.append(time.perf_counter() - began)
    return min(times[1:]), pvalues
