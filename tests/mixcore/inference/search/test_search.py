"""The search finds the clusters, scores them by a true bound, and owes nothing to the seed."""

import numpy as np
import pytest
from scipy.special import softmax

from mixcore.inference.engine import run_slice
from mixcore.inference.search.ascent import Ascent
from mixcore.inference.search.mode import Mode
from mixcore.kernels.em import collect
from mixcore.runtime import packets
from mixcore.summaries.membership import chances
from tests.support.cases import EIGHT, EIGHT_PRIOR, problem_for
from tests.support.exact import ExactPosterior
from tests.support.marks import slow_except
from tests.support.tables import SIMULATED, agreement, grid_of_groups


def searched(problem, whole=False, interrupted=False):
    state = {"whole": whole, "starts": [], "modes": []}
    while not run_slice(problem, "search", state, lambda _: not interrupted):
        state = packets.decode(packets.encode(state))
    return [Mode(**mode) for mode in state["modes"]]


def labels_of(problem, mode, values):
    return chances(problem.blocks, mode.state[None], values.reshape(len(values), -1))[0].argmax(0)


@pytest.mark.parametrize("columns", slow_except([1, 2], [2]))
@pytest.mark.parametrize("components", [None, 30])
def test_thirty_groups_are_found(columns, components):
    values, labels = grid_of_groups(np.random.default_rng(0), columns)
    problem = problem_for(values, model={"components": components})
    best = searched(problem)[0]
    assert best.clusters == 30
    assert agreement(labels, labels_of(problem, best, values)) == 1


@pytest.mark.slow
def test_many_rows_of_narrow_groups_in_one_column_get_no_extra_clusters():
    rng = np.random.default_rng(0)
    values = rng.normal(10 * rng.integers(25, size=6000), 0.3)
    assert searched(problem_for(values, model={"components": "infinite"}))[0].clusters == 25


def test_neither_the_seed_nor_an_interruption_changes_the_modes():
    values, _ = SIMULATED["unequal widths"](np.random.default_rng(0))
    first = searched(problem_for(values, seed=1))
    second = searched(problem_for(values, seed=2), interrupted=True)
    assert len(first) > 1
    assert [mode.mass for mode in first] == [mode.mass for mode in second]


def test_both_ways_to_pair_three_evenly_spaced_groups_are_found():
    z = np.linspace(-1, 1, 40)
    modes = searched(problem_for(np.r_[z - 10, z, z + 10], model={"components": 2}), whole=True)
    alone = [mode.state[mode.stats[:, 0].argmin(), 1] for mode in modes[:2]]
    assert alone[0] == pytest.approx(-alone[1], rel=0.01)
    assert softmax([mode.mass for mode in modes[:2]]) == pytest.approx([0.5, 0.5], abs=0.1)


@pytest.mark.parametrize(("spread", "slack"), [(1, 2.0), (30, 1e-3)])
def test_the_bound_is_below_the_exact_evidence_and_tight_for_distant_clusters(spread, slack):
    labels = np.array([0, 0, 0, 0, 0, 0, 1, 1])
    values = np.sort(EIGHT) + 10 * (spread - 1) * labels
    model = {"components": 2, "prior": EIGHT_PRIOR | {"kappa": 0.05 / spread**4}}
    problem = problem_for(values, model=model)
    ascent = Ascent(problem.blocks, problem.mixture, problem.sharing, problem.data.distinct)
    collect(problem.mixture, ascent.sample, labels, stats := problem.new_stats())
    bound = ascent.climb(stats, np.empty(0), 100).mass + np.log(2) + problem.log_constant
    assert -1e-9 < ExactPosterior(values, model).log_evidence - bound < slack
