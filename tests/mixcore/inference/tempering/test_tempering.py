from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from mixcore.examples import GALAXIES
from mixcore.kernels import samples
from mixcore.summaries.evidence.stepping_stone import SteppingStone
from tests.support.cases import (
    CASES,
    GALAXY_EVIDENCE,
    GALAXY_PRIOR,
    INDEPENDENT_GALAXY_PRIOR,
    Z,
    assert_predicts,
    outcome_of,
    samplers_of,
    three_normals,
)

PAPER = {"components": 3, "prior": {"mean": 0, "kappa": 0.1, "shape": 1, "rate": 1}}


def _shares(outcome):
    """Each labelling's share of all the chains' draws."""
    orders = {order for chain in outcome.chains for order in chain.labellings.shares}
    return [np.mean([c.labellings.shares.get(o, 0) for c in outcome.chains]) for o in orders]


def test_gibbs_stays_in_one_labelling():
    outcome = outcome_of(three_normals(500), model=PAPER, method={"name": "gibbs", "draws": 2000})
    assert all(max(chain.labellings.shares.values()) > 0.99 for chain in outcome.chains)


@pytest.mark.slow
def test_tempered_transitions_visit_all_six_labellings():
    method = {"name": "tempered_transitions", "chains": 1, "draws": 150, "warmup": 0}
    method |= {"levels": 45, "least_power": 0.005, "local_steps": 10}
    (chain,) = outcome_of(three_normals(500), model=PAPER, method=method).chains
    assert chain.labellings.visited == 6
    assert (len(chain.powers), chain.powers[0]) == (46, pytest.approx(0.005))


@pytest.mark.slow
def test_a_ladder_visits_the_six_labellings_evenly():
    method = {"name": "parallel_tempering", "chains": 1, "draws": 25_000}
    outcome = outcome_of(three_normals(500), model=PAPER, method=method)
    (chain,) = outcome.chains
    # A round trip brings one fresh labelling, and holds the top for a roughly exponential time.
    error = np.sqrt(2 * (1 / 6) * (5 / 6) / chain.round_trips)
    assert _shares(outcome) == pytest.approx([1 / 6] * 6, abs=Z * error)
    assert error < 0.035
    assert np.ptp(chain.swap_rates) < 0.2


def _three_groups(size):
    """Two components must merge the middle group with one side: two modes, of known mass."""
    spread = np.linspace(-0.8, 0.8, size)
    values = np.r_[spread - 10, spread, spread + 10 + 5 / size]
    return values, {"components": 2, "prior": {"mean": 0, "kappa": 0.01, "shape": 2, "rate": 0.3}}


def _mass_with_the_left_group_alone(values, prior):
    size, masses = len(values) // 3, []
    rng = np.random.default_rng(0)
    for lone, rest in ((values[:size], values[size:]), (values[-size:], values[:-size])):
        masses.append(_log_mass_by_importance(lone, rest, values, prior, rng))
    return 1 / (1 + np.exp(masses[1] - masses[0]))


def _log_mass_by_importance(lone, rest, values, prior, rng, draws=40_000):
    """One mode's mass, from a wide t proposal and scipy's densities alone."""
    centre = [lone.mean(), -np.log(lone.var()), rest.mean(), -np.log(rest.var()), np.log(0.5)]
    spreads = [
        lone.var() / len(lone),
        2 / len(lone),
        rest.var() / len(rest),
        2 / len(rest),
        1.5 / len(lone),
    ]
    proposal = stats.multivariate_t(centre, 1.5 * np.diag(spreads), df=8, seed=rng)
    points = proposal.rvs(draws)
    log_weights = special.log_expit(np.c_[points[:, 4], -points[:, 4]])
    means, log_precisions = points[:, [0, 2]], points[:, [1, 3]]
    sds = np.exp(-log_precisions / 2)
    terms = log_weights + stats.norm.logpdf(values[:, None, None], means, sds)
    log_likelihood = np.logaddexp(terms[..., 0], terms[..., 1]).sum(axis=0) + log_weights.sum(
        axis=1
    )
    log_likelihood += stats.norm.logpdf(means, prior["mean"], sds / np.sqrt(prior["kappa"])).sum(
        axis=1
    )
    gamma = stats.gamma.logpdf(np.exp(log_precisions), prior["shape"], scale=1 / prior["rate"])
    return special.logsumexp(
        log_likelihood + (gamma + log_precisions).sum(axis=1) - proposal.logpdf(points)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "size", "concentration", "sampler"),
    [
        ("auto", 20, 1, "split_merge"),
        ("auto", 70, 1, "jump"),
        # Components that differ at all cannot be split or merged, so auto tempers a coreset.
        ("auto", 70, [1, 1 + 1e-9], "parallel_tempering"),
        ("parallel_tempering", 20, 1, "parallel_tempering"),
    ],
)
def test_two_different_modes_get_their_right_mass_for_ten_seeds(
    method, size, concentration, sampler
):
    values, model = _three_groups(size)
    model["weights"] = {"concentration": concentration}
    expected = _mass_with_the_left_group_alone(values, model["prior"])
    assert 0.2 < expected < 0.45
    for seed in range(10):
        given = {"name": method, "target_evidence_se": 1.0}
        outcome = outcome_of(values, model=model, method=given, seed=seed)
        assert samplers_of(outcome) == {sampler}
        alone = outcome.posterior.variables()["mean"].min(axis=-1) < -8
        error = np.sqrt(expected * (1 - expected) / outcome.result.diagnostics.ess)
        assert outcome.result.diagnostics.converged
        assert abs(alone.mean() - expected) < Z * error


def test_gibbs_chains_in_different_modes_are_reported():
    values, model = _three_groups(70)
    diagnostics = outcome_of(values, model=model, method={"name": "gibbs"}).result.diagnostics
    assert not diagnostics.converged
    assert "stuck in different modes" in diagnostics.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("k", "prior", "expected"),
    [
        (2, GALAXY_PRIOR, GALAXY_EVIDENCE[2]),
        (4, GALAXY_PRIOR, GALAXY_EVIDENCE[4]),
        (3, INDEPENDENT_GALAXY_PRIOR, -226.79),
    ],
)
def test_galaxy_evidence(k, prior, expected):
    method = {"name": "parallel_tempering"}
    result = outcome_of(GALAXIES, model={"components": k, "prior": prior}, method=method).result
    assert abs(result.log_evidence.value - expected) < 0.1
    assert result.log_evidence.se <= 0.025


@pytest.mark.slow
def test_auto_pays_for_no_ladder_on_a_large_sample_and_agrees_with_langevin():
    values = three_normals(10_000)
    auto = outcome_of(values, model=PAPER)
    assert auto.chains[0].sampler == "jump"
    assert "independent proposals" in " ".join(auto.result.provenance.notes)
    assert auto.result.diagnostics.ess >= 1000
    plain = outcome_of(values, model=PAPER, method={"name": "langevin", "target_ess": 500})
    for ours, theirs in zip(auto.result.components, plain.result.components, strict=True):
        for name, summary in ours.summaries().items():
            other = getattr(theirs, name)
            assert abs(summary.mean - other.mean) < Z * np.hypot(summary.mcse, other.mcse)


@pytest.fixture
def coreset_errors(monkeypatch):
    """The exact log likelihood less the coreset's, at each offer of a swap with the replica."""
    errors, add = [], SteppingStone.add

    def recording(self, rungs, excesses, stride):
        errors.extend(np.ravel(excesses))
        add(self, rungs, excesses, stride)

    monkeypatch.setattr(SteppingStone, "add", recording)
    return errors


@pytest.mark.parametrize("name", ["normal", "lognormal"])
def test_the_exact_replica_corrects_a_poor_coreset(name, coreset_errors, monkeypatch):
    """A coreset of four points for eight is a different sample, yet the answer stays exact."""
    monkeypatch.setattr(samples, "coreset_size", lambda _: 4)
    case = CASES[name]
    # Only auto tempers a coreset, and it prefers splits and merges if the components are alike.
    unlike = {"concentration": list(range(1, case.model["components"] + 1))}
    case = replace(case, model=case.model | {"weights": unlike})
    outcome = outcome_of(case.values, model=case.model, method={"name": "auto", "target_ess": 4000})
    assert samplers_of(outcome) == {"parallel_tempering"}
    assert_predicts(outcome.posterior, case.points, case.exact.density(case.points))
    evidence = outcome.result.log_evidence
    assert abs(evidence.value - case.exact.log_evidence) < Z * evidence.se
    assert np.std(coreset_errors) > 0.1, "the replica had nothing to correct"
