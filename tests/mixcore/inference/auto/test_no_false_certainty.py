"""An evidence that is too low, or comes from a failed run, must not pass unremarked."""

import numpy as np
import pytest
from scipy.special import betaln

from mixcore.inference.auto import plan as auto
from mixcore.spec.request import FitSettings
from mixcore.spec.result import Evidence
from tests.support.cases import EIGHT, EIGHT_PRIOR, Z, outcome_of
from tests.support.exact import ExactPosterior, log_predictive

SMOOTH = np.random.default_rng(0).lognormal(3, 1, 700)
PILED = np.r_[np.zeros(300), SMOOTH]
NARROW = {"mean": 20, "kappa": 1e-6, "shape": 0.5, "rate": 1e-4}


def one_partition():
    value = betaln(301, 701)
    for cluster in (PILED[:300], SMOOTH):
        value += sum(log_predictive({}, NARROW, cluster[:i], x) for i, x in enumerate(cluster))
    return value


@pytest.mark.parametrize("method", ["auto", "gibbs", "langevin"])
def test_the_search_finds_a_spike_under_a_given_prior(method):
    model = {"components": 2, "prior": NARROW}
    result = outcome_of(PILED, model=model, method={"name": method, "target_ess": 200}).result
    spike = result.components[0]
    assert spike.variance.mean < 1e-4
    assert abs(spike.weight.mean - 0.3) < 0.01
    assert "piled on 0" in " ".join(result.diagnostics.warnings)
    if method == "auto":
        assert result.log_evidence.value >= one_partition()


def spoil(monkeypatch, components, loss, converged=True):
    """Make auto's run at one number of components miss most of its mass."""
    honest = auto.plan_auto

    def spoilt(problem, *settings):
        run = yield from honest(problem, *settings)
        if problem.components == components:
            run.log_evidence = Evidence(value=run.log_evidence.value - loss, se=0.01)
            run.diagnostics.converged = converged
        return run

    monkeypatch.setattr("mixcore.inference.comparison.plan_auto", spoilt)


@pytest.mark.parametrize(
    "prior", [EIGHT_PRIOR, EIGHT_PRIOR | {"rate_prior": {"shape": 2, "rate": 1}}]
)
def test_no_evidence_is_reported_below_a_bound(prior, monkeypatch):
    model = {"components": [1, 3], "prior": prior}
    truth = outcome_of(EIGHT, model=model).result.comparison[1].log_evidence.value
    spoil(monkeypatch, 3, 1000)
    result = outcome_of(EIGHT, model=model).result
    shown = result.comparison[1]
    assert truth - 10 < shown.log_evidence.value < truth
    assert not shown.converged
    assert "evidence for 3" in " ".join(result.diagnostics.warnings)


@pytest.mark.parametrize("method", ["auto", "gibbs"])
def test_a_failed_candidate_does_not_lose_silently_and_the_cure_is_accepted(method, monkeypatch):
    spoil(monkeypatch, 3, 100, converged=False)
    model = {"components": [2, 3], "prior": EIGHT_PRIOR}
    result = outcome_of(EIGHT, model=model, method={"name": method}).result
    (warning,) = (each for each in result.diagnostics.warnings if "evidence for 3" in each)
    assert "in doubt" in warning
    assert "target_evidence_se" in warning
    FitSettings(
        method={"name": "auto" if "method auto" in warning else method, "target_evidence_se": 0.1}
    )


def test_every_candidate_is_checked_for_a_prior_too_vague_for_its_method():
    prior = {"mean": 0, "kappa": 1e-10, "shape": 1e-6, "rate": 1e-6}
    model = {"components": [1, 2, 3], "prior": prior}
    for candidate in outcome_of(EIGHT, model=model, method={"name": "gibbs"}).result.comparison:
        exact = ExactPosterior(EIGHT, model | {"components": candidate.components}).log_evidence
        assert abs(candidate.log_evidence.value - exact) < Z * candidate.log_evidence.se + 1e-4
    method = {"name": "parallel_tempering", "draws": 200, "warmup": 100}
    result = outcome_of(EIGHT, model=model | {"components": [1, 2]}, method=method).result
    assert not result.comparison[1].converged
    # Its evidence is so far off that it may win or lose.
    named = "prior shape below" if len(result.components) == 2 else "evidence for 2"
    assert named in " ".join(result.diagnostics.warnings)
