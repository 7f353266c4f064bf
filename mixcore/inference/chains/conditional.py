"""The conditional move: a Gibbs-like step for a tempered likelihood, which has no Gibbs sampler.

It proposes from the parameters' conditional law given the expected statistics, scaled by the
power, and corrects by Metropolis-Hastings. It needs no scale, and it draws exactly from the
target at power 0 and wherever the components do not overlap.
"""

from mixcore.inference.chains.walker import Walker, measure, settle
from mixcore.kernels.compiler import helper, kernel
from mixcore.kernels.conditionals import log_proposal_over_prior, normalise_weights, propose_state
from mixcore.kernels.mixture import Mixture, Sample, copy
from mixcore.kernels.streams import Stream, below
from mixcore.spec.base import Floats


@helper
def _part(mixture: Mixture, first: int, last: int) -> Mixture:
    hyper, weights = mixture.hyper[first:last], mixture.weights[first:last]
    fixed, free = mixture.fixed_weights, mixture.free
    return Mixture(
        mixture.table, hyper, weights, fixed, free, False, mixture.rows, mixture.pass_buffer
    )


@helper
def _add_to_weights(state: Floats, log_factor: float) -> None:
    for j in range(len(state)):
        state[j, 0] += log_factor


@kernel
def conditional_move(
    mixture: Mixture,
    sample: Sample,
    power: float,
    width: int,
    walker: Walker,
    trial: Walker,
    stream: Stream,
) -> bool:
    """Propose `width` neighbouring components afresh, and return whether that was accepted.

    They share out the weight that they hold between them.
    """
    k = len(walker.state)
    first = min(max(below(stream, k) - width // 2, 0), k - width) if width < k else 0
    last = first + min(width, k)
    part, renewed = _part(mixture, first, last), trial.state[first:last]
    old_stats, new_stats = walker.stats[first:last], trial.stats[first:last]
    copy(walker.state, trial.state)
    held = 0.0 if mixture.fixed_weights or width >= k else normalise_weights(renewed)
    propose_state(part, old_stats, power, renewed, stream)
    _add_to_weights(renewed, held)
    gain = measure(mixture, sample, trial) - walker.log_likelihood[0]
    log_ratio = 0.0
    if power > 0.0:
        log_ratio = power * gain - log_proposal_over_prior(part, old_stats, power, renewed)
        log_ratio += log_proposal_over_prior(part, new_stats, power, walker.state[first:last])
        # Both proposals are of the weights relative to what the renewed components hold.
        for j in range(len(renewed)):
            log_ratio += power * held * (old_stats[j, 0] - new_stats[j, 0])
    return settle(walker, trial, log_ratio, stream)
