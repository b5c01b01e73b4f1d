"""With the real CuPy and NVRTC, which need no driver for any of this."""

import functools
import importlib.util
import inspect
import os
import re
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

from gpu_npcp._backends.cuda import faults, launch, programs
from tests.conftest import require
from tests.emulator import fake_cupy
from tests.emulator.programs import entry_points
from tests.helpers import ROOT, run_python
from tests.nvrtc import ARCHITECTURES, compile_kernels, resources


@pytest.fixture(autouse=True)
def cupy():
    require(importlib.util.find_spec("cupy"), "the cuda12 or cuda13 extra")
    return importlib.import_module("cupy")


def test_nvrtc_is_the_version_meant(cupy):
    expected = os.environ.get("GPU_NPCP_NVRTC") or cupy.cuda.runtime.runtimeGetVersion() // 1000
    assert cupy.cuda.nvrtc.getVersion()[0] == int(expected)


def test_every_kernel_in_the_sources_is_listed_and_has_a_plain_name():
    for path in (ROOT / "kernels").glob("*.cu"):
        source = path.read_text()
        assert tuple(entry_points(source)) == programs.KERNELS[path.name]
        assert source.count("__global__") == len(entry_points(source))
    assert {each.file for each in programs.every_program()} == set(programs.KERNELS)


@pytest.mark.slow
@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("file", programs.KERNELS)
def test_every_program_compiles(cupy, file, architecture):
    if architecture < 75 and cupy.cuda.nvrtc.getVersion()[0] >= 13:
        with pytest.raises(RuntimeError, match="gpu-architecture"):  # hence the cure for old cards
            compile_kernels("", architecture)
        return
    for program in (each for each in programs.every_program() if each.file == file):
        log, ptx, _ = compile_kernels(program.source, architecture)
        assert not re.search("warning(?!: Architectures prior)", log)
        for name in programs.KERNELS[file]:
            registers, spills, shared = resources(log, name)
            assert shared <= 48 * 1024
            bound = re.search(rf"\.entry {name}\([^{{]*\.maxntid (\d+)", ptx)
            assert min(int(bound[1]) if bound else 1024, 65_536 // registers) >= launch.BLOCK
            if ("Real", "float") in program.macros:
                assert spills == 0, program
                assert registers <= 128, program
        if file == "ranks.cu":  # these must round as the CPU does
            assert not re.search(r"fma\.|\.approx|(add|sub|mul)\.f64", ptx)
        if file == "draws.cu":
            assert not re.search(r"fma\.\S*f32|\.approx|(add|sub|mul)(\.ftz)?\.f32", ptx)


def test_cupy_keeps_our_programs_in_its_cache(cupy, monkeypatch, tmp_path):
    """CuPy's own compiling and caching, with only the loading of the result left out."""
    from cupy.cuda import compiler

    compiled, original = [], compiler._NVRTCProgram.compile

    def counted(self, *arguments, **keywords):
        compiled.append("__global__" in self.src)
        return original(self, *arguments, **keywords)

    def in_cupy(code, options):
        compiler._compile_module_with_cache(code, options, arch="75", **cache)
        return SimpleNamespace(get_function=lambda name: name)

    cache = {"cache_dir": str(tmp_path)}
    if hasattr(compiler, "_kernel_cache_backend"):
        cache, backend = {}, type(compiler._kernel_cache_backend)(str(tmp_path))
        monkeypatch.setattr(compiler, "_kernel_cache_backend", backend)
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiler._NVRTCProgram, "compile", counted)
    target = "-arch=sm_75", "cubin"
    monkeypatch.setattr(compiler, "_get_arch_for_options_for_nvrtc", lambda *_: target)
    monkeypatch.setattr(compiler, "function", SimpleNamespace(Module=mock.Mock))
    monkeypatch.setattr(cupy, "RawModule", in_cupy)
    monkeypatch.setattr(cupy.cuda, "Device", lambda: SimpleNamespace(id=0))
    for _ in range(2):
        launch._function(programs.sweep_kernel("check", np.dtype("float32"), False, True, False))
        launch.forget()
    assert sum(compiled) == 1


def test_nvrtc_rejects_what_only_nvcc_accepts():
    with pytest.raises(RuntimeError, match="uint32_t"):
        compile_kernels("__global__ void f(uint32_t* x) {}", 75)


def offered(fake, path=()):
    """Yield the path of each public name of the stand-in, with what it names."""
    for name, value in vars(fake).items():
        home = getattr(value, "__module__", None)
        foreign = inspect.ismodule(value) or (
            fake is fake_cupy and home not in (fake.__name__, None)
        )
        if not name.startswith("_") and (name == "cuda" or not foreign):
            yield (*path, name), value
            if isinstance(value, (type, SimpleNamespace)):
                yield from offered(value, (*path, name))


def parameter_names(real):
    try:
        return list(inspect.signature(real).parameters)
    except ValueError:  # compiled, with the signature in the first line of its docstring
        return re.findall(r"\w+", real.__doc__.partition("\n")[0])


def test_the_stand_in_offers_only_what_cupy_has(cupy):
    roots = [
        (fake_cupy, cupy),
        (type(fake_cupy.get_default_memory_pool()), type(cupy.get_default_memory_pool())),
        (fake_cupy._PinnedPool, type(cupy.get_default_pinned_memory_pool())),
    ]
    seen = set()
    for fake_root, real_root in roots:
        for path, fake in offered(fake_root):
            real = functools.reduce(getattr, path, real_root)
            seen.add(".".join(path))
            if callable(fake) and fake is not fake_cupy.ndarray:
                parameters = inspect.signature(fake).parameters.values()
                keywords = [each.name for each in parameters if each.default is not each.empty]
                assert not keywords or set(keywords) <= set(parameter_names(real)), path
    assert {"argsort", "ndarray.take", "cuda.Device.mem_info", "free_all_blocks"} <= seen
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
    assert cupy.cuda.driver.CUDADriverError.__name__ == fake_cupy._DriverError.__name__
    assert "shared_mem" in cupy.RawKernel.__call__.__doc__
    fake_cupy._reset()
    for name in fake_cupy.cuda.Device().attributes:
        assert hasattr(cupy.cuda.runtime, f"cudaDevAttr{name}")


@pytest.mark.parametrize(
    ("status", "name", "cure"),
    [
        (2, "", "Free some"),
        (3, "InitializationError", "fork"),
        (35, "InsufficientDriver", "Update"),
        (46, "DevicesUnavailable", "Another process"),
        (209, "NoKernelImageForDevice", "V100"),
        (214, "ECCUncorrectable", "hardware"),
        (222, "UnsupportedPtxVersion", "Update"),
        (700, "IllegalAddress", "report"),
        (702, "LaunchTimeout", "watchdog"),
        (719, "LaunchFailure", "report"),
        (803, "SystemDriverMismatch", "restart the machine"),
    ],
)
def test_the_statuses_mean_what_their_cures_say(cupy, status, name, cure):
    message = str(faults.as_fault(cupy.cuda.runtime.CUDARuntimeError(status), "no cure"))
    assert re.search(f"{name}.*{cure}", message)
    assert ("Free some" in message) == (status == 2)
    assert faults.status(cupy.cuda.nvrtc.NVRTCError(3)) is None


def test_with_no_visible_device_auto_falls_back_quietly():
    code = """
import sys, warnings, gpu_npcp as npcp
from gpu_npcp._backends import costs
warnings.simplefilter("error")
result = npcp.change_point_test(npcp.load_example("nile"))
print(result.backend, result.change_point, round(result.statistic, 9), "cupy" in sys.modules)
costs._forgone = 1e9  # as if long work had made a GPU worth starting
print(npcp.batch_test([[0] * 50 + [1] * 49] * 200, bandwidth=2).backend, "cupy" in sys.modules)
try:
    npcp.change_point_test(npcp.load_example("nile"), backend="cuda")
except npcp.BackendError as error:
    print(error)
"""
    answer, later, error = run_python(code, CUDA_VISIBLE_DEVICES="-1").splitlines()
    assert (answer, later) == ("numba 28 0.812836 False", "numba True")
    assert re.search("no NVIDIA driver|no device", error)
