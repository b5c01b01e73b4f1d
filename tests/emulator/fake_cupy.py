"""A strict stand-in for CuPy. It offers only what the backend needs, and refuses more than CuPy.

`test_real_cupy.py` checks every public name and keyword here against the real package.
"""

import itertools
import mmap
import threading
import weakref
from collections import Counter, defaultdict
from types import SimpleNamespace

import numpy as np

from tests.emulator import programs

__version__ = "0.emulated"
_POISON = 0xFF  # NaN as a float, -1 as an integer
_MARGIN = 512
"""Bytes of poison on each side of an allocation, which no launch may change."""
_arrays = itertools.count()
_current = threading.local()
_allocations = weakref.WeakValueDictionary()
"""By their addresses."""


def _reset(**settings):
    """Make a new machine. Tests read and set its fields."""
    global _machine
    _machine = SimpleNamespace(
        mode="fibers",  # see programs.MODES; or "dry", where no kernel runs and arrays hold zeros
        devices=2,
        driver=13000,
        memory=1 << 30,
        taken_by_others=0,  # memory that mem_info reports as free all the same
        pool_limit=0,
        multiprocessors=40,
        capability="75",
        float64_ratio=32,
        toolkit=13000,
        used=0,
        pooled=Counter(),  # the freed bytes that the pool of each device keeps
        staging=[],  # the pinned buffers of uploads, each with its stream and that one's state
        pinned=[],  # the sizes of those that are back in their pool
        uploads=[],
        launches=[],
        downloads=[],
        edit_source=lambda source: source,
        failed_sort=lambda right: np.indices(right.shape)[-1],  # what CuPy 14.0 then returns
        error=None,  # raised by every call, as after a fault or while the device is busy
        before_launch=lambda launch: None,
    )
    vars(_machine).update(settings)
    vars(_current).clear()
    return _machine


def _cuda_error(name):
    def __init__(self, status, message="a CUDA error"):
        RuntimeError.__init__(self, message)
        self.status = status

    return type(name, (RuntimeError,), {"__init__": __init__})


_Error, _DriverError = _cuda_error("CUDARuntimeError"), _cuda_error("CUDADriverError")


def _check_device():
    if _machine.error:
        raise _machine.error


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
        _check_device()
        return _machine.memory - _machine.used - _machine.pooled[self.id], _machine.memory

    @property
    def attributes(self):
        return {
            "MultiProcessorCount": _machine.multiprocessors,
            "ClockRate": 1_590_000,
            "SingleToDoublePrecisionPerfRatio": _machine.float64_ratio,
        }

    @property
    def compute_capability(self):
        return _machine.capability


class _Stream:
    """It belongs to one device, and waits for no other stream."""

    def __init__(self):
        self._device, self._finished = _Device().id, 0
        self.ptr = id(self)

    def __enter__(self):
        if self._device != _Device().id:
            raise RuntimeError("this stream belongs to another device")
        _streams()[self._device].append(self)
        return self

    def __exit__(self, *_):
        _streams()[self._device].pop()

    def synchronize(self):
        _check_device()
        self._finished += 1


def _streams():
    """Each device has its own stack of current streams, above its default stream."""
    return vars(_current).setdefault("streams", defaultdict(list))


def _current_stream():
    device = _Device().id
    return _streams()[device][-1] if _streams()[device] else _DEFAULT_STREAMS[device]


class _Allocation:
    """Launches here finish at once. This remembers where a real one might still be running."""

    def __init__(self, memory):
        self.memory, self.device, self.work = memory, _Device().id, None
        _allocations[memory.ctypes.data] = self

    def use(self, stream):
        if self.work and self.work[0] is not stream and self.work[0]._finished == self.work[1]:
            raise programs.KernelFault("a race: another stream may still be using this array")
        self.work = stream, stream._finished


class _Pool:
    """That of the current device."""

    def free_bytes(self):
        return _machine.pooled[_Device().id]

    def used_bytes(self):
        return _machine.used

    def get_limit(self):
        return _machine.pool_limit

    def free_all_blocks(self):
        _machine.pooled[_Device().id] = 0


def _holding(address):
    return _allocations[max(start for start in list(_allocations) if start <= address)]


def _device_count():
    if _machine.driver < 13000:
        raise _Error(35, "cudaErrorInsufficientDriver")
    if not _machine.devices:
        raise _Error(100)
    return _machine.devices


def _default_stream(device):
    with _Device(device):
        return _Stream()


_DEFAULT_STREAMS = [_default_stream(device) for device in range(2)]
cuda = SimpleNamespace(
    Device=_Device,
    Stream=_Stream,
    get_current_stream=_current_stream,
    runtime=SimpleNamespace(
        getDeviceCount=_device_count,
        driverGetVersion=lambda: _machine.driver,
        runtimeGetVersion=lambda: _machine.toolkit,
        getDeviceProperties=lambda device: {"name": b"Emulated GPU"},
        pointerGetAttributes=lambda address: SimpleNamespace(device=_holding(address).device),
    ),
)


def get_default_memory_pool():
    return _Pool()


class _PinnedPool:
    def free_all_blocks(self):
        _machine.pinned.clear()


def get_default_pinned_memory_pool():
    return _PinnedPool()


def _stage(size):
    """As in CuPy, only a later upload notices that a buffer's copy has finished."""
    _machine.pinned += [held for held, stream, then in _machine.staging if stream._finished > then]
    _machine.staging = [each for each in _machine.staging if each[1]._finished == each[2]]
    _machine.staging.append((size, _current_stream(), _current_stream()._finished))
    _machine.uploads.append(size)


class ndarray:
    """Not a NumPy array, and it will not turn into one."""

    __array_ufunc__ = None

    def __init__(self, _data, _allocation):
        self._data, self._allocation = _data, _allocation

    shape = property(lambda self: self._data.shape)
    dtype = property(lambda self: self._data.dtype)
    ndim = property(lambda self: self._data.ndim)
    size = property(lambda self: self._data.size)
    device = property(lambda self: _Device(self._allocation.device))

    @property
    def __cuda_array_interface__(self):
        stream, _ = self._allocation.work or (None, 0)
        return self._data.__array_interface__ | {"stream": stream, "version": 3}

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __bool__(self):
        raise TypeError("a device array was used as a truth value")

    def __getitem__(self, index):
        parts = index if isinstance(index, tuple) else (index,)
        if not all(type(part) in (int, slice) for part in parts):
            raise TypeError("only integers and slices are emulated")
        return ndarray(self._data[(*parts, ...)], self._allocation)

    def reshape(self, *shape):
        if not self._data.flags.c_contiguous:
            raise ValueError("this reshape would copy")
        return ndarray(self._data.reshape(*shape), self._allocation)

    def transpose(self, *axes):
        return ndarray(self._data.transpose(*axes), self._allocation)

    def take(self, indices, axis=None):
        return _from_host(_here(self).take(_here(indices), axis))

    def get(self):
        """As in CuPy, the copy takes the stream of the current device, not of the array's."""
        _check_device()
        self._allocation.use(_current_stream())
        _current_stream().synchronize()
        _machine.downloads.append(self._data.copy())
        return self._data.copy()


def _here(array):
    if not isinstance(array, ndarray):
        raise TypeError(f"expected a device array, got {type(array).__name__}")
    if array.device.id != _Device().id:
        raise ValueError(f"the array is on device {array.device.id}, not on {_Device().id}")
    array._allocation.use(_current_stream())
    return array._data


def _release(machine, device, size):
    machine.used -= size
    machine.pooled[device] += size


def _untouched(size):
    """Return zeros that take address space, and no memory until they are written."""
    no_reserve = 0x4000
    flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | no_reserve
    return np.frombuffer(mmap.mmap(-1, size, flags), np.uint8)


def _poisoned(size):
    padded = np.full(size + 2 * _MARGIN, _POISON, np.uint8)
    # Another NaN for each array, so that copying from one margin to another shows too.
    padded[:_MARGIN] = padded[-_MARGIN:] = np.full(
        _MARGIN // 4, 0xFFF80000 + next(_arrays) % 9973, np.uint32
    ).view(np.uint8)
    return padded


def empty(shape, dtype=float):
    _check_device()
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    room = min(_machine.memory - _machine.taken_by_others, _machine.pool_limit or np.inf)
    if _machine.used + size > room:
        raise MemoryError(f"Out of memory allocating {size} bytes")
    padded = _untouched(size + 2 * _MARGIN) if _machine.mode == "dry" else _poisoned(size)
    device = _Device().id
    _machine.used += size
    _machine.pooled[device] = max(0, _machine.pooled[device] - size)
    weakref.finalize(padded, _release, _machine, device, size)
    allocation = _Allocation(padded[_MARGIN:-_MARGIN])
    return ndarray(allocation.memory.view(dtype).reshape(shape), allocation)


def _check_margins(name, arguments):
    for each in arguments:
        padded = each._allocation.memory.base if isinstance(each, ndarray) else None
        if padded is not None and not np.array_equal(padded[:_MARGIN], padded[-_MARGIN:]):
            raise programs.KernelFault(f"{name} wrote outside an array")


def _from_host(values):
    array = empty(values.shape, values.dtype)
    if _machine.mode != "dry":
        _here(array)[...] = values
    return array


def zeros(shape, dtype=float):
    return _from_host(np.broadcast_to(np.zeros((), dtype), shape))


def asarray(a):
    if isinstance(a, np.ndarray):
        _stage(a.nbytes)
        return _from_host(a)
    interface = a.__cuda_array_interface__
    if interface.get("mask") is not None:
        raise ValueError("CuPy currently does not support masked arrays.")
    if interface["stream"]:
        interface["stream"].synchronize()
    values = np.asarray(SimpleNamespace(__array_interface__=interface))
    allocation = _holding(interface["data"][0])
    if allocation.device != _Device().id:  # CuPy copies it to the current device
        return _from_host(values)
    return ndarray(values, allocation)


def from_dlpack(array):
    """The other library makes the current stream wait for its own."""
    shared = array.__dlpack__()
    if shared._allocation.work:
        shared._allocation.work[0].synchronize()
    return shared


def ascontiguousarray(a, dtype=None):
    converted = np.ascontiguousarray(_here(a), dtype)
    return a if converted is a._data else _from_host(converted)


def argsort(a, axis=-1):
    """As in CuPy 14.0, a lack of memory for the sort's workspace gives wrong indices in silence."""
    if _machine.mode == "dry":
        return empty(a.shape, np.int64)
    out = _from_host(np.argsort(_here(a), axis, kind="stable"))
    try:
        empty(a.shape, np.complex128)
    except MemoryError:
        out._data[...] = _machine.failed_sort(out._data)
    return out


class RawModule:
    """It takes no name_expressions, with which CuPy before 14.2 compiles in every process."""

    def __init__(self, *, code=None, options=()):
        if not isinstance(options, tuple) or "--fmad=false" not in options:
            raise ValueError("the emulator is faithful only to --fmad=false")
        code.encode("ascii")
        self._code = code

    def get_function(self, name):
        _check_device()
        source = _machine.edit_source(self._code)
        expected = programs.signature(source, name)
        bound = programs.most_threads(source, name)

        def kernel(grid, block, args, *, shared_mem=0):
            (blocks,), (threads,) = grid, block
            if not (0 < blocks < 2**31 and 0 < threads <= bound) or threads % 32:
                raise ValueError(f"{name}: bad launch of {blocks} blocks of {threads} threads")
            if not 0 <= shared_mem <= 48 * 1024:
                raise ValueError(f"{name}: bad launch with {shared_mem} bytes of shared memory")
            codes = [_type_code(each) for each in args]
            if codes != expected:
                raise TypeError(f"{name} takes {expected}, and was given {codes}")
            launch = SimpleNamespace(name=name, blocks=blocks, threads=threads, shared=shared_mem)
            launch.device, launch.stream = _Device().id, cuda.get_current_stream()
            _machine.launches.append(launch)
            _machine.before_launch(SimpleNamespace(source=source, arguments=args, **vars(launch)))
            _check_device()
            arguments = [_marshal(each) for each in args]
            if _machine.mode != "dry":
                programs.run(source, name, blocks, threads, shared_mem, arguments, _machine.mode)
                _check_margins(name, args)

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
    memory = value._allocation.memory
    return memory, value._data.ctypes.data - memory.ctypes.data
