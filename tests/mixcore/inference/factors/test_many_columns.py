"""Fits with no settings of tables that have many columns, or few rows."""

import numpy as np
import pytest

import mixcore
from mixcore.inference.covariances import _full_mass
from mixcore.inference.search.descents import Descents
from mixcore.inference.search.factors import search
from mixcore.spec.errors import InputError
from tests.support.cases import outcome_of, problem_for
from tests.support.factors import few_rows, few_telling, low_rank, under_factors
from tests.support.strata import interrupted_outcome
from tests.support.tables import agreement

slow = pytest.mark.slow


def fitted(values, **options):
    return mixcore.fit(values, seed=1, progress=False, **options)


def form_of(fit):
    model = fit.result.provenance.model
    return model.covariance, model.factors, model.loadings


def assert_found(fit, labels, least=0.95):
    assert len(fit.result.groups) == len(np.unique(labels))
    assert labels.max() == 0 or agreement(labels, fit.assignments(partition=False).group) > least
    assert fit.diagnostics.converged


def along_the_factors(rng):
    labels, scores = rng.integers(3, size=120), rng.normal(size=(120, 4))
    scores[:, :2] += np.array([[0, 0], [8, 0], [4, 7]])[labels]
    return scores @ rng.normal(size=(4, 400)) + rng.normal(size=(120, 400)), labels


def uneven_factors(rng):
    scores = rng.normal(size=(100, 4)) * [10, 3, 1, 0.5]
    return scores @ rng.normal(size=(4, 600)) + rng.normal(size=(100, 600)), np.zeros(100, int)


def one_loose_group(rng):
    labels = rng.choice(3, 300, p=[0.45, 0.4, 0.15])
    noise = rng.normal(size=(300, 100)) * np.array([1, 1, 3])[labels, None]
    return rng.normal(size=(3, 100))[labels] + noise, labels


TABLES = {
    "few rows": (few_rows, 0, "shared"),
    "under factors": (under_factors, 3, "shared"),
    "factors alone": (lambda rng: under_factors(rng, groups=1), 3, "shared"),
    "noise alone": (lambda rng: (rng.normal(size=(50, 80)), np.zeros(50, int)), 0, "shared"),
    "low rank": (lambda rng: low_rank(rng, 4, 800, 100, 3), 3, "own"),
    "subspaces": (lambda rng: low_rank(rng, 3, 600, 100, 3, apart=0.0), 3, "own"),
    "along the factors": (along_the_factors, 4, "shared"),
    "uneven factors": (uneven_factors, 4, "shared"),
    "one loose group": (one_loose_group, 0, "shared"),
}


@slow
@pytest.mark.parametrize("name", TABLES)
def test_the_groups_and_the_form_are_found(name):
    make, *form = TABLES[name]
    values, labels = make(np.random.default_rng(1))
    fit = fitted(values)
    assert_found(fit, labels)
    assert form_of(fit) == ("factor", *form)
    spread = "covariance" if values.shape[1] <= 50 else "variance"
    assert list(fit.components[0].summaries()) == ["weight", "mean", spread]


@slow
def test_idle_columns_do_not_drown_the_telling_ones_and_have_their_means_pooled():
    values, labels = few_telling(np.random.default_rng(1))
    fit = fitted(values)
    assert_found(fit, labels)
    assert {own.column for own in fit.result.profile[:40]} == {f"x{c + 1}" for c in range(40)}
    means = np.array([own.mean.mean for own in fit.components])
    averages = np.array([values[labels == group].mean(axis=0) for group in range(3)])
    assert means[:, 40:].std(axis=0).mean() < averages[:, 40:].std(axis=0).mean() / 10
    assert means[:, :40].std(axis=0).mean() > 0.9 * averages[:, :40].std(axis=0).mean()


@slow
def test_gaps_counts_and_skew_go_together():
    rng = np.random.default_rng(2)
    values, labels = under_factors(rng, rows=300, columns=60)
    values, counts = np.exp(values / 4), rng.integers(1, 3, 300)
    values[rng.random(values.shape) < 0.05] = np.nan
    fit = fitted(values, counts=counts, missing="model")
    assert agreement(labels, fit.assignments(partition=False).group) > 0.9
    assert len(fit.result.provenance.model.transforms) > 50


@slow
def test_factors_take_noise_and_another_block_beside_them():
    rng = np.random.default_rng(3)
    values, labels = under_factors(rng, rows=300, columns=60)
    values = np.c_[values, rng.poisson(2 + 3 * labels)]
    fit = fitted(values, families={"x61": "poisson"}, noise=True)
    assert form_of(fit) == ("factor", 3, "shared")
    assert agreement(labels, fit.assignments(partition=False).group) > 0.95


@slow
def test_a_full_covariance_stays_where_it_is_needed_or_asked_for():
    rng = np.random.default_rng(1)
    values = np.vstack([rng.normal(size=(60, 8)) @ rng.normal(size=(8, 8)) + at for at in (0, 9)])
    assert form_of(fitted(values)) == ("full", None, None)
    values = few_rows(rng)[0][::2, :10]
    assert form_of(fitted(values))[0] == "factor"
    assert form_of(fitted(values, family="multivariate_normal"))[0] == "full"


@slow
def test_gaps_do_not_keep_factors_from_a_table_that_needs_them():
    rng = np.random.default_rng(1)
    values, labels = under_factors(rng, rows=200, columns=40)
    values[rng.random(values.shape) < 0.05] = np.nan
    fit = fitted(values, missing="model")
    assert form_of(fit) == ("factor", 3, "shared")
    assert_found(fit, labels, 0.7)


@slow
def test_a_list_of_numbers_and_fixed_weights_are_served():
    values, labels = few_rows(np.random.default_rng(1))
    assert_found(fitted(values, covariance="factor", components=[3, 4]), labels)
    assert_found(fitted(values, factors=1, weights={"fixed": [0.25] * 4}), labels)


@slow
@pytest.mark.parametrize(("columns", "k", "rows"), [(3, 3, 90), (6, 3, 60), (12, 1, 40)])
def test_a_full_covariances_bound_is_on_the_scale_of_its_evidence(columns, k, rows):
    rng, model = np.random.default_rng(1), {"components": k, "covariance": "full", "transforms": {}}
    values = (
        rng.normal(size=(rows, columns)) + 8 * rng.normal(size=(k, columns))[np.arange(rows) % k]
    )
    descents = Descents(problem := problem_for(values, model=model), {})
    list(descents.advance())
    evidence = fitted(values, **model).result.log_evidence.value
    # The manual gives it a tenth of a log unit for each entry of the covariance, and 1 more.
    allowed = 1 + columns * (columns + 1) / 20
    assert _full_mass(problem, descents.optima()[0]) == pytest.approx(evidence, abs=allowed)


@slow
@pytest.mark.parametrize(("columns", "budget"), [(20, 1.0), (55, 1.0), (55, 0.12)])
def test_checkpoints_change_nothing(columns, budget, monkeypatch):
    monkeypatch.setattr(search, "_SECONDS", budget)
    values = np.exp(under_factors(np.random.default_rng(1), rows=60, columns=columns)[0] / 4)
    settings = {"method": {"draws": 30, "warmup": 10}}
    whole = outcome_of(values, **settings)
    assert whole.result.provenance.model.covariance == "factor"
    assert interrupted_outcome(values, **settings).result == whole.result


@pytest.mark.parametrize(
    ("columns", "settings", "words"),
    [
        (4, {"model": {"factors": 4}}, "fewer than the 4 columns"),
        (4, {"model": {"factors": 1, "covariance": "tied"}}, "only to the covariance"),
        (4, {"model": {"factors": 1, "family": "student_t"}}, "does not apply"),
        (4, {"model": {"factors": 1}, "method": {"name": "langevin"}}, "use auto or gibbs"),
        (60, {"model": {"components": "infinite"}}, 'leave it out, or use covariance "diagonal"'),
        (60, {"estimators": ["order_weight"]}, "the default past 50 columns"),
        (60, {"model": {"covariance": "full"}}, 'use covariance "factor"'),
        (2000, {"model": {"factors": 9}}, "too many parameters"),
    ],
)
def test_what_factors_cannot_serve_is_refused_with_the_reason(columns, settings, words):
    with pytest.raises(InputError, match=words):
        problem_for(np.random.default_rng(0).normal(size=(9, columns)), **settings)
