"""Whether a record has a cycle."""

from __future__ import annotations

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.features.base import standardised
from gpu_npcp._maths.null_model.anomalies import robust_residuals
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.null_model.persistence import innovations, positive_autocorrelation
from gpu_npcp._maths.ranks import column_midranks

_HARMONICS = 6
_NEIGHBOURS = 8
_MOST_BINS = 24
_EMPTY_SLOTS = 0.1
"""With more than this share of a record's slots empty, the test of a cycle allows for them."""


def whitened(samples: Array, times: Array) -> Array:
    """Return (B, n, 2 d) ranks of the level and the spread, rid of trend, steps and persistence."""
    residuals = standardised(robust_residuals(samples, NullModel(samples.shape[1], times=times)))
    ranks = column_midranks(innovations(residuals, positive_autocorrelation(residuals)))
    return standardised(np.concatenate([ranks, np.abs(ranks)], axis=2))


def cycle_pvalues(series: Array, slots: Array, bins: int) -> Array:
    """Return (B,) p-values for a cycle in `whitened` series whose rows fall in (B, n) slots.

    A cycle has so many bins. The power at each of its harmonics is compared with that at the
    frequencies beside it, which any kind of persistence raises alike.
    """
    slots = _without_empty_cycles(slots, bins)
    found = np.ones(len(series))
    spans = slots.max(axis=1) + 1
    counts = np.where(spans >= 2 * bins, -(-spans // bins), 0)
    for cycles in np.unique(counts[counts > 0]).tolist():
        these = counts == cycles
        found[these] = _test(series[these], slots[these], bins, cycles)
    return found


def _without_empty_cycles(slots: Array, bins: int) -> Array:
    """Count from the first slot, and shorten each gap by whole cycles, which keeps the seasons."""
    steps = np.diff(slots, prepend=slots[:, :1])
    return np.where(steps > bins, (steps - 1) % bins + 1, steps).cumsum(axis=1)


def _test(series: Array, slots: Array, bins: int, cycles: int) -> Array:
    batch, _, count = series.shape
    places = (slots + bins * cycles * np.arange(batch)[:, None]).ravel()
    size = bins * cycles
    rows, *sums = (
        np.bincount(places, each, batch * size).reshape(batch, cycles, bins)
        for each in (None, *series.reshape(-1, count).T)
    )
    table = np.array(sums)
    # With the cycle left in, gaps and a partial year would smear it over its neighbours.
    rest = table - rows * (table.sum(axis=2) / np.maximum(rows.sum(axis=1), 1))[:, :, None]
    whole, background = (
        np.abs(np.fft.rfft(each.reshape(count, batch, size))) ** 2 for each in (table, rest)
    )
    harmonics = cycles * np.arange(1, min(_HARMONICS, bins // 2) + 1)
    beside = harmonics[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
    usable = (beside > 0) & (2 * beside < size) & (beside % cycles > 0)
    beside_power = (background[..., beside * usable] * usable).sum(axis=-1)
    power = whole[..., harmonics] / (1 + (2 * harmonics == size))  # the last has no sine
    terms = np.tile(usable.sum(axis=1) * 1.0, (batch, 1))
    scales = np.ones((batch, len(harmonics)))
    filled = np.count_nonzero(rows, axis=(1, 2)) / (slots.max(axis=1) + 1)
    for sample in np.flatnonzero(filled < 1 - _EMPTY_SLOTS):
        terms[sample], scales[sample] = _through_gaps(rows[sample], beside, usable)
    pvalues = (1 + scales * power / (beside_power + 1e-9)) ** -terms
    return pvalues.min(axis=(0, 2)) * (count * len(harmonics))


def _through_gaps(rows: Array, beside: Array, usable: Array) -> tuple[Array, Array]:
    """Return how many independent terms each harmonic's background is worth, and their size.

    `rows` holds the (cycles, bins) counts. Gaps correlate the frequencies, and make the seasons'
    means take more of their power. This is Satterthwaite's approximation, for white noise.
    """
    cycles, bins = rows.shape
    signed = np.hstack([beside, -beside])
    window = np.fft.fft(rows.ravel())
    of_bins = np.fft.fft(rows, axis=0)
    means = of_bins[signed % cycles] / np.sqrt(np.maximum(rows.sum(axis=0), 1))
    means *= np.exp(-2j * np.pi * signed[..., None] * np.arange(bins) / rows.size)
    covariances = window[(signed[..., None] - signed[:, None]) % rows.size]
    covariances -= means @ means.conj().swapaxes(1, 2)
    counted = np.tile(usable, 2)
    covariances *= counted[..., None] * counted[:, None] / rows.sum()
    total = np.trace(covariances, axis1=1, axis2=2).real / 2
    squares = (np.abs(covariances) ** 2).sum(axis=(1, 2)) / 2
    terms = np.where(total > 1e-9, total**2 / np.maximum(squares, 1e-18), 0)
    return terms, np.maximum(total, 0) / np.maximum(terms, 1e-9)


def slots_of(ticks: Array, period: int) -> tuple[Array, int]:
    """Return the arguments of `cycle_pvalues` for a period in ticks."""
    bins = period if period <= _MOST_BINS else _MOST_BINS // 2
    return ticks * bins // period, bins


def find_periods(series: Array, ticks: Array, level: float) -> Array:
    """Return the (B,) period, in (B, n) ticks, of a clear cycle in `whitened` series; or zero."""
    batch, n, count = series.shape
    ticks = ticks - ticks[:, :1]
    periods = np.zeros(batch, np.int64)
    sizes = 4 << np.frexp(ticks[:, -1])[1]
    for size in np.unique(sizes).tolist():
        these = np.flatnonzero(sizes == size)
        grid = np.zeros((len(these), count // 2, size))
        grid[np.arange(len(these))[:, None], :, ticks[these]] = series[these, :, : count // 2]
        power = np.abs(np.fft.rfft(grid)).max(axis=1) ** 2 / n
        power *= np.arange(power.shape[1]) * (ticks[these, -1:] + 1) >= 2 * size
        for sample, own in zip(these, power, strict=True):
            if own.max() > np.log(n) + 1:  # about the highest peak of noise
                period = _likeliest(series[sample], ticks[sample], size / own.argmax())
                (pvalue,) = cycle_pvalues(
                    series[sample, None], *slots_of(ticks[sample, None], period)
                )
                periods[sample] = period if pvalue * n / 4 < level else 0
    return periods


def _likeliest(series: Array, ticks: Array, peak: float) -> int:
    """The highest peak may be a harmonic, so try the whole periods near its multiples."""
    n = len(series)
    levels = series[:, : series.shape[1] // 2]
    around = 1 / peak + np.linspace(-0.25, 0.25, 21) / (ticks[-1] + 1)  # between those of the grid
    wave = np.exp(2j * np.pi * around[0] * ticks)
    to_the_next = np.exp(2j * np.pi * (around[1] - around[0]) * ticks)
    powers = []
    for _ in around:
        powers.append(np.abs(wave @ levels).max())
        wave *= to_the_next
    multiples = np.arange(1, _HARMONICS + 1) / min(around[np.argmax(powers)], 0.5)
    candidates = np.unique([np.floor(multiples), np.ceil(multiples)]).astype(int).tolist()

    def cost(period: int) -> float:
        slots, bins = slots_of(ticks, period)
        codes = slots % bins
        sizes = np.maximum(np.bincount(codes), 1)
        explained = np.array([(np.bincount(codes, each) ** 2 / sizes).sum() for each in series.T])
        return n * np.log(max(1 - explained.max() / n, 1e-6)) + 0.7 * bins * np.log(n)

    return min((each for each in candidates if 2 * each <= ticks[-1] + 1), key=cost, default=2)
