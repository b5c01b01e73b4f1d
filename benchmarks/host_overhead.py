"""What the host spends around the CUDA kernels, against the first release. Needs no GPU.

Each checkout runs the calls once on its own emulator, which records the downloads. It then runs
them against `shapes_only`, where the device takes no time and the host takes the same path.
"""

from __future__ import annotations

import json
import os
import pickle
import sys
import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import shapes_only
from scipy import stats
from timing import ROOT, checkout_of, describe_machine, print_table, run_in, time_once

COUNTED = ("launches", "synchronisations", "uploads", "bytes up", "bytes down")


def calls() -> dict[str, tuple[int, Callable[[], Any]]]:
    """Return each call with the number of samples that it tests."""
    import gpu_npcp as npcp

    rng, fixed = np.random.default_rng(0), {"n_resamples": 999, "rng": 0, "backend": "cuda"}
    shift = npcp.Scenario(100, stats.norm(), stats.norm(0.5))
    copulas = npcp.Scenario(50, npcp.Copula("clayton", 0.1), npcp.Copula("clayton", 0.5))
    series = rng.standard_normal((500, 100))
    steps = rng.standard_normal(1000) + 1.5 * (np.arange(1000) // 250 % 2)
    return {
        "Power study, n = 100, d = 1": (1000, lambda: npcp.power_study(shift, **fixed)),
        "Power study, n = 50, d = 2": (1000, lambda: npcp.power_study(copulas, **fixed)),
        "Batch of 500 series, n = 100": (500, lambda: npcp.batch_test(series, **fixed)),
        "Segmentation, n = 1,000": (1, lambda: npcp.find_change_points(steps, **fixed)),
        "One test, n = 100": (1, lambda: npcp.change_point_test(series[0], **fixed)),
    }


def record(path: Path) -> None:
    from tests.emulator import fake_cupy

    sys.modules["cupy"], recordings = fake_cupy, {}
    machine = fake_cupy._reset(memory=15 << 30)
    for name, (_, call) in calls().items():
        machine.downloads.clear()
        call()
        recordings[name] = machine.downloads[::-1]
    path.write_bytes(pickle.dumps(recordings))


def replay(path: Path) -> None:
    sys.modules["cupy"], recordings, found = shapes_only, pickle.loads(path.read_bytes()), {}
    for name, (samples, call) in calls().items():
        times = []
        for _ in range(7):
            shapes_only.recording[:] = recordings[name]
            shapes_only.counts.clear()
            times.append(time_once(call) / samples)
            assert not shapes_only.recording
        found[name] = {"seconds": min(times), **shapes_only.counts}
    print(json.dumps(found))


def without_self_check() -> None:
    """It runs once in a process, and is no part of what is measured."""
    from gpu_npcp._backends.cuda.checked import CheckedCudaBackend

    CheckedCudaBackend._trust = CheckedCudaBackend.probe = lambda *_, **__: None
    warnings.simplefilter("ignore")


def main() -> None:
    print(describe_machine())
    with checkout_of() as release, tempfile.TemporaryDirectory() as folder:
        os.environ["CUPY_CACHE_DIR"] = folder
        sides = [(release, f"{folder}/before"), (ROOT, f"{folder}/now")]
        with ThreadPoolExecutor() as pool:
            list(pool.map(lambda side: run_in(side[0], __file__, "record", side[1]), sides))
        rounds = [
            [json.loads(run_in(checkout, __file__, "replay", path)) for checkout, path in sides]
            for _ in range(3)
        ]
    rows = []
    for name in rounds[0][0]:
        before, now = (min(each[side][name]["seconds"] for each in rounds) for side in (0, 1))
        row = [name, f"{before * 1e6:,.0f} to {now * 1e6:,.0f}", f"{before / now:.1f}x"]
        rows.append(
            row + [" to ".join(f"{each[name][key]:,}" for each in rounds[0]) for key in COUNTED]
        )
    print_table(["N = 999", "Host µs a sample", "Less by", *map(str.capitalize, COUNTED)], rows)


if __name__ == "__main__":
    if len(sys.argv) == 1:
        main()
    else:
        without_self_check()
        {"record": record, "replay": replay}[sys.argv[1]](Path(sys.argv[2]))
