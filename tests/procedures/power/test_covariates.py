"""Power studies whose scenarios have covariates."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import gpu_npcp as npcp
from tests.helpers import at_least, at_most

SAMPLES = 100


def study(scenarios, **options):
    options = {"n_samples": SAMPLES, "n_resamples": 99, "rng": 0} | options
    return npcp.power_study(scenarios, ["S_max"], **options)


def test_a_scenario_draws_covariates_and_changes_their_coefficient():
    grid = npcp.scenario_grid(60, stats.norm(), given=stats.norm(), relation_after=[None, 4])
    assert [each.changes for each in grid] == [False, True]
    level, power = study(grid).rejection_rate
    assert at_most(level, 0.07, SAMPLES)
    assert at_least(power, 0.95, SAMPLES)


def test_a_study_can_show_what_ignoring_a_covariate_costs():
    scenario = npcp.Scenario(60, stats.norm(), given=np.linspace(0, 4, 60))
    assert at_most(study([scenario]).rejection_rate.item(), 0.07, SAMPLES)
    assert at_least(study([scenario], given=False).rejection_rate.item(), 0.95, SAMPLES)


def test_a_checkpoint_knows_whether_the_covariates_were_used(tmp_path):
    scenarios = [npcp.Scenario(30, stats.norm(), given=stats.norm(), relation_after=2)]
    path = tmp_path / "study.json"
    assert_frame_equal(study(scenarios, checkpoint=path), study(scenarios, checkpoint=path))
    with pytest.raises(npcp.CheckpointError):
        study(scenarios, checkpoint=path, given=False)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"relation_after": 2}, "coefficients of given"),
        ({"given": np.ones(30)}, "is constant"),
        ({"given": np.arange(29)}, "a row for each"),
        ({"given": stats.norm(), "relation": [1, 2]}, "one for each of its 1"),
        ({"given": stats.norm(), "relation": np.nan}, "must be a number"),
    ],
)
def test_bad_scenarios(fields, message):
    with pytest.raises(ValueError, match=message):
        study([npcp.Scenario(30, stats.norm(), **fields)])
