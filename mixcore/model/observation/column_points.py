"""Point masses in one column of several, such as zero spending: a hurdle in every component.

Whether a value is on one of its column's points, and on which, is one more categorical column. A
value that is on a point is missing to the column's own block.
"""

import numpy as np

from mixcore.data.levels import MISSING
from mixcore.data.observations import Record
from mixcore.model.block import Block
from mixcore.model.families.categorical import Categorical
from mixcore.model.observation.bounds import Cells
from mixcore.model.schema import Schema
from mixcore.spec.base import Floats
from mixcore.spec.model import ModelSpec, Prior
from mixcore.spec.result import Entry


class PointShares(Categorical):
    """Each column's first level is that of the values that are on no point."""

    def named(self, constrained: Floats) -> dict[str, Floats]:
        firsts = [stretch.start for stretch in self.geometry.stretches]
        return {"point_share": np.delete(constrained, firsts, axis=-1)}

    def entries(self) -> dict[str, list[Entry]]:
        return {"point_share": [each for each in super().entries()["probability"] if each.level]}

    def warnings(self, values: Floats, counts: Floats) -> list[str]:
        return []


class ColumnPoints:
    def __init__(self, schema: Schema) -> None:
        given = schema.model.column_points or {}
        self.schema = schema
        self.points = {schema.names.index(name): np.array(own) for name, own in given.items()}
        """By column."""
        levels = {name: ["", *(f"{point:.15g}" for point in own)] for name, own in given.items()}
        model = ModelSpec.model_construct(levels=levels, prior=Prior(concentration=1.0))
        columns = schema.columns + np.arange(len(given))
        self.block = Block(PointShares(model, [*given]), columns, columns[:0])
        """It reads the columns of `codes`, put after the table's own."""

    def codes(self, records: Floats) -> Floats:
        """(row, column with points): the point that each value is on, from 1, or 0 for none."""
        cells = Cells(self.schema, records, np.zeros(self.schema.columns))
        codes = np.zeros((len(records), len(self.points)))
        for own, (column, points) in zip(codes.T, self.points.items(), strict=True):
            measured = np.where(cells.bounded[:, column], np.nan, cells.lower[:, column])
            own += (measured[:, None] == points) @ np.arange(1, len(points) + 1)
            own[cells.missing[:, column]] = MISSING
        return codes

    def hidden(self, records: Floats) -> Floats:
        """The records with each value that is on a point made missing."""
        at = np.zeros((len(records), self.schema.columns), dtype=bool)
        at[:, [*self.points]] = self.codes(records) > 0
        if not at.any():
            return records
        values, lower, upper, errors = Record.of(records, self.schema.columns)
        plausible = values.copy()
        for column in self.points:
            others = values[~at[:, column], column]
            usual = np.quantile(others, 0.5, method="lower") if len(others) else np.nan
            plausible[at[:, column], column] = usual
        values, (lowest, highest) = self.schema.inside(plausible), self.schema.ends(values)
        return Record(
            np.where(at, values, plausible),
            np.where(at, lowest, lower),
            np.where(at, highest, upper),
            np.where(at, 0.0, errors),
        ).joined()

    def placed(self, rows: Floats, codes: Floats) -> Floats:
        """Rows with each value whose code names a point moved onto it, in place."""
        for own, (column, points) in zip(codes.T, self.points.items(), strict=True):
            rows[own > 0, column] = points[own[own > 0].astype(int) - 1]
        return rows
