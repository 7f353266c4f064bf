"""Files that `Fit.save` once wrote still open, and give the answers that they gave then.

Each release keeps one for every model. To keep another between releases, save it in `saved_fits/`
and run this module with its path.
"""

import functools
import json
import sys
import zipfile
from pathlib import Path

import pytest

import mixcore
from tests.compatibility import answers
from tests.compatibility.release import releases
from tests.compatibility.shapes import ROUNDING, changed_values

FILES = sorted(Path(__file__).with_name("saved_fits").glob("*.mixcore"))
RELEASED = [
    pytest.param(release, path, id=f"{release}-{path.stem}")
    for release in releases("models.json")
    for path in release.saved_fits
]


def first_answers(fit, points):
    return {
        "points": points,
        "components": [each.model_dump() for each in fit.components],
        "prediction": fit.predict(points).model_dump(),
        "assignments": fit.assignments().model_dump(),
    }


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_saved_fit_opens_and_answers_as_it_did(path, tmp_path):
    fit, recorded = mixcore.load(path), json.loads(path.with_suffix(".json").read_text())
    current = first_answers(fit, recorded["points"])
    assert list(changed_values(recorded, current, tolerance=ROUNDING)) == []
    assert current["assignments"]["partition"] == recorded["assignments"]["cluster"]
    fit.save_report(tmp_path / "report.html")
    assert len(fit.table()) == len(recorded["components"])


@functools.cache
def recorded_by(release):
    return release.read("models.json")["saved"]


def test_no_saved_fit_of_a_release_is_lost():
    for past in releases("models.json"):
        assert [path.stem for path in past.saved_fits] == list(recorded_by(past))


@pytest.mark.parametrize(("past", "path"), RELEASED)
def test_a_releases_saved_fit_gives_the_same_numbers(past, path):
    fit, recorded = mixcore.load(path), recorded_by(past)[path.stem]
    assert list(changed_values(recorded["account"], answers.account(fit))) == []
    current = answers.main_answers(fit, recorded["questions"])
    assert list(changed_values(recorded["answers"], current, tolerance=ROUNDING)) == []
    # Two runs' shares differ with a standard error of at most this.
    error = (2 * answers.SIMULATED_ROWS) ** -0.5
    shares = answers.simulated_shares(fit, recorded["questions"]["marks"])
    assert shares == pytest.approx(recorded["simulated"], abs=5 * error)


@pytest.mark.slow
@pytest.mark.parametrize(("past", "path"), RELEASED)
def test_a_releases_saved_fit_gives_the_same_tables_pages_and_files(past, path, tmp_path):
    fit, recorded = mixcore.load(path), recorded_by(past)[path.stem]
    current = answers.presentations(fit, tmp_path)
    assert list(changed_values(recorded["presentations"], current, tolerance=ROUNDING)) == []


@pytest.mark.slow
@pytest.mark.parametrize(("past", "path"), RELEASED)
def test_a_releases_saved_fit_survives_being_saved_again(past, path, tmp_path):
    mixcore.load(path).save(tmp_path / "again.mixcore")
    fit, recorded = mixcore.load(tmp_path / "again.mixcore"), recorded_by(past)[path.stem]
    assert list(changed_values(recorded["account"], answers.account(fit))) == []
    current = answers.main_answers(fit, recorded["questions"])
    assert list(changed_values(recorded["answers"], current, tolerance=ROUNDING)) == []


def test_each_format_has_a_file(tmp_path):
    method = {"name": "gibbs", "chains": 1, "warmup": 10, "draws": 10}
    mixcore.fit([1.2, 1.9, 8.8, 9.7], components=1, method=method, seed=1).save(tmp_path / "new")
    latest = json.loads(zipfile.Path(tmp_path / "new", "fit.json").read_bytes())["format"]
    assert {path.stem.split("-")[1] for path in FILES} == {str(n + 1) for n in range(latest)}


if __name__ == "__main__":
    saved = mixcore.load(sys.argv[1])
    record = first_answers(saved, saved.simulate(3, seed=1).tolist())
    Path(sys.argv[1]).with_suffix(".json").write_text(json.dumps(record) + "\n")
