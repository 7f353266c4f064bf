"""Save a fit of each model, and write down what every file in the folder answers once loaded.

`record.py` runs it with the release's own Python, as `save_fits.py FITS_FOLDER`.
"""

import json
import sys
from pathlib import Path

import mixcore
from tests.compatibility import answers
from tests.compatibility.models import MODELS
from tests.compatibility.table import FILES


def fitted(request):
    settings = dict(request)
    data = dict(settings.pop("data"))
    source = FILES[data.pop("dataset")]() if "dataset" in data else data.pop("values")
    return mixcore.fit(source, **data, **settings)


def answers_of(fit):
    questions = answers.questions_for(fit)
    return {
        "questions": questions,
        "account": answers.account(fit),
        "answers": answers.main_answers(fit, questions),
        "simulated": answers.simulated_shares(fit, questions["marks"]),
        "presentations": answers.presentations(fit, Path()),
    }


def main(folder):
    assert Path(mixcore.__file__).is_relative_to(Path(sys.prefix).parent), "not the release's code"
    for name, request in MODELS.items():
        fitted(request).save(folder / f"{name}.mixcore")
    found = {path.stem: answers_of(mixcore.load(path)) for path in sorted(folder.iterdir())}
    Path("seen.json").write_text(json.dumps(found, allow_nan=False))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
