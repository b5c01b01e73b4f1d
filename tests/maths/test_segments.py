"""The closed forms of the search by windows, against plain least squares."""

import numpy as np
import pytest

from gpu_npcp._maths.segments.noise import Noise
from gpu_npcp._maths.segments.robust import cleaned
from gpu_npcp._maths.segments.stretch import Stretch
from tests.helpers import normal

N = 40
ROWS = np.arange(N)
TIMES = np.cumsum(1 + ROWS % 3.0)


def squares(y, columns, rho=0.0):
    whiten = np.eye(N) - rho * np.eye(N, k=-1)
    whiten[0, 0] = np.sqrt(1 - rho**2)
    design, y = whiten @ np.column_stack(columns), whiten @ y
    return np.sum((y - design @ np.linalg.lstsq(design, y)[0]) ** 2)


@pytest.mark.parametrize("rho", [None, 0.6, 0.99])
def test_shares_are_those_of_generalised_least_squares(rho):
    y, base = normal(N), [np.ones(N), TIMES]
    shares = Stretch(N, TIMES, 3, rho and np.array([rho])).shares(y[:, None])
    for k in (3, 17, N - 3):
        step, bend = k <= ROWS, np.maximum(TIMES - TIMES[k - 1], 0)
        for found, more in zip(shares, ([step], [bend], [step, bend]), strict=False):
            left = squares(y, base + more, rho or 0) / squares(y, base, rho or 0)
            assert found[k - 1, 0] == pytest.approx(1 - left, abs=1e-7)


@pytest.mark.parametrize("times", [None, TIMES], ids=["level", "line"])
def test_gains_are_what_each_shape_explains(times):
    y, base = normal(N) - normal(N).mean(), [np.ones(N)] + [times] * (times is not None)
    stretch = Stretch(N, times, 4)
    gains = stretch.gains(y[:, None, None])[:, 0]
    bends = len(gains) - (N - 7) * (times is not None)
    for shape, gain in enumerate(gains):
        splits, price = stretch.splits_of(shape), 0
        column = splits[0] <= ROWS
        if len(splits) == 2:
            column, price = column & (splits[1] > ROWS), 3 + 2 * np.log(N / np.ptp(splits))
        if shape >= bends:
            column = np.maximum(TIMES - TIMES[splits[0] - 1], 0)
        assert gain + price == pytest.approx(
            squares(y, base) - squares(y, [*base, column]), abs=1e-4
        )


@pytest.mark.parametrize("phi", [(0, 0), (0.7, 0), (1.5, -0.7)])
def test_the_noise_is_recovered(phi):
    x = normal(5000, seed=1)
    for i in range(2, len(x)):
        x[i] += phi[0] * x[i - 1] + phi[1] * x[i - 2]
    assert Noise.fit(x[:, None], True).coefficients[:, 0] == pytest.approx([*phi, 0], abs=0.04)


def test_cleaning_takes_outliers_and_leaves_steps_and_steep_ends():
    x = (1.2**ROWS + 500.0 * (ROWS >= 20))[:, None]
    assert (cleaned(x) == x).all()
    spiked = normal(N, 1) + 99 * np.isin(ROWS, [0, 15, 16, N - 1])[:, None]
    assert np.abs(cleaned(spiked)).max() < 9
