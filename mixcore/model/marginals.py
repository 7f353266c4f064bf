"""Each column's own law under a model's components."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from mixcore.model.assembly import blocks_for, roles_of
from mixcore.model.block import joined
from mixcore.model.blocks import Blocks
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import NoiseRange


class ColumnLaw(NamedTuple):
    """One column's own law under some components, given any columns that it is conditional on."""

    blocks: Blocks
    parameters: Floats
    """The weights are those of the values that are on none of the column's points."""
    columns: Ints
    """The table's columns that are its own."""


def column_laws(
    blocks: Blocks, parameters: Floats, chosen: Iterable[int] | None = None
) -> Iterator[ColumnLaw]:
    """Those of the `chosen` columns or of all, in their order. A regression's response has none."""
    parts = list(blocks.by_constrained(parameters[..., 1:]))
    places = {
        column: (block, own, at)
        for block, own in parts[: len(blocks.modelled)]
        for at, column in enumerate(block.columns.tolist())
        if block.family.given != "covariate"
    }
    for column in sorted(places) if chosen is None else filter(places.__contains__, chosen):
        block, own, at = places[column]
        constrained, changes = block.family.geometry.marginal(own, at)
        columns, weights = np.r_[column, block.given], parameters[..., :1]
        if (points := blocks.column_points) and column in points.points:
            levels = points.block.family.geometry.marginal(
                parts[-1][1], [*points.points].index(column)
            )
            is_noise = (parameters[..., -1:] == 1) & bool(blocks.noise)
            regular = levels.constrained[..., :1]
            weights = weights * np.where(is_noise, 1 / levels.constrained.shape[-1], regular)
        model = block.family.model.model_copy(update=_restricted(blocks, columns) | changes)
        marginal = blocks_for(model, [blocks.names[each] for each in columns])
        constrained = blocks.with_share([constrained], parameters)
        yield ColumnLaw(marginal, joined([weights, constrained]), columns)


def _restricted(blocks: Blocks, columns: Ints) -> dict[str, Any]:
    """The fields of a model that differ when it is cut down to some of its columns."""
    roles, names = roles_of(blocks.model, blocks.names), [blocks.names[at] for at in columns]
    fields: dict[str, Any] = dict.fromkeys(("families", "limits", "points", "column_points"))
    fields["resolution"] = blocks.schema.resolution[columns].tolist()
    fields["roles"] = {name: roles[name] for name in names[1:]}
    if blocks.noise:
        lower, upper = (end[columns].tolist() for end in blocks.noise.bounds)
        fields["noise_range"] = NoiseRange(lower=lower, upper=upper)
    return fields
