"""The kernels of monitoring's null paths against NumPy, beside the edges of their loops."""

from dataclasses import replace

import numpy as np
import pytest

from gpu_npcp._backends.cuda import chunks, paths
from gpu_npcp._backends.cuda.backend import CudaBackend
from gpu_npcp._backends.numba_cpu import NumbaBackend
from gpu_npcp._backends.numpy_cpu import NumpyBackend
from gpu_npcp._maths.detectors.closed_end import DETECTORS
from gpu_npcp._progress import SILENT
from tests.backends.cuda.problems import path_plan
from tests.helpers import assert_close, normal

pytestmark = pytest.mark.usefixtures("gpu")


def assert_as_numpy(plan, backend=None):
    found = (backend or CudaBackend()).null_paths(plan, SILENT)
    expected = NumpyBackend().null_paths(replace(plan, dtype=np.dtype(float)), SILENT)
    assert found.dtype == plan.dtype
    assert_close(found, expected, 2e-5 if plan.dtype == np.float32 else 1e-10)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("columns", [0, 2], ids=["ranks", "multipliers"])
@pytest.mark.parametrize("detector", DETECTORS)
def test_sizes_beside_the_edges(detector, columns, dtype):
    for m, new_rows, count in [(1, 4, 31), (4, 1, 32), (8, 8, 33), (9, 17, 65)]:
        plan = path_plan(detector, m, new_rows, columns, new_rows, count=count, dtype=dtype)
        assert_as_numpy(plan)
        assert_as_numpy(plan, NumbaBackend())


@pytest.mark.parametrize("columns", [0, 1], ids=["ranks", "multipliers"])
@pytest.mark.parametrize("detector", "SR")
def test_chunks_of_paths_and_launches_of_a_few_rows(gpu, monkeypatch, detector, columns):
    monkeypatch.setattr(paths.PathWalk, "rows_a_launch", lambda *_: 4)
    monkeypatch.setattr(chunks, "items_at_once", lambda *_: 2)
    taps = normal(1, 3) if columns else None
    assert_as_numpy(path_plan(detector, 10, 13, columns, count=130, taps=taps))
    assert sum(each.name.startswith("walk") for each in gpu.launches) == 3 * 6


@pytest.mark.parametrize("detector", "TP")
def test_long_paths_keep_their_digits(detector):
    for columns in (0, 1):
        assert_as_numpy(path_plan(detector, 1450, 50, columns, count=2))
