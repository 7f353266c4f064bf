"""The exact sum of a small sample, by listing its allocations in chunks."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from mixcore.inference.importance.exact.enumeration import Enumeration
from mixcore.inference.importance.exact.sums import Sums, located, means_given, resample_marks
from mixcore.inference.importance.strata import counts_of
from mixcore.inference.importance.weights import log_sum, sum_by_row
from mixcore.runtime.contract import Plan, Shard, Stage, task
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.runtime.sharding import deal
from mixcore.spec.base import Floats

_CHUNK_FLOATS = 500_000
_PARTS = 32


class _Chunks(Enumeration):
    """The allocations, in chunks that take a moment each."""

    def __init__(self, problem: Problem) -> None:
        sample, stats_size = problem.data.distinct, problem.blocks.sizes.stats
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
    for own in deal(seconds, problem.settings.shards):
        first, last = parts[own[0]]["chunks"][0], parts[own[-1]]["chunks"][-1]
        stage.shards.append(
            Shard(name, {"parts": [parts[i] for i in own]}, {"chunks": [first, last]})
        )
    return [part for output in (yield stage) for part in output["parts"]]


def _merged(first: Packet, second: Packet) -> Packet:
    """Return the sums over the union of two sets of allocations, given the sums over each."""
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


def by_enumeration(problem: Problem) -> Plan[Sums]:
    """Return the exact sums, by listing every allocation.

    One pass adds everything up, and a second returns to the chunks in which the resample falls.
    """
    count = _Chunks(problem).count
    runs = np.array_split(np.arange(count), min(count, _PARTS))
    parts: list[Packet] = [{"chunks": run.tolist(), "log_totals": []} for run in runs]
    parts = yield from _over_parts(
        problem, sum_chunks.__name__, parts, Stage("sum", [], (0.0, 0.6))
    )
    sums = reduce(_merged, (part["sums"] for part in parts))
    chunks, marks = located(
        np.concatenate([p["log_totals"] for p in parts]), resample_marks(problem)
    )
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
            means = 0.0 if exchangeable else np.tensordot(shares, means_given(problem, stats), 1)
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
            part["stats"] = stats[located(log_masses, part.pop("marks"))[0]]
            yield position / len(state["parts"])
