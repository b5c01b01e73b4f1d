"""What a power study simulates."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._checks import MAX_ROWS, MIN_ROWS, check_integer, check_probability, check_real, show
from gpu_npcp._errors import warn_of_unused
from gpu_npcp._input.values import as_floats
from gpu_npcp._procedures.power.laws import check_law, recipe_of, recipe_of_change
from gpu_npcp._procedures.power.names import brief_name, describe_law, write_value
from gpu_npcp._public import Public


@dataclass(frozen=True, repr=False)
class Scenario(metaclass=Public):
    """Samples of n rows whose law changes after row floor(n t).

    Parameters
    ----------
    n : int
        The number of rows in each sample.
    before, after : law
        A law is a SciPy distribution, a `Copula`, an `AR1`, or a function of (rng, size) that
        returns (size,) or (size, d) values drawn from the NumPy generator `rng`. With no `after`
        nothing changes, and the rejection rate is the level.
    t : float
        Where the change comes, as a share of the rows.
    name : str, optional
        For the table. It also seeds the scenario, so other scenarios do not affect its samples.
    cycle, cycle_spread : list of float, optional
        One value for each season, repeated from the first row on. Each draw is multiplied by its
        ``cycle_spread``, and then gets its ``cycle`` added.
    slope : float
        Of a line that is added to every column, per row.
    slope_after : float, optional
        The slope after row floor(n t), if it changes. The line does not jump.

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> from scipy import stats
    >>> npcp.Scenario(100, stats.norm(0, 1), stats.norm(0.5, 1), t=0.25)
    Scenario('norm(0, 1) to norm(0.5, 1), n=100, t=0.25')
    """

    n: int
    before: Any
    after: Any = None
    t: float = 0.5
    name: str = ""
    cycle: Sequence[float] | None = field(default=None, kw_only=True)
    cycle_spread: Sequence[float] | None = field(default=None, kw_only=True)
    slope: float = field(default=0.0, kw_only=True)
    slope_after: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", check_integer("n", self.n, MIN_ROWS, MAX_ROWS))
        object.__setattr__(self, "t", check_probability("t", self.t))
        check_law("before", self.before)
        laws, shape = describe_law(self.before), self._settle_shape()
        if self.after is not None:
            check_law("after", self.after)
            laws += f" to {describe_law(self.after)}"
        if self.changes and not 0 < self.change_point < self.n:
            raise ValueError(f"t must leave a row on each side; got {self.t} with n = {self.n}")
        name = ", ".join([laws, *shape, f"n={self.n}", *[f"t={self.t:g}"] * self.changes])
        object.__setattr__(self, "name", str(self.name or name))

    def _settle_shape(self) -> list[str]:
        """Validate the cycle and the slopes, and return their parts of the name."""
        parts = []
        for key in ("cycle", "cycle_spread"):
            if (given := getattr(self, key)) is not None:
                values = as_floats(given, key)
                if values.ndim != 1 or len(values) < 2 or not np.isfinite(values).all():
                    raise ValueError(f"{key} must list a number for each season; got {show(given)}")
                object.__setattr__(self, key, tuple(values.tolist()))
                parts.append(f"{key}={write_value(values)}")
        for key, default in (("slope", 0), ("slope_after", None)):
            if (given := getattr(self, key)) is not default:
                slope = check_real(key, given, -math.inf, math.inf, closed=False)
                parts += [f"{key}={slope:g}"] if slope != default else []
        return parts

    def __repr__(self) -> str:
        return f"Scenario({self.name!r})"

    @property
    def changes(self) -> bool:
        """Whether the law or the slope changes."""
        return self.after is not None or self.slope_after not in (None, self.slope)

    @property
    def change_point(self) -> int:
        """The number of rows from the law before: n if nothing changes."""
        return math.floor(self.n * self.t + 1e-9) if self.changes else self.n


def seed_name(scenario: Scenario) -> str:
    """Return the scenario's name with each of its laws called by its brief name."""
    name = scenario.name
    for law in (scenario.before, scenario.after):
        name = name.replace(describe_law(law), brief_name(law))
    return name


def draw_samples(scenario: Scenario, rng: np.random.Generator, count: int) -> Array:
    """Return (count, n, d) samples."""
    return next(draw_pieces(scenario, rng, count, count, count))


def draw_pieces(
    scenario: Scenario, rng: np.random.Generator, count: int, wanted: int, at_once: int
) -> Iterator[Array]:
    """Yield the first `wanted` of `draw_samples`, `at_once` at a time where the laws allow."""
    before, after, n = scenario.before, scenario.after, scenario.n
    if after is None:
        recipe = recipe_of(before, n)
    else:
        recipe = recipe_of_change(before, after, n, scenario.change_point)
    try:
        for samples in recipe.draw_pieces(rng, count, wanted, at_once):
            if not np.isfinite(samples).all():
                raise ValueError(
                    f"the laws of {scenario!r} must give finite values; got NaN or infinity"
                )
            yield _shaped(samples, scenario)
    except MemoryError as error:
        if at_once >= count or recipe.is_divisible():
            raise
        raise MemoryError(
            f"{scenario!r} has a law that can only be drawn {count} samples at once, and they do "
            "not fit in memory. A function is drawn one at a time, so give the law as "
            "`lambda rng, size: law.rvs(size=size, random_state=rng)`"
        ) from error


def _shaped(samples: Array, scenario: Scenario) -> Array:
    """Give the draws the scenario's cycle and line."""
    rows = np.arange(scenario.n)[:, None]
    if scenario.cycle_spread is not None:
        samples = samples * np.take(scenario.cycle_spread, rows, mode="wrap")
    if scenario.cycle is not None:
        samples = samples + np.take(scenario.cycle, rows, mode="wrap")
    if scenario.slope:
        samples = samples + scenario.slope * rows
    if scenario.slope_after is not None:
        since = np.maximum(rows + 1 - scenario.change_point, 0)
        samples = samples + (scenario.slope_after - scenario.slope) * since
    return samples


def scenario_grid(
    n: Any,
    before: Any,
    after: Any = None,
    t: Any = 0.5,
    *,
    cycle: Sequence[float] | None = None,
    cycle_spread: Sequence[float] | None = None,
    slope: Any = 0.0,
    slope_after: Any = None,
) -> list[Scenario]:
    """Return a `Scenario` for every combination. Each argument is one value or a list.

    The exceptions are `cycle` and `cycle_spread`, which all the scenarios share. A combination in
    which nothing changes gives one scenario whatever the positions t.

    Parameters
    ----------
    n, before, after, t, slope, slope_after : one value or a list
        As for `Scenario`.
    cycle, cycle_spread : list of float, optional
        As for `Scenario`.

    Returns
    -------
    list of Scenario

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> from scipy import stats
    >>> after = [None, stats.norm(0.5, 1), stats.norm(0, 2)]
    >>> len(npcp.scenario_grid([50, 100], stats.norm(0, 1), after, t=[0.25, 0.5]))
    10
    """

    def listed(value: Any) -> list[Any]:
        return list(value) if isinstance(value, (list, tuple, range, np.ndarray)) else [value]

    if listed(t) != [0.5] and all(each is None for each in [*listed(after), *listed(slope_after)]):
        warn_of_unused("t", "with no law after, nothing changes")
    cycles: dict[str, Any] = {"cycle": cycle, "cycle_spread": cycle_spread}
    designs = itertools.product(*map(listed, (before, after, slope, slope_after, n)))
    return [
        Scenario(size, first, second, position, slope=rise, slope_after=bend, **cycles)
        for first, second, rise, bend, size in designs
        for position in ([0.5] if second is None and bend in (None, rise) else listed(t))
    ]
