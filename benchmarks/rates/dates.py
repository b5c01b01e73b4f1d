"""How well the profile's peak and `change_point` date one change: 1,000 seeded runs of 100 rows."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from scipy import stats

import gpu_npcp as npcp
from benchmarks.harness import print_table
from benchmarks.rates.power_by_kind import CASES, columns
from gpu_npcp._procedures.power.scenarios import draw_samples

RUNS, ROWS, SEED = 1000, 100, 2026
CYCLE = 5 * np.sin(np.arange(ROWS) * np.pi / 6)[:, None]


def shift(size: float, t: float, d: int = 1, phi: float = 0) -> npcp.Scenario:
    return npcp.Scenario(ROWS, npcp.AR1(phi, d=d), npcp.AR1(phi, stats.norm(size, 1), d), t)


def cases() -> list[tuple[str, npcp.Scenario, Any, dict[str, Any]]]:
    """Return each title, scenario, pattern to add, and options."""
    found: list[Any] = [
        (f"{size} sd at t = {t}, d = {d}", shift(size, t, d), 0, {})
        for size in (10, 3)
        for t in (0.1, 0.2)
        for d in (1, 3)
    ]
    cauchy = npcp.Scenario(ROWS, stats.cauchy(), stats.cauchy(10), 0.2)
    found += [
        ("10 sd at t = 0.1, `variance`", shift(10, 0.1), 0, {"statistic": "variance"}),
        ("10 sd at t = 0.1, `kendall`, d = 3", shift(10, 0.1, 3), 0, {"statistic": "kendall"}),
        ("10 sd at t = 0.1, `season`", shift(10, 0.1), CYCLE, {"season": 12}),
        ("10 sd at t = 0.1, AR(1) 0.5", shift(10, 0.1, phi=0.5), 0, {"bandwidth": "auto"}),
        ("10 sd at t = 0.1, AR(1) 0.9", shift(10, 0.1, phi=0.9), 0, {"bandwidth": "auto"}),
        ("10 at t = 0.2 in Cauchy noise", cauchy, 0, {}),
    ]
    for title, (after, kind, targeted) in CASES.items():
        before = columns(len(after.margins) if kind != "dependence" else 2)
        for name in (None, "omnibus", *targeted):
            label = f"{title}, `{name}`" if name else title
            found.append((label, npcp.Scenario(ROWS, before, after), 0, {"statistic": name}))
    return found


def main() -> None:
    warnings.simplefilter("ignore", npcp.NpcpWarning)
    rows = []
    for title, scenario, pattern, options in cases():
        samples = draw_samples(scenario, np.random.default_rng(SEED), RUNS) + pattern
        found = npcp.batch_test(samples, n_resamples=1, rng=0, **options)
        errors = np.abs(np.array([found.peak, found.change_point]) - scenario.change_point)
        shares = *np.mean(errors == 0, axis=1), *np.mean(errors <= 3, axis=1)
        moved = np.mean(found.peak != found.change_point)
        rows.append([title, *(f"{100 * each:.1f}" for each in (*shares, moved))])
    names = ["`peak` exact", "`change_point` exact", "`peak` within 3", "`change_point` within 3"]
    print_table(["Change", *names, "Moved"], rows)


if __name__ == "__main__":
    main()
