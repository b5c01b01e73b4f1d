"""Imports, fallbacks, threads, processes, memory and interruption."""

import multiprocessing
import platform
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpu_npcp as npcp
from gpu_npcp import _backends, _progress
from gpu_npcp._backends import threads
from gpu_npcp._backends.numba_cpu import NumbaBackend, compiler, draws
from gpu_npcp._engine.testing import Batch
from gpu_npcp._input.decisions import decide
from gpu_npcp._maths.statistics import STATISTICS
from tests.helpers import ROOT, normal, run_python

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="uses fork, signals or /proc")


def replicates(seed):
    table = npcp.compare_statistics(normal(150, 2), n_resamples=200, rng=seed, backend="numba")
    return [result.null_distribution for result in table.values()]


def test_import_loads_nothing_heavy():
    heavy = {"numba", "scipy", "pandas", "cupy", "matplotlib", "dask", "xarray", "tqdm"}
    assert not heavy & set(run_python("import sys, gpu_npcp; print(*sys.modules)").split())


@pytest.mark.parametrize("fault", ["raise ImportError('no numba')", "raise OSError('bad llvm')"])
def test_auto_falls_back_from_numba_with_one_warning_and_a_name_does_not(fault, tmp_path):
    (tmp_path / "numba.py").write_text(fault)
    (tmp_path / "cupy.py").write_text("raise ModuleNotFoundError(name='cupy')")
    code = """
import warnings, gpu_npcp as npcp
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    print(*(npcp.change_point_test([1, 3, 2, 4]).backend for _ in range(2)))
print(*(warning.category.__name__ for warning in caught))
try:
    npcp.change_point_test([1, 3, 2, 4], backend="numba")
except npcp.BackendError as error:
    print(error)
"""
    backends, warnings, error = run_python(code, PYTHONPATH=str(tmp_path)).splitlines()
    assert (backends, warnings) == ("numpy numpy", "BackendWarning")
    assert fault.split("'")[1] in error


def test_the_environment_sets_what_auto_means(monkeypatch):
    monkeypatch.setenv("GPU_NPCP_BACKEND", "numpy")
    assert npcp.change_point_test(normal(9)).backend == "numpy"
    assert npcp.change_point_test(normal(9), backend="numba").backend == "numba"
    monkeypatch.setenv("GPU_NPCP_BACKEND", "fast")
    with pytest.raises(ValueError, match="GPU_NPCP_BACKEND must be one of"):
        npcp.change_point_test(normal(9))


def test_calls_from_several_threads():
    with ThreadPoolExecutor(6) as pool:
        assert np.array_equal(
            list(pool.map(replicates, range(12))), list(map(replicates, range(12)))
        )


@linux_only
@pytest.mark.filterwarnings("ignore:.*multi-threaded.*:DeprecationWarning")
@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_calls_from_worker_processes(start):
    expected = [replicates(0), replicates(1)]  # the parent's threads exist before it forks
    with multiprocessing.get_context(start).Pool(2) as pool:
        assert np.array_equal(pool.map_async(replicates, [0, 1]).get(120), expected)


def test_with_nowhere_to_write_a_cache(tmp_path):
    # A file in the place of each cache folder stops even the superuser.
    package = tmp_path / "gpu_npcp"
    shutil.copytree(ROOT / "gpu_npcp", package, ignore=shutil.ignore_patterns("__pycache__"))
    blocked = package / "_backends/numba_cpu/__pycache__"
    blocked.touch()
    code = """
import gpu_npcp as npcp
print(npcp.change_point_test([1, 1, 1, 5, 6], backend="numba").change_point, npcp.__file__)
"""
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked / "below"))
    assert run_python(code, cwd=tmp_path, **places) == f"3 {package / '__init__.py'}"


def test_compiled_code_is_cached_and_a_damaged_cache_is_rebuilt(tmp_path):
    code = """
from gpu_npcp._backends.numba_cpu import NumbaBackend, summary
NumbaBackend().probe()
print(*(len(each.stats.cache_hits) for each in summary.summarise._compiled.values()))
"""
    hits = [run_python(code, NUMBA_CACHE_DIR=str(tmp_path))]
    for path in tmp_path.rglob("*.nbi"):
        path.write_bytes(path.read_bytes()[:40])
    hits += [run_python(code, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2)]
    assert hits == ["0", "0", "1"]


def test_damaged_machine_code_is_never_run(tmp_path):
    code = """
from gpu_npcp._backends.numba_cpu import NumbaBackend, summary
NumbaBackend().probe()
(compiled,) = summary.summarise._compiled.values()
print(len(compiled.stats.cache_hits))
"""
    run_python(code, NUMBA_CACHE_DIR=str(tmp_path))
    (path,) = tmp_path.rglob("*.nbc")
    data = path.read_bytes()
    start = data.index(b"\x7fELF") + 100 if b"\x7fELF" in data else 500
    path.write_bytes(data[:start] + bytes(4096) + data[start + 4096 :])
    assert [run_python(code, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2)] == ["0", "1"]


@pytest.mark.parametrize("count", ["1", "3"])
def test_a_kernel_that_fails_to_compile_falls_back(monkeypatch, count):
    def uncompilable(*arguments):
        return open(arguments[0])

    broken = compiler.kernel(uncompilable)
    monkeypatch.setattr(draws, "fill_permutations", broken)
    monkeypatch.setattr(_backends, "_warned", set())
    monkeypatch.setenv("GPU_NPCP_THREADS", count)
    x, options = normal(200), {"method": "permutation", "rng": 0}
    with pytest.warns(
        npcp.BackendWarning, match="cannot compile the kernel uncompilable"
    ) as caught:
        results = [npcp.change_point_test(x, **options) for _ in range(2)]
    assert len(caught) == 1
    expected = npcp.change_point_test(x, backend="numpy", **options)
    assert [(each.backend, each.pvalue) for each in results] == [("numpy", expected.pvalue)] * 2
    with pytest.raises(npcp.BackendError, match="another version of Numba"):
        npcp.change_point_test(x, backend="numba", **options)
    assert npcp.change_point_test(x).backend == "numba"


@pytest.mark.parametrize(("limit", "workers"), [(6e9, 1), (24e9, 2)])
def test_large_workers_keep_to_the_memory_allowed(limit, workers, monkeypatch):
    assert threads._memory_limit() > 1e8
    monkeypatch.setattr(threads, "_memory_limit", lambda: limit)
    monkeypatch.setenv("GPU_NPCP_THREADS", "8")
    started = []
    threads.run_jobs(
        range(9),
        lambda _: started.append(1) or id,
        _progress.SILENT,
        seconds=9,
        worker_bytes=4 * 10**9,
    )
    assert len(started) == workers


def test_progress_is_reported_while_many_columns_are_projected(monkeypatch):
    monkeypatch.setattr(threads, "_BRIEF_SECONDS", 0)  # as if the work were long
    monkeypatch.setattr(threads, "_POLL_SECONDS", 0)
    seen, sweeps = [], []
    profiles = NumbaBackend.profiles
    monkeypatch.setattr(
        NumbaBackend, "profiles", lambda *given: sweeps.append(len(seen)) or profiles(*given)
    )
    options = decide({"n_resamples": 19})
    batch = Batch(NumbaBackend(), normal(1, 100, 300), options)
    batch.test(
        [STATISTICS["V_mean"]],
        _progress.Progress(seen.append),
    )
    assert sweeps[0] >= 4
    assert seen == sorted(seen)
    assert (seen[sweeps[0] - 1] > 0.01, seen[-1]) == (True, pytest.approx(1))


@linux_only
@pytest.mark.parametrize(
    ("backend", "shape", "count"),
    [
        ("numba", (20_000, 2), 128),
        ("numba", (50, 1), 3_000_000),
        pytest.param("numpy", (20_000, 2), 1, marks=pytest.mark.slow),
    ],
)
def test_memory_stays_small(backend, shape, count):
    code = f"""
import numpy as np, gpu_npcp as npcp
x = np.random.default_rng(0).standard_normal({shape})
npcp.change_point_test(x, statistic="S_max", n_resamples={count}, backend="{backend}")
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    assert int(run_python(code, GPU_NPCP_THREADS="2")) < 500_000  # kB; n x n bytes are 400,000


@linux_only
@pytest.mark.parametrize("backend", ["numba", "numpy"])
def test_ctrl_c_stops_the_threads_and_leaves_later_calls_right(backend):
    # Left alone, the interrupted call would run for hours, and the interpreter would wait for it.
    code = f"""
import os, signal, threading, numpy as np, gpu_npcp as npcp
signal.signal(signal.SIGINT, signal.default_int_handler)
x = np.random.default_rng(0).standard_normal((9000, 2))
def run(x, count):
    options = dict(statistic="T_max", rng=0, backend="{backend}")
    return npcp.change_point_test(x, n_resamples=count, **options)
before = run(x[:300], 999).null_distribution
threading.Timer(1.5, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    run(x, 10**7)
except KeyboardInterrupt:
    print(np.array_equal(before, run(x[:300], 999).null_distribution))
"""
    assert run_python(code) == "True"


@pytest.mark.parametrize(
    ("progress", "slow", "watched", "shown"),
    [
        (True, False, False, True),
        (False, True, True, False),
        (None, True, True, True),
        (None, False, True, False),
        (None, True, False, False),
    ],
)
def test_when_a_bar_is_shown(progress, slow, watched, shown, monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", -1 if slow else 1e9)
    monkeypatch.setattr(_progress, "_someone_is_watching", lambda: watched)
    npcp.change_point_test(normal(20), progress=progress)
    assert ("Resampling" in capsys.readouterr().err) == shown


@pytest.mark.parametrize(
    "setting",
    [{"NUMBA_ENABLE_AVX": "0"}, {"NUMBA_CPU_NAME": "nocona"}, {"NUMBA_CPU_NAME": "generic"}],
    ids=str,
)
def test_kernels_keep_to_the_instructions_that_numba_targets(setting, tmp_path):
    if platform.machine() != "x86_64":
        pytest.skip("these settings are for x86")
    code = """
import numpy as np, gpu_npcp as npcp
x = np.random.default_rng(0).standard_normal((60, 2))
print(npcp.change_point_test(x, n_resamples=199, rng=1, backend="numba").pvalue)
"""
    expected = npcp.change_point_test(normal(60, 2), n_resamples=199, rng=1, backend="numpy")
    assert float(run_python(code, NUMBA_CACHE_DIR=str(tmp_path), **setting)) == expected.pvalue


def test_auto_falls_back_if_numba_drops_a_private_name():
    code = """
import warnings, numba.np.arrayobj, gpu_npcp as npcp
del numba.np.arrayobj.populate_array
warnings.simplefilter("ignore")
print(npcp.change_point_test(range(500), n_resamples=999).backend)
"""
    assert run_python(code, GPU_NPCP_BACKEND="auto") == "numpy"
