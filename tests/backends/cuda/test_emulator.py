"""The harness's own tests: each check must be able to fail."""

import numpy as np
import pytest

from gpu_npcp._backends.cuda.programs import OPTIONS
from tests.emulator import fake_cupy as cupy
from tests.emulator.foreign import Foreign
from tests.emulator.programs import KernelFault

pytestmark = pytest.mark.usefixtures("gpu")

SOURCE = """
extern "C" __global__ void reverse(const int* in, int n, int* out) {
    __shared__ int staged[64];
    const int at = blockIdx.x * 64 + threadIdx.x;
    staged[threadIdx.x] = at < n ? in[at] : 0;
    __syncthreads();
    const int value = staged[63 - threadIdx.x];
    out[at] = __shfl_sync(~0u, value, threadIdx.x ^ 1) + __popc(__ballot_sync(~0u, at < n));
}
"""


def reverse(source=SOURCE, *, values=None, n=np.int32(100), grid=(2,), block=(64,), shared=0):  # noqa: B008
    values = cupy.asarray(np.arange(100, dtype=np.int32)) if values is None else values
    out = cupy.empty((128,), np.int32)
    module = cupy.RawModule(code=source, options=OPTIONS)
    module.get_function("reverse")(grid, block, (values, n, out), shared_mem=shared)
    return out.get()


def expected():
    values = np.where(np.arange(128) < 100, np.arange(128), 0).reshape(2, 64)[:, ::-1]
    return values.reshape(-1, 2)[:, ::-1].ravel() + np.repeat([32, 32, 32, 4], 32)


@pytest.mark.parametrize("mode", ["fibers", "address", "thread"])
def test_blocks_barriers_shared_memory_and_warps(gpu, mode):
    gpu.mode = mode
    assert np.array_equal(reverse(), expected())


@pytest.mark.parametrize(("mode", "message"), [("fibers", "wrote past"), ("address", "overflow")])
def test_dynamic_shared_memory_has_the_size_given(gpu, mode, message):
    gpu.mode, source = (
        mode,
        SOURCE.replace("__shared__ int staged[64]", "extern __shared__ int staged[]"),
    )
    assert np.array_equal(reverse(source, shared=256), expected())
    with pytest.raises(KernelFault, match=message):
        reverse(source, shared=252)


def test_a_sort_with_no_workspace_is_wrong_in_silence(gpu):
    values = cupy.asarray(np.array([3.0, 1, 2]))
    assert cupy.argsort(values).get().tolist() == [1, 2, 0]
    gpu.memory = 60
    assert cupy.argsort(values).get().tolist() == [0, 1, 2]


def test_without_a_barrier_fibers_read_poison():
    assert (reverse(SOURCE.replace("__syncthreads();", "")) != expected()).sum() >= 32


@pytest.mark.parametrize(
    ("mode", "right", "wrong", "message"),
    [
        ("thread", "__syncthreads();", "", "data race"),
        ("thread", "out[at]", "out[threadIdx.x]", "data race"),
        ("address", "at < n ? in", "at <= n ? in", "heap-buffer-overflow"),
        ("address", "63 - thread", "64 - thread", "out of bounds"),
        ("address", "= at < n ?", "= at * 40000000 < n ?", "signed integer overflow"),
        ("fibers", "out[at] =", "out[at + 1] =", "wrote outside"),
        ("fibers", "__syncthreads();", "if (at < n) __syncthreads();", "diverged"),
        ("fibers", "out[at] =", "if (at < n) out[at] =", "warp diverged"),
    ],
)
def test_faults_are_caught(gpu, mode, right, wrong, message):
    gpu.mode = mode
    with pytest.raises(KernelFault, match=message):
        reverse(SOURCE.replace(right, wrong))


def test_bad_launches_are_refused():
    with pytest.raises(TypeError, match=r"takes \['\*i4', 'i4', '\*i4'\].*'i8'"):
        reverse(n=100)
    with pytest.raises(TypeError, match="was given"):
        reverse(values=cupy.zeros((100,), np.float32))
    with pytest.raises(TypeError, match="cannot take ndarray"):
        reverse(values=np.arange(100, dtype=np.int32))
    with pytest.raises(ValueError, match="not contiguous"):
        reverse(values=cupy.zeros((200,), np.int32)[::2])
    for shape in ({"grid": (0,)}, {"grid": (2**31,)}, {"block": (2048,)}, {"shared": 50_000}):
        with pytest.raises(ValueError, match="bad launch"):
            reverse(**shape)
    with cupy.cuda.Device(1):
        elsewhere = cupy.zeros((100,), np.int32)
    with pytest.raises(ValueError, match="on device 1"):
        reverse(values=elsewhere)


def test_devices_and_streams_race_as_in_cupy():
    with cupy.cuda.Device(1):
        filling = cupy.zeros((3,), np.int32)
    with pytest.raises(KernelFault, match="a race"):
        filling.get()  # on the stream of device 0
    assert cupy.asarray(Foreign(filling, "interface")).device.id == 0
    with cupy.cuda.Stream() as stream:
        values = cupy.asarray(np.arange(100, dtype=np.int32))
    with pytest.raises(KernelFault, match="a race"):
        reverse(values=values)
    stream.synchronize()
    assert np.array_equal(reverse(values=values), expected())


def test_device_arrays_are_poisoned_counted_and_kept_apart(gpu):
    array = cupy.empty((5,), np.float32)
    assert np.isnan(array.get()).all()
    for misuse in (np.asarray, np.sqrt, bool, lambda a: a + 1, lambda a: a[[0, 1]]):
        with pytest.raises(TypeError):
            misuse(array)
    assert gpu.used == 20
    del array
    assert (gpu.used, cupy.get_default_memory_pool().free_bytes()) == (0, 20)
    with pytest.raises(MemoryError):
        cupy.empty((gpu.memory + 1,), np.uint8)
