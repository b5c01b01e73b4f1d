"""The statistics for many columns, those of the user's own, and the kinds of column.

python -m benchmarks.rates.many_columns [PATTERN] [RUNS]

Each figure is of 1,000 records of 100 rows, with 199 replicates. A change comes in the middle. The
pattern chooses among the names of the functions in `TABLES`.
"""

from __future__ import annotations

import sys
import warnings
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

import gpu_npcp as npcp
from benchmarks.harness import print_table, print_tables

RUNS = int(sys.argv[2]) if __name__ == "__main__" and sys.argv[2:] else 1000
N = 100
NEW = ("energy", "sparse", "combined")
Rng = np.random.Generator
Noise = Callable[[Rng, int], np.ndarray]


def normal(rng: Rng, d: int) -> np.ndarray:
    return rng.standard_normal((N, d))


def correlated(rng: Rng, d: int) -> np.ndarray:
    """Any two columns have a correlation of a half."""
    return (normal(rng, d) + normal(rng, 1)) / np.sqrt(2)


def persistent(rng: Rng, d: int, rho: float = 0.5) -> np.ndarray:
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.standard_normal((N + 50, d)), 0)[50:]


NOISES: dict[str, Noise] = {
    "normal": normal,
    "t3": lambda rng, d: rng.standard_t(3, (N, d)),
    "correlated": correlated,
    "tied": lambda rng, d: rng.poisson(1, (N, d)) * 1.0,
}


def changed(
    d: int,
    shift: float = 0,
    scale: float = 1,
    columns: int | None = None,
    noise: Noise = normal,
    split: int = N // 2,
) -> Callable[[Rng], np.ndarray]:
    def draw(rng: Rng) -> np.ndarray:
        x = noise(rng, d)
        x[split:, :columns] = x[split:, :columns] * scale + shift
        return x

    return draw


def with_a_correlation(d: int, partner: int = 1) -> Callable[[Rng], np.ndarray]:
    def draw(rng: Rng) -> np.ndarray:
        x = normal(rng, d)
        x[N // 2 :, partner] = 0.7 * x[N // 2 :, 0] + np.sqrt(0.51) * x[N // 2 :, partner]
        return x

    return draw


def with_another_shape(rng: Rng) -> np.ndarray:
    """Two clusters take the place of one, with the same mean and variance."""
    x = normal(rng, 1)
    x[N // 2 :] = 0.3 * x[N // 2 :] + np.sqrt(0.91) * rng.choice([-1, 1], (N // 2, 1))
    return x


def rates(title: str, draw: Callable[[Rng], Any], statistics: Any, **options: Any) -> list[str]:
    """The title seeds the records."""
    scenario = npcp.Scenario(N, lambda rng, _: draw(rng), name=title)
    table = npcp.power_study(
        scenario, statistics, n_samples=RUNS, n_resamples=199, rng=1, **options
    )
    return [title, *(f"{100 * each:.1f}" for each in table["rejection_rate"])]


def false_alarms() -> None:
    rows = [
        rates(f"{d:,}, {name}", changed(d, noise=noise), NEW)
        for d in (1, 3, 100, 1536)
        for name, noise in NOISES.items()
    ]
    print_table(["Columns and noise", *NEW], rows)


def power() -> None:
    changes = {
        "One column shifts by 0.6": changed(1, 0.6),
        "Its spread grows by 1.6": changed(1, scale=1.6),
        "It parts into two clusters": with_another_shape,
        "All of 3 columns shift by 0.4": changed(3, 0.4),
        "All of 3 scale by 1.4": changed(3, scale=1.4),
        "The correlation of 2 columns goes from 0 to 0.7": with_a_correlation(2),
        "That of 2 among 10 does": with_a_correlation(10, 5),
        "All of 100 columns shift by 0.15": changed(100, 0.15),
        "Three of 100 shift by 0.8": changed(100, 0.8, columns=3),
        "One of 100 shifts by 1": changed(100, 1, columns=1),
        "All of 100 scale by 1.06": changed(100, scale=1.06),
        "Ten of 100 correlated columns shift by 0.35": changed(100, 0.35, 1, 10, correlated),
    }
    rows = []
    for title, draw in changes.items():
        statistics = ["V_mean", "omnibus", *NEW]
        rows.append(rates(title, draw, statistics))
    print_table(["Change", "V_mean", "omnibus", *NEW], rows)


def gaussian(x: np.ndarray) -> np.ndarray:
    squares = cdist(x, x, "sqeuclidean")
    return np.asarray(np.exp(-squares / np.median(squares)))


def under_a_null_model() -> None:
    time = np.arange(N)[:, None]
    covariate = np.random.default_rng(0).standard_normal((N, 1)) + time / 50
    models = {
        "seasons": (3 * np.sin(time * np.pi / 2), {"season": 4}),
        "a trend": (time / 20, {"trend": "linear"}),
        "a covariate": (2 * covariate, {"given": covariate}),
    }
    statistics = [*NEW, npcp.Scores(np.square), npcp.Kernel(gaussian)]
    rows = []
    for d in (3, 100):
        for name, (part, options) in models.items():

            def draw(rng: Rng, d: int = d, part: Any = part) -> np.ndarray:
                return np.asarray(normal(rng, d) + part)

            rows.append(rates(f"{d} columns, {name}", draw, statistics, **options))
        for bandwidth in ("auto", 5):
            title = f"{d} columns, AR(1) 0.5, bandwidth {bandwidth}"
            rows.append(rates(title, changed(d, noise=persistent), statistics, bandwidth=bandwidth))
    for title, draw in {
        "100 independent columns shift by 0.15": changed(100, 0.15),
        "100 persistent columns shift by 0.4": changed(100, 0.4, noise=persistent),
    }.items():
        rows.append(rates(f"{title}, bandwidth auto", draw, statistics, bandwidth="auto"))
    print_table(["Record", *NEW, "Scores: squares", "Kernel: Gaussian"], rows)


def results(title: str, draw: Callable[[Rng], Any], **options: Any) -> list[Any]:
    rng = np.random.default_rng(zlib.crc32(title.encode()))
    return [
        npcp.change_point_test(draw(rng), n_resamples=199, rng=rng, **options) for _ in range(RUNS)
    ]


def percent(flags: Any) -> str:
    return f"{100 * np.mean(flags):.1f}"


def columns_listed() -> None:
    rows = []
    for d, noise, shift in ((100, "normal", 0.8), (384, "normal", 1.5), (100, "correlated", 1.5)):
        for statistic in ("sparse", "combined"):
            title = f"3 of {d} {noise} columns shift by {shift}"
            found = results(title, changed(d, shift, 1, 3, NOISES[noise]), statistic=statistic)
            listed = [set(each.changed_columns) for each in found]
            wrong = percent([bool(each - {0, 1, 2}) for each in listed])
            right = percent([len(each & {0, 1, 2}) / 3 for each in listed])
            rows.append([title, statistic, wrong, right])
    print_table(["Change", "Statistic", "Any other listed", "Share of the three listed"], rows)


def dates() -> None:
    rows = []
    for title, draw in {
        "All of 100 columns shift by 0.25": changed(100, 0.25, split=25),
        "Three shift by 1.3": changed(100, 1.3, columns=3, split=25),
        "All scale by 1.1": changed(100, scale=1.1, split=25),
    }.items():
        found = [each for each in results(title, draw, statistic="combined") if each.pvalue <= 0.05]
        errors = [abs(each.change_point - 25) for each in found]
        intervals = np.array([each.confidence_interval(n_resamples=199) for each in found])
        covers = (intervals[:, 0] <= 25) & (intervals[:, 1] >= 25)
        width = np.median(np.diff(intervals))
        rows.append(
            [title, f"{100 * len(found) / RUNS:.1f}", np.median(errors), percent(covers), width]
        )
    print_table(["After row 25", "Found", "Median error", "Coverage", "Median width"], rows)


def below_limits(shift: float) -> Callable[[Rng], np.ndarray]:
    """The limit falls from 0.5, which is the median, to 0.1."""

    def draw(rng: Rng) -> np.ndarray:
        values = 0.5 * np.exp(changed(1, shift)(rng)[:, 0])
        pairs = zip(values, np.repeat([0.5, 0.1], N // 2), strict=True)
        return np.array([f"<{limit}" if each < limit else each for each, limit in pairs], object)

    return draw


def categories(*shares: list[float]) -> Callable[[Rng], np.ndarray]:
    return lambda rng: np.concatenate([rng.choice(len(each), N // 2, p=each) for each in shares])


def angles(turn: float, spread: float) -> Callable[[Rng], np.ndarray]:
    return lambda rng: (changed(1, turn / spread)(rng) * spread - turn / 2) % 360


def kinds_of_column() -> None:
    even = [0.25] * 4
    records = {
        "A limit falls from 0.5 to 0.1": (below_limits(0), None),
        "And the values rise by 0.8 sd": (below_limits(0.8), None),
        "Four equal shares": (categories(even, even), "category"),
        "They become 10, 40, 40 and 10%": (categories(even, [0.1, 0.4, 0.4, 0.1]), "category"),
        "Shares of 90, 5, 3 and 2%": (categories(*[[0.9, 0.05, 0.03, 0.02]] * 2), "category"),
        "Angles about north, with an sd of 60": (angles(0, 60), "degrees"),
        "They turn by 45": (angles(45, 60), "degrees"),
    }
    rows = []
    for title, (draw, kind) in records.items():
        typed = [each.pvalue <= 0.05 for each in results(title, draw, column_types=kind)]

        def as_numbers(rng: Rng, draw: Any = draw) -> list[float]:
            return [float(each[1:]) / 2 if isinstance(each, str) else each for each in draw(rng)]

        plain = [each.pvalue <= 0.05 for each in results(title, as_numbers)]
        rng = np.random.default_rng(1)
        found = [npcp.examine(draw(rng), column_types=kind, rng=rng) for _ in range(RUNS)]
        searched = [len(each.change_points) > 0 for each in found]
        rows.append([title, *map(percent, (typed, plain, searched))])
    print_table(["Record", "Test", "As plain numbers", "`examine`"], rows)


TABLES = (false_alarms, power, under_a_null_model, columns_listed, dates, kinds_of_column)


def main() -> None:
    warnings.simplefilter("ignore", npcp.NpcpWarning)
    print_tables(TABLES, sys.argv[1] if sys.argv[1:] else "")


if __name__ == "__main__":
    main()
