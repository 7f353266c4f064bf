import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mixcore.inference.importance.strata import allot, cell_keys, log_orderings, stratify

quick = settings(derandomize=True, deadline=None, max_examples=60)


@quick
@given(st.integers(1, 40), st.integers(2, 4), st.booleans(), st.integers(1, 64), st.integers(0, 99))
def test_every_vector_of_counts_is_in_exactly_one_stratum(size, k, exchangeable, most, seed):
    rng = np.random.default_rng(seed)
    visited = rng.multinomial(size, rng.dirichlet(np.ones(k)), 500)
    leading = np.indices([size + 1] * (k - 1)).reshape(k - 1, -1).T
    vectors = np.column_stack([leading, size - leading.sum(axis=1)])
    vectors = vectors[vectors[:, -1] >= 0]
    if exchangeable:
        visited, vectors = np.sort(visited), np.sort(vectors)
    regions = stratify(visited, exchangeable, most, adaptive=True)
    assert len(regions) <= most
    assert (sum(region.holds(vectors, cell_keys(regions)) for region in regions) == 1).all()


def test_the_number_of_possible_strata_costs_nothing():
    visited = np.random.default_rng(0).multinomial(10**9, np.full(12, 1 / 12), 1000)
    assert 2 <= len(stratify(visited, False, 64, adaptive=True)) <= 8


@quick
@given(st.lists(st.tuples(st.floats(1e-300, 1), st.floats(0, 9)), min_size=1), st.integers(0, 9999))
def test_every_stratum_gets_draws_and_none_is_lost(strata, spare):
    draws = allot(3 * len(strata) + spare, *np.array(strata).T)
    assert draws.min() >= 3
    assert draws.sum() == 3 * len(strata) + spare


@quick
@given(st.lists(st.integers(0, 3), min_size=1, max_size=6))
def test_orderings_are_counted(counts):
    orderings = np.exp(log_orderings(np.sort([counts])))[0]
    assert orderings == pytest.approx(len(set(itertools.permutations(counts))))
