"""The options that every test shares, validated once."""

from __future__ import annotations

import inspect
import numbers
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._checks import (
    BACKENDS,
    MAX_DIRECTIONS,
    MAX_RANKS,
    MAX_RESAMPLES,
    MAX_ROWS,
    MIN_ROWS_FOR_TREND,
    check_choice,
    check_integer,
    check_real,
    show,
)
from gpu_npcp._errors import warn_of_unused
from gpu_npcp._input.values import as_floats
from gpu_npcp._maths.directions import default_count, spread_directions
from gpu_npcp._maths.pvalues import resamples_needed
from gpu_npcp._maths.sequential import FIRST_LOOK, look_for
from gpu_npcp._maths.statistics import Statistic

METHODS = ("check", "hat", "permutation", "simulation")
MULTIPLIERS = ("normal", "rademacher")
SCALES = ("std", "rank", None)
WINDOWS = ("parzen", "bartlett")
TRENDS = (None, "linear")
NAN_POLICIES = ("raise", "omit")
DTYPES = ("float32", "float64")
_NEEDS = {
    "hat": "needs its scores on each side of every split",
    "permutation": "would destroy the serial dependence that is tested",
    "simulation": "is for statistics of ranks: the paper's, omnibus and pettitt",
}
_RESAMPLES = 9999
_LARGEST_MULTIPLIER = 1e6
"""Below this no float32 sum of squares can overflow."""


@dataclass(frozen=True, eq=False)
class Options:
    method: str | None
    """None until `for_statistic` settles it."""
    n_resamples: int
    multipliers: Any
    """A name, or a float64 matrix."""
    directions: int | Array | None
    scale: str | None
    gamma: float
    bandwidth: int | Literal["auto"]
    window: str
    nan_policy: str
    seed: int
    backend: str
    dtype: np.dtype[Any]
    progress: bool | None
    lag: int = 1
    season: int | Literal["auto"] | Array | None = None
    """A period, or an array with a label for each row."""
    trend: str | None = None
    sequential: bool = False
    """For n_resamples="auto". The field `n_resamples` is then the early look."""
    few_cycles: bool = False
    """Multipliers are then too cautious, so a statistic's own method is to permute if it can."""
    auto: bool = False
    """Whether `batch_test` was asked to choose the options."""
    pairwise: bool = False
    own_bandwidth: bool = False
    """Whether none was given. It is then 1, unless `with_bandwidth_for` makes it "auto"."""

    @property
    def adjusts(self) -> bool:
        """Whether seasons or a trend are allowed for. "auto" is settled first, for each sample."""
        return self.season is not None or self.trend is not None

    @property
    def permutes(self) -> bool:
        return self.method in ("permutation", "simulation")

    def simulates(self, statistic: Statistic) -> bool:
        """Whether the replicates are those of a reference sample, and not of the data.

        With seasons alone, the paper's statistics permute each series' own rows. That is the same
        law, and a seed must go on giving the replicates that it has always given.
        """
        if self.method != "simulation":
            return False
        plain = not (statistic.feature or self.trend or self.bandwidth != 1 or self.auto)
        return not (plain and self.season is not None)

    @property
    def simulates_persistence(self) -> bool:
        return self.method == "simulation" and self.bandwidth == "auto"

    @property
    def supplies_multipliers(self) -> bool:
        return isinstance(self.multipliers, np.ndarray)

    @property
    def assumes_independence(self) -> bool:
        """Supplied multipliers may well be dependent ones."""
        return self.bandwidth == 1 and not self.supplies_multipliers

    def has_multipliers(self, name: str) -> bool:
        return isinstance(self.multipliers, str) and self.multipliers == name

    def refuse_supplied_multipliers(self, function: str) -> None:
        if self.supplies_multipliers:
            raise ValueError(
                f"{function} draws its own multipliers: multipliers must be 'normal' or "
                "'rademacher'; got an array"
            )

    def for_result(self) -> Options:
        """Return these options without supplied multipliers, which a result need not carry."""
        return replace(self, multipliers="supplied") if self.supplies_multipliers else self

    def _own_method(self, statistic: Statistic) -> str:
        methods = statistic.methods if self.bandwidth == 1 else (statistic.with_bandwidth,)
        if "permutation" in methods and self.has_multipliers("normal"):
            method = "permutation" if self.few_cycles else methods[0]
        else:
            method = next(each for each in methods if each != "permutation")
        return "check" if self.adjusts and method == "hat" else method

    def with_bandwidth_for(self, statistic: Statistic) -> Options:
        """Supplied multipliers are taken as they are."""
        if not statistic.allows_persistence or self.supplies_multipliers:
            return self
        if self.own_bandwidth or self.bandwidth == "auto":
            return replace(self, bandwidth="auto")
        return replace(self, bandwidth=max(self.bandwidth, statistic.least_bandwidth(self.lag)))

    def for_statistic(self, statistic: Statistic) -> Options:
        """Return these options with a method and a bandwidth that the statistic can have."""
        if statistic.combines and self.sequential:
            raise ValueError(
                f'statistic="{statistic.name}" ranks each replicate among all the others, so it '
                'cannot stop early; give a number in place of n_resamples="auto"'
            )
        return self.with_bandwidth_for(statistic)._with_method_for(statistic)

    def _with_method_for(self, statistic: Statistic) -> Options:
        if self.method is None:
            settled = object.__new__(Options)  # `replace` would take a twentieth of a short call
            vars(settled).update(vars(self), method=self._own_method(statistic))
            return settled
        if self.method not in statistic.methods:
            listed = " and ".join(f'"{each}"' for each in statistic.methods)
            raise ValueError(
                f'statistic="{statistic.name}" has no method="{self.method}", which '
                f"{_NEEDS[self.method]}; its methods are {listed}"
            )
        return self

    def fewest_rows(self, statistic: Statistic) -> int:
        return max(statistic.fewest_rows(self.lag), MIN_ROWS_FOR_TREND * bool(self.trend))

    def check_shape(self, n: int, d: int, statistics: Sequence[Statistic]) -> None:
        """Raise unless the options and the statistics suit a sample of n rows and d columns."""
        for each in statistics:
            each.check_shape(n, d, self.lag)
            self.for_statistic(each)
        if self.trend and n < MIN_ROWS_FOR_TREND:
            raise ValueError(f"a trend needs at least {MIN_ROWS_FOR_TREND} rows; got {n}")
        if self.method == "simulation" and d > 1:
            raise ValueError(
                f'method="simulation" needs one column; got {d}. Use method="permutation"'
            )
        if isinstance(self.directions, np.ndarray) and self.directions.shape[1] != d:
            raise ValueError(
                f"directions must have shape (m, {d}), an entry for each column; "
                f"got {self.directions.shape}"
            )
        if self.bandwidth == "auto":
            return
        if self.bandwidth > n // 2:
            raise ValueError(
                f"bandwidth may be at most half the number of rows, {n // 2}; got {self.bandwidth}"
            )
        columns = n + 2 * self.bandwidth - 2
        all_are_lagged = all(each.lagged and not each.combines for each in statistics)
        fewest = columns - self.lag if all_are_lagged else columns
        if self.supplies_multipliers and self.multipliers.shape[1] not in (columns, fewest):
            reason = "an entry for each row"
            if self.bandwidth > 1:
                reason = "the n + 2 bandwidth - 2 draws to average (or leave bandwidth out)"
            raise ValueError(
                f"multipliers must have shape (N, {columns}), {reason}; "
                f"got {self.multipliers.shape}"
            )

    def directions_for(self, n: int, d: int) -> Array:
        """Return the (m, d) directions for a sample of that shape."""
        given = default_count(d) if self.directions is None else self.directions
        m = given if isinstance(given, int) else len(given)
        if n * m > MAX_RANKS:
            raise ValueError(
                f"rows times directions may be at most {MAX_RANKS:,}; got {n:,} x {m:,}"
            )
        return spread_directions(d, given) if isinstance(given, int) else given


def make_options(keywords: Mapping[str, Any]) -> Options:
    if "statistic" in keywords:
        raise TypeError(
            "unknown option 'statistic'; this function takes statistics, a list of names"
        )
    for keyword in keywords:
        if keyword not in KEYWORDS:
            raise TypeError(f"unknown option {keyword!r}; the options are {', '.join(KEYWORDS)}")
    return _validate(**keywords)


def _validate(
    method: Any = None,
    n_resamples: Any = _RESAMPLES,
    multipliers: Any = "normal",
    directions: Any = None,
    scale: Any = "std",
    gamma: Any = 0.0,
    bandwidth: Any = None,
    window: Any = "parzen",
    nan_policy: Any = "raise",
    rng: Any = None,
    backend: Any = "auto",
    dtype: Any = "float32",
    progress: Any = None,
    lag: Any = 1,
    season: Any = None,
    trend: Any = None,
    pairwise: Any = False,
) -> Options:
    if sequential := isinstance(n_resamples, str) and n_resamples == "auto":
        if not isinstance(multipliers, str):
            raise ValueError('supplied multipliers fix n_resamples, so it cannot be "auto"')
        n_resamples = FIRST_LOOK
    name = 'n_resamples, unless "auto",' if isinstance(n_resamples, str) else "n_resamples"
    n_resamples = check_integer(name, n_resamples, 1, MAX_RESAMPLES)
    if multipliers is None or isinstance(multipliers, str):
        check_choice("multipliers, unless an (N, n) array,", multipliers, MULTIPLIERS)
    else:
        multipliers = _matrix("multipliers", multipliers, "(N, n)", MAX_RESAMPLES)
        if n_resamples not in (_RESAMPLES, len(multipliers)):
            reason = f"the {len(multipliers):,} rows of multipliers are the replicates"
            warn_of_unused(f"n_resamples={n_resamples}", reason)
        n_resamples = len(multipliers)
        if (largest := max(multipliers.max(), -multipliers.min())) > _LARGEST_MULTIPLIER:
            raise ValueError(
                f"multipliers should have mean 0 and variance 1; got one of size {largest:.3g}"
            )
    if not (progress is None or isinstance(progress, (bool, np.bool_))):
        raise TypeError(f"progress must be True, False or None; got {show(progress)}")
    if not isinstance(pairwise, (bool, np.bool_)):
        raise TypeError(f"pairwise must be True or False; got {show(pairwise)}")
    options = Options(
        method=None if method is None else check_choice("method", method, METHODS),
        n_resamples=n_resamples,
        multipliers=multipliers,
        directions=_directions(directions),
        scale=check_choice("scale", scale, SCALES),
        gamma=check_real("gamma", gamma, 0, 0.5),
        bandwidth=1 if bandwidth is None else _bandwidth(bandwidth),
        window=check_choice("window", window, WINDOWS),
        nan_policy=check_choice("nan_policy", nan_policy, NAN_POLICIES),
        backend=check_choice("backend", backend, BACKENDS),
        dtype=_dtype(dtype),
        progress=None if progress is None else bool(progress),
        seed=_seed(rng),
        lag=check_integer("lag", lag, 1, MAX_ROWS),
        season=_season(season),
        trend=_trend(trend),
        sequential=sequential,
        pairwise=bool(pairwise),
        own_bandwidth=bandwidth is None,
    )
    if options.trend and method == "hat":
        raise ValueError(
            f'method="{method}" cannot allow for trend="{trend}"; use "check" or "permutation"'
        )
    if options.permutes and not options.has_multipliers("normal"):
        raise ValueError(f'method="{method}" uses no multipliers; they are for "check" and "hat"')
    if method == "simulation" and options.bandwidth not in (1, "auto"):
        raise ValueError(
            f'method="simulation" needs bandwidth=1 or bandwidth="auto"; got {bandwidth!r}. It '
            "simulates the autocorrelation that it estimates. For a fixed bandwidth use "
            'method="check"'
        )
    if method == "permutation" and options.bandwidth != 1:
        raise ValueError(
            f'method="{method}" needs bandwidth=1; got {bandwidth!r}. It shuffles the rows, which '
            'destroys the serial dependence that a bandwidth allows for. Use method="check"'
        )
    if options.supplies_multipliers and options.bandwidth == "auto":
        raise ValueError('supplied multipliers fix the bandwidth, so it cannot be "auto"')
    return options


DEFAULTS = {name: each.default for name, each in inspect.signature(_validate).parameters.items()}
KEYWORDS = tuple(DEFAULTS)


def _matrix(name: str, value: Any, shape: str, most_rows: int) -> Array:
    matrix = as_floats(value, name)
    if matrix.ndim != 2 or not matrix.size:
        raise ValueError(f"{name} must be an {shape} array; got shape {matrix.shape}")
    if len(matrix) > most_rows:
        raise ValueError(f"{name} may have at most {most_rows:,} rows; got {len(matrix):,}")
    finite = np.isfinite(matrix).all(axis=1)
    if not finite.all():
        raise ValueError(f"{name} must be finite; row {finite.argmin()} is not")
    return matrix


def _directions(directions: Any) -> int | Array | None:
    if directions is None:
        return None
    if isinstance(directions, (numbers.Number, str)):
        return check_integer("directions, unless an (m, d) array,", directions, 1, MAX_DIRECTIONS)
    matrix = _matrix("directions", directions, "(m, d)", MAX_DIRECTIONS)
    nonzero = matrix.any(axis=1)
    if not nonzero.all():
        raise ValueError(f"directions must not be zero; row {nonzero.argmin()} is")
    return matrix.copy()


def _bandwidth(bandwidth: Any) -> int | Literal["auto"]:
    if isinstance(bandwidth, str):
        check_choice("bandwidth, unless an integer,", bandwidth, ["auto"])
        return "auto"
    return check_integer('bandwidth, unless "auto",', bandwidth, 1, MAX_ROWS)


def _season(season: Any) -> int | Literal["auto"] | Array | None:
    if season is None:
        return None
    if isinstance(season, str):
        return check_choice("season, unless a period or labels,", season, ["auto"])
    if np.ndim(season) == 0:
        return check_integer("season, as a period,", season, 2, MAX_ROWS)
    labels = np.array(season)
    if labels.ndim != 1:
        raise ValueError(f"season must have one label for each row; got shape {labels.shape}")
    return labels


def _trend(trend: Any) -> str | None:
    if isinstance(trend, str) and trend == "auto":
        raise ValueError(
            'trend="auto" is for find_change_points: a test needs its null hypothesis in advance. '
            'Use trend="linear", or leave it out'
        )
    return check_choice("trend", trend, TRENDS)


def _dtype(dtype: Any) -> np.dtype[Any]:
    if isinstance(dtype, (type, np.dtype)):
        dtype = np.dtype(dtype).name
    return np.dtype(check_choice("dtype", dtype, DTYPES))


def _seed(rng: Any) -> int:
    """Return an integer seed as it is, or draw one that JSON and spreadsheets keep exactly."""
    if rng is None:
        return secrets.randbelow(10**15)
    if isinstance(rng, numbers.Integral) and int(rng) >= 0:
        return int(rng)
    try:
        if isinstance(rng, np.random.RandomState):  # default_rng refuses these before NumPy 2.2
            rng = rng.randint(2**31, size=4)
        return int(np.random.default_rng(rng).integers(10**15))
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, a non-negative integer or a NumPy generator; got {show(rng)}"
        ) from error


def warn_of_unused_options(options: Options, statistics: Sequence[Statistic], d: int) -> None:
    """Point out what would leave the user with a wrong idea of the test that was made."""
    has_own_bandwidth = any(each.allows_persistence for each in statistics)
    if options.window != WINDOWS[0] and options.bandwidth == 1 and not has_own_bandwidth:
        warn_of_unused(
            f'window="{options.window}"',
            'rows count as independent without a bandwidth, such as bandwidth="auto"',
        )
    if options.lag != 1 and not any(each.lagged for each in statistics):
        warn_of_unused(
            f"lag={options.lag}",
            'it is for statistic="autocovariance", "autocopula" or "stationarity"',
        )
    if options.pairwise and not has_own_bandwidth:
        warn_of_unused("pairwise=True", 'it is for statistic="autocopula" or "stationarity"')
    # In one column every direction, and every scale, gives the very test that is made.
    if options.directions is not None and d > 1 and not any(s.projects(d) for s in statistics):
        names = ", ".join(each.name for each in statistics)
        verb = "does" if len(statistics) == 1 else "do"
        warn_of_unused("directions", f"they are for half-spaces, which {names} {verb} not use")
    if options.scale == "rank" and all(
        each.feature and each.feature.uses_values for each in statistics
    ):
        warn_of_unused("scale", "it is for half-spaces, and the values are tested as they are")


def check_resolution(alpha: float, options: Options) -> None:
    n_resamples = look_for(alpha) if options.sequential else options.n_resamples
    if n_resamples < resamples_needed(alpha):
        raise ValueError(
            f"no p-value from {n_resamples:,} replicates is as small as alpha = {alpha}; "
            f"n_resamples must be at least {resamples_needed(alpha):,}"
        )
