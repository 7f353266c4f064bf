"""Compiling a family's functions, or a hyperprior's, into a table of their addresses."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from mixcore.kernels import members, operations, sharing, tiles
from mixcore.kernels.compiler import addressable
from mixcore.kernels.operations import CellOperations, Operations
from mixcore.kernels.sharing import SharedOperations
from mixcore.spec.base import Ints


def _addresses(functions: dict[str, Callable[..., Any] | None], signatures: dict[str, Any]) -> Ints:
    return np.array(
        [
            addressable(function, signature).address if (function := functions.get(name)) else 0
            for name, signature in signatures.items()
        ]
    )


@cache
def family_addresses(family: Operations, cells: CellOperations | None) -> Ints:
    """The start of a family's table. What a fit cannot reach is left out, and so never compiled."""
    functions = {
        **family._asdict(),
        "predictive": family.predictive or family.maximise,
        "log_predictive": family.log_predictive or family.log_density,
        "weigh": (family.weigh or members.weigh) if cells or family.linearise else None,
        "move": family.move if family.linearise else None,
        "responsibilities": tiles.responsibilities,
        "sample_allocations": tiles.sample_allocations,
    }
    if cells:
        functions |= cells._asdict()
        functions["move_inexact"] = cells.move_inexact or members.move_by_proposals
    return _addresses(functions, operations.SIGNATURES)


def family_table(
    family: Operations,
    cells: CellOperations | None,
    layout: Ints,
    support: int = 0,
    log_unit: float = 0.0,
) -> Ints:
    positions = np.array([support, np.float64(log_unit).view(np.int64)])
    return np.concatenate([family_addresses(family, cells), positions, layout], dtype=np.int64)


@cache
def shared_table(hyperprior: SharedOperations) -> Ints:
    return _addresses(hyperprior._asdict(), sharing.SIGNATURES)
