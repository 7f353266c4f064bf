"""Where a model's components lie, from the geometry of each of its blocks."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from mixcore.model.block import Block, joined
from mixcore.model.families.geometry import Geometry
from mixcore.spec.base import Floats

if TYPE_CHECKING:
    from mixcore.model.blocks import Blocks


class ModelGeometry(Geometry):
    """A column that is not modelled has a centre and a spread of 1."""

    def __init__(self, blocks: "Blocks") -> None:
        super().__init__(blocks.columns)
        self.blocks, only = blocks, blocks.only
        self.affine = bool(only and only.family.geometry.affine)
        self.has_tails = bool(only and only.family.geometry.has_tails and not blocks.model.families)

    def _modelled(self, constrained: Floats) -> list[tuple[Block, Floats]]:
        return list(self.blocks.by_constrained(constrained))[: len(self.blocks.modelled)]

    def _by_column(self, constrained: Floats, find: Callable[[Geometry, Floats], Floats]) -> Floats:
        found = np.ones((*constrained.shape[:-1], self.columns))
        for block, own in self._modelled(constrained):
            found[..., block.columns] = find(block.family.geometry, own)
        return found

    def centre(self, constrained: Floats) -> Floats:
        return self._by_column(constrained, lambda geometry, own: geometry.centre(own))

    def spread(self, constrained: Floats) -> Floats:
        return self._by_column(constrained, lambda geometry, own: geometry.spread(own))

    def recorded_extent(self, constrained: Floats) -> tuple[Floats, Floats]:
        """Each component's centre and spread, taken back through any transform."""
        centres, spreads = self.centre(constrained), self.spread(constrained)
        for block in self.blocks.modelled:
            if transform := block.transform:
                middle, reach = centres[..., block.columns], spreads[..., block.columns]
                low, high = transform.inverse(middle - reach), transform.inverse(middle + reach)
                centres[..., block.columns] = transform.inverse(middle)
                spreads[..., block.columns] = (high - low) / 2
        return centres, spreads

    def ridgeline(self, first: Floats, second: Floats, shares: Floats) -> Floats | None:
        """Blocks of different kinds have no common scale on which to look for a dip.

        Discrete columns are left out of the places, as NaN.
        """
        if self.blocks.model.families:
            return None
        block, ends = self._modelled(np.array([first, second]))[0]
        own = block.family.geometry.ridgeline(ends[0], ends[1], shares)
        if own is None or not self.blocks.model.discrete:
            return own
        places = np.full((len(own), self.columns), np.nan)
        places[:, block.columns] = own
        return places

    def log_relief(self, places: Floats) -> Floats:
        return self.blocks.modelled[0].family.geometry.log_relief(places)

    def pooled(self, shares: Floats, constrained: Floats) -> Floats:
        parts = self.blocks.by_constrained(constrained)
        own = [block.family.geometry.pooled(shares, part) for block, part in parts]
        return self.blocks.with_share(own, super().pooled(shares, constrained[..., -1:]))

    def at_point(self, place: Floats) -> Floats:
        """For a row in the data's units, with NaN for what has no limit at a point mass."""
        schema, constrained = self.blocks.schema, np.full(self.blocks.sizes.constrained, np.nan)
        if schema.supports(place).all():
            own = self.blocks.modelled[0].family.geometry.at_point(schema.transform(place))
            if own is not None:
                constrained[: len(own)] = own
        return constrained

    def features(self, theta: Floats) -> Floats:
        parts = self.blocks.by_theta(theta)
        return joined([block.family.geometry.features(own) for block, own in parts])

    def location(self, features: Floats) -> Floats:
        return self.blocks.modelled[0].family.geometry.location(features)

    def unwrapped(self, constrained: Floats) -> Floats:
        parts = self.blocks.by_constrained(constrained)
        own = [block.family.geometry.unwrapped(part) for block, part in parts]
        return self.blocks.with_share(own, constrained)

    def detrended(self, rows: Floats, typical: Floats) -> Floats:
        """Rows as the check compares them: without the trends that unmodelled columns explain."""
        rows = self.blocks.schema.wrapped(rows).copy()
        for block, own in self._modelled(typical):
            if len(block.given):
                values, given = rows[:, block.columns], rows[:, block.given]
                rows[:, block.columns] = block.family.geometry.residuals(values, given, own)
        return rows
