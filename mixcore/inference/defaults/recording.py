"""How the values were recorded: limits, each column's resolution, and point masses."""

import numpy as np

from mixcore.data import point_masses
from mixcore.data.grids import grid_steps
from mixcore.data.observations import Observations, Record
from mixcore.inference.defaults.initial_imputation import initial_imputation
from mixcore.kernels.mixture import OPEN
from mixcore.model.families.base import Family, weighted_quantile
from mixcore.model.families.normals.cluster_scale import plain_clusters
from mixcore.model.families.normals.defaults import moments
from mixcore.model.observation.bounds import cell_bounds, limits_of
from mixcore.spec.base import Floats
from mixcore.spec.errors import InputError
from mixcore.spec.model import ModelSpec

# Rounding matters once it would shift a variance by this share of its posterior sd.
_NOTICEABLE = 0.2
_HIDDEN_NARROWNESS = 10.0
# If a smooth density would put fewer observations than this at a point mass, no fit misses them.
_LEAST_SMOOTH_SHARE = 5


def family_name(model: ModelSpec) -> str:
    name = f"the {model.family} family" if model.family else "these families"
    return name + " with noise" * bool(model.noise)


def check_recording(family: Family, observations: Observations) -> None:
    """Check what was said of how the values were recorded, and give it its full form."""
    model, d = family.model, family.columns
    _check_limits(family, observations.columns)
    if (observations.detail is not None or model.limits) and not family.cell_operations:
        cure = '; set missing to "drop", or use a normal family without noise'
        raise InputError(
            "model.family",
            "values that are missing, censored, in intervals or with errors cannot be modelled by "
            f"{family_name(model)}{cure}",
        )
    if Record.of(observations.records, d).errors.any():
        if not family.takes_errors:
            cure = (
                "fit the logs, with their own errors"
                if model.family == "lognormal"
                else "leave them out"
            )
            raise InputError("data.errors", f"only normal components take errors; {cure}")
        if model.limits:
            raise InputError(
                "data.limits", "do not go with errors; in a file, write such cells as <0.5"
            )
    if model.resolution is not None:
        if isinstance(model.resolution, list) and len(model.resolution) != d:
            raise InputError("data.resolution", f"expected a number, or {d}: one for each column")
        model.resolution = family.resolution.tolist()
        if family.rounded and (family.discrete or not family.cell_operations):
            raise InputError("data.resolution", f"does not apply to {family_name(model)}")
    if model.points:
        rows = [
            point_mass if isinstance(point_mass, list) else [point_mass]
            for point_mass in model.points
        ]
        if {len(row) for row in rows} != {d}:
            raise InputError("model.points", f"each must be a row of {d} numbers, like the data's")
        _set_point_masses(family, np.unique(rows, axis=0))


def _check_limits(family: Family, names: tuple[str, ...]) -> None:
    for side, given in family.model.limits or ():
        if isinstance(given, list) and len(given) != len(names):
            expected = (
                f"expected a number, or {len(names)}: one for each column, with null for none"
            )
            raise InputError(f"data.limits.{side}", expected)
    for name, lower, upper in zip(names, *limits_of(family), strict=True):
        if lower >= upper:
            raise InputError(
                "data.limits", f"the lower limit of {name!r} must be below its upper one"
            )


def check_informative(family: Family, observations: Observations) -> None:
    """Refuse a column in which nothing fixes where the values lie."""
    if observations.detail is None and observations.size:
        return
    records, d = observations.records, family.columns
    if not family.can_produce(records).all():
        return
    low, high = cell_bounds(family, records, np.zeros(d))
    bounded, least = Record.of(records, d).bounded, max(family.least, -OPEN)
    above, below = ((~bounded | known).any(axis=0) for known in (high < OPEN, low > least))
    for name, known in zip(observations.columns, np.asarray(above & below), strict=True):
        if not known:
            subject = "every value" if d == 1 else f"every value of column {name!r}"
            cure = "there is nothing to fit" if d == 1 else "leave that column out"
            raise InputError(
                observations.field, f"{subject} is missing or past the same end; {cure}"
            )


def _set_point_masses(family: Family, rows: Floats) -> None:
    family.model.points = (rows[:, 0] if family.columns == 1 else rows).tolist()


def fill_point_masses(
    family: Family, observations: Observations, steps: Floats, free: bool
) -> None:
    """Give the model point masses at the tied values that the family cannot produce.

    If `free`, other heavily tied values get them too.

    Where the number of components is given, those others count towards it, since each would
    otherwise have taken a component.
    """
    model, (values, counts) = family.model, observations.distinct_measured
    impossible = ~family.can_produce(observations.distinct[0])
    if model.points is not None or not family.takes_points or not (free or impossible.any()):
        return
    found = point_masses.find_point_masses(values, counts, steps)
    needed = found[impossible[found]]
    for end in (0.0, family.most):
        at_end = point_masses.rows_at(values, np.full(family.columns, end))
        needed = np.union1d(needed, np.flatnonzero(impossible & at_end))
    allowed = point_masses.MOST_POINT_MASSES if free and not family.discrete else 0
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
        _set_point_masses(family, values[chosen])


def find_resolution(
    family: Family, observations: Observations, regular: Observations, steps: Floats
) -> None:
    """Keep the steps that are coarse enough to matter to the `regular` observations."""
    transformed, counts = initial_imputation(family, regular)
    variance = moments(transformed, counts)[1]
    if not (steps.any() and variance.all()):
        return
    low, high = cell_bounds(family, family.untransform(transformed), steps)
    widths = np.array([weighted_quantile(column, counts, 0.9) for column in (high - low).T])
    shares, variances = plain_clusters(transformed, counts, variance)
    doubts = (variances * np.sqrt(2 / (shares * counts.sum()))[:, None]).min(axis=0)
    # Rough clusters can hide narrow components. Allow for those in one column, where inexact values
    # cost little.
    doubts /= _HIDDEN_NARROWNESS if family.columns == 1 else 1.0
    matters = widths**2 / 12 > _NOTICEABLE * doubts
    for point_mass in np.reshape(family.model.points or [], (-1, family.columns)):
        if family.supports(point_mass).all():
            matters |= (
                point_masses.smooth_share(observations, point_mass, steps) >= _LEAST_SMOOTH_SHARE
            )
    if matters.any():
        family.model.resolution = (steps * matters).tolist()


def recorded_steps(family: Family, observations: Observations) -> Floats:
    """The resolution that was given, or else the grid that the values lie on."""
    if family.model.resolution is not None:
        return family.resolution
    return grid_steps(observations)
