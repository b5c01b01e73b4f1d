"""Tells the user which backends work here."""

from __future__ import annotations

from dataclasses import dataclass

from gpu_npcp import _backends
from gpu_npcp._backends.threads import thread_count
from gpu_npcp._frozen import Frozen


@dataclass(frozen=True, repr=False)
class BackendInfo(Frozen):
    """What `backend_info` returns.

    Attributes
    ----------
    selected : str or None
        What ``backend="auto"`` means. None if GPU_NPCP_BACKEND names one that cannot run.
    reason : str
    available : tuple of str
        The backends that work.
    details : dict
        For each backend, what was found, or why it cannot run and what would cure that.
    threads : int
        The threads of the CPU backends.
    """

    selected: str | None
    reason: str
    available: tuple[str, ...]
    details: dict[str, str]
    threads: int

    def __repr__(self) -> str:
        lines = [f'backend="auto" means {self.selected or "an error"}: {self.reason}.']
        for name, detail in self.details.items():
            lines.append(f"  {name:<6} {'works' if name in self.available else 'no':<6} {detail}")
        return "\n".join([*lines, f"  CPU threads: {self.threads}"])


def backend_info() -> BackendInfo:
    """Try every backend, and say what was found, what ``backend="auto"`` means, and why.

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> "numpy" in npcp.backend_info().available
    True
    """
    found = {name: _backends.availability(name) for name in _backends.NAMES[1:]}
    available = tuple(name for name, each in found.items() if each.backend is not None)
    requested = _backends.requested_name("auto")
    if requested == "auto":
        selected, reason = available[0], "it is the fastest that works here"
    else:
        selected, reason = requested, f"GPU_NPCP_BACKEND is set to {requested}"
    details = {name: each.detail for name, each in found.items()}
    usable = selected if selected in available else None
    return BackendInfo(usable, reason, available, details, thread_count())
