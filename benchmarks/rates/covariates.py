"""Tests given covariates: false alarms, power, dates, warnings, searches and monitors.

python -m benchmarks.rates.covariates [PATTERN] [RUNS] [SEED]

PATTERN selects among the tables by their names: levels, power, doubts, searches and monitors.
"""

from __future__ import annotations

import re
import sys
import warnings
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

import gpu_npcp as npcp
from benchmarks.harness import print_table

SIZES = (100, 500)
Draw = Callable[[np.random.Generator, int], np.ndarray]


def normal(g: np.random.Generator, n: int) -> np.ndarray:
    return g.standard_normal(n)


def ar1(g: np.random.Generator, n: int, rho: float) -> np.ndarray:
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], g.standard_normal(n + 200))[200:]


def later(n: int, share: float = 0.5) -> np.ndarray:
    return np.arange(n) >= share * n


def cycle(n: int) -> np.ndarray:
    return 2 * np.sin(np.arange(n) * np.pi / 6)


def trending(g: np.random.Generator, n: int) -> np.ndarray:
    return np.linspace(0, 4, n) + normal(g, n)


def persistent(g: np.random.Generator, n: int) -> np.ndarray:
    return ar1(g, n, 0.9)


def seasonal(g: np.random.Generator, n: int) -> np.ndarray:
    return cycle(n) + normal(g, n)


def skewed(g: np.random.Generator, n: int) -> np.ndarray:
    return g.lognormal(size=n)


def stepping(g: np.random.Generator, n: int) -> np.ndarray:
    return 2 * later(n) + normal(g, n)


def several(count: int) -> Draw:
    return lambda g, n: g.standard_normal((n, count)) + g.standard_normal((n, 1))


class Case(NamedTuple):
    covariate: Draw = normal
    rest: Callable[[np.random.Generator, np.ndarray], np.ndarray] = lambda g, z: normal(g, len(z))
    """From the covariates' sum to all that the series has beside that."""
    options: dict[str, Any] = {}  # noqa: RUF012

    def draw(self, g: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
        z = self.covariate(g, n).reshape(n, -1)
        return z.sum(axis=1) + self.rest(g, z.sum(axis=1)), z


def growing(g: np.random.Generator, z: np.ndarray) -> np.ndarray:
    return np.exp(z / 2) * normal(g, len(z))


def step(size: float, share: float = 0.5) -> Callable[..., np.ndarray]:
    return lambda g, z: size * later(len(z), share) + normal(g, len(z))


def turn(size: float, share: float = 0.5) -> Callable[..., np.ndarray]:
    return lambda g, z: size * later(len(z), share) * (z - z.mean()) + normal(g, len(z))


def wider(g: np.random.Generator, z: np.ndarray) -> np.ndarray:
    return (1 + later(len(z))) * normal(g, len(z))


AUTO = {"bandwidth": "auto"}
UNCHANGED = {
    "An independent covariate": Case(),
    "A trending one": Case(trending),
    "A persistent one, AR(1) 0.9": Case(persistent),
    "A seasonal one": Case(seasonal),
    "A skewed one": Case(skewed),
    "One with a step of its own": Case(stepping),
    "Cauchy noise": Case(normal, lambda g, z: g.standard_cauchy(len(z))),
    "Noise that grows with the covariate": Case(normal, growing),
    "Five covariates": Case(several(5)),
    'AR(1) 0.5 noise, `bandwidth="auto"`': Case(normal, lambda g, z: ar1(g, len(z), 0.5), AUTO),
    "The same, with a persistent covariate": Case(
        persistent, lambda g, z: ar1(g, len(z), 0.5), AUTO
    ),
    "The same, with a trending one": Case(trending, lambda g, z: ar1(g, len(z), 0.5), AUTO),
    "Cauchy noise, with a trending covariate": Case(
        trending, lambda g, z: g.standard_cauchy(len(z))
    ),
    "Noise that grows with a trending covariate": Case(trending, growing),
    "Noise that grows with one that steps": Case(stepping, growing),
    "Noise in proportion to a skewed one": Case(skewed, lambda g, z: z * normal(g, len(z))),
    "Counts, with a trending covariate": Case(
        trending, lambda g, z: g.poisson(np.maximum(z + 3, 0)) - z
    ),
    "Flow given seasonal rain, with dry rows": Case(
        lambda g, n: g.gamma(0.7, size=n) * (g.random(n) < 0.6 + cycle(n) / 8),
        lambda g, z: z * (g.lognormal(0, 0.3, len(z)) - 1),
    ),
    "A covariate of zeros and ones": Case(lambda g, n: 1.0 * (g.random(n) < 0.2)),
    "A random walk": Case(lambda g, n: normal(g, n).cumsum()),
    "Twenty covariates": Case(several(20)),
    "A cycle as well, `season=12`": Case(
        seasonal, lambda g, z: np.roll(cycle(len(z)), 2) + normal(g, len(z)), {"season": 12}
    ),
    'A trend as well, `trend="linear"`': Case(
        trending, lambda g, z: trending(g, len(z)), {"trend": "linear"}
    ),
    "The same, with noise that grows with a persistent covariate": Case(
        persistent, growing, {"trend": "linear"}
    ),
}
CHANGED = {
    "The slope changes by 0.8": (Case(normal, turn(0.8)), "relation", 0.5),
    "The same, after a quarter of the rows": (Case(normal, turn(0.8, 0.25)), "relation", 0.25),
    "The slope changes by 3, after a tenth": (Case(normal, turn(3, 0.1)), "relation", 0.1),
    "The slope changes by 0.4, about a point 2 sd away": (
        Case(
            lambda g, n: 2 + normal(g, n),
            lambda g, z: 0.4 * later(len(z)) * z + normal(g, len(z)) / 3,
        ),
        "relation",
        0.5,
    ),
    "The level shifts by 0.8": (Case(normal, step(0.8)), "location", 0.5),
    "It shifts by 1.5, with a trending covariate": (Case(trending, step(1.5)), "location", 0.5),
    "It shifts by 3, after a tenth": (Case(normal, step(3, 0.1)), "location", 0.1),
    "The spread doubles": (Case(normal, wider), "spread", 0.5),
    'The same, with `trend="linear"`': (Case(normal, wider, {"trend": "linear"}), "spread", 0.5),
}


def noisy_reference(noise: float) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
    def draw(g: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
        region = 2 * later(n) + normal(g, n)
        return region + noise * normal(g, n), region + noise * normal(g, n)

    return draw


def curved(covariate: Draw, curve: Callable[[np.ndarray], np.ndarray]) -> Callable[..., Any]:
    return Case(covariate, lambda g, z: curve(z) + normal(g, len(z))).draw


MISLEADING = {
    "A parabola, of an independent covariate": curved(normal, lambda z: z**2 / 2),
    "A logarithm, of a skewed one": curved(skewed, lambda z: 3 * np.log(z) - z),
    "A parabola, of a trending one": curved(trending, lambda z: z**2 / 2),
    "Of a persistent one": curved(persistent, lambda z: z**2 / 2),
    "Of one that rises smoothly": curved(lambda g, n: np.linspace(0, 4, n), lambda z: z**2 / 2),
    "A slight curve, of a trending one": curved(trending, lambda z: z**2 / 10),
    "A threshold, of a trending one": curved(trending, lambda z: 2 * np.maximum(z - 2, 0)),
    "A reference with noise of 0.5 shares a step of 2": noisy_reference(0.5),
    "The same, with noise of 1": noisy_reference(1.0),
    "Neither: a straight relation and no change": Case(trending).draw,
    "Neither: a true step of 1.5": Case(normal, step(1.5)).draw,
    "Neither: the slope changes by 0.8": Case(normal, turn(0.8)).draw,
}


class Study(NamedTuple):
    runs: int
    seed: int

    def records(self, name: str, draw: Callable[..., Any], n: int) -> list[Any]:
        g = np.random.default_rng([self.seed, n, zlib.crc32(name.encode())])
        return [draw(g, n) for _ in range(self.runs)]

    def tests(self, name: str, case: Case, n: int, **options: Any) -> npcp.BatchResult:
        """Each series of a batch gets what it would get alone, and far sooner."""
        x, z = map(np.array, zip(*self.records(name, case.draw, n), strict=True))
        return npcp.batch_test(
            x, given=z, n_resamples=999, rng=self.seed, **case.options, **options
        )

    def levels(self) -> None:
        designs = [(statistic, n) for statistic in ("S_max", "omnibus") for n in SIZES]
        print_table(["No change", *(f"`{name}`, n = {n}" for name, n in designs)], [])
        for name, case in UNCHANGED.items():
            found = (self.tests(name, case, n, statistic=each) for each, n in designs)
            print_row(name, *(percent(each.pvalue <= 0.05) for each in found))

    def power(self) -> None:
        header = ["Found", "Named rightly", "By `omnibus`", "Residuals by hand", "Date's error"]
        print_table(["n = 100", *header, "95% interval covers"], [])
        for name, (case, kind, share) in CHANGED.items():
            records = self.records(name, case.draw, 100)
            found = self.tests(name, case, 100)
            rejects = found.pvalue <= 0.05
            by_hand = [x - np.polyval(np.polyfit(z[:, 0], x, 1), z[:, 0]) for x, z in records]
            plain = npcp.batch_test(np.array(by_hand), n_resamples=999, rng=self.seed, dim=1)
            intervals = (
                npcp.change_point_test(
                    x, given=z, n_resamples=19, rng=self.seed, **case.options
                ).confidence_interval()
                for x, z in records
            )
            print_row(
                name,
                percent(rejects),
                percent(found.kind[rejects] == kind),
                percent(self.tests(name, case, 100, statistic="omnibus").pvalue <= 0.05),
                percent(plain.pvalue <= 0.05),
                f"{np.median(np.abs(found.change_point[rejects] - 100 * share)):g}",
                percent([low <= 100 * share <= high for low, high in intervals]),
            )

    def doubts(self) -> None:
        header = [
            f"{what}, n = {n}" for n in SIZES for what in ("Rejects", "Warns", "Rejects unwarned")
        ]
        print_table(["Record", *header], [])
        for name, draw in MISLEADING.items():
            cells = []
            for n in SIZES:
                results = [
                    npcp.change_point_test(x, given=z, n_resamples=199, rng=at)
                    for at, (x, z) in enumerate(self.records(name, draw, n))
                ]
                rejects = np.array([each.pvalue <= 0.05 for each in results])
                warned = np.array([bool(each._doubts) for each in results])
                cells += [percent(rejects), percent(warned), percent(rejects & ~warned)]
            print_row(name, *cells)

    def searches(self) -> None:
        """A run is right if it finds just the true changes, each within a twentieth of the rows."""
        n = 200
        cases = {name: (UNCHANGED[name], [], ()) for name in list(UNCHANGED)[:9]}
        cases |= {
            "The slope changes by 1.5": (Case(normal, turn(1.5)), [100], ("relation",)),
            "The level shifts by 1.5": (Case(normal, step(1.5)), [100], ("location",)),
            "By 3, with a trending covariate": (Case(trending, step(3)), [100], ("location",)),
            "The slope by 1.5, and later the level by 2": (
                Case(normal, lambda g, z: turn(1.5, 0.35)(g, z) + 2 * later(n, 0.7)),
                [70, 140],
                ("relation", "location"),
            ),
        }
        print_table([f"n = {n}", "`find_change_points`", "`examine`"], [])
        for name, (case, dates, kinds) in cases.items():
            cells = []
            for search in (npcp.find_change_points, npcp.examine):
                is_right = []
                for at, (x, z) in enumerate(self.records(name, case.draw, n)):
                    found = search(x, given=z, n_resamples="auto", rng=at)
                    is_near = found.kinds == kinds and np.all(
                        np.abs(found.change_points - dates) <= n / 20
                    )
                    is_right.append(is_near and found.trend is None)
                cells.append(percent(is_right))
            print_row(name, *cells)

    def monitors(self) -> None:
        cases = {name: UNCHANGED[name] for name in list(UNCHANGED)[:9]}
        cases |= {
            "The level shifts by 1": Case(normal, step(1)),
            "By 2, with a trending covariate": Case(trending, step(2)),
            "The slope changes by 0.8": Case(normal, turn(0.8)),
            "The slope changes by 3": Case(normal, turn(3)),
        }
        print_table(["100 rows to learn from, and 100 new", "With a horizon", "Without"], [])
        for name, case in cases.items():
            cells = []
            for horizon in (100, None):
                alarms = []
                for at, (x, z) in enumerate(self.records(name, case.draw, 200)):
                    monitor = npcp.Monitor(x[:100], horizon, given=z[:100], n_resamples=499, rng=at)
                    alarms.append(monitor.update(x[100:], given=z[100:]))
                cells.append(percent(alarms))
            print_row(name, *cells)


def percent(flags: Any) -> str:
    return f"{100 * np.mean(flags):.1f}"


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def main(pattern: str = "", runs: str = "1000", seed: str = "2013") -> None:
    warnings.simplefilter("ignore", npcp.NpcpWarning)
    study = Study(int(runs), int(seed))
    for name in ("levels", "power", "doubts", "searches", "monitors"):
        if re.search(pattern, name):
            getattr(study, name)()


if __name__ == "__main__":
    main(*sys.argv[1:])
