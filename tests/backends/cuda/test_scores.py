"""The kernel for scores on every backend, against its definition and beside each of its edges."""

import numpy as np
import pytest

from gpu_npcp import _backends
from gpu_npcp._backends import numpy_draws
from gpu_npcp._backends.cuda import scores as cuda_scores
from gpu_npcp._progress import SILENT
from tests.backends.cuda.problems import scores_and_plan
from tests.backends.cuda.test_boundaries import FIELDS, beside
from tests.helpers import assert_close

pytestmark = pytest.mark.parametrize("process", ["check", "permutation"])


def by_definition(scores, plan):
    (batch, n, _), part = scores.shape, slice(0, plan.n_resamples)
    out = np.empty((batch, plan.n_resamples))
    for sample, g in enumerate(scores):
        drawn = numpy_draws.draw(plan.draws, sample, part, n, None if plan.permutes else plan.dtype)
        steps = g[drawn] if plan.permutes else g[:, None] * drawn[..., None]
        t = np.arange(1, n)[:, None, None] / n
        s = (steps.cumsum(axis=0)[:-1] - t * steps.sum(axis=0)) * plan.weights[:, None, None]
        if plan.takes_range:
            out[sample] = np.ptp(np.vstack([s[..., 0], np.zeros(s.shape[1])]), axis=0)
        else:
            out[sample] = np.maximum(s**2 - plan.floors, s**2 / 10).sum(axis=2).max(axis=0)
    return out


def check(name, *problem, **fields):
    scores, plan = scores_and_plan(*problem, **fields)
    found = _backends.availability(name).backend.score_replicates(scores, plan, SILENT)
    assert found.dtype == plan.dtype
    assert_close(found, by_definition(scores, plan), 1e-6 if plan.dtype == np.float32 else 1e-10)


def test_numbers_of_scores_rows_and_replicates(each_backend, process):
    for width in (1, 2, *beside(8, 16), 25):
        check(each_backend, 6, 2, width, process)
    for n in (4, 5, *beside(1024)):
        check(each_backend, n, 2, 3, process)
        check(each_backend, n, 2, 1, process, takes_range=True)
    for count in (1, *beside(16, 32, 256)):
        check(each_backend, 9, 3, 9, process, count=count)


@pytest.mark.parametrize("field", [name for name in FIELDS if "slots" not in name])
def test_every_field_in_chunks(each_backend, process, field, monkeypatch):
    for at_once in (1, 2, 4, 6, 9) if each_backend == "cuda" else [9]:
        monkeypatch.setattr(cuda_scores, "items_at_once", lambda *_, at_once=at_once: at_once)
        check(each_backend, 13, 3, 9, process, count=70, **FIELDS[field])


def test_the_longest_series(each_backend, process):
    check(each_backend, 400_000, 1, 1, process, count=2)


@pytest.mark.parametrize("field", ["signs", "supplied", "float64"])
def test_draws_for_the_host(each_backend, process, field):
    _, plan = scores_and_plan(13, 3, 1, process, **FIELDS[field])
    given = plan.draws, 2, slice(32, 67), 13, None if plan.permutes else plan.dtype
    found = _backends.availability(each_backend).backend.draw(*given)
    np.testing.assert_allclose(found, numpy_draws.draw(*given), atol=1e-6)
