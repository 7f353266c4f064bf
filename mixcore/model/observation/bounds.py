"""The bounds of inexact cells, from detection limits, the family's support and rounding."""

from typing import Protocol

import numpy as np

from mixcore.data.observations import Record
from mixcore.kernels.mixture import EXACT, OPEN
from mixcore.kernels.samples import pack_cells
from mixcore.spec.base import Array, Floats
from mixcore.spec.model import ModelSpec

# Bounds closer than this share of their value cannot be subtracted, so the value counts as exact.
_FINEST = 1e-9


class Scale(Protocol):
    """What this module needs of a family."""

    model: ModelSpec
    columns: int

    @property
    def least(self) -> float: ...
    @property
    def discrete(self) -> bool: ...
    @property
    def resolution(self) -> Floats: ...
    def supports(self, values: Floats) -> Array: ...
    def transform(self, values: Floats) -> Floats: ...
    def untransform(self, transformed: Floats) -> Floats: ...


def limits_of(scale: Scale) -> tuple[Floats, Floats]:
    """Each column's lower and upper limit, infinite where it has none."""
    limits = scale.model.limits
    given = (limits.lower, limits.upper) if limits else (None, None)
    lower, upper = (np.full(scale.columns, np.array(each, dtype=float)) for each in given)
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)


def settled(scale: Scale, records: Floats) -> Floats:
    """The records with values at a limit censored, and every bound within the family's support.

    A value whose bounds leave nothing of the support is left outside it, for the caller to refuse.
    """
    if records.shape[1] == scale.columns and not scale.model.limits:
        return records
    values, lower, upper, errors = Record.of(records, scale.columns)
    low, high = limits_of(scale)
    below, above = (lower == upper) & (values <= low), (lower == upper) & (values >= high)
    lower = np.where(below, -np.inf, np.where(above, high - _beside(high, scale), lower))
    upper = np.where(above, np.inf, np.where(below, low + _beside(low, scale), upper))
    bounded, least = lower < upper, _support_floor(scale)
    lower = np.where(bounded, np.maximum(lower, least), lower)
    if scale.discrete:
        lower, upper = (
            np.where(bounded, np.ceil(lower), lower),
            np.where(bounded, np.floor(upper), upper),
        )
    closed = np.isfinite(lower) & np.isfinite(upper)
    middles = np.where(closed, lower, 0.0) / 2 + np.where(closed, upper, 0.0) / 2
    inside = np.where(closed, middles, np.clip(values, lower, upper))
    inside = np.floor(inside) if scale.discrete else inside
    inside = np.where(closed | scale.supports(inside), inside, lower + 1.0)
    values = np.where(bounded, np.where(lower > upper, least - 1.0, inside), values)
    lower, upper = (np.where(lower >= upper, values, bound) for bound in (lower, upper))
    return Record(values, lower, upper, np.where(bounded, 0.0, errors)).joined()


def _support_floor(scale: Scale) -> float:
    """The lower end of the support, in the data's units.

    The lognormal's is 0, which its inverse transform stops just short of.
    """
    floor = float(scale.untransform(np.array(scale.least)))
    return floor if abs(floor) > 1e-300 else 0.0


def _beside(limits: Floats, scale: Scale) -> Floats:
    """How far short of each limit a value recorded at it may lie: half a step on a grid, or 0."""
    steps = scale.resolution
    places = np.where(np.isfinite(limits), limits, 0.0) / np.where(steps > 0, steps, 1.0)
    return np.where(np.abs(places - places.round()) < 1e-6, steps / 2, 0.0)


def cell_bounds(scale: Scale, records: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """Each cell's lower and upper bound on the transformed scale, with `OPEN` for an open end.

    A measured value reaches half a step each way.
    """
    record = Record.of(records, scale.columns)
    halves = np.where(~record.hidden & (steps > _FINEST * np.abs(record.values)), steps / 2, 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        low = np.fmax(scale.transform(record.lower - halves), max(scale.least, -OPEN))
    return low, np.minimum(scale.transform(record.upper + halves), OPEN)


def is_absent(scale: Scale, low: Floats, high: Floats) -> Array:
    """Whether `cell_bounds` take in the whole support."""
    return (low <= max(scale.least, -OPEN)) & (high >= OPEN)


def kernel_cells(
    scale: Scale, records: Floats, shift: Floats, unit: Floats
) -> tuple[Floats, Floats] | None:
    """`Sample.cells` and `Sample.collapsed`, or None if every value is exact."""
    if records.shape[1] == scale.columns and not scale.resolution.any():
        return None
    record, (low, high) = (
        Record.of(records, scale.columns),
        cell_bounds(scale, records, scale.resolution),
    )
    cut = record.bounded & ~is_absent(scale, low, high)
    # Only one cut value in a row can be integrated out exactly.
    collapsed = record.hidden & ~(cut & (np.cumsum(cut, axis=1) > 1))
    low, high = (np.where(np.abs(end) < OPEN, (end - shift) / unit, end) for end in (low, high))
    errors = (record.errors / unit).T
    cells = pack_cells(low.T, high.T, errors)
    if not collapsed.any():
        return cells, EXACT
    return cells, pack_cells(low.T, np.where(collapsed, high, low).T, errors)


def says_nothing(scale: Scale, records: Floats) -> Array:
    """Whether every value of a settled record is missing."""
    if records.shape[1] == scale.columns:
        return np.zeros(len(records), dtype=bool)
    record, floor = Record.of(records, scale.columns), _support_floor(scale)
    return np.asarray(((record.lower <= floor) & np.isinf(record.upper)).all(axis=1))
