"""Flags, codes and small counts beside measurements."""

import numpy as np
import pandas as pd
import pytest

import mixcore
from tests.support.cases import PAIRS, PAIRS_PRIOR, Z, assert_predicts, outcome_of, problem_for
from tests.support.exact import ExactPosterior
from tests.support.tables import agreement

CHANCES, RATES = np.array([0.2, 0.5, 0.8]), np.array([0.5, 1, 3])


def mixed_table(rows):
    rng = np.random.default_rng(0)
    labels = rng.choice(3, rows)
    measured = np.array([[0, 0], [6, 1], [1, 6]])[labels] + rng.normal(size=(rows, 2))
    columns = {
        "flag": 1.0 * (rng.random(rows) < CHANCES[labels]),
        "a": measured[:, 0],
        "dose": rng.choice([0.5, 1, 2], rows),
        "visits": 1.0 * rng.poisson(RATES[labels]),
        "b": measured[:, 1],
    }
    return pd.DataFrame(columns), labels


@pytest.mark.parametrize("method", ["exact", pytest.param("auto", marks=pytest.mark.slow)])
def test_the_posterior_is_that_of_a_categorical_column_beside_a_normal_one(method):
    codes, doses = np.array([0, 0, 1, 1, 2, 2, 0]), np.array([0.5, 1, 2])
    normal = {"mean": 0.5, "kappa": 0.2, "shape": 2, "rate": 1}
    categories = {
        "components": 2,
        "families": {"x1": "categorical", "x2": "normal"},
        "levels": {"x1": ["0", "1", "2"]},
        "prior": {"blocks": {"x1": {"concentration": 2 / 3}, "x2": normal}},
    }
    measured = np.array(PAIRS)[:, 0]
    exact = ExactPosterior(np.column_stack([codes, measured]).tolist(), categories)
    prior = PAIRS_PRIOR | {"mean": [0.5], "scale": [[2]]}
    model = {"components": 2, "discrete": {"x1": [0.5, 1]}, "prior": prior}
    outcome = outcome_of(
        np.column_stack([doses[codes], measured]), model=model, method={"name": method}
    )
    assert outcome.result.provenance.model.discrete == {"x1": [0.5, 1, 2]}
    evidence = outcome.result.log_evidence
    # A share is over the least step, which is a half.
    assert abs(evidence.value - exact.log_evidence - 7 * np.log(2)) <= Z * evidence.se + 1e-9 < 0.5
    by_level = exact.density([[0, -2], [1, -2], [2, -2]])
    expected = np.r_[2 * by_level, by_level.sum(), 2 * by_level[2] * np.exp(-np.pi)]
    found = outcome.posterior.predict([[dose, -2] for dose in (*doses, None, 2.5)]).density
    assert found[3:] == pytest.approx([sum(found[:3]) / 2, found[2] * np.exp(-np.pi)])
    assert_predicts(outcome.posterior, [[dose, -2] for dose in doses], expected[:3], 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("covariance", ["full", "diagonal"])
def test_a_large_table_gives_its_groups_in_the_form_of_a_multivariate_normal(covariance, tmp_path):
    frame, labels = mixed_table(5000)
    frame.loc[::50, "flag"] = np.nan
    fit = mixcore.fit(frame, covariance=covariance, seed=1)
    model, found = fit.result.provenance.model, np.array(fit.assignments().cluster)
    assert list(model.discrete) == ["flag", "dose", "visits"]
    assert (model.family, model.resolution, fit.result.entries) == (
        "multivariate_normal",
        None,
        None,
    )
    assert len(fit.components) == 3
    assert agreement(labels, found) > 0.98
    for j, component in enumerate(fit.components):
        own = frame[found == j]
        assert (np.abs(component.mean.mean - own.mean()) < np.array(component.mean.sd)).all()
        variances, doubts = (
            np.diag(each) for each in (component.covariance.mean, component.covariance.sd)
        )
        assert (np.abs(variances - own.var()) < Z * doubts).all()
    assert fit.draws()["covariance"].shape[2:] == (3, 5, 5)
    assert set(fit.simulate(500, seed=1)[:, 2]) == {0.5, 1, 2}
    assert set(fit.imputations().value) == {0, 1}
    assert fit.result.marginals[2].x == [0.5, 1, 2]
    assert sum(fit.result.marginals[2].mean) == pytest.approx(2)
    assert fit._source.overview().histograms[2].edges == [0.25, 0.75, 1.25, 1.75, 2.25]
    fit.save(tmp_path / "fit")
    assert mixcore.load(tmp_path / "fit").predict(frame[:3]) == fit.predict(frame[:3])


@pytest.mark.parametrize(
    ("columns", "settings", "found"),
    [
        ([0, 1, 2, 3, 4], {}, ["x1", "x3", "x4"]),
        ([0, 2, 3], {}, []),
        ([0, 1], {"model": {"family": "multivariate_normal"}}, []),
        ([0, 1], {"model": {"prior": {"kappa": 0.1}}}, []),
        ([0, 1], {"model": {"resolution": [1, 0]}}, []),
        ([0, 1], {"model": {"discrete": {}}}, []),
        ([0, 1], {"estimators": ["cluster"]}, []),
    ],
)
def test_columns_are_discrete_only_beside_measurements_and_by_default(columns, settings, found):
    values = mixed_table(200)[0].to_numpy()[:, columns]
    assert list(problem_for(values, **settings).settings.model.discrete or ()) == found


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"discrete": {"y": [0, 1]}}, "there is no column 'y'"),
        ({"discrete": {"a": [0, 1]}}, "from 2 to 100 exact values"),
        ({"discrete": {"flag": [0, 1]}, "family": "student_t"}, "multivariate_normal"),
        ({"discrete": {"flag": [0, 1]}, "transforms": {"flag": 1}}, "is discrete"),
    ],
)
def test_a_column_that_cannot_be_discrete_is_refused(model, message):
    with pytest.raises(mixcore.InputError, match=message):
        mixcore.fit(mixed_table(200)[0], model=model)
