"""Noise against exact sums over which rows are noise."""

import itertools

import numpy as np
import pytest
from scipy.special import betaln, gammaln, logsumexp, softmax

from mixcore.summaries.convergence import standard_error
from mixcore.summaries.membership import chances as chances_by_draw
from tests.support.cases import CASES, SHARING_CASES, Z, outcome_of
from tests.support.hyperpriors import exact_evidences, log_masses_by_clusters
from tests.support.marks import slow_except

# The case, five of its rows, the noise's range, and that range's volume.
NOISY = {
    "normal": (SHARING_CASES["normal, rate and shape"], slice(1, 6), ([-6], [10]), 16),
    "multivariate": (SHARING_CASES["multivariate, scale"], slice(5), ([-4, -3], [4, 2]), 40),
    "tied": (SHARING_CASES["tied"], slice(5), ([-4, -3], [4, 2]), 40),
    "student_t": (CASES["student_t"], slice(1, 6), ([-6], [10]), 16),
    "poisson": (CASES["poisson"], slice(3, 8), ([0], [11]), 12),
    "regression": (CASES["regression"], slice(5), ([-1, 0, 0], [4, 0, 0]), 5),
}


def _request(name, **more):
    case, rows, (lower, upper), _ = NOISY[name]
    noise = {"noise": True, "noise_range": {"lower": lower, "upper": upper}}
    return np.array(case.values, dtype=float)[rows], case.model | noise | more


def _divisions(name):
    """Each set of regular rows, with the log chance and density of the others as noise."""
    values, volume = _request(name)[0], NOISY[name][3]
    for regular in map(np.array, itertools.product([True, False], repeat=len(values))):
        stray = (~regular).sum()
        chance = betaln(1 + stray, 4 + regular.sum()) - betaln(1, 4)
        yield regular, chance - stray * np.log(volume)


def _evidences(name, model, most):
    """(division, k), and which rows each division has as noise."""
    values, logs, stray = _request(name)[0], [], []
    for regular, offset in _divisions(name):
        own = (
            exact_evidences(values[regular], model, most).values() if regular.any() else [0] * most
        )
        logs.append(offset + np.array([*own]))
        stray.append(~regular)
    return np.array(logs), np.array(stray)


@pytest.mark.parametrize("name", slow_except(NOISY, ["normal"]))
def test_the_evidences_the_weight_and_each_rows_chance(name):
    prior = {"components_prior": {"kind": "uniform", "most": 3}, "weights": {"concentration": 1.5}}
    values, model = _request(name, components=None, **prior)
    logs, stray = _evidences(name, model, 3)
    outcome = outcome_of(values, model=model, method={"target_ess": 4000, "draws": 20_000})
    result = outcome.result
    assert len(result.comparison) == 3
    for candidate in result.comparison:
        evidence, exact = candidate.log_evidence, logsumexp(logs[:, candidate.components - 1])
        assert abs(evidence.value - exact) < Z * evidence.se < 0.4
    *regular, noise = result.components
    chances = softmax(logs[:, len(regular) - 1]) @ stray
    assert noise.kind == "noise"
    assert abs(noise.weight.mean - (1 + chances.sum()) / 10) < Z * noise.weight.mcse < 0.02
    assert sum(each.weight.mean for each in result.components) == pytest.approx(1)
    posterior = outcome.posterior
    drawn = chances_by_draw(posterior.blocks, posterior.states, values.reshape(5, -1))[:, -1]
    error = standard_error(drawn.reshape(*posterior.parameters.shape[:2], -1))
    assert (np.abs(drawn.mean(axis=0) - chances) < Z * error).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["normal", "student_t"])
def test_in_an_infinite_mixture(name):
    values, model = _request(name, components="infinite", weights={"concentration": 1})
    logs, sizes = [], []
    for regular, offset in _divisions(name):
        masses = log_masses_by_clusters(values[regular], model, gammaln) if regular.any() else [0]
        logs.append(offset + logsumexp(masses) - gammaln(1 + regular.sum()))
        sizes.append((~regular).sum())
    noise = outcome_of(values, model=model, method={"draws": 3000}).result.components[-1].weight
    assert abs(noise.mean - (1 + softmax(logs) @ sizes) / 10) < Z * noise.mcse < 0.02
