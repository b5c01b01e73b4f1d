"""How every file is written: checked first, then whole or not at all."""

from __future__ import annotations

import contextlib
import errno
import itertools
import os
import secrets
import shutil
import stat
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

_FOLDER_MODE = stat.S_IRWXU | stat.S_ISVTX
"""Private on POSIX. On Windows, a mode of just 0o700 would leave each file that is made in the
folder private too, even after it has moved. Any other mode inherits the parent's permissions."""
_WAITS = (0.05, 0.1, 0.2, 0.4, 0.8)
"""In seconds. Windows replaces no open file, and a virus scanner opens each for a moment."""


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise OSError if `replacing` is sure to fail."""
    if os.fspath(path).endswith(("/", os.sep)) or Path(path).is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
    if Path(path).exists():
        if not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        return
    with _folder_beside(Path(path).resolve()) as folder:
        Path(folder, Path(path).name).write_bytes(b"there is room")


@contextlib.contextmanager
def _folder_beside(target: Path) -> Iterator[Path]:
    folder = target.with_name(f".gpu_npcp.{secrets.token_hex(8)}")
    folder.mkdir(_FOLDER_MODE)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str], kind: str = "") -> Iterator[Path]:
    """Yield a path of the same name to write to. That file then takes the place of `path`.

    A link is followed, and permissions are kept. What cannot be replaced, such as a pipe or a file
    in a closed folder, is copied into.
    """
    given, target = Path(path), Path(path).resolve()
    try:
        exists = given.exists()
        renames = not exists or (target.is_file() and os.access(target.parent, os.W_OK))
        renames = renames and not given.absolute().is_relative_to("/dev/fd")
        renames = renames and str(given) not in ("/dev/stdout", "/dev/stderr")
        with _folder_beside(target) if renames else tempfile.TemporaryDirectory() as folder:
            yield (partial := Path(folder, given.name))
            if not (renames and _rename(partial, target)):
                with given.open("wb") as file:
                    file.write(partial.read_bytes())
    except OSError as error:
        raise OSError(f"cannot write {kind}{path}: {error.strerror or error}") from error


def _rename(partial: Path, target: Path) -> bool:
    """Return False for a file that is mounted on its own, as containers do it."""
    with partial.open("rb+") as file:
        os.fsync(file.fileno())
    with contextlib.suppress(OSError):  # no earlier file, or a file system without permissions
        shutil.copymode(target, partial)
    for wait in (0, *_WAITS):
        time.sleep(wait)
        try:
            partial.replace(target)
        except PermissionError:
            continue
        except OSError as error:
            if error.errno != errno.EBUSY:
                raise
            return False
        return True
    raise PermissionError(
        errno.EACCES,
        "it cannot be replaced, perhaps as another program has it open. It is unchanged, and the "
        f"new content is in {_keep_beside(partial, target)}",
    )


def _keep_beside(partial: Path, target: Path) -> Path:
    names = (target.with_name(f"new-{number}-{target.name}") for number in itertools.count(1))
    kept = next(each for each in names if not os.path.lexists(each))
    return Path(shutil.copy(partial, kept))


@contextlib.contextmanager
def sole_use(path: Path) -> Iterator[None]:
    """Hold a lock on a path, or raise BlockingIOError if another thread or process does."""
    import filelock

    path.parent.stat()  # filelock would make a missing folder
    lock = filelock.FileLock(path.with_name(f".{path.name}.lock"))
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise BlockingIOError(errno.EWOULDBLOCK, "in use") from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # Windows removes it on release
            os.unlink(lock.lock_file)
        lock.release()
