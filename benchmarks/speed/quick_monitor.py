"""The speed of the quick detector: row by row, with the number of rows, and for a batch."""

from __future__ import annotations

import functools
import itertools
import pickle
import time
import warnings

import numpy as np
from changepoint_online import NPFocus

import gpu_npcp as npcp
from benchmarks.harness import best_times, describe_machine, print_table, time_once

LEARNED = 200
SERIES = 100_000


def watch(x: np.ndarray, row_by_row: bool) -> None:
    monitor = npcp.Monitor(x[:LEARNED], auto=True)
    for each in x[LEARNED:].tolist() if row_by_row else [x[LEARNED:]]:
        monitor.update(each)


def np_focus(x: np.ndarray, count: int) -> None:
    detector = NPFocus(np.quantile(x[:LEARNED], (np.arange(count) + 0.5) / count).tolist())
    for each in x[LEARNED:].tolist():
        detector.update(each)
        detector.statistic()


def main() -> None:
    print(describe_machine())
    warnings.simplefilter("ignore", npcp.NpcpWarning)
    rng = np.random.default_rng(0)
    x = rng.normal(size=LEARNED + 1_000_000)
    some = x[: LEARNED + 10_000]
    calls = {"`Monitor(auto=True)`": functools.partial(watch, some, True)}
    for count in (1, 3, 5):
        calls[f"NP-FOCuS with {count}"] = functools.partial(np_focus, some, count)
    times = best_times(calls, rounds=2)
    ours = next(iter(times.values()))
    rows = [[name, f"{100 * each:.0f}", f"{each / ours:.1f}"] for name, each in times.items()]
    print_table(["10,000 rows, one by one", "Microseconds a row", "Ratio"], rows)

    rows = []
    for title, row_by_row in (("All at once", False), ("One by one", True)):
        calls = {
            n: functools.partial(watch, x[: LEARNED + n], row_by_row) for n in (10**4, 10**5, 10**6)
        }
        seconds = [time_once(each) for each in calls.values()]
        if not row_by_row:
            seconds = list(best_times(calls, rounds=3).values())
        ratios = (f"{later / earlier:.1f}" for earlier, later in itertools.pairwise(seconds))
        rows.append([title, *(f"{each:.3g}" for each in seconds), ", ".join(ratios)])
    print_table(["Seconds", "10,000 rows", "100,000", "A million", "Ratios"], rows)

    rows = []
    for title, learned, season in (("No cycle", LEARNED, None), ("Ten years of months", 120, 12)):
        x = rng.normal(size=(SERIES, learned + 30))
        x[:, learned + 10 :] += 10
        began = time.perf_counter()
        monitor = npcp.BatchMonitor(x[:, :learned], season=season)
        start = time.perf_counter() - began
        updates = [time_once(functools.partial(monitor.update, row)) for row in x[:, learned:].T]
        size = len(pickle.dumps(monitor)) / 1e6
        rows.append(
            [
                title,
                f"{start:.1f}",
                f"{max(updates[:10]):.2f}",
                f"{max(updates):.2f}",
                f"{size:.0f}",
            ]
        )
    header = ["To learn (s)", "A quiet row (s)", "The worst row when all ring (s)", "State (MB)"]
    print_table([f"{SERIES:,} series", *header], rows)


if __name__ == "__main__":
    main()
