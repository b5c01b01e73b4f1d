"""Rivals, lists of options, size correction, kept p-values and the rows that a power needs."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from scipy import stats

import gpu_npcp as npcp
from gpu_npcp import _cli
from gpu_npcp._maths.size_correction import corrected_rate
from tests.helpers import at_least

NULL, SHIFT = npcp.scenario_grid(40, stats.norm(), [None, stats.norm(0.8)])
QUICK = {"n_samples": 100, "n_resamples": 99, "rng": 1}


def z_test(x, rng):
    """It is exact for normal noise, and its power is known."""
    half = len(x) // 2
    return 2 * stats.norm.sf(abs(x[:half].mean() - x[half:].mean()) * len(x) ** 0.5 / 2)


def test_rivals_and_statistics_see_the_same_records():
    seen = {"scores": [], "rival": []}

    def scores(x):
        seen["scores"].append(x.copy())
        return x

    def spoiling(x, rng):
        seen["rival"].append(x.copy())
        x[:] = 0
        return rng.random()

    tests = {"spoiling": spoiling, "z": z_test}
    table = npcp.power_study(SHIFT, [npcp.Scores(scores)], tests=tests, keep_pvalues=True, **QUICK)
    assert np.array_equal(seen["scores"], seen["rival"])
    assert table["method"].tolist() == ["permutation", "rival", "rival"]
    assert table["pvalues"][2].tolist() == [z_test(x, None) for x in seen["rival"]]
    assert len(set(table["pvalues"][1])) == 100
    alone = npcp.power_study(SHIFT, [], tests={"spoiling": spoiling}, keep_pvalues=True, **QUICK)
    assert np.array_equal(alone["pvalues"][0], table["pvalues"][1])


def test_a_rival_may_take_covariates_and_return_a_result():
    def ours(x, rng, given):
        return npcp.change_point_test(x, given=given, n_resamples=19, rng=rng)

    scenario = npcp.Scenario(40, stats.norm(), stats.norm(4), given=stats.norm(0, 9))
    table = npcp.power_study(scenario, [], tests={"ours": ours}, n_samples=20, rng=1)
    assert table["rejection_rate"][0] == 1
    assert table["location_error"][0] < 1
    x, given = scenario.sample(1, return_given=True)
    assert np.array_equal(x, scenario.sample(np.random.default_rng(1)))
    assert np.std((x - given)[:20]) < 2


@pytest.mark.parametrize(
    ("tests", "words"),
    [
        ({"mine": lambda x, rng: 1 / 0}, "'mine' raised ZeroDivisionError"),
        ({"mine": lambda x: 0.5}, "'mine' raised TypeError"),
        ({"mine": lambda x, rng: np.nan}, "'mine' must return one p-value.*nan"),
        ({"mine": lambda x, rng: 1.5}, "from 0 to 1"),
        ({"mine": lambda x, rng: x}, "shape"),
        ({"mine": lambda x, rng: x.mean() > 0}, "a verdict"),
        ({"S_max": z_test}, "name of a statistic"),
        ({"mine": npcp.Scores(abs)}, "list of statistics"),
        ([z_test], "must be a dict"),
    ],
)
def test_bad_rivals_are_named(tests, words):
    with pytest.raises((ValueError, TypeError), match=words):
        npcp.power_study(NULL, "S_max", tests=tests, **QUICK)


@pytest.mark.parametrize("more", [{}, {"n_resamples": "pooled"}, {"margin": 0.1}])
def test_a_list_gives_what_each_of_its_values_does(more):
    lists = {"gamma": [0, 0.5], "bandwidth": [1, "auto"], "alpha": [0.02, 0.1]}
    table = npcp.power_study(SHIFT, "S_max", **lists, **QUICK | more)
    assert len(table) == 8
    for row in table.to_dict("records"):
        own = {name: row[name] for name in lists}
        alone = npcp.power_study(SHIFT, "S_max", **own, **QUICK | more)
        assert alone.iloc[0].to_dict() == {name: row[name] for name in alone}


def test_size_correction_undoes_any_distortion_of_the_pvalues():
    tests = {"exact": z_test, "bold": lambda x, rng: z_test(x, rng) ** 3}
    options = {"tests": tests, "size_corrected": True, "n_samples": 1000, "rng": 1}
    table = npcp.power_study(SHIFT, [], **options)
    exact, bold = table.to_dict("records")
    assert bold["level"] > 0.3 > 0.08 > exact["level"]
    assert bold["size_corrected_rate"] == exact["size_corrected_rate"]
    power = stats.norm.sf(1.96 - 0.8 * 40**0.5 / 2)
    assert exact["size_corrected_low"] < power < exact["size_corrected_high"]
    rate = exact["rejection_rate"]
    assert exact["standard_error"] == pytest.approx((rate * (1 - rate) / 1000) ** 0.5)
    both = npcp.power_study([NULL, SHIFT], [], **options)
    assert both["size_corrected_rate"].tolist() == [0.05, 0.05, *table["size_corrected_rate"]]


def test_tied_pvalues_reject_in_part_and_the_interval_covers():
    verdicts = np.repeat([0.0, 1.0], [20, 80])
    assert corrected_rate(np.repeat([0.0, 1.0], [60, 40]), verdicts, 0.05)[0] == pytest.approx(0.15)
    rng = np.random.default_rng(0)
    found = [
        corrected_rate(stats.norm.sf(rng.normal(1.5, 1, 300)), rng.random(300), 0.05)
        for _ in range(300)
    ]
    power = stats.norm.sf(stats.norm.isf(0.05) - 1.5)
    assert at_least(np.mean([low < power < high for _, low, high in found]), 0.95, 300)


def test_a_table_pivots_by_its_parameters_and_is_drawn():
    before = [npcp.Copula("clayton", 0.1, stats.norm())]
    after = [
        npcp.Copula("clayton", tau, stats.norm(loc)) for tau, loc in ((0.1, 1), (0.7, 0), (0.7, 1))
    ]
    grid = npcp.scenario_grid([20, 30], before, after)
    table = npcp.power_study(grid, ["S_max", "V_mean"], keep_pvalues=True, **QUICK)
    assert list(table)[13:] == ["after_tau", "after_margins_loc", "pvalues"]
    rows = ["n", "after_tau", "after_margins_loc"]
    assert table.pivot(index=rows, columns="statistic", values="rejection_rate").shape == (6, 2)
    assert [np.mean(each <= 0.05) for each in table["pvalues"]] == table["rejection_rate"].tolist()
    plain = npcp.power_study(grid, ["S_max", "V_mean"], **QUICK)
    assert plain.equals(table.drop(columns="pvalues"))
    assert len(npcp.plot_power(table, x="after_tau")) == 4
    (ax,) = npcp.plot_pvalues(table[:2], up_to=0.05)
    assert [line.get_ydata()[-1] for line in ax.lines] == table["rejection_rate"][:2].tolist()
    with pytest.raises(ValueError, match="keep_pvalues"):
        npcp.plot_pvalues(plain)
    plt.close("all")


def test_a_checkpoint_resumes_and_notices_a_changed_function(tmp_path):
    calls = []

    def interrupted(x, rng):
        calls.append(1)
        if len(calls) > 100:
            raise KeyboardInterrupt
        return z_test(x, rng)

    def study(rival=z_test, scores=np.abs, path=tmp_path / "study.json", **more):
        statistic = npcp.Scores(scores, "mine")
        return npcp.power_study(
            SHIFT, statistic, tests={"z": rival}, checkpoint=path, **QUICK | more
        )

    with pytest.raises(KeyboardInterrupt):
        study(interrupted)
    saved = json.loads((tmp_path / "study.json").read_text())
    assert (saved["version"], list(saved["scenarios"][0]["blocks"])) == (3, ["0"])
    assert study().equals(study(path=None))
    for changes, words in [
        ({"rival": lambda x, rng: z_test(x, rng) / 2}, "function of 'z'"),
        ({"scores": np.square}, "function of 'mine'"),
        ({"gamma": [0, 0.25]}, "gamma"),
        ({"keep_pvalues": True}, "pvalues"),
    ]:
        with pytest.raises(npcp.CheckpointError, match=words):
            study(**changes)


def test_required_rows_agrees_with_the_formula():
    rows = npcp.required_rows(SHIFT, 0.8, tests={"z": z_test}, n_samples=500, rng=1)
    exact = (2 * (1.96 + stats.norm.ppf(0.8)) / 0.8) ** 2
    assert rows.low <= exact <= rows.high < 1.5 * rows.low
    assert rows.low <= rows <= rows.high
    assert repr(pickle.loads(pickle.dumps(rows))) == repr(rows)
    known, unknown = (npcp.required_rows(SHIFT, **QUICK | more) for more in ({"at": 20}, {}))
    assert known < unknown
    assert (
        npcp.required_rows(npcp.Scenario(40, stats.norm(), stats.norm(50)), trend="linear", **QUICK)
        < 40
    )


@pytest.mark.parametrize(
    ("scenario", "options", "words"),
    [
        (NULL, {}, "no change"),
        (SHIFT, {"gamma": [0, 0.25]}, "one test"),
        (SHIFT, {"statistic": "variance", "max_rows": 20}, "power is only .* with 20 rows"),
    ],
)
def test_required_rows_says_why_it_cannot(scenario, options, words):
    with pytest.raises(ValueError, match=words):
        npcp.required_rows(scenario, **QUICK | options)


def test_the_command_takes_lists(tmp_path):
    flags = "--n 20 --before norm --after norm(1) --statistic S_max --samples 50 --size-corrected"
    lists = "--bandwidth 1,auto --alpha 0.05,0.1 --n-resamples 99"
    outputs = ["--out", str(tmp_path / "rates.parquet"), "--plot", str(tmp_path / "rates.png")]
    assert _cli.run(["power", *flags.split(), *lists.split(), *outputs]) == 0
    table = pd.read_parquet(tmp_path / "rates.parquet")
    assert table["bandwidth"].tolist() == ["1", "1", "auto", "auto"]
    assert table["size_corrected_rate"].between(0, 1).all()
