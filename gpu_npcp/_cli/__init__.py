"""The `gpu-npcp` command."""

from __future__ import annotations

import argparse
import gc
import logging
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from gpu_npcp._cli.arguments import Parser, in_flags, unless_the_pipe_is_closed
from gpu_npcp._cli.commands import batch, doctor, monitor, one_series, power
from gpu_npcp._errors import BackendError, NpcpWarning, describe
from gpu_npcp._version import __version__


def make_parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="gpu-npcp", description="Did the distribution of a series change, and when?"
    )
    parser.add_argument("--version", action="version", version=f"gpu-npcp {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for module in (one_series, batch, monitor, power, doctor):
        module.add_commands(commands)
    return parser


def run(arguments: Sequence[str] | None = None) -> int:
    """Return 0 whatever the verdict, or 2 after one message for bad input.

    Only `monitor --fail-on-alarm` has statuses for its verdict.
    """
    options = make_parser().parse_args(arguments)
    status = 0
    with warnings.catch_warnings():
        warnings.simplefilter("default", NpcpWarning)
        warnings.showwarning = _show_warning
        try:
            with unless_the_pipe_is_closed():
                status = options.command(options) or 0
            return status
        except (ValueError, TypeError, OSError, ImportError, MemoryError, BackendError) as error:
            _say(f"error: {in_flags(str(error) or describe(error))}")
            return 2
        except KeyboardInterrupt:
            _say("interrupted")
            return 130


def main() -> None:
    # Most of a short run goes on importing pandas and Numba, and a quarter of that on collecting
    # garbage among objects that live to the end.
    gc.set_threshold(500_000)
    # Dask logs a traceback for each lost connection, which `run` reports in one line.
    if any(word.startswith("--scheduler") for word in sys.argv):
        logging.disable(logging.CRITICAL)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    status = run()
    gc.freeze()
    sys.exit(status)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    _say(f"warning: {in_flags(str(message))}")


def _say(words: str) -> None:
    with unless_the_pipe_is_closed(sys.stderr):
        print(f"gpu-npcp: {words}", file=sys.stderr)
