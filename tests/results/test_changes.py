"""What a result says has changed."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpu_npcp as npcp
from gpu_npcp import _cli
from gpu_npcp._results import stored_fields
from tests.helpers import at_least, normal

QUICK = {"n_resamples": 99, "rng": 0}
LATER = np.arange(100) >= 50


def line(x, **options):
    return re.search("\n  change +(.*)", repr(npcp.change_point_test(x, **QUICK, **options)))[1]


def test_the_nile(capsys):
    nile = npcp.load_example("nile")
    result = npcp.change_point_test(nile, **QUICK)
    before, after = (np.ptp(np.quantile(side, [0.1, 0.9])) for side in (nile[:28], nile[28:]))
    assert (result.kind, line(nile)) == ("location", "median 1130 to 842.5 (down 25%)")
    expected = {"median_before": 1130, "median_after": 842.5, "shift": -287.5}
    assert result.effects.loc["volume"].to_dict() == pytest.approx(
        expected | {"spread_ratio": after / before}
    )
    assert pickle.loads(pickle.dumps(result)).effects.equals(result.effects)
    _cli.run(["test", "--example", "nile", "--json"])
    printed = json.loads(capsys.readouterr().out)
    assert (expected | {"column": "volume"}).items() <= printed["effects"][0].items()
    _cli.run(["segment", "--example", "nile", "--json", "--seed", "1"])
    printed = json.loads(capsys.readouterr().out)
    assert (printed["kinds"], printed["effects"][0]["change_point"]) == (["location"], 28)


def test_a_test_does_none_of_this_until_asked(monkeypatch):
    monkeypatch.setattr(stored_fields, "Change", None)
    assert npcp.change_point_test(normal(100) + 9 * LATER, **QUICK).pvalue == 0.01


def test_no_change_has_no_kind():
    result = npcp.change_point_test([0, 1] * 50, **QUICK)
    assert (result.kind, "median" in repr(result), len(result.effects)) == (None, False, 1)


def test_the_words():
    pattern = np.tile([-2.0, -1, 0, 1, 2], 20)
    assert line(pattern - 10 * LATER) == "median 0 to -10 (down 10)"
    assert line(pattern / 1e4 + 1000 + 0.01 * LATER) == "median 1000 to 1000.01 (up 0.001%)"
    assert line((pattern + 5 + 20 * LATER) * 1e4) == "median 50000 to 250000 (up 5-fold)"
    assert line(pattern * (1 + 4 * LATER), statistic="variance") == "spread up 5-fold"
    assert line(pattern * LATER, statistic="variance") == "spread up from none"
    assert line(np.tile([0, 0, 0, 1, 2], 20) * LATER, statistic="mean").endswith(
        "other values rose"
    )
    pair = pd.DataFrame({"rain": pattern, "flow": pattern * np.where(LATER, 1, -1)})
    assert line(pair, statistic="omnibus") == "rank correlation of rain and flow -1.00 to 1.00"
    serial = np.r_[[1, -1] * 25, np.repeat([1, -1] * 2 + [1], 10)] + normal(100) / 9
    assert line(serial, statistic="autocovariance").startswith("rank correlation at lag 1 -0.")


def test_the_columns_that_changed_most_are_named():
    x = pd.DataFrame(normal(100, 12) + 20).add_prefix("gauge ")
    x.loc[50:, ["gauge 7", "gauge 2"]] += [4, -1.5]
    words = line(x, statistic="omnibus")
    assert [part.split(":")[0] for part in words.split("; ")] == ["gauge 7", "gauge 2"]
    assert line(x.add(9.0 * LATER, axis=0), statistic="omnibus").endswith("; and 9 more columns")


def test_extreme_values_and_the_shortest_sides():
    x = np.r_[normal(20) * 1e306 - 1e308, normal(20, seed=1) * 1e306 + 1e308]
    assert npcp.change_point_test(x, **QUICK).kind == "location"
    for x in ([9, 1, 1, 1], [[9, 1], [1, 2], [2, 1], [1, 3]]):
        result = npcp.change_point_test(x, statistic="omnibus", n_resamples=1, rng=0)
        assert result.effects.notna().all(axis=None)


def changed(kind, size, d, at):
    x = normal(300, 100, d)
    if kind == "dependence":
        x[:, at:, 1] = (x[:, at:, 0] + x[:, at:, 1]) / np.sqrt(2)
    else:
        x[:, at:, 0] = x[:, at:, 0] + size if kind == "location" else x[:, at:, 0] * size
    return x


@pytest.mark.parametrize("statistic", [None, "omnibus"])
@pytest.mark.parametrize(
    ("kind", "size", "d", "at"),
    [
        ("location", 0.6, 1, 50),
        ("location", 5, 1, 50),
        ("location", 5, 2, 25),
        ("location", 5, 1, 10),
        ("spread", 2, 1, 50),
        ("spread", 2, 2, 50),
        ("dependence", 0, 2, 50),
    ],
)
def test_the_kind_is_right_in_nine_rejections_of_ten(statistic, kind, size, d, at):
    many = npcp.batch_test(changed(kind, size, d, at), statistic=statistic, **QUICK)
    named = many.kind[many.pvalue <= 0.05] == kind
    assert at_least(named.mean(), 0.9, len(named))


def test_a_batch_tells_what_each_series_would_alone():
    x = np.stack(
        [
            normal(100, 2) + 3 * LATER[:, None],
            normal(100, 2) * (1 + 5 * LATER[:, None]),
            normal(100, 2),
        ]
    )
    x[0, 7] = np.nan
    options = {"statistic": "omnibus", "nan_policy": "omit", **QUICK}
    dataset = xr.Dataset(
        {name: (("site", "time"), x[..., j]) for j, name in enumerate(["rain", "wind"])}
    )
    many = npcp.batch_test(dataset, **options)
    assert many.kind.fillna("").values.tolist() == ["location", "spread", ""]
    for site, series in enumerate(x):
        alone = npcp.change_point_test(pd.DataFrame(series, columns=["rain", "wind"]), **options)
        assert many.effects.loc[site].equals(alone.effects)
    assert "1 of location (1 up, 0 down), 1 of spread (1 up, 0 down)" in repr(
        npcp.batch_test(x[..., 0], **options)
    )


@pytest.mark.parametrize(
    "procedure", [npcp.change_point_test, npcp.find_change_points, npcp.examine]
)
@pytest.mark.parametrize("k", [30, 52])
def test_a_fall_to_a_constant_is_told_as_a_fall(procedure, k):
    x = np.where(np.arange(60) < k, 15 + normal(60), -50)
    found = procedure(x, rng=0)
    assert (found.kinds if hasattr(found, "kinds") else (found.kind,)) == ("location",)
    assert re.search(r"(Dropped by|down) 6[45].* and spread down 100%", repr(found))


@pytest.mark.parametrize("unit", [1e300, 1e-300])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_extreme_units_change_only_the_units(unit):
    x = normal(100) + 5 * LATER
    plain, found = (npcp.examine(each, rng=0) for each in (x, x * unit))
    assert found.change_points.tolist() == plain.change_points.tolist()
    np.testing.assert_allclose(found.segments.iloc[:, 5:] / unit, plain.segments.iloc[:, 5:])
