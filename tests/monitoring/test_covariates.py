"""Monitors given covariates."""

import json

import numpy as np
import pandas as pd
import pytest

import gpu_npcp as npcp
from tests.helpers import ROOT, assert_close, at_most, normal
from tests.monitoring.test_monitor import KINDS, MONTHS, start

RAIN = pd.Series(normal(200, seed=1) + np.linspace(0, 4, 200), MONTHS, name="rain")
STEADY = (2 * RAIN + normal(200)).rename("flow")
FLOW = STEADY + 4 * (np.arange(200) >= 140)
TABLE = pd.concat([FLOW, RAIN], axis=1)


@pytest.mark.filterwarnings("ignore:with multipliers")
@pytest.mark.parametrize("kind", KINDS)
def test_the_path_does_not_depend_on_how_the_rows_come_or_on_being_saved(kind, tmp_path):
    whole = start(TABLE.iloc[:120], given="rain", **KINDS[kind])
    assert whole.update(TABLE.iloc[120:])
    assert whole.alarm > 140
    pieces = start(FLOW.iloc[:120], given=RAIN, **KINDS[kind])
    for begin, end in ((120, 121), (121, 150), (150, 200)):
        pieces.update(FLOW.iloc[begin:end], given=RAIN[::-1])
        pieces.save(tmp_path / "state")
        pieces = npcp.Monitor.load(tmp_path / "state")
    assert pieces.path.equals(whole.path)
    assert repr(pieces) == repr(whole)


@pytest.mark.filterwarnings("ignore:the learning sample")
def test_a_covariate_that_leaves_its_old_range_rings_no_alarm():
    def rings(seed, **given):
        flow = 2 * RAIN + normal(200, seed=seed + 10)
        return start(flow.iloc[:100], horizon=100, **given).update(flow.iloc[100:], **given)

    with pytest.warns(npcp.NpcpWarning, match="the learning sample"):
        assert rings(0)
    assert at_most(np.mean([rings(seed, given=RAIN) for seed in range(60)]), 0.07, 60)


def test_an_alarm_gives_the_coefficients():
    rain = RAIN - np.linspace(0, 4, 200)
    flow = rain * np.where(np.arange(200) < 100, 1, 9) + normal(200) / 2
    monitor = start(flow.iloc[:100], given=rain, horizon=100)
    assert monitor.update(flow.iloc[100:], given=rain)
    assert monitor.relation.loc["rain"].tolist() == pytest.approx([1, 9], abs=0.5)


def test_new_rows_without_their_covariates_are_refused_and_nothing_is_lost():
    monitor = start(FLOW.iloc[:120], given=RAIN)
    with pytest.raises(ValueError, match="given"):
        monitor.update(FLOW.iloc[120:125])
    with pytest.raises(ValueError, match="given"):
        monitor.update(FLOW.iloc[120:125], given=RAIN.iloc[:123])
    with pytest.raises(ValueError, match="given"):
        start(normal(120)).update(FLOW.iloc[120:125], given=RAIN)
    assert monitor.path.empty


def test_only_a_monitor_with_covariates_needs_format_version_2(tmp_path):
    for version, given in ((1, None), (2, RAIN.iloc[:120])):
        start(normal(120), given=given).save(tmp_path / "state")
        assert json.loads((tmp_path / "state").read_text())["version"] == version


def test_a_monitor_of_format_version_2_goes_on():
    """It had seen 135 rows of the table. What it went on to find is recorded beside it."""
    folder = ROOT / "tests/data/monitors_2"
    monitor = npcp.Monitor.load(folder / "given.json")
    expected = json.loads((folder / "expected.json").read_text())
    assert monitor.update(TABLE.iloc[135:])
    assert [monitor.alarm, monitor.change_point] == expected["alarm"]
    assert_close(monitor.path.iloc[[0, -1]], expected["ends of the path"], 1e-9)
