"""Times calls in a process of their own, which has the package of any checkout."""

from __future__ import annotations

import contextlib
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

SERVER = """
import sys, time, warnings
import numpy as np, pandas as pd, gpu_npcp as npcp
warnings.simplefilter("ignore")
warnings.simplefilter("error", npcp.BackendWarning)

def data(n, d, shift=0):
    later = np.arange(n)[:, None] >= n // 2
    return np.random.default_rng(0).standard_normal((n, d)) + shift * later

def jumps(count):
    x = data(100, count).T.copy()
    x[:12, 50:] += 5
    return x

def grid(count, rise):
    months = np.arange(480)[:, None]
    x = data(480, count) + 5 * np.sin(months * np.pi / 6) + rise * months / 480
    return pd.DataFrame(x, pd.date_range("1981", periods=480, freq="MS"))

for line in sys.stdin:
    call, best, spent = eval(line), float("inf"), 0.0
    while spent < 0.3:
        began = time.perf_counter()
        call()
        spent += (seconds := time.perf_counter() - began)
        best = min(best, seconds)
    print(best, flush=True)
"""


@contextlib.contextmanager
def server(checkout: Path) -> Iterator[Callable[[str], float]]:
    """Yield what times a call in a process that has the package of a checkout."""
    command, environment = (
        [sys.executable, "-c", SERVER],
        os.environ | {"PYTHONPATH": str(checkout)},
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=checkout, env=environment, text=True, **pipes) as process:

        def seconds(call: str) -> float:
            print(call, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield seconds


def shown(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"
