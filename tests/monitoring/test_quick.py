"""`Monitor(auto=True)`."""

import itertools
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats

import gpu_npcp as npcp
from gpu_npcp._maths.detectors import quick
from gpu_npcp._monitoring.quick import loops
from tests.helpers import ROOT, assert_close
from tests.monitoring.test_storage import INDEXES

ROWS = np.arange(600)
AFTER = ROWS >= 400
DAYS = pd.date_range("2001-01-01", periods=600)


def noise(*shape, rho=0.0, seed=0):
    white = np.random.default_rng(seed).normal(size=shape or 600)
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], white, axis=0)


def watched(x, learned=200, **options):
    rows = getattr(x, "iloc", x)
    monitor = npcp.Monitor(rows[:learned], auto=True, **options)
    monitor.update(rows[learned:])
    return monitor


def assert_alike(one, other):
    pd.testing.assert_frame_equal(one.alarms, other.alarms, rtol=1e-9)
    pd.testing.assert_frame_equal(one.path, other.path, rtol=1e-9, check_freq=False)


def test_the_detector_is_that_of_its_definition():
    """With no more than 32 learning rows, each of them is a cut."""
    x = noise(120) + 1.0 * (ROWS[:120] >= 105)
    cuts = np.sort(x[:30])
    places = cuts.searchsorted(x) + cuts.searchsorted(x, "right")
    shifts = np.outer([1, -1], [0.125, 0.25, 0.5, 1, 2])
    ranks = (np.arange(40_000) + 0.5) / 40_000
    by_rank = stats.norm.ppf([ranks, np.abs(2 * ranks - 1)])
    evidence = np.zeros((2, 2, 5))
    expected = []
    for t in range(31, 121):
        lows, highs = (stats.rankdata(places[:t], each) for each in ("min", "max"))
        spans = np.rint(np.array([lows - 1, highs]).T / t * len(ranks)).astype(int)
        scores = np.array([by_rank[:, low:high].mean(axis=1) for low, high in spans])
        gains = np.exp(np.multiply.outer(scores, shifts))
        costs = gains.mean(axis=0) if t <= 100 else np.exp(shifts**2 / 2)
        prior = 0.05 / ((t - 30 + 1000) * (1 + np.log1p((t - 30) / 1000)) ** 2)
        evidence = (evidence + prior) * gains[-1] / costs
        expected.append([max(np.log(evidence.mean() / prior), 0), -np.log(prior)])
    assert_close(watched(x, 30, bandwidth=1, season=None).path, expected, 1e-3)


def test_the_weights_of_all_dates_add_up_to_less_than_alpha():
    first = sum(quick.prior_of(row, 0.05, 0) for row in range(1, 100_001))
    rest = 0.05 / (1 + np.log1p(100))
    assert 0.0499 < first + rest < 0.05


def mixed():
    """It has all that the state must carry: a cycle, persistence, a covariate, gaps and types."""
    rng = np.random.default_rng(3)
    z = noise(seed=1)
    table = pd.DataFrame(
        {
            "flow": noise(rho=0.5) + 2 * (ROWS % 7 == 0) + z + 4 * AFTER,
            "wind": (350 + 20 * noise(seed=2) + 90 * (ROWS >= 560)) % 360,
            "state": pd.Categorical(rng.choice(["idle", "busy", "off"], 600)),
            "z": z,
        },
        DAYS,
    )
    table.iloc[250:270, 1] = np.nan
    table.iloc[[20, 300], 3] = np.nan
    return table.drop(DAYS[[30, 310, 311]])


MIXED = {"given": ["z"], "column_types": {"wind": "degrees"}, "restart": True}


@settings(max_examples=8)
@given(st.sets(st.integers(201, 596), max_size=6))
def test_rows_may_come_in_any_pieces_and_through_a_file(cuts):
    table = mixed()
    monitor = npcp.Monitor(table.iloc[:200], **MIXED)
    edges = [200, *sorted(cuts), len(table)]
    for start, stop in itertools.pairwise(edges):
        monitor.update(table.iloc[start:stop])
        monitor = pickle.loads(pickle.dumps(monitor))
    whole = watched(table, **MIXED)
    assert whole.alarms["kind"].tolist() == ["missing", "location", "location"]
    assert_alike(monitor, whole)
    assert repr(monitor) == repr(whole)


def test_numbers_one_by_one_give_the_same():
    x = noise(rho=0.4) + 3 * AFTER
    monitor = npcp.Monitor(x[:200], restart=True)
    rang = [monitor.update(each) for each in x[200:]]
    assert_alike(monitor, watched(x, restart=True))
    assert (201 + np.flatnonzero(rang)).tolist() == monitor.alarms["alarm"].tolist() != []


def test_python_runs_the_loops_as_numba_does():
    assert_alike(*(watched(mixed(), backend=each, **MIXED) for each in ("numpy", "numba")))


def test_without_numba_it_says_so_and_goes_on(monkeypatch):
    expected = watched(noise() + 3 * AFTER).alarm
    monitor = npcp.Monitor(noise()[:200], auto=True)
    monkeypatch.setitem(sys.modules, "gpu_npcp._backends.numba_cpu.quick_detector", None)
    monkeypatch.setattr(loops, "_compiled", loops._compiled.__wrapped__)
    with pytest.warns(npcp.BackendWarning, match="without Numba"):
        monitor.update((noise() + 3 * AFTER)[200:])
    assert monitor.alarm == expected


def test_only_the_order_of_independent_values_counts():
    x = noise() + AFTER
    assert watched(np.exp(x), bandwidth=1).path.equals(watched(x, bandwidth=1).path)


@pytest.mark.parametrize("quiet", [20, 5000])
@pytest.mark.parametrize(("shift", "scale", "most"), [(1, 1, 35), (10, 1, 5), (0, 2, 45)])
def test_the_delay_does_not_grow_with_the_quiet(quiet, shift, scale, most):
    split = 200 + quiet
    x = noise(400, split + 300, seed=quiet)
    x[:, split:] = x[:, split:] * scale + shift
    network = npcp.BatchMonitor(x[:, :200])
    network.update(x[:, 200:])
    assert 0 < np.median(np.nan_to_num(network.alarm, nan=np.inf)) - split <= most
    assert np.nanmedian(np.abs(network.change_point - split)) <= 4


@pytest.mark.parametrize(
    ("draw", "most"),
    [
        (lambda rng, shape: rng.standard_cauchy(shape), 0.06),
        (lambda rng, shape: rng.poisson(2, shape), 0.06),
        (lambda rng, shape: rng.random(shape) < 0.9, 0.06),
        (lambda rng, shape: noise(*shape[::-1], rho=0.5).T, 0.08),
    ],
)
def test_false_alarms_are_rare(draw, most):
    x = draw(np.random.default_rng(0), (500, 4200))
    network = npcp.BatchMonitor(x[:, :200])
    network.update(x[:, 200:])
    assert len(network.alarms) <= most * 500


def test_a_run_length_is_kept_and_not_wasted():
    monitor = watched(noise(60_000), run_length=300, restart=True)
    assert 300 < monitor.path["detector"].count() / len(monitor.alarms) < 1000


def test_a_staircase_is_told_step_by_step():
    steps = 200 + 150 * np.arange(1, 6)
    x = noise(1100) + 3 * steps.searchsorted(np.arange(1100), "right")
    monitor = npcp.Monitor(x[:200], restart=True)
    assert monitor.update(x[200:380])
    assert monitor.is_learning
    assert "learning again, and blind to changes for" in repr(monitor)
    assert not monitor.update(x[380:450])
    assert not monitor.is_learning
    monitor.update(x[450:])
    assert np.abs(monitor.alarms["change_point"] - steps).max() <= 2
    assert np.abs(monitor.alarms["size"] - 3).max() < 1.5
    assert monitor.alarm == monitor.alarms["alarm"].iloc[-1]


def test_a_plain_step_is_not_dated_by_the_high_values_before_it():
    x = noise() + 5 * AFTER
    x[397:400] = 2.4, 0.8, 1.1
    assert watched(x).change_point == 400


def test_without_restart_the_first_alarm_stands():
    monitor = watched(noise() + 3 * (ROWS >= 300) - 9 * (ROWS >= 500))
    assert (len(monitor.alarms), monitor.change_point, monitor.update(0.0)) == (1, 300, True)


def with_a_correlation():
    x = noise(600, 2)
    x[400:, 1] = 0.9 * x[400:, 0] + np.sqrt(0.19) * x[400:, 1]
    return x


def states():
    labels = np.random.default_rng(0).choice(["idle", "busy"], 600).astype(object)
    labels[400::2] = "broken"
    return labels


def below_a_limit():
    return np.array(["<1" if each < 1 else each for each in np.exp(noise() + 2 * AFTER)], object)


@pytest.mark.parametrize(
    ("x", "options", "kind", "words"),
    [
        (100 + noise() - 5 * AFTER, {}, "location", "(down "),
        (noise() * (1 + 3 * AFTER), {}, "spread", "spread up"),
        (noise() * ~AFTER, {}, "spread", "stuck at"),
        (noise(rho=0.6) * ~AFTER, {}, "spread", "stuck at"),
        (np.abs(noise()) * AFTER, {}, "location", "mean 0 to"),
        (with_a_correlation(), {}, "dependence", "the correlations of the columns rose"),
        (noise(600, 200) + 0.15 * AFTER[:, None], {}, "location", "many columns rose together"),
        ((345 + 9 * noise() + 40 * AFTER) % 360, {"column_types": "degrees"}, "location", "by +"),
        ((9 * noise() + 180 * AFTER) % 360, {"column_types": "degrees"}, "location", "turned"),
        (states(), {"column_types": "category"}, "location", "(a new category) 0% to"),
        (below_a_limit(), {}, "location", "(up "),
        (
            pd.DataFrame({"y": noise() + noise(seed=1) * (1 + 3 * AFTER), "z": noise(seed=1)}),
            {"given": ["z"]},
            "relation",
            "slope on z",
        ),
    ],
)
def test_what_changed_is_told_and_drawn(x, options, kind, words):
    monitor = watched(x, **options)
    assert monitor.alarm > 400
    assert abs(monitor.change_point - 400) <= 15
    assert monitor.kind == kind
    assert words in repr(monitor)
    assert len(monitor.effects) == len(monitor._state.rows.watched)
    assert monitor.plot()[0].get_title("left").startswith("Alarm at")


def test_the_columns_that_changed_are_named_among_a_thousand():
    x = noise(300, 1000)
    x[250:, [5, 17, 900]] += 3
    assert set(watched(x).changed_columns) == {5, 17, 900}
    with pytest.raises(ValueError, match="at most 1,000 columns"):
        npcp.Monitor(noise(20, 1001), auto=True)


def test_a_shift_of_a_few_columns_together_is_told_by_column():
    monitor = watched(noise(600, 2) + 3 * AFTER[:, None])
    assert set(monitor.changed_columns) == {0, 1}
    assert abs(monitor.alarms["size"][0] - 3) < 1.5


def test_no_rotation_or_renaming_matters():
    wind = (30 * noise() + 30 * AFTER).round()
    paths = [watched((wind + turn) % 360, column_types="degrees").path for turn in (0, 123)]
    assert_close(*paths, 1e-9)
    renamed = np.array([each.upper()[::-1] for each in states()], object)
    assert_close(
        *(watched(each, column_types="category").path for each in (states(), renamed)), 1e-9
    )


def test_a_lower_detection_limit_is_no_change_and_a_higher_one_is_pointed_out():
    values = np.exp(noise())
    limits = np.where(AFTER, 0.2, 1)
    cells = [
        f"<{limit}" if each < limit else each for each, limit in zip(values, limits, strict=True)
    ]
    monitor = watched(np.array(cells, object))
    assert monitor.path.equals(watched(np.where(values < 1, 0.5, values)).path)
    with pytest.warns(npcp.DataWarning, match="detection limit of 5"):
        monitor.update("<5")


@pytest.mark.parametrize(
    ("options", "harmless", "harmful"),
    [
        ({"alternative": "greater"}, -2, 2),
        ({"alternative": "less"}, 2, -2),
        ({"margin": 1.0}, 0.8, -2.5),
        ({"margin": 1.0, "alternative": "greater"}, -5, 2.5),
    ],
)
def test_only_the_changes_that_count_ring(options, harmless, harmful):
    assert watched(noise(3000) + harmless * (np.arange(3000) >= 400), **options).alarm is None
    assert 400 < watched(noise() + harmful * AFTER, **options).alarm < 450


def test_a_margin_is_measured_from_the_learning_rows_however_slow_the_drift():
    drift = np.maximum(np.arange(20_000) - 200, 0) / 10_000
    assert 1 < drift[watched(noise(20_000) + drift, margin=1.0).alarm] < 1.5


@pytest.mark.parametrize(
    ("frequency", "period", "cycles", "words"),
    [("MS", 12, 10, "yearly cycle, in 12"), ("D", 365.25, 4, "smooth"), (None, 10, 20, "10 rows")],
)
def test_a_cycle_is_found_and_hides_no_step(frequency, period, cycles, words):
    learned = int(period * cycles)
    rows = np.arange(3 * learned)
    x = pd.Series(
        8 * np.sin(2 * np.pi * rows / period) + noise(len(rows)) + 2 * (rows >= 2 * learned)
    )
    if frequency:
        x.index = pd.date_range("1950-01-01", periods=len(x), freq=frequency)
        x = x.drop(x.index[learned + 5 : learned + 9])  # absent rows must shift no season
    monitor = watched(x, learned)
    assert words in repr(monitor)
    assert 0 < monitor.alarm - 2 * learned + 4 * bool(frequency) < 30


def test_seasons_may_be_labelled():
    labels = np.where(ROWS % 5 < 2, "wet", "dry")
    x = noise() + 9 * (labels == "wet") + 2 * AFTER
    monitor = npcp.Monitor(x[:200], auto=True, season=labels[:200])
    with pytest.raises(ValueError, match="no row in the season icy"):
        monitor.update(1.0, season="icy")
    assert monitor.update(x[200:], season=labels[200:])
    assert abs(monitor.change_point - 400) < 5


@pytest.mark.parametrize("are_absent", [False, True])
def test_silence_rings_and_the_watch_goes_on(are_absent):
    x = pd.Series(noise() + 3 * AFTER, DAYS).mask((ROWS >= 250) & (ROWS < 285))
    x = x.dropna() if are_absent else x
    monitor = watched(x.loc[: DAYS[300]])
    assert (monitor.kind, monitor.label_before) == ("missing", DAYS[249])
    assert monitor.alarm_label == DAYS[285 if are_absent else 260]
    assert not monitor.update(x.loc[DAYS[301] : DAYS[350]])
    assert monitor.update(x.loc[DAYS[351] :])
    assert monitor.alarms["kind"].tolist() == ["missing", "location"]


def test_gaps_that_are_usual_do_not_ring():
    x = noise(5000)
    x[np.random.default_rng(1).random(5000) < 0.6] = np.nan
    assert watched(x).alarm is None


@pytest.mark.parametrize(
    ("x", "category", "words"),
    [
        (noise(200, 4, rho=0.95), npcp.DependenceWarning, "too short for the persistence"),
        (pd.Series(noise(rho=0.5), DAYS), npcp.SeasonWarning, "less than two years"),
        (noise(200) + ROWS[:200] / 50, npcp.TrendWarning, "has a trend"),
        (noise(200) + 1.2 * (ROWS[:200] >= 100), npcp.NpcpWarning, "learning sample"),
        (
            np.column_stack([noise(), np.where(ROWS < 5, 1.0, np.nan)]),
            npcp.DataWarning,
            "fewer than 10 values of 1",
        ),
    ],
)
def test_a_doubtful_learning_sample_is_pointed_out(x, category, words):
    with pytest.warns(category, match=words):
        monitor = npcp.Monitor(x, auto=True)
    assert "Caution: " in repr(monitor)


def test_other_options_overrule_auto():
    x = noise(rho=0.5) + 3 * np.sin(ROWS * np.pi / 2)
    assert "cycle of 4" in repr(npcp.Monitor(x, auto=True))
    assert "seasons" not in repr(npcp.Monitor(x, auto=True, season=None))
    assert "not allowed for" in repr(npcp.Monitor(x, auto=True, bandwidth=1))
    with pytest.raises(ValueError, match="row 600 has a missing value"):
        npcp.Monitor(x, auto=True, nan_policy="raise").update(np.nan)
    options = {"horizon": 20, "n_resamples": 99, "rng": 1}
    spelled = npcp.Monitor(x[:100], season="auto", bandwidth="auto", nan_policy="omit", **options)
    assert repr(npcp.Monitor(x[:100], auto=True, **options)) == repr(spelled)


@pytest.mark.parametrize(
    ("x", "options", "words"),
    [
        (noise(), {"restart": True, "horizon": 9}, "only the quick detector"),
        (noise(), {"run_length": 1}, "run_length"),
        (noise(), {"margin": -1}, "margin"),
        (noise(600, 2), {"alternative": "less"}, "one column"),
        (states(), {"column_types": "category", "margin": 1}, "categories have none"),
        (noise(6), {}, "at least 10 rows"),
    ],
)
def test_bad_options_are_refused(x, options, words):
    with pytest.raises(ValueError, match=words):
        npcp.Monitor(x, auto=True, **options)


def test_bad_rows_leave_it_as_it_was():
    x = pd.Series(noise(), DAYS)
    monitor = watched(x.iloc[:300])
    before = pickle.dumps(monitor)
    for rows in (x.iloc[299:310], x.iloc[300:].replace(x.iloc[500], np.inf), [[1, 2]], "wet"):
        with pytest.raises((ValueError, TypeError)):
            monitor.update(rows)
    assert pickle.dumps(monitor) == before


def test_an_interrupted_update_is_not_passed_over(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monitor = npcp.Monitor(noise(), auto=True)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(loops, "run", interrupt)
        monitor.update(1.0)
    for use in (lambda: monitor.update(1.0), lambda: pickle.dumps(monitor), monitor.__repr__):
        with pytest.raises(npcp.CheckpointError, match="interrupted"):
            use()


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_labels_come_back_as_they_were(index, tmp_path):
    x = pd.Series(noise(60) + 9 * (ROWS[:60] >= 45), index)
    watched(x.iloc[:44], 40).save(tmp_path / "state")
    loaded = npcp.Monitor.load(tmp_path / "state")
    assert loaded.update(x.iloc[44:])
    assert list(loaded.path.index) == list(index[40:])
    assert loaded.label_before == loaded.alarms["label_before"][0] == index[44]


def test_a_monitor_of_format_version_3_goes_on():
    """It had seen 300 rows."""
    monitor = npcp.Monitor.load(ROOT / "tests/data/monitors_3/mixed.json")
    monitor.update(mixed().iloc[300:])
    assert_alike(monitor, watched(mixed(), **MIXED))


def test_the_other_detectors_list_their_alarm_too():
    monitor = npcp.Monitor(noise()[:200])
    assert monitor.alarms.empty
    monitor.update((noise() + 3 * AFTER)[200:])
    (row,) = monitor.alarms.itertuples()
    assert (row.alarm, row.change_point, row.kind) == (
        monitor.alarm,
        monitor.change_point,
        monitor.kind,
    )
    assert row.size == monitor.effects["shift"][0]
