"""Bayesian mixture models, as a library and as a service."""

import importlib
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mixcore.interface.client import Client
    from mixcore.interface.each.fits import Fits
    from mixcore.interface.each.local import fit_each
    from mixcore.interface.estimator import BayesianMixture as BayesianMixture
    from mixcore.interface.fitted import Fit
    from mixcore.interface.library import fit, load
    from mixcore.spec.errors import InputError, ServiceError

# BayesianMixture is left out, since `import *` must work without scikit-learn.
__all__ = ["Client", "Fit", "Fits", "InputError", "ServiceError", "fit", "fit_each", "load"]

_HOMES = {
    "BayesianMixture": "interface.estimator",
    "Client": "interface.client",
    "Fit": "interface.fitted",
    "Fits": "interface.each.fits",
    "InputError": "spec.errors",
    "ServiceError": "spec.errors",
    "fit": "interface.library",
    "fit_each": "interface.each.local",
    "load": "interface.library",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that a program that only has a client never loads numba.
    if name in _HOMES:
        return getattr(importlib.import_module(f"mixcore.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'mixcore' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "BayesianMixture"] if find_spec("sklearn") else __all__
