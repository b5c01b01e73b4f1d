"""Levels, lines and curves through (n, K) values. Edges are the ends of segments, from 0 to n."""

from __future__ import annotations

import functools

import numpy as np

from gpu_npcp._arrays import Array


def segment_fits(
    values: Array, times: Array | None, edges: list[int], parallel: bool = False
) -> tuple[Array, Array]:
    """Return each segment's mean or least-squares line at each row, and its slope there."""
    sizes = np.diff(edges)

    def means(series: Array) -> Array:
        return (np.add.reduceat(series, edges[:-1]) / sizes[:, None]).repeat(sizes, axis=0)

    levels = means(values)
    if times is None:
        return levels, np.zeros((1, 1))
    ramps = times[:, None] - means(times[:, None])
    pool = functools.partial(np.sum, axis=0, keepdims=True) if parallel else means
    slopes = pool(ramps * (values - levels)) / np.maximum(pool(ramps * ramps), 1e-300)
    return levels + slopes * ramps, slopes


def joined_lines(values: Array, times: Array, edges: list[int]) -> Array:
    """Return the lines that join the record's own values at the edges, as suits a random walk."""
    rows = np.maximum(np.array(edges) - 1, 0)
    fits = np.column_stack([np.interp(times, times[rows], each[rows]) for each in values.T])
    return fits + (values - fits).mean(axis=0)


def cubic(values: Array, times: Array) -> Array:
    powers = np.vander(2 * (times - times[0]) / max(times[-1] - times[0], 1e-300) - 1, 4)
    return powers @ np.linalg.lstsq(powers.T @ powers, powers.T @ values)[0]
