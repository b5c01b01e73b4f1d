"""Verdicts do not mislead when a cycle or a trend is not allowed for."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest

import gpu_npcp as npcp
from gpu_npcp import _cli
from tests.helpers import at_least, at_most, normal
from tests.procedures.test_seasons import CASES, QUICK, monthly

ROWS = np.arange(120)


def warned(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments, **QUICK | options)
    said = {each.category: str(each.message) for each in caught}
    said.pop(npcp.ResolutionWarning, None)
    return result, said


@pytest.mark.parametrize("statistic", ["S_max", "variance"])
@pytest.mark.parametrize("function", [npcp.change_point_test, npcp.find_change_points])
def test_each_warning_names_its_option_and_replaces_that_of_dependence(function, statistic):
    cases = [
        (monthly(), {}, {npcp.SeasonWarning: 'season="auto"'}),
        (monthly().to_numpy(), {}, {npcp.SeasonWarning: "season=12"}),
        (ROWS / 10 + normal(120), {}, {npcp.TrendWarning: 'trend="linear"'}),
        (monthly() + ROWS / 10, {"season": 12}, {npcp.TrendWarning: 'trend="linear"'}),
        (monthly() + ROWS / 10, {"trend": "linear"}, {npcp.SeasonWarning: 'season="auto"'}),
        (monthly() + ROWS / 10, {"trend": "linear", "season": "auto"}, {}),
    ]
    for x, options, expected in cases:
        result, said = warned(function, x, statistic=statistic, **options)
        assert set(said) == set(expected)
        for category, advice in expected.items():
            assert advice in said[category]
            assert advice in repr(result)
            assert not repr(result).startswith("No ")


def test_a_staircase_is_no_trend_and_persistence_no_cycle():
    _, said = warned(npcp.find_change_points, ROWS // 30 * 5 + normal(120))
    assert not said
    _, said = warned(npcp.change_point_test, npcp.AR1(0.7)(np.random.default_rng(0), 200))
    assert set(said) == {npcp.DependenceWarning}


def test_a_batch_counts_its_patterns():
    x = normal(100, 120)
    assert not warned(npcp.batch_test, x)[1]
    x[:60] += 3 * np.sin(2 * np.pi * ROWS / 12)
    result, said = warned(npcp.batch_test, x)
    assert set(said) == {npcp.SeasonWarning}
    assert "of 100 series have a clear cycle of 12 rows" in repr(result)


@pytest.mark.parametrize(
    ("signal", "expected"),
    [
        (lambda rng: 100 ** rng.random() / 5 * (rng.integers(10, 110) <= ROWS), None),
        (lambda rng: 2 * np.sin(2 * np.pi * ROWS / rng.integers(3, 25) + 1), npcp.SeasonWarning),
        (lambda rng: ROWS / 24, npcp.TrendWarning),
    ],
    ids=["step", "cycle", "rise"],
)
def test_the_rates_of_the_warnings(signal, expected):
    rng, runs = np.random.default_rng(0), 100
    said = [
        warned(npcp.change_point_test, signal(rng) + rng.standard_normal(120))[1]
        for _ in range(runs)
    ]
    for category in (npcp.SeasonWarning, npcp.TrendWarning):
        share = np.mean([category in each for each in said])
        assert at_least(share, 0.9, runs) if category is expected else at_most(share, 0.02, runs)


def test_a_bandwidth_that_leaves_no_power_is_never_no_evidence(capsys):
    co2, auto = (
        npcp.load_example("mauna_loa_co2"),
        {"bandwidth": "auto", "rng": 0, "n_resamples": 999},
    )
    v_shape = npcp.read_series(CASES / "v_shape.csv")
    for result in (
        npcp.change_point_test(co2, **auto),
        npcp.change_point_test(co2, season="auto", trend="linear", **auto),
        npcp.change_point_test(v_shape, **auto),
        npcp.compare_statistics(v_shape, **auto),
        npcp.batch_test(v_shape, **auto),
    ):
        assert "annot tell" in repr(result)
        assert "without power" in repr(result)
    assert _cli.run(["test", str(CASES / "trend.csv"), "--bandwidth", "auto", "--seed", "0"]) == 0
    printed = capsys.readouterr().out
    assert printed.startswith("Cannot tell")
    assert "--trend linear" in printed
    assert repr(npcp.change_point_test(normal(100), **auto)).startswith("No evidence")


@pytest.mark.parametrize(
    ("pattern", "category"),
    [
        (3 * np.sin(np.arange(120) * np.pi / 6), "SeasonWarning"),
        (np.arange(120) / 9, "TrendWarning"),
    ],
)
def test_a_filter_on_dependence_covers_cycles_and_trends(pattern, category):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        npcp.change_point_test(normal(120) + pattern, n_resamples=99)
        assert [each.category.__name__ for each in caught] == [category]
        warnings.simplefilter("ignore", npcp.DependenceWarning)
        npcp.change_point_test(normal(120) + pattern, n_resamples=99)
    assert len(caught) == 1


DAYS = pd.date_range("1950", periods=20_000)
GAPS = {
    "two years, fifty without, and two more": DAYS[:730].append(DAYS[-730:]),
    "a year and a year": DAYS[:365].append(DAYS[9000:9365]),
    "three summers": DAYS[:1095][DAYS[:1095].month.isin([6, 7])],
    "campaigns of hours": pd.date_range("2001", periods=999, freq="h")[
        np.r_[:50, 700:760, 940:999]
    ],
}


@pytest.mark.parametrize("name", GAPS)
def test_gaps_make_no_cycle(name):
    times = GAPS[name]
    noise = pd.DataFrame(normal(len(times), 300), times)
    found = npcp.batch_test(noise, season="auto", n_resamples=1, statistic="pettitt")
    assert at_most(np.mean(found.season > 0), 0.005, 300)


def test_a_cycle_is_found_across_a_gap():
    times = GAPS["two years, fifty without, and two more"]
    x = pd.Series(normal(len(times)) + np.sin(times.day_of_year / 58.1), times)
    assert npcp.change_point_test(x, season="auto", n_resamples=19).season == 365


def test_memory_does_not_follow_the_span_of_time():
    hours = pd.date_range("2001", periods=400, freq="h", unit="s")
    x = pd.Series(normal(401), hours.append(pd.DatetimeIndex([np.datetime64("9999-12-31", "s")])))
    npcp.examine(x[:400], rng=0)  # so that nothing is compiled while memory is traced
    tracemalloc.start()
    try:
        found = npcp.examine(x, rng=0)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
    found.plot().figure.canvas.draw()
