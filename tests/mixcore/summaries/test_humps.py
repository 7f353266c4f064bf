import numpy as np
import pytest

from mixcore.data.values import default_names
from mixcore.model.assembly import blocks_for
from mixcore.spec.model import ModelSpec
from mixcore.summaries.components import states_of
from mixcore.summaries.humps import find_humps


def humps_of(rows, family="normal", columns=1):
    blocks = blocks_for(ModelSpec(family=family), default_names(columns))
    return find_humps(blocks, states_of(blocks, np.array([rows], dtype=float))).tolist()


@pytest.mark.parametrize(("gap", "humps"), [(1.9, [0, 0]), (2.3, [0, 1])])
def test_two_like_normals_part_past_two_standard_deviations(gap, humps):
    assert humps_of([[0.5, 0, 1], [0.5, gap, 1]]) == humps


def test_a_wide_component_does_not_link_the_peaks_above_it():
    assert humps_of([[0.4, -4, 1], [0.2, -1, 40], [0.4, 4, 1]]) == [0, 0, 1]


def test_a_far_tail_joins_the_peak_that_it_hangs_from():
    assert humps_of([[0.6, 0, 1], [0.38, 10, 1], [0.02, 12.5, 4]]) == [0, 1, 1]


def test_the_ridgeline_turns_the_corner_that_a_straight_line_would_cut():
    arms = [[0.5, 0.5, 0, 4, 0, 0.02], [0.5, 0, 0.5, 0.02, 0, 4]]
    assert humps_of(arms, "multivariate_normal", 2) == [0, 0]
    arms[0][1] = arms[1][2] = 9
    assert humps_of(arms, "multivariate_normal", 2) == [0, 1]


@pytest.mark.parametrize("family", ["poisson", "exponential"])
def test_rates_part_when_they_are_far_apart(family):
    assert humps_of([[0.3, 3], [0.3, 4], [0.4, 200]], family) == [0, 0, 1]
