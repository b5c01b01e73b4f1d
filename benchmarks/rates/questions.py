"""Known dates, windows, episodes, signs and margins, and the interval of a size.

python -m benchmarks.rates.questions [PATTERN]

Each figure is of 1,000 records. The pattern chooses among the names of the functions in `TABLES`.
"""

from __future__ import annotations

import re
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.signal import lfilter

import gpu_npcp as npcp
from benchmarks.harness import print_table, print_tables

RUNS = 1000
Rng = np.random.Generator


def persistent(rng: Rng, shape: tuple[int, ...], rho: float = 0.5) -> np.ndarray:
    noise = rng.standard_normal((shape[0], shape[1] + 50))
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise)[:, 50:]


NOISES: dict[str, Callable[[Rng, tuple[int, ...]], np.ndarray]] = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "Cauchy": lambda rng, shape: rng.standard_cauchy(shape),
    "skewed": lambda rng, shape: rng.exponential(size=shape),
    "tied": lambda rng, shape: rng.poisson(1, shape) * 1.0,
    "AR(1) 0.5": persistent,
}


def records(noise: str, n: int, size: float = 0, start: int = 0, stop: int | None = None) -> Any:
    """Each setting has its own seed."""
    rng = np.random.default_rng([list(NOISES).index(noise), n, start, round(100 * abs(size))])
    x = NOISES[noise](rng, (RUNS, n))
    x[:, start:stop] += size
    return x


def run(x: Any, noise: str = "normal", **options: Any) -> npcp.BatchResult:
    if noise.startswith("AR"):
        options["bandwidth"] = "auto"
    return npcp.batch_test(x, rng=1, **{"n_resamples": 1999} | options)


def percent(flags: Any) -> str:
    return f"{100 * np.mean(flags):.1f}" if len(flags) else ""


def rate(x: Any, noise: str = "normal", **options: Any) -> str:
    return percent(run(x, noise, **options).pvalue <= 0.05)


QUESTIONS = {
    "`at=3`": {"at": 3},
    "`at=10`": {"at": 10},
    "`at=50`": {"at": 50},
    "`at=97`": {"at": 97},
    "`between=(2, 15)`": {"between": (2, 15)},
    "`between=(30, 70)`": {"between": (30, 70)},
    '`shape="episode"`': {"shape": "episode"},
    '`alternative="greater"`': {"alternative": "greater"},
    '`at=90, alternative="less"`': {"at": 90, "alternative": "less"},
}


def false_alarms() -> None:
    rows = [
        [name, *(rate(records(noise, 100), noise, **question) for noise in NOISES)]
        for name, question in QUESTIONS.items()
    ]
    print_table(["No change in 100 rows", *NOISES], rows)


def under_a_null_model() -> None:
    t = np.arange(120)
    covariate = t / 60 + np.random.default_rng(7).standard_normal(120) / 2
    models = {
        "a season": (3 * np.sin(t * np.pi / 6), 1 + (t % 12 < 4), {"season": 12}),
        "a trend": (t / 30, 1, {"trend": "linear"}),
        "a covariate": (2 * covariate, 1, {"given": covariate}),
        "noise that grows with it": (
            2 * covariate,
            1 + np.abs(covariate - 1),
            {"given": covariate},
        ),
    }
    questions = [{"at": 12}, {"between": (40, 80)}, {"shape": "episode"}, {"alternative": "less"}]
    rows = []
    for name, (mean, scale, model) in models.items():
        for noise in ("normal", "Cauchy", "AR(1) 0.5"):
            x = mean + scale * records(noise, 120)
            rows.append([name, noise, *(rate(x, noise, **model, **each) for each in questions)])
    print_table(["No change in 120 rows, with", "Noise", "Date", "Window", "Episode", "Sign"], rows)


def in_other_persistent_noise() -> None:
    rng = np.random.default_rng(5)
    base = persistent(rng, (RUNS, 200))
    noises = {
        "AR(1) 0.8": persistent(rng, (RUNS, 200), 0.8),
        "The exponential of AR(1) 0.5": np.exp(base),
        "AR(1) 0.5, with 70% made zero": np.maximum(base - 0.5, 0),
        "AR(1) 0.9 plus as much white noise": persistent(rng, (RUNS, 200), 0.9)
        + rng.standard_normal((RUNS, 200)),
    }
    questions = [{"at": 20}, {"between": (80, 120)}, {"shape": "episode"}, {"alternative": "less"}]
    rows = [
        [name, *(rate(x, bandwidth="auto", **each) for each in questions)]
        for name, x in noises.items()
    ]
    print_table(["No change in 200 rows", "Date", "Window", "Episode", "Sign"], rows)


def power() -> None:
    rows = []
    for noise, size, start, window in (
        ("normal", 1, 10, (5, 15)),
        ("AR(1) 0.5", 1.5, 10, (5, 15)),
        ("normal", 0.5, 50, (40, 60)),
        ("normal", 0.5, 50, (20, 80)),
        ("Cauchy", 1, 25, (15, 35)),
    ):
        x = records(noise, 100, size, start)
        questions = [{"at": start}, {"between": window}, {}]
        questions += [{"alternative": "greater"}, {"alternative": "less"}]
        rows.append([noise, size, start, *(rate(x, noise, **each) for each in questions)])
        rows[-1][4] += " ({} to {})".format(*window)
    print_table(
        ["Noise", "Rise", "After row", "`at`", "`between`", "Anywhere", "greater", "less"], rows
    )


def episodes() -> None:
    rows = []
    for noise, size, length in (
        ("normal", 1.5, 10),
        ("normal", 4, 4),
        ("normal", 0.8, 50),
        ("Cauchy", 4, 10),
        ("AR(1) 0.5", 2.5, 10),
    ):
        x = records(noise, 200, size, 90, 90 + length)
        found = run(x, noise, shape="episode")
        rejects = found.pvalue <= 0.05
        errors = np.abs(np.transpose(found.episode) - [90, 90 + length]).max(axis=1)
        low, high = found.size_interval()
        covers = ((low <= size) & (size <= high))[rejects]
        figures = percent(rejects), rate(x, noise), percent(errors[rejects] <= 2), percent(covers)
        rows.append([noise, size, length, *figures])
    titles = ["Found", "As a step", "Both ends within 2 rows", "Size covered"]
    print_table(["Noise, 200 rows", "Rise", "Rows", *titles], rows)


def dips_in_a_grid() -> None:
    import pandas as pd

    months = pd.period_range("2001-01", periods=240, freq="M")
    cycle = 3 * np.sin(np.arange(240) * np.pi / 6)
    rows = []
    for name, rho in {"normal": 0.0, "AR(1) 0.3": 0.3}.items():
        rng = np.random.default_rng(3)
        x = cycle + persistent(rng, (50 * RUNS, 240), rho)
        starts = rng.integers(1, 234, RUNS)
        for cell, start in enumerate(starts):
            x[cell, start : start + 6] -= 4
        found = npcp.batch_test(pd.DataFrame(x.T, months), auto=True, shape="episode", rng=1)
        changed = found.adjusted_pvalue.to_numpy() <= 0.05
        is_exact = (np.transpose(found.episode)[:RUNS] == starts[:, None] + [0, 6]).all(axis=1)
        false = f"{100 * changed[RUNS:].sum() / max(changed.sum(), 1):.1f}"
        rows.append([name, percent(changed[:RUNS]), false, percent(is_exact[changed[:RUNS]])])
    print_table(["Noise", "Found", "False among the discoveries", "Both ends exact"], rows)


def margins() -> None:
    questions = [{}, {"alternative": "greater"}, {"at": 50}, {"at": 50, "alternative": "greater"}]
    rows = [
        [
            noise,
            size,
            *(rate(records(noise, 100, size, 50), noise, margin=1, **each) for each in questions),
        ]
        for size in (1, 2)
        for noise in NOISES
    ]
    print_table(["Noise", "Rise", "`margin=1`", "and greater", "and `at`", "and both"], rows)


def _coverage(found: npcp.BatchResult, size: float, level: float = 0.95) -> str:
    """In all records, and among the significant ones if there are enough of those."""
    low, high = found.size_interval(level)
    covers = (low <= size) & (size <= high)
    rejects = found.pvalue <= 0.05
    return percent(covers) + (
        f" ({percent(covers[rejects])})" if 100 <= rejects.sum() < 990 else ""
    )


def sizes() -> None:
    rises = (0.25, 0.5, 1, 2, 3, 5)
    settings = [(noise, 100, 50, 0.95) for noise in NOISES]
    settings += [
        ("normal", n, start, 0.95) for n, start in ((100, 25), (100, 10), (20, 10), (1000, 500))
    ]
    settings += [("normal", 100, 50, level) for level in (0.5, 0.8, 0.99)]
    rows = []
    for noise, n, start, level in settings:
        found = (run(records(noise, n, size, start), noise, n_resamples=399) for size in rises)
        figures = (_coverage(each, size, level) for each, size in zip(found, rises, strict=True))
        rows.append([noise, f"{start} of {n:,}", f"{level:.0%}", *figures])
    for noise in NOISES:
        found = (run(records(noise, 100, size, 10), noise, at=10, n_resamples=1) for size in rises)
        rows.append([noise, "`at=10`", "95%", *map(_coverage, found, rises)])
    print_table(["Noise", "After row", "Level", *map(str, rises)], rows)
    x = records("normal", 100, 3, 50)
    unknown, known = (
        np.diff(run(x, **each).size_interval(), axis=0).mean() for each in ({}, {"at": 50})
    )
    print(f"Width at 3 sd: {unknown:.3f}, and {known:.3f} with the date known")


def in_examine() -> None:
    """Of 400 records. The coverage is among those in which it finds just one change of level."""
    rows = []
    for noise, slope in (("normal", 0), ("skewed", 0), ("AR(1) 0.5", 0), ("normal", 0.03)):
        row = [noise + ", with a trend" * bool(slope)]
        for size in (1, 3):
            x = records(noise, 200, size, 80)[:400] + slope * np.arange(200)
            found = (npcp.examine(each, rng=1) for each in x)
            ends = [each.size_intervals()[0] for each in found if each.kinds == ("location",)]
            row.append(f"{percent([low <= size <= high for low, high in ends])} of {len(ends)}")
        rows.append(row)
    print_table(["Noise", "A step of 1", "Of 3"], rows)
    x = records("normal", 100)[:400]
    printed = "".join(repr(npcp.examine(each, rng=1)) for each in x[:40])
    size = np.median(list(map(float, re.findall(r"step of about ([\d.]+)", printed))))
    found = (npcp.examine(each + size * (np.arange(100) >= 50), rng=1) for each in x)
    share = percent([len(each.kinds) > 0 for each in found])
    print(f"Unseen in 100 rows: {size:.2g}, found in {share}")


def unseen() -> None:
    """How often a change of the size that a test prints as unseen is in fact found."""
    rows = []
    for noise, n, d, question in (
        *(("normal", n, 1, {}) for n in (20, 100, 1000)),
        ("Cauchy", 100, 1, {}),
        ("AR(1) 0.5", 200, 1, {}),
        ("normal", 100, 3, {}),
        ("normal", 100, 1, {"statistic": "omnibus"}),
        ("normal", 100, 1, {"at": 10}),
        ("normal", 100, 1, {"alternative": "greater"}),
        ("normal", 200, 1, {"shape": "episode"}),
    ):
        options = question | ({"bandwidth": "auto"} if noise.startswith("AR") else {})
        x = records(noise, n * d).reshape(RUNS, n, d)
        printed = (
            repr(npcp.change_point_test(each, n_resamples=99, rng=1, **options)) for each in x[:40]
        )
        sizes = re.findall(r"unseen .*?(?:about|column 0:) ([\d.]+)", "\n".join(printed))
        size = np.median(list(map(float, sizes)))
        start, stop = (90, 110) if "shape" in question else (question.get("at", n // 2), n)
        x[:, start:stop, 0] += size
        asked = ", ".join(
            f"`{name}={value!r}`".replace("'", '"') for name, value in question.items()
        )
        rows.append(
            [noise, f"{n:,} x {d}", asked, f"{size:.2g}", rate(x, n_resamples=399, **options)]
        )
    print_table(["Noise", "Record", "Options", "Printed", "Found"], rows)


TABLES = (
    false_alarms,
    under_a_null_model,
    in_other_persistent_noise,
    power,
    episodes,
    dips_in_a_grid,
    margins,
    sizes,
    in_examine,
    unseen,
)


def main() -> None:
    warnings.simplefilter("ignore", npcp.NpcpWarning)
    print_tables(TABLES, sys.argv[1] if sys.argv[1:] else "")


if __name__ == "__main__":
    main()
