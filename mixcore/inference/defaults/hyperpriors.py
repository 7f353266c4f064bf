"""Checking a model whose components share unknown parameters."""

import numpy as np

from mixcore.model.families.base import Family
from mixcore.spec.errors import InputError

_LEAST_SHAPE, _MOST_SHAPE = 1e-6, 1e9
# The largest hyperprior constant, on the data's scale. Samplers keep a shared scale within about
# 1e50 of that scale.
_REACH = 1e40


def check_hyperprior(family: Family) -> None:
    prior = family.model.prior
    if family.prior.hyperprior_fields:
        scale_field, shape_field = family.prior.hyperprior_fields
        if getattr(prior, shape_field) and not getattr(prior, scale_field):
            raise InputError(f"model.prior.{shape_field}", f"needs {scale_field} too")
    if not (hyperprior := family.prior.hyperprior()):
        return
    for name, axes in family.prior.fields.items():
        if np.ndim(getattr(prior, name)) > axes:
            reason = "a tied covariance" if family.sizes.copied else "a hyperprior"
            raise InputError(
                f"model.prior.{name}", f"must be one value for all components under {reason}"
            )
    for name in family.prior.hyperprior_fields:
        law = getattr(prior, name)
        shape = getattr(law, "shape", None) or getattr(law, "dof", 1.0)
        if not _LEAST_SHAPE <= shape <= _MOST_SHAPE:
            raise InputError(f"model.prior.{name}", "must have a shape or dof between 1e-6 and 1e9")
    if (law := hyperprior.shape_prior) and not _LEAST_SHAPE <= law.shape / law.rate <= _MOST_SHAPE:
        field = f"model.prior.{family.prior.hyperprior_fields[1]}"
        raise InputError(field, "must have a mean, shape over rate, between 1e-6 and 1e9")
    if not (np.abs(hyperprior.constants) < _REACH).all() or np.abs(hyperprior.start).max() > _REACH:
        raise InputError(
            "model.prior", "has a hyperprior 1e40 times larger or smaller than the data"
        )
