"""What a user gets from `fit(x)`."""

import numpy as np
import pandas as pd
import pytest

import mixcore
from mixcore.inference.engine import Planner, Stage
from mixcore.runtime.threads import StageRun
from tests.support.cases import Z, problem_for
from tests.support.tables import SIMULATED, agreement, grid_of_groups, wide


def fit(values, **options):
    return mixcore.fit(values, seed=1, **options)


@pytest.mark.parametrize("name", ["unequal sizes", "unequal widths", "parallel", "rounded"])
def test_groups_of_several_shapes_are_found(name):
    values, labels = SIMULATED[name](np.random.default_rng(0))
    fitted = fit(values)
    assert fitted.diagnostics.converged
    assert len(fitted.result.components) == len(np.unique(labels))
    assert agreement(labels, fitted.assignments().cluster) > 0.8


@pytest.mark.slow
def test_three_groups_of_thirty_in_25_columns():
    values, labels = wide(np.random.default_rng(0))
    fitted = fit(values, method={"draws": 50})
    assert len(fitted.result.components) == 3
    assert agreement(labels, fitted.assignments().cluster) == 1


def test_a_nearly_constant_column_is_named_and_buys_no_component():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"a": rng.normal(np.repeat([0, 5], 100)), "b": rng.normal(size=200), "c": 0.0}
    )
    frame.loc[0, "c"] = 1
    assert len(fit(frame).result.components) == 2
    fitted = fit(frame, family="multivariate_normal")
    assert len(fitted.result.components) == 2
    assert "Column 'c' has the same value in 199 of 200 rows" in " ".join(
        fitted.diagnostics.warnings
    )


@pytest.mark.parametrize("shape", [(30, 1), (30, 10), (500, 3), (20_000, 2)])
def test_one_normal_gives_one_component(shape):
    result = fit(np.random.default_rng(0).normal(size=shape)).result
    assert len(result.components) == 1
    assert result.diagnostics.converged


@pytest.mark.slow
def test_a_given_number_of_thirty_finds_every_group():
    values, labels = grid_of_groups(np.random.default_rng(0))
    assert (
        agreement(labels, fit(values, components=30, method={"draws": 50}).assignments().cluster)
        == 1
    )


def test_the_learnt_prior_is_reported_drawn_and_can_be_given_back():
    values, _ = SIMULATED["few rows"](np.random.default_rng(0))
    first = fit(values, covariance="full")
    model, draws = first.result.provenance.model, first.draws()
    assert model.prior.dof == np.median(draws["prior_dof"])
    assert model.prior.scale == np.median(draws["prior_scale"], axis=(0, 1)).tolist()
    assert first.to_arviz().posterior["prior_scale"].dims[2:] == ("column", "other_column")
    evidence, again = first.result.log_evidence, fit(values, model=model).result.log_evidence
    assert abs(evidence.value - again.value) < Z * np.hypot(evidence.se, again.se) < 1


def test_a_tied_covariance_is_one_for_all_components():
    values, labels = SIMULATED["parallel"](np.random.default_rng(0))
    fitted = fit(values, covariance="tied")
    covariances = fitted.draws()["covariance"]
    assert covariances.shape[2] == 3
    assert (covariances == covariances[:, :, :1]).all()
    pooled = np.mean([np.cov(values[labels == j].T) for j in range(3)], axis=0)
    assert covariances.mean(axis=(0, 1, 2)) == pytest.approx(pooled, rel=0.05)


def test_the_draws_of_the_chains_over_k_are_the_result():
    values, _ = SIMULATED["parallel"](np.random.default_rng(0))
    problem = problem_for(values)
    planner, held = Planner(problem), set()
    step = planner.advance(None)
    while isinstance(step, Stage):
        held |= {own.state.get("candidate") for own in step.shards if own.task == "split_merge"}
        step = planner.advance(StageRun(problem, step, None).outputs(1))
    assert held == {None, 1}
    assert step.result.diagnostics.components_converged
    assert step.posterior.parameters.shape[:3] == (4, step.chains[0].draws, 3)


@pytest.mark.slow
def test_clear_groups_of_many_pieces_converge_although_their_components_do_not():
    rng = np.random.default_rng(0)
    labels = rng.integers(4, size=3000)
    values = rng.gamma(2, size=(3000, 2)) + 30 * np.column_stack([labels % 2, labels // 2])
    fits = [mixcore.fit(values, seed=seed) for seed in (1, 2)]
    for fitted in fits:
        diagnostics, groups = fitted.diagnostics, fitted.result.groups
        assert diagnostics.converged
        assert not diagnostics.components_converged
        assert len(fitted.components) > 12
        assert agreement(labels, fitted.assignments(partition=False).group) > 0.99
        # Each weight has the spread of a binomial share, however its pieces come and go.
        spreads = [group.weight.sd for group in groups if group.weight.mean > 0.1]
        assert spreads == pytest.approx([(0.25 * 0.75 / 3000) ** 0.5] * 4, rel=0.25)


@pytest.mark.slow
def test_half_censored_data_converge():
    rng = np.random.default_rng(0)
    values = rng.normal(size=1000) + 4 * (rng.random(1000) < 0.5)
    limit = float(np.median(values))
    fitted = fit(np.minimum(values, limit), limits={"upper": limit})
    assert fitted.diagnostics.converged
    assert fitted.components[0].mean.lower < 0 < fitted.components[0].mean.upper
