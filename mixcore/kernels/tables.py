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
def family_table(family: Operations, cells: CellOperations | None = None) -> Ints:
    """Return a family's table of addresses. What a fit cannot reach is 0, and never compiled."""
    functions = {
        **family._asdict(),
        "predictive": family.predictive or family.maximise,
        "log_predictive": family.log_predictive or family.log_density,
        "move": family.move or (members.move_by_proposals if cells else None),
        "weigh": members.weigh if cells or family.move else None,
        "responsibilities": tiles.responsibilities,
        "sample_allocations": tiles.sample_allocations,
        **(cells._asdict() if cells else {}),
    }
    return _addresses(functions, operations.SIGNATURES)


@cache
def shared_table(hyperprior: SharedOperations) -> Ints:
    return _addresses(hyperprior._asdict(), sharing.SIGNATURES)
