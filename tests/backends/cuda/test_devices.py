"""Data that are on a device already: which one, on which stream, and in whose container."""

import pickle
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import gpu_npcp as npcp
from gpu_npcp import _backends
from gpu_npcp._backends.cuda import chunks
from gpu_npcp._backends.cuda.backend import CudaBackend
from gpu_npcp._backends.numpy_cpu import NumpyBackend
from tests.backends.cuda.problems import exercise
from tests.backends.cuda.test_cuda import OPTIONS, X
from tests.emulator import fake_cupy as cupy
from tests.emulator.foreign import Foreign
from tests.helpers import assert_close, assert_same_results, normal

pytestmark = pytest.mark.usefixtures("gpu")
FEW = {"n_resamples": 19, "rng": 0}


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
    # The data come to the host once, to date the change, and nothing else of their size does.
    large = [each for each in gpu.downloads if np.isin(each, x).any() or {40, 2} <= set(each.shape)]
    assert [each.shape for each in large] == [(1, 40, 2)]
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


CALLS = {
    "scores": lambda x: npcp.change_point_test(x, statistic="omnibus", **FEW).pvalue,
    "hat": lambda x: npcp.change_point_test(x, statistic="kendall", **FEW).pvalue,
    "a trend": lambda x: npcp.change_point_test(x, trend="linear", **FEW).pvalue,
    "counts of a batch": lambda x: npcp.batch_test(x, dim=0, **FEW).pvalue.tolist(),
    "a batch of scores": lambda x: npcp.batch_test(x, dim=0, statistic="mean", **FEW).pvalue[0],
    "segmentation": lambda x: npcp.find_change_points(x, **FEW).pvalues.tolist(),
    "an interval": lambda x: npcp.change_point_test(x, **FEW).confidence_interval(n_resamples=39),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("protocol", ["cupy", "dlpack", "interface"])
@pytest.mark.parametrize("call", CALLS)
def test_all_work_runs_on_the_device_and_the_stream_of_its_data(gpu, call, protocol):
    x = X + 3 * (np.arange(len(X)) > 20)[:, None]
    expected = CALLS[call](x)
    gpu.launches.clear()
    with cupy.cuda.Device(1), cupy.cuda.Stream() as stream:
        array = cupy.asarray(x)
        with cupy.cuda.Device(0):
            found = CALLS[call](array if protocol == "cupy" else Foreign(array, protocol))
    assert found == expected
    assert {(each.device, each.stream) for each in gpu.launches} == {(1, stream)}


def test_the_backend_follows_its_arrays_whichever_device_is_current(gpu):
    backend = CudaBackend()

    def load(x):
        with cupy.cuda.Device(1):
            return cupy.asarray(x)

    backend.load = load
    for ours, theirs in zip(exercise(backend), exercise(NumpyBackend()), strict=True):
        assert_close(ours, theirs, 1e-5)
    assert backend.select(backend.rank(load(X[None])), np.zeros(2, int)).ranks.device.id == 1


def test_a_download_waits_for_the_kernel_that_fills_the_array():
    with cupy.cuda.Device(1):
        array = cupy.asarray(X)
    result = npcp.change_point_test(array, backend="numpy", **FEW)
    assert result.pvalue == npcp.change_point_test(X, backend="numpy", **FEW).pvalue


def assert_tested_as(given, plain, **options):
    ours, theirs = (npcp.change_point_test(x, **FEW, **options) for x in (given, plain))
    assert repr(ours) == repr(theirs)
    assert np.array_equal(ours.null_distribution, theirs.null_distribution)


def masked(values, present):
    given = Foreign(cupy.asarray(values), "interface")
    given.__cuda_array_interface__["mask"] = Foreign(cupy.asarray(present), "interface")
    return given


@pytest.mark.parametrize("kind", [bool, np.uint8])
def test_masked_values_are_missing(kind):
    counts, present = (10 * X[:, 0]).astype(int), np.arange(len(X)) % 9 != 3
    given = masked(counts, present.astype(kind))
    assert_tested_as(given, np.where(present, counts, np.nan), nan_policy="omit")
    with pytest.raises(ValueError, match=r"missing value.* row 3"):
        npcp.change_point_test(given)


def test_a_mask_of_bits_is_refused_with_advice():
    given = masked(X[:, 0], np.ones(6, np.uint8))
    given.__cuda_array_interface__["mask"].__cuda_array_interface__["typestr"] = "<t1"
    with pytest.raises(TypeError, match="mask of bits; fill them with NaN"):
        npcp.change_point_test(given)


class Unexportable:
    """It raises its library's own error when it is asked for its memory."""

    def __init__(self, content):
        self._content = content

    @property
    def __cuda_array_interface__(self):
        raise RuntimeError("this library's own error")

    def __array__(self, *_, **__):
        raise RuntimeError("this library's own error")


def test_cudf_frames_and_series_with_nulls(monkeypatch):
    class Series(Unexportable):
        hasnans = True

        def to_pandas(self):
            return self._content

    class DataFrame(Unexportable):
        to_pandas = Series.to_pandas

    monkeypatch.setitem(sys.modules, "cudf", SimpleNamespace(Series=Series, DataFrame=DataFrame))
    frame = pd.DataFrame(X, pd.RangeIndex(1950, 1991, name="year"), ["flow", "rain"])
    assert_tested_as(DataFrame(frame), frame)
    assert repr(npcp.batch_test(DataFrame(frame), **FEW)) == repr(npcp.batch_test(frame, **FEW))
    flow = frame["flow"].mask(frame.index == 1960)
    assert_tested_as(Series(flow), flow.to_numpy(), nan_policy="omit")


@pytest.mark.parametrize("place", [np.array, lambda x: Foreign(cupy.asarray(x), "dlpack")])
def test_a_tensor_that_needs_gradients(place):
    class Tensor(Unexportable):
        requires_grad = True

        def detach(self):
            return place(self._content)

    assert_tested_as(Tensor(X), X)
    xi = normal(5, len(X))
    ours, theirs = (npcp.change_point_test(X, multipliers=each) for each in (Tensor(xi), xi))
    assert np.array_equal(ours.null_distribution, theirs.null_distribution)


def test_a_sharded_array(monkeypatch):
    class Array(Unexportable):
        sharding, is_fully_addressable = SimpleNamespace(device_set={0, 1}), True

        def __array__(self, *_, **__):
            return self._content

    monkeypatch.setitem(sys.modules, "jax", SimpleNamespace(Array=Array))
    assert_tested_as(Array(X), X)
    Array.is_fully_addressable = False
    with pytest.raises(ValueError, match="other processes; gather it first"):
        npcp.change_point_test(Array(X))


def test_any_other_failure_to_export_says_what_to_do():
    with pytest.raises(TypeError, match=r"own error.*convert it to a NumPy array"):
        npcp.change_point_test(Unexportable(X))

    def refuse():
        raise TypeError("CuPy does not support bfloat16")

    halves = SimpleNamespace(__dlpack__=refuse, __dlpack_device__=lambda: (2, 0))
    with pytest.raises(TypeError, match=r"bfloat16.*convert it to float32"):
        npcp.change_point_test(halves)


@pytest.mark.parametrize("statistic", ["V_mean", "omnibus"])
def test_large_work_gives_its_memory_back_and_small_work_keeps_it(gpu, statistic, monkeypatch):
    monkeypatch.setattr(chunks, "_KEPT_BYTES", 1 << 19)
    with cupy.cuda.Device(1):
        array = cupy.asarray(X)
    npcp.change_point_test(array, statistic=statistic, **FEW)
    assert gpu.pooled[1] > 0
    npcp.change_point_test(array, statistic=statistic, n_resamples=2999)
    assert gpu.pooled[1] < X.nbytes * 4
