"""Noise that does not suit the test is averaged, and no column spoils another."""

import runpy

import numpy as np
import pytest
from matplotlib import pyplot as plt

import gpu_npcp as npcp
from tests.helpers import ROOT, at_least, normal

RECORDS = runpy.run_path(str(ROOT / "benchmarks/rates/simulated_records.py"))
river, dated, T = RECORDS["river"], RECORDS["dated"], np.arange(2922)

pytestmark = pytest.mark.filterwarnings("ignore:x looks like angles")  # as one kind of record does


def examine(x, **options):
    return npcp.examine(x, **{"rng": 0, "nan_policy": "omit"} | options)


def test_floods_are_no_changes():
    found = [examine(dated(river(np.random.default_rng(seed), 2922))) for seed in range(12)]
    assert min(each.resolution for each in found) >= 30
    assert at_least(np.mean([not each.kinds for each in found]), 0.9, 12)


@pytest.mark.parametrize("day", [1000, 1511])
def test_a_change_in_blocks_is_dated_on_the_rows(day):
    found = examine(dated(river(np.random.default_rng(0), 2922) * np.where(day > T, 1, 30)))
    assert found.resolution >= 30
    assert found.change_points.tolist() == pytest.approx([day], abs=2)


def test_noise_that_passes_keeps_an_outage_of_a_week():
    sales = 100 + 5 * normal(1000) + 20 * (T[:1000] % 7 > 4) - 60 * (abs(T[:1000] - 503) < 4)
    found = examine(dated(sales))
    assert (found.resolution, found.change_points.tolist(), found.season) == (1, [500, 507], 7)


def test_a_stormy_column_does_not_coarsen_another():
    x = np.c_[river(np.random.default_rng(0), 2922), normal(2922) + 8 * (abs(T - 1503) < 4)]
    found = examine(dated(T).to_frame().assign(river=x[:, 0], pulse=x[:, 1]).iloc[:, 1:])
    assert found.resolution >= 30
    assert found.change_points.tolist() == [1500, 1507]


def test_each_column_keeps_its_own_rows():
    x = normal(200, 3) + 5 * (T[:200, None] >= 120)
    x[::2, 0] = x[1::2, 1] = x[:150, 2] = np.nan
    with pytest.warns(npcp.DataWarning, match="350 values are missing beside others"):
        found = npcp.examine(x, rng=0)
    assert (found.n, found.change_points.tolist()) == (200, [120])
    assert found.effects["shift"].tolist() == pytest.approx([5, 5, np.nan], abs=0.7, nan_ok=True)
    expected = [np.nan, np.mean(x[150:, 2])]
    assert found.segments["2_mean"].tolist() == pytest.approx(expected, nan_ok=True)
    assert found.plot().has_data()
    plt.close("all")


def test_a_resolution_can_be_given():
    x = normal(400) + 3 * (T[:400] >= 153)
    found = examine(x, resolution=10)
    assert (found.resolution, found.change_points.tolist()) == (10, [153])
    for bad, error in [(0, ValueError), (67, ValueError), ("month", TypeError)]:
        with pytest.raises(error, match='resolution, unless "auto", must'):
            examine(x, resolution=bad)
    with pytest.warns(npcp.NpcpWarning, match="resolution=10"):
        npcp.find_change_points(x, resolution=10, n_resamples=19)


def test_there_is_no_cap_on_the_changes():
    steps = 15 * np.random.default_rng(0).choice([-1, 1], 600)
    found = examine(steps.cumsum().repeat(12) + normal(7200))
    assert found.change_points.tolist() == list(range(12, 7200, 12))


def test_long_work_shows_its_progress(capsys):
    examine(normal(300, 3) + 2 * (T[:300, None] > 99), progress=True)
    assert "Searching: 100.00%" in capsys.readouterr().err


def test_a_column_with_hardly_any_values_is_left_out_with_a_notice():
    x = normal(100, 2) + 5 * (T[:100, None] >= 40)
    x[3:, 0] = np.nan
    with pytest.warns(npcp.DataWarning, match="column 0 has under 4 values"):
        assert examine(x).change_points.tolist() == [40]


def test_a_stormy_column_that_cannot_be_averaged_silences_no_other():
    x = np.c_[river(np.random.default_rng(0), 2922), normal(2922) + 5 * (T >= 1461)]
    x[2400:, 0] = np.nan
    assert 1461 in examine(x, min_size=1300).change_points


def test_a_short_column_does_not_spoil_the_comparison_of_the_others():
    x = 3 * normal(200, 1) + normal(200, 4, seed=1) / 5
    x[100:, 0] += 0.7
    x[:170, 3] = np.nan
    assert examine(x).change_points.tolist() == pytest.approx([100], abs=5)


@pytest.mark.parametrize(
    "name",
    [
        "none: wind about north",
        "none: GARCH",
        "none: growth, even noise",
        "a drop against warming",
        "a station and its neighbours",
        "the cycle doubles",
    ],
)
def test_rates(name):
    """A quick version of `benchmarks/rates/examine.py`."""
    (make, aim), right = RECORDS["KINDS"][name], []
    for seed in range(16):
        x, truth = make(np.random.default_rng(seed))
        right.append(examine(x).change_points.tolist() == pytest.approx(truth, abs=12))
    assert at_least(np.mean(right), aim / 100, 16)


def test_the_interval_allows_for_a_cycle_that_grows_with_the_level():
    rains = (RECORDS["rain"](np.random.default_rng(seed), 2922) for seed in range(8))
    found = [examine(dated(each * np.where(T < 1461, 1, 5))).intervals for each in rains]
    covered = [any(low <= 1461 <= high for low, high in each) for each in found]
    assert at_least(np.mean(covered), 0.95, 8)
