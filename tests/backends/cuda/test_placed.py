"""A batch whose null model runs on the device: the same table, for few launches and copies."""

import numpy as np
import pandas as pd
import pytest

import gpu_npcp as npcp
from gpu_npcp._backends.cuda import backend as cuda
from gpu_npcp._backends.cuda import chunks
from tests.emulator import fake_cupy
from tests.helpers import normal

pytestmark = [pytest.mark.usefixtures("placing"), pytest.mark.filterwarnings("ignore")]
N = 48
ROWS = np.arange(N)
COVARIATES = np.random.default_rng(1).standard_normal((N, 2))


@pytest.fixture
def placing(gpu, monkeypatch):
    monkeypatch.setattr(cuda, "FEWEST_PLACED", (2, 0))


def network(count=8):
    """A step whose date moves; ties; a constant; a dry season; a bend; an outlier."""
    x = normal(count, N) + np.sin(ROWS * np.pi / 2)
    x[0, 5:] += 9
    x[1, 30:] *= 5
    x[2] = x[2].round()
    x[3] = 7
    x[4, ::4] = 0
    x[5] += np.maximum(ROWS - 20, 0) / 2
    x[6, 17] = 1e300
    return x


OPTIONS = {
    "plain": {},
    "a mean of peaks": {"statistic": "T_mean", "bandwidth": "auto"},
    "seasons": {"season": 4},
    "uneven seasons": {"season": 5, "statistic": "T_max", "bandwidth": "auto"},
    "seasons with hat": {"season": 4, "method": "hat"},
    "a trend": {"trend": "linear", "statistic": "S_mean", "method": "permutation"},
    "both": {"season": 4, "trend": "linear", "bandwidth": "auto"},
    "rounds": {"season": 4, "trend": "linear", "n_resamples": "auto"},
    "simulation": {"method": "simulation"},
    "simulated noise": {
        "method": "simulation",
        "season": 4,
        "trend": "linear",
        "bandwidth": "auto",
    },
    "omnibus": {"statistic": "omnibus", "season": 4, "trend": "linear"},
    "a lag": {"statistic": "autocovariance", "season": 4},
    "covariates": {"given": COVARIATES},
    "covariates and all": {"given": COVARIATES, "season": 4, "trend": "linear"},
    "own covariates": {"given": np.random.default_rng(2).standard_normal((8, N))},
    "stationarity": {"statistic": "stationarity"},
}


def both_tables(x, **options):
    options = {"n_resamples": 39, "rng": 0, "dtype": "float64"} | options
    return [npcp.batch_test(x, backend=each, **options).to_frame() for each in ("cuda", "numba")]


@pytest.mark.parametrize("name", OPTIONS)
def test_the_table_is_that_of_the_cpu(gpu, name):
    x = network()
    if name == "a lag":
        x[6, 17] = 50  # its square must be a number
    ours, expected = both_tables(x, **OPTIONS[name])
    pd.testing.assert_frame_equal(ours, expected, rtol=1e-9, atol=1e-9)
    assert any(each.name == "reduce_lines" for each in gpu.launches)
    if "given" not in OPTIONS[name]:  # which takes products that BLAS rounds in its own way
        assert np.array_equal(ours["statistic"], expected["statistic"])


@pytest.mark.parametrize(
    "options", [{}, {"statistic": "kendall"}, {"statistic": "kendall", "method": "permutation"}]
)
def test_several_columns(options):
    x = np.stack([network(), network()[::-1]], axis=2)
    pd.testing.assert_frame_equal(*both_tables(x, **options), rtol=1e-9, atol=1e-9)


def test_kendall_is_observed_in_several_launches():
    x = normal(3, 20, 2)
    with chunks.smallest_pieces():
        tables = both_tables(x, statistic="kendall", method="check")
    pd.testing.assert_frame_equal(*tables, rtol=1e-9, atol=1e-9)


def test_values_that_are_on_the_device_already():
    options = {"n_resamples": 39, "rng": 0, "season": 4}
    ours = npcp.batch_test(fake_cupy.asarray(network()), backend="cuda", **options)
    expected = npcp.batch_test(network(), backend="numba", **options)
    pd.testing.assert_frame_equal(ours.to_frame(), expected.to_frame())


def test_a_study():
    scenario = npcp.Scenario(30, npcp.Copula("clayton", 0.2), npcp.Copula("clayton", 0.7))
    options = {"n_samples": 10, "n_resamples": 39, "rng": 0, "directions": 2}
    names = ["S_mean", "V_max", "kendall"]
    tables = (npcp.power_study(scenario, names, backend=b, **options) for b in ("cuda", "numba"))
    pd.testing.assert_frame_equal(*tables)


BUDGETS = {
    # the most launches, and the most waits for the device
    "plain": (290, 12),
    "seasons": (620, 14),
    "both": (1250, 20),
    "covariates": (3000, 24),
}


@pytest.mark.parametrize("name", BUDGETS)
def test_more_series_cost_one_upload_and_their_table_and_no_more_launches(gpu, name):
    """This guards the share of a batch that stays on the host, without timing it."""
    n = 144
    rng = np.random.default_rng(0)
    options = OPTIONS[name] | {"n_resamples": 19, "rng": 0, "backend": "cuda"}
    if "given" in options:
        options["given"] = rng.standard_normal((n, 2))

    def counts(series):
        for record in (gpu.launches, gpu.uploads, gpu.downloads):
            record.clear()
        result = npcp.batch_test(x[:series], **options)
        downloaded = sum(each.nbytes for each in gpu.downloads)
        described = int((result.pvalue <= 0.05).sum())
        return len(gpu.launches), len(gpu.downloads), sum(gpu.uploads), downloaded, described

    x = rng.standard_normal((24, n))
    counts(4)  # with the self-check
    few, many = np.array([counts(4), counts(24)])
    launches, waits, *_ = many
    _, _, uploaded, downloaded, described = many - few
    assert launches <= BUDGETS[name][0]
    assert waits <= BUDGETS[name][1]
    assert uploaded <= 1.25 * 20 * n * 8
    # A series whose change is told has its kind judged on the host.
    assert downloaded <= 8 * (20 * 34 + 2 * n * max(described, 0))
