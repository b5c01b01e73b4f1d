import os
import shutil
import sys

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from gpu_npcp import _arrays, _backends
from gpu_npcp._backends import costs
from gpu_npcp._backends.cuda import chunks, launch, ranks
from gpu_npcp._backends.numba_cpu import ranking, routes, tree
from gpu_npcp._input import containers
from tests.emulator import fake_cupy
from tests.emulator.foreign import Foreign
from tests.emulator.programs import KernelFault

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("GPU_NPCP_EXAMPLES", 15)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
os.environ.pop("GPU_NPCP_BACKEND", None)
os.environ["MPLBACKEND"] = "Agg"
# The workers of pytest-xdist inherit this. They fill the cores already, and more threads slow them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
pytest.register_assert_rewrite("tests.helpers")


def require(condition, what):
    """Skip for a user who lacks a tool. In CI, where nothing may be missing, fail."""
    if not condition:
        (pytest.fail if os.environ.get("GPU_NPCP_NO_SKIPS") else pytest.skip)(f"needs {what}")


def force_route(monkeypatch, threshold, gram_rankings=float("inf"), tiled=False):
    monkeypatch.setattr(routes, "TILED", (0, 0, float("inf") if tiled else 0))
    monkeypatch.setattr(routes, "OBSERVED_GRAM", 1200 * (gram_rankings < float("inf")))
    monkeypatch.setattr(ranking, "repays_compiling", lambda _: threshold != 0)
    monkeypatch.setattr(tree, "CACHED_LEVELS", 5)  # so that small sizes walk it both ways
    monkeypatch.setattr(routes, "GRAM_RANKINGS", gram_rankings)
    for process in ("check", "permutation", "observed"):
        monkeypatch.setitem(routes.THRESHOLDS, process, (threshold,) * 3)


@pytest.fixture
def idle_gpu(monkeypatch, tmp_path_factory):
    """Put the stand-in in CuPy's place, with nothing compiled, and return its machine."""
    require(sys.platform == "linux" and shutil.which("g++"), "g++ on Linux")
    monkeypatch.setitem(sys.modules, "cupy", fake_cupy)
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path_factory.mktemp("cupy")))
    monkeypatch.setattr(costs, "_forgone", 0.0)
    monkeypatch.setattr(_backends, "_found", {})
    monkeypatch.setattr(_backends, "_warned", set())
    launch.forget()
    yield fake_cupy._reset()
    launch.forget()


@pytest.fixture
def gpu(idle_gpu, monkeypatch):
    """The stand-in's machine, which "auto" takes for work of any size."""
    monkeypatch.setattr(costs, "prefers_gpu", lambda *_, **__: True)
    return idle_gpu


def force_small_chunks(gpu, monkeypatch):
    """Slabs of a few warps, several small launches for each sweep, and CuPy's sort."""
    monkeypatch.setattr(chunks, "INSTRUCTIONS_A_MULTIPROCESSOR", 900_000)
    monkeypatch.setattr(ranks, "SHORT_ROWS", 0)
    gpu.multiprocessors = 9


def put_data_on_the_second_device(request, monkeypatch):
    """Arrays reach the library as another library's, on device 1, while device 0 is current."""
    with fake_cupy.cuda.Device(1):
        filling, working = fake_cupy.cuda.Stream(), fake_cupy.cuda.Stream().__enter__()
    request.addfinalizer(working.__exit__)
    from_device = containers._from_device

    def placed(x, *rest):
        if isinstance(x, np.ndarray):
            with fake_cupy.cuda.Device(1), filling:
                x = Foreign(fake_cupy.asarray(x), "interface")
            fake_cupy._machine.before_launch = check_the_place
        return from_device(x, *rest)

    def check_the_place(launch):
        if (launch.device, launch.stream) != (1, working):
            raise KernelFault(f"{launch.name} did not run beside the data")

    def takes(x, is_on_device=_arrays.is_on_device):
        return is_on_device(x) or (type(x) is np.ndarray and x.dtype.kind == "f")

    monkeypatch.setattr(_arrays, "is_on_device", takes)
    monkeypatch.setattr(containers, "_from_device", placed)


_trusted = set()


@pytest.fixture(params=["numpy", "numba-dense", "cuda-emulated", "cuda-real"])
def each_backend(request, monkeypatch):
    """The name of each backend, for work that has one algorithm on it."""
    return _set_up(request, monkeypatch)


@pytest.fixture(
    params=[
        "numpy",
        "numba-dense",
        "numba-long",
        "numba-gram",
        "numba-tiled",
        "cuda-emulated",
        "cuda-chunked-elsewhere",
        "cuda-real",
    ]
)
def backend(request, monkeypatch):
    """The name of a backend, for each way through the code that must give the same answers."""
    return _set_up(request, monkeypatch)


def _set_up(request, monkeypatch):
    name, _, variant = request.param.partition("-")
    if name == "numba":
        never = float("inf")
        thresholds = 0 if variant == "long" else never, 2 if variant == "gram" else never
        force_route(monkeypatch, *thresholds, tiled=variant == "tiled")
    elif variant == "real":
        if (found := _backends.availability("cuda")).backend is None:
            (pytest.fail if found.broken else pytest.skip)(f"needs a GPU: {found.detail}")
    elif name == "cuda":
        machine = request.getfixturevalue("gpu")
        _backends.availability("cuda").backend.trusted = _trusted  # as in one long-lived process
        if variant == "chunked-elsewhere":
            force_small_chunks(machine, monkeypatch)
            put_data_on_the_second_device(request, monkeypatch)
    return name
