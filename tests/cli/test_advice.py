"""Follows every flag that a refusal, a warning or a verdict offers, as a user would."""

import ast
import re
import shlex

import numpy as np
import pytest
import xarray as xr

from gpu_npcp import _cli
from gpu_npcp._cli.arguments import in_flags
from tests.files.test_agencies import ADVICE, CASES, DAYS, VALUES, dated, zipped
from tests.files.test_reader import CLEAN, FLOW, YEARS, table
from tests.helpers import ROOT
from tests.release import files as released

MONTHS = np.arange("2001", "2007", dtype="M8[M]")
MADE = {name: (data or zipped(a=CLEAN, b=CLEAN[:-9]), "") for name, (data, _) in ADVICE.items()} | {
    "a decimal comma or two columns": ("3,5\n1,2\n4,1\n7,7\n2,9\n", ""),
    "a mark that may group thousands": (
        "year;flow\n1991;1,120\n1992;963\n1993;1,210\n1994;87\n",
        "",
    ),
    "an infinite value": (CLEAN.replace("813.0", "inf"), ""),
    "a date that does not exist": (dated("date,x", "%F", VALUES).replace("02-28", "02-31"), ""),
    "dates of two forms": (dated("date,x", "%F", VALUES).replace("2004-02-28", "28 Feb 2004"), ""),
    "day or month first": (
        table("date,x", ["01/02/2000", "02/01/2000", "03/03/2000", "04/04/2000"], FLOW[:4]),
        "",
    ),
    "named like a time": (table("time,flow", np.array(FLOW) / 7, FLOW), ""),
    "only a rank": (table("year,rank", YEARS, np.argsort(FLOW)), ""),
    "only years": (table("year", YEARS), ""),
    "time starts again": (table("year,flow", YEARS * 2, FLOW + FLOW[::-1]), ""),
    "too few names": (CLEAN.replace(".", ","), ""),
    "wider rows above the table": ("1,2,3,4\n5,6,7,8\n" + dated("", "%Y%m%d", VALUES), ""),
    "gaps in every sum": (
        table("date,x", np.delete(MONTHS, np.s_[5::12]), VALUES[:66]),
        "--aggregate sum",
    ),
    "no whole year": (
        table("date,x", np.arange("2001-03", "2001-11", dtype="M8[D]"), np.sin(np.arange(245))),
        "--aggregate mean",
    ),
    "one row a month": (table("date,x", MONTHS, VALUES[:72]), "--aggregate max --every month"),
    "a clock beside a full time": (
        table("a,b,x", DAYS.strftime("%F 06:00"), ["07:00"] * 90, VALUES),
        "--time a,b",
    ),
}


def overlapping():
    days = DAYS[np.r_[:50, 45:85]]
    return bytes(xr.Dataset({"x": ("time", VALUES)}, {"time": days}).to_netcdf(engine="scipy"))


OTHERS = {
    "the time as data": (CLEAN, "--columns year"),
    "a default header": (table("0,1", VALUES[:20], VALUES[20:40]), ""),
    "one name over commas": (
        "flow\n" + "".join(f"{each}\n" for each in VALUES).replace(".", ","),
        "",
    ),
    "spaces within or between numbers": (
        "".join(f"{9 - at % 7} {113 + at * 37 % 800}\n" for at in range(20)),
        "",
    ),
    "only text": ("state\n" + "idle\nbusy\nbusy\n" * 9, ""),
    "a trace": (CLEAN.replace("813.0", "T"), ""),
    "no table of months": (CLEAN, "--layout months"),
    "days that may be months, and hours": (
        table(
            "date,hour,x",
            np.repeat(["01/02/2000", "01/03/2000"], 12),
            [*range(12)] * 2,
            VALUES[:24],
        ),
        "--time date,hour",
    ),
    "files that overlap": (overlapping(), ""),
    "one station after another": (
        table("station,year,x", np.repeat(["A", "B"], 20), range(1961, 2001), VALUES[:40]),
        "",
    ),
    "a time with a gap": (CLEAN.replace(str(YEARS[3]), ""), ""),
    "a column that never turns back": (
        table("depth,x", np.sort(VALUES[:30]) + np.arange(30), VALUES[:30]),
        "",
    ),
}
FILES = {
    **{
        str(path.relative_to(CASES)): (path.read_bytes(), "") for path in sorted(CASES.rglob("*.*"))
    },
    **{
        name: (each[0] if isinstance(each, tuple) else each, "")
        for name, each in released.read_soundly_by("75626bc").items()
    },
    **MADE,
    **OTHERS,
}
FLAG = r"--[a-z-]+[ =](?:'[^']*'|[^\s;,]+(?:,[^\s;]+)*|,)"


def offers(said, words):
    """Return the flags that come with a value, other than those that are in use already."""
    found = []
    for offer in re.findall(rf"{FLAG}(?: (?:and|with) {FLAG})?", said.replace("--auto", "")):
        flags = shlex.split(re.sub(r" (and|with) --", " --", re.sub(r"(?<=\w)\.$", "", offer)))
        in_use = any(words[at : at + len(flags)] == flags for at in range(len(words)))
        if "..." not in offer and not in_use and flags not in found:
            found.append(flags)
    return found


class User:
    def __init__(self, name, folder, capsys):
        data, flags = FILES[name]
        path = folder / "x"
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        self.arguments = [str(path), *flags.split()]
        self.capsys = capsys

    def run(self, words):
        """Return the refusal or "", and all that was said."""
        _cli.run([words[0], "--n-resamples", "39", "--seed", "1", *words[1:]])
        out, err = self.capsys.readouterr()
        return err.partition("gpu-npcp: error: ")[2], out + err

    def gets_through(self, words):
        """Follow the first advice of each refusal. Return how many there were."""
        for refusals in range(4):
            refusal, _ = self.run(words)
            if not refusal:
                return refusals
            if offers(refusal, words):
                words = [*words, *offers(refusal, words)[0]]
            else:
                assert "`gpu-npcp batch`" in refusal, (words[2:], refusal)
                words = ["batch", *words[1:]]
        pytest.fail(f"still refused: {refusal}")


@pytest.mark.parametrize("name", MADE)
def test_a_refusal_leads_to_a_result(name, tmp_path, capsys):
    user = User(name, tmp_path, capsys)
    assert user.gets_through(["test", *user.arguments]) > 0


@pytest.mark.parametrize(
    "command", [pytest.param("examine", marks=pytest.mark.slow), "test", "batch"]
)
@pytest.mark.parametrize("name", FILES)
def test_every_flag_that_is_offered_works_on_that_file(name, command, tmp_path, capsys):
    user = User(name, tmp_path, capsys)
    words = [command, *user.arguments]
    for line in user.run(words)[1].splitlines():
        for flags in offers(line, words):
            assert user.gets_through([*words, *flags]) <= 2
            assert line not in user.run([*words, *flags])[1]


def advice_in_the_reader():
    """Yield the longest stretch of plain words in each string that offers a flag with a value."""
    for path in sorted((ROOT / "gpu_npcp/_files/reading").rglob("*.py")):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        docstrings = [node.value for node in nodes if isinstance(node, ast.Expr)]
        for node in nodes:
            if isinstance(node, ast.Constant) and node not in docstrings:
                text = node.value if isinstance(node.value, str) else ""
                if re.search(r"[ ,;] ?\w+=(?!\.)", text):
                    yield max(re.split(r'\w+=(?:"[^"]*"?|\S*)', text), key=len).strip('"')


def test_the_files_draw_all_the_advice_of_the_reader(tmp_path, capsys):
    said = ""
    for name in FILES:
        user = User(name, tmp_path, capsys)
        said += user.run(["test", *user.arguments])[1]
    advice = list(advice_in_the_reader())
    assert len(advice) > 30
    unseen = [each for each in advice if in_flags(each) not in said]
    assert not unseen, "\n".join(unseen)
