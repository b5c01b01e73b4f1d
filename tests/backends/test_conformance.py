"""What every backend must get right."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_npcp as npcp
from gpu_npcp._backends.numpy_draws import draw_permutations
from gpu_npcp._engine.observation import make_draws
from gpu_npcp._input.decisions import decide
from tests import oracle
from tests.helpers import NPCP_CASES, RTOL, assert_close, assert_same_results, normal

ONE = np.ones(1, int)
ORTHANTS = ["S_max", "S_mean", "T_max", "T_mean"]


@st.composite
def samples(draw, max_rows=70, min_columns=1):
    """Continuous, tied, or with repeated rows; of sizes on both sides of every tile."""
    n, d = draw(st.integers(4, max_rows)), draw(st.integers(min_columns, 3))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    x = rng.standard_normal((n, d))
    kind = draw(st.sampled_from(["continuous", "counts", "repeated"]))
    if kind == "counts":
        return x.round()
    return x[rng.integers(n, size=n)] if kind == "repeated" else x


@pytest.mark.parametrize("dtype", RTOL)
@pytest.mark.parametrize("method", ["check", "hat"])
@pytest.mark.parametrize("case", NPCP_CASES, ids=lambda case: case["name"])
def test_values_of_npcp(backend, case, method, dtype):
    table = npcp.compare_statistics(
        case["x"],
        method=method,
        multipliers=case["draws"],
        bandwidth=case["bandwidth"],
        window=case["window"],
        directions=case["directions"],
        scale=None,
        gamma=case["gamma"],
        dtype=dtype,
        backend=backend,
    )
    assert set(table) == set(case["statistic"])
    for name, result in table.items():
        assert result.backend == backend
        assert result.null_distribution.dtype == dtype
        assert_close(result.statistic, case["statistic"][name], 1e-9)
        assert_close(result.profile, case["profile"][name[0]], 1e-9)
        assert_close(result.null_distribution, case["replicates"][method][name], RTOL[dtype])


@given(samples(), st.sampled_from(["check", "hat"]), st.sampled_from([0, 0.3, 0.5]))
def test_multipliers_against_the_definitions(backend, x, method, gamma):
    xi, directions = normal(3, len(x), seed=1), normal(3, x.shape[1], seed=2)
    options = {"multipliers": xi, "directions": directions, "scale": None, "dtype": "float64"}
    table = npcp.compare_statistics(x, method=method, gamma=gamma, backend=backend, **options)
    families = oracle.orthants(x), oracle.half_spaces(x, directions)
    for name, result in table.items():
        f = families[name[0] in "UV"]
        assert_close(result.profile, oracle.profile(f, name, gamma=gamma), 1e-9)
        assert_close(result.statistic, oracle.statistic(f, name, gamma=gamma), 1e-9)
        expected = [oracle.statistic(f, name, method, row, gamma) for row in xi]
        assert_close(result.null_distribution, expected, 1e-9)
        assert result.change_point == result.profile.argmax() + 1


@given(samples(), st.sampled_from(list(RTOL)))
def test_permutations_against_the_definitions(backend, x, dtype):
    directions = normal(2, x.shape[1])
    options = {"directions": directions, "scale": None, "dtype": dtype, "backend": backend}
    table = npcp.compare_statistics(x, method="permutation", n_resamples=3, rng=5, **options)
    orders = draw_permutations(make_draws(decide({"rng": 5}), ONE), 0, slice(0, 3), len(x)).T
    families = oracle.orthants(x), oracle.half_spaces(x, directions)
    for name, result in table.items():
        expected = [oracle.statistic(families[name[0] in "UV"][rows], name) for rows in orders]
        assert_close(result.null_distribution, expected, RTOL[dtype])


@pytest.mark.parametrize("dtype", RTOL)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "hat"},
        {"method": "permutation"},
        {"multipliers": "rademacher"},
        {"bandwidth": 5},
    ],
    ids=str,
)
def test_a_seed_gives_what_it_gives_on_numpy(backend, options, dtype):
    x = normal(291, 2)  # more than two blocks of rows, and than one slab of points
    options = {"n_resamples": 37, "directions": 3, "rng": 7, "dtype": dtype, **options}
    expected = npcp.compare_statistics(x, backend="numpy", **{**options, "dtype": "float64"})
    assert_same_results(
        npcp.compare_statistics(x, backend=backend, **options), expected, RTOL[dtype]
    )


@pytest.mark.parametrize("method", ["check", "hat", "permutation"])
def test_each_statistic_alone_equals_its_entry_in_the_table(backend, method):
    x, options = normal(45, 2), {"method": method, "n_resamples": 9, "rng": 1, "backend": backend}
    for name, expected in npcp.compare_statistics(x, **options).items():
        alone = npcp.change_point_test(x, statistic=name, **options)
        assert_same_results({name: alone}, {name: expected}, 1e-6)


@pytest.mark.parametrize("method", ["check", "permutation"])
def test_threads_and_more_replicates_change_no_replicate(backend, method, monkeypatch):
    x, options = normal(50, 2), {"method": method, "rng": 3, "directions": 2, "backend": backend}
    monkeypatch.setenv("GPU_NPCP_THREADS", "1")
    few = npcp.compare_statistics(x, n_resamples=21, **options)
    monkeypatch.setenv("GPU_NPCP_THREADS", "3")
    for name, result in npcp.compare_statistics(x, n_resamples=1100, **options).items():
        assert np.array_equal(result.null_distribution[:21], few[name].null_distribution)


@given(samples())
def test_increasing_maps_leave_orthants_unchanged(backend, x):
    options = {"n_resamples": 5, "rng": 0, "backend": backend}
    mapped = npcp.compare_statistics(np.exp(3 * x) - 5e-9, ORTHANTS, **options)
    # The date is checked against the values, so only the peak has to stay.
    assert_same_results(mapped, npcp.compare_statistics(x, ORTHANTS, **options), date="peak")


@given(samples(min_columns=2), st.sampled_from([1e-200, 0.0254, 1.8, 1e200]))
def test_units_leave_default_results_unchanged(backend, x, factor):
    options = {"n_resamples": 5, "rng": 0, "backend": backend}
    converted = x.copy()
    converted[:, 0] = (x[:, 0] + 273.15) * factor
    expected = npcp.compare_statistics(x, **options)
    assert_same_results(npcp.compare_statistics(converted, **options), expected, 1e-5)


def test_rounding_does_not_split_ties_on_a_diagonal(backend):
    # The columns have equal spreads, so (1, 4) and (2, 3) tie when projected on (1, 1).
    first = np.arange(40) % 7
    x = np.column_stack([first, np.random.default_rng(0).permutation(first)])
    exact = oracle.half_spaces(x, [[1, -1], [1, 0], [1, 1], [0, 1]])
    options = {"statistic": "U_max", "directions": 4, "n_resamples": 1, "backend": backend}
    for units in ([1, 1], [0.1, 0.3], [1 / 3, 1e7]):
        result = npcp.change_point_test(x * units, **options)
        assert_close(result.profile, oracle.profile(exact, "U_max"), 1e-12)


def test_an_axis_keeps_apart_values_that_differ_in_the_last_place(backend):
    x = np.column_stack([1 + np.arange(12) * 2.0**-52, normal(12)])
    options = {"n_resamples": 1, "backend": backend}
    result = npcp.change_point_test(x, directions=[[1, 0]], scale=None, **options)
    assert_close(result.profile, oracle.profile(oracle.orthants(np.arange(12)), "T_max"), 1e-12)


@pytest.mark.parametrize("scale", ["std", "rank"])
def test_scales(backend, scale):
    from scipy.stats import rankdata

    x, directions = (normal(40, 3) * [1, 50, 3]).round(), normal(4, 3)
    scaled = x / x.std(axis=0) if scale == "std" else rankdata(x, axis=0)
    options = {"directions": directions, "n_resamples": 1, "backend": backend}
    result = npcp.change_point_test(x, statistic="U_mean", scale=scale, **options)
    assert_close(result.profile, oracle.profile(oracle.half_spaces(scaled, directions), "U"), 1e-12)


@given(samples())
def test_reversing_time_mirrors_the_profile(backend, x):
    forward = npcp.compare_statistics(x, n_resamples=1, gamma=0.25, backend=backend)
    backward = npcp.compare_statistics(x[::-1], n_resamples=1, gamma=0.25, backend=backend)
    for name in forward:
        assert_close(backward[name].profile, forward[name].profile[::-1], 1e-12)


@pytest.mark.parametrize("dtype", RTOL)
@pytest.mark.parametrize("x", [[2, 1, 4, 3, 5], [0, 0, 1, 0, 1, 1, 0, 1, 1, 1, 1]], ids=len)
def test_permutation_pvalues_count_ties_exactly(backend, x, dtype):
    n, count = len(x), 300
    f = oracle.orthants(x).astype(int)
    orders = draw_permutations(make_draws(decide({"rng": 2}), ONE), 0, slice(0, count), n).T

    def exact(rows):
        process = n * f[rows].cumsum(axis=0) - np.outer(np.arange(1, n + 1), f.sum(axis=0))
        squares, peaks = (process**2).sum(axis=1), np.abs(process).max(axis=1)
        return np.array([squares.max(), squares.sum(), peaks.max(), peaks.sum()])

    observed, replicates = exact(np.arange(n)), np.array([exact(rows) for rows in orders])
    assert (replicates == observed).any(axis=0).all()
    table = npcp.compare_statistics(
        x, method="permutation", n_resamples=count, rng=2, dtype=dtype, backend=backend
    )
    for result, exceeding in zip(table.values(), (replicates >= observed).sum(axis=0), strict=True):
        assert result.pvalue == float(Fraction(1 + int(exceeding), count + 1))
        assert (result.null_distribution >= result.statistic).sum() == exceeding


def test_simulation_gives_the_null_law_of_the_ranks(backend):
    f = oracle.orthants(np.arange(5))
    law = [oracle.statistic(f[list(rows)], "S_mean") for rows in itertools.permutations(range(5))]
    result = npcp.change_point_test(
        normal(5), statistic="S_mean", method="simulation", n_resamples=4000, rng=0, backend=backend
    )
    for value in np.unique(np.round(law, 9)) + 1e-6:
        share = np.mean(np.array(law) <= value)
        assert abs(np.mean(result.null_distribution <= value) - share) < 1.95 / np.sqrt(4000)


@pytest.mark.parametrize("statistic", ["S_max", "T_mean", "omnibus", "pettitt"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"bandwidth": "auto"},
        {"trend": "linear"},
        {"season": 5, "trend": "linear", "bandwidth": "auto"},
    ],
    ids=str,
)
def test_simulation_of_tied_rows_agrees_with_numpy(backend, statistic, options):
    options = options | {
        "statistic": statistic,
        "method": "simulation",
        "n_resamples": 40,
        "rng": 2,
    }
    ours, expected = (
        npcp.change_point_test(normal(43).round(), backend=each, **options)
        for each in (backend, "numpy")
    )
    assert "broken at random" in repr(ours)
    assert (ours.pvalue, ours.persistence) == (expected.pvalue, expected.persistence)
    assert_close(ours.null_distribution, expected.null_distribution, 1e-5)


@pytest.mark.parametrize("method", ["check", "hat", "permutation"])
@pytest.mark.parametrize("x", [np.full(70, 0.1), np.full((30, 2), 0.1), np.zeros((9, 3))], ids=len)
def test_a_constant_series_has_pvalue_one(backend, x, method):
    table = npcp.compare_statistics(x, method=method, n_resamples=19, backend=backend)
    assert {(result.statistic, result.pvalue) for result in table.values()} == {(0, 1)}


def test_a_constant_column_does_no_harm(backend):
    x, options = normal(60) + (np.arange(60) >= 25) * 2, {"n_resamples": 99, "rng": 0}
    alone = npcp.compare_statistics(x, backend=backend, **options)
    table = npcp.compare_statistics(
        np.column_stack([np.full(60, 0.1), x]), backend=backend, **options
    )
    assert_same_results({name: table[name] for name in alone}, alone, 1e-5)
    assert table["V_mean"].pvalue == table["U_max"].pvalue == 0.01
    assert table["V_mean"].change_point == alone["T_mean"].change_point


def test_the_first_of_tied_maxima_is_the_change_point(backend):
    table = npcp.compare_statistics(np.arange(301), n_resamples=1, gamma=0.2, backend=backend)
    for result in table.values():
        assert result.change_point == 150
        assert result.profile[149] == result.profile[150]


def test_a_batch_with_auto_agrees_with_numpy(each_backend):
    x = normal(12, 48) + 3 * np.sin(np.arange(48) * np.pi / 2) + np.arange(48) / 12
    x[0, 24:] += 6
    x[1, 7] = np.nan
    ours, expected = (
        npcp.batch_test(x, auto=True, n_resamples=63, rng=1, backend=each)
        for each in (each_backend, "numpy")
    )
    assert (ours.backend, ours.trend, ours.kind[0]) == (each_backend, "linear", "location")
    assert ours.to_frame().equals(expected.to_frame())
