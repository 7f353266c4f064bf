"""Exact probabilities of the strata, and a run that is interrupted wherever it can be."""

from collections import Counter

import numpy as np
from scipy import integrate, stats
from scipy.special import comb

from mixcore.examples import DOGS
from mixcore.inference.engine import Planner, Stage, run_slice
from mixcore.runtime import packets
from tests.support.cases import DOG_MODEL, problem_for


def exact_strata(exact):
    """Each vector of counts and its probability, from an ExactPosterior."""
    weights = exact.model.get("weights", {})
    alike = all(p == exact.priors[0] for p in exact.priors) and not any(
        map(np.ndim, weights.values())
    )
    totals = Counter()
    for counts, probability in zip(exact.counts.tolist(), exact.probabilities, strict=True):
        totals[tuple(sorted(counts) if alike else counts)] += probability
    return totals


def dog_strata():
    """The product of the dogs' polynomials, each term integrated against a uniform weight."""
    prior, terms, size = DOG_MODEL["prior"], np.ones(1), len(DOGS)
    for dog in DOGS:
        terms = np.convolve(terms, stats.norm.pdf(dog, prior["mean"], np.sqrt(prior["variance"])))
    terms /= comb(size, np.arange(size + 1))
    return {(size - second, second): term for second, term in enumerate(terms / terms.sum())}


def known_by_quadrature(values, prior):
    """The log evidence and the first weight's mean, for two known components."""
    weight = np.linspace(0, 1, 4001)
    first, second = stats.norm.pdf(
        np.reshape(values, (-1, 1)), prior["mean"], np.sqrt(prior["variance"])
    ).T
    log_likelihoods = np.log(np.outer(weight, first - second) + second).sum(axis=1)
    total, moment = (
        integrate.simpson(np.exp(log_likelihoods - log_likelihoods.max()) * weight**p, x=weight)
        for p in (0, 1)
    )
    return log_likelihoods.max() + np.log(total), moment / total


def interrupted_outcome(values, pause_every=1, **settings):
    """Store and reload every shard's state at its yields."""
    problem, yields = problem_for(values, **settings), iter(range(1, 10**9))
    planner = Planner(problem)
    step = planner.advance(None)
    while isinstance(step, Stage):
        outputs = []
        for shard in step.shards:
            state, ended = shard.state, False
            while not ended:
                state = packets.decode(packets.encode(state))
                ended = run_slice(problem, shard.task, state, lambda _: next(yields) % pause_every)
            outputs.append(packets.decode(packets.encode(state)))
        step = planner.advance(outputs)
    return step
