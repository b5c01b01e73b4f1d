"""The kernel for scores on every backend, against its definition and beside each of its edges."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import gpu_npcp as npcp
from gpu_npcp import _backends
from gpu_npcp._backends import numpy_draws
from gpu_npcp._backends.base import MAX_BASIS, PEAK, RANGE, SIGNED, SQUARES
from gpu_npcp._backends.cuda import chunks
from gpu_npcp._maths.features.base import SUBTRACTED
from gpu_npcp._maths.groups import Groups
from gpu_npcp._maths.null_model.banded_scores import dense
from gpu_npcp._progress import SILENT
from tests.backends.cuda.problems import (
    in_bands,
    make_plan,
    ranking_series,
    scores_and_plan,
    with_episodes,
    with_loadings,
)
from tests.backends.cuda.test_boundaries import FIELDS, beside
from tests.helpers import assert_close


@pytest.fixture(params=["check", "hat", "permutation"])
def process(request):
    return request.param


def over_scores(s, plan):
    if plan.form == SIGNED:
        return np.maximum(s[..., 0], 0)
    squares = np.maximum(s**2 - plan.floors, s**2 * plan.leak).sum(axis=-1).clip(0)
    return abs(s).max(axis=-1) if plan.form == PEAK else squares


def over_episodes(terms, plan):
    lengths, factors, first, last = plan.episodes
    sums = [
        factor * terms[start : start + length].sum(axis=0)
        for length, factor in zip(lengths, factors, strict=True)
        for start in range(first, min(last, len(terms) - length) + 1)
    ]
    return over_scores(np.array(sums), plan).max(axis=0)


def by_definition(scores, plan):
    (batch, n, _), part = scores.shape, slice(0, plan.n_resamples)
    out = np.empty((batch, plan.n_resamples))
    for sample, g in enumerate(scores):
        drawn = numpy_draws.draw(plan.draws, sample, part, n, None if plan.permutes else plan.dtype)
        steps = g[drawn] if plan.permutes else g[:, None] * drawn[..., None]
        k = np.arange(1, n)[:, None]
        rest = steps - steps.mean(axis=0)
        if plan.regressed:
            basis, some = plan.basis[sample], np.s_[..., : plan.regressed]
            rest[some] -= np.einsum("kl,il,irj->krj", basis, basis, steps[some], optimize=True)
        channels = 1 * (np.arange(g.shape[1]) >= plan.regressed)
        if plan.loadings is not None:
            channels = plan.channels
            rest *= plan.loadings[sample, channels].T[:, None]
        if plan.episodes is not None:
            out[sample] = over_episodes(rest, plan)
            continue
        s = rest.cumsum(axis=0)[:-1]
        if plan.process == "hat":
            first, total = drawn.cumsum(axis=0, dtype=float)[:-1], drawn.sum(axis=0, dtype=float)
            alpha = (1 - k / n) * first / k + k / n * (total - first) / (n - k)
            s -= alpha[..., None] * g.cumsum(axis=0)[:-1, None]
        s *= plan.weights[sample, channels].T[:, None]
        if plan.form == RANGE:
            out[sample] = np.ptp(np.vstack([s[..., 0], np.zeros(s.shape[1])]), axis=0)
            continue
        profiles = over_scores(s, plan)
        out[sample] = profiles.sum(axis=0) / n if plan.averages else profiles.max(axis=0)
    return out


def check(name, *problem, channels=0, episodes=None, subtracts=False, **fields):
    scores, plan = scores_and_plan(*problem, **fields)
    if subtracts:
        plan = replace(plan, floors=SUBTRACTED * (np.arange(scores.shape[2]) % 4 == 1), leak=-1.0)
    if channels:
        scores, plan = with_loadings(scores, plan, channels)
    if episodes is not None:
        scores, plan = with_episodes(scores, plan, **episodes)
    found = _backends.availability(name).backend.score_replicates(scores, plan, SILENT)
    assert found.dtype == plan.dtype
    assert_close(found, by_definition(scores, plan), 1e-6 if plan.dtype == np.float32 else 1e-10)


def test_numbers_of_scores_rows_and_replicates(each_backend, process):
    # Below 32 rows a GPU sums in float64. A float32 block has 64 scores, and a launch 512.
    for width in (1, 2, *beside(8, 16), 25):
        check(each_backend, 6, 2, width, process)
    for width in (1, 2, *beside(8, 64), 513):
        check(each_backend, 34, 2, width, process, count=3)
    for n in (4, 5, *beside(32, 41, 1024)):
        check(each_backend, n, 2, 3, process)
        check(each_backend, n, 2, 1, process, form=RANGE)
    for count in (1, *beside(16, 32, 256)):
        check(each_backend, 9, 3, 9, process, count=count)


def test_squares_that_are_subtracted(each_backend):
    for process in ("check", "permutation"):
        for width in (2, 17, 70):
            check(each_backend, 34, 2, width, process, subtracts=True)
        check(each_backend, 34, 2, 17, process, subtracts=True, regressed=17)
        check(each_backend, 34, 2, 9, process, subtracts=True, regressed=9, columns=3)
    check(each_backend, 34, 2, 9, "permutation", subtracts=True, episodes={})


@pytest.mark.parametrize("field", [name for name in FIELDS if "slots" not in name])
def test_every_field_in_chunks(each_backend, process, field, monkeypatch):
    for at_once in (1, 2, 4, 6, 9) if each_backend == "cuda" else [9]:
        monkeypatch.setattr(chunks, "items_at_once", lambda *_, at_once=at_once: at_once)
        check(each_backend, 13, 3, 9, process, count=70, **FIELDS[field])


@pytest.mark.parametrize("form", [SQUARES, PEAK])
@pytest.mark.parametrize("averages", [False, True])
def test_forms_regressions_and_seasons_in_chunks(
    each_backend, process, form, averages, monkeypatch
):
    monkeypatch.setattr(chunks, "items_at_once", lambda *_: 4)
    for regressed in [0] if process == "hat" else (0, 1, *beside(8), 17):
        fields = {
            "form": form,
            "averages": averages,
            "regressed": regressed,
            "seasons": regressed % 5,
        }
        for n in (12 + regressed, 32 + regressed):
            check(each_backend, n, 3, 17, process, **fields)


@pytest.mark.parametrize("process", ["check", "permutation"])
@pytest.mark.parametrize("channels", [0, 2, 5])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_wide_basis_and_loadings(each_backend, process, channels, dtype, monkeypatch):
    given = {"channels": channels, "dtype": dtype}
    for n, columns in zip(
        (6, *beside(32), 47, 48, 1025), (2, 1, 2, 3, 20, MAX_BASIS, 5), strict=True
    ):
        check(each_backend, n, 2, 5, process, regressed=4, columns=columns, **given)
    for width in (1, *beside(8), 65):  # a block has 8 scores, and a launch 64
        check(each_backend, 34, 2, width, process, regressed=width, columns=2, count=3, **given)
    monkeypatch.setattr(chunks, "items_at_once", lambda *_: 2)
    for form, width in ((SQUARES, 5), (PEAK, 5), (RANGE, 1)):
        fields = {"form": form, "averages": form == PEAK, "regressed": 1, "columns": 3, "count": 70}
        check(each_backend, 35, 3, width, process, **fields, **given)


def test_signed_sums(each_backend, process):
    for columns in [0] if process == "hat" else (0, 1, 2):
        fields = {
            "form": SIGNED,
            "regressed": min(columns, 1),
            "columns": columns,
            "dtype": "float64",
        }
        check(each_backend, 35, 2, 1, process, **fields)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_episodes(each_backend, dtype, monkeypatch):
    def scan(n, width, window=None, sign=0, **fields):
        episodes = {"window": window, "sign": sign}
        check(each_backend, n, 3, width, "permutation", episodes=episodes, dtype=dtype, **fields)

    for n in (4, 5, *beside(32)):
        scan(n, 1)
    scan(1025, 1, (900, 1020), count=2)
    for window in ((1, 1), (2, 30), (36, 38)):
        scan(40, 3, window, form=PEAK)
    scan(40, 1, form=PEAK, seasons=3)
    for sign in (1, -1):
        scan(40, 1, sign=sign, form=SIGNED)
    monkeypatch.setattr(chunks, "items_at_once", lambda *_: 2)
    for regressed, columns in ((1, 1), (2, 3), (3, MAX_BASIS)):
        scan(45, 3, regressed=regressed, columns=columns, count=70)
    with chunks.smallest_pieces():  # which scans 32 starts in a launch
        scan(70, 2, (30, 66))


def test_a_wide_basis_in_the_longest_series(each_backend):
    check(each_backend, 400_000, 1, 1, "check", regressed=1, columns=2, channels=2, count=2)


def test_permutations_stay_within_seasons_and_reach_every_order(each_backend):
    seasons = np.array([[0] * 7, [4, 2, 4, 9, 2, 4, 2]])
    draws = make_plan(7, 2, "permutation", strata=Groups(seasons).strata()).draws
    rows = _backends.availability(each_backend).backend.draw(draws, 1, slice(0, 3600), 7, None)
    assert (seasons[1][rows] == seasons[1][:, None]).all()
    orders, counts = np.unique(rows.T, axis=0, return_counts=True)
    assert (np.sort(orders) == np.arange(7)).all()
    assert len(orders) == 36
    assert stats.chisquare(counts).pvalue > 0.001


def test_the_longest_series(each_backend, process):
    check(each_backend, 400_000, 1, 1, process, count=2)


@pytest.mark.parametrize("field", ["signs", "supplied", "float64"])
def test_draws_for_the_host(each_backend, process, field):
    _, plan = scores_and_plan(13, 3, 1, process, **FIELDS[field])
    given = plan.draws, 2, slice(32, 67), 13, None if plan.permutes else plan.dtype
    found = _backends.availability(each_backend).backend.draw(*given)
    np.testing.assert_allclose(found, numpy_draws.draw(*given), atol=1e-6)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("n", [40, 3000])
@pytest.mark.parametrize("statistic", ["mean", "pettitt", "buishand"])
@pytest.mark.parametrize(
    "options",
    [{"method": "permutation"}, {"method": "check", "multipliers": "rademacher"}],
    ids=str,
)
def test_replicates_that_tie_with_the_statistic_still_do_in_float32(gpu, options, statistic, n):
    x = np.zeros(n)
    x[[n // 5, n // 4, n // 2]] = 1
    options = {"statistic": statistic, "n_resamples": 999, "rng": 0, **options}
    exact = npcp.change_point_test(x, dtype="float64", backend="numpy", **options)
    found = npcp.change_point_test(x, backend="cuda", **options)
    assert found.pvalue == exact.pvalue
    assert_close(found.null_distribution, exact.null_distribution, 1e-6)


@pytest.mark.parametrize(
    ("others", "shared", "columns"), [(0, True, 1), (1, False, 1), (1, True, 1), (1, False, 3)]
)
def test_scores_in_bands_are_the_scores_themselves(each_backend, process, others, shared, columns):
    scores, plan = in_bands(
        45, 3, process, others=others, shared=shared, columns=columns, dtype="float64"
    )
    plan = replace(plan, basis=None, regressed=0) if process == "hat" else plan
    ours = _backends.availability(each_backend).backend.score_replicates(scores, plan, SILENT)
    assert_close(ours, by_definition(dense(scores), plan), 1e-10)


@pytest.mark.parametrize(
    ("n", "seasons", "columns"), [(37, 0, 0), (37, 3, 1), (37, 3, 3), (1030, 4, 0)]
)
def test_permutations_that_rank_autoregressions(each_backend, n, seasons, columns):
    scores, plan = scores_and_plan(n, 2, 2, "permutation", seasons=seasons, dtype="float64")
    plan = ranking_series(plan, 2, n, columns)
    ours = _backends.availability(each_backend).backend.score_replicates(scores, plan, SILENT)
    assert_close(ours, by_definition(scores, plan), 1e-10)
