"""Running a fit in this process with the CPU time of each stage."""

import time
from collections import Counter
from dataclasses import dataclass

from mixcore.inference.engine import Planner, Stage, run_slice
from mixcore.runtime import packets
from mixcore.spec.result import Result
from tests.support.cases import problem_for


@dataclass
class Timed:
    result: Result
    seconds: float
    drawing: float
    """The part spent on the draws that make the estimates."""
    two_workers: float
    """What it would take if each stage's shards went, in order, to the first free of two."""


def timed_fit(values, **settings):
    problem = problem_for(values, **settings)
    planner, outputs, totals = Planner(problem), None, Counter()
    while True:
        start = time.process_time()
        step = planner.advance(outputs)
        planning = time.process_time() - start
        totals.update(seconds=planning, two_workers=planning)
        if not isinstance(step, Stage):
            return Timed(step.result, totals["seconds"], totals["drawing"], totals["two_workers"])
        outputs, workers = [], [0.0, 0.0]
        for shard in step.shards:
            start = time.process_time()
            outputs.append(packets.decode(packets.encode(shard.state)))
            run_slice(problem, shard.task, outputs[-1], lambda done: True)
            workers = sorted([workers[0] + time.process_time() - start, workers[1]])
        totals.update(seconds=sum(workers), two_workers=workers[1])
        if step.name == "sample":
            totals["drawing"] = sum(workers)
