"""The `exact` method: one component at any size, known components, and small samples."""

from collections.abc import Iterator

import numpy as np

from mixcore.data.observations import Observations
from mixcore.inference.closed_form import log_joints
from mixcore.inference.importance.allocations import log_marginals
from mixcore.inference.importance.exact.enumeration import MOST_ROWS, completions, most_deals
from mixcore.inference.importance.exact.listing import by_enumeration
from mixcore.inference.importance.exact.recursion import add_observation, count_masses
from mixcore.inference.importance.exact.sums import Sums, located, means_given, resample_marks
from mixcore.inference.importance.resample import (
    LISTED_STRATA,
    MOST_COMPONENTS,
    check_summable,
    resampled,
)
from mixcore.inference.importance.strata import counts_of
from mixcore.inference.importance.weights import REPLICATES, Weighted, log_sum, sum_by_row
from mixcore.inference.run import Run
from mixcore.kernels.mixture import evaluate
from mixcore.runtime.contract import Plan, Shard, Stage, task
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.errors import InputError
from mixcore.spec.methods import Method
from mixcore.spec.request import FitSettings
from mixcore.spec.result import Diagnostics, Evidence, Stratum
from mixcore.summaries.labellings import interchangeable

MOST_ALLOCATIONS = 10_000_000
# `MOST_ALLOCATIONS` falls in proportion where an allocation has more statistics than this.
_USUAL_STATISTICS = 36
_MOST_DEALS = 1_000_000
_MOST_TABLE = 2_000_000
_MOST_TABLE_STEPS = 1_000_000_000


def _recursion_serves(problem: Problem) -> bool:
    side, k = problem.observations.size + 1, problem.components
    small = side ** (k - 1) <= _MOST_TABLE and side**k <= _MOST_TABLE_STEPS
    return problem.blocks.known and small


def _enumeration_serves(problem: Problem) -> bool:
    counts, k = problem.data.distinct.counts, problem.components
    if len(counts) > MOST_ROWS or most_deals(int(counts.max()), k) > _MOST_DEALS:
        return False
    size = completions(counts.astype(int).tolist(), k)[0][0 if problem.mixture.exchangeable else k]
    width = max(problem.new_stats().size, _USUAL_STATISTICS)
    return size * width <= MOST_ALLOCATIONS * _USUAL_STATISTICS


def check_exact(settings: FitSettings, observations: Observations) -> None:
    check_summable(settings, observations.columns)
    if settings.model.components == 1:
        return
    problem = Problem(observations, settings)
    k = problem.components
    if not (_recursion_serves(problem) or _enumeration_serves(problem)):
        raise InputError(
            "method.name",
            f"{observations.size:,} observations in {k} components have too many allocations for "
            f"exact, which lists {MOST_ALLOCATIONS:,} at most, and fewer if they are large: use "
            + ("partitioned_importance" if k <= MOST_COMPONENTS else "parallel_tempering"),
        )


def plan_exact(problem: Problem, method: Method) -> Plan[Run]:
    if problem.components == 1:
        sums = _one_component(problem)
    elif _recursion_serves(problem):
        sums = yield from _by_recursion(problem)
    else:
        sums = yield from by_enumeration(problem)
    replicates = np.arange(len(sums.stats)) * REPLICATES // len(sums.stats)
    weighted = Weighted(sums.stats, np.zeros(len(replicates)), replicates)
    run = yield from resampled(problem, method, weighted, Diagnostics(converged=True))
    labelled = len(interchangeable(problem.mixture)) == problem.components
    if labelled and _means_are_finite(problem):
        run.means = lambda relabelled: (sums.means, np.zeros_like(sums.means))
    run.log_evidence = Evidence(value=sums.log_total + problem.log_constant, se=0.0)
    heaviest = zip(sums.counts[:LISTED_STRATA].tolist(), sums.probabilities, strict=False)
    run.strata = [Stratum(counts=counts, probability=min(p, 1.0), se=0.0) for counts, p in heaviest]
    return run


def _means_are_finite(problem: Problem) -> bool:
    empty = problem.new_stats(1)
    return np.array_equal(means_given(problem, empty), means_given(problem, empty, "another state"))


def _one_component(problem: Problem) -> Sums:
    stats = problem.new_stats(1)
    evaluate(problem.mixture, problem.data.distinct, problem.new_state(), stats[0])
    log_total, means = log_joints(problem.mixture, stats)[0], means_given(problem, stats)[0]
    copies = np.repeat(stats, REPLICATES, axis=0)
    return Sums(log_total, counts_of(stats, False), np.ones(1), means, copies)


def _by_recursion(problem: Problem) -> Plan[Sums]:
    state = {"table": np.zeros((1,) * (problem.components - 1))}
    shard = Shard(sum_over_counts.__name__, state, {"strata": "all"})
    (output,) = yield Stage("sum", [shard], (0.0, 0.9))
    return Sums(**output)


@task
def sum_over_counts(problem: Problem, state: Packet) -> Iterator[float]:
    mixture, sample, size = problem.mixture, problem.data.distinct, problem.observations.size
    log_densities = log_marginals(mixture, sample, problem.blocks.sizes.stats)
    rows = np.repeat(np.arange(len(sample.counts)), sample.counts.astype(int))
    while (placed := len(state["table"]) - 1) < size:
        state["table"] = add_observation(state["table"], log_densities[:, rows[placed]])
        yield 0.9 * (placed / size) ** problem.components
    counts, log_masses = count_masses(mixture, state.pop("table"))
    log_total = log_sum(log_masses)
    probabilities = np.exp(log_masses - log_total)
    # With known components, nothing but the counts matters.
    stats, mean_stats = (
        problem.new_stats(len(marks := resample_marks(problem))),
        problem.new_stats(1),
    )
    stats[..., 0] = counts[located(log_masses, marks)[0]]
    mean_stats[..., 0] = probabilities @ counts
    if mixture.exchangeable:
        counts.sort(axis=1)
    counts, probabilities = sum_by_row(counts, probabilities)
    counts, probabilities = counts[:LISTED_STRATA], probabilities[:LISTED_STRATA]
    means = means_given(problem, mean_stats)[0]
    state.update(vars(Sums(log_total, counts, probabilities, means, stats)))
