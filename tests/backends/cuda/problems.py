"""Small problems that between them need every kernel."""

from dataclasses import replace

import numpy as np

from gpu_npcp._array_api import (
    namespace,
)
from gpu_npcp._arrays import host_row_flags, to_host
from gpu_npcp._backends.base import (
    PEAK,
    SQUARES,
    Draws,
    HatPlan,
    PathPlan,
    Plan,
    Reductions,
    ScorePlan,
)
from gpu_npcp._backends.cuda.backend import CudaBackend
from gpu_npcp._backends.cuda.tensor_functions import for_kernel
from gpu_npcp._backends.cuda.tensors import Tensor
from gpu_npcp._maths.detectors.closed_end import DETECTORS, Learned, Weights, step_of_each
from gpu_npcp._maths.episodes import Episodes
from gpu_npcp._maths.features.base import centred
from gpu_npcp._maths.features.copulas import EmpiricalCopula, Spearman
from gpu_npcp._maths.features.moments import Kendall
from gpu_npcp._maths.features.stretches import OfRanks
from gpu_npcp._maths.groups import Groups
from gpu_npcp._maths.null_model.banded_scores import Banded, band
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.questions import Question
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


def basis_of(batch, n, columns):
    values = np.random.default_rng(4).standard_normal((batch, n, columns))
    return NullModel(n, covariates=values).basis if columns else None


def with_loadings(scores, plan, channels=3):
    """Return the problem with so many channels, each with loadings and weights of its own."""
    batch, n, count = scores.shape
    rng = np.random.default_rng(5)
    scores = scores[..., np.sort(rng.integers(count, size=count))]  # so that some repeat
    return scores, replace(
        plan,
        weights=1 + rng.random((batch, channels, n - 1)),
        loadings=rng.standard_normal((batch, channels, n)),
        channels=rng.integers(channels, size=count),
    )


def scores_and_plan(
    n,
    batch,
    width,
    process,
    *,
    form=SQUARES,
    averages=False,
    regressed=0,
    columns=1,
    seasons=0,
    **fields,
):
    rng = np.random.default_rng(1)
    if seasons:
        fields["strata"] = Groups(rng.integers(seasons, size=(batch, n))).strata()
    like, weights = make_plan(n, batch, process, **fields), 1 + rng.random((batch, 2, n - 1))
    given = like.draws, like.n_resamples, like.dtype, weights, np.arange(width) * n / 9
    basis = basis_of(batch, n, columns if regressed else 0)
    return centred(normal(batch, n, width)), ScorePlan(
        process, *given, form, averages, basis, regressed
    )


def with_episodes(scores, plan, window=None, sign=0):
    return scores, replace(
        plan, episodes=Episodes.of(Question(window, sign=sign), scores.shape[1], 1.3)
    )


def in_bands(n, batch, process, *, others=1, shared=False, columns=1, **fields):
    """Return `Banded` scores and their plan. Each sample has its own model, unless `shared`."""
    scores, plan = scores_and_plan(
        n, batch, 16 + others, process, regressed=16, columns=columns, **fields
    )
    rng, own = np.random.default_rng(2), 1 if shared else batch
    model = NullModel(n, rng.integers(3, size=(own, n)), covariates=rng.random((own, n, columns)))
    factors = np.full((own, 1), 1.5) + rng.random((own, n)) * (process != "permutation")
    tables = band(scores[..., 0].round(1), model, 4)
    return Banded(*tables, scores[..., 16:], model.basis, factors, 0.3), plan


def ranking_series(plan, batch, n, columns=1):
    """Return the plan with permutations that rank AR(1) series."""
    coefficients = np.random.default_rng(3).uniform(0, 0.95, (batch, 5))
    basis = basis_of(batch, n, columns)
    return replace(plan, draws=replace(plan.draws, coefficients=coefficients, basis=basis))


def rows_and_plan(feature, x, **fields):
    """Return what `hat_replicates` takes, for (B, n, d) samples."""
    batch, n, _ = x.shape
    like = make_plan(n, batch, "hat", **fields)
    rows = feature.rows(x, 0, 0) if isinstance(feature, OfRanks) else x
    weights = feature.weights(n, 0.25) * like.weights[0]
    return rows, HatPlan(feature, like.draws, like.n_resamples, like.dtype, weights)


def path_plan(detector, m, new_rows, columns=0, steps=3, **fields):
    """With no columns the paths are of random ranks, and otherwise of multipliers."""
    like, chosen = make_plan(m + new_rows, 1, "check", **fields), DETECTORS[detector]
    return PathPlan(
        detector=chosen,
        learning=m,
        weights=Weights.of(chosen, m, new_rows, gamma=0.3),
        steps=step_of_each(new_rows, min(steps, new_rows)),
        learned=Learned.of(normal(m + new_rows, columns).round(1), m) if columns else None,
        draws=like.draws,
        n_resamples=like.n_resamples,
        dtype=like.dtype,
    )


def of_tensors(backend, x):
    """Return what the null model's few kernels make of (B, n, 2) values."""
    on_device = isinstance(backend, CudaBackend)
    values = Tensor.of(x) if on_device else x
    xp = namespace(values)
    solved = xp.linalg.solve(values.mT @ values + xp.eye(2), xp.sort(values, axis=1).mT)
    return for_kernel(solved, np.float32).get() if on_device else solved.astype(np.float32)


def exercise(backend, batch=2, n=35, replicates=33, paths=33):
    """Return results that need every kernel, on ragged shapes."""
    x = normal(batch, n, 2).round(1)
    samples = backend.load(x)
    half, joint = backend.rank(samples, normal(5, 2), "std"), backend.rank(samples)
    few = {"count": replicates}
    m = n // 3 + 1
    plan = make_plan(n, batch, "check", **few)
    found = backend.replicates(half, plan, SILENT)
    estimates = [
        backend.hat_replicates(*rows_and_plan(feature, x, count=3), SILENT)
        for feature in (Kendall(), Spearman(), EmpiricalCopula())
    ]
    shuffled = backend.shuffled_replicates(*rows_and_plan(Kendall(), x, count=3), SILENT)
    estimates += [shuffled, of_tensors(backend, x)]
    x = x.copy()
    x[-1, -1, -1] = np.nan
    hat = make_plan(n, batch, "hat", dtype="float64", taps=normal(batch, 5), **few)
    banded, permuting = in_bands(n, batch, "permutation", seasons=3, **few)
    return [
        backend.score_replicates(banded, ranking_series(permuting, batch, n, 2), SILENT),
        found,
        backend.null_paths(path_plan("T", m, n - m, count=paths), SILENT),
        backend.null_paths(path_plan("S", m, n - m, columns=2, count=paths), SILENT),
        backend.null_paths(path_plan("R", m, n - m, columns=1, count=paths), SILENT),
        *estimates,
        backend.replicates(
            joint, make_plan(n, batch, "check", slots=[0, 1, -1, -1], **few), SILENT
        ),
        backend.exceedances(half, plan, found.mean(axis=2, dtype=float), SILENT),
        getattr(backend, "row_flags", host_row_flags)(backend.load(x)),
        to_host(half.order),
        backend.has_ties(backend.rank(samples, normal(2, 2), "rank")),
        backend.autocorrelations(joint, 5),
        backend.profiles(joint, BOTH, SILENT),
        backend.replicates(joint, hat, SILENT),
        backend.replicates(half, make_plan(n, batch, "permutation", **few), SILENT),
        backend.score_replicates(
            *scores_and_plan(n, batch, 9, "check", regressed=9, **few), SILENT
        ),
        backend.score_replicates(
            *with_loadings(*scores_and_plan(n, batch, 5, "check", regressed=4, columns=2, **few)),
            SILENT,
        ),
        backend.score_replicates(
            *with_episodes(*scores_and_plan(n, batch, 3, "permutation", regressed=2, **few)), SILENT
        ),
        backend.score_replicates(*scores_and_plan(n, batch, 2, "hat", form=PEAK, **few), SILENT),
        backend.score_replicates(
            *scores_and_plan(n, batch, 2, "permutation", seasons=3, **few), SILENT
        ),
    ]
