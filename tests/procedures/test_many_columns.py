"""The statistics for many columns, and those of the user's own."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import gpu_npcp as npcp
from tests.helpers import assert_close, at_least, at_most, normal

NEW = ["energy", "sparse", "combined"]


def run(x, statistic, **options):
    return npcp.change_point_test(
        x, statistic=statistic, **{"n_resamples": 199, "rng": 1} | options
    )


def shifted(n, d, size, columns=None):
    x = normal(n, d)
    x[n // 2 :, :columns] += size
    return x


def normal_scores(x):
    return stats.zscore(stats.norm.ppf(stats.rankdata(x, axis=0) / (len(x) + 1)))


def profile_of_similarities(matrix):
    """The sums of a U-centred matrix over the first k rows, up to a constant factor."""
    n = len(matrix)
    matrix = matrix - np.diag(np.diag(matrix))
    sums = matrix.sum(axis=1)
    centred = matrix - (sums[:, None] + sums) / (n - 2) + sums.sum() / ((n - 1) * (n - 2))
    np.fill_diagonal(centred, 0)
    profile = np.array([centred[:k, :k].sum() for k in range(1, n)]).clip(0)
    return profile / profile.max()


def gaussian(x):
    return np.exp(-cdist(x, x, "sqeuclidean") / x.shape[1])


@pytest.mark.parametrize("d", [1, 4, 50])
def test_profiles_follow_their_definitions(d):
    x = shifted(30, d, 0.5)
    z = normal_scores(x)
    gram = z @ z.T
    inner = np.linalg.solve(gram + np.trace(gram) / min(30, d) * np.eye(30), gram)
    distances = np.sqrt((np.diag(inner)[:, None] + np.diag(inner) - 2 * inner).clip(0))
    for statistic, matrix in (("energy", -distances), (npcp.Kernel(gaussian), gaussian(x))):
        result = run(x, statistic)
        assert result.profile / result.statistic == pytest.approx(
            profile_of_similarities(matrix), abs=1e-6
        )
    assert_close(run(x, "sparse").profile, abs(z.cumsum(axis=0)[:-1]).max(axis=1) / 30**0.5, 1e-9)


@pytest.mark.parametrize("options", [{}, {"trend": "linear"}, {"shape": "episode"}])
def test_every_backend_gives_the_same_replicates(each_backend, options):
    x = shifted(34, 3, 0.5)
    for statistic in ("combined", npcp.Scores(np.square)):
        own, expected = (
            run(x, statistic, n_resamples=40, backend=each, **options)
            for each in (each_backend, "numpy")
        )
        assert own.null_distribution == pytest.approx(expected.null_distribution, 1e-4, 1e-4)
        assert own.pvalue == expected.pvalue


def test_false_alarms_and_power():
    def law(shift=0, scale=1, columns=None):
        def draw(rng, size):
            x = rng.standard_normal((size, 60))
            x[:, :columns] = x[:, :columns] * scale + shift
            return x

        return draw

    after = [None, law(0.35), law(1.6, columns=2), law(scale=1.17)]
    grid = npcp.scenario_grid(50, law(), after)
    table = npcp.power_study(grid, NEW, n_samples=150, n_resamples=99, rng=1)
    level, dense, sparse, scale = table["rejection_rate"].to_numpy().reshape(4, 3)
    assert at_most(level.max(), 0.05, 150)
    assert at_least(min(dense[0], sparse[1], dense[2], sparse[2], scale[2]), 0.9, 150)


@pytest.mark.parametrize("statistic", ["sparse", "combined"])
def test_only_the_columns_that_changed_are_listed(statistic):
    frame = pd.DataFrame(shifted(100, 1536, 2.5, 3)).add_prefix("gene ")
    result = run(frame, statistic)
    assert result.changed_columns == ("gene 0", "gene 1", "gene 2")
    assert (result.change_point, result.kind) == (50, "location")
    assert "3 of 1,536 shifted" in repr(result)
    assert run(np.ones((20, 3)), statistic).changed_columns == ()
    assert run(frame, "energy").changed_columns is None


def test_a_change_of_all_columns_is_told_as_one():
    x = normal(100, 200)
    x[50:] *= 1.15
    result = run(x, "combined")
    assert result.kind == "spread"
    assert "in the typical column" in repr(result)
    assert result.components["pvalue"].idxmin() == "radius"
    low, high = result.confidence_interval(n_resamples=99)
    assert low <= 50 <= high


def test_the_papers_statistics_name_those_for_more_columns():
    with pytest.warns(npcp.DataWarning), pytest.raises(ValueError, match=r'1,000 .*"combined"'):
        run(normal(10, 1001), "V_mean")
    assert run(normal(10, 20_000), "sparse", n_resamples=19).n == 10
    with pytest.raises(ValueError, match="20,000"):
        run(normal(10, 20_001), "sparse")


@pytest.mark.parametrize(
    ("name", "function", "options"),
    [
        ("mean", lambda x: x, {}),
        ("mean", lambda x: x, {"alternative": "greater", "at": 30}),
        ("pettitt", lambda x: stats.rankdata(x), {}),
        ("S_max", lambda x: x <= x.T, {"method": "check"}),
    ],
)
def test_scores_that_copy_a_statistic_give_its_pvalue(name, function, options):
    x = normal(60)
    own, built_in = (run(x, each, **options) for each in (npcp.Scores(function), name))
    assert 0.01 < own.pvalue == built_in.pvalue


def test_a_function_is_called_once_a_series_and_its_results_pickle():
    shapes = []
    scores = npcp.Scores(lambda x: shapes.append(x.shape) or x**2, name="squares")
    result = run(shifted(48, 2, 3), scores, season=4, n_resamples="auto")
    restored = pickle.loads(pickle.dumps(result))
    assert (repr(restored), restored.confidence_interval()) == (
        repr(result),
        result.confidence_interval(),
    )
    many = npcp.batch_test(normal(5, 30), statistic=scores, n_resamples=99, rng=1)
    assert pickle.loads(pickle.dumps(many)).statistic_name == "squares"
    assert shapes == [(48, 2), *[(30, 1)] * 5]


@pytest.mark.parametrize(
    ("kind", "function", "words"),
    [
        (npcp.Scores, lambda x: 1 / 0, "raised ZeroDivisionError"),
        (npcp.Scores, lambda x: x[1:], r"shape \(20,\) or"),
        (npcp.Scores, lambda x: np.where(x > 0, x, np.nan), "finite numbers; got nan"),
        (npcp.Scores, lambda x: None, "real numbers"),
        (npcp.Kernel, lambda x: x, r"shape \(20, 20\)"),
        (npcp.Kernel, lambda x: x - x.T, "symmetric"),
    ],
)
def test_the_error_names_a_function_that_fails(kind, function, words):
    with pytest.raises((ValueError, TypeError), match=f"'mine'.*{words}"):
        run(normal(20), kind(function, name="mine"))


def test_distances_in_place_of_similarities_get_a_warning():
    with pytest.warns(npcp.DataWarning, match="negatives"):
        run(normal(20), npcp.Kernel(lambda x: abs(x - x.T)))


def test_a_batch_checkpoint_notices_a_changed_function(tmp_path):
    def batch(function):
        statistic = npcp.Scores(function, name="mine")
        return npcp.batch_test(
            normal(4, 30), statistic=statistic, n_resamples=99, checkpoint=tmp_path / "saved"
        )

    assert batch(np.square).pvalue.tolist() == batch(lambda x: x * x).pvalue.tolist()
    with pytest.raises(npcp.CheckpointError, match="function of 'mine'"):
        batch(np.abs)
