"""The namespace of `Tensor`: functions of the array API standard, and a few of `_array_api`."""

from __future__ import annotations

import builtins
import math
import types
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array, BackendArray, cupy, upload
from gpu_npcp._backends.cuda import faults, ranks, tensor_kernels
from gpu_npcp._backends.cuda.launch import Each, launch_each
from gpu_npcp._backends.cuda.tensor_kernels import Operation, Reduction, Shape, Strides, in_order
from gpu_npcp._backends.cuda.tensors import (
    FLAG,
    INTEGER,
    REAL,
    Tensor,
    arithmetic,
    elementwise,
    kind_of,
    write,
)

Axes = int | Shape | None
float64 = REAL
int64 = INTEGER
bool = FLAG
inf = math.inf
nan = math.nan
Flag = builtins.bool
_FEW_VALUES = 1 << 12
"""What a broadcast repeats on the host is repeated on the device, if it comes to more."""


def asarray(values: Any, device: Any = None) -> Tensor:
    return Tensor.of(values)


def astype(x: Tensor, dtype: Any) -> Tensor:
    """No value changes, so a float that becomes an integer must be whole."""
    return Tensor(x.buffer, x.layout, np.dtype(dtype))


def arange(stop: int, device: Any = None) -> Tensor:
    return Tensor.of(np.arange(stop))


def eye(size: int, device: Any = None) -> Tensor:
    return Tensor.of(np.eye(size))


def zeros_like(x: Tensor, dtype: Any = None) -> Tensor:
    return Tensor.of(np.broadcast_to(np.zeros((), dtype or x.dtype), x.shape))


def ones_like(x: Tensor, dtype: Any = None) -> Tensor:
    return Tensor.of(np.broadcast_to(np.ones((), dtype or x.dtype), x.shape))


def broadcast_to(x: Any, shape: Shape) -> Tensor:
    x = Tensor.of(x)
    return x.view(shape, tensor_kernels.broadcast_steps(x.layout, shape))


def permute_dims(x: Tensor, axes: Shape) -> Tensor:
    return x.with_axes(axes)


def reshape(x: Tensor, shape: Shape) -> Tensor:
    if -1 in shape:
        shape = tuple(x.size // -math.prod(shape) if each == -1 else each for each in shape)
    assert math.prod(shape) == x.size
    return (x if x.is_in_order else x.compact()).view(*in_order(shape)[:2])


def concat(parts: Sequence[Any], axis: int = 0) -> Tensor:
    parts = [Tensor.of(each) for each in parts]
    shape = list(parts[0].shape)
    axis %= len(shape)
    shape[axis] = builtins.sum(each.shape[axis] for each in parts)
    out = Tensor.empty(tuple(shape), kind_of(*parts))
    start = 0
    for each in parts:
        stop = start + each.shape[axis]
        write(Operation.COPY, out[(*[slice(None)] * axis, slice(start, stop))], each)
        start = stop
    return out


def stack(parts: Sequence[Tensor], axis: int = 0) -> Tensor:
    axis %= parts[0].ndim + 1
    return concat([each[(*[slice(None)] * axis, None)] for each in parts], axis)


def roll(x: Tensor, shift: int, axis: int) -> Tensor:
    return take(x, np.roll(np.arange(x.shape[axis]), shift), axis)


def take_along_axis(x: Tensor, places: Any, axis: int) -> Tensor:
    """The places must be in range. The kernel clips any other, and so reads no foreign memory."""
    places = Tensor.of(places)
    axis %= x.ndim
    firsts = x[(*[slice(None)] * axis, slice(1))]
    out = Tensor.empty(np.broadcast_shapes(firsts.shape, places.shape), x.dtype)
    write(Operation.GATHER, out, firsts, places, gathers=(x.shape[axis], x.layout.steps[axis]))
    return out


def take(x: Tensor, places: Any, axis: int) -> Tensor:
    later = x.ndim - 1 - axis % x.ndim
    return take_along_axis(x, Tensor.of(places)[(slice(None), *[None] * later)], axis)


def where(condition: Any, x: Any, y: Any) -> Tensor:
    return elementwise(Operation.WHERE, kind_of(x, y), condition, x, y)


def maximum(x: Any, y: Any) -> Tensor:
    return arithmetic(Operation.MAXIMUM, x, y)


def minimum(x: Any, y: Any) -> Tensor:
    return arithmetic(Operation.MINIMUM, x, y)


def abs(x: Tensor) -> Tensor:
    return elementwise(Operation.ABS, x.dtype, x)


def sqrt(x: Tensor) -> Tensor:
    return elementwise(Operation.SQRT, REAL, x)


def floor(x: Tensor) -> Tensor:
    return elementwise(Operation.FLOOR, x.dtype, x)


def round(x: Tensor) -> Tensor:
    return elementwise(Operation.ROUND, x.dtype, x)


def log(x: Tensor) -> Tensor:
    return elementwise(Operation.LOG, REAL, x)


def log1p(x: Tensor) -> Tensor:
    return elementwise(Operation.LOG1P, REAL, x)


def expm1(x: Tensor) -> Tensor:
    return elementwise(Operation.EXPM1, REAL, x)


def power_of_two_below(x: Tensor) -> Tensor:
    return elementwise(Operation.POWER_OF_TWO_BELOW, REAL, x)


def _lines(x: Tensor, axis: int) -> Strides:
    """Return where the lines along an axis start."""
    shape, steps, start = x.layout
    return Strides((*shape[:axis], 1, *shape[axis + 1 :]), steps, start)


def _along(
    reduction: int, x: Tensor, axis: int, dtype: np.dtype[Any], runs: Flag = False
) -> Tensor:
    """Reduce one axis to a length of one, or with `runs` keep every value on the way."""
    axis %= x.ndim
    lines = _lines(x, axis)
    out = Tensor.empty(x.shape if runs else lines.shape, dtype)
    steps = x.layout.steps[axis], out.layout.steps[axis] * runs
    buffers = x.buffer, None, out.buffer
    tensor_kernels.reduce_lines(
        reduction, buffers, (lines, _lines(out, axis)), x.shape[axis], steps
    )
    return out


def _reduce(reduction: int, x: Tensor, axes: Axes, keepdims: Flag, dtype: np.dtype[Any]) -> Tensor:
    listed = range(x.ndim) if axes is None else (axes,) if isinstance(axes, int) else axes
    chosen = [each % x.ndim for each in listed]
    for axis in sorted(chosen, reverse=True):
        if x.shape[axis] != 1 or reduction == Reduction.PLACE_OF_LARGEST:
            # NumPy adds in pairs only along the axis that runs fastest.
            in_turn = reduction == Reduction.SUM and math.prod(x.shape[axis + 1 :]) > 1
            x = _along(Reduction.RUNNING_SUM if in_turn else reduction, x, axis, dtype)
    x = Tensor(x.buffer, x.layout, dtype)
    return x if keepdims else x.with_axes(tuple(a for a in range(x.ndim) if a not in chosen))


def sum(x: Tensor, axis: Axes = None, keepdims: Flag = False) -> Tensor:
    return _reduce(Reduction.SUM, x, axis, keepdims, kind_of(x, 0))


def mean(x: Tensor, axis: Axes = None, keepdims: Flag = False) -> Tensor:
    total = sum(x, axis, keepdims)
    return total / (x.size // total.size)


def count_nonzero(x: Tensor, axis: Axes = None, keepdims: Flag = False) -> Tensor:
    return sum(x if x.dtype == FLAG else x != 0, axis, keepdims)


def max(x: Tensor, axis: Axes = None, keepdims: Flag = False) -> Tensor:
    return _reduce(Reduction.LARGEST, x, axis, keepdims, x.dtype)


def argmax(x: Tensor, axis: int, keepdims: Flag = False) -> Tensor:
    return _reduce(Reduction.PLACE_OF_LARGEST, x, axis, keepdims, INTEGER)


def any(x: Tensor, axis: Axes = None, keepdims: Flag = False) -> Tensor:
    return max(x if x.dtype == FLAG else x != 0, axis, keepdims)


def all(x: Tensor, axis: Axes = None, keepdims: Flag = False) -> Tensor:
    return ~any(~x, axis, keepdims)


def cumulative_sum(x: Tensor, axis: int) -> Tensor:
    return _along(Reduction.RUNNING_SUM, x, axis, kind_of(x, 0), runs=True)


def run_sums(x: Tensor, starts: Array) -> Tensor:
    """See `_array_api.run_sums`."""
    if len(starts) == 1:
        return _along(Reduction.SUM_FROM_FIRST, x[:, int(starts[0]) :], 1, REAL)
    batch, n, count = x.shape
    out = Tensor.empty((batch, len(starts), count))
    of_samples, of_rows, of_columns = x.layout.steps
    lines = Strides((batch, count, len(starts)), (of_samples, of_columns, 0), x.layout.start)
    buffers = x.buffer, Tensor.of(np.append(starts, n)).buffer, out.buffer
    layouts = lines, out.mT.layout
    tensor_kernels.reduce_lines(Reduction.SUM_FROM_FIRST, buffers, layouts, n, (of_rows, 0))
    return out


def _to_sort(x: Tensor) -> BackendArray:
    """Return the lines along the last axis as `ranks` takes them."""
    return elementwise(Operation.SORTABLE, REAL, x, inf).buffer.reshape(-1, 1, x.shape[-1])


def sort(x: Tensor, axis: int = -1) -> Tensor:
    """NaN comes last, as infinity."""
    if axis % x.ndim != x.ndim - 1:
        assert axis % x.ndim == x.ndim - 2
        return sort(x.mT).mT
    out = Tensor.empty(x.shape, x.dtype)
    if out.size:
        with faults.translated():
            values = _to_sort(x)
            order = ranks.order_of(values)
            launch_each("take_sorted", values, order, Each(out.size), x.shape[-1], out.buffer)
    return out


def midranks(x: Tensor) -> Tensor:
    """See `_maths.ranks.midranks`."""
    out = Tensor.empty(x.shape)
    with faults.translated():
        upward, downward = (ranks.ranks_of(_to_sort(each)) for each in (x, -x))
        launch_each("midranks", upward, downward, Each(out.size), out.buffer)
    return out


def _solve(matrices: Tensor, wanted: Tensor) -> Tensor:
    """Solve (B, size, size) systems. They must be positive definite, and so need no pivoting."""
    batch, size, count = wanted.shape
    both = concat([matrices, wanted], axis=2)
    launch_each("solve", both.buffer, Each(batch), size, size + count)
    return both[..., size:]


linalg = types.SimpleNamespace(solve=_solve)


def for_kernel(values: Any, dtype: Any) -> BackendArray:
    """Return a tensor, or an array of the host, as contiguous float64, float32 or int32 values."""
    if not values.size:
        return upload(np.zeros(1), dtype)
    if isinstance(values, np.ndarray) and (values.size < _FEW_VALUES or values.strides[0]):
        return upload(values, dtype)
    wide = Tensor.of(values).as_cupy()
    if np.dtype(dtype) == REAL:
        return wide
    out = cupy().empty(wide.shape, dtype)
    is_whole = np.dtype(dtype) == np.int32
    unused = cupy().empty((1,), np.float32 if is_whole else np.int32)
    targets = (unused, out) if is_whole else (out, unused)
    launch_each("narrow", wide, is_whole, Each(out.size), *targets)
    return out
