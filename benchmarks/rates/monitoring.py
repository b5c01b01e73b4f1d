"""How often monitors ring with no change, and how soon after one, beside river's drift detectors.

python -m benchmarks.rates.monitoring [RUNS] [asked|harder|open|delay ...]

Monitors are set for 5%, and take their thresholds from 999 null paths.
"""

import sys
import warnings

import numpy as np
from scipy import signal

import gpu_npcp as npcp
from benchmarks.harness import print_table

SHIFT_AFTER = 20


def normal(rng, n):
    return rng.standard_normal(n)


def autoregressive(coefficient):
    return lambda rng, n: signal.lfilter([1], [1, -coefficient], normal(rng, n + 200))[200:]


def monthly(rng, n):
    angles = np.arange(n) * np.pi / 6
    return 3 * np.sin(angles) + (1 + np.cos(angles) / 2) * normal(rng, n)


DATA = {
    "normal": normal,
    "skewed": lambda rng, n: rng.lognormal(size=n),
    "exponential": lambda rng, n: rng.exponential(size=n),
    "half zeros": lambda rng, n: np.maximum(normal(rng, n), 0),
    "rounded": lambda rng, n: (10 * normal(rng, n)).round(),
    "counts": lambda rng, n: rng.poisson(1, n),
    "events, 5%": lambda rng, n: np.append(1, rng.random(n - 1) < 0.05),
    "events, 15%": lambda rng, n: np.append(1, rng.random(n - 1) < 0.15),
    "two columns": lambda rng, n: normal(rng, (n, 2)) + normal(rng, (n, 1)),
    "three columns": lambda rng, n: normal(rng, (n, 3)) + normal(rng, (n, 1)),
    "three unrelated columns": lambda rng, n: normal(rng, (n, 3)),
    "six unrelated columns": lambda rng, n: normal(rng, (n, 6)),
    "AR(1) 0.5": autoregressive(0.5),
    "AR(1) 0.8": autoregressive(0.8),
    "monthly cycle": monthly,
    "monthly cycle and AR(1) 0.5": lambda rng, n: monthly(rng, n) + 2 * autoregressive(0.5)(rng, n),
}
AUTO, SEASON, MEAN = {"bandwidth": "auto"}, {"season": 12}, {"statistic": "mean"}

# Each case is the data, the learning rows, the new rows and the options.
CASES = {
    "asked": [
        *((name, 100, 100, {}) for name in ("normal", "skewed", "half zeros", "three columns")),
        ("AR(1) 0.5", 240, 120, AUTO),
        ("monthly cycle", 240, 120, SEASON),
    ],
    "harder": [
        *(("half zeros", 100, 100, {"detector": letter}) for letter in "SRQP"),
        ("normal", 100, 100, {"steps": 4}),
        ("half zeros", 100, 100, {"steps": 4}),
        *(
            (name, 100, 100, {})
            for name in ("counts", "events, 5%", "events, 15%", "three unrelated columns")
        ),
        ("six unrelated columns", 100, 100, {}),
        ("rounded", 30, 30, {}),
        ("rounded", 30, 150, {}),
        ("two columns", 30, 30, {}),
        ("two columns", 30, 150, {}),
        ("half zeros", 100, 5, {}),
        ("AR(1) 0.5", 100, 100, AUTO),
        ("AR(1) 0.8", 240, 120, AUTO),
        ("monthly cycle", 36, 36, SEASON),
        ("monthly cycle and AR(1) 0.5", 240, 120, SEASON | AUTO),
    ],
    "open": [
        *((name, 100, 2000, {}) for name in ("normal", "skewed", "half zeros", "three columns")),
        *((name, 100, 2000, MEAN) for name in ("normal", "half zeros", "exponential", "skewed")),
        ("normal", 30, 600, {}),
        ("normal", 30, 600, MEAN),
        ("AR(1) 0.5", 100, 2000, AUTO),
        ("AR(1) 0.5", 100, 2000, AUTO | MEAN),
        ("monthly cycle", 120, 2400, SEASON),
        ("monthly cycle", 120, 2400, SEASON | MEAN),
    ],
}


def watch(x, m, run, has_horizon=True, **options):
    """Return the new row at which the monitor rang, counted from 1, and whether it had warned."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        horizon = len(x) - m if has_horizon else None
        monitor = npcp.Monitor(x[:m], horizon, n_resamples=999, rng=run, **options)
    return monitor.alarm - m if monitor.update(x[m:]) else np.inf, bool(said)


def false_alarms(group, runs):
    rows = []
    for name, m, new_rows, options in CASES[group]:
        rng = np.random.default_rng(23)
        records = (DATA[name](rng, m + new_rows) for _ in range(runs))
        found = [watch(x, m, run, group != "open", **options) for run, x in enumerate(records)]
        rang, warned = np.transpose(found)
        settings = ", ".join(f"{key}={value}" for key, value in options.items())
        rates = (f"{100 * np.mean(each):.1f}" for each in (np.isfinite(rang), warned))
        rows.append([name, m, new_rows, settings, *rates])
    print_table(["Data", "Learning", "New", "Options", "False alarms, %", "Warned, %"], rows)


def first_drift(detector, x, m):
    """It sees the learning rows too, in their own units. Only a drift after them counts."""
    for row, value in enumerate(((x - x[:m].mean()) / x[:m].std()).tolist(), start=1):
        detector.update(value)
        if row > m and detector.drift_detected:
            return row - m
    return np.inf


def calibrated(make, lenient, strict, records, m):
    """Return the setting between two that gives 5% false alarms on records with no change."""
    for _ in range(10):
        middle = np.sqrt(lenient * strict)
        rate = np.mean([np.isfinite(first_drift(make(middle), x, m)) for x in records])
        lenient, strict = (middle, strict) if rate > 0.05 else (lenient, middle)
    return strict


def delays(runs, m=100, new_rows=100):
    from river import drift

    peers = {
        "ADWIN": (lambda delta: drift.ADWIN(delta, clock=1), 5, 1e-4),
        "KSWIN": (lambda alpha: drift.KSWIN(alpha, seed=1), 0.05, 1e-5),
        "Page-Hinkley": (lambda threshold: drift.PageHinkley(threshold=threshold), 5, 100),
    }
    settings = {
        "Monitor": {},
        "Monitor, steps=10": {"steps": 10},
        "Monitor, detector=S": {"detector": "S"},
        "Monitor, detector=S, gamma=0.5": {"detector": "S", "gamma": 0.5},
        "Monitor, no horizon": {"has_horizon": False},
        "Monitor, no horizon, statistic=mean": {"has_horizon": False} | MEAN,
    }
    trials, quiet, shifted = normal(np.random.default_rng(23), (3, runs, m + new_rows))
    shifted[:, m + SHIFT_AFTER :] += 1
    rows = []

    def add(name, rings):
        false, rang = (
            np.array([rings(x, at) for at, x in enumerate(xs)]) for xs in (quiet, shifted)
        )
        delay = np.median(rang[rang > SHIFT_AFTER] - SHIFT_AFTER)
        rates = (f"{100 * np.isfinite(each).mean():.1f}" for each in (false, rang))
        rows.append([name, *rates, f"{delay:g}"])

    for name, options in settings.items():
        add(name, lambda x, run, options=options: watch(x, m, run, **options)[0])
    for name, (make, lenient, strict) in peers.items():
        level = calibrated(make, lenient, strict, trials[: 500 if name == "KSWIN" else None], m)
        add(
            f"{name}, at {level:.3g}",
            lambda x, _, m=m, make=make, level=level: first_drift(make(level), x, m),
        )
    print_table(["Detector", "False alarms, %", "Alarms after 1 sd, %", "Median delay"], rows)


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    for part in sys.argv[2:] or [*CASES, "delay"]:
        if part == "delay":
            delays(count)
        else:
            false_alarms(part, count)
