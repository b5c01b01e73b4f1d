"""Finds out whether CUDA can be used, and if not, why and what would cure it."""

from __future__ import annotations

import ctypes
import sys
from typing import Any

from gpu_npcp._arrays import cupy
from gpu_npcp._backends.base import Availability
from gpu_npcp._errors import describe

_NO_DEVICE = 100
_INSTALL = (
    "Install exactly one of this package's extras cuda12 and cuda13, whichever `nvidia-smi` "
    "allows; it brings a matching CuPy and NVRTC"
)
_CURES = {
    "initializ": 'CUDA does not survive fork: start worker processes with "spawn"',
    "insufficient": "Update the NVIDIA driver, or install the cuda12 extra in place of cuda13",
    "memory": "Free some GPU memory",
    "self-check": "",
}


def broken(error: BaseException) -> Availability:
    cause = describe(error)
    cure = next((cure for sign, cure in _CURES.items() if sign in cause.lower()), _INSTALL)
    return Availability(None, f"{cause.rstrip('.')}. {cure}".rstrip(". "), broken=True)


def detect() -> Availability:
    try:
        runtime = cupy().cuda.runtime
    except Exception as error:  # a broken install can raise anything
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            return Availability(None, f"CuPy is not installed. {_INSTALL}")
        if not _driver_is_installed():
            return Availability(None, f"no NVIDIA driver, and CuPy fails: {describe(error)}")
        return broken(error)
    try:
        if not runtime.driverGetVersion():
            return Availability(None, "no NVIDIA driver is installed")
        if not runtime.getDeviceCount():
            return Availability(None, "the driver sees no device")
        from gpu_npcp._backends.cuda.checked import CheckedCudaBackend

        backend = CheckedCudaBackend()
        backend.probe()
    except Exception as error:
        if getattr(error, "status", None) == _NO_DEVICE:
            return Availability(None, "the driver sees no device")
        return broken(error)
    return Availability(backend, _describe_device(runtime))


def _driver_is_installed() -> bool:
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


def _describe_device(runtime: Any) -> str:
    device = cupy().cuda.Device()
    name = runtime.getDeviceProperties(device.id)["name"].decode()
    driver, toolkit = (
        f"{version // 1000}.{version % 1000 // 10}"
        for version in (runtime.driverGetVersion(), runtime.runtimeGetVersion())
    )
    return (
        f"{name} (device {device.id} of {runtime.getDeviceCount()}, "
        f"sm_{device.compute_capability}, {device.mem_info[1] / 2**30:.1f} GiB); "
        f"CuPy {cupy().__version__}, CUDA runtime {toolkit}, driver for CUDA {driver}"
    )
