"""The `exact` method: one component at any size, known components, and small samples."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from mixcore.data.observations import Observations
from mixcore.kernels.mixture import evaluate
from mixcore.kernels.streams import generator
from mixcore.partition.allocations import log_joints, log_marginals
from mixcore.partition.enumeration import MOST_ROWS, Enumeration, completions, most_deals
from mixcore.partition.recursion import add_point, count_masses
from mixcore.partition.strata import counts_of
from mixcore.partition.weights import REPLICATES, Weighted, log_sum, sum_by_row
from mixcore.plans.contract import Plan, Shard, Stage, task
from mixcore.plans.packets import Packet
from mixcore.plans.problem import Problem
from mixcore.plans.resample import (
    LISTED_STRATA,
    check_summable,
    deal_by_cost,
    most_kept,
    resampled,
    states_given,
)
from mixcore.plans.run import Run, expected_parameters
from mixcore.spec.base import Floats, Ints
from mixcore.spec.errors import InputError
from mixcore.spec.methods import Method
from mixcore.spec.request import FitSettings
from mixcore.spec.result import Diagnostics, Evidence, Stratum
from mixcore.summaries.groups import interchangeable

MOST_ALLOCATIONS = 10_000_000
# The limit falls in proportion for allocations that have more statistics than this.
_USUAL_STATISTICS = 36
_MOST_DEALS = 1_000_000
_MOST_TABLE = 2_000_000
_MOST_TABLE_STEPS = 1_000_000_000
_CHUNK_FLOATS = 500_000
_PARTS = 32


@dataclass
class Sums:
    log_total: float
    counts: Ints
    probabilities: Floats
    """Of the `counts`, heaviest first."""
    means: Floats
    """Of the weights and parameters, under the components' own labels."""
    stats: Floats
    """Allocations of equal weight: as many for each replicate, one replicate after another."""


def _recursion_serves(problem: Problem) -> bool:
    side, k = problem.observations.size + 1, problem.components
    small = side ** (k - 1) <= _MOST_TABLE and side**k <= _MOST_TABLE_STEPS
    return problem.family.known and small


def _enumeration_serves(problem: Problem) -> bool:
    counts, k = problem.data.distinct.counts, problem.components
    if len(counts) > MOST_ROWS or most_deals(int(counts.max()), k) > _MOST_DEALS:
        return False
    size = completions(counts.astype(int).tolist(), k)[0][0 if problem.mixture.exchangeable else k]
    width = max(problem.new_stats().size, _USUAL_STATISTICS)
    return size * width <= MOST_ALLOCATIONS * _USUAL_STATISTICS


def check_exact(settings: FitSettings, observations: Observations) -> None:
    check_summable(settings, len(observations.columns))
    given = settings.model.components
    if given is None:
        raise InputError("model.components", "exact needs a number, or a list to compare")
    k = int(np.max(given))
    if k == 1:
        return
    problem = Problem(observations, settings).with_components(k)
    if not (_recursion_serves(problem) or _enumeration_serves(problem)):
        raise InputError(
            "method.name",
            f"{observations.size:,} observations in {k} components have too many allocations for "
            f"exact, which lists {MOST_ALLOCATIONS:,} at most: use "
            + ("partitioned_importance" if k <= 12 else "parallel_tempering"),
        )


def plan_exact(problem: Problem, method: Method) -> Plan[Run]:
    if problem.components == 1:
        sums = _one_component(problem)
    elif _recursion_serves(problem):
        sums = yield from _by_recursion(problem)
    else:
        sums = yield from _by_enumeration(problem)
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


def _expected(problem: Problem, stats: Floats, name: str = "any state") -> Floats:
    """The means given each allocation. They use the state only where they would be infinite."""
    state = states_given(problem, stats[:1], name)
    return expected_parameters(problem, stats, np.repeat(state, len(stats), axis=0))


def _means_are_finite(problem: Problem) -> bool:
    empty = problem.new_stats(1)
    return np.array_equal(_expected(problem, empty), _expected(problem, empty, "another state"))


def _marks(problem: Problem) -> Floats:
    """Where each replicate's systematic resample falls in the cumulative probability."""
    offsets, kept = generator(problem.stream("marks")).random((REPLICATES, 1)), most_kept(problem)
    return ((np.arange(kept) + offsets) / kept).ravel()


def _located(log_masses: Floats, marks: Floats) -> tuple[Ints, Floats]:
    """The entry in which each mark falls, and how far through it."""
    edges = np.cumsum(np.r_[0.0, np.exp(log_masses - log_masses.max())])
    edges /= edges[-1]
    marks = np.minimum(marks, np.nextafter(1.0, 0.0))
    entries = np.searchsorted(edges, marks, side="right") - 1
    return entries, (marks - edges[entries]) / (edges[entries + 1] - edges[entries])


def _one_component(problem: Problem) -> Sums:
    stats = problem.new_stats(1)
    evaluate(problem.mixture, problem.data.distinct, problem.new_state(), stats[0])
    log_total, means = log_joints(problem.mixture, stats)[0], _expected(problem, stats)[0]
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
    log_densities = log_marginals(mixture, sample, problem.family.stats_size)
    rows = np.repeat(np.arange(len(sample.counts)), sample.counts.astype(int))
    while (placed := len(state["table"]) - 1) < size:
        state["table"] = add_point(state["table"], log_densities[:, rows[placed]])
        yield 0.9 * (placed / size) ** problem.components
    counts, log_masses = count_masses(mixture, state.pop("table"))
    log_total = log_sum(log_masses)
    probabilities = np.exp(log_masses - log_total)
    # With known components, nothing but the counts matters.
    stats, mean_stats = problem.new_stats(len(marks := _marks(problem))), problem.new_stats(1)
    stats[..., 0] = counts[_located(log_masses, marks)[0]]
    mean_stats[..., 0] = probabilities @ counts
    if mixture.exchangeable:
        counts.sort(axis=1)
    counts, probabilities = sum_by_row(counts, probabilities)
    counts, probabilities = counts[:LISTED_STRATA], probabilities[:LISTED_STRATA]
    means = _expected(problem, mean_stats)[0]
    state.update(vars(Sums(log_total, counts, probabilities, means, stats)))


class _Chunks(Enumeration):
    """The allocations, in chunks that take a moment each."""

    def __init__(self, problem: Problem) -> None:
        sample, stats_size = problem.data.distinct, problem.family.stats_size
        super().__init__(problem.mixture, sample, stats_size)
        self.length = _CHUNK_FLOATS // (problem.components * (len(sample.counts) + stats_size)) + 1
        self.count = -(-self.size // self.length)

    def chunk(self, number: int) -> tuple[Floats, Floats]:
        first = number * self.length
        return self.listed(np.arange(first, min(first + self.length, self.size)))


def _over_parts(
    problem: Problem, name: str, parts: list[Packet], stage: Stage
) -> Plan[list[Packet]]:
    seconds = np.array([0.02 * len(part["chunks"]) for part in parts])
    for own in deal_by_cost(problem, seconds):
        first, last = parts[own[0]]["chunks"][0], parts[own[-1]]["chunks"][-1]
        stage.shards.append(
            Shard(name, {"parts": [parts[i] for i in own]}, {"chunks": [first, last]})
        )
    return [part for output in (yield stage) for part in output["parts"]]


def _merged(first: Packet, second: Packet) -> Packet:
    """Two sets of allocations' sums as one set's."""
    log_total = np.logaddexp(first["log_total"], second["log_total"])
    a, b = (np.exp(sums["log_total"] - log_total) for sums in (first, second))
    counts, probabilities = sum_by_row(
        np.concatenate([first["counts"], second["counts"]]),
        np.concatenate([a * first["probabilities"], b * second["probabilities"]]),
    )
    means = first["means"] + b * (second["means"] - first["means"])
    return {
        "log_total": log_total,
        "counts": counts,
        "probabilities": probabilities,
        "means": means,
    }


def _by_enumeration(problem: Problem) -> Plan[Sums]:
    """One pass adds everything up. A second returns to the chunks in which the resample falls."""
    count = _Chunks(problem).count
    groups = np.array_split(np.arange(count), min(count, _PARTS))
    parts: list[Packet] = [{"chunks": group.tolist(), "log_totals": []} for group in groups]
    parts = yield from _over_parts(
        problem, sum_chunks.__name__, parts, Stage("sum", [], (0.0, 0.6))
    )
    sums = reduce(_merged, (part["sums"] for part in parts))
    chunks, marks = _located(np.concatenate([p["log_totals"] for p in parts]), _marks(problem))
    order = np.argsort(chunks, kind="stable")
    visited, firsts = np.unique(chunks[order], return_index=True)
    parts = [
        {"chunks": [chunk], "marks": own}
        for chunk, own in zip(visited.tolist(), np.split(marks[order], firsts[1:]), strict=True)
    ]
    stage = Stage("pick", [], (0.6, 0.9))
    parts = yield from _over_parts(problem, pick_from_chunks.__name__, parts, stage)
    stats = problem.new_stats(len(marks))
    stats[order] = np.concatenate([part["stats"] for part in parts])
    return Sums(**sums, stats=stats)


@task
def sum_chunks(problem: Problem, state: Packet) -> Iterator[float]:
    chunks, exchangeable = _Chunks(problem), problem.mixture.exchangeable
    for position, part in enumerate(state["parts"]):
        for number in part["chunks"][len(part["log_totals"]) :]:
            stats, log_masses = chunks.chunk(number)
            log_total = log_sum(log_masses)
            shares = np.exp(log_masses - log_total)
            counts, probabilities = sum_by_row(counts_of(stats, exchangeable), shares)
            # Under an exchangeable prior the components' own labels mean nothing.
            means = 0.0 if exchangeable else np.tensordot(shares, _expected(problem, stats), 1)
            sums = {"log_total": log_total, "counts": counts, "probabilities": probabilities}
            sums["means"] = means
            part["sums"] = _merged(part["sums"], sums) if "sums" in part else sums
            part["log_totals"].append(log_total)
            yield (position + len(part["log_totals"]) / len(part["chunks"])) / len(state["parts"])


@task
def pick_from_chunks(problem: Problem, state: Packet) -> Iterator[float]:
    chunks = _Chunks(problem)
    for position, part in enumerate(state["parts"], 1):
        if "marks" in part:
            stats, log_masses = chunks.chunk(part["chunks"][0])
            part["stats"] = stats[_located(log_masses, part.pop("marks"))[0]]
            yield position / len(state["parts"])
