"""Chains in different modes are restarted, or jump between them, or are reported."""

import numpy as np
import pytest
from scipy.special import gammaln, softmax

from mixcore.inference.partitions import plan
from mixcore.inference.partitions.jumps import jump, regions_of
from mixcore.inference.partitions.moves import Mix
from mixcore.inference.partitions.reconcile import restart_the_worse
from mixcore.summaries.convergence import standard_error
from tests.support.cases import SHARING_CASES, Z, outcome_of, problem_for
from tests.support.exact import log_predictive
from tests.support.hyperpriors import exact_evidences
from tests.support.marks import slow_except

PRIOR = {"mean": [0, 0, 0], "kappa": 0.01, "dof": 4, "scale": np.eye(3).tolist()}
MODEL = {"family": "multivariate_normal", "prior": PRIOR, "weights": {"concentration": 1}}


def chains_with(*masses):
    return [
        {"masses": np.array(own, dtype=float), "state": np.array([i]), "stream": i}
        for i, own in enumerate(masses)
    ]


def test_a_plainly_worse_chain_takes_a_better_state_and_keeps_its_stream():
    chains = chains_with([0, 1, 0], [-30, -31, -30], [-2, -1, -2])
    assert restart_the_worse(chains)
    assert [(chain["state"][0], chain["stream"]) for chain in chains] == [(0, 0), (0, 1), (2, 2)]
    assert chains[0]["state"] is not chains[1]["state"]


def test_level_chains_keep_their_draws_unless_one_came_late():
    assert not restart_the_worse(chains_with([0, 1, 0], [-2, -3, -2]))
    late = chains_with([0, 1, 0, 1], [-90, -1, 0, -1], [0, 1, 0, 1])
    assert restart_the_worse(late)
    assert late[1]["state"] == 1


@pytest.fixture
def gibbs_only(monkeypatch):
    """With no splits, merges or collapsed sweeps, a chain cannot leave its mode unaided."""
    monkeypatch.setattr(plan, "rates_for", lambda *_: Mix(0.0, 0.0, 0.0))


def three_groups():
    """For two components, the middle group can go with either end."""
    rng = np.random.default_rng(3)
    return rng.normal(size=(3, 40, 3)) + np.array([-30, 0, 30])[:, None, None] * [1, 0, 0]


def log_marginal(rows):
    return sum(log_predictive(MODEL, PRIOR, rows[:i], row) for i, row in enumerate(rows))


@pytest.mark.slow
def test_chains_that_cannot_cross_weigh_two_modes_rightly(gibbs_only):
    groups = three_groups()
    groups[2] = groups[0] * [-1.02, 1, 1]
    groups[1, 20:] = groups[1, :20] * [-1, 1, 1]
    left, middle, right = groups
    masses = [
        log_marginal(alone) + log_marginal(np.vstack([middle, other]))
        for alone, other in ((left, right), (right, left))
    ]
    exact = softmax(masses)[0]
    assert 0.05 < min(exact, 1 - exact) < 0.45, "a head count of chains would pass"
    outcome = outcome_of(
        np.vstack(groups), model=MODEL | {"components": 2}, method={"draws": 60_000}
    )
    left_alone = 1.0 * (outcome.posterior.variables()["mean"][..., 0].min(axis=-1) < -25)
    assert outcome.result.diagnostics.converged
    assert abs(left_alone.mean() - exact) < Z * standard_error(left_alone) < 0.1


def test_the_cold_chain_is_restarted_and_does_not_count_as_a_vote(gibbs_only):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(300, 6)) + 8 * rng.normal(size=(3, 6))[rng.integers(3, size=300)]
    result = outcome_of(values).result
    assert result.diagnostics.converged
    assert {c.components: c.probability for c in result.comparison}[3] > 0.95


@pytest.mark.slow
def test_chains_that_stay_in_different_groups_are_reported(gibbs_only, monkeypatch):
    monkeypatch.setattr(plan, "jump", lambda *_: False)
    groups = three_groups()
    groups[2], groups[1, 20:] = groups[0] * [-1, 1, 1], groups[1, :20] * [-1, 1, 1]
    model = MODEL | {"components_prior": {"kind": "uniform", "most": 2}}
    diagnostics = outcome_of(np.vstack(groups), model=model).result.diagnostics
    assert not diagnostics.converged
    assert not diagnostics.components_converged
    assert "its chains give different groups" in diagnostics.warnings[0]


@pytest.mark.parametrize(
    "name", slow_except(["normal, rate and shape", "multivariate, scale", "tied"], [])
)
@pytest.mark.parametrize("broken", [False, True])
def test_jumps_leave_the_posterior_of_the_number_alone(name, broken):
    """Five jumps to each iteration, so that they decide how often each number is held."""
    case = SHARING_CASES[name]
    model = case.model | {"components": None, "weights": {"concentration": 1.5}}
    model["components_prior"] = {"kind": "uniform", "most": 3}
    problem = problem_for(case.values, model=model)
    sampler = plan.PartitionSampler(problem)
    chain = {"stats": None, "clusters": 2, "stream": problem.stream("jumps")}
    chain |= {"shared": problem.sharing.shared.copy(), "warmup": 100, "warmed": 0}
    list(sampler.warm_up(chain))
    pilot = sampler.draw(chain, 3000, 1)
    chain["regions"] = [
        regions_of(
            problem, {key: own[None, pilot["components"] == k] for key, own in pilot.items()}
        )[0]
        for k in (1, 2, 3, 3)
        if (pilot["components"] == k).any()
    ]
    log_prior, numbers = sampler.log_prior - broken * 2 * gammaln(np.arange(1, 5)), []
    for _ in range(2000):
        sampler.runner.run(chain, sampler.mix(chain), 1, 1)
        for _ in range(5):
            jump(problem, chain, log_prior)
        numbers.append(len(chain["state"]))
    evidences = exact_evidences(case.values, model, 3)
    exact = softmax([evidences[k] for k in (1, 2, 3)]) @ [1, 2, 3]
    error = standard_error(np.array([numbers], dtype=float))
    assert (abs(np.mean(numbers) - exact) < Z * error) != broken
