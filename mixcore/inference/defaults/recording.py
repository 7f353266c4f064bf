"""How the values were recorded: their limits, errors and resolution, and whether they can be."""

import numpy as np

from mixcore.data import point_masses
from mixcore.data.grids import grid_steps
from mixcore.data.observations import Observations, Record, measured
from mixcore.inference.defaults.initial_imputation import initial_imputation
from mixcore.model.blocks import Blocks
from mixcore.model.families.base import weighted_quantile
from mixcore.model.families.normals.cluster_scale import plain_clusters
from mixcore.model.families.normals.defaults import moments
from mixcore.model.observation.bounds import Cells, limits_of, settled
from mixcore.model.observation.point_masses import point_rows
from mixcore.model.schema import Schema
from mixcore.spec.base import Array, Floats
from mixcore.spec.errors import InputError
from mixcore.spec.model import ModelSpec

# Rounding matters once it would shift a variance by this share of its posterior sd.
_NOTICEABLE = 0.2
_HIDDEN_NARROWNESS = 10.0
# If a smooth density would put fewer observations than this at a point mass, no fit misses them.
_LEAST_SMOOTH_SHARE = 5
_WHAT = {
    "count": "holds counts",
    "level": "is categorical",
    "few": "is discrete",
    "given": "is not modelled",
}


def family_name(model: ModelSpec) -> str:
    return f"the {model.family} family" if model.family else "these families"


def _refuse_columns(schema: Schema, wrong: Array, field: str, what: str, cure: str) -> None:
    for column in np.flatnonzero(wrong)[:1]:
        name, kind = schema.names[column], schema.kinds[column]
        raise InputError(field, f"column {name!r} {_WHAT[kind]}, so it can have no {what}: {cure}")


def check_recording(blocks: Blocks, observations: Observations) -> None:
    """Check what was said of how the values were recorded, and give it its full form."""
    model, schema, d = blocks.model, blocks.schema, blocks.columns
    record, ordered = Record.of(observations.records, d), schema.takes("rounding")
    _fill_unmodelled(schema)
    _check_limits(schema)
    for row, column in np.argwhere(
        record.bounded & ~schema.takes("intervals") & (schema.kinds != "few")
    )[:1]:
        raise InputError(
            observations.position(row),
            f"lacks an exact value in column {schema.names[column]!r}, which is not modelled; "
            'fill it in, or set missing to "drop"',
        )
    noisy = record.errors.any(axis=0) & ~schema.takes("errors")
    _refuse_columns(schema, noisy, "data.errors", "error", "give 0 for it")
    if model.resolution is None:
        return
    if isinstance(model.resolution, list):
        if len(model.resolution) != d:
            raise InputError("data.resolution", f"expected a number, or {d}: one for each column")
        stepped = (schema.resolution > 0) & ~ordered
        _refuse_columns(schema, stepped, "data.resolution", "step", "give 0 for it")
    # Counts are whole numbers already.
    model.resolution = (schema.resolution * (ordered & (schema.resolution > schema.whole))).tolist()


def _fill_unmodelled(schema: Schema) -> None:
    """Let a list of steps or limits stop at the last modelled column."""
    model, modelled = schema.model, schema.columns - schema.given
    if isinstance(model.resolution, list) and len(model.resolution) == modelled:
        model.resolution += [0.0] * schema.given
    for _, given in model.limits or ():
        if isinstance(given, list) and len(given) == modelled:
            given += [None] * schema.given


def _check_limits(schema: Schema) -> None:
    for side, given in schema.model.limits or ():
        if not isinstance(given, list):
            continue
        if len(given) != schema.columns:
            raise InputError(
                f"data.limits.{side}",
                f"expected a number, or {schema.columns}: one for each column, with null for none",
            )
        limited = np.isfinite(np.array(given, dtype=float)) & ~schema.takes("limits")
        _refuse_columns(schema, limited, f"data.limits.{side}", "limit", "give null for it")
    for name, lower, upper in zip(schema.names, *limits_of(schema), strict=True):
        if lower >= upper:
            raise InputError(
                "data.limits", f"the lower limit of {name!r} must be below its upper one"
            )


def check_informative(blocks: Blocks, observations: Observations) -> None:
    """Refuse a column in which nothing fixes where the values lie."""
    if observations.detail is None and observations.size:
        return
    schema, records = blocks.schema, observations.records
    values, lower, upper, _ = Record.of(records, blocks.columns)
    if not schema.supports(values).all():
        return
    (lowest, highest), exact = schema.ends(values), lower == upper
    above, below = ((exact | known).any(axis=0) for known in (upper < highest, lower > lowest))
    for name, known in zip(schema.names, np.asarray(above & below), strict=True):
        if not known:
            subject = "every value" if blocks.columns == 1 else f"every value of column {name!r}"
            cure = "there is nothing to fit" if blocks.columns == 1 else "leave that column out"
            raise InputError(
                observations.field, f"{subject} is missing or past the same end; {cure}"
            )


def check_support(blocks: Blocks, observations: Observations) -> None:
    """Refuse the first value that is on no point mass, and that its column cannot have."""
    schema, records = blocks.schema, settled(blocks.schema, observations.records)
    possible = schema.supports(blocks.regular_records(records)[:, : blocks.columns])
    for point in point_rows(blocks):
        possible[point_masses.rows_at(measured(records, blocks.columns), point)] = True
    # Bad trials make their successes look wrong too, so the last columns are judged first.
    wrong = ~possible & (schema.kinds == "given")
    for row, column in np.argwhere(wrong if wrong.any() else ~possible)[:1]:
        value, name = float(observations.values[row, column]), schema.names[column]
        where = f" in column {name!r}" * (blocks.columns > 1)
        raise InputError(
            observations.position(row), f"is {value!r}{where}, but must be {schema.allowed[column]}"
        )


def find_resolution(
    blocks: Blocks, observations: Observations, regular: Observations, steps: Floats
) -> None:
    """Keep the steps that are coarse enough to matter to the `regular` observations."""
    schema, real = blocks.schema, blocks.schema.kinds == "real"
    if not steps[real].any():
        return
    transformed, counts = initial_imputation(blocks, regular)
    own = transformed if real.all() else transformed[:, real]
    variance = moments(own, counts)[1]
    if not variance.all():
        return
    low, high = Cells(schema, schema.untransform(transformed), steps).transformed()
    widths = np.array([weighted_quantile(column, counts, 0.9) for column in (high - low).T[real]])
    shares, variances = plain_clusters(own, counts, variance)
    doubts = (variances * np.sqrt(2 / (shares * counts.sum()))[:, None]).min(axis=0)
    # The pieces can hide narrow components. In one column rounding costs little, so allow for them.
    doubts /= _HIDDEN_NARROWNESS if blocks.columns == 1 else 1.0
    matters = real.copy()
    matters[real] = widths**2 / 12 > _NOTICEABLE * doubts
    for point in point_rows(blocks):
        if schema.supports(point).all():
            matters |= point_masses.smooth_share(observations, point, steps) >= _LEAST_SMOOTH_SHARE
    if matters.any():
        blocks.model.resolution = (steps * matters).tolist()


def recorded_steps(schema: Schema, observations: Observations) -> Floats:
    """The resolution that was given, or else the grid that each column of numbers lies on."""
    if schema.model.resolution is not None:
        return schema.resolution
    return grid_steps(observations) * schema.takes("rounding")
