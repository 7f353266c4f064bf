"""The one search for the posterior's modes, from which every chain starts.

It does not depend on the seed, so that chance does not decide which modes a fit is offered.
"""

import math
from collections.abc import Iterator

import numpy as np

from mixcore.inference.search.ascent import with_empty
from mixcore.inference.search.descents import BUDGET, Descents
from mixcore.inference.search.factors.modes import FactorModes
from mixcore.inference.search.mode import PLAINLY, Mode, distinct, mode_at
from mixcore.kernels.conditionals import propose_state
from mixcore.kernels.em import climb
from mixcore.kernels.mixture import evaluate
from mixcore.runtime.contract import Plan, Shard, Stage, task
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.errors import InputError


def find_optima(problem: Problem) -> Plan[list[Mode]]:
    """The distinct modes that the search finds, best first, with only their occupied components."""
    if problem.optima and not problem.starts:
        return [Mode(**mode) for mode in problem.optima]
    return (yield from _searched(problem, whole=False))


def find_modes(problem: Problem) -> Plan[list[Mode]]:
    """The modes for a given number of components, best first, each refined on all the data."""
    return (yield from _searched(problem, whole=True))


def _searched(problem: Problem, whole: bool) -> Plan[list[Mode]]:
    state = {"whole": whole, "starts": problem.starts, "modes": problem.optima}
    (output,) = yield Stage(
        "search", [Shard(search.__name__, state, {"search": "modes"})], (0.0, 0.05)
    )
    if not output["modes"]:
        raise InputError("model.prior", "gives these data no probability; put it on their scale")
    return [Mode(**mode) for mode in output["modes"]]


@task
def search(problem: Problem, state: Packet) -> Iterator[float]:
    if starts := state["starts"]:
        modes = [_mode_near(problem, start) for start in starts]
    elif not (modes := [Mode(**mode) for mode in state["modes"]]):
        seeker = (FactorModes if problem.blocks.factor else Descents)(
            problem, state.setdefault("search", {})
        )
        yield from seeker.advance()
        modes = seeker.optima()
        del state["search"]
    state["modes"] = [
        vars(mode) for mode in (_refined(problem, modes) if state["whole"] else modes)
    ]


def _mode_near(problem: Problem, start: Packet) -> Mode:
    stats = problem.new_stats()
    evaluate(problem.mixture, problem.data.coarse, start["state"], stats)
    return Mode(start["state"], stats, start["shared"], 0.0)


def _refined(problem: Problem, rough: list[Mode]) -> list[Mode]:
    """Climb on all the data from the modes that may matter, under the best one's prior."""
    full, modes = problem.data.surrogate, []
    steps = int(np.clip(BUDGET[0] / 10 / problem.pass_seconds(full), 10, BUDGET[1]))
    shared = rough[0].shared if rough else problem.sharing.shared
    mixture = problem.under(shared)[0]
    for mode in rough:
        if mode.mass > rough[0].mass - 5 * PLAINLY:
            state, stats = problem.new_state(), with_empty(mode.stats, problem.components)
            height = climb(mixture, full, state, stats, steps, 1e-3)
            if full is not problem.data.distinct:
                height = climb(mixture, problem.data.distinct, state, stats, 1, 0.0)
            if math.isfinite(height):
                modes.append(mode_at(mixture, state, stats, shared, height))
    return distinct(problem.mixture, modes)


def dispersed_starts(
    problem: Problem, modes: list[Mode], chains: int, flatten: bool = True
) -> list[Packet]:
    """Return a `state` and its `shared` for each chain, taking the modes that matter in turn.

    With `flatten`, starts have twice the conditional spread, unless a component is small.
    """
    rivals, starts = [mode for mode in modes if mode.mass > modes[0].mass - PLAINLY], []
    for chain in range(chains):
        mode, state = rivals[chain % len(rivals)], problem.new_state()
        # A wider draw could move a component with few rows away from all of them.
        power = 0.25 if flatten and mode.stats[:, 0].min() >= 20 * problem.blocks.columns else 1.0
        mixture = problem.under(mode.shared)[0]
        propose_state(mixture, mode.stats, power, state, problem.stream("start", chain))
        starts.append({"state": state, "shared": mode.shared.copy()})
    return starts
