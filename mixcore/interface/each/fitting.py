"""Fitting one subset from start to end, as the library and the workers both do."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from mixcore.data import Observations
from mixcore.data.levels import Coding
from mixcore.data.notes import with_data_notes
from mixcore.data.subsets import Subsets, seed_of
from mixcore.inference.engine import Outcome, Planner, Posterior, Problem, Stage, run_slice
from mixcore.interface.preparing import prepare
from mixcore.runtime.packets import Packet, decode, encode
from mixcore.spec.errors import InputError
from mixcore.spec.model import Prior
from mixcore.spec.request import FitSettings
from mixcore.spec.subsets import GroupError, GroupFit

# More would make it surer that a refusal is right for every subset, and a request slower to accept.
_TRIAL_SUBSETS = 9


@dataclass(frozen=True)
class Ended:
    """How a subset's fit ended. Unless it failed, it has a posterior and its observations."""

    entry: GroupFit
    contents: tuple[Posterior, Observations] | None = None


@dataclass(frozen=True)
class Batch:
    subsets: Subsets
    settings: FitSettings
    """The request with its seed. Other defaults depend on each subset's own data."""

    @classmethod
    def of(cls, subsets: Subsets, settings: FitSettings) -> "Batch":
        seed = secrets.randbits(53) if settings.seed is None else settings.seed
        model = subsets.choice.applied(settings.model) if subsets.choice else settings.model
        return cls(subsets, settings.model_copy(update={"seed": seed, "model": model}))

    def resolved(self, index: int) -> tuple[FitSettings, Observations]:
        observe = partial(self.subsets.observations, index, Coding.of(self.settings.model))
        settings = self.settings.model_copy(update={"seed": self._entry(index).seed})
        return prepare(settings, observe, self.subsets.choices.get("missing"))

    def try_out(self) -> tuple[FitSettings, Observations] | None:
        """Resolve a subset of a usual size, or raise the error of a request that suits none.

        None means that the subsets that were tried have faults of their own.
        """
        by_size = np.argsort(self.subsets.sizes, kind="stable")
        ranks = np.linspace(0, len(by_size) - 1, _TRIAL_SUBSETS).round().astype(int)
        refusals: dict[str, InputError] = {}
        for rank in sorted(set(ranks), key=lambda rank: abs(2 * rank - len(by_size))):
            try:
                return self.resolved(int(by_size[rank]))
            except InputError as error:
                refusals[str(error)] = error
        first, *others = refusals.values()
        by_default = first.field.startswith("model.prior") and self.settings.model.prior == Prior()
        if others or by_default or first.field.startswith("data.dataset"):
            return None
        raise first

    def succeeded(self, index: int, outcome: Outcome, observations: Observations) -> Ended:
        entry = self._entry(index)
        entry.result = with_data_notes(outcome.result, observations)
        entry.chains = outcome.chains
        return Ended(entry, (outcome.posterior, observations))

    def failed(self, index: int, error: GroupError) -> Ended:
        return Ended(self._entry(index).model_copy(update={"error": error}))

    def _entry(self, index: int) -> GroupFit:
        assert self.settings.seed is not None
        value, (start, end) = self.subsets.values[index], self.subsets.starts[index : index + 2]
        seed = seed_of(self.settings.seed, value)
        return GroupFit(index=index, value=value, rows=int(end - start), seed=seed)


def subset_error(error: Exception) -> GroupError:
    if isinstance(error, InputError):
        return GroupError(code="invalid_input", field=error.field, message=error.message)
    if isinstance(error, MemoryError):
        message = "The fit ran out of memory: try fewer draws, components or rows."
        return GroupError(code="worker_lost", message=message)
    message = f"The fit met a fault in mixcore ({type(error).__name__}); the log has the details."
    return GroupError(code="internal", message=message)


def advance(problem: Problem, state: Packet, keep_going: Callable[[], bool]) -> Outcome | None:
    """Run a whole plan, or stop at a checkpoint, from which `state` resumes it in any process.

    The state starts empty. It gathers every finished shard's output, and the plan is replayed.
    """
    finished = state.setdefault("outputs", [])
    replayed = iter(list(finished))
    planner = Planner(problem)
    step = planner.advance(None)
    while isinstance(step, Stage):
        outputs = []
        for shard in step.shards:
            if (output := next(replayed, None)) is None:
                own = state.pop("unfinished") if "unfinished" in state else None
                own = decode(encode(shard.state)) if own is None else own
                if not run_slice(problem, shard.task, own, lambda _: keep_going()):
                    state["unfinished"] = own
                    return None
                # As bytes, because a plan may alter the outputs that it is sent.
                finished.append(output := np.frombuffer(encode(own), np.uint8))
            outputs.append(decode(output.tobytes()))
        step = planner.advance(outputs)
    return step
