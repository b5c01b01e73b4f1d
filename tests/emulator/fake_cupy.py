"""A strict stand-in for CuPy. It offers only what the backend needs, and refuses more than CuPy.

`test_real_cupy.py` checks every public name and keyword here against the real package.
"""

import contextlib
import re
import threading
import weakref
from types import SimpleNamespace

import numpy as np

from tests.emulator import programs

__version__ = "0.emulated"
_POISON = 0xFF  # NaN as a float, -1 as an integer
_current = threading.local()


def _reset(**settings):
    """Make a new machine. Tests read and set its fields."""
    global _machine
    _machine = SimpleNamespace(
        mode="fibers",
        devices=2,
        driver=13000,
        memory=1 << 30,
        taken_by_others=0,  # memory that mem_info reports as free all the same
        multiprocessors=40,
        used=0,
        launches=[],
        downloads=[],
        edit_source=lambda source: source,
    )
    vars(_machine).update(settings)
    vars(_current).clear()
    return _machine


class _Error(RuntimeError):
    def __init__(self, status):
        super().__init__({35: "cudaErrorInsufficientDriver", 100: "cudaErrorNoDevice"}[status])
        self.status = status


class _Device:
    def __init__(self, device=None):
        self.id = getattr(_current, "devices", [0])[-1] if device is None else device

    def __enter__(self):
        vars(_current).setdefault("devices", [0]).append(self.id)
        return self

    def __exit__(self, *_):
        _current.devices.pop()

    @property
    def mem_info(self):
        return _machine.memory - _machine.used, _machine.memory

    @property
    def attributes(self):
        return {"MultiProcessorCount": _machine.multiprocessors}

    @property
    def compute_capability(self):
        return "75"


class _Stream:
    def __enter__(self):
        _current.stream = self
        return self

    def __exit__(self, *_):
        _current.stream = _NULL_STREAM

    def synchronize(self):
        pass  # launches here finish before they return


class _Pool:
    def free_bytes(self):
        return 0

    def free_all_blocks(self):
        pass  # nothing is pooled


def _device_count():
    if _machine.driver < 13000:
        raise _Error(35)
    if not _machine.devices:
        raise _Error(100)
    return _machine.devices


_NULL_STREAM = _Stream()
cuda = SimpleNamespace(
    Device=_Device,
    Stream=_Stream,
    get_current_stream=lambda: getattr(_current, "stream", _NULL_STREAM),
    runtime=SimpleNamespace(
        getDeviceCount=_device_count,
        driverGetVersion=lambda: _machine.driver,
        runtimeGetVersion=lambda: 13000,
        getDeviceProperties=lambda device: {"name": b"Emulated GPU"},
    ),
)


def get_default_memory_pool():
    return _Pool()


class ndarray:
    """Not a NumPy array, and it will not turn into one."""

    __array_ufunc__ = None

    def __init__(self, _data, _allocation, _device):
        self._data, self._allocation, self._device = _data, _allocation, _device

    shape = property(lambda self: self._data.shape)
    dtype = property(lambda self: self._data.dtype)
    ndim = property(lambda self: self._data.ndim)
    size = property(lambda self: self._data.size)
    device = property(lambda self: _Device(self._device))

    @property
    def __cuda_array_interface__(self):
        return {"emulated": self}

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __bool__(self):
        raise TypeError("a device array was used as a truth value")

    def __getitem__(self, index):
        parts = index if isinstance(index, tuple) else (index,)
        if not all(type(part) in (int, slice) for part in parts):
            raise TypeError("only integers and slices are emulated")
        return ndarray(self._data[(*parts, ...)], self._allocation, self._device)

    def reshape(self, *shape):
        if not self._data.flags.c_contiguous:
            raise ValueError("this reshape would copy")
        return ndarray(self._data.reshape(*shape), self._allocation, self._device)

    def transpose(self, *axes):
        return ndarray(self._data.transpose(*axes), self._allocation, self._device)

    def take(self, indices, axis=None):
        return _from_host(_here(self).take(_here(indices), axis))

    def get(self):
        _machine.downloads.append(self._data.copy())
        return self._data.copy()


def _here(array):
    if not isinstance(array, ndarray):
        raise TypeError(f"expected a device array, got {type(array).__name__}")
    if array._device != _Device().id:
        raise ValueError(f"the array is on device {array._device}, not on {_Device().id}")
    return array._data


def _release(machine, size):
    machine.used -= size


def empty(shape, dtype=float):
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    if _machine.used + _machine.taken_by_others + size > _machine.memory:
        raise MemoryError(f"Out of memory allocating {size} bytes")
    allocation = np.full(size, _POISON, np.uint8)
    _machine.used += size
    weakref.finalize(allocation, _release, _machine, size)
    return ndarray(allocation.view(dtype).reshape(shape), allocation, _Device().id)


def _from_host(values):
    array = empty(values.shape, values.dtype)
    array._data[...] = values
    return array


def zeros(shape, dtype=float):
    return _from_host(np.zeros(shape, dtype))


def asarray(a):
    if isinstance(a, np.ndarray):
        return _from_host(a)
    return a.__cuda_array_interface__["emulated"]


def from_dlpack(array):
    return array.__dlpack__()


def ascontiguousarray(a, dtype=None):
    converted = np.ascontiguousarray(_here(a), dtype)
    return a if converted is a._data else _from_host(converted)


def argsort(a, axis=-1):
    with contextlib.nullcontext(empty(a.shape, np.complex128)):  # the sort's own buffers
        return _from_host(np.argsort(_here(a), axis, kind="stable"))


class RawModule:
    def __init__(self, *, code=None, options=(), name_expressions=None):
        if not isinstance(options, tuple) or "--fmad=false" not in options:
            raise ValueError("the emulator is faithful only to --fmad=false")
        code.encode("ascii")
        self._code, self._names = code, tuple(name_expressions)

    def get_function(self, name):
        source = _machine.edit_source(self._code)
        expected = programs.signature(source, self._names, name)
        bound = re.search(r"__launch_bounds__[^{;]*\n" + name.partition("<")[0], source)

        def kernel(grid, block, args):
            (blocks,), (threads,) = grid, block
            if not (0 < blocks < 2**31 and 0 < threads <= (256 if bound else 1024)) or threads % 32:
                raise ValueError(f"{name}: bad launch of {blocks} blocks of {threads} threads")
            codes = [_type_code(each) for each in args]
            if codes != expected:
                raise TypeError(f"{name} takes {expected}, and was given {codes}")
            where = {"device": _Device().id, "stream": cuda.get_current_stream()}
            _machine.launches.append(SimpleNamespace(name=name, blocks=blocks, **where))
            arguments = [_marshal(each) for each in args]
            programs.run(source, self._names, name, blocks, threads, arguments, _machine.mode)

        return kernel


def _as_scalar(value):
    if isinstance(value, np.generic):
        return value
    if type(value) not in (bool, int, float):
        raise TypeError(f"a kernel cannot take {type(value).__name__}")
    return {bool: np.bool_, int: np.int64, float: np.float64}[type(value)](value)


def _type_code(value):
    if isinstance(value, ndarray):
        return "*" + value.dtype.str[1:]
    return _as_scalar(value).dtype.str[1:]


def _marshal(value):
    if not isinstance(value, ndarray):
        return _as_scalar(value).tobytes()
    if not _here(value).flags.c_contiguous:
        raise ValueError("a kernel ignores strides, and this array is not contiguous")
    return value._allocation, value._data.ctypes.data - value._allocation.ctypes.data
