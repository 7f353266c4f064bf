"""The plan of the `random_walk` and `langevin` methods, and their tuning in warm-up."""

from collections.abc import Iterator

import numpy as np

from mixcore.inference.chains.coordinates import best_direction, packed, spread
from mixcore.inference.chains.laplace import MOST_DIMENSIONS, conditional_cloud
from mixcore.inference.chains.plan import sample_chains
from mixcore.inference.chains.walker_sampler import WalkerSampler, scratch_for
from mixcore.inference.metropolis.moves import Stepper, run_metropolis
from mixcore.inference.run import Run
from mixcore.inference.search.mode import Mode
from mixcore.inference.search.plan import dispersed_starts, find_modes
from mixcore.kernels.mixture import dimension
from mixcore.kernels.streams import generator
from mixcore.runtime.contract import Plan, task
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.base import Floats
from mixcore.spec.methods import Metropolis

# The preconditioner is refitted at these shares of the warm-up; the rest settles the scale.
_WINDOW_ENDS = (0.05, 0.15, 0.35, 0.85, 1.0)
_WINDOW_DRAWS = 1000
_WARMUP_SECONDS = 30.0


class RandomWalk(WalkerSampler):
    name = "random_walk"
    first_round = 15.0
    roams_prior = True

    def iteration_seconds(self, chain: Packet) -> float:
        return self.move_seconds + self.shared_seconds + 4e-9 * chain["basis"].size

    def draw(self, chain: Packet, count: int, thin: int, gain: float = 0.0) -> Packet:
        problem, walker = self.problem, self.walker(chain)
        states, log_likelihoods = problem.new_state(count), np.empty(count)
        shared = np.empty((count, len(chain["shared"])))
        chain["accepted"] += run_metropolis(
            *problem.under(chain["shared"]),
            self.sample,
            walker,
            scratch_for(problem),
            Stepper(**{name: chain[name] for name in Stepper._fields}),
            chain["lengths"],
            chain["scale"],
            gain,
            chain["relabel"],
            chain["stream"],
            thin,
            states,
            shared,
            log_likelihoods,
        )
        return {"states": states, "shared": shared, "log_likelihood": log_likelihoods}

    def warm_up(self, chain: Packet) -> Iterator[None]:
        for share in _WINDOW_ENDS:
            end = round(share * chain["warmup"])
            while (left := end - chain["warmed"]) > 0:
                thin = min(-(-end // _WINDOW_DRAWS), left)
                count = min(left // thin, self.piece(chain, thin))
                gain = 0.1 if share < 1 else 0.03
                chain["window"].append(self.draw(chain, count, thin, gain)["states"])
                chain.update(warmed=chain["warmed"] + count * thin, accepted=0)
                if chain["warmed"] == end:
                    window, chain["window"] = np.concatenate(chain["window"]), []
                    if share < 1:
                        self._precondition(chain, window)
                yield

    def _precondition(self, chain: Packet, states: Floats) -> None:
        """Fit the steps to the states' covariance, shrunk to its diagonal if moves were few."""
        vectors = packed(self.problem.mixture, states, chain["direction"])
        moves = int((np.diff(vectors, axis=0) != 0).any(axis=1).sum())
        size = vectors.shape[1]
        if moves < 10 or not size:
            return
        low, high = np.quantile(vectors, [0.01, 0.99], axis=0)
        vectors = np.clip(vectors, low, high)
        chain["lengths"] = vectors.std(axis=0)
        if size <= MOST_DIMENSIONS:
            trust = moves / (moves + 2 * size)
            correlation = np.corrcoef(vectors.T).reshape(size, size)
            root = np.linalg.cholesky(trust * correlation + (1 - trust) * np.eye(size))
            chain["basis"] = chain["lengths"][:, None] * root
            chain["inverse"] = np.ascontiguousarray(np.linalg.inv(root) / chain["lengths"])
            chain["lengths"] = np.ones(size)


class Langevin(RandomWalk):
    name = "langevin"
    first_round = 4.0


@task
def random_walk(problem: Problem, state: Packet) -> Iterator[float]:
    return RandomWalk(problem).advance(state)


@task
def langevin(problem: Problem, state: Packet) -> Iterator[float]:
    return Langevin(problem).advance(state)


def first_stepper(problem: Problem, mode: Mode, move: str, steps: str) -> Packet:
    """A stepper and its lengths, scaled to the conditional spread at a mode."""
    stream = problem.stream("stepper")
    cloud = conditional_cloud(problem.under(mode.shared)[0], mode, 1.0, stream)
    direction = best_direction(problem.mixture, [cloud], generator(stream))
    empty = np.zeros((0, 0))
    stepper = Stepper(move == "langevin", steps == "cauchy", direction, empty, empty)
    lengths = spread(packed(problem.mixture, cloud, direction))
    scale = np.array([max(len(lengths), 1) ** -0.5])
    return stepper._asdict() | {"lengths": lengths, "scale": scale}


def plan_metropolis(problem: Problem, method: Metropolis) -> Plan[Run]:
    modes = yield from find_modes(problem)
    sampler = Langevin(problem) if method.name == "langevin" else RandomWalk(problem)
    if method.warmup is None:
        wanted = 50 * sampler.first_round * (dimension(problem.mixture) + 2)
        affordable = _WARMUP_SECONDS / sampler.move_seconds
        method = method.model_copy(update={"warmup": int(max(min(wanted, affordable), 500))})
    tuning = first_stepper(problem, modes[0], method.name, method.steps)
    starts: list[Packet] = [
        tuning | start | {"relabel": method.relabel, "window": []}
        for start in dispersed_starts(problem, modes, method.chains)
    ]
    return (yield from sample_chains(sampler, method, method.warmup or 0, starts)).run(method)
