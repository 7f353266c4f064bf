import pickle
import re

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator

import mixcore
from mixcore import BayesianMixture

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

BRIEF = {"name": "gibbs", "chains": 2, "warmup": 10, "draws": 10}
SHORT = BRIEF | {"draws": 100}
GROUPS = np.tile([0, 0, 1], 200)
NOISE = np.random.default_rng(0).normal(size=(600, 2)) @ [[1, 0.5], [0, 2]]
FRAME = pd.DataFrame(NOISE + np.outer(GROUPS, [12, 5]), columns=["size", "wait"])


@pytest.fixture(scope="module")
def model():
    return BayesianMixture(2, 1, method=SHORT).fit(FRAME)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_scikit_learns_own_checks_pass():
    estimator = BayesianMixture(2, method=BRIEF)
    unpassed = {
        check["check_name"] for check in check_estimator(estimator) if check["status"] != "passed"
    }
    # scikit-learn skips this one for every estimator unless SCIPY_ARRAY_API is set.
    assert unpassed <= {"check_array_api_input"}
    check_dataframe_column_names_consistency("BayesianMixture", estimator)


@pytest.mark.parametrize("kind", ["full", "tied", "diag"])
@pytest.mark.parametrize("columns", [["size"], ["size", "wait"]])
def test_it_stands_in_for_gaussian_mixture(kind, columns):
    data, options = FRAME[columns], {"covariance_type": kind, "random_state": 1}
    ours = BayesianMixture(2, method={"target_ess": 200}, **options).fit(data)
    assert ours.converged_
    theirs = GaussianMixture(2, **options).fit(data)
    order = np.argsort(theirs.means_[:, 0])
    covariances = theirs.covariances_ if kind == "tied" else theirs.covariances_[order]
    # A prior worth a few of the 200 rows of the smaller group moves each figure a few percent.
    assert ours.covariances_ == pytest.approx(covariances, rel=0.05, abs=0.05)
    assert ours.weights_ == pytest.approx(theirs.weights_[order], abs=0.005)
    assert ours.means_ == pytest.approx(theirs.means_[order], abs=0.02)
    assert ours.predict_proba(data) == pytest.approx(theirs.predict_proba(data)[:, order], abs=0.01)
    assert ours.score(data) == pytest.approx(theirs.score(data), abs=0.005)


def test_the_whole_fit_is_the_librarys(model):
    assert model.fit_.result == mixcore.fit(FRAME, components=2, seed=1, method=SHORT).result
    assert model.feature_names_in_.tolist() == ["size", "wait"]
    copy = pickle.loads(pickle.dumps(model))  # As joblib hands it to its workers.
    assert copy.score_samples(FRAME).tolist() == model.score_samples(FRAME).tolist()


def test_samples_come_from_the_component_that_they_name(model):
    rows, labels = model.sample(3000)
    for label, (weight, mean) in enumerate(zip(model.weights_, model.means_, strict=True)):
        own = rows[labels == label]
        assert len(own) / 3000 == pytest.approx(weight, abs=4 * np.sqrt(0.25 / 3000))
        law = multivariate_normal(mean, model.covariances_[label])
        assert -law.logpdf(own).mean() == pytest.approx(law.entropy(), abs=4 / np.sqrt(len(own)))
    assert model.sample(3000)[0].tolist() == rows.tolist()


def test_a_grid_search_over_a_pipeline_finds_the_groups():
    pipeline = make_pipeline(StandardScaler(), BayesianMixture(random_state=1, method=BRIEF))
    search = GridSearchCV(pipeline, {"bayesianmixture__n_components": [1, 2]}, cv=2).fit(FRAME)
    assert search.best_params_ == {"bayesianmixture__n_components": 2}
    assert adjusted_rand_score(GROUPS, search.predict(FRAME)) == 1


def test_with_no_settings_it_finds_the_number():
    assert BayesianMixture(random_state=1).fit(FRAME[["size"]][:60]).n_components_ == 2


@pytest.mark.parametrize(
    "options", [{"n_components": 0}, {"covariance_type": "spherical"}, {"random_state": -1}]
)
def test_an_error_names_the_estimators_own_parameter(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))}: "):
        BayesianMixture(**options).fit(FRAME)


@pytest.mark.parametrize("kind", ["full", "tied", "diag"])
def test_a_pile_of_equal_rows_is_a_component_with_no_spread(kind, tmp_path):
    rows = np.r_[np.zeros((40, 2)), NOISE[:60] + 9]
    model = BayesianMixture(2, 1, covariance_type=kind, method=BRIEF).fit(rows)
    assert model.fit_.table()["kind"].tolist() == ["regular", "point"]
    assert model.weights_ == pytest.approx([61 / 102, 41 / 102])
    assert model.predict(rows).tolist() == [1] * 40 + [0] * 60
    assert model.covariances_[0].any()
    assert model.covariances_[1].any() == (kind == "tied")
    drawn, labels = model.sample(200)
    assert (labels == 1).tolist() == (drawn == model.means_[1]).all(axis=1).tolist()
    model.fit_.save_report(tmp_path / "report.html")
    assert "nan" not in re.findall(r"\w+", (tmp_path / "report.html").read_text(encoding="utf-8"))


def test_a_short_run_warns():
    with pytest.warns(ConvergenceWarning):
        assert not BayesianMixture(2, 1, method=BRIEF).fit(FRAME).converged_
