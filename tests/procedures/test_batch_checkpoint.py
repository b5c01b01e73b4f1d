"""A batch that is stopped loses no finished piece, and resumes to the same results."""

import io
import json
import os
import signal
import subprocess
import sys
import warnings
import zipfile

import distributed
import numpy as np
import pandas as pd
import pytest

import gpu_npcp as npcp
from gpu_npcp._engine.many_series.stack_testing import BatchFindings
from gpu_npcp._files import checkpoints
from gpu_npcp._input.many_series import grid_pieces
from gpu_npcp._procedures.batches import scheduling
from tests.helpers import ROOT, normal
from tests.procedures.test_cluster import LOCAL

pytestmark = pytest.mark.filterwarnings("ignore::gpu_npcp.NpcpWarning")
X = normal(40, 24)
X[3, 12:] += 9  # so that the look is put off
X[[9, 22, 35], 12:] += 1.6  # and some series go on after it
X[5, 4] = np.nan
X[6, 2:] = np.nan
OPTIONS = {"n_resamples": "auto", "nan_policy": "omit", "rng": 3}


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(grid_pieces, "VALUES_A_PIECE", 24 * 10)
    return tmp_path / "run.npz"


@pytest.fixture
def work(monkeypatch):
    """The names of the steps that ran on a piece. One more than `work.allowed` is interrupted."""

    class Steps(list):
        allowed = None

    def on_piece(plan, piece, method, *rest, real=scheduling._on_piece):
        if method.__name__ not in ("fetch", "kinds"):
            if len(steps) == steps.allowed:
                raise KeyboardInterrupt
            steps.append((method.__name__, piece.start))
        return real(plan, piece, method, *rest)

    steps = Steps()
    monkeypatch.setattr(scheduling, "_on_piece", on_piece)
    return steps


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame(), check_exact=True)
    pd.testing.assert_frame_equal(found.effects, expected.effects, check_exact=True)
    for name in ("kind", "n_resamples", "season"):
        assert np.array_equal(getattr(found, name), getattr(expected, name))
    assert repr(found) == repr(expected)


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"n_resamples": 199, "season": 4, "trend": "linear"},
        {"method": "simulation"},
        {"auto": True},
    ],
    ids=str,
)
def test_stopping_after_any_piece_repeats_no_work_and_changes_nothing(path, work, more):
    options = OPTIONS | more
    expected = npcp.batch_test(X, **options)
    assert_same(npcp.batch_test(X, checkpoint=path, **options), expected)
    every_step = list(work)
    assert more or len(set(expected.n_resamples[expected.n_resamples > 999])) > 1
    for allowed in range(len(every_step)):
        path.unlink()
        work.clear()
        work.allowed = allowed
        with pytest.raises(KeyboardInterrupt):
            npcp.batch_test(X, checkpoint=path, **options)
        work.allowed = None
        assert_same(npcp.batch_test(X, checkpoint=path, **options), expected)
        assert work == every_step


def test_a_finished_batch_opens_with_no_work_and_supplies_its_seed(path, work, monkeypatch):
    options = OPTIONS | {"rng": None}
    first = npcp.batch_test(X, checkpoint=path, **options)
    before, work.allowed = path.read_bytes(), len(work)
    monkeypatch.setattr(grid_pieces, "VALUES_A_PIECE", 24 * 7)
    assert_same(npcp.batch_test(X, checkpoint=str(path), **options), first)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_work_that_is_interrupted_while_it_is_added_is_not_saved(path, monkeypatch):
    def keep_half(self, which, tallies):
        self.counts[which] = tallies.counts[0] + 1
        raise KeyboardInterrupt

    monkeypatch.setattr(checkpoints, "_WORK_FOR_EACH_SAVE", 1e9)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        real = scheduling.Piecewise.draw_more

        def draw_more(*given):
            patch.setattr(BatchFindings, "keep", keep_half)
            return real(*given)

        patch.setattr(scheduling.Piecewise, "draw_more", draw_more)
        npcp.batch_test(X, checkpoint=path, **OPTIONS)
    assert_same(npcp.batch_test(X, checkpoint=path, **OPTIONS), npcp.batch_test(X, **OPTIONS))


def labelled(x, first=1990):
    return pd.DataFrame(x.T, range(first, first + x.shape[1]))


@pytest.mark.parametrize(
    ("series", "more", "message"),
    [
        (labelled(X), {"rng": 4}, "seed was 3, not 4"),
        (labelled(X), {"n_resamples": 999}, "n_resamples was 'auto', not 999"),
        (labelled(X), {"statistic": "T_max"}, "statistic was 'S_max'"),
        (labelled(X), {"season": np.arange(24) % 3}, "season was None"),
        (labelled(X), {"bandwidth": 2}, "bandwidth was 1"),
        (labelled(X), {"dtype": "float64"}, "dtype was 'float32'"),
        (labelled(X[:39]), {}, "series was 40, not 39"),
        (labelled(X, 1991), {}, "the times of the series differ"),
        (labelled(np.where(X[-1, -1] == X, 0, X)), {}, "the values of the series differ"),
        (labelled(X[::-1]), {}, "the values of the series differ"),
    ],
)
def test_the_checkpoint_of_another_batch_is_refused_and_kept(path, series, more, message):
    npcp.batch_test(labelled(X), checkpoint=path, **OPTIONS)
    before = path.read_bytes()
    with pytest.raises(npcp.CheckpointError, match=f"another batch: {message}.*left as it is"):
        npcp.batch_test(series, checkpoint=path, **OPTIONS | more)
    assert path.read_bytes() == before


def rewritten(data, **changes):
    arrays = dict(np.load(io.BytesIO(data)))
    arrays["header"] = np.array(json.dumps(json.loads(arrays["header"].item()) | changes))
    np.savez(archive := io.BytesIO(), **arrays)
    return archive.getvalue()


def with_a_bit_flipped(data):
    entry = zipfile.ZipFile(io.BytesIO(data)).getinfo("pvalue.npy")
    at = entry.header_offset + entry.file_size
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[: len(data) // 2], "is damaged"),
        (lambda _: b"", "is damaged"),
        (lambda _: b'{"format": "gpu_npcp power study"}', "not a checkpoint of a batch"),
        (with_a_bit_flipped, "is damaged"),
        (lambda data: rewritten(data, version=3), "format version 3; upgrade"),
    ],
)
def test_a_damaged_file_is_refused_and_kept(path, damage, message):
    npcp.batch_test(X, checkpoint=path, **OPTIONS)
    path.write_bytes(damaged := damage(path.read_bytes()))
    with pytest.raises(npcp.CheckpointError, match=message):
        npcp.batch_test(X, checkpoint=path, **OPTIONS)
    assert path.read_bytes() == damaged


def test_a_path_that_is_in_use_or_cannot_be_written_fails_before_any_work(path, work):
    with checkpoints.holding(path, "batch"), pytest.raises(npcp.CheckpointError, match="in use"):
        npcp.batch_test(X, checkpoint=path, **OPTIONS)
    with pytest.raises(OSError, match="cannot write checkpoint"):
        npcp.batch_test(X, checkpoint=path / "no folder.npz", **OPTIONS)
    assert not work


def test_a_full_disk_does_not_end_the_batch(path, work, monkeypatch):
    def write(self, data, real=checkpoints.CheckpointFile.write):
        if work:
            raise OSError("cannot write checkpoint: no room")
        real(self, data)

    monkeypatch.setattr(checkpoints.CheckpointFile, "write", write)
    with pytest.warns(npcp.NpcpWarning, match="no room. The batch goes on"):
        found = npcp.batch_test(X, checkpoint=path, **OPTIONS)
    assert_same(found, npcp.batch_test(X, **OPTIONS))


@pytest.mark.parametrize(("version", "question"), [(1, {}), (2, {"shape": "episode"})])
def test_each_version_resumes(path, work, version, question):
    """The file was stopped after two of four pieces, so both halves of the result are checked."""
    path.write_bytes((ROOT / f"tests/data/batch_checkpoint_{version}.npz").read_bytes())
    options = OPTIONS | question
    found, expected = npcp.batch_test(X, checkpoint=path, **options), npcp.batch_test(X, **options)
    assert [step for step in work if step[0] == "test"] == [("test", 20), ("test", 30)]
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_process_keeps_its_pieces_and_leaves_no_lock(path, work):
    code = f"""
import os, signal, gpu_npcp as npcp
from tests.procedures.test_batch_checkpoint import OPTIONS, X, checkpoints, grid_pieces, scheduling
grid_pieces.VALUES_A_PIECE, checkpoints._WORK_FOR_EACH_SAVE, real = 240, 0, scheduling._on_piece
def on_piece(plan, piece, *rest):
    if piece.start == 30:
        os.kill(os.getpid(), signal.SIGKILL)
    return real(plan, piece, *rest)
scheduling._on_piece = on_piece
npcp.batch_test(X, checkpoint={str(path)!r}, **OPTIONS)
"""
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == -signal.SIGKILL
    assert_same(npcp.batch_test(X, checkpoint=path, **OPTIONS), npcp.batch_test(X, **OPTIONS))
    assert [step for step in work if step[0] == "test"] == [("test", 30)]


def die_at_the_second_piece(marker):
    """Run on a worker. The first worker to reach its second piece is killed."""
    real, loaded = grid_pieces.Piece.load, []

    def load(self):
        loaded.append(self.start)
        if len(loaded) == 2 and not os.path.exists(marker):
            open(marker, "w").close()
            os.kill(os.getpid(), signal.SIGKILL)
        return real(self)

    grid_pieces.Piece.load = load


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.parametrize("chosen", [["--season", "12"], ["--auto"]], ids=str)
@pytest.mark.slow
def test_files_on_worker_processes_of_which_one_is_killed(path, tmp_path, capsys, chosen):
    from gpu_npcp import _cli
    from tests.cli.test_grids import COMPRESSED, grid, write_years

    array = grid()
    array[7, 1, 2] = np.inf
    names = write_years(array, tmp_path, COMPRESSED)

    def table(*flags):
        out = tmp_path / "out.csv"
        with warnings.catch_warnings(action="default"):
            assert (
                _cli.run(["batch", *names, *chosen, "--seed", "1", "--out", str(out), *flags]) == 0
            )
        assert "the cell (lat 20, lon 2, " in capsys.readouterr().err
        return out.read_text()

    expected = table()
    with distributed.LocalCluster(n_workers=2, **LOCAL) as cluster:
        with distributed.Client(cluster) as client:
            client.run(die_at_the_second_piece, marker := str(tmp_path / "killed"))
        assert (
            table("--scheduler", cluster.scheduler_address, "--checkpoint", str(path)) == expected
        )
    assert os.path.exists(marker)
    assert table("--checkpoint", str(path)) == expected
