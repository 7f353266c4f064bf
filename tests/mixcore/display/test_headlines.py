"""What the printed fit, the pages and the tables put first, and what they refuse to state."""

from dataclasses import replace

import numpy as np
import pytest

import mixcore
from mixcore.display.each import fits_frame, fits_grid
from mixcore.display.run_charts import evidence_charts
from mixcore.display.text import grid_text
from mixcore.spec.phrasing import PYTHON
from mixcore.spec.result import Candidate, Diagnostics, Evidence, Group
from mixcore.spec.subsets import GroupFit

IN_PART = "Converged in part: rely on the groups, not on single components or their number"
ROUGH = Evidence(value=-12345.6, se=412)


@pytest.fixture(scope="module")
def three():
    """Three given components, of which the first two are said to make one group."""
    values = np.random.default_rng(0).normal(np.repeat([0, 8, 16], 20))
    fit = mixcore.fit(values, components=3, method={"name": "gibbs", "draws": 50}, seed=1)
    weight = fit.components[0].weight
    groups = [Group(components=own, weight=weight) for own in ([0, 1], [2])]
    return changed(fit, groups=groups, diagnostics=Diagnostics(converged=True), check=None)


def changed(fit, **fields):
    return replace(fit, result=fit.result.model_copy(update=fields))


def compared(*evidences):
    chance = 1 / len(evidences)
    return [
        Candidate(components=k, log_evidence=evidence, probability=chance, converged=True)
        for k, evidence in enumerate(evidences, 2)
    ]


MEASURED = [Evidence(value=-150.25, se=0.1), Evidence(value=-140.5, se=2.5)]


def views(fit, folder):
    fit.save_report(folder / "report.html")
    page = (folder / "report.html").read_text(encoding="utf-8").partition("<body>")[2]
    return " ".join(str(fit).split()), page, fit._repr_html_()


def test_a_given_number_of_components_comes_before_their_groups(three, tmp_path):
    assert str(three).startswith("3 normal components, fitted")
    for view in views(three, tmp_path):
        assert "made of" not in view
        assert view.index("Posterior means") < view.index("make 2 groups")


def test_an_inferred_number_of_components_comes_after_their_groups(three, tmp_path):
    for view in views(changed(three, comparison=compared(*MEASURED)), tmp_path):
        assert "2 groups, made of 3 normal components" in view
        assert view.index("0, 1") < view.index("Posterior means")


def test_groups_that_converged_without_their_components_are_an_answer(three, tmp_path):
    diagnostics = Diagnostics(converged=True, components_converged=False)
    fit = changed(three, comparison=compared(*MEASURED), diagnostics=diagnostics)
    entries = [GroupFit(index=0, value="a", rows=60, seed=1, result=fit.result)]
    for view in (*views(fit, tmp_path), grid_text(fits_grid("site", entries, PYTHON))):
        assert "2 groups, made of about 3 normal components" in view
        assert IN_PART in view
        assert "likeliest numbers" not in view
    row = fits_frame("site", ["a"], entries, PYTHON).iloc[0]
    assert row[["verdict", "converged", "components_converged"]].tolist() == [IN_PART, True, False]


def test_an_evidence_with_a_large_error_is_not_shown_as_a_figure(three, tmp_path):
    fit = changed(three, log_evidence=ROUGH, comparison=compared(*MEASURED, ROUGH))
    printed, page, _ = views(fit, tmp_path)
    assert "Log evidence: could not be measured." in printed
    assert page.count("could not be measured") == 2
    assert "-140.5 ± 2.5" in page
    assert "12,34" not in printed + page
    assert evidence_charts(fit.result)[1].y.low > -200
    assert len(evidence_charts(changed(fit, comparison=compared(ROUGH, ROUGH)).result)) == 1
