"""The stage that makes a Laplace approximation at each mode, and a proposal from them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mixcore.inference.chains.coordinates import best_direction, packed
from mixcore.inference.chains.laplace import (
    MOST_DIMENSIONS,
    Laplace,
    LaplaceFit,
    conditional_cloud,
    reordering,
)
from mixcore.inference.chains.walker import measure, new_walker
from mixcore.inference.chains.walker_sampler import scratch_for
from mixcore.inference.independence.move import independence_moves
from mixcore.inference.independence.proposals import ProposalComponent, assemble
from mixcore.inference.search.mode import Mode, same
from mixcore.kernels.mixture import dimension
from mixcore.kernels.samples import subsample
from mixcore.kernels.streams import generator
from mixcore.runtime.contract import Plan, Shard, Stage, task
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.base import Floats

# A mode with this much less log mass than the best holds under a ten-thousandth of it.
_NEGLIGIBLE = 9.5
_TRIAL_DRAWS = 120
# The curvature costs a pass for each unknown. So many rows give it to about 1%.
_CURVATURE_ROWS = 50_000


@dataclass
class Approximation:
    modes: list[Mode]
    """The modes whose mass is not negligible, heaviest first."""
    direction: Floats
    parts: list[ProposalComponent]
    efficiency: float
    """The effective share of a trial importance sample; 0 if some mode is no strict maximum."""


def approximate(problem: Problem, modes: list[Mode]) -> Plan[Approximation]:
    if not 0 < dimension(problem.mixture) <= MOST_DIMENSIONS:
        rivals = [mode for mode in modes if mode.mass > modes[0].mass - _NEGLIGIBLE]
        return Approximation(rivals, np.zeros(problem.blocks.sizes.theta), [], 0.0)
    state = {"modes": [vars(mode) for mode in modes], "fits": []}
    shard = Shard(fit_laplace.__name__, state, {"approximation": "modes"})
    (output,) = yield Stage("approximate", [shard], (0.05, 0.1))
    return Approximation(
        [Mode(**mode) for mode in output["modes"]],
        output["direction"],
        [ProposalComponent(**part) for part in output["parts"]],
        output["efficiency"],
    )


@task
def fit_laplace(problem: Problem, state: Packet) -> Iterator[float]:
    coarse, full, surrogate = problem.data.coarse, problem.data.distinct, problem.data.surrogate
    mixture = problem.under(state["modes"][0]["shared"])[0]
    while (index := len(state["fits"])) < len(state["modes"]):
        fit = LaplaceFit(mixture, Mode(**state["modes"][index]), problem.stream("summit", index))
        if surrogate is not coarse:
            fit.measure_curvature(coarse)
        fit.ascend(surrogate, remeasure=surrogate is coarse)
        mode = fit.mode(surrogate)
        known = [Mode(**laplace["mode"]) for laplace in state["fits"] if laplace["counts"]]
        fresh = not any(
            same(mixture, mode, other) and mode.log_posterior < other.log_posterior + 1
            for other in known
        )
        counts = fresh and all(mode.mass > other.mass - 3 * _NEGLIGIBLE for other in known)
        if counts and surrogate is not coarse:
            fit.settle(
                full, subsample(full, generator(problem.stream("curvature")), _CURVATURE_ROWS)
            )
            mode = fit.mode(full)
        if counts:
            for laplace in state["fits"]:
                laplace["counts"] = laplace["counts"] and not same(
                    mixture, mode, Mode(**laplace["mode"])
                )
        laplace = {"mode": vars(mode), "covariance": fit.covariance(), "counts": counts}
        state["fits"].append(laplace)
        yield (index + 1) / (len(state["modes"]) + 1)
    found = [laplace for laplace in state.pop("fits") if laplace["counts"]]
    fits = [
        Laplace(Mode(**p["mode"]), p["covariance"]) for p in found if p["covariance"] is not None
    ]
    fits.sort(key=lambda laplace: -laplace.log_mass)
    fits = [laplace for laplace in fits if laplace.log_mass > fits[0].log_mass - _NEGLIGIBLE]
    floor = fits[0].mode.mass - _NEGLIGIBLE if fits else -math.inf
    flat = [p["mode"] for p in found if p["covariance"] is None and p["mode"]["mass"] > floor]
    state["modes"] = [vars(laplace.mode) for laplace in fits] + flat
    stream = problem.stream("direction")
    clouds = [conditional_cloud(mixture, Mode(**mode), 0.25, stream) for mode in state["modes"]]
    state["direction"] = best_direction(mixture, clouds, generator(stream))
    parts = _proposal_components(problem, fits, state["direction"])
    state.update(parts=[vars(part) for part in parts], efficiency=0.0)
    if parts and not flat:
        walker = new_walker(fits[0].mode.state.copy(), problem.new_stats())
        measure(mixture, surrogate, walker)
        proposal, log_weights = assemble(state["direction"], parts), np.empty(_TRIAL_DRAWS)
        independence_moves(
            mixture, surrogate, walker, scratch_for(problem), proposal, stream, log_weights
        )
        state["efficiency"] = effective_share(log_weights)


def _proposal_components(
    problem: Problem, fits: list[Laplace], direction: Floats
) -> list[ProposalComponent]:
    parts = []
    for laplace in fits:
        reorder = reordering(problem.mixture, laplace.mode.state, direction)
        centre = packed(problem.mixture, laplace.mode.state[None], direction)[0]
        # Light modes get more than their share of proposals, so that they are measured well.
        share = math.exp(0.7 * (laplace.log_mass - fits[0].log_mass))
        dof = 12.0 + 2 * dimension(problem.mixture)
        parts.append(
            ProposalComponent(share, centre, reorder @ laplace.covariance @ reorder.T, dof)
        )
    return parts


def log_labellings(problem: Problem) -> float:
    """The log of the number of identical copies that relabelling makes of each mode."""
    copies = problem.mixture.exchangeable and len(problem.mixture.free)
    return math.lgamma(problem.components + 1) if copies else 0.0


def effective_share(log_weights: Floats) -> float:
    if not np.isfinite(log_weights.max()):
        return 0.0
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.mean() ** 2 / np.square(weights).mean())
