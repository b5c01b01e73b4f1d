"""The delays of `Monitor(auto=True)`, NP-FOCuS and ADWIN, at equal false alarms.

python -m benchmarks.rates.quick_monitor_rivals [RUNS]

Each is tuned, on these very records, to ring in 5% of their quiet stretches. The rivals come with
the `bench` extra.
"""

from __future__ import annotations

import copy
import sys
from typing import Any

import numpy as np

from benchmarks.harness import print_table
from benchmarks.rates.examine import workers
from benchmarks.rates.quick_monitor import LEARNED, watched

QUIET = 1000
AFTER = 120
CHANGES = {"1 sd": (1, 1), "10 sd": (10, 1), "The spread doubles": (0, 2)}
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
DELTAS = np.geomspace(1e-4, 1, 41)


def record(run: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the rows up to the change, and those after it for each of the changes."""
    x = np.random.default_rng([run, 5]).normal(size=LEARNED + QUIET + AFTER)
    return x[:-AFTER], [x[-AFTER:] * scale + shift for shift, scale in CHANGES.values()]


def of_monitor(run: int) -> list[np.ndarray]:
    """Return, for each change, how far the detector is above its threshold at each new row."""
    before, endings = record(run)
    paths = (watched(np.concatenate([before, each])).path for each in endings)
    return [(each["detector"] - each["threshold"]).to_numpy() for each in paths]


def of_np_focus(run: int) -> list[np.ndarray]:
    from changepoint_online import NPFocus

    def path(detector: Any, values: np.ndarray) -> list[float]:
        found = []
        for each in values.tolist():
            detector.update(each)
            found.append(np.sum(detector.statistic()))
        return found

    before, endings = record(run)
    detector = NPFocus(np.quantile(before[:LEARNED], QUANTILES).tolist())
    quiet = path(detector, before)[LEARNED:]
    return [np.array(quiet + path(copy.deepcopy(detector), each)) for each in endings]


def alarms_of_adwin(run: int, delta: float, count: int) -> list[float]:
    """Return the first new row that rings, for the first so many changes."""
    from river.drift import ADWIN

    before, endings = record(run)
    found = []
    for ending in endings[:count]:
        detector = ADWIN(delta, clock=1)
        x = np.concatenate([before, ending]) / before[:LEARNED].std()
        rings = (detector.update(each) or detector.drift_detected for each in x.tolist())
        rows = (at for at, each in enumerate(rings, 1 - LEARNED) if each and at > 0)
        found.append(next(rows, np.inf))
    return found


def tuned(paths: np.ndarray) -> np.ndarray:
    """Return the (runs, changes) first new rows that ring."""
    is_above = paths > np.quantile(paths[:, 0, :QUIET].max(axis=1), 0.95)
    return np.where(is_above.any(axis=2), is_above.argmax(axis=2) + 1, np.inf)


def tuned_adwin(pool: Any, runs: int) -> np.ndarray:
    def alarms(delta: float, count: int) -> np.ndarray:
        return np.array(pool.starmap(alarms_of_adwin, [(run, delta, count) for run in range(runs)]))

    low, high = 0, len(DELTAS)
    while high - low > 1:
        middle = (low + high) // 2
        is_too_ready = np.mean(alarms(DELTAS[middle], 1) <= QUIET) > 0.05
        low, high = (low, middle) if is_too_ready else (middle, high)
    return alarms(DELTAS[low], len(CHANGES))


def main(runs: int = 300) -> None:
    runs = int(runs)
    with workers() as pool:
        found = {
            "`Monitor(auto=True)`": tuned(np.array(pool.map(of_monitor, range(runs)))),
            "NP-FOCuS": tuned(np.array(pool.map(of_np_focus, range(runs)))),
            "ADWIN": tuned_adwin(pool, runs),
        }
    rows = []
    for name, alarms in found.items():
        is_false = alarms[:, 0] <= QUIET
        delays = np.quantile(alarms[~is_false] - QUIET, 0.5, axis=0, method="higher")
        cells = [f"over {AFTER}" if np.isinf(each) else f"{each:.0f}" for each in delays]
        rows.append([name, f"{100 * is_false.mean():.1f}", *cells])
    print_table(["Detector", "False alarms (%)", *CHANGES], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
