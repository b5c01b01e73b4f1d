import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest

import gpu_npcp as npcp
from gpu_npcp._backends.numpy_cpu import NumpyBackend
from gpu_npcp._maths.directions import default_count, spread_directions
from tests.helpers import normal


def test_the_nile():
    table = npcp.compare_statistics(npcp.load_example("nile"), rng=0)
    assert list(table) == ["S_max", "S_mean", "T_max", "T_mean"]
    assert table["S_max"].statistic == pytest.approx(0.812836, abs=1e-12)
    assert table["T_max"].statistic == pytest.approx(1.424, abs=1e-12)
    for result in table.values():
        assert (result.change_point, result.label_before, result.label_after) == (28, 1898, 1899)
        assert result.pvalue == 1 / 10_000
    assert repr(table["S_max"]).startswith("The distribution changed after 1898 (p = 0.0001).")


def test_the_hurricanes():
    table = npcp.compare_statistics(npcp.load_example("atlantic_hurricanes"), rng=0)
    assert len(table) == 8
    assert (table["S_max"].label_before, table["V_mean"].label_before) == (1994, 1999)
    assert table.to_frame().loc["V_mean", "pvalue"] == table["V_mean"].pvalue < 0.05
    assert all(name in repr(table) for name in table)
    assert "divided by their standard deviations" in repr(table)


def test_examples_have_a_time_index():
    assert npcp.load_example("us_real_interest").index[0] == pd.Period("1959Q2")
    with pytest.raises(ValueError, match="'nile', 'atlantic_hurricanes', 'us_real_interest'"):
        npcp.load_example("../nile")


def test_defaults_follow_the_paper():
    assert npcp.change_point_test(normal(20)).statistic_name == "S_max"
    result = npcp.change_point_test(normal(20, 2))
    assert (result.statistic_name, len(result.null_distribution)) == ("V_mean", 9999)
    assert result.pvalue == (1 + np.sum(result.null_distribution >= result.statistic)) / 10_000


def test_for_one_column_half_spaces_are_orthants():
    table = npcp.compare_statistics(normal(20), ["S_max", "U_max", "T_mean", "V_mean"], rng=0)
    assert table["S_max"].statistic == table["U_max"].statistic
    assert np.array_equal(table["T_mean"].null_distribution, table["V_mean"].null_distribution)


def test_only_what_is_asked_for_is_computed(monkeypatch):
    seen, original = [], NumpyBackend.replicates

    def spy(self, ranked, plan, progress):
        seen.append((ranked.joint, plan.slots.tolist()))
        return original(self, ranked, plan, progress)

    monkeypatch.setattr(NumpyBackend, "replicates", spy)
    npcp.change_point_test(normal(20, 2), n_resamples=9, backend="numpy")
    assert seen == [(False, [-1, -1, -1, 0])]


@pytest.mark.parametrize(
    "rng",
    [
        None,
        5,
        2**100,
        [1, 2],
        np.random.default_rng(0),
        np.random.PCG64(0),
        np.random.SeedSequence(0),
    ],
    ids=lambda rng: type(rng).__name__,
)
def test_the_seed_repeats_the_run(rng):
    x = normal(20)
    first = npcp.change_point_test(x, n_resamples=9, rng=rng)
    again = npcp.change_point_test(x, n_resamples=9, rng=first.seed)
    other = npcp.change_point_test(x, n_resamples=9, rng=first.seed + 1)
    assert np.array_equal(first.null_distribution, again.null_distribution)
    assert not np.isin(first.null_distribution, other.null_distribution).any()


def test_results_are_immutable_and_picklable():
    table = npcp.compare_statistics(npcp.load_example("nile"), n_resamples=9)
    copy = pickle.loads(pickle.dumps(table))
    assert repr(copy) == repr(table)
    for result in (table["S_max"], copy["S_max"]):
        with pytest.raises(dataclasses.FrozenInstanceError):
            result.pvalue = 0
        for array in (result.profile, result.null_distribution):
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 0


def test_text_stays_text_in_a_notebook():
    result = npcp.change_point_test(pd.Series([0, 1] * 4, name="<b>flow</b>"), rng=0)
    assert "&lt;b&gt;flow" in result._repr_html_()
    assert repr(result).startswith("No evidence of a change")


def test_directions_in_the_plane():
    directions = spread_directions(2, 8)
    angles = -np.pi / 2 + np.pi * np.arange(1, 9) / 8
    np.testing.assert_allclose(directions.T, [np.cos(angles), np.sin(angles)], atol=1e-15)
    assert directions[[3, 7]].tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize("d", [3, 4, 12, 100])
def test_directions_in_more_dimensions_are_spread(d):
    directions = spread_directions(d, default_count(d))
    np.testing.assert_allclose(np.linalg.norm(directions, axis=1), 1)
    # No combination of the columns is neglected: under the uniform law every eigenvalue is 1.
    assert np.linalg.eigvalsh(directions.T @ directions * d / len(directions)).min() > 0.25
    assert d == 3 or np.array_equal(directions[:d], np.eye(d))
