"""Work of any size on the stand-in, whose launches are estimated for a T4 and not run."""

import itertools
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gpu_npcp._backends.base import (
    MAX_BASIS,
    Draws,
    HatPlan,
    PathPlan,
    PathSize,
    Plan,
    Reductions,
    ScorePlan,
)
from gpu_npcp._backends.cuda.backend import CudaBackend
from gpu_npcp._backends.cuda.tensor_functions import for_kernel
from gpu_npcp._backends.cuda.tensors import Tensor
from gpu_npcp._backends.work import Family, ScoreWork, Work
from gpu_npcp._checks import MAX_CUDA_ROWS_WITH_BASIS
from gpu_npcp._maths.autocorrelation.bandwidth_rule import LAGS
from gpu_npcp._maths.detectors.closed_end import DETECTORS, Learned, Weights, step_of_each
from gpu_npcp._maths.effects import effects
from gpu_npcp._maths.episodes import Episodes, episode_lengths
from gpu_npcp._maths.null_model.anomalies import adjusted
from gpu_npcp._maths.null_model.banded_scores import Banded, band
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.null_model.relation import explain
from gpu_npcp._maths.null_model.segments import sides_of
from gpu_npcp._maths.questions import Question
from gpu_npcp._maths.statistics import STATISTICS
from gpu_npcp._progress import SILENT, Progress
from tests import t4
from tests.emulator import fake_cupy

T4_MEMORY = 15 << 30


class Shape(NamedTuple):
    statistic: str
    """The name of a statistic of indicators, or of a feature for hat; or "scores" or "paths"."""
    n: int
    d: int = 1
    terms: int = 1
    """The directions of U and V, or the scores."""
    process: str = "check"
    dtype: str = "float32"
    replicates: int = 999
    samples: int = 1
    bandwidth: int = 1
    scale: str = "std"
    floor: float = 1
    """Without one, as many scores as rows take the quadratic form."""
    with_all_reductions: bool = False
    ranks_series: bool = False
    banded: bool = False
    columns: int = 0
    """Of a basis, which then comes with loadings."""
    episodes: bool = False
    detector: str = ""
    learning: int = 0

    @property
    def work(self):
        """As the cost model is told it."""
        fields = {"sweeps": [], "extra_rows": 2 * self.bandwidth - 2}
        fields["ranks_series"] = self.ranks_series
        if self.statistic == "scores":
            lengths = len(episode_lengths(self.n)) * self.episodes
            given = self.terms, self.process, not self.floor, self.columns, bool(self.columns)
            fields["scores"] = [ScoreWork(*given, lengths)]
        elif self.statistic == "paths":
            new_rows, permutes = self.n - self.learning, self.process == "permutation"
            fields["paths"] = [
                PathSize.of(DETECTORS[self.detector], self.learning, new_rows, permutes)
            ]
        elif (statistic := STATISTICS[self.statistic]).feature:
            fields["estimates" if self.process == "hat" else "shuffles"] = [statistic.feature]
        else:
            both, joint = self.with_all_reductions, self.d > 1 and not statistic.projects(self.d)
            wanted = Reductions(both or not statistic.peaks, both or statistic.peaks)
            fields["sweeps"] = [Family(self.terms, joint, self.process, wanted)]
        dtype = np.dtype(self.dtype)
        return Work(self.samples, self.n, self.d, replicates=self.replicates, dtype=dtype, **fields)

    def __str__(self):
        given = {k: v for k, v in self._asdict().items() if v != self._field_defaults.get(k)}
        return " ".join(v if isinstance(v, str) else f"{k}={v}" for k, v in given.items())


class _Enough(BaseException):
    pass


def estimate_launches(shape, backend=None):
    """Return the estimate of each launch, and the seconds of all.

    Work of hours repeats itself. It is stopped after some thousand launches of replicates, and
    their time is divided by the share that is done.
    """
    machine, found = fake_cupy._reset(mode="dry", memory=T4_MEMORY), []
    machine.before_launch = lambda launch: found.append(t4.estimate(launch))
    resample = _prepare(backend or CudaBackend(), shape)
    preparing, share = len(found), 1

    def stop_if_long(done):
        if len(found) > preparing + 2000:
            raise _Enough(done)

    try:
        resample(Progress(stop_if_long))
    except _Enough as enough:
        (share,) = enough.args
    seconds = [each.seconds for each in found]
    return found, sum(seconds[:preparing]) + sum(seconds[preparing:]) / share


def estimate_null_model(n, samples, covariates):
    """Return the estimate of each launch that fits and describes a batch on the device."""
    machine, found = fake_cupy._reset(mode="dry", memory=T4_MEMORY), []
    machine.before_launch = lambda launch: found.append(t4.estimate(launch))
    rows = np.arange(n)[None]
    given = np.random.default_rng(0).random((1, n, covariates)) if covariates else None
    model = NullModel(n, rows % 2, rows * 1.0, given)
    values = CudaBackend().place(np.zeros((samples, n, 1)), covariates)
    splits = Tensor.of(np.full(samples, n // 2))
    band(adjusted(values, model, for_ranks=True).values[..., 0], model, 2)
    rest = values - explain(values, model, sides_of(splits, n)).explained
    for_kernel(effects(rest, splits, model.times), np.float32)
    return found


def _prepare(backend, shape):
    """Do what comes before the replicates, and return the function that makes them."""
    batch, n, d, count = shape.samples, shape.n, shape.d, shape.replicates
    taps = np.ones((batch, 2 * shape.bandwidth - 1)) if shape.bandwidth > 1 else None
    draws = Draws((1, 2), np.arange(batch), np.zeros(batch, int), "normal", taps)
    if shape.ranks_series:
        draws = replace(draws, coefficients=np.zeros((batch, 1)), basis=np.zeros((batch, n, 1)))
    given, work = (draws, count, np.dtype(shape.dtype)), shape.work
    if work.scores:
        floors = np.full(shape.terms, shape.floor)
        plan = ScorePlan(shape.process, *given, np.ones((batch, 2, n - 1)), floors)
        scores = np.zeros((batch, n, shape.terms))
        if shape.columns:
            basis, loadings = np.zeros((batch, n, shape.columns)), np.ones((batch, 2, n))
            plan = replace(plan, basis=basis, regressed=shape.terms, loadings=loadings)
        if shape.episodes:
            plan = replace(plan, loadings=None, episodes=Episodes.of(Question(), n))
        if shape.banded:
            tables = band(scores[..., 0], NullModel.of_one_season(n), 1)
            scores = Banded(*tables, scores[..., 16:], np.zeros((1, n, 0)), np.ones((1, n)), 1.0)
        return partial(backend.score_replicates, scores, plan)
    if work.paths:
        detector, m = DETECTORS[shape.detector], shape.learning
        unset = Learned(np.empty((n, n), np.uint8), np.empty(n), np.empty((n - m, n)))
        weights, steps = Weights.of(detector, m, n - m, 0), step_of_each(n - m, 1)
        learned = None if shape.process == "permutation" else unset
        return partial(backend.null_paths, PathPlan(detector, m, weights, steps, learned, *given))
    if work.estimates:
        plan = HatPlan(*work.estimates, *given, np.ones(n - 1))
        return partial(backend.hat_replicates, np.zeros((batch, n, d)), plan)
    if work.shuffles:
        plan = HatPlan(*work.shuffles, *given, np.ones(n - 1))
        return partial(backend.shuffled_replicates, np.zeros((batch, n, d)), plan)
    statistic, samples = STATISTICS[shape.statistic], fake_cupy.empty((batch, n, d))
    slots = np.where(np.arange(4) == statistic.slot, 0, -1)
    slots = np.arange(4) if shape.with_all_reductions else slots
    plan = Plan(shape.process, *given, np.ones((2, n - 1)), slots)
    backend.row_flags(samples)
    ranked = backend.rank(samples)
    backend.has_ties(ranked)
    backend.autocorrelations(ranked, min(LAGS, n - 1))
    if statistic.projects(d):
        ranked = backend.rank(samples, np.ones((shape.terms, d)), shape.scale)
    backend.profiles(ranked, plan.reductions, SILENT)
    return partial(backend.exceedances, ranked, plan, np.zeros((slots.max() + 1, batch)))


def _grid():
    for dtype in ("float32", "float64"):
        for process in ("check", "hat", "permutation"):
            given = {"process": process, "dtype": dtype}
            for n, replicates, samples in SIZES:
                sized = given | {"replicates": replicates, "samples": samples}
                yield Shape("T_max", n, **sized)
                yield Shape("S_max", n, 2, **sized)
                yield Shape("scores", n, terms=1, **sized)
                yield Shape("scores", n, terms=16, **sized)
            for n in (20_000, 50_000, 90_000, 150_000, 250_000, 400_000):
                yield Shape("S_max", n, 2, **given, with_all_reductions=True)
            yield Shape("V_mean", 1000, 3, 32, **given, replicates=9999)
            yield Shape("U_mean", 1000, 3, 32, **given, replicates=9999, scale="rank")
            yield Shape("scores", 10_000, terms=256, **given, replicates=9999)
        for name, d in {"gini": 1, "covariance": 2, "kendall": 2, "spearman": 3}.items():
            for n, replicates, samples in (*SIZES[:-1], (100_000 // d, 999, 1)):
                yield Shape(name, n, d, 1, "hat", dtype, replicates, samples)
        for n, d, samples in ((50, 2, 1000), (200, 2, 1), (1000, 8, 1), (5000, 3, 1)):
            yield Shape("copula", n, d, 1, "hat", dtype, samples=samples)
        for n, samples in ((100, 500), (10_000, 1)):
            yield Shape("gini", n, 1, 1, "permutation", dtype, samples=samples)
        for n, d, samples in ((20, 2, 8000), (1000, 2, 1), (7000, 2, 1), (300, 1000, 1)):
            yield Shape("kendall", n, d, 1, "permutation", dtype, samples=samples)
        for n in (200, 5000):
            yield Shape("scores", n, terms=n, dtype=dtype, replicates=9999, floor=0)
            yield Shape("scores", n, terms=n, dtype=dtype)
            yield Shape("S_max", n, 3, dtype=dtype, replicates=9999)
        for n in (100, 10_000, 400_000):
            yield Shape("S_max", n, dtype=dtype, replicates=9999 if n < 99_999 else 999)
        for process, (detector, n, m) in itertools.product(("check", "permutation"), PATHS):
            given = {"process": process, "dtype": dtype, "replicates": 9999}
            yield Shape("paths", n, detector=detector, learning=m, **given)
    for n, replicates, samples in (*SIZES, (480, 200_000, 1)):
        sized = {"replicates": replicates, "samples": samples}
        yield Shape("scores", n, terms=17, **sized, banded=True)
        yield Shape("scores", n, terms=17, process="permutation", **sized, ranks_series=True)
    for dtype, columns, (n, replicates, samples) in itertools.product(
        ("float32", "float64"), (1, MAX_BASIS), SIZES[1:]
    ):
        sized = {"dtype": dtype, "replicates": replicates, "samples": samples, "columns": columns}
        n = min(n, MAX_CUDA_ROWS_WITH_BASIS) if columns > 1 else n
        yield Shape("scores", n, terms=17 + columns, **sized)
    yield Shape(
        "scores", MAX_CUDA_ROWS_WITH_BASIS, terms=38, process="permutation", columns=MAX_BASIS
    )
    for (n, replicates, samples), (terms, columns) in itertools.product(SIZES, ((1, 0), (8, 1))):
        sized = {"replicates": replicates, "samples": samples, "terms": terms, "columns": columns}
        yield Shape("scores", n, process="permutation", episodes=True, **sized)
    yield Shape("S_max", 60, process="permutation", replicates=99_999, ranks_series=True)
    # The limits of columns, directions, ranks, replicates and bandwidths.
    yield Shape("T_max", 20_000, 1000)
    yield Shape("S_max", 5000, 1000)
    yield Shape("V_mean", 10_000, 1000, 20_000, replicates=32)
    yield Shape("U_mean", 10_000, 3, 20_000, replicates=32)
    yield Shape("U_mean", 100_000, 3, 32)
    yield Shape("V_mean", 400_000, 2, 2, replicates=32)
    yield Shape("V_mean", 4, 1000, 20_000, samples=100)
    yield Shape("kendall", 100, 1000, process="hat")
    yield Shape("spearman", 100, 1000, process="hat")
    yield Shape("S_max", 100, replicates=100_000_000)
    yield Shape("T_max", 4, replicates=100_000_000)
    yield Shape("paths", 100, detector="T", learning=50, replicates=10_000_000)
    yield Shape("scores", 100, terms=8, replicates=10_000_000, process="permutation")
    yield Shape("scores", 400_000, terms=16, replicates=9999)
    for n, bandwidth in ((1000, 20), (36_500, 400), (400_000, 200_000)):
        yield Shape("scores", n, terms=4, bandwidth=bandwidth)


SIZES = [(20, 999, 8000), (100, 999, 2000), (1000, 9999, 1), (10_000, 999, 1), (400_000, 999, 1)]
"""Rows, replicates and samples. A batch is as large as the engine hands over."""
PATHS = [
    *((detector, n, n // 2) for detector in "TRQP" for n in (200, 2000)),
    *(("T", 10_000, 100), ("S", 20_000, 19_000), ("R", 20_000, 18_000), ("P", 20_000, 17_000)),
]
"""Detectors, with their rows and how many of those they learn from."""
GRID = list(_grid())
