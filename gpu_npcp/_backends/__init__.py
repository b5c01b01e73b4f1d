"""Chooses a backend, and falls back. Nothing heavy is imported until one is asked for."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from typing import TypeVar

from gpu_npcp._arrays import Array, BackendArray, host_row_flags, to_host
from gpu_npcp._backends.base import NUMBA_CURE, Availability, Backend
from gpu_npcp._backends.cuda import detect
from gpu_npcp._checks import BACKENDS, MAX_CUDA_ROWS, check_choice
from gpu_npcp._errors import BackendError, BackendWarning, describe, warn

Result = TypeVar("Result")

_found: dict[str, Availability] = {}
_warned: set[str] = set()
_lock = threading.RLock()


def _after_fork() -> None:
    global _lock
    _lock = threading.RLock()
    _found.pop("cuda", None)  # a CUDA context does not survive


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def requested_name(name: str) -> str:
    """Return the backend's name, with "auto" replaced by GPU_NPCP_BACKEND if that is set."""
    if name == "auto":
        name = os.environ.get("GPU_NPCP_BACKEND") or "auto"
        check_choice("GPU_NPCP_BACKEND", name, BACKENDS)
    return name


def availability(name: str) -> Availability:
    """Try a backend, once in a process."""
    with _lock:
        if name not in _found:
            _found[name] = {"cuda": detect.detect, "numba": _try_numba, "numpy": _numpy}[name]()
        return _found[name]


def _warn_once(message: str) -> None:
    if message not in _warned:
        _warned.add(message)
        warn(message, BackendWarning)


def run(
    name: str,
    work: Callable[[Backend], Result],
    n: int,
    suits_cpu: bool = False,
    report: Callable[[str], None] = _warn_once,
) -> Result:
    """Return `work(backend)` for samples of n rows.

    A backend that is named runs or raises. "auto" tries CUDA, unless the work suits the CPU's
    algorithms better, then Numba, then NumPy. If one fails on the way, `report` is told why and
    the work starts again on the next.
    """
    name = requested_name(name)
    if name != "auto":
        if name == "cuda" and n > MAX_CUDA_ROWS:
            raise ValueError(
                f'backend="cuda" takes at most {MAX_CUDA_ROWS:,} rows; got {n:,}. Use "numba"'
            )
        found = availability(name)
        if found.backend is None:
            raise BackendError(f'backend="{name}" cannot run: {found.detail}')
        return work(found.backend)
    on_cpu = n > MAX_CUDA_ROWS or (suits_cpu and availability("numba").backend is not None)
    if not on_cpu and (cuda := _usable("cuda", report)):
        try:
            return work(cuda)
        except BackendError as error:
            _found["cuda"] = detect.broken(error)
            _usable("cuda", report)
        except MemoryError as error:
            report(f"The work runs on the CPU instead: {detect.broken(error).detail}.")
    if numba := _usable("numba", report):
        try:
            return work(numba)
        except BackendError as error:  # its other kernels may well compile
            report(f"The work runs on the slower numpy backend: {error}.")
    numpy = availability("numpy").backend
    assert numpy is not None
    return work(numpy)


def row_flags(values: BackendArray) -> Array:
    """Return `host_row_flags` of values on a device, whichever backend is to test them."""
    cuda = availability("cuda").backend
    if cuda is not None:
        try:
            return cuda.row_flags(values)  # type: ignore[attr-defined]
        except BackendError as error:
            _found["cuda"] = detect.broken(error)
    return host_row_flags(to_host(values))


def _usable(name: str, report: Callable[[str], None]) -> Backend | None:
    found = availability(name)
    if found.broken:
        report(f"The {name} backend cannot run, so a slower one does: {found.detail}.")
    return found.backend


def _try_numba() -> Availability:
    try:
        from gpu_npcp._backends.numba_cpu import NumbaBackend

        backend = NumbaBackend()
        backend.probe()
    except Exception as error:  # a broken install can raise anything
        cure = "" if isinstance(error, BackendError) else f". {NUMBA_CURE}"
        return Availability(None, describe(error).rstrip(".") + cure, broken=True)
    return Availability(backend, backend.describe())


def _numpy() -> Availability:
    import numpy

    from gpu_npcp._backends.numpy_cpu import NumpyBackend

    return Availability(NumpyBackend(), f"NumPy {numpy.__version__}")
