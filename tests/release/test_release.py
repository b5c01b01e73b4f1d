"""Programs written against a release keep their results, and what they stored still opens."""

import inspect
import io
import json
import pickle
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot as plt

import gpu_npcp as npcp
from gpu_npcp import _cli
from tests.helpers import run_python
from tests.release import files, usage

pytestmark = pytest.mark.filterwarnings("ignore::gpu_npcp.NpcpWarning")
RECORDS = {
    path.parent: json.loads(path.read_text())
    for path in sorted(Path(__file__).parent.glob("*/record.json"))
}
OWN_DEFAULTS = {"method": "'check'", "bandwidth": "1"}
MISDATED = {"long": 24}
"""The true dates of changes that the releases put at the profile's peak, far from them."""
TOO_NARROW = {"an unheeded cycle"}
"""Faint changes, whose intervals covered too seldom in the releases."""
RATE_DENIED = ("batch --example mauna_loa_co2 --aggregate mean",)
"""Commands whose verdict claimed a false discovery rate beside a warning that denied it."""
OF_THE_DATE = ("change_point", "label_before", "label_after", "effects", "interval")
FILES = files.read_soundly_by("75626bc")
each_release = pytest.mark.parametrize("release", RECORDS, ids=lambda folder: folder.name)


def recorded(release, part):
    prefix = f"{part}: "
    entries = RECORDS[release].items()
    return {key.removeprefix(prefix): value for key, value in entries if key.startswith(prefix)}


def each_entry(part):
    """An entry that a later release repeats exactly is tested once."""
    cases, seen = [], []
    for release in RECORDS:
        for entry in recorded(release, part).items():
            if entry not in seen:
                seen.append(entry)
                cases.append(pytest.param(*entry, id=f"{release.name}-{entry[0]}"))
    assert cases
    return pytest.mark.parametrize(("name", "expected"), cases)


def assert_keeps(actual, expected, where=""):
    """There may be more keys than there were. Only float32 replicates may differ, by rounding."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_keeps(actual[key], value, f"{where}/{key}")
    elif isinstance(expected, list):
        for pair in zip(actual, expected, strict=True):
            assert_keeps(*pair, where)
    elif isinstance(expected, float):
        tolerance = 1e-5 if where.endswith("null_distribution") else 1e-9
        assert actual == pytest.approx(expected, rel=tolerance), where
    else:
        assert actual == expected, where


def assert_keeps_result(found, expected, name):
    if name in TOO_NARROW:
        (low, high, _), (was_low, was_high, _) = found["interval"], expected["interval"]
        assert low <= was_low <= was_high <= high
        expected = {key: value for key, value in expected.items() if key != "interval"}
    assert_keeps(found, expected, name)


@each_entry("surface")
def test_names_and_arguments(name, expected):
    now = usage.surface()[name]
    if not name.endswith("()"):
        assert set(expected) <= set(now)
        return
    # None stands for the statistic's own choice, which for the released ones is the old default.
    own = {name: [name, "KEYWORD_ONLY", old] for name, old in OWN_DEFAULTS.items()}
    now = [
        own[each[0]] if each[2] == "None" and own.get(each[0]) in expected else each for each in now
    ]
    positional = [each for each in expected if each[1] == "POSITIONAL_OR_KEYWORD"]
    assert now[: len(positional)] == positional
    assert all(each in now for each in expected)
    assert not any("_empty" in each[2] for each in now if each not in expected)


@each_entry("flags")
def test_flags(name, expected, capsys):
    with pytest.raises(SystemExit):
        _cli.run([name, "--help"])
    assert set(expected) <= set(usage.flags(capsys.readouterr().out))


@pytest.mark.parametrize("on", [pytest.param("numba", marks=pytest.mark.lanes), "numpy"])
@each_entry("calls")
def test_seeded_results(name, expected, on, monkeypatch):
    monkeypatch.setenv("GPU_NPCP_BACKEND", on)
    found = usage.plain(usage.CALLS[name]())
    if name in MISDATED and "peak" not in expected:
        assert found["peak"] == expected["change_point"]
        assert abs(found["change_point"] - MISDATED[name]) <= 3
        expected = {key: value for key, value in expected.items() if key not in OF_THE_DATE}
    assert_keeps_result(found, expected, name)


@pytest.mark.lanes
@each_entry("commands")
def test_seeded_commands(name, expected, capsys):
    assert _cli.run(name.split()) == 0
    actual = usage.read_output(capsys.readouterr().out)
    if name.startswith(RATE_DENIED):
        assert actual["verdict"].startswith("1 of 1 series seem to have changed, but")
        expected = expected | {"verdict": actual["verdict"]}
    assert_keeps(actual, expected)


@each_entry("search commands")
def test_searches_keep_their_json_keys(name, expected, capsys):
    assert _cli.run(name.split()) == 0
    assert_keeps(usage.form(usage.read_output(capsys.readouterr().out)), expected)


@each_entry("files")
def test_files_are_read_the_same(name, expected):
    assert_keeps(usage.plain(files.read(FILES[name])), expected)


@pytest.mark.lanes
@each_release
def test_a_checkpoint_resumes_to_the_table_of_its_release(release, tmp_path):
    path = shutil.copy(release / "checkpoint.json", tmp_path)
    for _ in range(2):  # the second time, from the file as today's code has saved it
        assert_keeps(usage.plain(usage.interrupted_study(path)), recorded(release, "checkpoint"))


@pytest.mark.parametrize(
    "release",
    [each for each in RECORDS if recorded(each, "batch checkpoint")],
    ids=lambda each: each.name,
)
def test_a_batch_checkpoint_resumes_to_the_result_of_its_release(release, tmp_path):
    path = shutil.copy(release / "batch_checkpoint.npz", tmp_path)
    with np.load(path) as saved:
        assert 0 < saved["done"].sum() < len(saved["done"])
    for _ in range(2):  # the second time, from the file as today's code has saved it
        found = usage.plain(usage.interrupted_batch(path))
        assert_keeps(found, recorded(release, "batch checkpoint"))


@pytest.mark.parametrize(
    "path",
    sorted(Path(__file__).parent.glob("*/monitors/*.json")),
    ids=lambda path: f"{path.parents[1].name}-{path.stem}",
)
def test_saved_and_pickled_monitors_go_on_as_they_did(path):
    release = path.parents[1]
    name = path.stem.replace("_", " ")
    _, rest = usage.MONITORS[name]()
    for monitor in (npcp.Monitor.load(path), load(release, again=False)["monitors"][name]):
        found = usage.plain(usage.finished(monitor, rest))
        assert_keeps(found, recorded(release, "calls")[f"monitor, {name}"])


def assert_plots(result):
    result.plot()
    assert plt.gcf().axes[0].has_data()
    plt.gcf().canvas.draw()
    plt.close("all")


def load(release, again):
    stored = pickle.loads((release / "objects.pickle").read_bytes())
    return pickle.loads(pickle.dumps(stored)) if again else stored


@each_release
@pytest.mark.parametrize("again", [False, True], ids=["as stored", "stored again"])
def test_pickled_results_load_print_plot_and_give_intervals(release, again):
    results, calls = load(release, again)["results"], recorded(release, "calls")
    assert set(results) == set(recorded(release, "verdicts"))
    for name, result in results.items():
        assert_keeps_result(usage.plain(result), calls[name], name)
        assert repr(result).startswith(recorded(release, "verdicts")[name].rstrip("."))
        if not isinstance(result, npcp.Interval) and not again:
            assert_plots(result)


@pytest.mark.parametrize("again", [False, True], ids=["as stored", "stored again"])
@each_release
def test_pickled_searches_keep_what_they_found(release, again):
    found, expected = load(release, again).get("searches", {}), recorded(release, "stored searches")
    assert set(found) == set(expected)
    for name, result in found.items():
        assert_keeps(usage.plain(result), expected[name], name)
        assert "at the 5% level" in repr(result)
        assert_plots(result)


@each_entry("stored searches")
def test_searches_keep_their_fields(name, expected):
    assert set(expected) <= set(usage.plain(usage.SEARCHES[name]()))


@each_release
def test_other_pickles_load(release):
    stored = load(release, again=False)
    assert all(each is getattr(npcp, name) for name, each in stored["names"].items())
    assert [type(each) for each in stored["errors"]] == [npcp.CheckpointError, npcp.DataWarning]
    assert repr(stored["info"]).startswith('backend="auto" means numba')
    for name, scenario in stored["scenarios"].items():
        expected = recorded(release, "calls")[f"study, {name}"]
        assert_keeps(usage.plain(usage.rates(scenario)), expected)


@each_release
@pytest.mark.parametrize("protocol", [2, 5])
def test_new_pickles_name_the_package_and_nothing_within_it(release, protocol):
    modules = set()

    class Watching(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module)
            return super().find_class(module, name)

    for stored in (usage.storable(), load(release, again=False)):
        Watching(io.BytesIO(pickle.dumps(stored, protocol))).load()
    assert {name for name in modules if name.startswith("gpu_npcp")} == {"gpu_npcp"}


@each_release
def test_a_pickle_can_be_the_first_to_import_the_package(release):
    code = f"""
import pickle
print(repr(pickle.load(open({str(release / "objects.pickle")!r}, "rb"))["results"]["nile"]))
"""
    assert run_python(code).startswith("The distribution changed after 1898")
    code = "import pickle; print(pickle.loads(b'cgpu_npcp._power.laws\\nAR1\\n.')(0.5))"
    assert run_python(code) == "ar1(0.5)"


@pytest.mark.parametrize("name", sorted(set(npcp.__all__) - {"__version__"}))
def test_the_source_of_all_that_is_public_can_be_shown(name):
    assert re.search(rf"^(def|class) {name}\b", inspect.getsource(getattr(npcp, name)), re.M)


class OwnLaw(npcp.AR1):
    pass


def test_a_subclass_is_pickled_under_its_own_name():
    assert type(pickle.loads(pickle.dumps(OwnLaw(0.5)))) is OwnLaw
