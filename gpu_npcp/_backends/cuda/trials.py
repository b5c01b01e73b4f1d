"""Small problems on which the kernels must agree with NumPy.

The self-check runs a trial before the first use of its kernels, and the doctor runs them all.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpu_npcp._array_api import namespace, power_of_two_below, run_sums, take
from gpu_npcp._arrays import Array, host_row_flags, to_host
from gpu_npcp._backends.base import (
    PEAK,
    RANGE,
    SIGNED,
    SQUARES,
    Backend,
    Draws,
    HatPlan,
    PathPlan,
    Plan,
    Process,
    Reductions,
    ScorePlan,
)
from gpu_npcp._backends.cuda import chunks, launch
from gpu_npcp._backends.cuda.backend import CudaBackend
from gpu_npcp._backends.cuda.tensor_functions import for_kernel
from gpu_npcp._backends.cuda.tensors import Tensor
from gpu_npcp._backends.numpy_cpu import NumpyBackend
from gpu_npcp._maths.detectors.closed_end import DETECTORS, Detector, Learned, Weights, step_of_each
from gpu_npcp._maths.episodes import Episodes
from gpu_npcp._maths.features.base import SUBTRACTED, centred
from gpu_npcp._maths.features.copulas import EmpiricalCopula, Spearman
from gpu_npcp._maths.features.moments import Covariance, Gini, Kendall, Mean
from gpu_npcp._maths.features.stretches import Estimated, OfRanks
from gpu_npcp._maths.groups import Groups
from gpu_npcp._maths.null_model.banded_scores import POINTS, Banded, band
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.questions import Question
from gpu_npcp._maths.ranks import column_midranks
from gpu_npcp._progress import SILENT

Real = np.dtype[Any]
_TOLERANCE = {4: 1e-5, 8: 1e-11}
# Ties, a repeated row and a constant column. The directions make more than one slab.
_SAMPLES = np.round(3 * np.sin(np.arange(2.0 * 37 * 3) ** 2)).reshape(2, 37, 3) * [0.1, 7, 1]
_SAMPLES[:, 5] = _SAMPLES[:, 30]
_SAMPLES[1, :, 2] = 4.0
_DIRECTIONS = np.array([[0, 4, 0], [1, 1, 0], [3, -0.1, 1], [-1, 0.2, 2], [2, 0, -3]]) / 16


class Round(NamedTuple):
    """One way to run a trial."""

    rows: int
    replicates: int
    threads: int
    """Of a block, for the kernels that take any number. Large work gets the most."""
    in_pieces: bool = False
    """Whether the work is cut into many launches."""

    @property
    def samples(self) -> Array:
        return _SAMPLES[:, : self.rows]


ROUNDS = (Round(37, 35, 32), Round(32, 67, 64), Round(37, 35, launch.BLOCK, in_pieces=True))
"""Rows end within a tile, and with one. In the second, a thread a replicate takes two blocks."""
FULL_BLOCKS = Round(35, launch.BLOCK + 35, launch.BLOCK)
"""The doctor takes the time for this one too."""


class Trial(NamedTuple):
    title: str
    run: Callable[[Backend, Round], Any]
    tolerance: float = 0
    short: bool = True
    """Whether rows are sorted by counting, and not by CuPy."""
    quadratic: bool = False

    def error(self, rounds: tuple[Round, ...] = ROUNDS) -> float:
        """Return the largest relative difference from NumPy. It is NaN if a result is."""
        errors = []
        for each in rounds:
            backend = CudaBackend(each.rows * self.short, self.quadratic)
            with chunks.smallest_pieces(each.in_pieces), launch.blocks_of(each.threads):
                found = np.asarray(self.run(backend, each), float)
            expected = np.asarray(self.run(NumpyBackend(), each), float)
            errors.append((np.abs(found - expected) / (np.abs(expected) + 1e-300)).max())
        return float(np.max(errors))


class Drawing(NamedTuple):
    """The kind of some `Draws`: which kernels make them."""

    law: str | None = "normal"
    smoothed: bool = False
    stratified: bool = False
    ranks_series: bool = False
    columns: int = 0

    @classmethod
    def of(cls, draws: Draws) -> Drawing:
        return cls(
            law=draws.source if isinstance(draws.source, str) else None,
            smoothed=draws.taps is not None,
            stratified=draws.strata is not None,
            ranks_series=draws.coefficients is not None,
            columns=0 if draws.basis is None else draws.basis.shape[2],
        )

    def draws(self, size: Round) -> Draws:
        n = size.rows
        rows = n + 2 * self.smoothed
        supplied = np.cos(np.arange(size.replicates * rows) ** 2).reshape(-1, rows)
        return Draws(
            key=(2**32 - 1, 12345),
            streams=np.array([7, 2**31 + 1]),
            first_rows=np.array([0, 3]),
            source=supplied if self.law is None else self.law,  # type: ignore[arg-type]
            taps=np.array([[0.5, 0.7, 0.5], [1, 0, 0]]) if self.smoothed else None,
            first_replicate=0 if self.law is None else 96,
            strata=Groups(np.arange(n) % [[3], [5]]).strata() if self.stratified else None,
            coefficients=np.cos(np.arange(1.0, 15)).reshape(2, 7) if self.ranks_series else None,
            basis=_basis(n, self.columns),
        )

    def __str__(self) -> str:
        named = zip(("dependent", "in seasons", "of AR(1) series"), self[1:4], strict=True)
        words = [f"{self.law or 'supplied'} draws", *(word for word, so in named if so)]
        return " ".join(words) + (f" on a basis of {self.columns}" if self.columns else "")


def _basis(n: int, columns: int) -> Array | None:
    """Return the basis of two samples of n rows."""
    if not columns:
        return None
    covariates = np.sin(np.arange(2.0 * n * columns) ** 3).reshape(2, n, -1)
    return NullModel(n, covariates=covariates).basis


@functools.cache
def of_row_flags() -> Trial:
    def run(backend: Backend, _: Round) -> Array:
        awkward = np.array([[1, 0], [0, np.nan], [-np.inf, 1], [2.0**53, np.nan]] * 70)
        return getattr(backend, "row_flags", host_row_flags)(backend.load(awkward))

    return Trial("missing values", run)


@functools.cache
def of_ranks(projects: bool, scale: str | None, short: bool) -> Trial:
    def run(backend: Backend, size: Round) -> Array:
        ranked = backend.rank(backend.load(size.samples), _DIRECTIONS if projects else None, scale)
        return np.stack([to_host(each) for each in (ranked.ranks, ranked.order)])

    subject = f"projections scaled by {scale}" if projects else "columns"
    sort = "counting" if short else "CuPy's sort"
    return Trial(f"ranks of {subject}, by {sort}", run, short=short)


@functools.cache
def of_ties() -> Trial:
    def run(backend: Backend, size: Round) -> list[bool]:
        cases = (size.samples, np.arange(5.0).reshape(1, 5, 1))
        return [backend.has_ties(backend.rank(backend.load(case))) for case in cases]

    return Trial("ties", run)


@functools.cache
def of_autocorrelations() -> Trial:
    def run(backend: Backend, size: Round) -> Array:
        return backend.autocorrelations(backend.rank(backend.load(size.samples)), 3)

    return Trial("autocorrelations", run, 1e-9)


def _indicators(joint: bool) -> str:
    return "orthants" if joint else "half-spaces"


@functools.cache
def of_profiles(joint: bool) -> Trial:
    def run(backend: Backend, size: Round) -> Array:
        ranked = backend.rank(backend.load(size.samples), None if joint else _DIRECTIONS)
        return np.asarray(backend.profiles(ranked, Reductions(squares=True, peaks=True), SILENT))

    return Trial(f"observed {_indicators(joint)}", run)


@functools.cache
def of_sweep(
    process: Process, real: Real, joint: bool, drawing: Drawing, wanted: Reductions, quadratic: bool
) -> Trial:
    def run(backend: Backend, size: Round) -> Array:
        n = size.rows
        weights = 1 + np.arange(2.0 * (n - 1)).reshape(2, -1) / n
        is_wanted = np.repeat([wanted.squares, wanted.peaks], 2)
        slots = np.where(is_wanted, is_wanted.cumsum() - 1, -1)
        plan = Plan(process, drawing.draws(size), size.replicates, real, weights, slots)
        ranked = backend.rank(backend.load(size.samples), None if joint else _DIRECTIONS)
        found = backend.replicates(ranked, plan, SILENT)
        if isinstance(backend, CudaBackend) and size is ROUNDS[0]:
            # Counts must agree with its own values exactly.
            thresholds = np.sort(found, axis=2)[:, :, 10].astype(float)
            thresholds[:, 1] = np.nextafter(thresholds[:, 1], np.inf)  # not a float32
            counts = backend.exceedances(ranked, plan, thresholds, SILENT)
            found[counts != (found >= thresholds[..., None]).sum(axis=2)] = np.nan
        return found

    reductions = " and ".join(name for name, so in vars(wanted).items() if so)
    route = "quadratic form" if quadratic else "sweep"
    title = f"{reductions} of {_indicators(joint)} by the {route}, {process}, {drawing}, {real}"
    return Trial(title, run, _TOLERANCE[real.itemsize], quadratic=quadratic)


class ScoreTrial(NamedTuple):
    """The kind of a `ScorePlan`, and of its scores."""

    form: int = SQUARES
    averages: bool = False
    columns: int = 0
    has_loadings: bool = False
    banded: int = 0
    """How many scores there are, if they are `Banded`."""
    quadratic: bool = False
    of_episodes: bool = False
    subtracts: bool = False


@functools.cache
def of_scores(process: Process, real: Real, drawing: Drawing, kind: ScoreTrial) -> Trial:
    def run(backend: Backend, size: Round) -> Array:
        n = size.rows
        count = kind.banded or (1 if kind.form in (RANGE, SIGNED) else 11)  # more than a tile
        values = centred(np.sin(np.arange(2.0 * n * count) ** 2).reshape(2, n, count))
        plan = ScorePlan(
            process=process,
            draws=drawing.draws(size),
            n_resamples=size.replicates,
            dtype=real,
            weights=1 + np.arange(4 * (n - 1)).reshape(2, 2, -1) / n,
            floors=np.arange(count) / 2 * (not kind.quadratic),
            form=kind.form,
            averages=kind.averages,
            basis=_basis(n, kind.columns),
            regressed=min(count, 9) * bool(kind.columns),
        )
        if kind.subtracts:
            plan = replace(plan, floors=SUBTRACTED * (np.arange(count) % 4 == 1), leak=-1.0)
        if kind.of_episodes:
            plan = replace(plan, episodes=Episodes.of(Question((2, n - 9), sign=-1), n))
        if kind.has_loadings:
            loadings = np.cos(np.arange(4.0 * n) ** 2).reshape(2, 2, n)
            plan = replace(plan, loadings=loadings, channels=np.arange(count) % 2)
        return backend.score_replicates(_in_bands(values) if kind.banded else values, plan, SILENT)

    subject = "banded scores" if kind.banded else "scores"
    form = ("squares", "peak", "range", "largest sum")[
        kind.form
    ] + " by the quadratic form" * kind.quadratic
    subject = "signed " * kind.subtracts + subject + " over episodes" * kind.of_episodes
    title = f"{form} of {subject} on a basis of {kind.columns}, {process}, {drawing}, {real}"
    return Trial(title, run, _TOLERANCE[real.itemsize], quadratic=kind.quadratic)


def _in_bands(values: Array) -> Banded:
    """Return as many scores as the (2, n, any) values have. Permutations need a sum of zero."""
    n = values.shape[1]
    model = NullModel(n, np.arange(n) % [[3], [5]], np.arange(n) ** np.array([[1.0], [2.0]]))
    cells, means, coefficients = band(values[..., 0], model, 5)
    others = values[..., POINTS:]
    return Banded(cells, means, coefficients, others, model.basis, np.full((1, n), 1.5), 0.25)


def of_estimate(
    feature: Estimated, columns: int, process: Process, real: Real, drawing: Drawing
) -> Trial:
    def run(backend: Backend, size: Round) -> Array:
        n = size.rows
        rows = size.samples[..., :columns]
        if isinstance(feature, OfRanks):
            rows = feature.rows(rows, 0, 0)
        weights = feature.weights(n, 0.25) * (1 + np.arange(n - 1) / n)
        plan = HatPlan(feature, drawing.draws(size), size.replicates, real, weights)
        resample = backend.hat_replicates if process == "hat" else backend.shuffled_replicates
        return resample(rows, plan, SILENT)

    title = f"{type(feature).__name__} of {columns} columns, {process}, {drawing}, {real}"
    return Trial(title, run, _TOLERANCE[real.itemsize])


@functools.cache
def of_paths(detector: Detector, permutes: bool, real: Real, drawing: Drawing) -> Trial:
    def run(backend: Backend, size: Round) -> Array:
        new_rows = 19
        m = size.rows - new_rows
        plan = PathPlan(
            detector=detector,
            learning=m,
            weights=Weights.of(detector, m, new_rows, gamma=0.25),
            steps=step_of_each(new_rows, 10),
            learned=None if permutes else Learned.of(size.samples[0, :, :2], m),
            draws=drawing.draws(size),
            n_resamples=size.replicates,
            dtype=real,
        )
        return backend.null_paths(plan, SILENT)

    name = next(name for name, each in DETECTORS.items() if each == detector)
    source = "ranks" if permutes else drawing
    return Trial(f"paths of detector {name}, {source}, {real}", run, _TOLERANCE[real.itemsize])


@functools.cache
def of_tensors() -> Trial:
    def run(backend: Backend, size: Round) -> Array:
        on_device = isinstance(backend, CudaBackend)
        x = Tensor.of(size.samples) if on_device else size.samples
        xp = namespace(x)
        sizes = xp.abs(x) + 1
        line = xp.reshape(sizes / 3, (1, -1))  # long enough to be added in halves
        results = [
            xp.where((x < 1) & (x != 0) | (x == 7), xp.maximum(x, 0.2), xp.minimum(x, x[:1] * 2)),
            xp.floor(x) - xp.round(x * 5) + (x <= 0),
            xp.sqrt(sizes) + xp.log(sizes) + xp.log1p(sizes) + xp.expm1(sizes),
            power_of_two_below(xp.abs(x)),
            take(x[:, ::-1], np.array([3, 0, 3])),
            xp.sum(line, axis=1),
            xp.sum(sizes, axis=1),
            run_sums(sizes, np.array([0, 2, 20])),
            xp.cumulative_sum(sizes, axis=1),
            xp.max(x, axis=1) + xp.argmax(x, axis=1),
            xp.sort(x, axis=1),
            column_midranks(x),
            xp.linalg.solve(sizes.mT @ sizes + 900 * xp.eye(3), sizes.mT[..., :2]),
        ]
        found = [to_host(each) for each in results]
        for kind in (np.float32, np.int32):
            found.append(for_kernel(x, kind).get() if on_device else size.samples.astype(kind))
        return np.concatenate([each.ravel() for each in found])

    return Trial("the null model's arithmetic", run, 1e-12)


def every_trial() -> Iterator[Trial]:
    """Yield trials that between them launch every kernel of every program, and CuPy's sort."""
    flags = (False, True)
    plain = Drawing()
    yield from (of_row_flags(), of_ties(), of_autocorrelations(), of_tensors())
    for short in flags:
        yield of_ranks(False, None, short)
        yield from (of_ranks(True, scale, short) for scale in ("std", "rank"))
    yield from map(of_profiles, flags)
    reductions = [Reductions(*each) for each in itertools.product(flags, flags) if any(each)]
    processes: tuple[Process, ...] = ("check", "hat", "permutation")
    for real in (np.dtype(np.float32), np.dtype(np.float64)):
        for process, joint, wanted in itertools.product(processes, flags, reductions):
            if not (joint and process == "permutation"):  # which is the same program
                yield of_sweep(process, real, joint, plain, wanted, False)
        for joint in flags:
            drawing = Drawing("rademacher") if joint else Drawing(smoothed=True)
            yield of_sweep("check", real, joint, drawing, Reductions(True, False), True)
        yield of_scores("check", real, plain, ScoreTrial(quadratic=True))
        yield of_scores("hat", real, plain, ScoreTrial(PEAK))
        yield of_scores("check", real, plain, ScoreTrial(RANGE))
        yield of_scores("permutation", real, plain, ScoreTrial(columns=2, of_episodes=True))
        for process in ("check", "permutation"):
            permutes = process == "permutation"
            drawing = Drawing(stratified=True, ranks_series=True, columns=1) if permutes else plain
            yield of_scores(process, real, drawing, ScoreTrial(columns=1, banded=POINTS + 1))
            yield of_scores(process, real, plain, ScoreTrial(columns=3, has_loadings=True))
            yield from (of_paths(DETECTORS[name], permutes, real, plain) for name in "TR")
        of_one_column = Mean(), Gini()
        for feature in (*of_one_column, Covariance(), Kendall(), Spearman(), EmpiricalCopula()):
            columns = 1 if feature in of_one_column else 2
            yield of_estimate(feature, columns, "hat", real, plain)
        yield of_estimate(Gini(), 1, "permutation", real, plain)
        yield of_estimate(Kendall(), 2, "permutation", real, plain)
