"""How much a GPU could gain on each everyday call. Needs no GPU, but g++ and a cuda extra.

Run it from the checkout's root as `python -m benchmarks.cuda.host_overhead [PATTERN]`.

Each call runs once on the emulator, which records the downloads and estimates the launches for a
T4. It then runs against `idle_cupy`, where the device takes no time and the host takes the same
path. The ceiling is the call's time on one Numba thread over that time of the host.
"""

from __future__ import annotations

import os
import re
import sys
import tempfile
import warnings
from functools import partial
from types import ModuleType
from typing import Any

from benchmarks.cuda import idle_cupy
from benchmarks.harness import best_times, describe_machine, print_table
from gpu_npcp._backends.cuda import launch
from gpu_npcp._backends.cuda.checked import CheckedCudaBackend
from gpu_npcp._cli.workloads import Workload, workloads
from tests import nvrtc, t4
from tests.emulator import fake_cupy


def use_as_cupy(module: ModuleType) -> None:
    sys.modules["cupy"] = module
    launch.forget()


def emulate(call: Workload) -> tuple[list[Any], float]:
    """Return the downloads of a call, and the estimated seconds of its kernels."""
    use_as_cupy(fake_cupy)
    machine, kernels = fake_cupy._reset(memory=15 << 30), []
    machine.before_launch = lambda each: kernels.append(t4.estimate(each).seconds)
    call("cuda")
    return machine.downloads, sum(kernels)


def measure(call: Workload, downloads: list[Any], kernel_seconds: float) -> list[str]:
    def replay() -> None:
        idle_cupy.recording[:] = downloads[::-1]
        idle_cupy.counts.clear()
        call("cuda")
        assert not idle_cupy.recording

    use_as_cupy(idle_cupy)
    whole, host = best_times({"whole": partial(call, "numba"), "host": replay}, rounds=3).values()
    counts = idle_cupy.counts
    return [
        *(f"{seconds * 1e3:,.1f} ms" for seconds in (whole, host)),
        f"{whole / host:.1f}",
        f"{kernel_seconds * 1e3:,.1f} ms",
        f"{counts['launches']:,}",
        f"{counts['synchronisations']:,}",
        f"{(counts['bytes up'] + counts['bytes down']) / 1e6:.2f} MB",
    ]


def main() -> None:
    os.environ["GPU_NPCP_THREADS"] = "1"
    print(describe_machine())
    nvrtc.bindings()
    warnings.simplefilter("ignore")
    # The self-check runs once in a process, and is no part of what is measured.
    CheckedCudaBackend._trust = CheckedCudaBackend.probe = lambda *_, **__: None
    wanted = sys.argv[1] if sys.argv[1:] else ""
    with tempfile.TemporaryDirectory() as folder:
        os.environ["CUPY_CACHE_DIR"] = folder
        chosen = {title: call for title, call in workloads().items() if re.search(wanted, title)}
        emulated = {}
        for title, call in chosen.items():
            print(f"Emulating: {title}", flush=True)
            emulated[title] = emulate(call)
        print("Timing, for which the machine must be quiet", flush=True)
        rows = [[title, *measure(call, *emulated[title])] for title, call in chosen.items()]
    header = ["Call", "One thread", "Host's share", "Ceiling", "T4 kernels, estimated"]
    print_table([*header, "Launches", "Waits", "Copied"], rows)


if __name__ == "__main__":
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":  # NumPy reads it when it is imported
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        os.execv(sys.executable, sys.orig_argv)
    main()
