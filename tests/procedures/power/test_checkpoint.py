import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time

import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import gpu_npcp as npcp
from gpu_npcp._procedures.power import runners, work_unit
from tests.helpers import ROOT
from tests.procedures.power.test_power import GRID, run


def count_pieces(monkeypatch, interrupt_at=None):
    calls = []

    def run_piece(*arguments):
        if len(calls) == interrupt_at:
            raise KeyboardInterrupt
        calls.append(arguments[1])
        return work_unit.run_piece(*arguments)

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
def test_a_running_study_keeps_others_out_and_resumes_once_killed(tmp_path):
    path = tmp_path / "study.json"
    code = f"""
import time
from gpu_npcp._procedures.power import runners, study, work_unit
from tests.procedures.power.test_power import run
study._PIECE_BLOCKS = 1
def slowly(experiment, blocks, progress, held):
    time.sleep(600 * (blocks.start == 2))
    return work_unit.run_piece(experiment, blocks)
runners.run_piece = slowly
run(checkpoint={str(path)!r})
"""
    with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT) as process:
        try:
            while not (path.exists() and json.loads(path.read_text())["scenarios"][0]["blocks"]):
                assert process.poll() is None
                time.sleep(0.05)
            with pytest.raises(npcp.CheckpointError, match="in use by another study"):
                run(checkpoint=path)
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
        (lambda data: data.replace(b'"version":1', b'"version":4'), "version 4; upgrade"),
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


def test_of_two_studies_started_together_one_is_refused(tmp_path):
    path, refused, outcomes = tmp_path / "study.json", threading.Event(), {}
    (tmp_path / "link.json").symlink_to(path)

    def law(rng, size):  # first called before anything is saved
        refused.wait(20)
        return rng.random(size)

    def start(seed, name):
        try:
            outcomes[seed] = run(npcp.Scenario(9, law), checkpoint=tmp_path / name, rng=seed)
        except npcp.CheckpointError:
            refused.set()

    threads = [
        threading.Thread(target=start, args=each) for each in enumerate(["study.json", "link.json"])
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert list(outcomes) == [json.loads(path.read_text())["study"]["seed"]]
    assert sorted(os.listdir(tmp_path)) == ["link.json", "study.json"]


def test_a_file_that_changes_under_a_study_is_not_overwritten(tmp_path, monkeypatch):
    path = tmp_path / "study.json"

    def run_piece(*arguments):
        path.write_text("of another machine")
        return work_unit.run_piece(*arguments)

    monkeypatch.setattr(runners, "run_piece", run_piece)
    with pytest.raises(npcp.CheckpointError, match="changed by another program"):
        run(checkpoint=path)
    assert path.read_text() == "of another machine"


@pytest.mark.usefixtures("small_pieces")
def test_a_disk_that_fills_costs_neither_the_study_nor_the_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    def run_piece(*arguments):
        filling.setattr(os, "fsync", full)
        return work_unit.run_piece(*arguments)

    with monkeypatch.context() as filling:
        filling.setattr(runners, "run_piece", run_piece)
        with pytest.warns(npcp.NpcpWarning, match="No space left.*goes on") as caught:
            table = run(checkpoint=tmp_path / "study.json")
    assert len(caught) == 1
    assert_frame_equal(run(checkpoint=tmp_path / "study.json", rng=None), table)


def test_a_finished_study_opens_where_nothing_can_be_written(tmp_path, monkeypatch):
    def read_only(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    expected = run(checkpoint=tmp_path / "study.json")
    monkeypatch.setattr("filelock.FileLock.acquire", read_only)
    monkeypatch.setattr("tempfile.TemporaryDirectory", read_only)
    assert_frame_equal(run(checkpoint=tmp_path / "study.json"), expected)
