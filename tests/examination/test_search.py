"""Includes quick versions of `benchmarks/rates/examine.py`."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import gpu_npcp as npcp
from tests.helpers import ROOT, at_least, normal

T = np.arange(200)
ODD = np.arange(400) // 100 % 2
PULSES = [80, 88, 200, 208]


def examine(x, **options):
    return npcp.examine(x, **{"rng": 0, "n_resamples": 199} | options)


def ar(rng, phi, n=200):
    return npcp.AR1(phi)(rng, n).ravel()


def pair(rng):
    x = rng.standard_normal((400, 2))
    x[:, 1] = np.where(ODD, 0.89 * x[:, 0] + 0.456 * x[:, 1], x[:, 1])
    return x


RATES = {
    "white": (lambda rng: ar(rng, 0), [], 0.92),
    "skewed": (lambda rng: rng.lognormal(size=200), [], 0.92),
    "counts": (lambda rng: rng.poisson(0.5, 200), [], 0.92),
    "line in AR": (lambda rng: 0.02 * T + ar(rng, 0.5), [], 0.92),
    "cycle": (lambda rng: 0.02 * T + 3 * np.sin(T * np.pi / 6) + ar(rng, 0), [], 0.92),
    "outlier": (lambda rng: ar(rng, 0) + 50 * (rng.integers(200) == T), [], 0.92),
    "walk": (lambda rng: ar(rng, 0).cumsum(), [], 0.7),
    "walk with long tails": (lambda rng: rng.standard_t(3, 200).cumsum(), [], 0.7),
    "curve": (lambda rng: np.exp(T / 70) + 0.3 * ar(rng, 0), [], 0.85),
    "Cauchy": (lambda rng: rng.standard_cauchy(400) + 2 * ODD, [100, 200, 300], 0.8),
    "spread": (lambda rng: ar(rng, 0, 400) * (1 + 2 * ODD), [100, 200, 300], 0.88),
    "dependence": (pair, [100, 200, 300], 0.7),
    "step on a slope": (lambda rng: 0.02 * T + 3 * (T >= 100) + ar(rng, 0.5), [100], 0.8),
    "pulses": (
        lambda rng: ar(rng, 0, 300) + 5 * (np.searchsorted(PULSES, range(300), "right") % 2),
        PULSES,
        0.85,
    ),
}


@pytest.mark.parametrize("name", RATES)
def test_rates(name):
    make, truth, target = RATES[name]
    found = [examine(make(np.random.default_rng(run)), rng=run).change_points for run in range(30)]
    right = [len(each) == len(truth) and (abs(each - truth) <= 10).all() for each in found]
    assert at_least(np.mean(right), target, 30)


@pytest.mark.parametrize(
    ("name", "after", "kinds", "trend", "words"),
    [
        ("trend", [], (), "linear", "A trend, rising 0.995 a year (p < 0.0001); no break"),
        ("season", ["2002-12"], ("location",), None, "A yearly cycle; 1 change"),
        (
            "step_on_slope",
            ["2000"],
            ("location",),
            "linear",
            "Dropped by 2.76 (2.38 to 3.13) after 2000",
        ),
        ("v_shape", ["2000"], ("slope",), "linear", "Turned from falling 1.02 a year to rising"),
        ("last_five", ["2013"], ("location",), None, "Rose by 19.6 (18.2 to 21.1) after 2013"),
        ("seven_rows", [], (), None, "Too short to tell"),
    ],
    ids=lambda each: each if isinstance(each, str) and each.islower() else "",
)
def test_the_cases(name, after, kinds, trend, words):
    found = examine(npcp.read_series(ROOT / f"tests/data/cases/{name}.csv"))
    assert [str(each)[:7] for each in found.labels_before] == after
    assert (found.kinds, found.trend) == (kinds, trend)
    assert words in repr(found)


def test_the_nile_on_every_backend(each_backend):
    found = examine(npcp.load_example("nile"), backend=each_backend)
    assert (found.labels_before, found.trend, found.season) == ((1898,), None, None)
    ran_on = "numba" if each_backend == "cuda" else each_backend  # it launches no kernel
    assert (found.pvalues.tolist(), found.backend) == ([0.005], ran_on)
    assert "Dropped by 256 (155 to 335) after 1898, between 189" in repr(found)


@pytest.mark.parametrize(
    "options", [{}, {"alpha": 0.1, "trend": None, "dtype": np.float64}], ids=len
)
def test_the_printed_call_repeats_it(options):
    x = normal(120) + (T[:120] >= 50) * 1.2
    found = npcp.examine(x, **options)
    again = eval(repr(found).split("repeat")[1], {"npcp": npcp, "x": x})
    assert again.seed == found.seed
    assert again.pvalues.tolist() == found.pvalues.tolist()
    assert again.intervals == found.intervals


def test_gaps_are_left_out_with_a_notice():
    x = pd.Series(normal(80) + 9 * (T[:80] >= 40) + T[:80] / 2, range(1901, 1981))
    x.iloc[[3, 38, 39, 40, 41]] = np.nan
    with pytest.warns(npcp.DataWarning, match="5 of 80 rows"):
        found = pickle.loads(pickle.dumps(examine(x)))
    assert (found.labels_before, found.labels_after) == ((1938,), (1943,))
    assert found.intervals == ((38, 42),)
    assert found.effects["shift"].item() == pytest.approx(9, abs=1.5)
    assert "rising 0.5" in repr(found) or "rising 0.49" in repr(found)


def test_intervals_cover_a_change_near_an_end():
    series = (normal(200, seed=run) + 1.5 * (T >= 20) for run in range(60))
    found = [each.intervals[0] for each in map(examine, series) if len(each.kinds) == 1]
    assert len(found) > 40
    assert at_least(np.mean([low <= 20 <= high for low, high in found]), 0.9, len(found))
    assert np.median([high - low for low, high in found]) < 25


@pytest.mark.parametrize(
    ("x", "truth", "trend"),
    [
        (np.ones(60), [], None),
        (T / 7, [], "linear"),
        (np.repeat([0, 5, 2, 7], [40, 25, 60, 35]), [40, 65, 125], None),
        (T + 30.0 * (T >= 70), [70], "linear"),
        (np.column_stack([np.ones(200), T >= 120]), [120], None),
    ],
    ids=["constant", "line", "steps", "step on a line", "beside a constant"],
)
def test_with_no_noise(x, truth, trend):
    found = examine(x)
    assert (found.change_points.tolist(), found.trend) == (truth, trend)


@pytest.mark.parametrize(("factor", "offset"), [(1e-200, 0), (-1e200, 0), (1, 1e9)])
def test_units_do_not_matter(factor, offset):
    x = 0.03 * T + 3 * (T >= 80) + normal(200)
    assert examine(x * factor + offset).intervals == examine(x).intervals


def test_a_level_that_goes_up_and_down_evenly_is_no_cycle():
    found = examine(normal(1000) + 2 * (np.arange(1000) // 100 % 2))
    assert (found.season, len(found.change_points)) == (None, 9)
    assert examine(
        normal(1000) + 3 * np.sin(np.arange(1000) * np.pi / 100)
    ).season == pytest.approx(200, abs=1)


@pytest.mark.parametrize("slopes", [0, 0.3])
@pytest.mark.parametrize("seed", range(4))
def test_many_plain_steps_are_no_random_walk(seed, slopes):
    rng = np.random.default_rng(seed)
    steps = rng.uniform(5, 20, 16) * rng.choice([-1, 1], 16)
    signal = steps.cumsum().repeat(40) + (slopes * rng.normal(size=16)).repeat(40).cumsum()
    found = examine(signal + rng.normal(size=640)).change_points
    assert abs(found - np.arange(40, 640, 40)[:, None]).min(axis=1).max() <= 3
    assert len(found) <= 16


def test_a_break_that_fails_its_test_leaves_no_trend_behind():
    for seed in range(5):
        assert examine(normal(100, seed=seed) + 20 * (abs(T[:100] - 50) < 2)).trend is None


def test_an_absurd_outlier_changes_nothing():
    x = normal(120) + 4 * (T[:120] >= 70)
    x[30] = 1e300
    assert examine(x).change_points.tolist() == [70]


def test_a_short_record_still_has_its_trend():
    assert "a row (p < 0.0001); too short to tell" in repr(examine(T[:12] + 0.1 * normal(12)))


def test_columns_that_move_together_make_no_date_surer():
    x = normal(100) + 1.3 * (T[:100] >= 50)
    (alone,), (copies,) = (
        examine(each).intervals for each in (x, x[:, None] + normal(100, 6) / 99)
    )
    assert np.ptp(copies) >= np.ptp(alone) - 2


def test_a_dry_season_is_no_change():
    days, rng = pd.date_range("2001", periods=2200), np.random.default_rng(0)
    wet = np.clip(0.5 + np.sin(np.arange(2200) * 2 * np.pi / 365.25), 0, 0.9)
    rain = [(rng.random(2200) < wet) * rng.gamma(0.7, 1 + 5 * wet) for _ in range(6)]
    found = [examine(pd.Series(each, days)) for each in rain]
    assert {each.season for each in found} == {365}
    assert sum(len(each.kinds) > 0 for each in found) <= 1


def test_a_leap_in_a_random_walk():
    found = examine(normal(200).cumsum() + 30 * (T >= 130))
    assert found.change_points.tolist() == [130]


def test_growth_is_searched_in_logarithms():
    found = examine(np.exp(T / 40 + 0.1 * normal(200)))
    assert not found.kinds
    assert repr(found).startswith("A curved trend, rising")
    assert "logarithms" in repr(found)


def test_one_column_of_many():
    x = normal(200, 8)
    x[120:, 5] += 2
    found = examine(x)
    assert abs(found.change_points - 120).tolist() <= [3]
    assert "column 5: rose by" in repr(found)


@pytest.mark.parametrize("statistic", [None, "S_max", "mean"])
@pytest.mark.parametrize("trend", ["linear", "auto"])
def test_each_segment_is_a_line(statistic, trend):
    x = 0.1 * T - 6 * (T >= 80) + normal(200)
    found = npcp.find_change_points(x, statistic=statistic, trend=trend, n_resamples=199, rng=0)
    assert (found.change_points.tolist(), found.trend) == ([80], "linear")
    assert found.intervals[0].low <= 80 <= found.intervals[0].high


def test_a_search_without_the_options_warns():
    quick = {"statistic": "omnibus", "n_resamples": 199, "rng": 0}
    x = ar(np.random.default_rng(0), 0.6)
    for series, more, category in [
        (x, {}, npcp.DependenceWarning),
        (x, {"season": "auto", "trend": "auto"}, npcp.DependenceWarning),
        (normal(200) + T / 20, {}, npcp.TrendWarning),
        (normal(200) + 3 * np.sin(T * np.pi / 6), {"trend": "auto"}, npcp.SeasonWarning),
    ]:
        with pytest.warns(category):
            npcp.find_change_points(series, **quick | more)


@pytest.mark.parametrize(
    "options", [{"gamma": 0.2}, {"bandwidth": 3}, {"method": "check"}], ids=str
)
def test_options_of_multipliers_are_honoured(options):
    with pytest.warns(npcp.NpcpWarning, match="binary segmentation"):
        found = examine(normal(200) + 2 * (T >= 100), **options)
    assert found.method == "check"
    assert abs(found.change_points - 100).tolist() <= [5]


@given(
    arrays(float, st.tuples(st.integers(4, 40), st.integers(1, 3)), elements=st.floats(-1e6, 1e6)),
    st.sampled_from([None, "auto", 2]),
)
def test_any_values_get_an_account(x, season):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", npcp.NpcpWarning)
        found = examine(x, season=season)
    assert (found.pvalues <= 0.05).all()
    assert all(
        low <= at <= high
        for at, (low, high) in zip(found.change_points, found.intervals, strict=True)
    )
    assert "nan" not in repr(found).replace("nan_policy", "")


def test_a_lone_value_in_a_constant_is_no_change():
    found = examine(np.where(T == 40, -999, 5.0))
    assert (found.kinds, found.trend) == ((), None)


def test_a_faulty_spell_does_not_turn_a_trend_into_steps():
    series = (normal(200, seed=run) + T / 50 + 5 * (abs(T - 95) < 5) for run in range(20))
    found = [(each.trend, len(each.kinds)) == ("linear", 2) for each in map(examine, series)]
    assert at_least(np.mean(found), 0.9, 20)


PULSE = normal(300) + 5 * (abs(np.arange(300) - 149.5) < 4)


def test_a_window_has_no_effect_just_as_its_warning_says():
    with pytest.warns(npcp.NpcpWarning, match="bartlett.* has no effect"):
        found = npcp.examine(PULSE, window="bartlett", rng=1)
    assert found.change_points.tolist() == [146, 154]
    assert found.pvalues.tolist() == npcp.examine(PULSE, rng=1).pvalues.tolist()


@pytest.mark.parametrize(
    "option",
    [
        {"method": "check"},
        {"bandwidth": 3},
        {"gamma": 0.25},
        {"multipliers": "rademacher"},
        {"statistic": "S_max"},
    ],
    ids=str,
)
def test_no_option_swaps_the_search_in_silence(option):
    with pytest.warns(npcp.NpcpWarning, match=f"with {next(iter(option))}=.* binary segmentation"):
        npcp.examine(PULSE, n_resamples=39, rng=1, **option)
