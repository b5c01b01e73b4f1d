import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import gpu_npcp as npcp
from gpu_npcp._backends.numba_cpu import NumbaBackend
from gpu_npcp._engine.observation import make_draws
from gpu_npcp._engine.testing import Batch
from gpu_npcp._input.decisions import decide
from gpu_npcp._maths.statistics import STATISTICS
from gpu_npcp._procedures.power import experiments, paper, study
from gpu_npcp._procedures.power.protocol import Protocol
from gpu_npcp._progress import SILENT
from tests.helpers import ROOT

GRID = npcp.scenario_grid(30, stats.norm(0, 1), [None, stats.norm(1, 1)], t=0.4)
OPTIONS = {"n_samples": 120, "n_resamples": 99, "rng": 1}


def run(scenarios=GRID, **options):
    return npcp.power_study(scenarios, **{**OPTIONS, **options})


@pytest.mark.parametrize("method", ["check", "hat", "permutation"])
def test_stopping_early_changes_no_decision(backend, method):
    scenario = npcp.Scenario(
        12, npcp.Copula("clayton", 0.3), npcp.Copula("gumbel", 0.3, stats.uniform(0.3))
    )
    names = ["S_max", "V_mean", "covariance"]
    keywords = {"method": method, "n_resamples": 199, "directions": 2}
    table = npcp.power_study(
        scenario, names, n_samples=50, alpha=0.1, rng=1, backend=backend, **keywords
    )
    (experiment,) = experiments.make_experiments(
        [(scenario, [method])], Protocol(None, 50, [0.1]), {"rng": 1}
    )
    options = decide({"rng": experiment.seed, **keywords})
    batch = Batch(NumbaBackend(), next(experiment.draw_block(0)), options)
    draws = make_draws(options, np.ones(50, int), streams=np.arange(50))
    for row, name in enumerate(names):
        seen = batch.observe([STATISTICS[name]], SILENT)
        reaching = (seen.resample(draws, 199, SILENT)[0] >= seen.values.T).sum(axis=1)
        assert table["rejection_rate"][row] == np.mean((1 + reaching) / 200 <= 0.1)
        assert table["location_error"][row] == np.mean(abs(seen.splits - 6))
    assert table["rejection_rate"].between(0.05, 0.95)[:2].all()
    assert table.attrs["backends"] == [backend]


def test_every_sample_has_its_own_draws():
    # All samples are equal, so only the draws can make their p-values differ.
    same = npcp.Scenario(20, lambda rng, size: np.sin(np.arange(size) ** 2.0))
    pvalue = npcp.change_point_test(same.before(None, 20), rng=0).pvalue
    assert 0.3 < run(same, statistics="S_max", alpha=pvalue)["rejection_rate"][0] < 0.7


def test_the_table():
    table = run(method=["check", "simulation"])
    assert table.shape == (16, 14)
    level, power = (rows for _, rows in table.groupby("scenario", sort=False))
    assert level[["after", "t", "location_error"]].isna().all(axis=None)
    assert level["rejection_rate"].max() < 0.15 < 0.4 < power["rejection_rate"].min()
    row = power.iloc[0]
    interval = stats.binomtest(round(row["rejection_rate"] * 120), 120).proportion_ci()
    assert (row["ci_low"], row["ci_high"]) == interval


def test_a_scenario_does_not_depend_on_the_others_or_on_the_pieces(monkeypatch):
    both = run()
    monkeypatch.setattr(study, "_PIECE_BLOCKS", 1)
    assert_frame_equal(run(GRID[1]), both.iloc[4:, :-1].reset_index(drop=True), check_dtype=False)
    twice = run([GRID[1], GRID[1]])
    assert twice["scenario"][4].endswith(" #2")
    assert twice["location_error"][0] != twice["location_error"][4]


@pytest.mark.parametrize(
    "design",
    [
        ("1", "N(0,1)", "", "", "", "50", ""),
        ("2", "N(0,1)", "N(0,2)", "", "", "100", "0.50"),
        ("2", "E(1)", "E(0.5)", "", "", "50", "0.25"),
        ("3", "E(1)", "", "gumbel", "0.50", "50", ""),
        ("4", "E(1)", "E(0.5)", "clayton", "0.5", "50", "0.50"),
        ("5", "E(1)", "E(1)", "gumbel", "0.7", "100", "0.50"),
    ],
    ids="-".join,
)
def test_cells_of_the_paper(design):
    cells = paper.printed_tables()
    table = paper.reproduce(cells[(cells.iloc[:, :7] == list(design)).all(axis=1)], 400, rng=0)
    assert len(table) >= 8
    assert paper.z_scores(table, 400).abs().max() < 3.5


def test_the_kept_table_agrees_with_the_paper():
    kept = pd.read_csv(ROOT / "docs/figures/paper_rates.csv", dtype={"t": str, "tau": str})
    assert kept["paper"].tolist() == paper.printed_tables()["paper"].tolist()
    z = paper.z_scores(kept, 1000)[~paper.unexplained(kept)]
    assert len(z) == 1316
    assert np.sqrt((z**2).groupby(kept["table"]).mean()).max() <= 1.25


@pytest.mark.parametrize(
    ("scenarios", "options", "message"),
    [
        ([], {}, "one or more of Scenario"),
        ([stats.norm()], {}, "one or more of Scenario"),
        (GRID, {"alpha": 5}, "alpha must be above 0 and below 1"),
        (GRID, {"n_resamples": 9}, "at least 19"),
        (GRID, {"n_samples": 0}, "n_samples"),
        (GRID, {"method": ["check", "boot"]}, "got 'boot'"),
        (GRID, {"multipliers": np.ones((99, 30))}, "draws its own"),
        (GRID, {"client": 3}, "Dask Client"),
        (GRID, {"checkpoint": 3}, "must be a path"),
        (
            npcp.Scenario(9, lambda rng, size: np.random.default_rng().random(size)),
            {},
            "only from the rng",
        ),
        (npcp.Scenario(9, lambda rng, size: rng.random((2, size))), {}, r"shape \(9,\) or"),
        (npcp.Scenario(9, lambda rng, size: np.full(size, np.nan)), {}, "finite"),
        (npcp.Scenario(9, stats.norm(), npcp.Copula("gumbel", 0.5)), {}, "got 1 and 2"),
        (npcp.Scenario(9, npcp.Copula("gumbel", 0.5)), {"method": "simulation"}, "one column"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_studies(scenarios, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(scenarios, **options)


def test_simulation_holds_its_level_with_ties():
    scenario = npcp.Scenario(20, stats.bernoulli(0.3))
    table = npcp.power_study(scenario, "S_max", n_samples=2000, method="simulation", rng=1)
    assert 0.035 < table["rejection_rate"][0] < 0.065
