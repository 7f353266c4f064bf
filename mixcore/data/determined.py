"""Columns that others determine: a copy, a total, or the last of some shares.

Beside its sources, such a column puts the rows on a plane, and a normal component's density there
is as high as the rounding allows. The fit would then follow the rounding and not the groups.
"""

from collections.abc import Mapping

import numpy as np

from mixcore.data.kinds import BY_CHANCE
from mixcore.spec.base import Array, Floats

_SAMPLE_ROWS = 2000
# The search takes time in the cube of the columns, so in wider tables it finds only copies.
_MOST_COLUMNS = 100
# Rows beyond those that a relation could meet by its coefficients alone: if exact, or if rounded.
_SPARE_ROWS, _SPARE_ROWS_ROUNDED = 4, 12
_EXACT = 1e-9
# Residuals may be this many times what rounding leaves on average.
_ROUNDING_SLACK = 1.3
# Rounding explains a relation only if it is this fine beside the spread of the columns.
_COARSEST = 0.1


def determined_columns(columns: Mapping[str, Floats], kept: set[str]) -> dict[str, list[str]]:
    """The columns that can go, each with those that determine it. None of `kept` goes.

    Of columns that determine one another, a total or a mean goes, and otherwise the last.
    """
    found = _relations(columns, kept)
    return {
        name: sources
        for name, sources in found.items()
        if not _may_be_chance(columns[name], len(sources), len(columns))
    }


def _may_be_chance(values: Floats, sources: int, among: int) -> bool:
    """Whether a table with fewer rows than columns is likely to hold such a relation anyway.

    Its flags or rare counts can be arranged in fewer ways than there are sets of its columns.
    """
    if len(values) >= among:
        return False
    ties = np.unique(values, return_counts=True)[1]
    log_arrangements = -ties @ np.log(ties / len(values))
    return bool((sources + 1) * np.log(among) - log_arrangements > np.log(BY_CHANCE))


def _relations(columns: Mapping[str, Floats], kept: set[str]) -> dict[str, list[str]]:
    names = sorted(columns, key=lambda name: name not in kept)
    found = _copies(columns, names, kept)
    names = [name for name in names if name not in found]
    if not 2 <= len(names) <= _MOST_COLUMNS:
        return found
    rows = len(columns[names[0]])
    picks = np.random.default_rng(0).choice(rows, min(rows, _SAMPLE_ROWS), replace=False)
    sample = np.column_stack([columns[name][picks] for name in names])
    # Repeated rows would pass for more evidence than they are.
    sample = sample[np.unique(np.nan_to_num(sample, nan=np.inf), axis=0, return_index=True)[1]]
    steps, free = np.array([_rounding(column) for column in sample.T]), list[int]()
    for at, name in enumerate(names):
        places = [] if name in kept else _likely_sources(sample, steps, at, free)
        free.append(at)
        if not places:
            continue
        members = [*places, at]
        whole = np.column_stack([columns[names[place]] for place in members])
        if (slopes := _relation(_complete(whole), steps[members])) is None:
            continue
        total = members[int(slopes.argmax())]
        is_total = (slopes > 0).sum() == 1 < len(slopes) and names[total] not in kept
        free.remove(gone := total if is_total else at)
        found[names[gone]] = [names[place] for place in members if place != gone]
    return found


def _copies(
    columns: Mapping[str, Floats], names: list[str], kept: set[str]
) -> dict[str, list[str]]:
    firsts: dict[bytes, str] = {}
    found = {}
    for name in names:
        values = columns[name]
        first = firsts.setdefault(values[:: len(values) // _SAMPLE_ROWS + 1].tobytes(), name)
        enough = first != name and name not in kept and len(values) > _SPARE_ROWS
        if enough and np.array_equal(values, columns[first], equal_nan=True):
            found[name] = [first]
    return found


def _complete(rows: Floats) -> Floats:
    return rows[np.isfinite(rows).all(axis=1)]


def _rounding(column: Floats) -> float:
    """A column's typical step of rounding: to decimals, to digits or to single precision."""
    values = np.abs(column[np.isfinite(column) & (column != 0)])
    values = values[(values > 1e-100) & (values < 1e100)][:200]
    if not len(values):
        return 0.0
    digits = np.arange(12)[:, None]
    steps = 10.0 ** (np.floor(np.log10(values)) - digits)
    on_grid = np.abs(values - np.round(values / steps) * steps) <= 1e-14 * values
    needed = np.where(on_grid.any(axis=0), on_grid.argmax(axis=0), len(digits) - 1)
    # The finest decimal and the most digits that any value shows both bound each value's step.
    own = np.maximum(steps[needed, np.arange(len(values))].min(), steps[needed.max()])
    if values.max() < 1e38 and (values.astype(np.float32) == values).all():
        # Sums in single precision gather the errors of a few roundings.
        own = np.maximum(own, 3 * np.spacing(values.astype(np.float32)))
    return float(min(np.sqrt(np.mean(np.square(own))), 1.0 if own.min() >= 1 else np.inf))


def _regression(rows: Floats) -> tuple[Floats, Floats, float]:
    """The last column's slopes on the others, all their spreads, and the residuals' spread."""
    sizes = np.maximum(np.abs(rows).max(axis=0), 1e-300)
    centred = rows / sizes - (rows / sizes).mean(axis=0)
    spreads = np.maximum(centred.std(axis=0), 1e-15)
    scores = centred / spreads
    weights = np.linalg.lstsq(scores[:, :-1], scores[:, -1])[0]
    squares = np.square(scores[:, -1] - scores[:, :-1] @ weights).sum()
    spreads = spreads * sizes
    residual = np.sqrt(squares / (len(rows) - rows.shape[1])) * spreads[-1]
    return weights * spreads[-1] / spreads[:-1], spreads, float(residual)


def _likely_sources(sample: Floats, steps: Floats, at: int, free: list[int]) -> list[int]:
    """The fewest of the columns `free` that determine the one `at` in the sample, if any do."""
    known: Array = np.isfinite(sample)
    rows, places = known[:, at], list[int]()
    least = rows.sum() / 2
    # With too few rows for all the columns, the nearest are the likeliest to belong together.
    for place in sorted(free, key=lambda place: (-(known[:, place] & rows).sum(), -place)):
        shared = rows & known[:, place]
        if shared.sum() >= max(least, len(places) + 2 + _SPARE_ROWS):
            rows, places = shared, [*places, place]

    def slopes_on(places: list[int]) -> Floats | None:
        return _relation(sample[rows][:, [*places, at]], steps[[*places, at]], strict=False)

    if not places or (slopes := slopes_on(places)) is None:
        return []
    parts = np.abs(slopes) * _regression(sample[rows][:, [*places, at]])[1][:-1]
    for place in [places[index] for index in np.argsort(parts)]:
        if (fewer := [own for own in places if own != place]) and slopes_on(fewer) is not None:
            places = fewer
    return sorted(places)


def _relation(rows: Floats, steps: Floats, strict: bool = True) -> Floats | None:
    """The slopes with which the other columns give the last, as closely as rounding allows.

    Unless `strict`, the residuals need only be small on average.
    """
    if (spare := len(rows) - rows.shape[1]) < _SPARE_ROWS or not np.ptp(rows[:, -1]):
        return None
    slopes, spreads, residual = _regression(rows)
    if residual <= _EXACT * spreads[-1]:
        return slopes
    weights = np.abs(np.r_[slopes, 1.0])
    rounding = float(np.hypot.reduce(weights * steps)) / np.sqrt(12)
    if residual > min(_ROUNDING_SLACK * rounding * (1 + 1 / np.sqrt(spare)), 0.3 * spreads[-1]):
        return None
    if not strict:
        return slopes
    # Between quartiles, since one far row makes any two columns look alike.
    widths = np.ptp(np.quantile(rows, [0.25, 0.75], axis=0), axis=0) / 1.35
    fine = rounding <= _COARSEST * (weights * widths).max()
    return slopes if fine and spare >= _SPARE_ROWS_ROUNDED else None
