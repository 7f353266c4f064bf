"""Tables as people have them give the values that they were drawn from."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import mixcore
from mixcore import InputError
from tests.support import real_columns as tables

QUICK = {"components": 2, "method": {"name": "gibbs", "warmup": 20, "draws": 50}, "seed": 1}


def assert_near(fit, name, truths, entry=None):
    """Each component's parameter is within four posterior standard deviations of its truth."""
    assert len(fit.components) == len(truths)
    for component, truth in zip(fit.components, truths, strict=True):
        summary = component.summaries()[name]
        mean, sd = summary.mean, summary.sd
        if entry:
            at = [each.label for each in fit.result.entries[name]].index(entry)
            mean, sd = mean[at], sd[at]
        assert abs(mean - truth) < 4 * sd


def test_successes_out_of_trials():
    reads = tables.reads()
    fit = mixcore.fit(reads, trials="depth", seed=1)
    assert_near(fit, "probability", [0.06, 0.25, 0.5])
    assert str(fit).count("\n0 ") == 1
    whole = fit.predict(reads[["depth", "alt"]])
    assert whole == fit.predict(reads.alt.tolist(), trials=reads.depth.tolist())
    assert whole == fit.predict(reads.rename(columns={"depth": "n"}), trials="n")
    assert sum(fit.predict(range(11), trials=10).density) == pytest.approx(1)


def test_counts_over_an_exposure():
    fit = mixcore.fit(tables.claims(), family="poisson", exposure="years", seed=1)
    assert_near(fit, "rate", [1, 4])
    assert "for one unit of years" in str(fit)


@pytest.mark.parametrize(
    ("option", "table"), [("trials", tables.reads), ("exposure", tables.claims)]
)
def test_a_name_a_list_and_one_number_say_the_same(option, table):
    frame = table(60).set_axis(["x", option], axis=1).assign(**{option: 200})
    first, *others = (
        mixcore.fit(data, **{option: option}, **QUICK).result
        for data in (frame, frame.to_csv(index=False).encode())
    )
    for data in (frame.x.tolist(), frame[["x"]].to_csv(index=False).encode()):
        others += [mixcore.fit(data, **{option: own}, **QUICK).result for own in (200, [200] * 60)]
    assert all(other == first for other in others)


@pytest.mark.parametrize(
    ("options", "field", "words"),
    [
        ({"trials": [9, 4, 9]}, "data.values[1]", "column 'x'"),
        ({"trials": [9, 9, 8.5]}, "data.values[2]", "column 'trials'"),
        ({"exposure": [1, 0, 1]}, "data.values[1]", "column 'exposure'"),
        ({"exposure": [1, None, 1], "missing": "model"}, "data.exposure[1]", "missing"),
        ({"exposure": [1, 2]}, "data.exposure", "each of the 3 rows"),
        ({"trials": 9, "family": "normal"}, "data.trials", "binomial"),
    ],
)
def test_bad_trials_and_exposures_are_named(options, field, words):
    with pytest.raises(InputError, match=words) as caught:
        mixcore.fit([1, 5, 2], **options)
    assert caught.value.field == field


def test_text_and_boolean_covariates(tmp_path):
    arms = tables.trial_arms()
    fit = mixcore.fit(arms, covariates=["x", "arm"], seed=1)
    assert_near(fit, "slope", [1, 0.2], "x")
    assert_near(fit, "slope", [1.5, 1.5], "arm=b")
    dummies = pd.get_dummies(arms, drop_first=True, prefix_sep="=")
    assert mixcore.fit(dummies, covariates=dummies.columns[1:], seed=1).components == fit.components
    fit.save(tmp_path / "fit")
    loaded, new = mixcore.load(tmp_path / "fit"), arms[arms.arm == "c"]
    assert loaded.predict(new).density == pytest.approx(
        np.array(fit.predict(arms).density)[arms.arm == "c"]
    )
    assert loaded.simulate(covariates=new[["arm", "x"]])[:, 2].tolist() == new.arm.tolist()
    with pytest.raises(InputError, match="'a', 'b', 'c'") as caught:
        loaded.predict([[1, 2, "a"], [1, 2, "d"]])
    assert caught.value.field == "values[1]"


def test_collinear_covariates_are_named():
    dummies = pd.get_dummies(tables.trial_arms(60))
    fit = mixcore.fit(dummies, covariates=dummies.columns[1:], **QUICK)
    assert any("'arm_a', 'arm_b', 'arm_c' are collinear" in w for w in fit.diagnostics.warnings)


def test_a_regression_beside_other_families_with_gaps(tmp_path):
    arms = tables.trial_arms().assign(visits=np.random.default_rng(0).poisson(3, 300))
    arms = arms.assign(y=arms.y.mask(arms.index < 9), visits=arms.visits.mask(arms.index > 290))
    families = {"y": "regression", "visits": "poisson"}
    fit = mixcore.fit(
        arms, families=families, covariates=["x", "arm"], missing="model", components=2, seed=1
    )
    assert_near(fit, "slope", [1, 0.2], "x")
    assert_near(fit, "rate", [3, 3], "visits")
    fit.save_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "y against x" in page
    assert "Histogram of visits" in page


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_declared_levels_keep_their_order_and_unknown_ones_are_missing(library):
    levels, rng = ["low", "mid", "high", "max"], np.random.default_rng(0)
    cells = {name: rng.choice(levels[:3], 100).tolist() for name in "abc"}
    if library == "pandas":
        frame = pd.DataFrame(cells).astype(pd.CategoricalDtype(levels, ordered=True))
    else:
        frame = pl.DataFrame(cells).cast(pl.Enum(levels))
    fit = mixcore.fit(frame, family="categorical", **QUICK)
    assert fit.result.provenance.model.levels == dict.fromkeys("abc", levels)
    assert fit.predict([["max", "low", "low"]]).warnings is None
    with pytest.warns(UserWarning, match="column 'a'.*'huge'"):
        unknown = fit.predict([["huge", "low", "low"]])
    assert unknown.density == fit.predict([[None, "low", "low"]]).density


def test_durations_and_times_of_day():
    sessions = tables.sessions()
    assert_near(mixcore.fit(sessions.length, family="lognormal", seed=1), "log_mean", [6.5, 8])
    hours = mixcore.fit(sessions.login, family="von_mises", seed=1)
    assert hours.result.provenance.model.period == 24
    assert_near(hours, "mean", [9, 23.5])
    degrees = mixcore.fit(sessions.login, family="von_mises", period=360, seed=1)
    assert_near(degrees, "mean", [135, 352.5])
    assert degrees.predict(sessions.login[:1]).density == pytest.approx(
        np.divide(hours.predict(sessions.login[:1]).density, 15), rel=0.1
    )


def test_sixty_four_items():
    answers, classes = tables.items()
    fit = mixcore.fit(answers, family="categorical", seed=1)
    assert_near(fit, "weight", [1 / 3] * 3)
    placed = fit.assignments()
    expected = (1 - np.max(placed.membership, axis=1)).sum()
    assert 300 - pd.crosstab(classes, placed.cluster).max().sum() < expected + 4 * expected**0.5
    assert str(fit).count("\n") < 60
    assert fit.table().shape == (3, 1 + 3 * (1 + 2 * 64))


def test_a_mixed_table_with_gaps(tmp_path):
    patients = tables.patients()
    fit = mixcore.fit(patients, families=tables.MIXED, missing="model", seed=1)
    assert fit.result.provenance.data.observations == 400
    assert_near(fit, "weight", [0.6, 0.4])
    assert_near(fit, "mean", [35, 50], "age")
    assert_near(fit, "mean", [23, 28], "bmi")
    assert np.isfinite(fit.predict(patients).log_density).all()
    imputed = fit.imputations()
    assert sorted(zip(imputed.rows, imputed.column, strict=True)) == [
        *map(tuple, np.argwhere(patients.isna()))
    ]
    assert [level is None for level in imputed.level] == [column < 2 for column in imputed.column]
    for name, read in (("csv", pl.read_csv), ("parquet", pl.read_parquet)):
        fit.save_imputations(tmp_path / f"imputed.{name}")
        written = read(tmp_path / f"imputed.{name}")
        assert written["level"].to_list() == imputed.level
        assert written["probability"].to_list() == imputed.probability


def test_spending_with_zeros():
    fit = mixcore.fit(tables.customers(), families=tables.SPENDING, seed=1)
    assert_near(fit, "weight", [0.6, 0.4])
    assert_near(fit, "log_mean", [3, 5], "spend")
    assert_near(fit, "point_share", [0.3, 0.05], "spend=0")
    given = {"families": tables.SPENDING, "column_points": {"spend": [0, 20]}}
    fit = mixcore.fit(tables.customers(), **given, **QUICK)
    assert fit.result.provenance.model.column_points == given["column_points"]


def test_intervals_and_errors_beside_other_columns():
    patients = tables.patients().dropna()
    decade = patients.pop("age") // 10 * 10
    fit = mixcore.fit(
        patients.assign(since=decade, until=decade + 10),
        intervals={"age": ["since", "until"]},
        families=tables.MIXED,
        errors=0.3,
        components=2,
        seed=1,
    )
    assert fit.result.provenance.data.hidden == dict.fromkeys(["interval", "error"], len(patients))
    assert_near(fit, "mean", [35, 50], "age")


def test_each_subset_is_the_fit_of_its_own_rows():
    table = tables.trial_arms(120).join(tables.claims(120)).join(tables.sessions(120).login)
    table = table.assign(site=np.arange(120) % 2, arm=pd.Categorical(table.arm, list("cba")))
    families = {"y": "regression", "events": "poisson", "login": "von_mises"}
    options = QUICK | {"families": families, "covariates": ["x", "arm"], "exposure": "years"}
    fits = mixcore.fit_each(table, "site", cores=1, **options)
    own = table[table.site == 1].drop(columns="site")
    alone = mixcore.fit(own, **options | {"seed": fits.entries[1].seed})
    assert fits[1].result == alone.result
    assert alone.result.provenance.data.columns[-3:] == ["arm=b", "arm=a", "years"]


def test_the_estimator_takes_trials_and_an_exposure():
    reads, claims = tables.reads(), tables.claims()
    model = mixcore.BayesianMixture(3, 1).fit(reads[["alt"]], trials=reads.depth)
    assert_near(model.fit_, "probability", [0.06, 0.25, 0.5])
    assert model.predict(pd.DataFrame({"alt": [1, 25, 50]}), trials=100).tolist() == [0, 1, 2]
    model = mixcore.BayesianMixture(2, 1).fit(claims[["events"]], exposure=claims.years)
    assert model.means_.ravel().tolist() == [each.rate.mean for each in model.fit_.components]


def test_a_covariate_of_numbers_keeps_one_slope_in_a_categorical_type_and_needs_no_limit():
    dose = np.arange(30) % 3
    frame = pd.DataFrame({"y": dose + np.sin(np.arange(30)), "dose": pd.Categorical(dose)})
    options = {"components": 1, "limits": {"upper": [2.5]}, "seed": 1, "progress": False}
    found = mixcore.fit(frame, covariates=["dose"], **options).result.provenance
    assert found.data.columns == ["y", "dose"]
    assert found.model.limits.upper == [2.5, None]
