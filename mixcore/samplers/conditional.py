"""The conditional move: a Gibbs-like step for a tempered likelihood, which has no Gibbs sampler.

It proposes from the parameters' conditional law given the expected statistics, scaled by the
power, and corrects by Metropolis-Hastings. It needs no tuning, treats all labellings alike, and
draws exactly from the target at power 0 and wherever the components do not overlap.
"""

from mixcore.kernels.compiler import kernel
from mixcore.kernels.conditionals import log_proposal_over_prior, propose_state
from mixcore.kernels.mixture import Mixture, Sample
from mixcore.kernels.streams import Stream
from mixcore.samplers.walker import Walker, measure, settle


@kernel
def conditional_move(
    mixture: Mixture, sample: Sample, power: float, walker: Walker, trial: Walker, stream: Stream
) -> bool:
    propose_state(mixture, walker.stats, power, trial.state, stream)
    gain = measure(mixture, sample, trial) - walker.log_likelihood[0]
    log_ratio = 0.0
    if power > 0.0:
        log_ratio = power * gain + log_proposal_over_prior(
            mixture, trial.stats, power, walker.state
        )
        log_ratio -= log_proposal_over_prior(mixture, walker.stats, power, trial.state)
    return settle(walker, trial, log_ratio, stream)
