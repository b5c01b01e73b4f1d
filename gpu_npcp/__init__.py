"""Nonparametric change-point tests of Holmes, Kojadinovic and Quessy (2013), on CPU or GPU."""

from gpu_npcp._backends.info import BackendInfo, backend_info
from gpu_npcp._errors import BackendError, BackendWarning, DataWarning, NpcpWarning, TiesWarning
from gpu_npcp._examples import load_example
from gpu_npcp._results import ChangePointResult, Comparison
from gpu_npcp._single import change_point_test, compare_statistics
from gpu_npcp._version import __version__

__all__ = [
    "BackendError",
    "BackendInfo",
    "BackendWarning",
    "ChangePointResult",
    "Comparison",
    "DataWarning",
    "NpcpWarning",
    "TiesWarning",
    "__version__",
    "backend_info",
    "change_point_test",
    "compare_statistics",
    "load_example",
]
