"""What a monitor does with the rows that it is given."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot as plt
from scipy import signal

import gpu_npcp as npcp
from gpu_npcp._monitoring import storage
from gpu_npcp._monitoring.closed_end_walk import ClosedEndWalk
from tests.helpers import assert_close, at_least, at_most, normal

MONTHS = pd.date_range("1990", periods=200, freq="MS", name="month")
CYCLE = 4 * np.sin(np.arange(200) * np.pi / 6)
KINDS = {
    "closed": {"horizon": 80},
    "peaks in steps": {"horizon": 80, "detector": "R", "steps": 3},
    "closed, seasons": {"horizon": 80, "season": 12, "bandwidth": 2},
    "open": {},
    "open, seasons": {"season": 12},
    "mean": {"statistic": "mean", "bandwidth": "auto"},
    "mean, seasons": {"statistic": "mean", "season": 12},
}


def start(learning, **options):
    return npcp.Monitor(learning, **{"n_resamples": 199, "rng": 1} | options)


def table(shift=0.0):
    x = normal(200, 2)
    x[140:, 1] += shift
    return pd.DataFrame(x, MONTHS, ["flow", "level"])


def persistent(coefficient, n, seed=0):
    return signal.lfilter([1], [1, -coefficient], normal(n + 50, seed=seed))[50:]


@pytest.mark.parametrize("kind", KINDS)
@given(st.lists(st.integers(121, 199), max_size=6))
def test_the_path_does_not_depend_on_how_the_rows_come(kind, cuts):
    x = table(3).level
    whole, pieces = (start(x.iloc[:120], **KINDS[kind]) for _ in range(2))
    assert whole.update(x.iloc[120:])
    edges = [120, *sorted(cuts), 200]
    for first, stop in itertools.pairwise(edges):
        assert pieces.update(x.iloc[first:stop]) == (stop >= whole.alarm)
    assert storage.to_text(pieces._state) == storage.to_text(whole._state)


def test_one_row_may_come_in_many_forms():
    x = table()
    forms = [x.iloc[120], x.iloc[121].tolist(), x.iloc[122].to_dict(), x.iloc[123:124, ::-1]]
    whole, pieces = (start(x.iloc[:120], horizon=10) for _ in range(2))
    whole.update(x.iloc[120:124])
    for row in forms:
        pieces.update(row)
    pd.testing.assert_frame_equal(pieces.path, whole.path, check_freq=False)
    assert "were given the next at the same spacing" in repr(pieces)


@pytest.mark.parametrize("horizon", [80, None])
def test_an_alarm_says_when_and_what(horizon):
    x = table(4)
    monitor = start(x.iloc[:120], horizon=horizon)
    assert not monitor.update(x.iloc[120:140])
    nothing = monitor.alarm, monitor.alarm_label, monitor.change_point, monitor.label_before
    assert {*nothing, monitor.kind, monitor.effects} == {None}
    assert monitor.update(x.iloc[140:])
    path = monitor.path
    assert list(path.index) == list(MONTHS[120:])
    assert monitor.alarm_label == (path.detector > path.threshold).idxmax()
    assert monitor.alarm_label == MONTHS[monitor.alarm - 1]
    assert monitor.label_before == MONTHS[monitor.change_point - 1]
    assert abs(monitor.change_point - 140) <= 3
    assert monitor.kind == "location"
    assert monitor.effects.loc["level", "shift"] == pytest.approx(4, abs=0.7)
    assert f"Alarm at {monitor.alarm_label.date()}" in repr(monitor)
    assert "level: median" in repr(monitor)


def test_a_change_of_spread_is_named():
    x = normal(400) * np.where(np.arange(400) < 220, 1, 5)
    monitor = start(x[:200])
    assert monitor.update(x[200:])
    assert monitor.kind == "spread"


@pytest.mark.parametrize("shift", [3, -3])
@pytest.mark.parametrize(("m", "d"), [(100, 2), (100, 3), (100, 5), (1000, 5)])
def test_with_no_horizon_a_shift_of_one_column_is_seen_either_way(m, d, shift):
    x = normal(4 * m, d)
    x[m + 20 :, -1] += shift
    assert start(x[:m]).update(x[m:])


def test_one_wild_row_is_no_change_of_spread():
    monitor = start(normal(100), statistic="mean")
    assert monitor.update([0.1, -999])
    assert monitor.kind == "location"
    assert "to -999" in repr(monitor)


def test_few_cycles_do_not_pass_for_a_change_of_spread():
    x = normal(1200) + 9 * np.sin(np.arange(1200) * np.pi / 100) + (np.arange(1200) >= 400)
    monitor = start(x[:400], season=200)
    assert monitor.update(x[400:])
    assert monitor.kind == "location"


def test_a_leap_day_does_not_jolt_the_detector():
    """Its season has one learning row more than the others, and so has ranks that no other has."""
    days = pd.date_range("2015", "2020-03-31")
    for seed in range(8):
        x = pd.Series(normal(len(days), seed=seed) + 9 * np.sin(days.day_of_year / 58.1), days)
        monitor = start(x.loc[:"2019"], season="auto")
        monitor.update(x.loc["2020":])
        assert monitor.path.detector.diff().max() < 0.05


BAD_ROWS = {
    "the columns": (lambda x: x.iloc[130:131].rename(columns={"flow": "rain"}), "columns"),
    "their number": (lambda x: np.zeros((2, 3)), "2 columns"),
    "a repeated time": (lambda x: x.iloc[129:131], "come later"),
    "a time that goes back": (lambda x: x.iloc[[131, 130]], "come later"),
    "another kind of label": (lambda x: x.iloc[130:132].set_axis(["a", "b"]), "labelled as"),
    "a missing value": (lambda x: x.iloc[130:133].assign(flow=[0, np.nan, 0]), "missing value"),
    "an infinite value": (lambda x: x.iloc[130:131] * np.inf, "finite"),
    "past the horizon": (lambda x: x.iloc[130:151], "room for 20 more"),
}


@pytest.mark.parametrize(("make", "message"), BAD_ROWS.values(), ids=BAD_ROWS)
def test_bad_rows_leave_the_monitor_as_it_was(make, message):
    x = table()
    monitor, other = (start(x.iloc[:120], horizon=30) for _ in range(2))
    monitor.update(x.iloc[120:130])
    with pytest.raises(ValueError, match=message):
        monitor.update(make(x))
    monitor.update(x.iloc[130:150])
    other.update(x.iloc[120:150])
    assert storage.to_text(monitor._state) == storage.to_text(other._state)


def test_an_interrupted_update_leaves_the_monitor_as_it_was(monkeypatch):
    x, evaluate = normal(60), ClosedEndWalk._evaluate
    monitor, other = (start(x[:40], horizon=20) for _ in range(2))
    monitor.update(x[40:45])

    def interrupted(self, rows):
        if len(rows) == 50:
            raise KeyboardInterrupt
        return evaluate(self, rows)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(ClosedEndWalk, "_evaluate", interrupted)
        monitor.update(x[45:55] + 9)
    monitor.update(x[45:])
    other.update(x[40:])
    assert monitor.path.equals(other.path)


def test_omitted_rows_count_as_rows_seen():
    x = normal(130) + 4 * (np.arange(130) >= 90)
    gappy = np.insert(x, [10, 85], np.nan)
    monitor, plain = start(gappy[:81], nan_policy="omit"), start(x[:80])
    assert monitor.update(gappy[81:])
    assert plain.update(x[80:])
    assert (monitor.alarm, monitor.change_point) == (plain.alarm + 2, plain.change_point + 2)
    assert_close(monitor.path.detector.dropna(), plain.path.detector, 0)
    assert monitor.path.detector.isna().sum() == 1


def test_absent_rows_shift_no_season():
    x = pd.Series(CYCLE + 0.3 * normal(200), MONTHS)
    for season in (12, "auto"):
        skipping, omitting = (
            start(x.iloc[:120], season=season, nan_policy="omit") for _ in range(2)
        )
        assert not skipping.update(x.iloc[125:])
        omitting.update(x.iloc[120:].mask(np.arange(80) < 5))
        assert_close(skipping.path.detector, omitting.path.detector.iloc[5:], 0)


def test_seasons_may_be_labels():
    x, names = CYCLE + normal(200), np.array(MONTHS.month_name())
    by_name, by_period = start(x[:120], season=names[:120]), start(x[:120], season=12)
    with pytest.raises(ValueError, match="update needs season"):
        by_name.update(x[120:])
    with pytest.raises(ValueError, match="no row in the season"):
        by_name.update(x[120], season="Thermidor")
    by_name.update(x[120:], season=names[120:])
    by_period.update(x[120:])
    assert by_name.path.equals(by_period.path)


@pytest.mark.parametrize(
    ("learning", "options", "method"),
    [
        (normal(60), {}, "simulation"),
        (normal(60).round(1), {}, "multipliers"),
        (normal(60, 2), {}, "multipliers"),
        (normal(60), {"season": 4}, "multipliers"),
        (persistent(0.6, 200), {"bandwidth": "auto"}, "multipliers"),
    ],
)
def test_simulation_is_chosen_only_where_it_is_exact(learning, options, method):
    assert f"threshold   {method}" in repr(start(learning, horizon=20, **options))


@pytest.mark.parametrize(
    ("learning", "options", "category", "words"),
    [
        (
            normal(120) + 3 * (np.arange(120) > 60),
            {},
            npcp.DataWarning,
            "change after its first 61",
        ),
        (normal(200) + CYCLE, {}, npcp.SeasonWarning, "cycle"),
        (normal(120) + np.arange(120) / 15, {}, npcp.TrendWarning, "trend"),
        (persistent(0.5, 300), {}, npcp.DependenceWarning, "autocorrelated"),
        (normal(60).round(), {"horizon": 9, "method": "simulation"}, npcp.TiesWarning, "ties"),
        (normal(60) > 1.5, {"horizon": 9}, npcp.TiesWarning, "rows are the same"),
        (normal(60, 2), {"horizon": 9, "detector": "R"}, npcp.NpcpWarning, "twice as many"),
        (normal(60, 9), {"horizon": 9}, npcp.DataWarning, "may miss even a large change"),
        (normal(8), {}, npcp.DataWarning, "cannot reach its threshold"),
        (normal(10), {"horizon": 1}, npcp.DataWarning, "cannot reach its threshold"),
        (np.exp(2 * normal(60)), {"statistic": "mean"}, npcp.DataWarning, "long tail"),
    ],
)
def test_doubts_are_warned_of_and_printed(learning, options, category, words):
    with pytest.warns(category, match=words):
        monitor = start(learning, **options)
    assert words in repr(monitor).splitlines()[1]
    assert "set for a chance of 5%" in repr(monitor)


@pytest.mark.parametrize(
    ("learning", "options", "message"),
    [
        (np.ones(30), {}, "does not vary"),
        (normal(30), {"horizon": 0}, "horizon"),
        (normal(30), {"horizon": 20_000}, "at most 20,000 together"),
        (normal(30), {"horizon": 5, "steps": 6}, "at most the horizon"),
        (normal(30), {"horizon": 5, "detector": "E"}, "detector"),
        (normal(30), {"horizon": 5, "statistic": "mean"}, "leave out horizon"),
        (normal(30), {"horizon": 5, "alpha": 0.001}, "at least 999"),
        (normal(30, 2), {"horizon": 1000}, "cannot reach a horizon"),
        (normal(30, 2), {"horizon": 5, "method": "simulation"}, "several columns"),
        (normal(30, 2), {"statistic": "mean"}, "one column"),
        (normal(30, 6), {}, "at most 5 columns"),
        (normal(30), {"steps": 2}, "give horizon"),
        (normal(30), {"detector": "T"}, "only detector"),
        (normal(30), {"statistic": "mean", "detector": "R", "gamma": 0.45}, "gamma"),
        (normal(30), {"n_resamples": "auto"}, "number of null paths"),
    ],
)
def test_refusals(learning, options, message):
    with pytest.raises(ValueError, match=message):
        start(learning, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gpu_npcp.NpcpWarning")
@pytest.mark.parametrize(
    ("make", "options", "bounds"),
    [
        (lambda seed: np.maximum(normal(120, seed=seed), 0), {"horizon": 60}, (0.025, 0.075)),
        (lambda seed: persistent(0.5, 120, seed), {"horizon": 60, "bandwidth": "auto"}, (0, 0.09)),
        (
            lambda seed: normal(120, seed=seed) + CYCLE[:120],
            {"horizon": 60, "season": 12},
            (0, 0.09),
        ),
        (lambda seed: normal(300, seed=seed), {"statistic": "mean"}, (0, 0.06)),
    ],
    ids=["half zeros", "persistent", "monthly", "open end"],
)
def test_false_alarms(make, options, bounds):
    runs = 250
    rate = np.mean([start(x[:60], **options).update(x[60:]) for x in map(make, range(runs))])
    assert at_least(rate, bounds[0], runs)
    assert at_most(rate, bounds[1], runs)


def test_the_figure_has_the_columns_that_changed_over_the_detector():
    x = pd.DataFrame(normal(200, 9) + 2 * normal(200, 1), MONTHS, list("abcdefghi"))
    x.iloc[110:, [7, 8]] -= 12
    monitor = start(x.iloc[:100], horizon=100, detector="S")
    assert len(monitor.plot()[0].child_axes) == 6
    assert monitor.update(x.iloc[100:])
    data, detector = monitor.plot(plt.subplots(2)[1])
    assert [each.get_ylabel() for each in data.child_axes][-2:] == ["h", "i"]
    lines = {line.get_label(): line.get_ydata() for line in detector.lines}
    assert_close(lines["detector"], monitor.path.detector, 0)
    assert_close(lines["threshold"], monitor.path.threshold, 0)
    assert str(monitor.alarm_label.date()) in data.get_title("left")
    plt.close("all")
