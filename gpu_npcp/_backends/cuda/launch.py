"""Loads kernels and launches them."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np

from gpu_npcp._arrays import cupy
from gpu_npcp._backends.cuda import faults, programs
from gpu_npcp._backends.cuda.programs import WARP, CudaKernel, Program
from gpu_npcp._progress import SlowNotice

BLOCK = 256
_FEWEST_BLOCKS = 256
"""Few warps go into small blocks, so that every multiprocessor gets some."""

_THREADS: ContextVar[int] = ContextVar("threads", default=0)
_COMPILING = SlowNotice("gpu_npcp is compiling for this GPU, and CuPy will keep the result.")
_modules: dict[tuple[Program, int], Any] = {}
_functions: dict[tuple[CudaKernel, int], Any] = {}


def forget() -> None:
    _modules.clear()
    _functions.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=forget)


def is_loaded(program: Program) -> bool:
    return any(kernel.program == program for kernel, _ in list(_functions))


def _function(kernel: CudaKernel) -> Any:
    device, program = cupy().cuda.Device().id, kernel.program
    if (kernel, device) not in _functions:
        with faults.translated(otherwise=faults.INSTALL), _COMPILING:
            if (program, device) not in _modules:
                module = cupy().RawModule(code=program.source, options=programs.OPTIONS)
                _modules[program, device] = module
            _functions[kernel, device] = _modules[program, device].get_function(kernel.name)
        programs.note_compiled(program)
    return _functions[kernel, device]


def launch(kernel: CudaKernel | str, blocks: int, threads: int, *arguments: Any) -> None:
    """Launch on the current device and stream. A kernel with no macros may be given by name.

    CuPy checks no argument against the kernel's signature. Here a Python int is an `int`, and any
    other scalar must be a NumPy scalar of the parameter's type.
    """
    kernel = programs.kernel(kernel) if isinstance(kernel, str) else kernel
    typed = tuple([np.int32(each) if isinstance(each, int) else each for each in arguments])
    launch_typed(kernel, blocks, threads, typed)


def launch_typed(kernel: CudaKernel, blocks: int, threads: int, arguments: tuple[Any, ...]) -> None:
    """Launch with arguments that CuPy takes as they are."""
    try:
        _function(kernel)((blocks,), (threads,), arguments, shared_mem=kernel.shared_bytes(threads))
    except Exception:
        with faults.translated():
            raise


def threads_for(count: int) -> int:
    """Return the size of the blocks for so many threads that do not meet."""
    return _THREADS.get() or min(BLOCK, WARP * max(1, count // (WARP * _FEWEST_BLOCKS)))


@contextlib.contextmanager
def blocks_of(threads: int) -> Iterator[None]:
    """Give even a tiny problem the blocks that a large one gets, in this thread alone."""
    token = _THREADS.set(threads)
    try:
        yield
    finally:
        _THREADS.reset(token)


def launched() -> set[str]:
    """Return the kernels that this process has launched."""
    return {kernel.name for kernel, _ in list(_functions)}


class Each(int):
    """Marks the argument of `launch_each` that is the number of threads, an `Index`."""


def launch_each(kernel: CudaKernel | str, *arguments: Any) -> None:
    """Launch a kernel that has one thread for each of its `Each` argument's items."""
    count = next(each for each in arguments if isinstance(each, Each))
    typed = (np.int64(each) if each is count else each for each in arguments)
    threads = threads_for(count)
    launch(kernel, -(-count // threads), threads, *typed)


def synchronize() -> None:
    cupy().cuda.get_current_stream().synchronize()
