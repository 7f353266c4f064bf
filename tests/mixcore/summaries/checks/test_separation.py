"""The warning that components cannot be told apart."""

import numpy as np
import pytest

from tests.support.cases import outcome_of, three_normals

rng = np.random.default_rng(0)
NOISE = rng.normal(size=(300, 4))
GROUPS = NOISE + 8 * rng.integers(3, size=(300, 1))


def misleading(values, components, **model):
    model["components"] = components
    result = outcome_of(values, model=model, method={"name": "gibbs", "draws": 1000}).result
    return [warning for warning in result.diagnostics.warnings if "mislead" in warning]


DISTINCT = {
    "overlapping but many": (three_normals(10_000), 3, {}),
    "separated": (GROUPS[:, 0], 3, {}),
    "separated columns": (GROUPS, 3, {}),
    "one mean, two widths": (NOISE[:, 0] * np.repeat([1, 8], 150), 2, {}),
    "six points": ([-6.1, -6, -5.9, 5.9, 6, 6.1], 2, {}),
    "a lone outlier": (np.r_[NOISE[:, 0], 50], 2, {}),
    "the same, sparse weights": (np.r_[NOISE[:, 0], 50], 2, {"weights": {"concentration": 0.01}}),
}
CONFUSED = {
    "one normal": (NOISE[:, 0], 3, {}),
    "a spare component": (GROUPS, 4, {}),
    "one rate": (rng.poisson(5, 300), 2, {"family": "poisson"}),
    "equal halves": (
        rng.exponential(size=300),
        2,
        {"family": "exponential", "weights": {"fixed": [0.5, 0.5]}},
    ),
    "labels that switch under distinct priors": (
        [-6.1, -6, -5.9, 5.9, 6, 6.1],
        2,
        {"prior": {"mean": 0, "kappa": 1, "shape": 2, "rate": [20, 21]}},
    ),
}


@pytest.mark.parametrize("name", DISTINCT)
def test_is_silent_where_components_are_distinct(name):
    values, components, model = DISTINCT[name]
    assert not misleading(values, components, **model)


@pytest.mark.parametrize("name", CONFUSED)
def test_warns_where_they_are_not(name):
    values, components, model = CONFUSED[name]
    assert misleading(values, components, **model)


def test_names_only_the_components_concerned():
    counts = np.r_[np.zeros(100), rng.poisson(50, 200)]
    (warning,) = misleading(counts, 3, family="poisson", weights={"fixed": [1 / 3] * 3})
    assert warning.startswith("Components 1 and 2 (counting from 0) cannot be told apart")
