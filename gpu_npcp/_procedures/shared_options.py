"""Shows the options that a function takes as `**options`: to editors, to `help` and to the manual.

They are described once, in the docstring of `change_point_test`.
"""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from gpu_npcp._input.options import DEFAULTS

Function = TypeVar("Function", bound=Callable[..., Any])


def lists_options(
    described_in: Callable[..., Any], defaults: Mapping[str, Any] = DEFAULTS
) -> Callable[[Function], Function]:
    """Return a decorator that adds these options to a function's signature and docstring."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *own, rest = signature.parameters.values()
        names = [name for name in defaults if name not in signature.parameters]
        added = [
            inspect.Parameter(name, rest.KEYWORD_ONLY, default=defaults[name]) for name in names
        ]
        parameters = [*own, *added, rest.replace(annotation=rest.empty)]
        function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        if function.__doc__:  # which `python -OO` removes
            entries = "".join(_entry(described_in, name) for name in names)
            section = f"Other Parameters\n----------------\n{entries}\nReturns\n"
            function.__doc__ = inspect.cleandoc(function.__doc__).replace("Returns\n", section, 1)
        return function

    return decorate


def _entry(function: Callable[..., Any], name: str) -> str:
    """Return the lines of a docstring that describe one parameter."""
    found = re.search(rf"^{name} : .*\n(?:    .*\n)*", inspect.getdoc(function) or "", re.MULTILINE)
    assert found, name
    return found[0]
