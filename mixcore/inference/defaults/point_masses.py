"""Point masses: whole rows that are components, and values that are a share of each component."""

import reprlib

import numpy as np

from mixcore.data import point_masses
from mixcore.data.grids import tally
from mixcore.data.levels import by_name
from mixcore.data.observations import Observations, Record
from mixcore.model.blocks import Blocks
from mixcore.model.schema import Schema
from mixcore.spec.base import Floats
from mixcore.spec.errors import InputError
from mixcore.spec.model import MAX_COLUMN_POINTS, ModelSpec

# A mass in one column of a table slows the fit, so it needs this share of the rows, or this many.
# Smaller ones seldom take a component.
_LEAST_SHARE, _ENOUGH_ROWS = 0.05, 20
# With fewer other values than this, a column's are codes or ratings, and none stands out.
_LEAST_OTHERS = 10


def check_points(model: ModelSpec, names: tuple[str, ...]) -> None:
    """Check the point masses that a request gives, and give them their full form."""
    if model.points:
        rows = [point if isinstance(point, list) else [point] for point in model.points]
        if {len(row) for row in rows} != {len(names)}:
            raise InputError(
                "model.points", f"each must be a row of {len(names)} numbers, like the data's"
            )
        _set_points(model, np.unique(rows, axis=0))
    if given := model.column_points:
        for name in given:
            if by_name(dict.fromkeys(names, True), name) is None:
                raise InputError(
                    "model.column_points",
                    f"there is no column {reprlib.repr(name)} among those fitted",
                )
        found = {name: by_name(given, name) for name in names}
        model.column_points = {name: sorted(set(own)) for name, own in found.items() if own}


def _set_points(model: ModelSpec, rows: Floats) -> None:
    model.points = (rows[:, 0] if rows.shape[1] == 1 else rows).tolist()


def fill_point_masses(
    blocks: Blocks, observations: Observations, steps: Floats, free: bool
) -> None:
    """Give the model point masses at the tied values that the family cannot produce.

    If `free`, other heavily tied values get them too.

    Where the number of components is given, those others count towards it, since each would
    otherwise have taken a component.
    """
    model, (values, counts) = blocks.model, observations.distinct_measured
    impossible = ~blocks.can_produce(observations.distinct[0])
    if model.points is not None or not blocks.takes_points or not (free or impossible.any()):
        return
    found = point_masses.find_point_masses(values, counts, steps)
    needed = found[impossible[found]]
    for end in (0.0, blocks.schema.most[0]):
        at_end = point_masses.rows_at(values, np.full(blocks.columns, end))
        needed = np.union1d(needed, np.flatnonzero(impossible & at_end))
    allowed = point_masses.MOST_POINT_MASSES if free and not blocks.schema.whole.all() else 0
    if isinstance(model.components, int | list):
        allowed = min(allowed, model.components - 1 if isinstance(model.components, int) else 0)
    others = found[~impossible[found]][:allowed]
    chosen = np.sort(np.r_[needed, others])
    rest = np.delete(observations.distinct[0], chosen, axis=0)
    # The regular components need values that vary, to take a default scale from.
    if len(others) and not (len(rest) and np.ptp(rest, axis=0).all()):
        chosen, others = needed, others[:0]
    if isinstance(model.components, int):
        model.components -= len(others)
    if 0 < len(chosen) < len(values):
        _set_points(model, values[chosen])


def fill_column_points(blocks: Blocks, regular: Observations, steps: Floats, free: bool) -> None:
    """In a table, find each column's point masses that its family cannot produce.

    An end of an open support is always one. With `free`, so is a large mass at 0 or at an extreme.
    """
    model, schema = blocks.model, blocks.schema
    if model.column_points is not None:
        _check_column_points(schema)
    if model.column_points is not None or blocks.columns == 1:
        return
    records, counts = regular.distinct_records
    record = Record.of(records, blocks.columns)
    impossible = ~schema.supports(record.values) & ~record.hidden
    suspects = np.isin(schema.kinds, ("real", "count")) & impossible.any(axis=0)
    found = {}
    for column in np.flatnonzero(suspects | (free & (schema.kinds == "real"))):
        exact = np.where(record.hidden[:, column], np.nan, record.values[:, column])
        values, ties = tally(exact, counts)
        masses = point_masses.find_point_masses(values[:, None], ties, steps[column : column + 1])
        needed = np.isin(values, exact[impossible[:, column]])
        ends = np.isin(values, (0.0, schema.most[column])) & ~schema.whole[column]
        is_mass = np.isin(np.arange(len(values)), masses)
        large = is_mass & (ties >= min(_LEAST_SHARE * ties.sum(), _ENOUGH_ROWS))
        large &= free and not schema.whole[column]
        # Elsewhere a heap is usually of round numbers, and a mass there would cost clusters.
        large &= np.isin(values, np.r_[0.0, values[:1], values[-1:]])
        chosen = needed & (ends | is_mass) | (large & ((~large).sum() >= _LEAST_OTHERS))
        if chosen.any() and not chosen.all():
            found[schema.names[column]] = values[chosen][:MAX_COLUMN_POINTS].tolist()
    model.column_points = found or None


def _check_column_points(schema: Schema) -> None:
    for name, points in (schema.model.column_points or {}).items():
        kind, values = schema.kinds[schema.names.index(name)], np.array(points)
        if kind != "real" and (kind != "count" or (values >= 0).any()):
            raise InputError(
                "model.column_points",
                f"column {name!r} is not continuous, so only a negative code in a column of counts "
                "could be a point mass",
            )
