"""The stage that finds the modes, from which chains start."""

from collections.abc import Iterator

from mixcore.inference.search.mode import Mode, distinct, mode_at
from mixcore.inference.search.starts import Search, heaviest_ties
from mixcore.kernels.conditionals import propose_state
from mixcore.kernels.em import climb
from mixcore.kernels.streams import generator
from mixcore.runtime.contract import Plan, Shard, Stage, task
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.base import Floats
from mixcore.spec.errors import InputError

# A mode this much lighter than the best, in log mass, is not worth a chain.
_START_MARGIN = 6.0
_SEARCH_SECONDS = 2.0


def find_modes(problem: Problem) -> Plan[list[Mode]]:
    """The heaviest modes that a search finds, best first. It starts from known draws, if any."""
    state = {"attempts": 0, "modes": [], "starts": [start["state"] for start in problem.starts]}
    shard = Shard(search_modes.__name__, state, {"search": "modes"})
    (output,) = yield Stage("search", [shard], (0.0, 0.05))
    if not output["modes"]:
        raise InputError("model.prior", "gives these data no probability; put it on their scale")
    return [Mode(**mode) for mode in output["modes"]]


@task
def search_modes(problem: Problem, state: Packet) -> Iterator[float]:
    mixture, coarse, full = problem.mixture, problem.data.coarse, problem.data.distinct
    attempts = (
        1
        if problem.components == 1 or not len(mixture.free)
        else 8 + 6 * min(problem.components, 20)
    )
    attempts = len(state["starts"]) or attempts
    seconds = max(_SEARCH_SECONDS, 300 * problem.pass_seconds(full))
    steps = int(min(max(seconds / attempts / problem.pass_seconds(coarse), 10), 300))
    search = Search(mixture, coarse, problem.new_state(), problem.new_stats(), steps)
    search.modes = [Mode(**mode) for mode in state["modes"]]
    while state["attempts"] < attempts:
        if state["starts"]:
            search.try_state(state["starts"][state["attempts"]])
        else:
            rng = generator(problem.stream("search", state["attempts"]))
            search.try_start(state["attempts"], rng)
        state.update(attempts=state["attempts"] + 1, modes=[vars(mode) for mode in search.modes])
        yield state["attempts"] / (attempts + 1)
    search.try_spikes(heaviest_ties(full))
    # A coreset is too rough to rank the modes, so it only shortlists them for the full data.
    shortfall = 30.0 + 0.02 * coarse.counts.sum() * (len(full.x) > 1)
    modes = [mode for mode in search.modes if mode.mass > search.modes[0].mass - shortfall]
    if coarse is not full:
        polish = 1 if len(full.x) == 1 else 20
        log_posteriors = [
            climb(mixture, full, mode.state, mode.stats, polish, 0.05) for mode in modes
        ]
        modes = [
            mode_at(mixture, m.state, m.stats, h)
            for m, h in zip(modes, log_posteriors, strict=True)
        ]
    state["modes"] = [vars(mode) for mode in distinct(mixture, modes)]


def dispersed_starts(
    problem: Problem, modes: list[Mode], chains: int, flatten: bool = True
) -> Floats:
    """Return a start for each chain, taking the modes that matter in turn.

    With `flatten`, starts have twice the conditional spread, unless a component is small.
    """
    rivals = [mode for mode in modes if mode.mass > modes[0].mass - _START_MARGIN]
    starts = problem.new_state(chains)
    for chain, start in enumerate(starts):
        stats = rivals[chain % len(rivals)].stats
        # A wider draw could move a component with few rows away from all of them.
        power = 0.25 if flatten and stats[:, 0].min() >= 20 * problem.blocks.columns else 1.0
        propose_state(problem.mixture, stats, power, start, problem.stream("start", chain))
    return starts
