import os
import shutil
import sys

import pytest
from hypothesis import HealthCheck, settings

from gpu_npcp import _backends
from gpu_npcp._backends import costs
from gpu_npcp._backends.cuda import chunks, launch, ranks
from gpu_npcp._backends.numba_cpu import ranking, routes, tree
from tests.emulator import fake_cupy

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
    monkeypatch.setattr(chunks, "CELLS_A_MULTIPROCESSOR", 150_000)
    monkeypatch.setattr(ranks, "SHORT_ROWS", 0)
    gpu.multiprocessors = 9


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
        "cuda-chunked",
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
        if variant == "chunked":
            force_small_chunks(machine, monkeypatch)
    return name
