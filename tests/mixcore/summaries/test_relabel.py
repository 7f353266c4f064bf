"""No summary depends on the labels that a sampler happened to use."""

from functools import cache

import numpy as np
import pytest

import mixcore
from mixcore.inference.engine import run_here
from mixcore.inference.outcome import summarise
from mixcore.inference.run import Run
from mixcore.runtime.blas import one_thread
from mixcore.spec.result import Diagnostics
from mixcore.summaries.components import states_of
from mixcore.summaries.convergence import label_free
from mixcore.summaries.labellings import interchangeable
from mixcore.summaries.relabel import permuted, relabelling
from tests.support.cases import CASES, EIGHT, ESTIMATORS, problem_for
from tests.support.marks import slow_except

GIBBS = {"name": "gibbs", "warmup": 50, "draws": 60}
MODELS = {
    name: (CASES[name].values, CASES[name].model) for name in ("normal", "poisson", "multivariate")
}
MODELS["two of three alike"] = (EIGHT, {"weights": {"fixed": [0.3, 0.4, 0.3]}})


def summary_of(problem, states, log_likelihoods):
    run = Run(
        problem, problem.settings.method, states, log_likelihoods, Diagnostics(converged=True)
    )
    with one_thread():
        return summarise(run).result


@cache
def sampled(name):
    values, model = MODELS[name]
    problem = problem_for(values, model=model, method=GIBBS, estimators=ESTIMATORS)
    posterior = run_here(problem).posterior
    states = states_of(problem.blocks, posterior.parameters)
    log_likelihoods = posterior.traces["log_likelihood"]
    return problem, states, log_likelihoods, summary_of(problem, states, log_likelihoods)


def shuffled(states, groups, seed):
    rng, order = np.random.default_rng(seed), np.empty(states.shape[:-1], dtype=int)
    for group in groups:
        order[..., group] = rng.permuted(np.broadcast_to(group, order[..., group].shape), axis=-1)
    return permuted(states, order)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("seed", [0, 1])
def test_shuffling_every_draws_labels_changes_nothing(name, seed):
    problem, states, log_likelihoods, expected = sampled(name)
    mixed = shuffled(states, interchangeable(problem.mixture), seed)
    assert (mixed != states).any()
    assert summary_of(problem, mixed, log_likelihoods) == expected
    before, after = (
        label_free(problem.blocks, each, log_likelihoods, problem.mixture)
        for each in (states, mixed)
    )
    assert (before == after).all()


def test_recovers_components_that_share_a_location():
    blocks, rng = sampled("normal")[0].blocks, np.random.default_rng(0)
    truth = [[-1.1, 0, -2], [-1.1, 0, 2], [-1.1, 1, 0]] + 0.1 * rng.normal(size=(1, 500, 3, 3))
    mixed = shuffled(truth, [np.arange(3)], 0)
    found = permuted(mixed, relabelling(blocks, mixed, rng.normal(size=500), [np.arange(3)]))
    assert (found[:, :, np.argsort(found[0, 0, :, 2])] == truth[:, :, [0, 2, 1]]).all()


@pytest.mark.slow
def test_a_hundred_components():
    rng, means = np.random.default_rng(0), 20.0 * np.arange(100)
    model = {"components": 100}
    problem = problem_for(
        np.repeat(means, 2) + rng.normal(size=200),
        model=model,
        method=GIBBS,
        estimators=["cluster"],
    )
    truth = np.column_stack([np.full(100, 0.01), means, np.ones(100)])
    parameters = truth + [0, 0.5, 0.1] * rng.normal(size=(2, 150, 100, 3))
    states = shuffled(states_of(problem.blocks, parameters), [np.arange(100)], 0)
    result = summary_of(problem, states, np.zeros((2, 150)))
    expected = pytest.approx(parameters[..., 1].mean(axis=(0, 1)))
    assert [component.mean.mean for component in result.components] == expected
    assert [component["mean"] for component in result.estimates["cluster"].components] == expected
    assert np.trapezoid(result.density.mean, result.density.x) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("seed", slow_except([1, 2, 4], [1]))
def test_labels_follow_the_means_of_overlapping_normals_and_not_their_weights(seed):
    rng = np.random.default_rng(seed)
    second = rng.random(400) < 0.5
    fitted = mixcore.fit(rng.normal(size=400) + 2 * second, components=2, seed=1)
    low, high = (component.mean for component in fitted.components)
    assert low.lower < 0 < low.upper < high.mean
    assert low.mean < high.lower < 2 < high.upper
    assert np.argmax(fitted.predict([-1, 0, 2, 3]).membership, axis=1).tolist() == [0, 0, 1, 1]
