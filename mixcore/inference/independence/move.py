"""Independence Metropolis-Hastings (Tierney, 1994), from a mixture of t laws.

It stays within the current order of the components, so it never relabels. Its proposals are
also an importance sample for the evidence.
"""

import math
from typing import NamedTuple

from mixcore.inference.chains.coordinates import is_sorted, pack, sort_components, unpack
from mixcore.inference.chains.walker import Scratch, Walker, measure_likelihood, settle
from mixcore.kernels.compiler import helper, kernel
from mixcore.kernels.conditionals import log_prior
from mixcore.kernels.mixture import Mixture, Sample, copy
from mixcore.kernels.streams import Stream, log_gamma_variate, normal, uniform
from mixcore.spec.base import Cube, Floats, Matrix


class Proposal(NamedTuple):
    direction: Floats
    shares: Floats
    dofs: Floats
    centres: Matrix
    roots: Cube
    """Lower Cholesky factors of the scale matrices."""
    inverses: Cube
    log_normalisers: Floats
    """Each t law's log share plus its log density at its centre."""


@helper
def _log_density(proposal: Proposal, vector: Floats, offset: Floats) -> float:
    top, total, size = -1e300, 0.0, len(vector)
    for part in range(len(proposal.shares)):
        inverse, dof, squares = proposal.inverses[part], proposal.dofs[part], 0.0
        for i in range(size):
            offset[i] = vector[i] - proposal.centres[part, i]
            white = 0.0
            for j in range(i + 1):
                white += inverse[i, j] * offset[j]
            squares += white * white
        value = proposal.log_normalisers[part] - 0.5 * (dof + size) * math.log1p(squares / dof)
        if value > top:
            top, total = value, 1.0 + total * math.exp(top - value)
        else:
            total += math.exp(value - top)
    return top + math.log(total)


@helper
def _draw(proposal: Proposal, noise: Floats, out: Floats, stream: Stream) -> None:
    part, mark = 0, uniform(stream) - proposal.shares[0]
    while mark > 0.0 and part < len(proposal.shares) - 1:
        part += 1
        mark -= proposal.shares[part]
    half = 0.5 * proposal.dofs[part]
    stretch = math.sqrt(half) * math.exp(-0.5 * log_gamma_variate(stream, half))
    for i in range(len(out)):
        noise[i] = stretch * normal(stream)
        out[i] = proposal.centres[part, i]
        for j in range(i + 1):
            out[i] += proposal.roots[part, i, j] * noise[j]


@helper
def log_weight(mixture: Mixture, walker: Walker, scratch: Scratch, proposal: Proposal) -> float:
    """Return the walker's log importance weight, and leave its order in `scratch.order`."""
    sort_components(walker.state, proposal.direction, scratch.order)
    pack(mixture, walker.state, scratch.order, scratch.vectors[0])
    log_posterior = walker.log_likelihood[0] + log_prior(mixture, walker.state)
    return log_posterior - _log_density(proposal, scratch.vectors[0], scratch.vectors[1])


@kernel
def independence_moves(
    mixture: Mixture,
    sample: Sample,
    walker: Walker,
    scratch: Scratch,
    proposal: Proposal,
    stream: Stream,
    log_weights: Floats,
) -> int:
    """Make a proposal for each entry of `log_weights`, and return how many were accepted.

    Each proposal's log importance weight is written to its entry.

    No statistics are needed here, so the walker's are left for `refresh`.
    """
    trial, order, vector, spare = (
        scratch.trial,
        scratch.order,
        scratch.vectors[0],
        scratch.vectors[1],
    )
    held = log_weight(mixture, walker, scratch, proposal)
    copy(walker.state, trial.state)
    acceptances = 0
    for i in range(len(log_weights)):
        _draw(proposal, spare, vector, stream)
        unpack(mixture, vector, order, trial.state)
        log_weights[i] = -math.inf
        if is_sorted(trial.state, proposal.direction, order):
            log_posterior = measure_likelihood(mixture, sample, trial) + log_prior(
                mixture, trial.state
            )
            if log_posterior > -math.inf:
                log_weights[i] = log_posterior - _log_density(proposal, vector, spare)
            if settle(walker, trial, log_weights[i] - held, stream):
                held = log_weights[i]
                acceptances += 1
    return acceptances
