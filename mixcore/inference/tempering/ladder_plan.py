"""The `parallel_tempering` method, which `auto` also uses."""

import math

import numpy as np

from mixcore.inference.chains.plan import keep_every
from mixcore.inference.chains.stopping import CAP_SECONDS, StoppingRule
from mixcore.inference.independence.approximation import Approximation, approximate
from mixcore.inference.run import Run
from mixcore.inference.search.plan import find_modes
from mixcore.inference.tempering.segments import rung_seconds
from mixcore.inference.tempering.spacing import swap_rates
from mixcore.inference.tempering.tuning import Ladders, default_warmup, starting_powers
from mixcore.runtime.contract import Plan
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.base import Floats
from mixcore.spec.methods import Auto, ParallelTempering
from mixcore.spec.result import ChainInfo, Evidence
from mixcore.summaries.convergence import label_free, measure_mixing
from mixcore.summaries.evidence.stepping_stone import SteppingStone
from mixcore.summaries.labellings import labellings

_LEAST_TRIPS = 8
_EVIDENCE_SE = 0.025
_SCANS_TO_WAIT_FOR_TRIPS = 20_000
_CURE = "Raise warmup and draws, or fit fewer components."


def _settle_schedule(ladders: Ladders, exact_rungs: bool) -> tuple[int, float]:
    """Fix what the rungs see. Return the scans to an iteration, and an iteration's cost."""
    problem, schedule = ladders.problem, ladders.schedule
    exact_seconds = problem.pass_seconds(problem.data.distinct)
    schedule["coarse"] = schedule["coarse"] and not exact_rungs
    if not schedule["coarse"] and exact_seconds > 1e-4:
        # Large samples need the local mixing, and it spaces out exchanges between segments.
        schedule["moves"] = 4
    seconds = float(rung_seconds(problem, schedule).sum())
    schedule["replicated"] = schedule["coarse"]
    replica = schedule["replicated"] * exact_seconds
    batch = 2 ** int(np.clip(np.log2(max(replica / seconds, 1)), 0, 6))
    return batch, batch * seconds + replica


def _sample(ladders: Ladders, exact_rungs: bool, cap_seconds: float) -> Plan[Run]:
    problem, method, schedule = ladders.problem, ladders.method, ladders.schedule
    batch, seconds = _settle_schedule(ladders, exact_rungs)
    stopping = StoppingRule(method, seconds, problem.new_state().size, 2.0, cap_seconds)
    stepping_stone, swaps, scanned = SteppingStone(schedule["powers"]), np.zeros(1), 0
    kept = {
        "states": problem.new_state(0, method.chains),
        "shared": np.empty((0, method.chains, len(problem.sharing.shared))),
        "log_likelihoods": np.empty((0, method.chains)),
    }
    while True:
        thin = batch * stopping.thin
        schedule.update(thin=thin, stride=max(thin // 8, 1))
        scans = stopping.wanted * thin
        records = yield from ladders.scan(scans, "sample", stopping.progress)
        scanned += scans
        stepping_stone.add(records["rungs"], records["excesses"], schedule["stride"])
        swaps = swaps + [scans * swap_rates(schedule["powers"], own) for own in records["rungs"]]
        kept = {name: np.r_[old, records[name].swapaxes(0, 1)] for name, old in kept.items()}
        states, shared, log_likelihood = (
            np.ascontiguousarray(v.swapaxes(0, 1)) for v in kept.values()
        )
        mixing = measure_mixing(label_free(problem.blocks, states, log_likelihood, problem.mixture))
        value, se = stepping_stone.estimate()
        trips = int(sum(ladder["counters"][0] for ladder in ladders.ladders))
        shortfall = (se / (method.target_evidence_se or math.inf)) ** 2
        if trips < _LEAST_TRIPS and scanned * method.chains < _SCANS_TO_WAIT_FOR_TRIPS:
            shortfall = max(shortfall, 2.0)
        if not (factor := stopping.extend(mixing, shortfall)):
            break
        kept = keep_every(kept, factor)
    run = Run(problem, method, states, log_likelihood, stopping.verdict(mixing, _CURE))
    run.shared, run.roams_prior = shared, True
    run.log_evidence = Evidence(value=value + problem.log_constant, se=se)
    run.chains = [
        _describe(ladders, ladder, states[i], swaps[i] / scanned, scanned)
        for i, ladder in enumerate(ladders.ladders)
    ]
    if trips < _LEAST_TRIPS:
        run.evidence_doubted = True
        run.diagnostics.warnings.append(
            f"Only {trips} states travelled from the prior to the posterior and back, so a mode "
            "may have been missed, and the evidence may be off by more than its standard error. "
            "Raise draws."
        )
    return run


def _describe(
    ladders: Ladders, ladder: Packet, states: Floats, swaps: Floats, scans: int
) -> ChainInfo:
    acceptance = ladders.acceptance(ladder, scans)
    return ChainInfo(
        chain=ladder["index"],
        sampler="parallel_tempering",
        stream=ladders.problem.stream_key("ladder", ladder["index"]),
        warmup=ladder["scan"] - scans,
        iterations=scans,
        thin=ladders.schedule["thin"],
        draws=len(states),
        acceptance=acceptance[-1],
        powers=ladders.schedule["powers"].tolist(),
        rung_acceptance=acceptance.tolist(),
        swap_rates=swaps.tolist(),
        round_trips=int(ladder["counters"][0]),
        labellings=labellings(states),
    )


def ladder_seconds(problem: Problem, method: ParallelTempering | Auto, rungs: int) -> float:
    """The nominal cost of tuning ladders and then running them as long again."""
    scans = 2 * method.chains * default_warmup(problem, method.chains)
    return scans * rungs * problem.pass_seconds(problem.data.surrogate)


def ladders_from(
    problem: Problem,
    method: ParallelTempering | Auto,
    approximation: Approximation,
    powers: Floats,
    exact_rungs: bool,
    cap_seconds: float = CAP_SECONDS,
) -> Plan[Run]:
    """Tune ladders from these powers, sample with them, and return the run.

    Without `exact_rungs`, one column is tempered on a coreset, beside an exact replica.
    """
    warmup = method.warmup
    if warmup is None:
        affordable = cap_seconds / ladder_seconds(problem, method, len(powers))
        warmup = max(int(default_warmup(problem, method.chains) * min(affordable, 1.0)), 32)
    ladders = Ladders(problem, method.model_copy(update={"warmup": warmup}), approximation, powers)
    yield from ladders.tune(warmup)
    return (yield from _sample(ladders, exact_rungs, cap_seconds))


def plan_ladder(problem: Problem, method: ParallelTempering) -> Plan[Run]:
    if method.draws is None and method.target_evidence_se is None:
        method = method.model_copy(update={"target_evidence_se": _EVIDENCE_SE})
    approximation = yield from approximate(problem, (yield from find_modes(problem)))
    powers = starting_powers(problem, approximation.modes[0], method.rungs)
    run = yield from ladders_from(problem, method, approximation, powers, exact_rungs=True)
    run.method = run.method.model_copy(update={"rungs": len(run.chains[0].powers or [])})
    return run
