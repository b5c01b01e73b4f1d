"""`gpu-npcp doctor`: a report to paste into a bug report."""

from __future__ import annotations

import argparse
import platform
import time
import warnings
from importlib import metadata
from typing import Any

import numpy as np

from gpu_npcp import _backends
from gpu_npcp._arrays import Array
from gpu_npcp._backends.cuda.faults import DISAGREES
from gpu_npcp._cli.workloads import SINGLE_TESTS, Workload, workloads
from gpu_npcp._errors import BackendError, NpcpWarning
from gpu_npcp._procedures.info import backend_info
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
_MOST_DIFFERENCE = 0.005
"""In a p-value or a rate. Rounding can move a replicate or two past the statistic, and no more."""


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
    print("```text")  # so that it keeps its columns in a bug report
    try:
        faults = _report(scale)
    finally:
        print("```")
    return int(bool(faults))


def _report(scale: float | None) -> list[str]:
    """Print the report, and return what went wrong."""
    print(f"gpu_npcp {__version__}, Python {platform.python_version()}, {platform.platform()}")
    installed = {(each.name or "").lower(): each.version for each in metadata.distributions()}
    shown = [
        f"{name} {installed[name]}" for name in sorted(installed) if name.startswith(_PACKAGES)
    ]
    info = backend_info()
    print(", ".join(shown), info, sep="\n\n")
    has_gpu = "cuda" in info.available
    found = _backends.availability("cuda")
    if has_gpu or DISAGREES in found.detail:
        print("\nKernels against NumPy (the first time, they must be compiled):", flush=True)
        faults = _check_kernels()
    else:
        print("\nNo GPU is usable, so no kernel was checked or timed.")
        faults = []
    if (has_gpu or scale) and not faults:
        faults = _time(list(info.available[: 1 + has_gpu]), scale)
    if faults:
        print("\nFAILED:", *(f"  {each}" for each in faults), sep="\n")
        print('Do not trust this GPU: choose backend="numba". Please send us this report.')
    elif has_gpu:
        print("\nThe GPU agrees with the CPU.")
    return faults


def _check_kernels() -> list[str]:
    from gpu_npcp._backends.cuda import faults, launch, programs, trials

    failures = []
    worst: dict[float, list[float]] = {}
    for trial in trials.every_trial():
        try:
            with faults.translated():
                error = trial.error((*trials.ROUNDS, trials.FULL_BLOCKS))
        except (BackendError, MemoryError) as failure:
            failures.append(f"{trial.title}: {failure}")
            break  # after most errors the device is lost
        worst.setdefault(trial.tolerance, []).append(error)
        if not error <= trial.tolerance:
            failures.append(f"{trial.title}: off by {error:.0e}")
    rows = [["Trials", "Allowed error", "Largest error"]]
    for tolerance, errors in sorted(worst.items()):
        rows.append([str(len(errors)), f"{tolerance:g}", f"{np.max(errors):.1g}"])
    every_kernel = {name for names in programs.KERNELS.values() for name in names}
    missed = sorted(every_kernel - launch.launched())
    print(*format_table(rows), sep="\n")
    print(f"  They launched {len(every_kernel) - len(missed)} of {len(every_kernel)} kernels.")
    return failures + ([f"never launched: {', '.join(missed)}"] if missed else [])


def _time(backends: list[str], scale: float | None) -> list[str]:
    """With no scale, time only the single tests. Return the calls whose results differ."""
    faults = []
    calls = workloads(scale or 1)
    warming = workloads(0)
    rows = [["", *backends] + ["GPU ahead", "Largest difference in p"] * (len(backends) - 1)]
    for title in list(calls)[: None if scale else SINGLE_TESTS]:
        try:
            found = [_seconds(warming[title], calls[title], each) for each in backends]
        except (BackendError, MemoryError) as failure:
            faults.append(f"{title}: {failure}")
            break
        rows.append([title, *(f"{seconds * 1e3:,.1f} ms" for seconds, _ in found)])
        if len(found) > 1:
            (on_gpu, ours), (on_cpu, theirs) = found
            alike = ours.shape == theirs.shape
            difference = np.abs(ours - theirs).max(initial=0) if alike else np.inf
            rows[-1] += [
                f"{on_cpu / on_gpu:.1f}x",
                f"{difference:.2g}" if alike else "other changes",
            ]
            if not difference <= _MOST_DIFFERENCE:
                faults.append(f"{title}: the results differ ({rows[-1][-1]})")
    print("\nWhole calls, warm:", *format_table(rows), sep="\n")
    return faults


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
