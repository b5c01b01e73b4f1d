"""Tensors against NumPy. `test_placed.py` runs whole batches on them."""

import numpy as np
import pytest

from gpu_npcp._array_api import namespace, power_of_two_below, run_sums, take
from gpu_npcp._arrays import to_host
from gpu_npcp._backends.cuda import ranks, trials
from gpu_npcp._backends.cuda.tensors import Tensor
from gpu_npcp._maths.null_model.segments import sides_of
from gpu_npcp._maths.ranks import column_midranks
from tests.helpers import normal

pytestmark = pytest.mark.usefixtures("gpu")
X = normal(3, 21, 2).round(1)
AWKWARD = np.array([0, -0.0, 1, -np.inf, np.inf, np.nan, 5e-324, 2.5, 3.5, -0.5, 1e308])


def assert_same(function, *arrays):
    with np.errstate(all="ignore"):
        expected = function(np, *arrays)
    tensors = [Tensor.of(each) for each in arrays]
    found = to_host(function(namespace(tensors[0]), *tensors))
    assert found.dtype.kind == expected.dtype.kind
    np.testing.assert_array_equal(found, expected, strict=False)
    assert found.shape == expected.shape


def test_the_trial_passes():
    assert trials.of_tensors().error() <= trials.of_tensors().tolerance


@pytest.mark.parametrize("n", [1, 7, 8, 9, 127, 128, 129, 136, 257, 1000, 4099, 20_000])
def test_sums_have_the_very_bits_of_the_host(n):
    x = normal(2, n, 1) * 1e3 ** normal(2, n, 1)
    assert_same(lambda xp, x: xp.sum(x, axis=1), x)
    assert_same(lambda xp, x: xp.sum(x, axis=1), np.tile(x, 2))
    assert_same(lambda _, x: run_sums(x, np.unique([0, n // 3, n - 1])), x)
    assert_same(lambda _, x: run_sums(x, np.array([0])), x)
    assert_same(lambda xp, x: xp.cumulative_sum(x, axis=1), x)


FUNCTIONS = {
    "views": lambda xp, x: x[::-1, None, 19:2:-3, ...][1:, ..., -1].mT,
    "nothing": lambda xp, x: xp.concat([x[:, :0], x[:, 5:5] * 2], axis=1),
    "reshape": lambda xp, x: xp.reshape(x.mT, (-1, 7)) + xp.reshape(x[1:], (-1,))[:7],
    "stack": lambda xp, x: xp.stack([x > 0, x < 0], axis=-1),
    "permute": lambda xp, x: xp.permute_dims(x, (2, 0, 1)),
    "roll": lambda xp, x: xp.roll(x, -1, axis=1),
    "take": lambda xp, x: take(x.mT, np.array([20, 0, 0]), axis=2),
    "take along": lambda xp, x: xp.take_along_axis(x, xp.argmax(x, axis=1, keepdims=True), axis=1),
    "first of equals": lambda xp, x: xp.argmax(xp.round(x), axis=1),
    "one to choose from": lambda xp, x: xp.argmax(x[:, :1], axis=1),
    "integers": lambda xp, x: (xp.count_nonzero(x, axis=1) * 7 - 1) // 4,
    "flags": lambda xp, x: xp.all(x > -2, axis=(1, 2)),
    "mean": lambda xp, x: xp.mean(xp.round(x), axis=(1, 2)),
    "host operands": lambda xp, x: X[0] - 1 / x * np.float64(2) + (X[:, :1] >= x),
    "ranks": lambda xp, x: column_midranks(x),
    "sort": lambda xp, x: xp.sort(x, axis=1),
}


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("short", [0, 1024])
def test_functions(name, short, monkeypatch):
    monkeypatch.setattr(ranks, "SHORT_ROWS", short)
    assert_same(FUNCTIONS[name], X)


@pytest.mark.parametrize(
    "function",
    [
        *(lambda xp, a, b, name=name: getattr(xp, name)(a, b) for name in ("maximum", "minimum")),
        lambda xp, a, b: xp.stack([a < b, a <= b, a == b, a != b, a > b, a >= b]),
        lambda xp, a, b: xp.round(a) + xp.floor(b),
        lambda xp, a, b: xp.where(a > 0, a / b, -b),
        lambda xp, a, b: xp.max(a + b, axis=1),
        lambda xp, a, b: xp.argmax(a * b, axis=0),
    ],
)
def test_values_that_are_no_ordinary_numbers(function):
    assert_same(function, AWKWARD[:, None], AWKWARD)


def test_powers_of_two():
    sizes = np.array([0, 5e-324, 1e-310, 1, 1.5, np.nextafter(1024, 0), 1024, 1e308])
    assert_same(lambda _, x: power_of_two_below(x), sizes)


def test_a_sort_puts_nan_last_and_a_wild_place_reads_no_foreign_memory():
    values = Tensor.of(AWKWARD)
    xp = namespace(values)
    assert np.array_equal(to_host(xp.sort(values)), np.sort(np.fmin(AWKWARD, np.inf)))
    assert to_host(xp.take(values, np.array([-5, 99]), axis=0)).tolist() == [0, 1e308]


def test_a_tensor_does_not_turn_into_an_array_unseen():
    with pytest.raises(TypeError, match="to_host"):
        np.asarray(Tensor.of(X))


def test_sides_are_groups():
    x, splits = normal(5, 30, 2), np.array([1, 2, 9, 10, 29])
    times = np.repeat(np.arange(15.0), 2)[None] ** 1.5
    ours, theirs = sides_of(Tensor.of(splits), 30), sides_of(splits, 30)
    for method in (
        lambda sides, x: sides.centred(x),
        lambda sides, x: sides.median_slopes(x, times, by_group=True),
        lambda sides, _: sides.sizes * 100 + sides.numbers,
    ):
        np.testing.assert_allclose(
            to_host(method(ours, Tensor.of(x))), method(theirs, x), atol=1e-14
        )
