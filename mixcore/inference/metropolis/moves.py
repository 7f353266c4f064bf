"""Random-walk Metropolis and Metropolis-adjusted Langevin moves (Roberts and Tweedie, 1996).

Steps are normal or Cauchy, as in Celeux, Hurn and Robert (2000).
"""

import math
from typing import NamedTuple

from mixcore.inference.chains.coordinates import log_gradient, pack, sort_components, unpack
from mixcore.inference.chains.hyperparameters import move_shared
from mixcore.inference.chains.label_swap import relabel_move
from mixcore.inference.chains.walker import Scratch, Walker, measure, settle
from mixcore.kernels.compiler import helper, kernel
from mixcore.kernels.conditionals import log_prior
from mixcore.kernels.mixture import Mixture, Sample, assign, copy
from mixcore.kernels.sharing import Sharing
from mixcore.kernels.streams import Stream, normal
from mixcore.spec.base import Floats, Matrix


class Stepper(NamedTuple):
    """A step is `basis @ (lengths * (drift + noise))`, in the order that `direction` gives."""

    langevin: bool
    cauchy: bool
    direction: Floats
    basis: Matrix
    """The preconditioner: a square matrix, or empty for the identity."""
    inverse: Matrix


@helper
def _apply(matrix: Floats, transpose: bool, vector: Floats, out: Floats) -> None:
    for i in range(len(vector)):
        total = 0.0 if len(matrix) else vector[i]
        for j in range(len(matrix)):
            total += (matrix[j, i] if transpose else matrix[i, j]) * vector[j]
        out[i] = total


@helper
def _frame(
    mixture: Mixture,
    power: float,
    walker: Walker,
    scratch: Scratch,
    stepper: Stepper,
    lengths: Floats,
    scale: float,
) -> None:
    """Sort the walker's components, and leave its drift in the first scratch vector."""
    drift, gradient = scratch.vectors[0], scratch.vectors[1]
    sort_components(walker.state, stepper.direction, scratch.order)
    if stepper.langevin:
        log_gradient(mixture, walker, power, scratch.order, scratch.gradient, gradient)
        _apply(stepper.basis, True, gradient, drift)
    # A bounded drift cannot overshoot for ever from a steep tail.
    for i in range(len(drift)):
        pull = 0.5 * scale * lengths[i] * drift[i] if stepper.langevin else 0.0
        drift[i] = min(max(pull, -3.0), 3.0)


@helper
def _log_step_density(cauchy: bool, squares: float, size: int) -> float:
    return -0.5 * (size + 1) * math.log1p(squares) if cauchy else -0.5 * squares


@kernel
def metropolis_move(
    mixture: Mixture,
    sample: Sample,
    power: float,
    walker: Walker,
    scratch: Scratch,
    stepper: Stepper,
    lengths: Floats,
    scale: float,
    stream: Stream,
) -> bool:
    trial, order, vectors = scratch.trial, scratch.order, scratch.vectors
    drift, step, here, there = vectors[0], vectors[1], vectors[2], vectors[3]
    _frame(mixture, power, walker, scratch, stepper, lengths, scale)
    stretch, forward = 1.0 / abs(normal(stream)) if stepper.cauchy else 1.0, 0.0
    for i in range(len(step)):
        noise = stretch * normal(stream)
        forward += noise * noise
        step[i] = scale * lengths[i] * (drift[i] + noise)
    _apply(stepper.basis, False, step, there)
    pack(mixture, walker.state, order, here)
    for i in range(len(step)):
        there[i] += here[i]
    copy(walker.state, trial.state)
    unpack(mixture, there, order, trial.state)
    log_ratio = power * (measure(mixture, sample, trial) - walker.log_likelihood[0])
    log_ratio += log_prior(mixture, trial.state) - log_prior(mixture, walker.state)

    # The way back is proposed in the trial's own order, which may differ.
    _frame(mixture, power, trial, scratch, stepper, lengths, scale)
    pack(mixture, walker.state, order, here)
    pack(mixture, trial.state, order, there)
    for i in range(len(step)):
        here[i] -= there[i]
    _apply(stepper.inverse, False, here, step)
    backward = 0.0
    for i in range(len(step)):
        backward += (step[i] / (scale * lengths[i]) - drift[i]) ** 2
    log_ratio += _log_step_density(stepper.cauchy, backward, len(step))
    log_ratio -= _log_step_density(stepper.cauchy, forward, len(step))
    return settle(walker, trial, log_ratio, stream)


@helper
def tuned(stepper: Stepper, scale: float, accepted: bool, gain: float) -> float:
    """One Robbins-Monro step of the scale towards the move's best acceptance rate."""
    target = 0.55 if stepper.langevin and not stepper.cauchy else 0.25
    return min(scale * math.exp(gain * (accepted - target)), 1e6)


@kernel
def run_metropolis(
    mixture: Mixture,
    sharing: Sharing,
    sample: Sample,
    walker: Walker,
    scratch: Scratch,
    stepper: Stepper,
    lengths: Floats,
    scale: Floats,
    gain: float,
    relabel: bool,
    stream: Stream,
    thin: int,
    states: Floats,
    shared: Floats,
    log_likelihoods: Floats,
) -> int:
    """Record every `thin`-th state and count the acceptances. A `gain` of 0 freezes the scale."""
    acceptances = 0
    for t in range(len(states)):
        for _ in range(thin):
            accepted = metropolis_move(
                mixture, sample, 1.0, walker, scratch, stepper, lengths, scale[0], stream
            )
            scale[0] = tuned(stepper, scale[0], accepted, gain)
            acceptances += accepted
            if relabel:
                relabel_move(mixture, sample, 1.0, walker, scratch.trial, stream)
            move_shared(mixture, sharing, sample, 1.0, walker, scratch.trial, stream)
        copy(walker.state, states[t])
        assign(sharing.shared, shared[t])
        log_likelihoods[t] = walker.log_likelihood[0]
    return acceptances
