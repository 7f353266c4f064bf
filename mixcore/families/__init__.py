"""Component families, one to a file."""

from mixcore.families.base import Family
from mixcore.families.exponential import Exponential
from mixcore.families.normals.independent import IndependentNormal
from mixcore.families.normals.known import KnownNormal
from mixcore.families.normals.lognormal import LogNormal
from mixcore.families.normals.multivariate import DiagonalNormal, MultivariateNormal
from mixcore.families.normals.normal import Normal
from mixcore.families.normals.tied import TiedNormal
from mixcore.families.pareto import Pareto
from mixcore.families.poisson import Poisson
from mixcore.spec.errors import InputError
from mixcore.spec.model import ModelSpec

FAMILIES: dict[tuple[str, str], type[Family]] = {
    ("normal", "conjugate"): Normal,
    ("normal", "independent"): IndependentNormal,
    ("normal", "known"): KnownNormal,
    ("exponential", "conjugate"): Exponential,
    ("poisson", "conjugate"): Poisson,
    ("multivariate_normal", "conjugate"): MultivariateNormal,
    ("lognormal", "conjugate"): LogNormal,
    ("pareto", "conjugate"): Pareto,
}
COVARIANCES: dict[str, type[Family]] = {
    "full": MultivariateNormal,
    "diagonal": DiagonalNormal,
    "tied": TiedNormal,
}


def family_for(model: ModelSpec, columns: int) -> Family:
    """The family that a model names, in the data's own units."""
    chosen = FAMILIES.get((str(model.family), model.prior.kind))
    if chosen is None:
        kinds = " or ".join(kind for name, kind in FAMILIES if name == model.family)
        raise InputError("model.prior.kind", f"the {model.family} family takes only {kinds}")
    if chosen is MultivariateNormal:
        chosen = COVARIANCES[model.covariance or "full"]
    return chosen(model, columns)
