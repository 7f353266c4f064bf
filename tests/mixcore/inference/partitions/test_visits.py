"""What chains over the number of components must agree on, tried on draws that are made up."""

import numpy as np
import pytest

from mixcore.inference.partitions.visits import Visits
from mixcore.model.priors.component_counts import ComponentCounts
from mixcore.summaries.components import states_of
from mixcore.summaries.witnesses import Witnesses
from tests.support.cases import problem_for

Z_SCORES = np.linspace(-1.5, 1.5, 100)
PROBLEM = problem_for(np.r_[Z_SCORES, Z_SCORES + 10, Z_SCORES + 20])
THIRD = 1 / 3
THREE = [[THIRD, 0, 1], [THIRD, 10, 1], [THIRD, 20, 1], [0, 0, 1]]
HALVED = [[THIRD / 2, -0.3, 1], [THIRD, 10, 1], [THIRD, 20, 1], [THIRD / 2, 0.3, 1]]
MERGED = [[2 * THIRD, 5, 26], [THIRD, 20, 1], [0, 0, 1], [0, 0, 1]]
LOPSIDED = [[0.2, 0, 1], [0.45, 10, 1], [0.35, 20, 1], [0, 0, 1]]
WIDE = [[THIRD, 0, 2], [THIRD, 10, 2], [THIRD, 20, 2], [0, 0, 1]]


def visits_of(*chains):
    """Each chain takes 400 draws at random from its list of mixtures, with a little jitter."""
    rng = np.random.default_rng(0)
    parameters = np.array([np.array(own)[rng.integers(len(own), size=400)] for own in chains])
    parameters *= np.exp(0.05 * rng.normal(size=parameters.shape)) ** [1, 0, 1]
    parameters[..., 1] += 0.1 * rng.normal(size=parameters.shape[:-1])
    parameters[..., 0] /= parameters[..., 0].sum(axis=-1, keepdims=True)
    components = (parameters[..., 0] > 0).sum(axis=-1)
    records = {
        "states": states_of(PROBLEM.blocks, parameters),
        "stats": parameters,
        "shared": np.empty((*components.shape, 0)),
        "log_likelihood": rng.normal(size=components.shape),
        "components": components,
        "clusters": components,
    }
    prior = ComponentCounts(np.r_[-np.inf, np.zeros(6)], 4.0, 300)
    return Visits(PROBLEM, records, prior, Witnesses(PROBLEM.blocks, PROBLEM.observations))


def test_chains_may_differ_on_the_pieces_of_a_group():
    visits = visits_of([THREE], [HALVED], [THREE], [THREE])
    assert not visits.settled
    assert visits.agreement == 1
    assert visits.group_mixing.converged


def test_one_chain_with_other_groups_is_enough_to_fail():
    assert visits_of([THREE], [THREE], [THREE], [MERGED]).chain_agreement < 0.6


def test_numbers_that_are_too_close_to_call_must_give_the_same_groups():
    harmless, harmful = (visits_of(*[[THREE, other]] * 4) for other in (HALVED, MERGED))
    assert harmless.settled
    assert harmful.settled
    assert harmful.chain_agreement == 1
    assert list(harmless.rivals.values()) == [1]
    assert harmful.agreement < 0.6
    assert visits_of(*[[THREE, THREE, MERGED]] * 4).agreement == 1


@pytest.mark.parametrize("odd", [LOPSIDED, WIDE], ids=["weights", "density"])
def test_the_same_groups_do_not_excuse_other_weights_or_another_density(odd):
    visits = visits_of([THREE], [THREE], [odd], [odd])
    assert visits.agreement == 1
    assert not visits.group_mixing.converged


def test_the_groups_can_be_judged_with_far_more_chains_than_draws_to_each():
    assert visits_of(*[[THREE]] * 4).grouping.mixing(1024).converged
