"""Each long sum keeps the digits that it is meant to keep.

The terms here are many and all of one sign, so a plain float32 sum would lose a hundred times more
than is allowed. `benchmarks/cuda/mutants.py` weakens each sum in turn, to show that.
"""

from dataclasses import replace

import numpy as np
import pytest

from gpu_npcp._backends.base import PEAK
from gpu_npcp._backends.cuda import draws, programs
from gpu_npcp._backends.cuda.backend import CudaBackend
from gpu_npcp._backends.cuda.launch import Each, launch, launch_each
from gpu_npcp._backends.numpy_cpu import NumpyBackend
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._progress import SILENT
from tests.backends.cuda.problems import make_plan, scores_and_plan
from tests.emulator import fake_cupy as cupy
from tests.emulator import programs as emulator
from tests.helpers import assert_close

pytestmark = pytest.mark.usefixtures("gpu")
N = 40_000
REAL = np.dtype(np.float32)
TERM = np.float32(0.1)
ALLOWED = 3e-7


def terms(*shape):
    return cupy.asarray(np.full(shape, TERM))


def test_a_plain_sum_of_those_terms_would_fail():
    assert abs(np.full(N // 8, TERM).cumsum()[-1] / (N // 8 * float(TERM)) - 1) > 100 * ALLOWED


def test_the_sums_of_multipliers_and_the_coefficients_of_hat():
    sums, alpha = draws.sums_and_alpha(terms(1, N, 32), hat=True)
    assert_close(sums.get(), np.full((1, 32), N * float(TERM)), ALLOWED)
    assert_close(alpha.get()[0, :-1], np.full((N - 1, 32), TERM), 2 * ALLOWED)


def test_the_squares_of_products():
    out = cupy.empty((1, 32), REAL)
    name = programs.kernel("add_squares", Real=REAL)
    launch_each(name, terms(N, 32), Each(32), 2, 0, 1, N, 32, out)
    assert_close(out.get(), np.full((1, 32), N * float(TERM * TERM)), ALLOWED)


def test_the_triangles_of_the_quadratic_form():
    out = cupy.empty((N - 1, 32), REAL)
    name = programs.kernel("join_triangles", Real=REAL)
    launch_each(name, terms(N, 32), terms(N, 32), terms(1), False, Each(32), N, 32, out)
    k = np.arange(1, N)[N // 10 : -N // 10, None]
    expected = 2 * float(TERM) * k * (N - k) / N + np.zeros(32)
    assert_close(out.get()[N // 10 : -N // 10], expected, 10 * ALLOWED)


def test_the_mean_over_the_splits():
    out, profile = cupy.empty((32,), REAL), terms(N - 1, 32)
    unused = cupy.empty((1,), np.float64), cupy.empty((1,), np.int32)
    given = profile, profile, 1, 0, terms(N), N, 32, 32, 1 << 8, 1, True, False
    launch(programs.kernel("summarise", Real=REAL), 1, 256, *given, *unused, out)
    assert_close(out.get(), np.full(32, float(TERM * TERM) * (N - 1) / N), ALLOWED)


@pytest.mark.parametrize("columns", [0, 1, 2])
def test_the_sums_of_scores(columns):
    """The scores and the multipliers step together, so their products have a mean and a slope."""
    step = np.where(np.arange(N) < N // 2, 1.0, -1.0)
    _, plan = scores_and_plan(N, 1, 1, "check", form=PEAK, count=1, first_replicate=0)
    xi = (step * (1.1 + 0.1 * step + 0.05 * (np.arange(N) < N // 5))).astype(REAL)[None]
    plan = replace(plan, draws=replace(plan.draws, source=xi.astype(float)))
    if columns:
        shapes = np.stack([step, np.arange(N) % 2], axis=1)[None, :, :columns]
        plan = replace(plan, basis=NullModel(N, covariates=shapes).basis, regressed=1)
    scores = (step * float(TERM))[None, :, None]
    found = (b.score_replicates(scores, plan, SILENT) for b in (CudaBackend(), NumpyBackend()))
    assert_close(*found, 1e-5)


def test_the_sums_of_episodes():
    rows = cupy.asarray(np.zeros((N, 32), np.int32))
    sums = cupy.empty((N + 1, 32), REAL)
    column = cupy.asarray(np.array([np.full(N, TERM), np.full(N, -1, REAL)]))
    name = programs.kernel("sum_permuted", Real=REAL)
    launch_each(name, terms(N), rows, 1, column, 1, True, Each(32), N, 1, 32, sums)
    assert_close(sums.get()[-1], np.full(32, N * (float(TERM) + float(TERM * TERM))), ALLOWED)

    out = cupy.empty((3, 32), REAL)
    sums = cupy.asarray(np.tile(np.float32([0, 0, 0, 1, 0])[:, None], (N, 1, 32)))
    lengths = cupy.asarray(np.int32([2]))
    given = sums, lengths, terms(1), 1, 1, 1, cupy.zeros((N,), REAL), REAL.type(0), 0, 0, 3
    launch_each(programs.kernel("scan_episodes", Real=REAL), *given, Each(96), 4, N, 32, out)
    assert_close(out.get()[0], np.full(32, N * float(TERM * TERM)), ALLOWED)


def test_moving_averages_are_rounded_once():
    given = make_plan(9, 1, "check", taps=np.full((1, 401), 0.05)).draws
    narrow, wide = (
        draws.multipliers(given, slice(0, 1), slice(0, 32), 9, np.dtype(kind)).get()
        for kind in (np.float32, np.float64)
    )
    assert np.array_equal(narrow, wide.astype(REAL))


IN_FLOAT32 = {
    # The variables of type Real or float that are added to: by kernel file, and why that will do.
    "estimates.cu": "mean value",  # over at most eight columns
    "paths.cu": "found",  # a maximum
    "permuted.cu": "process square square",  # whole numbers; a tile's 32 points; a block's warps
    "regression.cu": "product stage stage value",  # a stage's eight rows; a block's warps
    "scores.cu": "squares value",  # a tile's eight scores; a block's warps
    "summary.cu": "value value",  # at most eight slabs, or warps
    "sweep.cu": "below partial process square square total",  # see test_overflow.py
}


@pytest.mark.parametrize("file", programs.KERNELS)
def test_no_other_sum_is_in_float32(file):
    """A float64 sum that became float32 could hide in the rounding of a float32 result."""
    source = programs.Program(file).source
    assert emulator.narrow_sums(source) == IN_FLOAT32.get(file, "").split()
