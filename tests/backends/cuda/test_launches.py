"""The real launches of every kernel, at sizes up to the limits, as `tests/t4.py` estimates them."""

import importlib.util
from collections import Counter

import pytest

from gpu_npcp._backends.cuda import chunks, launch, programs, time_estimate
from gpu_npcp._checks import MAX_CUDA_ROWS
from tests import nvrtc, sass, t4
from tests.backends.cuda.shapes import GRID, Shape, estimate_launches, estimate_null_model
from tests.conftest import require

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("compiler", "idle_gpu")]
LONGEST_SECONDS = 0.5
IN_FLOAT64 = Shape("T_max", 10_000, dtype="float64", replicates=9999)


@pytest.fixture(scope="module")
def compiler():
    require(importlib.util.find_spec("cupy") and sass.disassembler(), "a cuda extra and nvdisasm")
    nvrtc.bindings()


def share_of_the_card(launches):
    """Return the share of the multiprocessors that have a block, on average over the time.

    A kernel with fewer warps in all than there are multiprocessors can fill only that many.
    """
    warps = Counter()
    for each in launches:
        warps[each.name] += each.warps
    busy = sum(
        each.seconds * min(1, each.blocks / min(t4.MULTIPROCESSORS, warps[each.name]))
        for each in launches
    )
    return busy / sum(each.seconds for each in launches)


def faults_of(shape):
    launches, seconds = estimate_launches(shape)
    longest, share = max(launches, key=lambda each: each.seconds), share_of_the_card(launches)
    ratio = time_estimate.kernel_seconds(shape.work, time_estimate.T4) / seconds
    # The default number of replicates is work enough. Of the longest series in float64, which
    # simulated ones are too, a chunk holds only some. Kernels with one thread each have few warps.
    in_float64 = shape.dtype == "float64" or shape.ranks_series
    least_share = 0.4 if shape.n == MAX_CUDA_ROWS and in_float64 else 0.7
    least_share *= shape.samples * shape.replicates >= 999
    found = {
        f"{longest.name} takes {longest.seconds:.2f} s": longest.seconds > LONGEST_SECONDS,
        f"it fills {share:.0%} of the card": share < least_share,
        f"the cost model gives {ratio:.2f} of its time": not 0.5 < ratio < 2,
        "an array has 2**31 values": max(each.largest_array for each in launches) >= 2**31,
    }
    return [fault for fault, is_so in found.items() if is_so]


@pytest.mark.parametrize("shape", GRID, ids=str)
def test_launches_are_short_and_fill_the_card_and_cost_what_the_model_says(shape):
    assert not faults_of(shape)


@pytest.mark.parametrize(
    ("n", "samples", "covariates"),
    [(12, 160_000, 0), (1000, 2000, 0), (20_000, 100, 0), (2000, 64, 20)],
)
def test_the_launches_of_the_null_model_are_short(n, samples, covariates):
    assert (
        max(each.seconds for each in estimate_null_model(n, samples, covariates)) < LONGEST_SECONDS
    )


def test_the_estimate_of_a_monitor_counts_what_is_read_again():
    """Each of 2,000 rows reads the ranks and the counts of the rows before it, in every path."""
    shape = Shape(
        "paths", 2000, process="permutation", detector="T", learning=1000, replicates=9999
    )
    assert estimate_launches(shape)[1] > 9999 * 2000**2 / 2 * 12 / t4.BYTES


def test_the_grid_has_every_kernel():
    moderate = [each for each in GRID if each.n <= 10_000 and each.n * each.d * each.terms < 1e5]
    names = {each.name for shape in moderate for each in estimate_launches(shape)[0]}
    names |= {each.name for each in estimate_null_model(100, 1000, 1)}
    assert names == set(t4.LOOPS) == set(sum(programs.KERNELS.values(), ()))


@pytest.mark.parametrize(
    ("module", "name", "value", "shape", "fault"),
    [
        (chunks, "INSTRUCTIONS_A_MULTIPROCESSOR", 4e11, IN_FLOAT64, "takes"),
        (launch, "_FEWEST_BLOCKS", 1, Shape("scores", 10_000, process="permutation"), "fills"),
        (
            time_estimate,
            "T4",
            time_estimate.T4._replace(lanes=192),
            Shape("T_max", 10_000),
            "cost model",
        ),
    ],
    ids=["a budget twenty times too large", "few warps in large blocks", "a hopeful model"],
)
def test_each_check_can_fail(module, name, value, shape, fault, monkeypatch):
    assert not faults_of(shape)
    monkeypatch.setattr(module, name, value)
    assert any(fault in each for each in faults_of(shape))
