import numpy as np
import pytest
from scipy import stats

import mixcore
from benchmarks.model_check import RIGHT, WRONG
from mixcore.summaries.checks.predictive import FALSE_ALARMS, find_misfits
from tests.support.cases import EIGHT_PRIOR
from tests.support.exact import log_predictive

WORDS = {
    "skew": "skewed to the right",
    "heavy tails": "heavier tails",
    "overdispersion": "overdispersed",
    "missing component": "lacked a component",
    "dependence": "depend on each other",
}


def fit(make, options):
    return mixcore.fit(make(np.random.default_rng(0), 500), seed=1, progress=False, **options)


@pytest.mark.parametrize("name", RIGHT)
def test_a_right_model_passes(name):
    check = fit(*RIGHT[name]).result.check
    assert check.passed
    assert not check.findings


@pytest.mark.parametrize("name", WRONG)
def test_a_wrong_model_converges_and_is_told_what_is_off(name):
    fitted = fit(*WRONG[name])
    assert fitted.diagnostics.converged
    assert not fitted.result.check.passed
    assert WORDS[name.split(":")[0]] in fitted.result.check.findings[0]
    assert "Converged, but the model does not fit the data" in repr(fitted)


@pytest.mark.parametrize(("size", "columns", "step"), [(8, 1, 0), (200, 1, 1), (100, 3, 0)])
def test_false_alarms_are_rare_even_when_nothing_was_fitted(size, columns, step):
    rng, trials, alarms = np.random.default_rng(0), 500, 0
    for _ in range(trials):
        pooled = rng.normal(size=(size + 2000, columns))
        pooled = pooled.round() if step else pooled
        component = np.zeros((1, columns)), np.ones((1, columns))
        kinds = np.full(columns, "real")
        alarms += bool(find_misfits(pooled[:size], pooled[size:], *component, kinds))
    assert alarms <= stats.binom.isf(1e-4, trials, FALSE_ALARMS)


def test_elpd_matches_leaving_each_row_out():
    values = np.random.default_rng(0).normal(3, 2, 40)
    elpd = mixcore.fit(values, components=1, prior=EIGHT_PRIOR, seed=1).result.check.elpd
    exact = [log_predictive({}, EIGHT_PRIOR, np.delete(values, i), values[i]) for i in range(40)]
    # The sum's Monte Carlo error is that of the mean log likelihood: about 1 over root draws.
    assert elpd.value == pytest.approx(np.sum(exact), abs=4.5 / np.sqrt(1000))
    assert elpd.se == pytest.approx(np.std(exact) * np.sqrt(40), rel=0.05)
