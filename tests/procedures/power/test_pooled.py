"""Studies that take one replicate from each record, and one critical value from all of them."""

import json
import shutil

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import gpu_npcp as npcp
from gpu_npcp._maths.pooled_replicates import pooled_rate
from gpu_npcp._maths.pvalues import exact_interval
from gpu_npcp._procedures.power import study
from tests.helpers import ROOT, normal
from tests.procedures.power.test_checkpoint import count_pieces
from tests.procedures.power.test_power import GRID, run

PAIRS = npcp.scenario_grid(
    40, npcp.Copula("gaussian", 0.2), [None, npcp.Copula("gaussian", 0.2, stats.norm(0.8))]
)


def pooled(scenarios=GRID, **options):
    return run(scenarios, **{"n_resamples": "pooled"} | options)


def test_a_record_is_rejected_if_few_of_all_the_replicates_reach_it():
    replicates = np.arange(1.0, 100)
    statistics = np.r_[np.zeros(96), 95, 95.5, 200]  # p-values of 0.06, 0.05 and 0.01
    assert pooled_rate(statistics, replicates, 0.05)[0] == 2 / 99


def test_the_interval_covers_where_that_of_a_known_critical_value_does_not():
    rng = np.random.default_rng(0)
    power = stats.norm.sf(stats.norm.isf(0.05) - 1.5)
    found = [pooled_rate(rng.normal(1.5, 1, 500), rng.normal(0, 1, 500), 0.05) for _ in range(400)]
    rates, lows, highs = np.transpose(found)
    plain_lows, plain_highs = np.transpose([exact_interval(round(r * 500), 500) for r in rates])
    assert np.mean((lows <= power) & (power <= highs)) > 0.93
    assert np.mean((plain_lows <= power) & (power <= plain_highs)) < 0.8


@pytest.mark.parametrize(
    ("scenarios", "options"),
    [
        (GRID, {"statistics": ["S_mean", "T_max"], "method": ["hat", "permutation", "simulation"]}),
        (GRID, {"statistics": ["S_max", "omnibus"], "season": 3}),
        (GRID, {"statistics": ["mean"], "bandwidth": "auto"}),
        (GRID, {"statistics": ["S_mean"], "trend": "linear", "method": "simulation"}),
        (PAIRS, {"statistics": ["V_mean", "kendall"]}),
        (npcp.Scenario(60, stats.t(1.5), stats.t(1.5, 1.5)), {"statistics": ["mean"]}),
    ],
    ids=["methods", "seasons", "persistence", "a trend", "two columns", "heavy tails"],
)
def test_the_rates_are_those_of_whole_tests(scenarios, options):
    ours = pooled(scenarios, n_samples=600, **options)
    whole = run(scenarios, n_samples=600, n_resamples=199, **options)
    assert (ours["ci_low"] <= whole["ci_high"]).all()
    assert (ours["ci_high"] >= whole["ci_low"]).all()
    assert_frame_equal(
        ours[["statistic", "location_error"]], whole[["statistic", "location_error"]]
    )


def test_neither_the_backend_nor_the_size_of_the_pieces_matters(each_backend, monkeypatch):
    expected = pooled(dtype="float64", backend="numpy")
    monkeypatch.setattr(study, "_PIECE_BLOCKS", 1)
    assert_frame_equal(pooled(dtype="float64", backend=each_backend), expected)


@pytest.mark.usefixtures("small_pieces")
def test_an_interrupted_study_resumes(tmp_path, monkeypatch):
    path = tmp_path / "study.json"
    count_pieces(monkeypatch, interrupt_at=4)
    with pytest.raises(KeyboardInterrupt):
        pooled(checkpoint=path)
    assert json.loads(path.read_text())["version"] == 2
    calls = count_pieces(monkeypatch)
    resumed = pooled(checkpoint=path)
    assert len(calls) == 2
    assert_frame_equal(resumed, pooled())
    with pytest.raises(ValueError, match="n_resamples"):
        run(checkpoint=path)


@pytest.mark.usefixtures("small_pieces")
def test_a_checkpoint_of_version_2_resumes(tmp_path, monkeypatch):
    path = shutil.copy(ROOT / "tests/data/checkpoint_v2.json", tmp_path)
    calls = count_pieces(monkeypatch)
    resumed = pooled(statistics=["S_mean"], checkpoint=path)
    assert len(calls) == 2
    assert_frame_equal(resumed, pooled(statistics=["S_mean"]))


def test_too_few_records_for_the_level_are_refused():
    with pytest.raises(ValueError, match="n_samples must be at least 999"):
        pooled(alpha=0.001)


@pytest.mark.parametrize(
    "call",
    [
        npcp.change_point_test,
        npcp.compare_statistics,
        npcp.batch_test,
        npcp.find_change_points,
        npcp.examine,
        npcp.Monitor,
    ],
)
def test_only_a_study_pools(call):
    with pytest.raises(ValueError, match="pooled"):
        call(normal(40, 20), n_resamples="pooled")
