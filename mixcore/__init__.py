"""Bayesian mixture models, as a library and as a service."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mixcore.client import Client
    from mixcore.fitted import Fit
    from mixcore.library import fit
    from mixcore.spec.errors import InputError, ServiceError

__all__ = ["Client", "Fit", "InputError", "ServiceError", "fit"]

_HOMES = {
    "Client": "client",
    "Fit": "fitted",
    "InputError": "spec.errors",
    "ServiceError": "spec.errors",
    "fit": "library",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that a program that only has a client never loads numba.
    if name in _HOMES:
        return getattr(importlib.import_module(f"mixcore.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'mixcore' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
