"""Small problems that between them need every kernel."""

import numpy as np

from gpu_npcp._arrays import host_row_flags, to_host
from gpu_npcp._backends.base import Draws, Plan, Reductions, ScorePlan
from gpu_npcp._progress import SILENT
from tests.helpers import normal

BOTH = Reductions(squares=True, peaks=True)


def make_plan(n, batch, process, *, count=33, dtype="float32", slots=range(4), **draws):
    """No field is at its default, and no two samples or splits are treated alike."""
    fields = {
        "key": (0x9E3779B9, 2**32 - 2),
        "streams": 2**32 - 1 - 3 * np.arange(batch),
        "first_rows": 5 + 6 * np.arange(batch),
        "source": "normal",
        "first_replicate": 64,
    }
    weights = 1 + np.random.default_rng(0).random((2, n - 1))
    return Plan(process, Draws(**fields | draws), count, np.dtype(dtype), weights, np.array(slots))


def scores_and_plan(n, batch, width, process, *, takes_range=False, **fields):
    like, scores = make_plan(n, batch, process, **fields), normal(batch, n, width)
    given = like.draws, like.n_resamples, like.dtype, like.weights[0], np.arange(width) * n / 9
    plan = ScorePlan(process == "permutation", *given, takes_range)
    return scores - scores.mean(axis=1, keepdims=True), plan


def exercise(backend, batch=2, n=35):
    """Return results that need every kernel, on ragged shapes."""
    x = normal(batch, n, 2).round(1)
    samples = backend.load(x)
    half, joint = backend.rank(samples, normal(5, 2), "std"), backend.rank(samples)
    plan = make_plan(n, batch, "check")
    found = backend.replicates(half, plan, SILENT)
    x = x.copy()
    x[-1, -1, -1] = np.nan
    hat = make_plan(n, batch, "hat", dtype="float64", taps=normal(batch, 5))
    return [
        found,
        backend.exceedances(half, plan, found.mean(axis=2, dtype=float), SILENT),
        getattr(backend, "row_flags", host_row_flags)(backend.load(x)),
        to_host(half.order),
        backend.has_ties(backend.rank(samples, normal(2, 2), "rank")),
        backend.autocorrelations(joint, 5),
        backend.profiles(joint, BOTH, SILENT),
        backend.replicates(joint, hat, SILENT),
        backend.replicates(half, make_plan(n, batch, "permutation"), SILENT),
        backend.score_replicates(*scores_and_plan(n, batch, 9, "check"), SILENT),
        backend.score_replicates(*scores_and_plan(n, batch, 2, "permutation"), SILENT),
    ]
