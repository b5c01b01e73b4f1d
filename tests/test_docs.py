"""Runs the examples of the README, the manual, the docstrings and the notebooks."""

import doctest
import inspect
import re
import shlex

import nbformat
import pytest
from matplotlib import pyplot as plt
from nbclient import NotebookClient

import gpu_npcp as npcp
from gpu_npcp import _cli
from gpu_npcp._input import options, pairings
from tests.helpers import ROOT

PAGES = [
    ROOT / "README.md",
    *sorted((ROOT / "docs").rglob("*.md")),
    ROOT / "CONTRIBUTING.md",
    ROOT / "benchmarks/README.md",
]
SMALL = "REPLICATES, SAMPLES, SCALE = 199, 50, 0.01"
NOT_ON_COLAB = ["xarray", "netCDF4", "cftime"]
"""What the extra `netcdf` brings. A None among the modules makes its import fail."""


@pytest.fixture(autouse=True)
def on_the_cpu_in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GPU_NPCP_BACKEND", "numba")  # the examples print the backend
    yield
    plt.close("all")


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL
    )


def run_doctests(tests):
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    for test in tests:
        runner.run(test)
    assert not runner.failures
    return runner.tries


@pytest.mark.parametrize("name", [name for name in npcp.__all__ if name != "__version__"])
def test_docstrings(name):
    public = getattr(npcp, name)
    examples = run_doctests(doctest.DocTestFinder().find(public, module=False, globs={}))
    assert examples
    assert re.search(
        rf":: gpu_npcp\.{name}\b", (ROOT / "docs/reference/python.md").read_text("utf-8")
    )
    if inspect.isfunction(public):
        for parameter in inspect.signature(public).parameters:
            assert re.search(rf"^(\w+, )*\**{parameter}\b", inspect.getdoc(public), re.MULTILINE)


@pytest.mark.parametrize(
    "name", ["compare_statistics", "batch_test", "find_change_points", "examine", "power_study"]
)
def test_editors_and_help_are_told_every_option(name):
    function = getattr(npcp, name)
    shown = set(inspect.signature(function).parameters) - {"options"}
    assert shown >= set(options.KEYWORDS)
    typed = re.fullmatch(r"Unpack\[(\w+)\]", function.__annotations__["options"])[1]
    named = set(function.__annotations__) - {"options", "return"}
    assert named | set(getattr(options, typed).__annotations__) == shown


def test_the_manual_prints_the_table_of_pairings():
    assert pairings.as_markdown() in (ROOT / "docs/reference/pairings.md").read_text("utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_pages(page, capsys):
    assert not blocks(page, "python")  # Python examples are pycon blocks, which are run
    text = "\n".join(blocks(page, "pycon"))
    run_doctests([doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)])
    for block in blocks(page, "console"):  # run, and compared with the output shown
        for command, shown in re.findall(r"^\$ gpu-npcp (.*)\n([^$]*)", block, re.MULTILINE):
            assert _cli.run(shlex.split(command)) == 0
            assert doctest.OutputChecker().check_output(
                shown, capsys.readouterr().out, doctest.ELLIPSIS
            )
    for block in blocks(page, "sh"):  # too slow to run, or for the reader's own files
        for command in re.findall(r"^gpu-npcp (.*)", block, re.MULTILINE):
            _cli.make_parser().parse_args(shlex.split(command, comments=True))
    for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem
)
def test_notebooks(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, 4)
    (parameters,) = (
        cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ())
    )
    parameters.source = f"{SMALL}\nsys.modules.update(dict.fromkeys({NOT_ON_COLAB}))"
    NotebookClient(notebook, timeout=600).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    if "gpu" in path.stem:
        report = outputs[-1].text
        assert re.search("(?s)(No GPU is usable|Largest difference).*examine, .* ms", report)
    else:
        assert any("image/png" in output.get("data", ()) for output in outputs)


def test_the_monitor_of_the_readme_waits_for_the_change_in_the_river_of_the_manual(capsys):
    river = blocks(ROOT / "docs/guides/daily-flows.md", "pycon")[0].replace(
        "daily.csv", "gauge.csv"
    )
    run_doctests([doctest.DocTestParser().get_doctest(river, {}, "river", "", 0)])
    (command,) = re.findall(r"^gpu-npcp (monitor .*)", PAGES[0].read_text("utf-8"), re.MULTILINE)
    assert _cli.run([*command.split(), "--seed", "1"]) == 0
    assert re.match(r"Alarm at 200[6-9]", capsys.readouterr().out)
