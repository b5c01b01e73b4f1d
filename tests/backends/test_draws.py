from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from gpu_npcp._backends import philox
from gpu_npcp._backends.base import Draws
from gpu_npcp._backends.numba_cpu import draws as vector_draws
from gpu_npcp._backends.numba_cpu.vector import LANES
from gpu_npcp._backends.numpy_draws import draw_multipliers, draw_permutations
from gpu_npcp._maths.null_model.model import NullModel
from tests.backends.cuda.problems import make_plan

ONES = 0xFFFFFFFF
KNOWN_ANSWERS = [
    ([0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
    ([ONES] * 4, [ONES] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    (
        [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
        [0xA4093822, 0x299F31D0],
        [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
    ),
]


def make(source="normal", key=(11, ONES), streams=(0, 1), first_rows=(0, 0)):
    return Draws(key, np.array(streams), np.array(first_rows), source)


@pytest.mark.parametrize(("counter", "key", "expected"), KNOWN_ANSWERS)
def test_published_answers(counter, key, expected):
    assert np.ravel(philox.words(*np.array(counter, np.uint64)[:, None], *key)).tolist() == expected


def test_box_muller_agrees_with_the_math_library():
    first, second = np.random.default_rng(0).integers(2**32, size=(2, 100_000), dtype=np.uint64)
    first[:4], second[:4] = [0, 1, ONES, ONES - 500], [0, ONES, 2**31, 2**31 - 1]
    z0, z1 = philox.normal_pair(first, second)
    assert z0.dtype == z1.dtype == np.float32
    squared_radius = -2 * np.log(((first >> 1) + 0.5) / 2**31)
    np.testing.assert_allclose(z0**2 + z1**2, squared_radius, rtol=1e-6, atol=3e-7)
    angle = ((second.astype(np.int32) >> 9) + 0.5) * np.pi / 2**24
    across = np.where(second & 2, z0, z1)
    np.testing.assert_allclose(across, np.hypot(z0, z1) * np.sin(angle), rtol=1e-6)


def test_normals_are_normal():
    z = draw_multipliers(make(), 0, slice(0, 2000), 1000).ravel().astype(float)
    assert stats.kstest(z, "norm").pvalue > 1e-3
    for power, mean, variance in [(1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)]:
        assert abs(np.mean(z**power) - mean) < 4 * np.sqrt(variance / len(z))
    assert stats.binomtest(int((abs(z) > 4).sum()), len(z), 2 * stats.norm.sf(4)).pvalue > 1e-3


@pytest.mark.parametrize("source", ["normal", "rademacher"])
def test_draws_are_independent_across_rows_replicates_streams_and_keys(source):
    z = draw_multipliers(make(source), 0, slice(0, 500), 400)
    pairs = [(z[lag:], z[:-lag]) for lag in (1, 2, 3, 4)] + [(z[:, 1:], z[:, :-1])]
    pairs.append((z, draw_multipliers(make(source), 1, slice(0, 500), 400)))
    pairs.append((z, draw_multipliers(make(source, key=(12, ONES)), 0, slice(0, 500), 400)))
    edges = [-1, 0] if source == "rademacher" else stats.norm.ppf(np.arange(1, 8) / 8)
    for a, b in pairs:
        table = stats.contingency.crosstab(*(np.digitize(v.ravel(), edges) for v in (a, b))).count
        assert stats.chi2_contingency(table).pvalue > 1e-4


def test_rademacher_signs_are_fair():
    values, counts = np.unique(
        draw_multipliers(make("rademacher"), 0, slice(0, 500), 400), return_counts=True
    )
    assert values.tolist() == [-1, 1]
    assert stats.chisquare(counts).pvalue > 1e-3


def test_all_permutations_are_equally_likely():
    rows = draw_permutations(make(), 0, slice(0, 24_000), 5).T
    orders, counts = np.unique(rows, axis=0, return_counts=True)
    assert len(orders) == 120
    assert (np.sort(orders) == np.arange(5)).all()
    assert stats.chisquare(counts).pvalue > 1e-3


def test_a_draw_depends_only_on_its_address():
    whole = draw_multipliers(make(), 1, slice(0, 30), 40)
    part = draw_multipliers(make(streams=[1], first_rows=[7]), 0, slice(11, 19), 22)
    assert np.array_equal(part, whole[7:29, 11:19])


@pytest.mark.parametrize("source", ["normal", "rademacher", "permutation"])
@pytest.mark.parametrize("n", [4, 5, 6, 1003])
def test_vector_code_gives_the_same_bits(source, n):
    draws = make(source, streams=(5, ONES, 0, 1), first_rows=(0, 1, 6, 3))
    out = np.zeros((4, 3, n, LANES), np.int32 if source == "permutation" else np.float32)
    if source == "permutation":
        vector_draws.fill_permutations(draws.key, draws.streams, None, 2, out)
    else:
        normal = source == "normal"
        vector_draws.fill_multipliers(draws.key, draws.streams, draws.first_rows, 2, normal, out)
    draw = draw_permutations if source == "permutation" else draw_multipliers
    for sample in range(4):
        expected = draw(draws, sample, slice(2 * LANES, 5 * LANES), n)
        assert np.array_equal(np.hstack(out[sample]), expected)


def test_ranked_series_have_the_correlations_of_their_coefficients():
    """Spearman's rho of two normal values is 6 / pi * arcsin(r / 2)."""
    given = replace(make_plan(400, 1, "permutation").draws, coefficients=np.array([[0.0, 0.6]]))
    rows = draw_permutations(given, 0, slice(0, 128), 400)
    assert (np.sort(rows, axis=0) == np.arange(400)[:, None]).all()
    found = np.array([np.corrcoef(each[1:], each[:-1])[0, 1] for each in rows.T])
    assert found.reshape(-1, 2).mean(axis=0) == pytest.approx(
        [0, 6 / np.pi * np.arcsin(0.3)], abs=0.025
    )


def test_ranked_series_keep_their_seasons_and_lose_their_line():
    model = NullModel(60, np.arange(60)[None] % 4, np.arange(60.0)[None])
    fields = {"strata": model.groups.strata(), "coefficients": np.array([[0.9]])}
    drifts = []
    for basis in (None, model.basis):
        given = replace(make_plan(60, 1, "permutation").draws, basis=basis, **fields)
        rows = draw_permutations(given, 0, slice(0, 64), 60)
        assert (rows % 4 == model.seasons.T).all()
        drifts.append(np.abs(model.basis[..., 0] @ rows).mean())
    assert drifts[1] < drifts[0] / 4
