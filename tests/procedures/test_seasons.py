"""`season` and `trend` in every procedure. Includes quick versions of their benchmark."""

import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from matplotlib import pyplot as plt
from scipy import stats

import gpu_npcp as npcp
from gpu_npcp import _cli
from gpu_npcp._procedures.power.scenarios import draw_samples
from tests.helpers import ROOT, assert_same_results, at_least, at_most, normal
from tests.maths.test_features import FEATURES
from tests.procedures.test_batch import assert_each_as_alone
from tests.procedures.test_features import changing

QUICK = {"n_resamples": 99, "rng": 0}
LINE, MONTHS = {"trend": "linear"}, {"season": 12}
WAVE = np.sin(2 * np.pi * np.arange(12) / 12)
CASES = ROOT / "tests/data/cases"


def monthly(n=120, shift=0.0, at=60, seed=0):
    values = 10 + 8 * np.resize(WAVE, n) + normal(n, seed=seed) + shift * (np.arange(n) >= at)
    return pd.Series(values, pd.period_range("1990-03", periods=n, freq="M"))


@pytest.mark.parametrize("options", [MONTHS, LINE, MONTHS | LINE], ids=lambda each: "+".join(each))
def test_every_backend_gives_the_same(each_backend, options):
    x, names = normal(41, 2).round(1), ["S_max", "T_mean", "V_mean", "omnibus", "kendall"]
    cases = [{"method": "permutation"}, {"bandwidth": 3}] + [{"method": "hat"}] * (
        options == MONTHS
    )
    for more in cases:
        chosen = names[:3] if more == {"method": "hat"} else names
        ours, theirs = (
            npcp.compare_statistics(
                x, chosen, backend=name, n_resamples=35, rng=0, **options | more
            )
            for name in (each_backend, "numpy")
        )
        assert_same_results(ours, theirs, 1e-5)


@pytest.mark.parametrize("name", ["S_max", "V_mean", *FEATURES])
def test_each_statistic_ignores_a_cycle_and_a_line_and_finds_its_change(name):
    x = (
        changing(name)
        if name in FEATURES
        else normal(120, 1 + (name[0] == "V")) + 3 * (np.arange(120) >= 60)[:, None]
    )
    cycle, line = np.resize(WAVE, 120)[:, None], np.arange(120)[:, None] / 7
    for options, disguised in ((MONTHS, x + 20 * cycle), (LINE, x + line)):
        plain, hidden = (
            npcp.change_point_test(each, statistic=name, **options, **QUICK)
            for each in (x, disguised)
        )
        assert hidden.statistic == pytest.approx(plain.statistic, rel=1e-6)
        assert hidden.pvalue == plain.pvalue <= 0.05
        low, high = hidden.confidence_interval(n_resamples=99)
        assert low <= hidden.change_point <= high


@pytest.mark.parametrize("name", ["S_max", "mean", "omnibus"])
def test_an_exact_cycle_or_line_is_no_change(name):
    t = np.arange(96)
    for x, options in (
        (0.1 * t + 1e6, LINE),
        (np.resize(WAVE, 96) - t / 3, MONTHS | LINE),
        (0 * t, MONTHS | LINE),
    ):
        result = npcp.change_point_test(x, statistic=name, **options, **QUICK)
        assert (result.statistic, result.pvalue) == (0, 1)
        assert repr(result).startswith("No evidence")


def test_every_way_to_give_the_seasons_agrees():
    x = monthly(shift=1.5).drop(monthly().index[[5, 30, 31, 77]])
    dates, padded = x.index.to_timestamp(), x.reindex(monthly().index).to_numpy()
    model = xr.date_range("1990-03-01", periods=120, freq="MS", calendar="noleap", use_cftime=True)
    ways = [
        (x, {"season": "auto"}),
        (x, MONTHS),
        (x.to_numpy(), {"season": dates.month_name()}),
        (pl.DataFrame({"date": dates.to_numpy(), "x": x.to_numpy()}), {"season": "auto"}),
        (xr.DataArray(padded, {"time": model}), {"season": "auto", "nan_policy": "omit"}),
        (padded, {"season": "auto", "nan_policy": "omit"}),
        (pd.Series(padded).dropna(), MONTHS),
    ]
    first, *others = (npcp.change_point_test(data, **options, **QUICK) for data, options in ways)
    assert (first.season, first.pvalue, first.kind) == (12, 0.01, "location")
    assert first.effects["shift"].item() == pytest.approx(1.5, abs=0.5)
    assert first.effects["median_before"].item() == pytest.approx(10, abs=0.4)
    for each in others:
        assert each.statistic == pytest.approx(first.statistic)
        assert each.null_distribution == pytest.approx(first.null_distribution, rel=1e-5)
    assert list(others[1].season) == list(dates.month_name())


def test_auto_without_a_cycle_is_the_plain_test():
    x = pd.Series(normal(120), monthly().index)
    for data in (x, x.to_numpy(), npcp.load_example("nile")):
        auto, plain = (
            npcp.change_point_test(data, season=each, **QUICK) for each in ("auto", None)
        )
        assert auto.season is None
        assert np.array_equal(auto.null_distribution, plain.null_distribution)


@pytest.mark.parametrize(
    ("freq", "n", "periods", "expected"),
    [
        ("h", 24 * 30, [24], 24),
        ("D", 200, [7], 7),
        ("B", 200, [5], 7),
        ("D", 1461, [365.25], 365),
        ("D", 1461, [7, 365.25], 364),
        ("W", 260, [52.18], 52),
        ("QS", 60, [4], 4),
    ],
)
def test_auto_reads_the_calendar(freq, n, periods, expected):
    rows = np.arange(n)
    values = normal(n) + sum(3 * np.sin(2 * np.pi * rows / each + 1) for each in periods)
    x = pd.Series(
        values + 1.5 * (rows >= n // 2), pd.date_range("2000-02-03", periods=n, freq=freq)
    )
    result = npcp.change_point_test(x, season="auto", **QUICK)
    assert (result.season, result.pvalue) == (expected, 0.01)
    assert abs(result.change_point - n // 2) <= max(6, n // 100)


def test_a_period_of_365_days_follows_the_leap_years():
    x = pd.Series(normal(2000), pd.date_range("1999-01-01", periods=2000))
    labels = x.index.strftime("%m%d").str.replace("0229", "0228")
    one, other = (npcp.change_point_test(x, season=each, **QUICK) for each in (365, labels))
    assert one.statistic == pytest.approx(other.statistic)


def test_slopes_are_per_year_and_follow_the_real_times():
    years = np.r_[1900:1940, 1970:2010]
    x = pd.Series(0.1 * years - 0.3 * np.maximum(years - 1985, 0) + normal(80) / 10, years)
    result = npcp.change_point_test(x, **LINE, **QUICK)
    assert (result.kind, abs(result.label_before - 1985) <= 1) == ("slope", True)
    slopes = result.effects[["slope_before", "slope_after"]].to_numpy()[0]
    assert slopes == pytest.approx([0.1, -0.2], abs=0.01)
    assert "one straight line" in repr(result)
    assert "per year" in repr(result)
    drawn = [each.get_xydata() for each in result.plot()[0].lines if each.get_color() == "black"]
    assert [np.divide(*np.diff(each, axis=0)[0, ::-1]) for each in drawn[:2]] == pytest.approx(
        slopes
    )
    plt.close("all")
    assert npcp.change_point_test(x[years < 1985], **LINE, **QUICK).pvalue > 0.05
    rising = monthly() + np.arange(120) / 6
    found = npcp.change_point_test(rising, **MONTHS, **LINE, **QUICK).effects
    assert found[["slope_before", "slope_after"]].to_numpy()[0] == pytest.approx([2, 2], abs=0.5)


@pytest.mark.parametrize("bandwidth", [1, "auto"])
@pytest.mark.parametrize(
    "options", [{"season": "auto"}, LINE, MONTHS | LINE], ids=lambda each: "+".join(each)
)
def test_each_series_of_a_batch_gets_its_own_result(options, bandwidth):
    x = np.array([monthly(shift=seed, seed=seed).to_numpy() for seed in range(5)])
    x[1] = normal(120).round()
    x[2, 5], x[3, 70], x[4, :30] = np.nan, np.nan, np.nan
    options = options | {"nan_policy": "omit", "bandwidth": bandwidth} | QUICK
    many = npcp.batch_test(x, **options)
    assert_each_as_alone(many, x, **options)
    for series, each in enumerate(x):
        alone = npcp.change_point_test(each, **options)
        assert (many.kind[series], many.season[series]) == (alone.kind, alone.season or 0)
        assert many.effects.iloc[series].to_numpy() == pytest.approx(alone.effects.to_numpy()[0])


def test_a_grid_with_a_cell_too_short_for_its_seasons():
    cells = np.array([monthly(shift=2 * (seed == 1), seed=seed) for seed in range(4)]).reshape(
        2, 2, -1
    )
    cells[1, 1, 14:] = np.nan
    grid = xr.DataArray(cells, {"time": monthly().index.to_timestamp()}, ("y", "x", "time"))
    with pytest.warns(npcp.DataWarning, match="too few for their seasons"):
        many = npcp.batch_test(grid, nan_policy="omit", **MONTHS, **QUICK)
    assert (many.adjusted_pvalue <= 0.05).values.tolist() == [[False, True], [False, False]]
    assert np.isnan(many.pvalue[1, 1])
    assert "12 in 3 series" in repr(many)


@pytest.mark.parametrize("bandwidth", [1, "auto"])
def test_segmentation_of_a_seasonal_series(bandwidth):
    x = monthly(360) + np.repeat([0, 2, 0], [100, 127, 133])
    found = npcp.find_change_points(x, season="auto", bandwidth=bandwidth, **QUICK)
    assert found.change_points == pytest.approx([100, 227], abs=4)
    assert found.segments["0_median"].to_numpy() == pytest.approx([10, 12, 10], abs=0.4)
    assert repr(pickle.loads(pickle.dumps(found))) == repr(found)
    assert found.plot().has_data()
    plt.close("all")


def rate(scenario, name=None, runs=400, **options):
    table = npcp.power_study(scenario, name or "S_max", n_samples=runs, **QUICK, **options)
    return table["rejection_rate"][0]


def rain(rng, size):
    wet = np.resize(np.clip(0.5 + WAVE, 0, 0.9), size)
    return (rng.random(size) < wet) * rng.gamma(0.7, 1 + 5 * wet)


CYCLE = {"cycle": 8 * WAVE, "cycle_spread": 1 + WAVE / 2}
LEVELS = {
    "4 years": (npcp.Scenario(48, stats.norm(), **CYCLE), None, MONTHS),
    "4 years of two columns": (npcp.Scenario(48, npcp.AR1(0, d=2), **CYCLE), "V_mean", MONTHS),
    "4 years, by multipliers": (
        npcp.Scenario(48, stats.norm(), **CYCLE),
        "mean",
        MONTHS | {"method": "check"},
    ),
    "a dry season": (npcp.Scenario(115, rain), "omnibus", MONTHS),
    "persistent": (
        npcp.Scenario(240, npcp.AR1(0.5), **CYCLE),
        None,
        MONTHS | {"bandwidth": "auto"},
    ),
    "skewed line": (npcp.Scenario(100, stats.lognorm(1), slope=0.05), "omnibus", LINE),
    "heavy line": (npcp.Scenario(100, stats.t(2), slope=0.05), "variance", LINE),
    "counts": (npcp.Scenario(100, stats.poisson(30)), None, LINE),
}


@pytest.mark.parametrize("case", LEVELS)
def test_the_level(case):
    scenario, name, options = LEVELS[case]
    found = rate(scenario, name, **options)
    assert at_most(found, 0.07, 400)
    assert at_least(found, 0.035, 400)


@pytest.mark.parametrize(
    ("scenario", "options", "least"),
    [
        (npcp.Scenario(360, stats.norm(), stats.norm(0.6), cycle=8 * WAVE), MONTHS, 0.95),
        (npcp.Scenario(100, stats.norm(), stats.norm(2), slope=0.05), LINE, 0.9),
        (npcp.Scenario(100, stats.norm(), stats.norm(0, 3), slope=0.05), LINE, 0.9),
        (npcp.Scenario(100, stats.norm(), slope_after=0.08), LINE, 0.95),
    ],
    ids=["step in months", "step on a line", "spread on a line", "bend"],
)
def test_the_power(scenario, options, least):
    assert at_least(rate(scenario, runs=150, **options), least, 150)


def test_a_scenario_with_a_cycle_and_a_bend(tmp_path, capsys):
    flat = npcp.Scenario(
        8,
        lambda rng, size: np.ones(size),
        cycle=[0, 10],
        cycle_spread=[1, 2],
        slope=1,
        slope_after=-1,
    )
    assert draw_samples(flat, np.random.default_rng(0), 1).ravel().tolist() == [
        1,
        13,
        3,
        15,
        3,
        13,
        1,
        11,
    ]
    flags = "power --n 40 --before norm --cycle=-3,0,3,0 --slope-after 0,1 --samples 20 --seed 0"
    flags = [*flags.split(), "--checkpoint", str(tmp_path / "study.json"), "--trend", "linear"]
    assert _cli.run([*flags, "--season", "4"]) == 0
    assert "cycle=[-3, 0, 3, 0], slope_after=1, n=40, t=0.5" in capsys.readouterr().out
    assert _cli.run(flags) == 2
    assert "season 4" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"season": 1}, "from 2 to"),
        ({"season": "month"}, "'auto'"),
        ({"season": 30}, "about two cycles; got 40 rows in 30 seasons"),
        ({"season": [1, 2]}, "each of the 40 rows; got 2"),
        ({"season": [1, 2, 3, None] * 10}, "row 3 has none"),
        ({"trend": "auto"}, "for find_change_points"),
        ({"trend": "quadratic"}, "'linear'"),
        (LINE | {"method": "hat"}, "cannot go with a trend"),
    ],
)
def test_bad_options(options, message):
    for function, x in ((npcp.change_point_test, normal(40)), (npcp.batch_test, normal(2, 40))):
        with pytest.raises(ValueError, match=message):
            function(x, **options)


@pytest.mark.parametrize(
    ("case", "flags", "label", "kind"),
    [
        ("season", "--season auto", "2002-12", "location"),
        ("step_on_slope", "--trend linear", 2000, "location"),
        ("step_on_slope", "--trend linear --bandwidth auto --statistic mean", 2000, "location"),
        ("v_shape", "--trend linear", 2001, "slope"),
    ],
)
def test_small_records_from_the_command_line(case, flags, label, kind, capsys):
    assert _cli.run(["test", str(CASES / f"{case}.csv"), *flags.split(), "--seed=0", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["label_before"], found["kind"], found["pvalue"] < 0.02) == (label, kind, True)


@pytest.mark.filterwarnings("ignore::gpu_npcp.NpcpWarning")
@pytest.mark.parametrize("statistic", ["S_max", "T_mean", "omnibus"])
@pytest.mark.parametrize("trend", [None, "linear"])
def test_slices_and_compiled_scores_change_no_bit(monkeypatch, statistic, trend):
    x = normal(9, 50).round(1) + np.arange(50) % 5
    x[:3, 30:] += 2
    x[np.arange(5), np.arange(5)] = np.nan
    options = {"statistic": statistic, "season": 5, "trend": trend, "nan_policy": "omit"}
    expected = npcp.batch_test(x, n_resamples=19, rng=1, backend="numpy", **options)
    monkeypatch.setattr("gpu_npcp._engine.host_slices._VALUES_A_SLICE", 100)
    monkeypatch.setattr("gpu_npcp._backends.numba_cpu.ranking._FEW_CALLS", 0)
    found = npcp.batch_test(x, n_resamples=19, rng=1, backend="numba", **options)
    assert found.to_frame().equals(expected.to_frame())
    assert found.effects.equals(expected.effects)
    assert np.array_equal(found.kind, expected.kind)
