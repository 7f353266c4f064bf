"""One block's inexact cells, as the kernels take them."""

import numpy as np

from mixcore.kernels.mixture import OPEN
from mixcore.kernels.samples import pack_cells
from mixcore.model.block import Block
from mixcore.model.observation.bounds import Cells
from mixcore.spec.base import Array, Floats


class BlockCells:
    """Arrays are (row, column), for the block's modelled columns."""

    def __init__(self, block: Block, cells: Cells, noise: bool) -> None:
        self.block, own = block, block.columns
        cut, missing, noisy = cells.cut[:, own], cells.missing[:, own], cells.errors[:, own] > 0
        self.method = block.cell_method(bool(noisy.any()))
        origin, self._unit = block.measurement_units()
        low, high = (self._positions(end[:, own]) for end in (cells.lower, cells.upper))
        measured = (cells.lower[:, own] - origin) / self._unit if noisy.any() else low
        self._low = np.where(missing, -OPEN, np.where(noisy, measured, low))
        self._high = np.where(missing, OPEN, np.where(noisy, measured, high))
        self._errors = cells.errors[:, own] / self._unit
        # Bounds that differ in the data can round to one position, and the value is then exact.
        cut &= self._low < self._high
        self.inexact = cut | noisy
        # Noise takes a row's values from its blocks, and only those on a line can be handed over.
        everything = noise and self.method.most_cuts is None
        bounded = (cut if everything else cut & cells.bounded[:, own]) & ~missing
        if self.method.most_cuts is not None:
            bounded &= np.cumsum(bounded, axis=1) <= self.method.most_cuts
        self.collapsed = missing | bounded | (noisy & (everything or self.method.collapses_errors))
        """Which values are integrated out when their row is allocated."""

    def _positions(self, bounds: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            positions = self.block.family.support.positions(self.block.standardised(bounds))
        return np.nan_to_num(positions).clip(-OPEN, OPEN)

    @property
    def held(self) -> Array:
        """Which values stay imputed while their row is allocated."""
        return self.inexact & ~self.collapsed

    def packed(self) -> Floats:
        """Its rows of `Sample.cells`."""
        return pack_cells(self._low.T, self._high.T, self._errors.T)

    def packed_collapsed(self) -> Floats:
        """Its rows of `Sample.collapsed`."""
        high = np.where(self.collapsed, self._high, self._low)
        return pack_cells(self._low.T, high.T, (self._errors * self.collapsed).T)

    def log_units(self) -> Floats:
        """What each inexact cell's log likelihood has beyond the kernels'.

        They divide a closed cell's mass by its width, and measure errors in their own unit.
        """
        widths = self._high - self._low
        log_widths = np.log(np.where((widths > 0) & (widths < OPEN / 2), widths, 1.0))
        return np.where(self._errors > 0, -np.log(self._unit), log_widths)
