"""The relabelling move: offer two components each other's labels."""

from mixcore.inference.chains.walker import Walker, assign, measure, settle
from mixcore.kernels.compiler import kernel
from mixcore.kernels.conditionals import log_prior
from mixcore.kernels.mixture import Mixture, Sample, exchange
from mixcore.kernels.streams import Stream, below


@kernel
def relabel_move(
    mixture: Mixture, sample: Sample, power: float, walker: Walker, trial: Walker, stream: Stream
) -> bool:
    a, b = below(stream, len(trial.state)), below(stream, len(trial.state))
    if a == b or not len(mixture.free):
        return False
    assign(walker, trial)
    first = 1 if mixture.fixed_weights else 0
    exchange(trial.state[a, first:], trial.state[b, first:])
    exchange(trial.stats[a], trial.stats[b])
    log_ratio = log_prior(mixture, trial.state) - log_prior(mixture, walker.state)
    if mixture.fixed_weights and mixture.weights[a] != mixture.weights[b]:
        log_ratio += power * (measure(mixture, sample, trial) - walker.log_likelihood[0])
    return settle(walker, trial, log_ratio, stream)
