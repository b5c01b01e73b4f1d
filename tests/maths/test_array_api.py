"""The null model gives NumPy's answers on a strict implementation of the array API.

Its arrays are put on a device that NumPy cannot read, so nothing can pass through the host unseen.
"""

import array_api_strict as xp
import numpy as np
import pytest

from gpu_npcp._array_api import power_of_two_below
from gpu_npcp._maths.null_model import anomalies, dates, intervals, persistence, steps
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.ranks import column_midranks
from tests.helpers import normal

N = 45
DEVICE = xp.Device("device1")
ROWS = np.arange(N)
RNG = np.random.default_rng(0)
X = normal(4, N, 2) + 6 * (ROWS[:, None] >= np.array([4, 20, 41, N])[:, None, None])
PEAKS = np.array([15, 20, 30, 22])
TIMES = RNG.random((4, N)).cumsum(axis=1)
MODELS = {
    "plain": NullModel(N),
    "seasons": NullModel(N, ROWS[None] % 4),
    "own seasons and lines": NullModel(N, RNG.integers(3, size=(4, N)), TIMES),
    "one long season": NullModel(N, np.minimum(ROWS // 2, 9)[None], TIMES[:1]),
    "covariates": NullModel(N, ROWS[None] % 3, TIMES[:1], RNG.standard_normal((4, N, 3))),
}


def level_fits(x, model):
    return dates.Dates(x, model).level_fits()


FUNCTIONS = {
    "least squares": lambda x, peaks, model: [model.residuals(x)],
    "robust fit": lambda x, peaks, model: [anomalies.robust_residuals(x, model)],
    "steps": lambda x, peaks, model: [
        steps.Steps.of(x, model).gains,
        steps.without_step(model.residuals(x), peaks, model),
        steps.best_splits(steps.Breaks.of(x, model).profiles()),
    ],
    "persistence": lambda x, peaks, model: [
        persistence.rank_autocorrelations(model.residuals(column_midranks(x)) * N, 5, model),
        persistence.innovations(x, persistence.autocorrelation(model.residuals(x))),
    ],
    "dates": lambda x, peaks, model: [
        dates.Dates(x, model).could_move(peaks),
        dates.Dates(x, model).corrected(peaks, True, 0),
        dates.Dates(x[:, :, :1], model).corrected(peaks, False, 2),
        *dates.Dates(x, model).best_fits(persistent=True),
        *dates.fits_of_two_lines(x, model),
    ],
    "intervals": lambda x, peaks, model: [
        intervals.confidence_set(level_fits(x, model).by_split, 0.9),
        intervals.quantiles(intervals.likelihoods(level_fits(x, model).by_split), 0.9),
    ],
}


def on_device(values):
    return xp.asarray(values, device=DEVICE)


def on_host(values):
    assert values.device == DEVICE
    return np.asarray(values.to_device(xp.Device("CPU_DEVICE")))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("function", FUNCTIONS)
def test_every_part_runs_where_its_data_are(function, model):
    expected = FUNCTIONS[function](X, PEAKS, MODELS[model])
    found = FUNCTIONS[function](on_device(X), on_device(PEAKS), MODELS[model])
    for own, of_numpy in zip(found, expected, strict=True):
        np.testing.assert_allclose(on_host(own), of_numpy, rtol=1e-6, atol=1e-8, equal_nan=False)


def test_the_dates_of_those_samples_do_move():
    assert dates.Dates(X, MODELS["plain"]).corrected(PEAKS, True, 0).tolist() == [4, 20, 41, 22]


def test_ranks_with_ties():
    assert np.array_equal(
        on_host(column_midranks(on_device(X.round()))), column_midranks(X.round())
    )


def test_powers_of_two():
    sizes = np.array([0, 1, 1.5, np.nextafter(1024, 0), 1024, 1e-300, 1e300])
    assert np.array_equal(on_host(power_of_two_below(on_device(sizes))), power_of_two_below(sizes))
