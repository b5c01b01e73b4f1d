import numpy as np
import pandas as pd
import pytest

from tests.files.test_agencies import case
from tests.files.test_reader import read


def line(element, month, values, station="XX000000001", flags="  6"):
    days = [*values, *[-9999] * (31 - len(values))]
    cells = ("-9999   " if each == -9999 else f"{each:5}{flags}" for each in days)
    return f"{station}{month}{element}{''.join(cells)}\n"


RAIN = [*range(29)]
TEXT = line("TMAX", 200002, [-9999, -15, *range(100, 127)]) + line("PRCP", 200002, RAIN)
TEXT += line("TMAX", 200004, [7] * 30)


@pytest.mark.parametrize(
    "data",
    [
        TEXT,
        TEXT.replace("\n", "\r\n"),
        "\n".join(map(str.rstrip, TEXT.split("\n"))),
        TEXT.encode("utf-16"),
    ],
    ids=["plain", "windows", "trimmed", "utf-16"],
)
def test_each_element_is_a_daily_series(data):
    frame, notices = read(data, columns=["tmax", "PRCP"])
    assert frame.index.equals(
        pd.date_range("2000-02-01", "2000-02-29").append(pd.date_range("2000-04", periods=30))
    )
    assert np.array_equal(frame["TMAX"][:3], [np.nan, -15, 100], equal_nan=True)
    assert frame["PRCP"].dropna().tolist() == RAIN
    assert "0.1 mm" in notices


def test_the_case_and_its_annual_maxima():
    assert case("reading/month_rows.dly")[0].count().to_dict() == {"TMAX": 1461, "TMIN": 1461}
    frame, _ = case("reading/month_rows.dly", columns="TMIN", aggregate="min")
    assert frame.index.tolist() == [1990, 1991, 1992, 1993]


def test_several_stations_in_one_file():
    text = line("PRCP", 200002, RAIN) + line("PRCP", 200002, RAIN[::-1], "XX000000002")
    with pytest.raises(ValueError, match='group="station"'):
        read(text)
    assert read(text, group="station")[0]["XX000000002"].tolist() == RAIN[::-1]


def test_values_that_failed_a_check_are_kept_and_counted():
    frame, notices = read(TEXT + line("PRCP", 200004, [5, 6], flags=" X6"), columns="PRCP")
    assert frame["PRCP"]["2000-04-02"] == 6
    assert "day 1 on line 4 failed one of NOAA's checks of quality (2 in all)" in notices


@pytest.mark.parametrize(
    ("text", "message"),
    [(TEXT[:-90], "line 3 does not have the 31 days"), (TEXT + TEXT, "line 4 repeats")],
    ids=["cut short", "twice"],
)
def test_damage_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)
