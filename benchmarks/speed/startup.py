"""Times in a new process, peak memory, and the delay after Ctrl-C. Linux only."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.harness import ROOT, checkout_of, describe_machine, print_table, time_once

SETUP = "import numpy as np, gpu_npcp as npcp; rng = np.random.default_rng(0)\n"
PEAK = "\nprint(int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) // 1000)"
NILE = ["-m", "gpu_npcp", "test", "--example", "nile"]
LONG = {
    "n = 20,000, orthants": "npcp.change_point_test(rng.random((20_000, 2)), statistic='T_max', ",
    "n = 1,000,000, S_max": "npcp.change_point_test(rng.random(1_000_000), ",
}


def python(*arguments: str, checkout: Path = ROOT, **environment: str) -> str:
    command, env = [sys.executable, *arguments], os.environ | environment
    done = subprocess.run(
        command, cwd=checkout, env=env, capture_output=True, text=True, check=True
    )
    return done.stdout


def first_time(*arguments: str, checkout: Path = ROOT) -> float:
    with tempfile.TemporaryDirectory() as cache:
        return time_once(lambda: python(*arguments, checkout=checkout, NUMBA_CACHE_DIR=cache))


def nile_against_the_checkout_of() -> list[list[str]]:
    with checkout_of() as release:
        calls = {
            "first ever": (2, lambda at: first_time(*NILE, checkout=at)),
            "later": (7, lambda at: time_once(lambda: python(*NILE, checkout=at))),
        }
        for checkout in (release, ROOT):
            python(*NILE, checkout=checkout)
        rows = []
        for name, (rounds, call) in calls.items():
            turns = [(call(release), call(ROOT)) for _ in range(rounds)]
            old, new = map(min, zip(*turns, strict=True))
            rows.append(
                [f"The Nile command, {name}", f"{new:.2f} s, {new / old:.2f} of the first release"]
            )
    return rows


def delay_after_interrupt(call: str) -> float:
    code = (
        "import signal; signal.signal(2, "
        f"signal.default_int_handler)\n{SETUP}{call}n_resamples=10**6)"
    )
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.DEVNULL) as process:
        time.sleep(6)
        process.send_signal(signal.SIGINT)
        return time_once(process.wait)


def main() -> None:
    print(describe_machine())
    everything = SETUP + "npcp.compare_statistics(rng.random((2000, 2)), n_resamples=8)"
    seconds = {
        "`import gpu_npcp`": min(
            time_once(lambda: python("-c", "import gpu_npcp")) for _ in range(5)
        ),
        "A first call that compiles every algorithm": first_time("-c", everything),
    }
    rows = [[name, f"{value:.2f} s"] for name, value in seconds.items()]
    rows += nile_against_the_checkout_of()
    for name, call in LONG.items():
        rows.append(
            [
                f"Peak memory, {name}",
                python("-c", f"{SETUP}{call}n_resamples=128){PEAK}").strip() + " MB",
            ]
        )
        rows.append([f"From Ctrl-C to exit, {name}", f"{delay_after_interrupt(call):.2f} s"])
    print_table(["", "Measured"], rows)


if __name__ == "__main__":
    main()
