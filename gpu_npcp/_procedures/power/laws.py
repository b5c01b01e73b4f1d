"""The laws that a power study draws from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._checks import MAX_WIDE_COLUMNS, check_choice, check_integer, check_real, show
from gpu_npcp._errors import warn_of_unused
from gpu_npcp._input.values import as_floats
from gpu_npcp._procedures.power.names import NamedLaw, describe_law
from gpu_npcp._procedures.power.recipes import Recipe, Step, of_rows, one_after_another
from gpu_npcp._public import Public

FAMILIES = ("clayton", "gumbel", "gaussian", "independence")


@dataclass(frozen=True, repr=False)
class Copula(NamedLaw, metaclass=Public):
    """A multivariate law: a copula, set by Kendall's tau, with margins.

    Parameters
    ----------
    family : {"clayton", "gumbel", "gaussian", "independence"}
        "gumbel" is the Gumbel-Hougaard copula.
    tau : float
        Of every pair of columns, from 0 to below 1. For "gaussian" it may be negative.
    margins : SciPy distribution or list of them, optional
        One for all columns, or one for each. The default is uniform.
    d : int, optional
        The number of columns: by default that of the margins, or 2.

    Examples
    --------
    >>> import numpy as np, gpu_npcp as npcp
    >>> from scipy import stats
    >>> law = npcp.Copula("clayton", 0.5, margins=stats.expon(), d=3)
    >>> law(np.random.default_rng(0), 100).shape
    (100, 3)
    """

    family: str
    tau: float = 0.0
    margins: Any = None
    d: int | None = None

    def __post_init__(self) -> None:
        check_choice("family", self.family, FAMILIES)
        d = _settle_margins(self, default=2)
        tau = check_real("tau", self.tau, -1, 1, closed=False)
        if self.family == "independence" and tau:
            raise ValueError(f"tau must be 0 for the independence copula; got {tau}")
        if self.family != "gaussian" and tau < 0:
            raise ValueError(f"tau must not be negative for the {self.family} copula; got {tau}")
        if 1 + (d - 1) * np.sin(np.pi * tau / 2) <= 0:
            raise ValueError(f"tau is too negative for {d} columns to share it; got {tau}")
        if d == 1 and tau:
            warn_of_unused(f"tau={tau:g}", "one column has no dependence to set")

    def __repr__(self) -> str:
        return (
            f"{self.family}(tau={self.tau:g}{_describe_margins(self.margins, self.d != 2, self.d)})"
        )

    def __call__(self, rng: np.random.Generator, size: int) -> Array:
        """Return (size, d) independent rows."""
        return self._recipe(size).draw(rng, 1)[0]

    def _recipe(self, size: int) -> Recipe:
        assert self.d is not None
        if self.tau == 0:
            uniforms = Recipe([_step("random", size, self.d)], lambda values: values)
        else:
            maker = {"clayton": _clayton, "gumbel": _gumbel, "gaussian": _gaussian}[self.family]
            uniforms = maker(size, self.d, self.tau)
        return Recipe(
            uniforms.steps, lambda *drawn: _apply_margins(uniforms.finish(*drawn), self.margins)
        )


def _step(method: str, size: int, d: int, *parameters: float) -> Step:
    return lambda rng, count: getattr(rng, method)(*parameters, size=(count, size, d))


# The Archimedean samplers are Marshall and Olkin's. They work with the logarithm of the frailty,
# which itself underflows or overflows when tau is large.


def _clayton(size: int, d: int, tau: float) -> Recipe:
    theta = 2 * tau / (1 - tau)

    def finish(gamma: Array, shared: Array, own: Array) -> Array:
        log_frailty = np.log(gamma) - theta * shared
        return np.exp(-np.logaddexp(0, np.log(own) - log_frailty) / theta)

    return Recipe([_step("gamma", size, 1, 1 + 1 / theta), *_exponentials(size, d)], finish)


def _gumbel(size: int, d: int, tau: float) -> Recipe:
    def finish(uniform: Array, shared: Array, own: Array) -> Array:
        alpha = 1 - tau
        angle = np.pi * (1 - uniform)
        # alpha times the logarithm of a positive stable variable, by Kanter's representation.
        scaled = alpha * np.log(np.sin(alpha * angle)) - np.log(np.sin(angle))
        scaled += tau * np.log(np.sin(tau * angle) / shared)
        return np.exp(-np.exp(alpha * np.log(own) - scaled))

    return Recipe([_step("random", size, 1), *_exponentials(size, d)], finish)


def _exponentials(size: int, d: int) -> list[Step]:
    """One that the columns of a row share, then one of each column's own."""
    return [_step("standard_exponential", size, columns) for columns in (1, d)]


def _gaussian(size: int, d: int, tau: float) -> Recipe:
    from scipy.special import ndtr

    def finish(z: Array) -> Array:
        rho = np.sin(np.pi * tau / 2)
        mean = z.mean(axis=-1, keepdims=True)
        return ndtr(np.sqrt(1 - rho) * (z - mean) + np.sqrt(1 + (d - 1) * rho) * mean)

    return Recipe([_step("standard_normal", size, d)], finish)


@dataclass(frozen=True, repr=False)
class AR1(NamedLaw, metaclass=Public):
    """A stationary Gaussian AR(1) series, carried to any margins.

    If the laws before and after a change are both AR1, the series runs on across the change.

    Parameters
    ----------
    coefficient : float
        The lag-one autocorrelation of the Gaussian series, above -1 and below 1.
    margins : SciPy distribution or list of them, optional
        One for all columns, or one for each. The default is standard normal.
    d : int, optional
        The number of independent columns: by default that of the margins, or 1.

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> from scipy import stats
    >>> npcp.Scenario(200, npcp.AR1(0.5), npcp.AR1(0.5, stats.norm(1, 1))).name
    'ar1(0.5) to ar1(0.5, margins=norm(1, 1)), n=200, t=0.5'
    """

    coefficient: float
    margins: Any = None
    d: int | None = None

    def __post_init__(self) -> None:
        check_real("coefficient", self.coefficient, -1, 1, closed=False)
        _settle_margins(self, default=1)

    def __repr__(self) -> str:
        return f"ar1({self.coefficient:g}{_describe_margins(self.margins, self.d != 1, self.d)})"

    def __call__(self, rng: np.random.Generator, size: int) -> Array:
        """Return (size, d) consecutive rows."""
        return _autoregression((self, size)).draw(rng, 1)[0]


def _autoregression(*stretches: tuple[AR1, int]) -> Recipe:
    """Return the recipe of one series that follows each law for so many rows."""
    from scipy.signal import lfilter
    from scipy.special import ndtr

    def finish(previous: Array, *noises: Array) -> Array:
        parts = []
        for (law, _), noise in zip(stretches, noises, strict=True):
            phi = law.coefficient
            z, _ = lfilter([np.sqrt(1 - phi**2)], [1, -phi], noise, axis=1, zi=phi * previous)
            parts.append(z if law.margins is None else _apply_margins(ndtr(z), law.margins))
            previous = z[:, -1:]
        return np.concatenate(parts, axis=1)

    d = stretches[0][0].d
    sizes = [1, *(size for _, size in stretches)]
    assert d is not None
    return Recipe([_step("standard_normal", size, d) for size in sizes], finish)


def _settle_margins(law: Copula | AR1, default: int) -> int:
    """Validate the margins, set d, and return it."""
    several = isinstance(law.margins, Sequence) and not isinstance(law.margins, str)
    if several:
        object.__setattr__(law, "margins", tuple(law.margins))
        default = len(law.margins)
    for margin in law.margins if several else [] if law.margins is None else [law.margins]:
        if not (hasattr(margin, "ppf") or hasattr(margin, "icdf")):
            raise TypeError(f"margins must be univariate SciPy distributions; got {show(margin)}")
    d = check_integer("d", default if law.d is None else law.d, 1, MAX_WIDE_COLUMNS)
    if several and d != default:
        raise ValueError(f"margins must have d = {d} entries; got {default}")
    object.__setattr__(law, "d", d)
    return d


def _apply_margins(uniforms: Array, margins: Any) -> Array:
    if margins is None:
        return uniforms
    if isinstance(margins, tuple):
        columns = [_apply_margins(uniforms[..., j], each) for j, each in enumerate(margins)]
        return np.stack(columns, axis=-1)
    quantile = margins.ppf if hasattr(margins, "ppf") else margins.icdf
    return quantile(np.clip(uniforms, 1e-300, 1 - 2**-53))


def _describe_margins(margins: Any, show_d: bool, d: int | None) -> str:
    if isinstance(margins, tuple):
        return f", margins=[{', '.join(map(describe_law, margins))}]"
    return ("" if margins is None else f", margins={describe_law(margins)}") + (
        f", d={d}" if show_d else ""
    )


def is_law(law: Any) -> bool:
    return hasattr(law, "rvs") or hasattr(law, "icdf") or callable(law)


def check_law(name: str, law: Any) -> None:
    if not is_law(law):
        raise TypeError(
            f"{name} must be a SciPy distribution, a Copula, an AR1 or a function of (rng, size); "
            f"got {show(law)}"
        )


def recipe_of(law: Any, size: int) -> Recipe:
    """Return how to draw samples of `size` rows."""
    name = f"a sample from {describe_law(law)}"
    if isinstance(law, AR1):
        return _autoregression((law, size))
    if type(law) is Copula:
        return law._recipe(size)
    if isinstance(law, Copula):
        return of_rows(lambda rng, rows: as_floats(law(rng, rows), name), size)
    if hasattr(law, "rvs"):
        return of_rows(
            lambda rng, rows: as_floats(law.rvs(size=rows, random_state=rng), name), size
        )
    if hasattr(law, "icdf"):
        return of_rows(lambda rng, rows: as_floats(law.sample(rows, rng=rng), name), size)

    def call(rng: np.random.Generator, count: int) -> Array:
        # A function is called once for each sample, since its rows may depend on each other.
        samples = [as_floats(law(rng, size), name) for _ in range(count)]
        for sample in samples:
            if sample.ndim not in (1, 2) or sample.shape != (size, *samples[0].shape[1:]):
                raise ValueError(
                    f"{name} must have shape ({size},) or ({size}, d); got {sample.shape}"
                )
        return np.array(samples).reshape(count, size, -1)

    return Recipe([call], lambda values: values)


def recipe_of_change(before: Any, after: Any, n: int, k: int) -> Recipe:
    """Return how to draw samples of n rows whose first k come from `before`."""
    if isinstance(before, AR1) and isinstance(after, AR1) and before.d == after.d:
        return _autoregression((before, k), (after, n - k))
    return one_after_another(recipe_of(before, k), recipe_of(after, n - k))
