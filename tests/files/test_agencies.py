"""Look-alikes of the files that water and weather agencies publish."""

import bz2
import gzip
import io
import re
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import gpu_npcp as npcp
from gpu_npcp._files.reading import bulk, request, workbooks
from tests.files.test_reader import CLEAN, FLOW, PAIRS, YEARS, read, table, workbook
from tests.helpers import ROOT, normal

CASES = ROOT / "tests/data/cases"
MONTHS = [f"{each:%b}" for each in pd.date_range("2001", periods=12, freq="MS")]
DAYS = pd.date_range("2003-12-11", periods=90)
VALUES = (50 + 9 * normal(90)).round(1)
RNG = np.random.default_rng(0)


def case(name, **options):
    return read((CASES / name).read_bytes(), **options)


@pytest.mark.parametrize(
    ("name", "columns", "rows", "first", "words"),
    [
        (
            "years_across.csv",
            [f"region {c}" for c in "ABCDEFGHIJKLMNOPQRSTUVWX"],
            20,
            1991,
            "along",
        ),
        ("headerless_ymd.txt", ["column 5"], 56, pd.Timestamp("2003-12-11"), "left out"),
        ("id_and_quality.csv", ["TX"], 50, pd.Timestamp("1990-01-01"), "'Q_TX' (a code"),
        ("minus_one.csv", ["value"], 50, 1961, 'missing="-1"'),
        ("provisional.txt", ["rain"], 40, 1981, "remark"),
        ("lon_lat_rows.csv", ["S1", "S2", "S3"], 30, 1981, "LON"),
        ("compact_stamp.dat", ["column 2"], 50, pd.Timestamp("1999-12-05 09:00"), ""),
        ("marked_values.txt", ["rain"], 40, 1981, "'10.0*' on line 7, which was read as 10"),
        ("bracket_negatives.csv", ["balance"], 25, 1991, "which was read as -1.9"),
        ("year_range_line.txt", [f"column {j}" for j in range(2, 14)], 20, 1991, 'layout="months"'),
        ("metadata_block.dat", ["column 3"], 30, pd.Timestamp("1990-01-01"), "passed over"),
        ("unnamed_year.txt", MONTHS, 30, 1981, 'layout="months"'),
        ("fused_stars.txt", ["Jan", "Feb", "Ann", "Win"], 25, 1981, ""),
        ("read_me_sheet.xlsx", ["value"], 58, 1961, ""),
        ("one_csv.zip", ["value"], 50, 1961, ""),
    ],
    ids=lambda each: each if isinstance(each, str) and each[-4:-3] == "." else "",
)
def test_the_cases(name, columns, rows, first, words):
    frame, notices = case(name)
    assert (list(frame), len(frame), frame.index[0]) == (columns, rows, first)
    assert words in notices if words else not notices
    assert frame.isna().sum().sum() == (name == "fused_stars.txt")


def dated(header, form, *columns):
    return table(header, DAYS.strftime(form), *columns)


SOURCE, QUALITY = np.repeat([811, 905], 45), RNG.choice([0, 1, 9], 90, p=[0.7, 0.2, 0.1])
DAILY = {
    "codes": dated("date,source id,quality,arvo", "%F", SOURCE, QUALITY, VALUES),
    "codes with commas": dated("d,arvo_cd,arvo", "%F", RNG.choice(['"2,7"', "6", "5"], 90), VALUES),
    "parts in Finnish": dated("v,kk,pv,arvo", "%Y,%m,%d", VALUES),
    "parts from the day up": dated("a,b,c,arvo", "%d,%m,%Y", VALUES),
    "day of year": dated("a,b,arvo", "%Y,%j", VALUES),
    "parts beside the date": dated("a,kk,pv,arvo", "%F,%m,%d", VALUES),
    "compact with no name": dated("a,arvo", "%Y%m%d", VALUES),
    "compact hours": dated("MESS_DATUM,arvo,eor", "%Y%m%d00", VALUES, ["eor"] * 90),
    "remarks beyond the header": dated(
        "d,arvo", "%F", [*VALUES[:80], *(f"{v},not checked" for v in VALUES[80:])]
    ),
    "remarks on most rows": "d arvo\n"
    + "".join(f"{d:%F} {v}{' Prov' * (d > DAYS[9])}\n" for d, v in zip(DAYS, VALUES, strict=True)),
    "marks": dated(
        "d,arvo", "%F", [f"{v}{RNG.choice(['', '*', '#', ' E', ' (p)'])}" for v in VALUES]
    ),
    "a second compact date": dated("von,bis,arvo", "%Y%m%d,%Y%m%d", VALUES),
    "numbered columns": dated("d,arvo\n(1),(2)", "%F", VALUES),
}


@pytest.mark.parametrize("name", DAILY)
def test_daily_variants_give_the_measurements_alone(name):
    frame, _ = read(DAILY[name])
    assert frame.index.tolist() == DAYS.tolist()
    assert frame.to_dict("list") == {"arvo": VALUES.tolist()}


def test_counts_are_data():
    counts = {"a": RNG.poisson(3, 90), "b": RNG.poisson(0.1, 90), "c": RNG.poisson(5, 90)}
    assert list(read(dated("d,a,b,c", "%F", *counts.values()))[0]) == ["a", "b", "c"]
    assert list(read(dated("d,a,x", "%F", counts["a"], VALUES))[0]) == ["a", "x"]
    assert list(read(dated("d,x", "%F", SOURCE))[0]) == ["x"]


def test_hours_in_columns():
    hours = pd.date_range("2001-02-27", periods=90, freq="h")
    for header, form in [("a,b,c,d", "%Y,%m,%d,%H"), ("date,HH", "%Y%m%d,%H")]:
        assert read(table(f"{header},x", hours.strftime(form), VALUES))[0].index.equals(hours)
    text = table("x,a,b,c,d", VALUES, hours.strftime("%Y,%m,%d,%H"))
    for time in ("a,b,c,d", [2, 3, 4, 5]):
        assert read(text, time=time)[0].index.tolist() == hours.tolist()
    with pytest.raises(ValueError, match="'x' cannot give the day"):
        read(text, time="a,b,x")


def test_a_date_beside_its_hour_follows_the_date_order():
    hours = pd.date_range("2001-03-01", periods=90, freq="h")
    text = table("a,b,x", hours.strftime("%d/%m/%Y,%H"), VALUES)
    with pytest.raises(ValueError, match='date_order="dmy"'):
        read(text, time="a,b")
    assert read(text, time="a,b", date_order="dmy")[0].index.tolist() == hours.tolist()


def test_seasons_by_their_initials_are_time():
    frame, _ = read(
        table("SEAS,YR,x", ["DJF", "MAM", "JJA", "SON"] * 3, np.repeat(YEARS[:3], 4), FLOW)
    )
    assert list(map(str, frame.index[:2])) == ["1991-01", "1991-04"]


def test_lines_cut_by_their_places():
    rows = [f"{year}{10 + at:6}{20:6}{-9:6}" for at, year in enumerate(range(1990, 2000))]
    rows[3], rows[5], rows[9] = "1993          21    -7", "1995    17-12345    -8", "1999    11"
    frame, _ = read("\n".join(["year a b c", *rows]), columns=["a", "b", "c"])
    expected = [[np.nan, 21, -7], [17, -12345, -8], [11, np.nan, np.nan]]
    assert np.array_equal(frame.loc[[1993, 1995, 1999]], expected, equal_nan=True)


def test_a_last_row_with_a_remark_in_its_time_is_never_dropped():
    assert read(CLEAN.replace("2002", "2002 (prov.)"))[0].index.tolist() == YEARS
    with pytest.raises(ValueError, match="'2002 so far' on line 13"):
        read(CLEAN.replace("2002", "2002 so far"))
    assert read(CLEAN + "1991-2002 mean,928.0\n")[0].index.tolist() == YEARS


def test_brackets_beside_minus_signs_are_marks():
    frame, _ = read(table("year,x", YEARS, ["(1.5)", -2.5, *FLOW[2:]]))
    assert frame["x"].tolist()[:2] == [1.5, -2.5]


@pytest.mark.parametrize(
    ("values", "coded"),
    [
        ([-1, 0, 0, *FLOW[3:-1], -1], True),
        ([0, *(1000 + v / 99 for v in FLOW[1:])], True),
        ([-1, 0, 1, 2, 3, 2, 4, 5, 6, 7, 9, 8] * 3, False),
        ([0, *FLOW[1:]], False),
    ],
)
def test_small_codes_for_missing(values, coded):
    assert ("code for a missing" in read(table("x", values))[1]) == coded


STATIONS = pd.DataFrame(normal(12, 3).round(2), YEARS, ["7", "012", "31"])
LONG = STATIONS.stack().rename_axis(["vuosi", "asema"]).rename("x").reset_index()
LONG["lat"] = LONG["asema"].map({"7": 60.1, "012": 61.2, "31": 62.3})
BLOCKS = pd.concat(each for _, each in LONG.groupby("asema", sort=False))
WIDE = pd.DataFrame(
    (20 + normal(10, 12)).round(1),
    pd.Index(range(1991, 2001), name="Jahr"),
    ["Jan", "Feb", "Mär", "Apr", "Mai", "Jun", "Jul", "Aug", "Sep", "Okt", "Nov", "Dez"],
)
ADVICE = {
    "stations row by row": (LONG.rename(columns={"asema": "site"}).to_csv(index=False), STATIONS),
    "stations in blocks": (BLOCKS.to_csv(index=False), STATIONS),
    "a word for missing": (CLEAN.replace("87.5", "lost"), [*FLOW[:3], np.nan, *FLOW[4:]]),
    "two sheets": (workbook(a=PAIRS, b=PAIRS), FLOW),
    "irregular times": (table("t,flow", np.cumsum(FLOW), FLOW), FLOW),
    "no time in a row": (
        table("date,flow", ["2001-01-01", "", *DAYS[:10].strftime("%F")], FLOW),
        FLOW,
    ),
    "one long row": (",".join(map(str, VALUES)), VALUES),
    "numbers above the table": (
        "12 7\n3 4 5\n" + "\n".join(f"{v} {v + 1}" for v in VALUES),
        np.c_[VALUES, VALUES + 1],
    ),
    "two tables in an archive": (None, FLOW),
}


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


@pytest.mark.parametrize("name", ADVICE)
def test_following_the_advice_reaches_the_table(name):
    data, expected = ADVICE[name]
    data = data or zipped(a=CLEAN, b=CLEAN[:-9])
    with pytest.raises(ValueError, match=r"\w=") as refusal:
        read(data)
    keyword, value = re.search(r'(\w+)=("[^"]*"|\d+|False)', str(refusal.value)).groups()
    frame, _ = read(data, **{keyword: eval(value)})
    np.testing.assert_allclose(frame.to_numpy().squeeze(), expected)


@pytest.mark.parametrize("cell", [">0.5", "12..5", "3-4"])
def test_no_advice_discards_a_measurement(cell):
    with pytest.raises(ValueError, match="write there the number") as refusal:
        read(CLEAN.replace("87.5", cell))
    assert "missing" not in str(refusal.value)


def test_groups():
    frame, _ = read(BLOCKS[2:].to_csv(index=False), group="asema")
    assert (list(frame), frame.index.tolist()) == (["7", "012", "31"], YEARS)
    assert frame.isna().sum().tolist() == [2, 0, 0]
    assert frame.attrs["skipped"] == {"lat": "constant in each series"}
    two = BLOCKS.assign(y=-BLOCKS["x"]).to_csv(index=False)
    assert read(two, group="asema")[0]["012 y"].tolist() == (-STATIONS["012"]).tolist()
    with pytest.raises(ValueError, match="lines 2 and 38 have the same time in the series '7'"):
        read(pd.concat([BLOCKS, BLOCKS[:1]]).to_csv(index=False), group="asema")
    with pytest.raises(ValueError, match="time starts again"):
        read(BLOCKS[["vuosi", "x"]].to_csv(index=False))


def test_years_across_with_several_labels():
    turned = STATIONS.T.rename(columns="{0} [YR{0}]".format).rename_axis("code")
    turned.insert(0, "what", "rain")
    frame, _ = read("Source,a bank\n\n" + turned.to_csv() + "\nLast updated in May\n")
    pd.testing.assert_frame_equal(frame, STATIONS.rename_axis("year"))
    assert read(STATIONS.T.to_csv(), time=False, header=1)[0].shape[0] == 3
    assert list(read(STATIONS.T.to_csv(), columns=["1991"], header=1)[0]) == ["1991"]


def test_months_are_unrolled_without_their_means():
    text = WIDE.assign(Mittel=WIDE.mean(axis=1), Sommer=WIDE["Jul"]).to_csv()
    assert read(text)[0].shape == (10, 14)
    frame, _ = read(text, layout="months")
    assert frame["value"].tolist() == WIDE.to_numpy().ravel().tolist()
    assert (str(frame.index[0]), list(frame.attrs["skipped"])) == ("1991-01", ["Mittel", "Sommer"])
    with pytest.warns(npcp.DataWarning, match="without Mittel, Sommer"):
        assert npcp.examine(read(text)[0], rng=0).n == 120
    stations = WIDE.set_axis([f"S{j}" for j in range(12)], axis=1).assign(all=WIDE.mean(axis=1))
    assert "month" not in read(stations.to_csv())[1]
    water = WIDE[[*WIDE.columns[9:], *WIDE.columns[:9]]].to_csv()
    assert str(read(water, layout="months")[0].index[0]) == "1990-10"
    assert read(text, aggregate="max")[0]["value"].tolist() == WIDE.max(axis=1).tolist()
    with pytest.raises(ValueError, match="twelve columns"):
        read(CLEAN, layout="months")


@pytest.mark.parametrize("how", request.AGGREGATES)
@pytest.mark.parametrize("frequency", ["D", "B", "12h", "W", "MS"])
def test_water_years(how, frequency):
    times = pd.date_range("1990-03-01", "1996-02-20", freq=frequency, name="date")
    x = pd.Series(normal(len(times)).round(3), times, name="x")
    expected = x.groupby(times.year + (times.month >= 10)).agg(how).loc[[1991, 1992, 1994, 1995]]
    x["1993-02":"1993-04"] = np.nan
    frame, notices = read(x.to_csv(), aggregate=how, year_starts=10)
    assert frame["x"].to_dict() == pytest.approx(expected.to_dict())
    assert "left out as incomplete: 1990, 1993, 1996" in notices


def test_months_from_days_and_the_rule_for_sums():
    x = pd.Series(VALUES, DAYS.rename("date"), name="x").drop("2004-01-09")
    means, sums = (read(x.to_csv(), aggregate=how, every="month")[0] for how in ("mean", "sum"))
    assert (list(map(str, means.index)), list(map(str, sums.index))) == (
        ["2004-01", "2004-02"],
        ["2004-02"],
    )
    for options, message in [
        ({"every": "month"}, "need aggregate"),
        ({"aggregate": "max"}, "dates"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(CLEAN, **options)


FRAME = pd.DataFrame({"flow": FLOW}, pd.Index(YEARS, name="year"))


@pytest.mark.parametrize(
    "data",
    [
        gzip.compress(CLEAN.encode()),
        bz2.compress(CLEAN.encode()),
        zipped(**{"data.txt": CLEAN, "about": "Flows", "__MACOSX/._data.txt": "x" * 999}),
        zipped(book=workbook(a=[["year", "flow"], *PAIRS])),
        FRAME.to_parquet(),
        FRAME.reset_index().assign(site="A").to_parquet(),
    ],
    ids=["gzip", "bzip2", "zip", "workbook in zip", "parquet index", "parquet columns"],
)
def test_formats(data):
    pd.testing.assert_frame_equal(read(data)[0], FRAME)


def test_netcdf(tmp_path):
    coordinates = {"t": DAYS, "site": ["a", "b"]}
    tas = xr.DataArray(np.c_[VALUES, -VALUES], coordinates).T
    xr.Dataset({"tas": tas, "pr": tas.expand_dims(z=2)}).to_netcdf(path := tmp_path / "x.nc")
    for source in (path, io.BytesIO(gzip.compress(path.read_bytes()))):
        frame = npcp.read_series(source, variable="TAS")
        assert (frame.index.tolist(), frame["b"].tolist()) == (DAYS.tolist(), (-VALUES).tolist())
    for options, message in [({}, 'variable="tas"'), ({"variable": "pr"}, "batch_test")]:
        with pytest.raises(ValueError, match=message):
            npcp.read_series(path, **options)


@pytest.mark.parametrize(
    ("module", "data", "extra"),
    [("pyarrow", FRAME.to_parquet(), "parquet"), ("netCDF4", b"CDF\x01" + bytes(40), "netcdf")],
    ids=["parquet", "netcdf"],
)
def test_a_missing_extra_is_named(module, data, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"{extra} extra"):
        read(data)


def test_a_stray_cell_costs_little_and_many_are_refused(monkeypatch):
    book = openpyxl.load_workbook(io.BytesIO(workbook(a=PAIRS, b=[])))
    book["b"]["XFD1048576"] = 1
    book.save(buffer := io.BytesIO())
    assert read(buffer.getvalue())[0].index.tolist() == YEARS
    for module in (request, workbooks):
        monkeypatch.setattr(module, "MAX_UNTIDY_CELLS", 10_000)
    with pytest.raises(ValueError, match="more than 10,000 cells"):
        read(buffer.getvalue())
    assert read(buffer.getvalue(), sheet="a")[0].shape == (12, 1)


def test_what_unpacks_to_too_much_is_refused(monkeypatch):
    monkeypatch.setattr(request, "MAX_BYTES", 30_000)
    for data in (gzip.compress(CLEAN.encode() * 999), zipped(a=CLEAN * 999)):
        with pytest.raises(ValueError, match="the most that is read"):
            read(data)


def large(form="%Y-%m-%d %H:%M", **options):
    frame = pd.DataFrame((normal(2000, 2) * 900).round(2), columns=["a", "b"])
    frame.iloc[[5, 1500], 1] = np.nan
    frame.insert(0, "when", pd.date_range("2001", periods=2000, freq="7h").strftime(form))
    return frame.assign(site="x").to_csv(index=False, **options)


def at_line(text, line, new):
    lines = text.split("\n")
    return "\n".join([*lines[: line - 1], new.format(lines[line - 1]), *lines[line:]])


TIDY = {
    "plain": large(),
    "windows": "\ufeff" + large().replace("\n", "\r\n"),
    "german": large("%d.%m.%Y %H:%M", sep=";", decimal=","),
    "american": large("%m/%d/%Y %H:%M:%S", sep="\t"),
    "two-digit years": large("%d.%m.%y %H:%M"),
    "spaces": large(sep=" ", na_rep="NA").replace('"', "").replace("when", "day clock"),
    "compact": large("%Y%m%d%H"),
    "titles and footer": "# a\nA title\n" + large() + "\nSource: us\n",
    "interrupted": at_line(large(), 1200, "\n# c\n,,,\nwhen,a,b,site\n{}"),
    "a mark": at_line(large(), 1200, "2001-12-16 10:00,7.5*,-,x"),
}
UNTIDY = {
    "a remark": at_line(large(), 1200, "{},late"),
    "a short line": at_line(TIDY["spaces"], 1200, "2001-12-16 10:00 7.5 x"),
}


@pytest.mark.parametrize("name", TIDY | UNTIDY)
def test_large_files_are_read_as_small_ones_are(name, monkeypatch):
    def outcome():
        try:
            frame, notices = read((TIDY | UNTIDY)[name])
        except ValueError as error:
            return str(error)
        return frame.to_csv(), frame.attrs, notices

    expected = outcome()
    monkeypatch.setattr(bulk, "LARGE", 1000)
    if name in TIDY:
        assert not isinstance(expected, str)
        monkeypatch.setattr(request, "MAX_UNTIDY_CELLS", 5000)  # so that the slow way fails
    assert outcome() == expected


def test_a_word_deep_in_a_large_file_names_its_line(monkeypatch):
    monkeypatch.setattr(bulk, "LARGE", 1000)
    with pytest.raises(ValueError, match="'a' has 'lost' on line 1202"):
        read(at_line(large(), 1200, "\n# c\n2001-12-16 10:00,lost,1,x"))
