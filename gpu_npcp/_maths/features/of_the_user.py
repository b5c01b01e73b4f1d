"""Statistics that the user defines, by a function that gives scores or similarities."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array, to_host
from gpu_npcp._checks import MAX_RANKS, show
from gpu_npcp._errors import describe, notice
from gpu_npcp._maths.features.base import Feature, centred
from gpu_npcp._maths.features.quadratic import Quadratic
from gpu_npcp._public import Public

_ASYMMETRY = 1e-5
"""Of the largest similarity: what float32 arithmetic can leave between two that should be equal."""
_SCORES_EXPECTED = 2000
"""Room is kept for a score at each row, as the paper's statistics have, but for no more."""


@dataclass(frozen=True, repr=False)
class UserFunction(metaclass=Public):
    function: Callable[[Array], Any]
    name: str | None = None

    def __post_init__(self) -> None:
        kind = type(self).__name__
        if not callable(self.function):
            raise TypeError(f"{kind} takes a function of the series; got {show(self.function)}")
        if self.name is None:
            own = getattr(self.function, "__name__", "")
            object.__setattr__(self, "name", own if own.isidentifier() else kind.lower())
        elif not (isinstance(self.name, str) and self.name):
            raise TypeError(f"name must be text that is not empty; got {show(self.name)}")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r})"


class Scores(UserFunction):
    """A statistic of your own: it tests for a change in the mean of some scores of the rows.

    At each split it adds the squares of the scores' cumulative sums, so scores with more variance
    count for more. Give it as ``statistic=`` wherever a name would do.

    Parameters
    ----------
    function : callable
        Takes a series as an (n, d) NumPy array, and returns (n,) or (n, K) finite numbers. Any
        seasons, trend and covariates have been taken out of that series, which keeps its mean. A
        row's scores may depend on the other rows, as ranks do, but not on their order.
    name : str, optional
        What results call it. By default it is the function's own name.

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> wet_years = npcp.Scores(lambda x: x > 1000, name="wet years")
    >>> npcp.change_point_test(npcp.load_example("nile"), statistic=wet_years, rng=1).label_before
    1898
    """


class Kernel(UserFunction):
    """A statistic of your own: it tests whether rows are more alike on each side of a split.

    It takes up to 5,000 rows. Give it as ``statistic=`` wherever a name would do.

    Parameters
    ----------
    function : callable
        Takes a series as `Scores` does, and returns the symmetric (n, n) matrix of the similarities
        between its rows. For distances, return their negatives. The diagonal is not used.
    name : str, optional
        What results call it. By default it is the function's own name.

    Examples
    --------
    >>> import numpy as np, gpu_npcp as npcp
    >>> gaussian = npcp.Kernel(lambda x: np.exp(-(((x - x.T) / x.std()) ** 2)))
    >>> npcp.change_point_test(npcp.load_example("nile"), statistic=gaussian, rng=1).label_before
    1898
    """


def numbers_from(call: Callable[[], Any], subject: str, wanted: str = "real numbers") -> Array:
    """Return what a user's function gives, without its axes of length one.

    Whatever goes wrong, the error names the `subject`.
    """
    try:
        returned = call()
    except Exception as error:
        raise ValueError(f"{subject} raised {describe(error)}") from error
    try:
        if hasattr(returned, "toarray"):  # a sparse matrix, such as a graph of neighbours
            returned = returned.toarray()
        if hasattr(returned, "__cuda_array_interface__"):
            returned = to_host(returned)
        values = np.ma.asarray(returned)
        if returned is None or values.dtype.kind not in "biufO":
            raise TypeError
        return np.asarray(np.ma.filled(values.astype(float), np.nan)).squeeze()
    except (TypeError, ValueError):
        raise TypeError(f"{subject} must return {wanted}; got {show(returned)}") from None


class OfTheUser(Feature):
    """A stored result has no `definition`, and needs none."""

    keeps_units = True
    has_witness = True

    def __init__(self, definition: UserFunction | None) -> None:
        self.definition = definition

    @property
    def subject(self) -> str:
        return f"the function of {self.definition!r}"

    def _call(self, sample: Array) -> Array:
        """It gets a copy, which it may spoil."""
        definition = self.definition
        assert definition is not None
        return numbers_from(lambda: definition.function(sample.copy()), self.subject)

    def _check_finite(self, values: Array) -> None:
        is_finite = np.isfinite(values)
        if not is_finite.all():
            row = is_finite.all(axis=1).argmin()
            raise ValueError(
                f"{self.subject} must return finite numbers; got {values[~is_finite][0]} for row "
                f"{row} of the {len(values):,} that it was given"
            )


class UsersScores(OfTheUser):
    form = "squares"

    def _scores_of(self, sample: Array) -> Array:
        n = len(sample)
        scores = self._call(sample)
        if scores.ndim not in (1, 2) or len(scores) != n or not 0 < scores.size <= MAX_RANKS:
            raise ValueError(
                f"{self.subject} must return the shape ({n},) or ({n}, K), with scores for each "
                f"row; got {scores.shape}"
            )
        scores = scores.reshape(n, -1)
        self._check_finite(scores)
        scores = centred(scores[None] / (np.abs(scores).max() or 1))[0]
        scores /= np.abs(scores).max() or 1
        return np.asarray(scores / (np.sqrt((scores * scores).sum() / n) or 1))

    def scores(self, rows: Array) -> Array:
        """Their variances add up to 1. A sample with fewer than another gets zeros."""
        found = list(map(self._scores_of, rows))
        scores = np.zeros((*rows.shape[:2], max(each.shape[1] for each in found)))
        for at, each in enumerate(found):
            scores[at, :, : each.shape[1]] = each
        return scores

    def most_scores(self, n: int, d: int) -> int:
        return max(d, min(n, _SCORES_EXPECTED))

    def under_basis(self, scores: Array, residuals: Array) -> tuple[Array, Array, int]:
        """Any of them may follow an error in the fit."""
        return scores, np.zeros(scores.shape[2]), scores.shape[2]


class UsersKernel(OfTheUser, Quadratic):
    def _similarities_of(self, sample: Array) -> Array:
        n = len(sample)
        matrix = self._call(sample)
        if matrix.shape != (n, n):
            raise ValueError(
                f"{self.subject} must return the shape ({n}, {n}), with a similarity for each "
                f"pair of rows; got {matrix.shape}"
            )
        diagonal = np.eye(n, dtype=bool)
        looks_like_distances = not matrix[diagonal].any() and (matrix > 0).mean() > 0.5
        matrix = np.where(diagonal, 0, matrix)
        self._check_finite(matrix)
        halves = matrix / 2
        if np.abs(halves - halves.T).max() > _ASYMMETRY * np.abs(halves).max():
            raise ValueError(f"{self.subject} must return a symmetric matrix, such as K + K.T")
        if looks_like_distances:
            notice(
                f"{self.subject} seems to return distances, with which no change will be found; "
                "return their negatives, so that rows which are alike get the larger numbers"
            )
        return np.asarray(halves + halves.T)

    def similarities(self, rows: Array) -> Array:
        return np.array(list(map(self._similarities_of, rows)))
