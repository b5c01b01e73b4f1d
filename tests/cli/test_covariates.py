"""`--given` in every command."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpu_npcp as npcp
from tests.helpers import normal

YEARS = pd.Index(range(1901, 2021), name="year")
RAIN = (50 + 10 * normal(120, seed=1)).round(2)
FLOW = (np.where(YEARS > 1980, 3, 1) * RAIN + 5 * normal(120)).round(2)
TABLE = pd.DataFrame({"flow": FLOW, "rain": RAIN}, YEARS)
FLAGS = "--given rain --seed 1 --n-resamples 199"
OPTIONS = {"given": "rain", "rng": 1, "n_resamples": 199}


@pytest.fixture(autouse=True)
def river(run):
    TABLE.to_csv("river.csv")


@pytest.mark.parametrize("more", ["", "--columns flow"])
@pytest.mark.parametrize(
    ("command", "procedure"),
    [
        ("test", npcp.change_point_test),
        ("segment", npcp.find_change_points),
        ("examine", npcp.examine),
    ],
)
def test_a_command_prints_what_python_does(run, command, procedure, more):
    expected = repr(procedure(TABLE, **OPTIONS)).splitlines()[:2]
    assert run(f"{command} river.csv {FLAGS} {more}").splitlines()[:2] == expected
    assert "slope on rain" in repr(procedure(TABLE, **OPTIONS))


def test_json_has_the_coefficients(run):
    found = json.loads(run(f"test river.csv {FLAGS} --json"))
    assert found["kind"] == "relation"
    assert "rain" in json.dumps(found["relation"])


def test_a_column_that_the_file_lacks_is_refused(run):
    assert "--given names 'snow'" in run("test river.csv --given snow", expect=2)
    assert "columns names 'snow'" in run("test river.csv --given rain --columns snow", expect=2)


def test_batches_of_wide_long_and_gridded_files_agree(run):
    other = (RAIN + 5 * normal(120, seed=2)).round(2)
    TABLE.rename(columns={"flow": "a"}).assign(b=other).to_csv("wide.csv")
    stations = {"a": TABLE, "b": TABLE.assign(flow=other)}
    stacked = pd.concat(stations, names=["station"])
    stacked.to_csv("long.csv")
    xr.Dataset.from_dataframe(stacked).rename(year="time").to_netcdf("grid.nc")
    expected = npcp.batch_test(np.array([FLOW, other]), **OPTIONS | {"given": RAIN})
    for name in ("wide.csv", "long.csv", "grid.nc --variable flow"):
        run(f"batch {name} {FLAGS} --out found.csv")
        found = pd.read_csv("found.csv")
        assert found.statistic.tolist() == pytest.approx(expected.statistic)
        assert found.kind[0] == "relation"


def test_a_monitor_keeps_its_covariates_from_night_to_night(run):
    command = f"monitor river.csv --learn 1970 --horizon 50 {FLAGS} --state river.state --json"
    TABLE.loc[:1978].to_csv("river.csv")
    assert json.loads(run(command))["alarm"] is None
    TABLE.to_csv("river.csv")
    expected = npcp.Monitor(TABLE.loc[:1970], 50, **OPTIONS)
    assert expected.update(TABLE.loc[1971:])
    assert [
        each["detector"] for each in json.loads(run(command))["path"]
    ] == expected.path.detector.tolist()


def test_a_power_study_draws_them(run):
    run(
        "power --n 60 --before norm() --given norm() --relation-after 4 --samples 40 "
        "--n-resamples 99 --seed 1 --out power.csv"
    )
    assert pd.read_csv("power.csv").rejection_rate.max() > 0.9
