"""The parameters of a study's scenarios, as columns of its table."""

from __future__ import annotations

import dataclasses
import functools
import math
import numbers
import re
from collections.abc import Sequence
from typing import Any

from gpu_npcp._procedures.power.laws import is_law
from gpu_npcp._procedures.power.names import (
    NamedLaw,
    brief_name,
    frozen_arguments,
    write_value,
)
from gpu_npcp._procedures.power.scenarios import Scenario


def _arguments(law: Any) -> dict[str, Any]:
    """Return those that can be found, by name."""
    if isinstance(law, NamedLaw) and dataclasses.is_dataclass(law):
        return {each.name: getattr(law, each.name) for each in dataclasses.fields(law)}
    if isinstance(law, functools.partial):
        return dict(law.keywords)
    if hasattr(law, "dist") and hasattr(law, "kwds"):
        shapes = (law.dist.shapes or "").replace(",", " ").split()
        defaults = {"loc": 0} if hasattr(law.dist, "pmf") else {"loc": 0, "scale": 1}
        given = dict(zip([*shapes, *defaults], law.args, strict=False))
        return {"family": law.dist.name} | defaults | given | law.kwds
    if hasattr(law, "icdf"):  # SciPy's newer classes print their arguments, which are attributes
        names = re.findall(r"(\w+)=", brief_name(law))
        return {name: getattr(law, name) for name in names if hasattr(law, name)}
    return frozen_arguments(law)


def _flattened(name: str, value: Any) -> dict[str, Any]:
    """Name each number or word within a law, as in "after_margins_1_loc"."""
    if value is None:
        return {}
    if isinstance(value, (numbers.Real, str)):
        return {name: value}
    if is_law(value):
        parts = _arguments(value)
    elif isinstance(value, (list, tuple)) and value and all(map(is_law, value)):
        parts = {str(at): each for at, each in enumerate(value)}
    else:
        return {name: write_value(value)}
    return {
        key: each
        for part, inner in parts.items()
        for key, each in _flattened(f"{name}_{part}", inner).items()
    }


def _of_scenario(scenario: Scenario, d: int) -> dict[str, Any]:
    """What does not change is the same after as before."""
    found: dict[str, Any] = {"d": d}
    for before, after in (
        ("before", "after"),
        ("slope", "slope_after"),
        ("relation", "relation_after"),
    ):
        first = getattr(scenario, before)
        second = getattr(scenario, after)
        found |= _flattened(before, first)
        found |= _flattened(after, first if second is None else second)
    for name in ("cycle", "cycle_spread", "given"):
        found |= _flattened(name, getattr(scenario, name) or "none")
    return {name: each for name, each in found.items() if name not in ("before_d", "after_d")}


def varying_parameters(scenarios: Sequence[tuple[Scenario, int]]) -> list[dict[str, Any]]:
    """Return, for each scenario and its number of columns, the parameters that differ among all."""
    found = [_of_scenario(*each) for each in scenarios]
    names = dict.fromkeys(name for each in found for name in each)
    varying = [name for name in names if len({each[name] for each in found if name in each}) > 1]
    return [{name: each.get(name, math.nan) for name in varying} for each in found]
