"""When each change came, on the rows as given, and how sure that is."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._examination import tuning
from gpu_npcp._examination.columns import Column
from gpu_npcp._examination.outline import Outline
from gpu_npcp._examination.pooled import corrected_rho
from gpu_npcp._examination.scan import Scan, allowed
from gpu_npcp._examination.signals import Signal
from gpu_npcp._examination.significance import Account
from gpu_npcp._maths.effects import DEPENDENCE, SPREAD
from gpu_npcp._maths.evidence import FLOOR
from gpu_npcp._maths.null_model.intervals import likelihoods, quantiles
from gpu_npcp._maths.pvalues import INTERVAL_LEVEL


def _is_of_sizes(series: Signal) -> bool:
    """Whether it holds the square roots of absolute values."""
    return series.kind in (SPREAD, DEPENDENCE) and not series.is_radius


def _of_law(chances: Array) -> Array:
    """Return the interval's ends, and between them the median, which errs less than the peak."""
    return np.asarray(quantiles(chances[None], INTERVAL_LEVEL)[0])


def _quantiles(profile: Array) -> Array:
    return _of_law(likelihoods(profile[None])[0])


def _on_rows(series: Signal, outline: Outline, rows: Array) -> Array:
    """Return the evidence of one series for a change before each of `rows`."""
    part = slice(*series.rows.searchsorted([rows[0], rows[-1] + 1]))
    values = series.tamed[0][part]
    n = len(values)
    if n < 4:
        return np.zeros(len(rows))
    if _is_of_sizes(series) and not outline.shape.tilts:  # the likelihood of two variances
        sums = (values**4 + np.mean(values**4) / 100 + 1e-300).cumsum()
        k = np.arange(1, n)
        sides = k * np.log(sums[:-1] / k) + (n - k) * np.log((sums[-1] - sums[:-1]) / (n - k))
        ratios = np.append(0, n * np.log(sums[-1] / n) - sides)
    else:
        times = series.times[part] if outline.shape.tilts else None
        rho = outline.noise.rho
        scan = Scan(np.array([0, n]), times, rho * (rho > tuning.WANDERS))
        ratios = np.max(scan.ratios(values), axis=0)
    return np.append(ratios, 0)[series.rows[part].searchsorted(rows)]


def _slack(column: Column) -> int:
    """Return the rows by which an interval is widened on each side.

    The cycle of rainfall or counts grows with their level. Fitted as a fixed cycle, it can pull a
    date as much as half a cycle away.
    """
    periods = [each.cycle.period or 0 for each in column.seasons.used if column.ties]
    return max(periods, default=0) // 2


def _with_bends_together(account: Account, dates: Array, rows: Array) -> Array:
    """Date again the bends of a line, which tell more together than each does alone.

    An interval is only ever widened by this.
    """
    leaders = [each.parts[0][0] for each in account.breaks]
    for member in set(leaders):
        series = account.pool.series[member]
        outline = account.outlines[member]
        own = np.flatnonzero(account.shares[:, member])
        if not (outline.shape.only_bends and account.pool.outlines[member].shape.only_bends):
            continue
        lines = series.outliner.bent_lines
        rho = corrected_rho(series, outline, outline.noise.persistence)
        variance = outline.noise.innovations.var() / (1 - rho) ** 2 + FLOOR
        moved = dates.copy()
        for at, chances in zip(own, lines.chances(outline.shape.edges, variance), strict=True):
            if leaders[at] == member:
                low, _, high = lines.rows[_of_law(chances)]
                mean = round(chances @ lines.rows)
                low, date, high = rows.searchsorted(
                    series.rows[[min(low, mean), mean, max(high, mean)]]
                )
                moved[at] = min(low, dates[at, 0]), date, max(high, dates[at, 2])
        if (np.diff([0, *moved[:, 1], len(rows)]) >= account.pool.min_size).all():
            dates = moved
    return dates


def date_breaks(account: Account, columns: Sequence[Column], rows: Array, min_size: int) -> Array:
    """Return (breaks, 3) splits of the `rows` used: each date, between the ends of its interval.

    After a search of blocks, the rows' evidence is scaled to that of the blocks, and only counts
    within a block of their interval.
    """
    found = []
    start = 0
    series = account.pool.series
    slack = {each.series.columns: _slack(each) for each in columns}
    stops = rows.searchsorted([*(each.row for each in account.breaks), rows[-1] + 1])[1:]
    for each, stop in zip(account.breaks, stops, strict=True):
        own = rows[start:stop]
        leader = series[each.parts[0][0]]
        inside = allowed(np.array([0, len(own)]), min_size)
        profile = each.profile[(each.rows.searchsorted(own, "right") - 1).clip(0)]
        is_rough = leader.fine or _is_of_sizes(leader) or leader.steps is not None
        if is_rough and not account.of_regimes:
            parts = ((series[j].fine or series[j], account.outlines[j]) for j in each.parts[0])
            profile = np.sum([_on_rows(*part, own) for part in parts], axis=0)
            profile *= min(1, each.profile.max() / max(profile.max(), 1e-300))
        if leader.fine:
            low, _, high = leader.rows.searchsorted(each.rows[_quantiles(each.profile)])
            first, last = leader.rows.take([low - 1, high + 1], mode="clip")
            inside &= (own > first) & (own < last)
        if np.isfinite(profile[inside]).any():
            found.append(start + _quantiles(np.where(inside, profile, -np.inf)))
        else:
            found.append(np.full(3, max(start + 1, rows.searchsorted(each.row))))
        if leader.fine:
            ends = found[-1] + slack.get(leader.columns, 0) * np.array([-1, 0, 1])
            found[-1] = ends.clip(1, len(rows) - 1)
        start = found[-1][1]
    return _with_bends_together(account, np.array(found, np.intp).reshape(-1, 3), rows)
