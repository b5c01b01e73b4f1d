"""The table of statistics, and their normalisation."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._checks import MAX_COLUMNS, MAX_ROWS, MAX_WIDE_COLUMNS, MIN_ROWS, check_choice, show
from gpu_npcp._maths.features import quadratic
from gpu_npcp._maths.features.autocopula import Autocopula
from gpu_npcp._maths.features.base import Feature, split_weights
from gpu_npcp._maths.features.classical import Buishand, Pettitt, Snht
from gpu_npcp._maths.features.copulas import EmpiricalCopula, Spearman
from gpu_npcp._maths.features.extremes import LOCATION, SCALE, SHAPE, Gev
from gpu_npcp._maths.features.many_columns import Energy, Pairs, Radius, Sparse
from gpu_npcp._maths.features.moments import Autocovariance, Covariance, Gini, Kendall, Mean
from gpu_npcp._maths.features.of_the_user import (
    Kernel,
    OfTheUser,
    UserFunction,
    UsersKernel,
    UsersScores,
)
from gpu_npcp._maths.features.omnibus import Omnibus
from gpu_npcp._maths.questions import Question
from gpu_npcp._wording import counted


@dataclass(frozen=True, kw_only=True)
class Statistic:
    """All that the rest of the package may know of a statistic. Nothing reads its name."""

    name: str
    profile: str
    """What its value at each split is called. Statistics that agree in this share a profile."""
    watches: str = ""
    """The feature whose change it looks for, if it is one feature."""
    methods: tuple[str, ...] = ("check", "hat", "permutation", "simulation")
    """Its own, for independent rows, is the first that suits the multipliers."""
    with_bandwidth: str = "check"
    """Its own method for dependent rows."""
    columns: tuple[int, int] = (1, MAX_COLUMNS)
    most_rows: int = MAX_ROWS
    locating_gamma: float = 0.5
    """Weights the profile so that locations lean less toward the middle."""
    has_outlines: bool = False
    """Whether the search by outlines looks for the same changes, and so may stand in for it."""
    allows_persistence: bool = False
    """Whether dependent rows are part of its null hypothesis, so that it always has a bandwidth."""
    combines: bool = False
    """Whether it joins the p-value of S_max with those of its feature, by Fisher's rule."""

    channels: tuple[Statistic, ...] = ()
    """If it joins the p-values of several statistics, those. Its feature is the first's."""
    names_columns: bool = False
    """Whether its sums are those of the columns, so that it can tell which of them changed."""
    feature: Feature | None = None
    """Its definition by scores. If there is none it is one of the paper's, by the fields below."""
    half_spaces: bool = False
    peaks: bool = False
    """Over the points: the largest |D| if true, else the mean of D squared."""
    mean: bool = False
    """Over k: the sum divided by n if true, else the maximum."""

    def projects(self, d: int) -> bool:
        """Whether it needs projections. In one dimension half-spaces are orthants."""
        return self.half_spaces and d > 1

    @property
    def slot(self) -> int:
        """Its place in `Plan.slots`."""
        return 2 * self.peaks + self.mean

    @property
    def is_maximum(self) -> bool:
        """Whether it is the largest value of its profile."""
        is_range = self.feature is not None and self.feature.form == "range"
        return not (self.mean or self.combines or self.channels or is_range)

    @property
    def sees_level(self) -> bool:
        """Whether a shift is among the changes that it looks for."""
        return self.feature is None or self.feature.of_level or self.combines

    def sees_only_level(self, question: Question) -> bool:
        """Whether a question leaves it no other scores. For episodes some keep all."""
        sees_more = self.has_outlines or self.is_wide
        is_of_level = question.is_of_level or (question.is_episode and not sees_more)
        return is_of_level and self.sees_level

    @property
    def is_wide(self) -> bool:
        """Whether it is meant for any number of columns, and so dated by its scores."""
        return self.feature is not None and self.feature.has_witness

    @property
    def whitens(self) -> bool:
        """Whether it allows for persistence by whitening, as multipliers fail in many columns."""
        return self.feature is not None and self.feature.of_whole_rows

    @property
    def users_kind(self) -> str:
        """For a statistic of the user's own, its key in `_OF_THE_USER`."""
        kinds = (kind for kind, each in _OF_THE_USER.items() if isinstance(self.feature, each))
        return next(kinds, "")

    def parts(self, d: int, question: Question) -> list[Statistic]:
        """Return the channels that have something to see. A sign or a margin leaves it none."""
        if question.is_of_level:
            return []
        return [each for each in self.channels if d >= each.columns[0]]

    @property
    def lagged(self) -> bool:
        return self.feature is not None and self.feature.lagged

    def lag_of(self, lag: int) -> int:
        """Return the lag at which it compares a column with itself: that given, or zero."""
        return lag * self.lagged

    def clustering(self, d: int) -> Array | None:
        return self.feature.clustering(d) if self.feature else None

    def least_bandwidth(self, lag: int) -> int:
        """Rows that share values are dependent, even if the values are not."""
        return lag + 1 if self.allows_persistence else 1

    def fewest_rows(self, lag: int) -> int:
        if self.allows_persistence:
            return max(MIN_ROWS, 2 * self.least_bandwidth(lag))
        return max(MIN_ROWS, 2 * self.feature.margin + lag * self.lagged if self.feature else 0)

    def check_shape(self, n: int, d: int, lag: int) -> None:
        """Raise, saying why, unless it can be computed for n rows and d columns."""
        low, high = self.columns
        subject = f'statistic="{self.name}" compares {self.watches}'
        if d < low:
            raise ValueError(f"{subject} before and after, so it needs {low} columns; got {d}")
        if d > high == MAX_COLUMNS:
            raise ValueError(
                f'statistic="{self.name}" takes at most {high:,} columns; got {d:,}. '
                f'Use statistic="combined", "energy" or "sparse", which take {MAX_WIDE_COLUMNS:,}'
                + ", unless the rows and the columns are transposed"
                * (d > n)
            )
        if d > high:
            raise ValueError(
                f"{subject} before and after, so it takes {counted(high, 'column')}; "
                f'got {d}. Choose among them, or use statistic="omnibus"'
            )
        if n < self.fewest_rows(lag):
            at_lag = f" at lag={lag}" if self.lagged else ""
            raise ValueError(
                f"{subject} before and after, and needs at least {self.fewest_rows(lag)} rows to "
                f"estimate it on both sides{at_lag}; got {n}"
            )
        if n > self.most_rows:
            raise ValueError(
                f"{subject} at a cost that grows as the cube of the rows, so it takes at most "
                f'{self.most_rows:,}; got {n:,}. Use statistic="omnibus"'
                + ' or "sparse"'
                * self.is_wide
            )


def _of_paper(letter: str, over: str) -> Statistic:
    kind = {"half_spaces": letter in "UV", "peaks": letter in "TV", "mean": over == "mean"}
    return Statistic(name=f"{letter}_{over}", profile=letter, **kind)  # type: ignore[arg-type]


def _of_feature(
    name: str, feature: Feature, watches: str, columns: tuple[int, int], methods: str, **more: Any
) -> Statistic:
    more |= {"watches": watches, "columns": columns, "methods": tuple(methods.split())}
    return Statistic(name=name, profile=name, feature=feature, **more)


_PAPER = [_of_paper(letter, over) for letter in "STUV" for over in ("max", "mean")]
_ONE = (1, 1)
_TWO = (2, 2)
_SEVERAL = (2, MAX_COLUMNS)
_ANY = (1, MAX_WIDE_COLUMNS)
_BY_ROWS = "permutation check"
_ENERGY = _of_feature(
    "energy", Energy(), "the joint distribution", _ANY, _BY_ROWS, most_rows=quadratic.MOST_ROWS
)
_SPARSE = _of_feature(
    "sparse", Sparse(), "the level of any column", _ANY, _BY_ROWS, names_columns=True
)
_CHANNELS = (
    _ENERGY,
    _SPARSE,
    _of_feature("radius", Radius(), "the spread of all columns", _ANY, _BY_ROWS),
    _of_feature("pairs", Pairs(), "the dependence", (2, MAX_WIDE_COLUMNS), _BY_ROWS),
)
_OF_THE_USER: dict[str, type[OfTheUser]] = {"scores": UsersScores, "kernel": UsersKernel}
STATISTICS = {
    each.name: each
    for each in (
        *_PAPER,
        _of_feature(
            "omnibus",
            Omnibus(),
            "location, spread or dependence",
            _ANY,
            "check permutation simulation",
            has_outlines=True,
        ),
        _ENERGY,
        _SPARSE,
        replace(
            _ENERGY,
            name="combined",
            profile="combined",
            watches="location, spread or dependence",
            channels=_CHANNELS,
        ),
        _of_feature("mean", Mean(), "the mean", _ONE, "permutation check hat"),
        _of_feature("variance", Covariance(), "the variance", _ONE, "permutation check hat"),
        _of_feature("gini", Gini(), "Gini's mean difference", _ONE, "hat check permutation"),
        _of_feature("covariance", Covariance(), "the covariance", _TWO, "permutation check hat"),
        _of_feature(
            "autocovariance",
            Autocovariance(),
            "the autocovariance",
            _ONE,
            "hat check",
            with_bandwidth="hat",
        ),
        _of_feature("kendall", Kendall(), "Kendall's tau", _SEVERAL, "hat check permutation"),
        _of_feature("spearman", Spearman(), "Spearman's rho", _SEVERAL, "hat check permutation"),
        _of_feature(
            "copula",
            EmpiricalCopula(),
            "the copula",
            _SEVERAL,
            "hat check permutation",
            most_rows=5000,
        ),
        _of_feature(
            "autocopula",
            Autocopula(),
            "the serial dependence",
            _ONE,
            "check",
            most_rows=5000,
            allows_persistence=True,
        ),
        _of_feature(
            "stationarity",
            Autocopula(),
            "the distribution or the serial dependence",
            _ONE,
            "check",
            most_rows=5000,
            allows_persistence=True,
            combines=True,
        ),
        _of_feature("gev_location", Gev(LOCATION), "the GEV location", _ONE, "check permutation"),
        _of_feature("gev_scale", Gev(SCALE), "the GEV scale", _ONE, "check permutation"),
        _of_feature("gev_shape", Gev(SHAPE), "the GEV shape", _ONE, "check permutation"),
        _of_feature("pettitt", Pettitt(), "the level", _ONE, "permutation check simulation"),
        _of_feature("snht", Snht(), "the mean", _ONE, "permutation check", locating_gamma=0),
        _of_feature("buishand", Buishand(), "the mean", _ONE, "permutation check"),
    )
}


def locator(statistic: Statistic) -> Statistic:
    """Return the statistic whose profile dates the change for a confidence interval."""
    return (
        statistic
        if statistic.feature
        else STATISTICS["U_max" if statistic.half_spaces else "S_max"]
    )


def stored_statistic(name: str, users_kind: str) -> Statistic:
    """Return what a result needs to know of its statistic. It keeps no function of the user's."""
    return _of_the_user(name, users_kind, None) if users_kind else STATISTICS[name]


def _of_the_user(name: str, kind: str, definition: UserFunction | None) -> Statistic:
    feature = _OF_THE_USER[kind](definition)
    if kind == "kernel":
        watches = "the similarity of the rows"
        return _of_feature(name, feature, watches, _ANY, _BY_ROWS, most_rows=quadratic.MOST_ROWS)
    return _of_feature(name, feature, "the mean of the scores", _ANY, _BY_ROWS)


def _look_up(argument: str, given: Any) -> Statistic:
    if isinstance(given, UserFunction):
        kind = "kernel" if isinstance(given, Kernel) else "scores"
        return _of_the_user(str(given.name), kind, given)
    if callable(given):
        raise TypeError(
            f"{argument} cannot be a bare function; give npcp.Scores(function) if it returns "
            "scores, or npcp.Kernel(function) if it returns similarities"
        )
    return STATISTICS[check_choice(argument, given, list(STATISTICS))]


def one_statistic(given: Any, d: int) -> Statistic:
    """Return the statistic that is given, or for None the one that the paper advises."""
    if given is None:
        given = "S_max" if d == 1 else "V_mean"
    return _look_up("statistic", given)


def listed_statistics(given: Any) -> list[Any]:
    """Return one or more names, or statistics of the user's own, each once."""
    if isinstance(given, (str, UserFunction)):
        given = [given]
    if not isinstance(given, Iterable):
        raise TypeError(f"statistics must be a list of names; got {show(given)}")
    found = list[Any]()
    for each in given:
        _look_up("each of statistics", each)
        if each not in found:
            found.append(each)
    return found


def several_statistics(given: Any, d: int) -> list[Statistic]:
    """Return those that are given, or for None the paper's that differ in d dimensions.

    One of the user's is numbered if another has its name.
    """
    if given is None:
        return [each for each in _PAPER if d > 1 or not each.half_spaces]
    given = listed_statistics(given)
    if not given:
        raise ValueError("statistics must name at least one statistic; got none")
    taken = {each for each in given if isinstance(each, str)}
    found = []
    for each in given:
        statistic = _look_up("each of statistics", each)
        if statistic.users_kind:
            name = unused_name(statistic.name, taken)
            taken.add(name)
            statistic = replace(statistic, name=name, profile=name)
        found.append(statistic)
    return found


def unused_name(name: str, taken: Collection[str]) -> str:
    names = (name if number == 1 else f"{name} #{number}" for number in itertools.count(1))
    return next(each for each in names if each not in taken)


def profile_weights(n: int, rankings: int, gamma: float, *, integer: bool) -> Array:
    """Return the (2, n - 1) factors from raw squares and peaks to the statistics at each k.

    The raw process is n sqrt(n) D if `integer`, else sqrt(n) D.
    """
    squared_scale = float(n) ** (3 if integer else 1)
    factors = np.array([[1 / (squared_scale * n * rankings)], [squared_scale**-0.5]])
    return factors / split_weights(n, gamma) if gamma else factors.repeat(n - 1, axis=1)
