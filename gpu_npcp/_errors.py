"""The package's warnings and errors."""

from __future__ import annotations

import sys
import warnings
from types import FrameType


class NpcpWarning(UserWarning):
    """The base class of every warning from gpu_npcp."""


class DataWarning(NpcpWarning):
    """The data may not be what was meant: transposed, or with a time column, for example."""


class TiesWarning(NpcpWarning):
    """The method assumes continuous data, and these have ties."""


class DependenceWarning(NpcpWarning):
    """The test assumes independent rows, and these are clearly autocorrelated."""


class SeasonWarning(DependenceWarning):
    """The rows have a clear cycle, which the test does not allow for."""


class TrendWarning(DependenceWarning):
    """A straight line fits clearly better than a step, and the test does not allow for one."""


class ResolutionWarning(NpcpWarning):
    """The replicates are too few: the floor of the p-value, 1 / (N + 1), decides a verdict."""


class BackendWarning(NpcpWarning):
    """A faster backend is broken, so a slower one runs; or a cluster is not doing the work."""


class BackendError(RuntimeError):
    """A backend that was asked for by name, or that the data need, cannot run."""


class CheckpointError(ValueError):
    """A checkpoint is damaged, in use, or of another study. It is left as it was."""


def notice(message: str) -> None:
    """Point out something about the user's data."""
    warn(message, DataWarning)


def warn_of_unused(option: str, reason: str) -> None:
    warn(f"{option} has no effect: {reason}", NpcpWarning)


def warn_of_dependence(subject: str, method: str | None, other_cure: str = "") -> None:
    cure = ('method="check" with ' if method == "permutation" else "") + 'bandwidth="auto"'
    warn(
        f"{subject} clearly autocorrelated even after removing the estimated change, and the test "
        f"assumes independent rows, so it finds false changes; use {other_cure or cure}. Further "
        "changes, or a curved trend, can also cause this",
        DependenceWarning,
    )


def warn(message: str, category: type[NpcpWarning]) -> None:
    """Warn, pointing at the first caller outside this package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "gpu_npcp":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def describe(error: BaseException) -> str:
    """Return an error's class and the start of its message, on one line."""
    message = " ".join(str(error).split())[:400] or "no message"
    return message if isinstance(error, BackendError) else f"{type(error).__name__}: {message}"
