"""The grid to which a column was rounded, if any."""

from typing import Literal

import numpy as np

from mixcore.data.observations import Observations, Record
from mixcore.data.ratios import ratio_step
from mixcore.spec.base import Floats

# Float32, or a difference of rounded numbers, leaves noise of about this share of their size.
_NOISE = 3e-7
# Among thousands of continuous values, up to this share lie that close to the next by chance.
_CHANCE_TIES = 0.01
# Converted units that were rounded again lie this share of a step off their grid, at most.
_TOLERANCE, _STRICT_TOLERANCE = 0.1, 1e-3
# Fewer distinct values than this would meet a loose grid by chance.
_LEAST_FOR_LOOSE = 8
# The share that must lie on the grid. The rest may be codes, or means of fewer answers than usual.
_SHARE_ON_GRID = 0.9
_GAP_QUANTILES = (0.5, 0.25, 0.1, 0.02, 0.0)
_NEARBY = 6
_MOST_ROWS = 20_000


def find_steps(values: Floats, counts: Floats) -> Floats:
    """Each column's step, or 0 for none, from distinct rows in order and their counts.

    Ratios of small whole numbers lie on no grid, but are as coarse as one, whose step they get.
    """
    if values.shape[1] == 1 and counts.max() == 1:
        return np.zeros(1)
    values, counts = some_rows(values, counts)
    return np.array([max(_both_steps(*tally(column, counts))) for column in values.T])


def are_ratios(column: Floats, counts: Floats) -> bool:
    return _both_steps(*tally(column, counts))[1] > 0


def _both_steps(values: Floats, counts: Floats) -> tuple[float, float]:
    step = _find_step(values, counts)
    return step, ratio_step(values, counts, step)


def grid_steps(observations: Observations) -> Floats:
    """Each column's step, or 0 for none, judged from the values that were measured exactly.

    Values with an error are left out, since an error already allows for rounding.
    """
    records, counts = observations.distinct_records
    record = Record.of(records, len(observations.columns))
    exact = (
        records if observations.detail is None else np.where(record.hidden, np.nan, record.values)
    )
    return find_steps(exact, counts)


def grid_origins(observations: Observations) -> Floats:
    """A value in each column that is likely to lie on its grid: a common one."""
    columns, counts = some_rows(*observations.distinct_measured)
    tallies = (tally(column, counts) for column in columns.T)
    return np.array([values[ties.argmax()] if len(ties) else 0.0 for values, ties in tallies])


def some_rows(values: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """A subsample of the rows, with their counts, large enough to show grids and point masses.

    Each of several columns must be sorted anew, which is slow. A single column is returned whole.
    """
    if values.shape[1] == 1 or len(values) <= _MOST_ROWS:
        return values, counts
    rows = np.random.default_rng(0).choice(len(values), _MOST_ROWS, replace=False)
    return values[rows], counts[rows]


def tally(column: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """A column's distinct values in order, and their counts. NaN is no value."""
    # A longer column is a table's only one and is in order already, which suits the stable sort.
    kind: Literal["stable"] | None = "stable" if len(column) > _MOST_ROWS else None
    order = np.argsort(column, kind=kind)[: np.count_nonzero(column == column)]
    starts = np.flatnonzero(np.diff(column[order], prepend=-np.inf) > 0)
    return column[order[starts]], np.add.reduceat(counts[order], starts) if len(order) else counts[
        :0
    ]


def _find_step(values: Floats, counts: Floats) -> float:
    """One column's step, or 0 for none. Without ties a grid is too fine to affect a fit."""
    gaps = np.diff(values)
    noise = _NOISE * np.abs(values).max(initial=0)
    if not len(gaps) or (counts.max() == 1 and np.mean(gaps <= noise) < _CHANCE_TIES):
        return 0.0
    # Large numbers, such as times, can truly differ in their eighth digit. Noise is far finer than
    # the gaps between the values that it blurs.
    noise = min(noise, 1e-3 * np.quantile(gaps, 0.9))
    starts = np.flatnonzero(np.r_[True, gaps > noise])
    values, counts = values[starts], np.add.reduceat(counts, starts)
    if counts.max() == 1 or len(values) == 1:
        return 0.0
    # A point mass may lie off the grid, so its count is capped at that of the values near it.
    padded, size = np.pad(counts, _NEARBY), len(counts)
    nearby = [padded[at : at + size] for at in range(2 * _NEARBY + 1) if at != _NEARBY]
    counts = np.minimum(counts, np.max(nearby, axis=0))
    origin = values[counts.argmax()]
    common = values[counts >= counts.max() / 10]
    guesses = [
        np.quantile(np.diff(part), _GAP_QUANTILES, method="lower") for part in (common, values)
    ]
    for guess in np.unique(guesses)[::-1]:
        if step := _fitted_step(values - origin, counts, guess):
            return _tidied(step, values)
    return 0.0


def _fitted_step(offsets: Floats, counts: Floats, step: float) -> float:
    """Refine a guess on ever more distant values. Return 0 unless nearly all lie on its grid."""
    start, reach, farthest = 0.0, 2.0, min(np.abs(offsets).max() / step, 1e12)
    while True:
        places = (offsets - start) / step
        near = np.abs(places - places.round()) < 2 * _TOLERANCE
        within = np.abs(places) < reach + 0.5
        if within.sum() > 100 and counts @ (near & within) < 0.5 * (counts @ within):
            return 0.0
        marks, found = places[near & within].round(), offsets[near & within]
        if len(marks) and np.ptp(marks):
            shares = counts[near & within] / counts[near & within].sum()
            centred = marks - shares @ marks
            step = (shares * centred) @ found / ((shares * centred) @ centred)
            start = shares @ (found - step * marks)
        if reach >= farthest:
            break
        reach *= 3
    places = (offsets - start) / step
    tolerance = _TOLERANCE if len(offsets) >= _LEAST_FOR_LOOSE else _STRICT_TOLERANCE
    on_grid = np.abs(places - places.round()) <= tolerance
    if not on_grid.any():
        return 0.0
    # Tight clusters that happen to be evenly spaced have many values at each mark; a true grid has
    # one.
    firsts = np.flatnonzero(np.r_[True, np.diff(places[on_grid].round()) > 0])
    held = np.maximum.reduceat(counts[on_grid], firsts).sum()
    return float(step) if held >= _SHARE_ON_GRID * counts.sum() else 0.0


def _tidied(step: float, values: Floats) -> float:
    """The shortest decimal that the values cannot tell from the step."""
    doubt = min(1e-4 * step, 0.01 * step * step / np.ptp(values))
    shortened = (float(f"{step:.{digits}g}") for digits in range(1, 18))
    return next(short for short in shortened if abs(short - step) <= doubt)
