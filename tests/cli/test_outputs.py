"""A file is written whole or not at all, and a study is never lost to it."""

import csv
import errno
import io
import os
import re
import stat
import subprocess
import sys
import zipfile
from xml.etree import ElementTree

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import gpu_npcp as npcp
from gpu_npcp import _cli
from gpu_npcp._cli.commands import power
from gpu_npcp._files import writing
from tests.helpers import ROOT

STUDY = "power --n 12 --before norm --after norm(1,1) --samples 9 --n-resamples 19 --seed 5"
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="uses /dev, links or rlimits")


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("r.csv", pd.read_csv),
        ("rates", pd.read_csv),
        ("r.csv.gz", lambda path: pd.read_csv(path, compression="gzip")),
        (
            "r.csv.zip",
            lambda path: pd.read_csv(io.BytesIO(zipfile.Path(path, "r.csv").read_bytes())),
        ),
        ("r.tsv", pd.read_table),
        ("r.json", pd.read_json),
        ("r.XLSX", pd.read_excel),
    ],
)
def test_the_name_sets_the_format(run, tmp_path, name, read):
    expected = pd.read_csv(io.StringIO(run(STUDY)))
    assert run(f"{STUDY} --out {name}") == ""
    assert_frame_equal(read(tmp_path / name), expected, check_dtype=False)
    assert os.listdir(tmp_path) == [name]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out r.csv.zst", "zstandard"),
        ("--out r.xlsx", "excel extra"),
        ("--out r.xls", "can be written as .csv"),
        ("--out r.nc.gz", "can be written as .csv"),
        ("--out file.csv/x.csv", "can be written; got file.csv/x.csv"),
        ("--plot file.csv/x.png", "can be written; got file.csv/x.png"),
        ("--out folder/", "Is a directory"),
        (f"--out {'x' * 300}.csv", "too long"),
        ("--out twin.csv --checkpoint file.csv", "would overwrite"),
    ],
    ids=lambda value: value[:30],
)
def test_what_cannot_be_written_is_refused_before_the_work(
    run, tmp_path, monkeypatch, flags, message
):
    monkeypatch.setattr(power, "power_study", lambda *_, **__: pytest.fail("the study ran"))
    for package in ("zstandard", "openpyxl", "openpyxl.workbook"):
        monkeypatch.setitem(sys.modules, package, None)
    (tmp_path / "file.csv").write_text("earlier")
    (tmp_path / "twin.csv").hardlink_to(tmp_path / "file.csv")
    (line,) = run(f"{STUDY} {flags}", expect=2).splitlines()
    assert message in line
    assert sorted(os.listdir(tmp_path)) == ["file.csv", "twin.csv"]


@linux_only
@pytest.mark.parametrize(
    ("command", "name", "printed"),
    [
        (f"{STUDY} --out", "r.csv", "rejection_rate"),
        (f"{STUDY} --plot", "r.png", "rejection_rate"),
        ("test --example nile --plot", "r.svg", "changed after 1898"),
    ],
)
def test_a_full_disk_keeps_the_earlier_file_and_prints_the_result(tmp_path, command, name, printed):
    (tmp_path / name).write_text("earlier")
    code = f"""
import resource, sys, matplotlib.pyplot
from gpu_npcp import _cli
resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200))
sys.exit(_cli.run({command!r}.split() + [{name!r}, "--backend", "numpy"]))
"""
    done = subprocess.run(
        [sys.executable, "-Bc", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, printed in done.stdout) == (2, True)
    assert f"error: cannot write {name}: File too large" in done.stderr
    assert "seed" in done.stdout + done.stderr
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "earlier")]


@linux_only
def test_links_permissions_and_devices(run, tmp_path, capsys):
    expected, real = run(STUDY), tmp_path / "real.csv"
    real.touch(0o640)
    (tmp_path / "link.csv").symlink_to(real)
    run(f"{STUDY} --out link.csv")
    assert (real.read_text(), stat.S_IMODE(real.stat().st_mode)) == (expected, 0o640)

    os.mkfifo(tmp_path / "pipe")
    pipe = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    run(f"{STUDY} --out pipe")
    assert os.read(pipe, 9999).decode() == expected
    os.close(pipe)

    assert _cli.run(f"{STUDY} --out /dev/full".split()) == 2
    out, err = capsys.readouterr()
    assert (out, "seed 5" in err, "No space left" in err) == (expected, True, True)


def test_a_file_that_is_mounted_on_its_own(run, tmp_path, monkeypatch):
    def busy(*_):
        raise OSError(errno.EBUSY, "Device or resource busy")

    (tmp_path / "r.csv").write_text("earlier")
    monkeypatch.setattr("pathlib.Path.replace", busy)
    run(f"{STUDY} --out r.csv")
    assert (tmp_path / "r.csv").read_text() == run(STUDY)


def test_a_file_that_is_open_elsewhere_loses_nothing(run, tmp_path, monkeypatch):
    """Windows refuses to replace it."""

    def refuse(*_):
        raise PermissionError(errno.EACCES, "Access is denied")

    (tmp_path / "r.csv").write_text("earlier")
    monkeypatch.setattr("pathlib.Path.replace", refuse)
    monkeypatch.setattr(writing, "_WAITS", (0, 0))
    for kept in ("new-1-r.csv", "new-2-r.csv"):
        assert kept in run(f"{STUDY} --out r.csv", expect=2)
        assert (tmp_path / kept).read_text() == run(STUDY)
    assert (tmp_path / "r.csv").read_text() == "earlier"


def test_a_file_that_is_open_for_a_moment_is_replaced(run, tmp_path, monkeypatch):
    refusals = [PermissionError(errno.EACCES, "Access is denied")] * 2

    def replace(partial, target):
        if refusals:
            raise refusals.pop()
        os.replace(partial, target)

    monkeypatch.setattr("pathlib.Path.replace", replace)
    run(f"{STUDY} --out r.csv")
    assert os.listdir(tmp_path) == ["r.csv"]


def test_the_folder_of_a_partial_file_has_no_mode_that_windows_makes_private(tmp_path):
    with writing.replacing(tmp_path / "r.csv") as partial:
        partial.write_text("new")
        mode = partial.parent.stat().st_mode & 0o7777
    assert mode != 0o700
    assert not mode & 0o077


CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f]")


@pytest.mark.parametrize(
    "command",
    [
        "examine --plot x.svg",
        "test --plot x.svg",
        "test --statistic all --plot x.svg",
        "test --columns nothing",
        "segment --plot x.svg",
        "batch --out x.csv --plot x.svg",
        "batch --out x.xlsx",
        "monitor --learn 30rows --horizon 20 --plot x.svg",
    ],
)
@pytest.mark.parametrize("in_labels", [False, True])
def test_no_control_character_gets_out(command, in_labels, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pd.read_csv(ROOT / "tests/data/cases/control_characters.csv")
    table.iloc[25:, 1:] += 5
    if in_labels:
        table["year"] = [f"in {each}" + "\x1b" * (each in (1974, 1975)) for each in table["year"]]
    table.to_csv("given.csv", index=False, quoting=csv.QUOTE_NONNUMERIC)
    status = _cli.run([*command.split(), "given.csv", "--time", "year", "--n-resamples", "99"])
    assert status == (2 if "nothing" in command else 0)
    assert not CONTROLS.search("".join(capsys.readouterr()))
    if "svg" in command:
        assert ElementTree.parse("x.svg").getroot().tag.endswith("svg")
    if "--out" in command:
        written = pd.read_excel("x.xlsx") if "xlsx" in command else pd.read_csv("x.csv")
        assert written.iloc[1, 0] == r"level\x1b[2J"


def test_a_name_can_be_given_as_it_was_printed():
    path = ROOT / "tests/data/cases/control_characters.csv"
    frame = npcp.read_series(path, columns=[r"level\x1b[2J"])
    assert list(frame) == ["level\x1b[2J"]
    assert not CONTROLS.search(repr(npcp.change_point_test(frame, n_resamples=99)))
