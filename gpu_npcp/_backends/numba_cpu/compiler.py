"""Compiles kernels on first use, and caches them on disk where that is possible.

Kernels allocate nothing on the heap. That lets them do without Numba's runtime and its reference
counts, which shortens the first compilation by a third.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import math
import pickle
import types as python_types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import caching, cgutils, event, serialize
from numba.core.registry import cpu_target
from numba.extending import intrinsic, register_jitable
from numba.np.arrayobj import populate_array

from gpu_npcp._backends.base import NUMBA_CURE, NotCompiled
from gpu_npcp._backends.numba_cpu.vector import HAS_RANGE, LANES
from gpu_npcp._backends.threads import STOP
from gpu_npcp._errors import describe
from gpu_npcp._progress import SlowNotice

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}

helper = register_jitable(forceinline=True, **_OPTIONS)
"""Marks a function that kernels call."""


@functools.cache
def _build_id() -> str:
    """Identify the processor and all kernel sources: Numba watches only a function's own file."""
    folder = Path(__file__).parent
    sources = [*sorted(folder.glob("*.py")), folder.parent / "philox.py", folder.parent / "base.py"]
    sources += [folder.parents[1] / "_maths/features" / name for name in ("base.py", "gridded.py")]
    of_maths = ("evidence.py", "null_model/outliers.py", "detectors/quick.py")
    sources += [folder.parents[1] / "_maths" / name for name in of_maths]
    digest = hashlib.sha256(f"{binding.get_host_cpu_name()} {LANES} {HAS_RANGE}".encode())
    for source in sources:
        if source.exists():
            digest.update(source.read_bytes())
    return digest.hexdigest()


class _SealedFile:
    """Keeps machine code with its checksum. Numba would load damaged code, and crash in it."""

    def __init__(self, file: Any) -> None:
        self._file, self.flush = file, file.flush

    def save(self, key: Any, data: Any) -> None:
        content = serialize.dumps(data)
        self._file.save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        if (sealed := self._file.load(key)) is None:
            return None
        digest, content = sealed
        if hashlib.sha256(content).digest() != digest:
            return None
        if b"NRT_" in content:  # Numba's runtime, which kernels should not need
            cpu_target.target_context.refresh()
        return pickle.loads(content)


class _ForgivingCache(caching.FunctionCache):
    """A damaged cache file or a full disk costs a compilation, and nothing more."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _SealedFile(self._cache_file)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # Numba would first set up its whole compiler, which is a quarter of a short command.
            return self._load_overload(signature, context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, data)


class _Compiling(event.Listener):
    """Says what the wait is for. Loading from the cache does not count."""

    wait = SlowNotice("gpu_npcp is compiling for this processor, and will keep the result.")

    def on_start(self, _: Any) -> None:
        self.wait.__enter__()

    def on_end(self, _: Any) -> None:
        self.wait.__exit__()


class kernel:
    """A function compiled once for each combination of array dtypes and `None` arguments.

    Each combination has cache files of its own. In a shared index, two processes that compile
    different combinations at the same moment can overwrite each other's code.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._compiled: dict[tuple[Any, ...], Callable[..., Any]] = {}
        self._failures: dict[tuple[Any, ...], Exception] = {}

    def __call__(self, *arguments: Any) -> Any:
        key = tuple([getattr(argument, "dtype", argument is None) for argument in arguments])
        if key not in self._failures:
            try:
                if compiled := self._compiled.get(key):
                    return compiled(*arguments)
                with event.install_listener("numba:compile", _Compiling()):
                    return self._compiled.setdefault(key, self._specialise(key))(*arguments)
            except MemoryError:
                raise
            except Exception as error:  # compiled kernels raise nothing, so compiling has failed
                self._failures[key] = error
        cause = describe(self._failures[key])[:200].rstrip(".")
        raise NotCompiled(
            f"Numba {numba.__version__} cannot compile the kernel {self._function.__name__}: "
            f"{cause}. {NUMBA_CURE}"
        ) from self._failures[key]

    def _specialise(self, key: tuple[Any, ...]) -> Callable[..., Any]:
        original = self._function
        copy = python_types.FunctionType(original.__code__, original.__globals__)
        suffix = hashlib.sha256(f"{_build_id()} {key}".encode()).hexdigest()[:12]
        copy.__qualname__ = f"{original.__qualname__}_{suffix}"
        compiled = numba.njit(nogil=True, **_OPTIONS)(copy)
        with contextlib.suppress(Exception):  # as with no writable folder: compile in every process
            compiled._cache = _ForgivingCache(copy)
        return compiled


@intrinsic(prefer_literal=True)
def on_stack(_: Any, shape: Any, dtype: Any) -> Any:
    """Return an aligned, uninitialised array that lives until the kernel returns.

    The shape is a tuple of constants. `dtype` is a NumPy scalar type, or an array of that type.
    """
    if not all(isinstance(size, types.IntegerLiteral) for size in shape):
        return None
    sizes = [size.literal_value for size in shape]
    result = types.Array(dtype.dtype, len(sizes), "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        element = context.get_data_type(result.dtype)
        with builder.goto_entry_block():
            data = builder.alloca(element, math.prod(sizes))
        data.align, itemsize = 64, context.get_abi_sizeof(element)
        strides = [itemsize * math.prod(sizes[axis + 1 :]) for axis in range(len(sizes))]
        array = context.make_array(result)(context, builder)
        sizes_and_strides = [list(map(cgutils.intp_t, each)) for each in (sizes, strides)]
        populate_array(array, data, *sizes_and_strides, itemsize, None)
        return array._getvalue()

    return result(shape, dtype), generate


@intrinsic
def should_stop(_: Any, signal: Any) -> Any:
    """Return whether another thread has told this job to give up."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signal)(context, builder, values[0]).data
        stop = builder.load_atomic(builder.gep(data, [ir.IntType(32)(STOP)]), "monotonic", 8)
        return builder.fcmp_ordered("!=", stop, ir.DoubleType()(0))

    return types.boolean(signal), generate


@intrinsic
def keep_rolled(_: Any) -> Any:
    """Stop LLVM from unrolling the enclosing loop, where that only costs compile time."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        nothing = ir.InlineAsm(ir.FunctionType(ir.VoidType(), []), "", "", side_effect=True)
        builder.call(nothing, [], attrs=("convergent",))
        return context.get_dummy_value()

    return types.none(), generate
