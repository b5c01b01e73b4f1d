"""Where "auto" sends work. The model is arithmetic, so nothing here is timed."""

import numpy as np
import pytest

import gpu_npcp as npcp
from gpu_npcp import _backends
from gpu_npcp._backends import costs
from gpu_npcp._backends.cuda import launch, time_estimate
from gpu_npcp._engine.planning import describe_work
from gpu_npcp._input.decisions import decide
from gpu_npcp._maths.statistics import one_statistic
from tests.emulator import fake_cupy
from tests.helpers import normal

pytestmark = pytest.mark.lanes


@pytest.fixture(autouse=True)
def two_cores(idle_gpu, monkeypatch):
    monkeypatch.setenv("GPU_NPCP_THREADS", "2")


@pytest.fixture
def warm(monkeypatch):
    monkeypatch.setattr(launch, "is_loaded", lambda _: True)


def work(n, d=1, statistic=None, samples=1, device=None, **options):
    chosen = [one_statistic(statistic, d)]
    return describe_work((n, d), chosen, decide(options), samples=samples, device=device)


def on_gpu(*arguments, **keywords):
    costs._forgone = 0.0
    return costs.prefers_gpu(work(*arguments, **keywords), compiled=True)


@pytest.mark.parametrize("wrap", [np.asarray, fake_cupy.asarray], ids=["host", "device"])
def test_the_nile_compiles_nothing(idle_gpu, wrap):
    result = npcp.change_point_test(wrap(npcp.load_example("nile").to_numpy(float)))
    assert (result.backend, idle_gpu.launches) == ("numba", [])


@pytest.mark.usefixtures("warm")
def test_long_series_go_where_their_algorithm_is():
    assert not on_gpu(32_768, dtype="float64", n_resamples=999)
    assert not on_gpu(100_000)
    assert on_gpu(100_000, method="hat")
    assert on_gpu(20_000, 2, "S_max")
    assert costs.prefers_gpu(work(100_000), compiled=False)  # NumPy has no such algorithm


def test_large_work_repays_compiling():
    assert on_gpu(2000, 3)
    assert on_gpu(100, samples=10_000)


@pytest.mark.usefixtures("warm")
def test_the_cores_and_the_card_count(idle_gpu, monkeypatch):
    assert not on_gpu(3000, dtype="float64")
    idle_gpu.multiprocessors, idle_gpu.capability, idle_gpu.float64_ratio = 108, "80", 2
    assert on_gpu(3000, dtype="float64")
    monkeypatch.setenv("GPU_NPCP_THREADS", "256")
    assert not on_gpu(3000, dtype="float64")


def test_what_is_compiled_counts():
    small, seconds = work(20, 2, n_resamples=19), []
    for _ in range(2):
        seconds.append(costs.starting_seconds(small))
        npcp.change_point_test(normal(20, 2), n_resamples=19, backend="cuda")
        assert costs.starting_seconds(small) == 0
        assert costs.starting_seconds(work(20, 2, method="hat")) > 0
        launch.forget()  # as in a new process
        _backends._found.clear()
    assert seconds[0] > 2 * seconds[1] > 0


def test_many_calls_together_repay_it():
    medium = work(300, 2)
    saving = costs.cpu_seconds(medium, True) - costs.gpu_seconds(medium, costs.T4)
    calls = next(i for i in range(1, 999) if costs.prefers_gpu(medium, compiled=True))
    assert calls == np.ceil(costs.starting_seconds(medium) / saving) > 2


@pytest.mark.usefixtures("warm")
def test_device_data_stay_while_the_costs_are_close():
    x, options = normal(20), {"n_resamples": 19}
    assert npcp.change_point_test(x, **options).backend == "numba"
    assert npcp.change_point_test(fake_cupy.asarray(x), **options).backend == "cuda"
    assert npcp.batch_test(fake_cupy.asarray(x[None]), **options).backend == "cuda"
    assert not on_gpu(32_768, device=0, dtype="float64")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("d", "statistic", "options"),
    [
        (1, "S_max", {}),
        (1, "S_max", {"multipliers": "rademacher"}),
        (2, "U_mean", {"season": 4}),
        (2, "U_mean", {"trend": "linear"}),
        (2, "V_mean", {"season": 4}),
        (12, "omnibus", {}),
        (2, "copula", {"method": "check"}),
        (2, "copula", {"method": "hat"}),
        (2, "kendall", {"method": "check"}),
    ],
    ids=str,
)
def test_the_model_expects_the_kernels_that_run(idle_gpu, d, statistic, options):
    options = {"n_resamples": 9, "backend": "cuda", **options}
    npcp.change_point_test(normal(40, d), statistic=statistic, **options)
    assert all(map(launch.is_loaded, time_estimate.programs_of(work(40, d, statistic, **options))))
