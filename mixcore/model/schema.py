"""What a model says of each column of its table: its kind, its support and its transform."""

from collections.abc import Sequence

import numpy as np

from mixcore.data.levels import MISSING
from mixcore.model.block import Block
from mixcore.model.supports import BY_ANGLE, BY_SUCCESSES, LARGEST_COUNT, Levels
from mixcore.spec.base import Array, Floats
from mixcore.spec.model import ModelSpec

_ORDERED = ("real", "count")
KINDS_BY_WAY = {
    "rounding": _ORDERED,
    "limits": _ORDERED,
    "intervals": _ORDERED,
    "errors": ("real",),
    "missing": (*_ORDERED, "level", "few"),
}
"""Each way of observing a value inexactly, and the kinds of column for which it has a meaning."""
_ROLES = {
    "covariate": "a finite number",
    "trials": "a whole number from 0 to 1e10, as a number of trials",
    "exposure": "more than 0, as an exposure",
}


class Schema:
    """Arrays have an entry for each column. Methods take rows along the last axis."""

    def __init__(self, model: ModelSpec, names: Sequence[str], blocks: list[Block]) -> None:
        self.model, self.names, self.columns = model, tuple(names), len(names)
        self.kinds: Array = np.full(self.columns, "given")
        """`real`, `count`, `level`, `few` if in `model.discrete`, or `given` if not modelled."""
        self.least, self.most = np.full(self.columns, -np.inf), np.full(self.columns, np.inf)
        """The ends of the support, on the transformed scale."""
        self.open, self.whole, self.circular, self.logarithmic = np.zeros((4, self.columns), bool)
        self.allowed = [""] * self.columns
        """Which values each column can have, in words."""
        self._transformed = [block for block in blocks if block.transform]
        self._by_trials = [block for block in blocks if block.family.support.code == BY_SUCCESSES]
        for block in blocks:
            self._describe(block)
        ends = self.untransform(np.array([self.least, self.most]))
        self._lowest = np.where(self.logarithmic & np.isinf(self.least), 0.0, ends[0])
        self._highest = np.where(np.isinf(self.most), np.inf, ends[1])

    def _describe(self, block: Block) -> None:
        support, own, role = block.family.support, block.columns, block.family.given
        self.kinds[own], self.least[own], self.most[own] = support.kind, support.least, support.most
        if isinstance(support, Levels):
            self.most[own] = np.array(support.sizes) - 1
        self.open[own] = support.open or (bool(block.logarithm) and support.least == -np.inf)
        self.whole[own] = support.kind in ("count", "level")
        self.circular[own] = support.code == BY_ANGLE
        self.logarithmic[own] = bool(block.logarithm)
        for column in own:
            self.allowed[column] = f"{block.allowed} for the {block.family.model.family} family"
        for column in block.given:
            self.allowed[column] = _ROLES[str(role)]
            self.least[column] = -np.inf if role == "covariate" else 0.0
            self.open[column], self.whole[column] = role == "exposure", role == "trials"

    def takes(self, way: str) -> Array:
        """Whether each column can be observed in one of the ways of `KINDS_BY_WAY`."""
        return np.isin(self.kinds, KINDS_BY_WAY[way])

    @property
    def given(self) -> int:
        """How many of the last columns are covariates, trials or an exposure."""
        return int((self.kinds == "given").sum())

    @property
    def resolution(self) -> Floats:
        """Each column's step, or 0 where values are exact."""
        return np.full(self.columns, self.model.resolution or 0.0)

    @property
    def rounded(self) -> bool:
        return bool(self.resolution.any())

    def ends(self, values: Floats) -> tuple[Floats, Floats]:
        """The ends of the support in the data's units, which broadcast against the rows."""
        highest = self._highest
        if self._by_trials:
            highest = np.broadcast_to(highest, values.shape).copy()
            for block in self._by_trials:
                highest[..., block.columns] = values[..., block.given]
        return self._lowest, highest

    def supports(self, values: Floats) -> Array:
        """Whether each value is possible. Any number is an angle, and a level may be missing."""
        lowest, highest = self.ends(values)
        inside = (lowest <= values) & (values <= highest) | self.circular
        if self.open.any():
            inside &= ~self.open | ((lowest < values) & (values < highest))
        if self.whole.any():
            inside |= (self.kinds == "level") & (values == MISSING)
            inside &= ~self.whole | ((values == np.floor(values)) & (values <= LARGEST_COUNT))
        return np.asarray(inside & np.isfinite(values))

    def inside(self, values: Floats) -> Floats:
        """The values, with each that is impossible replaced by one that is not."""
        lowest, highest = self.ends(values)
        floor = np.maximum(lowest, 0.0)
        spare = np.where(np.isfinite(highest), floor / 2 + highest / 2, np.maximum(2 * floor, 1.0))
        spare = np.where(self.whole, np.floor(spare), spare)
        return np.where(self.supports(values) | (self.kinds == "given"), values, spare)

    def wrapped(self, values: Floats) -> Floats:
        """One spelling for angles that are whole turns apart."""
        if not self.circular.any():
            return values
        return np.where(self.circular, values % np.where(self.circular, self.most, 1.0), values)

    def transform(self, values: Floats) -> Floats:
        """The values on the scale that the components and the prior describe."""
        values = self.wrapped(values.copy() if self._transformed else values)
        for block in self._transformed:
            assert block.transform
            values[..., block.columns] = block.transform.forward(values[..., block.columns])
        return values

    def untransform(self, transformed: Floats) -> Floats:
        values = transformed.copy() if self._transformed else transformed
        for block in self._transformed:
            assert block.transform
            values[..., block.columns] = block.transform.inverse(values[..., block.columns])
        return values
