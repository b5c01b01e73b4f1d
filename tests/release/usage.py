"""What users of a release do, written against public names only.

`take_snapshot.py` stores what a release gives for these, and `test_release.py` holds today's code
to that. Entries may be added here for a later release, but not changed.
"""

import dataclasses
import functools
import inspect
import io
import json
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import gpu_npcp as npcp

COMMANDS = ("test", "segment", "power", "doctor")
SINCE_10E6E82 = hasattr(npcp, "examine")
SINCE_75626BC = hasattr(npcp, "Monitor")
QUICK = {"n_resamples": 99, "rng": 7}


def series(*shape):
    """Made without a generator, whose stream NumPy may change. A shift comes after row 24."""
    x = np.sin(np.arange(np.prod(shape), dtype=float).reshape(shape) ** 2).round(6)
    x[24:] += 0.8
    return x


def with_gaps():
    x = pd.Series(series(60), pd.date_range("2001", periods=60, freq="MS"), name="flow")
    x.iloc[[0, 23, 40]] = np.nan
    return x


def grid():
    coordinates = {"time": with_gaps().index, "lat": [50, 51], "lon": [7.0, 8, 9]}
    values = series(60, 2, 3)
    values[:, 0, 1] = np.nan
    return xr.DataArray(values, coordinates)


def of_test(x, **options):
    return lambda: npcp.change_point_test(x, **QUICK | options)


RESULTS = {
    "nile": lambda: npcp.change_point_test(npcp.load_example("nile"), rng=1, n_resamples=199),
    "list": of_test(series(60).tolist()),
    "gaps": of_test(with_gaps(), nan_policy="omit", bandwidth="auto"),
    "hat": of_test(series(60, 2), method="hat", gamma=0.3, dtype="float64"),
    "permutation": of_test(series(60, 3), method="permutation", scale="rank"),
    "simulation": of_test(series(60), method="simulation", statistic="T_mean"),
    "rademacher": of_test(series(60, 5), multipliers="rademacher", directions=12, scale=None),
    "bartlett": of_test(series(60), bandwidth=3, window="bartlett"),
    "supplied": lambda: npcp.change_point_test(
        series(60, 2), multipliers=series(20, 60), directions=[[1, 0], [1, -2]], rng=7
    ),
    "generator": lambda: of_test(series(60), rng=np.random.default_rng(3))(),
    "long": of_test(series(3000), statistic="T_max", n_resamples=19),
    "xarray": of_test(grid().isel(lat=1).T),
    "comparison": lambda: npcp.compare_statistics(
        npcp.load_example("atlantic_hurricanes"), **QUICK
    ),
    "batch": lambda: npcp.batch_test(series(60, 5).T, **QUICK),
    "batch of columns": lambda: npcp.batch_test(series(60, 3, 2).swapaxes(0, 1), dim=1, **QUICK),
    "batch of stations": lambda: npcp.batch_test(npcp.load_example("atlantic_hurricanes"), **QUICK),
    "grid": lambda: npcp.batch_test(grid(), nan_policy="omit", bandwidth="auto", **QUICK),
    "segmentation": lambda: npcp.find_change_points(
        npcp.load_example("us_real_interest"), bandwidth="auto", n_resamples=199, rng=7
    ),
    "segmentation of columns": lambda: npcp.find_change_points(
        series(60, 2), 0.1, min_size=8, method="permutation", **QUICK
    ),
    "interval": lambda: RESULTS["gaps"]().confidence_interval(0.9, n_resamples=99),
}


def monthly(n=96):
    """A yearly cycle on a slope, with a shift halfway."""
    rows = np.arange(n)
    x = np.sin(rows**2.0).round(6) + 3 * np.sin(rows * np.pi / 6) + rows / 100 + (rows >= n // 2)
    return pd.Series(x, pd.date_range("2001", periods=n, freq="MS"), name="tas")


def changing(feature):
    """Two columns, whose spread or dependence changes after row 40 of 80."""
    x = np.sin(np.arange(160.0).reshape(80, 2) ** 2).round(6)
    x[40:] = 3 * x[40:] if feature == "spread" else x[40:] @ [[1, 0.9], [0, 0.4]]
    return x


def monthly_grid():
    values = monthly().to_numpy()[:, None, None] + series(96, 2, 2) / 2
    return xr.DataArray(values, {"time": monthly().index, "lat": [50, 51], "lon": [7.0, 8]})


SEARCHES = {}
"""The changes that these find may improve, so only their fields and their pickles are held."""
if SINCE_10E6E82:
    COMMANDS += ("examine", "batch")
    RESULTS |= {
        **{
            name: of_test(series(60), statistic=name)
            for name in ("omnibus", "mean", "pettitt", "snht", "buishand", "gev_location")
        },
        **{
            name: of_test(changing("spread")[:, 0], statistic=name)
            for name in ("variance", "gini", "gev_scale", "gev_shape")
        },
        **{
            name: of_test(changing("dependence"), statistic=name)
            for name in ("covariance", "kendall", "spearman", "copula")
        },
        "autocovariance": of_test(changing("spread")[:, 0], statistic="autocovariance", lag=2),
        "until settled": of_test(series(60), n_resamples="auto"),
        "season": of_test(monthly(), season="auto"),
        "season by labels": of_test(monthly(), season=np.arange(96) % 12, statistic="pettitt"),
        "trend": of_test(series(60) + np.arange(60) / 9, trend="linear", statistic="omnibus"),
        "season and trend": of_test(monthly(), season=12, trend="linear", bandwidth="auto"),
        "an unheeded cycle": of_test(monthly()),
        "comparison of features": lambda: npcp.compare_statistics(
            changing("spread"), ["omnibus", "kendall", "V_mean"], **QUICK
        ),
        "batch until settled": lambda: npcp.batch_test(
            series(60, 4).T, statistic="pettitt", n_resamples="auto", rng=7
        ),
        "batch along an axis": lambda: npcp.batch_test(series(60, 2, 2), dim=0, **QUICK),
        "seasonal grid": lambda: npcp.batch_test(monthly_grid(), season="auto", **QUICK),
        "warming grid": lambda: npcp.batch_test(
            monthly_grid(), season=12, trend="linear", statistic="omnibus", **QUICK
        ),
        "grid of 360 days": lambda: npcp.batch_test(
            grid().assign_coords(time=xr.date_range("2001", periods=60, calendar="360_day")),
            nan_policy="omit",
            **QUICK,
        ),
        "segmentation by a feature": lambda: npcp.find_change_points(
            changing("spread")[:, 0], statistic="gini", **QUICK
        ),
        "segmentation with seasons": lambda: npcp.find_change_points(monthly(), season=12, **QUICK),
    }
    SEARCHES = {
        "nile": lambda: npcp.examine(npcp.load_example("nile"), rng=1),
        "lines": lambda: npcp.examine(npcp.load_example("us_real_interest"), rng=1),
        "a curve and a cycle": lambda: npcp.examine(npcp.load_example("mauna_loa_co2"), rng=1),
        "columns": lambda: npcp.examine(changing("dependence"), rng=1),
        "gaps": lambda: npcp.examine(with_gaps(), rng=1),
        "omnibus": lambda: npcp.find_change_points(series(60), statistic="omnibus", **QUICK),
    }


def monitor_of(x, learned, **options):
    """A monitor that has seen ten new rows, and the rows that it has yet to see."""

    def start():
        monitor = npcp.Monitor(x[:learned], **{"n_resamples": 199, "rng": 7} | options)
        monitor.update(x[learned : learned + 10])
        return monitor, x[learned + 10 :]

    return start


def finished(monitor, rest):
    monitor.update(rest)
    return monitor


def late_shift(*shape):
    """The rows before 24 are left out of `series`, and a larger shift comes after row 130."""
    x = series(shape[0] + 24, *shape[1:])[24:]
    x[130:] += 1.5
    return x


MONITORS = {}
if SINCE_75626BC:
    COMMANDS += ("monitor",)
    MONITORS = {
        "closed": monitor_of(late_shift(180), 100, horizon=80, steps=2),
        "closed by Q": monitor_of(late_shift(180), 100, horizon=80, detector="Q", gamma=0.4),
        "closed of columns": monitor_of(late_shift(170, 2), 110, horizon=60, detector="S"),
        "closed with a bandwidth": monitor_of(late_shift(180), 100, horizon=80, bandwidth=3),
        "closed with seasons": monitor_of(monthly(192), 84, horizon=108, season="auto"),
        "open": monitor_of(late_shift(260), 110, alpha=0.1),
        "open of columns": monitor_of(late_shift(260, 2), 110),
        "open with gaps": monitor_of(
            np.where(np.arange(260) % 17, late_shift(260), np.nan), 110, nan_policy="omit"
        ),
        "mean": monitor_of(late_shift(260), 100, statistic="mean", bandwidth="auto"),
    }
    RESULTS |= {
        "stationarity": of_test(series(60), statistic="stationarity"),
        "autocopula": of_test(series(60), statistic="autocopula", lag=2),
        "simulation with a trend": of_test(monthly(), method="simulation", trend="linear"),
        "simulation with a bandwidth": of_test(series(60), method="simulation", bandwidth="auto"),
        "pairwise": of_test(changing("dependence"), statistic="kendall", pairwise=True),
        "automatic grid": lambda: npcp.batch_test(monthly_grid(), auto=True, rng=7),
        "automatic stations": lambda: npcp.batch_test(
            grid().stack(site=["lat", "lon"]), auto=True, rng=7
        ),
    }
    SEARCHES |= {
        "a step on a slope": lambda: npcp.examine(monthly(240) + 3 * (np.arange(240) > 119), rng=1),
        "counts": lambda: npcp.examine(npcp.load_example("atlantic_hurricanes"), rng=1),
        "days": lambda: npcp.examine(
            pd.Series(np.exp(series(2200)), pd.date_range("2001", periods=2200)), rng=1
        ),
    }


def interrupted_batch(path):
    """Its first series is so plain a change that the others need more replicates."""
    x = series(60, 40).T.copy()
    x[0, 24:] += 5
    return npcp.batch_test(x, n_resamples="auto", rng=7, checkpoint=path)


def uniform_rows(rng, size):
    return rng.random((size, 2))


def normal_pair(rho):
    return stats.multivariate_normal([0, 0], [[1, rho], [rho, 1]])


SCENARIOS = {
    "level": lambda: npcp.Scenario(20, stats.norm(0, 1)),
    "shift": lambda: npcp.Scenario(20, stats.norm(0, 1), stats.skewnorm(3), t=0.4),
    "copulas": lambda: npcp.Scenario(
        20, npcp.Copula("clayton", 0.2), npcp.Copula("gumbel", 0.8, stats.expon())
    ),
    "gaussian": lambda: npcp.Scenario(20, npcp.Copula("gaussian", 0.5), uniform_rows, name="mine"),
    "ar1": lambda: npcp.Scenario(20, npcp.AR1(0.3), npcp.AR1(0.3, stats.norm(1, 1))),
    "multivariate": lambda: npcp.Scenario(20, normal_pair(0), normal_pair(0.9)),
    "partial": lambda: npcp.Scenario(20, stats.norm(), functools.partial(shifted, shift=1)),
}
STUDY = {"n_samples": 70, "n_resamples": 39, "alpha": 0.2, "rng": 7}


def shifted(rng, size, shift):
    return rng.normal(shift, 1, size)


def rates(scenarios, **options):
    """The numbers of a study's table."""
    table = npcp.power_study(scenarios, ["S_max", "V_mean"], **STUDY | options)
    return table.drop(columns=["scenario", "before", "after"])


def interrupted_study(path):
    """Scenarios that the first release names alike, among others."""
    alike = [npcp.Scenario(20, normal_pair(0), normal_pair(rho)) for rho in (0.5, 0.9)]
    return rates([*alike, SCENARIOS["shift"](), alike[0]], checkpoint=path)


TABLE = "# Gauge 7\nYear;Rank;Peak\n1992;1;425,25\n1990;2;310,5\n1991;3;-999\n"
CALLS = {
    **RESULTS,
    **{f"study, {name}": lambda make=make: rates(make()) for name, make in SCENARIOS.items()},
    "study, twice": lambda: rates([SCENARIOS["shift"]()] * 2),
    "study, methods": lambda: rates(SCENARIOS["shift"](), method=["hat", "permutation"]),
    "study, bandwidth": lambda: rates(SCENARIOS["ar1"](), bandwidth="auto"),
    "study, names": lambda: npcp.power_study(
        npcp.scenario_grid([10, 12], npcp.AR1(0.5), [None, stats.t(3)], t=0.3), **STUDY
    ),
    "laws": lambda: [
        law(np.random.default_rng(0), 3)
        for law in (npcp.Copula("gumbel", 0.5, d=3), npcp.Copula("independence"), npcp.AR1(0.5))
    ],
    "reader": lambda: npcp.read_series(io.StringIO(TABLE), missing=-999, columns="peak"),
    "examples": lambda: [
        npcp.load_example(name).sum()
        for name in ("nile", "atlantic_hurricanes", "us_real_interest")
    ],
}
COMMAND_LINES = [
    "test --example nile --seed 1 --n-resamples 99 --interval 0.9 --json",
    "test --example atlantic_hurricanes --statistic S_max,V_mean --columns ace,storms --rng 2 "
    "--n-resamples 99 --scale none --json",
    "segment --example us_real_interest --bandwidth auto --seed 1 --n-resamples 199 --json",
    "power --n 20 --before norm --after norm(1,1) --samples 60 --n-resamples 39 --seed 1",
    "power --paper 1 --samples 10 --n-resamples 39 --seed 1",
]
SEARCH_LINES = []
"""Only the keys of their JSON are held."""
if SINCE_10E6E82:
    CALLS |= {
        "study, features": lambda: npcp.power_study(
            SCENARIOS["copulas"](), ["kendall", "omnibus"], **STUDY
        ),
        "study, trend": lambda: rates(SCENARIOS["shift"](), trend="linear"),
    }
    COMMAND_LINES += [
        "test --example nile --statistic pettitt --n-resamples auto --seed 1 --json",
        "test --example mauna_loa_co2 --season auto --trend linear --nan-policy omit "
        "--n-resamples 99 --seed 1 --json",
        "batch --example atlantic_hurricanes --seed 1 --json",
        "batch --example mauna_loa_co2 --aggregate mean --year-starts 10 --trend linear "
        "--n-resamples 99 --seed 1 --json",
    ]
    SEARCH_LINES = [
        "examine --example nile --seed 1 --json",
        "segment --example nile --statistic omnibus --seed 1 --json",
    ]
if SINCE_75626BC:
    CALLS |= {
        f"monitor, {name}": lambda start=start: finished(*start())
        for name, start in MONITORS.items()
    }
    COMMAND_LINES += [
        "monitor --example nile --learn 1895 --horizon 25 --n-resamples 199 --seed 1 --json",
        "monitor --example us_real_interest --learn 40 --statistic mean --seed 1 --json",
        "batch --example atlantic_hurricanes --auto --seed 1 --json",
        "test --example nile --statistic stationarity --n-resamples 99 --seed 1 --json",
    ]


def public_attributes(owner):
    fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
    names = {*dir(owner), *(field.name for field in fields)}
    return sorted(name for name in names if not name.startswith("_"))


def plain(value):
    """Return all that a user can read from a value, as JSON would hold it."""
    if isinstance(value, npcp.Interval):
        return [*value, plain(value.labels)]
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, (npcp.ChangePointResult, npcp.BatchResult, npcp.Segmentation)):
        read = {name: getattr(value, name) for name in public_attributes(value)}
        read = {name: each for name, each in read.items() if not callable(each)}
        if isinstance(value, npcp.ChangePointResult):
            read["interval"] = value.confidence_interval(0.9, n_resamples=19)
            read["profile"] = value.profile[:: 1 + value.n // 40]
        if isinstance(value, npcp.BatchResult):
            read["frame"] = value.to_frame()
        return plain(read | {"backend": None})
    if SINCE_75626BC and isinstance(value, npcp.Monitor):
        read = {name: getattr(value, name) for name in public_attributes(value)}
        return plain({name: each for name, each in read.items() if not callable(each)})
    if isinstance(value, pd.DataFrame):
        return plain({"index": list(value.index)} | {name: list(value[name]) for name in value})
    if isinstance(value, (pd.Series, xr.DataArray, np.ndarray)):
        return plain(list(np.asarray(value)))
    if isinstance(value, (list, tuple)):
        return [plain(each) for each in value]
    if pd.isna(value):
        return None
    if isinstance(value, np.datetime64):
        return str(pd.Timestamp(value))
    if isinstance(value, (float, np.floating)):
        return float(f"{value:.10g}")
    return int(value) if isinstance(value, (int, np.integer)) else str(value)


def form(value):
    """Return the keys within a value of `plain`, and the types in place of what they hold."""
    if isinstance(value, dict):
        return {key: form(each) for key, each in value.items()}
    if isinstance(value, list):
        return [form(each) for each in value[:1]]
    return type(value).__name__


def read_output(text):
    if text.startswith("{"):
        return json.loads(re.sub(r'"backend": "\w+"', '"backend": null', text))
    return plain(pd.read_csv(io.StringIO(text)))


def parameters(function):
    listed = inspect.signature(function).parameters.values()
    return [[each.name, each.kind.name, repr(each.default)] for each in listed]


def surface():
    """Return the parameters of each public callable, and what each class has and derives from."""
    found = {}
    for name in set(npcp.__all__) - {"__version__"}:
        public = getattr(npcp, name)
        if inspect.isfunction(public) or name in ("AR1", "Copula", "Monitor", "Scenario"):
            found[f"{name}()"] = parameters(public)
        if inspect.isclass(public):
            found[name] = public_attributes(public)
            found[name] += [
                f"is {base.__name__}"
                for base in public.__mro__[1:]
                if base.__name__ in npcp.__all__ or not base.__module__.startswith("gpu_npcp")
            ]
            for method in public_attributes(public):
                if str(getattr(getattr(public, method, None), "__module__", "")).startswith(
                    "gpu_npcp"
                ):
                    found[f"{name}.{method}()"] = parameters(getattr(public, method))
    return dict(sorted(found.items()))


def flags(help_text):
    """Return the flags that a command's help lists, and their choices."""
    listed = re.findall(r"^  (-\S.*?)(?:  |$)", help_text, re.MULTILINE)
    words = [word for line in listed for word in re.findall(r"--[\w-]+", line)]
    for flag, choices in re.findall(r"(--[\w-]+) \{(.*?)\}", " ".join(listed)):
        words += [f"{flag} {choice}" for choice in choices.split(",")]
    return sorted(words)


def storable():
    """Return something of every public class, and every public name itself."""
    names = {name: getattr(npcp, name) for name in npcp.__all__ if name != "__version__"}
    return {
        "results": {name: call() for name, call in RESULTS.items()},
        "searches": {name: call() for name, call in SEARCHES.items()},
        "monitors": {name: start()[0] for name, start in MONITORS.items()},
        "info": npcp.backend_info(),
        "scenarios": {name: SCENARIOS[name]() for name in ("copulas", "ar1", "multivariate")},
        "errors": [npcp.CheckpointError("damaged"), npcp.DataWarning("transposed")],
        "names": names,
    }
