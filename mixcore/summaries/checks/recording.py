"""What to tell the user about rounding and point masses."""

from collections.abc import Iterable

import numpy as np

from mixcore.data.grids import some_rows, tally
from mixcore.data.levels import MISSING
from mixcore.data.observations import Observations, Record, measured
from mixcore.data.point_masses import find_point_masses
from mixcore.model.blocks import Blocks
from mixcore.model.observation.bounds import Cells, limits_of
from mixcore.model.observation.point_masses import Division, point_rows
from mixcore.spec.base import Floats

_MOST_NAMED = 4
# Without a grid, a component is a spike if it is this much narrower than its column.
_SPIKE = 0.02


def _listed(items: Iterable[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def _row(row: Floats) -> str:
    text = ", ".join(f"{value:.15g}" for value in row)
    return text if len(row) == 1 else f"({text})"


def _steps_in(steps: Floats, names: tuple[str, ...]) -> str:
    if len(names) == 1:
        return f"{steps[0]:.6g}"
    return _listed(
        f"{step:.6g} in {_listed(repr(names[c]) for c in np.flatnonzero(steps == step))}"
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
    names, notes = division.regular.columns, []
    if blocks.schema.rounded:
        notes.append(
            f"Values were taken as rounded to {_steps_in(blocks.schema.resolution, names)}, and "
            "the components describe them before rounding. Set resolution to change that."
        )
    if (unused := steps * (blocks.schema.resolution == 0)).any():
        notes.append(f"Values lie on a grid of {_steps_in(unused, names)}, but count as exact.")
    values = division.regular.values
    for point, size in zip(point_rows(blocks), division.sizes, strict=False):
        # A zero is nearly always a true one, and below a limit people write its half.
        at_end = len(point) == 1 and point[0] > 0 and not values.min() < point[0] < values.max()
        notes.append(
            f"A pile of {size:,.0f} observations at {_row(point)} is a point component."
            + " If they stand for values past a detection limit or a cap, give limits."
            * bool(at_end)
        )
    for name, points in (blocks.model.column_points or {}).items():
        notes.append(
            f"In {name!r}, each component has its own share of values at exactly "
            f"{_listed(f'{point:.15g}' for point in points)}, as point_share, and its other "
            "parameters describe the rest. Set column_points to change that."
        )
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
    # A regression's lines cross the grid, so none can sit on one value of it.
    if narrow.any() and not (blocks.known or blocks.schema.given):
        components = np.flatnonzero(narrow.any(axis=1))
        subject = "Components {} are" if len(components) > 1 else "Component {} is"
        warnings.append(
            f"{subject.format(_listed(map(str, components)))} narrower than the grid of "
            f"{_steps_in(steps * narrow.any(axis=0), names)} that the values lie on, so rounding "
            f"may have shaped the fit. {cure}"
        )
    records, counts = division.regular.distinct_records
    values, counts = some_rows(measured(blocks.regular_records(records), len(names)), counts)
    named = []
    for c, name in enumerate(names):
        if blocks.schema.kinds[c] != "real" or blocks.schema.given:
            continue
        levels, ties = tally(values[:, c], counts)
        found = find_point_masses(levels[:, None], ties, steps[c : c + 1])
        if len(names) > 1:
            # Columns of a table often have heaps, and few of them get a component.
            reach = max(steps[c], _SPIKE * levels.std()) if len(levels) else 0.0
            spikes = centres[spreads[:, c] < reach / 2, c]
            found = found[(np.abs(levels[found, None] - spikes) < reach).any(axis=1)]
        found = found[:_MOST_NAMED]
        shares = [f"{levels[i]:.15g} ({ties[i] / ties.sum():.1%} of rows)" for i in np.sort(found)]
        if shares and (len(names) == 1 or ties[found].sum() < 0.95 * ties.sum()):
            named.append(_listed(shares) + f" in {name!r}" * (len(names) > 1))
    if named:
        advice = "List it in column_points to give it a share of each component."
        warnings.append(
            f"Values are piled on {'; '.join(named[:_MOST_NAMED])}. A component that is narrow "
            "there describes the pile, and need not be a group. "
            + (advice if len(names) > 1 else "List a pile in points to give it a mass of its own.")
        )
    return warnings
