"""What happens when a GPU, its driver or a kernel fails."""

import itertools
import sys
import warnings
from collections import Counter

import numpy as np
import pytest

import gpu_npcp as npcp
from gpu_npcp import _backends
from gpu_npcp._backends import numpy_draws
from gpu_npcp._backends.cuda import chunks, detect, programs, ranks
from gpu_npcp._backends.cuda.backend import CudaBackend
from gpu_npcp._engine import planning
from gpu_npcp._engine.many_series import stack_testing
from gpu_npcp._progress import SILENT
from tests.backends.cuda.problems import scores_and_plan
from tests.backends.cuda.test_cuda import sweeps
from tests.emulator import fake_cupy as cupy
from tests.helpers import assert_same_results, normal

pytestmark = pytest.mark.usefixtures("gpu")
X = normal(41, 2)
OPTIONS = {"n_resamples": 70, "rng": 0, "directions": 3}


def test_when_nothing_fits(gpu):
    npcp.change_point_test(X, **OPTIONS)
    gpu.memory = 4000
    with pytest.raises(MemoryError, match="smallest chunk"):
        npcp.change_point_test(X, backend="cuda", **OPTIONS)
    with pytest.warns(npcp.BackendWarning, match="Free some GPU memory"):
        assert npcp.change_point_test(X, **OPTIONS).backend == "numba"
    gpu.memory = 1 << 30
    assert npcp.change_point_test(X, **OPTIONS).backend == "cuda"


def test_each_kernel_is_checked_once(gpu):
    counts = []
    for _ in range(3):
        gpu.launches.clear()
        npcp.change_point_test(X, **OPTIONS)
        counts.append(len(sweeps(gpu)))
    assert counts[0] > counts[1] == counts[2] == 1


FAULTS = {
    "wrong sweep": ("fma(total[q], -t,", "fma(total[q], -t * 1.001f,", "disagrees with NumPy"),
    "wrong draws": ("round < 10", "round < 9", "disagrees with NumPy"),
    "wrong ranks": ("values[high] > values[low]", "values[high] >= values[low]", "disagrees"),
    "wrong counts": ("statistic >= thresholds", "statistic > thresholds", "disagrees"),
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


@pytest.mark.parametrize(
    ("options", "right", "wrong"),
    [
        ({"statistic": "omnibus"}, "floors + tile * TILE", "floors"),
        ({"statistic": "buishand"}, "form == RANGE ? sum :", "form == RANGE ? peak :"),
        ({"alternative": "less"}, "form == RANGE ? sum :", "form == RANGE ? peak :"),
        ({"shape": "episode"}, "k > last ? 0", "k < 0 ? 0"),
        ({"statistic": "gini"}, "first ? kept[2 * at + 1] : 0", "0"),
        ({"statistic": "S_max"}, "side ? n : own)", "side ? n - 1 : own)"),
        ({"statistic": "T_max"}, "PEAKS && !first ?", "PEAKS && SQUARES && !first ?"),
        ({"statistic": "T_max"}, ">= thresholds[row]", ">= float(thresholds[row])"),
    ],
    ids=[
        "scores",
        "range",
        "sign",
        "episodes",
        "pairs forget earlier launches",
        "quadratic form",
        "peaks alone forget earlier launches",
        "a threshold in float32",
    ],
)
def test_the_self_check_covers_every_route(gpu, options, right, wrong):
    gpu.edit_source = lambda source: source.replace(right, wrong)
    with pytest.raises(npcp.BackendError, match="disagrees with NumPy"):
        npcp.change_point_test(X[:, 0], backend="cuda", n_resamples=9, **options)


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
    found = detect.detect(numpy_draws.draw)
    assert (found.backend, found.broken) == (None, driver)
    assert "libcudart" in found.detail


def test_backend_info(monkeypatch):
    info = npcp.backend_info()
    assert (info.selected, info.available) == ("cuda", ("cuda", "numba", "numpy"))
    assert "Emulated GPU (device 0 of 2, sm_75" in repr(info)
    monkeypatch.setenv("GPU_NPCP_BACKEND", "numpy")
    assert "means numpy: GPU_NPCP_BACKEND" in repr(npcp.backend_info())


WRONG_SORTS = {
    "untouched": lambda right: np.indices(right.shape)[-1],
    "zeros": np.zeros_like,
    "negative": lambda right: right - 2**40,
    "one too large": lambda right: np.where(right == 40, 41, right),
    "first too large": lambda right: np.where(np.arange(41) == 0, 41, right),
    "last two swapped": lambda right: right[..., [*range(39), 40, 39]],
    "first two swapped": lambda right: right[..., [1, 0, *range(2, 41)]],
    "a row twice": lambda right: right[..., [0, *range(40)]],
}


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("wrong", WRONG_SORTS)
def test_a_wrong_sort_counts_as_out_of_memory(wrong, tied, monkeypatch):
    x = np.zeros((1, 41, 1)) if tied and wrong != "untouched" else normal(1, 41, 1)
    right = np.argsort(x[..., 0], kind="stable")[:, None]
    monkeypatch.setattr(cupy, "argsort", lambda *_, **__: cupy.asarray(WRONG_SORTS[wrong](right)))
    with pytest.raises(MemoryError, match="wrong order"):
        CudaBackend(short_rows=0).rank(cupy.asarray(x))


@pytest.mark.parametrize(("place", "beyond"), [(0, -9.0), (-1, 9.0)])
def test_a_sort_that_strays_into_the_next_sample_is_caught(place, beyond, monkeypatch):
    x = normal(2, 41, 1)
    x[1, 0] = beyond  # so the values stay in order
    order = np.argsort(x[..., 0])[:, None]
    order[0, 0, place] = 41
    monkeypatch.setattr(cupy, "argsort", lambda *_, **__: cupy.asarray(order))
    with pytest.raises(MemoryError, match="wrong order"):
        CudaBackend(short_rows=0).rank(cupy.asarray(x))


def test_no_shortage_of_memory_lets_a_failed_sort_through(gpu, monkeypatch):
    monkeypatch.setattr(ranks, "SHORT_ROWS", 0)
    series, failed, backends = normal(200, 20), [], set()
    untouched = gpu.failed_sort
    gpu.failed_sort = lambda right: failed.append(1) or untouched(right)
    options = {"n_resamples": 19, "rng": 0}
    expected = npcp.batch_test(series, **options)
    for room in range(80_000, 240_000, 20_000):
        gpu.taken_by_others = gpu.memory - room
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", npcp.BackendWarning)
            many = npcp.batch_test(series, **options)
        assert np.array_equal(many.statistic, expected.statistic)
        backends.add(many.backend)
    assert failed
    assert backends == {"cuda", "numba"}


def fail_at(gpu, name, error, lasting=True):
    def before_launch(launch):
        if launch.name == name:
            gpu.before_launch, gpu.error = lambda _: None, error if lasting else None
            raise error

    gpu.before_launch = before_launch


CALLS = {
    "test": lambda **options: npcp.change_point_test(X, **options).pvalue,
    "batch": lambda **options: npcp.batch_test(X.T, **options).pvalue.tolist(),
    "segmentation": lambda **options: npcp.find_change_points(
        X + 3 * (np.arange(41) > 20)[:, None], **options
    ).pvalues.tolist(),
    "study": lambda **options: npcp.power_study(
        npcp.Scenario(9, npcp.AR1(0)), n_samples=9, alpha=0.5, **options
    )["rejection_rate"].tolist(),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    ("kernel", "error", "cure"),
    [
        ("summarise", cupy._DriverError(702), "watchdog.*restart Python"),
        ("observe_tiles", cupy._Error(700, "an illegal memory access"), "restart Python.*report"),
        ("rank_sorted", RuntimeError("a failure in Thrust"), "Thrust.*report"),
    ],
    ids=["watchdog", "address", "no status"],
)
def test_a_fault_after_the_self_check_falls_back_for_good(gpu, call, kernel, error, cure):
    expected = CALLS[call](**OPTIONS)
    fail_at(gpu, kernel, error)
    with pytest.warns(npcp.BackendWarning, match=cure) as caught:
        assert CALLS[call](**OPTIONS) == expected
    assert (len(caught), "Free some" in str(caught[0].message)) == (1, False)
    launches = len(gpu.launches)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if call == "study" else "error", npcp.BackendWarning)
        assert CALLS[call](**OPTIONS) == expected
    with pytest.raises(npcp.BackendError, match=cure):
        CALLS[call](backend="cuda", **OPTIONS)
    assert len(gpu.launches) == launches


def test_a_batch_keeps_what_the_gpu_had_finished(gpu, monkeypatch):
    monkeypatch.setattr(planning, "_ELEMENTS_AT_ONCE", 500)
    monkeypatch.setattr(stack_testing, "_CHUNKS_ON_A_GPU", 1)
    expected = npcp.batch_test(X.T, **OPTIONS)

    def after_the_first_chunk(launch):
        if launch.name == "autocorrelations":
            fail_at(gpu, "summarise", cupy._Error(702))

    gpu.before_launch = after_the_first_chunk
    with pytest.warns(npcp.BackendWarning):
        many = npcp.batch_test(X.T, **OPTIONS)
    assert (many.backend, many.pvalue.tolist()) == ("cuda+numba", expected.pvalue.tolist())


def test_data_on_a_dead_device_get_a_clear_error(gpu):
    x = cupy.asarray(X)
    fail_at(gpu, "sweep_multipliers", cupy._Error(702))
    with (
        pytest.warns(npcp.BackendWarning, match="watchdog") as caught,
        pytest.raises(npcp.BackendError, match="restart Python"),
    ):
        npcp.change_point_test(x, **OPTIONS)
    assert len(caught) == 1


def test_a_shortage_reported_as_a_status_halves_the_chunk(gpu):
    expected = npcp.compare_statistics(X, **OPTIONS)
    fail_at(gpu, "sweep_multipliers", cupy._Error(2), lasting=False)
    assert_same_results(npcp.compare_statistics(X, backend="cuda", **OPTIONS), expected)


@pytest.mark.parametrize(
    ("error", "cure"),
    [
        (MemoryError("1,024 bytes"), "Free some"),
        (cupy._Error(2), "Free some"),
        (cupy._Error(46, "device is busy or unavailable"), "Another process"),
    ],
    ids=["pool", "context", "busy"],
)
@pytest.mark.parametrize("first", [True, False], ids=["at the first call", "later"])
def test_a_full_or_busy_card_is_tried_again(gpu, error, cure, first):
    if not first:
        npcp.change_point_test(X, **OPTIONS)
    gpu.error = error
    with pytest.warns(npcp.BackendWarning, match=f"for now.*{cure}") as caught:
        assert [npcp.change_point_test(X, **OPTIONS).backend for _ in range(2)] == ["numba"] * 2
    assert (len(caught), "Install" in str(caught[0].message)) == (1, False)
    gpu.error = None
    assert npcp.change_point_test(X, **OPTIONS).backend == "cuda"


def test_data_that_fill_their_card_are_tested_on_the_cpu(gpu):
    expected = npcp.change_point_test(X.astype(np.float32), **OPTIONS)
    x = cupy.asarray(X.astype(np.float32))
    gpu.memory = gpu.used
    with pytest.warns(npcp.BackendWarning, match="Free some"):
        assert npcp.change_point_test(x, **OPTIONS).pvalue == expected.pvalue


@pytest.mark.parametrize("capability", ["60", "70"])
def test_an_old_card_needs_cuda_12(gpu, capability):
    gpu.capability = capability
    with pytest.warns(npcp.BackendWarning, match=f"sm_{capability}. A V100, P100 .* cuda12 extra"):
        assert npcp.change_point_test(X, **OPTIONS).backend == "numba"
    _backends._found.clear()
    gpu.toolkit = 12080
    assert npcp.change_point_test(X, **OPTIONS).backend == "cuda"


@pytest.mark.filterwarnings("ignore")
def test_the_self_check_runs_every_program_across_several_launches(gpu):
    checked, used = Counter(), set()

    def before_launch(launch):
        checked[launch.name, launch.source] += chunks.IN_SMALLEST_PIECES.get()
        used.add((launch.name, launch.source))

    gpu.before_launch = before_launch
    x, few = cupy.asarray(X), {"n_resamples": 3, "directions": 2, "backend": "cuda"}
    names = [["S_max", "U_max"], ["T_max", "V_max"], None, ["copula"]]
    for method, dtype in itertools.product(("check", "hat", "permutation"), ("float32", "float64")):
        for chosen in names:
            npcp.compare_statistics(x, chosen, method=method, dtype=dtype, **few)
        if method == "check":  # with too few rows for the quadratic form
            for chosen in names:
                npcp.compare_statistics(x[:20], chosen, dtype=dtype, **few)
        others = ["kendall", "spearman"] if method == "hat" else ["omnibus"]
        bandwidth = 1 if method == "permutation" else 2
        npcp.compare_statistics(x, others, method=method, dtype=dtype, bandwidth=bandwidth, **few)
        if method != "hat":
            problem = scores_and_plan(40, 1, 3, method, regressed=3, columns=2, dtype=dtype)
            _backends.availability("cuda").backend.score_replicates(*problem, SILENT)
    for dtype in ("float32", "float64"):
        npcp.change_point_test(x, statistic="kendall", method="permutation", dtype=dtype, **few)
        npcp.change_point_test(x[:, 0], shape="episode", dtype=dtype, **few)
    _backends.availability("cuda").backend.place(np.zeros((400, 100, 1)))
    for short_rows in (0, 99):
        _backends.availability("cuda").backend._short_rows = short_rows
        npcp.change_point_test(x, scale="rank", **few)
    npcp.change_point_test(x[:, 0], method="simulation", **few)
    npcp.change_point_test(x[:, 0], method="simulation", season=4, trend="linear", **few)
    for dtype, method, detector in itertools.product(
        ("float32", "float64"), ("simulation", "multipliers"), "TR"
    ):
        chosen = {"detector": detector, "method": method, "dtype": dtype}
        npcp.Monitor(x[:, 0], horizon=9, n_resamples=19, backend="cuda", **chosen)
    assert {source for _, source in used} == {each.source for each in programs.every_program()}
    assert {name for name, _ in used} == set(sum(programs.KERNELS.values(), ()))
    # These have one launch however large the work is.
    whole = {"flag_rows", "transpose", "standardise", "midranks", "find_ties", "expand_bands"}
    whole |= {"solve", "take_sorted"}
    assert {name for name, source in used if checked[name, source] < 2} <= whole
