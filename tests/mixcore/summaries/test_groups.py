"""Groups join the pieces of one group, and no more."""

import numpy as np
import pytest
from scipy import stats

import mixcore
from mixcore.data import from_values
from mixcore.data.values import default_names
from mixcore.model.assembly import blocks_for
from mixcore.spec.model import ModelSpec
from mixcore.summaries.components import states_of
from mixcore.summaries.humps import find_humps
from mixcore.summaries.witnesses import Sorting, Witnesses
from tests.support.tables import agreement

BLOCKS = blocks_for(ModelSpec(family="normal"), default_names(1))


def witnesses_of(components):
    """A thousand evenly spaced quantiles of normals with these (weight, mean, variance)."""
    parts = [
        stats.norm.ppf((np.arange(size := round(1000 * weight)) + 0.5) / size, mean, variance**0.5)
        for weight, mean, variance in components
    ]
    return Witnesses(BLOCKS, from_values(np.concatenate(parts)))


def states(*draws):
    return states_of(BLOCKS, np.array(draws, dtype=float))


def surely(labels):
    groups = np.arange(labels.max() + 1)
    return Sorting(groups, 1.0 * (labels == groups[:, None]))


def groups_of(components):
    return witnesses_of(components).grouped(states(components)).groups.tolist()


def test_like_normals_that_make_one_hump_are_one_group():
    assert groups_of([[0.5, 0, 1], [0.5, 1.9, 1]]) == [0, 0]


def test_classes_that_make_one_hump_stay_apart_if_their_rows_can_be_told_apart():
    narrow_in_wide = [[0.5, 0, 1], [0.5, 0, 400]]
    assert find_humps(BLOCKS, states(narrow_in_wide)).tolist() == [0, 0]
    assert groups_of(narrow_in_wide) == [0, 1]


def test_a_hump_that_stands_far_from_the_rest_is_one_group_but_not_for_one_stray_row():
    assert groups_of([[0.3, 0, 1], [0.3, 0, 400], [0.4, 500, 1]]) == [0, 0, 1]
    assert groups_of([[0.499, 0, 1], [0.5, 0, 400], [0.001, 500, 1]]) == [0, 1, 2]


def test_a_small_tail_joins_its_peak():
    assert groups_of([[0.98, 0, 1], [0.02, 0, 400]]) == [0, 0]


def test_a_piece_counts_towards_the_group_that_it_lies_in_whatever_its_label():
    here, there = ([[0.3, 0, 1], [0.2, place, 1], [0.5, 20, 1]] for place in (0.5, 19.5))
    witnesses = witnesses_of(here)
    sorting = witnesses.grouped(states(here))
    assert sorting.groups.tolist() == [0, 0, 1]
    found = witnesses.groups_in_draws(states(here, there), sorting)
    assert found.tolist() == [[0, 0, 1], [0, 1, 1]]


@pytest.mark.parametrize("seed", range(5))
def test_agreement_is_the_adjusted_rand_index_of_all_the_copies(seed):
    rng = np.random.default_rng(seed)
    counts, first = rng.integers(1, 5, 30), rng.integers(3, size=30)
    second = np.where(rng.random(30) < 0.7, first, rng.integers(4, size=30))
    witnesses = Witnesses(BLOCKS, from_values(np.arange(30.0), counts))
    expected = agreement(first.repeat(counts), second.repeat(counts))
    assert witnesses.agreement(surely(first), surely(second)) == pytest.approx(expected)
    assert witnesses.agreement(surely(0 * first), surely(0 * first)) == 1


@pytest.mark.parametrize(
    ("chance", "expected"), [(0.45, 1), (0.3, agreement([0, 0, 1] * 10, [0, 1, 1] * 10))]
)
def test_rows_disagree_only_if_they_are_no_toss_up(chance, expected):
    witnesses = Witnesses(BLOCKS, from_values(np.arange(30.0)))
    first, second = (np.tile([1, middle, 0], 10) for middle in (0.55, chance))
    reference = Sorting(np.arange(2), np.array([first, 1 - first]))
    other = Sorting(np.arange(2), np.array([1 - second, second]))
    assert witnesses.agreement(reference, other) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("columns", [1, 3])
def test_one_skewed_sample_is_one_group(columns):
    values = np.random.default_rng(0).gamma(2, size=(2000, columns))
    plain, bent = (mixcore.fit(values, transforms=given, seed=1) for given in ({}, None))
    assert len(plain.components) > max(len(bent.components), 3)
    for fitted in (plain, bent):
        assert max(group.weight.mean for group in fitted.result.groups) > 0.99


@pytest.mark.slow
def test_two_skewed_groups_lead_the_answer():
    rng = np.random.default_rng(0)
    fitted = mixcore.fit(np.r_[rng.beta(1.5, 15, 300), rng.beta(12, 1.5, 200)], seed=1)
    first, second = fitted.result.groups
    assert first.components + second.components == list(range(len(fitted.components)))
    assert len(fitted.components) > 3
    assert first.weight.lower < 0.6 < first.weight.upper
    assert first.weight.mean + second.weight.mean == pytest.approx(1)
    assert fitted.assignments().group == [0] * 300 + [1] * 200
    assert repr(fitted).startswith("2 groups, made of")
