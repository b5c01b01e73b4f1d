"""The inner loops of the search of `examine`, which a backend may have kernels for."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from gpu_npcp._arrays import Array


class Segments(NamedTuple):
    """Levels, or with `times` lines, in AR(1) noise that begins anew at each edge."""

    edges: Array
    times: Array | None
    rho: float


class Hinges(NamedTuple):
    """The bends that a line may have at P places, each less its regression on the line."""

    products: Array
    """(P, P)"""
    is_far: Array
    """(P + 1, P): which places are far enough from each other one, and last from the ends."""


class Loops(Protocol):
    """`_examination/loops.py` has them in NumPy. Kernels differ from that only by rounding."""

    def ratios(self, segments: Segments, values: Array) -> Array:
        """Return the (shapes, K, n) `Scan.ratios` of (K, n) values, except at the edges."""

    def redate(
        self, segments: Segments, values: Array, variance: float, penalty: float, min_size: int
    ) -> tuple[Array, ...]:
        """Return what `scan.redate` does for the gains of (n,) values, in units of the variance.

        A step together with a bend pays the penalty.
        """

    def running_means(self, values: Array, memories: Array) -> Array:
        """Return (memories, n): at each row a running mean of the values up to two rows before.

        It keeps that share of itself at each row. Row 1 has the first value, and row 0 a zero.
        """

    def bend_gains(self, hinges: Hinges, with_values: Array, others: list[int]) -> Array:
        """Return the squares that these bends and one more explain, for each place of that one.

        `with_values` has the product of each bend with the values.
        """
