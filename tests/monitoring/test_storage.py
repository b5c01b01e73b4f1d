"""Saved monitors."""

import datetime
import json
import pickle

import cftime
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_npcp as npcp
from gpu_npcp._monitoring import storage
from tests.helpers import ROOT, assert_close, normal
from tests.monitoring.test_monitor import KINDS, start, table

N = 60
INDEXES = {
    "none": pd.RangeIndex(N),
    "years": pd.Index(range(1950, 1950 + N), name="year"),
    "decimal years": pd.Index(1950 + np.arange(N) / 7),
    "a zone": pd.date_range("2020-03-28", periods=N, freq="h", tz="Europe/Paris"),
    "an offset": pd.date_range("2020-03-28T00:00+05:30", periods=N),
    "periods": pd.period_range("1990Q1", periods=N, freq="Q"),
    "durations": pd.timedelta_range("0s", periods=N, freq="10min"),
    "dates": pd.Index([datetime.date(1900 + each, 1, 1) for each in range(N)]),
    "360 days": pd.Index([cftime.Datetime360Day(2000 + each, 2, 30) for each in range(N)]),
    "text": pd.Index([f"run {each}" for each in range(N)]),
    "levels": pd.MultiIndex.from_product(
        [range(2000, 2005), range(1, 13)], names=["year", "month"]
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_loaded_monitor_goes_on_as_it_would_have(kind, tmp_path):
    x = table(3).level
    monitor = start(x.iloc[:120], **KINDS[kind])
    monitor.update(x.iloc[120:135])
    monitor.save(tmp_path / "state")
    copies = [npcp.Monitor.load(tmp_path / "state"), pickle.loads(pickle.dumps(monitor))]
    for each in (monitor, *copies):
        assert each.update(x.iloc[135:])
    for each in copies:
        assert each.path.equals(monitor.path)
        assert repr(each) == repr(monitor)
    assert [each.name for each in tmp_path.iterdir()] == ["state"]


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_labels_come_back_as_they_were(index, tmp_path):
    x = pd.Series(normal(N), index)
    monitor = start(x.iloc[:40])
    monitor.update(x.iloc[40:50])
    monitor.save(tmp_path / "state")
    loaded = npcp.Monitor.load(tmp_path / "state")
    loaded.update(x.iloc[50:])
    assert list(loaded.path.index) == list(index[40:])
    assert loaded.path.index.names == index.names


SAVED = ROOT / "tests/data/monitors_1"


@pytest.mark.parametrize("name", ["closed", "open", "mean"])
def test_monitors_of_format_version_1_go_on(name):
    """Each had seen 135 rows of the table. What it went on to find is recorded beside it."""
    monitor = npcp.Monitor.load(SAVED / f"{name}.json")
    expected = json.loads((SAVED / "expected.json").read_text())[name]
    assert monitor.update(table(3)[list(monitor._state.rows.columns)].iloc[135:])
    assert [monitor.alarm, monitor.change_point] == expected["alarm"]
    assert_close(monitor.path.iloc[[0, -1]], expected["ends of the path"], 1e-9)


@given(st.integers(0, 10**6), st.booleans())
def test_a_damaged_file_is_refused(place, is_cut):
    text = (SAVED / "mean.json").read_text().strip()
    digits = [at for at, each in enumerate(text) if each in "12345678" and text[at - 1] == "."]
    at = digits[place % len(digits)]
    damaged = text[:at] if is_cut else f"{text[:at]}{int(text[at]) + 1}{text[at + 1 :]}"
    with pytest.raises(npcp.CheckpointError, match="damaged"):
        storage.from_text(damaged, "it")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not a saved monitor"),
        (b"[1]", "not a saved monitor"),
        (pickle.dumps(np.ones(3)), "not a saved monitor"),
        (b'{"format": "gpu_npcp monitor", "version": 4}', "upgrade"),
    ],
)
def test_other_files_are_refused(content, message, tmp_path):
    (tmp_path / "state").write_bytes(content)
    with pytest.raises(npcp.CheckpointError, match=message):
        npcp.Monitor.load(tmp_path / "state")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    monitor, path = start(normal(40)), tmp_path / "state"
    monitor.save(path)
    monitor.update(0.5)
    monkeypatch.setattr("os.fsync", lambda _: (_ for _ in ()).throw(OSError("disk full")))
    with pytest.raises(OSError, match="disk full"):
        monitor.save(path)
    assert npcp.Monitor.load(path).path.empty
