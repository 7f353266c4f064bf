"""Data as it was measured: the usual shortcut is biased, and the fit is not."""

import numpy as np
import pandas as pd
import pytest

import mixcore
from mixcore.data import Table, read_table
from mixcore.inference.chains import plan as chains
from mixcore.spec.errors import InputError
from tests.support.measured import MEASURED_CASES

BRIEF = {"target_ess": 200}


def rng():
    return np.random.default_rng(0)


def fit(data, **options):
    return mixcore.fit(data, seed=1, progress=False, **options)


def errors_off(summary, truth):
    """In posterior standard deviations."""
    return np.max(np.abs(np.subtract(summary.mean, truth)) / summary.sd)


@pytest.fixture(scope="module")
def gappy():
    """Two groups. The second column is missing wherever the first is high within its group."""
    r, centres = rng(), np.repeat([[0.0, 0.0], [7.0, 4.0]], 300, axis=0)
    values = centres + r.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 600)
    frame = pd.DataFrame(values, columns=["a", "=b"])
    frame.loc[values[:, 0] - centres[:, 0] > 0.3, "=b"] = None
    return values, frame, fit(frame, missing="model")


def test_dropping_rows_is_biased_and_keeping_them_is_not(gappy):
    _, frame, kept = gappy
    assert errors_off(fit(frame, missing="drop", components=2).components[0].mean, [0, 0]) > 8
    assert len(kept.components) == 2
    assert kept.diagnostics.converged
    assert kept.result.check.passed
    for component, centre in zip(kept.components, [[0, 0], [7, 4]], strict=True):
        assert errors_off(component.mean, centre) < 3
    assert f"{frame['=b'].isna().sum()} values missing" in repr(kept)


def test_missing_cells_are_imputed_and_predicted(gappy, tmp_path):
    values, frame, fitted = gappy
    fitted.save(tmp_path / "fit.mixcore")
    found = fitted.imputations()
    assert mixcore.load(tmp_path / "fit.mixcore").imputations() == found
    assert found.rows == np.flatnonzero(frame["=b"].isna()).tolist()
    truth = values[found.rows, found.column]
    assert ((found.lower < truth) & (truth < found.upper)).mean() > 0.88
    assert np.mean(np.subtract(found.upper, found.lower)) == pytest.approx(3.92 * 0.6, rel=0.15)
    assert np.equal(fitted.assignments().cluster, np.repeat([0, 1], 300)).mean() > 0.99
    predicted = fitted.predict([[7, None], [None, None]])
    assert predicted.density == pytest.approx([0.5 / np.sqrt(2 * np.pi), 1], rel=0.1)
    assert np.array(predicted.membership) == pytest.approx(np.array([[0, 1], [0.5, 0.5]]), abs=0.01)
    fitted.save_assignments(tmp_path / "out.csv", beside=frame)
    fitted.save_report(tmp_path / "report.html")
    assert "placed by the fit" in (tmp_path / "report.html").read_text()


def test_a_row_that_lacks_the_telling_column_moves_between_the_groups():
    values = rng().normal(size=(400, 2)) + np.repeat([[0, 0], [40, 0]], [320, 80], axis=0)
    values[::2, 0] = np.nan
    fitted = fit(values, missing="model", components=2)
    assert fitted.diagnostics.converged
    assert errors_off(fitted.components[1].weight, 0.2) < 1
    assert fitted.components[1].weight.sd == pytest.approx(np.sqrt(0.16 / 200), rel=0.15)


def test_half_the_limit_is_biased_and_the_limit_is_not():
    true = rng().lognormal(0, 1, 3000)
    values = np.where(true < 1, 0.5, true)
    for resolution in (0, None):
        (shortcut,) = fit(
            values, family="lognormal", components=1, resolution=resolution
        ).components
        assert errors_off(shortcut.log_variance, 1) > 8
    fitted = fit(values, family="lognormal", components=1, limits={"lower": 1})
    (component,) = fitted.components
    assert max(errors_off(component.log_mean, 0), errors_off(component.log_variance, 1)) < 3
    assert fitted.result.check.passed
    assert fitted.predict([0.1, 1]).density == pytest.approx([0.5, 0.5], abs=0.03)


def test_a_pile_at_half_a_limit_is_named_and_with_the_limit_is_one_lognormal():
    true = rng().lognormal(0, 1, 500)
    values = np.where(true < 0.5, 0.25, true)
    notes = fit(values, family="lognormal", components=2, method=BRIEF).result.provenance.notes
    assert "at 0.25 is a point component. If they stand for" in " ".join(notes)
    fitted = fit(values, family="lognormal", limits={"lower": 0.5})
    (component,) = fitted.components
    assert fitted.diagnostics.converged
    assert max(errors_off(component.log_mean, 0), errors_off(component.log_variance, 1)) < 3


def test_a_cap_on_whole_numbers_leaves_no_gap_below_it():
    fitted = fit(np.minimum(rng().normal(10, 2, 200_000).round(), 12), limits={"upper": 12})
    (component,) = fitted.components
    assert max(errors_off(component.mean, 10), errors_off(component.variance, 4)) < 3


def test_midpoints_are_biased_and_bins_are_not_at_any_count():
    edges = np.array([-np.inf, 1, 2, 5, 10, 30, np.inf])
    counts = np.histogram(rng().lognormal(1.5, 0.8, 2_000_000), edges)[0]
    options = {"counts": counts, "family": "lognormal"}
    midpoints = [0.5, 1.5, 3.5, 7.5, 20, 45]
    for resolution in (0, None):
        (shortcut,) = fit(midpoints, components=1, resolution=resolution, **options).components
        assert errors_off(shortcut.log_mean, 1.5) > 8
    fitted = fit(np.c_[edges[:-1], edges[1:]], intervals=True, **options)
    (component,) = fitted.components
    assert max(errors_off(component.log_mean, 1.5), errors_off(component.log_variance, 0.64)) < 3
    assert fitted.diagnostics.converged
    (histogram,) = fitted._source.overview().histograms
    assert histogram.edges[1:-1] == edges[1:-1].tolist()
    assert histogram.shares == pytest.approx(counts / counts.sum())


def test_ignoring_errors_is_biased_and_allowing_for_them_is_not():
    r = rng()
    errors = r.uniform(0.2, 1.5, 1500)
    values = r.normal(np.repeat([0, 6], 750), 0.6) + errors * r.normal(size=1500)
    assert errors_off(fit(values, components=2).components[0].variance, 0.36) > 8
    fitted = fit(pd.DataFrame({"v": values, "se": errors}), error_columns="se")
    assert len(fitted.components) == 2
    assert max(errors_off(each.variance, 0.36) for each in fitted.components) < 3
    assert fitted.result.check.passed


FILE = b"lead;zinc\n<0,5;3\n0,5;>100\n1,25;\xe2\x89\xa5 90\n <= 0,2 ;7\n2;NA\n"


def test_a_files_signs_are_bounds_and_are_stored():
    table = read_table(FILE)
    assert "read as censored: 2" in " ".join(table.reading.notes)
    for each in (table, Table.from_parquet(table.to_parquet())):
        _, lower, upper, _ = np.split(each.observations(missing="model").records, 4, axis=1)
        assert lower[:, 0].tolist() == [-np.inf, 0.5, 1.25, -np.inf, 2]
        assert upper[:, 0] == pytest.approx([0.5, 0.5, 1.25, 0.2, 2])
        assert lower[:, 1] == pytest.approx([3, 100, 90, 7, -np.inf])
        assert upper[:, 1].tolist() == [3, np.inf, np.inf, 7, np.inf]


def test_a_strict_bound_on_a_count_leaves_that_count_out():
    options = {
        "family": "poisson",
        "components": 1,
        "prior": {"shape": 1, "rate": 1},
        "method": BRIEF,
    }
    signs, bounds = (
        fit(b"n\n<2\n3\n>4\n", **options),
        fit([[0, 1], [3, 3], [5, None]], intervals=True, **options),
    )
    assert signs.components == bounds.components


@pytest.mark.parametrize(
    ("data", "options", "field", "words"),
    [
        ([1, None, 3], {"missing": "error"}, "data.values[1]", '"model" to keep its row'),
        ([[1, 2], [5, 4]], {"intervals": True}, "data.values[1][0]", "put the lower one first"),
        (
            [[1, 2], [None, None]],
            {"intervals": True, "missing": "error"},
            "data.values[1][0]",
            "is missing",
        ),
        ([1, 2], {"intervals": True}, "data.intervals", "two columns"),
        (
            [[1, 2], [-3, -1]],
            {"intervals": True, "family": "exponential"},
            "data.values[1]",
            "0 or more",
        ),
        ([1, 2, 3], {"errors": [1, -2, 1]}, "data.errors[1]", "0 or more"),
        ([1, 2, 3], {"errors": [1, None, 1]}, "data.errors[1]", "is missing"),
        ([1, 2, 3], {"errors": [1, 2]}, "data.errors", "one for each"),
        ([1, 2, 3], {"errors": 1, "family": "poisson"}, "data.errors", "holds counts"),
        (
            [[1, None], [2, None]],
            {"model": {"left_out": []}},
            "data.values",
            "'x2' is missing.*leave that",
        ),
        ([None, None], {"missing": "model"}, "data.values", "nothing to fit"),
        ([1, 2, 3], {"limits": {"lower": 5}}, "data.values", "past the same end"),
        ([1, 2, 3], {"limits": {"lower": 2, "upper": 1}}, "data.limits", "below its upper"),
        ([1, 2, 3], {"limits": {"lower": [1, 2]}}, "data.limits.lower", "one for each column"),
        (
            [1, 2, 3],
            {"limits": {"lower": 1}, "method": "exact"},
            "method.name",
            "one of auto, gibbs",
        ),
        (b"v,se\n1,1\n2,-1\n", {"error_columns": "se"}, "data.dataset", "row 2 .*'se' is -1"),
        (
            b"a,b,se\n1,1,1\n2,3,1\n",
            {"error_columns": "se"},
            "data.error_columns",
            "one for each of",
        ),
        (b"v,n\n1,<5\n2,7\n", {"count_column": "n"}, "data.dataset", "row 1 .*must be exact"),
    ],
)
def test_bad_input_is_refused_by_its_place_with_a_cure(data, options, field, words):
    with pytest.raises(InputError) as caught:
        fit(data, **options)
    assert caught.value.field == field
    assert caught.match(words)


def test_shards_and_pieces_change_nothing(monkeypatch):
    case = MEASURED_CASES["errors and missing"]
    whole = fit(case.data, shards=1, method={"draws": 60}, **case.options)
    monkeypatch.setattr(chains, "PIECE_SECONDS", 5e-4)
    assert fit(case.data, shards=3, method={"draws": 60}, **case.options).result == whole.result


@pytest.mark.parametrize("name", ["errors and missing", "intervals", "limits, lognormal"])
@pytest.mark.parametrize("named", [False, True])
def test_the_service_gives_the_librarys_fit(name, named, service):
    case = MEASURED_CASES[name]
    data = pd.DataFrame(case.data).add_prefix("c") if named else case.data
    options = case.options | {"components": 2, "method": {"name": "gibbs", "draws": 50}, "seed": 1}
    here = mixcore.fit(data, **options)
    with mixcore.Client(service.url) as client:
        there = client.fit(data, **options)
        assert there.result == here.result
        assert there.imputations() == here.imputations()
        blank = [[None] * len(here.result.provenance.data.columns)]
        assert there.predict(blank) == here.predict(blank)
