"""The statistics of scores in every procedure. Includes quick versions of their benchmarks."""

import json

import numpy as np
import pytest
from matplotlib import pyplot as plt
from scipy import stats

import gpu_npcp as npcp
from gpu_npcp import _cli
from gpu_npcp._maths.statistics import STATISTICS
from tests.helpers import at_least, at_most, normal
from tests.maths.test_features import FEATURES, sample_for
from tests.procedures.test_batch import assert_each_as_alone

QUICK = {"n_resamples": 99, "rng": 0}
SHIFTS = (
    "omnibus",
    "energy",
    "sparse",
    "combined",
    "mean",
    "pettitt",
    "snht",
    "buishand",
    "gev_location",
)


def changing(name):
    """120 rows whose feature changes much after row 60."""
    x = sample_for(name, 120)
    if name in SHIFTS:
        x[60:] += 3
    elif STATISTICS[name].allows_persistence:  # which would take long runs for persistence
        x[1:, 0] += x[:-1, 0] * np.where(np.arange(119) < 60, -1, 1)
        x[60:] += 1 if STATISTICS[name].combines else 0
    elif name == "autocovariance":
        x[:, 0] = x[:, 0] / 3 + np.r_[[1, -1] * 30, np.repeat([1, -1] * 3, 10)]
    elif name == "gev_shape":
        x[:60], x[60:] = -(np.abs(x[:60]) ** 2) + 1, np.abs(x[60:]) ** 2 - 1
    elif x.shape[1] == 2:
        x[:, 1] = x[:, 1] / 3 + x[:, 0] * np.repeat([-1, 1], 60)
    else:
        x[60:] *= 4
    return x


@pytest.mark.parametrize("name", FEATURES)
def test_a_test_its_interval_and_its_plot(name, tmp_path, capsys):
    count = 999 if STATISTICS[name].combines else 99  # Fisher's rule needs fine p-values
    result = npcp.change_point_test(x := changing(name), statistic=name, n_resamples=count, rng=0)
    low, high = result.confidence_interval()
    assert result.pvalue <= 0.02
    assert low <= min(60, result.change_point) <= max(60, result.change_point) <= high
    assert f"against a change of {STATISTICS[name].watches} at" in repr(result)
    assert ("5% critical level" in result.plot()[1].get_legend_handles_labels()[1]) == (
        name not in ("buishand", "stationarity", "combined")
    )
    plt.close("all")
    np.save(tmp_path / "x.npy", x)
    assert (
        _cli.run(
            [
                "test",
                str(tmp_path / "x.npy"),
                *f"--statistic {name} --seed 0 --n-resamples {count} --json".split(),
            ]
        )
        == 0
    )
    printed = json.loads(capsys.readouterr().out)
    assert (printed["pvalue"], printed["kind"], printed["method"]) == (
        result.pvalue,
        result.kind,
        result.method,
    )


@pytest.mark.parametrize(
    "name", [each for each in FEATURES if each not in ("gev_shape", "stationarity")]
)
def test_segmentation(name):
    found = npcp.find_change_points(changing(name), statistic=name, **QUICK)
    assert abs(found.change_points - 60).min() <= 8
    assert len(found.change_points) <= 2


def test_the_omnibus_finds_repeated_changes_of_spread():
    found = npcp.find_change_points(
        normal(400) * np.repeat([1, 3, 1, 3], 100), statistic="omnibus", **QUICK
    )
    assert abs(found.change_points - [100, 200, 300]).max() <= 10
    assert found.kinds == ("spread",) * 3
    assert (found.effects["spread_ratio"] > 1).tolist() == [True, False, True]


@pytest.mark.parametrize("bandwidth", [1, "auto"])
@pytest.mark.parametrize("name", FEATURES)
def test_each_series_of_a_batch_gets_its_own_result(name, bandwidth):
    x = np.array([sample_for(name, 30, seed) for seed in range(4)]).round(1)
    x[1], x[2, 5] = x[1].cumsum(axis=0), np.nan
    options = {"statistic": name, "nan_policy": "omit", "bandwidth": bandwidth, **QUICK}
    assert_each_as_alone(npcp.batch_test(x, **options), x, **options)


def test_a_series_too_short_for_its_statistic_gives_nan():
    x = normal(2, 30)
    x[1, :11] = np.nan
    with pytest.warns(npcp.DataWarning, match="1 of 2 series have fewer than 20"):
        many = npcp.batch_test(x, statistic="gev_scale", nan_policy="omit", **QUICK)
    assert np.isnan(many.pvalue).tolist() == many.effects["shift"].isna().tolist() == [False, True]


@pytest.mark.parametrize("bandwidth", [1, "auto"])
def test_a_comparison_gives_each_its_own_method_and_bandwidth(bandwidth):
    nile, names = npcp.load_example("nile"), ["S_max", "pettitt", "gini", "autocovariance"]
    table = npcp.compare_statistics(nile, names, bandwidth=bandwidth, lag=2, **QUICK)
    for name, result in table.items():
        lag = {"lag": 2} if name == "autocovariance" else {}
        alone = npcp.change_point_test(nile, statistic=name, bandwidth=bandwidth, **lag, **QUICK)
        assert np.array_equal(result.null_distribution, alone.null_distribution)
        assert (result.method, result.bandwidth) == (alone.method, alone.bandwidth)
    assert table["pettitt"].method == ("permutation" if bandwidth == 1 else "check")
    assert "hat" in repr(table)
    assert len(table.plot().lines) == 4
    plt.close("all")


def test_a_study_names_each_method_and_keeps_lags_apart(tmp_path):
    scenario, names = npcp.Scenario(30, npcp.AR1(0.3)), ["S_max", "mean", "autocovariance"]
    options = {"n_samples": 20, "checkpoint": tmp_path / "study.json", **QUICK}
    table = npcp.power_study(scenario, names, lag=2, **options)
    assert table["method"].tolist() == ["check", "permutation", "hat"]
    assert npcp.power_study(scenario, names, lag=2, **options).equals(table)
    with pytest.raises(npcp.CheckpointError, match="lag 2"):
        npcp.power_study(scenario, names, **options)


def rate(name, scenario, runs=400, **options):
    return npcp.power_study(scenario, name, n_samples=runs, **QUICK, **options)["rejection_rate"][0]


@pytest.mark.parametrize("name", FEATURES)
def test_the_level_on_skewed_data(name):
    margin = stats.gumbel_r(1000) if "gev" in name else stats.lognorm(1, 1000)
    law = margin if STATISTICS[name].columns[1] == 1 else npcp.Copula("gaussian", 0.3, margin)
    found = rate(name, npcp.Scenario(50, law))
    assert at_most(found, 0.075, 400)
    assert at_least(found, 0.025, 400)


def test_the_variance_allows_for_clusters_of_spread():
    def garch(rng, size):
        x, variance = rng.standard_normal(size), 1.0
        for i in range(size):
            x[i] *= np.sqrt(variance)
            variance = 0.1 + 0.15 * x[i] ** 2 + 0.75 * variance
        return x

    assert rate("variance", npcp.Scenario(300, garch)) > 0.3
    assert at_most(rate("variance", npcp.Scenario(300, garch), bandwidth="auto"), 0.09, 400)
    doubling = npcp.Scenario(300, stats.norm(), stats.norm(0, 2))
    assert rate("variance", doubling, 100, bandwidth="auto") > 0.9


@pytest.mark.parametrize(
    ("before", "after", "least"),
    [
        (stats.norm(), stats.norm(0.6), 0.6),
        (stats.norm(), stats.norm(0, 2), 0.85),
        (npcp.Copula("independence"), npcp.Copula("gaussian", 0.5), 0.5),
        (npcp.AR1(0, d=10), npcp.AR1(0, [stats.norm(1), *[stats.norm()] * 9]), 0.7),
    ],
    ids=["shift", "spread", "dependence", "one of ten"],
)
def test_the_power_of_the_omnibus(before, after, least):
    assert at_least(rate("omnibus", npcp.Scenario(100, before, after)), least, 400)
