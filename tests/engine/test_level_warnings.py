import numpy as np
import pytest

import gpu_npcp as npcp
from gpu_npcp._maths.statistics import STATISTICS
from tests.helpers import normal
from tests.maths.test_features import FEATURES

pytestmark = pytest.mark.filterwarnings("error:.*may reject too often")
COUNTS = np.random.default_rng(0).poisson(0.4, (300, 2)).astype(float)


@pytest.mark.parametrize(
    ("name", "x", "options", "message"),
    [
        ("autocovariance", normal(50), {}, "fewer than 100 rows$"),
        ("gini", normal(12), {}, 'fewer than 25 rows; method="permutation"'),
        ("kendall", normal(50, 2), {"method": "check"}, "fewer than 100"),
        ("kendall", COUNTS[:50], {}, "so many ties"),
        ("gev_location", COUNTS[:, 0], {}, "so many ties"),
        ("variance", normal(300) > 0, {"bandwidth": 2}, "so many ties"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_level_in_doubt_is_told_once(name, x, options, message):
    options = {"statistic": name, "n_resamples": 19, "rng": 0, **options}
    for call in (npcp.change_point_test, npcp.find_change_points, npcp.batch_test):
        with pytest.warns(npcp.NpcpWarning, match=f"may reject too often.*{message}") as caught:
            call(np.stack([x, x]) if call is npcp.batch_test else x, **options)
        assert sum("too often" in str(each.message) for each in caught) == 1


@pytest.mark.parametrize("name", FEATURES)
def test_defaults_are_quiet_where_they_hold(name):
    d = STATISTICS[name].columns[0]
    for x in [normal(100, d)] + [COUNTS[:120, :d]] * ("gev" not in name):
        assert npcp.change_point_test(x, statistic=name, n_resamples=19).n == len(x)
