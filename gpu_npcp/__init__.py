"""Nonparametric change-point tests of Holmes, Kojadinovic and Quessy (2013), on CPU or GPU."""

from gpu_npcp import _pickles
from gpu_npcp._errors import (
    BackendError,
    BackendWarning,
    CheckpointError,
    DataWarning,
    DependenceWarning,
    NpcpWarning,
    ResolutionWarning,
    SeasonWarning,
    TiesWarning,
    TrendWarning,
)
from gpu_npcp._files.examples import load_example
from gpu_npcp._files.reading.reader import read_series
from gpu_npcp._maths.features.of_the_user import Kernel, Scores
from gpu_npcp._monitoring.batch_monitor import BatchMonitor
from gpu_npcp._monitoring.monitor import Monitor
from gpu_npcp._procedures.batches.batch_test import batch_test
from gpu_npcp._procedures.info import backend_info
from gpu_npcp._procedures.one_series import change_point_test, compare_statistics
from gpu_npcp._procedures.power.laws import AR1, Copula
from gpu_npcp._procedures.power.required_rows import RequiredRows, required_rows
from gpu_npcp._procedures.power.scenarios import Scenario, scenario_grid
from gpu_npcp._procedures.power.study import plot_power, plot_pvalues, power_study
from gpu_npcp._procedures.segmentation.examine import examine
from gpu_npcp._procedures.segmentation.find_change_points import find_change_points
from gpu_npcp._results.batch_result import BatchResult
from gpu_npcp._results.info import BackendInfo
from gpu_npcp._results.interval import Interval
from gpu_npcp._results.one_series import ChangePointResult, Comparison
from gpu_npcp._results.segmentation_result import Segmentation
from gpu_npcp._version import __version__

__all__ = [
    "AR1",
    "BackendError",
    "BackendInfo",
    "BackendWarning",
    "BatchMonitor",
    "BatchResult",
    "ChangePointResult",
    "CheckpointError",
    "Comparison",
    "Copula",
    "DataWarning",
    "DependenceWarning",
    "Interval",
    "Kernel",
    "Monitor",
    "NpcpWarning",
    "RequiredRows",
    "ResolutionWarning",
    "Scenario",
    "Scores",
    "SeasonWarning",
    "Segmentation",
    "TiesWarning",
    "TrendWarning",
    "__version__",
    "backend_info",
    "batch_test",
    "change_point_test",
    "compare_statistics",
    "examine",
    "find_change_points",
    "load_example",
    "plot_power",
    "plot_pvalues",
    "power_study",
    "read_series",
    "required_rows",
    "scenario_grid",
]


_pickles.settle_names(globals())
