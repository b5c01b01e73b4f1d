"""Chooses a backend. Nothing heavy is imported until one is asked for."""

from __future__ import annotations

import functools
import os
from typing import TYPE_CHECKING

from gpu_npcp._checks import check_choice
from gpu_npcp._errors import BackendError, BackendWarning, warn

if TYPE_CHECKING:
    from gpu_npcp._backends.base import Backend

NAMES = ("auto", "cuda", "numba", "numpy")


def requested_name(name: str) -> str:
    """Return the backend's name, with "auto" replaced by GPU_NPCP_BACKEND if that is set."""
    if name == "auto":
        name = os.environ.get("GPU_NPCP_BACKEND") or "auto"
        check_choice("GPU_NPCP_BACKEND", name, NAMES)
    return name


def select(name: str) -> Backend:
    """Return the named backend, or for "auto" the fastest one that works."""
    name = requested_name(name)
    if name == "cuda":
        raise BackendError('backend="cuda" cannot run: this build has no CUDA kernels')
    if name != "numpy":
        found = _load_numba()
        if not isinstance(found, Exception):
            return found
        if name == "numba":
            raise BackendError(f'backend="numba" cannot run: {_describe(found)}') from found
        _warn_once(
            f"Numba cannot be used ({_describe(found)}), so the much slower NumPy backend runs. "
            'Run `pip install --upgrade numba`, or choose backend="numpy" to silence this.'
        )
    from gpu_npcp._backends.numpy_cpu import NumpyBackend

    return NumpyBackend()


@functools.cache
def _load_numba() -> Backend | Exception:
    try:
        from gpu_npcp._backends.numba_cpu import NumbaBackend

        backend = NumbaBackend()
        backend.probe()
    except Exception as error:  # a broken install can raise anything
        return error
    return backend


def _describe(error: Exception) -> str:
    lines = str(error).strip().splitlines()
    return f"{type(error).__name__}: {lines[0] if lines else 'no message'}"


@functools.cache
def _warn_once(message: str) -> None:
    warn(message, BackendWarning)
