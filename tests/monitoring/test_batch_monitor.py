"""`BatchMonitor`."""

import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import gpu_npcp as npcp
from gpu_npcp._monitoring.quick import archive, many_series
from tests.helpers import ROOT, assert_close
from tests.monitoring.test_quick import AFTER, DAYS, ROWS, noise, states, watched

SAVED = ROOT / "tests/data/batch_monitor_1.npz"


def gauges():
    x = np.column_stack([noise(rho=0.5 * (each % 2), seed=each) for each in range(6)])
    x[400:, :2] += 4
    x[450:, 2] *= 4
    x[500:, 3] = np.nan
    x[np.random.default_rng(0).random(x.shape) < 0.1] = np.nan
    return pd.DataFrame(x, DAYS, list("abcdef"))


def grid():
    values = noise(240, 4, 5) + 3 * np.sin(ROWS[:240] * np.pi / 6)[:, None, None]
    values[180:, 1, 2] -= 4
    values[:, 0] = np.nan
    months = pd.date_range("2000-01-01", periods=240, freq="MS")
    coordinates = {"time": months, "lat": [0.0, 1, 2, 3], "lon": list("vwxyz")}
    return xr.DataArray(values, coordinates).assign_coords(height=2.0)


def network(x, **options):
    monitor = npcp.BatchMonitor(x.iloc[:200], **options)
    monitor.update(x.iloc[200:])
    return monitor


@pytest.mark.parametrize("options", [{}, {"restart": True}, {"margin": 1.0}, {"season": 7}])
def test_each_series_is_watched_as_it_would_be_alone(options):
    alarms = network(gauges(), **options).alarms
    assert {"a", "b", "d"} <= set(alarms.index)
    for name, x in gauges().items():
        alone = watched(x, **options).alarms.drop(columns="columns")
        own = alarms[alarms.index == name].reset_index(drop=True)
        pd.testing.assert_frame_equal(own, alone, check_dtype=False)


def test_the_table_has_a_row_for_each_series():
    monitor = network(gauges())
    table = monitor.to_frame()
    assert table["state"].tolist() == ["rung", "rung", "rung", "silent", "watching", "watching"]
    assert table["kind"].tolist() == ["location", "location", "spread", "missing", "", ""]
    assert (
        monitor.label_before["a"]
        == table["label_before"]["a"]
        == DAYS[int(monitor.change_point["a"]) - 1]
    )
    assert abs(monitor.size["a"] - 4) < 1.5
    assert "Alarm in 4 of 6 series" in repr(monitor)
    assert [each.get_text() for each in monitor.plot().get_yticklabels()] == list("abcd")


@pytest.mark.parametrize(
    "as_row",
    [
        lambda x, k: x.iloc[k],
        lambda x, k: x.iloc[k : k + 1, ::-1],
        lambda x, k: x.iloc[k : k + 1].dropna(axis=1),
        lambda x, k: x.iloc[k].to_dict(),
        lambda x, k: x.to_numpy()[k],
        lambda x, k: x.to_numpy()[k : k + 1],
    ],
)
def test_a_row_may_come_in_many_forms(as_row):
    x = gauges().iloc[:420]
    monitor = network(x.iloc[:395])
    for k in range(395, 420):
        monitor.update(as_row(x, k))
    pd.testing.assert_frame_equal(monitor.to_frame(), network(x).to_frame())


@pytest.mark.parametrize(
    ("shape", "dim", "axis"), [((6, 600), "time", 1), ((600, 2, 3), 0, 0), ((3, 600, 2), "time", 1)]
)
def test_arrays_keep_their_shape(shape, dim, axis):
    x = np.random.default_rng(0).normal(size=shape)
    by_time = np.moveaxis(x, axis, 0)
    by_time[400:, 1] += 5
    monitor = npcp.BatchMonitor(x.take(range(200), axis), dim=dim)
    monitor.update(by_time[200])
    monitor.update(x.take(range(201, 600), axis))
    assert monitor.alarm.shape == ((2, 3) if dim == 0 else shape[:1])
    assert (monitor.change_point[1] == 400).all()
    with pytest.raises(ValueError, match="arranged as the learning sample"):
        monitor.update(np.ones(7))


def test_a_grid_gives_maps(tmp_path):
    x = grid()
    monitor = npcp.BatchMonitor(x[:120], alpha_for="all")
    monitor.update(x[120])
    monitor.save(tmp_path / "state")
    monitor = npcp.BatchMonitor.load(tmp_path / "state")
    monitor.update(x[121:, ::-1].transpose("lon", "time", "lat"))
    assert monitor.alarms.index.tolist() == [(1, "x")]
    assert monitor.label_before.sel(lat=1, lon="x") == x.time[179]
    assert (monitor.state.sel(lat=0) == "not watched").all()
    assert monitor.alarm.coords.equals(x[0].drop_vars("time").coords)
    assert "yearly cycle" in repr(monitor)
    assert monitor.plot().get_ylabel() == "lat"
    with pytest.raises(ValueError, match="every cell"):
        monitor.update(x[-1:, 1:])


def test_the_variables_of_a_dataset_are_columns():
    x = xr.Dataset(
        {"u": grid(), "v": grid().copy(data=noise(240, 4, 5, seed=1)).where(grid().notnull())}
    )
    monitor = npcp.BatchMonitor(x.isel(time=slice(120)), alpha_for="all")
    monitor.update(x[["v", "u"]].isel(time=slice(120, None)))
    assert monitor.alarms.index.tolist() == [(1, "x")]
    assert "u: level" in repr(monitor)


def test_alpha_may_be_for_all():
    x = noise(1000, 1200)
    monitors = [npcp.BatchMonitor(x[:, :200], 0.3, alpha_for=each) for each in ("each", "all")]
    for monitor in monitors:
        monitor.update(x[:, 200:])
    for_each, for_all = monitors
    assert 10 < len(for_each.alarms) < 300
    assert len(for_all.alarms) <= 1
    assert_close(
        for_all.to_frame()["threshold"] - for_each.to_frame()["threshold"],
        np.full(1000, np.log(1000)),
        1e-9,
    )
    assert "up to about 300 may ring" in repr(for_each)
    assert "for all the series together" in repr(for_all)


@pytest.mark.parametrize("is_shared", [True, False])
def test_covariates_explain_what_would_ring(is_shared):
    z = pd.DataFrame(noise(600, 3, seed=9) + 3 * AFTER[:, None], DAYS, list("abc"))
    z = z["a"].rename("z") if is_shared else z
    x = pd.DataFrame(noise(600, 3), DAYS, list("abc")).add(2 * z, axis=0)
    x.iloc[500:, 2] += 4
    monitor = npcp.BatchMonitor(x.iloc[:200], given=z.iloc[:200])
    with pytest.raises(ValueError, match="needs given"):
        monitor.update(x.iloc[200:])
    monitor.update(x.iloc[200:201], given=z.iloc[200:201])
    monitor.update(x.iloc[201:], given=z.iloc[201:])
    assert monitor.alarms["change_point"].to_dict() == {"c": 500}


def test_series_may_be_of_any_kind():
    x = pd.DataFrame(
        {"state": pd.Categorical(states()), "wind": (9 * noise()) % 360, "t": noise(seed=1)}
    )
    monitor = npcp.BatchMonitor(x.iloc[:200], column_types={"wind": "degrees"})
    monitor.update(x.iloc[200:, ::-1])
    assert monitor.alarms.index.tolist() == ["state"]


def test_what_cannot_be_watched_is_pointed_out():
    x = gauges()
    x.iloc[:200, 5] = np.nan
    monitor = npcp.BatchMonitor(x.iloc[:200])
    with pytest.warns(npcp.DataWarning, match="new values could not be watched"):
        monitor.update(x.iloc[200:210])
    with pytest.warns(npcp.DataWarning, match="'new'.* cannot be watched"):
        monitor.update(x.iloc[210:220, :5].assign(new=1.0))


def test_a_trend_in_the_learning_rows_is_pointed_out():
    with pytest.warns(npcp.TrendWarning, match="has a trend"):
        npcp.BatchMonitor(noise(50, 600) + ROWS / 600)


def test_memory_does_not_grow_with_the_rows(monkeypatch):
    monkeypatch.setattr(many_series, "_ALARMS_KEPT", 1)
    x = noise(20, 8200)
    monitor = npcp.BatchMonitor(x[:, :200], run_length=20, restart=True)
    sizes = []
    for start in (200, 4200):
        monitor.update(x[:, start : start + 4000])
        sizes.append(len(pickle.dumps(monitor)))
    assert sizes[1] <= sizes[0] + 10
    assert len(monitor.alarms) == 8 * 20 < monitor.to_frame()["n_alarms"].sum()


def test_a_monitor_of_format_version_1_goes_on():
    """It had seen 410 rows."""
    monitor = npcp.BatchMonitor.load(SAVED)
    monitor.update(gauges().iloc[410:])
    pd.testing.assert_frame_equal(monitor.to_frame(), network(gauges(), restart=True).to_frame())


@given(st.integers(0, 10**6), st.booleans())
def test_a_damaged_file_is_refused_or_is_read_whole(place, is_cut):
    content = SAVED.read_bytes()
    at = place % len(content)
    damaged = content[:at] + (b"" if is_cut else bytes([content[at] ^ 0x10]) + content[at + 1 :])
    monitor = npcp.BatchMonitor.__new__(npcp.BatchMonitor)
    try:
        monitor.__setstate__(damaged)
    except npcp.CheckpointError:
        return
    assert pickle.dumps(monitor) == pickle.dumps(npcp.BatchMonitor.load(SAVED))


def test_a_later_format_asks_for_an_upgrade(monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        patch.setattr(archive, "VERSION", 2)
        network(gauges()).save(tmp_path / "state")
    assert zipfile.is_zipfile(tmp_path / "state")
    with pytest.raises(npcp.CheckpointError, match="version 2; upgrade"):
        npcp.BatchMonitor.load(tmp_path / "state")
