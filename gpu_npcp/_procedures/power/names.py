"""What laws are called. A name is the same in every process."""

from __future__ import annotations

import functools
import hashlib
import inspect
import numbers
from typing import Any

import numpy as np

_LONGEST_VALUE = 60
_NOT_OF_THE_LAW = ("self", "seed", "allow_singular", "maxpts", "abseps", "releps")


class NamedLaw:
    """A law whose repr is its name."""


def brief_name(law: Any) -> str:
    """Return the name that seeds a scenario. It must never change, though it may omit much."""
    if isinstance(law, NamedLaw):
        return repr(law)
    if hasattr(law, "dist") and hasattr(law, "kwds"):
        arguments = [str(value) for value in law.args]
        arguments += [f"{key}={value}" for key, value in law.kwds.items()]
        return f"{law.dist.name}({', '.join(arguments)})"
    if hasattr(law, "icdf"):
        return str(law)
    return str(getattr(law, "__name__", type(law).__name__.removesuffix("_frozen")))


def describe_law(law: Any) -> str:
    """Return the name to show, with the parameters that can be found."""
    brief = brief_name(law)
    if isinstance(law, functools.partial):
        return _call(brief_name(law.func), law.args, law.keywords)
    found = frozen_arguments(law)
    return _call(brief, (), found) if found else brief


def frozen_arguments(law: Any) -> dict[str, Any]:
    """SciPy's multivariate laws keep their arguments as attributes."""
    if type(law).__name__ != f"{brief_name(law)}_frozen":
        return {}
    names = [
        name for name in inspect.signature(type(law)).parameters if name not in _NOT_OF_THE_LAW
    ]
    return {name: getattr(law, name) for name in names if getattr(law, name, None) is not None}


def _call(name: str, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> str:
    written = [
        *map(write_value, arguments),
        *(f"{k}={write_value(v)}" for k, v in keywords.items()),
    ]
    return f"{name}({', '.join(written)})"


def write_value(value: Any) -> str:
    """Spell a value out, or if that is long give a digest of it."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, (list, tuple)):
        text = f"[{', '.join(map(write_value, value))}]"
    elif isinstance(value, (float, np.floating)):
        text = f"{value:.12g}"
    elif value is None or isinstance(value, (str, numbers.Number)):
        text = str(value)
    else:
        text = describe_law(value)
    if len(text) > _LONGEST_VALUE:
        return f"<{hashlib.sha256(text.encode()).hexdigest()[:8]}>"
    return text
