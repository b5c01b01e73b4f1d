"""The report of which backends work here."""

from __future__ import annotations

from dataclasses import dataclass

from gpu_npcp._results.frozen import Frozen


@dataclass(frozen=True, repr=False)
class BackendInfo(Frozen):
    """What `backend_info` returns.

    Attributes
    ----------
    selected : str or None
        What ``backend="auto"`` means. None if GPU_NPCP_BACKEND names one that cannot run.
    reason : str
        Why that one was selected.
    available : tuple of str
        The backends that work.
    details : dict
        For each backend, what was found, or why it cannot run and what would cure that.
    threads : int
        The threads of the CPU backends.

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> info = npcp.backend_info()
    >>> info.selected in info.available
    True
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
