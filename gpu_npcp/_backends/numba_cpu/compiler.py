"""Compiles kernels on first use, and caches them on disk where that is possible."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import types as python_types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic, register_jitable

from gpu_npcp._backends.numba_cpu.vector import LANES
from gpu_npcp._backends.threads import STOP

helper = register_jitable(error_model="numpy", forceinline=True)
"""Marks a function that kernels call."""


@functools.cache
def _build_id() -> str:
    """Identify the processor and all kernel sources: Numba watches only a function's own file."""
    folder = Path(__file__).parent
    sources = [*sorted(folder.glob("*.py")), folder.parent / "philox.py"]
    digest = hashlib.sha256(f"{binding.get_host_cpu_name()} {LANES}".encode())
    for source in sources:
        if source.exists():
            digest.update(source.read_bytes())
    return digest.hexdigest()


class kernel:
    """A function compiled once for each combination of array dtypes and `None` arguments.

    Each combination has cache files of its own. In a shared index, two processes that compile
    different combinations at the same moment can overwrite each other's code.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._compiled: dict[tuple[Any, ...], Callable[..., Any]] = {}

    def __call__(self, *arguments: Any) -> Any:
        key = tuple([getattr(argument, "dtype", argument is None) for argument in arguments])
        try:
            compiled = self._compiled[key]
        except KeyError:
            compiled = self._compiled.setdefault(key, self._specialise(key))
        return compiled(*arguments)

    def _specialise(self, key: tuple[Any, ...]) -> Callable[..., Any]:
        original = self._function
        copy = python_types.FunctionType(original.__code__, original.__globals__)
        suffix = hashlib.sha256(f"{_build_id()} {key}".encode()).hexdigest()[:12]
        copy.__qualname__ = f"{original.__qualname__}_{suffix}"
        compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(copy)
        with contextlib.suppress(RuntimeError):  # no writable folder: compile in every process
            compiled.enable_caching()
        return compiled


@intrinsic
def should_stop(_: Any, signal: Any) -> Any:
    """Return whether another thread has told this job to give up."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signal)(context, builder, values[0]).data
        stop = builder.load_atomic(builder.gep(data, [ir.IntType(32)(STOP)]), "monotonic", 8)
        return builder.fcmp_ordered("!=", stop, ir.DoubleType()(0))

    return types.boolean(signal), generate
