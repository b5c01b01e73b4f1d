import re

import numpy as np
import pytest
from matplotlib import pyplot as plt

import gpu_npcp as npcp
from gpu_npcp._maths.pvalues import resamples_needed
from tests.helpers import normal

pytestmark = pytest.mark.filterwarnings("error::gpu_npcp.ResolutionWarning")
JUMP = 100 * (np.arange(60) >= 30)


def advised(result):
    return int(re.search(r"n_resamples=(\d+)", repr(result).splitlines()[0])[1])


@pytest.mark.parametrize("changed", [1, 3])
def test_a_batch_names_replicates_that_find_the_changes(changed):
    series = normal(200, 60)
    series[:changed] += JUMP
    with pytest.warns(npcp.ResolutionWarning, match="n_resamples=3999") as caught:
        few = npcp.batch_test(series, n_resamples=499, rng=0)
    assert (len(caught), caught[0].filename) == (1, __file__)
    assert repr(few).startswith("0 of 200 series changed")
    with pytest.warns(npcp.ResolutionWarning):
        assert "more replicates needed" in few.plot().get_legend_handles_labels()[1][0]
    plt.close("all")
    enough = npcp.batch_test(series, n_resamples=advised(few), rng=0)
    assert (enough.adjusted_pvalue[:changed] <= 0.05).all()
    assert "n_resamples" not in repr(enough)


def test_a_floor_that_decides_nothing_is_not_mentioned():
    for series in (normal(20, 60) + JUMP, np.tile([0, 1], (20, 30))):
        assert "n_resamples" not in repr(npcp.batch_test(series, n_resamples=99, rng=0))
    assert repr(npcp.change_point_test(np.ones(60), n_resamples=9, rng=0)).startswith("No evidence")


@pytest.mark.parametrize("function", [npcp.change_point_test, npcp.compare_statistics])
def test_one_series(function):
    with pytest.warns(npcp.ResolutionWarning):
        few = function(normal(60) + JUMP, n_resamples=18, rng=0)
    assert "No evidence" not in repr(few)
    assert advised(few) == 19
    assert "n_resamples" not in repr(function(normal(60) + JUMP, n_resamples=19, rng=0))


def test_a_plot_at_a_level_below_the_floor():
    result = npcp.change_point_test(normal(60) + JUMP, n_resamples=99, rng=0)
    with pytest.warns(npcp.ResolutionWarning, match="n_resamples=999 "):
        result.plot(alpha=0.001)
    plt.close("all")


@pytest.mark.parametrize("level", [0.1, 0.05, 0.01, 0.007])
def test_the_advice_is_the_least_that_serves(level):
    from scipy.stats import false_discovery_control

    for tests in range(1, 300):
        count = resamples_needed(level, tests)
        enough, fewer = (
            false_discovery_control([1 / (n + 1)] + [1] * (tests - 1)).min()
            for n in (count, count - 1)
        )
        assert enough <= level < fewer
