"""The banded fits and the scans, against plain least squares."""

import numpy as np
import pytest

import gpu_npcp as npcp
from gpu_npcp._backends import numpy_evidence
from gpu_npcp._backends.numba_cpu import NumbaBackend, evidence
from gpu_npcp._examination.fits import Shape, fit
from gpu_npcp._examination.noise import fit_noise
from gpu_npcp._examination.outliers import cleaned, tamed
from gpu_npcp._examination.scan import Scan
from gpu_npcp._maths.evidence import KindOfSeries, Permuting
from tests.helpers import normal

ROWS, EDGES = np.arange(30), np.array([0, 9, 20, 30])
TIMES, VALUES = np.sort(np.random.default_rng(0).random(30)), normal(30)
each_rho = pytest.mark.parametrize("rho", [0, -0.5, 0.7, 0.995])


def least_squares(columns, values, rho):
    """Return the fit and the squares that are left, from the covariance matrix of AR(1) noise."""
    design, k = np.array(columns, float).T, np.arange(len(values))
    weights = np.linalg.inv(rho ** abs(k[:, None] - k) / (1 - rho**2))
    fitted = design @ np.linalg.solve(design.T @ weights @ design, design.T @ weights @ values)
    return fitted, (values - fitted) @ weights @ (values - fitted)


def step(k):
    return k <= ROWS


def bend(k):
    return (TIMES - TIMES[k - 1]) * step(k)


@each_rho
@pytest.mark.parametrize(
    ("shape", "columns"),
    [
        (Shape(EDGES), [step(9), step(20)]),
        (Shape(EDGES, 1), [step(9), step(20), TIMES]),
        (Shape(EDGES, 3), [step(9), step(20), TIMES, TIMES**2, TIMES**3]),
        (Shape(EDGES, 0, np.array([True, False])), [TIMES, bend(9), step(20), bend(20)]),
    ],
    ids=["levels", "one slope", "a curve", "lines"],
)
def test_fits(shape, columns, rho):
    expected, _ = least_squares([step(0), *columns], VALUES, rho)
    np.testing.assert_allclose(fit(VALUES, TIMES, shape, rho)[0], expected, atol=1e-7)
    assert shape.parameters == 1 + len(columns)


@each_rho
@pytest.mark.parametrize("lines", [False, True])
@pytest.mark.parametrize(("start", "split", "stop"), [(0, 3, 9), (9, 14, 20), (20, 27, 30)])
def test_a_scan_gives_what_each_break_explains(rho, lines, start, split, stop):
    def left(*more):
        columns = [each[start:stop] for each in (step(0), *[TIMES] * lines, *more)]
        return least_squares(columns, VALUES[start:stop], rho)[1]

    shapes = [[step(split)], [bend(split)], [step(split), bend(split)]][: 1 + 2 * lines]
    gains = Scan(EDGES, TIMES if lines else None, rho).gains(VALUES)
    expected = [left() - left(*each) for each in shapes]
    assert [each[split] for each in gains] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("times", [None, TIMES], ids=["levels", "lines"])
@pytest.mark.parametrize("backend", [numpy_evidence, evidence], ids=["numpy", "numba"])
def test_replicates_are_scanned_as_the_record_is(times, backend):
    whole, values = np.array([0, 30]), VALUES - VALUES.mean()
    if times is not None:
        values = VALUES - least_squares([step(0), TIMES], VALUES, 0)[0]
    scan = Scan(whole, times, 0)
    innovations = (values / np.linalg.norm(values)).astype(np.float32)[None]
    expected = np.array(scan.ratios(VALUES))
    for shape, row in np.ndindex(len(expected), 21):
        handicaps = np.where(np.arange(len(expected)) == shape, 0, 1000)
        noises = scan.noises(np.array([0]), innovations, handicaps, np.full(30, row + 5))
        plan = Permuting([noises], [KindOfSeries([0], 1, 0)])
        found = backend.evidence_peaks(plan, np.arange(30)[:, None])
        assert found == pytest.approx([expected[shape, row + 5]], abs=1e-3)


@pytest.mark.filterwarnings("ignore::gpu_npcp.DataWarning")
def test_the_kernel_pools_the_series_of_a_real_record_as_numpy_does(monkeypatch):
    """The record has lines, persistence, gaps and several kinds of series."""
    x = np.random.default_rng(0).standard_normal((200, 4))
    x[:, 0] += np.arange(200) / 30
    x[1:, 1] += 0.8 * x[:-1, 1]
    x[50:90, 2] = np.nan
    compared = []

    def both(_, plan, orders):
        expected = numpy_evidence.evidence_peaks(plan, orders)
        np.testing.assert_allclose(evidence.evidence_peaks(plan, orders), expected, atol=2e-3)
        compared.extend((len(each.basis), each.innovations.shape[1]) for each in plan.noises)
        return expected

    monkeypatch.setattr(NumbaBackend, "evidence_peaks", both)
    npcp.examine(x, rng=0, backend="numba", n_resamples=45)
    assert {(0, 200), (2, 200), (0, 160)} <= set(compared)


@pytest.mark.parametrize("coefficients", [(), (0.6,), (-0.6,), (1.5, -0.6)])
def test_the_noise_gives_back_its_innovations(coefficients):
    x = (errors := normal(2000)).copy()
    for i in range(2, len(x)):
        x[i] += np.dot(coefficients, x[[i - 1, i - 2]][: len(coefficients)])
    noise = fit_noise(x, persistent=True)
    assert np.corrcoef(noise.innovations[2:], errors[2:])[0, 1] > 0.995
    assert noise.persistence == pytest.approx(sum(coefficients), abs=0.05)


def test_cleaning_keeps_a_steep_curve_and_three_rows_but_not_two():
    x = np.exp(np.arange(60) / 15) + normal(60) / 100
    x[20:23] += 30
    np.testing.assert_array_equal(cleaned(x)[23:], x[23:])
    assert cleaned(x)[20:23].min() > 30
    x[40:42] += 300
    assert cleaned(x).max() < 60


def test_rare_events_are_no_outliers():
    x = (np.arange(200) % 17 == 5) * 1.0
    np.testing.assert_array_equal(tamed(x)[0], x)
