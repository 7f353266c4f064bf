"""Rounded values and piles, as a user meets them: with no settings."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import betaln

import mixcore
from mixcore.spec.errors import InputError
from tests.support.cases import EIGHT_PRIOR, Z, problem_for

BRIEF = {"target_ess": 200}


def rng():
    return np.random.default_rng(0)


def fit(data, **options):
    return mixcore.fit(data, seed=1, progress=False, **options)


def model_of(values, **model):
    return problem_for(values, model=model).settings.model


def told(fitted):
    return " ".join(fitted.result.provenance.notes + fitted.diagnostics.warnings)


@pytest.mark.parametrize(("size", "step"), [(100, 1.5), (2000, 0.8), (20_000, 0.25), (10**6, 1)])
def test_one_rounded_normal_is_one_component_with_its_own_variance(size, step):
    fitted = fit(step * np.round(rng().normal(10.3, 1, size) / step))
    (component,) = fitted.components
    assert abs(component.variance.mean - 1) < 3 * component.variance.sd
    assert fitted.result.provenance.model.resolution == [step]
    assert f"rounded to {step:g}" in told(fitted)
    assert fitted.diagnostics.converged
    assert fitted.result.check.passed
    new = fitted.simulate(50, 0) / step
    assert new == pytest.approx(new.round())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "resolution"), [(None, None), ("multivariate_normal", [0, 0, 1])]
)
def test_a_coin_does_not_split_the_groups(family, resolution):
    r, group = rng(), np.repeat([0, 1], 100)
    frame = pd.DataFrame(
        {"a": r.normal(4 * group), "b": r.normal(4 * group), "coin": r.integers(0, 2, 200)}
    )
    fitted = fit(frame, family=family)
    assert fitted.result.provenance.model.resolution == resolution
    assert (np.array(fitted.assignments().cluster) == group).mean() > 0.98


def test_only_a_grid_that_matters_is_used_and_a_given_one_always():
    fine, coarse = np.round(rng().normal(size=500), 2), np.round(rng().normal(size=500))
    assert model_of(fine).resolution is None
    assert model_of(fine, resolution=0.01).resolution == [0.01]
    assert model_of(coarse).resolution == [1]
    assert model_of(coarse, resolution=0).resolution == [0]
    assert model_of(np.abs(coarse), family="poisson").resolution is None


def test_a_given_prior_keeps_its_model_and_is_warned_of_a_spike_on_the_grid():
    values, prior = np.round(rng().normal(0, 0.7, 300)), EIGHT_PRIOR | {"rate": 0.001}
    fitted = fit(values, components=3, prior=prior, method=BRIEF)
    assert fitted.result.provenance.model.resolution is None
    assert "narrower than the grid of 1" in told(fitted)
    assert "narrower" not in told(
        fit(values, components=3, prior=prior, method=BRIEF, resolution=1)
    )


def test_a_resolved_request_resolves_to_itself():
    values = np.r_[np.round(rng().normal(7, 1.2, 500)), [-999] * 40]
    settings = problem_for(values, model={"components": 3}).settings
    assert (settings.model.components, settings.model.points) == (2, [-999])
    assert problem_for(values, model=settings.model).settings == settings


@pytest.mark.parametrize(
    ("options", "field", "words"),
    [
        ({"resolution": [1, 1]}, "data.resolution", "one for each column"),
        ({"resolution": -1}, "model.resolution", "0"),
        ({"column_points": {"y": [0]}}, "model.column_points", "no column 'y'"),
        (
            {"resolution": 1, "method": "exact", "components": 2},
            "method.name",
            "one of auto, gibbs",
        ),
        ({"points": [[0, 1]]}, "model.points", "row of 1"),
        ({"points": [1, 2, 4]}, "model.points", "no observation"),
    ],
)
def test_bad_options_are_refused(options, field, words):
    with pytest.raises(InputError, match=words) as caught:
        fit([1, 2, 2, 4], **options)
    assert caught.value.field.startswith(field)


SMOOTH = rng().lognormal(3, 0.5, 600)
PILES = {
    "zeros": (np.r_[SMOOTH, [0] * 200], [0]),
    "a cap": (np.minimum(SMOOTH, 40), [40]),
    "a cap on whole numbers": (np.minimum(SMOOTH.round(), 30), [30]),
    "a code and zeros": (np.r_[SMOOTH.round(1), [0] * 50, [-999] * 12], [-999, 0]),
    "a rare code beside survey answers": (np.r_[rng().integers(1, 8, 900), [99] * 30], [99]),
    "a heap within": (np.r_[SMOOTH.round(), [20] * 200], [20]),
    "rows of zeros": (np.r_[rng().normal(3, 1, (300, 2)), np.zeros((40, 2))], [[0, 0]]),
    "none in a narrow rounded normal": (np.round(rng().normal(0, 0.27, 5000)), None),
    "none that would leave a constant column": (
        np.r_[np.c_[SMOOTH, np.ones(600)], np.zeros((90, 2))],
        None,
    ),
    "none in a rare flag": (1.0 * (rng().random(500) < 0.03), None),
    "none in a rounded exponential": (np.floor(rng().exponential(1.2, 5000)), None),
    "none in a few duplicates": (np.r_[SMOOTH, SMOOTH[:9], SMOOTH[:3]], None),
}


@pytest.mark.parametrize("name", PILES)
def test_piles_are_found_and_smooth_ties_left_alone(name):
    assert model_of(PILES[name][0]).points == PILES[name][1]


@pytest.mark.slow
def test_rounded_smooth_samples_seldom_have_a_pile():
    r = rng()
    samples = [
        r.gamma(r.uniform(1, 9), 10 ** r.uniform(-0.5, 2), r.integers(20, 3000)) for _ in range(150)
    ]
    assert not any(model_of(values.round()).points for values in samples)


@pytest.fixture(scope="module")
def zero_inflated():
    values = np.r_[[0] * 200, SMOOTH]
    return values, fit(values, family="lognormal", components=1, prior=EIGHT_PRIOR)


def test_zeros_beside_a_lognormal_have_the_exact_posterior(zero_inflated):
    _, fitted = zero_inflated
    regular, point = fitted.components
    assert (regular.kind, point.kind, point.value.mean) == ("regular", "point", 0)
    assert point.weight.mean == pytest.approx(201 / 802) == pytest.approx(1 - regular.weight.mean)
    assert point.weight.sd == pytest.approx(stats.beta.std(201, 601), rel=Z / np.sqrt(2 * 1500))
    alone = fit(SMOOTH, family="lognormal", components=1, prior=EIGHT_PRIOR).result
    exact = alone.log_evidence.value + betaln(201, 601)
    assert fitted.result.log_evidence.value == pytest.approx(exact, abs=1e-6)
    assert "200 observations at 0" in told(fitted)


def test_a_point_is_in_every_answer(zero_inflated, tmp_path):
    values, fitted = zero_inflated
    fitted.save(tmp_path / "fit.mixcore")
    for each in (fitted, mixcore.load(tmp_path / "fit.mixcore")):
        assigned, predicted = each.assignments(), each.predict([0, 20])
        assert assigned.cluster == assigned.group == (1 * (values == 0)).tolist()
        assert predicted.membership == [[0, 1], [1, 0]]
        assert predicted.density == pytest.approx(
            [0.25, 0.75 * stats.lognorm.pdf(20, 0.5, 0, np.e**3)], rel=0.06
        )
        assert abs((each.simulate(10_000, 0) == 0).mean() - 0.25) < Z * 0.0045
        assert each.draws()["weight"].sum(axis=-1) == pytest.approx(1)
    density = fitted.result.density
    assert np.trapezoid(density.mean, density.x) == pytest.approx(0.75, abs=0.01)
    assert "point at 0" in repr(fitted)
    fitted.save_report(tmp_path / "report.html")
    assert "point at 0" in (tmp_path / "report.html").read_text()


def test_a_heap_leaves_the_smooth_part_its_share_of_the_cell():
    fitted = fit(np.r_[np.round(rng().normal(20, 4, 5000)), [20] * 2000])
    regular, point = fitted.components
    assert abs(regular.variance.mean - 16) < 3 * regular.variance.sd
    assert abs(point.weight.mean - 2 / 7) < 3 * point.weight.sd
    assert fitted.predict([20]).membership[0][1] == pytest.approx(2000 / 2497, abs=0.02)
    assert fitted.result.check.passed


def test_a_given_number_of_components_is_the_number_in_the_result():
    fitted = fit(PILES["zeros"][0], components=3, method=BRIEF)
    assert [component.kind for component in fitted.components] == ["regular", "regular", "point"]


def test_a_lone_value_outside_the_support_is_still_refused():
    with pytest.raises(InputError, match=r"\[600\].*more than 0"):
        fit(np.r_[SMOOTH, -3, 0], family="lognormal")


def test_a_point_mass_in_one_of_several_columns_gets_a_share_unless_that_is_turned_off():
    frame = pd.DataFrame({"spend": PILES["zeros"][0], "age": rng().normal(size=800)})
    fitted = fit(frame, components=1, method=BRIEF)
    share = fitted.components[0].point_share
    assert fitted.result.provenance.model.column_points == {"spend": [0]}
    assert abs(share.mean[0] - 201 / 802) < Z * share.mcse[0] + 1e-12
    without = fit(frame, model={"components": 2, "column_points": {}}, method=BRIEF)
    assert "piled on 0 (25.0% of rows) in 'spend'" in told(without)
