"""The laws that a power study draws from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._checks import MAX_COLUMNS, check_choice, check_integer, check_real, show
from gpu_npcp._input.values import as_floats

FAMILIES = ("clayton", "gumbel", "gaussian", "independence")


@dataclass(frozen=True, repr=False)
class Copula:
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

    def __repr__(self) -> str:
        return (
            f"{self.family}(tau={self.tau:g}{_describe_margins(self.margins, self.d != 2, self.d)})"
        )

    def __call__(self, rng: np.random.Generator, size: int) -> Array:
        """Return (size, d) independent rows."""
        assert self.d is not None
        if self.tau == 0:
            return _apply_margins(rng.random((size, self.d)), self.margins)
        sampler = {"clayton": _clayton, "gumbel": _gumbel, "gaussian": _gaussian}[self.family]
        return _apply_margins(sampler(rng, size, self.d, self.tau), self.margins)


# The Archimedean samplers are Marshall and Olkin's. They work with the logarithm of the frailty,
# which itself underflows or overflows when tau is large.


def _clayton(rng: np.random.Generator, size: int, d: int, tau: float) -> Array:
    theta = 2 * tau / (1 - tau)
    log_frailty = np.log(rng.gamma(1 + 1 / theta, size=(size, 1)))
    log_frailty -= theta * rng.standard_exponential((size, 1))
    log_exponentials = np.log(rng.standard_exponential((size, d)))
    return np.exp(-np.logaddexp(0, log_exponentials - log_frailty) / theta)


def _gumbel(rng: np.random.Generator, size: int, d: int, tau: float) -> Array:
    alpha, angle = 1 - tau, np.pi * (1 - rng.random((size, 1)))
    # alpha times the logarithm of a positive stable variable, by Kanter's representation.
    scaled = alpha * np.log(np.sin(alpha * angle)) - np.log(np.sin(angle))
    scaled += tau * np.log(np.sin(tau * angle) / rng.standard_exponential((size, 1)))
    return np.exp(-np.exp(alpha * np.log(rng.standard_exponential((size, d))) - scaled))


def _gaussian(rng: np.random.Generator, size: int, d: int, tau: float) -> Array:
    from scipy.special import ndtr

    rho, z = np.sin(np.pi * tau / 2), rng.standard_normal((size, d))
    mean = z.mean(axis=1, keepdims=True)
    return ndtr(np.sqrt(1 - rho) * (z - mean) + np.sqrt(1 + (d - 1) * rho) * mean)


@dataclass(frozen=True, repr=False)
class AR1:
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
        return self._series(rng, 1, size)[0][0]

    def _series(
        self, rng: np.random.Generator, count: int, size: int, previous: Array | None = None
    ) -> tuple[Array, Array]:
        """Return (count, size, d) series, and the last row of the Gaussian ones behind them."""
        from scipy.signal import lfilter
        from scipy.special import ndtr

        assert self.d is not None
        phi = self.coefficient
        if previous is None:
            previous = rng.standard_normal((count, 1, self.d))
        noise = rng.standard_normal((count, size, self.d))
        z, _ = lfilter([np.sqrt(1 - phi**2)], [1, -phi], noise, axis=1, zi=phi * previous)
        return z if self.margins is None else _apply_margins(ndtr(z), self.margins), z[:, -1:]


def _settle_margins(law: Copula | AR1, default: int) -> int:
    """Validate the margins, set d, and return it."""
    several = isinstance(law.margins, Sequence) and not isinstance(law.margins, str)
    if several:
        object.__setattr__(law, "margins", tuple(law.margins))
        default = len(law.margins)
    for margin in law.margins if several else [] if law.margins is None else [law.margins]:
        if not (hasattr(margin, "ppf") or hasattr(margin, "icdf")):
            raise TypeError(f"margins must be univariate SciPy distributions; got {show(margin)}")
    d = check_integer("d", default if law.d is None else law.d, 1, MAX_COLUMNS)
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
    return ("" if margins is None else f", margins={describe_law(margins)}") + f", d={d}" * show_d


def check_law(name: str, law: Any) -> None:
    if not (hasattr(law, "rvs") or hasattr(law, "icdf") or callable(law)):
        raise TypeError(
            f"{name} must be a SciPy distribution, a Copula, an AR1 or a function of (rng, size); "
            f"got {show(law)}"
        )


def describe_law(law: Any) -> str:
    """Return a short name that is the same in every process."""
    if isinstance(law, (Copula, AR1)):
        return repr(law)
    if hasattr(law, "dist") and hasattr(law, "kwds"):
        arguments = [str(value) for value in law.args]
        arguments += [f"{key}={value}" for key, value in law.kwds.items()]
        return f"{law.dist.name}({', '.join(arguments)})"
    if hasattr(law, "icdf"):
        return str(law)
    return str(getattr(law, "__name__", type(law).__name__.removesuffix("_frozen")))


def draw_rows(law: Any, rng: np.random.Generator, count: int, size: int) -> Array:
    """Return `count` samples of `size` rows: (count, size, d)."""
    name, rows = f"a sample from {describe_law(law)}", count * size
    if isinstance(law, AR1):
        return law._series(rng, count, size)[0]
    if isinstance(law, Copula):
        values = law(rng, rows)
    elif hasattr(law, "rvs"):
        values = law.rvs(size=rows, random_state=rng)
    elif hasattr(law, "icdf"):
        values = law.sample(rows, rng=rng)
    else:
        # A function is called once for each sample, since its rows may depend on each other.
        samples = [as_floats(law(rng, size), name) for _ in range(count)]
        for sample in samples:
            if sample.ndim not in (1, 2) or sample.shape != (size, *samples[0].shape[1:]):
                raise ValueError(
                    f"{name} must have shape ({size},) or ({size}, d); got {sample.shape}"
                )
        values = np.array(samples)
    return as_floats(values, name).reshape(count, size, -1)


def draw_change(
    before: Any, after: Any, rng: np.random.Generator, count: int, n: int, k: int
) -> Array:
    """Return (count, n, d) samples whose first k rows come from `before`."""
    if isinstance(before, AR1) and isinstance(after, AR1) and before.d == after.d:
        first, last = before._series(rng, count, k)
        second, _ = after._series(rng, count, n - k, last)
    else:
        first, second = draw_rows(before, rng, count, k), draw_rows(after, rng, count, n - k)
    if first.shape[2] != second.shape[2]:
        raise ValueError(
            "before and after must have as many columns as each other; "
            f"got {first.shape[2]} and {second.shape[2]}"
        )
    return np.concatenate([first, second], axis=1)
