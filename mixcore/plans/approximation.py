"""Approximating the posterior at its modes, and chains that jump between those approximations."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mixcore.kernels.streams import generator
from mixcore.plans.contract import Plan, Shard, Stage, task
from mixcore.plans.packets import Packet
from mixcore.plans.problem import Problem
from mixcore.plans.walkers import scratch_for
from mixcore.samplers.coordinates import best_direction, packed
from mixcore.samplers.jump import jump_moves
from mixcore.samplers.laplace import Peak, Summit, conditional_cloud, reordering
from mixcore.samplers.modes import Mode, same
from mixcore.samplers.proposals import MOST_DIMENSIONS, Bump, assemble
from mixcore.samplers.walker import dimension, measure, new_walker
from mixcore.spec.base import Floats

# A mode with this much less log mass than the best holds under a ten-thousandth of it.
_NEGLIGIBLE = 9.5
_TRIAL_DRAWS = 120


@dataclass
class Approximation:
    modes: list[Mode]
    """Those that matter, heaviest first."""
    direction: Floats
    bumps: list[Bump]
    efficiency: float
    """The effective share of a trial importance sample; 0 if some mode is not a plain peak."""


def approximate(problem: Problem, modes: list[Mode]) -> Plan[Approximation]:
    if not 0 < dimension(problem.mixture) <= MOST_DIMENSIONS:
        rivals = [mode for mode in modes if mode.mass > modes[0].mass - _NEGLIGIBLE]
        return Approximation(rivals, np.zeros(problem.family.theta_size), [], 0.0)
    state = {"modes": [vars(mode) for mode in modes], "peaks": []}
    shard = Shard(fit_peaks.__name__, state, {"approximation": "modes"})
    (output,) = yield Stage("approximate", [shard], (0.05, 0.1))
    return Approximation(
        [Mode(**mode) for mode in output["modes"]],
        output["direction"],
        [Bump(**bump) for bump in output["bumps"]],
        output["efficiency"],
    )


@task
def fit_peaks(problem: Problem, state: Packet) -> Iterator[float]:
    mixture, coarse, full = problem.mixture, problem.data.coarse, problem.data.distinct
    faithful = problem.data.faithful
    while (index := len(state["peaks"])) < len(state["modes"]):
        summit = Summit(mixture, Mode(**state["modes"][index]), problem.stream("summit", index))
        if faithful is not coarse:
            summit.measure_curvature(coarse)
        summit.ascend(faithful, remeasure=faithful is coarse)
        mode = summit.mode(faithful)
        known = [Mode(**peak["mode"]) for peak in state["peaks"] if peak["counts"]]
        fresh = not any(
            same(mixture, mode, other) and mode.height < other.height + 1 for other in known
        )
        counts = fresh and all(mode.mass > other.mass - 3 * _NEGLIGIBLE for other in known)
        if counts and faithful is not coarse:
            summit.settle(full)
            mode = summit.mode(full)
        if counts:
            for peak in state["peaks"]:
                peak["counts"] = peak["counts"] and not same(mixture, mode, Mode(**peak["mode"]))
        peak = {"mode": vars(mode), "covariance": summit.covariance(), "counts": counts}
        state["peaks"].append(peak)
        yield (index + 1) / (len(state["modes"]) + 1)
    found = [peak for peak in state.pop("peaks") if peak["counts"]]
    peaks = [Peak(Mode(**p["mode"]), p["covariance"]) for p in found if p["covariance"] is not None]
    peaks.sort(key=lambda peak: -peak.log_mass)
    peaks = [peak for peak in peaks if peak.log_mass > peaks[0].log_mass - _NEGLIGIBLE]
    floor = peaks[0].mode.mass - _NEGLIGIBLE if peaks else -math.inf
    flat = [p["mode"] for p in found if p["covariance"] is None and p["mode"]["mass"] > floor]
    state["modes"] = [vars(peak.mode) for peak in peaks] + flat
    stream = problem.stream("direction")
    clouds = [conditional_cloud(mixture, Mode(**mode), 0.25, stream) for mode in state["modes"]]
    state["direction"] = best_direction(mixture, clouds, generator(stream))
    bumps = _bumps(problem, peaks, state["direction"])
    state.update(bumps=[vars(bump) for bump in bumps], efficiency=0.0)
    if bumps and not flat:
        walker = new_walker(peaks[0].mode.state.copy(), problem.new_stats())
        measure(mixture, faithful, walker)
        proposal, log_weights = assemble(state["direction"], bumps), np.empty(_TRIAL_DRAWS)
        jump_moves(mixture, faithful, walker, scratch_for(problem), proposal, stream, log_weights)
        state["efficiency"] = effective_share(log_weights)


def _bumps(problem: Problem, peaks: list[Peak], direction: Floats) -> list[Bump]:
    bumps = []
    for peak in peaks:
        reorder = reordering(problem.mixture, peak.mode.state, direction)
        centre = packed(problem.mixture, peak.mode.state[None], direction)[0]
        # Light modes get more than their share of proposals, so that they are measured well.
        share = math.exp(0.7 * (peak.log_mass - peaks[0].log_mass))
        dof = 12.0 + 2 * dimension(problem.mixture)
        bumps.append(Bump(share, centre, reorder @ peak.covariance @ reorder.T, dof))
    return bumps


def log_labellings(problem: Problem) -> float:
    """The log of the number of identical copies that relabelling makes of each mode."""
    copies = problem.mixture.exchangeable and problem.mixture.free
    return math.lgamma(problem.components + 1) if copies else 0.0


def effective_share(log_weights: Floats) -> float:
    if not np.isfinite(log_weights.max()):
        return 0.0
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.mean() ** 2 / np.square(weights).mean())
