"""The `auto` method, for a known number of components: the cheapest sampler that can be trusted."""

import numpy as np

from mixcore.inference.auto.bound import with_bound
from mixcore.inference.auto.bridge import DOUBTFUL_ERROR, bridged_evidence
from mixcore.inference.chains.laplace import MOST_DIMENSIONS
from mixcore.inference.chains.stopping import CAP_SECONDS
from mixcore.inference.closed_form import one_component_evidence
from mixcore.inference.gibbs.plan import gibbs_from
from mixcore.inference.independence.approximation import Approximation, approximate
from mixcore.inference.independence.plan import independence_from
from mixcore.inference.partitions.plan import partition_chains
from mixcore.inference.run import Run
from mixcore.inference.search.mode import Mode
from mixcore.inference.search.plan import find_modes, find_optima
from mixcore.inference.tempering.ladder_plan import ladder_seconds, ladders_from
from mixcore.inference.tempering.tuning import starting_powers
from mixcore.kernels.mixture import dimension
from mixcore.runtime.contract import Plan, squeezed
from mixcore.runtime.problem import Problem
from mixcore.spec.methods import Auto
from mixcore.spec.result import Evidence

# A run to the default `target_ess` gets this nominal time or, if that is longer, the time of this
# many passes over the data.
_BUDGET = (12.0, 10_000)
# With fewer observations for each unknown, the posterior is too far from normal to propose from.
# It takes more still when the unknowns are many.
_OBSERVATIONS_PER_UNKNOWN = 25
# Independence proposals are tried only if a trial sample of them is at least this efficient.
_LEAST_EFFICIENCY = 0.1
# Many rival modes suggest still more that the search did not find.
_MOST_RIVALS = 4
# Passes for each effective draw, past which independence proposals are not worth waiting for.
_PATIENCE = 150
_REFINEMENTS = 3
# The most by which a refinement multiplies the evidence's draws. Its square bounds their memory.
_MOST_EFFORT = 16.0


def budget_seconds(problem: Problem, budget: tuple[float, int] = _BUDGET) -> float:
    """The longer of a nominal time and that of a number of passes over the data."""
    costs, rows = problem.blocks.costs._replace(hidden=0.0), len(problem.data.distinct.counts)
    seconds, passes = budget
    return float(np.clip(passes * costs.sweep(problem.components, rows), seconds, CAP_SECONDS))


def plan_auto(problem: Problem, method: Auto, cap_seconds: float | None = None) -> Plan[Run]:
    if cap_seconds is None:
        effort = CAP_SECONDS if method.target_evidence_se else method.target_ess / Auto().target_ess
        cap_seconds = min(max(effort, 1.0) * budget_seconds(problem), CAP_SECONDS)
    run = yield from _sample(problem, method, cap_seconds)
    return (yield from with_evidence(run, method, cap_seconds))


def with_evidence(run: Run, method: Auto, cap_seconds: float) -> Plan[Run]:
    problem = run.problem
    if problem.blocks.factor:
        return (yield from with_bound(run))
    if problem.components == 1 and problem.in_closed_form:
        value = one_component_evidence(problem.mixture, problem.data.distinct, problem.new_stats())
        run.log_evidence = Evidence(value=value + problem.log_constant, se=0.0)
    return run if run.log_evidence else (yield from _bridged(run, method, cap_seconds))


def _bridged(run: Run, method: Auto, cap_seconds: float) -> Plan[Run]:
    """Bridge from the draws, and make more of them while the evidence is short of its target."""
    effort = float(np.clip(method.target_ess / Auto().target_ess, 1.0, _MOST_EFFORT))
    # With k left out the evidence decides nothing, and without convergence it cannot be good.
    effort /= (2 if run.diagnostics.converged else 4) if run.kept else 1
    evidence, target = (yield from bridged_evidence(run, effort)), method.target_evidence_se
    for _ in range(_REFINEMENTS):
        if not target or method.draws or evidence.se <= target:
            break
        effort *= min(1.5 * (evidence.se / target) ** 2, _MOST_EFFORT)
        effort = min(effort, _MOST_EFFORT**2)
        longer = max(method.target_ess, effort * Auto().target_ess / 2)
        problem, asked = run.problem.starting_from(run.last_draws()), run.method
        again = _sample(problem, method.model_copy(update={"target_ess": longer}), cap_seconds)
        run = yield from squeezed(again, 0.98, 0.98)
        run.method = asked
        evidence = yield from squeezed(bridged_evidence(run, effort), 0.98, 0.98)
    run.log_evidence, warnings = evidence, run.diagnostics.warnings
    if evidence.se > DOUBTFUL_ERROR:
        run.evidence_doubted = True
        # Where the chains chose the number of components, the evidence is only an aside.
        (run.notes if run.kept else warnings).append(
            "The log evidence could not be measured well. The other figures do not rest on it. "
            "Set target_evidence_se to refine it."
        )
    elif target and not method.draws and evidence.se > target:
        warnings.append(
            f"The evidence's standard error stopped at {evidence.se:.2g}, short of {target:g}."
        )
    return run


def _near_normal(problem: Problem, approximation: Approximation) -> bool:
    """Whether the modes found can be taken to hold all the mass, each in a near-normal peak."""
    if approximation.efficiency < _LEAST_EFFICIENCY:
        return False
    if not len(problem.mixture.free):
        return True
    smallest = min(mode.stats[:, 0].min() for mode in approximation.modes)
    few = len(approximation.modes) <= _MOST_RIVALS
    return problem.mixture.exchangeable and few and smallest >= 10 * problem.blocks.columns


def suits_independence(problem: Problem) -> bool:
    """Whether the posterior may be near enough to normal to propose from, and cheap to evaluate."""
    blocks, unknowns = problem.blocks, dimension(problem.mixture)
    needed = unknowns * max(_OBSERVATIONS_PER_UNKNOWN, unknowns / 2)
    rich = needed <= problem.observations.size and unknowns <= MOST_DIMENSIONS
    # Imputing inexact values in several columns is far cheaper than integrating them out.
    dear = problem.inexact and (blocks.columns > 1 or blocks.costs.nodes > 1)
    return rich and problem.components > 1 and not (blocks.sizes.copied or blocks.factor or dear)


def _sample(problem: Problem, method: Auto, cap_seconds: float) -> Plan[Run]:
    mixture = problem.mixture
    alike = mixture.exchangeable and len(mixture.free) and not mixture.fixed_weights
    smooth = suits_independence(problem) or not len(mixture.free)
    if alike and not smooth:
        optima = [] if problem.starts else (yield from find_optima(problem))
        return (yield from _over_partitions(problem, method, optima, cap_seconds))
    modes = yield from find_modes(problem)
    if problem.blocks.factor:
        return (yield from _by_gibbs(problem, method, modes, cap_seconds))
    approximation = yield from approximate(problem, modes)
    if smooth and _near_normal(problem, approximation):
        hopeful = _PATIENCE * method.target_ess * problem.pass_seconds(problem.data.distinct)
        patience = min(max(hopeful, cap_seconds / 4), cap_seconds)
        run = yield from independence_from(problem, method, approximation, patience)
        finished = run.diagnostics.converged and not run.diagnostics.warnings
        if finished or patience == cap_seconds or method.draws:
            run.notes.append(
                "The posterior is close to normal at its modes, so auto used independent "
                "proposals fitted to them, with Langevin and conditional moves."
            )
            return run
    if alike:
        return (yield from _over_partitions(problem, method, modes, cap_seconds))
    return (yield from _with_labels(problem, method, approximation, cap_seconds))


def _over_partitions(
    problem: Problem, method: Auto, modes: list[Mode], cap_seconds: float
) -> Plan[Run]:
    run = yield from partition_chains(problem, method, modes, cap_seconds)
    moves = ", with splits and merges to carry them between modes" * (
        problem.components > 1 and problem.blocks.splits
    )
    run.notes.append(f"auto used Gibbs chains{moves}.")
    return run


def _with_labels(
    problem: Problem, method: Auto, approximation: Approximation, cap_seconds: float
) -> Plan[Run]:
    """Sample components that have priors or weights of their own, and so cannot be split or merged.

    That is by parallel tempering if it is affordable, or else by Gibbs chains.
    """
    powers = starting_powers(problem, approximation.modes[0], None)
    if ladder_seconds(problem, method, len(powers)) < 2 * cap_seconds and not len(
        problem.sharing.shared
    ):
        run = yield from ladders_from(problem, method, approximation, powers, False, cap_seconds)
        run.notes.append(
            f"auto used parallel tempering with {len(run.chains[0].powers or [])} rungs, since "
            "the posterior may hold mass away from its peaks."
        )
        return run
    return (yield from _by_gibbs(problem, method, approximation.modes, cap_seconds))


def _by_gibbs(problem: Problem, method: Auto, modes: list[Mode], cap_seconds: float) -> Plan[Run]:
    run = yield from gibbs_from(problem, method, modes, cap_seconds)
    run.notes.append(
        "auto used Gibbs chains from the modes that a search found. The estimates and the evidence "
        "leave out any that it missed."
    )
    return run
