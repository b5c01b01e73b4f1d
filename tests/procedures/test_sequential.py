"""n_resamples="auto". Includes quick versions of its benchmark."""

import json

import numpy as np
import pytest
from scipy import stats

import gpu_npcp as npcp
from gpu_npcp import _cli
from gpu_npcp._maths import sequential
from gpu_npcp._maths.sequential import ENOUGH, FEW, Tallies
from gpu_npcp._progress import SILENT
from tests.helpers import at_least, at_most, normal

AUTO = {"n_resamples": "auto", "rng": 0}
LATER = np.arange(60) >= 30


def test_every_way_to_stop_has_exactly_its_chance_under_no_change():
    """Follow the law of the count, draw by draw, and add up the stops from the strongest."""
    look, chances, stops = 199, np.eye(ENOUGH + 1)[0], []
    last, counts = sequential.last_after(look), np.arange(ENOUGH + 1)
    for drawn in range(1, last + 1):
        rising = chances * (counts + 1) / (drawn + 1)  # Laplace's rule of succession
        chances = chances - rising + np.roll(rising, 1)
        ended = {look: [*range(FEW + 1), ENOUGH], last: counts}.get(drawn, [ENOUGH])
        for count in ended:
            if chances[count] > 0:
                order = (drawn != look or count > FEW, -drawn, count)
                stops.append((order, count, drawn, chances[count]))
            chances[count] = 0
    _, count, drawn, chance = zip(*sorted(stops), strict=True)
    pvalues = Tallies(np.array([count]), np.array([drawn])).pvalues(look)[0]
    assert sum(chance) == pytest.approx(1)
    assert pvalues == pytest.approx(np.cumsum(chance), rel=1e-9)


@pytest.mark.parametrize("first_round", [32, 128, 5000])
def test_rounds_stop_where_single_draws_would(first_round, monkeypatch):
    monkeypatch.setattr(sequential, "_FIRST_ROUND", first_round)
    rates = np.array([[1, 0.3, 0.02, 0.006, 0.004, 0], [0, 0.005, 0.5, 0.05, 1, 0.001]])
    reached = np.random.default_rng(0).random((2, 6, 9999)) < rates[..., None]
    tallies = Tallies.empty(2, 6)
    tallies.finish(999, lambda some, at, count, _: reached[:, some, at : at + count], SILENT)
    for test in np.ndindex(2, 6):
        totals = reached[test].cumsum()
        drawn = 999 if totals[998] <= FEW else min(9999, np.searchsorted(totals, ENOUGH) + 1)
        assert (tallies.drawn[test], tallies.counts[test]) == (drawn, totals[drawn - 1])


@pytest.mark.parametrize(
    "options", [{}, {"method": "permutation"}, {"bandwidth": 3}, {"season": 4}]
)
def test_the_replicates_are_the_first_of_a_fixed_number_on_every_backend(each_backend, options):
    x, names = normal(20, 2, seed=3), ["S_max", "V_mean", "omnibus"]
    table = npcp.compare_statistics(x, names, backend=each_backend, **options, **AUTO)
    fixed = npcp.compare_statistics(x, names, backend="numpy", n_resamples=2000, rng=0, **options)
    for name, result in table.items():
        drawn, all_drawn = result.n_resamples, fixed[name].null_distribution
        assert drawn == 1 + np.flatnonzero(all_drawn >= result.statistic)[ENOUGH - 1]
        assert result.null_distribution == pytest.approx(all_drawn[:drawn], rel=1e-4)
        assert result.pvalue == pytest.approx(ENOUGH / drawn, rel=1e-6)


def test_a_clear_change_stops_at_the_early_look(capsys):
    assert (
        _cli.run(["test", "--example", "nile", "--n-resamples", "auto", "--json", "--seed=1"]) == 0
    )
    found = json.loads(capsys.readouterr().out)
    assert (found["pvalue"], found["n_resamples"], found["kind"]) == (0.001, 999, "location")
    assert "999 replicates (auto)" in repr(
        npcp.change_point_test(npcp.load_example("nile"), **AUTO)
    )


def test_a_small_batch_gives_each_series_its_own_result():
    x = normal(30, 60) + np.linspace(0, 1.5, 30)[:, None] * LATER
    x[3, 7] = np.nan
    many = npcp.batch_test(x, nan_policy="omit", **AUTO)
    alone = [npcp.change_point_test(each, nan_policy="omit", **AUTO) for each in x]
    assert many.pvalue.tolist() == [each.pvalue for each in alone]
    assert many.n_resamples.tolist() == [each.n_resamples for each in alone]
    assert many.kind.tolist() == [each.kind for each in alone]
    assert many.n_resamples.max() > 999 > many.n_resamples.min()


@pytest.mark.filterwarnings("error::gpu_npcp.ResolutionWarning")
def test_the_floor_hides_nothing_and_the_order_changes_nothing(monkeypatch):
    x = normal(1200, 60)
    x[[5, 700]] += 5 * LATER
    many, order = npcp.batch_test(x, **AUTO), np.random.default_rng(0).permutation(1200)
    assert {5, 700} <= set(np.flatnonzero(many.adjusted_pvalue <= 0.05))
    assert many.n_resamples[5] >= 1200 / 2 / 0.05
    assert many.n_resamples.mean() < 999
    monkeypatch.setenv("GPU_NPCP_THREADS", "1")
    assert np.array_equal(npcp.batch_test(x[order], **AUTO).pvalue, many.pvalue[order])


def test_a_batch_with_many_changes_needs_few_replicates():
    many = npcp.batch_test(normal(300, 60) + 5 * LATER, **AUTO)
    assert (many.n_resamples == 999).all()
    assert (npcp.batch_test(normal(3, 60), n_resamples=19).n_resamples == 19).all()


def test_the_level_and_the_power(tmp_path):
    grid = npcp.scenario_grid(40, stats.norm(), [None, stats.norm(0.8)])
    options = {
        "n_samples": 400,
        "method": "permutation",
        "rng": 0,
        "checkpoint": tmp_path / "study",
    }
    auto = npcp.power_study(grid, "S_max", n_resamples="auto", **options)["rejection_rate"]
    assert at_most(auto[0], 0.05, 400)
    assert at_least(auto[1], 0.5, 400)
    with pytest.raises(npcp.CheckpointError, match="n_resamples was 'auto'"):
        npcp.power_study(grid, "S_max", n_resamples=999, **options)


def test_segmentation(each_backend):
    x = normal(70) + 4 * (np.arange(70) >= 25)
    ours, theirs = (
        npcp.find_change_points(x, backend=name, **AUTO) for name in (each_backend, "numpy")
    )
    assert ours.change_points.tolist() == theirs.change_points.tolist() == [25]
    assert (ours.pvalues.tolist(), ours.n_resamples) == ([0.001], theirs.n_resamples)


def test_the_level_of_segmentation():
    found = [
        npcp.find_change_points(normal(100, seed=seed), n_resamples="auto", rng=seed)
        for seed in range(100)
    ]
    assert at_most(np.mean([len(each.change_points) > 0 for each in found]), 0.05, 100)


def test_supplied_multipliers_fix_the_number():
    with pytest.raises(ValueError, match="fix n_resamples"):
        npcp.change_point_test(normal(9), multipliers=normal(5, 9), **AUTO)
