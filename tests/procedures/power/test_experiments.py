"""How scenarios are named, seeded and drawn."""

import dataclasses
import functools

import numpy as np
import pytest
from matplotlib import pyplot as plt
from pandas.testing import assert_frame_equal
from scipy import stats

import gpu_npcp as npcp
from gpu_npcp._cli.commands.power import parse_law
from gpu_npcp._procedures.power import experiments
from gpu_npcp._procedures.power.scenarios import draw_pieces, draw_samples
from tests.release.usage import normal_pair, shifted


def run(scenarios, **options):
    options = {"n_samples": 60, "n_resamples": 39, "rng": 1, **options}
    return npcp.power_study(scenarios, "S_max", **options)


ALIKE = {
    "multivariate normal": normal_pair,
    "multivariate t": lambda value: stats.multivariate_t([0, value], df=3),
    "many columns": lambda value: stats.multivariate_normal([0] * 39 + [value]),
    "partial": lambda value: functools.partial(shifted, shift=value),
    "lambda": lambda value: lambda rng, size: rng.normal(value, 1, size),
    "histogram": lambda value: stats.rv_histogram(([1, 1 + 9 * value], [0, 1, 2])),
}


@pytest.mark.parametrize("kind", ALIKE)
def test_laws_of_one_kind_are_kept_apart(kind):
    make = ALIKE[kind]
    # Each scenario has laws of its own, as a comprehension makes them.
    grid = [
        npcp.Scenario(n, make(0), make(v)) for v, n in ((0.5, 10), (0.9, 10), (0.9, 20), (0.5, 30))
    ]
    table = run(grid)
    assert table["scenario"].is_unique
    assert table["before"].nunique() == 1
    assert table["after"].factorize()[0].tolist() == [0, 1, 1, 0]
    assert [ax.lines[0].get_xdata().tolist() for ax in npcp.plot_power(table)] == [
        [10, 30],
        [10, 20],
    ]
    plt.close("all")
    numbers = ["rejection_rate", "location_error"]
    assert run(grid[1]).loc[0, numbers].tolist() == table.loc[1, numbers].tolist()
    assert table["scenario"].str.len().max() < 200


def test_a_name_shows_the_parameters_and_reads_back():
    name = "multivariate_normal(mean=[0, 0], cov=[[1, 0.5], [0.5, 1]])"
    assert npcp.Scenario(9, normal_pair(0.5)).name == f"{name}, n=9"
    assert npcp.Scenario(9, parse_law(name)).name == f"{name}, n=9"


def test_scenarios_given_one_name_do_not_affect_each_other(tmp_path):
    first = npcp.Scenario(20, stats.norm(), stats.norm(1), name="mine")
    second = dataclasses.replace(first, t=0.3)
    both = run([first, second], checkpoint=tmp_path / "study.json")
    assert both["location_error"][1] == run(second)["location_error"][0]
    assert_frame_equal(run([first, second], checkpoint=tmp_path / "study.json"), both)
    with pytest.raises(npcp.CheckpointError, match="another study"):
        run([first, first], checkpoint=tmp_path / "study.json")


LAWS = {
    "normal": (stats.norm(), stats.gamma(2)),
    "multivariate": (normal_pair(0), normal_pair(0.5)),
    "copulas": (npcp.Copula("clayton", 0.3), npcp.Copula("gumbel", 0.6, stats.expon())),
    "other copulas": (npcp.Copula("independence"), npcp.Copula("gaussian", 0.6)),
    "ar1": (npcp.AR1(0.5), npcp.AR1(0.2, stats.expon())),
    "function": (lambda rng, size: rng.random(size).cumsum(), npcp.AR1(0.5)),
    "indivisible": (stats.skewnorm(3), stats.norm()),
}


@pytest.mark.parametrize("changes", [False, True])
@pytest.mark.parametrize("kind", LAWS)
def test_pieces_hold_the_samples_of_the_whole_block(kind, changes):
    scenario = npcp.Scenario(11, *LAWS[kind][: 1 + changes])
    whole = draw_samples(scenario, np.random.default_rng(0), 50)
    pieces = list(draw_pieces(scenario, np.random.default_rng(0), 50, wanted=7, at_once=3))
    assert list(map(len, pieces)) == ([7] if kind == "indivisible" else [3, 3, 1])
    np.testing.assert_allclose(np.concatenate(pieces), whole[:7], rtol=1e-13)


def test_a_study_of_large_samples_has_the_same_table_and_checkpoint(tmp_path, monkeypatch):
    grid = [npcp.Scenario(12, *laws) for laws in LAWS.values()]
    expected = run(grid, checkpoint=tmp_path / "study.json")
    monkeypatch.setattr(experiments, "_VALUES_AT_ONCE", 100)
    assert_frame_equal(run(grid), expected)
    assert_frame_equal(run(grid, checkpoint=tmp_path / "study.json"), expected)


def test_one_large_sample_is_not_drawn_as_a_block():
    sizes = []

    def law(rng, size):
        sizes.append(size)
        return rng.random(size)

    run(npcp.Scenario(400_000, law), n_samples=1, n_resamples=19)
    assert len(sizes) == 3  # two of them to see that it draws from its rng alone


def test_a_law_that_cannot_be_parted_names_the_way_out():
    class Greedy:
        def rvs(self, size, random_state):
            if size > 10**7:
                raise MemoryError
            return random_state.random(size) + random_state.random(size)

    with pytest.raises(MemoryError, match="lambda rng, size"):
        run(npcp.Scenario(400_000, Greedy()), n_samples=1)
