"""With the real CuPy and NVRTC, which need no driver for any of this."""

import functools
import importlib.util
import inspect
import os
import re
from types import SimpleNamespace

import pytest

from gpu_npcp._backends.cuda import launch
from tests.conftest import require
from tests.emulator import fake_cupy
from tests.helpers import ROOT, run_python
from tests.nvrtc import ARCHITECTURES, compile_kernels, resources

FILES = sorted({file for file, _ in launch.MODULES.values()})


@pytest.fixture(autouse=True)
def cupy():
    require(importlib.util.find_spec("cupy"), "the cuda12 or cuda13 extra")
    return importlib.import_module("cupy")


def test_nvrtc_is_the_version_meant(cupy):
    expected = os.environ.get("GPU_NPCP_NVRTC") or cupy.cuda.runtime.runtimeGetVersion() // 1000
    assert cupy.cuda.nvrtc.getVersion()[0] == int(expected)


def test_every_kernel_in_the_sources_is_listed():
    defined = {
        (path.name, name)
        for path in (ROOT / "kernels").glob("*.cu")
        for name in re.findall(r"__global__ void (?:__launch.*\n)?(\w+)\(", path.read_text())
    }
    listed = {(file, name.partition("<")[0]) for name, (file, _) in launch.MODULES.items()}
    assert defined == listed


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("file", FILES)
def test_every_instance_compiles(file, architecture):
    names = [name for name, (its_file, _) in launch.MODULES.items() if its_file == file]
    log, ptx, _, mangled = compile_kernels(launch.source(file), names, architecture)
    assert "warning" not in log
    for name in names:
        _, spills, shared = resources(log, mangled[name])
        assert shared <= 48 * 1024
        assert spills == 0 or "<float" not in name, name
    if file == "ranks.cu":  # these must round as the CPU does
        assert not re.search(r"fma\.|\.approx|(add|sub|mul)\.f64", ptx)
    if file == "draws.cu":
        assert not re.search(r"fma\.\S*f32|\.approx|(add|sub|mul)(\.ftz)?\.f32", ptx)


def test_nvrtc_rejects_what_only_nvcc_accepts():
    with pytest.raises(RuntimeError, match="uint32_t"):
        compile_kernels("__global__ void f(uint32_t* x) {}", ["f"], 75)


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
    assert cupy.cuda.runtime.CUDARuntimeError(100).status == 100


def test_with_no_visible_device_auto_falls_back_quietly():
    code = """
import sys, warnings, gpu_npcp as npcp
warnings.simplefilter("error")
result = npcp.change_point_test(npcp.load_example("nile"))
print(result.backend, result.change_point, round(result.statistic, 9), "cupy" in sys.modules)
try:
    npcp.change_point_test(npcp.load_example("nile"), backend="cuda")
except npcp.BackendError as error:
    print(error)
"""
    answer, error = run_python(code, CUDA_VISIBLE_DEVICES="-1").splitlines()
    assert answer == "numba 28 0.812836 True"
    assert re.search("no NVIDIA driver|no device", error)
