"""What the user asked for: the options that every test shares.

Each has its default, its check and its flag here, and nowhere else.
"""

from __future__ import annotations

import dataclasses
import math
import numbers
import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypedDict

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._checks import (
    BACKENDS,
    MAX_DIRECTIONS,
    MAX_RANKS,
    MAX_RESAMPLES,
    MAX_ROWS,
    check_choice,
    check_flag,
    check_integer,
    check_real,
    integer_or_word,
    listed_names,
    show,
)
from gpu_npcp._errors import warn_of_unused
from gpu_npcp._input import pairings
from gpu_npcp._input.column_types import check_declared
from gpu_npcp._input.values import as_floats
from gpu_npcp._maths.directions import default_count, spread_directions
from gpu_npcp._maths.features.of_the_user import Kernel, Scores
from gpu_npcp._maths.questions import SIGNS

METHODS = ("check", "hat", "permutation", "simulation")
MULTIPLIERS = ("normal", "rademacher")
DTYPES = ("float32", "float64")
_LARGEST_MULTIPLIER = 1e6
"""Below this no float32 sum of squares can overflow."""

Check = Callable[[str, Any], Any]
"""From an option's name and a value to the value as it is kept. It raises if that is bad."""


def _option(default: Any, check: Check, help: str, **flag: Any) -> Any:
    """`help` and `flag` are the arguments of `argparse` for the option's flag."""
    return dataclasses.field(
        default=default, metadata={"check": check, "flag": flag | {"help": help}}
    )


def _choice(default: str | None, choices: Sequence[str | None], help: str) -> Any:
    def check(name: str, value: Any) -> Any:
        return check_choice(name, value, choices)

    words = [str(each).lower() for each in choices]
    return _option(default, check, help, choices=words, type=str.lower)


def _method(name: str, method: Any) -> str | None:
    return None if method is None else check_choice(name, method, METHODS)


def _resamples(name: str, count: Any) -> int | str:
    if not isinstance(count, str):
        return check_integer(name, count, 1, MAX_RESAMPLES)
    if count in ("auto", "pooled"):
        return count
    return check_integer(f'{name}, unless "auto",', count, 1, 1)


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


def _multipliers(name: str, multipliers: Any) -> Any:
    if multipliers is None or isinstance(multipliers, str):
        return check_choice(f"{name}, unless an (N, n) array,", multipliers, MULTIPLIERS)
    matrix = _matrix(name, multipliers, "(N, n)", MAX_RESAMPLES)
    largest = max(matrix.max(), -matrix.min())
    if largest > _LARGEST_MULTIPLIER:
        raise ValueError(f"{name} should have mean 0 and variance 1; got one of size {largest:.3g}")
    return matrix


def _directions(name: str, directions: Any) -> int | Array | None:
    if directions is None:
        return None
    if isinstance(directions, (numbers.Number, str)):
        return check_integer(f"{name}, unless an (m, d) array,", directions, 1, MAX_DIRECTIONS)
    matrix = _matrix(name, directions, "(m, d)", MAX_DIRECTIONS)
    nonzero = matrix.any(axis=1)
    if not nonzero.all():
        raise ValueError(f"{name} must not be zero; row {nonzero.argmin()} is")
    return matrix.copy()


def _bandwidth(name: str, bandwidth: Any) -> int | str | None:
    if bandwidth is None:
        return None
    if isinstance(bandwidth, str):
        return check_choice(f"{name}, unless an integer,", bandwidth, ["auto"])
    return check_integer(f'{name}, unless "auto",', bandwidth, 1, MAX_ROWS)


def _season(name: str, season: Any) -> int | str | Array | None:
    if season is None:
        return None
    if isinstance(season, str):
        return check_choice(f"{name}, unless a period or labels,", season, ["auto"])
    if np.ndim(season) == 0:
        return check_integer(f"{name}, as a period,", season, 2, MAX_ROWS)
    labels = np.array(season)
    if labels.ndim != 1:
        raise ValueError(f"{name} must have one label for each row; got shape {labels.shape}")
    return labels


def _label(name: str, label: Any) -> Any:
    """What it means is judged with the rows' own labels."""
    if isinstance(label, np.number) and not isinstance(label, np.timedelta64):
        label = label.item()
    is_many = not isinstance(label, tuple) and np.ndim(label) > 0
    if label is None or is_many or isinstance(label, (bool, np.bool_, dict, set, slice)):
        raise TypeError(f'{name} must be one label, such as 1975 or "2005-01"; got {show(label)}')
    if label != label:
        raise ValueError(f"{name} must not be missing; got {show(label)}")
    return label


def _between(name: str, ends: Any) -> tuple[Any, Any]:
    if isinstance(ends, (str, dict, set)) or not hasattr(ends, "__len__") or len(ends) != 2:
        raise TypeError(f"{name} must be a pair of labels, such as (1970, 1980); got {show(ends)}")
    first, last = (_label(f"each end of {name}", each) for each in ends)
    return first, last


def _margin(name: str, margin: Any) -> float:
    size = check_real(name, margin, -math.inf, math.inf, closed=False)
    if size < 0:
        raise ValueError(
            f"{name} is a size, so it cannot be negative; got {size:g}. For a fall of more than "
            f'{-size:g}, give margin={-size:g} and alternative="less"'
        )
    return size


def _dtype(name: str, dtype: Any) -> np.dtype[Any]:
    if isinstance(dtype, (type, np.dtype)):
        dtype = np.dtype(dtype).name
    return np.dtype(check_choice(name, dtype, DTYPES))


def _progress(name: str, progress: Any) -> bool | None:
    return None if progress is None else check_flag(name, progress, "True, False or None")


def _seed(name: str, rng: Any) -> int:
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
            f"{name} must be None, a non-negative integer or a NumPy generator; got {show(rng)}"
        ) from error


@dataclass(frozen=True, eq=False)
class Options:
    """Validated options. Nothing that the data decide is written here: see `Decisions`.

    The docstring of `change_point_test` describes them. Results are pickled with their options,
    so a field is never renamed.
    """

    method: str | None = _option(
        None, _method, "how the p-value is found (default: the statistic's own)", choices=METHODS
    )
    n_resamples: Any = _option(
        9999, _resamples, "the number of replicates", type=integer_or_word, metavar="N|auto"
    )
    multipliers: Any = _option(
        "normal", _multipliers, "the distribution of the bootstrap weights", choices=MULTIPLIERS
    )
    """A name, or a float64 matrix."""
    directions: int | Array | None = _option(
        None, _directions, "the number of directions for half-spaces", type=int, metavar="M"
    )
    scale: str | None = _choice(
        "std", ("std", "rank", None), "how columns are scaled before they are projected"
    )
    gamma: float = _option(
        0.0,
        lambda name, value: check_real(name, value, 0, 0.5),
        "weight for changes near the ends, 0 to 0.5",
        type=float,
    )
    bandwidth: int | Literal["auto"] | None = _option(
        None, _bandwidth, "allow for autocorrelation", type=integer_or_word, metavar="B|auto"
    )
    window: str = _choice("parzen", ("parzen", "bartlett"), "the shape of the bandwidth")
    nan_policy: str = _choice(
        "raise", ("raise", "omit"), "omit leaves out the rows that have a missing value"
    )
    rng: Any = _option(None, _seed, "makes the run repeatable", metavar="N")
    """An integer seed, once it has been checked."""
    backend: str = _choice("auto", BACKENDS, "where to compute")
    dtype: Any = _option("float32", _dtype, "the precision of the replicates", choices=DTYPES)
    progress: bool | None = _option(None, _progress, "show a progress bar")
    lag: int = _option(
        1,
        lambda name, value: check_integer(name, value, 1, MAX_ROWS),
        "the lag, for the tests of autocorrelation",
        type=int,
        metavar="L",
    )
    season: int | Literal["auto"] | Array | None = _option(
        None, _season, "allow for a cycle", type=integer_or_word, metavar="PERIOD|auto|none"
    )
    """A period, or an array with a label for each row."""
    trend: str | None = _choice(None, (None, "linear", "auto"), "allow for a straight line")
    pairwise: bool = _option(
        False,
        check_flag,
        "make autocopula and stationarity test each lag alone",
        action="store_true",
    )
    given: Any = _option(
        None,
        lambda _, value: value,
        "covariates: columns that may explain the others",
        type=listed_names,
        metavar="A,B",
    )
    """It is checked with the data. From then on it is the list of the covariates' names."""
    at: Any = _option(
        None, _label, "a date known beforehand: the first row after the change", metavar="LABEL"
    )
    between: tuple[Any, Any] | None = _option(
        None, _between, "a window for that row, with both ends", nargs=2, metavar="LABEL"
    )
    shape: str = _choice("step", ("step", "episode"), "an episode is a change that ends again")
    alternative: str = _choice(
        "two-sided", tuple(SIGNS), "the level after the change, against that before"
    )
    margin: float = _option(
        0.0, _margin, "count only a change of level that is larger", type=float, metavar="SIZE"
    )
    column_types: Any = _option(
        None,
        check_declared,
        "what a column holds: number, category, degrees or radians; repeatable",
        action="append",
        metavar="[COLUMN=]TYPE",
    )
    auto: bool = False
    """Whether `batch_test` was asked to choose the options. It is no keyword of a test."""

    @property
    def has_window(self) -> bool:
        return self.at is not None or self.between is not None

    @property
    def has_question(self) -> bool:
        """Whether it asks about anything but one step, anywhere, of any sign and size."""
        is_of_level = self.alternative != "two-sided" or self.margin > 0
        return self.has_window or self.shape != "step" or is_of_level

    @property
    def stops_early(self) -> bool:
        return bool(self.n_resamples == "auto")

    @property
    def pools(self) -> bool:
        """Whether a power study's records each draw one replicate, and share them all."""
        return bool(self.n_resamples == "pooled")

    @property
    def supplies_multipliers(self) -> bool:
        return isinstance(self.multipliers, np.ndarray)

    @property
    def has_normal_multipliers(self) -> bool:
        return isinstance(self.multipliers, str) and self.multipliers == "normal"

    @property
    def choices(self) -> set[str]:
        """As the table of `pairings` names them."""
        has_bandwidth = self.bandwidth not in (None, 1)
        whitens = self.has_question and self.bandwidth == "auto"
        return pairings.among(
            {
                f'method="{self.method}"': self.method,
                pairings.TREND: self.trend,
                pairings.COVARIATES: self.given is not None,
                pairings.AUTO_TREND: self.trend == "auto",
                pairings.BANDWIDTH: has_bandwidth and not whitens,
                pairings.AUTO_BANDWIDTH: self.bandwidth == "auto",
                pairings.FIXED_BANDWIDTH: has_bandwidth and self.bandwidth != "auto",
                pairings.OTHER_MULTIPLIERS: not self.has_normal_multipliers,
                pairings.SUPPLIED: self.supplies_multipliers,
                pairings.EARLY_STOPPING: self.stops_early,
                pairings.POOLED: self.pools,
                pairings.QUESTION: self.has_question,
                pairings.KNOWN_DATE: self.at is not None,
                pairings.WINDOW: self.between is not None,
                pairings.EPISODE: self.shape == "episode",
                pairings.SIGN: self.alternative != "two-sided",
                pairings.MARGIN: self.margin,
            }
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


FIELDS = {each.name: each for each in dataclasses.fields(Options) if each.metadata}
DEFAULTS: dict[str, Any] = {name: each.default for name, each in FIELDS.items()}
KEYWORDS = tuple(FIELDS)
OF_THE_QUESTION = ("at", "between", "shape", "alternative", "margin")


class StudyOptions(TypedDict, total=False):
    """The keywords as editors are told them, but for those that `power_study` names itself."""

    multipliers: Any
    directions: Any
    scale: Literal["std", "rank"] | None
    window: Literal["parzen", "bartlett"]
    nan_policy: Literal["raise", "omit"]
    rng: Any
    backend: Literal["auto", "cuda", "numba", "numpy"]
    dtype: Any
    progress: bool | None
    lag: int
    season: Any
    trend: Literal["linear", "auto"] | None
    pairwise: bool
    given: Any
    at: Any
    between: tuple[Any, Any] | None
    shape: Literal["step", "episode"]
    alternative: Literal["two-sided", "greater", "less"]
    margin: float
    column_types: str | Mapping[Any, str] | None


class SharedOptions(StudyOptions, total=False):
    method: Literal["check", "hat", "permutation", "simulation"] | None
    n_resamples: int | Literal["auto"]
    gamma: float
    bandwidth: int | Literal["auto"] | None


class SearchOptions(SharedOptions, total=False):
    statistic: str | Scores | Kernel | None
    min_size: int | None
    resolution: int | Literal["auto"]


def make_options(keywords: Mapping[str, Any], procedure: str = pairings.TEST) -> Options:
    """Validate the keywords of a procedure, which is one of the choices of `pairings`."""
    if "statistic" in keywords:
        raise TypeError(
            "unknown option 'statistic'; this function takes statistics, a list of names"
        )
    for keyword in keywords:
        if keyword not in FIELDS:
            raise TypeError(f"unknown option {keyword!r}; the options are {', '.join(KEYWORDS)}")
    # A default needs no check, except these two: their checks draw the seed and make the dtype.
    values = {"rng": None, "dtype": Options.dtype}
    values |= {name: each for name, each in keywords.items() if each is not DEFAULTS[name]}
    options = Options(
        **{name: FIELDS[name].metadata["check"](name, each) for name, each in values.items()}
    )
    pairings.refuse_invalid(options.choices, [procedure])
    supplied = len(options.multipliers) if options.supplies_multipliers else None
    if supplied and options.n_resamples not in (Options.n_resamples, supplied):
        reason = f"the {supplied:,} rows of multipliers are the replicates"
        warn_of_unused(f"n_resamples={options.n_resamples}", reason)
    return options
