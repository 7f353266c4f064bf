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
from mixcore.model.observed import Observed
from tests.support.cases import CASES, problem_for
from tests.support.laws import LAWS, from_prior, rows_from
from tests.support.marks import slow_except

DATA_SETS, ROWS, DRAWS, THIN = 400, 6, 19, 8
# Under the cases' own priors some values would round to infinity, or to 1.
_TAMER = {"pareto": {"shape": 4}, "beta": {"shape": 8, "mean_variance": 1}}
# The chance that a right sampler fails a case. The case's parameters share it equally.
FALSE_ALARM = 1e-4
# The others give each component a prior of its own, fix the weights, or join several families.
NAMES = [
    name
    for name, case in CASES.items()
    if name not in ("known", "distinct", "fixed") and not case.model.get("families")
]


def _family_of(name):
    return CASES[name].model.get("family", "normal")


def _ranks(name, power=1, **believed):
    """Of the first component's weight and each entry of its parameters, by name.

    `power` is how often the data are counted, and `believed` changes the sampler's prior alone.
    """
    case, rng, stream = CASES[name], np.random.default_rng(0), new_stream("calibration")
    model = case.model | {"components": 2, "weights": {"concentration": [3, 1]}}
    model["family"] = _family_of(name)
    model["prior"] = model["prior"] | _TAMER.get(name, {})
    problem = problem_for(case.values, model=model | {"prior": model["prior"] | believed})
    blocks, parameters = problem.blocks, from_prior(model, 2 * DATA_SETS, rng)
    uniforms, weights = rng.random((DATA_SETS, ROWS)), rng.beta(3, 1, (DATA_SETS, 1))
    second = uniforms > weights
    labels = (2 * np.arange(DATA_SETS)[:, None] + second).ravel()
    tables = rows_from(model, parameters, labels, rng).reshape(DATA_SETS, ROWS, -1)
    kept = problem.new_state(DATA_SETS, DRAWS)
    for own, rows in zip(kept, tables, strict=True):
        sample, state = Observed(blocks, np.repeat(rows, power, axis=0)).sample, problem.new_state()
        propose_state(problem.mixture, problem.new_stats(), 0.0, state, stream)
        states, count = problem.new_state(2 * DRAWS), 2 * DRAWS
        run_gibbs(
            problem.mixture, problem.sharing, sample, state, new_allocation(blocks, sample, 2),
            stream, THIN, states, problem.new_stats(count), np.empty((count, 0)), np.empty(count),
        )  # fmt: skip
        own[:] = states[DRAWS:]
    drawn = {"weight": np.exp(kept[:, :, 0, 0])} | blocks.named(
        blocks.constrained(kept[:, :, 0, 1:])
    )
    truths = [weights, *(each[::2] for each in LAWS[model["family"]].shown(*parameters))]
    ranks = {}
    for (parameter, draws), truth in zip(drawn.items(), truths, strict=True):
        below = draws < truth.reshape(DATA_SETS, 1, *draws.shape[2:])
        for entry in np.ndindex(draws.shape[2:]):
            # A matrix is symmetric, and a diagonal one has nothing to rank off its diagonal.
            if list(entry) == sorted(entry) and draws[:, :, *entry].any():
                ranks[parameter, *entry] = below[:, :, *entry].sum(axis=1)
    return ranks


def _uneven(ranks):
    """The names of the parameters whose ranks are not uniform, with their p-values."""
    found = {}
    for (parameter, *_), own in ranks.items():
        chance = stats.chisquare(np.bincount(own // 2, minlength=(DRAWS + 1) // 2)).pvalue
        if chance < FALSE_ALARM / len(ranks):
            found[parameter] = chance
    return found


def test_every_family_is_calibrated():
    assert {_family_of(name) for name in NAMES} == FAMILIES.keys()


@pytest.mark.parametrize("name", NAMES)
def test_true_values_rank_uniformly(name):
    assert not _uneven(_ranks(name))


def test_an_overconfident_posterior_is_caught():
    assert {"mean", "shape"} <= _uneven(_ranks("gamma", power=3)).keys()


@pytest.mark.parametrize(
    ("name", "believed", "parameter"),
    slow_except(
        [
            ("normal", {"rate": 4}, "variance"),
            ("multivariate", {"dof": 8}, "covariance"),
            ("negative_binomial", {"rate": 0.8}, "shape"),
            ("student_t", {"rate": 0.3}, "dof"),
        ],
        [("normal", {"rate": 4}, "variance")],
    ),
)
def test_a_wrong_prior_is_caught_in_the_parameter_that_it_is_for(name, believed, parameter):
    assert parameter in _uneven(_ranks(name, **believed))
