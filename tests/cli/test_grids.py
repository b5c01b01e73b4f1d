"""Grids on disk: how often they are read, several files as one, and cells that cannot be tested."""

import errno
import pickle
import shutil
from collections import namedtuple
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpu_npcp as npcp
from gpu_npcp import _cli
from gpu_npcp._files.reading.netcdf import values
from gpu_npcp._input.many_series import grid_copy, grid_pieces
from gpu_npcp._procedures.batches.batch_test import grid_in_pieces, open_job
from tests.cli.test_batch import grid, own_times
from tests.helpers import normal

COMPRESSED = {"zlib": True, "chunksizes": (1, 4, 5)}
FEW = "--n-resamples 99 --seed 1"


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(grid_pieces, "VALUES_A_PIECE", 72 * 3)
    monkeypatch.setattr(grid_copy, "_VALUES_A_BLOCK", 150)


def write_years(array, folder, encoding=None, edges=(0, 12, 13, 48, 72)):
    """The names do not sort as the times do."""
    names = [str(Path(folder, f"tas_{9 - at}.nc")) for at in range(len(edges) - 1)]
    for name, start, stop in zip(names, edges, edges[1:], strict=False):
        array.isel(time=slice(start, stop)).to_netcdf(name, encoding={"tas": encoding or {}})
    return sorted(names)


def table(run, arguments):
    run(f"batch {arguments} --out out.csv")
    return Path("out.csv").read_text()


def messages(capsys, command):
    assert _cli.run(command.split()) == 0
    return capsys.readouterr().err


@pytest.fixture
def reads(monkeypatch):
    """The index of each reading from a file."""
    keys, real = [], values._OnDisk._read
    monkeypatch.setattr(
        values._OnDisk, "_read", lambda self, key: keys.append(key) or real(self, key)
    )
    return keys


@pytest.mark.parametrize("chunks", [(1, 4, 5), (5, 4, 5), (30, 3, 2), (72, 4, 5), (7, 1, 1)])
def test_each_chunk_of_a_compressed_file_is_read_once(run, reads, chunks):
    grid().to_netcdf("plain.nc")
    grid().to_netcdf("packed.nc", encoding={"tas": {"zlib": True, "chunksizes": chunks}})
    expected = table(run, "plain.nc --season 12 --seed 1")
    reads.clear()
    assert table(run, "packed.nc --season 12 --seed 1") == expected
    numbers = np.ravel_multi_index(
        np.indices((72, 4, 5)) // np.reshape(chunks, (3, 1, 1, 1)), (72, 4, 5)
    )
    unpacked = np.concatenate([np.unique(numbers[key]) for key in reads])
    assert sorted(unpacked) == sorted(np.unique(numbers))


@pytest.mark.filterwarnings("ignore::gpu_npcp.NpcpWarning")
@pytest.mark.parametrize("dims", [("time", "level", "lat", "lon"), ("lat", "time", "lon", "level")])
@pytest.mark.parametrize("dtype", ["float32", "float64", "int16"])
def test_data_arrays_from_a_file_or_from_dask(tmp_path, dims, dtype):
    array = (100 * grid().fillna(0) * xr.DataArray([1, -2], dims="level")).transpose(*dims)
    array = array.astype(dtype).rename("tas")
    chunks = [{"time": 5, "lat": 3}.get(dim, 2) for dim in dims]
    array.to_netcdf(tmp_path / "in.nc", encoding={"tas": {"zlib": True, "chunksizes": chunks}})
    expected = npcp.batch_test(array, n_resamples=19, rng=1).to_frame()
    with xr.open_dataarray(tmp_path / "in.nc") as lazy:
        for given in (lazy, array.chunk(time=7)):
            with (
                open_job(None, {}, False, None, None) as job,
                grid_in_pieces(given, "time", job) as cut,
            ):
                assert all(each.scratch for each in cut[0])
            assert npcp.batch_test(given, n_resamples=19, rng=1).to_frame().equals(expected)


def test_a_worker_that_cannot_see_the_copy_reads_the_file(tmp_path):
    with open_job(None, {}, False, "a client", None) as job:
        with grid_in_pieces(grid().chunk(time=1), "time", job) as (cut, _, _):
            sent = pickle.loads(pickle.dumps(cut[2]))
            from_the_copy, name = sent.load(), sent.scratch.file
        assert not Path(name).exists()
        assert np.array_equal(sent.load(), from_the_copy)


@pytest.mark.parametrize("when", ["at once", "halfway"])
def test_with_no_room_for_the_copy_the_file_is_read_in_place(run, capsys, monkeypatch, when):
    grid().to_netcdf("in.nc", encoding={"tas": COMPRESSED})
    expected = table(run, f"in.nc {FEW}")

    def write(self, block, real=grid_copy._Writer.write):
        with self._giving_up():
            if self.written:
                raise OSError(errno.ENOSPC, "No space left on device")
            real(self, block)

    if when == "halfway":
        monkeypatch.setattr(grid_copy._Writer, "write", write)
    else:
        monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(99))
    assert "No space left" in messages(capsys, f"batch in.nc {FEW} --out out.csv")
    assert Path("out.csv").read_text() == expected


@pytest.mark.parametrize("encoding", [None, COMPRESSED], ids=["plain", "compressed"])
@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_files_that_continue_one_another_are_one_grid(run, capsys, calendar, encoding):
    grid(calendar).to_netcdf("whole.nc")
    names = " ".join(write_years(grid(calendar), ".", encoding))
    for flags in (f"{FEW} --season auto", f"{FEW} --aggregate mean"):
        expected = table(run, f"whole.nc {flags}")
        assert table(run, f"{names} {flags}") == table(run, f"tas_*.nc {flags}") == expected
    assert "missing?" not in messages(capsys, f"batch {names} {FEW}")


def test_files_of_one_series_and_files_of_one_step(run, capsys):
    series = grid().isel(lat=0, lon=0, drop=True)
    series.to_netcdf("whole.nc")
    names = write_years(series, ".")
    pd.testing.assert_frame_equal(npcp.read_series(names), npcp.read_series("whole.nc"))
    assert run(f"test tas_*.nc {FEW}") == run(f"test whole.nc {FEW}")
    names = write_years(grid(), ".", edges=range(9))
    assert "missing?" not in messages(capsys, f"batch tas_*.nc {FEW}")
    Path("tas_6.nc").unlink()
    gap = "tas_7.nc ends at 1991-03-01 and tas_5.nc starts only at 1991-05-01; is a file missing?"
    assert gap in messages(capsys, f"batch tas_*.nc {FEW}")


LATER = grid().isel(time=slice(36, None))
MISFITS = {
    "b.nc starts at 1993-12-01, but a.nc goes on to 1993-12-01": grid().isel(time=slice(35, None)),
    "the variable is 'tas' in a.nc, and 'pr' in b.nc": LATER.rename("pr"),
    "the unit is None in a.nc, and 'K' in b.nc": LATER.assign_attrs(units="K"),
    "the grid is {'lat': 4, 'lon': 5} in a.nc, and {'lat': 4, 'lon': 4}": LATER[:, :, 1:],
    "the coordinate 'lat' of b.nc is not that of a.nc": LATER[:, ::-1],
    "is dates in a.nc, and the 360_day calendar in b.nc": grid("360_day")[36:],
    "in b.nc: the file has several variables": xr.Dataset({"tas": LATER, "pr": LATER}),
}


@pytest.mark.parametrize("message", MISFITS)
def test_files_that_do_not_fit_together_are_refused(run, message):
    grid()[:36].to_netcdf("a.nc")
    MISFITS[message].to_netcdf("b.nc")
    assert message in run("batch a.nc b.nc", expect=2)


def test_other_lists_of_files_are_refused(run):
    grid().to_netcdf("a.nc")
    Path("b.csv").write_text("1\n2\n3\n4\n")
    assert "only if each is NetCDF, and 'b.csv' is not" in run("batch a.nc b.csv", expect=2)
    assert "starts at 1991-01-01" in run("batch a.nc a.nc", expect=2)
    assert "would overwrite" in run("batch b.csv a.nc --out a.nc", expect=2)
    assert "would overwrite" in run("batch a.nc --checkpoint a.nc", expect=2)
    assert "would overwrite" in run("batch a.nc --checkpoint r.nc --out r.nc", expect=2)
    assert "none_*.nc" in run("batch none_*.nc", expect=2)


def test_a_cell_with_an_infinite_value_is_left_out_and_named(run, capsys):
    array = grid()
    array[:, 2, 3] = np.nan
    array.to_netcdf("gap.nc")
    array[:, 2, 3], array[60, 2, 3] = normal(72), -np.inf
    array.to_netcdf("inf.nc")
    said = messages(capsys, f"batch inf.nc {FEW} --out inf.csv")
    assert "1 of 20 series has an infinite value" in said
    assert "the cell (lat 30, lon 3, height " in said
    assert "1 of 20 series have fewer than" in said
    run(f"batch gap.nc {FEW} --out gap.csv")
    found, expected = (pd.read_csv(name).drop(columns="n") for name in ("inf.csv", "gap.csv"))
    pd.testing.assert_frame_equal(found, expected)


def test_a_gap_that_is_refused_is_named_by_its_cell(run):
    array = grid().fillna(0).drop_vars("height")
    array[60, 2, 3] = np.nan
    array.to_netcdf("in.nc")
    said = run(f"batch in.nc {FEW} --nan-policy raise", expect=2)
    assert "row 60 (1996-01-01) of the cell (lat 30, lon 3)" in said


@pytest.mark.parametrize(
    ("shape", "dim", "name"),
    [((12, 30), "time", "series 7"), ((3, 4, 30), 2, r"the cell \(1, 3\)")],
)
def test_infinite_values_in_arrays(shape, dim, name):
    x = normal(12, 30)
    x[7, 4] = np.inf
    with pytest.warns(npcp.DataWarning, match=f"infinite value.*: {name}$"):
        found = npcp.batch_test(x.reshape(shape), dim=dim, n_resamples=999, rng=0)
    assert np.flatnonzero(np.isnan(found.pvalue)).tolist() == [7]


def test_stations_with_an_infinite_value_and_a_checkpoint(run, capsys):
    def write(long):
        index = ("obs", np.asarray(long.index // 16), {"instance_dimension": "station"})
        names = ("station", [f"S{at}" for at in range(30)], {"cf_role": "timeseries_id"})
        variables = {name: ("obs", long[name].to_numpy()) for name in ("time", "x")}
        xr.Dataset(variables | {"index": index, "name": names}).to_netcdf("long.nc")

    long = own_times(30, 16)
    long.loc[16 * 20, "x"] = np.inf
    write(long)
    expected = table(run, f"long.nc {FEW}")
    said = messages(capsys, f"batch long.nc {FEW} --checkpoint run.npz")
    assert "NaN for a result: series 'S20'" in said
    assert table(run, "long.nc --n-resamples 99 --checkpoint run.npz") == expected
    write(long.assign(x=long["x"].where(long.index != 3, 0)))
    assert "the values of the series differ" in run(f"batch long.nc {FEW} --checkpoint run.npz", 2)
