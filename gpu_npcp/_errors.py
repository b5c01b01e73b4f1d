"""The package's warnings and errors."""

from __future__ import annotations

import sys
import warnings
from types import FrameType

from gpu_npcp._public import Public
from gpu_npcp._wording import printable


class NpcpWarning(UserWarning, metaclass=Public):
    """The base class of every warning from gpu_npcp.

    It is also given itself, for an option that has no effect. A filter on it covers all the others.

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=npcp.NpcpWarning):
    ...     npcp.change_point_test(npcp.load_example("nile"), window="bartlett")
    Traceback (most recent call last):
    gpu_npcp._errors.NpcpWarning: window="bartlett" has no effect: ...
    """


class DataWarning(NpcpWarning):
    """The data may not be what was meant: transposed, or with a time column, for example.

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> import warnings
    >>> import numpy as np
    >>> noise = np.random.default_rng(0).normal(size=240)
    >>> with warnings.catch_warnings(record=True, action="always") as said:
    ...     result = npcp.change_point_test(noise.reshape(6, 40), statistic="S_max")
    >>> said[0].category is npcp.DataWarning
    True
    """


class TiesWarning(NpcpWarning):
    """The method assumes continuous data, and these have ties.

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> import warnings
    >>> import numpy as np
    >>> noise = np.random.default_rng(0).normal(size=240)
    >>> with warnings.catch_warnings(record=True, action="always") as said:
    ...     result = npcp.Monitor(noise.round(), horizon=20, method="simulation")
    >>> said[0].category is npcp.TiesWarning
    True
    """


class DependenceWarning(NpcpWarning):
    """The test assumes independent rows, and these are clearly autocorrelated.

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> import warnings
    >>> import numpy as np
    >>> noise = np.random.default_rng(0).normal(size=240)
    >>> with warnings.catch_warnings(record=True, action="always") as said:
    ...     result = npcp.change_point_test(noise[1:] + noise[:-1])
    >>> said[0].category is npcp.DependenceWarning
    True
    """


class SeasonWarning(DependenceWarning):
    """The rows have a clear cycle, which the test does not allow for.

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> import warnings
    >>> import numpy as np
    >>> noise = np.random.default_rng(0).normal(size=240)
    >>> with warnings.catch_warnings(record=True, action="always") as said:
    ...     result = npcp.change_point_test(noise + 3 * np.sin(np.arange(240) * np.pi / 6))
    >>> said[0].category is npcp.SeasonWarning
    True
    """


class TrendWarning(DependenceWarning):
    """A straight line fits clearly better than a step, and the test does not allow for one.

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> import warnings
    >>> import numpy as np
    >>> noise = np.random.default_rng(0).normal(size=240)
    >>> with warnings.catch_warnings(record=True, action="always") as said:
    ...     result = npcp.change_point_test(noise + np.arange(240) / 30)
    >>> said[0].category is npcp.TrendWarning
    True
    """


class ResolutionWarning(NpcpWarning):
    """The replicates are too few: the floor of the p-value, 1 / (N + 1), decides a verdict.

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as said:
    ...     result = npcp.change_point_test(npcp.load_example("nile"), n_resamples=9)
    >>> said[0].category is npcp.ResolutionWarning
    True
    """


class BackendWarning(NpcpWarning):
    """A faster backend is broken, so a slower one runs; or a cluster is not doing the work.

    Make it an error, as below, if a job should stop and not fall back to a slower backend.

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=npcp.BackendWarning):
    ...     result = npcp.change_point_test(npcp.load_example("nile"), backend="numba")
    """


class BackendError(RuntimeError, metaclass=Public):
    """A backend that was asked for by name, or that the data need, cannot run.

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> try:
    ...     result = npcp.change_point_test(npcp.load_example("nile"), backend="cuda")
    ... except npcp.BackendError:
    ...     result = npcp.change_point_test(npcp.load_example("nile"), backend="numpy")
    >>> result.label_before
    1898
    """


class CheckpointError(ValueError, metaclass=Public):
    """A checkpoint or a saved monitor is damaged, in use, or of other work. It is left as it was.

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "gauge.state")
    ...     size = path.write_text("{")
    ...     npcp.Monitor.load(path)
    Traceback (most recent call last):
    gpu_npcp._errors.CheckpointError: ...gauge.state is damaged, or is not a saved monitor
    """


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
        level = level + 1
        frame = frame.f_back
    warnings.warn(printable(message), category, stacklevel=level)


def describe(error: BaseException) -> str:
    """Return an error's class and the start of its message, on one line."""
    message = " ".join(str(error).split())[:400] or "no message"
    return message if isinstance(error, BackendError) else f"{type(error).__name__}: {message}"
