"""Tells the user which backends work here."""

from __future__ import annotations

from gpu_npcp import _backends
from gpu_npcp._backends.threads import thread_count
from gpu_npcp._checks import BACKENDS
from gpu_npcp._results.info import BackendInfo


def backend_info() -> BackendInfo:
    """Try every backend, and say what was found, what ``backend="auto"`` means, and why.

    Returns
    -------
    BackendInfo

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> "numpy" in npcp.backend_info().available
    True
    """
    found = {name: _backends.availability(name) for name in BACKENDS[1:]}
    available = tuple(name for name, each in found.items() if each.backend is not None)
    requested = _backends.requested_name("auto")
    if requested == "auto":
        selected = available[0]
        reason = "it is the fastest that works here"
        reason += ", though small work stays on the CPU" if selected == "cuda" else ""
    else:
        selected = requested
        reason = f"GPU_NPCP_BACKEND is set to {requested}"
    details = {name: each.detail for name, each in found.items()}
    usable = selected if selected in available else None
    return BackendInfo(usable, reason, available, details, thread_count())
