"""The quadratic form and hat's products against NumPy, on and beside each of their edges."""

from dataclasses import replace

import numpy as np
import pytest

import gpu_npcp as npcp
from gpu_npcp._backends.cuda import chunks, hat
from gpu_npcp._backends.cuda.backend import CudaBackend
from gpu_npcp._maths.features.copulas import EmpiricalCopula, Spearman
from gpu_npcp._maths.features.moments import Covariance, Gini, Kendall, Mean
from gpu_npcp._progress import SILENT
from tests.backends.cuda.problems import make_plan, rows_and_plan, scores_and_plan
from tests.backends.cuda.test_boundaries import (
    FIELDS,
    NUMPY,
    assert_same_replicates,
    beside,
    samples,
)
from tests.helpers import assert_close, normal

pytestmark = pytest.mark.usefixtures("gpu")
FORM, SQUARES_ALONE = CudaBackend(quadratic=True), [0, 1, -1, -1]
DRAWS = [name for name in FIELDS if "slots" not in name]
FEATURES = {
    "mean": (Mean(), 1),
    "gini": (Gini(), 1),
    "variance": (Covariance(), 1),
    "covariance": (Covariance(), 2),
    "kendall": (Kendall(), 3),
    "spearman": (Spearman(), 3),
    "copula": (EmpiricalCopula(), 3),
}


def at_once(monkeypatch, items):
    monkeypatch.setattr(chunks, "items_at_once", lambda *_: items)


def launched(gpu):
    return {each.name for each in gpu.launches}


def assert_as_in_float64(method, given, plan, backend):
    found = getattr(backend, method)(given, plan, SILENT)
    expected = getattr(NUMPY, method)(given, replace(plan, dtype=np.dtype(float)), SILENT)
    assert found.dtype == plan.dtype
    assert_close(found, expected, 1e-5 if plan.dtype == np.float32 else 1e-10)


# A thread has 8 rows, and a warp 32.
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("n", [*beside(32, 40, 64), 100, 257])
def test_rows_of_the_quadratic_form(n, dtype):
    plan = make_plan(n, 3, "check", count=35, dtype=dtype, slots=SQUARES_ALONE)
    for d, directions in ((1, None), (3, None), (2, normal(3, 2))):
        assert_same_replicates(samples(n, d), directions, plan, FORM)
    scores, plan = scores_and_plan(n, 2, n, "check", dtype=dtype)
    assert_as_in_float64("score_replicates", scores, replace(plan, floors=np.zeros(n)), FORM)


@pytest.mark.parametrize("items", [1, 2, 4, 7])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_quadratic_form_in_strips_and_beside_peaks(dtype, items, monkeypatch):
    at_once(monkeypatch, items)
    plan = make_plan(75, 3, "check", count=70, dtype=dtype)
    for directions in (None, normal(2, 2)):
        assert_same_replicates(samples(75), directions, plan, FORM)
    scores, plan = scores_and_plan(75, 3, 75, "check", dtype=dtype, count=70)
    assert_as_in_float64("score_replicates", scores, replace(plan, floors=np.zeros(75)), FORM)


@pytest.mark.parametrize("field", DRAWS)
def test_every_kind_of_draws(field):
    fields = {"count": 70, **FIELDS[field], "dtype": "float64"}
    assert_same_replicates(samples(13), None, make_plan(13, 3, "check", **fields), FORM)
    assert_as_in_float64("hat_replicates", *rows_and_plan(Kendall(), samples(13), **fields), FORM)


LONG = 3001
NEARLY_CONSTANT = {
    "continuous": normal(LONG),
    "one outlier": np.arange(LONG) == 1000,
    "a few floods": normal(LONG) > 2.8,
    "a few droughts": normal(LONG) > -2.8,
    "rainfall": np.maximum(0, normal(LONG) - 1.5).round(2),
}


@pytest.mark.parametrize("kind", NEARLY_CONSTANT)
def test_float32_keeps_its_digits_on_long_series_with_ties(kind):
    ranked = FORM.rank(FORM.load(NEARLY_CONSTANT[kind].reshape(1, LONG, 1).astype(float)))
    plan, k = make_plan(LONG, 1, "check", count=8, slots=SQUARES_ALONE), np.arange(1, LONG)
    plan = replace(plan, weights=plan.weights / (k * (LONG - k) / LONG**2))  # the ends count most
    exact = FORM.replicates(ranked, replace(plan, dtype=np.dtype(float)), SILENT)
    assert_close(FORM.replicates(ranked, plan, SILENT), exact, 2e-5)


@pytest.mark.parametrize(
    ("options", "takes_it"),
    [
        ({"statistic": "S_max"}, True),
        ({"statistic": "U_mean", "bandwidth": 3}, True),
        ({"statistic": "copula", "method": "check"}, True),
        ({"statistic": "S_max", "multipliers": "rademacher", "dtype": "float64"}, True),
        ({"statistic": "S_max", "multipliers": "rademacher"}, False),
        ({"statistic": "S_max", "method": "hat"}, False),
        ({"statistic": "V_mean"}, False),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore")
def test_which_tests_take_the_quadratic_form(gpu, options, takes_it):
    npcp.change_point_test(normal(40, 2), n_resamples=9, **options)
    assert ("quadratic_form" in launched(gpu)) == takes_it
    assert any(name.startswith("sweep") for name in launched(gpu)) != takes_it


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("name", FEATURES)
def test_rows_of_hat(name, dtype):
    feature, d = FEATURES[name]
    for n in (8, 9, *beside(32, 33), 66):
        problem = rows_and_plan(feature, samples(n, d)[:2], dtype=dtype)
        assert_as_in_float64("hat_replicates", *problem, FORM)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("name", FEATURES)
def test_hat_in_strips(name, dtype, monkeypatch):
    feature, d = FEATURES[name]
    problem = rows_and_plan(feature, samples(70, d), dtype=dtype)
    for items in (1, 2, 5):
        at_once(monkeypatch, items)
        assert_as_in_float64("hat_replicates", *problem, FORM)


@pytest.mark.parametrize("d", [2, *beside(hat.MOST_COPULA_COLUMNS)])
@pytest.mark.parametrize("name", ["kendall", "spearman", "copula"])
def test_columns_of_hat(gpu, name, d):
    x = 3 * normal(2, 20, 1, seed=1) + normal(2, 20, d)  # so that some rows agree in all columns
    assert_as_in_float64("hat_replicates", *rows_and_plan(FEATURES[name][0], x), FORM)
    assert bool(gpu.launches) == (name != "copula" or d <= hat.MOST_COPULA_COLUMNS)


@pytest.mark.parametrize("name", ["kendall", "spearman"])
def test_strips_that_run_out_of_memory_are_done_again(gpu, name):
    problem = rows_and_plan(FEATURES[name][0], samples(130)[:1])
    expected, products = FORM.hat_replicates(*problem, SILENT), []

    def before_launch(launch):
        products.extend([launch] * (launch.name == "multiply"))
        if launch.name == "multiply" and len(products) in (1, 3):
            raise MemoryError

    gpu.before_launch = before_launch
    assert np.array_equal(FORM.hat_replicates(*problem, SILENT), expected)
    assert len(products) > 4


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("statistic", ["kendall", "spearman", "gini", "copula"])
def test_no_draw_crosses_the_bus(gpu, statistic):
    x = normal(3, 40, 1 if statistic == "gini" else 2)
    for _ in range(2):  # the first call runs the self-check too
        gpu.downloads.clear()
        npcp.batch_test(x, statistic=statistic, method="permutation", n_resamples=9)
    assert ("draw_permutations" in launched(gpu)) == (statistic in ("kendall", "gini"))
    assert all(each.size < 40 * 9 for each in gpu.downloads)
    for _ in range(2):
        gpu.downloads.clear()
        npcp.batch_test(x, statistic=statistic, method="hat", n_resamples=99)
    assert [each.size for each in gpu.downloads] == [3 * 99]
