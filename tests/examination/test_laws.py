"""Nothing that should not hide a plain step does. `benchmarks/rates/laws.py` defines the laws."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_npcp as npcp
from benchmarks.rates import laws
from benchmarks.rates.simulated_records import KINDS, ar
from gpu_npcp._examination.glaring import glaring_steps
from gpu_npcp._examination.outliers import cleaned
from tests.helpers import at_least, normal

ASKED = 0.92


@pytest.mark.parametrize("runs", [10, pytest.param(100, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", laws.LAWS)
def test_each_law_holds(name, runs):
    rate = np.mean([laws.holds(name, seed) for seed in range(runs)])
    assert rate >= ASKED if runs == 100 else at_least(rate, ASKED, runs)


@given(st.integers(0, 10**6), st.sampled_from([-1e6, -1, 1e-9, 3]), st.floats(-100, 100))
def test_glaring_steps_do_not_depend_on_the_units(seed, factor, offset):
    x, _ = laws.with_bursts(np.random.default_rng(seed))
    other = factor * (x + offset)
    assert (
        glaring_steps(other / np.ptp(other), 5).tolist() == glaring_steps(x / np.ptp(x), 5).tolist()
    )


@given(st.integers(1, 8), st.integers(10, 80), st.integers(3, 8))
def test_a_burst_is_an_outlier_unless_it_could_be_a_segment(length, start, min_size):
    x = normal(100)
    x[start : start + length] += 30
    stays = cleaned(x, min_size).max() > 15
    assert stays == (length >= min(min_size, 5))


@pytest.mark.parametrize(
    "name", ["none: daily river", "none: persistent yes or no", "none: growth, even noise"]
)
def test_floods_spells_and_curves_have_no_glaring_steps(name):
    records = [np.asarray(KINDS[name][0](np.random.default_rng(seed))[0]) for seed in range(10)]
    assert all(len(glaring_steps(each / np.ptp(each), 5)) == 2 for each in records)


@pytest.mark.parametrize("seed", range(5))
def test_a_dozen_steps_among_dropouts_in_drifting_noise(seed):
    """The log of a borehole looks so."""
    rng = np.random.default_rng(seed)
    edges = [0, 170, 250, 280, 310, 345, 400, 415, 430, 445, 480, 560, 675]
    levels = [0, 7, 12, 1, 8, 2, 11, 3, 9, 1, 7, 0]
    x = np.repeat(levels, np.diff(edges)) + ar(rng, 675, 0.2) + 0.4 * ar(rng, 675, 0.95)
    for start, length in [(60, 1), (202, 2), (238, 1), (462, 3), (520, 4), (640, 3)]:
        x[start : start + length] -= rng.uniform(10, 20)
    found = npcp.examine(x, rng=seed).change_points
    assert all(abs(found - edge).min() <= 2 for edge in edges[1:-1])
    assert len(found) <= 13
