import io
import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import gpu_npcp as npcp
from gpu_npcp import _backends, _cli
from gpu_npcp._backends.cuda import launch, programs, trials
from gpu_npcp._cli.commands import doctor
from gpu_npcp._files.examples import example_path
from tests.emulator import fake_cupy


def test_the_module_reads_standard_input():
    command = [sys.executable, "-m", "gpu_npcp", "test", "-", "--json", "--seed", "1"]
    done = subprocess.run(command, input=example_path("nile").read_bytes(), capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    expected = {"n": 100, "columns": ["volume"], "pvalue": 0.0001, "change_point": 28, "seed": 1}
    expected |= {"label_before": 1898, "label_after": 1899, "time": "year"}
    assert expected.items() <= json.loads(done.stdout).items()


def test_flags_are_the_keywords(run):
    flags = (
        "--method hat --n-resamples 99 --multipliers rademacher --directions 5 --scale none "
        "--gamma 0.2"
    )
    flags += (
        " --bandwidth 2 --window bartlett --seed 4 --backend numpy --dtype float64 --no-progress"
    )
    printed = json.loads(
        run(
            f"test --example atlantic_hurricanes --columns ACE,storms --json --interval 0.9 {flags}"
        )
    )
    result = npcp.change_point_test(
        npcp.load_example("atlantic_hurricanes")[["ace", "storms"]],
        method="hat",
        n_resamples=99,
        multipliers="rademacher",
        directions=5,
        scale=None,
        gamma=0.2,
        bandwidth=2,
        window="bartlett",
        rng=4,
        backend="numpy",
        dtype="float64",
    )
    assert (printed["statistic"], printed["pvalue"], printed["backend"]) == (
        result.statistic,
        result.pvalue,
        "numpy",
    )
    assert tuple(printed["interval"]) == result.confidence_interval(0.9)


def test_all_statistics(run):
    assert len(json.loads(run("test --example atlantic_hurricanes --statistic all --json"))) == 8
    text = run("test --example nile --statistic S_max,T_max --interval 0.95")
    assert all(
        part in text for part in ("0.812836", "1.424", "100 rows of volume", "year", "at 95%")
    )


def test_segment(run):
    printed = json.loads(run("segment --example us_real_interest --seed 1 --bandwidth auto --json"))
    assert printed["labels_before"][:2] == ["1972Q3", "1980Q3"]
    assert printed["segments"][0]["first"] == "1959Q2"
    assert "1871 to 1898" in run("segment --example nile --alpha 0.01 --min-size 10 --seed 1")


def test_power(run, tmp_path):
    run(
        "power --paper 1 --samples 50 --seed 1 --out rates.csv --checkpoint saved.json --plot p.png"
    )
    rates = pd.read_csv(tmp_path / "rates.csv")
    assert ",".join(rates) == "table,before,after,copula,tau,n,t,statistic,method,percent,paper"
    assert (len(rates), rates["paper"][0]) == (36, 7.2)
    own = (
        "power --n 20,30 --before norm --after none --after norm(3,1) --statistic S_max "
        "--samples 50"
    )
    rates = pd.read_csv(io.StringIO(run(f"{own} --method check,hat --seed 1 --plot own.svg")))
    assert (rates["rejection_rate"] > 0.9).tolist() == [False] * 4 + [True] * 4
    assert (tmp_path / "p.png").stat().st_size > 0 < (tmp_path / "own.svg").stat().st_size


@pytest.mark.parametrize("command", ["test", "test --statistic all", "segment"])
def test_plots_are_saved(run, tmp_path, command):
    run(f"{command} --example nile --n-resamples 99 --plot out.png")
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "required"),
        ("test", "either a FILE or --example"),
        ("test gap.csv --example nile", "either a FILE"),
        ("test absent.csv", "cannot read absent.csv: No such file"),
        ("test .", "cannot read ."),
        ("test gap.csv", "--nan-policy omit"),
        ("test gap.csv --columns year", "--time none"),
        ("test --example nile --statistic cvm", "'S_max'"),
        ("test --example nile --gamma 2", "gamma must be"),
        ("test --example nile --seed -1", "non-negative"),
        ("test --example nile --bandwidth 3 --method permutation", "use --method check"),
        ("test --example nile --plot nowhere/out.png", "folder that can be written"),
        ("test --example nile --plot out.doc", ".png"),
        ("test gap.csv --plot gap.csv", "would overwrite"),
        ("power --samples 9", "give --paper"),
        ("power --paper 1 --n 50", "excludes --n"),
        ("power --paper 1 --out a.json --checkpoint a.json", "would overwrite"),
        ("power --paper 1 --checkpoint gap.csv", "not a power-study checkpoint"),
        ("power --n 50 --before nrom", "no law named 'nrom'"),
    ],
)
def test_bad_input_gets_one_line(run, tmp_path, command, message):
    (tmp_path / "gap.csv").write_text("year,flow\n1990,1\n1991,\n1992,5\n1993,2\n1994,7\n")
    (line,) = run(command, expect=2).splitlines()
    assert line.startswith("gpu-npcp: error: ")
    assert message in line


def test_doctor_without_a_gpu(run, gpu):
    gpu.devices = 0
    report = run("doctor")
    assert 'backend="auto" means numba' in report
    assert "no kernel was checked or timed" in report
    assert "no device" in run("test --example nile --backend cuda", expect=2)
    assert "above 0" in run("doctor --benchmark nan", expect=2)


def test_doctor_checks_and_times_a_gpu(run, gpu, monkeypatch):
    def tiny_call(backend):
        x, options = np.sin(np.arange(20.0) ** 2), {"statistic": "omnibus", "n_resamples": 40}
        return np.array([npcp.change_point_test(x, rng=0, backend=backend, **options).pvalue])

    assert "omnibus" in " ".join(list(doctor.workloads())[: doctor.SINGLE_TESTS])
    monkeypatch.setattr(doctor, "workloads", lambda _: {"scores": tiny_call})
    report = run("doctor")
    kernels = set(sum(programs.KERNELS.values(), ()))
    assert {each.name for each in gpu.launches} == kernels
    assert f"They launched {len(kernels)} of {len(kernels)} kernels" in report
    assert re.fullmatch(r"```text\n.*The GPU agrees with the CPU.\n```\n", report, re.DOTALL)
    assert re.search(r"Emulated GPU.*GPU ahead.*\n +scores .* ms .* ms .*x +0\n", report, re.DOTALL)
    assert {each.program for each, _ in launch._functions} == set(programs.every_program())


@pytest.mark.parametrize("fault", ["a kernel", "the sort", "a whole call", "the first kernel"])
def test_doctor_fails_on_any_difference(gpu, fault, monkeypatch, capsys):
    few = [trials.of_ranks(False, None, short) for short in (True, False)] + [trials.of_ties()]
    monkeypatch.setattr(trials, "every_trial", lambda: few)
    monkeypatch.setattr(launch, "launched", lambda: set(sum(programs.KERNELS.values(), ())))
    monkeypatch.setattr(doctor, "workloads", lambda _: {"a call": lambda _: np.array([0.5])})
    assert _cli.run(["doctor"]) == 0
    _backends._found.clear()
    launch.forget()
    if fault == "a kernel":
        gpu.edit_source = lambda source: source.replace("!= at % n + 1", "< 0")
    elif fault == "the first kernel":
        gpu.edit_source = lambda source: source.replace("end = place + 1;", "end = place;")
    elif fault == "the sort":
        monkeypatch.setattr(fake_cupy, "argsort", lambda a, axis: fake_cupy.zeros(a.shape, int))
    else:
        differing = {"a call": lambda backend: np.array([0.5 + 0.01 * (backend == "cuda")])}
        monkeypatch.setattr(doctor, "workloads", lambda _: differing)
    assert _cli.run(["doctor"]) == 1
    assert "FAILED" in capsys.readouterr().out


def test_examine(tmp_path, capsys):
    plot = tmp_path / "nile.png"
    assert _cli.run(["examine", "--example", "nile", "--json", "--plot", str(plot)]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["labels_before"], found["kinds"]) == ([1898], ["location"])
    assert (found["season"], found["trend"]) == (None, None)
    assert found["interval_labels"][0][0] <= 1898 <= found["interval_labels"][0][1]
    assert plot.stat().st_size > 10_000
    assert _cli.run(["segment", "--example", "nile", "--json", "--n-resamples", "199"]) == 0
    assert json.loads(capsys.readouterr().out).keys() == found.keys()
