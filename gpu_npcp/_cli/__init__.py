"""The `gpu-npcp` command."""

from __future__ import annotations

import argparse
import gc
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from gpu_npcp._cli.arguments import Parser, in_flags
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

    Only `monitor --fail-on-alarm` has a status for its verdict.
    """
    options = make_parser().parse_args(arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("default", NpcpWarning)
        warnings.showwarning = _show_warning
        try:
            return options.command(options) or 0
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # nothing left to flush
            return 0
        except (ValueError, TypeError, OSError, ImportError, MemoryError, BackendError) as error:
            print(f"gpu-npcp: error: {in_flags(str(error) or describe(error))}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            print("gpu-npcp: interrupted", file=sys.stderr)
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
    print(f"gpu-npcp: warning: {in_flags(str(message))}", file=sys.stderr)
