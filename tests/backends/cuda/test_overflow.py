"""Each kernel alone, at sizes where 32 bits overflow: in its offsets, and in its values."""

import numpy as np
import pytest

from gpu_npcp._backends.cuda import draws, indicators, programs, sweep
from gpu_npcp._backends.cuda.backend import CudaBackend
from gpu_npcp._backends.cuda.launch import Each, launch_each
from gpu_npcp._backends.cuda.quadratic import QuadraticForm
from gpu_npcp._backends.cuda.tensors import Tensor
from gpu_npcp._backends.numba_cpu import NumbaBackend
from gpu_npcp._backends.numpy_cpu import NumpyBackend
from gpu_npcp._backends.numpy_draws import draw_multipliers, draw_permutations
from gpu_npcp._checks import MAX_CUDA_ROWS
from gpu_npcp._progress import SILENT
from tests.backends.cuda.problems import exercise, make_plan
from tests.emulator import fake_cupy as cupy
from tests.emulator import programs as emulator
from tests.helpers import assert_close, normal

pytestmark = pytest.mark.usefixtures("gpu")
BATCH = 7
"""No other size in `exercise` is 7, so an array that starts with it is one of samples."""


def address_space(size):
    try:
        return cupy._untouched(size)
    except OSError:
        pytest.skip("needs terabytes of address space")


def run_as_last_samples(launch, skipped):
    """Repeat a launch with so many samples before its own. Return what its arrays then hold."""
    arguments, arrays = [], {}
    blocks_before = launch.blocks * skipped // BATCH
    for each in launch.arguments:
        if isinstance(each, cupy.ndarray):
            if id(each) not in arrays:
                before = each._data.nbytes * skipped // BATCH * (each.shape[0] == BATCH)
                memory = address_space(before + each._data.nbytes)
                memory[before:] = each._data.reshape(-1).view(np.uint8)
                arrays[id(each)] = memory, before
            arguments.append((arrays[id(each)][0], 0))
            continue
        if each.dtype == np.int64:  # the number of threads
            blocks_before = int(each) * skipped // BATCH // launch.threads
            each = each + each // BATCH * skipped
        elif each.dtype == np.int32 and each == BATCH:
            each = each + np.int32(skipped)
        arguments.append(each.tobytes())
    sizes = blocks_before + launch.blocks, launch.threads, launch.shared
    emulator.run(launch.source, launch.name, *sizes, arguments, "fibers", blocks_before)
    return [memory[before:].copy() for memory, before in arrays.values()]


def test_every_kernel_with_offsets_past_two_to_the_32(gpu):
    """Null paths have one sample, and `test_launches.py` shows that no array of it is so large.

    No tensor may be so large either.
    """
    largest, wrong, of_one_sample = (
        {},
        set(),
        {*programs.KERNELS["paths.cu"], "combine", "reduce_lines", "take_sorted", "solve"},
    )

    def before_launch(launch):
        if not any(np.shape(each)[:1] == (BATCH,) for each in launch.arguments):
            return
        each_sample = [a.size // BATCH for a in launch.arguments if a.shape[:1] == (BATCH,)]
        threads = [int(a) for a in launch.arguments if isinstance(a, np.int64)]
        blocks = threads[0] / launch.threads if threads else launch.blocks
        # As many samples as a grid or the address space takes, and a whole number of blocks.
        most = min(2**31 * BATCH / blocks, 2**31, 2**39 / max(each_sample))
        skipped = int(0.99 * most) // 256 * 256
        expected, found = (run_as_last_samples(launch, count) for count in (0, skipped))
        largest[launch.name] = skipped * max(each_sample)
        if not all(map(np.array_equal, found, expected)):
            wrong.add(launch.name)

    gpu.before_launch = before_launch
    exercise(CudaBackend(), BATCH)
    CudaBackend(short_rows=0).rank(cupy.asarray(normal(BATCH, 35, 2)))
    assert not wrong
    assert set(largest) == set(sum(programs.KERNELS.values(), ())) - of_one_sample
    assert min(largest.values()) > 2**32


def test_a_tensor_with_two_to_the_31_values_is_refused():
    with pytest.raises(MemoryError, match="too large"):
        Tensor.of(np.zeros((2**16, 1))) + np.zeros(2**15)


N = MAX_CUDA_ROWS
STEP = (np.arange(N) >= N // 2) * 1.0
"""n sqrt(n) D is min(k, n - k) n / 2 at each of the zeros, which is up to 4e10."""


@pytest.mark.parametrize("x", [normal(N), normal(N).round() + 3 * STEP], ids=["noise", "step"])
def test_ranks_and_autocorrelations_of_the_longest_series(x):
    backend, numpy, x = CudaBackend(), NumpyBackend(), x.reshape(1, N, 1)
    for options in ((), (np.ones((1, 1)), "std"), (np.ones((1, 1)), "rank")):
        ours, theirs = backend.rank(cupy.asarray(x), *options), numpy.rank(x, *options)
        assert np.array_equal(ours.ranks.get(), theirs.ranks)
    assert backend.has_ties(ours) == numpy.has_ties(theirs)
    assert_close(backend.autocorrelations(ours, 2), numpy.autocorrelations(theirs, 2), 1e-7)


def test_the_observed_process_of_the_longest_series():
    ranked = CudaBackend().rank(cupy.asarray(STEP.reshape(1, N, 1)))
    words, counts = indicators.make(ranked, 0, 1, 32)
    by_tile, out = cupy.empty((2, N - 1), np.float64), cupy.zeros((2, N - 1), np.float64)
    launch_each("observe_tiles", words, counts, Each(32), N, by_tile[0], by_tile[1])
    launch_each("add_tiles", by_tile[0], by_tile[1], Each(N - 1), N, 1, out[0], out[1])
    k = np.arange(1.0, N)
    expected = np.minimum(k, N - k) * (N / 2)
    assert_close(out.get(), np.array([32 * expected**2, expected]), 1e-14)


def test_the_gram_matrix_of_the_longest_series():
    x = STEP + (np.arange(N) % 4 == 0) / 2
    ranked = CudaBackend().rank(cupy.asarray(x.reshape(1, N, 1)))
    form = QuadraticForm(N, np.dtype(np.float32), 1, of_rankings=True)
    points, counts = np.unique(x, return_counts=True)
    centred = (x[:, None] <= points) - counts.cumsum() / N
    expected = (centred * counts) @ centred[N // 2 - 16 : N // 2 + 16].T
    assert_close(form._of_rankings(ranked)(N // 2 - 16, 32).get()[0], expected, 1e-6)


def test_shuffles_of_the_longest_series():
    """The lower word of a draw decides only about one pick in 2**32 / n."""
    given = make_plan(N, 1, "permutation").draws
    rows = draws.permutations(given, slice(0, 1), slice(0, 2), N).get()[0]
    assert np.array_equal(rows, NumbaBackend().draw(given, 0, slice(0, 2), N, None))


@pytest.mark.parametrize("process", ["check", "hat", "permutation"])
def test_one_tile_of_a_long_sweep(process, monkeypatch):
    n = 100_000
    monkeypatch.setattr(sweep.Slabs, "of", lambda *_: sweep.Slabs(1, 1, 1))
    monkeypatch.setattr(sweep.Sweep, "points", 8)
    x, k = (np.arange(n) >= n // 2) * 1.0, np.arange(1, n)[:, None]
    dtype = "float32" if process == "permutation" else "float64"  # which sweeps in float64 too
    plan, centred = make_plan(n, 1, process, count=2, dtype=dtype), (0.5 - x)[:, None]
    if process == "permutation":
        sums = n * centred[draw_permutations(plan.draws, 0, slice(0, 2), n), 0].cumsum(axis=0)[:-1]
    else:
        xi = draw_multipliers(plan.draws, 0, slice(0, 2), n).astype(float)
        sums, before = (xi * centred).cumsum(axis=0), xi.cumsum(axis=0)
        sums = sums[:-1] - k / n * sums[-1]
        alpha = (1 - k / n) * before[:-1] / k + k / n * (before[-1] - before[:-1]) / (n - k)
        sums -= (process == "hat") * alpha * centred.cumsum(axis=0)[:-1]
    squares, peaks = np.array([8 * sums**2, abs(sums)]) * plan.weights[..., None]
    expected = [squares.max(0), squares.sum(0) / n, peaks.max(0), peaks.sum(0) / n]
    backend = CudaBackend(quadratic=False)
    found = backend.replicates(backend.rank(cupy.asarray(x.reshape(1, n, 1))), plan, SILENT)
    assert_close(found[:, 0], expected, 1e-6 if dtype == "float32" else 1e-9)
