import json
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client

import gpu_npcp as npcp
from gpu_npcp import _cli
from gpu_npcp._input.many_series import grid_pieces
from tests.helpers import ROOT, normal

LONG = ROOT / "tests/data/cases/long_stations.csv"


def grid(calendar="standard"):
    times = xr.date_range("1991", periods=72, freq="MS", calendar=calendar)
    values = normal(72, 4, 5) + 4 * np.sin(np.arange(72) * np.pi / 6)[:, None, None]
    values[36:, 0, :2] += 4
    values[:, 3, 4] = values[:9, 2, 2] = np.nan
    coordinates = {"time": times, "lat": [10.0, 20, 30, 40], "lon": np.arange(5.0)}
    array = xr.DataArray(values, coordinates, name="tas")
    array["lat"].attrs["units"] = "degrees_north"
    return array.assign_coords(height=(("lat", "lon"), normal(4, 5)))


@pytest.mark.parametrize("flag", ["--group station", ""])
def test_a_result_for_each_station(run, flag):
    printed = run(f"batch {LONG} {flag} --out r.csv --plot r.png --seed 1")
    found = pd.read_csv("r.csv", index_col="series")
    assert found["direction"].to_dict() == {"A": "up", "B": "down"}
    assert found["label_before"].tolist() == [2003, 2003]
    assert (found["adjusted_pvalue"] < 0.05).all()
    assert printed.startswith("2 of 2 series changed")
    assert "2003" in printed
    assert "--group station" in run(f"test {LONG}", expect=2)


def test_names_stay_text(run):
    names = ["=1+1", "@x", "-a", "-3", "+b", "plain"]
    pd.DataFrame(normal(30, 6), columns=names).to_csv("in.csv", index=False)
    rows = json.loads(run("batch in.csv --out r.csv --json"))["series"]
    assert [row["series"] for row in rows] == names
    assert pd.read_csv("r.csv")["series"].tolist() == ["'=1+1", "'@x", "'-a", "-3", "'+b", "plain"]
    run("batch in.csv --out r.nc")
    assert xr.load_dataset("r.nc")["series"].values.tolist() == names


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_a_grid_keeps_its_coordinates(run, calendar):
    (array := grid(calendar)).to_netcdf("in.nc")
    printed = run("batch in.nc --season auto --trend linear --seed 1 --out r.nc --plot map.png")
    found = xr.load_dataset("r.nc")
    options = {"season": "auto", "trend": "linear", "n_resamples": "auto", "nan_policy": "omit"}
    with pytest.warns(npcp.DataWarning, match="1 of 20 series"):
        expected = npcp.batch_test(array, rng=1, **options)
    xr.testing.assert_identical(found["adjusted_pvalue"], expected.adjusted_pvalue)
    assert found["changed"].values[0, :2].all()
    assert str(found["label_before"].values[0, 0]).startswith("1993-12-01")
    assert "1993-12-01" in printed


def test_pieces_and_a_cluster_change_nothing(run, monkeypatch):
    grid().expand_dims(level=2).to_netcdf("in.nc")
    command = "batch in.nc --season 12 --seed 1 --out"
    run(f"{command} whole.csv")
    whole = pd.read_csv("whole.csv")
    assert list(whole)[:4] == ["level", "lat", "lon", "height"]
    for size in (72 * 3, 72 * 11):
        monkeypatch.setattr(grid_pieces, "VALUES_A_PIECE", size)
        run(f"{command} pieces.csv")
        pd.testing.assert_frame_equal(pd.read_csv("pieces.csv"), whole)
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, threads_per_worker=1, processes=False, **local) as client:
        run(f"{command} dask.csv --scheduler {client.scheduler.address}")
        x = normal(9, 30, 2)
        spread = npcp.batch_test(x, client=client, n_resamples=199, rng=1)
    pd.testing.assert_frame_equal(pd.read_csv("dask.csv"), whole)
    assert spread.to_frame().equals(npcp.batch_test(x, n_resamples=199, rng=1).to_frame())


@pytest.mark.filterwarnings("ignore::gpu_npcp.DataWarning")
def test_a_large_data_array_is_tested_in_pieces(monkeypatch):
    options = {"n_resamples": "auto", "nan_policy": "omit", "rng": 1}
    whole = npcp.batch_test(grid(), **options)
    monkeypatch.setattr(grid_pieces, "VALUES_A_PIECE", 72 * 7)
    cut = npcp.batch_test(grid().chunk(lat=1), **options)
    assert cut.to_frame().equals(whole.to_frame())
    assert repr(cut) == repr(whole)


def test_annual_maxima_of_a_grid(run):
    array = grid("noleap").fillna(-999)
    array.astype("float32").to_netcdf("in.nc")
    rows = json.loads(run("batch in.nc --aggregate max --missing=-999 --seed 1 --json"))["series"]
    assert [rows[at]["n"] for at in (0, 12, 19)] == [6, 5, 0]
    assert rows[0]["label_before"] == 1993
    printed = run("batch in.nc --aggregate mean --year-starts 10 --missing=-999")
    assert "the mean of each year from October" in printed


def test_the_cases_of_many_series(run):
    def series(name, flags=""):
        printed = run(f"batch {LONG.parent / name} {flags} --seed 1 --json")
        return json.loads(printed)["series"]

    assert [row["changed"] for row in series("released/station_counts.csv")].count(True) == 1
    names = [row["series"] for row in series("reading/hash_names.csv", "--group station")]
    assert names == ["#1", "#2", "A", "B"]
    assert [row["n"] for row in series("netcdf/indexed_ragged.nc", "--variable q")] == [30, 30]
    assert [row["station_name"] for row in series("netcdf/named_stations.nc")][1] == "Koeln"
    assert len(series("netcdf/in_a_group.nc")) == 12
    assert [row["n"] for row in series("netcdf/valid_range.nc")] == [48]
    run(f"batch {LONG.parent}/netcdf/season_dimension.nc --out r.nc")
    saved = xr.load_dataset("r.nc")
    assert (saved["season"].values[0], saved["season_"].values[0]) == ("DJF", 0)


def test_a_code_in_a_grid_gets_a_notice(run, capsys, monkeypatch):
    monkeypatch.setattr(grid_pieces, "VALUES_A_PIECE", 72)
    grid().fillna(-99.9).astype("float32").to_netcdf("in.nc")
    assert _cli.run(["batch", "in.nc"]) == 0
    assert "has -99.9 (81 in all)" in capsys.readouterr().err
    assert _cli.run(["batch", "in.nc", "--missing=-99.9"]) == 0
    assert "looks like a code" not in capsys.readouterr().err


def own_times(stations, rows):
    rng = np.random.default_rng(0)
    seconds = np.sort(rng.integers(10**9, size=(stations, rows)), axis=1).ravel()
    names = np.repeat([f"S{at}" for at in range(stations)], rows)
    values = rng.normal(size=(stations, rows)) + 3 * (np.arange(rows) > 7)
    columns = {"station": names, "time": pd.to_datetime(seconds, unit="s"), "x": values.ravel()}
    return pd.DataFrame(columns)


@pytest.mark.parametrize("flags", ["", "--statistic gini", "--trend linear"])
def test_stations_with_their_own_times_get_the_results_of_a_table(run, flags, monkeypatch):
    long = own_times(7, 16).drop(index=[3, 40, 41])
    long.to_csv("long.csv", index=False)
    run(f"batch long.csv --group station --seed 1 {flags} --out r.csv")
    found = pd.read_csv("r.csv")
    options = dict(zip(flags.replace("--", "").split()[::2], flags.split()[1::2], strict=True))
    with warnings.catch_warnings(action="ignore"):
        wide = npcp.read_series("long.csv", group="station")
        expected = npcp.batch_test(wide, n_resamples="auto", nan_policy="omit", rng=1, **options)
    for name in ("pvalue", "change_point", "n"):
        assert found[name].tolist() == pytest.approx(getattr(expected, name).tolist())
    monkeypatch.setattr(grid_pieces, "VALUES_A_PIECE", 40)
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, threads_per_worker=1, processes=False, **local) as client:
        address = client.scheduler.address
        run(f"batch long.csv --group station --seed 1 {flags} --out d.csv --scheduler {address}")
    pd.testing.assert_frame_equal(pd.read_csv("d.csv"), found)


def test_their_memory_follows_the_rows(run):
    own_times(1500, 16).to_csv("long.csv", index=False)
    run(f"batch {LONG} --n-resamples 19")  # so that nothing is imported while memory is traced
    tracemalloc.start()
    try:
        printed = run("batch long.csv --group station --n-resamples 19")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert "of 1,500 series" in printed
    assert peak < 288e6 / 2  # which one table of all the times would take
