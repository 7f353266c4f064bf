"""The `auto` method: find the modes, then take the cheapest sampler that weighs them rightly."""

from mixcore.plans.approximation import Approximation, approximate
from mixcore.plans.contract import Plan
from mixcore.plans.jumps import jumps_from
from mixcore.plans.ladder import ladders_from
from mixcore.plans.problem import Problem
from mixcore.plans.run import Run
from mixcore.plans.search import find_modes
from mixcore.spec.methods import Auto


def _plainly_peaked(problem: Problem, approximation: Approximation) -> bool:
    mixture = problem.mixture
    if problem.components == 1 or not mixture.free:
        return approximation.efficiency > 0.2
    smallest = min(mode.stats[:, 0].min() for mode in approximation.modes)
    large = problem.observations.size >= 200 and smallest >= 10 * problem.family.columns
    return mixture.exchangeable and large and approximation.efficiency > 0.1


def plan_auto(problem: Problem, method: Auto) -> Plan[Run]:
    modes = yield from find_modes(problem)
    approximation = yield from approximate(problem, modes)
    if _plainly_peaked(problem, approximation):
        return (yield from jumps_from(problem, method, approximation, 600))
    return (yield from ladders_from(problem, method, approximation, exact_rungs=False))
