"""Chooses a backend, and falls back. Nothing heavy is imported until one is asked for."""

from __future__ import annotations

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any, TypeVar

from gpu_npcp._arrays import Array, BackendArray, host_row_flags, on_device, to_host
from gpu_npcp._backends import costs
from gpu_npcp._backends.base import NUMBA_CURE, Availability, Backend, Draws, NotCompiled, Weighing
from gpu_npcp._backends.cuda import chunks, detect
from gpu_npcp._backends.cuda.faults import CudaFault
from gpu_npcp._backends.numpy_cpu import NumpyBackend
from gpu_npcp._backends.work import Work
from gpu_npcp._checks import BACKENDS, check_choice
from gpu_npcp._errors import BackendError, BackendWarning, describe, warn
from gpu_npcp._maths.evidence import Permuting
from gpu_npcp._maths.null_model.banded_scores import Banded

Result = TypeVar("Result")
_CHEAP_DOWNLOAD = 1 << 24
"""So many values come to the host in less time than a kernel takes to compile."""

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
    """Try a backend: once in a process, unless what ails it may pass."""
    with _lock:
        if name not in _found or _found[name].passing:
            _found[name] = {"cuda": _try_cuda, "numba": _try_numba, "numpy": _numpy}[name]()
        return _found[name]


def _warn_once(message: str) -> None:
    if message not in _warned:
        _warned.add(message)
        warn(message, BackendWarning)


def run(
    name: str,
    compute: Callable[[Backend], Result],
    work: Work,
    report: Callable[[str], None] = _warn_once,
) -> Result:
    """Return `compute(backend)`, which does about the `work` described.

    A backend that is named runs or raises. "auto" tries CUDA if that should be faster, then Numba,
    then NumPy. If one fails on the way, `report` is told why, and the next is called.
    Work that has no kernel on a GPU goes to the CPU even if "cuda" is named, so that its result
    names the backend that did it.
    """
    with on_device(work.device):
        return _run(requested_name(name), compute, work, report)


def _run(
    name: str, compute: Callable[[Backend], Result], work: Work, report: Callable[[str], None]
) -> Result:
    if name != "auto":
        if name == "cuda" and work.n > work.most_cuda_rows:
            raise ValueError(
                f'backend="cuda" takes at most {work.most_cuda_rows:,} rows here; got {work.n:,}. '
                'Use "numba"'
            )
        found = availability(name)
        if found.backend is None:
            raise BackendError(f'backend="{name}" cannot run: {found.detail}')
        if name != "cuda":
            return compute(found.backend)
        if work.families:
            with _using_cuda():
                return compute(found.backend)
    elif work.families and _suits_gpu(work) and (cuda := _usable("cuda", report)):
        try:
            with _using_cuda():
                return compute(cuda)
        except (CudaFault, MemoryError) as error:
            report(_falling_back("cuda", detect.broken(error)))
    numba = _usable("numba", report)
    if numba:
        try:
            return compute(numba)
        except NotCompiled as error:  # its other kernels may well compile
            report(f"The work runs on the slower numpy backend: {error}.")
    numpy = availability("numpy").backend
    assert numpy is not None
    return compute(numpy)


@functools.cache
def _cupy_is_installed() -> bool:
    return find_spec("cupy") is not None


def _suits_gpu(work: Work) -> bool:
    if "cuda" not in _found and "cupy" not in sys.modules and not _cupy_is_installed():
        availability("cuda")  # settles the matter at no cost
    known = _found.get("cuda")
    if work.n > work.most_cuda_rows or (known and known.backend is None and not known.broken):
        return False
    return costs.prefers_gpu(work, compiled=availability("numba").backend is not None)


@contextlib.contextmanager
def _using_cuda() -> Iterator[None]:
    """Remember a fault that will not pass, and give back the memory of large work."""
    try:
        with chunks.returning_memory():
            yield
    except CudaFault as fault:
        if not fault.passing:
            _found["cuda"] = detect.broken(fault)
        raise


def row_flags(values: BackendArray) -> Array:
    """Return `host_row_flags` of values on a device, whichever backend is to test them."""
    worth_a_kernel = "cuda" in _found or values.size > _CHEAP_DOWNLOAD
    with on_device(values.device.id):
        if worth_a_kernel and (cuda := availability("cuda").backend) is not None:
            with contextlib.suppress(CudaFault, MemoryError), _using_cuda():
                return cuda.row_flags(values)  # type: ignore[attr-defined]
    return host_row_flags(to_host(values))


def _usable(name: str, report: Callable[[str], None]) -> Backend | None:
    found = availability(name)
    if found.broken:
        report(_falling_back(name, found))
    return found.backend


def _falling_back(name: str, found: Availability) -> str:
    now = " for now" if found.passing else ""
    return f"The {name} backend cannot run{now}, so a slower one does: {found.detail}."


def _try_cuda() -> Availability:
    return detect.detect(_FastestHost())


class _FastestHost:
    """Takes the steps that the CUDA backend leaves to the host."""

    def score_profiles(self, scores: Banded, weighing: Weighing) -> Array:
        return self._run(lambda host: host.score_profiles(scores, weighing))

    def draw(self, draws: Draws, sample: int, part: slice, n: int, dtype: Any) -> Array:
        return self._run(lambda host: host.draw(draws, sample, part, n, dtype))

    def evidence_peaks(self, plan: Permuting, orders: Array) -> Array:
        return self._run(lambda host: host.evidence_peaks(plan, orders))

    def _run(self, step: Callable[[Backend], Array]) -> Array:
        numba = availability("numba").backend
        if numba:
            with contextlib.suppress(NotCompiled):
                return step(numba)
        return step(NumpyBackend())


def _try_numba() -> Availability:
    try:
        from gpu_npcp._backends.numba_cpu import NumbaBackend

        backend = NumbaBackend()
        backend.probe()
    except Exception as error:  # a broken install can raise anything
        cure = "" if isinstance(error, NotCompiled) else f". {NUMBA_CURE}"
        return Availability(None, describe(error).rstrip(".") + cure, broken=True)
    return Availability(backend, backend.describe())


def _numpy() -> Availability:
    import numpy

    return Availability(NumpyBackend(), f"NumPy {numpy.__version__}")
