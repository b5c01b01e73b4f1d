"""Changes in many columns, and records that switch between regimes."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

import gpu_npcp as npcp
from benchmarks.rates.tables_and_regimes import REGIMES, f1
from gpu_npcp._examination.in_ranks import deviance
from tests.helpers import at_most, normal


def named(found):
    return {name for name, _ in found._phrases[0]} - {None}


def changed(d, shift=0, scale=1, columns=None):
    x = normal(160, d)
    x[80:, :columns] = x[80:, :columns] * scale + shift
    return x


@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize(
    ("x", "kind", "words"),
    [
        (changed(60, 0.3), "location", "the levels of many columns shifted together"),
        (changed(60, scale=1.15), "spread", "in the typical column"),
    ],
)
def test_a_slight_change_in_all_columns_is_found_and_told_as_one(x, kind, words, backend):
    found = npcp.examine(x, rng=1, backend=backend)
    assert found.change_points.tolist() == pytest.approx([80], abs=8)
    assert found.kinds == (kind,)
    assert words in repr(found)
    assert len(named(found)) <= 6


def test_only_the_columns_that_changed_are_named():
    assert named(npcp.examine(changed(150, 1.5, columns=3), rng=1)) == {0, 1, 2}


def test_shuffled_skewed_and_tied_columns_do_not_change():
    def table(seed):
        rng = np.random.default_rng(seed)
        size = rng.lognormal(0, 1, (150, 1))
        return np.hstack([size * rng.lognormal(0, 0.5, (150, 5)), rng.poisson(size / 8, (150, 5))])

    alarms = [len(npcp.examine(table(seed), rng=seed).change_points) > 0 for seed in range(40)]
    assert at_most(np.mean(alarms), 0.05, 40)


def test_a_brief_glaring_step_in_one_of_many_columns_is_kept():
    x = normal(200, 30)
    x[100:106, 7] += 8
    assert npcp.examine(x, rng=1).change_points.tolist() == [100, 106]


def test_the_deviance_of_two_values_is_that_of_their_table():
    scores = np.repeat([1.0, 0, 1, 0], [6, 4, 5, 85])
    table = stats.chi2_contingency([[6, 4], [5, 85]], False, "log-likelihood")
    assert deviance(scores, 10) == pytest.approx(table.statistic, abs=0.02)
    entropy = -2 * (5 * math.log(0.05) + 95 * math.log(0.95))
    assert 0.9 * entropy < deviance(stats.norm.ppf(np.arange(1, 101) / 101), 5) <= entropy


def accounts(title):
    for seed in range(5):
        x, truth = REGIMES[title](np.random.default_rng(seed))
        yield npcp.examine(x, rng=seed), truth


@pytest.mark.parametrize("title", list(REGIMES)[1:5:2])
def test_switches_are_the_account_or_its_alternative(title):
    scores = []
    for found, truth in accounts(title):
        (own,) = (each for each in (found, found.alternative) if each._of_regimes)
        scores.append(f1(own.change_points, truth))
        assert "switches between regimes" in repr(found)
        assert (own.pvalues <= 0.05).all()
        assert repr(pickle.loads(pickle.dumps(own))) == repr(own)
    assert np.mean(scores) > 0.75


@pytest.mark.parametrize("title", list(REGIMES)[5:])
def test_persistent_and_stormy_noise_are_not_told_as_regimes(title):
    assert not any(found._of_regimes for found, _ in accounts(title))
