"""What an infinite mixture's draws answer: components, predictions, assignments, simulations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from mixcore.data import from_values
from mixcore.interface.files import exports
from mixcore.runtime import packets
from mixcore.summaries.clusters import count_clusters
from mixcore.summaries.posterior import Posterior
from tests.support.cases import CASES, EIGHT, EIGHT_PRIOR, Z, outcome_of, problem_for
from tests.support.partitions import ExactProcess

# So much of the weight is unoccupied that dropping it, or bending it, would show.
MODEL = {"components": "infinite", "prior": EIGHT_PRIOR, "weights": {"concentration": 2}}
SHUFFLED = [8.6, -0.4, -4.6, 7.4, 0.3, -3.9, 1.1, -3.1]


@pytest.fixture(scope="module")
def outcome():
    return outcome_of(SHUFFLED, model=MODEL, method={"draws": 4000})


def test_components_describe_the_point_clustering(outcome):
    placed = outcome.posterior.assignments(from_values(SHUFFLED))
    assert placed.cluster == [2, 1, 0, 2, 1, 0, 1, 0]
    assert np.argmax(placed.membership, axis=1).tolist() == placed.cluster
    components = outcome.result.components
    assert [part.weight.mean for part in components] == pytest.approx(
        [3 / 8, 3 / 8, 2 / 8], abs=0.03
    )
    assert [part.mean.mean for part in components] == pytest.approx([-3.8, 0.3, 7.8], abs=0.3)
    predicted = outcome.posterior.predict([-4, 0.5, 8, 40]).membership
    assert np.argmax(predicted, axis=1).tolist() == [0, 1, 2, 2]


def test_the_unoccupied_weight_is_all_there(outcome):
    draws = outcome.posterior.variables()
    weights, occupied = draws["atom_weight"], draws["clusters"][..., None]
    assert weights.sum(axis=2) == pytest.approx(1)
    assert ((draws["atom_component"] == -1) == (weights == 0)).all()
    unoccupied = (weights * (np.arange(weights.shape[2]) >= occupied)).sum(axis=2)
    assert abs(unoccupied.mean() - 2 / 10) < Z * unoccupied.std() / np.sqrt(unoccupied.size)


def test_simulations_follow_the_exact_predictive_far_from_the_data(outcome):
    nodes, weights = np.polynomial.legendre.leggauss(4)
    exact = 5 * weights @ ExactProcess(EIGHT, MODEL).density(-14 + 5 * nodes)
    count = 20_000
    share = (np.abs(outcome.posterior.simulate(count, seed=0) + 14) < 5).mean()
    # The simulations are binomial, and the 16,000 draws behind them add at most as much again.
    assert abs(share - exact) < Z * np.sqrt(exact * (1 / count + 1 / 16_000)) < 0.5 * exact


def test_the_log_likelihood_is_that_of_the_stored_atoms(outcome):
    draws = {name: values[1, 7] for name, values in outcome.posterior.variables().items()}
    curves = stats.norm.pdf(np.c_[EIGHT], draws["atom_mean"], np.sqrt(draws["atom_variance"]))
    assert draws["log_likelihood"] == pytest.approx(np.log(curves @ draws["atom_weight"]).sum())


def test_stored_draws_give_the_same_answers(outcome):
    stored = Posterior.from_packet(packets.decode(packets.encode(outcome.posterior.to_packet())))
    assert stored.predict([0.0, 30.0]) == outcome.posterior.predict([0.0, 30.0])
    tree = exports.draws_tree(stored.variables(), ["x"], {})["posterior"]
    assert tree["mean"].sizes["component"] == 3
    assert tree["atom_mean"].dims == ("chain", "draw", "atom")


def test_the_first_stored_format_still_opens():
    posterior = Posterior.from_packet(
        {
            "format": 1,
            "model": {"family": "poisson", "components": "infinite"},
            "columns": ["x"],
            "parameters": np.array([[[[0.5, 9.0], [0.4, 1.0], [0.1, 2.0], [0.0, 9.0]]]]),
            "traces": {"clusters": np.array([[2.0]])},
            "groups": {
                "of_atom": np.array([[[1, 0, 0, -1]]]),
                "parameters": np.array([[[[4 / 9, 1.0], [5 / 9, 9.0]]]]),
            },
        }
    )
    low, high = [0.4, 0.1] @ stats.poisson.pmf(4, [1, 2]), 0.5 * stats.poisson.pmf(4, 9)
    predicted = posterior.predict([4, -1])
    assert predicted.density == pytest.approx([low + high, 0])
    assert predicted.membership[0] == pytest.approx(np.array([low, high]) / (low + high))
    assert predicted.membership[1] == pytest.approx([0.5, 0.5])
    assert posterior.assignments(from_values([10, 0, 1, 9])).cluster == [1, 0, 0, 1]


@pytest.mark.parametrize("name", ["normal", "exponential", "poisson", "multivariate", "diagonal"])
def test_pooling_keeps_the_moments(name):
    problem, rng = (
        problem_for(CASES[name].values, model=CASES[name].model),
        np.random.default_rng(0),
    )
    blocks, shares = problem.blocks, np.array([0.2, 0.8])
    constrained = blocks.constrained(rng.normal(0, 0.6, (2, blocks.sizes.theta)))
    pooled = blocks.geometry.pooled(shares[:, None], constrained)
    mixed = blocks.simulate(
        constrained, rng.choice(2, 200_000, p=shares), np.empty((200_000, 0)), rng
    )
    assert (
        np.abs(blocks.geometry.centre(pooled) - mixed.mean(0)) < Z * mixed.std(0) / np.sqrt(2e5)
    ).all()
    if name == "multivariate":
        assert blocks.only.family.geometry.covariance(pooled) == pytest.approx(
            np.cov(mixed.T), rel=0.05
        )
    elif name in ("normal", "diagonal"):
        assert blocks.geometry.spread(pooled) == pytest.approx(mixed.std(axis=0), rel=0.02)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(1, 4), st.integers(4, 500), st.integers(1, 9))
def test_the_running_mean_ends_at_the_mean(chains, draws, most):
    series = np.random.default_rng(draws).integers(1, most + 1, (chains, draws)).astype(float)
    clusters = count_clusters(series, series / 2)
    assert clusters.running_mean[-1] == pytest.approx(clusters.mean)
    assert len(clusters.running_mean) == min(draws, 200)
    weighted = sum(int(number) * chance for number, chance in clusters.probabilities.items())
    assert weighted == pytest.approx(2 * clusters.concentration.mean)
