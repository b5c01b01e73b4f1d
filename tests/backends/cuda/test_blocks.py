"""Each kernel in blocks of the sizes that large work gives it. Small work gets only 32 threads."""

from collections import defaultdict

import numpy as np
import pytest

import gpu_npcp as npcp
from gpu_npcp._backends.cuda import launch, programs, routes
from gpu_npcp._backends.cuda.backend import CudaBackend
from gpu_npcp._backends.cuda.slabs import MAX_WARPS
from gpu_npcp._backends.numba_cpu import NumbaBackend
from gpu_npcp._backends.numpy_cpu import NumpyBackend
from gpu_npcp._progress import SILENT
from tests.backends.cuda.problems import exercise, make_plan, scores_and_plan
from tests.emulator import fake_cupy as cupy
from tests.helpers import assert_close, normal

pytestmark = pytest.mark.usefixtures("gpu")
IN_SLABS = {"sweep_multipliers", "sweep_permutations", "sweep_scores", "sweep_residuals"}
OWN_BLOCKS = IN_SLABS | {"summarise", "rank_sorted"}
"""The first has one size, and `test_boundaries.py` runs the second with all of its own."""


class FormForCheck(CudaBackend):
    """It takes the quadratic form wherever that is right, however few the rows."""

    def _resampling(self, ranked, plan):
        return routes.resample_indicators(ranked, plan, plan.process == "check")


def test_the_sizes_that_there_are():
    assert {launch.threads_for(count) for count in range(0, 10**6, 4096)} == set(range(32, 257, 32))


@pytest.mark.parametrize("threads", [96, pytest.param(launch.BLOCK, marks=pytest.mark.slow)])
def test_every_kernel_with_several_full_blocks(gpu, threads):
    problem = {"batch": threads + 1, "n": 6, "replicates": 3, "paths": threads + 1}
    with launch.blocks_of(threads):
        found = exercise(FormForCheck(), **problem)
        CudaBackend(short_rows=0).rank(CudaBackend().load(normal(9, 40, 1)))
    for ours, expected in zip(found, exercise(NumbaBackend(), **problem), strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-4, atol=1e-5)
    filled = {each.name for each in gpu.launches if each.threads == threads and each.blocks > 1}
    assert filled | OWN_BLOCKS == set(sum(programs.KERNELS.values(), ()))


def test_the_sweeps_with_every_number_of_warps(gpu):
    backends = CudaBackend(quadratic=False), NumpyBackend()
    for warps in range(1, MAX_WARPS + 1):
        for process in ("check", "permutation"):
            plan = make_plan(20, 1, process)
            ranked = (b.rank(b.load(normal(1, 20, 2)), normal(warps, 2)) for b in backends)
            pairs = zip(backends, ranked, strict=True)
            assert_close(*(b.replicates(own, plan, SILENT) for b, own in pairs), 1e-5)
        for width, columns in ((8 * warps, 1), (warps, 2)):
            problem = scores_and_plan(33, 1, width, "check", regressed=width, columns=columns)
            assert_close(*(b.score_replicates(*problem, SILENT) for b in backends), 1e-5)
    sizes = defaultdict(set)
    for each in gpu.launches:
        sizes[each.name].add(each.threads // 32)
    assert all(sizes[name] == set(range(1, MAX_WARPS + 1)) for name in IN_SLABS)


def monitor():
    npcp.Monitor(normal(20), horizon=9, n_resamples=19, backend="cuda")


def copula():
    npcp.change_point_test(normal(12, 2), statistic="copula", n_resamples=9, backend="cuda")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("call", "right", "wrong", "message"),
    [
        (
            monitor,
            "path = global_thread()",
            "path = blockIdx.x * 32 + threadIdx.x % 32",
            "disagrees",
        ),
        (copula, "__launch_bounds__(256,", "__launch_bounds__(128,", "bad launch"),
    ],
    ids=["32 threads assumed", "a bound below the block"],
)
def test_the_self_check_sees_faults_that_need_large_blocks(gpu, call, right, wrong, message):
    gpu.edit_source = lambda source: source.replace(right, wrong)
    with pytest.raises(npcp.BackendError, match=message):
        call()


@pytest.mark.parametrize("place", [40, 200, 300])
def test_the_kernels_that_only_raise_a_flag_look_everywhere(place):
    """Their threads could skip rows, and nothing in a result would show it."""
    values = np.arange(400.0).reshape(1, 1, -1)
    order = np.arange(400).reshape(1, 1, -1)
    order[..., [place, place + 1]] = place + 1, place
    wrong = cupy.zeros((1,), np.int32)
    tied = values.mT.copy()
    tied[0, place] += 1
    backend = CudaBackend()
    with launch.blocks_of(launch.BLOCK):
        given = cupy.asarray(values), cupy.asarray(order), launch.Each(400), 400
        launch.launch_each("check_sorted", *given, wrong)
        assert backend.has_ties(backend.rank(backend.load(tied)))
    assert wrong.get().item()
