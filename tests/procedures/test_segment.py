"""Includes quick versions of `benchmarks/rates/segmentation.py`."""

import pickle

import numpy as np
import pandas as pd
import pytest

import gpu_npcp as npcp
from tests.helpers import at_least, at_most, normal

QUICK = {"n_resamples": 199, "rng": 0}
ROWS = np.arange(400)


def find(x, **options):
    return npcp.find_change_points(x, **QUICK | options)


def share_right(signal, truth, runs, **options):
    found = [
        find(signal + normal(400, seed=s), rng=s, **options).change_points for s in range(runs)
    ]
    return np.mean([len(each) == len(truth) and abs(each - truth).max() <= 10 for each in found])


@pytest.mark.parametrize(
    ("d", "options"), [(1, {}), (3, {"directions": 6}), (1, {"method": "permutation"})], ids=str
)
def test_false_alarms(d, options):
    found = [find(normal(120, d, seed=s), rng=s, **options) for s in range(200)]
    assert at_most(np.mean([len(each.change_points) > 0 for each in found]), 0.065, 200)


@pytest.mark.parametrize("bandwidth", [1, "auto"])
@pytest.mark.parametrize("signal", [ROWS // 100, ROWS // 100 % 2], ids=["stairs", "up and down"])
def test_three_shifts(signal, bandwidth):
    assert at_least(share_right(1.5 * signal, [100, 200, 300], 60, bandwidth=bandwidth), 0.85, 60)


@pytest.mark.parametrize("bandwidth", [1, "auto", 4])
def test_an_excursion(bandwidth):
    assert at_least(
        share_right(2.0 * (ROWS >= 180) * (ROWS < 220), [180, 220], 60, bandwidth=bandwidth),
        0.85,
        60,
    )


def test_an_excursion_in_fifty_counts():
    series = np.random.default_rng(0).poisson(2, (60, 50)) + 9 * (abs(np.arange(50) - 24.5) < 8)
    found = [find(x).change_points for x in series]
    right = [len(each) == 2 and abs(each - [17, 33]).max() <= 2 for each in found]
    assert at_least(np.mean(right), 0.9, 60)


def test_dependence_does_not_pass_for_changes():
    series = [npcp.AR1(0.5)(np.random.default_rng(s), 200) for s in range(100)]
    assert at_most(np.mean([len(find(x, bandwidth="auto").pvalues) > 0 for x in series]), 0.08, 100)
    with pytest.warns(npcp.DependenceWarning):
        find(series[0])


@pytest.mark.filterwarnings("error::gpu_npcp.DependenceWarning")
def test_fifty_tied_rows_with_gaps(backend):
    counts = np.arange(50) % 2 + 9.0 * (abs(np.arange(50) - 24.5) < 8)
    x = pd.Series(counts, range(1951, 2001), name="floods")
    x[[1955, 1968]] = np.nan
    found = pickle.loads(pickle.dumps(find(x, nan_policy="omit", backend=backend)))
    assert found.change_points.tolist() == [17, 33]
    assert (found.labels_before, found.labels_after) == ((1967, 1983), (1969, 1984))
    assert (found.pvalues <= 0.05).all()
    middle = found.segments.iloc[1]
    assert middle[["start", "stop", "first", "last", "n"]].tolist() == [17, 33, 1969, 1983, 15]
    assert middle["floods_mean"] == pytest.approx(x.iloc[17:33].mean())
    assert "1969 to 1983" in repr(found)


@pytest.mark.parametrize("bandwidth", [1, "auto"])
def test_the_interest_rate(bandwidth):
    found = npcp.find_change_points(
        npcp.load_example("us_real_interest"), rng=0, bandwidth=bandwidth
    )
    years = {label.year for label in found.labels_before}
    assert years & {1972, 1973}
    assert 1980 in years


@pytest.mark.parametrize("x", [np.ones(60), [1, 2, 3, 4], np.ones((30, 2))], ids=len)
def test_nothing_to_find(x):
    found = find(x, bandwidth="auto")
    assert found.change_points.shape == found.pvalues.shape == (0,)
    assert found.segments["n"].tolist() == [len(x)]
    assert repr(found).startswith("No change found" if len(x) > 9 else "Too short to tell")


def test_steps_without_noise_and_the_smallest_segment():
    x = np.repeat([0, 5, 2, 7], [40, 25, 60, 35])
    assert find(x).change_points.tolist() == [40, 65, 125]
    assert np.diff([0, *find(x, min_size=30).change_points, 160]).min() >= 30


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 0}, "alpha"),
        ({"alpha": 0.001}, "at least 999"),
        ({"statistic": "gev_scale", "min_size": 5}, "min_size must be from 10"),
        ({"min_size": 16}, "min_size must be from 2 to 15"),
        ({"multipliers": normal(199, 30)}, "draws its own"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        find(normal(30), **options)


def test_a_series_with_no_room_for_two_segments_is_refused():
    with pytest.raises(ValueError, match="two segments need 22 rows"):
        find(normal(21), statistic="autocovariance", lag=17)
