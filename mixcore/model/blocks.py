"""A model of one component: a list of independent blocks, and perhaps noise above them.

The blocks' parameters, statistics and hyperparameters lie end to end in one component's vectors.
With noise, theta and hyper end in its log odds, and `constrained` in its share.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from mixcore.kernels.costs import Costs
from mixcore.kernels.mixture import CELL
from mixcore.kernels.operations import LAYOUT
from mixcore.kernels.tables import family_table
from mixcore.model import noise, product_kernels
from mixcore.model.block import Block, joined
from mixcore.model.families.base import Sizes
from mixcore.model.families.factors.family import FactorNormal
from mixcore.model.geometry import ModelGeometry
from mixcore.model.observation.column_points import ColumnPoints
from mixcore.model.observation.method import CellMethod
from mixcore.model.priors.hyperprior import Placed, consecutive
from mixcore.model.schema import Schema
from mixcore.spec.base import Array, Floats, Ints
from mixcore.spec.model import ModelSpec
from mixcore.spec.result import Entry

# The log odds that stand for a share of 0 or 1.
_CERTAIN = 1e9


class Blocks:
    def __init__(self, model: ModelSpec, names: Sequence[str], blocks: list[Block]) -> None:
        self.model, self.names, self.columns = model, tuple(names), len(names)
        self.modelled = blocks
        """The blocks of the table's own columns."""
        self.schema = Schema(model, names, blocks)
        self.noise = noise.Noise(self.schema) if model.noise else None
        self.column_points = ColumnPoints(self.schema) if model.column_points else None
        self._blocks = [*blocks, self.column_points.block] if self.column_points else blocks
        self._families = families = [block.family for block in self._blocks]
        own, extra = [family.sizes for family in families], int(bool(self.noise))
        self._theta = consecutive(sizes.theta for sizes in own)
        self._constrained = consecutive(sizes.constrained for sizes in own)
        self._stats = consecutive((sizes.stats for sizes in own), start=extra)
        self.sizes = Sizes(*(np.sum(own, axis=0) + extra * np.array([1, 2, 0, 1, 1])).tolist())
        self.conjugate = all(family.conjugate for family in families)
        self.sufficient = not any(family.operations.linearise for family in families)
        """Whether it has fixed sufficient statistics."""
        self.has_predictive = not extra and all(own.operations.predictive for own in families)
        """Whether its predictive law is exact, as collapsed sweeps need."""
        self.known = any(family.prior.known for family in families)
        self.splits = all(family.splits for family in families)
        self.factor = families[0] if isinstance(families[0], FactorNormal) else None
        """The family with a factor covariance, if there is one. Its block is the first."""
        self.geometry = ModelGeometry(self)

    def __iter__(self) -> Iterator[Block]:
        return iter(self._blocks)

    @property
    def only(self) -> Block | None:
        """The one block that is the whole model, if one is."""
        return self._blocks[0] if len(self._blocks) == 1 and not self.noise else None

    @property
    def takes_points(self) -> bool:
        """Whether whole rows can be point masses beside the components."""
        return not self.model.families and set(self.schema.kinds) <= {"real", "count"}

    @property
    def free(self) -> Ints:
        """The entries of theta that are unknown, and no copy of a shared parameter."""
        pairs = zip(self._theta, self._families, strict=True)
        own = [np.arange(at.start, at.stop - family.sizes.copied) for at, family in pairs]
        return np.concatenate(own)[: 0 if self.known else None]

    @cached_property
    def costs(self) -> Costs:
        """For exact values, until a problem sets them for its own."""
        own = [family.costs for family in self._families]
        if len(own) == 1:
            return own[0]
        row, update = sum(each.densities(1) for each in own), sum(each.updates(1) for each in own)
        columns = max(each.columns for each in own)
        return Costs(
            0, columns, row=row, update=update, nonconjugate=not self.sufficient, scan=own[0].scan
        )

    def by_theta(self, theta: Floats) -> Iterator[tuple[Block, Floats]]:
        return ((block, theta[..., at]) for block, at in zip(self, self._theta, strict=True))

    def by_constrained(self, constrained: Floats) -> Iterator[tuple[Block, Floats]]:
        pairs = zip(self, self._constrained, strict=True)
        return ((block, constrained[..., at]) for block, at in pairs)

    def by_hyper(self, hyper: Floats) -> Iterator[tuple[Block, Floats]]:
        return ((block, hyper[..., at]) for block, at in zip(self, self._hyper, strict=True))

    @cached_property
    def _hyper(self) -> list[slice]:
        k = self.model.components if isinstance(self.model.components, int) else 1
        return consecutive(family.prior.hyper(k).shape[1] for family in self._families)

    def choose_units(self, transformed: Floats, counts: Floats) -> None:
        for block in self.modelled:
            block.family.choose_units(block.own(transformed), counts)

    def hyper(self, components: int) -> Floats:
        """The standardised hyperparameters, one row per component."""
        own = [family.prior.hyper(components) for family in self._families]
        return joined(own + [np.full((components, 1), noise.START)] * bool(self.noise))

    def hyperpriors(self) -> list[Placed]:
        """The priors on all that the components share, the noise's first."""
        placed, first = [], LAYOUT * bool(self.noise) + self._first_table
        for index, family in enumerate(self._families):
            if hyperprior := family.prior.hyperprior():
                stretches = self._hyper[index], self._theta[index], self._stats[index]
                placed.append(Placed(hyperprior, *stretches, first, family.sizes.copied))
            first += LAYOUT + len(family.layout)
        if self.noise:
            hyper, theta = (
                slice(own[-1].stop, own[-1].stop + 1) for own in (self._hyper, self._theta)
            )
            placed.insert(0, Placed(noise.HYPERPRIOR, hyper, theta, slice(0, 0), 0, 1))
        return placed

    @property
    def _first_table(self) -> int:
        """Where the first block's table starts in that of all the blocks."""
        count = len(self._blocks)
        return 0 if count == 1 else LAYOUT + 1 + product_kernels.STARTS * (count + 1)

    def table(self, methods: list[CellMethod | None], features: list[int]) -> Ints:
        """The blocks' table, given each one's method for any inexact cells, and its rows of x."""
        tables = [block.table(method) for block, method in zip(self, methods, strict=True)]
        if len(tables) == 1:
            return tables[0]
        sizes = [[self._first_table] + [0] * (product_kernels.STARTS - 1)]
        for index, (block, hyper) in enumerate(zip(self, self._hyper, strict=True)):
            own, cells = block.family.sizes, CELL * len(block.columns) * bool(methods[index])
            vectors = own.theta, own.stats, hyper.stop - hyper.start, own.law
            sizes.append([len(tables[index]), features[index], cells, *vectors])
        layout = np.concatenate([[len(tables)], np.cumsum(sizes, axis=0).ravel(), *tables])
        operations = product_kernels.OPERATIONS.if_sufficient(self.sufficient)
        cell_operations = product_kernels.CELL_OPERATIONS if any(methods) else None
        return family_table(operations, cell_operations, layout)

    def with_share(self, pieces: list[Floats], constrained: Floats) -> Floats:
        """The blocks' parts of a `constrained`, and the noise's share from another."""
        return joined([*pieces, constrained[..., -1:]] if self.noise else pieces)

    def constrained(self, theta: Floats) -> Floats:
        own = [block.family.constrained(part) for block, part in self.by_theta(theta)]
        return self.with_share(own, expit(theta[..., -1:]))

    def theta(self, constrained: Floats) -> Floats:
        own = [block.family.theta(part) for block, part in self.by_constrained(constrained)]
        return joined(
            [*own, logit(constrained[..., -1:]).clip(-_CERTAIN, _CERTAIN)] if self.noise else own
        )

    def expected(self, hyper: Floats, stats: Floats, theta: Floats) -> Floats:
        """The mean of `constrained` given the allocations, where that is known and finite."""
        parts = zip(self.by_hyper(hyper), self._stats, self._theta, strict=True)
        own = [
            block.family.expected(prior, stats[..., sums], theta[..., at])
            for (block, prior), sums, at in parts
        ]
        return self.with_share(own, expit(theta[..., -1:]))

    def named(self, constrained: Floats) -> dict[str, Floats]:
        """The parameters as results show them. Blocks' parameters of one name make one vector.

        A component that is all noise has none.
        """
        if self.noise:
            constrained = np.where(constrained[..., -1:] == 1, np.nan, constrained)
        found, leading = defaultdict(list), constrained.ndim - 1
        for block, own in self.by_constrained(constrained):
            for name, values in block.named(own).items():
                listed = self.model.families and values.ndim == leading
                found[name].append(values[..., None] if listed else values)
        return {name: joined(pieces) for name, pieces in found.items()}

    def entries(self) -> dict[str, list[Entry]] | None:
        """What each parameter's entries describe, unless every vector runs over the columns."""
        found: dict[str, list[Entry]] = defaultdict(list)
        for block in self:
            for name, entries in block.entries().items():
                found[name] += entries
        named = self.named(np.zeros(self.sizes.constrained))
        plain = [Entry(column=column) for column in self.names]
        same = all(found[name] == plain for name, value in named.items() if np.ndim(value))
        return None if same and not self.model.families else dict(found)

    def simulate(
        self, constrained: Floats, components: Ints, given: Floats, rng: np.random.Generator
    ) -> Floats:
        """A row in the data's units from each of `components`, which index `constrained`.

        `given` has each row's unmodelled columns.
        """
        points = self.column_points
        rows = np.empty((len(components), self.columns + (len(points.points) if points else 0)))
        rows[:, self.columns - given.shape[1] : self.columns] = given
        for block, own in self.by_constrained(constrained):
            values = block.family.simulate(own, components, rows[:, block.given], rng)
            rows[:, block.columns] = block.transform.inverse(values) if block.transform else values
        rows, codes = rows[:, : self.columns], rows[:, self.columns :]
        if self.noise:
            stray = self.noise.scatter(rows, constrained[components, -1], rng)
            for own, column in zip(codes.T, points.points.values() if points else (), strict=True):
                own[stray] = rng.integers(1 + len(column), size=stray.sum())
        return points.placed(rows, codes) if points else rows

    def regular_records(self, records: Floats) -> Floats:
        """Settled records as the modelled blocks see them, without values on columns' points."""
        return self.column_points.hidden(records) if self.column_points else records

    def can_produce(self, records: Floats) -> Array:
        values = self.regular_records(records)[:, : self.columns]
        return np.asarray(self.schema.supports(values).all(axis=1))

    def warnings(self, transformed: Floats, counts: Floats) -> list[str]:
        """What the user should know about these data under these families."""
        own = [block.family.warnings(block.own(transformed), counts) for block in self.modelled]
        return [warning for warnings in own for warning in warnings]
