"""The transforms that a fit with no settings learns."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mixcore
from mixcore.inference.transforms import learn_transforms
from mixcore.runtime.threads import StageRun
from tests.support.cases import outcome_of, problem_for
from tests.support.strata import interrupted_outcome
from tests.support.tables import SIMULATED, agreement


def skewed_groups(rows=300, columns=10, seed=1):
    rng = np.random.default_rng(seed)
    labels = rng.choice(3, rows)
    return np.exp(rng.normal(2 * rng.normal(size=(3, columns))[labels]) / 2), labels


def learnt(values, **model):
    problem = problem_for(values, model=model)
    if not problem.settings.model.learn_transforms:
        return None
    plan = learn_transforms(problem)
    with pytest.raises(StopIteration) as finished:
        plan.send(StageRun(problem, next(plan), None).outputs(1))
    return finished.value.value.settings.model.transforms


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_skewed_groups_buy_no_components(seed):
    values = skewed_groups(seed=seed)[0]
    fit = mixcore.fit(values, seed=seed)
    assert len(fit.components) == 3
    assert fit.diagnostics.converged
    of_logs = mixcore.fit(np.log(values), seed=seed)
    assert agreement(of_logs.assignments().group, fit.assignments().group) > 0.97
    assert any("asinh" in note for note in fit.result.provenance.notes)


def test_only_the_skewed_column_is_bent_and_units_do_not_matter():
    rng = np.random.default_rng(0)
    values = np.column_stack([rng.normal(5, 2, 200), rng.lognormal(0, 1, 200)])
    found = learnt(values)
    assert list(found) == ["x2"]
    assert learnt(values * [1e-3, 1e6]) == pytest.approx({"x2": 1e6 * found["x2"]})


@pytest.mark.parametrize(
    "model",
    [
        {"transforms": {}},
        {"family": "multivariate_normal"},
        {"prior": {"kappa": 0.1}},
        {"covariance": "tied"},
        {"families": {"x1": "normal", "x2": "normal"}},
    ],
)
def test_a_request_that_names_its_model_keeps_it(model):
    assert learnt(np.random.default_rng(0).lognormal(size=(200, 2)), **model) is None


@pytest.mark.slow
@pytest.mark.parametrize("change", ["gaps", "zeros", "negative", "rounded", "large", "flag"])
def test_skew_is_found_beside_other_features(change):
    rng, centres = np.random.default_rng(0), np.array([[0, 0, 0, 3], [3, 3, 0, 0], [0, 3, 3, 3]])
    labels = rng.choice(3, 6000 if change == "large" else 400)
    values, marks = rng.lognormal(centres[labels], 0.7), rng.random((len(labels), 4))
    values = {
        "gaps": np.where(marks < 0.1, np.nan, values),
        "zeros": np.where((marks < 0.3) & [True, False, False, False], 0, values),
        "negative": -values,
        "rounded": values.round(1),
        "flag": np.column_stack([values, marks[:, 0] < 0.5]),
    }.get(change, values)
    fit = mixcore.fit(values, seed=1)
    assert len(fit.result.provenance.model.transforms) == 4
    assert len(fit.components) == 3
    assert agreement(labels, fit.assignments().group) > 0.9


def _normal_groups(seed):
    """Groups of any number, size and shape, with the origin just outside the data or within."""
    rng = np.random.default_rng(seed)
    groups, columns, rows = rng.integers(1, 6), rng.integers(1, 7), rng.choice([40, 150, 600, 3000])
    labels = rng.choice(groups, rows, p=rng.dirichlet(np.full(groups, 5)))
    roots = rng.normal(0, 0.3, (groups, columns, columns)) + np.eye(columns)
    roots *= rng.lognormal(0, 0.4, (groups, 1, 1))
    values = (roots[labels] @ rng.normal(size=(rows, columns, 1)))[..., 0]
    values += rng.normal(0, 4, (groups, columns))[labels]
    return values - seed % 2 * (values.min(axis=0) - 0.1)


@pytest.mark.slow
def test_normal_groups_get_no_transform():
    tables = {seed: _normal_groups(seed) for seed in range(100)}
    for name in ("unequal sizes", "unequal widths", "parallel", "rounded"):
        tables[name] = SIMULATED[name](np.random.default_rng(0))[0]
    assert [name for name, values in tables.items() if learnt(values)] == []


@pytest.mark.slow
def test_the_resolved_model_replays_the_fit():
    frame = pd.DataFrame(skewed_groups(150, 3)[0] ** 2, columns=["a", "__array__", "c"])
    fit = mixcore.fit(frame, seed=5)
    model = fit.result.provenance.model
    again = mixcore.fit(frame, model=model, seed=6)
    assert model.transforms
    assert again.result.provenance.model.transforms == model.transforms
    first, second = (each.result.log_evidence for each in (fit, again))
    assert abs(first.value - second.value) < 4.5 * np.hypot(first.se, second.se) < 2


@pytest.mark.slow
@pytest.mark.parametrize("components", [None, 3, "infinite"])
def test_checkpoints_and_other_processes_change_nothing(components):
    values, settings = skewed_groups(150, 3)[0] ** 2, {"model": {"components": components}}
    settings["method"] = {"draws": 60, "warmup": 48}
    whole, cut = outcome_of(values, **settings), interrupted_outcome(values, shards=3, **settings)
    assert whole.result.provenance.model.transforms
    assert whole.result == cut.result


@pytest.mark.slow
def test_intervals_under_a_learnt_transform_are_calibrated():
    """Two lognormal groups, whose transforms are learnt anew from each sample."""
    logs, spread, rows = (
        np.array([[0.0, 2.0], [3.0, 0.0]]),
        np.array([[0.36, 0.2], [0.2, 0.49]]),
        300,
    )
    means = np.exp(logs + spread.diagonal() / 2)
    variances, hits = means**2 * np.expm1(spread.diagonal()), []
    for seed in range(120):
        rng = np.random.default_rng(seed)
        noise = rng.multivariate_normal([0, 0], spread, rows)
        values = np.exp(logs[1 * (rng.random(rows) < 0.4)] + noise)
        outcome = outcome_of(
            values, seed=seed, model={"components": 2}, method={"name": "gibbs", "draws": 200}
        )
        assert len(outcome.result.provenance.model.transforms) == 2
        for j, own in enumerate(outcome.result.components):
            lower, upper = (
                np.r_[getattr(own.mean, end), np.diag(getattr(own.covariance, end))]
                for end in ("lower", "upper")
            )
            hits.append(
                (lower < np.r_[means[j], variances[j]]) & (np.r_[means[j], variances[j]] < upper)
            )
    # Each of the eight quantities fails by chance once in 10,000.
    least, most = stats.binom.interval(1 - 1e-4, 120, 0.95)
    covered = np.reshape(hits, (120, 8)).sum(axis=0)
    assert ((least <= covered) & (covered <= most)).all()
    assert 0.92 < covered.mean() / 120 < 0.98


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nearly all zeros", "tiny values", "huge values", "counted"])
def test_hard_skewed_inputs_get_finite_answers(name):
    rng, counts = np.random.default_rng(0), None
    values = rng.lognormal(0, 1, 200)
    if name == "nearly all zeros":
        values, counts = np.r_[0, values], np.r_[10**7, np.ones(200, dtype=int)]
    elif name == "counted":
        values, counts = np.unique(rng.lognormal(3, 0.8, 10**6).round(), return_counts=True)
    else:
        values = np.r_[1e-300, values] if name == "tiny values" else 1e90 * values
    fit = mixcore.fit(values, counts=counts, seed=1)
    assert fit.result.provenance.model.transforms
    mean = sum(own.weight.mean * own.mean.mean for own in fit.components)
    assert mean == pytest.approx(np.average(values, weights=counts), rel=0.3)
