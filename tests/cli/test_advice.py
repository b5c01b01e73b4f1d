"""Follows the advice of each refusal, as a user would, until the command works."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from gpu_npcp import _cli
from tests.files.test_agencies import ADVICE, CASES, DAYS, VALUES, dated, zipped
from tests.files.test_reader import CLEAN, FLOW, YEARS, table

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
FILES = sorted(
    path for folder in ("reading", "netcdf", "released") for path in (CASES / folder).iterdir()
)


def follow(words, capsys):
    """Return how many refusals there were on the way."""
    for refusals in range(4):
        status = _cli.run([*words, "--n-resamples", "19"])
        said = capsys.readouterr().err.partition("gpu-npcp: error: ")[2]
        if not status:
            return refusals
        flag = r"--[a-z-]+[ =](?:'[^']*'|[^\s;,]+(?:,[^\s;]+)*|,)"
        offered = [
            each for each in re.findall(rf"{flag}(?: and {flag})?", said) if "..." not in each
        ]
        offered = [each for each in offered if shlex.split(each)[1:2] != after(words, each)]
        if offered:
            words = [*words, *shlex.split(offered[0].replace(" and --", " --"))]
        else:
            assert "`gpu-npcp batch`" in said, said
            words = ["batch", *words[1:]]
    pytest.fail(f"still refused: {said}")


def after(words, offer):
    """Return the value that the offer's flag has now, as a list."""
    flag = shlex.split(offer)[0]
    return [words[at + 1] for at, word in enumerate(words) if word == flag][-1:] or None


@pytest.mark.parametrize("name", MADE)
def test_made_up_files(name, tmp_path, capsys):
    data, flags = MADE[name]
    Path(path := tmp_path / "x").write_bytes(data.encode() if isinstance(data, str) else data)
    assert follow(["test", str(path), *flags.split()], capsys) > 0


@pytest.mark.parametrize("command", ["test", "batch"])
@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_the_cases(path, command, capsys):
    assert follow([command, str(path)], capsys) <= 2
