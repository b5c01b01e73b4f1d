"""The progress bar, and the notice of a wait that has none."""

from __future__ import annotations

import contextlib
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

_DELAY_SECONDS = 1.5
_NOTICE_SECONDS = 1.0
_LAYOUT = "{desc}: {percentage:6.2f}%|{bar}| {elapsed}, {remaining} left"
"""In work that takes hours, the hundredths and the clock show that it is alive."""


@dataclass(frozen=True)
class Progress:
    """A share of the whole work, to which a step reports how far it has got."""

    report: Callable[[float], None] | None = None
    start: float = 0.0
    size: float = 1.0

    def update(self, fraction: float) -> None:
        if self.report is not None:
            self.report(self.start + self.size * fraction)

    def part(self, start: float, stop: float, of: float = 1.0) -> Progress:
        """Return the share from start / of to stop / of."""
        scale = self.size / of
        return Progress(self.report, self.start + scale * start, scale * (stop - start))


SILENT = Progress()


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _someone_is_watching() -> bool:
    return _in_notebook() or (sys.stderr is not None and sys.stderr.isatty())


class SlowNotice:
    """Tells whoever is watching, once, when the time spent within it adds up to a second."""

    def __init__(self, message: str) -> None:
        self._message = message
        self._left = _NOTICE_SECONDS
        self._timer: threading.Timer | None = None
        self._began = 0.0

    def __enter__(self) -> None:
        if self._message and self._timer is None and _someone_is_watching():
            self._timer = threading.Timer(self._left, self._say)
            self._began = time.monotonic()
            self._timer.daemon = True
            self._timer.start()

    def __exit__(self, *_: object) -> None:
        timer = self._timer
        self._timer = None
        if timer is not None:
            timer.cancel()
            self._left -= time.monotonic() - self._began

    def _say(self) -> None:
        message = self._message
        self._message = ""
        if message:
            print(message, file=sys.stderr, flush=True)


@contextlib.contextmanager
def progress_bar(show: bool | None, description: str) -> Iterator[Progress]:
    """Show a bar: always, never, or (None) once the work proves slow and someone is watching."""
    if show is False:
        yield SILENT
        return
    began = time.monotonic()
    bar: Any = None

    def report(fraction: float) -> None:
        nonlocal bar
        if bar is not None:
            bar.update(max(0.0, min(fraction, 1.0) - bar.n))
        elif show or (time.monotonic() - began > _DELAY_SECONDS and _someone_is_watching()):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # tqdm nags when a notebook lacks ipywidgets
                from tqdm.auto import tqdm
            bar = tqdm(
                desc=description,
                total=1.0,
                initial=fraction,
                bar_format=_LAYOUT,
                leave=bool(show),
                miniters=0,
                smoothing=0,
            )

    try:
        report(0.0)
        yield Progress(report)
    finally:
        if bar is not None:
            bar.close()
