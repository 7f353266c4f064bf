"""Simulation-based calibration (Talts and others, 2018) of every registered family.

Parameters and data come from scipy, so the kernels' prior and density are both on trial.
"""

import numpy as np
import pytest
from scipy import stats

from mixcore.inference.gibbs.sweep import new_allocation, run_gibbs
from mixcore.kernels.conditionals import propose_state
from mixcore.kernels.streams import new_stream
from mixcore.model.families import FAMILIES
from tests.support.cases import CASES, problem_for
from tests.support.laws import from_prior, rows_from

DATA_SETS, ROWS, DRAWS, THIN = 400, 6, 19, 8
# Under the cases' own priors some values would round to infinity, or to 1.
_TAMER = {"pareto": {"shape": 4}, "beta": {"shape": 8, "mean_variance": 1}}


def _case_of(family):
    models = (case for case in CASES.values() if case.model.get("family", "normal") == family)
    return next(case for case in models if not case.model.get("families"))


def _first_entries(family, theta):
    """Of the first parameter that results name."""
    values = next(iter(family.named(family.constrained(theta)).values()))
    return values.reshape(*theta.shape[:-1], -1)[..., 0]


def _ranks(name, power):
    """Of the first parameter of the first component. `power` is how often the data are counted."""
    case, rng, stream = _case_of(name), np.random.default_rng(0), new_stream("calibration")
    model = case.model | {"family": name, "components": 2, "weights": {"concentration": [3, 1]}}
    model["prior"] = model["prior"] | _TAMER.get(name, {})
    problem, ranks = problem_for(case.values, model=model), []
    family, parameters = problem.family, from_prior(model, 2 * DATA_SETS, rng)
    second = rng.random((DATA_SETS, ROWS)) > rng.beta(3, 1, (DATA_SETS, 1))
    labels = (2 * np.arange(DATA_SETS)[:, None] + second).ravel()
    tables = rows_from(model, parameters, labels, rng).reshape(DATA_SETS, ROWS, -1)
    for truth, rows in zip(parameters[0].reshape(DATA_SETS, -1)[:, 0], tables, strict=True):
        sample, state = family.sample(np.repeat(rows, power, axis=0)), problem.new_state()
        propose_state(problem.mixture, problem.new_stats(), 0.0, state, stream)
        states, count = problem.new_state(2 * DRAWS), 2 * DRAWS
        run_gibbs(
            problem.mixture, problem.sharing, sample, state, new_allocation(family, sample, 2),
            stream, THIN, states, problem.new_stats(count), np.empty((count, 0)), np.empty(count),
        )  # fmt: skip
        ranks.append((_first_entries(family, states[DRAWS:, 0, 1:]) < truth).sum())
    return np.array(ranks)


def _evenness(ranks):
    return stats.chisquare(np.bincount(ranks // 2, minlength=(DRAWS + 1) // 2)).pvalue


@pytest.mark.parametrize("name", FAMILIES)
def test_true_values_rank_uniformly(name):
    assert _evenness(_ranks(name, 1)) > 1e-4


def test_an_overconfident_posterior_is_caught():
    assert _evenness(_ranks("gamma", 3)) < 1e-4
