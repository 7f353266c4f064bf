"""Each family with no other setting, on the data that it is for."""

import numpy as np
import pandas as pd
import pytest

import mixcore
from mixcore.display.wording import suggestions
from tests.support.tables import agreement, answers


def fit(data, **options):
    return mixcore.fit(data, seed=1, **options)


def rng():
    return np.random.default_rng(0)


def assert_near(components, name, truths):
    for component, truth in zip(components, truths, strict=True):
        summary = component.summaries()[name]
        assert (np.abs(np.array(summary.mean) - truth) < 4 * np.array(summary.sd)).all()


def directions():
    r = rng()
    return np.degrees(np.r_[r.vonmises(0, 8, 300), r.vonmises(np.radians(200), 8, 200)])


ONE_COLUMN = {
    "negative_binomial": (lambda r: r.negative_binomial(2, 2 / 52, 500), "shape", [2]),
    "beta": (lambda r: np.r_[r.beta(1.5, 15, 300), r.beta(12, 1.5, 200)], "mean", [1 / 11, 8 / 9]),
    "gamma": (lambda r: np.r_[r.gamma(2, 1, 300), r.gamma(30, 0.5, 200)], "shape", [2, 30]),
    "student_t": (lambda r: r.standard_t(3, 400) + np.repeat([0, 9], 200), "mean", [0, 9]),
}


@pytest.mark.parametrize("family", ONE_COLUMN)
def test_one_column_gives_its_components(family):
    make, name, truths = ONE_COLUMN[family]
    result = fit(make(rng()), family=family).result
    assert result.diagnostics.converged
    assert result.check.passed
    assert len(result.groups) == len(truths)
    assert_near(result.components, name, truths)


def test_a_group_of_directions_is_not_cut_where_the_circle_closes():
    turned, hours = fit(directions(), family="von_mises"), directions() / 15 % 24
    north, south = sorted(turned.components, key=lambda each: -each.weight.mean)
    assert_near([north, south], "mean", [360 * (north.mean.mean > 180), 200])
    assert north.mean.upper - north.mean.lower < 8
    density = turned.predict([-10, 350, 710]).density
    assert density == pytest.approx([density[0]] * 3)
    clock = fit(hours, family="von_mises", period=24, components=2)
    assert clock.predict([23]).density[0] == pytest.approx(
        15 * turned.predict([345]).density[0], 0.02
    )


@pytest.mark.slow
def test_rounded_values_get_no_spikes_and_the_ends_are_points():
    days = np.ceil(rng().gamma(3, 2, 1000))
    assert len(fit(days, family="gamma").components) == 1
    shares = fit(np.r_[0, 0, 1, rng().beta(2, 5, 100)], family="beta", components=1).components
    assert [each.value.mean for each in shares if each.kind == "point"] == [0, 1]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"noise": True}, {"family": "student_t"}])
def test_gross_errors_leave_the_groups_alone(options):
    r, labels = rng(), np.repeat([0, 1, 2], 70)
    good = 6 * np.eye(3)[labels] + r.normal(size=(210, 3))
    found = fit(np.r_[good, r.uniform(-30, 30, (11, 3))], method={"target_ess": 200}, **options)
    placed, noisy = found.assignments(), "noise" in options
    assert agreement(labels, placed.partition[:210]) > 0.97
    if noisy:
        assert [each.kind for each in found.components] == ["regular"] * 3 + ["noise"]
        assert np.array(placed.membership)[210:, 3].min() > 0.9
        far = found.predict([[500, 500, 500]])
        assert far.membership[0][3] == pytest.approx(1)
        assert far.log_density[0] < -100
        assert np.isnan(found.draws()["mean"][:, :, 3]).all()
        assert "3 multivariate normal components and noise" in str(found)


def survey():
    r = rng()
    classes = r.choice(2, 400, p=[0.6, 0.4])
    cells = np.array(["no", "maybe", "yes"], dtype=object)[answers(r, classes, 8)]
    cells[r.random(cells.shape) < 0.05] = None
    return pd.DataFrame(cells).add_prefix("q"), classes


def test_latent_classes_of_text_with_missing_answers():
    table, classes = survey()
    found = fit(table, family="categorical", missing="model")
    assert len(found.components) == 2
    assert found.result.check.passed
    assert agreement(classes, found.assignments().cluster) > 0.8
    assert found.result.provenance.data.hidden == {"missing": table.isna().sum().sum()}
    frame = found.table()
    overall = frame["weight"] @ frame["probability[q3=yes]"]
    assert overall == pytest.approx((table["q3"].dropna() == "yes").mean(), abs=0.02)
    assert set(found.simulate(200, seed=1).ravel()) == {"no", "maybe", "yes"}
    each = [found.predict([[level] + [None] * 7]).density[0] for level in ("no", "maybe", "yes")]
    assert sum(each) == pytest.approx(1)
    lone = fit(table, family="categorical", missing="model", components=1).result.check
    assert "depend on each other" in lone.findings[0]


def test_a_regression_is_conditional_on_its_covariates():
    r = rng()
    table = pd.DataFrame({"dose": r.uniform(10, 20, 200), "age": r.normal(50, 9, 200)})
    slopes = np.repeat([[2.0, 0.0], [-1.0, 0.5]], 100, axis=0)
    table["y"] = (slopes * table).sum(axis=1) + r.normal(0, 0.5, 200)
    found = fit(table, covariates=["dose", "age"])
    assert_near(found.components, "slope", [[-1, 0.5], [2, 0]])
    assert found.result.check.passed
    assert found.result.density is found.result.marginals is None
    grid = np.linspace(-10, 50, 1201)
    density = np.array(found.predict(pd.DataFrame({"age": 50, "y": grid, "dose": 15})).density)
    assert density.sum() * 0.05 == pytest.approx(1, abs=1e-3)
    drawn = found.simulate(seed=1, covariates=pd.DataFrame({"age": 50, "dose": [15] * 4000}))
    assert (drawn[:, 1:] == [15, 50]).all()
    assert abs(drawn[:, 0].mean() - 0.05 * density @ grid) < 4 * drawn[:, 0].std() / 4000**0.5
    assert set(found.simulate(50, seed=1)[:, 1]) <= set(table["dose"])
    curved = fit(
        table["dose"].to_numpy() ** 2 + r.normal(size=200), covariates=table[["dose"]], components=1
    )
    assert "curved term" in " ".join(curved.result.check.findings)


def test_columns_of_different_kinds_make_one_component():
    r, group = rng(), np.repeat([0, 1], 100)
    table = pd.DataFrame({"a": r.normal(3 * group), "b": r.normal(size=200)})
    table["visits"], table["plan"] = r.poisson(2 + 6 * group), np.where(group, "gold", "none")
    found = fit(table, families={"visits": "poisson", "plan": "categorical"})
    assert agreement(group, found.assignments().cluster) > 0.95
    assert_near(found.components, "rate", [2, 8])
    labels = {name: [each.label for each in own] for name, own in found.result.entries.items()}
    assert labels == {
        "mean": ["a", "b"],
        "covariance": ["a", "b"],
        "probability": ["plan=gold", "plan=none"],
        "rate": ["visits"],
    }
    posterior = found.to_arviz().posterior
    assert posterior["probability"].sel(component=1, probability_entry="plan=gold").mean() > 0.9
    assert posterior["prior_scale"].shape[2:] == (2, 2)


@pytest.mark.parametrize(
    ("make", "options", "named"),
    [
        (ONE_COLUMN["negative_binomial"][0], {"family": "poisson"}, "negative_binomial"),
        (ONE_COLUMN["negative_binomial"][0], {}, "negative_binomial"),
        (ONE_COLUMN["beta"][0], {}, "beta"),
        (lambda r: r.gamma(2, 1, 300), {"family": "normal"}, "gamma"),
        (lambda r: r.lognormal(0, 0.7, 300), {}, None),
        (lambda r: directions() % 360, {}, "von_mises with period 360"),
        (lambda r: r.standard_t(2, 1000), {"family": "normal"}, "student_t"),
        (
            lambda r: np.c_[r.normal(size=60), r.integers(1, 4, 60)],
            {"resolution": 0},
            "categorical",
        ),
        (lambda r: r.integers(1, 4, (60, 2)), {}, "categorical"),
        (lambda r: np.c_[r.normal(size=60), r.integers(1, 4, 60)], {}, None),
        (lambda r: r.normal(170, 8, 300), {}, None),
    ],
)
def test_the_notes_name_a_family_to_try(make, options, named):
    found = fit(make(rng()), components=1, **options)
    assert bool(suggestions(found.result)) == bool(named)
    assert (named or "") in " ".join(str(found).split())


LINE, TEXT = [1.0, 2.5, 2.9, 4.2], [["a", 1], ["b", 2], ["a", 4]]


@pytest.mark.parametrize(
    ("data", "options", "field", "words"),
    [
        ([0.5, 1.5], {"family": "beta"}, "data.values[1]", "less than 1"),
        ([1, 2.5], {"family": "negative_binomial"}, "data.values[1]", "whole number"),
        (LINE, {"period": 24}, "model.period", "does not apply"),
        (LINE, {"family": "gamma", "method": "exact"}, "method.name", "gamma has none"),
        (LINE, {"family": "gamma", "estimators": ["l2"]}, "estimators[0]", "use order_weight"),
        (LINE, {"noise": True, "method": "importance"}, "method.name", "cannot serve noise"),
        (
            LINE,
            {"noise": True, "noise_range": {"lower": [2], "upper": [1]}},
            "model.noise_range",
            "above",
        ),
        (LINE, {"family": "regression"}, "data.covariates", "needs them"),
        (LINE, {"covariates": [1, 2]}, "data.covariates", "a row for each"),
        (LINE, {"covariates": [1, 2, None, 3]}, "data.covariates[2]", "is missing"),
        (LINE, {"covariates": LINE, "family": "gamma"}, "data.covariates", "only the regression"),
        (np.eye(3), {"covariates": [1, 2, 3]}, "data.columns", "one response"),
        (TEXT, {}, "data.values[0][0]", "expected a number"),
        (
            TEXT,
            {"families": {"x1": "categorical", "y": "gamma"}},
            "model.families",
            "no column 'y'",
        ),
        (TEXT, {"families": {"x1": "categorical", "x2": "beta"}}, "data.values[1]", "column 'x2'"),
        (TEXT, {"families": {"x1": "categorical"}, "prior": {"mean": 1}}, "model.prior", "blocks"),
        (TEXT, {"family": "categorical", "levels": {"x1": ["a", "c"]}}, "data.values", "level 'b'"),
        (["a", "a"], {"family": "categorical"}, "data.values", "fewer than two levels"),
        (range(200), {"family": "categorical"}, "data.values", "over 100 different"),
    ],
)
def test_refusals_name_the_cause(data, options, field, words):
    with pytest.raises(mixcore.InputError) as refusal:
        fit(data, **options)
    assert refusal.value.field == field
    assert words in refusal.value.message


def test_a_prediction_needs_every_covariate():
    found = fit(LINE, covariates=[1, 2, 3, 4], components=1)
    assert found.predict([[None, 2]]).density == pytest.approx([1])
    with pytest.raises(mixcore.InputError, match="lacks a number in column"):
        found.predict([[2, None]])
    with pytest.raises(mixcore.InputError, match="each row must have 1 numbers"):
        found.simulate(covariates=[[1, 2]])
