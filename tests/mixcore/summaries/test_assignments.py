"""Memberships, the point clustering and predictive draws."""

import itertools
import tracemalloc
from functools import cache

import numpy as np
import pytest
from scipy.special import xlogy

from mixcore.data import from_values
from mixcore.spec.errors import InputError
from mixcore.summaries.clustering import point_clustering
from mixcore.summaries.convergence import standard_error
from mixcore.summaries.membership import chances
from tests.support.cases import CASES, FIRST_CASES, Z, outcome_of, three_normals

GIBBS = {"name": "gibbs", "draws": 2500}
SHORT = {"name": "gibbs", "warmup": 20, "draws": 25}


@cache
def posterior_of(name):
    return outcome_of(CASES[name].values, model=CASES[name].model, method=GIBBS).posterior


def exact_members(exact):
    """Whether each row is in each component: (allocation, component, row)."""
    return exact.masks[..., None] >> np.arange(len(exact.values)) & 1


def expected_vi(exact, labels):
    """In nats, summed over every allocation."""
    clusters = np.eye(len(labels))[list(labels)]
    table, sizes = exact_members(exact) @ clusters, clusters.sum(axis=0)
    each = xlogy(exact.counts, exact.counts).sum(axis=1) - 2 * xlogy(table, table).sum(axis=(1, 2))
    return (exact.probabilities @ each + xlogy(sizes, sizes).sum()) / len(labels)


@pytest.mark.parametrize("name", ["known", "distinct", "fixed"])
def test_memberships_match_the_exact_sums(name):
    case, posterior = CASES[name], posterior_of(name)
    observations = from_values(case.values)
    expected = np.tensordot(case.exact.probabilities, exact_members(case.exact), 1)
    each = chances(posterior.blocks, posterior.states, observations.values)
    error = standard_error(each.reshape(4, -1, *each.shape[1:]))
    found = np.array(posterior.assignments(observations).membership).T
    assert (np.abs(found - expected) <= Z * error + 1e-4).all()


@pytest.mark.parametrize(
    "name", [name for name in FIRST_CASES if CASES[name].model["components"] == 2]
)
def test_no_split_in_two_has_a_lower_exact_loss(name):
    case = CASES[name]
    found = posterior_of(name).assignments(from_values(case.values)).partition
    rivals = itertools.product([0], *[[0, 1]] * (len(case.values) - 1))
    least = min(expected_vi(case.exact, labels) for labels in rivals)
    # The search sees 400 draws, and the VI of one draw has a standard deviation under 0.5.
    assert expected_vi(case.exact, found) < least + 0.5 / np.sqrt(400)


def test_rows_keep_their_order_and_counts_equal_copies():
    values, counts = [9.1, None, 0.2, 9.4, 0.0, 30.0, 0.3], [2, 1, 3, 1, 1, 0, 2]
    copies = [9.1, 9.1, 0.2, 0.2, 0.2, 9.4, 0.0, 0.3, 0.3]
    posterior = outcome_of(copies, model={"components": 2}, method=GIBBS).posterior
    counted = posterior.assignments(from_values(values, counts, "drop"))
    assert counted.rows == [0, 2, 3, 4, 5, 6]
    assert np.delete(counted.cluster, 4).tolist() == [1, 0, 1, 0, 0]
    assert np.sum(counted.membership, axis=1) == pytest.approx(1)
    written_out = posterior.assignments(from_values(copies))
    assert written_out.membership[0] == pytest.approx(counted.membership[0])


def test_padded_draws_under_any_labels_give_the_same_clustering():
    values, rng = three_normals(300)[:, None], np.random.default_rng(0)
    posterior = outcome_of(values, model={"components": 3}, method=SHORT).posterior
    padding = np.broadcast_to([-np.inf, 0, 0], (len(posterior.states), 3, 3))
    padded = np.array([rng.permutation(s) for s in np.concatenate([posterior.states, padding], 1)])
    plain, mixed = (
        point_clustering(posterior.blocks, states, from_values(values)).place(values)
        for states in (posterior.states, padded)
    )
    assert len(set(plain[0])) > 1
    assert (plain[0] == mixed[0]).all()
    assert plain[1] == pytest.approx(mixed[1])


def test_many_rows_keep_a_rare_group_in_little_memory():
    rng = np.random.default_rng(0)
    truth = rng.permutation(np.repeat([0, 1, 2], [120_000, 80_000, 12]))
    values = rng.normal(np.array([0, 14, 300])[truth])
    posterior = outcome_of(values, model={"components": 3}, method=SHORT).posterior
    tracemalloc.start()
    placed = posterior.assignment_arrays(from_values(values))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (placed.cluster == truth).all()
    assert (placed.partition == truth).all()
    assert peak < 8 * len(values) * len(posterior.states) / 3


@pytest.mark.parametrize("name", [name for name in CASES if name != "regression"])
def test_simulated_values_follow_the_predictive_density(name):
    posterior, point = posterior_of(name), np.atleast_1d(CASES[name].points[0])
    given = np.full(200_000, point[-1]) if posterior.model.roles else None
    drawn = posterior.simulate(200_000, seed=3, covariates=given)
    assert drawn.shape == ((200_000,) if len(point) == 1 else (200_000, len(point)))
    half = np.where(posterior.blocks.schema.kinds != "real", 0.5, 0.02 if len(point) == 1 else 0.1)
    gaps = posterior.blocks.schema.wrapped(drawn.reshape(len(drawn), -1) - point + half)
    inside = ((gaps > 0) & (gaps < 2 * half)).all(axis=1).sum()
    expected = posterior.predict([point]).density[0] * (2 * half).prod() * len(drawn)
    assert abs(inside - expected) < Z * np.sqrt(expected)


def test_simulate_follows_its_seed_and_refuses_nonsense():
    posterior = posterior_of("normal")
    assert (posterior.simulate(5, 1) == posterior.simulate(5, 1)).all()
    assert (posterior.simulate(5, 1) != posterior.simulate(5, 2)).all()
    for count, seed, field in [(-1, 0, "count"), (2.5, 0, "count"), (3, -1, "seed")]:
        with pytest.raises(InputError) as refusal:
            posterior.simulate(count, seed)
        assert refusal.value.field == field
