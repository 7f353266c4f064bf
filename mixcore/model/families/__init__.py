"""Component families, one to a file."""

from mixcore.model.families.base import Family
from mixcore.model.families.beta import Beta
from mixcore.model.families.binomial import Binomial
from mixcore.model.families.categorical import Categorical
from mixcore.model.families.exponential import Exponential
from mixcore.model.families.factors.family import FactorNormal
from mixcore.model.families.gamma import Gamma
from mixcore.model.families.negative_binomial import NegativeBinomial
from mixcore.model.families.normals.independent import IndependentNormal
from mixcore.model.families.normals.known import KnownNormal
from mixcore.model.families.normals.multivariate import DiagonalNormal, MultivariateNormal
from mixcore.model.families.normals.normal import Normal
from mixcore.model.families.normals.tied import TiedNormal
from mixcore.model.families.poisson import Poisson
from mixcore.model.families.regression import Regression
from mixcore.model.families.student_t import StudentT
from mixcore.model.families.von_mises import VonMises

FAMILIES: dict[str, dict[str, type[Family]]] = {
    "normal": {"conjugate": Normal, "independent": IndependentNormal, "known": KnownNormal},
    "exponential": {"conjugate": Exponential},
    "poisson": {"conjugate": Poisson},
    "multivariate_normal": {"conjugate": MultivariateNormal},
    "lognormal": {"conjugate": Normal},
    "pareto": {"conjugate": Exponential},
    "student_t": {"independent": StudentT},
    "gamma": {"independent": Gamma},
    "beta": {"independent": Beta},
    "negative_binomial": {"independent": NegativeBinomial},
    "von_mises": {"independent": VonMises},
    "categorical": {"conjugate": Categorical},
    "regression": {"conjugate": Regression},
    "binomial": {"conjugate": Binomial},
}
"""By name and kind of prior. A family's first kind is its default. Two of the names also give
their block a transform: see `mixcore.model.transforms`."""
COVARIANCES: dict[str, type[Family]] = {
    "full": MultivariateNormal,
    "diagonal": DiagonalNormal,
    "tied": TiedNormal,
    "factor": FactorNormal,
}
