"""Component families, one to a file."""

from collections.abc import Sequence

import numpy as np

from mixcore.data.levels import by_name
from mixcore.model.families.base import Family, Part
from mixcore.model.families.beta import Beta
from mixcore.model.families.categorical import Categorical
from mixcore.model.families.composite.noise import Noisy
from mixcore.model.families.composite.product import Product, SeparateNormals
from mixcore.model.families.exponential import Exponential
from mixcore.model.families.gamma import Gamma
from mixcore.model.families.negative_binomial import NegativeBinomial
from mixcore.model.families.normals.independent import IndependentNormal
from mixcore.model.families.normals.known import KnownNormal
from mixcore.model.families.normals.lognormal import LogNormal
from mixcore.model.families.normals.multivariate import DiagonalNormal, MultivariateNormal
from mixcore.model.families.normals.normal import Normal
from mixcore.model.families.normals.tied import TiedNormal
from mixcore.model.families.pareto import Pareto
from mixcore.model.families.poisson import Poisson
from mixcore.model.families.regression import Regression
from mixcore.model.families.student_t import StudentT
from mixcore.model.families.von_mises import VonMises
from mixcore.spec.errors import InputError
from mixcore.spec.model import ModelSpec, Prior

FAMILIES: dict[str, dict[str, type[Family]]] = {
    "normal": {"conjugate": Normal, "independent": IndependentNormal, "known": KnownNormal},
    "exponential": {"conjugate": Exponential},
    "poisson": {"conjugate": Poisson},
    "multivariate_normal": {"conjugate": MultivariateNormal},
    "lognormal": {"conjugate": LogNormal},
    "pareto": {"conjugate": Pareto},
    "student_t": {"independent": StudentT},
    "gamma": {"independent": Gamma},
    "beta": {"independent": Beta},
    "negative_binomial": {"independent": NegativeBinomial},
    "von_mises": {"independent": VonMises},
    "categorical": {"conjugate": Categorical},
    "regression": {"conjugate": Regression},
}
"""The family classes, by name and then kind of prior. A family's first kind is its default."""
COVARIANCES: dict[str, type[Family]] = {
    "full": MultivariateNormal,
    "diagonal": DiagonalNormal,
    "tied": TiedNormal,
}
# In `families`, the columns that share one of these families make one block. Blocks are put in this
# order, and only the first block has a hyperprior.
_JOINT = ("multivariate_normal", "student_t", "normal", "categorical")


def family_for(model: ModelSpec, names: Sequence[str]) -> Family:
    """The family that a model names for some columns, in the data's own units."""
    family = _product(model, names) if model.families else _named(model, names)
    return Noisy(family) if model.noise else family


def prior_kind(model: ModelSpec) -> str:
    """The kind of prior that the model asks for.

    `conjugate` is what a request has if it names no kind, so it stands for the family's default.
    """
    kinds = FAMILIES[str(model.family)]
    return next(iter(kinds)) if model.prior.kind == "conjugate" else model.prior.kind


def _named(model: ModelSpec, names: Sequence[str]) -> Family:
    kinds = FAMILIES[str(model.family)]
    if (chosen := kinds.get(prior_kind(model))) is None:
        raise InputError(
            "model.prior.kind", f"the {model.family} family takes only {' or '.join(kinds)}"
        )
    if chosen is MultivariateNormal:
        chosen = COVARIANCES[model.covariance or "full"]
    return chosen(model, names)


def _product(model: ModelSpec, names: Sequence[str]) -> Family:
    families = np.array([(model.families or {})[name] for name in names])
    joint = [np.flatnonzero(families == family) for family in _JOINT if family in families]
    parts = []
    for columns in [*joint, *np.flatnonzero(~np.isin(families, _JOINT))[:, None]]:
        own_names, family = [names[at] for at in columns.tolist()], str(families[columns[0]])
        prior = by_name(model.prior.blocks or {}, own_names[0]) or Prior()
        own = model.model_copy(update={"family": family, "prior": prior})
        several_normals = family == "normal" and len(columns) > 1
        block = SeparateNormals(own, own_names) if several_normals else _named(own, own_names)
        parts.append(Part(block, columns))
    return Product(model, names, parts)
