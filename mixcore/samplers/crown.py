"""The crown: a state that follows the exact posterior while its partner moves on a stand-in.

The two swap on the ratio of the exact likelihood to the stand-in's, as rungs of a ladder do.
A poor stand-in makes swaps rare, but never changes what the crown converges to.
"""

from mixcore.kernels.compiler import helper
from mixcore.kernels.mixture import Mixture, Sample, evaluate
from mixcore.kernels.streams import Stream, accept
from mixcore.samplers.walker import Walker, swap
from mixcore.spec.base import Floats


@helper
def offer_crown(
    mixture: Mixture, exact: Sample, walker: Walker, crown: Walker, held: Floats, stream: Stream
) -> float:
    """Return the walker's exact log likelihood less its stand-in's, from before any swap.

    `held` has one entry, the crown's exact log likelihood.
    """
    log_likelihood = evaluate(mixture, exact, walker.state, walker.stats[:0])
    excess = log_likelihood - walker.log_likelihood[0]
    if accept(stream, excess - (held[0] - crown.log_likelihood[0])):
        swap(walker, crown)
        held[0] = log_likelihood
    return excess
