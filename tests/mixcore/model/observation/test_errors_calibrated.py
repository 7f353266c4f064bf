"""A tight cluster under error bars and gaps: the sampler is calibrated, and the default shrinks."""

import numpy as np
import pytest
from scipy import stats

import mixcore
from tests.support.cases import Z
from tests.support.laws import from_prior, rows_from

DATA_SETS, ROWS, DRAWS = 150, 100, 9
TIGHT = {"mean": [0, 0], "kappa": 0.1, "dof": 6, "scale": [[0.3, 0], [0, 0.3]]}
MODEL = {"family": "multivariate_normal", "components": 1, "prior": TIGHT}


def _measured(true, rng):
    errors = rng.uniform(0.1, 1, true.shape)
    values = true + errors * rng.normal(size=true.shape)
    values[rng.random(len(true)) < 0.3, 1] = np.nan
    return values, {"errors": errors, "missing": "model", "progress": False, "cores": 1}


@pytest.mark.slow
def test_true_variances_rank_uniformly_among_the_draws():
    rng, ranks = np.random.default_rng(0), []
    parameters = from_prior(MODEL, DATA_SETS, rng)
    method = {"name": "gibbs", "chains": 1, "warmup": 200, "draws": 100 * DRAWS}
    for index, root in enumerate(parameters[1]):
        values, options = _measured(rows_from(MODEL, parameters, np.full(ROWS, index), rng), rng)
        fit = mixcore.fit(values, model=MODEL, method=method, seed=index, **options)
        draws = fit.draws()["covariance"][0, ::100, 0]
        ranks.append(np.diag((draws < root @ root.T).sum(axis=0)))
    for column in np.transpose(ranks):
        assert stats.chisquare(np.bincount(column, minlength=DRAWS + 1)).pvalue > 1e-4
        assert abs(column.mean() - DRAWS / 2) < Z * np.sqrt(((DRAWS + 1) ** 2 - 1) / 12 / DATA_SETS)


def test_the_default_prior_widens_a_tight_cluster_and_a_weak_one_finds_it():
    rng = np.random.default_rng(1)
    true = np.r_[rng.normal(0, 2, (300, 2)), rng.normal([5, -3], 0.3, (100, 2))]
    values, options = _measured(true, rng)
    weak = {"mean": [1, -1], "kappa": 0.01, "dof": 2, "scale": [[0.1, 0], [0, 0.1]]}
    learnt, given = (
        mixcore.fit(values, components=2, prior=prior, seed=1, **options).components[1].covariance
        for prior in (None, weak)
    )
    assert (np.abs(np.diag(given.mean) - 0.09) < Z * np.diag(given.sd)).all()
    assert (np.diag(learnt.mean) - np.diag(given.mean) > Z * np.diag(learnt.mcse)).all()
