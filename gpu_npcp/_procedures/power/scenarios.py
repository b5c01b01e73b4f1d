"""What a power study simulates."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array, host_row_flags
from gpu_npcp._checks import (
    MAX_ROWS,
    MIN_ROWS,
    check_flag,
    check_integer,
    check_probability,
    check_real,
    show,
)
from gpu_npcp._errors import warn_of_unused
from gpu_npcp._input.covariates import check_count, check_independent, read_covariates
from gpu_npcp._input.values import as_floats
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._procedures.power.laws import check_law, is_law, recipe_of, recipe_of_change
from gpu_npcp._procedures.power.names import brief_name, describe_law, write_value
from gpu_npcp._procedures.power.recipes import Recipe, joined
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
    given : law or array, shape (n,) or (n, p), optional
        Covariates: drawn afresh for each sample, or the same in all. The tests are given them.
    relation : float or list of float
        The coefficient of each covariate. Their part is added to every column.
    relation_after : float or list of float, optional
        The coefficients after row floor(n t), if they change.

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
    given: Any = field(default=None, kw_only=True)
    relation: Any = field(default=1.0, kw_only=True)
    relation_after: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", check_integer("n", self.n, MIN_ROWS, MAX_ROWS))
        object.__setattr__(self, "t", check_probability("t", self.t))
        check_law("before", self.before)
        laws = describe_law(self.before)
        shape = self._settle_shape() + self._settle_covariates()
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
            given = getattr(self, key)
            if given is not None:
                values = as_floats(given, key)
                if values.ndim != 1 or len(values) < 2 or not np.isfinite(values).all():
                    raise ValueError(f"{key} must list a number for each season; got {show(given)}")
                object.__setattr__(self, key, tuple(values.tolist()))
                parts.append(f"{key}={write_value(values)}")
        for key, default in (("slope", 0), ("slope_after", None)):
            given = getattr(self, key)
            if given is not default:
                slope = check_real(key, given, -math.inf, math.inf, closed=False)
                parts += [f"{key}={slope:g}"] if slope != default else []
        return parts

    def _settle_covariates(self) -> list[str]:
        """Validate the covariates and their coefficients, and return their parts of the name."""
        if self.given is None:
            if self.relation_after is not None or not np.array_equal(self.relation, 1.0):
                raise ValueError("relation and relation_after are the coefficients of given=...")
            return []
        if not is_law(self.given):
            fixed = fixed_covariates(self.given, self.n)
            object.__setattr__(self, "given", tuple(map(tuple, fixed.tolist())))
        parts = [f"given={write_value(self.given)}"]
        for key in ("relation", "relation_after"):
            if key == "relation" or self.relation_after is not None:
                values = as_floats(getattr(self, key), key)
                if values.ndim > 1 or not values.size or not np.isfinite(values).all():
                    raise ValueError(
                        f"{key} must be a number, or one for each covariate; "
                        f"got {show(getattr(self, key))}"
                    )
                object.__setattr__(
                    self, key, tuple(values.tolist()) if values.ndim else values.item()
                )
                parts.append(f"{key}={write_value(getattr(self, key))}")
        return parts

    def __repr__(self) -> str:
        return f"Scenario({self.name!r})"

    @property
    def changes(self) -> bool:
        """Whether the law, the slope or the relation changes."""
        bends = self.slope_after not in (None, self.slope)
        return self.after is not None or bends or self.relation_after not in (None, self.relation)

    @property
    def change_point(self) -> int:
        """The number of rows from the law before: n if nothing changes."""
        return math.floor(self.n * self.t + 1e-9) if self.changes else self.n

    def sample(self, rng: Any = None, *, return_given: bool = False) -> Any:
        """Draw one record, as a study does: an (n, d) array.

        Parameters
        ----------
        rng : int or numpy.random.Generator, optional
            A seed, or the generator to draw from.
        return_given : bool
            Whether to return the pair of the record and its (n, p) covariates, or None for those.

        Examples
        --------
        >>> import gpu_npcp as npcp
        >>> from scipy import stats
        >>> npcp.Scenario(100, stats.norm(0, 1), stats.norm(1, 1)).sample(rng=1).shape
        (100, 1)
        """
        (record,) = draw_samples(self, np.random.default_rng(rng), 1)
        d = record.shape[1] - count_covariates(self)
        x = record[:, :d].copy()
        if not check_flag("return_given", return_given):
            return x
        return x, None if self.given is None else record[:, d:].copy()


def without_change(scenario: Scenario) -> Scenario:
    """Return the scenario in which all stays as it is before the change."""
    return replace(scenario, after=None, slope_after=None, relation_after=None, t=0.5, name="")


def fixed_covariates(given: Any, n: int) -> Array:
    """Return (n, p) covariates that are the same in every sample."""
    values = read_covariates(given, None, n, "each sample", host_row_flags).values
    if not np.isfinite(values).all():
        raise ValueError("given must be finite in a power study; got NaN or infinity")
    check_independent(NullModel(n, covariates=values[None]), range(values.shape[1]))
    return values


def count_covariates(scenario: Scenario) -> int:
    if scenario.given is None:
        return 0
    count = _recipe_of_covariates(scenario).draw(np.random.default_rng(0), 1).shape[2]
    check_count(count)
    return int(count)


def _recipe_of_covariates(scenario: Scenario) -> Recipe:
    if is_law(scenario.given):
        return recipe_of(scenario.given, scenario.n)
    values = np.array(scenario.given)
    return Recipe([lambda _, count: np.broadcast_to(values, (count, *values.shape))], np.asarray)


def _with_covariates(noise: Recipe, scenario: Scenario) -> Recipe:
    """Return the recipe of the shaped samples, with any covariates as their last columns."""
    if scenario.given is None:
        return replace(noise, finish=lambda *drawn: _shaped(noise.finish(*drawn), scenario))

    def join(samples: Array, covariates: Array) -> Array:
        p = covariates.shape[2]
        after = scenario.relation if scenario.relation_after is None else scenario.relation_after
        if {np.size(scenario.relation), np.size(after)} - {1, p}:
            raise ValueError(
                f"the relation of {scenario!r} must have one coefficient, "
                f"or one for each of its {p} covariates"
            )
        is_before = np.arange(scenario.n)[:, None] < scenario.change_point
        part = (covariates * np.where(is_before, scenario.relation, after)).sum(
            axis=2, keepdims=True
        )
        return np.concatenate([_shaped(samples, scenario) + part, covariates], axis=2)

    return joined(noise, _recipe_of_covariates(scenario), join)


def seed_name(scenario: Scenario) -> str:
    """Return the scenario's name with each of its laws called by its brief name."""
    name = scenario.name
    for law in (scenario.before, scenario.after):
        name = name.replace(describe_law(law), brief_name(law))
    return name


def draw_samples(scenario: Scenario, rng: np.random.Generator, count: int) -> Array:
    """Return (count, n, d + p) samples, of which the last p columns are the covariates."""
    return next(draw_pieces(scenario, rng, count, count, count))


def draw_pieces(
    scenario: Scenario, rng: np.random.Generator, count: int, wanted: int, at_once: int
) -> Iterator[Array]:
    """Yield the first `wanted` of `draw_samples`, `at_once` at a time where the laws allow."""
    before = scenario.before
    after = scenario.after
    n = scenario.n
    if after is None:
        recipe = recipe_of(before, n)
    else:
        recipe = recipe_of_change(before, after, n, scenario.change_point)
    recipe = _with_covariates(recipe, scenario)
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
    given: Any = None,
    relation: Any = 1.0,
    relation_after: Any = None,
) -> list[Scenario]:
    """Return a `Scenario` for every combination. Each argument is one value or a list.

    The exceptions are `cycle`, `cycle_spread` and `given`, which all the scenarios share. A
    combination in which nothing changes gives one scenario whatever the positions t.

    Parameters
    ----------
    n, before, after, t, slope, slope_after : one value or a list
        As for `Scenario`.
    cycle, cycle_spread, given : optional
        As for `Scenario`.
    relation, relation_after : one value or a list
        As for `Scenario`. To give each covariate its own coefficient, list such lists.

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

    afterwards = [*listed(after), *listed(slope_after), *listed(relation_after)]
    if listed(t) != [0.5] and all(each is None for each in afterwards):
        warn_of_unused("t", "with no law after, nothing changes")
    shared = {"cycle": cycle, "cycle_spread": cycle_spread, "given": given}
    varied = {
        "before": before,
        "after": after,
        "slope": slope,
        "slope_after": slope_after,
        "relation": relation,
        "relation_after": relation_after,
        "n": n,
    }
    found = []
    for values in itertools.product(*map(listed, varied.values())):
        fields = shared | dict(zip(varied, values, strict=True))
        positions = listed(t) if Scenario(**fields).changes else [0.5]
        found += [Scenario(t=each, **fields) for each in positions]
    return found
