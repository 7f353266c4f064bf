"""What a plan and a shard are.

A plan is a generator: it yields a stage of shards, is sent their outputs in the same order, and
in the end returns its answer. It must be a pure function of the problem and those outputs, and
cheap between stages, because any worker may rebuild it by replaying them.

A task advances one shard's state in place, and yields the fraction done after each short piece
of work. At any yield the state may be stored, and the task called afresh on it in another
process: so all that a task must remember lives in the state. The last state is its output.
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from mixcore.runtime.blas import one_thread
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem

Task = Callable[[Problem, Packet], Iterator[float]]
Answer = TypeVar("Answer")

TASKS: dict[str, Task] = {}


def task(function: Task) -> Task:
    """Register a task, so that a stored shard can name it."""
    if TASKS.setdefault(function.__name__, function) is not function:
        raise RuntimeError(f"two tasks are called {function.__name__}")
    return function


@dataclass(frozen=True)
class Shard:
    task: str
    state: Packet
    covers: dict[str, Any] = field(default_factory=dict)
    """For people, as JSON: which chains, rungs or strata this shard has."""


@dataclass(frozen=True)
class Stage:
    name: str
    shards: list[Shard]
    progress: tuple[float, float]
    """Roughly how much of the whole plan is done before and after this stage."""
    problem: Problem | None = None
    """That of its shards, if it is not the request's. Threads share it and so need not build it."""


Plan = Generator[Stage, list[Packet], Answer]


def squeezed(plan: Plan[Answer], start: float, end: float) -> Plan[Answer]:
    """The same plan as one part of a longer one: its progress runs from `start` to `end`."""
    try:
        stage = next(plan)
        while True:
            before, after = (start + (end - start) * done for done in stage.progress)
            stage = plan.send((yield replace(stage, progress=(before, after))))
    except StopIteration as finished:
        return finished.value


def remodelled(plan: Plan[Answer], problem: Problem) -> Plan[Answer]:
    """A plan for a `problem` whose model is not the request's. Its shards carry that model."""
    try:
        stage = next(plan)
        while True:
            marked = [
                replace(own, state=own.state | {"model": problem.model_text})
                for own in stage.shards
            ]
            stage = plan.send((yield replace(stage, shards=marked, problem=problem)))
    except StopIteration as finished:
        return finished.value


def run_slice(
    problem: Problem, task: str, state: Packet, keep_going: Callable[[float], bool]
) -> bool:
    """Advance a shard's state in place. Return True at its end, or False at a checkpoint."""
    if "model" in state:
        problem = problem.with_model(state["model"])
    if "candidate" in state:
        problem = problem.with_components(state["candidate"])
    with one_thread():
        return all(keep_going(done) for done in TASKS[task](problem, state))
