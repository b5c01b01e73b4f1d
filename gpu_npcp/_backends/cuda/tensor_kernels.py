"""Launches `kernels/tensors.cu` on strided views of float64 buffers."""

from __future__ import annotations

import enum
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from gpu_npcp._arrays import BackendArray, cupy
from gpu_npcp._backends.cuda import faults
from gpu_npcp._backends.cuda.launch import launch_typed, threads_for
from gpu_npcp._backends.cuda.programs import kernel

Shape = tuple[int, ...]
Operation = enum.IntEnum(  # type: ignore[misc]
    "Operation",
    "COPY ADD SUBTRACT MULTIPLY DIVIDE MAXIMUM MINIMUM LESS LESS_EQUAL EQUAL NOT_EQUAL "
    "WHERE ABS SQRT FLOOR ROUND LOG LOG1P EXPM1 POWER_OF_TWO_BELOW SORTABLE GATHER",
    start=0,
)
Reduction = enum.IntEnum(  # type: ignore[misc]
    "Reduction", "SUM SUM_FROM_FIRST RUNNING_SUM LARGEST PLACE_OF_LARGEST", start=0
)
_AXES = 4
LONGEST_LINE = 1 << 19
"""A pairwise sum of more values would need more levels than its kernel has."""


class Strides(NamedTuple):
    """Where the elements of a view lie in its buffer."""

    shape: Shape
    steps: Shape
    start: int = 0


@functools.lru_cache(1 << 12)
def in_order(shape: Shape) -> Strides:
    return Strides(shape, tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape))))


def allocate(shape: Shape) -> BackendArray:
    size = math.prod(shape)
    if size >= 2**31:
        raise MemoryError(f"an array of {size:,} values is too large for the GPU's null model")
    try:
        return cupy().empty((size,), np.float64)
    except Exception:
        with faults.translated():
            raise


def broadcast_steps(layout: Strides, shape: Shape) -> Shape:
    own = (step * (size > 1) for size, step in zip(layout.shape, layout.steps, strict=True))
    return (0,) * (len(shape) - len(layout.shape)) + tuple(own)


@functools.lru_cache(1 << 12)
def _geometry(shape: Shape, layouts: tuple[Strides | None, ...], keeps_last: bool) -> Any:
    """Return the blocks, the threads, and the arguments from `count` on. None is a constant."""
    steps = [
        (0,) * len(shape) if each is None else broadcast_steps(each, shape) for each in layouts
    ]
    axes = [
        axis
        for axis, size in enumerate(shape)
        if size > 1 or (keeps_last and axis == len(shape) - 1)
    ]
    assert len(axes) <= _AXES
    padding = _AXES - len(axes)
    numbers = [*[1] * padding, *(shape[axis] for axis in axes)][1:]
    for layout, own in zip(layouts, steps, strict=True):
        numbers += [-1 if layout is None else layout.start, *[0] * padding]
        numbers += [own[axis] for axis in axes]
    count = math.prod(shape)
    threads = threads_for(count)
    return -(-count // threads), threads, (np.int64(count), *map(np.int32, numbers))


def combine(
    operation: int,
    buffers: list[BackendArray],
    layouts: list[Strides | None],
    constants: list[float],
) -> None:
    """The first two lists are of the three operands and then of the result."""
    assert layouts[-1] is not None
    blocks, threads, rest = _geometry(layouts[-1].shape, tuple(layouts), False)
    if blocks:
        arguments = (*buffers, *constants, np.int32(operation), *rest)
        launch_typed(_COMBINE, blocks, threads, arguments)


def reduce_lines(
    reduction: int,
    buffers: tuple[BackendArray, BackendArray | None, BackendArray],
    lines: tuple[Strides, Strides],
    length: int,
    steps: tuple[int, int],
) -> None:
    """`buffers` are the values, any edges of runs, and the result.

    `lines` says where the lines of the values and of the result start, and `steps` how they go on.
    """
    assert 0 < length <= LONGEST_LINE
    values, edges, out = buffers
    has_runs = edges is not None
    blocks, threads, rest = _geometry(lines[1].shape, lines, has_runs)
    if blocks:
        numbers = map(np.int32, (has_runs, reduction, length, *steps))
        arguments = (values, edges if has_runs else values, out, *numbers, *rest)
        launch_typed(_REDUCE, blocks, threads, arguments)


_COMBINE = kernel("combine")
_REDUCE = kernel("reduce_lines")
