import pytest

from gpu_npcp._backends.cuda import chunks, launch, programs
from gpu_npcp._backends.cuda.backend import CudaBackend
from gpu_npcp._backends.numpy_cpu import NumpyBackend
from gpu_npcp._progress import SILENT
from tests.backends.cuda.problems import exercise, make_plan
from tests.emulator.programs import KernelFault
from tests.helpers import assert_close, normal

pytestmark = pytest.mark.slow


def sweep_with_many_warps(process="check", n=35):
    backend = CudaBackend(short_rows=0)
    ranked = backend.rank(backend.load(normal(1, n, 2)), normal(4, 2))
    backend.replicates(ranked, make_plan(n, 1, process, count=5), SILENT)


@pytest.mark.parametrize("mode", ["address", "thread"])
def test_kernels_are_clean_under_the_sanitizers(gpu, mode, monkeypatch):
    gpu.mode, gpu.multiprocessors = mode, 1000
    monkeypatch.setattr(launch, "BLOCK", 64)  # fewer threads to start, and more blocks
    for process in ("check", "permutation"):
        sweep_with_many_warps(process, n=34)
    monkeypatch.setattr(chunks, "INSTRUCTIONS_A_MULTIPROCESSOR", 500_000)
    for actual, expected in zip(exercise(CudaBackend()), exercise(NumpyBackend()), strict=True):
        assert_close(actual, expected, 1e-5)
    assert {each.name for each in gpu.launches} == set(sum(programs.KERNELS.values(), ()))


@pytest.mark.parametrize(
    ("mode", "right", "wrong", "message"),
    [
        ("thread", "__syncthreads();\n        meeting.flush", "meeting.flush", "data race"),
        ("address", "start + row < n - 1; row", "start + row < n; row", "heap-buffer-overflow"),
    ],
)
def test_the_sanitizers_see_faults_in_the_real_sweep(gpu, mode, right, wrong, message):
    gpu.mode, gpu.edit_source = mode, lambda source: source.replace(right, wrong)
    with pytest.raises(KernelFault, match=message):
        sweep_with_many_warps()
