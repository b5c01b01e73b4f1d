"""Known dates, windows, episodes, signs and margins, in every procedure."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import gpu_npcp as npcp
from gpu_npcp._maths.statistics import STATISTICS
from tests.helpers import assert_close, at_least, at_most, normal

N = 72
ROWS = np.arange(N)
NILE = npcp.load_example("nile")
QUESTIONS = {
    "date": {"at": 20},
    "window": {"between": (15, 30)},
    "episode": {"shape": "episode"},
    "sign": {"alternative": "greater"},
    "margin": {"margin": 0.5},
    "all": {"between": (15, 30), "shape": "episode", "alternative": "greater", "margin": 0.5},
}
MODELS = {
    "plain": {},
    "persistence": {"bandwidth": "auto"},
    "everything": {"season": 4, "trend": "linear", "given": normal(N, seed=5), "bandwidth": "auto"},
}


def ask(x, **options):
    return npcp.change_point_test(x, **{"n_resamples": 199, "rng": 0} | options)


def changed(question, *shape):
    x = normal(*shape, N)
    x[..., 20 : 32 if "shape" in question else N] += 6
    return x


def rejections(x, **options):
    return np.mean(npcp.batch_test(x, n_resamples=199, rng=0, **options).pvalue <= 0.05)


def persistent(count, n, rho=0.5):
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], normal(count, n + 20))[:, 20:]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("name", QUESTIONS)
def test_each_question_finds_its_change_alone_and_in_a_batch(name, model):
    x = changed(QUESTIONS[name], 3)
    x[1, [3, 50]] = np.nan
    options = QUESTIONS[name] | MODELS[model] | {"nan_policy": "omit"}
    many = npcp.batch_test(x, n_resamples=199, rng=0, **options)
    for at, series in enumerate(x):
        one = ask(series, **options)
        assert one.pvalue == many.pvalue[at] <= 0.05
        assert one.change_point == many.change_point[at] == 20
        assert one.episode == ((20, 32) if "shape" in options else None)
        assert one.episode == (many.episode and tuple(each[at] for each in many.episode))
        low, high = one.size_interval(0.999)
        assert low < 6 < high
        assert_close([low, high], [each[at] for each in many.size_interval(0.999)], 1e-9)
    assert repr(pickle.loads(pickle.dumps(one))) == repr(one)
    assert "sought" in repr(many)


@pytest.mark.parametrize("name", ["window", "episode", "sign"])
def test_every_backend_gives_the_same_replicates(each_backend, name):
    for model in ("plain", "everything"):
        options = QUESTIONS[name] | MODELS[model] | {"n_resamples": 40, "dtype": "float64"}
        found, expected = (ask(normal(N), backend=b, **options) for b in (each_backend, "numpy"))
        assert_close(found.null_distribution, expected.null_distribution, 1e-9)
        assert found.pvalue == expected.pvalue


@pytest.mark.parametrize("name", STATISTICS)
def test_every_statistic_takes_a_window(name):
    x = normal(60, STATISTICS[name].columns[0] + name.startswith(("U", "V")))
    x[22:] += 3 * STATISTICS[name].is_wide  # or the energy's profile may be zero
    result = ask(x, statistic=name, between=(20, 24), n_resamples=39)
    low, high = result.confidence_interval()
    assert 20 <= low <= result.change_point <= high <= 24
    assert np.flatnonzero(result.profile).tolist() == [19, 20, 21, 22, 23]
    assert "window was chosen before" in repr(result)


@pytest.mark.parametrize(("alternative", "at"), [("two-sided", 3), ("greater", 5), ("less", 2)])
def test_a_known_date_gives_the_exact_two_sample_tests(alternative, at):
    x = np.array([0.3, 1.9, -0.4, 0.8, -1.2, 2.2, 0.1, 1.1])
    asked = {"at": at, "alternative": alternative, "n_resamples": 19_999}
    of_ranks = stats.mannwhitneyu(x[at:], x[:at], alternative=alternative, method="exact")
    assert ask(x, statistic="pettitt", **asked).pvalue == pytest.approx(of_ranks.pvalue, abs=0.015)
    if alternative != "two-sided":
        assert ask(x, **asked).pvalue == pytest.approx(of_ranks.pvalue, abs=0.015)


def test_the_statistic_of_an_episode_is_the_largest_standardised_sum():
    x = normal(9)
    sums = [
        abs((x[start:stop] - x.mean()).sum()) / np.sqrt((stop - start) * (1 - (stop - start) / 9))
        for start, stop in itertools.combinations(range(1, 10), 2)
        if 2 <= stop - start <= 7
    ]
    assert_close(ask(x, statistic="mean", shape="episode").statistic, max(sums) / 2, 1e-12)


@pytest.mark.parametrize(
    "question", [{"at": 4}, {"between": (2, 9)}, {"shape": "episode"}], ids=str
)
def test_false_alarms(question):
    rng = np.random.default_rng(1)
    for x in (rng.standard_cauchy((300, 60)), rng.poisson(0.5, (300, 60))):
        assert at_most(rejections(x, **question), 0.05, 300)
    assert at_most(rejections(persistent(300, 100), bandwidth="auto", **question), 0.06, 300)


def test_power():
    x = normal(300, 100) + (np.arange(100) >= 10)
    questions = {"at": 10}, {"between": (5, 15)}, {"alternative": "greater"}, {}
    rates = [rejections(x, **each) for each in questions]
    assert at_least(rates[0], 0.75, 300)
    assert rates == sorted(rates, reverse=True)
    assert rejections(x, alternative="less") < 0.05
    x = persistent(300, 100) + 1.5 * (np.arange(100) >= 10)
    assert at_least(rejections(x, at=10, bandwidth="auto"), 0.65, 300)
    x = normal(300, 200)
    x[:, 90:100] += 1.5
    assert at_least(rejections(x, shape="episode"), 0.78, 300)


@pytest.mark.parametrize(("rho", "share"), [(0, 0.95), (0.3, 0.7)])
def test_a_brief_dip_under_a_cycle_is_far_beyond_chance(rho, share):
    x = persistent(40, 240, rho) + 3 * np.sin(np.arange(240) * np.pi / 6)
    x[:, 100:106] -= 4
    found = npcp.batch_test(x, shape="episode", auto=True, rng=0)
    assert at_least(np.mean(found.pvalue <= 0.002), share, 40)
    assert np.median(np.transpose(found.episode), axis=0).tolist() == [100, 106]


def test_whitening_does_not_order_the_dry_days():
    rng = np.random.default_rng(0)
    rain = rng.gamma(0.7, 8, (200, 300)) * (
        rng.random((200, 300)) < 0.3 + 0.15 * (np.arange(300) >= 150)
    )
    assert rejections(rain, at=150, bandwidth="auto") > rejections(rain, at=150) - 0.08
    spells = persistent(300, 200, 0.7) > 0.5
    assert at_most(rejections(spells, at=50, bandwidth="auto"), 0.08, 300)


def test_a_margin():
    step = np.arange(100) >= 50
    assert at_most(rejections(normal(300, 100) + step, margin=1), 0.025, 300)
    assert rejections(normal(300, 100) - 2 * step, margin=1) > 0.95
    result = ask(NILE, margin=200, n_resamples=999)
    assert_close(result.size_interval(1 - result.pvalue)[1], -200, 1e-9)


def test_a_sign_is_of_the_feature_that_a_statistic_watches():
    x = normal(100) * np.where(np.arange(100) < 50, 1, 3)
    rose, fell = (ask(x, statistic="variance", alternative=each) for each in ("greater", "less"))
    assert repr(rose).startswith("The variance rose")
    assert repr(fell).startswith("No evidence of a fall in the variance")


def test_a_test_of_the_level_names_no_other_kind():
    x = normal(200)
    x[50:53] = 2.6
    assert ask(x, at=50, shape="episode").kind == "location"
    assert ask(np.append(normal(50), 30), at=50).kind != "spread"


def test_a_bend_at_a_known_date():
    x = normal(100) + np.maximum(np.arange(100) - 50, 0) / 8
    result = ask(x, at=50, trend="linear")
    assert (result.pvalue, result.kind) == (0.005, "slope")


def test_episodes_of_the_spread_of_several_columns_and_without_an_end():
    x = normal(150, 2)
    x[60:90, 1] *= 6
    result = ask(x, statistic="omnibus", shape="episode")
    assert (result.pvalue, result.kind) == (0.005, "spread")
    assert np.abs(np.subtract(result.episode, (60, 90))).max() <= 4
    x = normal(150, 2)
    x[60:70, 0] += 8
    assert ask(x, shape="episode").episode == (60, 70)
    x[70:, 0] += 8
    result = ask(pd.Series(x[:, 0], range(1850, 2000)), shape="episode")
    assert (result.episode, result.episode_labels) == ((60, 150), (1910, 1999))
    assert "from 1910 to the end" in repr(result)


def test_what_a_known_date_prints():
    assert repr(ask(NILE, at=1899, alternative="less", margin=100)).startswith(
        "The level fell by more than 100 at 1899 (p = 0.0050).\n"
        "This assumes that the date was chosen before the data were seen.\n  change"
    )
    assert "But a step fits decisively better after 1898" in repr(ask(NILE, at=1915))
    quiet = repr(ask(NILE.loc[1899:], at=1940))
    assert quiet.startswith("No evidence of a change at 1940")
    assert "at that date would go unseen" in quiet


def test_a_covariate_that_is_the_step_itself():
    result = ask(changed({}), at=20, given=(ROWS >= 20) * 1.0)
    assert np.isnan(result.size)
    assert "can explain any step at that date" in repr(result)


def test_a_series_with_no_rows_before_the_date():
    x = normal(2, N)
    x[1, :25] = np.nan
    with pytest.warns(npcp.DataWarning, match="none on one side of the date"):
        assert np.isnan(npcp.batch_test(x, at=20, nan_policy="omit").pvalue).tolist() == [0, 1]
    with pytest.raises(ValueError, match="every row before the date"):
        ask(x[1], at=20, nan_policy="omit")


def test_a_checkpoint_knows_its_question(tmp_path):
    x = pd.DataFrame(changed({}, 3).T, pd.date_range("2000-01-01", periods=N))
    options = {"shape": "episode", "n_resamples": 99, "rng": 0, "checkpoint": tmp_path / "b.npz"}
    first, again = (npcp.batch_test(x, at=x.index[20], **options) for _ in range(2))
    pd.testing.assert_frame_equal(first.to_frame(), again.to_frame())
    with pytest.raises(npcp.CheckpointError, match="at was"):
        npcp.batch_test(x, at=x.index[21], **options)


@pytest.mark.parametrize("n_resamples", [99, "pooled"])
def test_a_study(n_resamples, tmp_path):
    scenario = npcp.Scenario(60, stats.norm(), stats.norm(1.5), t=0.1)

    def rate(**question):
        options = {"n_samples": 100, "n_resamples": n_resamples, "rng": 0}
        return npcp.power_study(scenario, ["S_max"], **options, **question)["rejection_rate"][0]

    assert rate(between=(5, 7), checkpoint=tmp_path / "s.json") > 2 * rate()
    assert rate(at=6, margin=1.5) < 0.1 > rate(alternative="less")
    with pytest.raises(npcp.CheckpointError, match="between was"):
        rate(between=(5, 8), checkpoint=tmp_path / "s.json")


def test_examine_answers_first_and_between_other_changes():
    found = npcp.examine(NILE, at=1899, rng=0)
    assert repr(found).startswith("The distribution changed at 1899")
    assert found.change_points.tolist() == [found.answer.change_point] == [28]
    later = npcp.examine(NILE, at=1930, rng=0)
    assert later.answer.pvalue > 0.05 > ask(NILE, at=1930).pvalue
    assert "Only 1899 to 1970 was tested" in repr(later)


def test_examine_tells_a_change_that_comes_back_as_an_episode():
    x = normal(300)
    x[100:130] += 5
    found = npcp.examine(x, rng=0)
    assert found.episodes == ((100, 130),)
    assert "An episode: rose by" in repr(found)
    assert "came back after row 130" in repr(found)
    x[130:] += 2.5
    assert npcp.examine(x, rng=0).episodes == ()


@pytest.mark.parametrize(
    ("x", "options", "words"),
    [
        (normal(N), {"margin": -1}, "cannot be negative"),
        (normal(N), {"margin": np.nan}, "margin must be"),
        (normal(N), {"at": 5, "between": (4, 6)}, "a known date cannot go with a window"),
        (normal(N), {"at": [5, 6]}, "must be one label"),
        (normal(N), {"between": 5}, "pair of labels"),
        (normal(N), {"between": (5, None)}, "each end of between"),
        (normal(N), {"shape": "episode", "method": "check"}, "hide it"),
        (normal(N), {"margin": 1, "statistic": "variance"}, "change of level"),
        (normal(N, 2), {"alternative": "less"}, "a sign cannot go with several columns"),
        (normal(N, 2), {"margin": 1}, "a margin cannot go with several columns"),
    ],
)
def test_bad_questions(x, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        ask(x, **options)
