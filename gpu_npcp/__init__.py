"""Nonparametric change-point tests of Holmes, Kojadinovic and Quessy (2013), on CPU or GPU."""

from gpu_npcp._backends.info import BackendInfo, backend_info
from gpu_npcp._errors import (
    BackendError,
    BackendWarning,
    CheckpointError,
    DataWarning,
    DependenceWarning,
    NpcpWarning,
    TiesWarning,
)
from gpu_npcp._examples import load_example
from gpu_npcp._power.laws import AR1, Copula
from gpu_npcp._power.scenarios import Scenario, scenario_grid
from gpu_npcp._power.study import power_study
from gpu_npcp._results import ChangePointResult, Comparison
from gpu_npcp._single import change_point_test, compare_statistics
from gpu_npcp._version import __version__

__all__ = [
    "AR1",
    "BackendError",
    "BackendInfo",
    "BackendWarning",
    "ChangePointResult",
    "CheckpointError",
    "Comparison",
    "Copula",
    "DataWarning",
    "DependenceWarning",
    "NpcpWarning",
    "Scenario",
    "TiesWarning",
    "__version__",
    "backend_info",
    "change_point_test",
    "compare_statistics",
    "load_example",
    "power_study",
    "scenario_grid",
]
