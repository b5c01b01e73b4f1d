import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client

import gpu_npcp as npcp
from gpu_npcp._input import pieces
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
        monkeypatch.setattr(pieces, "VALUES_A_PIECE", size)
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
    monkeypatch.setattr(pieces, "VALUES_A_PIECE", 72 * 7)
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
