"""What to tell the user about tied values: what was done, and which groups may be only ties."""

import numpy as np

from mixcore.data.grids import some_rows, tally
from mixcore.data.observations import Observations, measured
from mixcore.data.point_masses import find_point_masses, is_cap
from mixcore.model.blocks import Blocks
from mixcore.model.observation.point_masses import Division, point_rows
from mixcore.spec.base import Array, Floats
from mixcore.spec.lists import in_brief
from mixcore.spec.result import TIES

_MOST_NAMED = 4
# Without a grid, a component is a spike if it is this much narrower than its column.
_SPIKE = 0.02
# A code, zeros and a cap may each take a component. So many of them have another cause.
_MANY_SPIKES = 5
_NEARLY_ALL = 0.9
CAP_CURE = "If they stand for values past a detection limit or a cap, give limits."


def uncounted_copies(blocks: Blocks, observations: Observations) -> int:
    if blocks.model.repeats != "once":
        return 0
    return observations.size - len(observations.distinct_records[1])


def tie_notes(blocks: Blocks, values: Floats, counts: Floats, ratios: Array) -> list[str]:
    """What was done about copies, about the columns that are `ratios`, and about caps."""
    names, notes = blocks.schema.names, []
    if blocks.model.repeats == "once":
        notes.append(
            'each different row counts once. Set repeats to "all" if its copies are separate '
            "observations."
        )
    if (coarse := ratios & (blocks.schema.resolution > 0)).any():
        named = in_brief((repr(names[c]) for c in np.flatnonzero(coarse)), _MOST_NAMED)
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
            f"the values that stop at {in_brief(caps, _MOST_NAMED)} are a share of each "
            f"component. {CAP_CURE}"
        )
    return [f"{TIES} {note}" for note in notes]


def tie_warnings(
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
    if spikes < _MANY_SPIKES and len(names) > 1:
        warnings += _unit_warnings(blocks, values, counts, centres, spreads)
    if len(names) == 1:
        warnings += [
            f"The values stop at {point:.15g}, and the {size:,.0f} there make a point component "
            f"that need not be a group. {CAP_CURE}"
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
            # A wider component counts if the pile is most of it, or is a cap that others run up to.
            near = ties * (np.abs(levels - centres[:, [c]]) < spreads[:, [c]])
            caps = np.array([is_cap(levels, point) for point in levels[found]], dtype=bool)
            least = np.where(caps, 0.0, _NEARLY_ALL * near.sum(axis=1, keepdims=True))
            held = (near[:, found] > least).any(axis=0)
            found = found[(np.abs(levels[found, None] - narrow) < reach).any(axis=1) | held]
        found = found[:_MOST_NAMED]
        shares = [f"{levels[i]:.15g} ({ties[i] / ties.sum():.1%} of rows)" for i in np.sort(found)]
        if shares and (len(names) == 1 or ties[found].sum() < 0.95 * ties.sum()):
            named.append(in_brief(shares) + f" in {name!r}" * (len(names) > 1))
            capped |= any(is_cap(levels, point) for point in levels[found])
    if named:
        advice = "List it in column_points to give it a share of each component."
        warnings.append(
            f"Values are piled on {'; '.join(named[:_MOST_NAMED])}. A component that is narrow "
            "there describes the pile, and need not be a group. "
            + (advice if len(names) > 1 else "List a pile in points to give it a mass of its own.")
            + f" {CAP_CURE}" * capped
        )
    return warnings


def _unit_warnings(
    blocks: Blocks, values: Floats, counts: Floats, centres: Floats, spreads: Floats
) -> list[str]:
    """A warning of the columns in which most of many components each have a single value."""
    names = []
    for column in np.flatnonzero((blocks.schema.kinds == "real") & (len(centres) >= _MANY_SPIKES)):
        levels, ties = tally(values[:, column], counts)
        near = ties * (np.abs(levels - centres[:, [column]]) <= 3 * spreads[:, [column]])
        single = near.max(axis=1, initial=0) > np.maximum(_NEARLY_ALL * near.sum(axis=1), 1)
        if single.sum() >= max(_MANY_SPIKES, len(centres) / 2):
            names.append(repr(blocks.names[column]))
    if not names:
        return []
    return [
        f"Most components each have a single value of {in_brief(names, _MOST_NAMED)}, so the "
        "groups may be only the subjects or the settings that the rows repeat. To look for others, "
        f"{'leave those columns out' if len(names) > 1 else 'leave that column out'}."
    ]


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
