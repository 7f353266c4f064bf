"""An exact replica: a state that follows the true posterior beside a chain on a coreset.

The two swap on the ratio of the exact likelihood to the coreset's, as in replica exchange. A poor
coreset makes swaps rare, but never changes what the replica converges to.
"""

from mixcore.inference.chains.walker import Walker, swap
from mixcore.kernels.compiler import helper
from mixcore.kernels.mixture import Mixture, Sample, evaluate
from mixcore.kernels.streams import Stream, accept
from mixcore.spec.base import Floats


@helper
def swap_with_replica(
    mixture: Mixture, exact: Sample, walker: Walker, replica: Walker, held: Floats, stream: Stream
) -> float:
    """Return the walker's exact log likelihood less that on the coreset, from before any swap.

    `held` has one entry, the replica's exact log likelihood.
    """
    log_likelihood = evaluate(mixture, exact, walker.state, walker.stats[:0])
    excess = log_likelihood - walker.log_likelihood[0]
    if accept(stream, excess - (held[0] - replica.log_likelihood[0])):
        swap(walker, replica)
        held[0] = log_likelihood
    return excess
