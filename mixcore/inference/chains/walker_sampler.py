"""A chain sampler whose position is a Walker."""

from mixcore.inference.chains.plan import ChainSampler
from mixcore.inference.chains.walker import Scratch, Walker, measure, new_scratch, new_walker
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.summaries.labellings import labellings


def scratch_for(problem: Problem) -> Scratch:
    return new_scratch(problem.mixture, problem.new_state(), problem.new_stats())


class WalkerSampler(ChainSampler):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.sample = problem.data.distinct
        self.move_seconds = problem.pass_seconds(self.sample)
        self.shared_seconds = problem.walker_shared_seconds(self.sample)

    def walker(self, chain: Packet) -> Walker:
        """The chain's walker, made from its `state` on first use. Moves update it in place."""
        if "walker" not in chain:
            walker = new_walker(chain.pop("state"), self.problem.new_stats())
            measure(self.problem.mixture, self.sample, walker)
            chain.update(walker=list(walker), accepted=0)
        return Walker(*chain["walker"])

    def describe(self, chain: Packet, records: Packet) -> Packet:
        return {
            "acceptance": chain["accepted"] / chain["iterations"],
            "labellings": labellings(records["states"]),
        }
