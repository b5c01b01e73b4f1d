"""Includes a quick version of `benchmarks/rates/dates.py`."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_npcp as npcp
from gpu_npcp import _cli
from gpu_npcp._maths.statistics import STATISTICS
from tests.helpers import ROOT, at_least, at_most, normal

EARLY_JUMP = ROOT / "tests/data/cases/early_jump.csv"
pytestmark = pytest.mark.filterwarnings("ignore::gpu_npcp.DataWarning")


def after(k, n=100):
    return (np.arange(n) >= k)[:, None]


def dates(series, **options):
    return npcp.batch_test(series, n_resamples=1, rng=0, **options)


def test_the_early_jump(capsys):
    result = npcp.change_point_test(npcp.read_series(EARLY_JUMP), rng=1)
    assert (result.label_before, result.label_after, result.kind) == (1930, 1931, "location")
    assert (result.change_point, result.peak, result.profile.argmax() + 1) == (10, 39, 39)
    assert result.effects["shift"].item() == pytest.approx(9.65)
    assert result.confidence_interval().labels == (1930, 1930)
    assert "changed after 1930" in repr(result)
    assert "peaks after 1959 (peak = 39)" in repr(result)
    assert result.plot()[0].get_legend_handles_labels()[1][0] == "change after 1930"
    for command in ("test", "batch"):
        assert _cli.run([command, str(EARLY_JUMP), "--json"]) == 0
        printed = json.loads(capsys.readouterr().out)
        (row,) = printed.get("series", [printed])
        assert (row["change_point"], row["peak"]) == (10, 39)


@pytest.mark.parametrize("d", [1, 3])
@pytest.mark.parametrize("k", [10, 20, 90])
def test_glaring_and_plain_jumps(k, d):
    assert np.mean(dates(normal(300, 100, d) + 10 * after(k)).change_point == k) >= 0.99
    errors = dates(normal(300, 100, d) + 3 * after(k)).change_point - k
    assert at_least(np.mean(np.abs(errors) <= 3), 0.95, 300)


@pytest.mark.parametrize("options", [{}, {"season": 12}, {"trend": "linear"}], ids=str)
@pytest.mark.parametrize("name", STATISTICS)
def test_every_statistic(name, options):
    x = normal(20, 96, STATISTICS[name].columns[0]) + 10 * after(14, 96)
    x += 6 * np.sin(np.arange(96) * np.pi / 6)[:, None] * ("season" in options)
    x += np.arange(96)[:, None] / 9 * ("trend" in options)
    found = dates(x, statistic=name, **options)
    assert np.sum(found.change_point != 14) <= 1


@pytest.mark.parametrize("name", ["omnibus", "variance", "kendall"])
def test_other_kinds_keep_their_dates(name):
    x = normal(300, 100, 2 if name == "kendall" else 1)
    x[:, 50:] = x[:, 50:] @ [[1, 0.7], [0, 0.7]] if name == "kendall" else 2.5 * x[:, 50:]
    found = dates(x, statistic=name)
    assert at_most(np.mean(found.peak != found.change_point), 0.005, 300)


def test_a_test_of_spread_keeps_its_date_beside_a_smaller_shift():
    x = normal(200, 200, 1) * (1 + 3 * after(140, 200)) + 2 * after(40, 200)
    assert np.mean(np.abs(dates(x, statistic="gini").change_point - 140) <= 10) > 0.9


def test_outliers_move_no_date():
    x = normal(200, 100, 1) + after(50)
    x[:, [0, 98]] += 1e6
    found = dates(x)
    assert at_most(np.mean(found.peak != found.change_point), 0.005, 200)


@given(st.integers(0, 999), st.integers(5, 35), st.sampled_from([0, 1, 12]), st.integers(0, 4))
def test_a_batch_dates_as_a_single_test_does_across_gaps(seed, k, size, gaps):
    x = normal(40, seed=seed) + size * after(k, 40)[:, 0]
    x[np.random.default_rng(seed).choice(40, gaps)] = np.nan
    one = npcp.change_point_test(x, nan_policy="omit", n_resamples=1, rng=0)
    (row,) = dates(pd.DataFrame(x), nan_policy="omit").to_frame().itertuples()
    assert (row.change_point, row.peak) == (one.change_point, one.peak)
    assert one.peak == one.profile.argmax() + 1
    low, high = one.confidence_interval(n_resamples=39)
    assert low <= one.change_point <= high


def test_each_backend_gives_the_same_date(each_backend):
    x = normal(60, 3) + 10 * after(7, 60)
    table = npcp.compare_statistics(x, n_resamples=19, rng=0, backend=each_backend)
    frame = table.to_frame()
    assert set(frame["change_point"]) == {7} != set(frame["peak"])
    assert "peak after" in repr(table)


@pytest.mark.parametrize("options", [{}, {"season": 12}, {"statistic": "gini"}], ids=str)
def test_each_backend_corrects_batches_and_searches_alike(each_backend, options):
    x, options = normal(3, 72, 1) + 10 * after(11, 72), options | {"n_resamples": 99, "rng": 0}

    def dated(backend):
        batch = npcp.batch_test(x, backend=backend, **options)
        found = npcp.find_change_points(x[0], backend=backend, **options)
        return batch.change_point.tolist(), batch.peak.tolist(), found.change_points.tolist()

    assert dated(each_backend) == dated("numpy")
    assert dated(each_backend)[0] == [11] * 3


def test_a_run_of_large_values_in_skewed_noise_seldom_takes_the_date():
    found = dates(np.exp(2 * (normal(400, 100, 1) + 0.8 * after(50))))
    assert at_most(np.mean(found.peak != found.change_point), 0.015, 400)


def test_a_glaring_fall_of_counts_whose_spread_falls_too():
    counts = np.random.default_rng(0).poisson(9 - 8.8 * after(6, 60), (200, 60, 1))
    assert np.mean(np.abs(dates(counts).change_point - 6) <= 3) >= 0.95


def test_wild_last_rows_do_not_take_the_date():
    x = npcp.read_series(ROOT / "tests/data/cases/wild_end.csv")
    result = npcp.change_point_test(x, n_resamples=199, rng=1)
    assert result.change_point == 50
    assert result.effects["shift"].item() == pytest.approx(2, abs=0.4)


@pytest.mark.parametrize("wild", [3, 4, 8])
@pytest.mark.parametrize("size", [-100, 30, 1e4])
@pytest.mark.parametrize("at_start", [False, True])
def test_no_wild_end_takes_the_date(wild, size, at_start):
    x = normal(120) + 2 * (np.arange(120) >= 60)
    x[slice(wild) if at_start else slice(-wild, None)] += size
    assert abs(npcp.change_point_test(x, n_resamples=19, rng=1).change_point - 60) <= 4
