"""Everyday calls, for timing one backend against another."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._monitoring.monitor import Monitor
from gpu_npcp._procedures.batches.batch_test import batch_test
from gpu_npcp._procedures.one_series import change_point_test
from gpu_npcp._procedures.power.laws import AR1, Copula
from gpu_npcp._procedures.power.scenarios import Scenario
from gpu_npcp._procedures.power.study import power_study
from gpu_npcp._procedures.segmentation.examine import examine
from gpu_npcp._procedures.segmentation.find_change_points import find_change_points

Workload = Callable[[str], Array]
"""From the name of a backend to p-values, rejection rates or thresholds."""
SINGLE_TESTS = 4
"""The first so many are quick enough for every run of the doctor."""


def workloads(scale: float = 1) -> dict[str, Workload]:
    """`scale` multiplies the replicates of a single test, and the series of a batch or a study."""
    import pandas as pd

    rng = np.random.default_rng(0)
    fixed = {"rng": 0, "progress": False}
    replicates = max(99, round(9999 * scale))
    samples = max(2, round(1000 * scale))

    def test(n: int, d: int, statistic: str, method: str | None = None) -> Workload:
        x = rng.standard_normal((n, d))
        options = {"statistic": statistic, "method": method}
        call = _with(change_point_test, x, n_resamples=replicates, **options, **fixed)
        return lambda backend: np.array([call(backend).pvalue])

    def batch(n: int, **options: Any) -> Workload:
        x = rng.standard_normal((samples, n))
        call = _with(batch_test, x, n_resamples=999, **options, **fixed)
        return lambda backend: call(backend).pvalue

    def grid(n: int) -> Workload:
        months = np.arange(n)
        noise = rng.standard_normal((samples, n + 1))
        x = noise[:, 1:] + 0.4 * noise[:, :-1] + 4 * np.sin(months * np.pi / 6) + 2 * months / n
        x[::100, n // 2 :] += 2.5
        times = pd.date_range("1980", periods=n, freq="MS")
        call = _with(batch_test, pd.DataFrame(x.T, times), auto=True, **fixed)
        return lambda backend: call(backend).pvalue

    def study(scenario: Scenario, *statistics: str) -> Workload:
        size = {"n_samples": samples, "n_resamples": 999}
        call = _with(power_study, scenario, *statistics, **size, **fixed)
        return lambda backend: call(backend)["rejection_rate"].to_numpy()

    def search(procedure: Callable[..., Any], **options: Any) -> Workload:
        steps = rng.standard_normal(1000) + 1.5 * (np.arange(1000) // 250 % 2)
        call = _with(procedure, steps, n_resamples=max(99, replicates // 10), **options, **fixed)
        return lambda backend: call(backend).pvalues

    def thresholds(m: int, horizon: int) -> Workload:
        x = rng.standard_normal(m + 1)

        def first_threshold(backend: str) -> Array:
            monitor = Monitor(
                x[:m], horizon, n_resamples=replicates, backend=backend, rng=0, progress=False
            )
            monitor.update(x[m])
            return np.asarray(monitor.path["threshold"])

        return first_threshold

    covariates = np.random.default_rng(1).standard_normal((240, 3))
    copulas = Scenario(100, Copula("clayton", 0.2), Copula("clayton", 0.5))
    return {
        "The paper's test V_mean, 500 rows of 2": test(500, 2, "V_mean"),
        "S_max, 1,000 rows of 2": test(1000, 2, "S_max"),
        "omnibus, 5,000 rows": test(5000, 1, "omnibus"),
        "copula with hat, 200 rows of 2": test(200, 2, "copula", "hat"),
        "spearman with hat, 500 rows of 2": test(500, 2, "spearman", "hat"),
        "kendall with permutations, 100 rows of 2": test(100, 2, "kendall", "permutation"),
        "A batch of series of 100 rows": batch(100),
        "A batch of 240 months with a season": batch(240, season=12),
        "The same with a trend": batch(240, season=12, trend="linear"),
        "A batch of 240 months, by simulation": batch(240, method="simulation"),
        "A warming grid of 240 months, with auto": grid(240),
        "A power study, 100 rows": study(Scenario(100, AR1(0))),
        "A power study of kendall, 100 rows of 2": study(copulas, "kendall"),
        "find_change_points with S_max, 1,000 rows": search(find_change_points, statistic="S_max"),
        "examine, 1,000 rows": search(examine),
        "stationarity, 500 rows": test(500, 1, "stationarity"),
        "A monitor's thresholds, 1,000 and 1,000 rows": thresholds(1000, 1000),
        "A batch of 240 months, given three covariates": batch(240, given=covariates),
    }


def _with(procedure: Callable[..., Any], *data: Any, **options: Any) -> Callable[[str], Any]:
    return lambda backend: procedure(*data, backend=backend, **options)
