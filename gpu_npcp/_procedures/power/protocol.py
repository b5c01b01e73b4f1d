"""What a power study does with the records of every scenario, and what it keeps of them."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gpu_npcp._checks import check_integer, check_probability
from gpu_npcp._procedures.power.rivals import Rival

MAX_SAMPLES = 10_000_000
LISTABLE = ("gamma", "bandwidth")
"""The options of a test of which a study may try several values, besides the method."""


@dataclass(frozen=True)
class Protocol:
    statistics: Sequence[Any] | None
    """Names, or statistics of the user's own. None stands for the paper's."""
    n_samples: int
    alphas: Sequence[float]
    rivals: Sequence[Rival] = ()
    keeps_pvalues: bool = False
    corrects_size: bool = False
    listed: Sequence[str] = ()
    """The options that were given as lists. Each gets a column of the table."""

    def __post_init__(self) -> None:
        count = check_integer("n_samples", self.n_samples, 1, MAX_SAMPLES)
        object.__setattr__(self, "n_samples", count)
        alphas = [check_probability("alpha", each) for each in self.alphas]
        object.__setattr__(self, "alphas", alphas)

    @property
    def ceiling(self) -> float:
        """A p-value above this need not be known exactly."""
        return 1.0 if self.keeps_pvalues or self.corrects_size else max(self.alphas)

    @property
    def lists_samples(self) -> bool:
        """Whether a count of the rejections would not be enough."""
        return self.ceiling == 1 or len(self.alphas) > 1


def is_list(value: Any) -> bool:
    is_scalar = isinstance(value, (str, bytes, Mapping)) or getattr(value, "ndim", 1) == 0
    return isinstance(value, Iterable) and not is_scalar


def values_of(name: str, given: Any) -> list[Any]:
    """Return one value, or those of a list, each once."""
    if not is_list(given):
        return [given]
    values: list[Any] = []
    for each in given:
        if is_list(each) or each not in values:
            values.append(each)
    if not values:
        raise ValueError(f"{name} must name at least one {name}; got none")
    return values


def variants(methods: Sequence[str | None], keywords: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return the keywords of a test for each combination of the listed options."""
    lists = {name: values_of(name, keywords[name]) for name in LISTABLE if name in keywords}
    lists = {"method": list(methods)} | lists
    return [
        {**keywords, **dict(zip(lists, values, strict=True)), "given": None}
        for values in itertools.product(*lists.values())
    ]
