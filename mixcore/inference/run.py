"""What every method's plan returns, and the checks on it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mixcore.inference.closed_form import partition_bound
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.base import Floats
from mixcore.spec.methods import ChainMethod, Method
from mixcore.spec.result import (
    Candidate,
    ChainInfo,
    Diagnostics,
    Evidence,
    Stratum,
)
from mixcore.summaries.estimators import Draws

_LEAST_SHAPE = 0.02
_MOST_ERRORS = 4.0


@dataclass
class Run:
    problem: Problem
    method: Method
    """The method's settings, with whatever the run tuned filled in."""
    states: Floats
    """(chain, draw, component, 1 + theta), under the sampler's own labels."""
    log_likelihood: Floats
    """(chain, draw), as the kernels give it."""
    diagnostics: Diagnostics
    stats: Floats | None = None
    """The statistics of each draw's allocations, for Rao-Blackwellised means."""
    shared: Floats | None = None
    """The draws of the parameters that components share: (chain, draw, parameter)."""
    means: Callable[[Floats], tuple[Floats, Floats]] | None = None
    """For draws that are a resample: given them relabelled, the parameters' means and errors."""
    chains: list[ChainInfo] = field(default_factory=list)
    roams_prior: bool = False
    """Whether the sampler steps through the prior's tails, where `LOG_BOUND` cuts them off."""
    log_evidence: Evidence | None = None
    evidence_doubted: bool = False
    missed: bool = False
    """Whether it is known to have missed part of the posterior."""
    kept: bool = False
    """Whether its draws are those of the chains that moved between numbers of components."""
    strata: list[Stratum] | None = None
    comparison: list[Candidate] | None = None
    notes: list[str] = field(default_factory=list)
    traces: dict[str, Floats] = field(default_factory=dict)
    """An infinite mixture's (chain, draw) `clusters` and `concentration`."""

    @property
    def grid_cure(self) -> str:
        method = " and the method to auto" * (not isinstance(self.method, ChainMethod))
        return f"Set resolution to that step{method}."

    def last_draws(self) -> list[Packet]:
        """Where each chain ended, as `Problem.starts` takes it."""
        shared = np.empty((*self.states.shape[:2], 0)) if self.shared is None else self.shared
        ends = zip(self.states[:, -1], shared[:, -1], strict=True)
        return [{"state": state, "shared": own} for state, own in ends]


def expected_parameters(
    problem: Problem, stats: Floats, states: Floats, hyper: Floats | None = None
) -> Floats:
    """The mean of each draw's weights and constrained parameters, given its allocations."""
    mixture = problem.mixture
    weights = np.exp(states[..., 0])
    if not mixture.fixed_weights:
        weights = mixture.weights + stats[..., 0]
        weights /= weights.sum(axis=-1, keepdims=True)
    constrained = problem.blocks.expected(
        mixture.hyper if hyper is None else hyper, stats, states[..., 1:]
    )
    return np.concatenate([weights[..., None], constrained], axis=-1)


def draws_of(problem: Problem, states: Floats, parameters: Floats) -> Draws:
    states, parameters = (part.reshape(-1, *part.shape[2:]) for part in (states, parameters))
    sample, key = problem.data.distinct, problem.stream_key("estimators")
    return Draws(problem.blocks, problem.mixture, sample, states, parameters, key)


def vet(run: Run) -> Run:
    """Apply the checks that every run gets, result or candidate, and return the same run."""
    _distrust_if_too_vague(run)
    if run.log_evidence and run.log_evidence.se and run.problem.in_closed_form:
        raise_to_bound(run, _partition_bound(run), "one partition alone is worth")
    return run


def raise_to_bound(run: Run, bound: float, reason: str) -> None:
    """Never report an evidence below a known bound. One that was far below it is not trusted."""
    if not (evidence := run.log_evidence) or evidence.value >= bound:
        return
    shortfall = bound - evidence.value
    run.log_evidence = Evidence(value=bound, se=max(evidence.se, shortfall))
    if shortfall > _MOST_ERRORS * evidence.se:
        run.evidence_doubted, run.missed, run.diagnostics.converged = True, True, False
        run.diagnostics.warnings.append(
            f"The run missed part of the posterior: its log evidence was {evidence.value:,.1f}, "
            f"but {reason} {bound:,.1f}. That lower bound is shown instead. Use another method."
        )


def _partition_bound(run: Run) -> float:
    problem, likeliest = (
        run.problem,
        np.unravel_index(run.log_likelihood.argmax(), run.log_likelihood.shape),
    )
    state, stats = np.ascontiguousarray(run.states[likeliest]), problem.new_stats()
    bound = partition_bound(problem.mixture, problem.data.distinct, state, stats)
    return bound + problem.log_constant


def _distrust_if_too_vague(run: Run) -> None:
    """Mark a run as failed if its sampler cuts off much of a vague prior at `LOG_BOUND`."""
    problem = run.problem
    least = min(block.family.prior.least_shape() for block in problem.blocks)
    if run.roams_prior and problem.components > 1 and least < _LEAST_SHAPE:
        run.evidence_doubted, run.missed, run.diagnostics.converged = True, True, False
        run.diagnostics.warnings.append(
            f"With a prior shape below {_LEAST_SHAPE}, this method misjudges the evidence and the "
            "chance of an empty component. Raise the shape, or use gibbs or exact."
        )
