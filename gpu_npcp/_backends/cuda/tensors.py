"""An array on the device that follows the array API, as far as the null model needs it.

CuPy's own arrays would compile a kernel for every operation, need cuBLAS for products, and add in
an order that depends on the batch. These run on the few kernels of `kernels/tensors.cu`, which the
emulator and the self-check cover. `tensor_functions` is their namespace.

A tensor is never changed, so views are safe, and `a += b` makes a new one. An operand may also be a
number, or an array on the host, which is then uploaded.
"""

from __future__ import annotations

import functools
import importlib
import math
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array, BackendArray, to_host, upload
from gpu_npcp._backends.cuda import faults, tensor_kernels
from gpu_npcp._backends.cuda.tensor_kernels import Operation, Shape, Strides, allocate, in_order

FLAG = np.dtype(np.bool_)
INTEGER = np.dtype(np.int64)
REAL = np.dtype(np.float64)
_KINDS = {"b": FLAG, "i": INTEGER, "u": INTEGER, "f": REAL}
_broadcast_shapes = functools.lru_cache(1 << 12)(np.broadcast_shapes)


class Tensor:
    """A view of a float64 buffer. Its `dtype` says only what the values stand for."""

    __slots__ = ("buffer", "dtype", "layout", "shape")
    __array_ufunc__ = None
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, buffer: BackendArray, layout: Strides, dtype: np.dtype[Any] = REAL) -> None:
        self.buffer = buffer
        self.layout = layout
        self.shape = layout.shape
        self.dtype = dtype

    @classmethod
    def empty(cls, shape: Shape, dtype: np.dtype[Any] = REAL) -> Tensor:
        return cls(allocate(shape), in_order(shape), dtype)

    @classmethod
    def of_cupy(cls, array: BackendArray) -> Tensor:
        """Wrap contiguous float64 values."""
        return cls(array.reshape(-1), in_order(array.shape))

    @classmethod
    def of(cls, values: Any) -> Tensor:
        """Upload values, unless they are a tensor. What a broadcast repeats goes up only once."""
        if isinstance(values, Tensor):
            return values
        values = np.asarray(values)
        once = values[tuple(slice(None) if step else slice(1) for step in values.strides)]
        with faults.translated():
            buffer = upload(once, REAL).reshape(-1)
        steps = tensor_kernels.broadcast_steps(in_order(once.shape), values.shape)
        return cls(buffer, Strides(values.shape, steps), _KINDS[values.dtype.kind])

    def __array_namespace__(self, api_version: str | None = None) -> Any:
        return _namespace()

    @property
    def device(self) -> Any:
        return self.buffer.device

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def view(self, shape: Shape, steps: Shape) -> Tensor:
        return Tensor(self.buffer, Strides(shape, steps, self.layout.start), self.dtype)

    def with_axes(self, axes: Shape) -> Tensor:
        """Return the view that has these axes, in this order."""
        shape, steps, _ = self.layout
        return self.view(
            tuple([shape[each] for each in axes]), tuple([steps[each] for each in axes])
        )

    @property
    def mT(self) -> Tensor:
        last = self.ndim - 1
        return self.with_axes((*range(last - 1), last, last - 1))

    @property
    def is_in_order(self) -> bool:
        return _is_in_order(self.layout)

    def compact(self) -> Tensor:
        """Return the values in a buffer that holds just them, in order."""
        if self.is_in_order and self.buffer.size == self.size:
            return self
        return elementwise(Operation.COPY, self.dtype, self)

    def as_cupy(self) -> BackendArray:
        return self.compact().buffer.reshape(*self.shape)

    def get(self) -> Array:
        """Return the values on the host, as CuPy's method of this name does."""
        if not self.size:
            return np.empty(self.shape, self.dtype)
        return to_host(self.compact().buffer).reshape(self.shape).astype(self.dtype, copy=False)

    def __array__(self, *_: Any, **__: Any) -> Array:
        raise TypeError("a tensor goes to the host only by `to_host`")

    def __bool__(self) -> bool:
        return bool(self.get())

    def __getitem__(self, index: Any) -> Tensor:
        """Take integers, slices, None and an ellipsis."""
        parts = index if isinstance(index, tuple) else (index,)
        key = tuple([(p.start, p.stop, p.step) if isinstance(p, slice) else p for p in parts])
        return Tensor(self.buffer, _indexed(self.layout, key), self.dtype)

    def __neg__(self) -> Tensor:
        return arithmetic(Operation.MULTIPLY, self, -1)

    def __invert__(self) -> Tensor:
        return elementwise(Operation.EQUAL, FLAG, self, 0)

    def __add__(self, other: Any) -> Tensor:
        return arithmetic(Operation.ADD, self, other)

    def __sub__(self, other: Any) -> Tensor:
        return arithmetic(Operation.SUBTRACT, self, other)

    def __rsub__(self, other: Any) -> Tensor:
        return arithmetic(Operation.SUBTRACT, other, self)

    def __mul__(self, other: Any) -> Tensor:
        return arithmetic(Operation.MULTIPLY, self, other)

    def __truediv__(self, other: Any) -> Tensor:
        return elementwise(Operation.DIVIDE, REAL, self, other)

    def __rtruediv__(self, other: Any) -> Tensor:
        return elementwise(Operation.DIVIDE, REAL, other, self)

    def __floordiv__(self, other: Any) -> Tensor:
        return elementwise(Operation.FLOOR, self.dtype, self / other)

    def __pow__(self, power: int) -> Tensor:
        return self * self if power == 2 else NotImplemented

    def __matmul__(self, other: Any) -> Tensor:
        products = self[..., :, None, :] * Tensor.of(other).mT[..., None, :, :]
        return self.__array_namespace__().sum(products, axis=-1)  # type: ignore[no-any-return]

    def __and__(self, other: Any) -> Tensor:
        return elementwise(Operation.MINIMUM, FLAG, self, other)

    def __or__(self, other: Any) -> Tensor:
        return elementwise(Operation.MAXIMUM, FLAG, self, other)

    def __lt__(self, other: Any) -> Tensor:
        return elementwise(Operation.LESS, FLAG, self, other)

    def __le__(self, other: Any) -> Tensor:
        return elementwise(Operation.LESS_EQUAL, FLAG, self, other)

    def __gt__(self, other: Any) -> Tensor:
        return elementwise(Operation.LESS, FLAG, other, self)

    def __ge__(self, other: Any) -> Tensor:
        return elementwise(Operation.LESS_EQUAL, FLAG, other, self)

    def __eq__(self, other: Any) -> Tensor:  # type: ignore[override]
        return elementwise(Operation.EQUAL, FLAG, self, other)

    def __ne__(self, other: Any) -> Tensor:  # type: ignore[override]
        return elementwise(Operation.NOT_EQUAL, FLAG, self, other)

    __radd__ = __add__
    __rmul__ = __mul__
    __rand__ = __and__
    __ror__ = __or__


@functools.cache
def _namespace() -> Any:
    """That module is built on this one."""
    return importlib.import_module("gpu_npcp._backends.cuda.tensor_functions")


@functools.lru_cache(1 << 12)
def _is_in_order(layout: Strides) -> bool:
    expected = tensor_kernels.broadcast_steps(in_order(layout.shape), layout.shape)
    return tensor_kernels.broadcast_steps(layout, layout.shape) == expected


@functools.lru_cache(1 << 12)
def _indexed(layout: Strides, key: tuple[Any, ...]) -> Strides:
    """A slice is given as its three fields."""
    parts: list[Any] = list(key) if ... in key else [*key, ...]
    unnamed = len(layout.shape) - sum(each is not None and each is not ... for each in parts)
    at = parts.index(...)
    parts[at : at + 1] = [(None, None, None)] * unnamed
    axes = zip(layout.shape, layout.steps, strict=True)
    shape = []
    steps = []
    start = layout.start
    for part in parts:
        size, step = (1, 0) if part is None else next(axes)
        if part is None or isinstance(part, tuple):
            chosen = range(size)[slice(*part or (None,))]
            shape.append(len(chosen))
            steps.append(step * chosen.step)
            start += step * chosen.start * bool(chosen)
        else:
            start += step * range(size)[part]
    return Strides(tuple(shape), tuple(steps), start)


def kind_of(*operands: Any) -> np.dtype[Any]:
    """Return the type of a result that is made from these."""
    kind: np.dtype[Any] = FLAG
    for each in operands:
        own = each.dtype.kind if hasattr(each, "dtype") else type(each).__name__[0]
        if own == "f":
            return REAL
        kind = kind if own == "b" else INTEGER
    return kind


def arithmetic(operation: int, first: Any, second: Any) -> Tensor:
    return elementwise(operation, kind_of(first, second), first, second)


def elementwise(operation: int, dtype: np.dtype[Any], *operands: Any) -> Tensor:
    """Apply an operation to up to three operands, which are broadcast together."""
    given = [
        each if isinstance(each, (Tensor, float, int)) else _operand(each) for each in operands
    ]
    shapes = [each.shape for each in given if isinstance(each, Tensor)]
    out = Tensor.empty(shapes[0] if len(shapes) == 1 else _broadcast_shapes(*shapes), dtype)
    write(operation, out, *given)
    return out


def _operand(values: Any) -> Tensor | float:
    return float(values) if np.ndim(values) == 0 else Tensor.of(values)


def write(operation: int, out: Tensor, *operands: Tensor | float, gathers: Shape = ()) -> None:
    """Fill a view that nothing has read yet. `gathers` is the length and the step for GATHER."""
    buffers = [out.buffer] * 4
    layouts: list[Strides | None] = [None, None, None, out.layout]
    constants = [0.0, *map(float, gathers or (0, 0))]
    for at, each in enumerate(operands):
        if isinstance(each, Tensor):
            buffers[at] = each.buffer
            layouts[at] = each.layout
        else:
            constants[at] = float(each)
    tensor_kernels.combine(operation, buffers, layouts, constants)
