"""Which columns and rows are data. Nothing is left out on a suspicion, or without a notice."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpu_npcp._files.reading import bulk
from tests.files.test_agencies import CASES, DAYS, LONG, QUALITY, SOURCE, VALUES, case, dated
from tests.files.test_reader import CLEAN, FLOW, YEARS, read, table
from tests.helpers import normal

RNG = np.random.default_rng(1)
MEASURED = {
    "peak Q": RNG.integers(3, 9, 90),
    "Q_max": RNG.integers(3, 9, 90),
    "air quality": RNG.integers(1, 6, 90),
    "NO": RNG.integers(5, 80, 90),
    "Cd": RNG.integers(5, 80, 90),
    "index": RNG.integers(20, 150, 90),
    "period": (8 + normal(90)).round(1),
    "day": RNG.integers(500, 900, 90),
    "methane": (1700 + RNG.uniform(0.1, 3, 90).cumsum()).round(2),
    "lähde": SOURCE,
    "laatu": QUALITY,
    "korkeus": np.repeat([12.5, 14.1], 45),
    "deaths": RNG.poisson(0.1, 90),
}


@pytest.mark.parametrize("name", MEASURED)
def test_a_name_alone_or_values_alone_leave_nothing_out(name):
    frame, _ = read(dated(f"date,x,{name}", "%F", VALUES, MEASURED[name]))
    assert frame.to_dict("list") == {"x": VALUES.tolist(), name: MEASURED[name].tolist()}


@pytest.mark.parametrize("name", ["lähde", "laatu", "korkeus", "period"])
def test_a_suspect_is_named_with_the_columns_that_avoid_it(name):
    text = dated(f"date,x,{name}", "%F", VALUES, MEASURED[name])
    advised = re.search(rf"'{name}' \(.*columns=\"(.*)\"", read(text)[1])[1]
    frame, notices = read(text, columns=advised)
    assert (list(frame), notices) == (["x"], "")


NAMES = ["flow", "Q", "id", "flag", "rank", "time", "month", "no", "x quality", "upper", "code"]
KINDS = {
    "measured": lambda rng: rng.normal(50, 9, 30).round(1),
    "rare": lambda rng: rng.poisson(0.2, 30),
    "constant": lambda rng: np.full(30, 7),
    "rows": lambda rng: np.arange(30),
    "sparse": lambda rng: np.where(np.arange(30) % 3, np.nan, rng.normal(size=30)),
    "text": lambda rng: rng.choice(["a", "b"], 30),
}


@settings(max_examples=120)
@given(st.dictionaries(st.sampled_from(NAMES), st.sampled_from(list(KINDS)), max_size=6))
def test_every_column_is_read_or_named_in_a_notice(kinds):
    rng = np.random.default_rng(len(kinds))
    columns = {name: KINDS[kind](rng) for name, kind in kinds.items()}
    given = pd.DataFrame({"date": DAYS[:30], "x": VALUES[:30]} | columns)
    frame, notices = read(given.to_csv(index=False))
    left_out = re.search(r"left out (.*?); columns=", notices)
    named = re.findall(r"'(.*?)' \(", left_out[1]) if left_out else []
    assert sorted([*frame, *named]) == sorted(["x", *kinds])
    assert named == list(frame.attrs["skipped"])


def test_names_that_differ_only_in_case():
    text = table("year,t,T", YEARS, FLOW, np.negative(FLOW))
    assert [read(text, columns=name)[0].iloc[0, 0] for name in "tT"] == [FLOW[0], -FLOW[0]]


@pytest.mark.parametrize("name", ["four_a_year.csv", "replicates.csv"])
def test_rows_that_share_a_time_in_order_are_one_series(name):
    last = (CASES / "released" / name).read_text().split()[0].split(",")[-1]
    frame, notices = case(f"released/{name}", columns=last)
    assert frame.shape == (60, 1)
    assert "a time that repeats" in notices


def test_replicates_in_blocks_are_one_series_too():
    given = pd.read_csv(CASES / "released/replicates.csv")
    frame, _ = read(given.sort_values("sample", kind="stable").to_csv(index=False))
    assert frame["conc"].tolist() == given["conc"].tolist()


def test_the_notice_of_repeated_times_names_the_group():
    text = LONG.to_csv(index=False)
    group = re.search(r'group="(\w+)"', read(text)[1])[1]
    assert list(read(text, group=group)[0]) == ["7", "012", "31"]


@pytest.mark.parametrize("time", [None, "date,time"])
def test_a_workbook_with_a_date_and_a_time(time):
    frame, _ = case("released/date_and_time.xlsx", time=time)
    assert list(map(str, frame.index[1:5:3])) == ["2000-01-01 06:00:00", "2000-01-02 00:00:00"]
    assert frame.shape == (40, 1)


def test_numbered_stations_under_years_are_still_turned():
    frame = pd.DataFrame(normal(9, 12).round(2), pd.RangeIndex(1, 10, name="station"), YEARS)
    assert read(frame.to_csv())[0].index.tolist() == YEARS


def stations(names, years=range(1961, 2001)):
    rows = [(name, year) for name in names for year in years]
    return table("station,year,q", *zip(*rows, strict=True), normal(len(rows)).round(2))


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("names", [["#1", "#2", "A"], ["A", "%B", "#3"], ["#1", "#2", "#3"]])
def test_a_row_that_starts_as_a_comment_does_is_data(names, large, monkeypatch):
    monkeypatch.setattr(bulk, "LARGE", 1000 if large else bulk.LARGE)
    text = "# Made in 1999\n" + stations(names, range(1700, 2000)).replace("\n", "\n# a, b, c\n", 2)
    frame, notices = read(text, group="station")
    assert (list(frame), frame.count().tolist(), notices) == (names, [300] * 3, "")


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("mark", ["#", "# ", "% "])
def test_a_row_that_is_commented_out_gets_a_notice(mark, large, monkeypatch):
    monkeypatch.setattr(bulk, "LARGE", 1000 if large else bulk.LARGE)
    text = table("year,q", range(1200, 2000), normal(800).round(2))
    frame, notices = read(text.replace("\n1800", f"\n{mark}1800"))
    assert (len(frame), 1800 in frame.index) == (799, False)
    assert "line 602 looks like a row of data" in notices


@pytest.mark.parametrize(
    ("name", "columns", "rows", "words"),
    [
        ("sections.AM", ["column 2", "column 3"], 40, "passed over"),
        ("blocks_side_notes.csv", ["Air"], 300, "passed over"),
        ("keyvalue_then_data.csv", ["column 2"], 300, "passed over"),
        ("tide_missing_days.txt", ["column 2", "column 3"], 960, 'columns="column 2"'),
        ("level_with_bands.csv", ["Level", "Fitted", "Upper", "Lower"], 600, 'columns="Level"'),
        ("code_count.txt", [f"column {j}" for j in range(2, 14)], 60, "(24 in all)"),
    ],
    ids=lambda each: each if isinstance(each, str) and "." in each else "",
)
def test_tables_among_other_things(name, columns, rows, words):
    frame, notices = case(f"reading/{name}")
    assert (list(frame), len(frame)) == (columns, rows)
    assert words in notices


def test_data_above_a_line_of_words_are_never_passed_over():
    with pytest.raises(ValueError, match="'new gauge' on line 5"):
        read(CLEAN.replace("\n1994", "\nnew gauge,from here\n1994"))


@pytest.mark.parametrize("other", ["GEN\u00c8VE", "Gene\u0300ve", "Gen\u00e8ve."])
def test_names_of_series_that_differ_only_in_spelling_get_a_notice(other):
    frame, notices = read(stations(["Gen\u00e8ve", other]), group="station")
    assert (frame.shape[1], "are taken for different series" in notices) == (2, True)


def test_flags_with_nothing_to_flag_are_the_data():
    frame, notices = read(dated("date,quality", "%F", QUALITY))
    assert frame["quality"].tolist() == QUALITY.tolist()
    assert "may hold flags" in notices
