"""How a family takes inexact cells: by closed forms of its own, or by quadrature."""

from typing import NamedTuple

from mixcore.kernels.operations import CellOperations
from mixcore.model.observation import quadrature


class CellMethod(NamedTuple):
    operations: CellOperations
    takes_errors: bool = True
    """Without this, a block with measurement errors goes by quadrature."""
    most_cuts: int | None = None
    """How many bounded values of a row it can draw afresh at once, if not all of them."""
    collapses_errors: bool = True
    """Whether values with errors are integrated out when a row is allocated."""
    nodes: float = 1.0
    """How many times dearer than a normal's an integral over a cell is."""


QUADRATURE = CellMethod(quadrature.OPERATIONS, collapses_errors=False, nodes=20.0)
