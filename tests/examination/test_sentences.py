"""Every sentence that `examine` prints is true of the user's data, and of the plot."""

import itertools
import json
import pickle
import re
import runpy

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt

import gpu_npcp as npcp
from gpu_npcp import _cli
from tests.helpers import ROOT, at_least, normal

KINDS = runpy.run_path(str(ROOT / "benchmarks/rates/simulated_records.py"))["KINDS"]
HAS_A_CYCLE = "mixed|river|rain|period|18 months|warming|cycle|winters"
NUMBER = r"(\d[\d,.]*\d(?:e[-+]\d+)?|\d)"
T = np.arange(400)

pytestmark = pytest.mark.filterwarnings("ignore:x looks like angles")  # as one kind of record does


def examine(x, **options):
    return npcp.examine(x, **{"rng": 0, "nan_policy": "omit"} | options)


def account(name):
    return examine(npcp.read_series(ROOT / f"tests/data/cases/accounts/{name}.csv"))


def signed(up, down, sentence):
    found = re.findall(rf"(?i)({up}|{down}) {NUMBER}", sentence)
    return [float(size.replace(",", "")) * (-1) ** (word.lower() == down) for word, size in found]


def drawn_segments(found):
    """Return the heights of each segment's black line."""
    lines = [each for each in found.plot().lines if each.get_color() == "black"]
    plt.close("all")
    return [
        each.get_ydata() for each in lines if each.get_marker() == "None" and len(each.get_ydata())
    ]


def plain_fit(x, found):
    """Return each segment's intercept, and one slope a row, by least squares with seasons."""
    x, rows = np.asarray(x, float), np.arange(len(x))
    design = [(start <= rows) & (rows < stop) for start, stop in found.segments.iloc[:, :2].values]
    turns = 2j * np.pi * rows / (365.25 if (found.season or 0) > 360 else found.season or 1)
    design += [
        rows * bool(found.trend),
        np.exp(turns).real * bool(found.season),
        np.exp(turns).imag.round(9),
    ]
    sizes = np.linalg.lstsq(np.transpose(design)[~np.isnan(x)], x[~np.isnan(x)])[0]
    return sizes[:-3], sizes[-3]


@pytest.mark.parametrize(("name", "seed"), list(itertools.product(KINDS, range(2))))
def test_on_every_kind_of_record(name, seed):
    x, _ = KINDS[name][0](np.random.default_rng(seed))
    found = examine(x)
    headline, *sentences = re.split("\n|; it (?=came back)", repr(found))[: 1 + len(found.kinds)]
    assert not re.search(r"\b(nan|inf)\b|\de-\d\d", repr(found))
    assert found.season is None or re.search(HAS_A_CYCLE, name)
    assert ("weekly" in headline) == ("weekly" in name)
    assert ("\n  resolution " in repr(found)) == (found.resolution > 1)
    assert ("Another account" in repr(found)) == (found.alternative is not None)
    for at, (low, high) in zip(found.change_points, found.intervals, strict=True):
        assert low <= at <= high
    assert all(float(each) > 10 for each in re.findall(r"(?i)spread \w+ ([\d.]+)%", repr(found)))
    if len(found.columns) > 1:
        return
    lines, (levels, slope) = drawn_segments(found), plain_fit(x, found)
    for at, sentence in enumerate(sentences):
        first_word = {"location": "Rose|Dropped", "slope": "Turned", "spread": "Spread|Row-to-row"}
        if sentence.startswith("came back"):
            assert sentences[at - 1].startswith("An episode: ")
            continue
        opening = first_word.get(found.kinds[at], "The cycle|Correlation")
        assert re.match(f"(?i)(An episode: )?({opening})", sentence)
        for size in signed("rose by", "dropped by", sentence):
            before, after = lines[at], lines[at + 1]
            along = abs(np.diff([before[-2:], after[:2]])).sum() * bool(found.trend)
            assert size == pytest.approx(found.sizes[at], rel=0.02)
            low, high = found.size_intervals()[at]
            assert low - 2 * along <= after[0] - before[-1] <= high + 2 * along
            assert low <= found.effects["shift"].iloc[at] <= high
            assert "slope" in found.kinds or size * (levels[at + 1] - levels[at]) > 0
    drawn = [each[-1] - each[0] for each in (lines[0], lines[-1])]
    rates = signed("rising", "falling", headline)
    for size, rise in zip(rates, drawn if "at first" in headline else [slope], strict=False):
        assert size * rise > 0


def test_the_cases():
    assert account("date_outside_interval").kinds == ()
    assert account("drop_called_spread").kinds in [(), ("memory",), ("location",)]
    assert repr(account("logger_installed")).startswith("A yearly cycle; no change")
    assert "comes and goes" not in repr(account("logger_installed"))
    assert repr(account("two_days")).startswith("A trend, rising 7.2 a day (p < 0.0001);")
    frost = account("frost_days")
    assert frost.kinds == ()
    assert frost.segments["frost_days_slope"].item() == pytest.approx(-0.04, abs=0.002)
    assert "frost_days: falling 0.0395 a year" in repr(frost)
    both = repr(account("jump_and_turn")).splitlines()[1]
    assert signed("rose by", "dropped by", both) == pytest.approx([3], abs=0.3)
    assert signed("rising", "falling", both) == pytest.approx([0, -0.36], abs=0.04)


@pytest.mark.parametrize(
    ("freq", "rate"),
    [
        ("YS", "0.1 a year"),
        ("D", "3.04 a month"),
        ("h", "2.4 a day"),
        ("min", "6 an hour"),
        ("s", "6 a minute"),
    ],
)
def test_a_rate_has_a_unit_that_suits_the_span(freq, rate):
    x = pd.Series(T[:200] / 10 + normal(200) / 100, pd.date_range("2001", periods=200, freq=freq))
    assert f"rising {rate} (p < 0.0001);" in repr(examine(x))


def test_the_size_of_each_kind():
    later, z = T >= 200, normal(400, 2)
    wave = np.sin(T * np.pi / 6) * np.where(later, 6, 3)
    memory = np.r_[normal(200), npcp.AR1(0.8)(np.random.default_rng(0), 200).ravel()]
    pair = np.c_[z[:, 0], np.where(later, 0.95 * z[:, 0] + 0.31 * z[:, 1], z[:, 1])]
    for x, kind, pattern, sizes in [
        (z[:, 0] * np.where(later, 4, 1), "spread", "Spread up (.*)-fold", [4]),
        (z[:, 0] + wave, "cycle", r"range went from (\S+) to (\S+)", [6, 12]),
        (memory, "memory", r"from row to row (\S+) to (\S+)", [0, 0.8]),
        (pair, "dependence", r"column 0 and column 1 (\S+) to (\S+)\.", [0, 0.95]),
    ]:
        found = examine(x, season=12 if kind == "cycle" else None)
        at = abs(found.change_points - 200).argmin()
        assert found.kinds[at] == kind
        printed = map(float, re.search(pattern, repr(found).splitlines()[1 + at]).groups())
        assert list(printed) == pytest.approx(sizes, rel=0.2, abs=0.15)


def test_counts_are_told_by_their_means():
    x = np.random.default_rng(0).poisson(np.where(T < 200, 0.2, 0.8))
    found = examine(x, trend=None)
    means = [each.mean() for each in np.split(x, found.change_points)]
    assert found.sizes == pytest.approx(np.diff(means))
    told = [at for at in range(len(found.kinds)) if at - 1 not in found._episode_starts]
    assert signed("rose by", "dropped by", repr(found)) == pytest.approx(
        found.sizes[told], abs=0.005
    )
    assert repr(found).count("on average") == len(told) > 0
    assert [each[0] for each in drawn_segments(found)] == pytest.approx(means)


def test_a_station_is_compared_with_its_neighbours():
    x = pd.DataFrame(3 * normal(200, 1) + normal(200, 4, seed=1) / 5, columns=list("abcd"))
    x.loc[100:, "c"] -= 0.6
    (size,) = re.findall(
        r"c: dropped by (\S+) \(.* to .*\) against the other columns\.", repr(examine(x))
    )
    assert float(size) == pytest.approx(0.6, abs=0.12)


def test_many_columns_get_a_short_table():
    x = normal(200, 30) + (T[:200, None] >= 100) * 4 + T[:200, None] / 20
    lines = repr(examine(x)).split("\n\n")[0].splitlines()
    assert lines[0] == "Trends in 30 of 30 columns (p < 0.0001); 1 change at the 5% level."
    assert lines[1].endswith("a change of location in several columns.")
    assert len(lines) == 2 + 2 * 9
    assert max(map(len, lines[2:])) < 100


def test_a_step_and_a_line_are_each_other_s_alternative():
    found = [examine(normal(100, seed=seed) + (T[:100] >= 50)) for seed in range(40)]
    steps = [len(each.kinds) == 1 or each.alternative is not None for each in found]
    assert at_least(np.mean(steps), 0.9, 40)
    pairs = [(each, each.alternative) for each in found if each.alternative]
    for pair in pairs:
        assert {(len(each.kinds), each.trend) for each in pair} == {(1, None), (0, "linear")}
    best, other = pairs[0]
    assert repr(pickle.loads(pickle.dumps(best)).alternative) == repr(other)
    assert other.alternative is None
    assert examine(normal(100) + 3 * (T[:100] >= 50)).alternative is None


def test_the_command_names_the_flag_that_lists_episodes(tmp_path, capsys):
    x = normal(520) * (1 + 2 * (np.arange(520) // 40 % 2))
    pd.DataFrame({"x": x}).to_csv(path := tmp_path / "x.csv", index=False)
    assert _cli.run(["examine", str(path), "--seed", "0"]) == 0
    assert (
        "comes and goes, which is not counted as a change; --resolution 1"
        in capsys.readouterr().out
    )
    assert _cli.run(["examine", str(path), "--seed", "0", "--resolution", "1", "--json"]) == 0
    fields = json.loads(capsys.readouterr().out)
    assert (fields["kinds"], fields["resolution"], fields["alternative"]) == (
        ["spread"] * 12,
        1,
        None,
    )
    assert fields["change_points"] == pytest.approx(range(40, 520, 40), abs=10)
