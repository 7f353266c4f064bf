"""The `tempered_transitions` method."""

from collections.abc import Iterator

import numpy as np

from mixcore.inference.chains.coordinates import packed, spread
from mixcore.inference.chains.laplace import conditional_cloud
from mixcore.inference.chains.plan import sample_chains
from mixcore.inference.chains.walker import new_walker
from mixcore.inference.chains.walker_sampler import WalkerSampler, scratch_for
from mixcore.inference.metropolis.moves import Stepper
from mixcore.inference.metropolis.plan import first_stepper
from mixcore.inference.run import Run
from mixcore.inference.search.mode import Mode
from mixcore.inference.search.plan import dispersed_starts, find_modes
from mixcore.inference.tempering.transitions_move import Levels, run_transitions
from mixcore.kernels.mixture import dimension
from mixcore.runtime.contract import Plan, Shard, Stage, task
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.methods import TemperedTransitions

_MOST_LEVELS = 100
_MOST_MOVES = 4000
_TRANSITION_SECONDS = 1.0
_TUNING_ROUNDS = 3
_TUNING_TRANSITIONS = 24
# A log acceptance ratio that averages minus this much is accepted about a quarter of the time.
_DISSIPATION = 2.5
_WARMUP = 20


class TransitionSampler(WalkerSampler):
    name = "tempered_transitions"
    first_round = 1.2
    roams_prior = True

    def iteration_seconds(self, chain: Packet) -> float:
        moves = chain["moves"]
        return float(2 * moves.sum() * self.move_seconds + moves[0] * self.shared_seconds)

    def draw(self, chain: Packet, count: int, thin: int, gain: float = 0.0) -> Packet:
        problem, walker = self.problem, self.walker(chain)
        stepper = Stepper(**{name: chain[name] for name in Stepper._fields})
        own = {name: chain[name] for name in Levels._fields if name != "stepper"}
        records = {
            "states": problem.new_state(count),
            "shared": np.empty((count, len(chain["shared"]))),
            "log_likelihood": np.empty(count),
            "log_ratio": np.empty(count),
        }
        chain["accepted"] += run_transitions(
            *problem.under(chain["shared"]),
            self.sample,
            Levels(stepper=stepper, **own),
            walker,
            new_walker(problem.new_state(), problem.new_stats()),
            scratch_for(problem),
            gain,
            chain["relabel"],
            chain["stream"],
            thin,
            records["states"],
            records["shared"],
            records["log_likelihood"],
            records["log_ratio"],
        )
        return records

    def warm_up(self, chain: Packet) -> Iterator[None]:
        for _ in super().warm_up(chain):
            chain.update(accepted=0, acceptances=np.zeros_like(chain["acceptances"]))
            yield

    def describe(self, chain: Packet, records: Packet) -> Packet:
        visits = np.r_[1, np.full(len(chain["powers"]) - 2, 2), 1] * chain["iterations"]
        rates = chain["acceptances"] / np.maximum(visits * chain["moves"], 1)
        own = {"powers": chain["powers"][::-1].tolist(), "rung_acceptance": rates[::-1].tolist()}
        return super().describe(chain, records) | own


@task
def tempered_transitions(problem: Problem, state: Packet) -> Iterator[float]:
    return TransitionSampler(problem).advance(state)


@task
def try_transitions(problem: Problem, state: Packet) -> Iterator[float]:
    """Adapt each level's scale, and see how far transitions are from being accepted."""
    sampler = TransitionSampler(problem)
    while (done := len(state["log_ratios"])) < _TUNING_TRANSITIONS:
        gain = 1 / np.sqrt((1 + done) * state["moves"][1])
        state["log_ratios"].append(sampler.draw(state, 1, 1, gain)["log_ratio"][0])
        yield (done + 1) / _TUNING_TRANSITIONS


def _filled(method: TemperedTransitions, descent: int) -> TemperedTransitions:
    """The method with its open settings sized for about `descent` moves on the way down."""
    defaults = {
        "levels": min(descent, _MOST_LEVELS),
        "flat_steps": descent // 10 + 2,
        "local_steps": descent // 2 + 2,
    }
    return method.model_copy(
        update={k: v for k, v in defaults.items() if getattr(method, k) is None}
    )


def _levels(
    problem: Problem, method: TemperedTransitions, mode: Mode, descent: int, before: Packet | None
) -> Packet:
    count, least = method.levels or 1, method.least_power or 1.0
    powers = (np.geomspace if method.spacing == "geometric" else np.linspace)(1.0, least, count + 1)
    moves = np.full(count + 1, -(-descent // count))
    moves[0], moves[-1] = method.local_steps, moves[-1] + (method.flat_steps or 0)
    chain = first_stepper(problem, mode, method.move, method.steps)
    # Precision is taken to grow linearly in the power, from the flattest level to the posterior.
    flat = conditional_cloud(problem.under(mode.shared)[0], mode, least, problem.stream("flattest"))
    sharpness = ((powers - least) / (1 - least))[:, None]
    precision = sharpness / chain["lengths"] ** 2
    precision += (1 - sharpness) / spread(packed(problem.mixture, flat, chain["direction"])) ** 2
    scales = np.full(count + 1, chain.pop("scale")[0])
    if before:
        scales = np.interp(-np.log(powers), -np.log(before["powers"]), before["scales"])
    return chain | {
        "powers": powers,
        "moves": moves,
        "conditional": method.move == "conditional",
        "lengths": precision**-0.5,
        "scales": scales,
        "acceptances": np.zeros_like(moves),
        "relabel": method.relabel,
    }


def plan_transitions(problem: Problem, given: TemperedTransitions) -> Plan[Run]:
    modes = yield from find_modes(problem)
    sampler = TransitionSampler(problem)
    # By default the flattest likelihood is worth two observations.
    least = given.least_power or min(2 / problem.observations.size, 0.25)
    warmup = _WARMUP if given.warmup is None else given.warmup
    given = given.model_copy(update={"least_power": least, "warmup": warmup})
    most = int(np.clip(_TRANSITION_SECONDS / 2 / sampler.move_seconds, 20, _MOST_MOVES))
    descent = int(np.clip(dimension(problem.mixture) * np.log(least) ** 2 / 2, 4, most))
    tried = None
    for attempt in range(_TUNING_ROUNDS):
        state = _levels(problem, _filled(given, descent), modes[0], descent, tried)
        state |= {
            "state": modes[0].state,
            "shared": modes[0].shared.copy(),
            "stream": problem.stream("tune", attempt),
            "log_ratios": [],
        }
        shard = Shard(try_transitions.__name__, state, {"tuning": "levels"})
        (tried,) = yield Stage("tune", [shard], (0.05, 0.1))
        dissipation = -np.median(np.nan_to_num(tried["log_ratios"][4:], nan=-np.inf))
        descent = int(np.clip(descent * np.clip(dissipation / _DISSIPATION, 0.7, 4), 4, most))
    method = _filled(given, descent)
    levels = _levels(problem, method, modes[0], descent, tried)
    starts = [levels | start for start in dispersed_starts(problem, modes, method.chains)]
    sampled = yield from sample_chains(sampler, method, warmup, starts)
    run = sampled.run(method)
    if problem.components > 1 and sum(chain["accepted"] for chain in sampled.chains) < 10:
        run.diagnostics.warnings.append(
            "Hardly any tempered transition was accepted, so the chains explored only the modes "
            "they started in. Raise least_power, or use parallel_tempering."
        )
    return run
