"""What to tell the user about rounding and point masses."""

import numpy as np

from mixcore.data.grids import are_ratios, some_rows
from mixcore.data.levels import MISSING
from mixcore.data.observations import Observations, Record
from mixcore.model.blocks import Blocks
from mixcore.model.observation.bounds import Cells, limits_of
from mixcore.model.observation.point_masses import Division, point_rows
from mixcore.spec.base import Floats
from mixcore.spec.lists import in_brief
from mixcore.summaries.checks.ties import CAP_CURE, tie_notes, tie_warnings

_MOST_NOTED = 10


def _row(row: Floats) -> str:
    text = in_brief((f"{value:.15g}" for value in row), last=", ")
    return text if len(row) == 1 else f"({text})"


def _steps_in(steps: Floats, names: tuple[str, ...]) -> str:
    if len(names) == 1:
        return f"{steps[0]:.6g}"
    return in_brief(
        f"{step:.6g} in {in_brief(repr(names[c]) for c in np.flatnonzero(steps == step))}"
        for step in np.unique(steps[steps > 0])
    )


def hidden_counts(blocks: Blocks, observations: Observations) -> dict[str, int]:
    """How many values were hidden in each way that occurs."""
    if not (observations.detail is not None or blocks.model.limits or blocks.model.levels):
        return {}
    records, counts = observations.distinct_records
    record, (low, high) = Record.of(records, blocks.columns), limits_of(blocks.schema)
    ends = 1 * np.isinf(record.lower) + np.isinf(record.upper)
    at_limit = ~record.bounded & ((record.values <= low) | (record.values >= high))
    ways = {
        "missing": (ends == 2) | ((record.values == MISSING) & (blocks.schema.kinds == "level")),
        "censored": (ends == 1) | at_limit,
        "interval": record.bounded & (ends == 0),
        "error": record.errors > 0,
    }
    return {way: int(counts @ own.sum(axis=1)) for way, own in ways.items() if own.any()}


def recording_notes(blocks: Blocks, division: Division, steps: Floats) -> list[str]:
    names, (some, counts) = division.regular.columns, some_rows(*division.regular.distinct_measured)
    ratios = np.array([step > 0 and are_ratios(some[:, c], counts) for c, step in enumerate(steps)])
    notes = tie_notes(blocks, some, counts, ratios)
    if blocks.schema.rounded:
        notes.append(
            f"Values were taken as rounded to {_steps_in(blocks.schema.resolution, names)}, and "
            "the components describe them before rounding. Set resolution to change that."
        )
    if (unused := steps * (blocks.schema.resolution == 0) * ~ratios).any():
        notes.append(f"Values lie on a grid of {_steps_in(unused, names)}, but count as exact.")
    values = division.regular.values
    for point, size in zip(point_rows(blocks), division.sizes, strict=False):
        # A zero is nearly always a true one, and below a limit people write its half.
        at_end = len(point) == 1 and point[0] > 0 and not values.min() < point[0] < values.max()
        notes.append(
            f"A pile of {size:,.0f} observations at {_row(point)} is a point component."
            + f" {CAP_CURE}" * bool(at_end)
        )
    piled = list((blocks.model.column_points or {}).items())
    for name, points in piled[:_MOST_NOTED]:
        notes.append(
            f"In {name!r}, each component has its own share of values at exactly "
            f"{in_brief(f'{point:.15g}' for point in points)}, as point_share, and its other "
            "parameters describe the rest. Set column_points to change that."
        )
    if others := [repr(name) for name, _ in piled[_MOST_NOTED:]]:
        notes.append(f"There are such shares in {in_brief(others)} too.")
    for name in (blocks.model.roles or {}).keys() - (division.regular.roles or {}).keys():
        if not division.regular.covariates:
            notes.append(f"Column {name!r} was taken as each row's trials, and not its failures.")
    return notes


def recording_warnings(
    blocks: Blocks, division: Division, steps: Floats, typical: Floats, cure: str
) -> list[str]:
    """Warnings of components narrower than the grid, and of point masses that the model lacks.

    `typical` has each component's parameters, and `cure` says how to model a grid.
    """
    if "real" not in blocks.schema.kinds:
        return []
    names, warnings = division.regular.columns, []
    centres = blocks.schema.untransform(blocks.geometry.centre(typical[:, 1:]))
    low, high = Cells(blocks.schema, centres, steps * (blocks.schema.resolution == 0)).transformed()
    spreads = blocks.geometry.spread(typical[:, 1:])
    narrow = (spreads < high - low) & (steps > 0)
    if factored := blocks.model.covariance == "factor":
        # One number scales a component's noise in all columns, so none is a spike in just one. A
        # column is narrow in many alike, which shapes the fit only if they differ in its value.
        lowest = centres.min(axis=0, where=narrow, initial=np.inf)
        narrow &= (narrow & (centres > lowest + steps / 2)).any(axis=0)
    # A regression's lines cross the grid, so none can sit on one value of it.
    if narrow.any() and not (blocks.known or blocks.schema.given):
        components = np.flatnonzero(narrow.any(axis=1))
        subject = "Components {} are" if len(components) > 1 else "Component {} is"
        warnings.append(
            f"{subject.format(in_brief(map(str, components)))} narrower than the grid of "
            f"{_steps_in(steps * narrow.any(axis=0), names)} that the values lie on, so rounding "
            f"may have shaped the fit. {cure}"
        )
    if factored:
        return warnings
    extent = blocks.geometry.recorded_extent(typical[:, 1:])
    return warnings + tie_warnings(blocks, division, steps, *extent)
