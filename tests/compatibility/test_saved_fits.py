"""Files that `Fit.save` once wrote still open, and give the answers that they gave then.

To keep another, save it in `saved_fits/` and run this module with its path.
"""

import json
import sys
from pathlib import Path

import pytest

import mixcore
from tests.compatibility.shapes import changed_values

FILES = sorted(Path(__file__).with_name("saved_fits").glob("*.mixcore"))


def answers(fit, points):
    return {
        "points": points,
        "components": [each.model_dump() for each in fit.components],
        "prediction": fit.predict(points).model_dump(),
        "assignments": fit.assignments().model_dump(),
    }


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_saved_fit_opens_and_answers_as_it_did(path, tmp_path):
    fit, recorded = mixcore.load(path), json.loads(path.with_suffix(".json").read_text())
    # Another type of CPU rounds differently.
    assert list(changed_values(recorded, answers(fit, recorded["points"]), tolerance=1e-8)) == []
    fit.save_report(tmp_path / "report.html")
    assert len(fit.table()) == len(recorded["components"])


def test_each_format_has_a_file():
    from mixcore.interface.files.saved import FORMAT

    assert {path.stem.split("-")[1] for path in FILES} == {str(n + 1) for n in range(FORMAT)}


if __name__ == "__main__":
    saved = mixcore.load(sys.argv[1])
    record = answers(saved, saved.simulate(3, seed=1).tolist())
    Path(sys.argv[1]).with_suffix(".json").write_text(json.dumps(record) + "\n")
