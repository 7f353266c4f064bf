"""What to tell the user about rounding, point masses and other ties."""

from collections.abc import Iterable

import numpy as np

from mixcore.data.grids import are_ratios, some_rows, tally
from mixcore.data.levels import MISSING
from mixcore.data.observations import Observations, Record, measured
from mixcore.data.point_masses import find_point_masses, is_cap
from mixcore.model.blocks import Blocks
from mixcore.model.observation.bounds import Cells, limits_of
from mixcore.model.observation.point_masses import Division, point_rows
from mixcore.spec.base import Array, Floats
from mixcore.spec.result import TIES

_MOST_NAMED = 4
# Without a grid, a component is a spike if it is this much narrower than its column.
_SPIKE = 0.02
# A code, zeros and a cap may each take a component. So many of them have another cause.
_MANY_SPIKES = 5
_CAP_CURE = "If they stand for values past a detection limit or a cap, give limits."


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


def uncounted_copies(blocks: Blocks, observations: Observations) -> int:
    if blocks.model.repeats != "once":
        return 0
    return observations.size - len(observations.distinct_records[1])


def _tie_notes(blocks: Blocks, values: Floats, counts: Floats, ratios: Array) -> list[str]:
    """What was done about copies, about the columns that are `ratios`, and about caps."""
    names, notes = blocks.schema.names, []
    if blocks.model.repeats == "once":
        notes.append(
            'each different row counts once. Set repeats to "all" if its copies are separate '
            "observations."
        )
    if (coarse := ratios & (blocks.schema.resolution > 0)).any():
        named = _listed(repr(names[c]) for c in np.flatnonzero(coarse)[:_MOST_NAMED])
        notes.append(
            f"the values{f' in {named}' * (len(names) > 1)} are ratios of small whole numbers, "
            "which often land on fractions such as a half, so they count as rounded. If you have "
            "the counts behind them, the binomial family with trials is sharper."
        )
    caps = [
        f"{point:.15g} in {name!r}"
        for name, points in (blocks.model.column_points or {}).items()
        for point in points
        if is_cap(tally(values[:, names.index(name)], counts)[0], point)
    ]
    if caps:
        notes.append(
            f"the values that stop at {_listed(caps[:_MOST_NAMED])} are a share of each "
            f"component. {_CAP_CURE}"
        )
    return [f"{TIES} {note}" for note in notes]


def recording_notes(blocks: Blocks, division: Division, steps: Floats) -> list[str]:
    names, (some, counts) = division.regular.columns, some_rows(*division.regular.distinct_measured)
    ratios = np.array([step > 0 and are_ratios(some[:, c], counts) for c, step in enumerate(steps)])
    notes = _tie_notes(blocks, some, counts, ratios)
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
            + f" {_CAP_CURE}" * bool(at_end)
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
    return warnings + _tie_warnings(blocks, division, steps, centres, spreads)


def _tie_warnings(
    blocks: Blocks, division: Division, steps: Floats, centres: Floats, spreads: Floats
) -> list[str]:
    """Warnings of groups that may be only ties. The last two are (component, column)."""
    names, (records, counts) = division.regular.columns, division.regular.distinct_records
    values, counts = some_rows(measured(blocks.regular_records(records), len(names)), counts)
    spikes = len(point_rows(blocks)) + _spikes(blocks, values, counts, centres, spreads)
    warnings = [
        f"{spikes} components each hold one repeated {'row' if len(names) > 1 else 'value'}, and "
        'need not be groups. If the repeats are copies, set repeats to "once"; if they come of '
        "rounding, give its step as resolution."
    ] * (spikes >= _MANY_SPIKES)
    if len(names) == 1:
        warnings += [
            f"The values stop at {point:.15g}, and the {size:,.0f} there make a point component "
            f"that need not be a group. {_CAP_CURE}"
            for point, size in zip(point_rows(blocks)[:, 0], division.sizes, strict=False)
            if is_cap(tally(values[:, 0], counts)[0], point)
        ]
    named, capped = [], False
    for c, name in enumerate(names):
        if blocks.schema.kinds[c] != "real" or blocks.schema.given:
            continue
        levels, ties = tally(values[:, c], counts)
        found = find_point_masses(levels[:, None], ties, steps[c : c + 1])
        if len(names) > 1:
            # Columns of a table often have heaps, and few of them get a component.
            reach = max(steps[c], _SPIKE * levels.std()) if len(levels) else 0.0
            narrow = centres[spreads[:, c] < reach / 2, c]
            # A component on a cap takes in the values just short of it, so it may be wider.
            held = (np.abs(levels[found] - centres[:, [c]]) < spreads[:, [c]]).any(axis=0)
            held &= np.array([is_cap(levels, point) for point in levels[found]], dtype=bool)
            found = found[(np.abs(levels[found, None] - narrow) < reach).any(axis=1) | held]
        found = found[:_MOST_NAMED]
        shares = [f"{levels[i]:.15g} ({ties[i] / ties.sum():.1%} of rows)" for i in np.sort(found)]
        if shares and (len(names) == 1 or ties[found].sum() < 0.95 * ties.sum()):
            named.append(_listed(shares) + f" in {name!r}" * (len(names) > 1))
            capped |= any(is_cap(levels, point) for point in levels[found])
    if named:
        advice = "List it in column_points to give it a share of each component."
        warnings.append(
            f"Values are piled on {'; '.join(named[:_MOST_NAMED])}. A component that is narrow "
            "there describes the pile, and need not be a group. "
            + (advice if len(names) > 1 else "List a pile in points to give it a mass of its own.")
            + f" {_CAP_CURE}" * capped
        )
    return warnings


def _spikes(
    blocks: Blocks, values: Floats, counts: Floats, centres: Floats, spreads: Floats
) -> int:
    """How many narrow components have most of their observations in one distinct row."""
    real = (blocks.schema.kinds == "real") & (blocks.schema.resolution == 0)
    if not real.any() or len(centres) + len(point_rows(blocks)) < _MANY_SPIKES:
        return 0
    values, centres, spreads = values[:, real], centres[:, real], spreads[:, real]
    reach = _SPIKE * np.ma.masked_invalid(values).std(axis=0).filled(0.0)
    near = (
        counts[(np.abs(values - centre) <= 3 * spread).all(axis=1)]
        for centre, spread in zip(centres, spreads, strict=True)
        if (spread < reach).all()
    )
    return sum(int(own.max(initial=0) > max(own.sum() / 2, 1)) for own in near)
