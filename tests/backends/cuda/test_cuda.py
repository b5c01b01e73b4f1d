"""The CUDA backend under the emulator: what the conformance suite does not cover."""

import pickle
import sys

import numpy as np
import pytest

import gpu_npcp as npcp
from gpu_npcp import _backends
from gpu_npcp._backends.base import Draws, Plan, Reductions
from gpu_npcp._backends.cuda import chunks, detect, draws, launch, ranks
from gpu_npcp._backends.cuda.backend import CudaBackend
from gpu_npcp._backends.cuda.sweep import Layout
from gpu_npcp._backends.numpy_cpu import NumpyBackend
from gpu_npcp._backends.numpy_draws import draw_multipliers, draw_permutations
from gpu_npcp._checks import MAX_CUDA_ROWS
from gpu_npcp._progress import SILENT, Progress
from tests.conftest import force_small_chunks
from tests.emulator import fake_cupy as cupy
from tests.emulator.programs import KernelFault
from tests.helpers import assert_close, assert_same_results, normal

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


class Foreign:
    """An array of another library, such as PyTorch or JAX."""

    def __init__(self, array, protocol):
        if protocol == "dlpack":
            self.__dlpack__, self.__dlpack_device__ = lambda: array, lambda: (2, array.device.id)
        else:
            self.__cuda_array_interface__ = array.__cuda_array_interface__


@pytest.mark.parametrize("protocol", ["cupy", "dlpack", "interface"])
def test_device_input_stays_on_its_device(gpu, protocol):
    x = X.astype(np.float32)
    x[7, 1] = np.nan
    expected = npcp.compare_statistics(x, nan_policy="omit", backend="numpy", **OPTIONS)
    with cupy.cuda.Device(1):
        array = cupy.asarray(x[::-1])[::-1]
    _backends.availability("cuda")
    gpu.launches.clear()
    given = array if protocol == "cupy" else Foreign(array, protocol)
    table = npcp.compare_statistics(given, nan_policy="omit", **OPTIONS)
    assert_same_results(table, expected, 1e-5)
    assert table["S_max"].backend == "cuda"
    assert {each.device for each in gpu.launches} == {1}
    # No download holds a value of the data, or anything with an entry for each row and column.
    for download in gpu.downloads:
        assert not np.isin(download, x).any()
        assert not {40, 2} <= set(download.shape)
    assert np.array_equal(array.get(), x, equal_nan=True)
    assert repr(pickle.loads(pickle.dumps(table))) == repr(table)


def test_device_input_on_a_cpu_backend_and_as_options():
    xi, directions = normal(5, 41), normal(3, 2)
    expected = npcp.compare_statistics(X, multipliers=xi, directions=directions, backend="numpy")
    x, xi, directions = map(cupy.asarray, (X, xi, directions))
    table = npcp.compare_statistics(x, multipliers=xi, directions=directions, backend="numpy")
    assert_same_results(table, expected)


@pytest.mark.parametrize(
    ("x", "error", "message"),
    [
        ([1, 2, 3, np.nan, 5], ValueError, "missing value .* row 3"),
        ([1, -np.inf, 3, 4], ValueError, "row 1 has an infinite"),
        ([1j, 2, 3, 4], TypeError, "complex"),
        ([2**60, 2**60 + 1, 3, 4], ValueError, "cannot tell apart"),
        ([], ValueError, "at least 4 rows"),
        (normal(4, 4, 4), ValueError, "one or two dimensions"),
    ],
)
def test_bad_device_input(x, error, message):
    with pytest.raises(error, match=message):
        npcp.change_point_test(cupy.asarray(np.array(x)))


def test_huge_integers_that_stay_apart_are_taken_on_the_device_as_on_the_host():
    x = np.array([3, 1, 4, 9, 7, 8]) << 55
    on_host = npcp.change_point_test(x, rng=0, n_resamples=19).statistic
    assert npcp.change_point_test(cupy.asarray(x), rng=0, n_resamples=19).statistic == on_host


def test_the_current_device_and_stream_are_used(gpu):
    with cupy.cuda.Device(1), cupy.cuda.Stream() as stream:
        npcp.change_point_test(X, **OPTIONS)
    assert {(each.device, each.stream) for each in gpu.launches} == {(1, stream)}


@pytest.mark.parametrize("shortage", ["reported", "unreported", "time"])
@pytest.mark.parametrize("method", ["check", "permutation"])
def test_chunks_change_no_bit(gpu, shortage, method):
    options = {**OPTIONS, "n_resamples": 300, "method": method, "backend": "cuda"}
    npcp.compare_statistics(X, **options)
    gpu.launches.clear()
    expected = npcp.compare_statistics(X, **options)
    assert len(sweeps(gpu)) == 2
    if shortage == "reported":
        gpu.memory = 150_000
    elif shortage == "unreported":
        gpu.taken_by_others = gpu.memory - 40_000
    else:
        gpu.multiprocessors = 1e-4
    assert_same_results(npcp.compare_statistics(X, **options), expected)
    assert len(sweeps(gpu)) > 6
    assert gpu.used == 0


def test_when_nothing_fits(gpu):
    npcp.change_point_test(X, **OPTIONS)
    gpu.memory = 8000
    with pytest.raises(MemoryError, match="smallest chunk"):
        npcp.change_point_test(X, backend="cuda", **OPTIONS)
    with pytest.warns(npcp.BackendWarning, match="Free some GPU memory"):
        assert npcp.change_point_test(X, **OPTIONS).backend == "numba"
    gpu.memory = 1 << 30
    assert npcp.change_point_test(X, **OPTIONS).backend == "cuda"


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("n", [4, 50, 1000, 36_500, MAX_CUDA_ROWS])
def test_a_block_never_outlasts_the_watchdog_budget(n, dtype):
    layout = Layout.of(n, 32, np.dtype(dtype))
    assert layout.warps * layout.warp_cells <= 2.1 * chunks.CELLS_A_MULTIPROCESSOR


def test_long_series_go_to_the_cpu():
    assert npcp.change_point_test(normal(30_000), n_resamples=1).backend == "numba"
    with pytest.raises(ValueError, match="at most 400,000 rows"):
        npcp.change_point_test(np.zeros(MAX_CUDA_ROWS + 1), backend="cuda")


def make_plan(n, batch, process, *, dtype="float32", taps=None, source="normal", slots=range(4)):
    given = Draws((1, 2), np.arange(batch), np.arange(batch), source, taps)
    return Plan(process, given, 33, np.dtype(dtype), np.ones((2, n - 1)), np.array(slots))


def test_progress_and_interruption_come_between_launches(gpu, monkeypatch):
    force_small_chunks(gpu, monkeypatch)
    backend, seen = CudaBackend(), []
    ranked = backend.rank(backend.load(normal(1, 150, 2)), normal(4, 2))

    def report(fraction):
        seen.append((fraction, len(sweeps(gpu))))
        if len(seen) == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        backend.replicates(ranked, make_plan(150, 1, "check"), Progress(report))
    assert 0 < seen[0][0] < seen[1][0] < 1
    assert [count for _, count in seen] == [1, 2] == [1, len(sweeps(gpu))]


def test_offsets_past_two_to_the_31(gpu):
    # One block of a grid too large to run, on an array that exists only as address space.
    n, width = 2**20, 2**12
    block = (n // 4 - 1) * width // 256
    gpu.edit_source = lambda source: source.replace("blockIdx.x", f"(blockIdx.x + {block}u)")
    try:
        memory = np.zeros(n * width * 4, np.uint8)
    except MemoryError:
        pytest.skip("needs 16 GiB of address space")
    out = cupy.ndarray(memory.view(np.float32).reshape(n, width), memory, 0)
    zero, key = cupy.zeros((1,), np.int64), (np.uint32(1), np.uint32(2))
    sizes = np.int64(n // 4 * width), n // 4, n, width
    launch.launch("draw_multipliers<float>", 1, 256, *key, zero, zero, 0, 1, *sizes, out)
    given = Draws((1, 2), np.array([0]), np.array([n - 4]), "normal")
    assert np.array_equal(out[-4:, :256].get(), draw_multipliers(given, 0, slice(0, 256), 4))


def exercise(backend, thorough=True):
    """Return results that between them need every kernel, on ragged shapes and several launches."""
    samples = backend.load(normal(2, 35, 2).round(1))
    half = backend.rank(samples, normal(9, 2), "std")
    if not thorough:
        return [backend.replicates(half, make_plan(35, 2, "check"), SILENT)]
    joint, taps = backend.rank(samples), normal(2, 3)
    return [
        backend.has_ties(backend.rank(samples, normal(2, 2), "rank")),
        backend.autocorrelations(joint, 5),
        backend.profiles(joint, Reductions(squares=True, peaks=True), SILENT),
        backend.replicates(half, make_plan(35, 2, "check"), SILENT),
        backend.replicates(joint, make_plan(35, 2, "hat", dtype="float64", taps=taps), SILENT),
        backend.replicates(half, make_plan(35, 2, "permutation"), SILENT),
    ]


@pytest.mark.parametrize("mode", ["address", "thread"])
def test_kernels_are_clean_under_the_sanitizers(gpu, mode, monkeypatch):
    monkeypatch.setattr(chunks, "CELLS_A_MULTIPROCESSOR", 80_000)
    monkeypatch.setattr(launch, "BLOCK", 64)  # fewer threads to start, and more blocks
    gpu.mode, gpu.multiprocessors = mode, 1000
    for actual, expected in zip(exercise(CudaBackend()), exercise(NumpyBackend()), strict=True):
        assert_close(actual, expected, 1e-5)
    monkeypatch.setattr(chunks, "CELLS_A_MULTIPROCESSOR", 1e9)
    exercise(CudaBackend(), thorough=False)  # with more warps in a block
    ranks.row_flags(cupy.asarray(X))
    kernels = {name.partition("<")[0] for name in launch.MODULES}
    assert {each.name.partition("<")[0] for each in gpu.launches} == kernels


@pytest.mark.parametrize(
    ("mode", "right", "wrong", "message"),
    [
        ("thread", "__syncthreads();\n        meeting.flush", "meeting.flush", "data race"),
        ("address", "start + row < n - 1; row", "start + row < n; row", "heap-buffer-overflow"),
    ],
)
def test_the_sanitizers_see_faults_in_the_real_sweep(gpu, mode, right, wrong, message):
    gpu.mode, gpu.edit_source = mode, lambda source: source.replace(right, wrong)
    with pytest.raises(KernelFault, match=message):
        exercise(CudaBackend(), thorough=False)


def test_each_kernel_is_checked_once(gpu):
    counts = []
    for _ in range(3):
        gpu.launches.clear()
        npcp.change_point_test(X, **OPTIONS)
        counts.append(len(sweeps(gpu)))
    assert counts == [2, 1, 1]


FAULTS = {
    "wrong sweep": ("fma(total[q], -t,", "fma(total[q], -t * 1.001f,", "disagrees with NumPy"),
    "wrong draws": ("round < 10", "round < 9", "disagrees with NumPy"),
    "wrong ranks": ("values[high] > values[low]", "values[high] >= values[low]", "disagrees"),
    "no compiler": ("typedef long long Index;", "#error no libnvrtc", "no libnvrtc.*cuda12"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_kernel_never_gives_a_result(gpu, fault):
    right, wrong, message = FAULTS[fault]
    gpu.edit_source = lambda source: source.replace(right, wrong)
    with pytest.raises(npcp.BackendError, match=message):
        npcp.compare_statistics(X, backend="cuda", **OPTIONS)
    with pytest.warns(npcp.BackendWarning, match=message) as caught:
        tables = [npcp.compare_statistics(x, **OPTIONS) for x in (cupy.asarray(X), X)]
    assert len(caught) == 1
    for table in tables:
        assert_same_results(table, npcp.compare_statistics(X, backend="numba", **OPTIONS))
    assert npcp.backend_info().selected == "numba"


def test_an_old_driver_warns_with_the_cure(gpu):
    gpu.driver = 12040
    with pytest.warns(npcp.BackendWarning, match="InsufficientDriver.*Update the NVIDIA driver"):
        assert npcp.change_point_test(X, **OPTIONS).backend == "numba"


@pytest.mark.parametrize("missing", ["driver", "devices", "cupy"])
def test_without_a_gpu_auto_is_quiet(gpu, missing, monkeypatch):
    if missing == "cupy":
        monkeypatch.setitem(sys.modules, "cupy", None)
    setattr(gpu, missing, 0)
    assert npcp.change_point_test(X, **OPTIONS).backend == "numba"
    reason = {"driver": "no NVIDIA driver", "devices": "no device", "cupy": "not installed"}[
        missing
    ]
    assert reason in npcp.backend_info().details["cuda"]
    with pytest.raises(npcp.BackendError, match=reason):
        npcp.change_point_test(X, backend="cuda")


@pytest.mark.parametrize("driver", [False, True])
def test_a_cupy_that_fails_to_import_matters_only_with_a_driver(driver, monkeypatch, tmp_path):
    (tmp_path / "cupy.py").write_text("raise ImportError('libcudart.so.13 is missing')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cupy")
    monkeypatch.setattr(detect, "_driver_is_installed", lambda: driver)
    found = detect.detect()
    assert (found.backend, found.broken) == (None, driver)
    assert "libcudart" in found.detail


def test_backend_info(monkeypatch):
    info = npcp.backend_info()
    assert (info.selected, info.available) == ("cuda", ("cuda", "numba", "numpy"))
    assert "Emulated GPU (device 0 of 2, sm_75" in repr(info)
    monkeypatch.setenv("GPU_NPCP_BACKEND", "numpy")
    assert "means numpy: GPU_NPCP_BACKEND" in repr(npcp.backend_info())
