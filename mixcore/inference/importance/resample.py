"""The end of every method that sums over allocations: from weighted ones to draws and means."""

from collections.abc import Iterator

import numpy as np

from mixcore.inference.importance import linear
from mixcore.inference.importance.allocations import draw_states
from mixcore.inference.importance.weights import REPLICATES, Weighted, systematic
from mixcore.inference.run import Run, expected_parameters
from mixcore.kernels.mixture import evaluate
from mixcore.kernels.streams import generator
from mixcore.model.assembly import blocks_for
from mixcore.runtime.contract import Plan, Shard, Stage, task
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.runtime.sharding import PIECE_SECONDS, deal
from mixcore.spec.base import Floats
from mixcore.spec.errors import InputError
from mixcore.spec.methods import Method
from mixcore.spec.request import FitSettings
from mixcore.spec.result import Diagnostics
from mixcore.summaries.labellings import interchangeable
from mixcore.summaries.relabel import alignment, permuted

LISTED_STRATA = 100
MOST_COMPONENTS = 12
"""The limit for importance sampling, whose proposal costs twice as much with each one more."""
_MOST_KEPT = 32_768
_KEPT_FLOATS = 2_000_000
_DRAWS = 4000
_LEAST_DRAWS = 1000
_DRAW_SECONDS = 5.0


def check_summable(settings: FitSettings, columns: tuple[str, ...]) -> None:
    """Raise InputError unless the prior is conjugate, as a sum over allocations needs."""
    name, model = settings.method.name, settings.model
    if not blocks_for(model, columns).conjugate:
        lacking = f"the {model.prior.kind} prior is not one"
        if model.family != "normal":
            lacking = f"{model.family or 'one of these families'} has none"
        raise InputError(
            "method.name",
            f"{name} needs a conjugate prior, and {lacking}: "
            "use parallel_tempering, which also gives the evidence",
        )


def most_kept(problem: Problem) -> int:
    """How many weighted allocations each replicate may keep."""
    return max(min(_MOST_KEPT, _KEPT_FLOATS // problem.new_stats().size) // REPLICATES, 16)


def states_given(problem: Problem, stats: Floats, *unit: str) -> Floats:
    states = problem.new_state(len(stats))
    draw_states(problem.mixture, np.ascontiguousarray(stats), 1.0, problem.stream(*unit), states)
    return states


def resampled(
    problem: Problem, method: Method, weighted: Weighted, diagnostics: Diagnostics
) -> Plan[Run]:
    """Return a run of allocations resampled by weight, with parameters drawn given each.

    Its means use all the weighted allocations.
    """
    seconds = problem.pass_seconds(problem.data.distinct)
    count = min(_DRAWS, _KEPT_FLOATS // problem.new_state().size)
    if problem.components > 1:
        count = min(count, int(_DRAW_SECONDS / seconds))
    rng = generator(problem.stream("resample"))
    picks = rng.permutation(systematic(weighted.shares, max(count, _LEAST_DRAWS), rng.random()))
    states = states_given(problem, weighted.stats[picks], "resampled states")
    if problem.components == 1:
        log_likelihoods = linear.log_likelihoods(
            problem.mixture.table, weighted.stats[0], states[:, 0]
        )[0]
    else:
        shards = [
            Shard(
                measure_draws.__name__,
                {"states": states[own], "log_likelihoods": []},
                {"draws": len(own)},
            )
            for own in deal(np.full(len(states), seconds), problem.settings.shards)
        ]
        outputs = yield Stage("resample", shards, (0.9, 0.95))
        log_likelihoods = np.concatenate([output["log_likelihoods"] for output in outputs])

    def means(relabelled: Floats) -> tuple[Floats, Floats]:
        own = states_given(problem, weighted.stats, "weighted states")
        expected = expected_parameters(problem, weighted.stats, own)
        for alike in interchangeable(problem.mixture):
            if len(alike) > 1:
                order = alignment(problem.blocks, own[:, alike], relabelled[:, :, alike])
                expected[:, alike] = permuted(expected[:, alike], order)
        return weighted.mean(expected)

    return Run(problem, method, states[None], log_likelihoods[None], diagnostics, means=means)


@task
def measure_draws(problem: Problem, state: Packet) -> Iterator[float]:
    sample, states, log_likelihoods = (
        problem.data.distinct,
        state["states"],
        state["log_likelihoods"],
    )
    piece, none = max(int(PIECE_SECONDS / problem.pass_seconds(sample)), 1), np.empty((0, 0))
    while len(log_likelihoods) < len(states):
        drawn = states[len(log_likelihoods) : len(log_likelihoods) + piece]
        log_likelihoods += [evaluate(problem.mixture, sample, own, none) for own in drawn]
        yield len(log_likelihoods) / len(states)
