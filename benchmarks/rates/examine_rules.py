"""What each rule of `examine`'s search is worth: the rates with it, and with it switched off.

A rule is tried on the records that it is for, with the same seeds each way.

python -m benchmarks.rates.examine_rules [RUNS [PATTERN]]
"""

from __future__ import annotations

import re
import sys
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.harness import print_table
from benchmarks.rates.examine import one_run, workers
from gpu_npcp._examination import columns, outliers, outline, run, signals, tuning

CAUCHY, STEPS = "Three in 400: Mean, 2 in Cauchy noise", "Three in 400: Mean, 1 sd"
_SCALE = columns.choose_scale
RULES: dict[str, tuple[Any, str, Any, str]] = {
    "Replacing outliers": (
        signals,
        "tamed",
        lambda x, *_: (x, False),
        "None: one outlier of 50 sd",
    ),
    "Huber values for long tails": (
        signals,
        "tamed",
        lambda x, *_: (outliers.cleaned(x), False),
        CAUCHY,
    ),
    "Only clipping tied values": (
        signals,
        "tamed",
        lambda x, size, _: outliers.tamed(x, size),
        "none: 40 years of rain",
    ),
    "Steps as the rivals of a cycle": (columns, "FEW_CYCLES", 0, "a step in two years of days"),
    "Averaging weather": (run, "is_weather", lambda *_: False, "none: skewed winters"),
    "Lines with several bends": (outline.Outliner, "bent", [], "three bends"),
    "Roots and logarithms": (
        *(columns, "choose_scale", lambda x, _, *rest: _SCALE(x, False, *rest)),
        "none: growth, noise in proportion",
    ),
    "Fitting cycles seen less than twice": (tuning, "FEWEST_CYCLES", 2, "none: 18 months of days"),
    "Allowing for seasons with no variation": (tuning, "TIED", 1, "None: frost days, falling"),
    "Polynomial trends": (tuning, "HIGHEST_DEGREE", 2, "none: growth, even noise"),
    "Noise with a long memory": (tuning, "MEMORIES", (), "none: long memory 0.85"),
    "The penalty for long memory": (tuning, "SLOW_PENALTY", 0, STEPS),
    "The penalty for crowded changes": (tuning, "CROWDING", 0, "a smooth peak"),
    "The penalty for leaving variation to the noise": (
        tuning,
        "WANDER_PENALTY",
        0,
        "A rise over ten rows, AR(1) 0.8",
    ),
    "The floor in that penalty": (tuning, "WANDER_FLOOR", 1e-9, "a smooth peak"),
    "The penalty for jumps against the slope": (tuning, "SAWTOOTH_PENALTY", 0, STEPS),
    "Waiving it for large jumps": (tuning, "SLIGHT", 1e9, "a drop against warming"),
    "The penalty for a change of slope": (
        tuning,
        "BEND_PENALTY",
        0,
        "None: a random walk with noise of 2 steps",
    ),
    "The penalty for a change of spread or the like": (tuning, "FEATURE_PENALTY", 0, "none: GARCH"),
    "The margin subtracted from the test statistic": (
        tuning,
        "CAUTION",
        0,
        "a station and its neighbours",
    ),
    "Comparing each column with the others": (
        run,
        "contrasts",
        lambda *_: [],
        "a station and its neighbours",
    ),
    "Averaging rows": (run, "coarser", lambda *_: [], "none: wind about north"),
}
"""From each rule to where it is, what switches it off, and the record."""


def right(rule: str, is_on: bool, seed: int) -> float:
    module, name, off, title = RULES[rule]
    with mock.patch.object(module, name, getattr(module, name) if is_on else off):
        return one_run(title, seed)[0]


def main(runs: int = 100, pattern: str = "") -> None:
    print_table(["Rule", "Record", "Right (%)", "Without it (%)"], [])
    with workers() as pool:
        for rule in filter(re.compile(pattern).search, RULES):
            jobs = [(rule, is_on, seed) for is_on in (True, False) for seed in range(int(runs))]
            on, off = 100 * np.reshape(pool.starmap(right, jobs), (2, -1)).mean(axis=1)
            print(f"| {rule} | {RULES[rule][3]} | {on:.1f} | {off:.1f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
