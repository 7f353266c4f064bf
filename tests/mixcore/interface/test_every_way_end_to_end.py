"""Every family, observed in every way, from a frame with no prior to its report and saved fit."""

import json

import numpy as np
import pandas as pd
import pytest

import mixcore
from tests.support.laws import LAWS
from tests.support.marks import slow_except
from tests.support.ways import SUBJECTS

ROWS = 80
OPTION_BY_ROLE = {"covariate": "covariates", "trials": "trials", "exposure": "exposure"}
WAYS = ("rounding, limits and gaps", "errors and gaps", "intervals")
CASES = [
    (name, way, beside)
    for name, subject in SUBJECTS.items()
    for way in WAYS[: 1 if name == "categorical" else None]
    if not (subject.whole and "errors" in way)
    for beside in (False, True)
    if beside or way == WAYS[0]
]


def _request(name, way, beside):
    subject, rng = SUBJECTS[name], np.random.default_rng(0)
    model, role = subject.model, subject.model.get("roles", {}).get("x2")
    parameters = (each[rng.integers(2, size=ROWS)] for each in subject.draws(1))
    rows = LAWS[model["family"]].frozen(model, *parameters).rvs(random_state=rng)
    frame = pd.DataFrame(np.reshape(rows, (ROWS, -1)) * 1.0).rename(columns={0: "x1", 1: "x2"})
    options = {
        key: model[key] for key in ("family", "period", "minimum", "covariance") if key in model
    }
    if role:
        options[OPTION_BY_ROLE[role]] = ["x2"] if role == "covariate" else "x2"
    modelled = [column for column in frame if not (role and column == "x2")]
    if beside:
        options["families"] = dict.fromkeys(modelled, options.pop("family"))
        options["families"] |= {"spend": "gamma", "plan": "categorical"}
        frame["spend"] = rng.gamma(3, size=ROWS) * (rng.random(ROWS) < 0.7)
        frame["plan"] = rng.choice(["a", "b", None], ROWS)
        options["noise"], modelled = True, [*modelled, "spend", "plan"]
    new, rest = frame.head(3).copy(), len(modelled) - 1
    if way == "intervals":
        lower = frame["x1"] // subject.step * subject.step
        top = lower.quantile(0.9, "higher")
        frame["x1"] = lower.clip(upper=top)
        frame.insert(1, "to", (lower + subject.step - subject.whole).mask(lower >= top))
        options["intervals"] = {"x1": ["x1", "to"]}
    elif "errors" in way:
        options["errors"] = [subject.step / 4] + [0] * rest
    elif name != "categorical":
        options["resolution"] = [subject.step / 3 * (1 + subject.whole)] + [0] * rest
        options["limits"] = {"upper": [float(frame["x1"].quantile(0.9, "higher"))] + [None] * rest}
    if "gaps" in way:
        frame.loc[::7, "x1"] = new.loc[0, "x1"] = np.nan
    return frame, new, options | {"missing": "model"}


@pytest.mark.parametrize(
    ("name", "way", "beside"), slow_except(CASES, [("negative_binomial, exposure", WAYS[0], True)])
)
def test_a_fit_gives_every_answer(name, way, beside, tmp_path):
    frame, new, options = _request(name, way, beside)
    method = {"warmup": 100, "draws": 100, "chains": 2}
    fit = mixcore.fit(frame, components=2, method=method, seed=1, progress=False, **options)
    json.dumps(fit.result.model_dump(), allow_nan=False)
    assert fit.result.check.elpd.se > 0
    filled, predicted = fit.imputations(), fit.predict(new)
    assert 0 in filled.column
    assert (np.diff([filled.lower, filled.value, filled.upper], axis=0) >= 0).all()
    assert min(predicted.density) > 0
    assert len(fit.simulate(5, seed=1)) == 5
    fit.save_report(tmp_path / "report.html")
    assert "<svg" in (tmp_path / "report.html").read_text(encoding="utf-8")
    fit.save(tmp_path / "fit.mixcore")
    assert mixcore.load(tmp_path / "fit.mixcore").predict(new) == predicted
