"""What the benchmarks share."""

from __future__ import annotations

import contextlib
import io
import os
import platform
import re
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent
THIRD_RELEASE = "75626bc"


@contextlib.contextmanager
def checkout_of(commit: str) -> Iterator[Path]:
    """Yield a checkout of a release, taken from git."""
    command = ["git", "archive", commit]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    with (
        tempfile.TemporaryDirectory() as folder,
        tarfile.open(fileobj=io.BytesIO(archive)) as files,
    ):
        files.extractall(folder, filter="data")
        yield Path(folder)


def run_in(checkout: Path, *arguments: str) -> str:
    """Run Python with the package of a checkout, and return what it printed."""
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    command = [sys.executable, *arguments]
    return subprocess.run(
        command, cwd=checkout, env=environment, stdout=subprocess.PIPE, text=True, check=True
    ).stdout


def best_times(calls: Mapping[str, Callable[[], Any]], rounds: int = 5) -> dict[str, float]:
    """Warm each call, then run them in turn and keep each one's shortest time in seconds.

    Taking turns lets a drift in the machine's speed affect all alike.
    """
    best = dict.fromkeys(calls, float("inf"))
    for call in calls.values():
        call()
    for _ in range(rounds):
        for name, call in calls.items():
            spent = 0.0
            while spent < 0.1:
                seconds = time_once(call)
                spent += seconds
                best[name] = min(best[name], seconds)
    return best


def time_once(call: Callable[[], Any]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def describe_machine() -> str:
    import numba
    import numpy

    from gpu_npcp._backends.numba_cpu.vector import LANES
    from gpu_npcp._backends.threads import thread_count

    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(": ")[1] for line in lines if line.startswith("model name")]
    return (
        f"{names[0] if names else platform.processor()}, {thread_count()} threads, "
        f"{LANES * 32}-bit vectors; Python {platform.python_version()}, "
        f"NumPy {numpy.__version__}, Numba {numba.__version__}"
    )


def print_tables(tables: Sequence[Callable[..., None]], pattern: str, *arguments: Any) -> None:
    """Call each of the functions whose name matches the pattern."""
    for table in tables:
        if re.search(pattern, table.__name__):
            table(*arguments)


def print_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    print()
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
