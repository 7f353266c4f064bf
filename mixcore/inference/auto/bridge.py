"""The stage that finds the evidence from any run's draws, by bridge sampling (Meng and Wong, 1996).

The first half of each chain makes the proposal, and the second half is weighed against it.
"""

import math
from collections.abc import Iterator

import numpy as np

from mixcore.inference.run import Run
from mixcore.kernels.mixture import evaluate
from mixcore.kernels.sharing import SHARED
from mixcore.kernels.streams import generator
from mixcore.model.priors.hyperprior import priors_given
from mixcore.runtime.contract import Plan, Shard, Stage, task
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.runtime.sharding import PIECE_SECONDS
from mixcore.spec.base import Floats
from mixcore.spec.result import Evidence
from mixcore.summaries.density import thinned
from mixcore.summaries.evidence.bridge import bridge
from mixcore.summaries.evidence.conditional_proposal import Guides, add_log_weights
from mixcore.summaries.evidence.shared_proposal import SharedProposal
from mixcore.summaries.labellings import interchangeable
from mixcore.summaries.relabel import permuted, relabelling

DOUBTFUL_ERROR = 0.7
"""Above this, a few draws carry the whole estimate, and its error is itself unsure."""
# The least and the most draws to weigh, and allocations to propose from; cost decides between.
_DRAWS, _DRAWS_SECONDS = (64, 320), 0.1
_ALLOCATIONS, _ALLOCATIONS_SECONDS = (24, 100), 0.06


def bridged_evidence(run: Run, effort: float = 1.0) -> Plan[Evidence]:
    """Return a run's log evidence. `effort` multiplies the draws weighed, as far as it has them."""
    problem, (chains, length) = run.problem, run.log_likelihood.shape
    draws = np.clip(_DRAWS_SECONDS / problem.pass_seconds(problem.data.distinct), *_DRAWS)
    weighing = problem.blocks.costs.updates(2 * draws * problem.components)
    guides = int(math.sqrt(effort) * np.clip(_ALLOCATIONS_SECONDS / weighing, *_ALLOCATIONS))
    guides, half = guides if problem.components > 1 else 2, length // 2
    count = min(max(int(effort * draws / chains), 4), length - half)
    later = half + np.arange(count) * (length - half) // count
    shared = np.empty((chains, length, 0)) if run.shared is None else run.shared
    state = {
        "guides": thinned(run.states[:, :half], guides),
        "guide_likelihoods": thinned(run.log_likelihood[:, :half], guides),
        "allocations": None if run.stats is None else thinned(run.stats[:, :half], guides),
        "early_shared": _flat(shared[:, :half]),
        "states": _flat(run.states[:, later]),
        "shared": _flat(shared[:, later]),
        # A chain that imputes values records their likelihood, not that of the inexact data.
        "log_likelihood": _flat(run.log_likelihood[:, later]) * (not problem.inexact),
    }
    shard = Shard(weigh_draws.__name__, state, {"evidence": "bridge"})
    (output,) = yield Stage("evidence", [shard], (0.95, 0.98))
    proposed, held = np.nan_to_num(output["log_weights"], nan=-1e300, neginf=-1e300).T
    value, se = bridge(*(logs.reshape(chains, -1) for logs in (proposed, held, 0 * held)))
    # Very even weights hide the chance of a rare odd one, so the error allows for one draw.
    se = math.hypot(se, 1 / len(held))
    if se > DOUBTFUL_ERROR:
        # The evidence lies between the two samples' weights, however little they overlap.
        se = math.hypot(se, np.clip(np.median(held) - proposed.max(), 0.0, 1e6) / 2)
    if len(problem.mixture.free):
        value += sum(math.lgamma(len(alike) + 1) for alike in interchangeable(problem.mixture))
    return Evidence(value=value + problem.log_constant, se=se)


def _flat(draws: Floats) -> Floats:
    return draws.reshape(draws.shape[0] * draws.shape[1], *draws.shape[2:])


def _prepare(problem: Problem, state: Packet) -> None:
    """Give the guides common labels, and draw and weigh the shared parameters."""
    blocks, mixture, guides = problem.blocks, problem.mixture, state.pop("guides")
    allocations = state["allocations"]
    if allocations is None:
        allocations = problem.new_stats(len(guides))
        for guide, stats in zip(guides, allocations, strict=True):
            evaluate(mixture, problem.data.surrogate, guide, stats)
    order = relabelling(blocks, guides, state.pop("guide_likelihoods"), interchangeable(mixture))
    state["allocations"] = np.ascontiguousarray(permuted(allocations, order))
    held, early = state["shared"], state.pop("early_shared")
    shared, log_weights = np.stack([held, held], axis=1), np.zeros((len(held), 2))
    rng = generator(state["stream"])
    for part, placed in zip(problem.sharing.parts, blocks.hyperpriors(), strict=True):
        own = slice(part[SHARED], part[SHARED + 1])
        proposal = SharedProposal(early[:, own], placed.hyperprior.batches)
        shared[:, 0, own] = proposal.draw(len(held), rng)
        log_weights -= proposal.log_density(_flat(shared[..., own])).reshape(-1, 2)
    if shared.size:
        log_weights += priors_given(problem.sharing, mixture.hyper[0], shared)[1]
    log_weights[:, 1] += state.pop("log_likelihood")
    state.update(shared=shared, log_weights=log_weights)


@task
def weigh_draws(problem: Problem, state: Packet) -> Iterator[float]:
    """Make `log_weights`: for each of the run's draws, that of a proposal and then its own."""
    if "done" not in state:
        state.update(done=0, stream=problem.stream("bridge", len(state["states"])))
        _prepare(problem, state)
    allocations, states, k = state["allocations"], state["states"], problem.components
    set_of, sample = np.empty(k, dtype=np.int64), problem.data.distinct
    for alike in interchangeable(problem.mixture):
        set_of[alike] = alike[0]
    guides = Guides(allocations, set_of, np.empty((2, len(allocations))), np.empty((k + 1, k)))
    seconds = problem.pass_seconds(sample) + problem.blocks.costs.updates(
        k * (len(allocations) + k)
    )
    mixture, sharing = problem.under(problem.sharing.shared)
    while (done := state["done"]) < len(states):
        piece = slice(done, min(done + max(int(PIECE_SECONDS / seconds), 1), len(states)))
        for t in range(done, piece.stop if problem.inexact else 0):
            state["log_weights"][t, 1] += evaluate(mixture, sample, states[t], states[t, :0])
        add_log_weights(
            mixture, sharing, sample, guides, states[piece], state["shared"][piece],
            problem.new_state(), state["log_weights"][piece], state["stream"],
        )  # fmt: skip
        state["done"] = piece.stop
        yield piece.stop / len(states)
    for name in ("allocations", "states", "shared"):
        del state[name]
