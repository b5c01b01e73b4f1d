"""The CUDA backend against NumPy, at sizes on and beside each edge that its kernels have."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from gpu_npcp._arrays import host_row_flags
from gpu_npcp._backends.base import Reductions
from gpu_npcp._backends.cuda import chunks, launch, tensor_kernels
from gpu_npcp._backends.cuda.backend import CudaBackend
from gpu_npcp._backends.cuda.sweep import Sweep
from gpu_npcp._backends.numba_cpu import NumbaBackend
from gpu_npcp._backends.numpy_cpu import NumpyBackend
from gpu_npcp._progress import SILENT
from tests.backends.cuda.problems import BOTH, exercise, make_plan
from tests.emulator import fake_cupy as cupy
from tests.helpers import assert_close, normal

pytestmark = pytest.mark.usefixtures("gpu")
PROCESSES = ["check", "hat", "permutation"]
NUMPY = NumpyBackend()


def beside(*edges):
    return sorted({edge + step for edge in edges for step in (-1, 0, 1)})


def samples(n, d=2):
    """One with no ties, one with many, and one whose ties span many threads' stretches."""
    x = normal(3, n, d)
    return np.stack([x[0], x[1].round(1), np.where(abs(x[2]) < 1.2, 0, x[2])])


def both_ranks(x, directions=None, scale=None, backend=None):
    return (backend or CudaBackend()).rank(cupy.asarray(x), directions, scale), NUMPY.rank(
        x, directions, scale
    )


def assert_same_replicates(x, directions, plan, backend=None):
    backend = backend or CudaBackend(quadratic=False)
    ours, theirs = (
        both_ranks(x, directions) if backend.name == "cuda" else [NUMPY.rank(x, directions)] * 2
    )
    found = backend.replicates(ours, plan, SILENT)
    expected = NUMPY.replicates(theirs, replace(plan, dtype=np.dtype("float64")), SILENT)
    assert found.dtype == plan.dtype
    assert_close(found, expected, 2e-5 if plan.dtype == np.float32 else 1e-10)
    first = found[..., 0].astype(float)
    for thresholds in (first, np.nextafter(first, np.inf), np.zeros(found.shape[:2])):
        counts = backend.exceedances(ours, plan, thresholds, SILENT)
        assert np.array_equal(counts, (found >= thresholds[..., None]).sum(axis=2))


def test_every_kernel_with_threads_to_spare(monkeypatch):
    def with_a_spare_block(exact):
        return lambda kernel, blocks, *rest: exact(kernel, blocks + 1, *rest)

    # These two serve only the kernels whose threads do not meet.
    monkeypatch.setattr(launch, "launch", with_a_spare_block(launch.launch))
    monkeypatch.setattr(tensor_kernels, "launch_typed", with_a_spare_block(launch.launch_typed))
    for found, expected in zip(exercise(CudaBackend()), exercise(NUMPY), strict=True):
        assert_close(found, expected, 1e-5)


# rank_sorted takes another warp at each 128 rows up to 1,024, where the sort changes too.
@pytest.mark.parametrize("n", [4, 5, *beside(32, 128, 256, 512, 640, 896, 1024, 1280), 2049])
def test_ranks_ties_and_autocorrelations(n):
    x, backend = samples(n), CudaBackend()
    for options in ((), (normal(3, 2), "std"), ([[0, 1.0], [1, -1]], "rank")):
        for sorter in (backend, CudaBackend(short_rows=0))[: 1 + (n < 300)]:
            ours, theirs = both_ranks(
                x, *map(np.asarray, options[:1]), *options[1:], backend=sorter
            )
            assert np.array_equal(ours.ranks.get(), theirs.ranks)
            assert np.array_equal(ours.order.get(), theirs.order)
    ours, theirs = both_ranks(x)
    assert_close(backend.autocorrelations(ours, 3), NUMPY.autocorrelations(theirs, 3), 1e-9)
    assert not backend.has_ties(backend.select(ours, np.array([0, 0])))
    for pair in ([0, 1], [n - 2, n - 1]):
        tied = np.tile(np.arange(float(n))[:, None], (2, 1, 1))
        tied[1, pair] = pair[0]
        assert backend.has_ties(backend.rank(cupy.asarray(tied)))


@pytest.mark.parametrize("rows", beside(256))
def test_flags(rows):
    x, largest = normal(rows, 3), np.finfo(float).max
    x[:5, 2], x[-1, 0] = [np.inf, -largest, 2.0**53, 2.0**53 - 1, np.nan], -np.inf
    assert np.array_equal(CudaBackend().row_flags(cupy.asarray(x)), host_row_flags(x))


@pytest.mark.parametrize("short_rows", [0, 99])
def test_one_column_with_both_zeros(short_rows):
    x = np.array([0.0, -0.0, 1, -0.0, -1, 0]).reshape(1, 6, 1)
    ours, theirs = both_ranks(x, backend=CudaBackend(short_rows))
    assert np.array_equal(ours.order.get(), theirs.order)


def test_awkward_columns():
    x = np.stack([np.zeros(9), np.full(9, 0.1), normal(9) * 1e200, np.arange(9) * 1e-200], axis=1)
    x[::2, 0] = -0.0
    x = np.column_stack([x, 1e200 * np.eye(9)[:, [0, -1]] + normal(9, 2)])  # one end is huge
    ours, theirs = both_ranks(x[None], normal(6, 6), "std")
    assert np.array_equal(ours.ranks.get(), theirs.ranks)
    x = (
        np.stack([np.arange(9) > 3, np.zeros(9), np.arange(9) % 8 == 0, np.arange(9) == 8], axis=1)
        * 1.0
    )
    ours, theirs = both_ranks(x[None])
    assert_close(CudaBackend().autocorrelations(ours, 8), NUMPY.autocorrelations(theirs, 8), 1e-9)


# A tile has 32 points, a block 8 tiles, and a stage 3, 4, 6 or 8 of the n - 1 splits.
ROWS = [4, 5, 6, 7, 8, 9, 10, *beside(32, 33, 64, 97), *beside(256, 257)]


@pytest.mark.parametrize("n", ROWS)
def test_profiles(n):
    for directions in (None, normal(2, 2)):
        ours, theirs = both_ranks(samples(n), directions)
        expected = NUMPY.profiles(theirs, BOTH, SILENT)
        assert np.array_equal(CudaBackend().profiles(ours, BOTH, SILENT), expected)
    for index, wanted in enumerate([Reductions(True, False), Reductions(False, True)]):
        assert np.array_equal(CudaBackend().profiles(ours, wanted, SILENT)[index], expected[index])


@pytest.mark.parametrize("process", PROCESSES)
@pytest.mark.parametrize("n", ROWS)
def test_rows(n, process):
    x, dtype = samples(n)[: 3 if n < 200 else 1], "float64" if n in (4, 5, 6, 7, 33) else "float32"
    for directions in (None, normal(2, 2)):
        assert_same_replicates(x, directions, make_plan(n, len(x), process, count=3, dtype=dtype))


@pytest.mark.parametrize("process", PROCESSES)
@pytest.mark.parametrize("tiles", [1, 2, 3, 5, *beside(8, 16, 64), 129])
def test_warps_slabs_and_launches(tiles, process):
    assert_same_replicates(samples(11)[:2], normal(tiles, 2), make_plan(11, 2, process, count=3))


@pytest.mark.parametrize("process", PROCESSES)
@pytest.mark.parametrize("points", [2, 4, 8, 16])
def test_the_narrow_tiles_of_long_series_in_float64(points, process, monkeypatch):
    monkeypatch.setattr(Sweep, "points", points)
    for n, directions in itertools.product(beside(32), (None, normal(2, 2))):
        plan = make_plan(n, 3, process, count=3, dtype="float64")
        assert_same_replicates(samples(n), directions, plan)


@pytest.mark.parametrize("process", PROCESSES)
@pytest.mark.parametrize("count", [1, *beside(32, 64), 257])
def test_replicates(count, process):
    assert_same_replicates(samples(9), normal(2, 2), make_plan(9, 3, process, count=count))


FIELDS = {
    "shared": {"streams": np.full(3, 7), "first_rows": np.full(3, 2)},
    "only the streams differ": {"first_rows": np.zeros(3, int)},
    "only the first rows differ": {
        "streams": np.full(3, 7),
        "first_rows": np.array([3, 2**31 + 1, 8]),
    },
    "only the taps differ": {
        "streams": np.full(3, 7),
        "first_rows": np.full(3, 2),
        "taps": normal(3, 5),
    },
    "shared taps": {"streams": np.full(3, 7), "first_rows": np.full(3, 2), "taps": np.ones((3, 3))},
    "signs": {"source": "rademacher", "taps": normal(3, 3)},
    "supplied": {"source": normal(70, 13), "first_replicate": 0},
    "supplied with taps": {"source": normal(70, 15), "taps": normal(3, 3), "first_replicate": 0},
    "late replicates": {"first_replicate": 2**26},
    "slots reversed": {"slots": [3, 2, 1, 0]},
    "two slots": {"slots": [-1, 1, 0, -1]},
    "float64": {"dtype": "float64"},
}


@pytest.mark.parametrize("process", PROCESSES)
@pytest.mark.parametrize("field", FIELDS)
def test_every_field_in_chunks_of_every_size(field, process, monkeypatch):
    plan = make_plan(13, 3, process, count=70, **FIELDS[field])
    assert_same_replicates(samples(13), normal(3, 2), plan, NumbaBackend())
    # Three samples of three groups: part of a sample, one, one and a bit, two, all.
    for at_once in (1, 2, 3, 4, 6, 9):
        monkeypatch.setattr(chunks, "items_at_once", lambda *_, at_once=at_once: at_once)
        assert_same_replicates(samples(13), normal(3, 2), plan)


@pytest.mark.parametrize("at_once", [1, 2, 3, 4, 5, 8, 9])
def test_profiles_in_chunks(at_once, monkeypatch):
    monkeypatch.setattr(chunks, "items_at_once", lambda *_: at_once)
    # Rounding must split no tie on the diagonal, and the axis has no slack to lend it.
    ours, theirs = both_ranks(samples(40).round(1), np.array([[1.0, 0], [1, 1], [0, 1]]))
    assert np.array_equal(ours.ranks.get(), theirs.ranks)
    for directions in (None, normal(2, 2)):
        ours, theirs = both_ranks(samples(40), directions)
        expected = NUMPY.profiles(theirs, BOTH, SILENT)
        assert np.array_equal(CudaBackend().profiles(ours, BOTH, SILENT), expected)


@pytest.mark.parametrize("in_pieces", [False, True], ids=["one launch", "several launches"])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("process", PROCESSES)
def test_every_sweep_that_can_be_compiled(process, dtype, in_pieces):
    alone = np.eye(4, dtype=int) - 1
    for slots, directions in itertools.product([*alone, range(4)], (None, normal(3, 2))):
        plan = make_plan(35, 2, process, count=2, dtype=dtype, slots=slots)
        with chunks.smallest_pieces(in_pieces):
            assert_same_replicates(samples(35)[:2], directions, plan, CudaBackend(quadratic=False))
