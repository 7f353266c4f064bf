"""All that the library and the service need of the statistics."""

import secrets
from collections.abc import Callable

import numpy as np

from mixcore.data.observations import Observations
from mixcore.inference.comparison import plan_comparison
from mixcore.inference.costs import estimated_bytes, estimated_seconds
from mixcore.inference.covariances import learn_covariance
from mixcore.inference.defaults.infinite import pair_with_slice
from mixcore.inference.defaults.model import Liberties, resolve_model
from mixcore.inference.methods import METHODS, can_serve_inexact, check_method, factor_obstacle
from mixcore.inference.outcome import RELEASE, Outcome, summarise
from mixcore.inference.precompilation import LARGE_KERNELS, precompilation_fits
from mixcore.inference.run import vet
from mixcore.inference.transforms import learn_transforms
from mixcore.model.assembly import blocks_for
from mixcore.model.observation.point_masses import divide
from mixcore.runtime.blas import one_thread
from mixcore.runtime.compiling_ahead import compiling_ahead
from mixcore.runtime.contract import Answer, Plan, Stage, remodelled, run_slice, squeezed
from mixcore.runtime.cores import usable_cores
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.runtime.threads import Progress, StageRun
from mixcore.spec.errors import InputError
from mixcore.spec.request import FitSettings
from mixcore.summaries.estimators import FOR_ANY_MODEL, check_estimators
from mixcore.summaries.posterior import Posterior

__all__ = [
    "RELEASE",
    "Outcome",
    "Planner",
    "Posterior",
    "Problem",
    "Stage",
    "compile_kernels",
    "estimated_bytes",
    "estimated_seconds",
    "resolve",
    "run_here",
    "run_slice",
]

_SINGULAR = (
    "a covariance became singular, as it can when some columns are copies or sums of others, or "
    "nearly so; fit fewer of those columns"
)


def resolve(settings: FitSettings, observations: Observations) -> FitSettings:
    """Check a request against its data and fill in its defaults, or raise InputError."""
    settings = pair_with_slice(settings)
    with one_thread():
        inexact = can_serve_inexact(settings, observations)
        liberties = Liberties(
            hyperpriors=METHODS[settings.method.name].chains,
            rounding=inexact,
            column_points=inexact and set(settings.estimators) <= set(FOR_ANY_MODEL),
            forms=settings.method.name == "auto" and not factor_obstacle(settings),
        )
        model = resolve_model(settings.model, observations, liberties)
    resolved = FitSettings(
        model=model,
        method=settings.method,
        estimators=list(dict.fromkeys(settings.estimators)),
        shards=settings.shards,
        # Small enough to survive a JSON reader that has only doubles.
        seed=secrets.randbits(53) if settings.seed is None else settings.seed,
    )
    blocks = blocks_for(model, observations.columns)
    if blocks.factor and (obstacle := factor_obstacle(resolved)):
        raise obstacle
    check_estimators(resolved, blocks)
    check_method(resolved, divide(observations, blocks).regular)
    return resolved


def _whole_plan(problem: Problem) -> Plan[Outcome]:
    def carried(plan: Plan[Answer]) -> Plan[Answer]:
        return plan if chosen.blocks is problem.blocks else remodelled(plan, chosen)

    chosen = problem
    for learn in (learn_transforms, learn_covariance):
        chosen = yield from carried(learn(chosen))
    plan = _plan(chosen)
    return (yield from carried(plan if chosen is problem else squeezed(plan, 0.05, 1.0)))


def _plan(problem: Problem) -> Plan[Outcome]:
    method = problem.settings.method
    if isinstance(problem.settings.model.components, list | None):
        return summarise((yield from plan_comparison(problem)))
    return summarise(vet((yield from METHODS[method.name].plan(problem, method))))


class Planner:
    """Steps through a problem's plan. Feeding a new one the same outputs rebuilds it."""

    def __init__(self, problem: Problem) -> None:
        self._plan, self._field = _whole_plan(problem), problem.recorded.field
        self.stages = 0

    def advance(self, outputs: list[Packet] | None) -> Stage | Outcome:
        """Take the last stage's outputs, which may be altered.

        Return the next stage, or the outcome.
        """
        try:
            with one_thread():
                stage = next(self._plan) if outputs is None else self._plan.send(outputs)
        except StopIteration as finished:
            return finished.value
        except np.linalg.LinAlgError as error:
            raise InputError(self._field, _SINGULAR) from error
        self.stages += 1
        return stage


def run_here(problem: Problem, progress: Progress | None = None, cores: int = 1) -> Outcome:
    """Run a whole plan in this process."""
    planner = Planner(problem)
    with compiling_ahead(LARGE_KERNELS, (cores - 1) * (problem.settings.method.name == "auto")):
        step = planner.advance(None)
        while isinstance(step, Stage):
            step = planner.advance(StageRun(problem, step, progress).outputs(cores))
    return step


def compile_kernels(report: Callable[[str], None] | None = None) -> None:
    """Compile every kernel, or load it from the cache, by running tiny fits."""
    cases = precompilation_fits()
    with compiling_ahead(LARGE_KERNELS, usable_cores() - 1):
        for number, (name, observations, settings) in enumerate(cases, 1):
            if report:
                report(f"Preparing kernels ({number} of {len(cases)}): {name}")
            outcome = run_here(Problem(observations, resolve(settings, observations)))
            outcome.posterior.assignment_arrays(observations)
            outcome.posterior.predict(observations.values)
