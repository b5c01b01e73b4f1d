"""Runs the loops of the quick detector: compiled where Numba can, and otherwise as Python."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from gpu_npcp._backends import requested_name
from gpu_npcp._backends.base import NotCompiled
from gpu_npcp._errors import BackendError, BackendWarning, describe, warn


@functools.cache
def _compiled() -> dict[Any, Any]:
    from gpu_npcp._backends.numba_cpu.quick_detector import COMPILED

    return COMPILED


def run(backend: str, loop: Callable[..., Any], *arguments: Any) -> Any:
    backend = requested_name(backend)
    if backend != "numpy":
        try:
            return _compiled()[loop](*arguments)
        except (ImportError, NotCompiled) as error:
            if backend == "numba":
                raise BackendError(f"the numba backend cannot run: {describe(error)}") from error
            warn(f"the monitor runs slowly without Numba: {describe(error)}", BackendWarning)
    with np.errstate(over="ignore"):
        return loop(*arguments)
