import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_npcp as npcp
from gpu_npcp._files.reading import request

YEARS = list(range(1991, 2003))
FLOW = [1120.5, 963.25, 1210.0, 87.5, 1160.75, 813.0, 1230.5, 370.25, 1140.0, 995.5, 935.0, 1110.25]
ROWS = "".join(f"{year},{flow}\n" for year, flow in zip(YEARS, FLOW, strict=True))
CLEAN = "year,flow\n" + ROWS


def read(data, **options):
    """Return the frame and the text of all notices."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        frame = npcp.read_series(
            io.BytesIO(data.encode() if isinstance(data, str) else data), **options
        )
    return frame, " ".join(str(each.message) for each in caught)


def table(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


def workbook(**sheets):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer, engine="openpyxl") as writer:
        for name, rows in sheets.items():
            pd.DataFrame(rows).to_excel(writer, sheet_name=name, header=False, index=False)
    return buffer.getvalue()


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


PAIRS = list(zip(YEARS, FLOW, strict=True))
SAME = {
    "clean": (CLEAN, ""),
    "byte-order mark": (CLEAN.encode("utf-8-sig"), ""),
    "utf-16": (CLEAN.encode("utf-16"), ""),
    "utf-16 without a mark": (CLEAN.encode("utf-16-be"), ""),
    "code page": (CLEAN.replace("flow", "débit").encode("cp1252"), "Windows-1252"),
    "old mac": (CLEAN.replace("\n", "\r"), ""),
    "tabs": (CLEAN.replace(",", "\t"), ""),
    "spaces": (CLEAN.replace(",", "    "), ""),
    "comma and space": (CLEAN.replace(",", ", "), ""),
    "decimal commas": (CLEAN.replace(",", ";").replace(".", ","), ""),
    "spaces and decimal commas": (CLEAN.replace(",", " ").replace(".", ","), ""),
    "thousands": (table("year,flow", YEARS, [f'"{v:,}"' for v in FLOW]), ""),
    "declared separator": ("sep=|\n" + CLEAN.replace(",", "|"), ""),
    "trailing delimiters": (CLEAN.replace("\n", ",,\n"), ""),
    "comments": ("# Station 12, 1991\n#\n" + CLEAN + "# end\n", ""),
    "header in a comment": ("# " + CLEAN.replace(",", " "), ""),
    "title": ("River flows, 1991 to 2002, at the dam\n\n" + CLEAN, "line 1"),
    "metadata": ("Station,12345\nLatitude,31.5\n" + CLEAN, "line 1"),
    "units": ("year,flow\n,m3/s\n" + ROWS, "line 2"),
    "header over two lines": ('year,"flow\n(cfs)"\n' + ROWS, ""),
    "no header": (ROWS, ""),
    "empty rows": (CLEAN.replace("\n1995", "\n\n,\n1995") + "\n\n", ""),
    "repeated header": (CLEAN.replace("\n1997", "\nyear,flow\n1997"), ""),
    "footer": (CLEAN + "Total,11136.25\nSource: the water board\n", "line 14"),
    "sum below": (CLEAN + ",11136.25\n", "line 14"),
    "newest first": (table("year,flow", YEARS[::-1], FLOW[::-1]), "newest first"),
    "sorted by size": (
        table("year,flow", *zip(*sorted(PAIRS, key=lambda p: p[1]), strict=True)),
        "sorted by 'year'",
    ),
    "unnamed years by size": (
        table("a,b", *zip(*sorted(PAIRS, key=lambda p: p[1]), strict=True)),
        "sorted by 'a'",
    ),
    "row numbers": (table(",year,flow", range(12), YEARS, FLOW), "left out 'column 1'"),
    "row names of R": (table("year,flow", range(1, 13), YEARS, FLOW), "left out"),
    "unnamed rank": (table("year,flow,m", YEARS, FLOW, np.argsort(np.argsort(FLOW)) + 1), "'m'"),
    "rank with ties": (table("year,flow,m", YEARS, FLOW, [3, 1.5, 1.5, *range(12, 3, -1)]), "'m'"),
    "full-width digits": (CLEAN.replace("1210.0", "\uff11\uff12\uff11\uff10\uff0e\uff10"), ""),
    "station and notes": (
        table("site,year,flow,note", [2489500] * 12, YEARS, FLOW, ["ok"] * 12),
        "left out 'site' (constant), 'note' (text)",
    ),
    "workbook": (
        workbook(a=[["Flows", None], [None, None], ["year", "flow"], *PAIRS], b=[]),
        "line 1",
    ),
    "npy": (npy(np.array(PAIRS)), ""),
    "records": (npy(np.array(PAIRS, [("year", int), ("flow", float)])), ""),
}


@pytest.mark.parametrize("name", SAME)
def test_variants_give_the_clean_table(name):
    data, expected_notice = SAME[name]
    frame, notices = read(data)
    assert frame.index.tolist() == YEARS
    assert frame.to_numpy().ravel().tolist() == FLOW
    assert expected_notice in notices if expected_notice else not notices
    if name not in ("no header", "npy", "unnamed years by size"):
        assert frame.columns[0] in ("flow", "débit", "flow (cfs)")


@pytest.mark.parametrize("spelling", ["", "NA", "n/a", "NaN", "***", "#N/A", "-", "null"])
@pytest.mark.parametrize("row", [0, 5, 11])
def test_missing_values_keep_their_rows(spelling, row):
    cells = [spelling if at == row else flow for at, flow in enumerate(FLOW)]
    for text in (table("year,flow", YEARS, cells), table("flow", [cell or '""' for cell in cells])):
        assert np.flatnonzero(read(text)[0]["flow"].isna()).tolist() == [row]


@pytest.mark.parametrize("row", [0, 5, 11])
@pytest.mark.parametrize("word", ["dry", ">0.5", "12,5"])
def test_a_stray_word_names_its_line(word, row):
    text = table(
        "year,flow,stage",
        YEARS,
        [f'"{word}"' if at == row else v for at, v in enumerate(FLOW)],
        FLOW,
    )
    with pytest.raises(ValueError, match=f"column 'flow' has '{word}' on line {row + 2}"):
        read(text)
    assert read(text, columns="STAGE")[0].shape == (12, 1)


def test_more_spellings_of_missing_and_sentinels():
    text = table("year,flow", YEARS, ["dry", -999.0, *FLOW[2:]])
    assert (
        "on line 3 (1 in all), which looks like a code for a missing value but was kept as "
        'data; to leave it out, give missing="-999"' in read(text, missing="dry")[1]
    )
    frame, notices = read(text, missing=["DRY", -999])
    assert (frame["flow"].isna().sum(), notices) == (2, "")
    assert not read(table("year,flow", YEARS, [999, *FLOW[1:]]))[1]


DAYS = pd.date_range("1999-12-25", periods=12)
MONTHS = pd.period_range("1959-07", periods=12, freq="M")
HOURS = pd.date_range("2001-03-01 18:00", periods=12, freq="h")


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        *(
            ("when", DAYS.strftime(form), DAYS)
            for form in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d-%b-%Y", '"%B %d, %Y"')
        ),
        ("date", DAYS.strftime("%Y%m%d"), DAYS),
        ("Date", [str(36519 + day) for day in range(12)], DAYS),
        ("Year,Month,Day", DAYS.strftime("%Y,%m,%d"), DAYS),
        ("when", HOURS.strftime("%Y-%m-%dT%H:%M:%SZ"), HOURS),
        ("when", (HOURS + pd.Timedelta(hours=2)).strftime("%Y-%m-%d %H:%M+02:00"), HOURS),
        ("date,clock", HOURS.strftime("%Y-%m-%d,%H:%M"), HOURS),
        ("when", MONTHS.strftime("%Y-%m"), MONTHS),
        ("yr,mon", MONTHS.strftime("%Y,%b"), MONTHS),
        ("when", MONTHS.strftime("%b-%y"), MONTHS.to_timestamp()),
        (
            "when",
            [f"{y}/{(y + 1) % 100:02}" for y in YEARS],
            [f"{y}/{(y + 1) % 100:02}" for y in YEARS],
        ),
    ],
    ids=lambda value: str(value[0]) if not isinstance(value, str) else value,
)
def test_times_put_shuffled_rows_in_order(header, cells, expected):
    order = np.random.default_rng(0).permutation(12)
    frame, _ = read(table(f"{header},flow", np.array(cells)[order], np.array(FLOW)[order]))
    assert frame.index.tolist() == list(expected)
    assert frame.to_numpy().ravel().tolist() == FLOW


def test_a_date_that_utc_moves_is_pointed_out():
    _, notices = read(table("when,flow", DAYS.strftime("%Y-%m-%dT00:00+11:00"), FLOW))
    assert "labelled 1999-12-24 13:00:00: times with a zone are carried to UTC" in notices


@pytest.mark.parametrize("code", ["0", "0,0", 0.0, "-0"])
def test_zero_can_be_the_code_for_missing(code):
    frame, _ = read(CLEAN.replace("87.5", "0"), missing=code)
    assert frame["flow"].isna().tolist() == [year == 1994 for year in YEARS]


def test_day_and_month_in_doubt():
    text = table("date,flow", MONTHS.strftime("01/%m/%Y"), FLOW)
    frame, notices = read(text)
    assert (frame.index[0], 'date_order="dmy"' in notices) == ("01/07/1959", True)
    assert read(text, date_order="dmy")[0].index.tolist() == list(MONTHS.to_timestamp())
    with pytest.raises(ValueError, match="order of the rows depends on it"):
        read(table("date,flow", ["01/02/2000", "02/01/2000", "03/03/2000", "04/04/2000"], FLOW[:4]))


def test_repeated_times_and_sorted_values_are_pointed_out():
    assert (
        "'1991' on line 3, a time that repeats"
        in read(table("year,flow", [1991, *YEARS[:-1]], FLOW))[1]
    )
    assert "sorted by size" in read(table("flow", sorted(FLOW)))[1]
    with pytest.raises(ValueError, match="or the rows are sorted by it"):
        read(table("rank,flow", range(1, 13), sorted(FLOW)))


def test_a_file_like_the_annual_peaks_of_the_usgs():
    dates = [f"{year}-{year % 9:02}-{year % 27:02}" for year in YEARS]
    rows = [
        f"USGS\t02489500\t{d}\t{v}\t{'6' * (v > 900)}\t" for d, v in zip(dates, FLOW, strict=True)
    ]
    rows[0] = f"USGS\t02489500\t{dates[0]}\t\t\t1991-01-01"
    header = (
        "# "
        "Peaks\n#\nagency_cd\tsite_no\tpeak_dt\tpeak_va\tpeak_cd\tag_dt\n5s\t15s\t10d\t8s\t33s\t10d\n"
    )
    frame, _ = read(header + "\n".join(rows))
    assert (frame.index.name, list(frame), frame.index.year.tolist()) == (
        "peak_dt",
        ["peak_va"],
        YEARS,
    )
    assert np.array_equal(frame["peak_va"], [np.nan, *FLOW[1:]], equal_nan=True)


def test_arguments_override_guesses():
    assert read(table("year,flow", YEARS[::-1], FLOW), time=False)[0]["flow"].tolist() == FLOW
    assert list(read(table("year,1,2", YEARS, FLOW, FLOW))[0]) == ["1", "2"]
    assert list(read(table("7,8", FLOW, FLOW), header=1)[0]) == ["7", "8"]
    assert list(read(CLEAN.replace("flow", "průtok").encode("cp1250"), encoding="cp1250")[0]) == [
        "průtok"
    ]
    assert read("3,5\n1,2\n4,1\n", decimal=",")[0].to_numpy().ravel().tolist() == [3.5, 1.2, 4.1]
    assert read("3,5\n1,2\n4,1\n", delimiter=",")[0].shape == (3, 2)
    assert read(workbook(a=[[1]], b=PAIRS), sheet="B")[0].index.tolist() == YEARS
    assert "may not be data" in read(table("year,rank", YEARS, range(12)), columns=["Rank"])[1]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ("", {}, "no data"),
        ("year,flow\n", {}, "no column of numbers"),
        (b"\x1f\x8b\x08\x00\x00", {}, "or an archive"),
        (b"\x7fELF\x02\x01\x01", {}, "not text"),
        (b"PK\x03\x04junk", {}, "as a spreadsheet"),
        (npy(np.array([{}])), {}, "cannot read the .npy"),
        (npy(np.ones((2, 2, 2))), {}, r"shape \(2, 2, 2\)"),
        (workbook(a=PAIRS, b=PAIRS), {}, 'sheet="a"'),
        ("3,5\n1,2\n4,1\n", {}, 'delimiter="," for two'),
        ("year;flow\n1991;1,120\n1992;963\n", {}, "decimal or group thousands"),
        ("year;flow\n1991;1.120\n1992;963\n", {}, "decimal or group thousands"),
        (CLEAN.replace("1210.0", "1,210.0"), {}, "line 4 has 3 cells"),
        (CLEAN.replace(".", ","), {}, "header has 2 names"),
        (CLEAN.replace(",", " ").replace(" 813.0", ""), {}, "line 7 has 1 cells"),
        (CLEAN.replace("1995", ""), {}, "no value on line 6"),
        (CLEAN.replace("1995", "199S"), {}, "'199S' on line 6"),
        (CLEAN.replace("813.0", "inf"), {}, "line 7, which is not finite"),
        (
            table("date,flow", ["2001-02-28", "2001-02-30"], [1, 2]),
            {},
            "line 3, where the date does not",
        ),
        (table("time,flow", np.array(FLOW) / 7, FLOW), {}, "named like a time"),
        (table("t,flow", np.cumsum(FLOW), FLOW), {}, 'time="t" if it is a time'),
        (table("year", YEARS), {}, "no column looks like data"),
        (CLEAN, {"columns": ["year", "flow"]}, "certain false change"),
        (CLEAN, {"columns": ["stage"]}, "the columns are year, flow"),
        (CLEAN, {"encoding": "klingon"}, "text encoding"),
        (CLEAN, {"decimal": ";"}, "decimal must be"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_refusals(data, options, message):
    with pytest.raises(ValueError, match=message):
        read(data, **options)


def test_large_input_is_refused_unread(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(request.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="more than 100 MB"):
        npcp.read_series(tmp_path / "huge.csv")
    monkeypatch.setattr(request, "MAX_BYTES", 30_000)
    for data in (CLEAN * 999, workbook(a=PAIRS * 50)):  # the workbook is small until it is unpacked
        with pytest.raises(ValueError, match="the most that is read"):
            read(data)


@settings(max_examples=150)
@given(
    st.tuples(
        st.integers(8, 40), st.integers(1, 4), st.integers(0, 999), st.sampled_from([1, 2, 4])
    ),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), ("  ", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    st.sampled_from(["\n", "\r\n"]),
    st.sets(
        st.sampled_from(
            ["title", "comment", "units", "footer", "shuffle", "blank", "gap", "quotes"]
        )
    ),
)
def test_a_written_table_reads_back(shape, marks, encoding, newline, habits):
    (n, d, seed, digits), (delimiter, decimal) = shape, marks
    rng = np.random.default_rng(seed)
    values = rng.normal(0, 300, (n, d)).round(digits)
    if "gap" in habits:
        values[rng.integers(n), rng.integers(d)] = np.nan
    names = [f"Höhe_{j}" for j in range(d)]
    rows = [
        [1950 + i, *(f"{v:.{digits}f}".replace(".", decimal) for v in values[i])] for i in range(n)
    ]
    if "shuffle" in habits:
        rng.shuffle(rows)
    rows = [["Year", *names], *[["yr"] + ["(mm)"] * d] * ("units" in habits), *rows]
    quote = '"' * ("quotes" in habits)
    lines = [delimiter.join(f"{quote}{cell}{quote}" for cell in row) for row in rows]
    lines.insert(rng.integers(len(lines)), "") if "blank" in habits else None
    lines = (
        ["Water levels at the old mill from 1950"] * ("title" in habits)
        + ["# a, b; 3"] * ("comment" in habits)
        + lines
    )
    lines += ["Printed on 3 May 2001 by the district office"] * ("footer" in habits)
    frame, _ = read(newline.join(lines).encode(encoding))
    assert (list(frame), frame.index.tolist()) == (names, list(range(1950, 1950 + n)))
    assert np.array_equal(frame, values, equal_nan=True)


PIECES = [
    "1",
    "25",
    "1990",
    "3.5",
    "0",
    "NA",
    "a",
    "year",
    "2001-02-03",
    "01/02/03",
    "Jan",
    "12:30",
    ",",
    ";",
    "\t",
    " ",
    '"',
    "#",
    "-",
    "\n",
    "\n",
]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=30), st.integers(1, 9))
def test_any_text_is_read_or_refused_in_our_own_words(pieces, repeats):
    try:
        frame, _ = read("".join(pieces) * repeats)
    except ValueError as error:
        assert any(word in str(error) for word in ("file", "line", "column", "header")), error
    else:
        assert frame.size
        assert (frame.dtypes == np.float64).all()
