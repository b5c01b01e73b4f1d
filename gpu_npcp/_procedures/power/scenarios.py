"""What a power study simulates."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._checks import MAX_ROWS, MIN_ROWS, check_integer, check_probability
from gpu_npcp._errors import warn_of_unused
from gpu_npcp._procedures.power.laws import check_law, recipe_of, recipe_of_change
from gpu_npcp._procedures.power.names import brief_name, describe_law


@dataclass(frozen=True, repr=False)
class Scenario:
    """Samples of n rows whose law changes after row floor(n t).

    Parameters
    ----------
    n : int
    before, after
        A law is a SciPy distribution, a `Copula`, an `AR1`, or a function of (rng, size) that
        returns (size,) or (size, d) values drawn from the NumPy generator `rng`. With no `after`
        nothing changes, and the rejection rate is the level.
    t : float
    name : str, optional
        For the table. It also seeds the scenario, so other scenarios do not affect its samples.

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

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", check_integer("n", self.n, MIN_ROWS, MAX_ROWS))
        object.__setattr__(self, "t", check_probability("t", self.t))
        check_law("before", self.before)
        name = f"{describe_law(self.before)}, n={self.n}"
        if self.after is not None:
            check_law("after", self.after)
            if not 0 < self.change_point < self.n:
                raise ValueError(f"t must leave a row on each side; got {self.t} with n = {self.n}")
            laws = f"{describe_law(self.before)} to {describe_law(self.after)}"
            name = f"{laws}, n={self.n}, t={self.t:g}"
        object.__setattr__(self, "name", str(self.name or name))

    def __repr__(self) -> str:
        return f"Scenario({self.name!r})"

    @property
    def change_point(self) -> int:
        """The number of rows from the law before: n if nothing changes."""
        return self.n if self.after is None else math.floor(self.n * self.t + 1e-9)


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
            yield samples
    except MemoryError as error:
        if at_once >= count or recipe.is_divisible():
            raise
        raise MemoryError(
            f"{scenario!r} has a law that can only be drawn {count} samples at once, and they do "
            "not fit in memory. A function is drawn one at a time, so give the law as "
            "`lambda rng, size: law.rvs(size=size, random_state=rng)`"
        ) from error


def scenario_grid(n: Any, before: Any, after: Any = None, t: Any = 0.5) -> list[Scenario]:
    """Return a `Scenario` for every combination. Each argument is one value or a list.

    An `after` of None gives one scenario whatever the positions t.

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

    if listed(t) != [0.5] and all(law is None for law in listed(after)):
        warn_of_unused("t", "with no law after, nothing changes")
    return [
        Scenario(size, first, second, position)
        for first, second, size in itertools.product(listed(before), listed(after), listed(n))
        for position in ([0.5] if second is None else listed(t))
    ]
