"""Some records as a model's kernels take them: their features, their cells, and a table."""

from functools import cached_property

import numpy as np

from mixcore.kernels.costs import Costs
from mixcore.kernels.mixture import EXACT, OPEN, Sample
from mixcore.kernels.tables import family_table
from mixcore.model import noise_kernels
from mixcore.model.block import Block
from mixcore.model.blocks import Blocks
from mixcore.model.observation.block_cells import BlockCells
from mixcore.model.observation.bounds import Cells
from mixcore.model.priors.hyperprior import consecutive
from mixcore.spec.base import Floats, Ints


class Observed:
    """Settled records, all of which the model can produce. Without `rounds`, steps are ignored."""

    def __init__(
        self, blocks: Blocks, records: Floats, counts: Floats | None = None, *, rounds: bool = True
    ) -> None:
        self.blocks, schema = blocks, blocks.schema
        self.counts = np.ones(len(records)) if counts is None else counts
        self._steps, points = schema.resolution * rounds, blocks.column_points
        self._codes = points.codes(records) if points else None
        self._records = points.hidden(records) if points else records
        self.values = self._records[:, : schema.columns]
        """Plausible values for the blocks, which see none that is on a point of its column."""
        self._rows = self.values if self._codes is None else np.hstack([self.values, self._codes])
        self._few = schema.kinds == "few"
        if self._few.any() and self._records.shape[1] > schema.columns:
            # A discrete column's missing value drops out of its block, with no integral.
            self._rows = self._rows.copy()
            self._rows[:, : schema.columns][self.cells.missing & self._few] = np.nan

    @cached_property
    def inexact(self) -> dict[Block, BlockCells]:
        """The blocks that have an inexact value, in their order."""
        if self._records.shape[1] == self.blocks.columns and not self._steps.any():
            return {}
        inexact, noise = self.cells.inexact & ~self._few, self.blocks.noise is not None
        blocks = (block for block in self.blocks.modelled if inexact[:, block.columns].any())
        return {block: BlockCells(block, self.cells, noise) for block in blocks}

    @cached_property
    def cells(self) -> Cells:
        return Cells(self.blocks.schema, self._records, self._steps)

    @cached_property
    def _features(self) -> list[Floats]:
        return [block.features(self._rows) for block in self.blocks]

    @cached_property
    def _x_rows(self) -> dict[Block, slice]:
        return dict(zip(self.blocks, consecutive(map(len, self._features)), strict=True))

    @cached_property
    def table(self) -> Ints:
        methods = [self.inexact[own].method if own in self.inexact else None for own in self.blocks]
        table = self.blocks.table(methods, [len(own) for own in self._features])
        if not self.blocks.noise:
            return table
        operations = noise_kernels.OPERATIONS.if_sufficient(self.blocks.sufficient)
        layout = np.r_[table, self._held_columns()]
        return family_table(operations, noise_kernels.CELL_OPERATIONS, layout)

    def _held_columns(self) -> Ints:
        """The end of the noise's table: see `mixcore.model.noise_kernels`."""
        assert self.blocks.noise
        entries, first, ends = [np.zeros(0, dtype=np.int64)], 0, np.array(self.blocks.noise.bounds)
        for block, own in self.inexact.items():
            for column in np.flatnonzero(own.held.any(axis=0)):
                bits = block.standardised(ends[:, block.columns])[:, column].copy().view(np.int64)
                entries.append(np.r_[first + column, self._x_rows[block].start + column, bits])
            first += len(block.columns)
        return np.r_[np.concatenate(entries), len(entries) - 1]

    @cached_property
    def sample(self) -> Sample:
        features, inexact = list(self._features), self.inexact.values()
        cells, collapsed = [own.packed() for own in inexact], []
        if self.blocks.noise or any(own.collapsed.any() for own in inexact):
            collapsed = [own.packed_collapsed() for own in inexact]
        if self.blocks.noise:
            integrated, given_held = self._noise_likelihoods()
            features.append(np.array([integrated, np.zeros(len(integrated))]))
            cells, collapsed = [*cells, integrated[None]], [*collapsed, given_held[None]]
        places = [
            self._x_rows[block].start + column if block.family.support.linear else -1
            for block in self.inexact
            for column in range(len(block.columns))
        ]
        singles = len(self.counts) * bool((self.counts == 1).all())
        x, packed, held = (_stacked(parts) for parts in (features, cells, collapsed))
        return Sample(x, self.counts, singles, packed, held, np.array(places, dtype=np.int64))

    def _noise_likelihoods(self) -> tuple[Floats, Floats]:
        """Each row's log likelihood as noise in the kernels' units, and that given held values."""
        noise, points = self.blocks.noise, self.blocks.column_points
        assert noise
        integrated = noise.log_likelihoods(self.cells) + self._point_steps - self._cell_units
        given_held = integrated.copy()
        for block, own in self.inexact.items():
            heights = noise.log_heights(self.values)[:, block.columns]
            heights += np.log(self._stretch(block))
            given_held[:, block.columns] = np.where(own.held, heights, integrated[:, block.columns])
        codes = 0.0
        if points and self._codes is not None:
            codes = -(self._codes >= 0).dot(
                np.log([1 + len(own) for own in points.points.values()])
            )
        first, second = (np.maximum(own.sum(1) + codes, -OPEN) for own in (integrated, given_held))
        return first, second

    def _stretch(self, block: Block) -> Floats:
        """The data's units in one of the kernels', across the part of each cell that noise covers.

        The kernels scatter a held value evenly in their own units, whatever the transform.
        """
        assert self.blocks.noise
        scale, own = block.family.scale[: len(block.columns)], block.columns
        if block.logarithm or not block.transform:
            return scale
        ends = (self.cells.lower, self.cells.upper)
        low, high = (np.clip(end, *self.blocks.noise.bounds)[:, own] for end in ends)
        span = block.standardised(high) - block.standardised(low)
        return np.where(span > 0, (high - low) / np.where(span > 0, span, 1.0), scale)

    @cached_property
    def _point_steps(self) -> Floats:
        """A point of a rounded column has its share over the step, as any other value does."""
        logs, points = np.zeros(self.values.shape), self.blocks.column_points
        if points and self._codes is not None:
            steps = self._steps[[*points.points]]
            logs[:, [*points.points]] = -np.log(np.where(steps > 0, steps, 1.0)) * (self._codes > 0)
        return logs

    @cached_property
    def _cell_units(self) -> Floats:
        """(row, column): what each cell's log likelihood has beyond the kernels'."""
        logs = self._point_steps.copy()
        for block in self.blocks.modelled:
            own, base = self.inexact.get(block), block.log_base(self._rows)
            logs[:, block.columns] += np.where(own.inexact, own.log_units(), base) if own else base
        if self._steps.any():
            logs -= np.log(np.where(self.cells.rounded, self._steps, 1.0))
        return logs

    @property
    def log_units(self) -> Floats:
        """What each record's log likelihood has beyond the kernels'.

        A rounded value's mass is over its step, like a density. Any other cell's mass is as it is.
        """
        if self.inexact or self._steps.any():
            return self._cell_units.sum(axis=1)
        bases = (block.log_base(self._rows).sum(axis=-1) for block in self.blocks.modelled)
        return sum(bases, np.zeros(len(self.values)))

    @property
    def costs(self) -> Costs:
        """The model's, for these records."""
        nodes = [own.method.nodes for own in self.inexact.values()]
        return self.blocks.costs.of(self.sample)._replace(nodes=max(nodes, default=1.0))

    def values_in(self, x: Floats) -> Floats:
        """(draw, row, column): the values, with those that are inexact read from draws of x."""
        values = np.tile(self.values, (len(x), 1, 1))
        for block, own in self.inexact.items():
            drawn = block.values(x[:, self._x_rows[block]])
            values[..., block.columns] = np.where(own.inexact, drawn, values[..., block.columns])
        return values


def _stacked(parts: list[Floats]) -> Floats:
    if len(parts) > 1:
        return np.vstack(parts)
    return np.ascontiguousarray(parts[0]) if parts else EXACT


def costs_at(blocks: Blocks, records: Floats) -> Costs:
    """The model's costs for some records, judged from a few of them."""
    return Observed(blocks, records[:: len(records) // 1000 + 1]).costs
