"""The flags that the commands share, which are the keywords of the functions with dashes."""

from __future__ import annotations

import argparse
import contextlib
import os
import re
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NoReturn

from gpu_npcp._errors import describe
from gpu_npcp._files.reading import request
from gpu_npcp._files.reading.netcdf import need_xarray
from gpu_npcp._files.table_formats import check_table_format, is_netcdf_name, write_csv
from gpu_npcp._files.writing import check_writable
from gpu_npcp._input import options as _options
from gpu_npcp._maths.column_kinds import DECLARED
from gpu_npcp._wording import printable

_OWN_KEYWORDS = (
    "min_size",
    "resolution",
    "statistic",
    "horizon",
    "detector",
    "steps",
    "run_length",
    "alpha_for",
)
_DEFAULT_VARIES = ("n_resamples", "nan_policy")
"""From command to command."""
_ALL_KEYWORDS = (*_options.KEYWORDS, *request.KEYWORDS, *_OWN_KEYWORDS)
_KEYWORD_USE = re.compile(rf"\b({'|'.join(_ALL_KEYWORDS)})=(\"[^\"]*\"|\[[^\]]*\]|\.\.\.|\w+)")
_ONE_TYPE = re.compile(r'column_types=\{"?(.*?)"?: "(\w+)"\}')


class Parser(argparse.ArgumentParser):
    """Says what is wrong in one line. Flags cannot be shortened, so new ones break no script."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(allow_abbrev=False, argument_default=argparse.SUPPRESS, **keywords)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"gpu-npcp: error: {printable(message)} (see `{self.prog} --help`)\n")


def in_flags(message: str) -> str:
    """Rewrite advice for the command line: bandwidth="auto" as --bandwidth auto."""

    def flag(match: re.Match[str]) -> str:
        value = re.sub(r"^\[|\]$|\"|(?<=,) ", "", match[2])
        value = {"None": "none", "False": "none"}.get(value, value)
        quote = "'" if re.search(r"[^\w,.-]", value) else ""
        joint = "=" if value.startswith("-") else " "
        return f"--{match[1].replace('_', '-')}{joint}{quote}{value}{quote}"

    message = re.sub(r'between=\(("[^"]*"|\S+), ("[^"]*"|\S+)\)', r"--between \1 \2", message)
    message = _KEYWORD_USE.sub(flag, printable(message)).replace("auto=True", "--auto")
    message = _ONE_TYPE.sub(
        lambda found: "--type " + shlex.quote("=".join(found.groups())), message
    )
    message = re.sub("--column-types|column_types", "--type", message)
    message = message.replace("--pairwise True", "--pairwise")
    return message.replace("batch_test", "`gpu-npcp batch`")


def listed(convert: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    def comma_separated(text: str) -> list[Any]:
        return [convert(item.strip()) for item in text.split(",")]

    return comma_separated


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"must be a non-negative integer; got {text!r}")
    return int(text)


class _Types(argparse.Action):
    """Gathers each --type into one value of column_types."""

    def __call__(self, parser: Any, options: Any, text: Any, flag: str | None = None) -> None:
        known = getattr(options, self.dest, None)
        names, _, kind = text.rpartition("=")
        if kind.lower() not in DECLARED:
            parser.error(
                f"--type must be one of {', '.join(DECLARED)}, or COLUMN=TYPE; got {text!r}"
            )
        if known and (isinstance(known, str) or not names):
            parser.error("a --type without a column is for all the columns, so it must be alone")
        setattr(
            options, self.dest, (known or {}) | {names: kind.lower()} if names else kind.lower()
        )


def add_flags(add: Callable[..., Any], names: Iterable[str]) -> None:
    """Add the flags of some options of a test."""
    for name in names:
        spellings = ["--" + name.replace("_", "-")]
        flag = dict(_options.FIELDS[name].metadata["flag"])
        if _options.DEFAULTS[name] and name not in _DEFAULT_VARIES:
            flag["help"] += f" (default: {_options.DEFAULTS[name]})"
        if name == "rng":
            spellings.insert(0, "--seed")
            flag["type"] = _seed
        if name == "column_types":
            spellings = ["--type"]
            flag["action"] = _Types
        if name == "progress":
            flag["action"] = argparse.BooleanOptionalAction
        add(*spellings, dest=name, **flag)


def add_test_options(parser: argparse.ArgumentParser, without: Sequence[str] = ()) -> None:
    add = parser.add_argument_group("options of the test").add_argument
    add_flags(add, (name for name in _options.KEYWORDS if name not in without))


def given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return the flags among `names` that were given, so that defaults live in one place."""
    return {name: getattr(options, name) for name in names if name in options}


def path(text: str) -> str:
    """The shell leaves the tilde of --out=~/rates.csv."""
    return os.path.expanduser(text)


def keywords_of(options: argparse.Namespace) -> dict[str, Any]:
    """The types of a file's columns are left out, since its reader notes them."""
    keywords = given(options, *_options.KEYWORDS)
    if "file" in options:
        keywords.pop("column_types", None)
    return keywords | {
        name: None for name in ("scale", "season", "trend") if keywords.get(name) == "none"
    }


def check_outputs(options: argparse.Namespace, *names: str, inputs: Sequence[str] = ()) -> None:
    """Refuse, before any work is done, outputs that cannot be written or would destroy a file."""
    taken = list(map(Path, inputs))
    for name, text in given(options, *names).items():
        if any(_is_same_file(Path(text), other) for other in taken):
            raise ValueError(f"--{name} would overwrite {text}, which this command also uses")
        try:
            check_writable(text)
        except OSError as error:
            raise ValueError(
                f"--{name} must be a file in a folder that can be written; got {text} "
                f"({error.strerror})"
            ) from None
        taken.append(Path(text))
    if "out" in options and "file" in options and is_netcdf_name(options.out):
        need_xarray()
    elif "out" in options:
        check_table_format(options.out)
    if "plot" in options:
        from gpu_npcp._results.plots.canvas import check_format

        check_format(options.plot)


def _is_same_file(one: Path, other: Path) -> bool:
    if os.path.exists(one) and os.path.exists(other):
        return one.samefile(other)
    return os.path.realpath(one) == os.path.realpath(other)


def split_verdict(result: Any) -> tuple[list[str], list[str]]:
    """Return the lines of the verdict, with its advice in flags, and the indented ones after it."""
    lines = repr(result).split("\n")
    count = next(at for at, line in enumerate(lines) if line.startswith(" "))
    return list(map(in_flags, lines[:count])), lines[count:]


def print_lines(*lines: str) -> None:
    """Print text that may hold names from the user's file."""
    print(printable("\n".join(lines)))


@contextlib.contextmanager
def unless_the_pipe_is_closed(stream: Any = None) -> Iterator[None]:
    """A reader that has gone stops the printing, and changes neither the work nor the status."""
    stream = stream or sys.stdout
    try:
        yield
        stream.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())  # nothing is left to flush


def deliver(table: Any, out: str, save: Callable[[], None]) -> None:
    """Whatever stops the saving, the table must not be lost."""
    try:
        save()
    except Exception as error:
        write_csv(table, sys.stdout)
        cause = error if isinstance(error, OSError) else f"cannot write {out}: {describe(error)}"
        raise OSError(f"{cause}. The table is on standard output instead") from error
