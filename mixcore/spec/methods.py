"""The method part of a request: one model for each way to reach the posterior."""

from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag

from mixcore.spec.base import Number, Positive, Strict, Whole

MAX_DRAWS = 1_000_000

StepLaw = Literal["normal", "cauchy"]
MoveName = Literal["conditional", "random_walk", "langevin"]


class ChainMethod(Strict):
    chains: Annotated[Whole, Field(ge=1, le=1024)] = 4
    """Independent chains; for parallel tempering, independent ladders."""
    warmup: Annotated[Whole, Field(ge=0, le=10_000_000)] | None = None
    """Iterations of each chain that tune it and are then dropped."""
    draws: Annotated[Whole, Field(ge=4, le=MAX_DRAWS)] | None = None
    """Draws kept per chain. Left out, the run goes on to `target_ess` or its cap."""
    target_ess: Annotated[Number, Field(ge=10, le=MAX_DRAWS)] = 1000
    """The effective sample size at which to stop, when `draws` is left out."""


class EvidenceMethod(ChainMethod):
    target_evidence_se: Positive | None = None
    """Without `draws`, also run until the log evidence has this standard error."""


class Auto(EvidenceMethod):
    """Searches for the modes, then picks the cheapest sampler that weighs them rightly."""

    name: Literal["auto"] = "auto"


class Gibbs(ChainMethod):
    """The latent-variable Gibbs sampler."""

    name: Literal["gibbs"] = "gibbs"


class Metropolis(ChainMethod):
    """Metropolis-Hastings on the mixture likelihood."""

    name: Literal["random_walk", "langevin"]
    steps: StepLaw = "normal"
    relabel: bool = False
    """Also propose a random relabelling of the components."""


class TemperedTransitions(ChainMethod):
    """Neal's up-and-down scheme. Settings left out are tuned in warm-up."""

    name: Literal["tempered_transitions"] = "tempered_transitions"
    move: MoveName = "conditional"
    steps: StepLaw = "normal"
    relabel: bool = False
    levels: Annotated[Whole, Field(ge=1, le=2000)] | None = None
    least_power: Annotated[Number, Field(ge=1e-12, lt=1)] | None = None
    spacing: Literal["geometric", "linear"] = "geometric"
    flat_steps: Annotated[Whole, Field(ge=0, le=10_000)] | None = None
    """Extra moves at the flattest level."""
    local_steps: Annotated[Whole, Field(ge=0, le=10_000)] | None = None
    """Untempered moves between transitions."""


class ParallelTempering(EvidenceMethod):
    """Non-reversible parallel tempering, with the stepping-stone evidence."""

    name: Literal["parallel_tempering"] = "parallel_tempering"
    rungs: Annotated[Whole, Field(ge=2, le=1024)] | None = None
    """How many temperatures the ladder has; left out, it is tuned. Their spacing always is."""
    relabel: bool = False


class Slice(ChainMethod):
    """The slice sampler for `"infinite"` mixtures."""

    name: Literal["slice"] = "slice"


class Importance(Strict):
    """Importance sampling over allocations."""

    name: Literal["importance", "hybrid", "partitioned_importance"]
    proposal: Literal["adaptive", "marginal"] = "adaptive"
    """`adaptive` learns from a pilot run. `marginal` allocates each observation as if it were the
    only one, and serves only small samples."""
    draws: Annotated[Whole, Field(ge=100, le=10 * MAX_DRAWS)] | None = None
    """Allocations weighed for the estimates. Left out, a pilot sample of the weights decides."""


class Exact(Strict):
    """The full sum over allocations."""

    name: Literal["exact"] = "exact"


_SHARED_MODELS = {
    "random_walk": "metropolis",
    "langevin": "metropolis",
    "hybrid": "importance",
    "partitioned_importance": "importance",
}


def _model_tag(method: Any) -> str | None:
    name = method.get("name", "auto") if isinstance(method, dict) else getattr(method, "name", 0)
    if not isinstance(name, str) or name == "metropolis":
        return None
    return _SHARED_MODELS.get(name, name)


Method = Annotated[
    Annotated[Auto, Tag("auto")]
    | Annotated[Gibbs, Tag("gibbs")]
    | Annotated[Metropolis, Tag("metropolis")]
    | Annotated[TemperedTransitions, Tag("tempered_transitions")]
    | Annotated[ParallelTempering, Tag("parallel_tempering")]
    | Annotated[Slice, Tag("slice")]
    | Annotated[Importance, Tag("importance")]
    | Annotated[Exact, Tag("exact")],
    Discriminator(
        _model_tag,
        custom_error_type="unknown_method",
        custom_error_message=(
            "expected an object whose name is auto, gibbs, random_walk, langevin, "
            "tempered_transitions, parallel_tempering, slice, importance, hybrid, "
            "partitioned_importance or exact"
        ),
    ),
]
