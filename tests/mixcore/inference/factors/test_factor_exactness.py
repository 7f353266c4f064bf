"""Factor fits against sums over partitions, and their calibration (Talts and others, 2018)."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln, logsumexp, softmax

import mixcore
from mixcore.inference.engine import Stage, run_slice
from mixcore.inference.gibbs.plan import plan_gibbs
from tests.support.cases import Z, problem_for
from tests.support.factors import Analysers, factor_model

pytestmark = pytest.mark.slow
ROWS = np.array([[-1.9, 0.2], [-1.2, 1.1], [0.4, 0.3], [3.1, -1.6], [3.8, -2.5]])
DATA_SETS, DRAWS = 300, 19
# The chance that a right sampler fails a calibration. Its quantities share that equally.
FALSE_ALARM = 1e-4


def log_evidence(model, k, draws=30_000):
    """By averaging the likelihood over the prior. Return it with its standard error."""
    rng, logs = np.random.default_rng(k), []
    labels = np.indices([k] * len(ROWS)).reshape(len(ROWS), -1).T
    sizes = (labels[..., None] == np.arange(k)).sum(axis=1)
    priors = gammaln(1 + sizes).sum(axis=1) + gammaln(k) - gammaln(k + len(ROWS))
    for _ in range(draws):
        own = Analysers.drawn(model, k, rng)
        gaps, covariances = ROWS - own.means[:, None], own.covariances
        squares = np.einsum("kic,kcd,kid->ki", gaps, np.linalg.inv(covariances), gaps)
        each = -(squares + np.linalg.slogdet(2 * np.pi * covariances)[1][:, None]) / 2
        logs.append(np.logaddexp.reduce(each[labels, range(len(ROWS))].sum(axis=1) + priors))
    shares = softmax(logs)
    return logsumexp(logs) - np.log(draws), np.sqrt(shares @ shares)


@pytest.mark.parametrize("loadings", ["shared", "own"])
def test_the_number_of_components_has_its_posterior_and_the_bound_is_near(loadings):
    model = factor_model(2, 1, loadings)
    exact, errors = np.transpose([log_evidence(model, k) for k in (1, 2)])
    options = {"components_prior": {"kind": "uniform", "most": 2}, "method": {"target_ess": 8000}}
    result = mixcore.fit(ROWS, **model, **options, seed=1, progress=False).result
    one, two = (candidate.log_evidence for candidate in result.comparison)
    # Both have the bound's least error of 1, and one has that of the ratio beside it.
    error = np.sqrt(abs(one.se**2 - two.se**2) + errors @ errors)
    assert error < 0.15
    assert two.value - one.value == pytest.approx(exact[1] - exact[0], abs=Z * error)
    best = len(result.components) - 1
    assert exact[best] - 8 < result.log_evidence.value < exact[best] + Z * errors[best]


def _finished(problem, plan):
    stage = next(plan)
    try:
        while isinstance(stage, Stage):
            for shard in stage.shards:
                run_slice(problem, shard.task, shard.state, lambda _: True)
            stage = plan.send([shard.state for shard in stage.shards])
    except StopIteration as finished:
        return finished.value


def _moments(weights, means, covariances, rows):
    """The mixture's mean and second moments, and the log density of the first row."""
    second = np.einsum("k,kcd->cd", weights, covariances + means[..., None] * means[:, None])
    each = [
        stats.multivariate_normal.logpdf(rows[0], *own)
        for own in zip(means, covariances, strict=True)
    ]
    return np.r_[weights @ means, second[np.tril_indices(len(second))], logsumexp(each, b=weights)]


def least_chance(loadings, data_sets=DATA_SETS, **believed):
    """The least p-value of the truth's ranks. Chains start from the search, and not the truth."""
    model, rng, ranks = factor_model(4, 2, loadings), np.random.default_rng(0), []
    asked = model | {"components": 2, "prior": model["prior"] | believed}
    method = {"name": "gibbs", "chains": 1, "warmup": 200, "draws": 20 * DRAWS}
    for seed in range(data_sets):
        truth, weights = Analysers.drawn(model, 2, rng), rng.dirichlet([1, 1])
        rows = truth.rows(rng.choice(2, 8, p=weights), rng)
        problem = problem_for(rows, model=asked, method=method, seed=seed)
        states = _finished(problem, plan_gibbs(problem, problem.settings.method)).states[0, ::20]
        constrained = problem.blocks.constrained(states[..., 1:])
        geometry = problem.blocks.factor.geometry
        parts = (
            np.exp(states[..., 0]),
            geometry.centre(constrained),
            geometry.covariance(constrained),
        )
        drawn = np.array([_moments(*own, rows) for own in zip(*parts, strict=True)])
        ranks.append((drawn < _moments(weights, truth.means, truth.covariances, rows)).sum(axis=0))
    counts = [np.bincount(own // 4, minlength=(DRAWS + 1) // 4) for own in np.transpose(ranks)]
    return len(counts) * min(stats.chisquare(own).pvalue for own in counts)


@pytest.mark.parametrize("loadings", ["shared", "own"])
def test_the_truth_ranks_uniformly_among_the_draws(loadings):
    assert least_chance(loadings) > FALSE_ALARM


def test_a_fit_under_a_wrong_prior_is_not_calibrated():
    assert least_chance("shared", 80, rate=[8.0] * 4) < FALSE_ALARM
