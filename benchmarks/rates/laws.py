"""Laws that `examine` must obey on any record: how often each holds in 300 seeded runs.

A table of kinds can be learnt by heart, so this draws plain records at random: a few steps that
anyone would see in the plot. Each law then does something to the record that should not hide them.
A law holds in a run if every step is found within three rows, with at most one change more.

python -m benchmarks.rates.laws [RUNS [PATTERN]]
"""

import re
import sys

import numpy as np
import pandas as pd

import gpu_npcp as npcp
from benchmarks.harness import print_table
from benchmarks.rates.examine import workers
from benchmarks.rates.simulated_records import ar, garch, wave

ROWS_A_PERIOD = {"D": 365, "W": 52, "h": 168, "10min": 144}


def levels(rng, n=None, most=8):
    """Return levels that step by 3 to 8, at least 20 rows apart, and the rows of the steps."""
    n = n or int(rng.choice([120, 300, 700, 1500]))
    count = rng.integers(1, min(most, n // 40) + 1)
    steps = np.sort(rng.choice(np.arange(1, n // 20), count, replace=False)) * 20
    heights = np.cumsum([0, *(rng.choice([-1, 1], count) * rng.uniform(3, 8, count))])
    return np.repeat(heights, np.diff([0, *steps, n])), steps


def plain(rng, n=None, most=8):
    """The noise has a standard deviation of 1."""
    x, steps = levels(rng, n, most)
    return x + ar(rng, len(x), rng.choice([0, 0.3])), steps


def on_calendar(x, unit):
    return pd.Series(x, pd.date_range("2001-01-01", periods=len(x), freq=unit))


def dated(rng):
    """The record spans 1.3 to 2.3 periods of its calendar, and has no cycle."""
    unit = rng.choice(list(ROWS_A_PERIOD))
    x, steps = plain(rng, int(ROWS_A_PERIOD[unit] * rng.uniform(1.3, 2.3)), most=2)
    return on_calendar(x, unit), steps


def drop_out(rng, x, count):
    for start in rng.choice(len(x) // 20, count, replace=False) * 20 + 8:
        x[start : start + rng.integers(1, 4)] -= rng.uniform(8, 16)
    return x


def with_bursts(rng):
    """A sensor drops out now and then, for up to three rows."""
    x, steps = plain(rng, 700)
    return drop_out(rng, x, 5), steps


def with_a_column(rng):
    """The other column has no change, but it is skewed and persistent."""
    x, steps = plain(rng)
    return np.c_[x, np.exp(ar(rng, len(x), 0.9))], steps


def with_gaps(rng):
    x, steps = plain(rng)
    far = np.abs(np.arange(len(x))[:, None] - steps).min(axis=1) > 3
    return np.where(far & (rng.random(len(x)) < 0.4), np.nan, x), steps


def with_uneven_spread(rng):
    """The noise grows with the level."""
    x, steps = plain(rng)
    return np.exp(x / 8), steps


def with_a_quiet_tail(rng):
    x, steps = plain(rng)
    return np.r_[x, x[-20:].mean() + rng.normal(size=10 * len(x))], steps


def rounded(rng):
    x, steps = plain(rng)
    return (x / 2).round(), steps


def with_any_dates(rng):
    """The record spans any number of periods, and has no cycle."""
    x, steps = plain(rng)
    return on_calendar(x, rng.choice([*ROWS_A_PERIOD, "MS", "YS"][: 5 + (len(x) < 200)])), steps


def with_a_cycle(rng):
    """The record spans 2.5 to 6 years of days or weeks."""
    unit, period = [("D", 365.25), ("W", 52.18)][rng.integers(2)]
    x, steps = plain(rng, int(period * rng.uniform(2.5, 6)), most=3)
    return on_calendar(x + rng.uniform(2, 10) * wave(len(x), period), unit), steps


def with_a_slope(rng):
    x, steps = plain(rng)
    return x + rng.uniform(-10, 10) * np.linspace(0, 1, len(x)), steps


def in_stormy_noise(rng):
    x, steps = levels(rng)
    return x + 0.7 * garch(rng, len(x), 0.15, 0.8), steps


def in_long_tails(rng):
    x, steps = levels(rng)
    return x + 0.6 * rng.standard_t(2.5, len(x)), steps


def crowded(rng):
    """Up to 17 steps and 12 dropouts, as in the log of a borehole."""
    x, steps = plain(rng, 700, most=17)
    return drop_out(rng, x, 12), steps


def held(rng):
    """Each reading is written down twice."""
    x, steps = plain(rng)
    return x.repeat(2), 2 * steps


LAWS = {
    "as drawn": plain,
    "dates are added": dated,
    "bursts are added": with_bursts,
    "another column is added": with_a_column,
    "rows go missing": with_gaps,
    "the scale is changed": with_uneven_spread,
    "quiet rows follow": with_a_quiet_tail,
    "values are rounded": rounded,
    "any dates are added": with_any_dates,
    "a cycle is added": with_a_cycle,
    "a slope is added": with_a_slope,
    "the noise is stormy": in_stormy_noise,
    "the noise has long tails": in_long_tails,
    "steps and bursts are crowded": crowded,
    "each row is repeated": held,
}


def holds(name, seed):
    x, steps = LAWS[name](np.random.default_rng(seed))
    found = npcp.examine(x, rng=seed, nan_policy="omit").change_points
    kept = all(np.any(np.abs(found - step) <= 3) for step in steps)
    return kept and len(found) <= len(steps) + 1


def main(runs=300, pattern=""):
    print_table(["Law", "Holds (%)"], [])
    with workers() as pool:
        for name in filter(re.compile(pattern).search, LAWS):
            held = pool.starmap(holds, [(name, seed) for seed in range(int(runs))])
            print(f"| {name} | {100 * np.mean(held):.1f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
