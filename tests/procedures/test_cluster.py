import os
import signal
import socket
import subprocess
import sys
import warnings

import dask
import distributed
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import gpu_npcp as npcp
from gpu_npcp._procedures import dask_cluster as waiting
from gpu_npcp._procedures.power import study
from tests.helpers import ROOT
from tests.procedures.power.test_power import GRID, run

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
LOCAL = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "threads_per_worker": 1,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
}


def test_on_a_dask_cluster_that_loses_a_worker(tmp_path, monkeypatch):
    monkeypatch.setattr(study, "_PIECE_BLOCKS", 1)
    parent, marker = os.getpid(), tmp_path / "killed"

    def deadly(rng, size):
        if os.getpid() != parent and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return rng.normal(1, 1, size)

    grid = [*GRID, npcp.Scenario(30, stats.norm(), deadly), *GRID]
    expected = run(grid)
    with distributed.LocalCluster(n_workers=2, **LOCAL) as cluster:
        with distributed.Client(cluster) as client:
            assert_frame_equal(
                run(grid, client=client, checkpoint=tmp_path / "study.json"), expected
            )
        assert marker.exists()
        cluster.scale(1)
        assert_frame_equal(run(grid, client=cluster.scheduler_address), expected)
        pooled = run(n_resamples="pooled", client=cluster.scheduler_address)
        assert_frame_equal(pooled, run(n_resamples="pooled"))
        own = {
            "statistics": [npcp.Scores(lambda x: x**2)],
            "tests": {"coin": lambda x, rng: rng.random()},
            "size_corrected": True,
            "n_samples": 100,
            "rng": 1,
        }
        assert_frame_equal(
            npcp.power_study(GRID, client=cluster.scheduler_address, **own),
            npcp.power_study(GRID, **own),
        )


def test_a_lack_of_workers_and_their_fallbacks_reach_the_caller(tmp_path, monkeypatch):
    monkeypatch.setattr(waiting, "_PATIENCE_SECONDS", 0)
    (tmp_path / "numba.py").write_text("raise ImportError('no numba here')")
    broken = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); sys.modules.pop('numba', None)"
    told = []
    with distributed.LocalCluster(n_workers=0, preload=[broken], **LOCAL) as cluster:

        def hear(message, category, *_):
            if category is npcp.BackendWarning:
                told.append(str(message))
                cluster.scale(1)

        with warnings.catch_warnings():
            warnings.simplefilter("always")
            warnings.showwarning = hear
            tables = [run(client=cluster.scheduler_address) for _ in range(2)]
    assert "has no workers; still waiting" in told[0]
    from_workers = [each for each in told if each.startswith("On a Dask worker: ")]
    assert ["no numba here" in each for each in from_workers] == [True, True]  # one a study
    assert [table.attrs["backends"] for table in tables] == [["numpy"]] * 2


def test_a_lost_scheduler_gets_one_line(tmp_path):
    code = """
import distributed, time
from tests.procedures.test_cluster import LOCAL
cluster = distributed.LocalCluster(n_workers=0, **LOCAL)
print(cluster.scheduler_address, flush=True)
time.sleep(120)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": ROOT}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as scheduler:
        try:
            flags = f"power --n 20 --before norm --scheduler {scheduler.stdout.readline()}"
            command = subprocess.Popen([sys.executable, "-m", "gpu_npcp", *flags.split()], **pipes)
            first = command.stderr.readline()
        finally:
            scheduler.kill()
    try:
        command.wait(100)
    finally:
        command.kill()
    (line,) = command.communicate()[1].splitlines()
    assert "has no workers" in first
    assert (command.returncode, "error: the Dask scheduler" in line, "lost" in line) == (
        2,
        True,
        True,
    )


def test_an_address_where_no_scheduler_listens():
    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(ConnectionError, match="no Dask scheduler answers at "):
            run(client=f"127.0.0.1:{ours.getsockname()[1]}")
