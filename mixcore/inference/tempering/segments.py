"""Running ladders for a number of scans, whole or cut into segments of rungs.

A ladder is a packet with the fields of `Rungs`, and its `index`, stream `key` and next `scan`.
A schedule is a packet with the fields of `Schedule`, and whether the rungs see `coarse` data.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from mixcore.inference.chains.walker_sampler import scratch_for
from mixcore.inference.independence.move import Proposal
from mixcore.inference.tempering.ladder_moves import Records, Rungs, Schedule, run_scans
from mixcore.kernels.mixture import Sample, evaluate
from mixcore.runtime.contract import Plan, Shard, Stage, task
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.runtime.sharding import PIECE_SECONDS, deal

EXCHANGE_SECONDS = 0.02
"""The nominal cost of one exchange between segments: a stage in the service."""
_MOST_SCANS_PER_EXCHANGE = 1024


def rung_sample(problem: Problem, schedule: Packet) -> Sample:
    return problem.data.coarse if schedule["coarse"] else problem.data.distinct


def rung_seconds(problem: Problem, schedule: Packet) -> np.ndarray:
    """The nominal cost of each rung in one scan."""
    move = problem.pass_seconds(rung_sample(problem, schedule))
    seconds = np.full(len(schedule["powers"]), schedule["moves"] * move)
    seconds[0] = move
    seconds += problem.walker_shared_seconds(rung_sample(problem, schedule))
    seconds[-1] += len(schedule["log_weights"]) * move
    if schedule["replicated"]:
        seconds[-1] += problem.pass_seconds(problem.data.distinct) / schedule["thin"]
    return seconds


@task
def scan_ladder(problem: Problem, state: Packet) -> Iterator[float]:
    given, low, high, stop = state["schedule"], state["low"], state["high"], state["stop"]
    fields = {name: given[name] for name in Schedule._fields}
    schedule = Schedule(**fields)._replace(proposal=Proposal(**given["proposal"]))
    mixture, sharing = problem.under(problem.sharing.shared)
    sample, exact = rung_sample(problem, given), problem.data.distinct
    piece = max(int(PIECE_SECONDS / rung_seconds(problem, given)[low:high].sum()), 1)
    for position, ladder in enumerate(state["ladders"]):
        rungs = Rungs(**{name: ladder[name] for name in Rungs._fields})
        if ladder["stale"]:
            _measure(problem, sample, rungs, given["replicated"])
            ladder["stale"] = False
        while (first := ladder["scan"]) < stop:
            last = min(first + piece, stop)
            draws, rows = (
                (last - schedule.start) // every - (first - schedule.start) // every
                for every in (schedule.thin, schedule.stride)
            )
            draws *= high == len(schedule.powers)
            records = Records(
                problem.new_state(draws),
                np.zeros((draws, len(sharing.shared))),
                np.zeros(draws),
                np.zeros(draws),
                np.zeros((rows, high - low)),
            )
            scratch, stream = scratch_for(problem), ladder["key"].copy()
            run_scans(
                mixture, sharing, sample, exact, schedule, rungs, scratch, ladder["key"], stream,
                (low, high, stop - 1), (first, last), records,
            )  # fmt: skip
            ladder["records"].append(records._asdict())
            ladder["scan"] = last
            yield (position + (last - state["from"]) / (stop - state["from"])) / len(
                state["ladders"]
            )
    del state["schedule"]


def _measure(problem: Problem, sample: Sample, rungs: Rungs, replicated: bool) -> None:
    for r, (state, stats) in enumerate(zip(rungs.states, rungs.stats, strict=True)):
        rungs.log_likelihoods[r] = evaluate(problem.mixture, sample, state, stats)
    if replicated:
        exact = problem.data.distinct
        rungs.counters[1] = evaluate(problem.mixture, exact, rungs.states[-1], rungs.stats[-1, :0])


def _edges(seconds: np.ndarray, segments: int) -> list[int]:
    """Return the edges of segments of about equal cost.

    Odd edges are preferred, since swaps cross them only in the first scan of each pair.
    """
    cumulative = np.cumsum(seconds)[:-1]
    odd = np.arange(1, len(seconds), 2)
    choices = odd if len(odd) >= 2 * segments else np.arange(1, len(seconds))
    wanted = np.arange(1, segments) * seconds.sum() / segments
    cuts = choices[np.abs(cumulative[choices - 1] - wanted[:, None]).argmin(axis=1)]
    return sorted({0, *cuts.tolist(), len(seconds)})


def _scans_per_exchange(seconds: np.ndarray, edges: list[int]) -> int:
    """Return the cheapest number of scans between exchanges.

    More scans save exchanges, but make each segment compute more of its neighbours' rungs.
    """

    def cost(scans: int) -> float:
        borrowed = (scans - 1) * (scans - 2) / 2 * min(len(edges) - 2, 2) * seconds.mean()
        return (min(borrowed, scans * seconds.sum()) + EXCHANGE_SECONDS) / scans

    return min((2, 4, 6, 8, 12, 16, _MOST_SCANS_PER_EXCHANGE), key=cost)


def default_segments(problem: Problem, schedule: Packet, ladders: int) -> int:
    """Return how many segments to cut each ladder into.

    Only few and slow ladders are cut, since whole ones share workers at no cost.
    """
    seconds = rung_seconds(problem, schedule)
    return int(max(min(4 // ladders, len(seconds) // 12, seconds.sum() / EXCHANGE_SECONDS), 1))


def scan_ladders(
    problem: Problem,
    ladders: list[Packet],
    schedule: Packet,
    scans: int,
    segments: int,
    stage: Stage,
) -> Plan[Packet]:
    """Advance the ladders in place. Return their Records, with a leading axis of ladders."""
    seconds = rung_seconds(problem, schedule)
    edges = _edges(seconds, min(segments, len(seconds)))
    start = schedule["start"] = ladders[0]["scan"]
    step = scans if len(edges) == 2 else _scans_per_exchange(seconds, edges)
    given = None if len(edges) > 2 or not schedule["replicated"] else problem.settings.shards
    deals = deal([scans * seconds.sum()] * len(ladders), len(ladders) if len(edges) > 2 else given)
    parts: list[list[list[Packet]]] = [[[] for _ in pairwise(edges)] for _ in ladders]
    before, after = stage.progress
    for first in range(start, start + scans, step):
        stop = min(first + step, start + scans)
        shards = [
            Shard(
                scan_ladder.__name__,
                {"ladders": [ladders[i] | {"records": []} for i in dealt], "schedule": schedule}
                | {"low": low, "high": high, "from": first, "stop": stop},
                {"ladders": dealt, "rungs": [low, high - 1], "scans": [first, stop - 1]},
            )
            for dealt in deals
            for low, high in pairwise(edges)
        ]
        done = [before + (after - before) * (scan - start) / scans for scan in (first, stop)]
        for output in (yield Stage(stage.name, shards, (done[0], done[1]))):
            for segment in output["ladders"]:
                _merge(ladders[segment["index"]], segment, output["low"], output["high"])
                parts[segment["index"]][edges.index(output["low"])] += segment["records"]
    return {name: np.array([_joined(own, name) for own in parts]) for name in Records._fields}


def _merge(ladder: Packet, segment: Packet, low: int, high: int) -> None:
    """Take from a segment's copy of the ladder only what that segment owns."""
    top = high == len(ladder["states"]) - 1
    owned = slice(low, high + top)
    counters = slice(0 if low == 0 else 1, 2 if top else 1)
    for name in Rungs._fields:
        span = counters if name == "counters" else owned
        ladder[name] = ladder[name].copy()
        ladder[name][span] = segment[name][span]
    ladder.update(scan=segment["scan"], stale=False)


def _joined(segments: list[list[Packet]], name: str) -> np.ndarray:
    whole = [np.concatenate([part[name] for part in segment]) for segment in segments]
    return np.concatenate(whole, axis=1) if name == "rungs" else whole[-1]
