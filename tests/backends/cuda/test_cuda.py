"""The CUDA backend under the emulator: what the conformance suite does not cover."""

import itertools

import numpy as np
import pytest

import gpu_npcp as npcp
from gpu_npcp import _arrays, _backends
from gpu_npcp._backends.base import Draws
from gpu_npcp._backends.cuda import chunks, draws, programs
from gpu_npcp._backends.cuda.backend import CudaBackend
from gpu_npcp._backends.cuda.sweep import Sweep
from gpu_npcp._backends.numpy_draws import draw_multipliers, draw_permutations
from gpu_npcp._checks import MAX_CUDA_ROWS
from gpu_npcp._progress import Progress
from tests.backends.cuda.problems import BOTH, make_plan
from tests.conftest import force_small_chunks
from tests.emulator import fake_cupy as cupy
from tests.helpers import assert_same_results, normal
from tests.nvrtc import resident_warps

pytestmark = pytest.mark.usefixtures("gpu")
X = normal(41, 2)
OPTIONS = {"n_resamples": 70, "rng": 0, "directions": 3}


def sweeps(gpu):
    return [each for each in gpu.launches if each.name.startswith("sweep")]


@pytest.mark.parametrize("source", ["normal", "rademacher"])
def test_the_device_draws_the_same_bits(source):
    given = Draws((3, 2**32 - 1), np.array([0, 2**32 - 1]), np.array([0, 7]), source)
    part, n = slice(64, 128), 301
    xi = draws.multipliers(given, slice(0, 2), part, n, np.dtype(np.float32)).get()
    rows = draws.permutations(given, slice(0, 2), part, n).get()
    for sample in range(2):
        assert np.array_equal(xi[sample], draw_multipliers(given, sample, part, n))
        assert np.array_equal(rows[sample], draw_permutations(given, sample, part, n))


@pytest.mark.parametrize("shortage", ["reported", "unreported", "pool", "time"])
@pytest.mark.parametrize("method", ["check", "permutation"])
def test_chunks_change_no_bit(gpu, shortage, method, monkeypatch):
    monkeypatch.setattr(chunks, "_SMALL_BYTES", 0)
    options = {**OPTIONS, "n_resamples": 300, "method": method, "backend": "cuda"}
    npcp.compare_statistics(X, **options)
    gpu.launches.clear()
    expected = npcp.compare_statistics(X, **options)
    assert len(sweeps(gpu)) == 2
    if shortage == "reported":
        gpu.memory = 150_000
    elif shortage == "unreported":
        gpu.taken_by_others = gpu.memory - 60_000
    elif shortage == "pool":
        gpu.pool_limit = 150_000
    else:
        gpu.multiprocessors = 1e-4
    assert_same_results(npcp.compare_statistics(X, **options), expected)
    assert len(sweeps(gpu)) > 6
    assert gpu.used == 0


@pytest.mark.parametrize(("memory", "limit"), [(1 << 26, 0), (1 << 30, 1 << 26)])
def test_chunks_are_planned_within_the_card_and_the_pool(gpu, memory, limit):
    gpu.memory, gpu.pool_limit = memory, limit
    held = cupy.empty((1 << 25,), np.uint8)
    assert chunks.items_at_once(instructions=1, size=1 << 20, items=1000) == 16
    del held


def test_the_limit_on_rows():
    with pytest.raises(ValueError, match="at most 400,000 rows"):
        npcp.change_point_test(np.zeros(MAX_CUDA_ROWS + 1), backend="cuda")
    assert npcp.change_point_test(np.zeros(MAX_CUDA_ROWS + 1), n_resamples=1).backend == "numba"


@pytest.mark.parametrize("n", [50, 100, 200])
def test_a_t4_holds_twelve_warps_of_every_float32_sweep(n):
    # test_real_cupy.py holds them to 128 registers.
    single, flags = np.dtype("float32"), (False, True)
    for process, squares, peaks in itertools.product(("check", "hat", "permutation"), flags, flags):
        kernel = programs.sweep_kernel(process, single, False, squares, peaks)
        sweeps = (Sweep(n, m, False, process, single, BOTH) for m in range(1, 300))
        for warps in {each.layout.warps for each in sweeps}:
            assert resident_warps(128, kernel.shared_bytes(32 * warps), warps) >= 12


def test_a_batch_and_a_study_download_no_replicates(gpu):
    x, scenario = normal(6, 20), npcp.Scenario(20, lambda rng, size: rng.random(size))
    for call in (
        lambda: npcp.batch_test(x, n_resamples=999),
        lambda: npcp.power_study(scenario, "S_max", n_samples=6),
    ):
        call()  # the self-check does
        gpu.downloads.clear()
        call()
        assert sum(each.nbytes for each in gpu.downloads) < 1.5 * x.nbytes


def test_progress_and_interruption_come_between_launches(gpu, monkeypatch):
    force_small_chunks(gpu, monkeypatch)
    backend, seen = CudaBackend(quadratic=False), []
    ranked = backend.rank(backend.load(normal(1, 150, 2)), normal(9, 2))

    def report(fraction):
        seen.append((fraction, len(sweeps(gpu))))
        if len(seen) == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        backend.replicates(ranked, make_plan(150, 1, "check"), Progress(report))
    assert 0 < seen[0][0] < seen[1][0] < 1
    assert [count for _, count in seen] == [1, 2] == [1, len(sweeps(gpu))]


def test_pinned_memory_is_given_back_after_a_large_upload(gpu, monkeypatch):
    def pinned():
        return sum(gpu.pinned) + sum(each[0] for each in gpu.staging)

    monkeypatch.setattr(_arrays.Uploads, "largest", 0)
    npcp.change_point_test(X, **OPTIONS)
    assert pinned() > X.nbytes  # which the next small call can use
    monkeypatch.setattr(chunks, "_KEPT_PINNED_BYTES", X.nbytes - 1)
    npcp.change_point_test(X, **OPTIONS)
    assert pinned() <= 8


@pytest.mark.parametrize(
    "call",
    [
        lambda **options: npcp.examine(X, **options),
        lambda **options: npcp.change_point_test(
            X, statistic="spearman", method="permutation", n_resamples=19, **options
        ),
    ],
    ids=["examine", "spearman with permutations"],
)
def test_work_that_launches_nothing_names_the_backend_that_did_it(gpu, call):
    _backends.availability("cuda")
    gpu.launches.clear()
    assert call(backend="cuda", rng=0).backend == "numba"
    assert not gpu.launches
