"""What the checkpoints of studies and of batches share: the lock, the saving and the refusals."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NoReturn

from gpu_npcp._checks import show
from gpu_npcp._errors import CheckpointError, NpcpWarning, warn
from gpu_npcp._files.writing import replacing, sole_use

_WORK_FOR_EACH_SAVE = 20
"""Saving takes at most a twentieth of the time, however slow the disk."""


class CheckpointFile:
    """With no path it holds nothing, and writes nothing. `work` is "study" or "batch"."""

    def __init__(self, path: Path | None, work: str) -> None:
        self.path, self._work = path, work
        self.content = self._written = self._read()
        """The bytes that were last read or written."""

    def _read(self) -> bytes | None:
        return self.path.read_bytes() if self.path and self.path.is_file() else None

    @property
    def exists(self) -> bool:
        return self.path is not None and self.path.exists()

    def write(self, data: bytes) -> None:
        """Replace the file in one step, so that a crash leaves the old one or the new one."""
        assert self.path is not None
        # Not every file system shares its locks among machines.
        if self._read() not in (None, self.content, self._written):
            self.refuse(f"was changed by another program while this {self._work} ran")
        self._written = data  # an interruption may come before the renaming, or after it
        with replacing(self.path, "checkpoint ") as partial:
            partial.write_bytes(data)
        self.content = data

    def check_version(self, found: Any, latest: int) -> None:
        if found not in range(1, latest + 1):
            self.refuse(f"has format version {found}; upgrade gpu_npcp to read it")

    def compare(self, where: str, saved: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
        for key in dict.fromkeys([*wanted, *saved]):
            if saved.get(key) != wanted.get(key):
                difference = f"{where}{key} was {saved.get(key)!r}, not {wanted.get(key)!r}"
                self.refuse(f"is of another {self._work}: {difference}")

    def refuse(self, problem: str) -> NoReturn:
        raise CheckpointError(
            f"checkpoint {self.path} {problem}. It was left as it is; give another path to "
            "start afresh"
        )


@contextlib.contextmanager
def holding(path: str | os.PathLike[str] | None, work: str) -> Iterator[CheckpointFile]:
    """Hold a checkpoint for one run. The lock ends with the process, however that ends."""
    if path is None:
        yield CheckpointFile(None, work)
        return
    if not isinstance(path, (str, os.PathLike)):
        raise TypeError(f"checkpoint must be a path; got {show(path)}")
    path = Path(path).expanduser().resolve()
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(sole_use(path))
        except BlockingIOError:
            raise CheckpointError(
                f"checkpoint {path} is in use by another {work}, which is still running. Wait for "
                "that one, or give another path"
            ) from None
        except OSError as error:
            if not path.exists():  # a finished one opens without being written to
                raise OSError(f"cannot write checkpoint {path}: {error.strerror}") from error
        yield CheckpointFile(path, work)


class Saver:
    """Saves work as it comes, and once more when it is left, also by an error or by Ctrl-C."""

    def __init__(self, save: Callable[[], None], work: str) -> None:
        self._save, self._work = save, work
        self._unsaved, self._next_save, self._told = False, 0.0, set[str]()

    def __enter__(self) -> Saver:
        return self

    def __exit__(self, *_: object) -> None:
        if self._unsaved:
            self._try_to_save()

    @contextlib.contextmanager
    def adding(self) -> Iterator[None]:
        """Add finished work within this. If that is interrupted halfway, it is not saved."""
        self._unsaved = False
        yield
        self._unsaved = True
        if (began := time.monotonic()) >= self._next_save:
            self._try_to_save()
            self._next_save = began + _WORK_FOR_EACH_SAVE * (time.monotonic() - began)

    def _try_to_save(self) -> None:
        """A full disk must not end work that can finish without it."""
        try:
            self._save()
            self._unsaved = False
        except OSError as error:
            if str(error) not in self._told:
                self._told.add(str(error))
                message = f"{error}. The {self._work} goes on, and the file keeps what it had"
                warn(message, NpcpWarning)
