"""`batch_test(auto=True)` chooses what the batch needs, and every verdict says only what holds."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import gpu_npcp as npcp
from gpu_npcp import _cli
from gpu_npcp._input.many_series import grid_pieces
from tests.helpers import normal
from tests.procedures.test_simulation import autoregressions, with_gaps

T = np.arange(120)
CYCLE = 4 * np.sin(T * np.pi / 6)


def monthly(x):
    return pd.DataFrame(x.T, pd.date_range("1990", periods=x.shape[1], freq="MS"))


def stepping(x, count=10, size=2.5):
    x = x.copy()
    x[:count, x.shape[1] // 2 :] += size
    return x


def auto(x, **options):
    return npcp.batch_test(x, auto=True, rng=1, **options)


def test_the_false_discovery_rate_of_persistent_grids():
    false, found = [], []
    for seed in range(30):
        hits = auto(stepping(autoregressions(0.5, 100, 60, seed), size=2)).adjusted_pvalue <= 0.05
        false.append(hits[10:].sum() / max(hits.sum(), 1))
        found.append(hits[:10].mean())
    assert np.mean(false) < 0.09  # the default's is 0.68
    assert np.mean(found) > 0.7


@pytest.mark.parametrize(
    ("x", "season", "trend"),
    [
        (normal(100, 120), 0, None),
        (stepping(autoregressions(0.4, 100, 120)) + CYCLE, 12, None),
        (stepping(normal(100, 120), 100, 1), 0, None),
        (normal(100, 120) + T / 200, 0, "linear"),
        (normal(100, 120) + np.outer(np.linspace(-3, 3, 100), T / 120), 0, "linear"),
        (with_gaps(stepping(normal(100, 120)) + CYCLE + T / 60, 0.2), 12, "linear"),
    ],
    ids=["noise", "a cycle", "all step", "a faint rise", "both ways", "everything"],
)
def test_what_is_chosen(x, season, trend):
    many = auto(monthly(x))
    assert (set(many.season), many.trend, many.method) == ({season}, trend, "simulation")
    assert f"auto chose  season={season or None}, trend={trend and repr(trend)}" in repr(
        many
    ).replace('"', "'")


def test_a_grid_that_only_warms_is_said_to_rise():
    first, second, *rest = repr(auto(monthly(normal(100, 120) + CYCLE + T / 60))).splitlines()
    assert first == "0 of 100 series changed, at a false discovery rate of 5%."
    slope = re.search(r"nearly all of them rise, typically by (\S+) per year", second)[1]
    assert float(slope) == pytest.approx(0.2, abs=0.015)  # the median has an error of 0.004
    assert not any("One step" in line for line in rest)


def test_a_rise_that_could_be_one_step_is_said_to_be_so():
    words = repr(auto(npcp.load_example("atlantic_hurricanes")))
    assert "One step in all of them fits about as well; trend=None tests for it." in words


def test_the_choices_can_be_asked_for_by_name():
    x = monthly(stepping(autoregressions(0.3, 40, 120), 4) + CYCLE + T / 40)
    named = {"season": 12, "trend": "linear", "bandwidth": "auto", "n_resamples": "auto"}
    expected = npcp.batch_test(x, method="simulation", rng=1, **named)
    pd.testing.assert_frame_equal(auto(x).to_frame(), expected.to_frame())


@pytest.mark.filterwarnings("ignore::gpu_npcp.NpcpWarning")
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"trend": None}, ("simulation", None, 12)),
        ({"trend": "auto"}, ("simulation", "linear", 12)),
        ({"season": None, "trend": "linear"}, ("simulation", "linear", 0)),
        ({"method": "permutation"}, ("permutation", "linear", 12)),
        ({"method": "hat"}, ("hat", None, 12)),
        ({"bandwidth": 3}, ("check", "linear", 12)),
        ({"statistic": "variance"}, ("check", "linear", 12)),
        ({"multipliers": "rademacher"}, ("check", "linear", 12)),
    ],
    ids=str,
)
def test_other_options_overrule_it(options, expected):
    many = auto(monthly(normal(20, 120) + CYCLE + T / 30), n_resamples=99, **options)
    assert (many.method, many.trend, many.season.iloc[0]) == expected
    assert ("not allowed for, so it can count as a change" in repr(many)) == (not many.trend)


def test_series_of_several_columns_get_multipliers():
    many = auto(normal(10, 48, 2) + CYCLE[:48, None], n_resamples=19)
    assert (many.method, set(many.season)) == ("check", {12})


@pytest.mark.filterwarnings("ignore::gpu_npcp.DataWarning")
def test_a_few_cells_in_a_masked_grid_decide(monkeypatch):
    import xarray as xr

    x = np.full((5000, 120), np.nan)
    x[4000:4012] = normal(12, 120) + CYCLE + T / 30
    x[4000, 3] = np.inf
    whole = auto(x)
    assert (whole.trend, whole.season[4001], np.isnan(whole.pvalue).sum()) == ("linear", 12, 4989)
    monkeypatch.setattr(grid_pieces, "VALUES_A_PIECE", 120 * 801)
    in_pieces = auto(xr.DataArray(x, dims=("cell", "time")))
    assert np.array_equal(in_pieces.pvalue, whole.pvalue, equal_nan=True)


@pytest.mark.filterwarnings("ignore::gpu_npcp.DataWarning")
@pytest.mark.parametrize("x", [np.full((3, 30), np.nan), np.ones((3, 30)), normal(3, 4)])
def test_a_batch_with_nothing_to_tell(x):
    assert not (auto(x).adjusted_pvalue <= 0.05).any()


def test_auto_is_true_or_false():
    with pytest.raises(TypeError, match="auto must be True or False"):
        npcp.batch_test(normal(3, 30), auto="no")


def test_a_pickle_keeps_what_was_chosen():
    many = auto(monthly(normal(20, 120).round() + T // 40))
    again = pickle.loads(pickle.dumps(many))
    assert repr(again) == repr(many)
    assert again.persistence.equals(many.persistence)


@pytest.mark.parametrize(
    ("x", "options"),
    [
        (autoregressions(0.5, 100, 60), {}),
        (normal(30, 120) + CYCLE, {}),
        (normal(30, 120) + T / 15, {}),
        (normal(30, 12), {"statistic": "variance", "method": "hat"}),
    ],
    ids=["persistence", "a cycle", "a trend", "too few rows for the method"],
)
def test_no_rate_is_claimed_that_a_warning_denies(x, options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        many = npcp.batch_test(x, rng=1, n_resamples="auto", **options)
    assert caught
    assert "false discovery rate" not in repr(many)
    assert "auto=True" in repr(many)
    legend = many.plot().get_legend()
    assert "seem to have changed" in legend.get_texts()[0].get_text()


def test_the_command_line(tmp_path, capsys):
    path, out = tmp_path / "cells.csv", tmp_path / "out.csv"
    monthly(stepping(autoregressions(0.5, 60, 120), 5, 3)).add_prefix("cell").to_csv(
        path, index_label="time"
    )
    with warnings.catch_warnings(action="default"):
        assert _cli.run(["batch", str(path), "--seed", "1"]) == 0
    printed = capsys.readouterr()
    assert "Use --auto" in printed.out
    assert "use --auto" in printed.err
    assert _cli.run(["batch", str(path), "--auto", "--seed", "1", "--out", str(out)]) == 0
    assert "--season none, --trend none, --bandwidth auto" in capsys.readouterr().out
    table = pd.read_csv(out)
    assert table["changed"][:5].all()
    assert table["changed"][5:].sum() <= 2
    assert table["persistence"].median() == pytest.approx(0.5, abs=0.05)
