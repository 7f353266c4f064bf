"""Chains that jump by an approximation of the posterior, which `auto` uses where that is close."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import logsumexp

from mixcore.plans.approximation import Approximation, effective_share
from mixcore.plans.chains import sample_chains
from mixcore.plans.contract import Plan, task
from mixcore.plans.packets import Packet
from mixcore.plans.problem import Problem
from mixcore.plans.run import Run
from mixcore.plans.search import dispersed_starts
from mixcore.plans.walkers import WalkerSampler, scratch_for
from mixcore.samplers.jump import Proposal, run_jumps
from mixcore.samplers.proposals import assemble
from mixcore.spec.base import Floats
from mixcore.spec.methods import Auto, ChainMethod
from mixcore.spec.result import Evidence

_WARMUP = 12


class JumpSampler(WalkerSampler):
    name = "jump"
    first_round = 1.7
    cure = "Use the method parallel_tempering."

    def iteration_seconds(self, chain: Packet) -> float:
        return 1.25 * self.move_seconds + 2e-9 * chain["proposal"]["roots"].size

    def draw(self, chain: Packet, count: int, thin: int) -> Packet:
        problem, walker = self.problem, self.walker(chain)
        states, log_likelihoods = problem.new_state(count), np.empty(count)
        log_weights = np.empty((count, thin))
        chain["accepted"] += run_jumps(
            problem.mixture,
            self.sample,
            walker,
            scratch_for(problem),
            Proposal(**chain["proposal"]),
            chain["stream"],
            chain.get("made", 0),
            states,
            log_likelihoods,
            log_weights,
        )
        pooled = log_weights[:, 0] if thin == 1 else logsumexp(log_weights, axis=1) - math.log(thin)
        return {"states": states, "log_likelihood": log_likelihoods, "log_weight": pooled}

    def warm_up(self, chain: Packet) -> Iterator[None]:
        for _ in super().warm_up(chain):
            chain["accepted"] = 0
            yield

    def shortfall(self, method: ChainMethod, chains: list[Packet], records: Packet) -> float:
        target = getattr(method, "target_evidence_se", None)
        se = weighed_evidence(self.problem, records["log_weight"]).se
        return (se / target) ** 2 if target else 0.0


@task
def jump(problem: Problem, state: Packet) -> Iterator[float]:
    return JumpSampler(problem).advance(state)


def weighed_evidence(problem: Problem, log_weights: Floats) -> Evidence:
    """The evidence from independent importance weights that cover one labelling."""
    copies = problem.mixture.exchangeable and problem.mixture.free
    log_mean = logsumexp(log_weights) - math.log(log_weights.size)
    log_mean += problem.log_constant + (math.lgamma(problem.components + 1) if copies else 0.0)
    variance = max(1 / max(effective_share(log_weights), 1 / log_weights.size) - 1, 0.0)
    return Evidence(value=max(log_mean, -1e300), se=math.sqrt(variance / (log_weights.size - 1)))


def jumps_from(problem: Problem, method: Auto, approximation: Approximation) -> Plan[Run]:
    warmup = _WARMUP if method.warmup is None else method.warmup
    proposal = assemble(approximation.direction, approximation.bumps)._asdict()
    # Starts beyond the proposal's tails would sit there through a short warm-up.
    states = dispersed_starts(problem, approximation.modes, method.chains, flatten=False)
    starts = [{"state": state, "proposal": proposal} for state in states]
    sampled = yield from sample_chains(JumpSampler(problem), method, warmup, starts)
    run = sampled.run(method.model_copy(update={"warmup": warmup}))
    run.log_evidence = weighed_evidence(problem, sampled.records["log_weight"])
    return run
