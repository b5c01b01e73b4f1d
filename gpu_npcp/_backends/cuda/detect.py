"""Finds out whether CUDA can be used, and if not, why and what would cure it."""

from __future__ import annotations

import ctypes
import sys
from typing import Any

from gpu_npcp._arrays import cupy
from gpu_npcp._backends.base import Availability, OnHost
from gpu_npcp._backends.cuda import faults
from gpu_npcp._errors import describe

_OLDEST_FOR_CUDA_13 = 75


def broken(error: BaseException) -> Availability:
    fault = faults.as_fault(error, faults.INSTALL)
    return Availability(None, str(fault), broken=True, passing=fault.passing)


def detect(host: OnHost) -> Availability:
    try:
        runtime = cupy().cuda.runtime
    except Exception as error:  # a broken install can raise anything
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            return Availability(None, f"CuPy is not installed. {faults.INSTALL}")
        if not _driver_is_installed():
            return Availability(None, f"no NVIDIA driver, and CuPy fails: {describe(error)}")
        return broken(error)
    try:
        if not runtime.driverGetVersion():
            return Availability(None, "no NVIDIA driver is installed")
        if not runtime.getDeviceCount():
            return Availability(None, "the driver sees no device")
        capability = int(cupy().cuda.Device().compute_capability)
        if capability < _OLDEST_FOR_CUDA_13 and runtime.runtimeGetVersion() >= 13000:
            raise faults.CudaFault(f"CUDA 13 cannot compile for sm_{capability}. {faults.OLD_CARD}")
        from gpu_npcp._backends.cuda.checked import CheckedCudaBackend

        backend = CheckedCudaBackend(host)
        backend.probe()
        return Availability(backend, _describe_device(runtime))
    except Exception as error:
        if faults.status(error) == faults.NO_DEVICE:
            return Availability(None, "the driver sees no device")
        return broken(error)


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
