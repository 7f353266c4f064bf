"""A default fit of many columns, of which a few part the groups: what users get of it."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mixcore
from mixcore.data import from_values
from mixcore.inference.engine import estimated_bytes, resolve
from mixcore.interface.arguments import settings_of
from mixcore.interface.estimator import BayesianMixture
from mixcore.jobs.settings import Settings
from mixcore.spec.model import MAX_COLUMNS
from mixcore.summaries.telling import SHOWN

pytestmark = pytest.mark.slow
ROWS, COLUMNS, TELLING = 150, 200, range(170, 195)
GROUPS = np.arange(ROWS) % 3


def table(factors=2):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(ROWS, COLUMNS))
    values += rng.normal(size=(ROWS, factors)) @ rng.normal(0, 0.5, (factors, COLUMNS))
    for column in TELLING:
        values[:, column] += 2 * rng.permutation(3)[GROUPS]
    return pd.DataFrame(values).add_prefix("<g>")


FRAME, NAMES = table(), {f"<g>{column}" for column in TELLING}


@pytest.fixture(scope="module")
def fit():
    return mixcore.fit(FRAME, seed=1)


def test_the_profile_says_which_columns_matter(fit):
    profile = fit.result.profile
    assert {each.column for each in profile[: len(NAMES)]} == NAMES
    assert {each.column for each in profile if each.matters} == NAMES
    assert fit.profile()["matters"].sum() == len(NAMES)


def test_the_reply_has_every_columns_moments_and_only_telling_curves(fit):
    result = fit.result
    shapes = {name: np.shape(own.mean) for name, own in result.components[0].summaries().items()}
    assert shapes == {"weight": (), "mean": (COLUMNS,), "variance": (COLUMNS,)}
    assert not any(own.is_median for own in result.components[0].summaries().values())
    assert [own.column for own in result.marginals] == [
        own.column for own in result.profile[:SHOWN]
    ]
    assert max(own.ndim for own in fit.draws().values()) == 4
    assert result.check.passed
    assert result.diagnostics.converged


def test_the_printed_fit_is_short_and_gives_the_right_columns_figures(fit):
    text, first = " ".join(str(fit).split()), fit.result.profile[0].column
    assert str(fit).count("\n") < 70
    assert "the other 187 are in the result" in text
    assert "more than chance in 25 of the 200 columns" in text
    assert "2 factors shared by all components" in text
    shown = float(re.search(rf"{first} (\S+) \(", text)[1])
    assert shown == pytest.approx(fit.table()[f"mean[{first}]"][0], abs=0.01)


def test_the_report_shows_only_telling_columns(fit, tmp_path):
    fit.save_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "<g>" not in page
    assert "combines the 20 most telling columns" in page
    charted = re.findall(r'aria-label="[^"]*&lt;g&gt;(\d+)', page)
    assert len(charted) > 12
    assert set(map(int, charted)) <= set(TELLING)


def test_it_is_saved_in_the_third_format_and_opens_again(fit, tmp_path):
    assert fit._source.stored()[0]["format"] == 3
    fit.save(tmp_path / "fit")
    opened = mixcore.load(tmp_path / "fit")
    assert opened.result == fit.result
    assert opened.predict(FRAME[:5]) == fit.predict(FRAME[:5])
    assert len(set(zip(opened.assignments().group, GROUPS, strict=True))) == 3


def test_no_summary_depends_on_the_loadings_rotation(fit):
    posterior, rng = fit._source.posterior, np.random.default_rng(0)
    parameters = posterior.parameters.copy()
    loadings = parameters[..., 1 + COLUMNS : -COLUMNS]
    turns = np.linalg.qr(rng.normal(size=(*parameters.shape[:2], 1, 2, 2)))[0]
    loadings[...] = (turns @ loadings.reshape(*loadings.shape[:3], 2, -1)).reshape(loadings.shape)
    turned = replace(posterior, parameters=parameters)
    spread = posterior.blocks.geometry.spread
    assert spread(turned.typical()[:, 1:]) == pytest.approx(spread(posterior.typical()[:, 1:]))
    for name, draws in posterior.variables().items():
        np.testing.assert_allclose(turned.variables()[name], draws)


def test_the_check_names_the_telling_columns_that_a_diagonal_misfits():
    frame = table(factors=0)
    frame["<g>181"] = frame["<g>180"] + 0.3 * frame["<g>0"]
    fit = mixcore.fit(frame, components=3, covariance="factor", factors=0, seed=1)
    assert "The covariance is diagonal" in str(fit)
    assert fit.result.check.findings[0].startswith("'<g>180' and '<g>181' depend on each other")
    assert "Try more factors" in fit.result.check.findings[0]


def test_only_a_flag_that_parts_the_components_is_warned_of():
    frame = FRAME.iloc[:, -60:].assign(flag=1.0 * (GROUPS == 0), rare=1.0 * (np.arange(ROWS) < 9))
    fit = mixcore.fit(frame, components=3, factors=2, loadings="shared", seed=1)
    (warning,) = [each for each in fit.diagnostics.warnings if "grid" in each or "pile" in each]
    assert "narrower than the grid of 1 in 'flag' that" in warning


def test_estimators_are_refused():
    with pytest.raises(mixcore.InputError, match="does not go with a factor covariance"):
        mixcore.fit(FRAME, covariance="factor", estimators=["order_weight"])


@pytest.mark.parametrize("width", [12, COLUMNS])
def test_the_estimator_rebuilds_a_constant_and_a_copy(width):
    values = FRAME.to_numpy()[:, -width:]
    X = np.column_stack([np.full(ROWS, 7.0), values, values[:, 1]])
    model = BayesianMixture(3, 1, covariance_type="factor", factors=2, loadings="shared").fit(X)
    assert model.fit_.result.provenance.model.factors == 2
    assert model.covariances_.shape == (3, *[width + 2] * (1 + (width <= MAX_COLUMNS)))
    assert model.means_[:, 0] == pytest.approx(7)
    assert model.means_[:, 1:-1] == pytest.approx(
        np.array([c.mean.mean for c in model.fit_.components])
    )
    for own in (model.means_, model.covariances_):
        assert own[..., -1] == pytest.approx(own[..., 2])


def test_the_memory_estimate_allows_for_factors_that_are_yet_to_be_found():
    observations = from_values(np.random.default_rng(0).normal(size=(300, 2000)))

    def estimate(**options):
        return estimated_bytes(resolve(settings_of(options), observations), observations)

    # Six components with eight factors of their own were measured at up to 2.5 GB.
    assert 2.5e9 < estimate() < Settings.model_fields["max_job_bytes"].default
    assert estimate(factors=0) < estimate() / 3
