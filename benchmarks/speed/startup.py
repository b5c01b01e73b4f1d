"""Times in a new process, peak memory, and the delay after Ctrl-C. Linux only."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import tempfile
import time

from benchmarks.harness import ROOT, describe_machine, print_table, time_once

SETUP = "import numpy as np, gpu_npcp as npcp; rng = np.random.default_rng(0)\n"
PEAK = "\nprint(int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) // 1000)"
NILE = ["-m", "gpu_npcp", "test", "--example", "nile"]
LONG = {
    "n = 20,000, orthants": "npcp.change_point_test(rng.random((20_000, 2)), statistic='T_max', ",
    "n = 1,000,000, S_max": "npcp.change_point_test(rng.random(1_000_000), ",
}


def python(*arguments: str, **environment: str) -> str:
    command, env = [sys.executable, *arguments], os.environ | environment
    done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True, check=True)
    return done.stdout


def first_time(*arguments: str) -> float:
    with tempfile.TemporaryDirectory() as cache:
        return time_once(lambda: python(*arguments, NUMBA_CACHE_DIR=cache))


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
        "The Nile command, first ever": first_time(*NILE),
        "The Nile command, later": min(time_once(lambda: python(*NILE)) for _ in range(7)),
    }
    rows = [[name, f"{value:.2f} s"] for name, value in seconds.items()]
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
