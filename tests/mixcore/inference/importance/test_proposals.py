"""The proposals' probabilities and draws, against sums over every allocation."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from mixcore.inference.importance.density import MixtureDensity
from mixcore.inference.importance.proposals import Pilots, RejectionSampler, TableSampler, Target
from mixcore.inference.importance.resample import states_given
from mixcore.inference.importance.strata import Region, cell_keys
from mixcore.kernels.em import collect
from mixcore.kernels.mixture import evaluate
from tests.support.cases import CASES, CONJUGATE_CASES, Z, problem_for, three_normals

FAMILIES = CONJUGATE_CASES


def target_of(problem):
    data, blocks = problem.data, problem.blocks
    return Target(
        problem.mixture, data.distinct, data.allocatable, blocks.sizes.theta, blocks.sizes.stats
    )


def stats_of(problem, labels):
    collected = problem.new_stats(len(labels))
    for own, out in zip(labels, collected, strict=True):
        collect(problem.mixture, target_of(problem).singles, own, out)
    return collected


def pilots_given(problem, labels):
    states = states_given(problem, stats_of(problem, labels), "pilots")
    log_likelihoods = [
        evaluate(problem.mixture, problem.data.distinct, s, np.empty((0, 0))) for s in states
    ]
    kinds = np.arange(len(states)) % 7 // 3
    return Pilots(states, np.full(len(states), 1 / len(states)), np.array(log_likelihoods), kinds)


def log_q(problem, pilots, classes, labels, linear=True):
    basis, size = target_of(problem).basis if linear else None, problem.observations.size
    factors = np.log(pilots.shares) - pilots.log_likelihoods
    density = MixtureDensity(
        problem.mixture.table, basis, pilots.states, factors, np.array(classes), size
    )
    return density(stats_of(problem, labels), np.zeros(len(labels), dtype=int))


def log_q_by_hand(problem, pilots, orders, labels):
    mean, log_precision = pilots.states[..., 1:2], pilots.states[..., 2:]
    x = problem.data.distinct.x[0]
    logs = pilots.states[..., :1] + stats.norm.logpdf(x, mean, np.exp(-log_precision / 2))
    logs -= logsumexp(logs, axis=1, keepdims=True)
    terms = [logs[:, np.array(order)[labels], np.arange(len(x))].sum(axis=-1) for order in orders]
    return logsumexp(terms, axis=(0, 1)) - np.log(len(orders) * len(logs))


@pytest.mark.parametrize("linear", [True, False])
@pytest.mark.parametrize("name", FAMILIES)
def test_the_adaptive_proposal_sums_to_one(name, linear):
    problem = problem_for(CASES[name].values, model=CASES[name].model)
    k, size = problem.components, problem.observations.size
    labels = np.array(list(itertools.product(range(k), repeat=size)))
    pilots = pilots_given(problem, labels[:: len(labels) // 5])
    total = np.exp(log_q(problem, pilots, [0] * k, labels, linear)).sum()
    assert total == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("classes", [[0, 0, 0, 0], [0, 1, 0, 1], [0, 1, 2, 3]])
@pytest.mark.parametrize("size", [12, 3000])
def test_the_permanent_is_the_average_over_labellings(size, classes):
    problem = problem_for(three_normals(size), model={"components": 4})
    # Two components of very different weight share the lower half: the hard case for underflow.
    rng, upper = np.random.default_rng(0), np.arange(size) >= size // 2
    labels = 2 * upper + (rng.random((140, size)) < 0.1)
    pilots = pilots_given(problem, labels[3:])
    orders = [o for o in itertools.permutations(range(4)) if [classes[j] for j in o] == classes]
    expected = log_q_by_hand(problem, pilots, orders, labels[:3])
    assert log_q(problem, pilots, classes, labels[:3]) == pytest.approx(expected, abs=1e-7)


def test_a_narrow_distant_cluster_keeps_its_precision():
    values = [0.0, 1e-7, 2e-7, 3e-7, 4e-7, 50, 50 + 1e-7, 50 + 2e-7, 50 + 3e-7]
    prior = {"mean": 25, "kappa": 1e-18, "shape": 2, "rate": 1e-14}
    problem = problem_for(values, model={"components": 3, "prior": prior})
    labels = np.array([[0, 0, 0, 0, 0, 1, 2, 1, 2]])
    pilots = pilots_given(problem, labels.repeat(5, axis=0))
    expected = log_q_by_hand(problem, pilots, list(itertools.permutations(range(3))), labels)
    assert log_q(problem, pilots, [0, 0, 0], labels) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("adaptive", [True, False])
@pytest.mark.parametrize(
    "region",
    [
        Region([2, 3, 3], [2, 3, 3], True, True),
        Region([0, 0, 8], [0, 0, 8], True, True),
        Region([1, 3, 4], [1, 3, 4], True),
        Region([1, 0, 0], [8, 2, 8]),
    ],
)
def test_a_stratum_is_weighed_without_bias(region, adaptive):
    case, rng = CASES["normal"], np.random.default_rng(1)
    problem = problem_for(case.values, model=case.model)
    pilots = pilots_given(problem, rng.integers(3, size=(30, 8))) if adaptive else None
    target, excluded = target_of(problem), Region([2, 2, 4], [2, 2, 4], True)
    if region.tabled:
        sampler = TableSampler(target, pilots, region)
    else:
        sampler = RejectionSampler(target, pilots, region, cell_keys([excluded]), traced=False)
    wanted = 8000 if region.tabled else 1500
    draws = [sampler.draw(wanted, 9000, problem.stream("test", i)) for i in range(30)]
    log_evidence = case.exact.log_evidence - problem.log_constant
    estimates = np.exp([logsumexp(own.log_weights) - log_evidence for own in draws])
    counts = np.sort(case.exact.counts, axis=1)
    inside = ((counts >= region.lower) & (counts <= region.upper)).all(axis=1)
    exact = case.exact.probabilities[inside & (counts != excluded.lower).any(axis=1)].sum()
    assert abs(estimates.mean() / exact - 1) < Z * stats.sem(estimates) / exact + 1e-9 < 0.25
