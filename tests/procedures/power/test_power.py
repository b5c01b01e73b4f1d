import json
import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import gpu_npcp as npcp
from gpu_npcp._backends.numba_cpu import NumbaBackend
from gpu_npcp._engine.batch import Batch, make_draws
from gpu_npcp._input.options import make_options
from gpu_npcp._maths.statistics import STATISTICS
from gpu_npcp._procedures.power import paper, pieces, runners, study
from gpu_npcp._progress import SILENT
from tests.helpers import ROOT

GRID = npcp.scenario_grid(30, stats.norm(0, 1), [None, stats.norm(1, 1)], t=0.4)
OPTIONS = {"n_samples": 120, "n_resamples": 99, "rng": 1}


def run(scenarios=GRID, **options):
    return npcp.power_study(scenarios, **{**OPTIONS, **options})


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(study, "_PIECE_BLOCKS", 1)


@pytest.mark.parametrize("method", ["check", "hat", "permutation"])
def test_stopping_early_changes_no_decision(backend, method):
    scenario = npcp.Scenario(
        12, npcp.Copula("clayton", 0.3), npcp.Copula("gumbel", 0.3, stats.uniform(0.3))
    )
    keywords = {"method": method, "n_resamples": 199, "directions": 2}
    table = npcp.power_study(
        scenario, ["S_max", "V_mean"], n_samples=50, alpha=0.1, rng=1, backend=backend, **keywords
    )
    options = make_options({"rng": pieces.scenario_seed(1, scenario.name), **keywords})
    batch = Batch(NumbaBackend(), pieces.draw_block(scenario, scenario.name, 1, 0), options)
    draws = make_draws(options, np.ones(50, int), streams=np.arange(50))
    outcomes = batch.test([STATISTICS["S_max"], STATISTICS["V_mean"]], draws, SILENT).values()
    assert table["rejection_rate"].tolist() == [np.mean(each.pvalue <= 0.1) for each in outcomes]
    assert table["location_error"].tolist() == [np.mean(abs(each.split - 6)) for each in outcomes]
    assert table["rejection_rate"].between(0.05, 0.95).all()
    assert table.attrs["backends"] == [backend]


def test_every_sample_has_its_own_draws():
    # All samples are equal, so only the draws can make their p-values differ.
    same = npcp.Scenario(20, lambda rng, size: np.sin(np.arange(size) ** 2.0))
    pvalue = npcp.change_point_test(same.before(None, 20), rng=0).pvalue
    assert 0.3 < run(same, statistics="S_max", alpha=pvalue)["rejection_rate"][0] < 0.7


def test_the_table():
    table = run(method=["check", "simulation"])
    assert table.shape == (16, 12)
    level, power = (rows for _, rows in table.groupby("scenario", sort=False))
    assert level[["after", "t", "location_error"]].isna().all(axis=None)
    assert level["rejection_rate"].max() < 0.15 < 0.4 < power["rejection_rate"].min()
    row = power.iloc[0]
    interval = stats.binomtest(round(row["rejection_rate"] * 120), 120).proportion_ci()
    assert (row["ci_low"], row["ci_high"]) == interval


def test_a_scenario_does_not_depend_on_the_others_or_on_the_pieces(monkeypatch):
    both = run()
    monkeypatch.setattr(study, "_PIECE_BLOCKS", 1)
    assert_frame_equal(run(GRID[1]), both[4:].reset_index(drop=True), check_dtype=False)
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
    kept = pd.read_csv(ROOT / "docs/paper_rates.csv", dtype={"t": str, "tau": str})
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


def test_ties_under_simulation_warn():
    with pytest.warns(npcp.TiesWarning):
        run(npcp.Scenario(20, stats.poisson(2)), method="simulation")


def count_pieces(monkeypatch, interrupt_at=None):
    calls = []

    def run_piece(*arguments):
        if len(calls) == interrupt_at:
            raise KeyboardInterrupt
        calls.append(arguments[1])
        return pieces.run_piece(*arguments)

    monkeypatch.setattr(runners, "run_piece", run_piece)
    return calls


@pytest.mark.usefixtures("small_pieces")
def test_an_interrupted_study_resumes_with_its_own_seed(tmp_path, monkeypatch):
    path = tmp_path / "study.json"
    count_pieces(monkeypatch, interrupt_at=4)
    with pytest.raises(KeyboardInterrupt):
        run(checkpoint=path, rng=None)
    calls = count_pieces(monkeypatch)
    resumed = run(checkpoint=path, rng=None)
    assert calls == [range(1, 2), range(2, 3)]
    assert_frame_equal(resumed, run(rng=resumed.attrs["seed"]))
    assert os.listdir(tmp_path) == ["study.json"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_study_resumes(tmp_path):
    path = tmp_path / "study.json"
    code = f"""
import time
from tests.procedures.power.test_power import pieces, run, runners, study
study._PIECE_BLOCKS = 1
def slowly(experiment, blocks, progress):
    time.sleep(600 * (blocks.start == 2))
    return pieces.run_piece(experiment, blocks)
runners.run_piece = slowly
run(checkpoint={str(path)!r})
"""
    with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT) as process:
        try:
            while not (path.exists() and json.loads(path.read_text())["scenarios"][0]["blocks"]):
                assert process.poll() is None
                time.sleep(0.05)
        finally:
            process.send_signal(signal.SIGKILL)
    assert_frame_equal(run(checkpoint=path), run())


def test_a_checkpoint_of_format_version_1_opens_whole(tmp_path, monkeypatch):
    path = shutil.copy(ROOT / "tests/data/checkpoint_v1.json", tmp_path)
    saved = json.loads((ROOT / "tests/data/checkpoint_v1.json").read_text())["scenarios"]
    assert [len(each["blocks"]) for each in saved] == [3, 1]
    calls = count_pieces(monkeypatch)
    resumed = run(checkpoint=path, method=["check", "permutation"])
    assert calls == [range(1, 3)]
    assert_frame_equal(resumed, run(method=["check", "permutation"]))


def shifted(size):
    return npcp.Scenario(30, stats.norm(), lambda rng, count: rng.normal(size, 1, count))


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"rng": 2}, "seed was 1, not 2"),
        ({"n_samples": 60}, "n_samples was 50"),
        ({"alpha": 0.1}, "alpha"),
        ({"gamma": 0.1}, "gamma"),
        ({"bandwidth": "auto"}, "bandwidth"),
        ({"method": "hat"}, "methods"),
        ({"statistics": ["S_max"]}, "statistics"),
        ({"scenarios": GRID}, "number of scenarios"),
        ({"scenarios": shifted(1.001)}, "give other samples"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_checkpoint_of_another_study_is_left_alone(tmp_path, other, message):
    options = {"scenarios": shifted(1), "n_samples": 50, "checkpoint": tmp_path / "study.json"}
    run(**options)
    saved = options["checkpoint"].read_bytes()
    with pytest.raises(npcp.CheckpointError, match=f"another study.*{message}"):
        run(**options | other)
    assert options["checkpoint"].read_bytes() == saved


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[:-30], "damaged"),
        (lambda data: b"", "damaged"),
        (lambda data: b"\x80\x04[1]", "damaged"),
        (lambda data: b"[1]", "not a power-study checkpoint"),
        (lambda data: data.replace(b'"0":[[[', b'"0":[[[1'), "checksum"),
        (lambda data: data.replace(b'"version":1', b'"version":2'), "version 2; upgrade"),
    ],
)
def test_a_damaged_checkpoint_is_left_alone(tmp_path, damage, message):
    path = tmp_path / "study.json"
    run(checkpoint=path)
    path.write_bytes(damaged := damage(path.read_bytes()))
    with pytest.raises(npcp.CheckpointError, match=message):
        run(checkpoint=path)
    assert path.read_bytes() == damaged


def test_a_checkpoint_that_cannot_be_written_fails_before_the_work(tmp_path, monkeypatch):
    calls = count_pieces(monkeypatch)
    with pytest.raises(OSError, match="cannot write checkpoint"):
        run(checkpoint=tmp_path / "no folder" / "study.json")
    assert not calls


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.usefixtures("small_pieces")
def test_on_a_dask_cluster_that_loses_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    parent, marker = os.getpid(), tmp_path / "killed"

    def deadly(rng, size):
        if os.getpid() != parent and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return rng.normal(1, 1, size)

    grid = [*GRID, npcp.Scenario(30, stats.norm(), deadly), *GRID]
    expected = run(grid)
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with distributed.LocalCluster(n_workers=2, **local) as cluster:
        with distributed.Client(cluster) as client:
            assert_frame_equal(
                run(grid, client=client, checkpoint=tmp_path / "study.json"), expected
            )
        assert marker.exists()
        cluster.scale(1)
        assert_frame_equal(run(grid, client=cluster.scheduler_address), expected)
