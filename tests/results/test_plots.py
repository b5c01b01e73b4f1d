import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from scipy import stats

import gpu_npcp as npcp
from gpu_npcp._results.plots.one_series_figure import critical_value
from tests.helpers import normal
from tests.procedures.test_batch import land_grid

QUICK = {"n_resamples": 199, "rng": 0}
HOSTILE = r"$\notacommand$ in US$"


@pytest.fixture(autouse=True)
def drawn():
    """Every figure must survive being drawn."""
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def by_label(ax):
    handles, labels = ax.get_legend_handles_labels()
    return dict(zip(labels, handles, strict=True))


def test_a_test_is_drawn_on_its_own_time_axis():
    result = npcp.change_point_test(npcp.load_example("nile"), **QUICK)
    series, profile, replicates = map(by_label, result.plot())
    assert series["change after 1898"].get_xdata()[0] == 1898.5
    band, (low, high) = series["95% interval"], result.confidence_interval().labels
    assert (band.get_x(), band.get_x() + band.get_width()) == (low, high + 1)
    assert np.array_equal(profile["profile"].get_ydata(), result.profile)
    assert profile["5% critical level"].get_ydata()[0] == critical_value(result, 0.05)
    assert replicates["observed, p = 0.0050"].get_xdata()[0] == result.statistic


def test_the_critical_level_agrees_with_the_pvalue():
    for seed in range(30):
        result = npcp.change_point_test(normal(20, seed=seed), n_resamples=19, rng=0)
        assert (result.statistic > critical_value(result, 0.3)) == (result.pvalue <= 0.3)
    assert critical_value(result, 0.01) is None


def test_a_mean_has_no_critical_level_and_no_change_has_no_interval():
    _, axes = plt.subplots(2)
    assert npcp.change_point_test([0, 1] * 9, statistic="T_mean", **QUICK).plot(axes) is axes
    assert list(by_label(axes[1])) == ["profile"]
    assert not any("interval" in label for label in by_label(axes[0]))
    assert len(plt.get_fignums()) == 1


@pytest.mark.parametrize("columns", [1, 20])
@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2001", periods=40, tz="UTC"),
        pd.period_range("1959Q1", periods=40, freq="Q"),
        pd.Index([f"{HOSTILE} {row}" for row in range(40)], name=HOSTILE),
        pd.MultiIndex.from_product([range(1990, 2000), range(4)]),
    ],
    ids=lambda index: type(index).__name__,
)
def test_any_labels_stay_text(index, columns):
    x = pd.DataFrame(normal(40, columns) + 9 * (np.arange(40) > 19)[:, None], index).add_prefix(
        HOSTILE
    )
    x.iloc[3, 0] = np.nan
    options = {**QUICK, "nan_policy": "omit", "directions": 4}
    assert len(npcp.change_point_test(x, **options).plot()) == 3
    assert npcp.find_change_points(x, **options).plot().get_title("left").startswith("1 change")
    assert len(npcp.batch_test(x, **options).plot().collections[0].get_offsets()) == columns


def test_a_comparison_and_a_map():
    table = npcp.compare_statistics(npcp.load_example("atlantic_hurricanes"), **QUICK)
    assert len(table.plot().lines) == 4
    with pytest.warns(npcp.DataWarning):
        many = npcp.batch_test(land_grid(), nan_policy="omit", **QUICK)
    dates = many.plot().collections[1].get_array()
    assert np.array_equal(~dates.mask, many.adjusted_pvalue <= 0.05)


def test_power_curves():
    after = [None, stats.norm(1, 1), stats.norm(2, 1)]
    grid = npcp.scenario_grid([10, 20], stats.norm(), after)
    table = npcp.power_study(grid, ["S_max", "T_max"], n_samples=50, n_resamples=19, rng=0)
    by_n, by_law = npcp.plot_power(table), npcp.plot_power(table, x="after")
    assert (len(by_n), len(by_law)) == (3, 2)
    rates = table.query("n == 20 and statistic == 'T_max'")["rejection_rate"]
    assert np.array_equal(by_label(by_law[1])["T_max"].get_ydata(), rates)
    with pytest.raises(ValueError, match="3 Matplotlib axes"):
        npcp.plot_power(table, axes=plt.gca())


def test_each_column_that_changed_gets_a_panel_with_its_own_scale():
    x = pd.DataFrame(normal(120, 9) * 10.0 ** np.arange(9), columns=list("abcdefghi"))
    x.iloc[60:, 8] += 4e8
    for result in (npcp.change_point_test(x, statistic="omnibus", **QUICK), npcp.examine(x, rng=0)):
        host = np.ravel(result.plot())[0]
        panels = {each.get_ylabel(): each for each in host.child_axes}
        assert len(panels) == 6
        assert np.array_equal(panels["i"].lines[0].get_ydata(), x["i"])
        for name, panel in panels.items():
            assert np.ptp(panel.get_ylim()) < 1.5 * np.ptp(x[name])
        assert "of 9 columns, the 6 that changed most" in by_label(host)


@pytest.mark.parametrize("count", [1, 5, 12])
@pytest.mark.parametrize("width", [4, 9])
def test_a_title_is_one_line_that_fits_and_cuts_no_date(count, width):
    days = pd.date_range("2001-01-01 09:00", periods=40 * (count + 1))
    x = pd.Series(normal(len(days)) + 9 * np.repeat(normal(count + 1).cumsum(), 40), days)
    found = npcp.examine(x, rng=0, season=None, trend=None)
    ax = found.plot(plt.figure(figsize=(width, 3), layout="constrained").subplots())
    title = ax.get_title("left")
    ax.figure.canvas.draw()
    assert ax._left_title.get_window_extent().x1 <= ax.figure.bbox.x1
    assert not {"\n", "\u2026", ":"} & set(title)
    assert f"{len(found.change_points)} change" in title
    assert "09:00" not in repr(found)


def test_the_hour_is_kept_where_a_day_has_several_rows():
    hours = pd.date_range("2001-01-01 09:00", periods=60, freq="12h")
    result = npcp.change_point_test(pd.Series(normal(60) + 9 * (hours > hours[28]), hours), **QUICK)
    assert "change after 2001-01-15 09:00:00" in by_label(result.plot()[0])


def test_no_line_crosses_a_long_gap():
    days = pd.date_range("2001", periods=300).delete(slice(100, 200))
    series = npcp.change_point_test(pd.Series(normal(200), days), **QUICK).plot()[0]
    assert np.flatnonzero(np.isnan(series.lines[0].get_ydata())).tolist() == [100]


def test_a_small_batch_names_its_series():
    ax = npcp.batch_test(npcp.load_example("atlantic_hurricanes"), **QUICK).plot()
    names = [each.get_text().partition(" (p = ")[0] for each in ax.get_yticklabels()]
    assert sorted(names) == ["ace", "major_hurricane_days", "storm_days", "storms"]
