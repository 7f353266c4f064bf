"""Which requests are for an infinite mixture, and what such a request may ask for."""

from mixcore.spec.errors import InputError
from mixcore.spec.methods import Auto, ChainMethod, Slice
from mixcore.spec.model import GammaPrior, Weights
from mixcore.spec.request import FitSettings

_LEAST = 1e-12
_MOST_CONCENTRATION = 1000.0


def pair_with_slice(settings: FitSettings) -> FitSettings:
    """Complete `"infinite"` with the slice sampler, or the reverse, and refuse any other pair."""
    model, method = settings.model, settings.method
    if model.components != "infinite" and not isinstance(method, Slice):
        return settings
    if model.components not in ("infinite", None):
        raise InputError(
            "model.components",
            'the slice method fits only "infinite": ask for that, or use the method auto',
        )
    if not isinstance(method, Auto | Slice):
        raise InputError(
            "method.name",
            f'{method.name} needs a finite number of components; for "infinite", use slice or auto',
        )
    if isinstance(method, Auto) and method.target_evidence_se is not None:
        raise InputError(
            "method.target_evidence_se", "an infinite mixture gives no evidence: leave this out"
        )
    if model.components_prior:
        raise InputError(
            "model.components_prior",
            "an infinite mixture has no number of components: leave this out",
        )
    if model.prior.kind == "known":
        raise InputError(
            "model.prior.kind",
            "known components are finite in number: give their number and the method auto, "
            'or use the kind conjugate or independent with "infinite"',
        )
    if settings.estimators:
        raise InputError(
            "estimators",
            "need a finite number of components: leave them out, and the result's components "
            "describe the point clustering",
        )
    shared = {name: getattr(method, name) for name in ChainMethod.model_fields}
    model = model.model_copy(update={"components": "infinite"})
    return settings.model_copy(update={"model": model, "method": Slice(**shared)})


def resolve_sticks(weights: Weights) -> Weights:
    concentration, field = weights.concentration, "model.weights.concentration"
    concentration = concentration or GammaPrior(shape=1.0, rate=1.0)
    if isinstance(concentration, GammaPrior):
        for name, value in concentration:
            if not _LEAST <= value <= 1 / _LEAST:
                raise InputError(f"{field}.{name}", "must lie between 1e-12 and 1e12")
        if concentration.shape / concentration.rate > _MOST_CONCENTRATION:
            raise InputError(field, "must have a mean, shape over rate, of at most 1000")
    elif not (isinstance(concentration, float) and _LEAST <= concentration <= _MOST_CONCENTRATION):
        raise InputError(field, "must lie between 1e-12 and 1000")
    return Weights(concentration=concentration, discount=weights.discount or 0.0)
