"""Cuts the work into jobs for the threads."""

from __future__ import annotations

from collections.abc import Callable

import numba
import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._backends.base import Plan, Ranked, Reductions
from gpu_npcp._backends.host import HostBackend
from gpu_npcp._backends.numba_cpu.job import ObservedWorker, ReplicateWorker
from gpu_npcp._backends.numba_cpu.routes import choose_route
from gpu_npcp._backends.numba_cpu.summary import summarise
from gpu_npcp._backends.numba_cpu.vector import LANES
from gpu_npcp._backends.threads import even_slices, run_jobs, thread_count
from gpu_npcp._progress import Progress

_JOB_SECONDS = 2e-3
"""Small samples share a job until it takes this long, which hides the cost of calling a kernel."""
_CACHED_DRAWS = 1 << 15
"""Rows times replicates of one sample in a job: its arrays then fit the second-level cache."""
_JOB_DRAWS = 1 << 18


class NumbaBackend(HostBackend):
    name = "numba"

    def describe(self) -> str:
        return f"Numba {numba.__version__}, {32 * LANES}-bit vectors"

    def probe(self) -> None:
        """Raise unless a kernel compiles, runs and is right."""
        profile, out = np.full((1, 1, 2, LANES), 3.0), np.zeros((2, 1, 1), np.float32)
        summarise(profile, np.array([1.0, 2.0]), np.array([0, 1]), 0, 0, out)
        if out.ravel().tolist() != [6, 9]:
            raise RuntimeError("a compiled kernel gave a wrong answer")

    def profiles(self, ranked: Ranked, wanted: Reductions, progress: Progress) -> Array:
        batch, _, n = ranked.ranks.shape
        out = np.zeros((2, batch, n - 1))
        route = choose_route(n, ranked.rankings, ranked.joint, "observed", wanted)

        def start_worker(signal: Array) -> Callable[[slice], None]:
            worker = ObservedWorker(ranked, route, signal)
            return lambda samples: worker.run(samples, *out[:, samples])

        jobs = even_slices(batch, min(int(_JOB_SECONDS / route.seconds), _JOB_DRAWS // n))
        run_jobs(jobs, start_worker, progress, seconds=batch * route.seconds, worker_bytes=100 * n)
        return out

    def replicates(self, ranked: Ranked, plan: Plan, progress: Progress) -> Array:
        batch, _, n = ranked.ranks.shape
        out = plan.allocate(batch)
        route = choose_route(n, ranked.rankings, ranked.joint, plan.process, plan.reductions)
        all_groups, group_draws = -(-plan.n_resamples // LANES), n * LANES
        groups = _CACHED_DRAWS // group_draws
        if route.is_dense or route.squares == "gram":  # groups share the work on the indicators
            groups = max(groups, min(8, 8 * _JOB_DRAWS // group_draws))
        group_parts = even_slices(all_groups, groups, thread_count() if batch == 1 else 1)
        groups = -(-all_groups // len(group_parts))
        by_time = int(_JOB_SECONDS / (groups * LANES * route.seconds))
        sample_parts = even_slices(batch, min(by_time, _JOB_DRAWS // (groups * group_draws)))
        count = len(sample_parts)

        def start_worker(signal: Array) -> Callable[[int], None]:
            worker = ReplicateWorker(ranked, route, signal, plan)
            # Jobs go through the samples first, so that draws which they share are made once.
            return lambda job: worker.run(sample_parts[job % count], group_parts[job // count], out)

        run_jobs(
            range(count * len(group_parts)),
            start_worker,
            progress,
            seconds=batch * all_groups * LANES * route.seconds,
            worker_bytes=48 * -(-batch // count) * groups * group_draws,
        )
        return plan.divide_sums(out)
