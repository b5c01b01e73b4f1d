"""The user's own tests in a power study: each is a function from a record to a p-value."""

from __future__ import annotations

import inspect
import numbers
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._checks import show
from gpu_npcp._maths.features.of_the_user import UserFunction, numbers_from

METHOD = "rival"
"""What a study's table gives as its method."""


@dataclass(frozen=True)
class Rival:
    name: str
    function: Callable[..., Any]
    takes_covariates: bool

    def test(self, record: Array, d: int, seed: int, number: int) -> tuple[float, float]:
        """Return the p-value, and the change point or NaN. Columns past d are covariates.

        Its random numbers depend only on its name, the seed and the record's number.
        """
        rng = np.random.default_rng([seed, 0, number, zlib.crc32(self.name.encode())])
        has_covariates = self.takes_covariates and record.shape[1] > d
        keywords = {"given": record[:, d:].copy()} if has_covariates else {}
        subject = f"the test {self.name!r}"
        change_point = np.nan

        def call() -> Any:
            nonlocal change_point
            found = self.function(record[:, :d].copy(), rng, **keywords)
            if isinstance(getattr(found, "change_point", None), numbers.Integral):
                change_point = found.change_point
            found = getattr(found, "pvalue", found)
            is_verdict = isinstance(found, bool) or getattr(found, "dtype", None) == np.bool_
            return "a verdict" if is_verdict else found  # True would pass for a p-value of 1

        pvalue = numbers_from(call, subject, "a p-value")
        if pvalue.ndim or not 0 <= pvalue <= 1:
            got = f"an array of shape {pvalue.shape}" if pvalue.ndim else f"{pvalue:g}"
            raise ValueError(f"{subject} must return one p-value, from 0 to 1; got {got}")
        return float(pvalue), float(change_point)


def read_rivals(tests: Any) -> list[Rival]:
    if tests is None:
        return []
    if not isinstance(tests, Mapping):
        raise TypeError(
            f'tests must be a dict, such as {{"mine": lambda x, rng: pvalue}}; got {show(tests)}'
        )
    for name, function in tests.items():
        if not (isinstance(name, str) and name):
            raise TypeError(f"each key of tests must be a name; got {show(name)}")
        if isinstance(function, UserFunction):
            raise TypeError(f"{function!r} belongs in the list of statistics, and not in tests")
        if not callable(function):
            raise TypeError(
                f"the test {name!r} must be a function of (x, rng); got {show(function)}"
            )
    return [Rival(name, each, _takes_covariates(each)) for name, each in tests.items()]


def _takes_covariates(function: Callable[..., Any]) -> bool:
    try:
        return "given" in inspect.signature(function).parameters
    except (TypeError, ValueError):  # as for some compiled functions
        return False
