"""Monitors against the values that npcp gives, and against the definitions."""

import dataclasses
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_npcp as npcp
from gpu_npcp import _backends
from gpu_npcp._backends.base import PathPlan
from gpu_npcp._engine.observation import make_draws
from gpu_npcp._input.decisions import decide
from gpu_npcp._maths.detectors import closed_end, open_end
from gpu_npcp._maths.detectors.closed_end import DETECTORS, Learned, Weights, step_of_each
from gpu_npcp._monitoring.closed_end_walk import ClosedEndWalk
from gpu_npcp._monitoring.open_end_walk import OpenEndWalk, Scoring, critical_value
from gpu_npcp._progress import SILENT
from tests.helpers import ROOT, RTOL, assert_close, normal
from tests.monitoring import definitions

CASES = json.loads((ROOT / "tests/data/npcp_monitoring.json").read_text())["cases"]
pytestmark = pytest.mark.filterwarnings("ignore::gpu_npcp.NpcpWarning")


def cases(test, has="x"):
    chosen = [each for each in CASES if each["test"] == test and has in each]
    assert chosen
    return pytest.mark.parametrize("case", chosen, ids=lambda case: case["name"])


def first_above(case, path, threshold):
    above = np.flatnonzero(path > threshold)
    return case["m"] + 1 + above[0] if len(above) else None


@cases("closed_end")
def test_the_definitions_give_npcps_detectors(case):
    paths, splits = definitions.of_data(case["x"], case["m"], case["gamma"], case["delta"])
    for name, expected in case["detectors"].items():
        assert_close(paths[name], expected, 1e-9)
    assert splits == case.get("split", splits)


@pytest.mark.parametrize("detector", DETECTORS)
@cases("closed_end")
def test_closed_end_detectors(case, detector):
    """A monitor has no floor under its weights, so where npcp's binds it follows the definition."""
    x, m = np.array(case["x"]), case["m"]
    paths, splits = case["detectors"], case.get("split")
    if case["delta"] > 1e-4:
        paths, splits = definitions.of_data(x, m, case["gamma"])
    monitor = npcp.Monitor(x[:m], len(x) - m, detector=detector, gamma=case["gamma"], rng=0)
    monitor.update(x[m:])
    assert_close(monitor.path.detector, paths[detector], 1e-9)
    if splits and detector in "TSR":
        _, found = ClosedEndWalk(x[:m], len(x) - m, detector, case["gamma"]).follow(x, m)
        assert list(found) == splits["R" if detector == "R" else "S"]


@given(st.integers(0, 999), st.integers(1, 3), st.sampled_from([0, 0.1, 0.5]), st.booleans())
def test_closed_end_detectors_follow_the_definition(seed, d, gamma, tied):
    x, m = normal(75, d, seed=seed).round(0 if tied else 9), 4 + seed % 66
    paths, _ = definitions.of_data(x, m, gamma)
    for name in DETECTORS:
        assert_close(ClosedEndWalk(x[:m], 75 - m, name, gamma).follow(x, m)[0], paths[name], 1e-9)


def whole_paths(detector, m, new_rows, gamma, learning=None, bandwidth=1, **keywords):
    """Return the plan of null paths with a step for each row, whose maxima are then the paths."""
    options = decide({"bandwidth": bandwidth, "rng": 3, "dtype": "float64"} | keywords)
    return PathPlan(
        detector=DETECTORS[detector],
        learning=m,
        weights=Weights.of(DETECTORS[detector], m, new_rows, gamma),
        steps=step_of_each(new_rows, new_rows),
        learned=None if learning is None else Learned.of(learning, m),
        draws=make_draws(options, np.array([bandwidth])),
        n_resamples=options.n_resamples,
        dtype=options.asked.dtype,
    )


def null_paths(backend, plan):
    return _backends.availability(backend).backend.null_paths(plan, SILENT)


@pytest.mark.parametrize("detector", DETECTORS)
@cases("closed_end_thresholds", has="draws")
def test_thresholds_from_multipliers(case, detector, each_backend):
    x, m, draws = np.array(case["x"]), case["m"], np.array(case["draws"])
    shared = {"multipliers": draws, "bandwidth": case["bandwidth"], "window": case["window"]}
    shrunken = closed_end.shrunken_learning(m, len(x) - m)
    plan = whole_paths(detector, shrunken, m - shrunken, case["gamma"], x[:m], **shared)
    assert_close(null_paths(each_backend, plan).T[:5], case["paths"][detector], 1e-9)
    monitor = npcp.Monitor(
        x[:m],
        horizon=len(x) - m,
        alpha=case["alpha"],
        detector=detector,
        gamma=case["gamma"],
        steps=case["steps"],
        backend=each_backend,
        dtype="float64",
        **shared,
    )
    assert monitor.update(x[m:])
    assert_close(monitor.path.threshold, case["thresholds"][detector], 1e-9)
    assert_close(monitor.path.detector, case["detectors"][detector], 1e-9)
    assert monitor.alarm == case["alarm"][detector]


@pytest.mark.parametrize("detector", DETECTORS)
@cases("closed_end_thresholds", has="ranks")
def test_thresholds_from_simulation(case, detector, monkeypatch):
    """Only the NumPy backend can be handed npcp's ranks. The next test ties the others to it."""
    x, m, ranks = np.array(case["x"]), case["m"], np.array(case["ranks"], np.int32).T
    monkeypatch.setattr("gpu_npcp._backends.numpy_paths.draw", lambda *given: ranks[:, given[2]])
    plan = whole_paths(detector, m, len(x) - m, case["gamma"], n_resamples=ranks.shape[1])
    assert_close(null_paths("numpy", plan).T[:5], case["paths"][detector], 1e-9)
    monitor = npcp.Monitor(
        x[:m],
        horizon=len(x) - m,
        alpha=case["alpha"],
        detector=detector,
        gamma=case["gamma"],
        steps=case["steps"],
        n_resamples=ranks.shape[1],
        backend="numpy",
        dtype="float64",
    )
    assert monitor.update(x[m:])
    assert_close(monitor.path.threshold, case["thresholds"][detector], 1e-9)
    assert monitor.alarm == case["alarm"][detector]


@pytest.mark.parametrize("dtype", RTOL)
@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("columns", [0, 1, 2], ids=["ranks", "tied column", "two columns"])
def test_null_paths_follow_the_definition(each_backend, columns, detector, dtype):
    m, new_rows, n = 14, 23, 37
    learning = normal(n, columns).round(1) if columns else None
    plan = whole_paths(
        detector, m, new_rows, 0.3, learning, max(columns, 1), n_resamples=70, dtype=dtype
    )
    numpy = _backends.availability("numpy").backend
    drawn = numpy.draw(plan.draws, 0, slice(0, 70), n, plan.drawn_type).T
    if columns:
        expected = [definitions.of_multipliers(learning, xi, m, 0.3)[detector] for xi in drawn]
    else:
        expected = [definitions.of_data(ranks, m, 0.3)[0][detector] for ranks in drawn]
    assert_close(null_paths(each_backend, plan).T, expected, RTOL[dtype])
    in_steps = dataclasses.replace(plan, steps=step_of_each(new_rows, 3))
    maxima = np.maximum.reduceat(expected, [0, 8, 16], axis=1)
    assert_close(null_paths(each_backend, in_steps).T, maxima, RTOL[dtype])


@pytest.mark.parametrize("detector", open_end.DETECTORS)
@cases("open_end_mean")
def test_open_end_detectors_of_the_mean(case, detector):
    x, m = np.array(case["x"]), case["m"]
    keywords = {name: case[name] for name in ("gamma", "bandwidth", "window")}
    monitor = npcp.Monitor(x[:m], statistic="mean", detector=detector, **keywords)
    monitor.update(x[m:])
    other_eta = (open_end.ETA - case["eta"]) if detector in "RST" else 0
    path = monitor.path.detector.to_numpy() * (np.arange(m + 1, len(x) + 1) / m) ** other_eta
    assert_close(path, case["detectors"][detector], 1e-9)
    assert first_above(case, path, case["critical_value"][detector]) == case["alarm"][detector]
    splits = monitor._state.start_walk().follow(x, m)[1]
    assert list(splits) == case["split"]["E" if detector == "E" else "R"]


@cases("open_end_distribution")
def test_the_open_end_detector_of_the_distribution(case):
    x, m = np.array(case["x"]), case["m"]
    points = open_end.evaluation_points(x[:m], case["r"])
    assert_close(points, case["points"], 1e-5)  # which npcp's output gives to six places
    mixing = np.linalg.cholesky(np.linalg.inv(case["covariance"]))
    scoring = Scoring(np.array(case["points"]), np.zeros(len(points)), mixing)
    path, splits = OpenEndWalk(m, scoring, "R", 0).follow(x, m)
    assert_close(path, case["detectors"]["R"], 1e-9)
    assert list(splits) == case["split"]["R"]
    assert first_above(case, path, case["critical_value"]["R"]) == case["alarm"]["R"]


@pytest.mark.parametrize(
    ("detector", "gamma", "points", "of_npcp"),
    [
        ("T", 0, 1, 1.121),
        ("T", 0.45, 1, 1.164),
        ("S", 0, 1, 1.007),
        ("R", 0, 1, 1.956),
        ("E", 0, 1, 2.498),
        ("Q", 0, 1, 2.237),
        ("R", 0, 2, 1.511),
        ("R", 0, 5, 1.141),
        ("R", 0, 10, 0.946),
    ],
)
def test_simulated_critical_values_are_near_npcps(detector, gamma, points, of_npcp):
    """npcp's stand for an endless record, and ours for one of 1,000 learning samples."""
    assert critical_value(detector, gamma, points, 0.05) == pytest.approx(of_npcp, rel=0.04)


@pytest.mark.parametrize("alpha", [0.5, 0.1, 0.05, 0.01])
def test_the_critical_values_of_q_are_those_of_a_brownian_motion(alpha):
    odd, value = np.arange(1, 99, 2), critical_value("Q", 0, 1, alpha)
    stays_within = 4 / np.pi * (-1) ** (odd // 2) / odd @ np.exp(-((np.pi * odd / value) ** 2) / 8)
    assert 1 - stays_within == pytest.approx(alpha, rel=0.15)
