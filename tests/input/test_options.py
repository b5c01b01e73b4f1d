"""No option is accepted and then ignored in silence."""

import io

import numpy as np
import pytest
from matplotlib import pyplot as plt
from scipy import stats

import gpu_npcp as npcp
from tests.files.test_reader import CLEAN, PAIRS, npy, workbook
from tests.helpers import normal

X, NOISE = normal(30, 2), npcp.Scenario(12, npcp.Copula("clayton", 0.2))
PROCEDURES = {
    "test": lambda **options: npcp.change_point_test(X, statistic="S_max", **options),
    "comparison": lambda **options: npcp.compare_statistics(X, ["S_max", "T_max"], **options),
    "batch": lambda **options: npcp.batch_test(X[None], statistic="S_max", **options),
    "segmentation": lambda **options: npcp.find_change_points(X, statistic="S_max", **options),
    "study": lambda **options: npcp.power_study([NOISE] * 2, "S_max", n_samples=5, **options),
}


def assert_unused(option, call):
    with pytest.warns(npcp.NpcpWarning, match=f"^{option}.* has no effect: ") as caught:
        call()
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize("procedure", PROCEDURES)
@pytest.mark.parametrize(("option", "value"), [("window", "bartlett"), ("directions", 4)])
def test_options_of_a_test(procedure, option, value):
    assert_unused(option, lambda: PROCEDURES[procedure](n_resamples=19, **{option: value}))


def test_other_options():
    assert_unused(
        "n_resamples", lambda: PROCEDURES["test"](n_resamples=50, multipliers=normal(20, 30))
    )
    assert_unused("nan_policy", lambda: PROCEDURES["study"](nan_policy="omit"))
    assert_unused("t", lambda: npcp.scenario_grid(20, stats.norm(), t=[0.2, 0.4]))
    assert_unused("tau", lambda: npcp.Copula("clayton", 0.5, d=1))
    assert_unused("x", lambda: npcp.plot_power(PROCEDURES["study"](), x="n"))
    plt.close("all")


@pytest.mark.parametrize(
    ("source", "option", "value"),
    [
        (io.StringIO(CLEAN), "encoding", "cp1250"),
        (io.StringIO(CLEAN), "sheet", "flows"),
        (io.BytesIO(workbook(flows=PAIRS)), "delimiter", ";"),
        (io.BytesIO(npy(np.array(PAIRS))), "encoding", "cp1250"),
    ],
)
def test_options_of_the_reader(source, option, value):
    assert_unused(option, lambda: npcp.read_series(source, **{option: value}))


def test_options_that_hold_give_no_warning():
    npcp.change_point_test(X, n_resamples=20, multipliers=normal(20, 30), directions=3)
    npcp.change_point_test(X[:, 0], directions=3, scale="rank", window="bartlett", bandwidth="auto")
    table = npcp.power_study([npcp.Scenario(9, stats.norm()), NOISE], n_samples=5, directions=3)
    assert len(table) == 12


@pytest.mark.parametrize("save", [npy, lambda rows: workbook(flows=rows.tolist())])
def test_a_decimal_comma_leaves_stored_numbers_alone(save):
    values = np.array([[1.234], [5.678], [2.345], [9.876]])
    assert np.array_equal(npcp.read_series(io.BytesIO(save(values)), decimal=","), values)
