import pytest
from scipy.stats import binomtest

from gpu_npcp._maths.pvalues import exact_interval


@pytest.mark.parametrize("trials", [1, 9, 1000, 10**6])
def test_the_exact_interval_is_scipys(trials):
    for successes in {*range(0, trials, max(1, trials // 20)), trials - 1, trials}:
        assert exact_interval(successes, trials) == binomtest(successes, trials).proportion_ci()
