"""The accuracy of `find_change_points`: 2,000 seeded runs each, at the 5% level.

To save time each run has 199 replicates, where the default is 9,999. An argument keeps only
the cases whose title holds it.
"""

from __future__ import annotations

import multiprocessing
import os
import sys
import warnings
from collections.abc import Sequence

import numpy as np

import gpu_npcp as npcp
from benchmarks.harness import print_table

RUNS = 2000
ROWS = np.arange(400)
THREE, EXCURSION = [100, 200, 300], [180, 220]
CASES = {
    # the signal, its changes, the columns, the AR(1) coefficient of the noise, the bandwidth
    "No change, n = 200": (np.zeros(200), [], 1, 0, 1),
    "No change, n = 200, d = 3": (np.zeros(200), [], 3, 0, 1),
    "No change, n = 200, AR(1) 0.5, `auto`": (np.zeros(200), [], 1, 0.5, "auto"),
    "No change, n = 200, AR(1) 0.9, `auto`": (np.zeros(200), [], 1, 0.9, "auto"),
    "Three shifts of 1.5 sd, up and down": (1.5 * (ROWS // 100 % 2), THREE, 1, 0, 1),
    "Three shifts of 1.5 sd, all upward": (1.5 * (ROWS // 100), THREE, 1, 0, 1),
    "Three shifts of 1.5 sd, up and down, `auto`": (1.5 * (ROWS // 100 % 2), THREE, 1, 0, "auto"),
    "The same in AR(1) 0.5 noise, `auto`": (1.5 * (ROWS // 100 % 2), THREE, 1, 0.5, "auto"),
    "An excursion of 2 sd over 40 rows": (2.0 * (ROWS >= 180) * (ROWS < 220), EXCURSION, 1, 0, 1),
    "The same with `auto`": (2.0 * (ROWS >= 180) * (ROWS < 220), EXCURSION, 1, 0, "auto"),
}


def is_right(found: Sequence[int], truth: Sequence[int]) -> bool:
    """Exactly the true changes, each within 10 rows."""
    return len(found) == len(truth) and all(abs(np.subtract(found, truth)) <= 10)


def one_run(title: str, run: int) -> bool:
    warnings.simplefilter("ignore", npcp.DependenceWarning)
    signal, truth, d, phi, bandwidth = CASES[title]
    x = signal[:, None] + npcp.AR1(phi, d=d)(np.random.default_rng([run, 1]), len(signal))
    found = npcp.find_change_points(x, n_resamples=199, bandwidth=bandwidth, rng=run)
    return is_right(found.change_points, truth)


def main(word: str = "") -> None:
    titles = [title for title in CASES if word in title]
    os.environ["GPU_NPCP_THREADS"] = "1"  # small tests go faster side by side
    with multiprocessing.get_context("spawn").Pool() as pool:
        right = [
            np.mean(pool.starmap(one_run, [(title, run) for run in range(RUNS)]))
            for title in titles
        ]
    rows = [[title, f"{100 * share:.1f}"] for title, share in zip(titles, right, strict=True)]
    print_table(["Series", "Exactly right (%)"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
