"""Bayesian mixture models, as a library and as a service."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mixcore.library import Fit, fit

__all__ = ["Fit", "fit"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that importing the package does not load numba.
    if name in __all__:
        import importlib

        return getattr(importlib.import_module("mixcore.library"), name)
    raise AttributeError(f"module 'mixcore' has no attribute {name!r}")
