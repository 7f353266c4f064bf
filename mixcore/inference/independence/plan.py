"""Independence Metropolis-Hastings chains, which `auto` uses where the posterior is near normal."""

from collections.abc import Iterator

import numpy as np

from mixcore.inference.chains.coordinates import packed
from mixcore.inference.chains.plan import sample_chains
from mixcore.inference.chains.walker import Walker
from mixcore.inference.chains.walker_sampler import WalkerSampler, scratch_for
from mixcore.inference.independence.approximation import Approximation, log_labellings
from mixcore.inference.independence.chain import IndependenceRecords, Recipe, run_independence
from mixcore.inference.independence.move import Proposal
from mixcore.inference.independence.proposals import (
    ProposalComponent,
    assemble,
    blend,
    fit_proposal_components,
)
from mixcore.inference.metropolis.moves import Stepper
from mixcore.inference.run import Run
from mixcore.inference.search.plan import dispersed_starts
from mixcore.kernels.mixture import dimension, evaluate
from mixcore.kernels.streams import generator
from mixcore.runtime.contract import Plan, Shard, Stage, task
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.methods import Auto, ChainMethod
from mixcore.spec.result import Evidence
from mixcore.summaries.evidence.bridge import bridge

_WARMUP = 12
_GOOD_EFFICIENCY = 0.8
_PILOT_ROUNDS = 2


class IndependenceSampler(WalkerSampler):
    """Independence chains. In one column they run on a coreset, beside an exact replica.

    An iteration is then a `batch` of proposals and one offer of a swap with the replica.
    """

    name = "jump"  # What released clients read in a chain's `sampler`.
    cure = "Use the method parallel_tempering."
    content_seconds = 3.0

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.sample = problem.data.surrogate

    def proposal_seconds(self, chain: Packet) -> float:
        moves = 1 + 4 / 3 * chain["local_chance"]
        return (
            moves * self.problem.pass_seconds(self.sample) + 2e-9 * chain["proposal"]["roots"].size
        )

    def iteration_seconds(self, chain: Packet) -> float:
        return (
            chain["batch"] * self.proposal_seconds(chain) + chain["replicated"] * self.move_seconds
        )

    def draw(self, chain: Packet, count: int, thin: int) -> Packet:
        problem, walker, exact = self.problem, self.walker(chain), self.problem.data.distinct
        if "replica" not in chain:
            chain["replica"], chain["held"] = [part.copy() for part in walker], np.zeros(1)
            chain["replica_shared"] = chain["shared"].copy()
            if chain["replicated"]:
                chain["held"][0] = evaluate(problem.mixture, exact, walker.state, walker.stats[:0])
        proposal = Proposal(**chain["proposal"])
        stepper = Stepper(True, False, proposal.direction, chain["basis"], chain["inverse"])
        lengths = np.full(len(stepper.basis), 1.6 * len(stepper.basis) ** (-1 / 6))
        records = IndependenceRecords(
            problem.new_state(count),
            np.empty((count, len(chain["shared"]))),
            *(np.zeros(count) for _ in range(4)),
        )
        accepted = run_independence(
            *problem.under(chain["shared"]),
            self.sample,
            exact,
            Recipe(proposal, stepper, lengths, chain["local_chance"], chain["replicated"]),
            walker,
            Walker(*chain["replica"]),
            chain["held"],
            chain["replica_shared"],
            scratch_for(problem),
            chain["stream"],
            thin * chain["batch"],
            records,
        )
        chain["accepted"] += accepted
        return records._asdict()

    def warm_up(self, chain: Packet) -> Iterator[None]:
        while chain["warmed"] < chain["warmup"]:
            count = min(chain["warmup"] - chain["warmed"], self.piece(chain))
            self.draw(chain, count, 1)
            chain.update(warmed=chain["warmed"] + count, accepted=0)
            yield

    @property
    def gives_evidence(self) -> bool:
        """Whether the proposals estimate the evidence. They cannot if parameters are shared."""
        return not len(self.problem.sharing.shared)

    def shortfall(self, method: ChainMethod, chains: list[Packet], records: Packet) -> float:
        target = getattr(method, "target_evidence_se", None)
        return (self.evidence(records).se / target) ** 2 if target and self.gives_evidence else 0.0

    def evidence(self, records: Packet) -> Evidence:
        value, se = bridge(records["proposed"], records["held"], records["excess"])
        return Evidence(
            value=value + self.problem.log_constant + log_labellings(self.problem), se=se
        )

    def describe(self, chain: Packet, records: Packet) -> Packet:
        described = super().describe(chain, records)
        return described | {"acceptance": described["acceptance"] / chain["batch"]}


@task
def jump(problem: Problem, state: Packet) -> Iterator[float]:
    return IndependenceSampler(problem).advance(state)


@task
def refit_proposal(problem: Problem, state: Packet) -> Iterator[float]:
    """Refit the proposal to a pilot chain's draws, which show a skew that the curvature cannot."""
    sampler, chain, wanted = IndependenceSampler(problem), state["chain"], state["draws"]
    at_modes, direction = (
        [ProposalComponent(**part) for part in state["parts"]],
        chain["proposal"]["direction"],
    )
    while (done := sum(map(len, state["states"]))) < _PILOT_ROUNDS * wanted:
        count = min(wanted - done % wanted, sampler.piece(chain, 2))
        state["states"].append(sampler.draw(chain, count, 2)["states"])
        if (done + count) % wanted == 0:
            vectors = packed(problem.mixture, np.concatenate(state["states"]), direction)
            learnt = fit_proposal_components(
                vectors, generator(problem.stream("pilot", done + count))
            )
            chain["proposal"] = assemble(direction, blend(learnt, at_modes))._asdict()
        yield (done + count) / (_PILOT_ROUNDS * wanted)
    del state["states"]


def independence_from(
    problem: Problem, method: Auto, approximation: Approximation, cap: float
) -> Plan[Run]:
    sampler, proposal = (
        IndependenceSampler(problem),
        assemble(approximation.direction, approximation.parts),
    )
    good = approximation.efficiency > _GOOD_EFFICIENCY
    recipe = {
        "proposal": proposal._asdict(),
        "basis": proposal.roots[0],
        "inverse": proposal.inverses[0],
        "local_chance": 0.15 if good else 1.0,
        "replicated": False,
        "batch": 1,
    }
    # Starts beyond the proposal's tails would sit there through a short warm-up.
    starts = dispersed_starts(problem, approximation.modes, method.chains, flatten=False)
    draws = 60 * dimension(problem.mixture) + 200
    if not good and 2 * _PILOT_ROUNDS * draws * sampler.proposal_seconds(recipe) < cap / 6:
        chain = recipe | starts[0] | {"stream": problem.stream("pilot")}
        state = {
            "chain": chain,
            "draws": draws,
            "states": [],
            "parts": [vars(b) for b in approximation.parts],
        }
        (output,) = yield Stage(
            "tune", [Shard(refit_proposal.__name__, state, {"tuning": "proposal"})], (0.1, 0.1)
        )
        recipe.update(proposal=output["chain"]["proposal"], local_chance=0.5)
    if sampler.sample is not problem.data.distinct:
        batch = np.clip(
            sampler.move_seconds / sampler.proposal_seconds(recipe), 2 if good else 4, 64
        )
        recipe.update(replicated=True, batch=int(batch))
    warmup = _WARMUP if method.warmup is None else method.warmup
    starts = [recipe | start for start in starts]
    sampled = yield from sample_chains(sampler, method, warmup, starts, cap)
    run = sampled.run(method.model_copy(update={"warmup": warmup}))
    if sampler.gives_evidence:
        run.log_evidence = sampler.evidence(sampled.records)
    return run
