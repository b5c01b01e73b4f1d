"""Nonparametric change-point tests of Holmes, Kojadinovic and Quessy (2013), on CPU or GPU."""

from gpu_npcp._backends.info import BackendInfo, backend_info
from gpu_npcp._batch import BatchResult, batch_test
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
from gpu_npcp._interval import Interval
from gpu_npcp._power.laws import AR1, Copula
from gpu_npcp._power.scenarios import Scenario, scenario_grid
from gpu_npcp._power.study import plot_power, power_study
from gpu_npcp._reading.reader import read_series
from gpu_npcp._results import ChangePointResult, Comparison
from gpu_npcp._segment import Segmentation, find_change_points
from gpu_npcp._single import change_point_test, compare_statistics
from gpu_npcp._version import __version__

__all__ = [
    "AR1",
    "BackendError",
    "BackendInfo",
    "BackendWarning",
    "BatchResult",
    "ChangePointResult",
    "CheckpointError",
    "Comparison",
    "Copula",
    "DataWarning",
    "DependenceWarning",
    "Interval",
    "NpcpWarning",
    "Scenario",
    "Segmentation",
    "TiesWarning",
    "__version__",
    "backend_info",
    "batch_test",
    "change_point_test",
    "compare_statistics",
    "find_change_points",
    "load_example",
    "plot_power",
    "power_study",
    "read_series",
    "scenario_grid",
]
