"""Draws a block of samples, in pieces if it is large, to the same values either way.

A law takes its random numbers in steps, each for all the samples of the block, from one generator.
To draw only some samples, each step gets a copy of the generator as that step would find it.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gpu_npcp._arrays import Array

Step = Callable[[np.random.Generator, int], Array]
"""Draws for so many samples."""


@dataclass(frozen=True)
class Recipe:
    steps: Sequence[Step]
    finish: Callable[..., Array]
    """From what the steps drew to (samples, rows, d) values."""
    is_divisible: Callable[[], bool] = lambda: True
    """Whether each step draws the same in two calls as in one."""

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self.finish(*(step(rng, count) for step in self.steps))

    def draw_pieces(
        self, rng: np.random.Generator, count: int, wanted: int, at_once: int
    ) -> Iterator[Array]:
        """Yield the first `wanted` of `draw(rng, count)`, holding `at_once` samples if it can."""
        if at_once >= count or not self.is_divisible():
            yield self.draw(rng, count)[:wanted]
            return
        starts = []
        for step in self.steps[:-1]:
            starts.append(copy.deepcopy(rng))
            for done in range(0, count, at_once):
                step(rng, min(at_once, count - done))
        for done in range(0, wanted, at_once):
            pairs = zip(self.steps, [*starts, rng], strict=True)
            yield self.finish(*(step(own, min(at_once, wanted - done)) for step, own in pairs))


def of_rows(sampler: Step, size: int) -> Recipe:
    """Return the recipe of a sampler of independent rows whose workings we do not know."""

    def is_divisible() -> bool:
        whole = np.random.default_rng(0)
        parted = np.random.default_rng(0)
        rows = 4096
        halves = np.concatenate([sampler(parted, rows), sampler(parted, rows)])
        return np.allclose(sampler(whole, 2 * rows), halves, rtol=1e-12, atol=1e-12)

    def step(rng: np.random.Generator, count: int) -> Array:
        return sampler(rng, count * size).reshape(count, size, -1)

    return Recipe([step], lambda values: values, is_divisible)


def joined(first: Recipe, second: Recipe, join: Callable[[Array, Array], Array]) -> Recipe:
    """Return the recipe that draws both, and makes one thing of them."""

    def finish(*drawn: Array) -> Array:
        split = len(first.steps)
        return join(first.finish(*drawn[:split]), second.finish(*drawn[split:]))

    steps = [*first.steps, *second.steps]
    return Recipe(steps, finish, lambda: first.is_divisible() and second.is_divisible())


def one_after_another(before: Recipe, after: Recipe) -> Recipe:
    def join(first: Array, second: Array) -> Array:
        if first.shape[2] != second.shape[2]:
            raise ValueError(
                "before and after must have as many columns as each other; "
                f"got {first.shape[2]} and {second.shape[2]}"
            )
        return np.concatenate([first, second], axis=1)

    return joined(before, after, join)
