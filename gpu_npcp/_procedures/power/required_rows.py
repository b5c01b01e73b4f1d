"""`required_rows`: searches for the length of record that gives a test some power."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from gpu_npcp._checks import MAX_ROWS, MIN_ROWS, check_integer, check_probability, show
from gpu_npcp._input.options import make_options
from gpu_npcp._maths.statistics import one_statistic
from gpu_npcp._procedures.power.laws import is_law
from gpu_npcp._procedures.power.protocol import LISTABLE, is_list
from gpu_npcp._procedures.power.scenarios import Scenario
from gpu_npcp._procedures.power.study import power_study
from gpu_npcp._public import Public

if TYPE_CHECKING:
    import pandas as pd

_PRECISION = 0.02
"""The search ends within this share of the rows. A thousand samples can tell no more."""


class RequiredRows(int, metaclass=Public):
    """The number of rows that `required_rows` found. It serves wherever an integer does.

    Attributes
    ----------
    n : int
        The same number, as a plain integer.
    low, high : int
        The least numbers of rows at which the power's 95% interval reaches the power that was
        asked for, and lies above it. `high` is None if that takes more than ``max_rows``.
    interval : tuple
        The pair of those.
    table : DataFrame
        The rows of `power_study` for each length that was tried.

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> from scipy import stats
    >>> scenario = npcp.Scenario(20, stats.norm(0, 1), stats.norm(2, 1))
    >>> rows = npcp.required_rows(scenario, n_samples=200, rng=1)
    >>> rows.low <= rows <= rows.high
    True
    """

    low: int
    high: int | None
    table: pd.DataFrame

    @property
    def n(self) -> int:
        return int(self)

    @property
    def interval(self) -> tuple[int, int | None]:
        return self.low, self.high

    def __repr__(self) -> str:
        return f"RequiredRows(n={self.n}, low={self.low}, high={self.high})"

    def __str__(self) -> str:
        return str(self.n)


def required_rows(
    scenario: Scenario,
    power: float = 0.8,
    *,
    statistic: Any = None,
    max_rows: int = 10_000,
    **options: Any,
) -> RequiredRows:
    """Find by simulation the least number of rows with which a test has some power.

    It doubles or halves the scenario's own n until it has passed that power, and then bisects.
    That takes about 15 power studies. The change stays at the same share of the rows.

    Parameters
    ----------
    scenario : Scenario
        It must have a change.
    power : float
        The rejection rate to reach.
    statistic : str, Scores or Kernel, optional
        By default that of `change_point_test`. For a rival, give one of `tests` instead.
    max_rows : int
        The search gives up beyond this.
    **options
        Those of `power_study`, with one value each, but for `checkpoint`. The rows of `at` and
        `between` are those of the scenario's own n, and keep their share of the rows too.

    Returns
    -------
    RequiredRows
        An integer, with its interval.

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> from scipy import stats
    >>> scenario = npcp.Scenario(50, stats.norm(0, 1), stats.norm(1, 1))
    >>> 35 < npcp.required_rows(scenario, power=0.8, rng=1) < 60
    True
    """
    if not isinstance(scenario, Scenario):
        raise TypeError(f"scenario must be one Scenario; got {show(scenario)}")
    if not scenario.changes:
        raise ValueError(f"{scenario!r} has no change, so no number of rows gives it power")
    if scenario.given is not None and not is_law(scenario.given):
        raise ValueError("fixed covariates have one length; give the scenario a law for them")
    power = check_probability("power", power)
    max_rows = check_integer("max_rows", max_rows, MIN_ROWS, MAX_ROWS)
    search = _Lengths(scenario, _of_one_test(scenario, statistic, options), power, max_rows)
    corrected = ("size_corrected_rate", "size_corrected_high", "size_corrected_low")
    plain = ("rejection_rate", "ci_high", "ci_low")
    rate, upper, lower = corrected if options.get("size_corrected") else plain
    n = search.least(rate)
    if n is None:
        reached = search.table[rate].iloc[-1]
        raise ValueError(
            f"the power is only {reached:.0%} with {max_rows:,} rows; raise max_rows, or choose a "
            "statistic that sees this change"
        )
    found = RequiredRows(n)
    found.low = min(search.least(upper) or n, n)
    high = search.least(lower)
    found.high = high and max(high, n)
    found.table = search.table
    return found


def _of_one_test(scenario: Scenario, statistic: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Return the keywords of a study with one row, and one seed for all the lengths."""
    if "checkpoint" in options:
        raise TypeError("required_rows takes no checkpoint, as it runs many short studies")
    statistics = options.get("statistics", [])
    statistics = list(statistics) if is_list(statistics) else [statistics]
    rivals = len(options.get("tests") or ())
    if statistic is not None or not (statistics or rivals):
        default = one_statistic(None, scenario.sample(0).shape[1]).name
        statistics.append(default if statistic is None else statistic)
    has_lists = any(is_list(options.get(name)) for name in (*LISTABLE, "method", "alpha"))
    if len(statistics) + rivals > 1 or has_lists or is_list(statistic):
        raise ValueError("required_rows is for one test; give one statistic, and no lists")
    seed = make_options({"rng": options.get("rng")}).rng
    return options | {"statistics": statistics, "rng": seed}


class _Lengths:
    """The studies of one scenario at the lengths that have been tried."""

    def __init__(
        self, scenario: Scenario, options: dict[str, Any], power: float, most: int
    ) -> None:
        self._scenario = scenario
        self._options = options
        self._power = power
        self._most = most
        self._tried: dict[int, pd.DataFrame | None] = {}
        self._try(min(scenario.n, most))

    @property
    def table(self) -> pd.DataFrame:
        import pandas as pd

        return pd.concat([self._tried[n] for n in sorted(self._tried)], ignore_index=True)

    def _try(self, n: int) -> None:
        """A record that is too short for the test has no power."""
        options = dict(self._options)
        try:
            scenario = replace(self._scenario, n=n, name="")
            if options.get("at") is not None:
                options["at"] = self._moved(options["at"], scenario)
            if options.get("between") is not None:
                options["between"] = [self._moved(each, scenario) for each in options["between"]]
            self._tried[n] = power_study(scenario, **options)
        except ValueError:
            if n >= self._shortest_tested:
                raise
            self._tried[n] = None

    @property
    def _shortest_tested(self) -> int:
        return min((n for n, each in self._tried.items() if each is not None), default=0)

    def _moved(self, row: Any, scenario: Scenario) -> int:
        if row == self._scenario.change_point:
            return scenario.change_point
        return round(float(row) * scenario.n / self._scenario.n)

    def least(self, column: str) -> int | None:
        """Return the least length at which a column of the table reaches the power."""
        while True:
            enough = [
                n
                for n, table in self._tried.items()
                if table is not None and table[column].iloc[0] >= self._power
            ]
            if not enough:
                if self._most in self._tried:
                    return None
                self._try(min(2 * max(self._tried), self._most))
                continue
            high = min(enough)
            low = max((n for n in self._tried if n < high), default=MIN_ROWS - 1)
            if high - low <= max(1, _PRECISION * high):
                return high
            middle = round(math.sqrt(low * high)) if low >= MIN_ROWS else high // 2
            self._try(min(max(middle, low + 1), high - 1))
