"""The bounds of inexact cells, from detection limits, each column's support and rounding."""

import numpy as np

from mixcore.data.levels import MISSING
from mixcore.data.observations import Record
from mixcore.kernels.mixture import OPEN
from mixcore.model.schema import Schema
from mixcore.spec.base import Array, Floats

# A cell narrower than this share of its value has bounds too close to subtract: it is exact.
_FINEST = 1e-9


def limits_of(schema: Schema) -> tuple[Floats, Floats]:
    """Each column's lower and upper limit, infinite where it has none or can have none."""
    limits, limited = schema.model.limits, schema.takes("limits")
    given = (limits.lower, limits.upper) if limits else (None, None)
    lower, upper = (np.where(limited, np.array(each, dtype=float), np.nan) for each in given)
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)


def _shortfall(limits: Floats, schema: Schema) -> Floats:
    """How far short of each limit a value recorded at it may lie: half a step on a grid, or 0."""
    steps = schema.resolution
    places = np.where(np.isfinite(limits), limits, 0.0) / np.where(steps > 0, steps, 1.0)
    return np.where(np.abs(places - places.round()) < 1e-6, steps / 2, 0.0)


def _within_support(
    schema: Schema, values: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """Bounds cut to the support. An arc may run past the end of a turn, unless that end is open."""
    lowest, highest = schema.ends(values)
    lower = np.where(schema.circular & np.isfinite(lower), lower, np.maximum(lower, lowest))
    upper = np.where(schema.circular & np.isfinite(upper), upper, np.minimum(upper, highest))
    whole = schema.kinds == "count"
    return np.where(whole, np.ceil(lower), lower), np.where(whole, np.floor(upper), upper)


def settled(schema: Schema, records: Floats) -> Floats:
    """The records with values at a limit censored, and every bound within its column's support.

    The plausible value of an inexact cell is a possible one, unless its bounds leave nothing of the
    support. Then it is left outside, for the caller to refuse.
    """
    if records.shape[1] == schema.columns and not schema.model.limits:
        return records
    values, lower, upper, errors = Record.of(records, schema.columns)
    (low, high), measured, own = limits_of(schema), lower == upper, schema.wrapped(values)
    own = np.where(errors > 0, lower, own)
    below, above = measured & (own <= low), measured & (own >= high)
    lower = np.where(below, -np.inf, np.where(above, high - _shortfall(high, schema), lower))
    upper = np.where(above, np.inf, np.where(below, low + _shortfall(low, schema), upper))
    bounded = lower < upper
    cut = _within_support(schema, values, lower, upper)
    lower, upper = np.where(bounded, cut[0], lower), np.where(bounded, cut[1], upper)
    closed = np.isfinite(lower) & np.isfinite(upper)
    middles = np.where(closed, lower, 0.0) / 2 + np.where(closed, upper, 0.0) / 2
    inside = np.where(closed, middles, np.clip(values, lower, upper))
    inside = np.where(bounded, np.where(schema.whole, np.floor(inside), inside), values)
    inside = np.where(closed | schema.supports(inside), inside, np.maximum(lower, 0.0) + 1.0)
    empty = bounded & (lower > upper)
    values = np.where(
        empty, np.where(schema.circular, np.nan, schema.ends(values)[0] - 1.0), inside
    )
    errors = np.where(bounded, 0.0, errors)
    # A measurement with an error may lie outside the support, though its true value cannot.
    values = np.where(errors > 0, _possible(schema, values, errors), values)
    lower, upper = (np.where(bounded & (lower >= upper), values, end) for end in (lower, upper))
    return Record(values, lower, upper, errors).joined()


def _possible(schema: Schema, values: Floats, errors: Floats) -> Floats:
    """Each value, or if it is impossible one that lies half its error within the support."""
    lowest, highest = schema.ends(values)
    margin = np.minimum(errors, (highest - lowest) / 2) / 2
    near = np.clip(values, lowest + margin, highest - margin)
    return schema.inside(np.where(schema.supports(values), values, near))


def _takes_in_all(schema: Schema, values: Floats, lower: Floats, upper: Floats) -> Array:
    lowest, highest = schema.ends(values)
    turn = upper >= lower + np.where(schema.circular, schema.most, 0.0)
    return np.where(schema.circular, turn, (lower <= lowest) & (upper >= highest) & (lower < upper))


class Cells:
    """What some settled records say of each value, as (row, column) in the data's units."""

    def __init__(self, schema: Schema, records: Floats, steps: Floats) -> None:
        """A value that was measured without an error reaches half its column's step each way."""
        record = Record.of(records, schema.columns)
        self.schema, self.steps, self.bounded = schema, steps, record.bounded
        self.values, self.errors = record.values, record.errors
        self.rounded: Array = ~record.hidden & (steps > _FINEST * np.abs(record.values))
        lower, upper = record.lower - steps / 2, record.upper + steps / 2
        # A count halfway between two recorded values is taken to have been rounded up.
        upper = np.where(schema.whole, np.ceil(upper) - 1, upper)
        lower, upper = _within_support(schema, self.values, lower, upper)
        self.lower = np.where(self.rounded, lower, record.lower)
        self.upper = np.where(self.rounded, upper, record.upper)
        self.cut: Array = self.lower < self.upper
        self.missing = self.cut & _takes_in_all(schema, self.values, self.lower, self.upper)
        self.inexact: Array = self.cut | (self.errors > 0)

    def transformed(self) -> tuple[Floats, Floats]:
        """The bounds on the transformed scale, with `OPEN` for none. An error is left out."""
        schema = self.schema
        ends = (np.where(self.cut, end, self.values) for end in (self.lower, self.upper))
        with np.errstate(divide="ignore", invalid="ignore"):
            low, high = (np.where(schema.circular, end, schema.transform(end)) for end in ends)
        return np.fmax(low, -OPEN), np.minimum(high, OPEN)


def says_nothing(schema: Schema, records: Floats) -> Array:
    """Whether every modelled value of a settled record is missing."""
    if records.shape[1] == schema.columns:
        return np.zeros(len(records), dtype=bool)
    values, lower, upper, _ = Record.of(records, schema.columns)
    missing = _takes_in_all(schema, values, lower, upper) | (schema.kinds == "given")
    return np.asarray((missing | ((schema.kinds == "level") & (values == MISSING))).all(axis=1))
