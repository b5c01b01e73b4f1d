"""Categories, angles and values below a detection limit."""

import io
import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from matplotlib import pyplot as plt

import gpu_npcp as npcp
from gpu_npcp import _cli
from tests.helpers import at_most, normal

pytestmark = pytest.mark.filterwarnings("ignore:.*highest detection limit")
N = 120
AFTER = np.arange(N) >= 70
FAST = {"n_resamples": 199, "rng": 1}


def wind(turn=30, spread=8):
    return (345 + turn * AFTER + spread * normal(N)) % 360


def states(seed=0):
    rng = np.random.default_rng(seed)
    names = ["idle", "busy", "off"]
    before, after = (rng.choice(names, N, p=each) for each in ([0.8, 0.1, 0.1], [0.1, 0.8, 0.1]))
    return np.where(AFTER, after, before)


def reported(values, limits):
    pairs = zip(values, np.broadcast_to(limits, len(values)), strict=True)
    return np.array([f"<{limit}" if each < limit else each for each, limit in pairs], object)


def mixed():
    columns = {"wind": wind(), "state": pd.Categorical(states()), "heat": normal(N, seed=1)}
    columns["lead"] = reported(np.exp(normal(N, seed=2) - 1 + 2 * AFTER).round(2), 0.5)
    return pd.DataFrame(columns, pd.date_range("2020-01-01", periods=N, name="day"))


@pytest.mark.parametrize("statistic", [None, "V_mean", "omnibus", "pettitt"])
@pytest.mark.parametrize("step", [1e-9, 22.5])
def test_a_rotation_changes_no_pvalue(statistic, step):
    angles = (wind(turn=25, spread=70) / step).round() * step

    def pvalue(x, unit):
        return npcp.change_point_test(x, statistic=statistic, column_types=unit, **FAST).pvalue

    found = {pvalue((angles + each) % 360, "degrees") for each in (0, 17.3, 90, 180, 271.9)}
    assert found == {pvalue(np.radians(angles - 180), "radians")}
    assert min(found) > 0.005


@pytest.mark.parametrize("statistic", [None, "S_max", "combined"])
def test_a_renaming_changes_no_pvalue(statistic):
    codes = np.random.default_rng(0).permutation(np.arange(60) % 4)  # all are equally common
    forms = [
        pd.Series(pd.Categorical(np.array([7, -1, 100, 3])[codes])),
        pd.Categorical(np.array(list("dacb"))[codes]),
        pl.Series(np.array(list("abcd"))[codes], dtype=pl.Categorical),
    ]
    found = {npcp.change_point_test(x, statistic=statistic, **FAST).pvalue for x in forms}
    for x in (codes, 3 - codes, list(map(str, codes)), xr.DataArray(codes.astype(str))):
        found.add(
            npcp.change_point_test(x, statistic=statistic, column_types="category", **FAST).pvalue
        )
    assert len(found) == 1


def test_a_turn_across_north_is_told_in_degrees():
    with pytest.warns(npcp.DataWarning, match='looks like angles.*column_types="degrees"'):
        npcp.change_point_test(wind(), **FAST)
    npcp.change_point_test(wind(), column_types="number", **FAST)
    result = npcp.change_point_test(wind(), column_types="degrees", **FAST)
    low, high = result.size_interval()
    assert 24 < low < 30 < high < 36
    assert result.effects.iloc[0, :2].tolist() == pytest.approx([345, 15], abs=4)
    found = npcp.examine(np.radians(wind()), column_types="radians", rng=1)
    assert found.change_points.tolist() == [70]
    assert f"Turned by +{result.size:.1f} degrees" in repr(found)
    asked = {"alternative": "greater", "column_types": "degrees"} | FAST
    assert npcp.change_point_test(wind(), margin=20, **asked).pvalue < 0.05
    assert npcp.change_point_test(wind(), margin=35, **asked).pvalue > 0.05


@pytest.mark.parametrize("scale", [1, 2, 60, 100])
def test_ordinary_numbers_do_not_look_like_angles(scale):
    rng = np.random.default_rng(0)
    x = np.column_stack([normal(99, 40), rng.exponential(size=(99, 40)), rng.random((99, 40))])
    assert npcp.change_point_test(x * scale, statistic="sparse", **FAST).n == 99


def test_a_limit_that_falls_is_no_change():
    rng = np.random.default_rng(1)
    records = [reported(rng.lognormal(-0.7, 1, N), np.where(AFTER, 0.1, 0.5)) for _ in range(200)]
    with pytest.warns(npcp.DataWarning, match="highest detection limit of 0.5"):
        many = npcp.batch_test(np.array(records), **FAST)
    assert at_most(np.mean(many.pvalue <= 0.05), 0.05, 200)
    result = npcp.change_point_test(list(map(str, records[0])), **FAST)
    assert result.pvalue == many.pvalue[0]


@pytest.mark.parametrize(
    "procedure", [npcp.change_point_test, npcp.examine, npcp.find_change_points]
)
def test_mixed_columns_each_get_their_own_words_and_plot(procedure):
    frame = mixed()
    result = procedure(frame, column_types={"wind": "degrees"}, **FAST)
    text = repr(result)
    for words in ("degrees", "the share of ", "the share below 0.5 went from"):
        assert words in text.partition("  data ")[0]
    assert repr(pickle.loads(pickle.dumps(result))) == text
    (split,) = getattr(result, "change_points", None) or [result.change_point]
    assert split == pytest.approx(70, abs=2)
    busy = frame["state"] == "busy"
    expected = [busy[:split].mean(), busy[split:].mean()]
    assert result.shares.loc["state", "busy"].tolist() == pytest.approx(expected)
    assert result.effects.iloc[1].isna().all()
    panels = np.ravel(result.plot())[0].child_axes
    assert f"busy {expected[1]:.0%}" in [each.get_text() for each in panels[1].texts]
    assert all("below 0.5" in each.get_text() for each in panels[3].texts) and panels[3].texts
    plt.close("all")


def test_the_columns_that_changed_are_those_that_were_given():
    result = npcp.change_point_test(mixed(), column_types={"wind": "degrees"}, **FAST)
    assert (result.statistic_name, result.changed_columns) == (
        "combined",
        ("wind", "state", "lead"),
    )


def test_batches_and_studies_take_types():
    many = npcp.batch_test(mixed(), column_types={"wind": "degrees"}, **FAST)
    alone = npcp.change_point_test(wind(), column_types="degrees", **FAST)
    assert (many.adjusted_pvalue < 0.05).tolist() == [True, True, False, True]
    assert many.size["wind"] == pytest.approx(alone.size)
    assert np.isnan(many.size["state"])
    # The mean of the codes stays the same.
    even, outer = (
        lambda rng, size, p=p: rng.choice(3, size, p=p) for p in ([0.1, 0.8, 0.1], [0.4, 0.2, 0.4])
    )
    table = npcp.power_study(
        npcp.Scenario(60, even, outer), column_types="category", n_samples=50, **FAST
    )
    assert table["statistic"].tolist() == ["energy"]
    assert table["rejection_rate"][0] > 0.8


def test_a_test_of_numbers_says_what_it_does_with_categories():
    codes = pd.Series(np.arange(40) % 3 * 10)
    with pytest.warns(npcp.DataWarning, match="takes its categories as numbers"):
        result = npcp.change_point_test(codes.astype("category"), statistic="mean", **FAST)
    assert result.statistic == npcp.change_point_test(codes, statistic="mean", **FAST).statistic
    ordered = codes.astype(pd.CategoricalDtype([0, 10, 20], ordered=True))
    assert npcp.change_point_test(ordered, **FAST).statistic_name == "S_max"


@pytest.mark.parametrize(
    ("x", "options", "words"),
    [
        (states(), {}, 'column_types="category"'),
        (states(), {"column_types": "category", "alternative": "less"}, "one column of numbers"),
        (np.arange(200), {"column_types": "category"}, "at most 100 categories"),
        (wind(), {"column_types": "angle"}, "degrees"),
        (wind(), {"column_types": {"gust": "degrees"}}, "names 'gust'"),
        (wind(), {"column_types": ["degrees"]}, "must be a dict"),
        (["<5", 7, 9, "calm"], {}, "row 3 has text 'calm'"),
        (["<5", 7, 9, 20], {"column_types": "degrees"}, "cannot lie below"),
        (mixed(), {"column_types": {"wind": "degrees"}, "given": "wind"}, "cosine"),
    ],
)
def test_refusals(x, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        npcp.change_point_test(x, **options)


def test_a_file_keeps_its_text_out_until_it_is_declared():
    text = mixed().to_csv()
    with pytest.warns(npcp.DataWarning, match='column_types={"state": "category"}'):
        assert list(npcp.read_series(io.StringIO(text))) == ["wind", "heat", "lead"]
    types = {"State": "category", "wind": "degrees"}
    frame = npcp.read_series(io.StringIO(text), column_types=types)
    assert frame["lead"].tolist() == mixed()["lead"].tolist()
    expected = npcp.change_point_test(mixed(), column_types={"wind": "degrees"}, **FAST)
    assert npcp.change_point_test(frame, **FAST).statistic == pytest.approx(expected.statistic)


def test_files_with_limits_and_angles():
    def read(text, **options):
        return npcp.read_series(io.StringIO(text), **options)

    assert read("lead\n<0,5\n< 0,5\n0,7\n1,2\n", delimiter=";")["lead"].tolist() == [
        "<0.5",
        "<0.5",
        0.7,
        1.2,
    ]
    ages = "year,<5,<10,<20\n" + "".join(
        f"{1990 + k},{k % 3}.5,{k % 5}.1,{k % 4}.2\n" for k in range(9)
    )
    assert list(read(ages)) == ["<5", "<10", "<20"]
    days = pd.Series(np.resize([350.0, 20.0], 730), pd.date_range("2021", periods=730, name="day"))
    means = read(days.rename("wind").to_csv(), column_types="degrees", aggregate="mean")
    assert means["wind"].tolist() == pytest.approx([5, 5], abs=0.1)
    with pytest.raises(ValueError, match="angles, which have no max"):
        read(days.rename("wind").to_csv(), column_types="degrees", aggregate="max")


def test_the_command_line(tmp_path, capsys):
    frame = mixed()
    frame.to_csv(wide := tmp_path / "wide.csv")
    pd.concat([frame.assign(site="a"), frame.assign(site="b")]).to_csv(
        long := tmp_path / "long.csv"
    )
    assert _cli.run(["test", str(wide), "--n-resamples", "99"]) == 0
    advice = capsys.readouterr().err
    assert "--type wind=degrees" in advice
    assert "--type state=category" in advice
    types = ["--type", "wind=degrees", "--type", "state=category", "--json", "--seed", "1"]
    assert _cli.run(["examine", str(wide), *types]) == 0
    assert len(json.loads(capsys.readouterr().out)["shares"]) == 4
    assert _cli.run(["batch", str(long), "--group", "site", *types]) == 0
    rows = {each["series"]: each for each in json.loads(capsys.readouterr().out)["series"]}
    assert rows["b wind"]["size"] == pytest.approx(30, abs=5)
    assert rows["a state"]["changed"]


@pytest.mark.parametrize("spelling", ["CAF\u00c9", "caf\u00e9.", "cafe\u0301", "\uff43af\u00e9"])
def test_two_spellings_of_a_category_are_kept_apart_and_pointed_out(spelling):
    places = ["caf\u00e9", "bar"] * 10 + [spelling]
    with pytest.warns(npcp.DataWarning, match="spell them alike"):
        result = npcp.change_point_test(places, column_types="category", n_resamples=99, rng=1)
    assert len(result.shares) == 3
