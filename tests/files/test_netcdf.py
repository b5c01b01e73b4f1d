import io
import pickle

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpu_npcp as npcp
from gpu_npcp._files.reading import netcdf
from gpu_npcp._files.reading.request import Request
from tests.files.test_agencies import CASES, case
from tests.files.test_reader import npy, read
from tests.helpers import normal

DAYS = {"units": "days since 2000-01-01"}


def write(path, **variables):
    """Each variable is its dimensions, its values as stored, and its attributes."""
    with netCDF4.Dataset(path, "w") as file:
        for name, (dims, values, attrs) in variables.items():
            values, attrs = np.asarray(values), dict(attrs)
            for dim, size in zip(dims.split(), values.shape, strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, size)
            kind = str if values.dtype.kind == "U" else values.dtype
            fill = attrs.pop("_FillValue", None)
            made = file.createVariable(name.replace("__", "/"), kind, dims.split(), fill_value=fill)
            made.set_auto_maskandscale(False)
            made.setncatts(attrs)
            made[:] = values
    return path


@pytest.fixture
def made(tmp_path):
    return lambda **variables: write(tmp_path / "x.nc", **variables).read_bytes()


@pytest.mark.parametrize("name", ["unwritten.nc", "valid_range.nc", "wide_missing_value.nc"])
def test_missing_by_the_conventions(name):
    frame, notices = case(f"netcdf/{name}")
    assert (frame["tas"].isna().tolist(), notices) == ([False] * 48 + [True] * 12, "")


@pytest.mark.parametrize(
    ("stored", "attrs", "expected"),
    [
        (np.int16([1, -32767, 3]), {}, [1, np.nan, 3]),
        (np.int16([1, -32767, 3]), {"scale_factor": 0.5}, [0.5, np.nan, 1.5]),
        (np.int16([1, 9, 3]), {"scale_factor": 2.0, "valid_max": np.int16(5)}, [2, np.nan, 6]),
        (np.int16([1, 2, 3]), {"add_offset": 200.0, "valid_range": [150.0, 400]}, [201, 202, 203]),
        (np.float32([1, -5, 3]), {"valid_min": np.float32(0)}, [1, np.nan, 3]),
        (np.float32([1, -99.9, 3]), {"missing_value": -99.9}, [1, np.nan, 3]),
        (np.float64([1, 8, 9]), {"missing_value": [8.0, 9.0]}, [1, np.nan, np.nan]),
        (np.int8([1, -2, 3]), {"_Unsigned": "true"}, [1, 254, 3]),
    ],
)
def test_fills_ranges_and_packing(made, stored, attrs, expected):
    frame, _ = read(made(time=("time", [0.0, 1, 2], DAYS), x=("time", stored, attrs)))
    assert np.array_equal(frame["x"], expected, equal_nan=True)


CODED = np.r_[15 + normal(20), [-99.9] * 3]


@pytest.mark.parametrize("dtype", ["float16", "float32", "float64"])
@pytest.mark.parametrize("form", ["netcdf", "parquet", "npy", "csv"])
def test_a_code_is_noticed_and_left_out_alike_in_every_format(made, form, dtype):
    values = CODED.astype("float32" if (form, dtype) == ("netcdf", "float16") else dtype)
    data = {
        "netcdf": lambda: made(time=("time", np.arange(23.0), DAYS), x=("time", values, {})),
        "parquet": pd.DataFrame({"x": values}).to_parquet,
        "npy": lambda: npy(values),
        "csv": lambda: pd.DataFrame({"x": values}).to_csv(index=False),
    }[form]()
    assert "(3 in all), which looks like a code for a missing value" in read(data)[1]
    frame, notices = read(data, missing=-99.9)
    assert (frame.iloc[:, 0].isna().tolist(), notices) == ([False] * 20 + [True] * 3, "")


@pytest.mark.parametrize(
    ("stored", "attrs", "expected"),
    [
        (
            [0, 1, 14],
            {"units": "months since 1960-01-01"},
            ["1960-01-01", "1960-02-01", "1961-03-01"],
        ),
        (
            [0.5, 1.5],
            {"units": "months since 1960-01-01", "calendar": "360"},
            ["1960-01-16", "1960-02-16"],
        ),
        ([0, 1], {"units": "months since 1960-01-31"}, ["1960-01-31", "1960-02-29"]),
        (
            [0, 0.08333, 3],
            {"units": "years since 1850"},
            ["1850-01-01", "1850-02-01", "1853-01-01"],
        ),
        ([1990, 1991], {"units": "years since 0000-01-01"}, ["1990-01-01", "1991-01-01"]),
        ([19600115.5, 19600229.0], {"units": "day as %Y%m%d.%f"}, ["1960-01-15", "1960-02-29"]),
        ([196012.0, 196101.0], {"units": "month as %Y%m.%f"}, ["1960-12-01", "1961-01-01"]),
        ([2.0, 0, 1], DAYS, ["2000-01-01", "2000-01-02", "2000-01-03"]),
        ([0.0, 1, netCDF4.default_fillvals["f8"]], DAYS, ["2000-01-01", "2000-01-02"]),
        ([0, 1], {"units": "moons since the flood"}, ["0", "1"]),
    ],
)
def test_units_of_time(made, stored, attrs, expected):
    frame, _ = read(made(time=("time", stored, attrs), x=("time", normal(len(stored)), {})))
    assert [str(each)[:10] for each in frame.index] == expected


@pytest.mark.parametrize("name", ["cdo_times.nc", "months_since.nc"])
def test_such_months_have_a_yearly_cycle(name):
    found = npcp.change_point_test(case(f"netcdf/{name}")[0], season="auto", n_resamples=19)
    assert (found.season, found._cycle) == (12, "yearly")


def test_bounds_place_each_value():
    frame, notices = case("netcdf/stamped_at_the_end.nc", aggregate="min")
    assert frame["tas"].to_dict() == {year: year for year in range(1950, 1970)}
    assert "stamped at the end" in notices


def test_an_exact_name_wins():
    small, large = (case("netcdf/t_and_T.nc", variable=name)[0] for name in "tT")
    assert (list(small), list(large)) == (["t"], ["T"])


def test_stations_by_name_or_from_one():
    whole, _ = case("netcdf/named_stations.nc")
    assert list(whole) == ["Bonn", "Koeln", "Mainz"]
    for columns in (["koeln", "Mainz"], [2, 3]):
        assert case("netcdf/named_stations.nc", columns=columns)[0].equals(whole.iloc[:, 1:])


def test_groups_inherit_their_times(made):
    x = normal(5)
    data = made(time=("time", np.arange(5.0), DAYS), a__x=("time", x, {}), b__x=("time", -x, {}))
    with pytest.raises(ValueError, match='variable="a/x"'):
        read(data, variable="x")
    frame, _ = read(data, variable="/b/x")
    assert (frame["x"].tolist(), frame.index[4]) == ((-x).tolist(), pd.Timestamp("2000-01-05"))


NAMES = {"name": ("station", ["Aa", "Bb"], {"cf_role": "timeseries_id"})}
LAYOUTS = {
    "indexed": {
        "time": ("obs", [0.0, 5, 1, 1, 2], DAYS),
        "q": ("obs", [1.0, 5, 4, 2, 3], {}),
        "which": ("obs", [0, 1, 1, 0, 0], {"instance_dimension": "station"}),
    },
    "contiguous": {
        "time": ("obs", [0.0, 1, 2, 1, 5], DAYS),
        "q": ("obs", [1.0, 2, 3, 4, 5], {"coordinates": "time"}),
        "size": ("station", [3, 2], {"sample_dimension": "obs"}),
    },
    "padded": {
        "time": ("station obs", [[0.0, 1, 2], [1, 5, -1]], DAYS | {"_FillValue": -1.0}),
        "q": ("station obs", [[1.0, 2, 3], [4, 5, 0]], {"coordinates": "time"}),
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_stations_with_their_own_times(made, layout):
    data = made(**NAMES, **LAYOUTS[layout])
    frame, _ = read(data)
    assert frame.index.day.tolist() == [1, 2, 3, 6]
    assert frame.fillna(0).to_dict("list") == {"Aa": [1, 2, 3, 0], "Bb": [0, 4, 0, 5]}
    assert read(data, columns="bb")[0].to_dict("list") == {"Bb": [4, 5]}


def test_a_piece_of_a_grid_can_be_sent_away_and_read_later():
    with netcdf.open_variable(CASES / "netcdf/in_a_group.nc", Request()) as (array, _):
        sent = pickle.dumps(array.variable[:, 1:2])
    assert len(sent) < 60 * 4 * 8
    expected = xr.load_dataset(CASES / "netcdf/in_a_group.nc", group="obs")["tas"][:, 1:2]
    assert np.array_equal(pickle.loads(sent).values, expected)


def test_a_damaged_file_is_refused():
    with pytest.raises(ValueError, match="cannot read the NetCDF"):
        npcp.read_series(io.BytesIO((CASES / "netcdf/unwritten.nc").read_bytes()[:3000]))


def test_times_that_overlap_are_refused_with_a_way_on(made):
    x = normal(6)
    data = made(time=("time", [0.0, 1, 2, 1, 2, 3], DAYS), x=("time", x, {}))
    with pytest.raises(ValueError, match=r"2000-01-02 00:00:00 comes twice.*time=False"):
        read(data)
    assert read(data, time=False)[0]["x"].tolist() == x.tolist()


def test_a_valid_range_of_a_wider_type():
    frame, _ = case("netcdf/wide_valid_range.nc")
    assert frame["pr"].isna().tolist() == [False] * 40 + [True] * 10


@pytest.mark.parametrize(
    ("limits", "kept"),
    [
        ({"valid_min": 0.1}, [1, 2, 3]),
        ({"valid_max": 0.3}, [0, 1, 2]),
        ({"valid_range": [0.1, 0.3]}, [1, 2]),
    ],
)
def test_values_on_a_limit_of_a_wider_type_are_valid(limits, kept, tmp_path):
    values = np.float32([-5, 0.1, 0.3, 7])
    write(tmp_path / "x.nc", time=("time", range(4), DAYS), x=("time", values, limits))
    assert np.flatnonzero(npcp.read_series(tmp_path / "x.nc")["x"].notna()).tolist() == kept
