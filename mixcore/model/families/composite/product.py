"""Components that are a product of blocks, each a family over some of the columns.

The first block may have a hyperprior, which then finds its entries at the start of every row.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mixcore.kernels.costs import Costs
from mixcore.kernels.operations import LAYOUT
from mixcore.model.families.base import Column, Family, Part
from mixcore.model.families.composite import product_kernels as kernels
from mixcore.model.families.normals.multivariate import DiagonalNormal
from mixcore.model.priors.base import Hyperprior
from mixcore.spec.base import Array, Floats, Ints
from mixcore.spec.model import ModelSpec
from mixcore.spec.result import Entry


class SeparateNormals(DiagonalNormal):
    """Several `normal` columns as one block, so that they learn their prior together."""

    options = ()

    def named(self, constrained: Floats) -> dict[str, Floats]:
        return dict(zip(("mean", "variance"), np.split(constrained, 2, axis=-1), strict=True))


class Product(Family):
    multivariate = True
    has_tails = takes_losses = takes_points = False

    def __init__(self, model: ModelSpec, names: Sequence[str], blocks: list[Part]) -> None:
        super().__init__(model, names)
        self._parts, self.blocks = blocks, [part.family for part in blocks]
        self.conjugate = all(block.conjugate for block in self.blocks)
        self.tied = any(block.tied for block in self.blocks)
        self.options = tuple(option for block in self.blocks for option in block.options)
        self._order = np.argsort(np.concatenate([part.columns for part in blocks]))
        self.kinds = self._joined([block.kinds for block in self.blocks])
        sufficient = all(block.sufficient for block in self.blocks)
        self.operations = kernels.OPERATIONS.if_sufficient(sufficient)

    def parts(self) -> list[Part]:
        return self._parts

    def _joined(self, pieces: list[Array]) -> Array:
        """The blocks' columns, along the last axis, back in the table's order."""
        return np.concatenate(pieces, axis=-1)[..., self._order]

    def _by_columns(self, values: Floats) -> Iterator[tuple[Family, Floats]]:
        return ((part.family, values[..., part.columns]) for part in self._parts)

    def _cut(self, vectors: Floats, size: Callable[[Family], int]) -> list[Floats]:
        return np.split(vectors, np.cumsum([size(block) for block in self.blocks])[:-1], axis=-1)

    def _by_theta(self, theta: Floats) -> Iterator[tuple[Family, Floats]]:
        return zip(self.blocks, self._cut(theta, lambda block: block.theta_size), strict=True)

    def _by_constrained(self, constrained: Floats) -> Iterator[tuple[Family, Floats]]:
        pieces = self._cut(constrained, lambda block: block.constrained_size)
        return zip(self.blocks, pieces, strict=True)

    def _hyper_size(self, block: Family) -> int:
        components = self.model.components
        return block.hyper(components if isinstance(components, int) else 1).shape[1]

    @cached_property
    def layout(self) -> Ints:
        tables = [block.table() for block in self.blocks]
        sizes = [
            [
                len(table),
                own.width,
                own.theta_size,
                own.stats_size,
                self._hyper_size(own),
                own.law_size,
            ]
            for table, own in zip(tables, self.blocks, strict=True)
        ]
        first = [LAYOUT + 1 + kernels.STARTS * (len(sizes) + 1), 0, 0, 0, 0, 0]
        return np.r_[len(sizes), np.cumsum([first, *sizes], axis=0).ravel(), *tables]

    @property
    def has_predictive(self) -> bool:
        return all(block.has_predictive for block in self.blocks)

    @property
    def theta_size(self) -> int:
        return sum(block.theta_size for block in self.blocks)

    @property
    def constrained_size(self) -> int:
        return sum(block.constrained_size for block in self.blocks)

    @property
    def stats_size(self) -> int:
        return sum(block.stats_size for block in self.blocks)

    @property
    def law_size(self) -> int:
        return sum(block.law_size for block in self.blocks)

    @cached_property
    def costs(self) -> Costs:
        own = [block.costs for block in self.blocks]
        row, update = sum(each.densities(1) for each in own), sum(each.updates(1) for each in own)
        return Costs(0, self.columns, row=row, update=update, nonconjugate=not self.sufficient)

    def supports(self, values: Floats) -> Array:
        return self._joined([block.supports(own) for block, own in self._by_columns(values)])

    def transform(self, values: Floats) -> Floats:
        return self._joined([block.transform(own) for block, own in self._by_columns(values)])

    def untransform(self, transformed: Floats) -> Floats:
        pieces = self._by_columns(transformed)
        return self._joined([block.untransform(own) for block, own in pieces])

    def wrapped(self, values: Floats) -> Floats:
        return self._joined([block.wrapped(own) for block, own in self._by_columns(values)])

    def log_base(self, values: Floats) -> Floats:
        return np.sum([block.log_base(own) for block, own in self._by_columns(values)], axis=0)

    def standardise(self, values: Floats) -> Floats:
        return np.vstack([block.standardise(own) for block, own in self._by_columns(values)])

    def choose_units(self, transformed: Floats, counts: Floats) -> None:
        for block, own in self._by_columns(transformed):
            block.choose_units(own, counts)

    def default_prior(self, transformed: Floats, counts: Floats) -> dict[str, Any]:
        pieces = self._by_columns(transformed)
        return {"blocks": {own.names[0]: own.default_prior(rows, counts) for own, rows in pieces}}

    def least_shape(self) -> float:
        return min(block.least_shape() for block in self.blocks)

    def hyperprior(self) -> Hyperprior | None:
        return self.blocks[0].hyperprior()

    def shared_values(self, hyper: Floats) -> dict[str, Floats]:
        return self.blocks[0].shared_values(self._cut(hyper, self._hyper_size)[0])

    def hyper(self, components: int) -> Floats:
        return np.hstack([block.hyper(components) for block in self.blocks])

    def constrained(self, theta: Floats) -> Floats:
        return np.concatenate([block.constrained(own) for block, own in self._by_theta(theta)], -1)

    def theta(self, constrained: Floats) -> Floats:
        pieces = self._by_constrained(constrained)
        return np.concatenate([block.theta(own) for block, own in pieces], axis=-1)

    def expected(self, hyper: Floats, stats: Floats, theta: Floats) -> Floats:
        priors, sums = self._cut(hyper, self._hyper_size), self._cut(stats, lambda b: b.stats_size)
        pieces = zip(self._by_theta(theta), priors, sums, strict=True)
        means = [block.expected(prior, own, point) for (block, point), prior, own in pieces]
        return np.concatenate(means, axis=-1)

    def unwrapped(self, constrained: Floats) -> Floats:
        pieces = self._by_constrained(constrained)
        return np.concatenate([block.unwrapped(own) for block, own in pieces], axis=-1)

    def location(self, features: Floats) -> Floats:
        return self.blocks[0].location(features)

    def named(self, constrained: Floats) -> dict[str, Floats]:
        """The parameters by name. Those that several blocks name alike are joined in one vector."""
        found, leading = defaultdict(list), constrained.ndim - 1
        for block, own in self._by_constrained(constrained):
            for name, values in block.named(own).items():
                found[name].append(values if values.ndim > leading else values[..., None])
        return {name: np.concatenate(pieces, axis=-1) for name, pieces in found.items()}

    def entries(self) -> dict[str, list[Entry]]:
        found: dict[str, list[Entry]] = defaultdict(list)
        for block in self.blocks:
            for name, entries in block.entries().items():
                found[name] += entries
        return dict(found)

    def centre(self, constrained: Floats) -> Floats:
        return self._joined([block.centre(own) for block, own in self._by_constrained(constrained)])

    def spread(self, constrained: Floats) -> Floats:
        return self._joined([block.spread(own) for block, own in self._by_constrained(constrained)])

    def simulate(self, constrained: Floats, rng: np.random.Generator) -> Floats:
        pieces = self._by_constrained(constrained)
        return self._joined([block.simulate(own, rng) for block, own in pieces])

    def simulate_copies(
        self, constrained: Floats, copies: Ints, rng: np.random.Generator
    ) -> Floats:
        pieces = self._by_constrained(constrained)
        return self._joined([block.simulate_copies(own, copies, rng) for block, own in pieces])

    def ridgeline(self, first: Floats, second: Floats, shares: Floats) -> None:
        return None

    def pooled(self, shares: Floats, constrained: Floats) -> Floats:
        pieces = self._by_constrained(constrained)
        return np.concatenate([block.pooled(shares, own) for block, own in pieces], axis=-1)

    def features(self, theta: Floats) -> Floats:
        return np.concatenate([block.features(own) for block, own in self._by_theta(theta)], -1)

    def column(self, constrained: Floats, column: int) -> Column:
        name = self.names[column]
        block, own = next(
            pair for pair in self._by_constrained(constrained) if name in pair[0].names
        )
        return block.column(own, block.names.index(name))

    def warnings(self, transformed: Floats, counts: Floats, names: tuple[str, ...]) -> list[str]:
        pieces = self._by_columns(transformed)
        return [each for block, own in pieces for each in block.warnings(own, counts, block.names)]
