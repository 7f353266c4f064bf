"""A block: some columns, their transform, and their family with its prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mixcore.kernels.tables import family_table
from mixcore.model.families.base import Family
from mixcore.model.observation.method import QUADRATURE, CellMethod
from mixcore.model.transforms import Logarithm, Transform
from mixcore.spec.base import Floats, Ints
from mixcore.spec.result import Entry


@dataclass(frozen=True, eq=False)
class Block:
    """Methods take whole rows of the table, in the data's units."""

    family: Family
    columns: Ints
    """The table's columns that it models."""
    given: Ints
    """Those that it is conditional on: covariates, trials or an exposure."""
    transform: Transform | None = None

    @property
    def logarithm(self) -> Logarithm | None:
        """Its transform, if that is the one that the kernels can undo and that results keep."""
        return self.transform if isinstance(self.transform, Logarithm) else None

    @property
    def name(self) -> str:
        """That of its first column, by which a request gives its prior."""
        return self.family.names[0]

    @property
    def options(self) -> tuple[str, ...]:
        return self.family.options + (self.logarithm.options if self.logarithm else ())

    @property
    def allowed(self) -> str:
        """Which values it can produce, in words."""
        return (self.logarithm or self.family.support).words

    def own(self, rows: Floats) -> Floats:
        """Its columns of some rows, and then those that it is conditional on."""
        columns = np.r_[self.columns, self.given]
        whole = np.array_equal(columns, np.arange(rows.shape[-1]))
        return rows if whole else rows[..., columns]

    def standardised(self, values: Floats) -> Floats:
        """Values of its leading columns, and not whole rows, in the kernels' units."""
        values, width = (
            self.transform.forward(values) if self.transform else values,
            values.shape[1],
        )
        return (values - self.family.shift[:width]) / self.family.scale[:width]

    def features(self, rows: Floats) -> Floats:
        """Its rows of the kernels' x."""
        return self.family.support.features(self.standardised(self.own(rows)))

    def values(self, features: Floats) -> Floats:
        """The values of its modelled columns, from its rows of x, which may have leading axes."""
        width, family = len(self.columns), self.family
        values = family.support.values(features)[..., :width]
        values = family.shift[:width] + family.scale[:width] * values
        return self.transform.inverse(values) if self.transform else values

    def log_base(self, rows: Floats) -> Floats:
        """The terms that the kernels leave out of its exact values' log densities.

        They broadcast to (row, modelled column).
        """
        own, family = self.own(rows), self.family
        base = -np.log(family.scale[: len(self.columns)])
        if self.transform:
            base = base + self.transform.log_slope(own)
        return base + (
            0.0 if family.support.linear else family.support.log_base(self.standardised(own))
        )

    def measurement_units(self) -> tuple[Floats, Floats]:
        """The origin and the unit in which the kernels see measurements that have errors."""
        shift, scale = (
            part[: len(self.columns)] for part in (self.family.shift, self.family.scale)
        )
        return (0 * shift, self.logarithm.inverse(shift)) if self.logarithm else (shift, scale)

    def cell_method(self, errors: bool) -> CellMethod:
        """The family's own, unless that cannot serve errors on the scale of the data."""
        own = self.family.cells
        return QUADRATURE if errors and (self.logarithm or not own.takes_errors) else own

    def table(self, method: CellMethod | None) -> Ints:
        family, log_unit = self.family, float(self.family.scale[0]) if self.logarithm else 0.0
        operations = (
            family.operations if method is QUADRATURE else family.operations._replace(peak=None)
        )
        cells = method.operations if method else None
        return family_table(operations, cells, family.layout, family.support.code, log_unit)

    def named(self, constrained: Floats) -> dict[str, Floats]:
        return self._renamed(self.family.named(constrained))

    def entries(self) -> dict[str, list[Entry]]:
        return self._renamed(self.family.entries())

    def _renamed(self, parameters: dict[str, Any]) -> dict[str, Any]:
        if not self.logarithm:
            return parameters
        return {self.logarithm.names[name]: value for name, value in parameters.items()}


def joined(pieces: Sequence[Floats]) -> Floats:
    """Vectors end to end along the last axis."""
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=-1)
