"""Copies a grid to a temporary file from which its series can be read one piece at a time.

A compressed file usually has a chunk for each time step. Every piece needs all of those, so reading
the pieces from it would unpack the whole file for each.
"""

from __future__ import annotations

import contextlib
import errno
import math
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import IO, Any, NamedTuple

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._errors import notice
from gpu_npcp._input.values import as_floats
from gpu_npcp._progress import Progress

_VALUES_A_BLOCK = 1 << 22
_MOST_VALUES_A_BLOCK = 1 << 25
"""A block is whole chunks. If even the smallest is beyond this, no copy is made."""


class Block(NamedTuple):
    """Some times of some consecutive series, stored series by series."""

    series: range
    times: range
    offset: int
    """In bytes."""


@dataclass(frozen=True)
class GridCopy:
    file: IO[bytes] | str
    """A path, if other processes are to read it."""
    dtype: np.dtype[Any]
    n: int
    blocks: Sequence[Block]

    def part(self, start: int, stop: int) -> GridCopy:
        """Return one that knows only these series, and so stays small when it is pickled."""
        own = [b for b in self.blocks if b.series.start < stop and start < b.series.stop]
        return replace(self, blocks=own)

    def read(self, start: int, stop: int) -> Array | None:
        """Return (stop - start, n) values, or None on a machine that cannot see the file."""
        with contextlib.ExitStack() as stack:
            file = self.file
            try:
                file = stack.enter_context(open(file, "rb")) if isinstance(file, str) else file
            except OSError:
                return None
            values = np.empty((stop - start, self.n), self.dtype)
            for series, times, offset in self.blocks:
                first = max(start, series.start)
                last = min(stop, series.stop)
                row_bytes = len(times) * self.dtype.itemsize
                file.seek(offset + (first - series.start) * row_bytes)
                found = np.frombuffer(file.read((last - first) * row_bytes), self.dtype)
                rows = slice(first - start, last - start)
                values[rows, times.start : times.stop] = found.reshape(last - first, len(times))
        return values


@contextlib.contextmanager
def scratch_copy(
    variable: Any, time_axis: int, piece_values: int, shared: bool, progress: Progress
) -> Iterator[GridCopy | None]:
    """Yield a copy of an xarray Variable, or None if its pieces are better read where they are.

    Unless the copy is `shared` with other processes it has no name, so a killed run leaves nothing.
    """
    steps = _block_shape(variable, time_axis, piece_values)
    if steps is None:
        yield None
        return
    dtype = np.dtype(np.float32 if variable.dtype == np.float32 else np.float64)
    size = variable.size * dtype.itemsize
    with contextlib.ExitStack() as stack:
        writer = _Writer(stack, size, shared)
        blocks: list[Block] = []
        for series, times, index in _blocks(variable.shape, time_axis, *steps):
            if writer.file is None:
                break
            values = np.asarray(variable[index])
            values = values if values.dtype == dtype else as_floats(values, "series")
            blocks.append(Block(series, times, writer.written))
            writer.write(np.ascontiguousarray(np.moveaxis(values, time_axis, -1)))
            progress.update(writer.written / size)
        file = writer.file
        n = variable.shape[time_axis]
        yield None if file is None else GridCopy(file.name if shared else file, dtype, n, blocks)


class _Writer:
    """If the disk fails it, it says so, frees the room and has no file from then on."""

    def __init__(self, stack: contextlib.ExitStack, size: int, named: bool) -> None:
        self.file: Any = None
        self.written = 0
        self._size = size
        with self._giving_up():
            if shutil.disk_usage(tempfile.gettempdir()).free < size:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            make = tempfile.NamedTemporaryFile if named else tempfile.TemporaryFile
            self.file = stack.enter_context(make(prefix="gpu_npcp."))

    def write(self, values: Array) -> None:
        with self._giving_up():
            self.written += self.file.write(values.data)
            self.file.flush()

    @contextlib.contextmanager
    def _giving_up(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if self.file is not None:
                with contextlib.suppress(OSError):
                    self.file.close()
            self.file = None
            notice(
                f"cannot make a temporary copy of the grid, of {self._size / 1e6:,.0f} MB "
                f"({error.strerror}), so it is read again for each piece, which is slower; "
                "set the environment variable TMPDIR to a folder with room"
            )


def _block_shape(variable: Any, time_axis: int, piece_values: int) -> tuple[int, int] | None:
    """Return the times of a block, and its length along the first of the other axes."""
    stored = variable.encoding.get("preferred_chunks")
    if variable.chunks:  # those of Dask
        chunk = [max(each) for each in variable.chunks]
    elif stored and not variable._in_memory:
        chunk = [min(stored.get(dim, size), size) for dim, size in variable.sizes.items()]
    else:
        return None
    n = variable.shape[time_axis]
    outer = _outer_axes(variable.shape, time_axis)
    if not outer or (chunk[time_axis] == n and math.prod(chunk) <= piece_values):
        return None
    length = variable.shape[outer[0]]
    times = chunk[time_axis]
    rows = chunk[outer[0]]
    smallest = times * rows * (variable.size // (n * length))
    if smallest > _MOST_VALUES_A_BLOCK:
        return None
    fitting = max(1, _VALUES_A_BLOCK // smallest)
    across = math.ceil(length / rows)
    return times * max(1, fitting // across), rows * min(fitting, across)


def _outer_axes(shape: tuple[int, ...], time_axis: int) -> list[int]:
    return [axis for axis in range(len(shape)) if axis != time_axis]


def _blocks(
    shape: tuple[int, ...], time_axis: int, times: int, rows: int
) -> Iterator[tuple[range, range, tuple[slice, ...]]]:
    """Yield the series and the times of each block, and its index."""
    axis, *others = _outer_axes(shape, time_axis)
    inner = math.prod(shape[each] for each in others)
    for first_time in range(0, shape[time_axis], times):
        for first_row in range(0, shape[axis], rows):
            own_times = range(shape[time_axis])[first_time : first_time + times]
            own_rows = range(shape[axis])[first_row : first_row + rows]
            index = [slice(None)] * len(shape)
            index[time_axis] = slice(own_times.start, own_times.stop)
            index[axis] = slice(own_rows.start, own_rows.stop)
            yield range(own_rows.start * inner, own_rows.stop * inner), own_times, tuple(index)
