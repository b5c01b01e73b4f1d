"""Where the other algorithms overtake the dense sweep: the source of the thresholds in `routes`."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from functools import partial
from unittest import mock

import numpy as np

import gpu_npcp as npcp
from benchmarks.harness import best_times, describe_machine, print_table
from gpu_npcp._backends.numba_cpu import routes

NEVER = math.inf
DENSE = (NEVER, NEVER, NEVER)
CASES = {
    "tree, alone": (["U_max"], (0, 0, NEVER)),
    "tree, beside dense peaks": (["U_max", "V_max"], (0, 0, NEVER)),
    "summed directions (check, up to n = 600)": (["U_max", "V_max"], (*DENSE, 2)),
    "tiles (check)": (["V_max"], (*DENSE, NEVER, NEVER)),
    "tiles, one column (check)": (["T_max"], (*DENSE, NEVER, NEVER)),
    "pruning": (["V_max"], (NEVER, NEVER, 0)),
    "pruning, one column": (["T_max"], (NEVER, NEVER, 0)),
}
SIZES = [50, 100, 200, 400, 800, 1600, 3200]


@contextlib.contextmanager
def thresholds(
    process: str, values: tuple[float, ...], gram_rankings: float = NEVER, most_tiled: float = 0
) -> Iterator[None]:
    with (
        mock.patch.dict(routes.THRESHOLDS, {process: values}),
        mock.patch.object(routes, "GRAM_RANKINGS", gram_rankings),
        mock.patch.object(routes, "TILED", (0, 0, most_tiled)),
    ):
        yield


def run(x: np.ndarray, names: list[str], process: str, values: tuple[float, ...]) -> None:
    count = 32 * max(1, 6400 // len(x))
    with thresholds(process, values[:3], *values[3:]):
        npcp.compare_statistics(x, names, method=process, n_resamples=count, backend="numba")


def main() -> None:
    print(describe_machine(), "\nTime of the dense sweep over time of the other algorithm:")
    rows = []
    for process in ("check", "permutation"):
        for title, (names, values) in CASES.items():
            row = [f"{process}: {title}"]
            for n in SIZES:
                x = np.random.default_rng(0).standard_normal((n, 1 if "T_max" in names else 2))
                call = partial(run, x, names, process)
                times = best_times({"a": partial(call, DENSE), "b": partial(call, values)}, 2)
                row.append(f"{times['a'] / times['b']:.2f}")
            rows.append(row)
    print_table(["", *(f"n = {n}" for n in SIZES)], rows)


if __name__ == "__main__":
    main()
